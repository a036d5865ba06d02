"""The time axis of a space-time scan, and populations carried along it."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.tables.dates import readings, split_date
from spatialfdr.tables.table import Table

CALENDAR = {"day": 1, "week": 7, "month": 1, "quarter": 3, "year": 12}
"""The length of each named period, in days or in months."""
_USUAL_PERIODS = 60
_MOST_STEPS = 1_000_000
_LENGTH = re.compile(r"([1-9]\d{0,8})?\s*([a-z]*?)s?")


def read_times(table: Table, column: str) -> np.ndarray:
    """Days as datetime64, or whole numbers such as years as floats. Missing is NaT or NaN."""
    if table.is_dates(column, expected=True) or not table.is_numeric(column):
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


@dataclass(frozen=True, kw_only=True)
class Calendar:
    """When the study runs, and how its time is cut. By default the data decide."""

    start: object = None
    end: object = None
    finest: bool = False
    """Without a given period, keep the data's own step, however many periods that makes."""
    from_end: bool = False
    """Count periods back from the end, so that the last is whole. The first takes the rest."""
    unit: str | None = None
    """The precision of dates, "D", "M" or "Y", if it is declared. Each unit is then a step."""
    integrated: bool = False
    """Take person-time as SaTScan does: the area under the line through the censuses."""

    def first_day(self) -> np.ndarray:
        return _moment("start", self.start, np.array([], "datetime64[D]"))

    def bounds(self, distinct: np.ndarray, unit: str) -> tuple[int, int]:
        """The first and the last tick of the study."""
        first, last = (
            int(_ticks(own if given is None else _moment(name, given, own), unit)[0])
            for name, given, own in (
                ("start", self.start, distinct[:1]),
                ("end", self.end, distinct[-1:]),
            )
        )
        ticks = _ticks(distinct, unit)
        if not ((ticks >= first) & (ticks <= last)).any():
            raise InputError(
                f"Times run from {distinct[0]} to {distinct[-1]}, and none is in the study. "
                "Correct --start and --end."
            )
        return first, last


def _moment(name: str, given: object, like: np.ndarray) -> np.ndarray:
    """A bound as a time of the data's kind. A year or a month is included whole."""
    text, dated = str(given).strip(), like.dtype.kind == "M"
    if re.fullmatch(r"-?\d{1,15}", text) and not dated:
        return np.array([float(text)])
    if parts := re.fullmatch(r"(\d{4})(?:[-/](0?[1-9]|1[0-2]))?", text):
        whole = np.array([f"{parts[1]}-{int(parts[2]):02}" if parts[2] else text], "datetime64")
        day = whole.astype("datetime64[D]")
        day = day if name == "start" else (whole + 1).astype("datetime64[D]") - 1
    else:
        day, *others = readings([split_date(text)], None).values()
        if others or np.isnat(day[0]):
            example = "a date such as 2024-03-31" if dated else "a whole number, as the times are"
            raise InputError(f"--{name} {text!r} is not a usable time. Write {example}.")
    return day.astype("datetime64[D]") if dated else _ticks(day, "Y") + 1970.0


