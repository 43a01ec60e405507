"""Large studies that run the same way serially, on processes, or on a cluster.

Pass any `concurrent.futures.Executor`: a `ProcessPoolExecutor`, or a Dask client's
`get_executor()`. Each task's random stream depends only on the seed and the task's position, so the
results are identical whatever runs them.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from tqdm import tqdm

from . import checks
from .errors import InputError
from .policies import Policy, Rule
from .reservoir import Reservoir
from .scores import score_supply
from .simulation import simulate


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    executor: Executor | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Call `function(**point)` at every combination in `grid`, and return a row for each.

    The function returns a number, a dict or a Series. With a `seed` it also gets a `seed=` of its
    own. A point that fails has its message in the column "error", and does not stop the others.
    Ctrl-C keeps the finished points.

    >>> sweep(lambda a, b: a * b, {"a": [1, 2], "b": [10]})["value"].tolist()
    [10, 20]
    """
    axes = {name: list(values) for name, values in grid.items()}
    points = [dict(zip(axes, point, strict=True)) for point in product(*axes.values())]
    if not axes or not points:
        raise InputError("grid must give at least one value for each of the function's arguments.")
    rows = []
    for result, error in _run(function, points, executor, seed):
        named = isinstance(result, Mapping | pd.Series)
        rows.append({} if error else dict(result) if named else {"value": result})
        rows[-1]["error"] = error
    table = pd.DataFrame(rows, pd.DataFrame(points).set_index(list(axes)).index)
    return table[[*table.columns.drop("error"), "error"]]


def score_ensemble(
    reservoir: Reservoir,
    model: Any,
    policy: Policy | Rule,
    target: ArrayLike,
    *,
    years: int,
    traces: int,
    seed: int,
    batch: int = 500,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """`score_supply` for each of many synthetic traces of an inflow model, sampled in batches.

    Only a batch at a time is in memory. The same `seed` and `batch` give every policy the same
    inflows. The traces of a failed batch have its message in the column "error".
    """
    starts = range(0, checks.count("traces", traces), checks.count("batch", batch))
    points = [{"size": min(batch, traces - start)} for start in starts]
    task = partial(_score_batch, reservoir, model, policy, target, years)
    tables = [
        (pd.DataFrame(index=range(point["size"])) if error else scores).assign(error=error)
        for point, (scores, error) in zip(points, _run(task, points, executor, seed), strict=True)
    ]
    return pd.concat(tables, ignore_index=True).rename_axis("trace")


def _score_batch(
    reservoir: Reservoir, model: Any, policy: Any, target: Any, years: int, size: int, seed: int
) -> pd.DataFrame:
    return score_supply(
        simulate(reservoir, model.sample(years, size, seed=seed), policy).release, target
    )


def _run(
    function: Callable[..., Any], points: list[dict], executor: Executor | None, seed: int | None
) -> list[tuple[Any, str]]:
    if seed is not None:
        streams = np.random.SeedSequence(checks.count("seed", seed, 0)).spawn(len(points))
        seeds = (int(stream.generate_state(1, np.uint64)[0]) for stream in streams)
        points = [{**point, "seed": own} for point, own in zip(points, seeds, strict=True)]
    # Bound beforehand, so that no argument is mistaken for one of the executor's own options.
    tasks = [partial(function, **point) for point in points]
    futures: list[Future] = [executor.submit(task) for task in tasks] if executor else []
    outcomes: list[tuple[Any, str]] = []
    try:
        for fetch in tqdm([f.result for f in futures] or tasks, disable=None, delay=2):
            outcomes.append(_attempt(fetch))
    except KeyboardInterrupt:
        for k in range(len(outcomes), len(tasks)):
            finished = futures and not futures[k].cancel() and futures[k].done()
            outcomes.append(_attempt(futures[k].result) if finished else (None, "interrupted"))
    if errors := [error for _, error in outcomes if error]:
        warnings.warn(
            f"{len(errors)} of {len(tasks)} tasks failed, first with {errors[0]}", stacklevel=3
        )
    return outcomes


def _attempt(fetch: Callable[[], Any]) -> tuple[Any, str]:
    try:
        return fetch(), ""
    except Exception as error:
        return None, f"{type(error).__name__}: {error}"
