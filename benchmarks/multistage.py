"""Multistage

The target-priority model of chapter 6 on Três Marias, 12 months by 10 outcomes, with convex energy.
Its time includes compiling and the samples of the stopping rule. Dynamic programming on 601 levels
checks the answer. The small stage is SDDP.jl's hydro-thermal example, re-solved for a new storage
and inflow with its dual read, and Pyomo's persistent HiGHS interface does the same.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from measure import Row, speed_up, timed
from pyomo.contrib.solver.common.factory import SolverFactory

import rulecurve as rc
from rulecurve import multistage as ms
from rulecurve.priority import TargetPriority, solve_on_grid

INFLOWS = [0, 50, 100]


def hydro_thermal(m: Any, t: int, inflow: Any) -> None:
    m.hydro, m.thermal = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.end["storage"] <= m.start["storage"] + inflow - m.hydro)
    m.demand = pyo.Constraint(expr=m.hydro + m.thermal == 150)
    m.cost = pyo.Objective(expr=50 * (1 + t % 3) * m.thermal)


def small_sddp(stages: int) -> ms.SDDP:
    lattice = ms.Lattice.independent([INFLOWS] * stages)
    return ms.SDDP(ms.Problem(hydro_thermal, lattice, {"storage": ms.Stock(200, 0, 200)}))


def stage_solves() -> Row:
    sddp, trials = small_sddp(1), [(k % 3, s) for k, s in enumerate(np.linspace(0, 200, 1000))]
    m = pyo.ConcreteModel()
    m.inflow, m.start = (
        pyo.Param(mutable=True, initialize=0),
        pyo.Param(["storage"], mutable=True, initialize=0),
    )
    m.end = pyo.Var(["storage"], bounds=(0, 200))
    hydro_thermal(m, 0, m.inflow)
    solver = SolverFactory("highs")

    def through_pyomo(outcome: int, storage: float) -> float:
        m.inflow, m.start["storage"] = INFLOWS[outcome], storage
        result = solver.solve(m)
        result.solution_loader.get_duals([m.balance])
        return result.incumbent_objective

    ours, our_time = timed(lambda: [sddp._decide(0, o, np.array([s])).value for o, s in trials], 3)
    theirs, their_time = timed(lambda: [through_pyomo(*trial) for trial in trials], 3)
    np.testing.assert_allclose(sddp._money * np.array(ours), theirs, atol=1e-6)
    return speed_up("1,000 solves of a small stage", our_time, "Pyomo", their_time, 10)


def rows() -> Iterator[Row]:
    record = rc.to_volumes(rc.load_inflows("tres_marias"), "month")
    lattice = ms.Lattice.fit(rc.PeriodicAR.fit(record), 12, 10, seed=0)
    target, reserve = [1100] * 4 + [1400] * 6 + [1100] * 2, [3000] * 3 + [0] * 7 + [1500, 3000]
    penalties = (
        rc.Piecewise([1, 3], [300]),
        rc.Piecewise([0.1]),
        rc.Piecewise([2, 4], [40]),
        rc.Piecewise([0.1]),
    )
    model = TargetPriority(
        rc.load_reservoir("tres_marias"), 10_000, target, reserve, 170, *penalties
    )
    found, seconds = timed(lambda: ms.SDDP(model.problem(lattice)).train(gap=0.01))
    grid = solve_on_grid(model, lattice, "envelope above dead", levels=601, choices=301).cost
    _, low, high, _ = found.estimate
    measured = (
        f"{seconds:.0f} s; bound {found.bound:.1f}, policy {low:.1f} to {high:.1f}, grid {grid:.1f}"
    )
    met = found.status == "converged" and seconds < 30 and 0 <= grid / found.bound - 1 < 0.01
    yield Row("12 × 10 to a 1% gap", measured, "30 s", met)
    yield stage_solves()
    each = {n: timed(partial(small_sddp(n).train, iterations=8))[1] / 8 for n in (12, 40, 120)}
    measured = ", ".join(f"{1000 * seconds:.0f} ms at {n} stages" for n, seconds in each.items())
    yield Row("One iteration", measured, "about linear", each[120] < 15 * each[12])
