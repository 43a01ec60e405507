"""Reading

`read_inflows` on a synthetic comma-separated file with a date, a flow and a flag on each row.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Row, timed

import rulecurve as rc


def rows() -> Iterator[Row]:
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for count, step in ((36_525, "D"), (365_250, "6h")):
            path, dates = Path(folder, "flow.csv"), pd.date_range("1750", periods=count, freq=step)
            flows = np.random.default_rng(0).gamma(2, 5, count).round(2)
            pd.DataFrame({"flow (m3/s)": flows, "flag": "A"}, dates).rename_axis("date").to_csv(
                path
            )
            seconds[count] = timed(partial(rc.read_inflows, path), repeats=2)[1]
    small, large = seconds.values()
    yield Row("A century of days", f"{small:.2f} s", "1 s", small < 1)
    yield Row(
        "Ten times the rows", f"{large / small:.1f} times as long", "about 10", large < 15 * small
    )
