"""Depth, imbalance and homozygosity as one list of disjoint candidates, under one null.

Each is a family of candidates with a share of the false regions. Where the data's candidates
overlap they become one. The null's are counted apart, which errs on the safe side.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, NamedTuple, Self

import numpy as np

from spatialfdr.commands.cnv.alleles.homozygosity import Homozygosity
from spatialfdr.commands.cnv.alleles.imbalance import FEWEST_LOCI, Imbalance, major_fraction
from spatialfdr.commands.cnv.alleles.snps import AlleleTrack
from spatialfdr.commands.cnv.breakpoints import Breakpoints
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.null.track_fit import TrackFit, at_widths
from spatialfdr.scan import Scores
from spatialfdr.scan.window_search import CLEAR_SCORE
from spatialfdr.scan.windows import FAMILY_BUDGET, Windows

_IMBALANCE, _HOMOZYGOSITY = len(FAMILY_BUDGET), len(FAMILY_BUDGET) + 1

# An imbalanced stretch is cut where its depth changes by this many standard errors.
_STEP = 4.5
# Arrays show about half of the change in depth that one copy should give, so half of that decides.
_PART_OF_ONE_COPY = 0.25
# In log2. Levels with one number of copies differ by the first, and never by more than the second.
_NEUTRAL = (0.03, 0.1)
# A run of homozygosity with less than this part of the usual heterozygous SNPs has none but strays.
_STRAY_SHARE = 0.25
# An end is uncertain by about this many gaps between loci.
_END_GAPS = 4
# Noise seldom reaches this score, which a window needs to break up a region of another kind.
_INTERRUPTS = 6.0
_FREE = 2


class _Region(NamedTuple):
    score: float
    family: int
    start: int
    stop: int
    sign: int
    """0 for imbalance with no change in depth."""


@dataclass(frozen=True)
class AlleleSearch:
    track: AlleleTrack
    imbalance: Imbalance
    runs: Homozygosity | None
    """With a normal there are none, as its own runs are no change in the tumour."""
    signs: tuple[int, ...]
    """Those to report."""
    budget: ClassVar[Floats] = np.append(0.7 * FAMILY_BUDGET, [0.25, 0.05])
    """Shares of the false regions: the families of depth, then imbalance, then homozygosity."""

    @classmethod
    def of(cls, track: AlleleTrack, signs: tuple[int, ...]) -> Self:
        runs = None if track.snps.matched else Homozygosity.of(track)
        return cls(track, Imbalance.of(track), runs, signs)

    def diagnostics(self) -> dict[str, float]:
        return {
            "heterozygous_snps": int(self.track.snps.heterozygous.sum()),
            "baf_centre": self.imbalance.centre,
            "baf_sd": self.imbalance.deviation,
        }

    def beside_null(self, depth: Scores, rng: np.random.Generator, floor: float) -> Scores:
        """A replicate's candidates of depth, and those of alleles."""
        parts: list[Scores] = [self.imbalance.null_windows(rng, floor)]
        parts += [self.runs.null_scores(rng, floor)] if self.runs else []
        families = [np.full(len(own), _IMBALANCE + n, np.int8) for n, own in enumerate(parts)]
        if any(self.signs):
            parts, families = [depth, *parts], [depth.family, *families]
        score, site = zip(*((own.score, own.site) for own in parts), strict=True)
        return Scores(*map(np.concatenate, (score, site, families)))

    def joined(self, depth: Windows, fit: TrackFit, breaks: Breakpoints, floor: float) -> Windows:
        """`depth` has the data's windows of log ratios."""
        columns = (depth.score, depth.family, depth.start, depth.stop, depth.sign)
        of_depth = [_Region(*row) for row in zip(*(own.tolist() for own in columns), strict=True)]
        clear = depth.take(depth.score >= CLEAR_SCORE)
        steps = np.unique(np.concatenate([breaks.site[breaks.score >= 0], clear.start, clear.stop]))
        cuts = np.union1d(steps, self.imbalance.first[self.imbalance.edges[:-1]])
        of_alleles = [
            region
            for start, stop in self._stretches(steps, floor)
            for region in self._by_depth(_cut_by_depth(fit, start, stop, cuts), fit)
        ]
        kept = [
            own
            for own in self._disjoint(of_alleles, of_depth)
            if own.sign in self.signs and own.score >= floor
        ]
        table = np.array(sorted(kept, key=lambda own: own.start)).reshape(-1, 5)
        family, start, stop, sign = table[:, 1:].astype(np.int64).T
        return Windows(table[:, 0], (start + stop) // 2, family, start, stop, sign)

    def is_homozygous(self, start: int, stop: int) -> bool:
        """Whether these probes are mostly a run with no heterozygous SNP, however imbalanced."""
        if self.runs is None:
            return False
        held = np.minimum(self.runs.stop, stop) - np.maximum(self.runs.start, start)
        if 2 * held.clip(0).sum() < stop - start:
            return False
        heterozygous = self.track.snps.heterozygous
        own = heterozygous[self.runs.counted[start] : self.runs.counted[stop]]
        return bool(own.sum() < _STRAY_SHARE * heterozygous.mean() * len(own))

    def _stretches(self, steps: Ints, floor: float) -> Iterator[tuple[int, int]]:
        """The probes of the imbalanced windows and the runs, joined where they touch."""
        loci, bounds = self.imbalance, self.track.line.bounds
        found, covered = loci.windows(floor), np.zeros(bounds[-1], bool)
        for a, b, after in zip(found.start, found.stop, np.roll(found.start, -1), strict=True):
            touch = after == b and b not in loci.scan.bounds
            covered[loci.first[a] : loci.first[b] if touch else loci.last[b - 1] + 1] = True
        if self.runs is not None:
            for a, b in zip(self.runs.start, self.runs.stop, strict=True):
                covered[a:b] = True
        known, taken = np.union1d(steps, bounds), 0
        usual = _END_GAPS * bounds[-1] // len(loci.first)
        for start, stop in _equal_runs(covered, bounds):
            if covered[start]:
                reach = min(usual, (stop - start - 1) // 3)
                low, taken = max(_nearest(known, start, reach), taken), _nearest(known, stop, reach)
                if low < taken:
                    yield low, taken

    def _by_depth(self, edges: list[int], fit: TrackFit) -> Iterator[_Region]:
        """Each part is a gain, a loss or neither, and neighbours of one kind are one region."""
        signs = [self._sign(fit, start, stop) for start, stop in pairwise(edges)]
        # A part with too few SNPs to stand alone, such as two odd probes, must not leave a hole.
        loci = np.array([self.imbalance.z(*part)[1] for part in pairwise(edges)])
        alone = [self.is_homozygous(*part) for part in pairwise(edges)] | (loci >= FEWEST_LOCI)
        if len(firm := np.flatnonzero(alone)):
            before = (firm.searchsorted(np.arange(len(signs)), "right") - 1).clip(0)
            signs = [signs[part] for part in firm[before]]
        for first, last in _equal_runs(np.array(signs), np.array([0, len(signs)])):
            yield self._scored(edges[first], edges[last], signs[first])

    def _sign(self, fit: TrackFit, start: int, stop: int) -> int:
        mean, error = _depth(fit, start, stop)
        if self.is_homozygous(start, stop):
            # Most runs are inherited, so a change in depth has to prove itself.
            least = _NEUTRAL[1] + _STEP * error
        else:
            one_copy = np.log2(2 * major_fraction(self.imbalance.excess[start:stop]))
            least = max(np.clip(_PART_OF_ONE_COPY * np.nan_to_num(one_copy), *_NEUTRAL), 2 * error)
        return int(np.sign(mean)) if abs(mean) > least else 0

    def _scored(self, start: int, stop: int, sign: int) -> _Region:
        scores = [(self.imbalance.score(start, stop), _IMBALANCE)]
        scores += [(self.runs.score(start, stop), _HOMOZYGOSITY)] if self.runs else []
        return _Region(*max(scores), start, stop, sign)

    def _disjoint(self, of_alleles: list[_Region], of_depth: list[_Region]) -> Iterator[_Region]:
        """Clear regions of one kind unite, and depth decides the kind. Others take what is free."""
        kind = np.full(len(self.track.line), _FREE, np.int8)
        clear = [own for own in of_alleles + of_depth if own.score >= CLEAR_SCORE]
        for own in clear:
            part = kind[own.start : own.stop]
            if own.score >= _INTERRUPTS or np.isin(part, (_FREE, own.sign)).mean() > 0.5:
                part[:] = own.sign
        starts = np.array([own.start for own in of_depth], int)
        for start, stop in _equal_runs(kind, self.track.line.bounds):
            if (sign := int(kind[start])) != _FREE:
                within = of_depth[slice(*starts.searchsorted([start, stop]))]
                rivals = [own for own in within if own.sign == sign and own.stop <= stop]
                best = max([self._scored(start, stop, sign), *rivals])
                yield best._replace(start=start, stop=stop)
        for own in sorted(of_alleles + of_depth, reverse=True):
            if own.score < CLEAR_SCORE and (kind[own.start : own.stop] == _FREE).all():
                kind[own.start : own.stop] = own.sign
                yield own


def _depth(fit: TrackFit, start: int, stop: int) -> tuple[float, float]:
    """The mean log ratio above the baseline, and its standard error."""
    sums = fit.sums
    held = sums.weight[stop] - sums.weight[start]
    variance = sums.run_variance[sums.bounds.searchsorted(start, "right") - 1]
    error = np.sqrt(variance * at_widths(fit.inflation, np.array(stop - start)) / held)
    return (sums.running[stop] - sums.running[start]) / held - fit.centre, float(error)


def _cut_by_depth(fit: TrackFit, start: int, stop: int, cuts: Ints) -> list[int]:
    """`start`, the `cuts` at which the depth clearly changes, and `stop`. The weakest go first."""
    edges = [start, *cuts[(cuts > start) & (cuts < stop)].tolist(), stop]
    parts = [_depth(fit, *part) for part in pairwise(edges)]
    while len(parts) > 1:
        mean, error = np.transpose(parts)
        z = np.abs(np.diff(mean)) / np.hypot(error[:-1], error[1:])
        if z[weakest := int(z.argmin())] >= _STEP:
            break
        del edges[weakest + 1]
        parts[weakest : weakest + 2] = [_depth(fit, edges[weakest], edges[weakest + 1])]
    return edges


def _equal_runs(values: np.ndarray, bounds: Ints) -> Iterator[tuple[int, int]]:
    return pairwise(np.union1d(np.flatnonzero(values[1:] != values[:-1]) + 1, bounds).tolist())


def _nearest(known: Ints, site: int, reach: int) -> int:
    nearest = int(known[np.abs(known - site).argmin()])
    return nearest if abs(nearest - site) <= reach else site
