"""From rows of log ratios to one clean, sorted track per sample."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.adapter.empty_bins import empty_in_most_samples, settle_empty_bins
from spatialfdr.commands.cnv.adapter.ratios import Rows
from spatialfdr.commands.cnv.adapter.sex import recentred
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats, Ints, totals
from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import sex_chromosomes
from spatialfdr.genome.probes import Probes
from spatialfdr.tables.audit import Audit

FEWEST_PROBES = 20
LARGEST_VALUE = 1e15
# A --region may hold nothing but a gain, though hardly one of over 60 copies.
_HIGHEST_LOG2 = 5
# Between clumps, in bases.
_LEAST_GAP = 1e6


@dataclass(frozen=True)
class Track:
    sample: str
    probes: Probes
    line: Line
    values: Floats
    row_site: Ints
    """For each input row, its site in this track or -1."""
    autosomal: Bools
    weight: Floats | None
    off_target: Ints | None
    variance: Floats | None = field(default=None, kw_only=True)
    """Of each probe's noise, up to a factor, as a panel of normals or the depth shows it."""


def sample_tracks(
    rows: Rows, sex: str, max_gap: float | None, audit: Audit, baseline: float | None = None
) -> list[Track]:
    """Rows at the same place are averaged into one probe, so that none counts twice.

    `baseline` is the level to which `sex="recentre"` moves X and Y, if the user gave it.
    """
    on_sex = np.isin(rows.probes.names, list(sex_chromosomes(rows.probes.names)))
    placed, tracks = rows.probes.chrom >= 0, []
    kept = placed & ~on_sex[rows.probes.chrom] if sex == "drop" else placed
    weighed = True if rows.weight is None else rows.weight > 0
    shared, repeats = empty_in_most_samples(rows), 0
    for sample, read, own in _samples(rows, audit):
        usable = own & kept
        audit.drop(
            "on a sex chromosome (--sex drop)", int(np.count_nonzero(own & placed & ~usable))
        )
        values = settle_empty_bins(sample, rows.probes, read, usable & weighed, shared, audit)
        for reason, bad in _faults(rows, values):
            audit.drop(reason, int(np.count_nonzero(usable & bad)))
            usable &= ~bad
        probes, row_site = rows.probes.distinct(usable)
        merged = _mean(values, row_site, len(probes))
        _check(merged, sample, rows, audit)
        repeats += int(np.count_nonzero(usable)) - len(probes)
        line = probes.line(max_gap, _strata(rows, probes, row_site, audit))
        if max_gap is None and _in_clumps(line):
            audit.note(
                "The probes lie in clumps far apart, as in a panel, and a region may bridge "
                "clumps. --max-gap 1Mb prevents that."
            )
        weight, off_target, variance = (
            None if column is None else _mean(column, row_site, len(probes))
            for column in (rows.weight, rows.off_target, rows.variance)
        )
        autosomal = np.repeat(~on_sex, totals(probes.chrom, count=len(on_sex)))
        if sex == "recentre" and autosomal.any():
            merged = recentred(sample, probes, merged, autosomal, baseline, audit)
        kind = None if off_target is None else (off_target > 0.5).astype(int)
        tracks.append(
            Track(
                sample, probes, line, merged, row_site, autosomal, weight, kind, variance=variance
            )
        )
    if repeats:
        audit.note(f"{repeats:,} rows repeat a position, and are averaged with it.")
    return tracks


def _in_clumps(line: Line) -> bool:
    """Whether most of the length is in gaps of over a thousand typical steps."""
    steps = np.diff(line.positions)
    steps[line.bounds[1:-1] - 1] = 0
    if steps.max(initial=0) <= _LEAST_GAP:
        return False
    within = np.delete(steps, line.bounds[1:-1] - 1)
    gap = max(1000 * np.median(within[:: 1 + len(within) // 10_000]), _LEAST_GAP)
    return bool(steps[steps > gap].sum(dtype=float) > steps.sum(dtype=float) / 2)


def _samples(rows: Rows, audit: Audit) -> Iterator[tuple[str, Floats, Bools]]:
    if rows.sample_of_row is None:
        for sample, values in rows.values.items():
            yield sample, values, np.ones(len(values), bool)
        return
    (values,), (codes, names) = rows.values.values(), rows.sample_of_row
    audit.drop("no sample name", int((codes < 0).sum()))
    if not names:
        raise InputError(f"The column of samples in {rows.name} is empty. Fill it or remove it.")
    wanted = np.isin(names, rows.taken or names)
    audit.drop("not of a sample that --sample names", int(np.append(~wanted, False)[codes].sum()))
    for code in (code for code in np.argsort(names) if wanted[code]):
        yield names[code], values, codes == code


def _faults(rows: Rows, values: Floats) -> Iterator[tuple[str, Bools]]:
    yield "missing or infinite value", ~((values > -LARGEST_VALUE) & (values < LARGEST_VALUE))
    if rows.weight is not None:
        yield "missing, zero or negative weight", ~(np.isfinite(rows.weight) & (rows.weight > 0))
    if rows.strata is not None:
        yield "no stratum", rows.strata[0] < 0


def _mean(column: Floats, row_site: Ints, sites: int) -> Floats:
    if len(row_site) == sites and row_site.min(initial=0) >= 0:  # One row for each site.
        if (row_site[1:] > row_site[:-1]).all():
            return np.asarray(column, float)
        mean = np.empty(sites)
        mean[row_site] = column
        return mean
    used = row_site >= 0
    return np.asarray(
        np.bincount(row_site[used], column[used], sites) / np.bincount(row_site[used], None, sites)
    )


def _check(values: Floats, sample: str, rows: Rows, audit: Audit) -> None:
    if len(values) < FEWEST_PROBES:
        raise InputError(
            f"{rows.name}: sample {sample} has {len(values)} usable probes, and its noise cannot "
            f"be estimated from fewer than {FEWEST_PROBES}. Give a longer track, or leave it out."
        )
    if (least := values.min()) == values.max():
        audit.warn(f"{sample} has the same value at every probe. Check that --value is right.")
    elif least >= 0 and np.median(values) > (_HIGHEST_LOG2 if rows.surely_log2 else 0.5):
        audit.warn(
            f"{sample} has no negative value, so it may hold depths or plain ratios. Effects and "
            "--min-effect are in its own unit, not log2. --scale ratio takes their logarithm, and "
            "--gc or --normals corrects depths."
        )


def _strata(rows: Rows, probes: Probes, row_site: Ints, audit: Audit) -> pd.Categorical:
    if rows.strata is not None:
        codes, names = rows.strata
        order = np.argsort(names)
        of_site = np.full(len(probes), len(names))
        np.minimum.at(of_site, row_site[row_site >= 0], np.argsort(order)[codes[row_site >= 0]])
        return pd.Categorical.from_codes(of_site, np.array(names)[order])
    return probes.chromosome_strata(audit)
