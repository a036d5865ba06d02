"""Where a table's rows lie: its columns of places, and whether they count from 0 or from 1."""

import re
from dataclasses import replace

import numpy as np

from spatialfdr.genome.probes import START_NAMES, Probes, read_probes
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table, name_key

# More bins than this add nothing to the judgement of how they tile.
_BINS_TO_JUDGE = 20_000


def read_bins(
    table: Table, chrom: str, start: str, end: str | None, audit: Audit, counts: bool = False
) -> Probes:
    """Starts and ends are read as in BED, unless the file says or shows otherwise.

    With `counts`, the table may be GATK's read counts or GC content, which are 1-based too.
    """
    gatk = counts and chrom == "CONTIG" and bool({"COUNT", "GC_CONTENT"} & set(table.columns))
    declared = 1 if gatk else _declared_origin(table, chrom, start, end)
    one_based = None if declared is None else declared == 1
    probes = read_probes(table, chrom, start, end, audit, one_based=one_based)
    if end is None:
        named_start = name_key(start) in map(name_key, START_NAMES)
        return _windows(probes, table, start, audit) if named_start else probes
    if declared is not None or not _ends_are_inclusive(probes):
        return probes
    if _counts_from_zero(probes):
        audit.note(f"{table.name}: the bins tile as 0-based with their ends included.")
        return replace(probes, end=probes.end + 1)
    audit.note(f"{table.name}: the bins tile as 1-based, and are read so.")
    return replace(probes, start=probes.start - 1)


def end_beside(table: Table, start: str) -> str | None:
    """In a table with no header, the column after `start`, if it holds the ends."""
    after = table.columns[table.columns.index(start) + 1 :]
    if not after or not table.is_numeric(after[0]):
        return None
    first, last = table.numbers(start), table.numbers(after[0])
    known = np.isfinite(first) & np.isfinite(last)
    # Not all of them, so that one damaged row is named in an error.
    fits = (last[known] >= first[known]) & (last[known] % 1 == 0)
    return after[0] if known.any() and fits.mean() > 0.9 else None


def _declared_origin(table: Table, chrom: str, start: str, end: str | None) -> int | None:
    """By IGV's track line, or by the column names of GATK, SEG and Bioconductor's ranges."""
    for line in table.preamble:
        if said := re.match(r"#?\s*track\b.*\bcoords\s*=\s*\"?([01])\b", line):
            return int(said[1])
    keys = {name_key(column) for column in table.columns}
    gatk = name_key(chrom) == "contig" and any(key.endswith("log2copyratio") for key in keys)
    if gatk or name_key(start) == "locstart":
        return 1
    if end and "width" in table.columns and table.is_numeric("width"):
        spans = table.numbers(end) - table.numbers(start)
        return 1 if np.mean(table.numbers("width") == spans + 1) > 0.9 else None
    return None


def _ends_are_inclusive(probes: Probes) -> bool:
    """Whether bins start one base after others end, and not where they end."""
    wide = (probes.chrom >= 0) & (probes.end - probes.start > 2)
    if not wide.any():
        return False
    offset = probes.chrom[wide].astype(np.int64) << 41
    ends = np.sort(offset + probes.end[wide])
    starts = (offset + probes.start[wide])[:: 1 + len(ends) // _BINS_TO_JUDGE]
    touching, one_apart = (
        np.mean(ends[ends.searchsorted(starts - gap).clip(max=len(ends) - 1)] == starts - gap)
        for gap in (0, 1)
    )
    # In an exome, only the pieces of long exons are neighbours.
    return bool(one_apart > max(10 * touching, 0.05, 4 / len(starts)))


def _counts_from_zero(probes: Probes) -> bool:
    start, end = probes.start[probes.chrom >= 0], probes.end[probes.chrom >= 0]
    return bool(start.min() == 0 or np.mean(start % (end - start + 1) == 0) > 0.9)


def _windows(probes: Probes, table: Table, column: str, audit: Audit) -> Probes:
    """Starts on a regular grid, as Control-FREEC writes them, are those of whole windows."""
    places = probes.distinct(probes.chrom >= 0)[0]
    steps = np.diff(places.start)[np.diff(places.chrom) == 0]
    size = int(np.median(steps)) if len(steps) else 0
    if size < 10 or np.mean(steps == size) < 0.5:
        return probes
    # Each was read as one base counted from 1, so its end is the number in the file.
    for origin in (1, 0):
        if np.mean((places.end - origin) % size == 0) > 0.9:
            audit.note(f"{table.name}: {column!r} is read as the start of {size:,}-base windows.")
            start = (probes.end - origin) // size * size
            return Probes.of(probes.chrom, list(probes.names), start, start + np.int64(size))
    return probes
