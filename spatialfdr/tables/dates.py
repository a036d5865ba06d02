"""Dates as people write them. The order of day and month is proved or asked for, never guessed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

ORDERS = ("ymd", "dmy", "mdy")

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = re.compile(
    r"(?:t|,?\s+(?:at\s+)?)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")

# Spreadsheets count days from here. Only 1970 to 2039 are taken for theirs: today's day numbers
# in R, SAS and Stata lie below that range, and modified Julian dates above it.
_SPREADSHEET_ORIGIN = np.datetime64("1899-12-30", "s")
_SPREADSHEET_DAYS = (25_569, 51_136)


@dataclass(frozen=True)
class WrittenDate:
    """The three parts of a date as written, and the orders in which they could be meant."""

    parts: tuple[str, str, str]
    orders: tuple[str, ...]
    time: timedelta

    def read(self, order: str) -> datetime | None:
        """The moment under `order`, which is ignored if the spelling settles the order."""
        if len(self.orders) == 1:
            order = self.orders[0]
        elif order not in self.orders:
            return None
        year, month, day = (self.parts[order.index(letter)] for letter in "ymd")
        if len(year) not in (2, 4) or len(day) > 2:
            return None
        # POSIX's rule for two-digit years: 69 is 1969 and 68 is 2068.
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        try:
            return datetime(century + int(year), int(month), int(day)) + self.time
        except (ValueError, OverflowError):
            return None


def split_date(cell: str) -> WrittenDate | None:
    """Take a cell apart, or give `None` if it is not shaped like a date."""
    if len(cell) > 64:
        return None
    text, time = _split_time(_WEEKDAY.sub("", " ".join(cell.lower().split())))
    if found := _NUMERIC.fullmatch(text):
        parts = (found[1], found[3], found[4])
        orders = ("ymd",) if len(parts[0]) == 4 else ORDERS[1:] if len(parts[2]) == 4 else ORDERS
        return WrittenDate(parts, orders, time)
    if found := re.fullmatch(r"((?:1[6-9]|2[01])\d\d)(\d\d)(\d\d)", text):
        return WrittenDate((found[1], found[2], found[3]), ("ymd",), time)
    if found := re.fullmatch(r"(\d{4})[-/](\d\d?)", text):
        return WrittenDate((found[1], found[2], "1"), ("ymd",), time)
    if found := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        return WrittenDate((found[2], found[1], "1"), ("ymd",), time)
    return _with_month_name(text, time)


def _with_month_name(text: str, time: timedelta) -> WrittenDate | None:
    words = re.findall(r"[^\W\d_]+|[0-9]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?", "", text))
    months = [str(_MONTHS[word]) for word in words if word in _MONTHS]
    digits = [word for word in words if word.isascii() and word.isdigit()]
    if len(months) != 1 or len(digits) + 1 != len(words):
        return None
    if len(digits) == 1 and len(digits[0]) == 4:
        digits.append("1")
    if len(digits) != 2:
        return None
    year, day = digits if len(digits[0]) == 4 else digits[::-1]
    return WrittenDate((year, months[0], day), ("ymd",), time)


def _split_time(text: str) -> tuple[str, timedelta]:
    found = _TIME.search(text)
    if not found:
        return text, timedelta()
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if hour > 24 or minute > 59 or second > 60:
        return text, timedelta()
    if found[4]:
        hour = hour % 12 + 12 * (found[4] == "p")
    time = timedelta(hours=hour, minutes=minute, seconds=second)
    offset = timedelta(hours=int(found[6] or 0), minutes=int(found[7] or 0))
    return text[: found.start()], time + offset if found[5] == "-" else time - offset


def from_day_numbers(cells: Sequence[str]) -> np.ndarray:
    """The moments that a spreadsheet saved as numbers like 45318.5. Other cells are NaT."""
    days = np.array([float(c) if re.fullmatch(r"\d{5}(\.\d*)?", c) else np.nan for c in cells])
    days[(days < _SPREADSHEET_DAYS[0]) | (days >= _SPREADSHEET_DAYS[1])] = np.nan
    return np.asarray(_SPREADSHEET_ORIGIN + np.rint(days * 86_400).astype("timedelta64[s]"))


def iso_moments(series: pd.Series) -> np.ndarray | None:
    """A column that is all like 2024-03-31 or 2024-03-31T12:00:00Z, read at once. Else None."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        moments = iso_moments(series.cat.categories.to_series())
        codes = series.cat.codes.to_numpy()
        return None if moments is None else np.append(moments, np.datetime64("NaT", "s"))[codes]
    if not pd.api.types.is_string_dtype(series.dtype):
        return None
    for zone in (None, "UTC"):
        try:
            pa.array(series.iloc[:32], pa.string()).cast(pa.timestamp("us", zone))
            moments = pa.array(series, pa.string()).cast(pa.timestamp("us", zone))
        except pa.ArrowException:
            continue
        return np.asarray(moments.to_numpy(zero_copy_only=False).astype("datetime64[s]"))
    return None


def readings(dates: Sequence[WrittenDate | None], order: str | None) -> dict[str, np.ndarray]:
    """The distinct readings that make sense of the most dates, by order. Failures are NaT."""
    tried = {
        each: np.array([date and date.read(each) for date in dates], dtype="datetime64[s]")
        for each in ((order,) if order else ("dmy", "mdy", "ymd"))
    }
    failures = {each: int(np.isnat(values).sum()) for each, values in tried.items()}
    best: dict[str, np.ndarray] = {}
    for each, values in tried.items():
        repeated = any(np.array_equal(values, seen, equal_nan=True) for seen in best.values())
        if failures[each] == min(failures.values()) and not repeated:
            best[each] = values
    return best
