"""Excursion sets of a field with persistent merging (Chouldechova 2014, section 3.1)."""

import numba
import numpy as np

from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.scan.candidates import Candidates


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
    field = np.ascontiguousarray(field, np.float64)
    outline_level = merge_level if outline_level is None else max(outline_level, merge_level)
    if merge_gap:
        bridge = domain.dilate(field > outline_level, (merge_gap + 1) // 2)
        field = np.where(bridge, np.maximum(field, np.nextafter(merge_level, np.inf)), field)
    graph = domain.adjacency
    seeds = np.flatnonzero(field >= max(floor, np.nextafter(merge_level, np.inf)))
    sites, bounds = _flood(field, graph.indptr, graph.indices, seeds, float(merge_level))
    part = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    if np.isfinite(prominence) or min_size > 1:
        sites = sites[np.lexsort((-field[sites], part))]
    if np.isfinite(prominence):
        basin = _basins(field, graph.indptr, graph.indices, sites, float(prominence))
        order = np.argsort(basin, kind="stable")
        sites = sites[order]
        bounds = np.append(np.flatnonzero(np.diff(basin[order], prepend=-1)), len(sites))
    levels = float(floor), float(merge_level), float(outline_level)
    return Candidates.of(*_outline(field, sites, bounds, int(min_size), *levels, domain.ordered))


@numba.njit(cache=True, nogil=True)
def _flood(
    field: Floats, indptr: Ints, neighbours: Ints, seeds: Ints, level: float
) -> tuple[Ints, Ints]:
    """The components of {field > level} that hold a seed, end to end, and their bounds."""
    seen = np.zeros(len(field), np.bool_)
    sites, bounds = np.empty(len(field), np.int32), np.zeros(len(seeds) + 1, np.int64)
    filled = count = 0
    for seed in seeds:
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
    return sites[:filled], bounds[: count + 1]


@numba.njit(cache=True, nogil=True)
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@numba.njit(cache=True, nogil=True)
def _basins(field: Floats, indptr: Ints, neighbours: Ints, sites: Ints, prominence: float) -> Ints:
    """Watershed of `sites`, highest first in each component: the position of each one's peak."""
    rank = np.zeros(len(field), np.int32)
    parent = np.empty(len(sites), np.int64)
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
    return parent


@numba.njit(cache=True, nogil=True)
def _outline(
    field: Floats,
    sites: Ints,
    bounds: Ints,
    min_size: int,
    floor: float,
    merge_level: float,
    outline_level: float,
    ordered: bool,
) -> tuple[Floats, Ints, Ints, Ints]:
    """Score, peak, size and members of each part. If min_size > 1, parts run highest first."""
    parts = len(bounds) - 1
    score, peak, size = np.empty(parts), np.empty(parts, np.int32), np.empty(parts, np.int64)
    members = np.empty(len(sites), np.int32)
    count = filled = 0
    for part in range(parts):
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
    return score[:count], peak[:count], size[:count], members[:filled]
