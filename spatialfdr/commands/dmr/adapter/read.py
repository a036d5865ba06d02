"""A methylation study as the user has it: a table and a sample sheet, or a sheet of files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from spatialfdr.commands.dmr.adapter.contexts import Chosen
from spatialfdr.commands.dmr.adapter.cpgs import (
    Placing,
    as_cpgs,
    is_series_matrix,
    read_places,
    site_table,
)
from spatialfdr.commands.dmr.adapter.cytosines import FILE_NAMES, read_cytosines, sample_paths
from spatialfdr.commands.dmr.adapter.ewas import Associations, read_associations
from spatialfdr.commands.dmr.adapter.layouts import parse_columns
from spatialfdr.commands.dmr.adapter.matrix import Methylation, read_matrix, to_sites
from spatialfdr.commands.dmr.adapter.sample_columns import ColumnIndex
from spatialfdr.commands.dmr.adapter.sample_sheet import (
    SAMPLE_NAMES,
    Design,
    read_design,
    read_sheet,
)
from spatialfdr.errors import InputError, flag, listed
from spatialfdr.genome.probes import CHROM_NAMES, END_NAMES, POSITION_NAMES, START_NAMES
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table, name_key

_MODEL = ("group", "contrast", "covariates", "block")


@dataclass(frozen=True)
class Given:
    """The keywords of `call_dmr` that say what to test."""

    group: str | None = None
    contrast: str | Sequence[str] | None = None
    covariates: str | Sequence[str] | None = None
    block: str | None = None
    scale: str | None = None
    value: str | None = None
    effect: str | None = None
    columns: str | Mapping[str, Any] | None = None
    chosen: Chosen = field(default_factory=Chosen)


@dataclass(frozen=True)
class Study:
    methylation: Methylation
    design: Design


def read_study(
    reader: Reader, data: Source, samples: Source | None, placing: Placing, given: Given
) -> Study | Associations:
    if samples is not None and not _same(data, samples):
        return _from_table(reader, data, read_sheet(reader, samples), placing, given)
    if is_series_matrix(reader, data):
        raise InputError(
            f"{data} is a GEO series matrix. Give --samples a sheet with each sample's accession "
            "or title and its group, and give the array's --manifest."
        )
    modelled = samples is not None or any(getattr(given, name) is not None for name in _MODEL)
    table = read_sheet(reader, data) if modelled else site_table(reader, data, placing, None)
    if table.find(FILE_NAMES, flag="samples"):
        return _from_files(reader, table, data, placing, given)
    if modelled:
        raise InputError(
            f"{table.name} has no column 'file' that names each sample's file. If it holds the "
            "methylation itself, give the sample sheet with --samples."
        )
    _refuse(given, ("scale",), "needs the sample sheet. Give it with --samples.")
    _refuse_file_options(given)
    _refuse(given.chosen, ("min_coverage",), "needs read counts, and the sample sheet.")
    if not table.has_header and len(table.columns) > 3:
        # BED, as comb-p reads it.
        table.frame = table.frame.rename(columns={"1": "chrom", "2": "start", "3": "end"})
        given = replace(given, value=given.value or ("4" if len(table.columns) == 4 else None))
    places = as_cpgs(table, read_places(reader, table, placing), given.chosen, False, reader.audit)
    return read_associations(table, places, given.value, given.effect, reader.audit)


def _same(data: Source, samples: Source) -> bool:
    paths = isinstance(data, str | os.PathLike) and isinstance(samples, str | os.PathLike)
    return data is samples or (paths and str(data) == str(samples))


def _refuse(given: Given | Placing | Chosen, names: tuple[str, ...], why: str) -> None:
    for name in names:
        if getattr(given, name) is not None:
            raise InputError(f"{flag(name)} {why}")


def _refuse_file_options(given: Given) -> None:
    why = "is for one file per sample, which a sheet names in its column 'file'. Leave it out."
    _refuse(given, ("columns",), why)
    _refuse(given.chosen, ("modification",), why)


def _design(reader: Reader, sheet: Table, column: str, given: Given) -> Design:
    _refuse(given, ("value", "effect"), "is for summary statistics, not samples. Leave it out.")
    return read_design(
        sheet, column, reader.audit, **{name: getattr(given, name) for name in _MODEL}
    )


def _from_files(
    reader: Reader, sheet: Table, source: Source, placing: Placing, given: Given
) -> Study:
    _refuse(given, ("scale",), "does not apply to sample files.")
    _refuse(placing, ("manifest", "chrom", "position"), "does not apply to sample files.")
    if placing.annotation:
        raise InputError("Sample files have no annotation. Use --strata chrom or --strata none.")
    design = _design(reader, sheet, sheet.require(SAMPLE_NAMES + FILE_NAMES, flag="samples"), given)
    columns = None if given.columns is None else parse_columns(given.columns)
    paths, chosen = sample_paths(sheet, source, design.rows), given.chosen
    calls = read_cytosines(reader, paths, placing, chosen, columns)
    least = chosen.min_coverage
    return Study(to_sites(*calls, design.samples, least, reader.audit, reader.jobs), design)


def _from_table(
    reader: Reader, data: Source, sheet: Table, placing: Placing, given: Given
) -> Study:
    _refuse_file_options(given)
    table = site_table(reader, data, placing, True)
    index = ColumnIndex(table)
    column = index.sample_column(sheet, reader.audit)
    design = _design(reader, sheet, column, given)
    columns = index.match(design.samples, sheet.name)
    places = read_places(reader, table, placing)
    places = as_cpgs(table, places, given.chosen, columns[0].counts, reader.audit)
    listed_samples = filter(None, map(index.columns, sheet.text(column)))
    known = {name for sample in listed_samples for name in vars(sample).values()}
    known |= index.companions(known)
    _warn_of_others(reader, table, {*known, *places.columns, placing.annotation}, sheet.name)
    values = read_matrix(table, columns, given.scale, reader.audit, reader.jobs)
    del table, index
    least = given.chosen.min_coverage
    sites = to_sites(places, *values, design.samples, least, reader.audit, reader.jobs)
    return Study(sites, design)


def _warn_of_others(reader: Reader, table: Table, known: set[Any], sheet: str) -> None:
    places = set(map(name_key, CHROM_NAMES + POSITION_NAMES + START_NAMES + END_NAMES))
    others = [c for c in table.columns if c not in known and name_key(c) not in places]
    if others := [column for column in others if table.is_numeric(column)]:
        reader.audit.warn(f"Columns that {sheet} does not list were not used: {listed(others)}.")
