"""Segments of many samples, cleaned and placed on the sites between their breakpoints."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.recurrent.sources import Part
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.chromosomes import sex_chromosomes
from spatialfdr.genome.probes import Probes
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.spelling import chromosome_key

_FEWEST_SAMPLES = 3
# Even the most rearranged tumour has this share of its genome at its own baseline.
_LEAST_UNCHANGED = 0.1


@dataclass(frozen=True)
class Cohort:
    """The segments are sorted by sample and place, and those of a sample never overlap."""

    samples: list[str]
    sample: Ints
    segments: Probes
    effect: Floats

    @cached_property
    def sites(self) -> Probes:
        """A site starts wherever any segment does, so no sample changes within one.

        Shifts count sites, not bases. They thus pass over centromeres and over the gaps of a
        panel, where no sample could have shown a change.
        """
        first = np.unique(genome_position(self.segments.chrom, self.segments.start))
        chrom, start = first >> 41, first & (2**41 - 1)
        last = first.searchsorted(genome_position(self.segments.chrom, self.segments.end)) - 1
        end = np.zeros(len(first), np.int64)
        np.maximum.at(end, last, self.segments.end)
        return Probes(chrom, self.segments.names, start, np.where(end, end, np.roll(start, -1)))

    @cached_property
    def site_range(self) -> tuple[Ints, Ints]:
        """Each segment's first site, and the one after its last."""
        first, own = genome_position(self.sites.chrom, self.sites.start), self.segments
        return (
            first.searchsorted(genome_position(own.chrom, own.start)),
            first.searchsorted(genome_position(own.chrom, own.end)),
        )

    @cached_property
    def chromosome_lengths(self) -> Floats:
        """From the first segment to the last, for each name. It is NaN for one with none."""
        spans = self.sites.frame().groupby("chrom", observed=False)
        return np.asarray(spans["end"].max() - spans["start"].min(), float)

    def frequency(self, chosen: np.ndarray) -> Floats:
        """At each site, the share of the samples that have one of the `chosen` segments."""
        rise, fall = (np.bincount(at[chosen], None, len(self.sites) + 1) for at in self.site_range)
        return np.cumsum(rise - fall)[:-1] / len(self.samples)

    def frame(self) -> pd.DataFrame:
        table = self.segments.frame().assign(effect=self.effect.astype(np.float32))
        names = pd.Index(self.samples, dtype=str)
        table.insert(0, "sample", pd.Categorical.from_codes(self.sample, names))
        return table

    def row_sites(self, parts: list[Part]) -> Ints:
        """The site at the middle of each input row, or -1."""
        code = {chromosome_key(name): rank for rank, name in enumerate(self.sites.names)}
        first, found = genome_position(self.sites.chrom, self.sites.start), []
        for part in parts:
            named = part.places["chrom"].cat
            ranks = [code.get(chromosome_key(name), -1) for name in named.categories]
            chrom = np.array([*ranks, -1])[named.codes]
            middle = (part.places["start"].to_numpy(np.int64) + part.places["end"].to_numpy()) // 2
            site = first.searchsorted(genome_position(chrom, middle), "right") - 1
            site[self.sites.chrom[site] != chrom] = -1
            found.append(np.append(site, -1)[part.row_place])
        return found[0] if len(found) == 1 else np.concatenate([part.ravel() for part in found])


def genome_position(chrom: Ints, position: Ints) -> Ints:
    """One number that sorts by chromosome and then by position."""
    return (chrom.astype(np.int64) << 41) + position


