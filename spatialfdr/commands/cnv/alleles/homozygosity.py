"""Runs of homozygosity: too many SNPs in a row, none of them heterozygous.

With no normal, this is all that shows of a pure tumour's loss of heterozygosity. An inherited run
looks the same.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr.commands.cnv.alleles.snps import CLEARLY_HETEROZYGOUS, AlleleTrack, distinct
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.scan import Scores

# Linkage makes shorter runs common in everyone. A small genome's least length is in proportion.
_FEWEST_SNPS, _FEWEST_BASES, _LEAST_SHARE = 100, 1e6, 1 / 2000
# The longest tenth of the gaps between heterozygous SNPs is taken to have an exponential tail.
_TAIL = 0.1
# It is taken this much longer than measured, as linkage makes the far tail heavier.
_CAUTION = 1.5
# In typical gaps. A longer tail is made of the runs themselves.
_LONGEST_DECAY = 6
# Two runs are one if no more probes than this, with false heterozygous SNPs, part them.
_STRAYS = 3


@dataclass(frozen=True)
class Homozygosity:
    start: Ints
    stop: Ints
    """The probes of each run that chance would give less than once."""
    counted: Ints
    """The SNPs before each probe."""
    once: float
    """The length in SNPs that one gap of a genome is expected to pass."""
    decay: float
    anchors: Ints
    """The probes with a clearly heterozygous SNP."""

    @classmethod
    def of(cls, track: AlleleTrack) -> Self:
        snps, bounds = track.snps, track.line.bounds
        clear = snps.heterozygous & (np.abs(snps.fraction - 0.5) < CLEARLY_HETEROZYGOUS)
        anchors = distinct(snps.probe[clear])
        counted = np.append(0, np.bincount(snps.probe, minlength=len(track.line)).cumsum())
        start = np.sort(np.append(bounds[:-1], anchors + 1))
        stop = np.sort(np.append(bounds[1:], anchors))
        gaps = counted[stop] - counted[start]
        low, high = np.quantile(gaps, [1 - _TAIL, 1 - _TAIL / 10])
        typical = gaps[gaps <= low].mean() + 1
        decay = _CAUTION * np.clip((high - low) / np.log(10), typical, _LONGEST_DECAY * typical)
        once = max(low + decay * np.log(_TAIL * len(gaps)), _FEWEST_SNPS)
        long, position = np.flatnonzero(gaps >= once), track.line.positions
        genome = (position[bounds[1:] - 1] - position[bounds[:-1]]).sum(dtype=float)
        bases = position[stop[long] - 1] - position[start[long]]
        long = long[bases >= min(_FEWEST_BASES, _LEAST_SHARE * genome)]
        run = bounds.searchsorted(start[long], "right")
        apart = (np.diff(long) > _STRAYS) | (np.diff(run) != 0)
        first, last = (np.insert(apart, end, True)[: len(long)] for end in (0, len(apart)))
        return cls(start[long[first]], stop[long[last]], counted, once, decay, anchors)

    def score(self, start: int, stop: int) -> float:
        """Of the longest run among these probes. Chance gives exp(-score) such runs a genome."""
        low, high = np.maximum(self.start, start), np.minimum(self.stop, stop)
        longest = (self.counted[high] - self.counted[low]).max(initial=0)
        return float((longest - self.once) / self.decay) if longest >= self.once else -np.inf

    def null_scores(self, rng: np.random.Generator, floor: float) -> Scores:
        score: Floats = floor + rng.exponential(size=rng.poisson(np.exp(-floor)))
        places = self.anchors if len(self.anchors) else np.zeros(1, int)
        return Scores(score, rng.choice(places, len(score)), np.zeros(len(score), np.int8))
