"""Stochastic dual dynamic programming.

The future cost is convex in the state, so it lies above each of its tangents, or *cuts*. An
iteration follows one sampled scenario forwards, then goes back along it. At each state that it
visited, it solves every outcome and averages their values and duals into a new cut for each node.

The first stage's value under the cuts is a bound on the optimum. The policy's own value equals
that bound plus the expected sum of *Bellman residuals* along a path: at each step, the mean of the
next step's optima less what the cuts predicted. Sampling those has far less variance than sampling
costs, and gives the interval that the stopping rule uses.
"""

import math
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit
from tqdm import tqdm

from .. import checks
from ..checks import Array, Seed
from ..errors import InfeasibleError, InputError
from .cuts import CutProgram
from .joint import JointProgram
from .planner import LiveProgram, Planner
from .problem import Problem

MOST_TO_VISIT = 10_000  # scenarios; a policy on fewer is valued exactly


class Estimate(NamedTuple):
    """A policy's value, with a 95% interval. `paths` is 0 if the value is exact."""

    mean: float
    low: float
    high: float
    paths: int


@dataclass(frozen=True, eq=False)
class Training:
    """Where training stopped.

    Attributes:
        status: "converged" if the gap is within the tolerance. Otherwise "stalled" (the bound
            stopped moving, which proves nothing), "iteration limit", "time limit" or "interrupted".
        bound: A value that no policy can beat.
        estimate: The policy's value, or None if it was not measured or, under risk, can't be.
        gap: From the bound to the far end of the estimate's interval, as a share of the bound.
        history: The bound and the seconds spent, after each iteration.
    """

    status: str
    bound: float
    estimate: Estimate | None
    gap: float
    history: pd.DataFrame = field(repr=False)


