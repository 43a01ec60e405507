"""From a solved model to a plan that obeys every rule and wastes nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..scores import score_supply
from ..solvers.solve import Solution, solve
from .model import build
from .system import System


@dataclass(frozen=True, eq=False)
class DroughtPlan:
    """A feasible plan.

    Attributes:
        status: "optimal"; or, for a plan that is not proven best, "time limit" or "heuristic".
        objective: The weighted worst shortage.
        bound: A value that no plan can beat, if one was proven.
        max_short_periods: The limit that each zone was given.
        table: A row for each zone and period, with end storage, release, transfer, overflow, loss,
            urban_shortage and farm_shortage.
        scores: A row for each zone: its worst shortage, and the scores of `score_supply`.
    """

    status: str
    objective: float
    bound: float | None
    max_short_periods: Mapping[str, int] = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame = field(repr=False)

    @property
    def optimal(self) -> bool:
        return self.status == "optimal"

    @property
    def gap(self) -> float:
        return Solution(self.status, self.objective, self.bound, 0.0).gap


def tidy_plan(
    system: System,
    solved: Mapping[str, pyo.Block],
    limits: tuple[dict[str, int], dict[str, int]],
    costs: dict[str, float],
    solver: str,
    status: str,
    bound: float | None = None,
) -> DroughtPlan:
    """Keep a solution's short periods and worst shortages, and choose the rest sensibly.

    The objective ignores all but the worst shortage, so a second linear program minimises total
    shortage and then keeps as much water as it can. That also mends what the strong formulation
    leaves out: it would never spill with room to spare, or with a shortage to serve.
    """
    m = build(system.sites, *limits, costs)
    for name, z in m.zone.items():
        for switch in ("short", "full") if hasattr(z, "full") else ("short",):
            for t, variable in z.component(switch).items():
                variable.fix(solved[name].component(switch)[t].value)
        z.worst.setub(solved[name].worst.value + 1e-5)  # room for the solver's tolerances
    solve(m, solver).optimum()
    m.objective.deactivate()
    thrift = 0.1 / len(system.calendar)  # too small ever to justify a shortage
    m.waste = pyo.Objective(expr=0)
    for rank, site in enumerate(system.sites):
        z = m.zone[site.name]
        if costs[site.name]:
            z.worst.setub(z.worst.value + 1e-10)
        higher = 2 - rank / len(system.sites)  # water is more use upstream
        m.waste.expr += sum(z.shortage.values()) - thrift * higher * sum(z.storage.values())
    solve(m, solver).optimum()

    tables, scores, objective = {}, {}, 0.0
    sites = {site.name: site for site in system.sites}
    for zone in system.zones:
        z, site = m.zone[zone.name], sites[zone.name]
        names = ("storage", "release", "transfer", "overflow", "loss", "shortage")
        table = pd.DataFrame({n: [pyo.value(x) for x in z.component(n).values()] for n in names})
        table = table.where(table.abs() > 1e-8, 0.0).set_axis(system.calendar.index)
        shortage = table.pop("shortage")
        table["release"] = site.demand - shortage
        table["urban_shortage"] = np.maximum(shortage - site.farm, 0)
        table["farm_shortage"] = np.minimum(shortage, site.farm)
        objective += costs[zone.name] * shortage.max()
        scores[zone.name] = {
            "worst_shortage": shortage.max() * system.unit,
            **score_supply(table["release"], pd.Series(site.demand, table.index)),
        }
        tables[zone.name] = table * system.unit
        tables[zone.name]["storage"] += zone.reservoir.dead_storage
    period = "date" if system.calendar.step else "period"
    return DroughtPlan(
        status,
        float(objective),
        None if bound is None else float(np.clip(bound, 0, objective)),
        limits[0],
        pd.concat(tables, names=["zone", period]),
        pd.DataFrame(scores).T.rename_axis("zone"),
    )
