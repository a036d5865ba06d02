"""What a row stands for, and which columns hold the cases and what they are compared with."""

import os
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.counts import amounts
from spatialfdr.commands.hotspots.adapter.records import AreaColumns, Basis
from spatialfdr.commands.hotspots.adapter.sheets import Sheet, words_of
from spatialfdr.commands.hotspots.adapter.time.times import dated_columns, time_columns
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.reader import Source
from spatialfdr.tables.table import Table, name_key

NAMES = {
    "cases": (
        *("cases", "case count", "n cases", "case", "observed", "obs", "count", "counts"),
        *("deaths", "events", "positive", "positives", "numerator"),
    ),
    "population": (
        *("population", "pop", "total population", "pop total", "population at risk", "at risk"),
        *("person years", "denominator", "denom", "residents", "births", "tot pop", "popestimate"),
        # The total population, in the tables of the American Community Survey and the census.
        *("B01003_001E", "B01001_001E", "S0101_C01_001E", "DP05_0001E", "P1_001N", "P001001"),
    ),
    "expected": ("expected", "expected cases", "expected count", "exp"),
    "controls": ("controls", "control", "n controls", "non cases", "negative", "negatives"),
    "value": ("value", "measurement", "reading"),
}
LABELS = {"case": 1, "true": 1, "yes": 1, "1": 1, "control": 0, "false": 0, "no": 0, "0": 0}
EACH_ROW = "rows"
"""What --cases is given to say that each row is one case."""
_WORDS = {"cases": {"cases", "case"}, "population": {"population", "pop"}}
_DERIVED = {"rate", "per", "percent", "pct", "density", "ratio", "share", "id", "date", "expected"}
_ABOUT_ONE_CASE = {"number", "no", "num", "nr", "status", "type", "class", "classification", "age"}
_OF_ONE_CASE = {"age", "interval", "delay", "year", "month", "zip", "weight"}
# Among this many rows, some counts would be equal.
_SERIAL = 200
_TALLIES = {"n", "num", "freq", "frequency", "total", "count", "sum", "visits", "admissions"}
_PERSON = {"case", "record", "patient"}
_POPULATION_OF_YEAR = re.compile(r"(pop|population|popestimate|totpop|x|y)?(19|20)\d\d")


@dataclass(frozen=True, kw_only=True)
class Roles:
    basis: Basis
    cases: tuple[str, ...]
    """One column of the main table; or one for each date; or none, if each row is a case."""
    base: tuple[str, ...] = ()
    """One column of `base_sheet`; or one for each year; or none, if the cases say it all."""
    base_sheet: Sheet


def second_source(table: Table, columns: AreaColumns) -> Source | None:
    """The table that --population or --controls names, unless it names a column."""
    source = columns.controls if columns.population is None else columns.population
    if not isinstance(source, str):
        return source
    is_column = name_key(source) in map(name_key, table.columns)
    is_file = os.path.isfile(source) or re.search(r"/|\.[a-z]{3,7}$", source)  # noqa: PTH113
    return source if is_file and not is_column else None


def find_roles(
    main: Sheet, second: Sheet | None, shapes: Sheet | None, columns: AreaColumns
) -> Roles:
    if not columns.permutation and (column := _measurements(main, columns)):
        return Roles(basis="values", cases=(column,), base_sheet=main)
    cases = _cases(main, columns)
    if second is not None:
        basis: Basis = "controls" if columns.population is None else "population"
        return Roles(basis=basis, cases=cases, base=_in_second(second, basis), base_sheet=second)
    over_time = columns.time is not None or len(cases) > 1
    if columns.permutation:
        if not over_time:
            raise InputError("--permutation needs times. Add --time with their column.")
        return Roles(basis="cases", cases=cases, base_sheet=main)
    if shapes is not None and (column := _population_of_shapes(main, shapes, columns, over_time)):
        return Roles(basis="population", cases=cases, base=(column,), base_sheet=shapes)
    bases: tuple[Basis, ...] = ("expected", "population", "controls")
    given = [name for name in bases if getattr(columns, name) is not None]
    for basis in given or bases[bool(columns.covariates) :]:
        column = _find(main, basis, getattr(columns, basis))
        # CDC WONDER's monthly tables have a population that is "Not Applicable" throughout.
        if column and (given or not np.isnan(amounts.read_signed(main.table, column)).all()):
            if column in cases:
                raise InputError(f"--cases and --{basis} both name {column!r}. Name two columns.")
            return Roles(basis=basis, cases=cases, base=(column,), base_sheet=main)
    if len(cases) == 1 and _are_labels(main, cases[0], over_time):
        return Roles(basis="controls", cases=cases, base_sheet=main)
    column = main.table.find(("total", "tests", "tested"), flag="population")
    if column and len(cases) == 1 and column not in cases:
        return Roles(basis="population", cases=cases, base=(column,), base_sheet=main)
    if over_time and columns.permutation is None:
        return Roles(basis="cases", cases=cases, base_sheet=main)
    raise InputError(
        f"{main.table.name} has no column with a name like {listed(NAMES['population'][:4])}. Its "
        f"columns are: {listed(main.table.columns)}. Name a column or a second table with "
        "--population"
        + ("." if over_time else ", or compare the cases with each other over time, with --time.")
    )


