"""Bins with no reads: a run of them is a deep loss, unless reads could not have mapped there."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from spatialfdr.commands.cnv.adapter.ratios import Rows
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import listed
from spatialfdr.genome.chromosomes import sex_chromosomes
from spatialfdr.genome.human import centromeres
from spatialfdr.genome.probes import Probes
from spatialfdr.tables.audit import Audit

DEEP_LOSS = -5.0
"""The log2 ratio that an empty bin gets, from the median: what 3% of normal cells would leave."""
# A few stray reads do not interrupt a run: an eighth of the usual depth is far below one copy.
_NEARLY_EMPTY = -3.0
# Neighbouring baits often fail together, in twos and threes.
_SHORTEST_RUN = 4
# The runs that scattered empty bins may be expected to form by chance, in a genome.
_CHANCE_RUNS = 0.01
# No homozygous deletion is this common in a cohort.
_MOST_SAMPLES = 0.8


@dataclass(frozen=True)
class _Run:
    chrom: int
    rows: Ints
    start: int
    end: int
    at_an_end: bool


def empty_in_most_samples(rows: Rows) -> Bools:
    """For each row, whether its bin is empty in nearly all of several samples."""
    nowhere = np.zeros(len(rows.probes), bool)
    several = len(rows.values) > 1 or rows.sample_of_row is not None
    if not several or not any(np.isneginf(values).any() for values in rows.values.values()):
        return nowhere
    places, row_site = rows.probes.distinct(~nowhere)
    empty, seen = np.zeros((2, len(places) + 1))
    for values in rows.values.values():
        empty += np.bincount(row_site + 1, np.isneginf(values), len(empty))
        seen += np.bincount(row_site + 1, ~np.isnan(values), len(seen))
    return np.asarray(((empty > 1) & (empty >= _MOST_SAMPLES * seen))[row_site + 1])


def settle_empty_bins(
    sample: str, probes: Probes, values: Floats, usable: Bools, shared: Bools, audit: Audit
) -> Floats:
    """`values` with `DEEP_LOSS` in runs of empty bins. The other empty ones stay at -inf."""
    empty = usable & (values == -np.inf)
    if not empty.any() or not (covered := usable & np.isfinite(values)).any():
        return values
    level = np.median(values[covered])
    rows = np.flatnonzero(covered | (empty & ~shared))
    rows = rows[np.lexsort((probes.start[rows], probes.chrom[rows]))]
    runs = _runs(probes, rows, values[rows] < level + _NEARLY_EMPTY, empty)
    lost, gaps = _losses_and_gaps(runs, probes, rows)
    values = values.copy()
    for run in lost:
        # No reads is no higher than the stray reads beside it.
        stray = values[run.rows[covered[run.rows]]]
        beside = np.median(stray) if len(stray) else np.inf
        values[run.rows[empty[run.rows]]] = min(level + DEEP_LOSS, beside)
    if lost:
        audit.note(
            f"{sample}: runs of bins with no reads are taken for deep losses, at a log2 ratio of "
            f"{DEEP_LOSS:g} or less: {_places(lost, probes)}."
        )
    if gaps:
        audit.note(
            f"{sample}: runs of bins with no reads that look like gaps in the assembly (a "
            f"centromere, or a chromosome's end) count as missing: {_places(gaps, probes)}."
        )
    for run in lost + gaps:
        empty[run.rows] = False
    for run in gaps:
        values[run.rows] = np.nan
    if (empty & shared).any():
        audit.note(
            "Bins with no reads in nearly every sample are taken to be unmappable, and count as "
            "missing. To find a deletion that all samples share, run one sample alone."
        )
    if scattered := int((empty & ~shared).sum()):
        audit.note(
            f"{sample}: {scattered:,} bins have no coverage, but too few in a row for a deletion, "
            "and count as missing."
        )
    return values


def _runs(probes: Probes, rows: Ints, low: Bools, empty: Bools) -> list[_Run]:
    """The runs of `low` bins that hold an empty one and are too long for chance.

    `rows` are in the genome's order. If a share p of n bins is low, chance gives about n p^k runs
    of k. p is that of the other bins, in the chromosome or the genome, whichever is higher.
    """
    chrom = probes.chrom[rows]
    new_chrom = np.concatenate([[True], np.diff(chrom) != 0, [True]])
    bounds = np.flatnonzero(new_chrom | np.concatenate([[True], np.diff(low), [True]]))
    first, stop = bounds[:-1][low[bounds[:-1]]], bounds[1:][low[bounds[:-1]]]
    size, own = stop - first, chrom[first]
    # Other long runs are no evidence of scatter, so each run counts for a few bins at most.
    counted = np.minimum(size, _SHORTEST_RUN)
    covered = np.bincount(chrom, ~low)
    others = np.bincount(own, counted, len(covered))[own] - counted
    everywhere = counted.sum() - counted
    share = np.maximum(
        others / np.maximum(others + covered[own], 1),
        everywhere / np.maximum(everywhere + covered.sum(), 1),
    )
    long = (size >= _SHORTEST_RUN) & (len(rows) * share**size < _CHANCE_RUNS)
    return [
        _Run(
            int(chrom[a]),
            rows[a:b],
            int(probes.start[rows[a]]),
            int(probes.end[rows[b - 1]]),
            bool(new_chrom[a] or new_chrom[b]),
        )
        for a, b in zip(first[long], stop[long], strict=True)
        if empty[rows[a:b]].any()
    ]


def _losses_and_gaps(runs: list[_Run], probes: Probes, rows: Ints) -> tuple[list[_Run], list[_Run]]:
    """A gap is at a chromosome's end or centromere, or most of it. Baits never lie in one."""
    if not runs:
        return [], []
    known = centromeres(probes.names, probes.chrom[rows], probes.end[rows])
    bins, in_runs = np.bincount(probes.chrom[rows]), Counter[int]()
    longest: dict[int, _Run] = {}
    for run in sorted(runs, key=lambda run: len(run.rows)):
        in_runs[run.chrom] += len(run.rows)
        if not run.at_an_end:
            longest[run.chrom] = run
    # In another genome, centromeres show as one run in nearly every chromosome.
    one_in_each = not known and len(longest) >= max(3, 0.75 * np.count_nonzero(bins))

    tiled, sex = _tile_the_genome(probes.take(rows)), sex_chromosomes(probes.names)

    def is_gap(run: _Run) -> bool:
        low, high = known.get(probes.names[run.chrom], (0, 0))
        central = min(run.end, high) - max(run.start, low) > (run.end - run.start) / 2
        central |= one_in_each and longest.get(run.chrom) is run
        mostly = in_runs[run.chrom] > bins[run.chrom] / 2
        absent = mostly and probes.names[run.chrom] in sex
        return absent or (tiled and (run.at_an_end or central or mostly))

    return [run for run in runs if not is_gap(run)], [run for run in runs if is_gap(run)]


def _tile_the_genome(bins: Probes) -> bool:
    """Whether sorted bins fill most of their span, by their widths or by their usual step."""
    steps = np.diff(bins.start)[np.diff(bins.chrom) == 0].astype(float)
    filled = max((bins.end - bins.start).sum(dtype=float), np.median(steps) * len(steps))
    return bool(filled > steps.sum() / 2)


def _places(runs: list[_Run], probes: Probes) -> str:
    return listed((f"{probes.names[r.chrom]}:{r.start + 1:,}-{r.end:,}" for r in runs), 5, str)