def gather(parts: list[Part], sex: str, min_effect: float, audit: Audit) -> Cohort:
    tables = [_usable(part, sex, audit) for part in parts]
    _check_samples([list(table["sample"].unique()) for table in tables])
    from_cnv = [
        np.full(len(t), p.called_at is not None) for t, p in zip(tables, parts, strict=True)
    ]
    table = pd.concat(tables, ignore_index=True).assign(from_cnv=np.concatenate(from_cnv))
    codes, names = pd.factorize(table["chrom"])
    places = Probes.of(codes, list(names), table["start"].to_numpy(), table["end"].to_numpy())
    table["start"] = genome_position(places.chrom, places.start)
    table["end"] = genome_position(places.chrom, places.end)
    whole = table["from_cnv"].all() or _lists_unchanged(table, places.chrom, min_effect)
    chromosomes = None if whole else table["end"].groupby(places.chrom).max().to_numpy()
    if not whole:
        audit.note(
            "The table seems to list changes only. All else is taken as unchanged, and samples "
            "with no row are not counted."
        )
    samples, profiles, overlapping, moved = [], [], [], []
    for name, rows in table.sort_values(["start", "end", "effect"]).groupby("sample", sort=True):
        start, end, effect = (rows[column].to_numpy() for column in ("start", "end", "effect"))
        if (end[:-1] > start[1:]).any():
            overlapping.append(name)
        if chromosomes is not None or name in overlapping[-1:]:
            start, end, effect = _painted(start, end, effect, chromosomes)
        unchanged = np.average(np.abs(effect) <= max(min_effect, 0.1), weights=end - start)
        if whole and unchanged < _LEAST_UNCHANGED and not rows["from_cnv"].iloc[0]:
            moved.append(name)
            effect = effect - np.quantile(effect, 0.5, weights=end - start, method="inverted_cdf")
        samples.append(str(name))
        profiles.append((start, end, effect))
    if overlapping:
        audit.note(f"Segments overlap in {listed(overlapping, 3)}. The shorter one counts.")
    if moved:
        audit.note(
            f"Hardly any of the genome lies at a log2 ratio of 0 in {listed(moved, 3)}, as after "
            "a doubling of the genome. Each of these is centred on its median."
        )
    start, end, effect = map(np.concatenate, zip(*profiles, strict=True))
    sample = np.repeat(np.arange(len(samples)), [len(profile[0]) for profile in profiles])
    chrom = start >> 41
    segments = Probes(chrom, places.names, start - (chrom << 41), end - (chrom << 41))
    return Cohort(samples, sample, segments, effect)


def _usable(part: Part, sex: str, audit: Audit) -> pd.DataFrame:
    table = part.segments[["sample", "chrom", "start", "end", "effect"]].dropna()
    table = table.astype({"sample": str, "chrom": str, "start": np.int64, "end": np.int64})
    if sex != "drop":
        return table
    on_sex = table["chrom"].isin(sex_chromosomes(table["chrom"].unique()))
    reason = "on X or Y, where sex would pass for a recurrent change (--sex keep)"
    audit.drop(reason, int(on_sex.sum()))
    return table[~on_sex]


def _check_samples(by_input: list[list[str]]) -> None:
    counts = Counter(name for names in by_input for name in names)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise InputError(
            f"More than one input has the sample {listed(twice, 3)}. Give each sample once, and "
            "name it by its file or in a column 'sample'."
        )
    if len(counts) < _FEWEST_SAMPLES:
        raise InputError(
            f"A change cannot be shown to recur in fewer than {_FEWEST_SAMPLES} samples, and the "
            f"input has {len(counts)} with usable rows ({listed(counts)}). Name the column of "
            "samples with --sample, or give a file for each, as tumours/*.seg. For X "
            "and Y alone, add --sex keep."
        )


def _lists_unchanged(table: pd.DataFrame, chrom: Ints, min_effect: float) -> bool:
    """Whether the table has rows at the baseline, or else leaves no room for any."""
    length, spans = table["end"] - table["start"], table.groupby(chrom)
    genome = (spans["end"].max() - spans["start"].min()).sum()
    unchanged = length[table["effect"].abs() <= min(min_effect, 0.1)].sum()
    covered = length.sum() / table["sample"].nunique() / genome
    return bool(covered > 0.9 or (covered > 0.3 and unchanged > 0.05 * length.sum()))


def _painted(
    start: Ints, end: Ints, effect: Floats, chromosome_ends: Ints | None
) -> tuple[Ints, Ints, Floats]:
    """Segments that do not overlap: the shorter lies on top, and whole chromosomes at 0 below."""
    order = np.argsort(start - end, kind="stable")
    start, end, effect = start[order], end[order], effect[order]
    if chromosome_ends is not None:
        start, end = np.append(chromosome_ends >> 41 << 41, start), np.append(chromosome_ends, end)
        effect = np.append(np.zeros(len(chromosome_ends)), effect)
    edges = np.union1d(start, end)
    top = np.full(len(edges), -1)
    for row, (a, b) in enumerate(edges.searchsorted(np.column_stack([start, end]))):
        top[a:b] = row
    cuts = np.flatnonzero(np.diff(top, prepend=-1))
    shown = top[cuts[:-1]] >= 0
    return edges[cuts[:-1]][shown], edges[cuts[1:]][shown], effect[top[cuts[:-1]]][shown]
