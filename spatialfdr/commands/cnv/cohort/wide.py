"""A wide Parquet file, read one sample's column at a time."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.adapter.count_tables import holds_depths
from spatialfdr.commands.cnv.adapter.ratios import SAMPLE_NAMES
from spatialfdr.commands.cnv.adapter.read import OpenedTable, Reading
from spatialfdr.commands.cnv.adapter.scales import MAPPABILITY_NAMES, NO_READS, log2_ratios
from spatialfdr.commands.cnv.adapter.value_columns import names_logarithm, value_columns
from spatialfdr.commands.cnv.alleles.columns import chosen_columns
from spatialfdr.commands.cnv.cohort.entry import Entry, Stamp, is_path, leaves, stamp
from spatialfdr.domain.arrays import Bools, Ints
from spatialfdr.errors import InputError
from spatialfdr.genome.probes import place_columns
from spatialfdr.paths import expanded
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.table import Table, name_key

# Samples are told from other columns by this many stretches of so many rows.
_STRETCHES, _STRETCH = 10, 50
# As for a table in memory: no homozygous deletion is this common.
_MOST_SAMPLES = 0.8
_BESIDE_COUNTS = (*MAPPABILITY_NAMES, "bases", "blacklist", "use", "valid", "residual")


@dataclass(frozen=True)
class ParquetSample:
    path: str
    sha256: str
    column: str
    beside: tuple[str, ...]
    """The columns of places, and those that options name."""
    unmappable: Ints
    """The rows that have no reads in nearly every sample."""
    scale: str | None
    seen: Stamp | None = field(compare=False)

    def opened(self, reader: Reader, name: str) -> OpenedTable:
        if stamp(self.path) != self.seen:
            raise InputError(f"{self.path} changed during the run. Repeat the command.")
        with _parquet(self.path) as file:
            frame = _read(file, [*self.beside, self.column])
        if len(self.unmappable):
            table = _table(reader, frame, self.path)
            empty = _without_reads(table, self.column, self.scale)[0][self.unmappable]
            frame[self.column] = table.numbers(self.column)
            frame.loc[self.unmappable[empty], self.column] = np.nan
        return OpenedTable(_table(reader, frame, self.path), name)


def wide_entries(reader: Reader, path: Any, reading: Reading) -> list[Entry]:
    """None unless `path` is a Parquet file with a column for each of several samples."""
    names = parquet_columns(path)
    given = reading.columns
    long = set(map(name_key, names)) & set(map(name_key, SAMPLE_NAMES))
    if len(names) < 4 or len(set(names)) < len(names) or long:
        return []
    seen = stamp(path)
    with _parquet(path) as file:
        excerpts, zeros = zip(*(_excerpt(file, name) for name in names), strict=True)
    if not len(excerpts[0]):
        return []
    table = _table(Reader(reader.dialect), pd.concat(excerpts, axis="columns"), path)
    if table.columns != names:
        return []
    beside = _shared_columns(table, reading)
    audit = Audit()
    columns = _sample_columns(table, reading, beside, audit)
    if len(columns) < 2:
        return []
    reader.audit.notes += audit.notes
    place = reader.path(path)
    sha256 = reader.audit.inputs.get(os.fspath(path)) or reader.audit.inputs[str(place)]
    with_zeros = [name for name, has in zip(names, zeros, strict=True) if has]
    unmappable = np.empty(0, np.int64)
    if len(set(with_zeros) & set(columns.values())) > 1:
        unmappable = _unmappable(reader, path, list(columns.values()), given.scale)
    others = [name for name in names if name not in {*columns.values(), *beside}]
    first = next(iter(columns.values()))
    if given.scale == "counts" or (table.is_numeric(first) and holds_depths(table, first)):
        beside += [name for name in others if name_key(name) in _BESIDE_COUNTS]
    entries = []
    for sample, column in columns.items():
        # Such as its allele fractions, S1.baf.
        own = (n for n in others if n.startswith(sample) and not n[len(sample) :][:1].isalnum())
        source = ParquetSample(
            os.fspath(path), sha256, column, (*beside, *own), unmappable, given.scale, seen
        )
        label = f"{os.fspath(path)}, column {column}"
        entries.append(Entry(source, sample, label))
    return entries


def with_normals_only(data: Any, normals: object, reading: Reading) -> Any:
    """`data` without its other samples, if it is a Parquet file and `normals` names its columns."""
    given = normals.split(",") if isinstance(normals, str) else normals
    if not isinstance(given, list | tuple) or not is_path(data):
        return data
    names, wanted = parquet_columns(data), [n.strip() for n in given if isinstance(n, str)]
    if not wanted or not set(wanted) <= set(names):
        return data
    beside = _shared_columns(Table(pd.DataFrame(columns=names), expanded(data).name), reading)
    beside += [name for name in names if name_key(name) in _BESIDE_COUNTS]
    with _parquet(data) as file:
        return _read(file, list(dict.fromkeys([*beside, *wanted])))


def _shared_columns(table: Table, reading: Reading) -> list[str]:
    given = reading.columns
    found = [
        *place_columns(table, given.chrom, given.position),
        table.find(["weight"], given.probe_weight, flag="probe_weight"),
        *(name for name in table.columns if name == "width"),
    ]
    for option, value in leaves(reading):
        if option not in ("value", "sample", "scale", "region"):
            texts = value if isinstance(value, list | tuple) else [value]
            words = chain.from_iterable([t, *t.split(",")] for t in texts if isinstance(t, str))
            found += [table.find([word.strip()], flag=option) for word in words]
    return [name for name in dict.fromkeys(found) if name is not None]


def _sample_columns(
    table: Table, reading: Reading, beside: list[str], audit: Audit
) -> dict[str, str]:
    """By sample. There are none if `sample` names the column of a long table, or is wrong."""
    given = reading.columns
    taken = list(beside)
    if isinstance(reading.baf, str):
        with suppress(InputError):  # It may name a file.
            taken += chain.from_iterable(chosen_columns(table, reading.baf, "baf").values())
    found = value_columns(table, given.value, taken, audit)
    if given.value is None and len(found) > 1:
        # An empty column is a sample that failed, and must be reported as one.
        plain = not any(map(names_logarithm, found.values()))
        empty = [c for c in table.columns if table.frame[c].isna().all() and c not in taken]
        found |= {column: column for column in empty if plain or names_logarithm(column)}
    if given.sample is None:
        return found
    wanted = [name.strip() for name in given.sample.split(",")]
    return {name: found[name] for name in wanted} if set(wanted) <= set(found) else {}


def _excerpt(file: Any, name: str) -> tuple[pd.Series, bool]:
    """Stretches of the cells that are not empty; and whether any may stand for no reads."""
    column = _read(file, [name])[name]
    length = min(len(column), _STRETCHES * _STRETCH)
    column = column.dropna() if column.notna().any() else column
    starts = np.linspace(0, max(len(column) - _STRETCH, 0), _STRETCHES).astype(int)
    rows = np.unique(starts[:, None] + np.arange(_STRETCH))
    rows = np.resize(rows[rows < len(column)], length)
    low = column.dtype.kind in "fi" and (column.min() < NO_READS or (column == 0).any())
    excerpt = column.iloc[rows].reset_index(drop=True)
    if pd.api.types.is_string_dtype(excerpt):
        # A cell that is no number fails its own sample, and must not stop the rest here.
        numbers = pd.to_numeric(excerpt.str.replace(",", "."), errors="coerce")
        excerpt = numbers if numbers.notna().mean() > 0.5 else excerpt
    return excerpt, bool(low)


def _unmappable(reader: Reader, path: Any, columns: list[str], scale: str | None) -> Ints:
    with _parquet(path) as file:
        empty, seen = np.zeros((2, file.metadata.num_rows), np.int32)
        for column in columns:
            with suppress(InputError):  # It is reported when the sample is called.
                table = Table(_read(file, [column]), column, dialect=reader.dialect)
                unread, present = _without_reads(table, column, scale)
                empty += unread
                seen += present
    rows = np.flatnonzero((empty > 1) & (empty >= _MOST_SAMPLES * seen))
    if len(rows):
        reader.audit.note(
            f"{len(rows):,} bins have no reads in nearly every sample, and count as missing. To "
            "find a deletion that all samples share, run one sample alone."
        )
    return rows


def _without_reads(table: Table, column: str, scale: str | None) -> tuple[Bools, Bools]:
    """The rows with no reads, and those with any value."""
    if scale == "counts" or (scale is None and holds_depths(table, column)):
        counts = table.numbers(column)
        return counts == 0, ~np.isnan(counts)
    ratios = log2_ratios(table, column, scale, Audit())
    return np.isneginf(ratios), ~np.isnan(ratios)


def parquet_columns(path: Any) -> list[str]:
    """Empty for another format. A damaged file is left to the reader of tables to describe."""
    if stamp(path) is None:
        return []
    with suppress(OSError, InputError), expanded(path).open("rb") as raw:
        if raw.read(4) == b"PAR1":
            with _parquet(path) as file:
                return [n for n in file.schema_arrow.names if not n.startswith("__index_level_")]
    return []


@contextmanager
def _parquet(path: Any) -> Iterator[Any]:
    import pyarrow
    from pyarrow.parquet import ParquetFile

    try:
        with expanded(path).open("rb") as raw:
            yield ParquetFile(raw)
    except (OSError, pyarrow.ArrowException) as error:
        raise InputError(
            f"{path} cannot be read in the Parquet format ({str(error)[:200]}). It may be damaged "
            "or cut short. Save or copy it again."
        ) from error


def _read(file: Any, columns: Sequence[str]) -> pd.DataFrame:
    # A name also selects those that continue it after a dot.
    table = file.read(columns, use_threads=False).select(columns).replace_schema_metadata()
    frame: pd.DataFrame = table.to_pandas(use_threads=False)
    return frame


def _table(reader: Reader, frame: pd.DataFrame, path: Any) -> Table:
    table = reader.table(frame)
    table.name = expanded(path).name
    return table
