"""One trace or many as a checked array, and the conversion from flows to volumes."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from . import checks
from .checks import Array
from .errors import InputError
from .periods import FLOW, HM3_PER_M3S_DAY, SEASONS, VOLUME, Calendar, period_starts

Table: TypeAlias = pd.Series | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Traces:
    """Values by period (rows) and trace (columns), with what is needed to label results."""

    values: Array
    calendar: Calendar
    columns: pd.Index | None  # None for a single trace
    unit: str | None

    @classmethod
    def of(cls, data: Any, name: str = "inflow") -> "Traces":
        try:
            if not isinstance(data, pd.Series | pd.DataFrame):
                data = pd.Series(data) if np.ndim(data) == 1 else pd.DataFrame(data)
            values = data.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} must hold numbers: a value a period, or a column for each trace."
            ) from error
        if values.size == 0:
            raise InputError(f"{name} is empty.")
        calendar = Calendar.of(data.index, name)
        values = np.ascontiguousarray(values.reshape(len(data), -1))
        columns = data.columns if data.ndim == 2 else None
        if not np.isfinite(values).all():
            periods, traces = np.nonzero(~np.isfinite(values))
            where = "" if columns is None else f" in column {columns[traces[0]]!r}"
            raise InputError(
                f"{name} has a gap: {len(periods)} value(s) are missing or infinite, the first at "
                f"{calendar.label(periods[0])}{where}. Fill the gap, or use a stretch without one."
            )
        return cls(values, calendar, columns, data.attrs.get("unit"))

    @classmethod
    def of_volumes(cls, data: Table | ArrayLike, name: str = "inflow") -> "Traces":
        """As `of`, but refuse a record that is marked as flows."""
        traces = cls.of(data, name)
        if traces.unit == FLOW:
            raise InputError(
                f"{name} is in m³/s, but volumes a period are needed. Convert it with "
                "to_volumes(flows, step), or set its .attrs['unit'] to 'hm³' if you already have."
            )
        return traces

    def label(self, values: NDArray, name: Any = None, unit: str | None = None) -> Table:
        """Results by period and trace, in the shape in which the traces were given."""
        if self.columns is None:
            table = pd.Series(values.reshape(-1), self.calendar.index, name=name)
        else:
            table = pd.DataFrame(values, self.calendar.index, self.columns, copy=False)
        if unit:
            table.attrs["unit"] = unit
        return table

    def windows(self, periods: int, first_season: int) -> Array:
        """Every stretch of `periods` that begins in a season: by period, stretch and column."""
        room = max(len(self.values) - checks.count("periods", periods) + 1, 0)
        starts = np.flatnonzero(self.calendar.season[:room] == first_season)
        if not len(starts):
            raise InputError(f"The record holds no {periods} periods from season {first_season}.")
        return self.values[starts + np.arange(periods)[:, None]]

    def summary(self, scores: dict[str, NDArray]) -> Table:
        """Scores as a Series for one trace, or as a row for each trace."""
        table = pd.DataFrame(scores, index=self.columns)
        return table.iloc[0].rename(None) if self.columns is None else table


def to_volumes(flows: Table, step: str, *, year_start: int = 1) -> Table:
    """Turn mean flows in m³/s into volumes in hm³ a period, with true calendar lengths.

    `step` is "day", "week", "dekad", "month" or "year". Years begin in the month `year_start`
    (10 for a water year from October). Weeks begin on Monday, unless the flows are already weekly.
    A partly covered first or last period is left out. Each flow is taken as constant over its own
    period, so a step finer than the record's adds no information.

    >>> flows = pd.Series(10.0, pd.date_range("2024-01-15", "2024-04-10"))
    >>> to_volumes(flows, "month").round(3).tolist()  # February and March
    [25.056, 26.784]
    """
    checks.choice("step", step, SEASONS)
    checks.number("year_start", checks.count("year_start", year_start), 1, 12)
    source = Traces.of(flows, "flows")
    calendar = source.calendar
    if calendar.step is None:
        raise InputError("flows must be a pandas Series or DataFrame indexed by date.")
    if source.unit == VOLUME:
        raise InputError("flows is already in hm³. Convert the record in m³/s instead.")
    first, end = calendar.edges[[0, -1]]
    weekday = first.item().weekday() if calendar.step == "week" else 0
    edges = period_starts(step, first, end, month=year_start, weekday=weekday)
    if len(edges) < 2:
        raise InputError(f"flows runs from {first} to {end - 1}, which holds no whole {step}.")
    # Cut time at both sets of edges, so that each piece has one flow and lies in one period.
    cuts = np.union1d(edges, calendar.edges)
    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    flow = source.values[np.searchsorted(calendar.edges, cuts[:-1], side="right") - 1]
    pieces = flow * (np.diff(cuts).astype(float) * HM3_PER_M3S_DAY)[:, None]
    volumes = np.add.reduceat(pieces, np.searchsorted(cuts, edges[:-1]))
    index = pd.DatetimeIndex(edges[:-1], name="date")
    if len(index) == 1 and step != "dekad":  # one date can't show its step, so say it
        month = pd.offsets.YearBegin(month=year_start)
        index.freq = {"day": "D", "week": "7D", "month": "MS", "year": month}[step]
    result = Traces(volumes, Calendar(index), source.columns, VOLUME)
    return result.label(volumes, flows.name if source.columns is None else None, VOLUME)
