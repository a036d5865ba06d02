"""Copy-number tracks from tables: plain, CNVkit, GATK, PennCNV and bedGraph."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.genome.probes import (
    END_NAMES,
    POSITION_NAMES,
    START_NAMES,
    Probes,
    place_columns,
    read_probes,
)
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table, name_key

VALUE_NAMES = (
    *("log2", "log2ratio", "log2_copy_ratio", "logratio", "log_r_ratio", "lrr", "logr", "log2r"),
    *("value", "signal"),
)
SAMPLE_NAMES = ("sample", "sample_id", "sample_name")
_NOT_VALUES = (
    *("weight", "depth", "gc", "baf", "b_allele_freq", "index", "id", "name", "probe", "probe_id"),
    *("clone", "snp", "marker", "gene", "strand", "band", "width", "length", "row", "n"),
    *(POSITION_NAMES + START_NAMES + END_NAMES),
)
_PENNCNV = re.compile(r"(.+?)[.\s_]+log[.\s_]*r[.\s_]*ratio", re.IGNORECASE)
_NO_COVERAGE = -15


@dataclass(frozen=True)
class Columns:
    """The user's choices of columns. None leaves each to be recognised by its name."""

    chrom: str | None = None
    position: str | None = None
    value: str | Sequence[str] | None = None
    sample: str | None = None
    probe_weight: str | None = None
    strata: str | None = None


@dataclass(frozen=True)
class Rows:
    """Log ratios as they stand in the input, before rows are dropped, sorted or merged."""

    name: str
    probes: Probes
    values: dict[str, Floats]
    """By sample. A long table has one entry, and `sample_of_row`."""
    sample_of_row: tuple[Ints, list[str]] | None = None
    weight: Floats | None = None
    off_target: Ints | None = None
    strata: tuple[Ints, list[str]] | None = None


def table_rows(table: Table, columns: Columns, audit: Audit) -> Rows:
    if not table.has_header:
        columns = _numbered_columns(table, columns, audit)
    chrom, start, end = place_columns(table, columns.chrom, columns.position)
    if not table.has_header and (columns.position, columns.value) == ("2", "4"):
        end = "3"
    gatk = table.find(["log2_copy_ratio"], flag="value") and name_key(chrom) == "contig"
    probes = read_probes(table, chrom, start, end, audit, one_based=True if gatk else None)
    sample = _sample_column(table, columns.sample)
    weight = table.find(["weight"], columns.probe_weight, flag="probe_weight")
    strata = table.find([], columns.strata, flag="strata")
    taken = {chrom, start, end, sample, weight, strata}
    named = _value_columns(table, columns.value, taken, audit)
    if sample and len(named) > 1:
        raise InputError(
            f"{table.name} has a column of samples, {sample!r}, and several of values "
            f"({', '.join(named.values())}). Choose one with --value."
        )
    if columns.sample is not None and sample is None:
        named = _chosen_samples(named, columns.sample, table)
    rows = Rows(
        table.name,
        probes,
        {name: table.numbers(column) for name, column in named.items()},
        table.categories(sample) if sample else None,
        table.numbers(weight) if weight else None,
        strata=table.categories(strata) if strata else None,
    )
    return _with_cnvkit_rules(rows, table, audit)


def sample_name(file: str) -> str:
    """A file's name without its folder and endings."""
    name = re.sub(r"\.(gz|bgz|bz2|xz|zip)$", "", Path(file.split(" (")[0]).name, flags=re.I)
    return Path(name).stem if "." in name else "sample"


def _numbered_columns(table: Table, columns: Columns, audit: Audit) -> Columns:
    width = len(table.columns)
    if columns.chrom or columns.position or columns.value:
        return replace(columns, chrom=columns.chrom or "1", position=columns.position or "2")
    if width not in (3, 4):
        raise InputError(
            f"{table.name} has no header row, and {width} columns where bedGraph has 4. Add a "
            "header, or give column numbers with --chrom, --position and --value."
        )
    layout = (
        "bedGraph (chromosome, start, end, value)" if width == 4 else "chromosome, position, value"
    )
    audit.note(f"{table.name} has no header row, and is read as {layout}.")
    return replace(columns, chrom="1", position="2", value=str(width))


