"""What SDDP and the rolling horizon share: re-solving steps, and following the resulting policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
import pandas as pd
from scipy import sparse

from .. import checks
from ..checks import Array, Seed
from ..errors import InfeasibleError, InputError, SolveError
from ..periods import Calendar
from ..policies import Rule, State
from ..reservoir import Reservoir
from ..solvers import highs
from ..solvers.program import Program
from .problem import Problem
from .steps import Step, compile_stage, compile_steps, rescale

_OPTIMAL = highspy.HighsModelStatus.kOptimal


class Decision(NamedTuple):
    """A step's solution, in scaled units."""

    value: float  # its cost, and whatever stands for the future's
    x: Array
    slope: Array  # of the value, in the incoming state


class LiveProgram:
    """A step held in HiGHS, followed by any further columns and rows."""

    def __init__(self, step: Step, data: dict[str, Any]) -> None:
        width = len(data["cost"])
        bounds = (data[name] for name in ("row_lower", "row_upper", "lower", "upper"))
        matrix = sparse.csc_array(data["matrix"])
        program = Program(data["cost"], 0.0, 1, matrix, *bounds, np.zeros(width, bool), [], [])  # type: ignore[call-arg]
        self.highs, self.step = highs.load(program), step
        for option, value in (
            ("presolve", "off"),
            ("solver", "simplex"),
            ("simplex_scale_strategy", 0),
        ):
            self.highs.setOptionValue(option, value)
        self._columns = np.arange(len(step.names), dtype=np.int32)
        self._rows = np.arange(len(step.row_scale), dtype=np.int32)
        self._loaded: tuple[Step, int] | None = None
        self._costs_vary = bool(np.ptp(step.cost, axis=0).any())

    def solve(self, step: Step, outcome: int, state: Array | None) -> Decision | None:
        """None if infeasible. With no state, the incoming state is free within its bounds."""
        h, columns, rows = self.highs, self._columns, self._rows
        lower, upper = step.lower[outcome], step.upper[outcome]
        if self._loaded != (step, outcome):
            h.changeRowsBounds(len(rows), rows, step.row_lower[outcome], step.row_upper[outcome])
            if (
                self._costs_vary
                or step is not self.step
                or self._loaded is None
                or self._loaded[0] is not step
            ):
                h.changeColsCost(len(columns), columns, step.cost[outcome])
            self._loaded = step, outcome
        if state is not None:
            lower, upper = lower.copy(), upper.copy()
            lower[step.start] = upper[step.start] = state / step.scale[step.start]
        h.changeColsBounds(len(columns), columns, lower, upper)
        h.run()
        if h.getModelStatus() != _OPTIMAL and not self._recover():
            return None
        solution = h.getSolution()
        slope = np.array(solution.col_dual)[step.start] / step.scale[step.start]
        x = np.array(solution.col_value[: len(columns)])
        return Decision(h.getObjectiveValue() + step.offset[outcome], x, slope)

    def drop_rows(self, rows: np.ndarray) -> None:
        self.highs.deleteRows(len(rows), rows.astype(np.int32))

    def _recover(self) -> bool:
        self.highs.clearSolver()  # a stale basis can mislead it
        self.highs.run()
        status = self.highs.getModelStatus()
        if status in (_OPTIMAL, highspy.HighsModelStatus.kInfeasible):
            return bool(status == _OPTIMAL)
        raise SolveError(
            f"Stage {self.step.stage} ended as '{self.highs.modelStatusToString(status)}'. "
            "Give its variables bounds, above all those that are chosen before the outcome."
        )


