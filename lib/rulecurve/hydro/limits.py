"""Limits on how often, how badly and how long the power falls short of a yield."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from ..scores import ROUNDING
from ..sdp.grid import Grid
from ..sdp.rewards import Step

# A period has these features. Every measure is a ratio of two of their long-run means.
FEATURES = ("one", "power", "met", "failed", "shortfall", "recovered")
ONE, POWER, MET, FAILED, SHORTFALL, RECOVERED = range(len(FEATURES))
# For each measure: numerator, denominator, and +1 if more is better.
MEASURES = {
    "reliability": (MET, ONE, 1),
    "mean_shortfall": (SHORTFALL, ONE, -1),
    "conditional_shortfall": (SHORTFALL, FAILED, -1),
    "resilience": (RECOVERED, FAILED, 1),
}


@dataclass(frozen=True)
class RiskLimits:
    """A period fails when its power is below `power_yield` (MW). Each limit is optional.

    Attributes:
        reliability: The least share of periods that don't fail.
        mean_shortfall: The most MW short, averaged over all periods: the paper's vulnerability.
        conditional_shortfall: The most MW short, averaged over the failed periods.
        resilience: The least probability that a failed period is followed by a good one.
    """

    power_yield: float
    reliability: float | None = None
    mean_shortfall: float | None = None
    conditional_shortfall: float | None = None
    resilience: float | None = None

    def __post_init__(self) -> None:
        checks.number("power_yield", self.power_yield, 0)
        for name, (_, _, sense) in MEASURES.items():
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), 0, 1 if sense > 0 else np.inf)
        ratios = [name for name in self.active if MEASURES[name][1] == FAILED]
        if ratios and self.reliability is None:
            warnings.warn(
                f"A limit on {ratios[0]} can be met by adding trivial failures. "
                "Pair it with a limit on reliability.",
                stacklevel=3,
            )

    @property
    def active(self) -> dict[str, float]:
        """The limits that rule something out."""
        given = {name: getattr(self, name) for name in MEASURES}
        return {
            name: limit
            for name, limit in given.items()
            if limit is not None and (limit > 0 or MEASURES[name][2] < 0)
        }

    def fails(self, power: Any) -> Any:
        return power < self.power_yield * (1 - ROUNDING)

    def failure(self, step: Step) -> Any:
        return self.fails(step.power)

    def features(self, power: Any, length: Any, last_failed: Any) -> list[Any]:
        """A period's FEATURES. `length` is relative to the mean, so that power averages by time."""
        failed = self.fails(power)
        shortfall = (self.power_yield - power) * failed
        met = 1.0 - failed
        return [1.0, power * length, met, 1.0 * failed, shortfall, met * last_failed]

    def row(self, name: str, limit: float) -> np.ndarray:
        """Weights on the features whose mean is at least 0 when the limit holds, and of size 1."""
        top, bottom, sense = MEASURES[name]
        weights = np.zeros(len(FEATURES))
        weights[top], weights[bottom] = sense, -sense * limit
        return weights / (self.power_yield or 1) if top == SHORTFALL else weights


def measure(name: str, means: np.ndarray) -> float:
    """A measure from mean features. With no failure, resilience is 1 and a shortfall 0."""
    top, bottom, sense = MEASURES[name]
    return float(means[top] / means[bottom]) if means[bottom] > 1e-12 else float(sense > 0)


def power_table(grid: Grid) -> np.ndarray:
    """Power by season, end level, inflow class and start level; -inf where that can't be done."""
    if not isinstance(grid, Grid) or grid.releases is not None:
        raise InputError("This model chooses end storages: it needs a Grid without releases=.")
    return grid.tabulate(lambda step: step.power)
