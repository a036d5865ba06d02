"""One list of disjoint candidates from fields at several bandwidths."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Floats
from spatialfdr.scan.candidates import Candidates
from spatialfdr.scan.excursions import excursion_sets
from spatialfdr.scan.marks import Marking

LOWEST_PEAK = 2.0
"""No standardised peak below this is a candidate: the Poisson approximation ends there."""


def typical_maximum(resels: Floats) -> Floats:
    """About the mean of the maximum of a standardised null field with this many resels."""
    return np.asarray(np.sqrt(2 * np.log(10 * np.maximum(resels, 1))) - 0.5)


@dataclass(frozen=True)
class Fields:
    """One data set, real or null, smoothed and standardised."""

    z: Floats
    """(levels, sites)."""
    sizes: Floats | None = None
    """What each site adds towards `min_size`, if that differs between data sets."""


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
        parts = []
        counted = fields.sizes is None and self.marking.counts_sites
        for level, z in enumerate(fields.z):
            typical = max(self.typical_maximum[level], LOWEST_PEAK)
            lowest = max(floor + self.penalty[level], LOWEST_PEAK)
            for sign in self.signs:
                highest = z.max() if sign > 0 else -z.min()
                if highest < lowest and parts:
                    continue
                # Null fields seldom leave room for a saddle, and the search for one is slow.
                may_split = highest - self.merge * typical >= self.prominence
                found = excursion_sets(
                    self.domain,
                    z if sign > 0 else -z,
                    floor=lowest,
                    merge_level=self.merge * typical,
                    outline_level=typical,
                    merge_gap=self.merge_gap,
                    min_size=int(np.ceil(self.marking.min_size)) if counted else 1,
                    prominence=self.prominence if may_split else np.inf,
                )
                found.score[:] -= self.penalty[level]
                found.sign[:], found.scale[:], found.family[:] = sign, self.bandwidths[level], level
                parts.append(found)
        return Candidates.join(parts)

    def marked(self, fields: Fields, floor: float) -> Candidates:
        """The same, after thinning."""
        return self._marking(fields)(self.at_each_level(fields, floor), fields.z)

    def __call__(self, fields: Fields, floor: float) -> Candidates:
        if not self.marking.rescores:
            return self._settle(self.marked(fields, floor))
        # Marks of different bandwidths are not comparable, so heights settle overlaps.
        return self._marking(fields)(self._settle(self.at_each_level(fields, -np.inf)), fields.z)

    def _marking(self, fields: Fields) -> Marking:
        return self.marking if fields.sizes is None else replace(self.marking, sizes=fields.sizes)

    def _settle(self, found: Candidates) -> Candidates:
        if len(self.bandwidths) == 1:
            return found
        if np.isfinite(self.prominence):
            found = found.take(~self._blends(found))
        return found.disjoint(len(self.domain))

    def _blends(self, found: Candidates) -> Floats:
        """Whether a candidate holds two clear peaks of one finer bandwidth, and so blurs them."""
        blends = np.zeros(len(found), bool)
        clear = found.score >= self.typical_maximum.min() + 1
        for level in np.unique(found.family[clear]):
            peaks = found.site[clear & (found.family == level)]
            if len(peaks) > 1:
                held = found.total(np.bincount(peaks, minlength=len(self.domain)))
                blends |= (found.family > level) & (held > 1)
        return blends
