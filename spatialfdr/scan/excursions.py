"""Excursion sets of a field with persistent merging (Chouldechova 2014, section 3.1)."""

from typing import NamedTuple

import numpy as np

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.scan.candidates import Candidates

# Seeds are rare, so this many sites are tried for one at once.
_STRETCH = 128


class Sets(NamedTuple):
    """The bare arrays of `Candidates.of`, which are much cheaper to make."""

    score: Floats
    site: Ints
    sizes: Ints
    members: Ints


def excursion_sets(
    domain: Domain,
    field: Floats,
    *,
    floor: float,
    merge_level: float,
    outline_level: float | None = None,
    merge_gap: int = 0,
    min_size: int = 1,
    prominence: float = np.inf,
) -> Candidates:
    """The connected parts of {field > merge_level} that score at least `floor`.

    The score is the `min_size`-th largest value, which thins by size at every level at once.
    A candidate keeps its sites above half its score, or above `outline_level` if that is lower,
    so that its extent does not trail off into the noise. With `merge_gap`, stretches above
    `outline_level` that lie within that many sites are merged too (tau-upcrossings). With
    `prominence`, a peak that stands that far above its saddle is a candidate of its own.

    >>> from spatialfdr.domain import Line
    >>> field = np.array([0, 4, 2, 3, 0, 5, 0.0])
    >>> excursion_sets(Line.at(np.arange(7)), field, floor=3, merge_level=1).score
    array([4., 5.])
    """
    levels = floor, merge_level, merge_level if outline_level is None else outline_level
    return Candidates.of(*excursions(domain, field, *levels, merge_gap, min_size, prominence))


def excursions(
    domain: Domain,
    field: Floats,
    floor: float,
    merge_level: float,
    outline_level: float,
    merge_gap: int,
    min_size: int,
    prominence: float,
) -> Sets:
    single = field.dtype == np.float32 and not merge_gap
    field = np.ascontiguousarray(field, np.float32 if single else np.float64)
    floor, merge_level = float(floor), float(merge_level)
    outline_level = max(float(outline_level), merge_level)
    if merge_gap:
        bridge = domain.dilate(field > outline_level, (merge_gap + 1) // 2)
        field = np.where(bridge, np.maximum(field, np.nextafter(merge_level, np.inf)), field)
    graph, size = domain.adjacency, len(field)
    sites, bounds = np.empty(size, np.int32), np.empty(size + 1, np.int32)
    seen = np.empty(size, bool)
    parts, highest = _flood(
        field, graph.indptr, graph.indices, floor, merge_level, seen, sites, bounds
    )
    sites, bounds = sites[: bounds[parts]], bounds[: parts + 1]
    # Null fields seldom leave room for a saddle, and the search for one is slow.
    splits = highest - merge_level >= prominence
    if splits or min_size > 1:
        sites = sites[np.lexsort((-field[sites], np.repeat(np.arange(parts), np.diff(bounds))))]
    if splits:
        rank, basin = np.zeros(size, np.int32), np.empty(len(sites), np.int64)
        _basins(field, graph.indptr, graph.indices, sites, float(prominence), rank, basin)
        order = np.argsort(basin, kind="stable")
        sites, starts = sites[order], np.flatnonzero(np.diff(basin[order], prepend=-1))
        parts, bounds = len(starts), np.append(starts, len(sites)).astype(np.int32)
    score, peak, sizes = np.empty(parts), np.empty(parts, np.int32), np.empty(parts, np.int64)
    members, levels = np.empty(len(sites), np.int32), (floor, merge_level, outline_level)
    count, filled = _outline(
        field, sites, bounds, int(min_size), *levels, domain.ordered, score, peak, sizes, members
    )
    return Sets(score[:count], peak[:count], sizes[:count], members[:filled])


@kernel
def _flood(
    field: Floats,
    indptr: Ints,
    neighbours: Ints,
    floor: float,
    level: float,
    seen: Bools,
    sites: Ints,
    bounds: Ints,
) -> tuple[int, float]:
    """List the components of {field > level} that reach `floor`: how many, and the highest."""
    for site in range(len(seen)):
        seen[site] = False
    filled = count = bounds[0] = 0
    highest = -np.inf
    for start in range(0, len(field), _STRETCH):
        stretch, seeds = field[start : start + _STRETCH], 0
        for place in range(len(stretch)):
            seeds += stretch[place] >= floor
        for seed in range(start, start + len(stretch) if seeds else start):
            if not (field[seed] >= floor and field[seed] > level):
                continue
            highest = field[seed] if field[seed] > highest else highest
            if seen[seed]:
                continue
            cursor = filled
            sites[filled], seen[seed] = seed, True
            filled += 1
            while cursor < filled:
                for edge in range(indptr[sites[cursor]], indptr[sites[cursor] + 1]):
                    other = neighbours[edge]
                    if not seen[other] and field[other] > level:
                        sites[filled], seen[other] = other, True
                        filled += 1
                cursor += 1
            count += 1
            bounds[count] = filled
    return count, highest


@leaf
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _basins(
    field: Floats,
    indptr: Ints,
    neighbours: Ints,
    sites: Ints,
    prominence: float,
    rank: Ints,
    parent: Ints,
) -> None:
    """Watershed of `sites`, highest first in each component: `parent` is each one's peak."""
    for position in range(len(sites)):
        site, uphill = sites[position], position
        for edge in range(indptr[site], indptr[site + 1]):
            if rank[neighbours[edge]]:
                uphill = min(uphill, rank[neighbours[edge]] - 1)
        parent[position], rank[site] = uphill, position + 1
        for edge in range(indptr[site], indptr[site + 1]):
            if rank[neighbours[edge]]:
                ours, theirs = _root(parent, position), _root(parent, rank[neighbours[edge]] - 1)
                if field[sites[max(ours, theirs)]] - field[site] < prominence:
                    parent[max(ours, theirs)] = min(ours, theirs)
    for position in range(len(sites)):
        parent[position] = _root(parent, position)


@kernel
def _outline(
    field: Floats,
    sites: Ints,
    bounds: Ints,
    min_size: int,
    floor: float,
    merge_level: float,
    outline_level: float,
    ordered: bool,
    score: Floats,
    peak: Ints,
    size: Ints,
    members: Ints,
) -> tuple[int, int]:
    """Describe the parts that count: how many, with how many members. For a `min_size` above 1,
    each must run highest first."""
    count = filled = 0
    for part in range(len(bounds) - 1):
        own = sites[bounds[part] : bounds[part + 1]]
        if len(own) < min_size:
            continue
        top = own[0]
        for site in own:
            if field[site] > field[top]:
                top = site
        height = field[top] if min_size == 1 else field[own[min_size - 1]]
        if height < floor:
            continue
        cut, start, low, high = max(merge_level, min(height / 2, outline_level)), filled, top, top
        for site in own:
            if field[site] >= cut:
                members[filled], low, high = site, min(low, site), max(high, site)
                filled += 1
        if ordered:
            filled = start
            for site in range(low, high + 1):
                members[filled] = site
                filled += 1
        score[count], peak[count], size[count] = height, top, filled - start
        count += 1
    return count, filled
