"""The GLPK back end, through swiglpk. GLPK counts rows and columns from 1."""

import time
from typing import Any

import numpy as np
import swiglpk as glp

from .program import WIDEST_RANGE, Outcome, Program

_LONGEST_MILLISECONDS = 2**31 - 1


def run(program: Program, time_limit: float, gap: float) -> Outcome:
    deadline = time.monotonic() + time_limit
    was_talking = glp.glp_term_out(glp.GLP_OFF)
    problem = glp.glp_create_prob()
    try:
        _load(problem, program)
        relaxed = _simplex(problem, deadline, _safe_to_presolve(program))
        if not program.integer.any():
            return relaxed
        if relaxed.status != "optimal":
            return Outcome(relaxed.status)
        return _branch_and_cut(problem, relaxed.bound, deadline, gap)
    finally:
        glp.glp_delete_prob(problem)
        glp.glp_term_out(was_talking)


def _bounds(lower: float, upper: float) -> tuple[int, float, float]:
    if lower == upper:
        return glp.GLP_FX, lower, upper
    if lower == -np.inf:
        return (glp.GLP_FR, 0.0, 0.0) if upper == np.inf else (glp.GLP_UP, 0.0, upper)
    return (glp.GLP_LO, lower, 0.0) if upper == np.inf else (glp.GLP_DB, lower, upper)


def _load(problem: Any, program: Program) -> None:
    rows, columns = program.matrix.shape
    if rows:  # adding none aborts the process
        glp.glp_add_rows(problem, rows)
    glp.glp_add_cols(problem, columns)
    glp.glp_set_obj_coef(problem, 0, program.offset)
    for i in range(rows):
        bounds = _bounds(float(program.row_lower[i]), float(program.row_upper[i]))
        glp.glp_set_row_bnds(problem, i + 1, *bounds)
    for j in range(columns):
        bounds = _bounds(float(program.lower[j]), float(program.upper[j]))
        glp.glp_set_col_bnds(problem, j + 1, *bounds)
        glp.glp_set_obj_coef(problem, j + 1, float(program.cost[j]))
        if program.integer[j]:
            glp.glp_set_col_kind(problem, j + 1, glp.GLP_IV)
    entries = program.matrix.tocoo()
    size = entries.nnz
    row, column, value = glp.intArray(size + 1), glp.intArray(size + 1), glp.doubleArray(size + 1)
    triples = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    for k, (i, j, coefficient) in enumerate(triples, start=1):
        row[k], column[k], value[k] = i + 1, j + 1, coefficient
    glp.glp_load_matrix(problem, size, row, column, value)
    glp.glp_scale_prob(problem, glp.GLP_SF_AUTO)


def _safe_to_presolve(program: Program) -> bool:
    bounds = (program.row_lower, program.row_upper, program.lower, program.upper)
    sizes = np.abs(np.concatenate([program.matrix.data, *bounds]))
    largest = sizes[np.isfinite(sizes)].max(initial=1.0)
    return bool(largest <= WIDEST_RANGE * np.abs(program.matrix.data).min(initial=1.0))


def _milliseconds_left(deadline: float) -> int:
    return int(np.clip(1000 * (deadline - time.monotonic()), 0, _LONGEST_MILLISECONDS))


def _read(problem: Any, getter: Any, counter: Any) -> np.ndarray:
    return np.array([getter(problem, k + 1) for k in range(counter(problem))])


def _simplex(problem: Any, deadline: float, presolve: bool) -> Outcome:
    options = glp.glp_smcp()
    glp.glp_init_smcp(options)
    options.meth, options.presolve = glp.GLP_DUALP, int(presolve)
    options.tm_lim = _milliseconds_left(deadline)
    code, status = glp.glp_simplex(problem, options), glp.glp_get_status(problem)
    if code == 0 and status == glp.GLP_OPT:
        x = _read(problem, glp.glp_get_col_prim, glp.glp_get_num_cols)
        duals = _read(problem, glp.glp_get_row_dual, glp.glp_get_num_rows)
        return Outcome("optimal", x, glp.glp_get_obj_val(problem), duals)
    by_code = {
        glp.GLP_ETMLIM: "time limit",
        glp.GLP_ENOPFS: "infeasible",
        glp.GLP_ENODFS: "infeasible or unbounded",
    }
    by_status = {glp.GLP_NOFEAS: "infeasible", glp.GLP_UNBND: "infeasible or unbounded"}
    return Outcome(by_code.get(code, "unknown") if code else by_status.get(status, "unknown"))


def _branch_and_cut(problem: Any, relaxation: float, deadline: float, gap: float) -> Outcome:
    options = glp.glp_iocp()
    glp.glp_init_iocp(options)
    options.mip_gap, options.tm_lim = gap, _milliseconds_left(deadline)
    options.br_tech, options.tol_int = glp.GLP_BR_PCH, 1e-7
    code, status = glp.glp_intopt(problem, options), glp.glp_mip_status(problem)
    if code == 0 and status == glp.GLP_NOFEAS:
        return Outcome("infeasible")
    x, best = None, glp.glp_mip_obj_val(problem)
    if status in (glp.GLP_OPT, glp.GLP_FEAS):
        x = _read(problem, glp.glp_mip_col_val, glp.glp_get_num_cols)
    if code == 0 and status == glp.GLP_OPT:
        return Outcome("optimal", x, best)
    # swiglpk can't reach the search tree's bound, so report the best one known without it.
    if code == glp.GLP_EMIPGAP and x is not None:
        return Outcome("optimal", x, max(relaxation, best - gap * abs(best)))
    if code == glp.GLP_ETMLIM:
        return Outcome("time limit", x, relaxation)
    return Outcome("unknown")
