"""Piecewise-linear profits and costs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks
from .checks import Array
from .errors import InputError


@dataclass(frozen=True)
class Piecewise:
    """A function that is 0 up to 0, then rises at `slopes[0]`, and at the next after each break.

    `error` is the most by which it differs from the smooth function that it stands for.

    >>> float(Piecewise([1, 3], breaks=[10])(12))
    16.0
    """

    slopes: Sequence[float]
    breaks: Sequence[float] = ()
    error: float = 0.0

    def __post_init__(self) -> None:
        checks.array("slopes", self.slopes, 0, shape=(len(self.breaks) + 1,))
        edges = checks.array("breaks", [0, *self.breaks], 0)
        if (np.diff(edges) < 0).any():
            raise InputError(f"breaks must rise, but are {list(self.breaks)}.")

    @classmethod
    def approximate(
        cls, function: Callable[[Array], Array], upto: float, error: float, *, flat: bool = False
    ) -> "Piecewise":
        """Chords of a smooth rising function with f(0) = 0, within `error` of it from 0 to `upto`.

        Beyond that it keeps its last slope or, with `flat`, stops rising.
        """
        checks.positive("error", error)
        x = np.linspace(0, checks.positive("upto", upto), 4097)
        y = checks.array("The function's value", function(x), shape=x.shape)
        if abs(y[0]) > 1e-12:
            raise InputError(f"The function is {y[0]:g} at 0; subtract that.")
        knots = [0, len(x) - 1]
        while (miss := np.abs(np.interp(x, x[knots], y[knots]) - y)).max() > error:
            knots = sorted([*knots, int(miss.argmax())])
        if len(knots) > 1000:
            raise InputError(f"An error of {error:g} would take over 1,000 pieces. Allow more.")
        slopes, ends = (np.diff(y[knots]) / np.diff(x[knots])).tolist(), x[knots[1:]].tolist()
        return cls(slopes + [0.0] * flat, ends if flat else ends[:-1], float(miss.max()))

    def __call__(self, amount: Any) -> Any:
        rises = zip(np.diff([0, *self.slopes]), [0, *self.breaks], strict=True)
        return sum(rise * np.maximum(amount - start, 0) for rise, start in rises)

    def lines(self) -> list[tuple[float, float]]:
        """The slope and intercept of each piece."""
        intercepts = -np.cumsum([0, *(np.diff(self.slopes) * self.breaks)])
        return list(zip(map(float, self.slopes), intercepts.tolist(), strict=True))

    def widths(self, most: float = np.inf) -> list[float]:
        """The length of each piece, up to the amount `most`."""
        edges = [min(edge, most) for edge in (0, *self.breaks, most)]
        return [after - before for before, after in zip(edges, edges[1:], strict=False)]


def shaped(name: str, function: "Piecewise | float", shape: str) -> Piecewise:
    """A price or a `Piecewise`, checked to be "convex" or "concave"."""
    if not isinstance(function, Piecewise):
        return Piecewise([checks.number(name, function, 0)])
    bends = np.diff(function.slopes) * (1 if shape == "convex" else -1)
    if (bends < -1e-9 * max(function.slopes)).any():
        k = int(bends.argmin())
        raise InputError(
            f"{name} is not {shape}: its slope goes from {function.slopes[k]:g} to "
            f"{function.slopes[k + 1]:g} at {function.breaks[k]:g}."
        )
    return function
