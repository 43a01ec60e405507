"""The one simulator.

In each period, in this order: the inflow arrives, evaporation is taken, the release is made from
the water above dead storage, and what is then above the flood limit (or capacity) spills::

    storage[t] = storage[t - 1] + inflow[t] - evaporation[t] - release[t] - spill[t]

Losses can draw storage below dead storage, but not below zero: a negative inflow or an evaporation
larger than the water present is cut to fit, and the result holds the amount that was really lost.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import checks
from .checks import Array
from .errors import InputError
from .policies import FunctionPolicy, Policy, Rule, State
from .reservoir import Reservoir
from .traces import Table, Traces

_TERMS = ("inflow", "evaporation", "release", "spill", "storage")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Volumes by period: each a Series for one trace, or a DataFrame with a column a trace.

    `storage` is at the end of the period.
    """

    reservoir: Reservoir
    initial_storage: float
    inflow: Table
    evaporation: Table
    release: Table
    spill: Table
    storage: Table

    def __repr__(self) -> str:
        traces = self.storage.size // len(self.storage)
        return f"<Simulation of {self.reservoir.name}: {len(self.storage)} periods × {traces}>"

    @property
    def start_storage(self) -> Table:
        return self.storage.shift(fill_value=self.initial_storage)

    @cached_property
    def power(self) -> Table:
        """Mean power in MW. Water that would spill also drives the turbines, as far as it can."""
        end = Traces.of(self.storage)
        outflow, start = (
            table.to_numpy().reshape(end.values.shape)
            for table in (self.release + self.spill, self.start_storage)
        )
        outflow = np.minimum(outflow, self.reservoir.limits(end.calendar).max_release[:, None])
        power = self.reservoir.power(outflow, start, end.values, end.calendar.days[:, None])
        return end.label(power, "power")

    def to_frame(self) -> pd.DataFrame:
        """Every term of the water balance in one table, with power if there is a plant."""
        unit = self.inflow.attrs.get("unit")
        tables = {f"{term} ({unit})" if unit else term: getattr(self, term) for term in _TERMS}
        if self.reservoir.plant is not None:
            tables["power (MW)"] = self.power
        return pd.concat(tables, axis=1)


def simulate(
    reservoir: Reservoir,
    inflow: Table | ArrayLike,
    policy: Policy | Rule,
    *,
    initial_storage: float | None = None,
) -> Simulation:
    """Run a policy on one trace of inflow volumes, or on every column of a table at once.

    The reservoir starts full (at its flood limit) unless `initial_storage` is given. A plain
    function of the `State` is run as a policy that does not see the period's inflow.

    >>> run = simulate(Reservoir(capacity=4), [9, 1, 0], lambda state: 3.0)
    >>> run.release.tolist(), run.spill.tolist(), run.storage.tolist()
    ([3.0, 3.0, 2.0], [6.0, 0.0, 0.0], [4.0, 2.0, 0.0])
    """
    if not isinstance(reservoir, Reservoir):
        raise InputError("The first argument must be a Reservoir, such as Reservoir(capacity=100).")
    if not isinstance(policy, Policy) or isinstance(policy, type):
        policy = FunctionPolicy(policy)
    traces = Traces.of_volumes(inflow)
    checks.fits_in_memory(
        f"Simulating {traces.values.shape[1]:,} traces",
        (len(_TERMS) + 1) * traces.values.size,
        "Simulate them in batches.",
    )
    if initial_storage is None:
        initial_storage = reservoir.limits(traces.calendar).ceiling[0]
    initial_storage = reservoir.check_storage("initial_storage", initial_storage)
    terms = _run(reservoir, traces, policy, initial_storage)
    tables = (traces.label(*pair, traces.unit) for pair in zip(terms, _TERMS, strict=True))
    return Simulation(reservoir, initial_storage, *tables)


def _run(reservoir: Reservoir, traces: Traces, policy: Policy, initial: float) -> list[Array]:
    calendar, dead, area = traces.calendar, float(reservoir.dead_storage), reservoir.area
    width = traces.values.shape[1]
    # One loop serves both cases: on floats, min and max are many times quicker than NumPy's.
    single = width == 1
    lesser: Any = min if single else np.minimum
    greater: Any = max if single else np.maximum
    inflows: Any = traces.values[:, 0].tolist() if single else traces.values
    storage: Any = initial if single else np.full(width, initial)
    terms: list[Any] = [[0.0] * len(inflows) if single else np.zeros(inflows.shape) for _ in _TERMS]
    arrived, evaporated, released, spilled, stored = terms
    limits = (limit.tolist() for limit in reservoir.limits(calendar))
    rule, sees_inflow = policy.start(reservoir, calendar), policy.sees_inflow
    has_losses = bool((traces.values < 0).any())
    last_inflow = release = storage * np.nan

    periods = zip(inflows, calendar.season.tolist(), *limits, strict=True)
    for t, (inflow, season, ceiling, least, most, depth) in enumerate(periods):
        loss = depth * area(storage) if depth and area else 0.0
        seen = inflow if sees_inflow else None
        request = rule(State(t, season, storage, loss, last_inflow, release, seen, dead))
        if type(request) is not float or request != request:
            request = _checked(request, width, calendar.label(t))
        last_inflow = inflow
        if has_losses:
            inflow = greater(inflow, -storage)
        water = storage + inflow
        if depth:
            evaporated[t] = loss = lesser(loss, water)
            water = water - loss
        bound = (min, max) if type(request) is float else (lesser, greater)
        request = bound[0](bound[1](request, least), most)
        release = lesser(request, greater(water - dead, 0.0) if dead else water)
        water = water - release
        storage = lesser(water, ceiling)
        arrived[t], released[t], spilled[t], stored[t] = inflow, release, water - storage, storage
    return [np.asarray(term, dtype=float).reshape(-1, width) for term in terms]


def _checked(request: Any, width: int, when: str) -> Any:
    try:
        clean = np.asarray(request, dtype=float)
    except (TypeError, ValueError):
        clean = np.array(np.nan)
    if clean.shape not in ((), (width,)) or np.isnan(clean).any():
        raise InputError(
            f"At {when} the policy returned {request!r:.60}. It must return a release, one number "
            "a trace. (In the first period state.last_inflow and state.last_release are NaN.)"
        )
    return clean.item() if clean.size == 1 else clean
