"""Early decisions for SDDP, made in one program with every outcome that may follow.

Cuts in the state *and* the early decisions would do, but take many times more iterations.
"""

import numpy as np
from scipy import sparse

from ..checks import Array
from .cuts import CutProgram
from .planner import Decision, LiveProgram
from .problem import Risk
from .steps import Step


class JointProgram(LiveProgram):
    """An early step at one node, then a copy of the next step and of its cuts for each outcome."""

    def __init__(
        self, early: Step, node: int, late: Step, after: list[CutProgram], risk: Risk
    ) -> None:
        outcomes = np.flatnonzero(late.probability[node])
        chance, n = late.probability[node, outcomes], len(outcomes)
        self._late, self._outcomes = late, outcomes
        self._sources = [after[late.node[o]] for o in outcomes]
        blocks = [early.data(np.eye(len(early.node))[node])]
        blocks += [s.data(o) for s, o in zip(self._sources, outcomes, strict=True)]
        data = {
            name: np.hstack([b[name] for b in blocks]) for name in blocks[0] if name != "matrix"
        }
        matrix = sparse.block_diag([sparse.csr_array(b["matrix"]) for b in blocks])
        self._first = len(early.names) + (len(late.names) + 1) * np.arange(n)

        shared = np.add.outer(self._first, late.start).ravel()
        links = sparse.eye_array(matrix.shape[1], format="csr")
        links = links[shared] - links[np.tile(early.end, n)]
        costs = sparse.block_diag([b["cost"][None] for b in blocks], format="csr")[1:]
        # Then a threshold, and each outcome's excess over it, as in the extensive form's CVaR.
        weight = 1.0 if risk.neutral else risk.mean_weight
        excess = np.column_stack([np.ones(n), np.eye(n)])
        data["matrix"] = sparse.block_array([[matrix, None], [links, None], [-costs, excess]])
        offsets = late.offset[outcomes]
        floors = np.full(n, -np.inf) if risk.neutral else offsets
        data["row_lower"] = np.hstack([data["row_lower"], 0 * shared, floors])
        data["row_upper"] = np.hstack([data["row_upper"], 0 * shared, np.full(n, np.inf)])
        tail = (1 - weight) * np.append(1, chance / (risk.tail or 1))
        data["cost"] = np.append(weight * (chance @ costs), tail)
        data["lower"] = np.hstack([data["lower"], -np.inf, np.zeros(n)])
        data["upper"] = np.hstack([data["upper"], np.inf, np.full(n, np.inf if risk.tail else 0)])
        super().__init__(early, data)
        self.highs.changeObjectiveOffset(weight * chance @ offsets)
        self._fixed_rows = self.highs.getNumRow()
        self.reload()

    def landings(self) -> dict[int, Array]:
        """From the latest solution: for each node that can follow, a state in which it does."""
        late, outcomes = self._late, self._outcomes
        x = np.array(self.highs.getSolution().col_value)[np.add.outer(self._first, late.end)]
        inside = np.clip(x, late.lower[outcomes][:, late.end], late.upper[outcomes][:, late.end])
        return dict(zip(late.node[outcomes].tolist(), inside * late.scale[late.end], strict=True))

    def reload(self) -> None:
        self.drop_rows(np.arange(self._fixed_rows, self.highs.getNumRow()))
        self._held: list[tuple[int, int]] = []  # (copy, cut), in the order of the rows
        self._seen = [-1] * len(self._sources)

    def solve(self, step: Step, outcome: int, state: Array | None) -> Decision | None:
        versions = [source.version for source in self._sources]
        if versions != self._seen:
            wanted = {(j, cut) for j, source in enumerate(self._sources) for cut in source.held}
            idle = [row for row, pair in enumerate(self._held) if pair not in wanted]
            if 4 * len(idle) > len(self._held):
                self.drop_rows(self._fixed_rows + np.array(idle))
                self._held = [pair for pair in self._held if pair in wanted]
            for j, cut in sorted(wanted.difference(self._held)):
                self._sources[j].write(cut, self, self._first[j])
                self._held.append((j, cut))
            self._seen = versions
        return super().solve(step, outcome, state)
