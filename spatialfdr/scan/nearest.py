"""The sites around each centre, nearest first, as far as a circle may grow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from spatialfdr.compiling import ZERO, kernel
from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.limits import check_limit
from spatialfdr.workers import workers

_FEWER = "Lower --max-areas or --max-share."
_ENTRIES_PER_TASK = 160_000
# A group's search of the tree costs as much as the sorting for so many centres.
_SEARCH_COST = 12

Groups = tuple[Ints, Ints, Floats]
"""Each centre's group, the sites around each group, and how far those are all that a centre has."""
Caps = tuple[float, int, float, float]
"""The most mass, sites and chord of a circle, and the difference within which chords tie."""


@dataclass(frozen=True)
class Circles:
    """Row i lists the sites around `centres[i]`, nearest first: near[bounds[i]:bounds[i + 1]]."""

    centres: Ints
    bounds: Ints
    near: Ints
    closes: Bools
    """Whether a circle ends at this entry. Sites at the same distance enter together."""
    capped: int
    """How many centres reached the cap on sites before any other."""

    @cached_property
    def longest(self) -> int:
        return int(np.diff(self.bounds).max())

    @cached_property
    def rows(self) -> Ints:
        """Of each site. Close sites have close rows."""
        return np.argsort(self.centres)

    @cached_property
    def near_rows(self) -> Ints:
        """`near` with each site's own row for its number."""
        near = np.empty_like(self.near)
        _look_up(self.rows, self.near, near)
        return near

    @classmethod
    def around(
        cls,
        domain: Domain,
        mass: Floats,
        max_share: float,
        max_sites: int,
        jobs: int = 1,
        max_radius: float = np.inf,
    ) -> Self:
        """Centres that lie together share one search of the tree, and each sorts what it found."""
        from scipy.spatial import KDTree

        points, size = np.ascontiguousarray(domain.embedding(), float), len(domain)
        tree, limit = KDTree(points), max_share * mass.sum() * (1 + 1e-12)
        most = min(max_sites, int(np.searchsorted(np.cumsum(np.sort(mass)), limit, "right")))
        # Distances that differ by rounding alone are ties.
        tolerance, chord = 1e-13 * np.abs(points).max(), np.inf
        usual = min(most, int(max_share * size) + 1)
        if np.isfinite(max_radius):
            chord = float(domain.to_chord(np.array(max_radius))) + tolerance
            sample = points[:: 1 + size // 100]
            usual = min(usual, int(tree.query_ball_point(sample, chord, return_length=True).mean()))
        check_limit("windows", size * usual, _FEWER)
        caps, mass = (limit, most, chord, tolerance), np.ascontiguousarray(mass, float)
        # In the tree's order consecutive centres share most neighbours, which stay in the cache.
        todo, together = tree.indices, int(np.clip(usual // 2, 8, 48))
        count, rows = int(1.3 * (usual**0.5 + (0.7 * together) ** 0.5) ** 2), _Rows(size * usual)

        def grow(cuts: Ints) -> tuple[Any, ...]:
            centres, sizes = todo[cuts[0] : cuts[-1]], np.diff(cuts)
            middles = np.add.reduceat(points[centres], cuts[:-1] - cuts[0]) / sizes[:, None]
            distance, found = tree.query(middles, np.arange(1, min(count, size) + 1))
            group = np.repeat(np.arange(len(sizes)), sizes)
            offset = np.linalg.norm(points[centres] - middles[group], axis=1)
            sure = distance[group, -1] - offset - 4 * tolerance + (np.inf if count >= size else 0)
            return _grown(points, mass, centres, (group, np.sort(found), sure), caps)

        while len(todo):
            # The tree halves its sites again and again, so these groups are its own compact ones.
            groups = min(1 << ((len(todo) - 1) // together).bit_length(), len(todo))
            cuts = np.arange(groups + 1) * len(todo) // groups
            step = 1 + _ENTRIES_PER_TASK * groups // ((len(todo) + _SEARCH_COST * groups) * count)
            left = []
            with workers(grow, jobs if step < groups else 1) as spread:
                parts = spread(cuts[a : a + step + 1] for a in range(0, groups, step))
                for centres, sizes, *entries in parts:
                    rows.add(centres[sizes >= 0], sizes[sizes >= 0], *entries)
                    left.append(centres[sizes < 0])
            todo, together, count = np.concatenate(left), max(together // 4, 1), count * 3 // 2
        bounds = np.append(0, np.cumsum(np.concatenate(rows.sizes)))
        entries = rows.near[: rows.used], rows.closes[: rows.used]
        return cls(np.concatenate(rows.centres), bounds, *entries, rows.capped)


class _Rows:
    """Takes in each part while it is in the cache, so that the whole is in memory only once."""

    def __init__(self, likely: int) -> None:
        self.centres: list[Ints] = []
        self.sizes: list[Ints] = []
        # Only the pages that are written to take memory.
        self.near, self.closes = np.empty(2 * likely, np.int32), np.empty(2 * likely, bool)
        self.used = self.capped = 0

    def add(self, centres: Ints, sizes: Ints, near: Ints, closes: Bools, capped: int) -> None:
        first, self.used = self.used, self.used + len(near)
        if self.used > len(self.near):
            self.near, self.closes = (
                np.pad(own[:first], (0, self.used + len(near)), "empty")
                for own in (self.near, self.closes)
            )
        self.near[first : self.used], self.closes[first : self.used] = near, closes
        self.centres.append(centres)
        self.sizes.append(sizes)
        self.capped += capped


def _grown(
    points: Floats, mass: Floats, centres: Ints, groups: Groups, caps: Caps
) -> tuple[Ints, Ints, Ints, Bools, int]:
    """Centres, sizes, entries and the number capped."""
    group, found, _ = groups
    squares, place = np.empty((len(centres), found.shape[1])), 2 ** found.shape[1].bit_length() - 1
    keys, around = np.empty(squares.shape, np.int32), points[found].transpose(0, 2, 1).copy()
    _measure(points[centres], around, group, place, squares, keys)
    keys.sort()
    _settle(squares, place, keys)
    sizes, near = np.empty(len(centres), np.int64), np.empty(keys.size, np.int32)
    closes = np.empty(len(near), bool)
    used, capped = _grow(squares, keys, place, mass, groups, caps, (sizes, near, closes))
    return centres, sizes, near[:used], closes[:used], capped


@kernel
def _look_up(table: Ints, keys: Ints, found: Ints) -> None:
    """NumPy would first copy the `keys` to 64 bits."""
    for entry in range(len(keys)):
        found[entry] = table[np.uint32(keys[entry])]


@kernel
def _measure(
    centres: Floats, around: Floats, group: Ints, place: int, squares: Floats, keys: Ints
) -> None:
    """Squared distances, and keys that sort nearly as they do, and twice as fast.

    Positive floats sort as their bits. A key's last bits, those of `place`, say which site it is.
    """
    for row in range(len(centres)):
        own = group[row]
        for axis in range(centres.shape[1]):
            middle = centres[row, axis]
            for entry in range(keys.shape[1]):
                step = around[own, axis, entry] - middle
                squares[row, entry] = step * step + (squares[row, entry] if axis else 0.0)
        for entry in range(keys.shape[1]):
            keys[row, entry] = np.float32(squares[row, entry]).view(np.int32) & ~place | entry


@kernel
def _settle(squares: Floats, place: int, keys: Ints) -> None:
    """Sort by insertion those keys that differ only in their place."""
    for row in range(len(keys)):
        own, exact = keys[row], squares[row]
        for entry in range(1, len(own)):
            key, slot = own[entry], entry
            while slot and key ^ own[slot - 1] <= place:
                if exact[own[slot - 1] & place] <= exact[key & place]:
                    break
                own[slot], own[slot - 1], slot = own[slot - 1], key, slot - 1


@kernel
def _grow(
    squares: Floats,
    keys: Ints,
    place: int,
    mass: Floats,
    groups: Groups,
    caps: Caps,
    rows: tuple[Ints, Ints, Bools],
) -> tuple[int, int]:
    """Fill `rows`, with the size -1 where too few sites were found."""
    group, found, sure = groups
    limit, most, chord, tolerance = caps
    sizes, near, closes = rows
    count, used, capped = keys.shape[1], ZERO, ZERO
    for row in range(len(keys)):
        size, held, own = ZERO, 0.0, np.uint64(group[row])
        entry = np.uint64(keys[row, 0] & place)
        distance = np.sqrt(squares[row, entry])
        while size < count and distance <= chord:
            site, slot = np.uint64(found[own, entry]), np.uint64(used + size)
            held += mass[site]
            if held > limit:
                break
            if size == most:
                capped += distance < sure[row]
                break
            size, following = size + 1, np.inf
            if size < count:
                entry = np.uint64(keys[row, np.uint64(size)] & place)
                following = np.sqrt(squares[row, entry])
            near[slot], closes[slot], distance = site, following > distance + tolerance, following
        enough = (distance < sure[row]) | (chord < sure[row]) | (sure[row] == np.inf)
        sizes[row], used = size if enough else -1, used + size * enough
    return used, capped
