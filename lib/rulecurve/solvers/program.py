"""A linear Pyomo model as checked arrays, which is all that a solver back end sees.

A solver can abort the whole process on input that it dislikes, so every check is made here.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from ..checks import Array
from ..errors import InputError

LARGEST_COEFFICIENT = 1e15
SMALLEST_COEFFICIENT = 1e-12  # anything smaller is rounding error, and is dropped
INFINITE_BOUND = 1e20
WIDEST_RANGE = 1e10  # of largest to smallest coefficient; beyond it both solvers can crash


class Outcome(NamedTuple):
    """A back end's answer to a `Program`. `x` is None unless it is feasible."""

    status: str
    x: Array | None = None
    bound: float = -np.inf
    row_duals: Array | None = None


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost·x + offset, with row_lower ≤ matrix x ≤ row_upper and lower ≤ x ≤ upper.

    `sign` is -1 if the model maximises, and cost and offset have then been negated.
    """

    cost: Array
    offset: float
    sign: int
    matrix: sparse.csc_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: NDArray[np.bool_]
    variables: list[Any]
    constraints: list[Any]  # one with both bounds has two rows


def compile_model(model: pyo.ConcreteModel) -> Program | None:
    """The model's arrays, or None if a bound or a constant row already rules out every solution."""
    if not isinstance(model, pyo.Block) or not model.is_constructed():
        raise InputError("model must be a concrete Pyomo model.")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The model has {len(objectives)} active objectives; it needs one.")
    try:
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.MIXED_STANDARD_FORM
        )
        bounds = np.array([_bounds(variable) for variable in form.columns]).reshape(-1, 2)
        rhs = np.array(form.rhs, dtype=float)
        offset = float(form.c_offset[0])
    except InfeasibleConstraintException:
        return None
    except (PyomoException, ValueError, TypeError) as error:
        raise InputError(f"The model is not a linear program with numeric data: {error}") from error

    variables, constraints = list(form.columns), [row.constraint for row in form.rows]
    cost = form.c.toarray().reshape(-1).astype(float)
    matrix = sparse.csc_array(form.A, shape=(len(constraints), len(variables)), dtype=float)
    matrix.sum_duplicates()
    too_large = "is NaN, or too large for a solver; check the data, or use larger units"
    for what, values, owner in (
        ("The objective's constant", np.array([0.0 if np.isfinite(offset) else np.nan]), None),
        ("The cost of", cost, variables.__getitem__),
        ("A coefficient of", matrix.data, lambda k: constraints[matrix.indices[k]]),
        ("The right-hand side of", _finite_part(rhs), constraints.__getitem__),
        ("A bound of", _finite_part(bounds.ravel()), lambda k: variables[k // 2]),
    ):
        wrong = np.flatnonzero(~(np.abs(values) < LARGEST_COEFFICIENT))
        if len(wrong):
            raise InputError(f"{what} {owner(wrong[0]).name + ' ' if owner else ''}{too_large}.")
    matrix.data[np.abs(matrix.data) < SMALLEST_COEFFICIENT] = 0
    matrix.eliminate_zeros()

    side = np.array([int(row.bound_type) for row in form.rows])  # -1 for ≥, 0 for =, 1 for ≤
    rhs, (lower, upper) = _widened(rhs), _widened(bounds).T
    row_lower, row_upper = np.where(side <= 0, rhs, -np.inf), np.where(side >= 0, rhs, np.inf)
    integer = np.array([not variable.is_continuous() for variable in variables], dtype=bool)
    if integer.any():
        _check_range(matrix, constraints)
    lower = np.where(integer, np.ceil(lower - 1e-9), lower)
    upper = np.where(integer, np.floor(upper + 1e-9), upper)
    for low, high in ((lower, upper), (row_lower, row_upper)):
        if ((low > high) | (low == np.inf) | (high == -np.inf)).any():
            return None
    sign = int(objectives[0].sense)
    arrays = (matrix, row_lower, row_upper, lower, upper, integer)
    return Program(cost, offset, sign, *arrays, variables, constraints)


def _check_range(matrix: sparse.csc_array, constraints: list[Any]) -> None:
    sizes = np.abs(matrix.data)
    if sizes.max(initial=0) > WIDEST_RANGE * sizes.min(initial=np.inf):
        small, large = (constraints[matrix.indices[k]] for k in (sizes.argmin(), sizes.argmax()))
        raise InputError(
            f"The coefficients run from {sizes.min():g} in {small.name} to {sizes.max():g} in "
            f"{large.name}, too wide a range for an integer model. Change units to narrow it."
        )


def _bounds(variable: Any) -> tuple[float, float]:
    if not (variable.is_continuous() or variable.is_integer()):
        raise ValueError(f"{variable.name} is neither continuous nor integer")
    lower, upper = variable.bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def _widened(bounds: Array) -> Array:
    return np.where(np.abs(bounds) >= INFINITE_BOUND, np.copysign(np.inf, bounds), bounds)


def _finite_part(bounds: Array) -> Array:
    return np.where(np.isinf(_widened(bounds)), 0.0, bounds)
