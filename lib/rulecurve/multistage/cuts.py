"""The cuts that stand for the future at one node, and the choice of which to keep in the solver."""

import numpy as np

from ..checks import Array
from .planner import LiveProgram
from .steps import Step


class CutProgram(LiveProgram):
    """A step with one more column, the future cost, which lies above every cut.

    All cuts are remembered, but the solver holds only those that are highest at some visited state
    (and a few that recently were). A dropped cut returns if it is highest at a new state.
    """

    def __init__(self, step: Step, floor: float) -> None:
        self.step, self.floor, self.version = step, floor, 0
        super().__init__(step, self.data(0))
        self.cuts = np.empty((0, len(step.end) + 1))  # slopes, then the intercept
        self._states = np.empty((0, len(step.end) + 1))  # each with a 1 appended
        self._highest, self._height = np.empty(0, dtype=int), np.empty(0)
        self.held: list[int] = []
        self._cut_columns = np.append(step.end, len(step.names)).astype(np.int32)

    def data(self, outcome: int) -> dict[str, Array]:
        data = self.step.data(np.eye(len(self.step.node))[outcome])
        for name, value in (("cost", 1.0), ("lower", self.floor), ("upper", np.inf)):
            data[name] = np.append(data[name], value)
        return {**data, "matrix": np.pad(data["matrix"], ((0, 0), (0, 1)))}

    def future(self, states: Array) -> Array:
        """The cuts' estimate of the future cost at each state."""
        return (states @ self.cuts[:, :-1].T + self.cuts[:, -1]).max(axis=-1, initial=self.floor)

    def add(self, state: Array, value: float, slope: Array) -> None:
        point = np.append(state, 1.0)
        heights = self.cuts @ point
        height = heights.max(initial=self.floor)
        if value > height + 1e-9 * (1 + abs(value)):
            cut, best, height = np.append(slope, value - slope @ state), len(self.cuts), value
            self.cuts = np.vstack([self.cuts, cut])
            elsewhere = self._states @ cut
            self._highest[elsewhere > self._height] = best
            self._height = np.maximum(self._height, elsewhere)
        elif height == self.floor or (best := int(heights.argmax())) in self.held:
            return
        self._states = np.vstack([self._states, point])
        self._highest, self._height = (
            np.append(self._highest, best),
            np.append(self._height, height),
        )
        self._hold(best)
        if len(self.held) % 8 == 0:
            idle = ~np.isin(self.held, self._highest)
            self.drop_rows(len(self.step.row_scale) + np.flatnonzero(idle))
            self.held = np.array(self.held)[~idle].tolist()

    def write(self, index: int, program: LiveProgram, first_column: int = 0) -> None:
        """Add a cut as a row of a program that holds a copy of this step."""
        row = -self.cuts[index]
        row[:-1] *= self.step.scale[self.step.end]
        row[-1], columns = 1.0, self._cut_columns + np.int32(first_column)
        program.highs.addRow(self.cuts[index, -1], np.inf, len(row), columns, row)

    def _hold(self, index: int) -> None:
        self.write(index, self)
        self.held.append(index)
        self.version += 1

    def reload(self) -> None:
        """Rebuild the solver's rows from the cuts, after an interruption in the middle of `add`."""
        self.drop_rows(np.arange(len(self.step.row_scale), self.highs.getNumRow()))
        self.held, self._loaded = [], None
        if len(self.cuts):
            heights = self._states @ self.cuts.T
            self._highest, self._height = heights.argmax(axis=1), heights.max(axis=1)
            for index in np.unique(self._highest).tolist():
                self._hold(index)
