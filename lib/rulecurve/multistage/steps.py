"""Stages compiled once into scaled arrays, for methods that re-solve them many times.

A *step* sees an outcome, then decides. A stage with early decisions becomes two steps: one with no
noise that makes them and hands them on as extra states, and one for the rest.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from ..checks import Array
from ..errors import InfeasibleError, InputError
from ..solvers.program import compile_model
from .problem import Problem

Indices = NDArray[np.int32]
DATA = ("cost", "offset", "lower", "upper", "row_lower", "row_upper", "matrix")


@dataclass(frozen=True, eq=False)
class Step:
    """A linear program for each outcome (first axis), to be minimised.

    A variable's true value is its column's value times `scale`.
    """

    stage: int
    early: bool
    names: list[str]
    scale: Array
    row_scale: Array
    start: Indices
    end: Indices
    probability: Array  # by node before, and outcome
    node: NDArray[np.intp]
    cost: Array
    offset: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    matrix: Array

    def data(self, weights: Array) -> dict[str, Array]:
        """A weighted sum of the outcomes' programs. A bound infinite in any stays infinite."""
        used = np.flatnonzero(weights)
        mixed = {}
        for name in DATA:
            values = getattr(self, name)[used]
            infinite = np.where(np.isinf(values), values, 0).sum(axis=0)
            finite = np.tensordot(weights[used], np.where(np.isinf(values), 0, values), 1)
            mixed[name] = finite + infinite
        return mixed


def compile_stage(problem: Problem, t: int, outcomes: Any) -> tuple[Step, Indices, int]:
    """The unscaled step of a stage, the columns of its early decisions, and its sense."""
    rows: dict[str, list] = {name: [] for name in DATA}
    for outcome in outcomes:
        m = pyo.ConcreteModel()
        sign = int(problem.fill(m, t, outcome).sense)
        variables = list(m.component_data_objects(pyo.Var))
        for name, value in zip(DATA, _arrays(m, variables, t, outcome), strict=True):
            rows[name].append(value)
    if len({matrix.shape for matrix in rows["matrix"]}) > 1:
        raise InputError(f"Stage {t} must have the same variables and rows for every outcome.")
    column = {id(variable): j for j, variable in enumerate(variables)}
    start, end, early = (
        np.array([column[id(variable)] for variable in group], dtype=np.int32)
        for group in (m.start.values(), m.end.values(), problem.early(m))
    )
    height, width = rows["matrix"][0].shape
    lattice, names = problem.lattice, [variable.name for variable in variables]
    layout = np.ones(width), np.ones(height), start, end, lattice.probability[t], lattice.node[t]
    data = {name: np.array(values) for name, values in rows.items()}
    return Step(t, False, names, *layout, **data), early, sign


def _arrays(m: pyo.ConcreteModel, variables: list[Any], t: int, outcome: Any) -> tuple:
    for variable in variables:
        if variable.fixed:
            variable.bounds = variable.value, variable.value
            variable.unfix()
        elif not variable.is_continuous():
            raise InputError(
                f"Stage {t} has the integer variable {variable.name}, so its future cost is not "
                "convex and cuts would be invalid. Use extensive_form."
            )
    try:
        program = compile_model(m)
    except InputError as error:
        raise InputError(f"Stage {t} must be linear for cuts to be valid. {error}") from error
    if program is None:
        raise InfeasibleError(f"Stage {t} has no feasible decision for the outcome {outcome}.")
    # The compiler leaves out whatever has no effect, which differs between outcomes.
    constraints = list(m.component_data_objects(pyo.Constraint, active=True))
    place = {id(x): k for group in (variables, constraints) for k, x in enumerate(group)}
    columns = np.array([place[id(x)] for x in program.variables], dtype=int)
    rows = np.array([place[id(x)] for x in program.constraints], dtype=int)
    cost, matrix = np.zeros(len(variables)), np.zeros((len(constraints), len(variables)))
    cost[columns], matrix[np.ix_(rows, columns)] = program.cost, program.matrix.toarray()
    row_lower, row_upper = np.full(len(constraints), -np.inf), np.full(len(constraints), np.inf)
    np.maximum.at(row_lower, rows, program.row_lower)
    np.minimum.at(row_upper, rows, program.row_upper)
    lower, upper = np.array([variable.bounds for variable in variables], dtype=float).T
    lower, upper = (
        np.where(np.isnan(lower), -np.inf, lower),
        np.where(np.isnan(upper), np.inf, upper),
    )
    return cost, program.offset, lower, upper, row_lower, row_upper, matrix


