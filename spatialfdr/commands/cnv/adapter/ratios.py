"""Copy-number tracks from tables: plain ones, bedGraph, and those that callers write."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spatialfdr.commands.cnv.adapter.bins import end_beside, read_bins
from spatialfdr.commands.cnv.adapter.count_tables import (
    column_depths,
    depth_column,
    gc_shares,
    holds_depths,
    holds_log_depths,
    mappability,
    unreliable_bins,
    warn_of_other_files,
)
from spatialfdr.commands.cnv.adapter.scales import log2_ratios, with_depths
from spatialfdr.commands.cnv.adapter.value_columns import names_logarithm, value_columns
from spatialfdr.control.level import one_of
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.probes import Probes, place_columns, with_loci_split
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table

SAMPLE_NAMES = ("sample", "sample_id", "sample_name")


@dataclass(frozen=True)
class Columns:
    """The user's choices of columns. None leaves each to be recognised by its name."""

    chrom: str | None = None
    position: str | None = None
    value: str | Sequence[str] | None = None
    sample: str | None = None
    probe_weight: str | None = None
    strata: str | None = None
    scale: str | None = None
    """Of the values: "log2", "ratio" or "counts"."""
    gc: str | None = None
    raw: bool = False
    """Whether they are to be corrected, so that counts or coverage will do for ratios."""

    def __post_init__(self) -> None:
        if self.scale is not None:
            one_of("scale", self.scale, ("log2", "ratio", "counts"))


@dataclass(frozen=True)
class Rows:
    """Log ratios as they stand in the input, before rows are dropped, sorted or merged."""

    name: str
    probes: Probes
    values: dict[str, Floats]
    """By sample, with -inf for no reads. A long table has one entry, and `sample_of_row`."""
    sample_of_row: tuple[Ints, list[str]] | None = None
    weight: Floats | None = None
    off_target: Ints | None = None
    strata: tuple[Ints, list[str]] | None = None
    surely_log2: bool = False
    depths: bool = False
    """Whether the values are logarithms of counts or coverage, and not of ratios."""
    gc: Floats | None = None
    mappability: Floats | None = None
    lengths: dict[str, int] | None = None
    """Of the sequences, where the input declares them."""
    variance: Floats | None = None
    """Of each row's noise, up to a factor."""
    taken: Sequence[str] = ()
    """The samples of a long table that are to be called, if not all."""


def table_rows(table: Table, columns: Columns, audit: Audit, unnamed: str = "sample") -> Rows:
    """`unnamed` is the sample's name where no column gives one."""
    if table.has_header:
        table = table if columns.chrom or columns.position else with_loci_split(table)
        chrom, start, end = place_columns(table, columns.chrom, columns.position)
    else:
        columns, (chrom, start, end) = _numbered_columns(table, columns, audit)
    probes = read_bins(table, chrom, start, end, audit, counts=columns.raw)
    sample = sample_column(table, columns.sample)
    weight = table.find(["weight"], columns.probe_weight, flag="probe_weight")
    strata = table.find([], columns.strata, flag="strata")
    gc = table.find([], columns.gc, flag="gc")
    found = _value_columns(table, columns, {chrom, start, end, sample, weight, strata, gc}, audit)
    named = {name or unnamed: column for name, column in found.items()}
    if columns.sample is not None and sample is None:
        named = _chosen_samples(named, columns.sample, table)
    if sample and len(named) > 1:
        raise InputError(
            f"{table.name} has a column of samples, {sample!r}, and several of values "
            f"({', '.join(named.values())}). Choose one with --value."
        )
    values, depths = _values(table, named, columns, len(found) == 1, audit)
    return Rows(
        table.name,
        probes,
        values,
        table.categories(sample) if sample else None,
        table.numbers(weight) if weight else None,
        _off_target(table),
        table.categories(strata) if strata else None,
        depths or columns.scale is not None or all(map(names_logarithm, named.values())),
        depths,
        gc_shares(table, gc) if gc else None,
        mappability(table) if depths else None,
        taken=_taken(table, sample, columns.sample) if sample else (),
    )


def _value_columns(
    table: Table, columns: Columns, taken: set[str | None], audit: Audit
) -> dict[str, str]:
    counts = columns.scale == "counts" or (columns.raw and columns.scale is None)
    if counts and columns.value is None and (column := depth_column(table, taken)):
        return {"": column}
    if not counts:
        warn_of_other_files(table, columns.value is None, audit)
        return value_columns(table, columns.value, taken, audit)
    # DRAGEN has a second count beside each sample's.
    return value_columns(table, columns.value, taken | {"improper_pairs"}, audit)


