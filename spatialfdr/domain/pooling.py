"""A domain whose sites each pool a few sites of a finer one."""

from dataclasses import dataclass

import numpy as np

from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Floats, Ints, cached
from spatialfdr.domain.base import Domain


@dataclass(frozen=True, eq=False)
class Pooling:
    """A chain of these ends in the finest domain, which pools nothing."""

    domain: Domain
    finer: "Pooling | None" = None
    group: Ints | None = None
    """For each site of the finer domain, the site that it is pooled in."""

    @property
    def finest(self) -> Domain:
        return self.domain if self.finer is None else self.finer.finest

    def totals(self, values: Floats, known: dict[int, Floats]) -> Floats:
        """Sums of the finest sites' `values`. `known` keeps them for a chain's other links."""
        if self.finer is None or self.group is None:
            return values
        if id(self) not in known:
            known[id(self)] = add_up(self.finer.totals(values, known), self.group, len(self.domain))
        return known[id(self)]

    def spread(self, values: Floats) -> Floats:
        """Each finest site gets the value of the site that pools it."""
        return values if self.finer is None else self.finer.spread(values[self.group])

    def refine(self, peaks: Ints, sizes: Ints, sites: Ints) -> Ints:
        """The finest sites that disjoint sets of `sites` pool, end to end.

        `sizes` and `peaks` follow in place. A peak goes to the middle of those that it pools.
        """
        starts, members = self.members
        gathered = np.empty(len(members), np.int32)
        return gathered[: _gather(peaks, sizes, sites, starts, members, gathered)].copy()

    @cached
    def members(self) -> tuple[Ints, Ints]:
        """The bounds of each site's finest sites, and those end to end."""
        if self.finer is None or self.group is None:
            return np.arange(len(self.domain) + 1), np.arange(len(self.domain), dtype=np.int32)
        order = np.argsort(self.group, kind="stable").astype(np.int32)
        sizes = np.bincount(self.group)
        if self.finer.finer is not None:
            order = self.finer.refine(np.zeros(len(sizes), np.int32), sizes, order)
        return np.append(0, np.cumsum(sizes)), order


def add_up(values: Floats, group: Ints, size: int) -> Floats:
    """As `np.bincount` with weights, but faster, and other threads can run."""
    totals = np.empty(size, values.dtype)
    _add_to(totals, group, values)
    return totals


@kernel
def _add_to(totals: Floats, group: Ints, values: Floats) -> None:
    for site in range(len(totals)):
        totals[site] = 0
    for site in range(len(values)):
        totals[np.uint32(group[site])] += values[site]


@kernel
def _gather(
    peaks: Ints, sizes: Ints, sites: Ints, starts: Ints, members: Ints, gathered: Ints
) -> int:
    filled = done = 0
    for part in range(len(peaks)):
        before = filled
        for site in sites[done : done + sizes[part]]:
            for entry in range(np.uint64(starts[site]), np.uint64(starts[site + 1])):
                gathered[np.uint64(filled)] = members[entry]
                filled += 1
        done, sizes[part] = done + sizes[part], filled - before
        peaks[part] = members[(starts[peaks[part]] + starts[peaks[part] + 1]) // 2]
    return filled
