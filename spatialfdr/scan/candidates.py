"""Candidate regions, each with one score: what every scan returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Scores:
    """The little that a null replicate has to report about its candidates."""

    score: Floats
    site: Ints
    """The peak or centre. It decides the candidate's stratum."""
    family: Ints
    """The class of scales that it came from, numbered from 0."""

    def __len__(self) -> int:
        return len(self.score)

    def above(self, floor: float) -> "Scores":
        keep = self.score >= floor
        if type(self) is Scores and np.count_nonzero(keep) == len(keep):
            return self
        return Scores(self.score[keep], self.site[keep], self.family[keep])


@dataclass(frozen=True)
class Candidates(Scores):
    sign: Ints
    """+1 above the null, -1 below it."""
    scale: Floats
    """The bandwidth or window size at which it was found."""
    bounds: Ints
    """Candidate i holds members[bounds[i]:bounds[i + 1]]."""
    members: Ints

    @classmethod
    def of(
        cls,
        score: Floats,
        site: Ints,
        sizes: Ints,
        members: Ints,
        *,
        sign: Any = 1,
        scale: Any = np.nan,
        family: Any = 0,
    ) -> Self:
        """From member lists laid end to end. The keywords take one value, or one for each."""
        # NumPy's `full` and `cumsum` would take twice as long, which short replicates feel.
        families, signs = np.empty((2, len(score)), np.int8)
        scales, bounds = np.empty(len(score)), np.zeros(len(score) + 1, np.int64)
        families[:], signs[:], scales[:], bounds[1:] = family, sign, scale, sizes
        return cls(
            score=np.asarray(score, np.float64),
            site=np.asarray(site, np.int32),
            family=families,
            sign=signs,
            scale=scales,
            bounds=np.add.accumulate(bounds),
            members=np.asarray(members, np.int32),
        )

    @classmethod
    def from_labels(cls, labels: Ints, field: Floats) -> Self:
        """One candidate per label from 1 up, scored by its largest absolute value of `field`."""
        inside = np.flatnonzero(labels)
        members = inside[np.lexsort((-np.abs(field[inside]), labels[inside]))]
        first, sizes = np.unique(labels[members], return_index=True, return_counts=True)[1:]
        peak = field[members[first]]
        return cls.of(np.abs(peak), members[first], sizes, members, sign=np.where(peak < 0, -1, 1))

    @classmethod
    def join(cls, parts: Sequence["Candidates"]) -> Self:
        def joined(name: str) -> Floats:
            return np.concatenate([getattr(part, name) for part in parts])

        columns = {name: joined(name) for name in ("sign", "scale", "family")}
        return cls.of(*map(joined, ("score", "site", "sizes", "members")), **columns)

    @property
    def sizes(self) -> Ints:
        return np.diff(self.bounds)

    @property
    def owner(self) -> Ints:
        """For each entry of `members`, the candidate that it belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def sites(self, index: int) -> Ints:
        return self.members[self.bounds[index] : self.bounds[index + 1]]

    def total(self, values: Floats) -> Floats:
        """The sum of per-site `values` over each candidate."""
        return np.bincount(self.owner, values[self.members], len(self)).astype(float)

    def take(self, which: Ints | Bools) -> Self:
        which = np.arange(len(self))[which]
        sizes = self.sizes[which]
        return self.of(
            self.score[which],
            self.site[which],
            sizes,
            self.members[consecutive(self.bounds[which], sizes)],
            sign=self.sign[which],
            scale=self.scale[which],
            family=self.family[which],
        )

    def strongest_first(self) -> Self:
        return self.take(np.argsort(-self.score, kind="stable"))

    def disjoint(self, size: int) -> Self:
        """Strongest first, each one that shares no site with a stronger one that is kept."""
        order = np.argsort(-self.score, kind="stable")
        return self.take(order[first_come(order, self.bounds, self.members, size)])


def consecutive(starts: Ints, lengths: Ints) -> Ints:
    """The ranges from each start, end to end: ([5, 1], [2, 3]) gives [5, 6, 1, 2, 3]."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def first_come(order: Ints, bounds: Ints, members: Ints, size: int) -> Bools:
    kept = np.ones(len(order), np.bool_)
    _claim(order, bounds, members, np.zeros(size, np.bool_), kept)
    return kept


@kernel
def _claim(order: Ints, bounds: Ints, members: Ints, taken: Bools, kept: Bools) -> None:
    for rank in range(len(order)):
        start, stop = bounds[order[rank]], bounds[order[rank] + 1]
        for entry in range(start, stop):
            if taken[members[entry]]:
                kept[rank] = False
                break
        if kept[rank]:
            for entry in range(start, stop):
                taken[members[entry]] = True
