"""What happens in one period, and what it is worth.

A reward is any function of a `Step` that works on arrays. It may return -inf to forbid a choice.
If it has a method `candidates(step)`, a re-solving policy also tries the releases that it lists.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..errors import InputError
from ..periods import HM3_PER_M3S_DAY
from ..reservoir import Limits, Reservoir


@dataclass(frozen=True, eq=False)
class Step:
    """One period under many choices at once. The volumes are arrays that broadcast together.

    Attributes:
        season: The period's place in the year, from 0, out of `seasons`.
        days: Its length.
        storage: Storage at its start.
        inflow: Its inflow.
        water: Storage plus inflow, less evaporation.
        release: What is delivered.
        spill: What overflows.
    """

    reservoir: Reservoir
    limits: Limits
    season: int
    seasons: int
    days: float
    storage: Any
    inflow: Any
    water: Any
    release: Any = 0.0
    spill: Any = 0.0

    @cached_property
    def end_storage(self) -> Any:
        return self.water - self.release - self.spill

    @cached_property
    def power(self) -> Any:
        """Mean power in MW, as the simulator computes it."""
        if np.isnan(self.days):
            raise InputError("Power needs the length of a period: pass days= to the Grid.")
        outflow = np.minimum(self.release + self.spill, self.limits.max_release)
        return self.reservoir.power(outflow, self.storage, self.end_storage, self.days)

    def granting(self, request: Any) -> "Step":
        """The outcome of asking for a release, by the simulator's rules."""
        wanted = np.clip(request, self.limits.min_release, self.limits.max_release)
        release = np.minimum(wanted, np.maximum(self.water - self.reservoir.dead_storage, 0))
        spill = np.maximum(self.water - release - self.limits.ceiling, 0)
        return replace(self, release=release, spill=spill)

    def release_for(self, power: float) -> Any:
        """The least release that gives `power`, allowing for the head that it draws down."""
        release = self.days * HM3_PER_M3S_DAY * np.ones_like(self.water)
        for _ in range(8):
            end = np.minimum(self.water - release, self.limits.ceiling)
            per_volume = self.reservoir.power(1e-9, self.storage, end, self.days) / 1e-9
            release = power / np.maximum(per_volume, 1e-12)
        return release * (1 + 1e-6)

    def seasonal(self, name: str, values: ArrayLike) -> float:
        """This season's value, from one number or one for each season or month."""
        clean = checks.array(name, values, 0).reshape(-1)
        if len(clean) not in (1, 12, self.seasons) or len(clean) > self.seasons:
            raise InputError(f"{name} has {len(clean)} values; give 1, or {self.seasons}.")
        return float(clean[int((self.season + 0.5) * len(clean) / self.seasons)])


Reward = Callable[[Step], Any]


@dataclass(frozen=True)
class Energy:
    """The energy generated, in GWh."""

    def __call__(self, step: Step) -> Any:
        return step.power * step.days * 24 / 1000

    def candidates(self, step: Step) -> list[Any]:
        plant = step.reservoir.plant
        assert plant is not None  # or there would have been no power to optimise
        return [plant.turbine_flow * step.days * HM3_PER_M3S_DAY, step.release_for(plant.installed)]


@dataclass(frozen=True, eq=False)
class SupplyDeficit:
    """Minus the shortfall, as a share of the target, to the power `exponent`.

    `target` is a volume a period: one number, or one for each season or month.
    """

    target: ArrayLike
    exponent: float = 2.0

    def __post_init__(self) -> None:
        checks.array("target", self.target, 0)
        checks.positive("exponent", self.exponent)

    def __call__(self, step: Step) -> Any:
        target = step.seasonal("target", self.target)
        return -((np.maximum(target - step.release, 0) / (target or 1)) ** self.exponent)

    def candidates(self, step: Step) -> list[Any]:
        return list(np.linspace(0, step.seasonal("target", self.target), 101))
