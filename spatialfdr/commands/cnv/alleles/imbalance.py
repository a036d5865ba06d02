"""Allelic imbalance: heterozygous SNPs that lie further from one half than balanced ones do.

Which allele is the B allele is arbitrary, so fractions are folded about their centre. The null is
resampled from the sample's own balanced stretches, and needs no model of the folded noise.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.alleles.snps import AlleleTrack
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.null.track_fit import TrackFitter
from spatialfdr.scan.windows import Windows, WindowScan

FEWEST_LOCI = 5
"""Fewer may be one duplicated gene, whose reads are mapped to the wrong copy."""

# Reads share their mapping faults over this many bases, so the SNPs there count as one locus.
_LOCUS = 100_000
# Duplicated sequence, as beside centromeres, looks imbalanced over up to this many loci in a row.
# A normal sample exposes most of it.
_CLUMP, _CLUMP_WITH_NORMAL = 12, 4
# A small genome or panel gets shorter loci, so that it has about this many.
_LOCI_WANTED = 1000
# The part of a folded fraction's variance that the SNPs of a locus share.
_SHARED = 0.2
# Real balanced stretches differ by up to this part of their mean distance from the centre.
_SLACK = 0.3
# In standard deviations. A homozygous SNP that passes for heterozygous weighs no more than this.
_CAP = 3.5
# The median of |Z| for a standard normal Z.
_FOLDED_MEDIAN = 0.6745
# The relative error of a stretch's level, times the root of its loci.
_LEVEL_ERROR = 0.85
# The stretch that shows what is balanced has at least this share of the loci.
_LEAST_BALANCED = 0.01
# Chance makes dips of six standard errors. A stretch has to be the lowest by twice that.
_FOUND_BY_CHANCE = 12
# The lower quartile of |Z| is 0.47 of its median. Above this, there is a hole at the centre.
_HOLLOW = 0.68
# Loci that are resampled together, which keeps the likeness of neighbours.
_BLOCK = 4
# Below this the fractions are constant, as in made-up data, and not quiet.
_LEAST_DEVIATION = 1e-3


@dataclass(frozen=True)
class Imbalance:
    """Values are of loci: probes with a heterozygous SNP or, for reads, groups of them."""

    first: Ints
    last: Ints
    """The first and the last probe of each locus."""
    scan: WindowScan
    running: Floats
    """Cumulative distances beyond the balanced mean, in standard deviations, times precision."""
    slack: float
    clump: int
    """A stretch has to be imbalanced without its strongest run of so many loci."""
    blocks: Floats
    """Rows of neighbouring balanced values, each over its `locus_deviation`."""
    locus_deviation: Floats
    edges: Ints
    """Loci at which the imbalance changes."""
    balanced: Bools
    centre: float
    deviation: float
    """Of a typical balanced SNP's fraction."""
    excess: Floats
    """For each probe, a value whose median is about (fraction - centre)**2 without its noise."""

    @classmethod
    def of(cls, track: AlleleTrack) -> Self:
        snps, used = track.snps, track.snps.heterozygous
        probe, fraction = snps.probe[used], snps.fraction[used]
        relative = np.ones(len(probe)) if snps.deviation is None else snps.deviation[used]
        centre = _centre(fraction)
        distance = np.abs(fraction - centre) / relative
        locus, line = _loci(track, probe)
        count, start = np.bincount(locus), locus.searchsorted(np.arange(len(line)))
        precision = 1 / (_SHARED + (1 - _SHARED) / count)
        edges, balanced = _stretches(line, precision, np.bincount(locus, distance) / count)
        noise = distance[balanced[locus]]
        if hollow := np.quantile(noise, 0.25) > _HOLLOW * np.median(noise) > 0:
            noise = np.abs(noise - np.median(noise))
        scale = max(np.median(noise) / _FOLDED_MEDIAN, _LEAST_DEVIATION / np.median(relative))
        values = np.bincount(locus, np.minimum(distance / scale, _CAP)) / count
        null, weight = values[balanced], precision[balanced]
        if hollow:
            null, weight, balanced = (
                np.minimum(noise / scale, _CAP),
                0 * noise + 1,
                balanced & False,
            )
        mean = np.average(null, weights=weight)
        pool = (null - mean) * np.sqrt(weight)
        spread = max(pool.std(), 0.1)
        scan = WindowScan(line, precision, min_width=FEWEST_LOCI, signs=(1,))
        excess = (distance**2 - (_FOLDED_MEDIAN * scale) ** 2) * relative**2
        return cls(
            first=probe[start],
            last=probe[start + count - 1],
            scan=scan,
            running=scan.running((values - mean) / spread),
            slack=_SLACK * max(mean, _FOLDED_MEDIAN) / spread,
            clump=0 if snps.deviation is None else _CLUMP_WITH_NORMAL if snps.matched else _CLUMP,
            blocks=_blocks((pool - pool.mean()) / spread),
            locus_deviation=(1 / np.sqrt(precision)).astype(np.float32),
            edges=edges,
            balanced=balanced,
            centre=centre,
            deviation=float(scale * np.median(relative)),
            excess=_by_probe(excess, probe, len(track.line)),
        )

    def windows(self, floor: float) -> Windows:
        """Of loci. Only the data get the slack, as for `min_effect`."""
        return self.scan(self.running, floor, slack=self.slack)

    def null_windows(self, rng: np.random.Generator, floor: float) -> Windows:
        """Their `site` is a probe."""
        size = len(self.first)
        drawn = self.blocks.take(rng.integers(len(self.blocks), size=size // _BLOCK + 1), axis=0)
        noise = drawn.ravel()[:size] * self.locus_deviation
        found = self.scan(self.scan.running(noise), floor)
        return replace(found, site=self.first[found.site])

    def z(self, start: int, stop: int, without: int = 0) -> tuple[float, int]:
        """How far the probes from `start` up to `stop` exceed the slack, and their loci.

        The strongest run of `without` loci is left out.
        """
        a, b = int(self.first.searchsorted(start)), int(self.last.searchsorted(stop))
        if b - a <= without:
            return 0.0, max(b - a, 0)
        held = self.scan.weight[a : b + 1]
        beyond = self.running[a : b + 1] - self.slack * held
        at = int((beyond[without:] - beyond[: len(beyond) - without]).argmax())
        total, rest = (own[-1] - own[0] - own[at + without] + own[at] for own in (beyond, held))
        return float(total / np.sqrt(rest)), b - a

    def score(self, start: int, stop: int) -> float:
        """As the scan would score those probes."""
        z, loci = self.z(start, stop, self.clump)
        if loci < FEWEST_LOCI or z <= 0:
            return -np.inf
        return float(z**2 / 2 - np.log(self.scan.size / loci))


def major_fraction(excess: Floats, imbalanced: bool = False) -> float:
    """The share of the commoner allele in a stretch, from its probes' `Imbalance.excess`.

    It is 0.5 where chance explains the rest, unless the stretch is known to be `imbalanced`.
    """
    known = excess[np.isfinite(excess)]
    if not len(known):
        return np.nan
    low, middle, high = np.quantile(known, [0.25, 0.5, 0.75])
    # The root would make much of a median that is within three standard errors of 0.
    chance = 3 * (high - low) / np.sqrt(len(known)) * (len(known) >= 2 * FEWEST_LOCI)
    return min(0.5 + float(np.sqrt(middle)), 1.0) if middle > chance * (not imbalanced) else 0.5


def _blocks(pool: Floats) -> Floats:
    return np.stack([np.roll(pool, -step) for step in range(_BLOCK)], axis=1, dtype=np.float32)


def _centre(fraction: Floats) -> float:
    """Dyes and the reference genome favour one allele a little. Mirrored fractions hide that."""
    inner = fraction[np.abs(fraction - 0.5) < 0.3]
    if not len(inner) or min((inner < 0.5).mean(), (inner > 0.5).mean()) < 0.05:
        return 0.5
    return float(np.clip(inner.mean(), 0.45, 0.55))


def _loci(track: AlleleTrack, probe: Ints) -> tuple[Ints, Line]:
    """The locus of each SNP, and the line of loci."""
    run = track.line.bounds.searchsorted(probe, "right")
    position, tile = track.probes.start[probe], probe
    if track.snps.deviation is not None:
        span = np.diff(position)[np.diff(run) == 0].sum(dtype=np.int64)
        tile = position // int(np.clip(span // _LOCI_WANTED, 1, _LOCUS))
    new = np.append(True, (np.diff(tile) != 0) | (np.diff(run) != 0))
    if new.sum() < 4 * FEWEST_LOCI:
        raise InputError(
            f"The heterozygous SNPs of {track.sample} lie at only {new.sum()} places, too few to "
            "measure their noise. Leave --baf out."
        )
    return np.cumsum(new) - 1, Line.at(position[new], chromosomes=run[new])


def _stretches(line: Line, precision: Floats, distance: Floats) -> tuple[Ints, Bools]:
    """The edges of stretches of one imbalance, and the loci in those that have the least.

    The root evens out the noise, which grows with the imbalance.
    """
    root = np.sqrt(distance)
    edges = TrackFitter(line, precision, np.ones(len(line), bool))(root).edges
    sizes = np.diff(edges)
    level = (np.add.reduceat(root, edges[:-1]) / sizes) ** 2
    error = _LEVEL_ERROR / np.sqrt(sizes)
    large = np.flatnonzero(sizes >= min(_LEAST_BALANCED * len(line), sizes.max()))
    least = large[(level * np.exp(_FOUND_BY_CHANCE * error))[large].argmin()]
    balanced = level <= level[least] * (1 + _SLACK + 2 * error[least])
    # Without the clusters that chance makes among balanced loci, the null would have too few.
    padded = np.concatenate([[True], balanced, [True]])
    balanced |= (sizes < 2 * FEWEST_LOCI) & padded[:-2] & padded[2:]
    return edges, np.repeat(balanced, sizes)


def _by_probe(values: Floats, probe: Ints, size: int) -> Floats:
    if (np.diff(probe) > 0).all():
        alone = np.full(size, np.nan, np.float32)
        alone[probe] = values
        return alone
    medians = pd.Series(values).groupby(probe).median()
    return medians.reindex(np.arange(size)).to_numpy(np.float32)
