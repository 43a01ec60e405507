"""Models that are not linear, through Pyomo's own in-process interfaces to SCIP and HiGHS."""

import math

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from ..errors import InputError

_STATUS = {
    TerminationCondition.convergenceCriteriaSatisfied: "optimal",
    TerminationCondition.provenInfeasible: "infeasible",
    TerminationCondition.unbounded: "unbounded",
    TerminationCondition.maxTimeLimit: "time limit",
}


def run(
    model: pyo.ConcreteModel, interface: str, time_limit: float, gap: float
) -> tuple[str, float | None, float | None]:
    """The status, objective and bound. A solution, if there is one, is loaded into the model."""
    try:
        result = SolverFactory(interface).solve(
            model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            time_limit=time_limit if math.isfinite(time_limit) else None,
            rel_gap=gap,
        )
    except (PyomoException, ValueError, NotImplementedError) as error:
        raise InputError(f"The solver can't take this model: {error}") from error
    status = _STATUS.get(result.termination_condition, "unknown")
    found = result.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if status not in ("optimal", "time limit") or not found:
        return "unknown" if status == "optimal" else status, None, None
    result.solution_loader.load_vars()
    bound = result.objective_bound
    proven = bound is not None and abs(bound) < 1e19
    return status, result.incumbent_objective, bound if proven else None
