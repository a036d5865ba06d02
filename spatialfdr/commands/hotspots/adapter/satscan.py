"""SaTScan's case, control, population and coordinate files: no header, split at blanks."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from spatialfdr.commands.hotspots.adapter.counts.amounts import fill_suppressed, read_counts
from spatialfdr.commands.hotspots.adapter.records import (
    AreaColumns,
    Basis,
    Ledger,
    Records,
)
from spatialfdr.commands.hotspots.adapter.sheets import labels_of
from spatialfdr.commands.hotspots.adapter.time.periods import Calendar, read_times
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError
from spatialfdr.geo.shapes import DEGREES, fits_degrees
from spatialfdr.paths import expanded
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table


@dataclass(frozen=True)
class Named:
    """A file that a parameter file names. It has the role of this suffix, whatever its own."""

    path: Path
    suffix: str

    def __fspath__(self) -> str:
        return str(self.path)


def has_suffix(source: object, *suffixes: str) -> bool:
    if isinstance(source, Named):
        return source.suffix in suffixes
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in suffixes


def beside(cases: Source, suffix: str) -> Path | None:
    """The file with the case file's name and this suffix, if there is one."""
    paths = (expanded(cases).with_suffix(end) for end in (suffix, suffix.upper()))
    return next((path for path in paths if path.is_file()), None)


def implied(data: Source, columns: AreaColumns, needs_time: bool) -> AreaColumns:
    """A case file's times have no name, so nobody need give one where they must be scanned."""
    alone = columns.permutation is not False and all(
        one is None for one in _comparisons(data, columns)
    )
    time = "time" if columns.time is None and (needs_time or alone) else columns.time
    return replace(columns, time=time, calendar=replace(columns.calendar, integrated=True))


def read_satscan(reader: Reader, data: Source, columns: AreaColumns) -> Records:
    """`.cas` is id, cases, [time], [covariates]; `.pop` is id, time, population, [covariates]."""
    for name in ("id", "cases", "expected", "value", "x", "y", "lon", "lat"):
        if getattr(columns, name) is not None:
            raise InputError(f"SaTScan's files have fixed columns. Leave out --{name}.")
    table, timed = _read(reader, data, "id and cases"), columns.time is not None
    population, controls = _comparisons(data, columns)
    alone = population is None and controls is None
    if (population is not None and controls is not None) or (
        alone and (len(table.columns) < 3 or not timed)
    ):
        raise InputError(
            f"{table.name} needs either a .pop or a .ctl file beside it, or else a time after each "
            "count. Name the file with --population or --controls."
        )
    bounded = columns.calendar.start is not None or columns.calendar.end is not None
    basis: Basis
    if population is not None:
        other, basis = _read(reader, population, "id, time and population", least=3), "population"
        covariates, dated = len(other.columns) - 3, len(other.categories("2")[1]) > 1
        time = read_times(other, "2") if dated else None
        base = Ledger(
            labels_of(other, "1"), read_counts(other, "3"), _category(other, covariates), time
        )
        cases = _counted(table, covariates, timed, dated or bounded)
    elif controls is not None:
        other, basis, covariates = _read(reader, controls, "id and controls"), "controls", 0
        base, cases = (_counted(one, 0, timed, bounded) for one in (other, table))
    else:
        other, basis, covariates = table, "cases", len(table.columns) - 3
        cases = _counted(table, covariates, timed)
    if columns.covariates and len(columns.covariates) != covariates:
        raise InputError(
            f"{other.name} has {covariates} covariate(s), and all are adjusted for. "
            "Leave out --adjust."
        )
    cases = replace(cases, amount=fill_suppressed(reader.audit, cases.amount, columns.suppressed))
    if bounded and cases.time is None:
        cases = _undated(table, cases, columns.calendar, censuses=base.time is not None)
    if alone:
        base = _with_empty_places(reader, cases, columns.shapes or beside(data, ".geo"))
    both = table.name if alone else f"{table.name} with {other.name}"
    reader.audit.note(f"Read {both}, in SaTScan's format.")
    return Records(table=table, id_column="1", cases=cases, base=base, basis=basis, separate=True)