class Planner(ABC):
    """A problem, compiled, with some way of deciding at each step."""

    def __init__(self, problem: Problem) -> None:
        checks.instance("problem", problem, Problem)
        self.problem = problem
        self._steps, self._money = compile_steps(problem)
        self._initial = np.array([stock.initial for stock in problem.stocks.values()], dtype=float)

    @abstractmethod
    def _program(self, k: int, outcome: int) -> LiveProgram: ...

    def _decide(self, k: int, outcome: int, state: Array | None) -> Decision:
        step = self._steps[k]
        if found := self._program(k, outcome).solve(step, outcome, state):
            return found
        values = "any state"
        if state is not None:
            values = ", ".join(
                f"{step.names[j]} = {x:g}" for j, x in zip(step.start, state, strict=True)
            )
        outcomes = self.problem.lattice.outcomes[step.stage]
        event = (
            "every outcome that may follow" if step.early else f"the outcome {outcomes[outcome]}"
        )
        raise InfeasibleError(
            f"Stage {step.stage} has no feasible decision for {values} and {event}. Every state "
            "within its bounds must leave one: add a slack variable with a penalty."
        )

    def _leaving(self, k: int, outcome: int, decision: Decision) -> Array:
        # Clipping keeps a solver's -1e-9 from making the next step infeasible.
        step, end = self._steps[k], self._steps[k].end
        inside = np.minimum(
            np.maximum(decision.x[end], step.lower[outcome, end]), step.upper[outcome, end]
        )
        return inside * step.scale[end]

    def _cost(self, k: int, outcome: int, decision: Decision) -> float:
        return float(self._steps[k].cost[outcome] @ decision.x + self._steps[k].offset[outcome])

    def _walk(
        self, rng: np.random.Generator, evenly: bool = False
    ) -> Iterator[tuple[int, int, Array, int, Decision]]:
        """Along one sampled scenario: each step, its node, state and outcome, and the decision."""
        node, state = 0, self._initial
        for k, step in enumerate(self._steps):
            reach = (step.probability[node] > 0 if evenly else step.probability[node]).cumsum()
            outcome = int(reach.searchsorted(rng.random() * reach[-1], side="right"))
            decision = self._decide(k, outcome, state)
            yield k, node, state, outcome, decision
            node, state = step.node[outcome], self._leaving(k, outcome, decision)

    def simulate(self, paths: int, *, seed: Seed = None) -> pd.DataFrame:
        """Follow the policy on scenarios of the lattice: a row a stage, with two levels of columns.

        The first level holds "objective" and the name of every variable, such as "end[storage]";
        the second is the path. One seed gives every planner the same scenarios.
        """
        rng, rows = checks.generator(seed), {}
        for path in range(checks.count("paths", paths)):
            for k, _, _, outcome, decision in self._walk(rng):
                if not (step := self._steps[k]).early:
                    row = dict(zip(step.names, decision.x * step.scale, strict=True))
                    rows[step.stage, path] = {
                        **row,
                        "objective": self._money * self._cost(k, outcome, decision),
                    }
        table = pd.DataFrame.from_dict(rows, orient="index")
        return table.rename_axis(["stage", "path"]).unstack("path")

    def exact_value(self) -> float:
        """The policy's value, allowing for risk, by following it through every scenario."""
        nodes = sum(self.problem.lattice.tree_sizes())
        if nodes > 1e6:
            raise InputError(f"The tree has {nodes:,.0f} nodes, too many to visit. Simulate.")

        def value(k: int, node: int, state: Array) -> float:
            if k == len(self._steps):
                return 0.0
            step = self._steps[k]
            possible, costs = np.flatnonzero(step.probability[node]), []
            for outcome in possible.tolist():
                decision = self._decide(k, outcome, state)
                later = value(k + 1, step.node[outcome], self._leaving(k, outcome, decision))
                costs.append(self._cost(k, outcome, decision) + later)
            chance = step.probability[node, possible]
            return float(self.problem.risk.weights(chance, np.array(costs)) @ costs)

        return self._money * value(0, 0, self._initial)

    def policy(
        self, release: str = "release", stages: Sequence[int] | None = None
    ) -> "StagePolicy":
        """For `simulate`, when the one state is storage and each outcome is an inflow.

        It asks for the variable called `release`, using `stages` (all by default) in turn, over and
        over. Stages fitted to a dated record follow its seasons. To run for many years, plan three
        and use the middle one, whose cuts carry a value for water at the year's end.
        """
        lattice = self.problem.lattice
        if len(self._initial) > 1 or lattice.outcomes[0].ndim > 1:
            raise InputError("A simulator policy needs one state, and one inflow as the outcome.")
        stages = range(len(lattice)) if stages is None else stages
        checks.array("stages", stages, 0, len(lattice) - 1)
        first = {step.stage: k for k, step in reversed(list(enumerate(self._steps)))}
        step = self._steps[first[stages[0]]]
        checks.choice("The variable to release, decided first in the stage,", release, step.names)
        return StagePolicy(self, release, [first[t] for t in stages], not step.early)

    def _with_inflow(self, k: int, inflow: float, probes: dict[int, Step]) -> Step:
        """Step k for an inflow that is not in the lattice, whose effect on the data is linear."""
        step = self._steps[k]
        low, high = np.quantile(self.problem.lattice.outcomes[step.stage], [0, 1]) + [0, 1]
        if k not in probes:
            raw = compile_stage(self.problem, step.stage, [low, high, (low + high) / 2])[0]
            probes[k] = rescale(raw, step.row_scale, step.scale, abs(self._money))
            middle = probes[k].data(np.array([0.5, 0.5, 0]))
            linear = all(np.allclose(x, getattr(probes[k], n)[2]) for n, x in middle.items())
            if not linear or np.ptp(raw.matrix, axis=0).any():
                raise InputError(
                    f"Stage {step.stage} must be linear in its inflow to run on others."
                )
        share = (inflow - low) / (high - low)
        data = probes[k].data(np.array([1 - share, share, 0]))
        return Step(**{**vars(step), **{name: x[None] for name, x in data.items()}})


