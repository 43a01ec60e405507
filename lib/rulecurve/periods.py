"""The calendar: days, weeks, dekads, months and years, with their true lengths.

A period is named by its first day. Dekads start on the 1st, 11th and 21st of each month, and weeks
are seven days long. A *season* is a period's place in the year, counted from 0 in January.
29 February shares the season of 28 February, and a 53rd week that of the 52nd, so that a date has
the same season in every year.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import checks
from .checks import Array
from .errors import InputError

SEASONS = {"year": 1, "month": 12, "dekad": 36, "week": 52, "day": 365}
HM3_PER_M3S_DAY = 86_400 / 1e6
FLOW, VOLUME = "m³/s", "hm³"
Days = NDArray[np.datetime64]


def period_starts(step: str, first: Any, last: Any, *, month: int = 1, weekday: int = 0) -> Days:
    """Every day in [first, last] that starts a period. Years start in `month`."""
    first, last = np.datetime64(first, "D"), np.datetime64(last, "D")
    if step in ("day", "week"):
        days = np.arange(first, last + 1)
    else:  # three candidates a month are far quicker to test than every day
        months = np.arange(first.astype("datetime64[M]"), last.astype("datetime64[M]") + 1)
        days = (months.astype("datetime64[D]")[:, None] + [0, 10, 20]).ravel()
        days = days[(days >= first) & (days <= last)]
    return days[_starts_period(step, pd.DatetimeIndex(days), month, weekday)]


def _starts_period(step: str, dates: pd.DatetimeIndex, month: int, weekday: int) -> NDArray:
    match step:
        case "year":
            return (dates.day == 1) & (dates.month == month)
        case "month":
            return dates.day == 1
        case "dekad":
            return dates.day.isin([1, 11, 21])
        case "week":
            return dates.day_of_week == weekday
    return np.ones(len(dates), dtype=bool)


def _next_start(step: str, start: np.datetime64) -> np.datetime64:
    date = pd.Timestamp(start)
    return period_starts(step, start + 1, start + 366, month=date.month, weekday=date.weekday())[0]


@lru_cache(maxsize=8)  # a search simulates the same dates hundreds of times
def _recognise(packed_days: bytes, name: str) -> tuple[str, np.datetime64]:
    """The step of a run of period starts, and the day after its last period."""
    days = np.frombuffer(packed_days, "datetime64[D]")
    dates, spacing = pd.DatetimeIndex(days), np.diff(days).astype(int)
    if (spacing <= 0).any():
        raise InputError(
            f"{name} repeats a day or runs backwards at {days[(spacing <= 0).argmax() + 1]}. "
            "Sort it, and average values within a day with .resample('D').mean()."
        )
    anchor = {"month": dates[0].month, "weekday": dates[0].weekday()}
    step = next(step for step in SEASONS if _starts_period(step, dates, **anchor).all())
    if step == "day" and spacing.min() > 1:
        raise InputError(
            f"The dates of {name} ({days[0]}, {days[1]}, …) are not the first days of weeks, "
            "dekads, months or years. Date each period by its first day."
        )
    expected = period_starts(step, days[0], days[-1], **anchor)
    if len(expected) > len(days):
        missing = np.setdiff1d(expected, days)
        raise InputError(
            f"{name} has a gap: {len(missing)} {step}(s) are absent, the first on "
            f"{missing[0]}. Fill the gap, or use a stretch without one."
        )
    return step, _next_start(step, days[-1])


@dataclass(frozen=True, eq=False)
class Calendar:
    """The periods of a record. An undated record has no step, no lengths and one season."""

    index: pd.Index
    step: str | None = None
    end: np.datetime64 | None = None  # the day after the last period

    @classmethod
    def of(cls, index: pd.Index, name: str = "inflow") -> "Calendar":
        """Recognise the step of an index of period starts, and refuse one with dates missing."""
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        if index.inferred_type in ("date", "datetime", "string"):  # read without parse_dates
            try:
                index = pd.to_datetime(index, format="ISO8601")
            except ValueError as error:
                raise InputError(
                    f"{name} is indexed by text, such as {index[0]!r}. Turn that into dates with "
                    "pd.to_datetime, or drop it with .to_numpy()."
                ) from error
        if not isinstance(index, pd.DatetimeIndex):
            return cls(index)
        if index.hasnans:
            raise InputError(f"{name} has no date in row {index.isna().argmax()}.")
        days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
        if len(days) == 1:
            if index.freq is None:
                raise InputError(f"{name} has one date, {days[0]}, so its step can't be told.")
            two = cls.of(index.append(index.shift(1)), name)
            return cls(index, two.step, two.edges[1])
        return cls(index, *_recognise(days.tobytes(), name))

    @classmethod
    def of_years(cls, step: str, years: int, start: int = 2001, month: int = 1) -> "Calendar":
        """Whole years from the first day of `month` in the year `start`."""
        if start + years > 9999:
            raise InputError(f"{years} years pass the year 9999. Use more traces, each shorter.")
        first, stop = (np.datetime64(f"{year:04}-{month:02}-01") for year in (start, start + years))
        days = period_starts(
            step, first, stop - 1, month=month, weekday=pd.Timestamp(first).weekday()
        )
        return cls(pd.DatetimeIndex(days, name="date"), step, _next_start(step, days[-1]))

    def __len__(self) -> int:
        return len(self.index)

    @property
    def seasons(self) -> int:
        return SEASONS[self.step] if self.step else 1

    @property
    def year_start(self) -> int:
        return self.index[0].month if self.step == "year" else 1

    @cached_property
    def edges(self) -> Days:
        """The first day of each period, then the day after the last."""
        if self.end is None:
            raise InputError(
                "This needs the length of each period (flows in m³/s, evaporation and power all "
                "do). Give the inflow as a pandas Series or DataFrame indexed by date."
            )
        starts = self.index.tz_localize(None).to_numpy().astype("datetime64[D]")
        return np.append(starts, self.end)

    @cached_property
    def days(self) -> NDArray[np.int64]:
        return np.diff(self.edges).astype(np.int64)

    @cached_property
    def season(self) -> NDArray[np.int64]:
        if self.step in (None, "year"):
            return np.zeros(len(self), dtype=np.int64)
        dates = self.index
        if self.step in ("month", "dekad"):
            month = dates.month.to_numpy(np.int64) - 1
            return month if self.step == "month" else 3 * month + dates.day.to_numpy() // 10
        day = dates.day_of_year.to_numpy(np.int64) - 1
        if self.step == "week":
            return np.minimum(day // 7, 51)
        return day - (dates.is_leap_year & (day >= 59))

    def label(self, period: int | np.integer) -> str:
        return str(self.edges[period]) if self.step else f"period {period}"

    def daily(self, monthly: Array) -> tuple[Array, Array]:
        """For each day of the record, its month's value and its month's length."""
        dates = pd.DatetimeIndex(np.arange(self.edges[0], self.edges[-1]))
        return np.broadcast_to(monthly, 12)[dates.month - 1], dates.days_in_month.to_numpy(float)

    def total(self, daily: Array) -> Array:
        """Sum daily values over each period."""
        return np.add.reduceat(daily, np.cumsum(self.days) - self.days)

    def _aligned(self, name: str, values: pd.Series, own: "Calendar") -> Array:
        if own.step != self.step:
            raise InputError(f"{name} has a value a {own.step}, but the inflow one a {self.step}.")
        picked = pd.Series(values.to_numpy(), own.edges[:-1]).reindex(self.edges[:-1])
        if picked.hasnans:
            day = self.label(picked.isna().argmax())
            raise InputError(f"{name} has no value for {day}; it must cover the record.")
        return picked.to_numpy()

    def spread(self, name: str, values: Any, low: float = 0.0) -> Array:
        """One value a period, from a constant, a value a season or month, or a dated Series."""
        if isinstance(values, pd.Series):
            if values.attrs.get("unit") == FLOW:
                raise InputError(f"{name} is in m³/s; convert it to volumes with to_volumes.")
            own = self if values.index.equals(self.index) else Calendar.of(values.index, name)
            if own.step and self.step:
                return checks.array(name, self._aligned(name, values, own), low)
            if not values.index.is_monotonic_increasing:
                raise InputError(f"{name} is not in the order of its index. Use .sort_index().")
        clean = checks.array(name, values, low)
        if clean.ndim == 0:
            return np.full(len(self), float(clean))
        if clean.shape == (len(self),):
            if len(self) == self.seasons and self.season[0] != 0:
                raise InputError(
                    f"The {len(self)} values of {name} could start in January or on "
                    f"{self.label(0)}. Give them as a Series indexed by date."
                )
            return clean
        if clean.shape == (self.seasons,):
            return clean[self.season]
        if clean.shape == (12,) and self.step:
            return self.total(self.daily(clean)[0]) / self.days
        seasonal = f", {self.seasons} (a year from January)" if self.seasons > 1 else ""
        raise InputError(
            f"{name} has the wrong length: {' × '.join(map(str, clean.shape))} values. "
            f"Give 1{seasonal} or {len(self)} (the whole record)."
        )
