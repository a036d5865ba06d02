"""The time axis of a space-time scan, and populations carried along it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.tables.table import Table

CALENDAR = {"day": 1, "week": 7, "month": 1, "quarter": 3, "year": 12}
"""The length of each named period, in days or in months."""
_USUAL_PERIODS = 60
_MOST_STEPS = 1_000_000


def read_times(table: Table, column: str) -> np.ndarray:
    """Days as datetime64, or whole numbers such as years as floats. Missing is NaT or NaN."""
    if table.is_dates(column) or not table.is_numeric(column):
        return table.dates(column).astype("datetime64[D]")
    values = table.numbers(column)
    known = np.where(np.isnan(values), np.nanmin(values), values)
    if ((known > 1600_00_00) & (known < 2200_00_00)).all():
        return table.dates(column).astype("datetime64[D]")
    months = (known > 1600_00) & (known < 2200_00)
    if (unusable := (known != np.floor(known)) | (abs(known) > 1e15) | months.all()).any():
        remedy = "Write a whole number such as 2020, a month as 2020-03, or a day as 2020-03-31."
        raise table.error(int(unusable.argmax()), column, "is not a usable time", remedy)
    return values


@dataclass(frozen=True)
class Periods:
    """The data's own even steps of time, from the first to the last, grouped into periods."""

    unit: str
    """"D", "M" or "Y" for dates, and "" for plain numbers."""
    first: int
    step: int
    group: Ints
    """The period of each step."""

    @classmethod
    def spanning(cls, times: np.ndarray, period: str | int | None, sparse: bool) -> Self:
        """In `sparse` times, a step without a row had no cases, and `period` may name the step."""
        distinct = np.unique(times)
        unit = _resolution(distinct)
        ticks = _ticks(distinct, unit)
        step = max(int(np.gcd.reduce(np.diff(ticks))), 1)
        if sparse and str(period) in ("1", {"D": "day", "M": "month"}.get(unit, "year")):
            step = 1
        count = int(ticks[-1] - ticks[0]) // step + 1
        if count > _MOST_STEPS:
            raise InputError(
                f"Times run from {distinct[0]} to {distinct[-1]}, which is over {_MOST_STEPS:,} "
                "steps. Correct the wrong one, or use a coarser unit."
            )
        steps = ticks[0] + step * np.arange(count)
        group = _usual(steps, unit, step) if period is None else _named(steps, unit, step, period)
        return cls(unit, int(ticks[0]), step, group - group[0])

    def __len__(self) -> int:
        return int(self.group[-1]) + 1

    def steps(self, times: np.ndarray) -> Ints:
        return np.asarray((_ticks(times, self.unit) - self.first) // self.step)

    def of(self, times: np.ndarray) -> Ints:
        """The period of each time, or -1 outside the study."""
        steps = self.steps(times)
        inside = (steps >= 0) & (steps < len(self.group))
        return np.where(inside, self.group[steps * inside], -1)

    def labels(self) -> tuple[list[str], list[str]]:
        """The first and the last year, month, day or number of each period."""
        edges = self.first + self.step * np.searchsorted(self.group, np.arange(len(self) + 1))
        kind = f"datetime64[{self.unit}]" if self.unit else np.int64
        last = edges[1:] - (1 if self.unit else self.step)
        return list(map(str, edges[:-1].astype(kind))), list(map(str, last.astype(kind)))

    def position(self, census: np.ndarray) -> Floats:
        """Census times in steps, where step i has its middle at i. A year means its middle."""
        dated = census.dtype.kind == "M"
        if not self.unit:
            years = (
                _days(census) / 365.2425 + 1969.5 if dated else self._century(census, self.first)
            )
            return np.asarray((years - self.first) / self.step)
        start, stop = self._edges()[[0, -1]]
        if not dated:
            census = (self._century(census, 1970 + start / 365.2425) - 1969.5) * 365.2425
        days = _days(census) if dated else census
        return np.asarray((days + 0.5 - start) / (stop - start) * len(self.group) - 0.5)

    def exposure(self, census: Floats) -> Floats:
        """(censuses, periods): the share of the study's time that each census stands for.

        Populations are interpolated linearly between the rising positions `census`.
        """
        check_limit("grid cells", len(census) * len(self), "Use a longer --period.")
        length = np.diff(self._edges()) / np.ptp(self._edges())
        at = np.interp(np.arange(len(self.group)), census, np.arange(len(census)))
        before, shares = at.astype(int), np.zeros((len(census) + 1, len(self)))
        np.add.at(shares, (before, self.group), length * (1 - at + before))
        np.add.at(shares, (before + 1, self.group), length * (at - before))
        return shares[:-1]

    def _edges(self) -> Floats:
        edges = self.first + self.step * np.arange(len(self.group) + 1)
        return _days(edges.astype(f"datetime64[{self.unit}]")) if self.unit else edges

    @staticmethod
    def _century(years: Floats, near: float) -> Floats:
        """Two-digit years, in the century that brings them closest to the study."""
        short = (years < 100) & (near > 1000)
        return np.asarray(years + short * 100 * np.round((near - years) / 100))


def interpolated(counts: Floats, census: Floats) -> Floats:
    """(series, censuses) with each NaN filled from the censuses around it."""
    if not np.isnan(counts).any():
        return counts
    frame = pd.DataFrame(counts.T, index=census)
    return np.asarray(frame.interpolate(method="index", limit_direction="both").to_numpy().T)


def _days(dates: np.ndarray) -> Floats:
    return dates.astype("datetime64[D]").astype(np.int64).astype(float)


def _ticks(times: np.ndarray, unit: str) -> Ints:
    return (times.astype(f"datetime64[{unit}]") if unit else times).astype(np.int64)


def _resolution(distinct: np.ndarray) -> str:
    """Dates that all fall on one day of the month, or on its last, stand for months or years."""
    if distinct.dtype.kind != "M":
        return ""
    days = pd.DatetimeIndex(distinct.astype("datetime64[s]"))
    if days.day.nunique() > 1 and not days.is_month_end.all():
        return "D"
    return "Y" if days.month.nunique() == 1 else "M"


def _usual(steps: Ints, unit: str, step: int) -> Ints:
    """The finest usual period of which there are not too many."""
    names = {"D": list(CALENDAR), "M": list(CALENDAR)[2:]}.get(unit, []) if step == 1 else []
    for name in names:
        group = _named(steps, unit, step, name)
        if np.ptp(group) < _USUAL_PERIODS:
            return group
    return np.arange(len(steps)) // -(-len(steps) // _USUAL_PERIODS)


def _named(steps: Ints, unit: str, step: int, period: str | int) -> Ints:
    name = str(period).strip().lower().removesuffix("s")
    if name.isdecimal() and 0 < int(name) < 10**9:
        return np.asarray((steps - steps[0]) // max(int(name), step))
    if name not in CALENDAR:
        raise InputError(
            f"--period {period!r} is unknown. Use {', '.join(CALENDAR)}, or a whole number of "
            "the data's own units."
        )
    in_days = name in ("day", "week")
    if unit == "D" and in_days:
        return np.asarray((steps - steps[0]) // max(CALENDAR[name], step))
    if unit in ("D", "M") and not in_days:
        months = _ticks(steps.astype(f"datetime64[{unit}]"), "M")
        return np.asarray(np.unique(months // CALENDAR[name], return_inverse=True)[1])
    if name == "year":
        return np.arange(len(steps))
    raise InputError(f"The times do not tell one {name} from the next. Leave out --period.")
