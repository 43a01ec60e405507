"""Looking over a record, and filling its gaps on purpose."""

import numpy as np
import pandas as pd

from .. import checks
from ..errors import InputError
from ..periods import Calendar


def _run_lengths(flags: pd.Series) -> pd.Series:
    """For each flagged period, the length of the run that it is in."""
    return flags.groupby((flags != flags.shift()).cumsum()).transform("sum")


def describe_record(flows: pd.Series) -> pd.Series:
    """A record's span, gaps and suspicious values, to read before trusting it."""
    checks.instance("flows", flows, pd.Series)
    calendar = Calendar.of(flows.index, "flows")
    repeats = _run_lengths((flows.diff() == 0) & (flows != 0))
    report = {
        "step": calendar.step,
        "first period": calendar.label(0),
        "last period": calendar.label(len(flows) - 1),
        "years": round(calendar.days.sum() / 365.25, 1),
        "missing values": int(flows.isna().sum()),
        "longest gap": int(_run_lengths(flows.isna()).max()),
        "zeros": int((flows == 0).sum()),
        "negative values": int((flows < 0).sum()),
        "longest run of one value": int(repeats.max()) + 1,
        **{name: float(f"{flows.agg(name):.4g}") for name in ("min", "mean", "max")},
    }
    return pd.Series(report, name="record")


def fill_gaps(flows: pd.Series, longest: int, *, method: str = "linear") -> pd.Series:
    """Fill gaps of up to `longest` periods, and drop any at the record's two ends.

    `method` is "linear", between the gap's neighbours, or "seasonal", the mean of the same season.
    Both are smoother than a river, and can hide a drought. A longer gap raises `InputError`.

    >>> fill_gaps(pd.Series([None, 1, None, 3], pd.date_range("2024", periods=4)), 1).tolist()
    [1.0, 2.0, 3.0]
    """
    checks.instance("flows", flows, pd.Series)
    checks.choice("method", method, ("linear", "seasonal"))
    if flows.isna().all():
        raise InputError("flows has no values.")
    flows = flows.loc[flows.first_valid_index() : flows.last_valid_index()]
    calendar, lengths = Calendar.of(flows.index, "flows"), _run_lengths(flows.isna())
    if lengths.max() > checks.count("longest", longest, 0):
        raise InputError(
            f"The gap from {calendar.label(np.argmax(lengths))} is {lengths.max()} periods long. "
            "Raise longest, or use a stretch without it."
        )
    if method == "seasonal":
        flows = flows.fillna(flows.groupby(calendar.season).transform("mean"))
    return flows.interpolate()
