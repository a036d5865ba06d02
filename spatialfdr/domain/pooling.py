"""A domain whose sites each pool a few sites of a finer one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Floats, Ints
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

    def refine(self, sites: Ints) -> tuple[Ints, Ints]:
        """The finest sites that these pool, end to end, and how many each has."""
        if self.finer is None:
            return sites, np.ones(len(sites), np.int64)
        starts, members = self._members
        sizes = starts[sites + 1] - starts[sites]
        gathered = np.empty(sizes.sum(), np.int32)
        _gather(sites.astype(np.int64), starts, members, gathered)
        return gathered, sizes

    @cached_property
    def _members(self) -> tuple[Ints, Ints]:
        assert self.finer is not None and self.group is not None
        order = np.argsort(self.group, kind="stable")
        members, sizes = self.finer.refine(order)
        held = np.bincount(self.group[order], sizes).astype(np.int64)
        return np.append(0, np.cumsum(held)), members.astype(np.int32)


def add_up(values: Floats, group: Ints, size: int) -> Floats:
    """As `np.bincount` with weights, but faster, and other threads can run."""
    totals = np.zeros(size)
    _add_to(totals, group, values)
    return totals


@kernel
def _add_to(totals: Floats, group: Ints, values: Floats) -> None:
    for site in range(len(values)):
        totals[np.uint32(group[site])] += values[site]


@kernel
def _gather(sites: Ints, starts: Ints, members: Ints, gathered: Ints) -> None:
    filled = 0
    for site in sites:
        for entry in range(np.uint64(starts[site]), np.uint64(starts[site + 1])):
            gathered[np.uint64(filled)] = members[entry]
            filled += 1