@dataclass(frozen=True)
class Periods:
    """The data's own even steps of time, from the first to the last, grouped into periods."""

    unit: str
    """"D", "M" or "Y" for dates, and "" for plain numbers."""
    first: int
    step: int
    group: Ints
    """The period of each step."""
    integrated: bool = False

    @classmethod
    def spanning(
        cls,
        times: np.ndarray,
        period: str | int | None,
        sparse: bool,
        calendar: Calendar | None = None,
    ) -> Self:
        """In `sparse` times, a step without a row had no cases, and `period` may name the step."""
        calendar, distinct = calendar or Calendar(), np.sort(pd.unique(times))
        unit = _resolution(distinct)
        unit = unit and (calendar.unit or unit)
        ticks = _ticks(distinct, unit)
        step = max(int(np.gcd.reduce(np.diff(ticks))), 1)
        own_unit = str(period) in ("1", {"D": "day", "M": "month"}.get(unit, "year"))
        if calendar.unit is not None or (sparse and own_unit):
            step = 1
        first, last = calendar.bounds(distinct, unit)
        first += int(ticks[0] - first) % step
        count = (last - first) // step + 1
        if count > _MOST_STEPS:
            raise InputError(
                f"Times run from {distinct[0]} to {distinct[-1]}, which is over {_MOST_STEPS:,} "
                "steps. Correct the wrong one, or use a coarser unit."
            )
        steps = first + step * np.arange(count)
        if period is not None:
            group = _named(steps, unit, step, period, calendar.from_end)
        else:
            group = np.arange(count) if calendar.finest else _usual(steps, unit, step)
        return cls(unit, first, step, group - group[0], calendar.integrated)

    @property
    def days(self) -> float | None:
        """The usual length of a period, if times are dates or years."""
        edges = self._edges()[np.searchsorted(self.group, np.arange(len(self) + 1))]
        length = float(np.median(np.diff(edges)))
        if not self._on_calendar:
            return None
        return length if self.unit or self.integrated else 365.25 * length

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
        if self.integrated and self._on_calendar:
            return self._census_days(census)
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
        if self.integrated and self._on_calendar:
            return self._areas_under(census)
        length = np.diff(self._edges()) / np.ptp(self._edges())
        return self._shares(census, np.arange(len(self.group)), length, self.group)

    @property
    def _on_calendar(self) -> bool:
        return bool(self.unit) or 1600 < self.first < 2200

    def _census_days(self, census: np.ndarray) -> Floats:
        """As `position`, but in days, for `_areas_under`. A year means its first of July."""
        if census.dtype.kind == "M":
            return _days(census) + 0.5
        years = self._century(census, 1970 + self._edges()[0] / 365.2425).astype(np.int64)
        return _days((12 * (years - 1970) + 6).astype("datetime64[M]"))

    def _areas_under(self, census: Floats) -> Floats:
        edges = self._edges()
        knots = np.union1d(edges, census.clip(edges[0], edges[-1]))
        middle = (knots[:-1] + knots[1:]) / 2
        period = self.group[np.searchsorted(edges, middle) - 1]
        return self._shares(census, middle, np.diff(knots) / np.ptp(edges), period)

    def _shares(self, census: Floats, moments: Floats, length: Floats, period: Ints) -> Floats:
        """Each stretch of time is split between the two censuses around its middle."""
        at = np.interp(moments, census, np.arange(len(census)))
        before, shares = at.astype(int), np.zeros((len(census) + 1, len(self)))
        np.add.at(shares, (before, period), length * (1 - at + before))
        np.add.at(shares, (before + 1, period), length * (at - before))
        return shares[:-1]

    def _edges(self) -> Floats:
        edges = self.first + self.step * np.arange(len(self.group) + 1)
        if not self.unit and self.integrated and self._on_calendar:
            return _days((edges - 1970).astype("datetime64[Y]"))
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


def _named(steps: Ints, unit: str, step: int, period: str | int, from_end: bool = False) -> Ints:
    """The period of each step, for a period such as "week", "3 months" or 10."""
    parts = _LENGTH.fullmatch(str(period).strip().lower())
    if not parts or not (parts[2] in CALENDAR or (parts[1] and not parts[2])):
        raise InputError(
            f"--period {period!r} is unknown. Use {', '.join(CALENDAR)}, or a whole number of "
            "the data's own units."
        )
    count, name = int(parts[1] or 1), parts[2]
    in_days = name in ("day", "week")
    if not name or (unit == "D" and in_days):
        return _cut(steps, max(count * CALENDAR.get(name, 1), step), step, from_end)
    if unit in ("D", "M") and not in_days:
        months, length = _ticks(steps.astype(f"datetime64[{unit}]"), "M"), count * CALENDAR[name]
        group = _cut(months, length, 1, from_end) if from_end else months // length
        return np.asarray(np.unique(group, return_inverse=True)[1])
    if name == "year":
        return _cut(steps, max(count, step), step, from_end)
    raise InputError(f"The times do not tell one {name} from the next. Leave out --period.")


def _cut(ticks: Ints, length: int, step: int, from_end: bool) -> Ints:
    if not from_end:
        return np.asarray((ticks - ticks[0]) // length)
    whole = max((ticks[-1] - ticks[0] + step) // length, 1)
    return np.asarray(np.maximum(whole - 1 - (ticks[-1] - ticks) // length, 0))