def _sample_column(table: Table, given: str | None) -> str | None:
    """`given` names the column of a long table, or else samples of a wide one."""
    if given is None:
        found = table.find(SAMPLE_NAMES, flag="sample")
        fractional = found and table.is_numeric(found) and (table.numbers(found) % 1 > 0).any()
        return None if fractional else found
    found = table.find([given], flag="sample")
    if found is None or (table.is_numeric(found) and (table.numbers(found) % 1 > 0).any()):
        return None
    return found


def _chosen_samples(named: dict[str, str], given: str, table: Table) -> dict[str, str]:
    wanted = [given] if given in named else [name.strip() for name in given.split(",")]
    if not set(wanted) <= set(named):
        raise InputError(
            f"{table.name} has no column of sample names, and no sample, called {given!r}. "
            f"Give --sample one of its columns: {', '.join(table.columns[:20])}."
        )
    return {name: named[name] for name in wanted}


def _value_columns(
    table: Table, given: str | Sequence[str] | None, taken: set[str | None], audit: Audit
) -> dict[str, str]:
    """Each sample's column, by the sample's name."""
    if given is not None:
        whole = isinstance(given, str) and given in table.columns
        names = given.split(",") if isinstance(given, str) and not whole else np.atleast_1d(given)
        found = [table.require([], str(name).strip(), flag="value") for name in names]
    elif penncnv := [column for column in table.columns if _PENNCNV.fullmatch(column)]:
        found = penncnv
    elif usual := table.find(VALUE_NAMES, flag="value"):
        found = [usual]
    else:
        found = _measured_columns(table, taken, audit)
    generic = {name_key(name) for name in VALUE_NAMES}
    if len(found) == 1 and (name_key(found[0]) in generic or not table.has_header):
        return {sample_name(table.name): found[0]}
    return {(m[1] if (m := _PENNCNV.fullmatch(column)) else column): column for column in found}


def _measured_columns(table: Table, taken: set[str | None], audit: Audit) -> list[str]:
    other = {name_key(name) for name in _NOT_VALUES}
    free = [column for column in table.columns if column not in taken]
    found = [
        column for column in free if name_key(column) not in other and table.is_numeric(column)
    ]
    # Log ratios have fractions; whole numbers beside them are labels or counts.
    found = [column for column in found if (table.numbers(column) % 1 > 0).any()] or found
    if not found:
        raise InputError(
            f"{table.name} has no column of log ratios. Its columns are: "
            f"{', '.join(table.columns[:20])}. Name the right one with --value."
        )
    unused = [column for column in free if column not in found]
    audit.note(
        f"Read as samples: {', '.join(found[:10])}{', ...' * (len(found) > 10)}."
        + (f" Not used: {', '.join(unused[:10])}." if unused else "")
    )
    return found


def _with_cnvkit_rules(rows: Rows, table: Table, audit: Audit) -> Rows:
    gene = table.find(["gene"], flag="gene")
    if not (gene and table.find(["log2"], flag="value")):
        return rows
    codes, names = table.categories(gene)
    outside = np.append(np.isin(names, ["Background", "Antitarget"]), False)[codes]
    for values in rows.values.values():
        uncovered = np.isfinite(values) & (values < _NO_COVERAGE)
        values[uncovered] = np.nan
        if uncovered.any():
            audit.note(
                f"{uncovered.sum():,} bins have no coverage (log2 below {_NO_COVERAGE}), and count "
                "as missing. A homozygous deletion in a pure sample can hide there."
            )
    return replace(rows, off_target=outside.astype(int) if 0 < outside.mean() < 1 else None)
