"""The sites around each centre, nearest first, as far as a circle may grow."""

from dataclasses import dataclass
from typing import Any, Self

import numba
import numpy as np

from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.limits import check_limit
from spatialfdr.workers import on_threads

_FEWER = "Lower --max-areas or --max-share."
_ENTRIES_PER_TASK = 250_000
# Squared distances are sorted into buckets by their logarithm, over a range of 2**20.
_BUCKET_RANGE = 20 << 52

Groups = tuple[int, Floats, Ints, Floats]
"""Centres to a group, and for each: its middle, the sites around that, and how far they reach."""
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
        todo, together = tree.indices, int(np.clip(usual // 8, 4, 32))
        count, rows = int(1.3 * (usual**0.5 + together**0.5) ** 2), []

        def grow(centres: Ints) -> tuple[Any, ...]:
            starts = np.arange(0, len(centres), together)
            sizes = np.diff(starts, append=len(centres))[:, None]
            middles = np.add.reduceat(points[centres], starts) / sizes
            distance, found = tree.query(middles, np.arange(1, min(count, size) + 1))
            reach = distance[:, -1] + (np.inf if count >= size else 0)
            return _grown(points, mass, centres, (together, middles, found, reach), caps)

        while len(todo):
            step = together * (1 + _ENTRIES_PER_TASK // (together * count))
            grown = on_threads(grow, np.split(todo, range(step, len(todo), step)), jobs)
            rows += [(centres[n >= 0], n[n >= 0], *rest) for centres, n, *rest in grown]
            todo = np.concatenate([centres[n < 0] for centres, n, *_ in grown])
            together, count = max(together // 4, 1), count * 3 // 2
        *columns, capped = zip(*rows, strict=True)
        centres, sizes, near, closes = map(np.concatenate, columns)
        return cls(centres, np.append(0, np.cumsum(sizes)), near, closes, sum(capped))


def _grown(
    points: Floats, mass: Floats, centres: Ints, groups: Groups, caps: Caps
) -> tuple[Ints, Ints, Ints, Bools, int]:
    """Centres, sizes, entries and the number capped. Allocating here halves the time to compile."""
    count = groups[2].shape[1]
    sizes, near = np.empty(len(centres), np.int64), np.empty(len(centres) * count, np.int32)
    closes, squares = np.empty(len(near), bool), np.empty(count)
    buckets = np.empty(4 * count + 2, np.uint32)
    scratch = (
        squares,
        squares.view(np.int64),
        buckets,
        np.empty(count + 1),
        np.empty(count, np.int32),
    )
    used, capped = _grow(points, mass, centres, groups, caps, (sizes, near, closes), scratch)
    return centres, sizes, near[:used].copy(), closes[:used].copy(), capped


@numba.njit(cache=True, nogil=True)
def _grow(
    points: Floats,
    mass: Floats,
    centres: Ints,
    groups: Groups,
    caps: Caps,
    rows: tuple[Ints, Ints, Bools],
    scratch: tuple[Floats, Ints, Ints, Floats, Ints],
) -> tuple[int, int]:
    """Fill `rows`, with the size -1 where too few sites were found."""
    together, middles, found, reach = groups
    limit, most, chord, tolerance = caps
    count, used, capped = found.shape[1], 0, 0
    sizes, near, closes = rows
    squares, bits, starts, ordered, sites = scratch
    for row in range(len(centres)):
        group, centre, offset = row // together, centres[row], 0.0
        for axis in range(points.shape[1]):
            offset += (points[centre, axis] - middles[group, axis]) ** 2
        for entry in range(count):
            site, square = np.uint64(found[group, entry]), 0.0
            for axis in range(points.shape[1]):
                square += (points[site, axis] - points[centre, axis]) ** 2
            squares[entry] = square
        _sort(squares, bits, found[group], starts, ordered, sites)
        ordered[count] = np.inf
        sure = reach[group] - np.sqrt(offset) - 4 * tolerance
        size, held, distance = 0, 0.0, np.sqrt(ordered[0])
        while size < count and distance <= chord and held + mass[sites[size]] <= limit:
            if size == most:
                capped += distance < sure
                break
            held += mass[sites[size]]
            following = np.sqrt(ordered[size + 1])
            near[used + size], closes[used + size] = sites[size], following > distance + tolerance
            size, distance = size + 1, following
        sizes[row] = size if min(distance, chord) < sure or sure == np.inf else -1
        used += max(sizes[row], 0)
    return used, capped


@numba.njit(cache=True, nogil=True)
def _sort(
    squares: Floats, bits: Ints, labels: Ints, starts: Ints, ordered: Floats, sites: Ints
) -> None:
    """Into `ordered` and `sites`: by buckets, and then by insertion. Ties go by site."""
    top = 0
    for entry in range(len(bits)):
        top = max(top, bits[entry])
    lowest, scale = top - _BUCKET_RANGE, (len(starts) - 2) / _BUCKET_RANGE
    for bucket in range(len(starts)):
        starts[bucket] = 0
    for entry in range(len(bits)):
        starts[np.uint32(max(bits[entry] - lowest, 0) * scale + 1)] += 1
    total = 0
    for bucket in range(len(starts)):
        total += starts[bucket]
        starts[bucket] = total
    for entry in range(len(bits)):
        slot = np.uint32(max(bits[entry] - lowest, 0) * scale + 1) - np.uint32(1)
        ordered[starts[slot]], sites[starts[slot]] = squares[entry], labels[entry]
        starts[slot] += 1
    for entry in range(1, len(bits)):
        square, site, place = ordered[entry], sites[entry], entry
        while place and (
            ordered[place - 1] > square
            or (ordered[place - 1] == square and sites[place - 1] > site)
        ):
            ordered[place], sites[place] = ordered[place - 1], sites[place - 1]
            place -= 1
        ordered[place], sites[place] = square, site
