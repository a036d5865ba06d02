"""One sample's SNPs: their allele fractions, which are heterozygous, and the probe of each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr.commands.cnv.adapter.tracks import Track
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import match_chromosomes
from spatialfdr.genome.probes import Probes
from spatialfdr.tables.audit import Audit

FEWEST_READS = 15
"""With fewer, a heterozygous site often shows only one or two reads of an allele."""
CLEARLY_HETEROZYGOUS = 0.25
"""No homozygous site comes this near to one half."""

# Sequencing errors seldom repeat this often at one site.
_FEWEST_MINOR_READS = 3
# Homozygous sites stay this near to 0 or 1, or within four times their median distance.
_HOMOZYGOUS_WITHIN = 0.1
# Capture and mapping move a site's fraction by about this much, however deep it is read.
_SITE_BIAS = 0.0125
# In standard deviations. A normal that is further from one half has reads of another locus.
_UNEVEN = 3
# The noise of the fractions cannot be measured on fewer.
_FEWEST_HETEROZYGOUS = 50
# A sex chromosome with less than this part of the autosomes' heterozygosity has one copy.
_HAPLOID = 0.25
# A SNP this far outside a bait is still read with it.
_FLANK = 1000


@dataclass(frozen=True)
class Fractions:
    value: Floats
    """The share of the alternative, or B, allele. NaN is missing."""
    reads: Floats | None = None

    @classmethod
    def of_counts(cls, reference: Floats, alternative: Floats) -> Self:
        reads = reference + alternative
        return cls(alternative / np.where(reads > 0, reads, np.nan), reads)

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(self.value[rows], None if self.reads is None else self.reads[rows])

    @property
    def usable(self) -> Bools:
        return np.isfinite(self.value) & (
            True if self.reads is None else self.reads >= FEWEST_READS
        )


@dataclass(frozen=True)
class Snps:
    """As they stand in the file that is called `name`."""

    name: str
    places: Probes
    tumour: Fractions
    normal: Fractions | None


SnpsOfSample = Callable[[str], Snps]


@dataclass(frozen=True)
class PlacedSnps:
    """The usable SNPs, in order along a track."""

    probe: Ints
    fraction: Floats
    deviation: Floats | None
    """Of a balanced site's fraction, if it comes from reads."""
    heterozygous: Bools
    matched: bool
    """Whether a normal sample told which are heterozygous."""


@dataclass(frozen=True, kw_only=True)
class AlleleTrack(Track):
    snps: PlacedSnps


def with_alleles(track: Track, source: SnpsOfSample | None, audit: Audit) -> Track:
    if source is None:
        return track
    snps = source(track.sample)
    probe = _probes_of(snps, track.probes)
    usable = snps.tumour.usable & (True if snps.normal is None else snps.normal.usable)
    _note_unused(track.sample, snps, usable, probe >= 0, audit)
    rows = np.flatnonzero(usable & (probe >= 0))
    if (np.diff(probe[rows]) <= 0).any():
        rows = rows[np.lexsort((snps.tumour.value[rows], snps.places.start[rows], probe[rows]))]
    germline = (snps.normal or snps.tumour).take(rows)
    clear = np.abs(germline.value - 0.5) < CLEARLY_HETEROZYGOUS
    heterozygous = _mixed(germline) if snps.normal is None else clear & _even(germline)
    diploid = ~_on_haploid_chromosomes(track, probe[rows], clear, audit)
    rows, heterozygous = rows[diploid], heterozygous[diploid]
    if (count := len(distinct(probe[rows[heterozygous]]))) < _FEWEST_HETEROZYGOUS:
        raise InputError(
            f"{snps.name}: sample {track.sample} has heterozygous SNPs at {count} of its probes, "
            f"and --baf needs {_FEWEST_HETEROZYGOUS}. Give germline SNPs, not only somatic "
            "variants, on the assembly of the ratios; or leave --baf out."
        )
    own = snps.tumour.take(rows)
    deviation = None if own.reads is None else _deviation(own.reads)
    placed = PlacedSnps(probe[rows], own.value, deviation, heterozygous, snps.normal is not None)
    return AlleleTrack(**vars(track), snps=placed)


