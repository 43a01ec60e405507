"""What every benchmark shares: a timer, and the row that it reports."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")


class Row(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[Result, float]:
    """The result of `work`, and its shortest time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def speed_up(what: str, ours: float, rival: str, theirs: float, factor: float) -> Row:
    measured = f"{ours:.3g} s against {theirs:.3g} s for {rival}: {theirs / ours:,.0f} times faster"
    return Row(what, measured, f"{factor:g} times", theirs >= factor * ours)
