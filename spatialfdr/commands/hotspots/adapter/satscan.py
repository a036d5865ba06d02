"""SaTScan's case, control, population and coordinate files: no header, split at blanks."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.periods import read_times
from spatialfdr.commands.hotspots.adapter.records import (
    AreaColumns,
    Ledger,
    Records,
    fill_suppressed,
    read_counts,
)
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError
from spatialfdr.geo.shapes import DEGREES, fits_degrees
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table


def has_suffix(source: object, *suffixes: str) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in suffixes


def beside(cases: Source, suffix: str) -> Path | None:
    """The file with the case file's name and this suffix, if there is one."""
    paths = (Path(cases).expanduser().with_suffix(end) for end in (suffix, suffix.upper()))
    return next((path for path in paths if path.is_file()), None)


def read_satscan(reader: Reader, data: Source, columns: AreaColumns) -> Records:
    """`.cas` is id, cases, [time], [covariates]; `.pop` is id, time, population, [covariates]."""
    for name in ("id", "cases", "expected", "value", "x", "y", "lon", "lat"):
        if getattr(columns, name) is not None:
            raise InputError(f"SaTScan's files have fixed columns. Leave out --{name}.")
    table = _read(reader, data, "id and cases")
    controls, population = columns.controls, columns.population
    if controls is None and population is None:
        controls, population = beside(data, ".ctl"), beside(data, ".pop")
        if (controls is None) == (population is None):
            raise InputError(
                f"{table.name} needs either a .pop or a .ctl file beside it. Name one with "
                "--population or --controls. The space-time permutation model is not offered."
            )
    if population is not None:
        other = _read(reader, population, "id, time and population", least=3)
        covariates = len(other.columns) - 3
        dated = len(other.categories("2")[1]) > 1
        time = read_times(other, "2") if dated else None
        base = Ledger(other.text("1"), read_counts(other, "3"), _category(other, covariates), time)
    else:
        other, covariates = _read(reader, controls, "id and controls"), 0
        base = _counted(other, 0, columns.time is not None)
    cases = _counted(table, covariates, columns.time is not None, base.time is not None)
    if columns.covariates and len(columns.covariates) != covariates:
        raise InputError(
            f"{other.name} has {covariates} covariate(s), and all are adjusted for. "
            "Leave out --adjust."
        )
    reader.audit.note(f"Read {table.name} with {other.name}, in SaTScan's format.")
    return Records(
        table=table,
        id_column="1",
        cases=replace(cases, amount=fill_suppressed(reader, cases.amount, columns.suppressed)),
        base=base,
        basis="controls" if population is None else "population",
        separate=True,
    )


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
    table = reader.table(source, header=False, whitespace=True, text=["1"])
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
    return Ledger(table.text("1"), read_counts(table, "2"), _category(table, covariates), time)


def _category(table: Table, covariates: int) -> np.ndarray | None:
    if not covariates:
        return None
    first, *others = (pd.Series(table.text(name)) for name in table.columns[-covariates:])
    return np.asarray((first.str.cat(others, sep=", ") if others else first).to_numpy(object))