def distinct(rising: Ints) -> Ints:
    """As `np.unique`, which does not know that they are in order, and takes far longer."""
    return np.asarray(rising[np.diff(rising, prepend=-1) > 0])


def _place_keys(places: Probes, names: tuple[str, ...], sources: tuple[str, str]) -> Ints:
    """A number that sorts as the place does among the chromosomes `names`; negative off them."""
    matched = match_chromosomes(names, places.names, sources=sources)
    rank = {name: index for index, name in enumerate(names)}
    code = np.array([*(rank.get(matched.get(name, ""), -1) for name in places.names), -1], np.int64)
    return np.asarray((code[places.chrom] << 41) + places.start)


def _probes_of(snps: Snps, probes: Probes) -> Ints:
    """The nearest probe within `_FLANK` bases of each SNP, or -1."""
    place = _place_keys(snps.places, probes.names, ("the data", snps.name))
    offset = probes.chrom.astype(np.int64) << 41
    start, last = offset + probes.start, offset + probes.end - 1
    before = (start.searchsorted(place, "right") - 1).clip(0)
    sides = np.stack([before, np.minimum(before + 1, len(start) - 1)])
    distance = np.maximum(start[sides] - place, place - last[sides])
    nearest = np.where(distance[0] <= distance[1], sides[0], sides[1])
    return np.where((distance.min(axis=0) <= _FLANK) & (place >= 0), nearest, -1)


def _mixed(fractions: Fractions) -> Bools:
    """The sites that show both alleles. A tumour may have moved them far from one half."""
    minor = 0.5 - np.abs(fractions.value - 0.5)
    if fractions.reads is not None:
        enough = np.round(minor * fractions.reads) >= _FEWEST_MINOR_READS
        return np.asarray(enough & (minor > _HOMOZYGOUS_WITHIN))
    outer = minor[minor < 1.5 * _HOMOZYGOUS_WITHIN]
    spread = 4 * np.median(outer) if len(outer) else 0
    return np.asarray(minor > np.clip(spread, _HOMOZYGOUS_WITHIN, CLEARLY_HETEROZYGOUS))


def _even(normal: Fractions) -> Bools:
    """The sites at which chance explains the normal's distance from one half."""
    if normal.reads is None:
        return np.ones(len(normal.value), bool)
    return np.asarray(np.abs(normal.value - 0.5) < _UNEVEN * _deviation(normal.reads))


def _deviation(reads: Floats) -> Floats:
    return np.asarray(np.sqrt(0.25 / reads + _SITE_BIAS**2))


def _on_haploid_chromosomes(track: Track, probe: Ints, clear: Bools, audit: Audit) -> Bools:
    """A man's X is no loss of heterozygosity."""
    chrom, autosomal = track.probes.chrom[probe], track.autosomal[probe]
    haploid = np.zeros(len(probe), bool)
    for code in np.unique(chrom[~autosomal]) if autosomal.any() else ():
        if clear[chrom == code].mean() < _HAPLOID * clear[autosomal].mean():
            haploid |= chrom == code
            audit.note(
                f"{track.sample}: chromosome {track.probes.names[code]} has hardly any "
                "heterozygous SNP, as in a male, so only its depth is tested."
            )
    return haploid


def _note_unused(sample: str, snps: Snps, usable: Bools, placed: Bools, audit: Audit) -> None:
    shallow = "" if snps.tumour.reads is None else f" or fewer than {FEWEST_READS} reads"
    reasons = {
        f"{(~usable).sum():,} with no fraction{shallow}": (~usable).any(),
        f"{(usable & ~placed).sum():,} away from every tested probe": (usable & ~placed).any(),
    }
    if any(reasons.values()):
        unused = ", and ".join(text for text, holds in reasons.items() if holds)
        audit.note(f"{sample}: of {len(usable):,} SNPs, these give no allele fraction: {unused}.")