def _values(
    table: Table, named: dict[str, str], columns: Columns, alone: bool, audit: Audit
) -> tuple[dict[str, Floats], bool]:
    """In log2, and whether they are depths. Helper columns describe a sample that is `alone`."""
    guessed = columns.raw and columns.scale is None
    if columns.scale == "counts" or (
        guessed and all(holds_depths(table, c) for c in named.values())
    ):
        if guessed:
            audit.note(
                f"Read as counts or coverage: {listed(named.values(), 5)} (--scale sets this)."
            )
        unreliable = unreliable_bins(table, audit)
        return {
            name: np.where(unreliable, np.nan, column_depths(table, column, audit))
            for name, column in named.items()
        }, True
    values = {
        name: log2_ratios(table, column, columns.scale, audit) for name, column in named.items()
    }
    if alone:
        values = {name: with_depths(ratios, table) for name, ratios in values.items()}
    return values, columns.raw and all(holds_log_depths(table, own) for own in values.values())


def sample_name(source: object) -> str:
    """A file's name without its folder and endings. Frames and pipes have none."""
    if not isinstance(source, str | os.PathLike) or Path(source).parts[:2] == ("/", "dev"):
        return "sample"
    name = re.sub(r"\.(gz|bgz|bz2|xz|zst|zip)$", "", Path(source).name, flags=re.I)
    return "sample" if name == "-" else Path(name).stem


def _numbered_columns(
    table: Table, columns: Columns, audit: Audit
) -> tuple[Columns, tuple[str, str, str | None]]:
    """For a table with no header: the column of values, and those of places."""
    chrom = table.require([], columns.chrom or "1", flag="chrom")
    start = table.require([], columns.position or "2", flag="position")
    end = end_beside(table, start) if len(table.columns) > 3 else None
    if columns.value is not None:
        return columns, (chrom, start, None if end == str(columns.value) else end)
    rest = [c for c in table.columns if c not in (chrom, start, end) and table.is_numeric(c)]
    rest = [column for column in rest if column != columns.gc]
    if len(rest) > 1:
        rest = [column for column in rest if (table.numbers(column) % 1 > 0).any()]
    if len(rest) != 1:
        raise InputError(
            f"{table.name} has no header row, and {len(table.columns)} columns where bedGraph has "
            "4. Give the number of the column of log ratios with --value, and --chrom and "
            "--position if those are not 1 and 2."
        )
    layout = "chromosome, start and end" if end else "chromosome and position"
    audit.note(
        f"{table.name} has no header row, and is read as {layout}, with values in column {rest[0]}."
    )
    return replace(columns, value=rest[0]), (chrom, start, end)


def sample_column(table: Table, given: str | None) -> str | None:
    """`given` names the column of a long table, or else samples, of a long or a wide one."""
    if given is None:
        found = table.find(SAMPLE_NAMES, flag="sample")
        fractional = found and table.is_numeric(found) and (table.numbers(found) % 1 > 0).any()
        return None if fractional else found
    found = table.find([given], flag="sample")
    if found is None or (table.is_numeric(found) and (table.numbers(found) % 1 > 0).any()):
        usual = sample_column(table, None)
        return usual if usual and _taken(table, usual, given) else None
    return found


def _taken(table: Table, column: str, given: str | None) -> list[str]:
    """The samples of a long table that `given` names. Empty if it names anything else."""
    if given is None or table.find([given], flag="sample") == column:
        return []
    names = set(table.categories(column)[1])
    wanted = [given] if given in names else [name.strip() for name in given.split(",")]
    return wanted if set(wanted) <= names else []


def _chosen_samples(named: dict[str, str], given: str, table: Table) -> dict[str, str]:
    wanted = [given] if given in named else [name.strip() for name in given.split(",")]
    if not set(wanted) <= set(named):
        raise InputError(
            f"{table.name} has no column of sample names, and no sample, called {given!r}. "
            f"Give --sample a sample's name, or one of its columns: {listed(table.columns)}."
        )
    return {name: named[name] for name in wanted}


def _off_target(table: Table) -> Ints | None:
    """CNVkit's bins between the baits, which have a noise level of their own."""
    gene = table.find(["gene"], flag="gene")
    if not (gene and table.find(["log2"], flag="value")):
        return None
    codes, names = table.categories(gene)
    outside = np.append(np.isin(names, ["Background", "Antitarget"]), False)[codes]
    return outside.astype(int) if 0 < outside.mean() < 1 else None