def _find_scales(step: Step) -> tuple[Array, Array]:
    """Row and column factors that bring all numbers near 1, in the least-squares sense of logs.

    The scaled program is then the same whatever units the model was written in.
    """
    height, width = step.matrix.shape[1:]
    normal, right = 1e-9 * np.eye(height + width), np.zeros(height + width)
    i, j = np.nonzero(np.abs(step.matrix).max(axis=0))
    size, j = np.log(np.abs(step.matrix[:, i, j]).max(axis=0)), j + height
    for a in (i, j):
        np.add.at(right, a, -size)
        for b in (i, j):
            np.add.at(normal, (a, b), 1)
    for first, sign, bounds in (
        (0, -1, (step.row_lower, step.row_upper)),
        (height, 1, (step.lower, step.upper)),
    ):
        sizes = np.abs(np.vstack(bounds))
        largest = np.where(np.isfinite(sizes), sizes, 0).max(axis=0)
        k = np.flatnonzero(largest)
        normal[first + k, first + k] += 1
        right[first + k] += sign * np.log(largest[k])
    factors = 2.0 ** np.round(np.linalg.solve(normal, right) / np.log(2))  # exact to multiply by
    return factors[:height], factors[height:]


def rescale(step: Step, rows: Array, columns: Array, money: float) -> Step:
    return replace(
        step,
        scale=columns,
        row_scale=rows,
        cost=step.cost * columns / money,
        offset=step.offset / money,
        lower=step.lower / columns,
        upper=step.upper / columns,
        row_lower=step.row_lower * rows,
        row_upper=step.row_upper * rows,
        matrix=step.matrix * rows[:, None] * columns,
    )


def _split(step: Step, early: Indices) -> list[Step]:
    """The early step keeps the rows that mention nothing later, at their tightest."""
    kept = np.append(step.start, early)
    later = np.delete(step.matrix, kept, axis=2).any(axis=(0, 2))
    rows = np.flatnonzero(~later & (step.matrix == step.matrix[0]).all(axis=(0, 2)))
    possible, nodes = (step.probability > 0)[:, :, None], len(step.probability)

    def tightest(bounds: Array, sign: int) -> Array:
        return sign * np.where(possible, sign * bounds, np.inf).min(axis=1)

    everything = np.arange(len(kept), dtype=np.int32)
    first = Step(
        step.stage,
        True,
        [step.names[j] for j in kept],
        step.scale[kept],
        step.row_scale[rows],
        everything[: len(step.start)],
        everything,
        np.eye(nodes),
        np.arange(nodes),
        np.zeros((nodes, len(kept))),
        np.zeros(nodes),
        tightest(step.lower[:, kept], -1),
        tightest(step.upper[:, kept], 1),
        tightest(step.row_lower[:, rows], -1),
        tightest(step.row_upper[:, rows], 1),
        np.tile(step.matrix[0][np.ix_(rows, kept)], (nodes, 1, 1)),
    )
    return [first, replace(step, start=kept)]


def compile_steps(problem: Problem) -> tuple[list[Step], float]:
    """Every step, and the factor that turns a scaled cost into the problem's own objective."""
    stages = [compile_stage(problem, t, o) for t, o in enumerate(problem.lattice.outcomes)]
    if len({sign for _, _, sign in stages}) > 1:
        raise InputError("Some stages minimise and others maximise.")
    scales = [_find_scales(step) for step, _, _ in stages]
    costs = np.concatenate(
        [np.abs(s[0].cost).max(axis=0) * c for s, (_, c) in zip(stages, scales, strict=True)]
    )
    money = float(np.median(costs[costs > 0])) if costs.any() else 1.0
    steps = []
    for (step, early, _), (rows, columns) in zip(stages, scales, strict=True):
        scaled = rescale(step, rows, columns, money)
        steps += _split(scaled, early) if len(early) else [scaled]
    return steps, money * stages[0][2]