class SDDP(Planner):
    """Cuts for a linear problem, and the policy that they define. `train` adds to them."""

    def __init__(self, problem: Problem, *, seed: Seed = 0) -> None:
        super().__init__(problem)
        self._rng = checks.generator(seed)
        self._history: list[tuple[float, float]] = []
        self._nodes: list[list[Any]] = [[] for _ in self._steps]
        floor = 0.0
        for k, step in reversed(list(enumerate(self._steps))):
            if (step.matrix != step.matrix[0]).any():
                raise InputError(
                    f"In stage {step.stage} an outcome changes a constraint's coefficients. SDDP "
                    "takes randomness in right-hand sides, bounds and costs; use extensive_form."
                )
            nodes = range(step.node.max() + 1)
            if step.early:
                later = self._steps[k + 1], self._nodes[k + 1], problem.risk
                self._nodes[k] = [JointProgram(step, node, *later) for node in nodes]
                continue
            self._nodes[k] = [CutProgram(step, floor) for _ in nodes]
            # With the incoming state left free, the best outcome gives a floor for the step before.
            floor = min(self._decide(k, o, None).value for o in range(len(step.node)))

    def _program(self, k: int, outcome: int) -> LiveProgram:
        return self._nodes[k][self._steps[k].node[outcome]]

    def _value(self, k: int, node: int, state: Array) -> float:
        chance = self._steps[k].probability[node]
        possible = np.flatnonzero(chance)
        values = np.array([self._decide(k, o, state).value for o in possible.tolist()])
        return float(self.problem.risk.weights(chance[possible], values) @ values)

    @property
    def bound(self) -> float:
        """No policy has a lower cost or, if the stages maximise, a higher value."""
        return self._money * self._value(0, 0, self._initial)

    def _iterate(self) -> None:
        # Some paths ignore the probabilities, so that rare and risky outcomes get cuts too.
        every = 8 if self.problem.risk.neutral else 2
        visited = list(self._walk(self._rng, evenly=len(self._history) % every == 1))
        for k, node, state, _, _ in reversed(visited[1:]):
            if self._steps[k - 1].early:  # its program holds this step whole, and needs no cuts
                continue
            step = self._steps[k]
            if step.early:  # nodes share no work here, so cut each where its own outcome lands
                landings = self._nodes[k - 2][visited[k - 2][1]].landings() | {node: state}
                for other, there in landings.items():
                    value, _, slope = self._decide(k, other, there)
                    self._nodes[k - 1][other].add(there, value, slope)
                continue
            values, slopes = np.zeros(len(step.node)), np.zeros((len(step.node), len(state)))
            usable = np.ones(len(step.probability), dtype=bool)
            for outcome in range(len(step.node)):
                try:
                    values[outcome], _, slopes[outcome] = self._decide(k, outcome, state)
                except InfeasibleError:
                    if step.probability[node, outcome]:
                        raise
                    usable &= step.probability[:, outcome] == 0  # other nodes never come here
            weights = self.problem.risk.weights(step.probability, values)
            heights, tilts = (weights @ values).tolist(), weights @ slopes
            for other in np.flatnonzero(usable).tolist():
                self._nodes[k - 1][other].add(state, heights[other], tilts[other])

    def estimate(self, paths: int = 200, *, seed: Seed = None) -> Estimate:
        """The policy's expected value, from the Bellman residuals along sampled paths."""
        if not self.problem.risk.neutral:
            raise InputError("A sampled mean does not estimate a nested risk. Use exact_value.")
        rng, residuals = checks.generator(seed), np.zeros(checks.count("paths", paths, 2))
        for path in range(paths):
            for k, node, state, outcome, decision in self._walk(rng):
                if self._steps[k].early:
                    residuals[path] += decision.value  # already the mean over what follows
                    continue
                residuals[path] += self._cost(k, outcome, decision) - decision.value
                if not self._steps[k - 1].early:
                    residuals[path] += self._value(k, node, state)
        values = self._money * residuals
        half = float(stdtrit(paths - 1, 0.975) * values.std(ddof=1) / math.sqrt(paths))
        mean = float(values.mean())
        return Estimate(mean, mean - half, mean + half, paths)

    def train(
        self,
        *,
        gap: float | None = None,
        iterations: int = 2000,
        time_limit: float | None = None,
        paths: int = 200,
        progress: bool | None = None,
    ) -> Training:
        """Iterate until the policy is within the relative `gap` of the bound.

        A tree of up to 10,000 scenarios is valued exactly, and the gap defaults to 1e-5 (1e-7 up to
        1,000). For a larger one it defaults to 1e-3. The bound must first stall, and then the far
        end of the interval from fresh `paths` must be within the gap, so a noisy sample prolongs
        training and does not end it. Under risk a large tree can only stall. Ctrl-C keeps the cuts.
        A progress bar appears in a terminal, or anywhere with `progress=True`.
        """
        scenarios = self.problem.lattice.scenarios
        exact = scenarios <= MOST_TO_VISIT
        default = 1e-7 if scenarios <= 1000 else 1e-5 if exact else 1e-3
        gap = default if gap is None else checks.number("gap", gap, 0)
        limit = math.inf if time_limit is None else checks.positive("time_limit", time_limit)
        started, spent = time.monotonic(), self._history[-1][1] if self._history else 0.0
        status, estimate, reached, due = "iteration limit", None, math.inf, 0
        hidden = None if progress is None else not progress
        try:
            for _ in tqdm(range(checks.count("iterations", iterations)), disable=hidden, delay=2):
                estimate, reached = None, math.inf
                self._iterate()
                self._history.append((bound := self.bound, spent + time.monotonic() - started))
                done, size = len(self._history), max(abs(bound), 1e-2 * abs(self._money))
                window = 3 if exact else max(10, done // 5)
                moved = abs(bound - self._history[max(done - 1 - window, 0)][0])
                if done > max(window, due) and moved <= gap * size / (1 if exact else 2):
                    if not exact and not self.problem.risk.neutral:
                        status = "stalled"
                        break
                    value = self.exact_value() if exact else math.nan
                    estimate = (
                        Estimate(value, value, value, 0)
                        if exact
                        else self.estimate(paths, seed=self._rng)
                    )
                    reached = max(abs(estimate.low - bound), abs(estimate.high - bound)) / size
                    due = int(1.3 * done)
                    if reached <= gap:
                        status = "converged"
                        break
                if time.monotonic() - started > limit:
                    status = "time limit"
                    break
        except KeyboardInterrupt:
            status = "interrupted"
            for programs in self._nodes:
                for program in programs:
                    program.reload()
        history = pd.DataFrame(self._history, columns=["bound", "seconds"])
        history.index = pd.RangeIndex(1, len(history) + 1, name="iteration")
        return Training(status, self.bound, estimate, reached, history)

    def future_values(
        self, stage: int, values: ArrayLike, stock: str | None = None
    ) -> pd.DataFrame:
        """The cuts' objective for later stages, by node, as one state varies at a stage's end.

        The other states are at their initial values. Cuts are tight only where the policy goes.
        """
        names = list(self.problem.stocks)
        which = names.index(checks.choice("stock", stock or names[0], names))
        checks.number("stage", stage, 0, len(self.problem.lattice) - 1)
        points = checks.array("values", values, shape=(None,))
        states = np.tile(self._initial, (len(points), 1))
        states[:, which] = points
        k = max(k for k, step in enumerate(self._steps) if step.stage == stage)
        table = {
            n: self._money * program.future(states) for n, program in enumerate(self._nodes[k])
        }
        return pd.DataFrame(table, pd.Index(points, name=names[which])).rename_axis(columns="node")

    def water_values(self, stage: int, values: ArrayLike, stock: str | None = None) -> pd.DataFrame:
        """The gain from one more unit of a state at a stage's end, between successive `values`."""
        future = self.future_values(stage, values, stock)
        step = np.diff(future.index)
        gains = -np.sign(self._money) * future.diff().iloc[1:].div(step, axis=0)
        return gains.set_axis(future.index[1:] - step / 2)