def check_line_list(main: Sheet, others: tuple[str, ...], ids: pd.Categorical, timed: bool) -> None:
    """Refuse a table with no known column of cases, if its rows may be more than one case each.

    `others` are the columns with no role. Without times, a line list must repeat its areas.
    """
    numeric = [c for c in others if _could_count(main, c) and not _is_serial(main, c)]
    if (numeric and not _repeats_itself(main, numeric)) or (
        not timed and len(ids.categories) == len(ids)
    ):
        raise InputError(
            f"{main.table.name} has no column with a name like {listed(NAMES['cases'][:4])}. Its "
            f"columns are: {listed(main.table.columns)}. Name the right one with --cases, or give "
            f"--cases {EACH_ROW} if each row is one case."
        )


def person_column(sheet: Sheet) -> str | None:
    """The column that names the person or the case of each row."""
    for column in sheet.table.columns:
        words = words_of(column)
        named = (words & _PERSON and "id" in words) or name_key(column) == "mrn"
        if named and len(sheet.sample.categories(column)[1]) > 0.7 * len(sheet.sample):
            return column
    return None


def _is_serial(sheet: Sheet, column: str) -> bool:
    labels = sheet.sample.categories(column)[1]
    return len(labels) == len(sheet.sample) >= _SERIAL and all(map(str.isdecimal, labels))


def _repeats_itself(sheet: Sheet, numeric: list[str]) -> bool:
    """Whether rows are alike but for any one of `numeric`, as rows of counts are not."""
    if any(words_of(column) & _TALLIES for column in numeric):
        return False
    if person_column(sheet):
        return True
    table = sheet.sample
    cells = {column: table.categories(column) for column in table.columns}
    distinct = [column for column, (_, labels) in cells.items() if len(labels) == len(table)]
    # Measurements and serial numbers make any rows differ. Names and dates rightly do.
    kept = {column for column in distinct if column not in numeric and not sheet.is_counter(column)}
    rows = pd.DataFrame({column: codes for column, (codes, _) in cells.items()})
    return all(
        rows.drop(columns=[column, *(set(distinct) - kept)]).duplicated().mean() > 0.02
        for column in numeric
    )


def _could_count(sheet: Sheet, column: str) -> bool:
    """Whether it holds numbers, and is none of those that a line list has."""
    usual = r"age|id$|zip|fips|code|sex|gender|race|year|week|month|day|date|lat|lon|^[xy]$"
    if re.search(usual, name_key(column)) or not sheet.sample.is_numeric(column):
        return False
    is_flag = {*sheet.sample.categories(column)[1]} == {"0", "1"} and len(column) > 3
    return not (is_flag or words_of(column) & _PERSON or sheet.is_counter(column))


def _measurements(main: Sheet, columns: AreaColumns) -> str | None:
    counted = columns.cases or columns.population is not None or columns.controls is not None
    if not columns.value and (counted or columns.expected or not _find(main, "value", None)):
        return None
    if not columns.value and _find(main, "cases", None):
        return None
    column = main.table.find(NAMES["value"], columns.value, flag="value")
    for name in ("suppressed", "cumulative"):
        if column and getattr(columns, name) is not None:
            raise InputError(
                f"--value and --{name} belong to different models, and {column!r} is read as "
                f"measurements. If it holds counts, give --cases {column!r}."
            )
    return column


