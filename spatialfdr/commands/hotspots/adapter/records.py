"""The rows of a table of areas, as cases and as what the cases are compared with."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter import ids as area_ids
from spatialfdr.commands.hotspots.adapter.periods import Calendar, read_times
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, listed
from spatialfdr.geo.shapes import is_shapes, read_shapes
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table, name_key

Basis = Literal["population", "expected", "controls", "values", "cases"]
"""What the cases are compared with. "cases" is nothing but their own margins in space and time."""

_NAMES = {
    "cases": (
        *("cases", "case count", "n cases", "case", "observed", "obs", "count", "counts"),
        *("deaths", "events", "positive", "positives"),
    ),
    "population": (
        *("population", "pop", "total population", "pop total", "population at risk", "at risk"),
        *("person years", "denominator", "residents", "births"),
    ),
    "expected": ("expected", "expected cases", "expected count", "exp"),
    "controls": ("controls", "control", "n controls", "non cases", "negative", "negatives"),
    "value": ("value", "measurement", "reading"),
}
_WORDS = {"cases": {"cases", "case"}, "population": {"population", "pop"}}
_DERIVED = {"rate", "per", "percent", "pct", "density", "ratio", "share", "id", "date", "expected"}
_SUPPRESSED = r"(?i)(<=?|≤|>=?|≥) ?\d+|\*+|\d+ ?(-|–|to) ?\d+|suppressed|masked|redacted|[scx†^~]"
_LABELS = {"case": 1, "true": 1, "yes": 1, "1": 1, "control": 0, "false": 0, "no": 0, "0": 0}


@dataclass(frozen=True, kw_only=True)
class AreaColumns:
    """The keywords of `find_hotspots` that say how to read its input."""

    id: str | None = None
    cases: str | None = None
    population: Source | None = None
    expected: str | None = None
    controls: Source | None = None
    value: str | None = None
    shapes: Source | None = None
    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None
    crs: Any = None
    adjust: str | Sequence[str] | None = None
    time: str | None = None
    period: str | int | None = None
    strata: str | None = None
    suppressed: float | None = None
    name: str | None = None
    cumulative: bool | None = None
    unlisted: str | None = None
    geography: str | None = None
    calendar: Calendar = Calendar()

    @property
    def covariates(self) -> list[str]:
        names = self.adjust.split(",") if isinstance(self.adjust, str) else self.adjust or ()
        return [str(name).strip() for name in names if str(name).strip()]


@dataclass(frozen=True)
class Ledger:
    """One amount per row, NaN if it is unknown. Rows with the id "" belong to no area."""

    ids: np.ndarray
    amount: Floats
    category: np.ndarray | None = None
    time: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class Records:
    table: Table
    id_column: str | None
    cases: Ledger
    base: Ledger
    basis: Basis
    separate: bool = False
    """Whether `base` has rows of its own, from another file."""
    geometry: Any = None
    """A GeoDataFrame with the rows of `table`, if the input was one."""


def read_records(reader: Reader, data: Source, columns: AreaColumns) -> Records:
    """Without an id column, the ids are all ""."""
    geometry = read_shapes(reader, data) if is_shapes(data) else None
    table = _table(reader, data, columns, geometry)
    id_column = table.find(area_ids.ID_NAMES, columns.id, flag="id")
    rows = _ledger(table, id_column, columns, is_main=True)
    counted = columns.cases or columns.population is not None or columns.controls is not None
    if columns.value or (
        not (counted or columns.expected or _find(table, "cases", None))
        and _find(table, "value", None)
    ):
        column = table.require(_NAMES["value"], columns.value, flag="value")
        reader.audit.note(f"Measurements are from {column!r}.")
        values = table.numbers(column)
        cases = replace(rows, amount=np.where(np.isfinite(values), values, np.nan))
        base, basis, separate = rows, "values", False
    else:
        cases, base, basis, separate = _counts(reader, table, rows, columns)
    return Records(
        table=table,
        id_column=id_column,
        cases=cases,
        base=base,
        basis=basis,  # type: ignore[arg-type]
        separate=separate,
        geometry=geometry,
    )


def _table(reader: Reader, data: Source, columns: AreaColumns, geometry: Any = None) -> Table:
    if geometry is None:
        named = [name for name in (columns.id, columns.strata) if isinstance(name, str)]
        return reader.table(data, text=[*area_ids.ID_NAMES, *named])
    frame = pd.DataFrame(geometry.drop(columns="geometry"))
    name = Path(data).name if isinstance(data, str | os.PathLike) else "the GeoDataFrame"
    if frame.shape[1] == 0:
        raise InputError(f"{name} has shapes but no counts. Give it as --shapes, beside a table.")
    table = reader.table(frame)
    table.name = name
    return table


def _ledger(table: Table, id_column: str | None, columns: AreaColumns, is_main: bool) -> Ledger:
    """The rows of `table`, each with the amount 1."""
    ids = np.full(len(table), "", object) if id_column is None else table.text(id_column)
    category = None
    for name in columns.covariates:
        column = table.require((), name, flag="adjust")
        labels = table.text(column)
        if (labels == "").any():
            remedy = "Give every row a group, or leave the row out."
            raise table.error(
                int((labels == "").argmax()), column, "cannot be adjusted for", remedy
            )
        category = labels if category is None else category + ", " + labels
    dated = None
    if columns.time is not None:
        dated = table.find([columns.time], columns.time if is_main else None, flag="time")
    time = None if dated is None else read_times(table, dated)
    return Ledger(ids, np.ones(len(table)), category, time)


def _counts(
    reader: Reader, table: Table, rows: Ledger, columns: AreaColumns
) -> tuple[Ledger, Ledger, str, bool]:
    column = _find(table, "cases", columns.cases)
    bases = ("population", "expected", "controls")
    if columns.time is not None and not any(
        getattr(columns, name) is not None or _find(table, name, None) for name in bases
    ):
        if column:
            rows = replace(rows, amount=_cases(reader, table, column, columns.suppressed))
        return rows, rows, "cases", False
    column = column or table.require(_NAMES["cases"], flag="cases")
    for basis in ("population", "controls"):
        source = getattr(columns, basis)
        if _is_table(source, table):
            other = _table(reader, source, columns)
            named = columns.id and other.find([columns.id], flag="id")
            ids = named or other.require(area_ids.ID_NAMES, flag="id")
            own = _find(other, basis, None)
            if own is None:
                raise InputError(f"{other.name} has no column named {basis!r}. Rename the column.")
            reader.audit.note(
                f"Cases are from {column!r}, and {basis} from {own!r} in {other.name}."
            )
            base = replace(_ledger(other, ids, columns, False), amount=read_counts(other, own))
            cases = _cases(reader, table, column, columns.suppressed)
            return replace(rows, amount=cases), base, basis, True
    basis, own = _basis(table, columns, column)
    if own is None:
        cases = _labels(table, column)
        reader.audit.note(f"Each row is one case or one control, according to {column!r}.")
        return replace(rows, amount=cases), replace(rows, amount=1 - cases), "controls", False
    if own == column:
        raise InputError(f"--cases and --{basis} both name {column!r}. Name two columns.")
    reader.audit.note(f"Cases are from {column!r}, and {basis} from {own!r}.")
    cases = _cases(reader, table, column, columns.suppressed)
    return replace(rows, amount=cases), replace(rows, amount=read_counts(table, own)), basis, False


def _is_table(source: Any, table: Table) -> bool:
    if not isinstance(source, str):
        return source is not None
    is_column = name_key(source) in map(name_key, table.columns)
    return not is_column and (os.path.isfile(source) or bool(re.search(r"/|\.[a-z]{3}$", source)))  # noqa: PTH113


def _basis(table: Table, columns: AreaColumns, cases: str) -> tuple[str, str | None]:
    bases = ("expected", "population", "controls")
    given = [name for name in bases if getattr(columns, name) is not None]
    for basis in given or bases[bool(columns.covariates) :]:
        if found := _find(table, basis, getattr(columns, basis)):
            return basis, found
    if set(map(str.casefold, table.categories(cases)[1])) <= _LABELS.keys():
        return "controls", None
    return "population", table.find(("total", "tests", "tested"), flag="population") or (
        table.require(_NAMES["population"], flag="population")
    )


def _find(table: Table, role: str, given: str | None) -> str | None:
    """A column by its usual names, or else the plainest one with a telling word in its name."""
    if found := table.find(_NAMES[role], given, flag=role):
        return found
    words = {name: set(re.findall("[a-z]+|[0-9]+", name.lower())) for name in table.columns}
    telling = _WORDS.get(role, set())
    near = [name for name, own in words.items() if own & telling and not own & _DERIVED]
    plainest = [name for name in near if all(words[name] <= words[other] for other in near)]
    if near and len(plainest) != 1:
        raise InputError(
            f"{table.name} has {len(near)} columns that could be --{role}: "
            f"{listed(near)}. Choose one with --{role}."
        )
    return plainest[0] if near else None


def read_counts(table: Table, column: str) -> Floats:
    """NaN for blanks, suppressed counts such as "<5", and negative codes such as -99."""
    counts = table.numbers(column, _SUPPRESSED)
    return np.where(np.isfinite(counts) & (counts >= 0), counts, np.nan)


def _cases(reader: Reader, table: Table, column: str, suppressed: float | None) -> Floats:
    return fill_suppressed(reader, read_counts(table, column), suppressed)


def fill_suppressed(reader: Reader, counts: Floats, suppressed: float | None) -> Floats:
    unknown = np.isnan(counts)
    if suppressed is None or not unknown.any():
        return counts
    reader.audit.note(f"{unknown.sum():,} suppressed or blank count(s) taken as {suppressed:g}.")
    return np.where(unknown, suppressed, counts)


def _labels(table: Table, column: str) -> Floats:
    codes, labels = table.categories(column)
    return np.array([*(_LABELS[label.casefold()] for label in labels), np.nan])[codes]
