"""A table of sites by samples: betas, percentages, M-values or read counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from spatialfdr.commands.dmr.adapter.cpgs import Places
from spatialfdr.commands.dmr.adapter.sample_columns import SampleColumns
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table
from spatialfdr.workers import on_threads

_RANGES = {"beta": (0, 1), "percent": (0, 100), "m": (-50, 50)}
_SCALE_NAMES = {"beta": "betas", "percent": "percentages", "m": "M-values"}
_CHUNK_CELLS = 2**19
# NumPy is slow on shorter pieces of a sample.
_FEWEST_ROWS = 8192


@dataclass(frozen=True)
class Methylation:
    """At sorted, distinct sites."""

    places: Places
    row_site: Ints
    shares: Floats
    """(sites, samples), from 0 to 1. NaN is missing. It is fastest if it lies sample by sample."""
    coverage: Floats | None
    """Reads behind each share, if the data are counts."""


def empty_counts(sites: int, samples: int) -> Floats:
    """Room for shares and coverage."""
    return np.empty((2, samples, sites), np.float32).transpose(0, 2, 1)


def read_matrix(
    table: Table, columns: Sequence[SampleColumns], scale: str | None, audit: Audit, jobs: int
) -> tuple[Floats, Floats | None]:
    """Shares and coverage, row by row."""
    if not columns[0].counts:
        return _betas(table, [str(sample.value) for sample in columns], scale, audit, jobs), None
    if scale is not None:
        raise InputError(f"{table.name} holds counts, which have no --scale. Leave it out.")
    shares, coverage = empty_counts(len(table), len(columns))
    for j, sample in enumerate(columns):
        hits, reads = read_counts(table, sample)
        coverage[:, j] = reads
        with np.errstate(invalid="ignore"):
            shares[:, j] = hits / reads
    audit.note("The values are read counts, and samples are weighted by their coverage.")
    return shares, coverage


def read_counts(table: Table, sample: SampleColumns) -> tuple[Floats, Floats]:
    """Methylated reads and all reads. Both are 0 where either is missing."""
    column = str(sample.methylated)
    hits, reads = _count(table, column), _count(table, str(sample.coverage or sample.unmethylated))
    if not sample.coverage:
        reads += hits
    if (hits > reads).any():
        problem = f"is more than the coverage in {sample.coverage!r}"
        raise table.error(int((hits > reads).argmax()), column, problem, "Swap or correct them.")
    missing = np.isnan(hits + reads)
    hits[missing] = reads[missing] = 0
    return hits, reads


def _count(table: Table, column: str) -> Floats:
    values = table.numbers(column).astype(np.float32)
    bad = (values < 0) | (np.floor(values) < values) | np.isinf(values)
    if bad.any():
        remedy = "Give whole numbers of reads, and leave missing cells empty."
        raise table.error(int(bad.argmax()), column, "is not a count", remedy)
    return values


def _betas(table: Table, columns: list[str], scale: str | None, audit: Audit, jobs: int) -> Floats:
    values = table.stacked(columns, np.float32, jobs).T
    scale = scale or _scale(values, table.name)
    low, high = _RANGES[scale]
    parts = _parts(values)

    def to_betas(number: int) -> int:
        part, start = parts[number], number * len(parts[0])
        least, most = np.fmin.reduce(part, None), np.fmax.reduce(part, None)
        if not low <= least <= most <= high:
            bad = np.isfinite(part) & ((part < low) | (part > high))
            if bad.any():
                row, column = np.argwhere(bad)[0]
                problem = f"is outside {low} to {high}, the range of {_SCALE_NAMES[scale]}"
                remedy = "Leave missing cells empty, or give --scale beta, percent or m."
                raise table.error(start + int(row), columns[column], problem, remedy)
            # An infinite M-value is a beta of 0 or 1.
            part[np.isinf(part) & (scale != "m")] = np.nan
        if scale == "beta" and least > 0 and most < 1:
            return 0
        if scale != "beta":
            part[:] = scipy.special.expit(part * np.log(2)) if scale == "m" else part / 100
        return int(np.count_nonzero((part == 0) | (part == 1)))

    extreme = sum(on_threads(to_betas, range(len(parts)), jobs))
    audit.note(f"The values are read as {_SCALE_NAMES[scale]}.")
    if extreme:
        audit.note(f"Betas of exactly 0 or 1 ({extreme:,}) get finite M-values through an offset.")
    return values


def _scale(values: Floats, source: str) -> str:
    """Judged by the bulk, so that a stray value is named instead of changing the scale."""
    seen = values[:: max(1, len(values) // 2000)]
    seen = seen[np.isfinite(seen)]
    if not len(seen) or np.mean((seen >= 0) & (seen <= 1)) > 0.9:
        return "beta"
    if np.mean(seen > 15) > 0.02:
        return "percent"
    negative = seen[seen < 0]
    if len(negative):
        # A single negative value, such as -1, is a code for missing.
        coded = np.ptp(negative) == 0 and seen.max() <= 1
        return "beta" if coded else "m"
    raise InputError(
        f"The values of {source} run from {seen.min():g} to {seen.max():g}, so they could be "
        "percentages or M-values. Give --scale percent or --scale m."
    )


def to_sites(
    places: Places,
    shares: Floats,
    coverage: Floats | None,
    samples: list[str],
    min_coverage: int | None,
    audit: Audit,
    jobs: int,
) -> Methylation:
    """Merge repeated positions, sort, and leave out the sites that too few samples have."""
    row_site = None
    placed = places.probes.chrom >= 0
    if not (placed.all() and places.probes.rise_by(1)):
        merged = "averaged" if coverage is None else "summed"
        places, row_site = places.distinct(placed, audit, merged)
        shares, coverage = _merged(shares, coverage, row_site, len(places.probes))
    if min_coverage is not None:
        _leave_out_thin(shares, coverage, min_coverage, audit)
    needed = max(3, (len(samples) + 1) // 2)
    usable = np.full(len(shares), True)
    if np.isnan(on_threads(lambda own: own.max(initial=0), _parts(shares), jobs)).any():
        present = np.isfinite(shares)
        usable = np.count_nonzero(present, axis=1) >= needed
        _check_samples(present, samples, audit)
        del present
    sparse_rows = ~usable if row_site is None else np.append(~usable, False)[row_site]
    audit.drop(f"values in fewer than {needed} of {len(samples)} samples", int(sparse_rows.sum()))
    places, kept = places.distinct(usable, audit, "")
    row_site = kept if row_site is None else np.append(kept, np.int32(-1))[row_site]
    if not usable.all():
        shares = _compacted(shares, usable)
        coverage = None if coverage is None else _compacted(coverage, usable)
    return Methylation(places, row_site, shares, coverage)


def _leave_out_thin(shares: Floats, coverage: Floats | None, least: int, audit: Audit) -> None:
    if coverage is None:
        raise InputError("--min-coverage needs read counts, and the data have none. Leave it out.")
    thin = (coverage < least) & (coverage > 0)
    if (highest := coverage.max()) < least:
        raise InputError(f"--min-coverage {least} leaves nothing: the most is {highest:.0f} reads.")
    audit.note(f"Values from fewer than {least} reads ({thin.sum():,}) are treated as missing.")
    shares[thin], coverage[thin] = np.nan, 0


def _parts(values: Floats) -> list[Floats]:
    step = max(_FEWEST_ROWS, _CHUNK_CELLS // values.shape[1])
    return [values[start : start + step] for start in range(0, len(values), step)]


def _compacted(values: Floats, keep: np.ndarray) -> Floats:
    """`values[keep]`, in place, because the matrix may be most of the memory."""
    count, step = 0, max(1, _CHUNK_CELLS // values.shape[1])
    for start in range(0, len(values), step):
        part = values[start : start + step][keep[start : start + step]]
        values[count : count + len(part)] = part
        count += len(part)
    return values[:count]


def _merged(
    shares: Floats, coverage: Floats | None, row_site: Ints, size: int
) -> tuple[Floats, Floats | None]:
    rows = np.flatnonzero(row_site >= 0)
    if len(rows) == size:
        order = np.empty(size, np.int32)
        order[row_site[rows]] = rows
        shares = shares.T.take(order, axis=1).T
        return shares, None if coverage is None else coverage.T.take(order, axis=1).T
    entries = np.ones(len(rows), np.float32), (row_site[rows], rows)
    adding = scipy.sparse.csr_array(entries, shape=(size, len(shares)))
    weights = np.isfinite(shares).astype(np.float32) if coverage is None else coverage
    np.nan_to_num(shares, copy=False)
    shares *= weights
    weights = adding @ weights
    totals = adding @ shares
    with np.errstate(invalid="ignore"):
        totals /= weights
    return totals, None if coverage is None else weights


def _check_samples(present: np.ndarray, samples: list[str], audit: Audit) -> None:
    counts = np.count_nonzero(present, axis=0)
    if empty := [name for name, count in zip(samples, counts, strict=True) if not count]:
        raise InputError(f"There are no values for {listed(empty)}. Remove them from the sheet.")
    audit.note(f"Missing values: {present.size - counts.sum():,} of {present.size:,}, not imputed.")
    if thin := [name for name, n in zip(samples, counts, strict=True) if n < np.median(counts) / 2]:
        audit.warn(f"{listed(thin)}: values at under half as many sites as the typical sample.")