def _cases(main: Sheet, columns: AreaColumns) -> tuple[str, ...]:
    table = main.table
    if columns.cases == EACH_ROW and not main.named((EACH_ROW,)):
        return ()
    dated = dated_columns(table) if columns.cases is None and not main.named(NAMES["cases"]) else []
    undated = [words_of(name) for name in table.columns if name not in dated]
    if dated and not any(
        own & _WORDS["cases"] and not own & {"total", *_DERIVED} for own in undated
    ):
        return tuple(dated)
    if column := _find(main, "cases", columns.cases):
        return (column,)
    rates = [column for column in table.columns if (amounts.rate_unit(column) or 0) >= 100]
    return tuple(rates) if len(rates) == 1 else ()


def _are_labels(main: Sheet, column: str, over_time: bool) -> bool:
    """Whether it tells cases from controls. Over time, a column of ones only counts the cases."""
    if not set(map(str.casefold, main.sample.categories(column)[1])) <= LABELS.keys():
        return False
    labels = {LABELS.get(label.casefold()) for label in main.table.categories(column)[1]}
    return None not in labels and (0 in labels or not over_time)


def _population_of_shapes(
    main: Sheet, shapes: Sheet, columns: AreaColumns, over_time: bool
) -> str | None:
    """Their column, if --population names it, or if nothing else could be compared with."""
    if columns.population is not None:
        wanted = (str(columns.population),)
        return None if main.named(wanted) else next(iter(shapes.named(wanted)), None)
    names = (*NAMES["expected"], *NAMES["controls"], "total", "tests", "tested", "case")
    if over_time or columns.expected or columns.controls or main.named(names):
        return None
    return None if _find(main, "population", None) else _find(shapes, "population", None)


def _in_second(sheet: Sheet, basis: str) -> tuple[str, ...]:
    table = sheet.table
    yearly = [column for column in table.columns if _POPULATION_OF_YEAR.fullmatch(name_key(column))]
    if basis == "population" and yearly and not sheet.named(NAMES[basis]):
        return tuple(yearly)
    if column := _find(sheet, basis, None):
        return (column,)
    about_ids = {"id", "geo", "geoid", "m", "margin", "moe", "state", "county", "tract", "area"}
    others = [c for c in table.columns if c not in time_columns(table.columns)]
    numeric = [c for c in others if not words_of(c) & about_ids and _could_count(sheet, c)]
    if len(numeric) != 1:
        raise InputError(
            f"{table.name} has no column named {basis!r}. Its columns are: "
            f"{listed(table.columns)}. Rename the right one."
        )
    return tuple(numeric)


def _find(sheet: Sheet, role: str, given: str | None) -> str | None:
    """A column by its usual names, or else the plainest one with a telling word in its name."""
    table = sheet.table
    short = ("num",) if role == "cases" and sheet.named(("denom", "denominator")) else ()
    found = table.find((*NAMES[role], *short), given, flag=role)
    if found and (given is not None or not _describes_one_case(sheet, found)):
        return found
    words = {name: words_of(name) for name in table.columns}
    telling = _WORDS.get(role, set())
    near = [name for name, own in words.items() if own & telling and not own & _DERIVED]
    near = [name for name in near if not _describes_one_case(sheet, name)]
    plainest = [name for name in near if all(words[name] <= words[other] for other in near)]
    if near and len(plainest) != 1:
        raise InputError(
            f"{table.name} has {len(near)} columns that could be --{role}: "
            f"{listed(near)}. Choose one with --{role}."
        )
    return plainest[0] if near else None


def _describes_one_case(sheet: Sheet, column: str) -> bool:
    """Such as a line list's "case", "case number" or "case status"."""
    if "case" not in (words := words_of(column)) or "count" in words:
        return False
    labels = sheet.sample.categories(column)[1]
    if set(map(str.casefold, labels)) <= LABELS.keys():
        return False
    # Serial numbers are all as long, or many. A few counts can be distinct too.
    serial = len(set(map(len, labels))) == 1 or len(labels) >= _SERIAL
    distinct = len(labels) == len(sheet.sample) and serial and bool(words & _ABOUT_ONE_CASE)
    return (
        distinct
        or bool(words & _OF_ONE_CASE and not words & {"cases", *_TALLIES})
        or sheet.is_counter(column)
        or not sheet.sample.is_numeric(column)
    )
