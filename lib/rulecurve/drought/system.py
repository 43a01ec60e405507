"""A tree of reservoirs, each with the zone that it supplies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..periods import Calendar
from ..reservoir import Reservoir
from ..traces import Traces

ByZone = int | Mapping[str, int]


@dataclass(frozen=True, eq=False)
class Zone:
    """A reservoir and its users. Volumes are by period, in any one unit.

    Demands and canal capacities are given like a policy's target: constant, seasonal or by period.

    Attributes:
        name: A name of its own.
        reservoir: Its evaporation, if any, is taken from a straight line through the area curve.
        inflow: Local inflow, without what comes from the reservoirs above.
        urban_demand: Served first.
        farm_demand: Served second.
        downstream: The zone that receives its transfers and overflow, if any.
        initial_storage: Dead storage by default.
        final_storage: The least allowed at the end; the initial storage by default.
        loss_rate: The share of the period's mean active storage that is lost.
        weight: Of its worst shortage in the objective; its share of all demand by default.
        supply_canal: The most that can be delivered to its users.
        transfer_canal: The most that can be transferred downstream.
        intake_canal: The most that it can receive from above, transfers and overflow together.
    """

    name: str
    reservoir: Reservoir
    inflow: pd.Series | ArrayLike
    urban_demand: ArrayLike = 0.0
    farm_demand: ArrayLike = 0.0
    downstream: str | None = None
    initial_storage: float | None = None
    final_storage: float | None = None
    loss_rate: float = 0.0
    weight: float | None = None
    supply_canal: ArrayLike | None = None
    transfer_canal: ArrayLike | None = None
    intake_canal: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Site:
    """A zone as the models see it: arrays, in active storage, divided by the system's `unit`."""

    name: str
    downstream: str | None
    weight: float
    inflow: Array
    urban: Array
    farm: Array
    ceiling: Array
    initial: float
    final: float
    fixed_loss: Array
    loss_rate: Array
    supply_canal: Array
    transfer_canal: Array
    intake_canal: Array

    @property
    def demand(self) -> Array:
        return self.urban + self.farm

    @property
    def needs_overflow_switch(self) -> bool:
        """Whether a canal can stop unwanted water from leaving in some other way."""
        canal = self.supply_canal if self.downstream is None else self.transfer_canal
        return bool(np.isfinite(canal).any())


@dataclass(frozen=True, eq=False)
class System:
    """Zones that form one or more trees, over the same periods.

    The models count volumes in `unit`, the largest demand of any zone in any period.
    """

    zones: Sequence[Zone]
    calendar: Calendar = field(init=False, repr=False)
    unit: float = field(init=False, repr=False)
    sites: tuple[Site, ...] = field(init=False, repr=False)  # upstream first

    def __post_init__(self) -> None:
        zones = self._upstream_first()
        inflows = [Traces.of_volumes(z.inflow, f"The inflow of {z.name}") for z in zones]
        calendar = inflows[0].calendar
        for zone, inflow in zip(zones, inflows, strict=True):
            if inflow.values.shape != (len(calendar), 1):
                raise InputError(
                    f"The inflow of {zone.name} has {inflow.values.size} values, but each must be "
                    f"one series of the same length; {zones[0].name} has {len(calendar)} periods."
                )
            if not inflow.calendar.index.equals(calendar.index):
                raise InputError(f"The inflows of {zone.name} and {zones[0].name} differ in dates.")
        demands = [
            [
                calendar.spread(f"{kind} of {zone.name}", getattr(zone, kind))
                for kind in ("urban_demand", "farm_demand")
            ]
            for zone in zones
        ]
        totals = np.sum(demands, axis=1)
        checks.store(self, zones=tuple(self.zones), calendar=calendar, unit=totals.max() or 1.0)
        shares = totals.sum(axis=1) / (totals.sum() or 1.0)
        parts = zip(zones, inflows, demands, shares, strict=True)
        sites = (self._site(z, q.values[:, 0], d, share) for z, q, d, share in parts)
        checks.store(self, sites=tuple(sites))

    def _upstream_first(self) -> list[Zone]:
        if not self.zones or isinstance(self.zones, Zone):
            raise InputError("A System needs a list of zones.")
        for zone in self.zones:
            checks.instance("Each zone", zone, Zone)
        named = {zone.name: zone for zone in self.zones}
        if len(named) < len(self.zones):
            raise InputError(f"Two zones share a name: {[zone.name for zone in self.zones]}.")
        for zone in self.zones:
            if zone.downstream is not None and zone.downstream not in named:
                raise InputError(f"{zone.name} drains to {zone.downstream!r}, which is no zone.")
        above = {n: [z.name for z in self.zones if z.downstream == n] for n in named}
        try:
            return [named[name] for name in TopologicalSorter(above).static_order()]
        except CycleError as error:
            cycle = " → ".join(map(str, error.args[1]))
            raise InputError(f"The zones form a cycle, {cycle}, but must form a tree.") from None

    def _site(self, zone: Zone, inflow: Array, demands: list[Array], share: float) -> Site:
        lake, name, calendar = zone.reservoir, zone.name, self.calendar
        checks.instance(f"The reservoir of {name}", lake, Reservoir)
        if lake.release_limit is not None or lake.environmental_flow is not None:
            raise InputError(
                f"The reservoir of {name} has a release_limit or an environmental_flow. In this "
                "model, give the first as canal capacities, and add the second to urban_demand."
            )
        dead, limits = lake.dead_storage, lake.limits(calendar)
        initial = dead if zone.initial_storage is None else zone.initial_storage
        final = initial if zone.final_storage is None else zone.final_storage
        checks.number(f"initial_storage of {name}", initial, dead, lake.capacity)
        checks.number(f"final_storage of {name}", final, dead, limits.ceiling[-1])
        low, high = lake.area([dead, lake.capacity]) if lake.area else (0.0, 0.0)
        rate = checks.number(f"loss_rate of {name}", zone.loss_rate, 0, 1)

        def canal(kind: str) -> Array:
            if (capacity := getattr(zone, kind)) is None:
                return np.full(len(calendar), np.inf)
            return calendar.spread(f"{kind} of {name}", capacity) / self.unit

        return Site(
            name,
            zone.downstream,
            share if zone.weight is None else checks.number(f"weight of {name}", zone.weight, 0),
            inflow / self.unit,
            demands[0] / self.unit,
            demands[1] / self.unit,
            (limits.ceiling - dead) / self.unit,
            (initial - dead) / self.unit,
            (final - dead) / self.unit,
            limits.evaporation * low / self.unit,
            rate + limits.evaporation * (high - low) / (lake.active_storage or 1),
            *map(canal, ("supply_canal", "transfer_canal", "intake_canal")),
        )

    def by_zone(self, name: str, limit: ByZone) -> dict[str, int]:
        """A limit for each zone, from one number or from a mapping that names them all."""
        names = [site.name for site in self.sites]
        given = limit if isinstance(limit, Mapping) else dict.fromkeys(names, limit)
        if set(given) != set(names):
            raise InputError(f"{name} names the zones {list(given)}, but they are {names}.")
        return {zone: min(checks.count(name, given[zone], 0), len(self.calendar)) for zone in names}

    def costs(self, normalise: bool) -> dict[str, float]:
        """The objective's weight on each zone's worst shortage, when that is counted in `unit`."""
        return {
            site.name: site.weight * (1 / (site.demand.max() or 1) if normalise else self.unit)
            for site in self.sites
        }
