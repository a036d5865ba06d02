"""Times as surveillance reports write them: numbered weeks, a year apart, or a column per date."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.records import joined, respelled
from spatialfdr.commands.hotspots.adapter.sheets import Sheet, labels_of, words_of
from spatialfdr.commands.hotspots.adapter.space.ids import as_digits
from spatialfdr.commands.hotspots.adapter.time.periods import read_times
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.dates import split_date
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.table import Table, name_key

_YEAR = r"((?:1[89]|2[01])\d\d)"
_YEAR_WEEK = re.compile(rf"(?i){_YEAR}[-_/ ]*(w|wk|ew|week|kw)?[-_ ]*(\d\d?)")
_WEEK_YEAR = re.compile(rf"(?i)(w|wk|ew|week|kw)?[-_ ]*(\d\d?)[-_/, ]+{_YEAR}")
_QUARTER = re.compile(rf"(?i){_YEAR}[-_/ ]*q([1-4])|q([1-4])[-_/ ]*{_YEAR}")
_NUMBERED = re.compile(r"(?i)(?:w|wk|week|day|month|period)[-_ .]*(\d{1,3})")
_HEADER_PREFIX = re.compile(r"(?i)^(x|y|yr|fy|cases|deaths|count)?[_ .]?(?=\d)")
_SEASON = re.compile(rf"{_YEAR}[-/–](\d\d)?\d\d")
# A label for all times, a remark such as "(provisional)", and the prefix of a fiscal year.
_NO_PART_OF_A_TIME = re.compile(
    r"(?i)^((grand )?total|all( \w+s)?|overall)$| *\([a-z ]+\)$|^fy ?(?=\d{4}$)"
)
_YEAR_NAME = re.compile(
    r"(current|mmwr|epi|iso|report(ing)?|onset|calendar|event)*(year|yr)(code)?"
)
_STEPS = ("date", "day", "week", "month", "quarter", "year")
_MOST = {"week": 53, "month": 12, "quarter": 4}
_TIME_WORDS = {
    *_STEPS,
    "yr",
    "epiweek",
    "isoweek",
    "mmwrweek",
    "yearweek",
    "period",
    "time",
    "onset",
    "season",
    "vintage",
}
_NOT_TIME = {"age", "birth", "born", "case", "cases", "count", "rate", "per", "pop", "population"}
_THURSDAY = np.datetime64("1970-01-01")
# The day on which a week starts, in days after a Thursday.
_WEEK_STARTS = {"MMWR": 3, "ISO": 4}


@dataclass(frozen=True)
class Times:
    values: np.ndarray
    """As `read_times` gives them."""
    columns: tuple[str, ...]
    weekly: bool = False


def time_columns(columns: list[str] | tuple[str, ...]) -> list[str]:
    """Those whose names speak of time, with the finest step first."""
    found = [c for c in columns if words_of(c) & _TIME_WORDS and not words_of(c) & _NOT_TIME]
    return sorted(found, key=lambda c: [*(step in c.lower() for step in _STEPS), True].index(True))


def times_in(reader: Reader, sheet: Sheet, column: str) -> Times:
    """Weeks become the dates on which they start, and months or quarters their first days."""
    sheet = _with_plain_times(sheet, column)
    table, key = sheet.table, name_key(column)
    labels = list(map(as_digits, sheet.sample.categories(column)[1]))
    step = next((one for one in ("week", "month", "quarter") if one in key), "")
    step = "week" if re.fullmatch(r"(epi|mmwr|iso)?(wk|ew|kw)", key) else step
    years = [
        c for c in table.columns if _YEAR_NAME.fullmatch(name_key(c)) and sheet.sample.is_numeric(c)
    ]
    if not years and step == "week":
        years = [c for c in table.columns if _mostly(sheet.sample.categories(c)[1][:9], _SEASON)]
    in_year = years and 2 * sum(map(_is_part_of_year, labels)) > len(labels)
    if in_year and _runs_on(sheet, column, years[0], _MOST.get(step, 31)):
        return Times(read_times(table, column), (column,))
    if in_year and key == "day" and (months := sheet.named(("month",))):
        return _from_parts(reader, table, (column, months[0], years[0]))
    if in_year and step:
        parts = [labels_of(table, name) for name in (years[0], column)]
        # Seasons that last all year start with week 40, as influenza's do.
        first = 40 if {"26", "27"} <= set(labels) else 27
        written = joined(parts, lambda year, part: _with_year(year, part, step, first))
        used: tuple[str, ...] = (column, years[0])
    elif _mostly(labels, _QUARTER, _YEAR_WEEK, _WEEK_YEAR):
        written, used = respelled(labels_of(table, column), as_digits), (column,)
    elif _mostly(labels, _NUMBERED):
        return Times(_numbered(table, column), (column,))
    elif sheet.sample.is_dates(column, expected=True):
        return Times(table.dates(column).astype("datetime64[D]"), (column,))
    else:
        return Times(read_times(table, column), (column,))
    texts = written.categories.tolist()
    numbers = np.array([_year_and_number(text) for text in texts]).reshape(-1, 2)
    if not len(numbers):
        raise InputError(f"No row of {table.name} has a time in both {listed(used)}. Fill them in.")
    if step != "week" and len(texts) > 1 and ((numbers[:, 0] + 1) % 100 == numbers[:, 1]).all():
        reader.audit.note(f"A time such as {texts[0]} is the year that starts in {numbers[0, 0]}.")
        return Times(np.append(numbers[:, 0], np.nan)[written.codes], used)
    step = step or _step_of(texts, numbers[:, 1])
    if not step:
        return Times(read_times(table, column), (column,))
    if step == "week":
        starts = _week_starts(reader, numbers, f"{key} {texts[0]}".lower())
    else:
        months = (numbers[:, 1] - 1) * (3 if step == "quarter" else 1)
        starts = (12 * (numbers[:, 0] - 1970) + months).astype("M8[M]").astype("M8[D]")
        starts[(months < 0) | (months > 11)] = "NaT"
    if np.isnat(starts).any():
        row = int((written.codes == np.isnat(starts).argmax()).argmax())
        remedy = "Correct it, or give the date on which it starts."
        raise table.error(row, column, f"is not a {step} of its year", remedy)
    return Times(np.append(starts, np.datetime64("NaT"))[written.codes], used, step == "week")


def unscanned_times(reader: Reader, sheet: Sheet, columns: tuple[str, ...]) -> Times | None:
    """From the first of `columns` that holds usable times. No option asks for them."""
    for column in time_columns(columns):
        try:
            return times_in(Reader(reader.dialect), sheet, column)
        except InputError:
            continue
    return None


def dated_columns(table: Table) -> list[str]:
    """The columns whose names are times, if there are several. Times to come may be empty."""
    shapes = (_YEAR_WEEK, _WEEK_YEAR, _QUARTER, _NUMBERED, re.compile(_YEAR))
    texts = dict(zip(table.columns, _as_times(table.columns), strict=True))
    found = [c for c, text in texts.items() if split_date(text) or _mostly([text], *shapes)]
    while found and table.frame[found[-1]].isna().all():
        found.pop()
    # Two columns such as deaths_1974 and deaths_1979 are more often alternatives than a series.
    if len(named := [c for c in found if re.fullmatch(rf"[A-Za-z_ .]{{5,}}{_YEAR}", c)]) < 3:
        found = [column for column in found if column not in named]
    return found if len(found) > 1 else []


def _as_times(headers: list[str]) -> list[str]:
    """Without prefixes. Names of months are numbered, if they stand in the order of one year."""
    dates = {name: split_date(f"{name} 2000") for name in headers if name.isalpha()}
    months = {name: int(date.parts[1]) for name, date in dates.items() if date}
    if list(months.values()) != sorted(months.values()):
        months = {}
    bare = (_HEADER_PREFIX.sub("", name).replace("_", "-") for name in headers)
    return [f"month {months[text]}" if text in months else text for text in bare]


def times_of_headers(reader: Reader, table: Table, columns: list[str]) -> Times:
    """One for each of `dated_columns`, or for names that end in a year."""
    texts = [re.sub(rf"^\D+(?={_YEAR}$)", "", text) for text in _as_times(columns)]
    header = reader.table(pd.DataFrame({"header": texts}))
    header.name = f"The header of {table.name}"
    found = times_in(reader, Sheet(header), "header")
    return Times(found.values, tuple(columns), found.weekly)


def _mostly(labels: list[str], *patterns: re.Pattern[str]) -> bool:
    return 2 * sum(any(one.fullmatch(text) for one in patterns) for text in labels) > len(labels)


def _is_part_of_year(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)(w|wk|week|q)?[-_ ]*\d\d?", text) or split_date(f"{text} 2000"))


def _runs_on(sheet: Sheet, column: str, year: str, most: int) -> bool:
    """Whether the numbers count from the start of the study, and not from each New Year."""
    if not sheet.sample.is_numeric(column) or not sheet.sample.is_numeric(year):
        return False
    numbers = pd.Series(sheet.sample.numbers(column))
    ends = numbers.groupby(sheet.sample.numbers(year)).agg(["min", "max"]).to_numpy().ravel()
    unbroken = numbers.nunique() == numbers.max() - numbers.min() + 1
    return bool(
        unbroken and (np.diff(ends) >= 0).all() and not numbers.dropna().between(1, most).all()
    )


def _from_parts(reader: Reader, table: Table, columns: tuple[str, str, str]) -> Times:
    """Of columns for the day, the month and the year."""

    def date(day: str, month: str, year: str) -> str:
        return f"{_with_year(year, month, 'month')}-{day}" if day and month and year else ""

    dates = joined([labels_of(table, name) for name in columns], date)
    spelled = reader.table(pd.DataFrame({columns[0]: dates}))
    spelled.name, spelled.lines = table.name, table.lines
    return Times(spelled.dates(columns[0]).astype("datetime64[D]"), columns)


def _with_year(year: str, part: str, step: str, first: int = 1) -> str:
    """In a season such as 2020-21, the numbers below `first` are of the second year."""
    month = split_date(f"{part} 2000") if step == "month" else None
    number = str(month.parts[1] if month else re.sub("(?i)^(week|wk|w|q)?[-_ ]*", "", part))
    if (season := _SEASON.fullmatch(year)) and number.isdecimal():
        year = str(int(season[1]) + (int(number) < first))
    return year and part and f"{year}-{number}"


def _with_plain_times(sheet: Sheet, column: str) -> Sheet:
    """A row for all times together gets none."""
    if sheet.table.frame[column].dtype.kind in "iufM":
        return sheet
    labels = labels_of(sheet.table, column)
    if not any(map(_NO_PART_OF_A_TIME.search, labels.categories)):
        return sheet
    return sheet.with_column(column, respelled(labels, partial(_NO_PART_OF_A_TIME.sub, "")))


def _numbered(table: Table, column: str) -> np.ndarray:
    codes, labels = table.categories(column)
    found = [_NUMBERED.fullmatch(label) for label in labels]
    if None in found:
        row = int((codes == found.index(None)).argmax())
        raise table.error(row, column, "is not a usable time", "Write it as the others are.")
    return np.array([*(float(one[1]) for one in found if one), np.nan])[codes]


def _year_and_number(text: str) -> tuple[int, int]:
    """The number is 0 if the text is none of these forms."""
    if found := _QUARTER.fullmatch(text):
        return int(found[1] or found[4]), int(found[2] or found[3])
    if found := _YEAR_WEEK.fullmatch(text):
        return int(found[1]), int(found[3])
    found = _WEEK_YEAR.fullmatch(text)
    return (int(found[3]), int(found[2])) if found else (2000, 0)


def _step_of(texts: list[str], numbers: np.ndarray) -> str:
    """202003 could be a month or a week, without a letter, a number above 12 or a New Year."""
    if any(_QUARTER.fullmatch(text) for text in texts):
        return "quarter"
    if numbers.max() > 12 or any("w" in text.lower() for text in texts):
        return "week"
    new_years = {f"{int(text[:4]) + 1}01" for text in texts if re.fullmatch(r"\d{4}12", text)}
    return "month" if new_years & set(texts) else ""


def _week_starts(reader: Reader, numbers: np.ndarray, hints: str) -> np.ndarray:
    """In both calendars, week 1 is the one that holds 4 January. NaT if there is no such week."""

    def first_week(year: np.ndarray, start: int) -> np.ndarray:
        fourth = (year - 1970).astype("M8[Y]").astype("M8[D]") + 3
        return np.asarray(fourth - ((fourth - _THURSDAY).astype(int) - start) % 7)

    def starts(calendar: str) -> np.ndarray:
        (year, week), start = numbers.T, _WEEK_STARTS[calendar]
        days = first_week(year, start) + 7 * (week - 1)
        return np.where(
            (week > 0) & (days < first_week(year + 1, start)), days, np.datetime64("NaT")
        )

    def misfit(calendar: str) -> tuple[int, int]:
        days = starts(calendar)
        known = days[~np.isnat(days)].astype(int)
        return len(days) - len(known), int(np.ptp(known)) if len(known) else 0

    stated = "ISO" if "iso" in hints else "MMWR" if re.search("mmwr|cdc", hints) else None
    usual = ["ISO", "MMWR"] if re.search(r"\d-?w\d|kw", hints) else ["MMWR", "ISO"]
    calendar = stated or min(usual, key=misfit)
    day, other = ("Monday", "mmwr_week") if calendar == "ISO" else ("Sunday", "iso_week")
    remedy = "" if stated else f" For the other kind, name the column {other}."
    reader.audit.note(f"Weeks are {calendar} weeks, which start on a {day}.{remedy}")
    return starts(calendar)