@dataclass(frozen=True, eq=False, repr=False)
class StagePolicy:
    """Re-solve a stage in each period, with the real storage, at the node nearest the inflow."""

    planner: Planner
    release: str
    steps: list[int]
    sees_inflow: bool

    def start(self, reservoir: Reservoir, calendar: Calendar) -> Rule:
        planner, lattice = self.planner, self.planner.problem.lattice
        ahead = lattice.seasons_ahead(calendar, planner._steps[self.steps[0]].stage)
        if ahead and len(self.steps) % calendar.seasons:
            raise InputError(f"The inflow starts {ahead} season(s) after the policy's first stage.")
        (stock,) = planner.problem.stocks.values()
        probes: dict[int, Step] = {}
        # A leap day or a 53rd week repeats the stage before it.
        fresh = np.append(True, (np.diff(calendar.season) != 0) | (calendar.seasons == 1))
        position = (fresh.cumsum() - 1 + ahead) % len(self.steps)

        def one(t: int, storage: float, inflow: float) -> float:
            k = self.steps[position[t]]
            step, state = planner._steps[k], np.clip([storage], stock.lowest, stock.highest)
            if self.sees_inflow:
                program = planner._program(k, int(lattice.nearest(step.stage, inflow)))
                found = program.solve(planner._with_inflow(k, inflow, probes), 0, state)
                if found is None:  # the losses exceed the water, so there is none to release
                    return 0.0
            else:
                node = len(step.probability) // 2
                if t and step.stage:
                    node = lattice.node[step.stage - 1][lattice.nearest(step.stage - 1, inflow)]
                found = planner._decide(k, node, state)
            column = step.names.index(self.release)
            return float(found.x[column] * step.scale[column]) * (1 + 1e-9)

        def rule(state: State) -> Any:
            inflow = state.inflow if self.sees_inflow else state.last_inflow
            pairs = np.broadcast(state.storage - state.evaporation, inflow)
            return [one(state.period, storage, seen) for storage, seen in pairs]

        return rule