def _comparisons(data: Source, columns: AreaColumns) -> tuple[Source | None, Source | None]:
    """The population and the controls: as given, or else the files beside the cases."""
    if columns.population is not None or columns.controls is not None or columns.permutation:
        return columns.population, columns.controls
    return beside(data, ".pop"), beside(data, ".ctl")


def _undated(table: Table, cases: Ledger, calendar: Calendar, censuses: bool) -> Ledger:
    """Cases with no times all belong to a parameter file's study, which still weights censuses."""
    if calendar.unit is None:
        raise InputError(f"{table.name} has no time after its counts. Leave out --start and --end.")
    if not censuses:
        return cases
    return replace(cases, time=np.repeat(calendar.first_day(), len(cases)))


def _with_empty_places(reader: Reader, cases: Ledger, places: Source | None) -> Ledger:
    """A place that never had a case is still the centre of circles, as in SaTScan."""
    if places is None or not has_suffix(places, ".geo"):
        return cases
    ids = labels_of(_read(reader, places, "id and two coordinates", least=3), "1")
    # Each gets an entry of no cases, with the group and the time of the first case.
    like = np.append(np.arange(len(cases)), np.zeros(len(ids), int))
    category, time = (None if one is None else one[like] for one in (cases.category, cases.time))
    amount = np.append(cases.amount, np.zeros(len(ids)))
    return Ledger(union_categoricals([cases.ids, ids]), amount, category, time)


def read_coordinates(
    reader: Reader, source: Source, crs: object
) -> tuple[np.ndarray, Floats, object]:
    """Ids, coordinates and CRS of a `.geo` file, which has latitude before longitude, or x, y."""
    table = _read(reader, source, "id and two coordinates", least=3)
    if len(table.columns) > 3:
        raise InputError(f"{table.name} has more than two coordinates. Keep id, x and y.")
    coords = table.matrix(["2", "3"], np.float64)
    known = coords[np.isfinite(coords).all(axis=1)]
    if crs is None and fits_degrees(known[:, ::-1]) and (known % 1).any():
        reader.audit.note(
            f"{table.name} is taken as latitude and longitude. For x and y, add --crs planar."
        )
        crs = DEGREES
    elif crs is None:
        reader.audit.note(f"{table.name} is taken as planar x and y.")
    latitude_first = crs == DEGREES or getattr(crs, "is_geographic", False)
    return table.text("1"), coords[:, ::-1] if latitude_first else coords, crs


def _read(reader: Reader, source: Source, needs: str, least: int = 2) -> Table:
    # SaTScan writes the year first, or else the month.
    dialect = replace(reader.dialect, date_order=reader.dialect.date_order or "mdy")
    table = replace(reader, dialect=dialect).table(
        source, header=False, whitespace=True, text=["1"]
    )
    if table.columns[:least] != [str(number + 1) for number in range(least)]:
        raise InputError(f"{table.name} must have {needs} on each line, with no header.")
    return table


def _counted(table: Table, covariates: int, needs_time: bool, uses_time: bool = False) -> Ledger:
    spare = len(table.columns) - 2 - covariates
    if spare < 0:
        raise InputError(
            f"The population file has {covariates} covariate(s), and {table.name} has fewer. "
            "Give both the same ones."
        )
    if needs_time and not spare:
        raise InputError(f"{table.name} has no time after its counts. Leave out --time.")
    time = read_times(table, "3") if spare and (needs_time or uses_time) else None
    return Ledger(
        labels_of(table, "1"), read_counts(table, "2"), _category(table, covariates), time
    )


def _category(table: Table, covariates: int) -> np.ndarray | None:
    if not covariates:
        return None
    first, *others = (pd.Series(table.text(name)) for name in table.columns[-covariates:])
    return np.asarray((first.str.cat(others, sep=", ") if others else first).to_numpy(object))
