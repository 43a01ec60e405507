"""The HiGHS back end."""

import highspy
import numpy as np

from .program import SMALLEST_COEFFICIENT, Outcome, Program

_STATUS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "infeasible or unbounded",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "infeasible or unbounded",
    highspy.HighsModelStatus.kTimeLimit: "time limit",
}
_RETRIES = (("presolve", "off"), ("simplex_strategy", 4), ("solver", "ipm"))  # 4 is primal


def load(program: Program) -> highspy.Highs:
    """A silent solver that holds the program."""
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = program.matrix.shape
    lp.col_cost_, lp.offset_ = program.cost, program.offset
    lp.col_lower_, lp.col_upper_ = program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    lp.a_matrix_.start_ = program.matrix.indptr
    lp.a_matrix_.index_ = program.matrix.indices
    lp.a_matrix_.value_ = program.matrix.data
    if program.integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in program.integer]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", SMALLEST_COEFFICIENT)
    highs.passModel(lp)
    return highs


def run(program: Program, time_limit: float, gap: float) -> Outcome:
    highs = load(program)
    highs.setOptionValue("time_limit", time_limit)
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_abs_gap", 0.0)  # or a small objective would count as solved
    highs.run()
    # A barely infeasible LP can defeat one algorithm and not the next.
    for option, value in () if program.integer.any() else _RETRIES:
        if highs.getModelStatus() not in _STATUS:
            highs.clearSolver()
            highs.setOptionValue(option, value)
            highs.run()
    status = _STATUS.get(highs.getModelStatus(), "unknown")
    if status == "infeasible" and program.cost.any():
        status = "infeasible or unbounded"  # presolve can call an unbounded program infeasible
    info, solution = highs.getInfo(), highs.getSolution()
    feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    if status == "optimal" and not feasible:
        return Outcome("unknown")
    if status not in ("optimal", "time limit"):
        return Outcome(status)
    x = np.array(solution.col_value) if feasible else None
    if program.integer.any():
        return Outcome(status, x, info.mip_dual_bound)
    if status == "optimal":
        return Outcome(status, x, info.objective_function_value, np.array(solution.row_dual))
    return Outcome(status, x)
