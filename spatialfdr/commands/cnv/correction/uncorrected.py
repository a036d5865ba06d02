"""An input that is to be corrected, or a normal: ratios, counts, coverage or reads."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.adapter.count_tables import log2_depths
from spatialfdr.commands.cnv.adapter.depth import depth_rows
from spatialfdr.commands.cnv.adapter.ratios import Columns, Rows
from spatialfdr.commands.cnv.adapter.read import (
    BIGWIG,
    READS,
    OpenedTable,
    Reading,
    read_copy_number,
)
from spatialfdr.commands.cnv.correction.gc import is_file, with_gc
from spatialfdr.commands.cnv.correction.matching import on_bins
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import sex_chromosomes
from spatialfdr.genome.probes import Probes
from spatialfdr.paths import expanded
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source

Normals = Source | Sequence[Source]

_INDEXES = (".bai", ".crai", ".csi", ".tbi", ".fai", ".gzi", ".md5")


@dataclass(frozen=True)
class Sample:
    """One sample on the sorted, distinct bins of its input."""

    name: str
    values: Floats
    rows: Bools
    """The rows of the input that are its own."""


def suffix(source: object) -> str:
    return Path(source).suffix.lower() if isinstance(source, str | os.PathLike) else ""


def read_whole(
    reader: Reader, source: Source | OpenedTable, reading: Reading, bins: Probes | None = None
) -> Rows:
    """All of it, whatever the region, with its GC content. Reads are counted in `bins`."""
    gc, columns = reading.gc, reading.columns
    column = None if gc is None or is_file(gc) else str(gc)
    if suffix(source) in READS + BIGWIG and column is not None:
        raise InputError(f"{source} has no columns, and there is no file {gc}. Give --gc a FASTA.")
    if suffix(source) in READS and reading.normal is None:
        if columns != Columns():
            raise InputError(f"{source} has no columns. Leave out the options that describe them.")
        assert isinstance(source, str | os.PathLike)
        genome = reading.reference
        rows = depth_rows(reader, source, bins, reading.bin_size, genome, reading.min_mapq)
    elif suffix(source) in READS + BIGWIG:
        rows = read_copy_number(reader, source, replace(reading, region=None))
        ((name, values),) = rows.values.items()
        if not rows.surely_log2 and not (values < 0).any():
            values = log2_depths(values, rows.name, reader.audit)
            rows = replace(rows, values={name: values}, depths=True, surely_log2=True)
    else:
        columns = replace(columns, gc=column, raw=True)
        rows = read_copy_number(reader, source, replace(reading, columns=columns, region=None))
    return with_gc(rows, gc, reader)


def normal_columns(reader: Reader, normals: Normals, data: object) -> tuple[str, ...]:
    """The columns of `data` that `normals` names, if it names no file."""
    given = normals.split(",") if isinstance(normals, str) else normals
    if not isinstance(given, list | tuple) or not all(isinstance(name, str) for name in given):
        return ()
    names = tuple(str(name).strip() for name in given)
    is_text = isinstance(data, str | os.PathLike) and suffix(data) not in READS + BIGWIG
    is_table = isinstance(data, pd.DataFrame) or (is_text and os.path.isfile(expanded(str(data))))  # noqa: PTH113
    if not is_table or any(glob.glob(str(expanded(name))) for name in names):  # noqa: PTH207
        return ()
    with suppress(InputError):
        table = replace(reader, audit=Audit()).table(cast(Source, data))
        return tuple(table.require([], name, flag="normals") for name in names)
    return ()


def normal_sources(normals: Normals) -> list[Source]:
    """Files, folders, patterns such as normals/*.cnn, or any of these joined by commas."""
    if not isinstance(normals, str | os.PathLike | Sequence):
        return [normals]
    if not isinstance(normals, str | os.PathLike):
        found = [source for item in normals for source in normal_sources(item)]
    elif expanded(normals).is_dir():
        found = _data_files(map(str, expanded(normals).iterdir()))
    elif expanded(normals).exists() or not any(mark in str(normals) for mark in ",*?["):
        found = [normals]
    elif "," in str(normals):
        found = normal_sources([part.strip() for part in str(normals).split(",") if part.strip()])
    else:
        found = _data_files(glob.glob(str(expanded(normals))))  # noqa: PTH207
    if not found:
        raise InputError(f"--normals {normals} names no file. Check the path.")
    return found


def _data_files(paths: Iterator[str] | list[str]) -> list[Source]:
    files = (Path(path) for path in sorted(paths))
    return [str(f) for f in files if f.is_file() and f.name[0] != "." and f.suffix not in _INDEXES]


def samples_of(rows: Rows, row_bin: Ints, bins: int) -> Iterator[Sample]:
    if rows.sample_of_row is None:
        every = np.ones(len(row_bin), bool)
        parts = ((name, values, every) for name, values in rows.values.items())
    else:
        (values,), (codes, names) = rows.values.values(), rows.sample_of_row
        parts = ((name, values, codes == code) for code, name in enumerate(names))
    for name, column, own in parts:
        yield Sample(name, on_bins(column, np.where(own, row_bin, -1), bins), own)


def levelled(values: Floats, bins: Probes, kind: Ints | None) -> Floats:
    """Less the median of the autosomes. Bins on and off target have a median each."""
    sex = np.isin(bins.names, list(sex_chromosomes(bins.names)))[bins.chrom]
    kinds = np.zeros(len(values), int) if kind is None else kind
    values = values.copy()
    for which in range(kinds.max(initial=0) + 1):
        known = (kinds == which) & np.isfinite(values)
        if known.any():
            values[kinds == which] -= np.median(
                values[known & ~sex if (known & ~sex).any() else known]
            )
    return values
