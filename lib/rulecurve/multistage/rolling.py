"""The rolling horizon: plan for the mean future, take the first step, and plan again."""

import numpy as np
from scipy import sparse

from .. import checks
from .planner import LiveProgram, Planner
from .problem import Problem


class RollingHorizon(Planner):
    """At each stage, solve a deterministic problem over the next `horizon` stages (all by default).

    Later stages have the mean of their data, given what has been seen. Risk is ignored.
    """

    def __init__(self, problem: Problem, horizon: int | None = None) -> None:
        super().__init__(problem)
        self.horizon = len(problem.lattice) if horizon is None else checks.count("horizon", horizon)
        self._programs: dict[tuple[int, int], LiveProgram] = {}

    def _program(self, k: int, outcome: int) -> LiveProgram:
        if (k, outcome) not in self._programs:
            self._programs[k, outcome] = self._build(k, outcome)
        return self._programs[k, outcome]

    def _build(self, k: int, outcome: int) -> LiveProgram:
        steps = [s for s in self._steps[k:] if s.stage < self._steps[k].stage + self.horizon]
        chance = np.eye(len(steps[0].node))[outcome]
        blocks = [steps[0].data(chance)]
        for before, step in zip(steps, steps[1:], strict=False):
            chance = np.bincount(before.node, chance) @ step.probability
            blocks.append(step.data(chance))
        first = np.cumsum([0, *(len(step.names) for step in steps)])
        links = np.zeros((sum(len(step.start) for step in steps[1:]), first[-1]))
        row = 0
        for j, (before, step) in enumerate(zip(steps, steps[1:], strict=False)):
            for old, new in zip(before.end, step.start, strict=True):
                links[row, first[j] + old] = before.scale[old] / step.scale[new]
                links[row, first[j + 1] + new] = -1
                row += 1
        data = {name: np.hstack([b[name] for b in blocks]) for name in ("cost", "lower", "upper")}
        for name in ("row_lower", "row_upper"):
            data[name] = np.hstack([*(b[name] for b in blocks), np.zeros(len(links))])
        stacked = sparse.block_diag([sparse.csr_array(b["matrix"]) for b in blocks])
        return LiveProgram(steps[0], {**data, "matrix": sparse.vstack([stacked, links])})
