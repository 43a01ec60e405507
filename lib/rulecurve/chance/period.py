"""One period of the dual-purpose reservoir: stored water earns from power, releases from farms."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .. import checks


@dataclass(frozen=True)
class Prices:
    """What water earns in a period, in any one money unit per unit of volume.

    Storage earns `power_value` up to `power_target`, and pays `power_penalty` for each unit that
    it is short of that. A release earns `irrigation_value`.
    """

    power_target: float
    power_value: float
    power_penalty: float
    irrigation_value: float

    def __post_init__(self) -> None:
        for field in fields(self):
            checks.number(field.name, getattr(self, field.name), 0)

    def profit(self, storage: Any, release: Any) -> Any:
        """The profit of ending a period with `storage` after making `release`."""
        useful = np.minimum(storage, self.power_target)
        power = self.power_value * useful - self.power_penalty * (self.power_target - useful)
        return power + self.irrigation_value * release

    def split(self, water: Any, capacity: float, dead_storage: float = 0.0) -> tuple[Any, Any]:
        """The best (storage, release) from `water`: the optimum of `period_model` in closed form.

        With less water than dead storage nothing is feasible, and nothing is released.

        >>> [float(part) for part in Prices(6, 3, 2, 1.5).split(10, capacity=20)]
        [6.0, 4.0]
        """
        worth_keeping = self.power_value + self.power_penalty > self.irrigation_value
        wanted = max(min(self.power_target, capacity) if worth_keeping else 0.0, dead_storage)
        return np.clip(water, 0.0, wanted), np.maximum(water - wanted, 0.0)


def period_model(prices: Prices, water: float, capacity: float) -> pyo.ConcreteModel:
    """The linear program that shares a budget of `water` between storage and release."""
    m = pyo.ConcreteModel("one period")
    m.storage = pyo.Var(bounds=(0, checks.number("capacity", capacity, 0)))
    m.release = pyo.Var(within=pyo.NonNegativeReals)
    m.useful = pyo.Var(bounds=(0, prices.power_target))
    m.lacking = pyo.Var(within=pyo.NonNegativeReals)
    m.budget = pyo.Constraint(expr=m.storage + m.release <= checks.number("water", water))
    m.useful_is_stored = pyo.Constraint(expr=m.useful <= m.storage)
    m.lacking_to_target = pyo.Constraint(expr=m.lacking + m.storage >= prices.power_target)
    m.profit = pyo.Objective(
        expr=prices.power_value * m.useful
        - prices.power_penalty * m.lacking
        + prices.irrigation_value * m.release,
        sense=pyo.maximize,
    )
    return m
