"""One list of disjoint candidates from fields at several bandwidths."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.domain.pooling import Pooling
from spatialfdr.scan.candidates import Candidates, Scores, first_come
from spatialfdr.scan.excursions import Sets, excursions
from spatialfdr.scan.marks import Marking

LOWEST_PEAK = 2.0
"""No standardised peak below this is a candidate: the Poisson approximation ends there."""

# Where neighbours are told apart, a peak gives up what lies below this share of its height. That
# is mostly the kernel's own spread, which would cover the neighbours of a rich cluster.
_SKIRT = 1 / 3


def typical_maximum(resels: Floats) -> Floats:
    """About the mean of the maximum of a standardised null field with this many resels."""
    return np.asarray(np.sqrt(2 * np.log(10 * np.maximum(resels, 1))) - 0.5)


@dataclass(frozen=True)
class Fields:
    """One data set, real or null, smoothed and standardised."""

    z: Any
    """(levels, sites). With `poolings`, a list that has an array for each level."""
    sizes: Floats | None = None
    """What each site adds towards `min_size`, if that differs between data sets."""
    poolings: tuple[Pooling, ...] = ()
    """For each level, the coarser sites that it is given on. Marks and outlines cannot use them."""


@dataclass(frozen=True)
class KernelScan:
    """Scores are peak heights, less a penalty that puts each bandwidth on the widest's scale."""

    domain: Domain
    bandwidths: tuple[float, ...]
    resels: Floats
    signs: tuple[int, ...] = (1, -1)
    merge: float = 0.3
    """The merging level as a share of the typical null maximum."""
    merge_gap: int = 0
    prominence: float = np.inf
    marking: Marking = field(default_factory=Marking)

    @cached_property
    def typical_maximum(self) -> Floats:
        return typical_maximum(self.resels)

    @cached_property
    def penalty(self) -> Floats:
        return np.asarray(self.typical_maximum - self.typical_maximum.min())

    def at_each_level(self, fields: Fields, floor: float) -> Candidates:
        """The candidates of every bandwidth, which overlap from one to the next."""
        parts, sources = [], []
        counted = fields.sizes is None and self.marking.counts_sites
        min_size = int(np.ceil(self.marking.min_size)) if counted else 1
        lowest = np.maximum(floor + self.penalty, LOWEST_PEAK).tolist()
        for level, z in enumerate(fields.z):
            domain = fields.poolings[level].domain if fields.poolings else self.domain
            for sign in self.signs:
                sets = self._sets(domain, level, z if sign > 0 else -z, lowest[level], min_size)
                if domain is not self.domain and len(sets.score):
                    sets = Sets(*sets[:3], fields.poolings[level].refine(*sets[1:]))
                parts.append(sets)
                sources.append((sign, level))
        score, *rest = map(np.concatenate, zip(*parts, strict=True))
        signs, levels = np.array(sources).T.repeat([len(sets.score) for sets in parts], axis=1)
        scale = np.array(self.bandwidths)[levels]
        return Candidates.of(
            score - self.penalty[levels], *rest, sign=signs, scale=scale, family=levels
        )

    def _sets(self, domain: Domain, level: int, z: Floats, lowest: float, min_size: int) -> Sets:
        typical = max(self.typical_maximum.item(level), LOWEST_PEAK)
        # The finer the bandwidth, the deeper the dips that noise alone makes.
        merge, prominence = self.merge * typical, max(self.prominence, typical)
        sets = excursions(domain, z, lowest, merge, typical, self.merge_gap, min_size, prominence)
        highest = max(sets.score.tolist(), default=0)
        if highest - merge < prominence or self.domain.ordered or _SKIRT * highest <= typical:
            return sets
        owner = np.repeat(np.arange(len(sets.score)), sets.sizes)
        kept = z[sets.members] >= _SKIRT * sets.score[owner]
        sizes = np.bincount(owner[kept], minlength=len(sets.score))
        return Sets(sets.score, sets.site, sizes, sets.members[kept])

    def marked(self, fields: Fields, floor: float) -> Candidates:
        """The same, after thinning."""
        return self._marking(fields)(self.at_each_level(fields, floor), fields.z)

    def __call__(self, fields: Fields, floor: float) -> Candidates:
        if not self.marking.rescores:
            return self.settle(self.marked(fields, floor))
        # Marks of different bandwidths are not comparable, so heights settle overlaps.
        return self._marking(fields)(self.settle(self.at_each_level(fields, -np.inf)), fields.z)

    def scores(self, fields: Fields, floor: float) -> Scores:
        """Those of the same candidates, which is all that a replicate has to give."""
        if self.marking.rescores or len(self.bandwidths) == 1:
            return self(fields, floor)
        found = self.marked(fields, floor)
        kept = self._disjoint(found)
        return Scores(found.score[kept], found.site[kept], found.family[kept])

    def _marking(self, fields: Fields) -> Marking:
        return self.marking if fields.sizes is None else replace(self.marking, sizes=fields.sizes)

    def settle(self, found: Candidates) -> Candidates:
        """Disjoint candidates, from those of every bandwidth."""
        return found if len(self.bandwidths) == 1 else found.take(self._disjoint(found))

    def _disjoint(self, found: Candidates) -> Ints:
        """Strongest first, each that is no blend and shares no site with one that is kept."""
        order = (-found.score).argsort(kind="stable")
        if self.prominence < np.inf and len(order) > 2 and found.score[order[1]] >= self._clear:
            order = order[~self._blends(found)[order]]
        return order[first_come(order, found.bounds, found.members, len(self.domain))]

    @cached_property
    def _clear(self) -> float:
        return float(self.typical_maximum.min() + 1)

    def _blends(self, found: Candidates) -> Bools:
        """Whether a candidate only blurs two or more clear candidates of one finer bandwidth.

        Noise on a broad cluster has peaks too, but they hold little of the cluster's deviance.
        """
        blends = np.zeros(len(found), bool)
        clear = found.score >= self._clear
        deviance = np.square(found.score) - self.typical_maximum.min() ** 2
        for level in np.flatnonzero(np.bincount(found.family[clear]) > 1):
            owner, finer = found.owner, np.full(len(self.domain), -1)
            own = (clear & (found.family == level))[owner]
            finer[found.members[own]] = owner[own]
            met = (finer[found.members] >= 0) & (found.family[owner] > level)
            pairs = np.unique(owner[met] * len(found) + finer[found.members[met]])
            wide, narrow = np.divmod(pairs, len(found))
            held = np.bincount(wide, deviance[narrow], len(found))
            blends |= (np.bincount(wide, minlength=len(found)) > 1) & (held >= deviance / 2)
        return blends
