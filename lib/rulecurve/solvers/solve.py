"""One `solve` for every Pyomo model."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from .. import checks
from ..errors import SolveError
from . import glpk, highs, nonlinear
from .program import Outcome, Program, compile_model

_BackEnd = Callable[[Program, float, float], Outcome]
_BACK_ENDS: dict[str, _BackEnd] = {"highs": highs.run, "glpk": glpk.run}
_INTERFACES = {"scip": "scip_direct", "highs-qp": "highs"}


@dataclass(frozen=True)
class Solution:
    """What a solver proved.

    Attributes:
        status: "optimal", "infeasible", "unbounded", "time limit" or "unknown".
        objective: The value of the best solution found, or None if there is none.
        bound: A value that no solution can beat, or None if none was proven.
        seconds: The time taken, compilation included.
    """

    status: str
    objective: float | None
    bound: float | None
    seconds: float = field(repr=False, compare=False)
    _duals: ComponentMap | None = field(default=None, repr=False, compare=False)

    @property
    def optimal(self) -> bool:
        return self.status == "optimal"

    @property
    def gap(self) -> float:
        """The distance from objective to bound, as a share of the objective."""
        if self.objective is None or self.bound is None:
            return math.inf
        distance = abs(self.objective - self.bound)
        return 0.0 if distance < 1e-12 else distance / max(abs(self.objective), 1e-12)

    def optimum(self) -> float:
        """The optimal objective. Raises `SolveError` if it was not proven."""
        if not self.optimal or self.objective is None:
            raise SolveError(f"The solver ended with status '{self.status}', not with an optimum.")
        return self.objective

    def dual(self, constraint: Any) -> float:
        """The rise in the optimal objective for a unit rise in the constraint's right-hand side."""
        if self._duals is None:
            raise SolveError("Only a linear program solved to optimality has duals.")
        if constraint not in self._duals:
            raise SolveError(f"{constraint.name} is not a single constraint of the solved model.")
        return self._duals[constraint]


def solve(
    model: pyo.ConcreteModel,
    solver: str = "highs",
    *,
    time_limit: float | None = None,
    gap: float = 1e-6,
) -> Solution:
    """Solve a linear or mixed-integer model with "highs" or "glpk", and load its variables.

    "scip" also solves nonconvex models globally, and "highs-qp" convex quadratic ones.
    `time_limit` is in seconds, and `gap` is the relative gap at which an integer solution counts as
    optimal. If no solution is found the variables are emptied, so that old values can't be misread.

    >>> model = pyo.ConcreteModel()
    >>> model.release = pyo.Var(within=pyo.NonNegativeReals)
    >>> model.water = pyo.Constraint(expr=model.release <= 4)
    >>> model.profit = pyo.Objective(expr=3 * model.release, sense=pyo.maximize)
    >>> solution = solve(model, "glpk")
    >>> solution.optimum(), solution.dual(model.water)
    (12.0, 3.0)
    """
    checks.choice("solver", solver, [*_BACK_ENDS, *_INTERFACES])
    seconds = math.inf if time_limit is None else checks.positive("time_limit", time_limit)
    gap = checks.number("gap", gap, 0, 1)
    started = time.monotonic()
    if solver in _INTERFACES:
        checks.instance("model", model, pyo.ConcreteModel)
        status, value, limit = nonlinear.run(model, _INTERFACES[solver], seconds, gap)
        if value is None:
            _empty(model)
        return Solution(status, value, limit, time.monotonic() - started)
    program = compile_model(model)
    if program is None:
        outcome = Outcome("infeasible")
    else:
        outcome = _run(_BACK_ENDS[solver], program, started + seconds, gap)
    if program is None or outcome.x is None:
        _empty(model)
    if program is None:
        return Solution(outcome.status, None, None, time.monotonic() - started)

    objective = bound = duals = None
    if outcome.x is not None:
        x = np.where(program.integer, np.round(outcome.x), outcome.x) + 0.0
        for variable, value in zip(program.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        _fill_unused(model, program)
        objective = program.sign * float(program.cost @ outcome.x + program.offset) + 0.0
    if math.isfinite(outcome.bound):
        bound = program.sign * outcome.bound + 0.0
    if outcome.row_duals is not None:
        rows = model.component_data_objects(pyo.Constraint, active=True)
        duals = ComponentMap((row, 0.0) for row in rows)
        for constraint, dual in zip(program.constraints, outcome.row_duals.tolist(), strict=True):
            duals[constraint] += program.sign * dual
    return Solution(outcome.status, objective, bound, time.monotonic() - started, duals)


def _run(back_end: _BackEnd, program: Program, deadline: float, gap: float) -> Outcome:
    if not program.variables:
        if (program.row_lower > 0).any() or (program.row_upper < 0).any():
            return Outcome("infeasible")
        return Outcome("optimal", np.zeros(0), program.offset, np.zeros(len(program.constraints)))

    def attempt(candidate: Program) -> Outcome:
        return back_end(candidate, max(deadline - time.monotonic(), 0.0), gap)

    outcome = attempt(program)
    if outcome.status != "infeasible or unbounded":
        return outcome
    # With no objective the program can't be unbounded, which settles the question.
    status = attempt(replace(program, cost=np.zeros_like(program.cost))).status
    verdicts = {"optimal": "unbounded", "infeasible or unbounded": "infeasible"}
    return Outcome(verdicts.get(status, status))


def _empty(model: pyo.ConcreteModel) -> None:
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.set_value(None)


def _fill_unused(model: pyo.ConcreteModel, program: Program) -> None:
    """Give each variable that no row or cost mentions its feasible value nearest zero."""
    used = set(map(id, program.variables))
    for variable in model.component_data_objects(pyo.Var):
        if id(variable) not in used and not variable.fixed:
            lower, upper = variable.bounds
            variable.set_value(float(np.clip(0.0, lower, upper)), skip_validation=True)
