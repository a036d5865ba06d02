"""Candidate groups: cylinders around each galaxy, each against the ring that surrounds it.

From the highest score down, a galaxy gathers the members of its group. A galaxy whose cylinder
loses members in that way is scored again without them, so that the edge of a rich cluster does
not pass for a group.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

from spatialfdr.commands.clusters.contrast import contrast
from spatialfdr.commands.clusters.groups.neighbours import (
    Galaxies,
    Index,
    indexed,
    neighbours,
    place_of,
)
from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.scan import Candidates

RING = (1.5, 3.5)
"""Its inner and outer radius, in radii of the largest cylinder."""

FEWEST_MEMBERS = 3

# A group ends where the density falls to this many times that of its ring.
_EDGE_DENSITY = 6.0
# It holds at least this share of the width and the length of the cylinder that found it.
_CORE = 0.6
# The sizes that are tried for a group, as multiples of the largest cylinder's.
_GROUP_RADII = 1.3 * 0.8 ** np.arange(9.0)[::-1]
_GROUP_REACHES = 2.0 * 0.7 ** np.arange(6.0)[::-1]


class Cylinders(NamedTuple):
    """The kernels, smallest first."""

    radius: Floats
    """In Mpc, where the weight ends."""
    reach: Floats
    """Half the length, in km/s."""
    profile: Floats
    """The weight at even steps of the squared distance, scaled so that sums vary as counts do."""
    terms: Floats
    """For each, the terms of its `contrast`."""
    size: float
    """The radius in Mpc that sets those of the ring and of the groups."""


@dataclass(frozen=True)
class GroupFinder:
    cylinders: Cylinders
    bandwidths: tuple[float, ...]
    axes: Floats

    def __call__(self, galaxies: Galaxies, floor: float) -> Candidates:
        """Sites are rows of `galaxies`."""
        if not len(galaxies.velocity):
            return Candidates.of(*[np.zeros(0)] * 4)
        index, order = self.index(galaxies)
        own = galaxies.distance[order], galaxies.density[order]
        score, level, site, sizes, members = _groups(index, *own, self.cylinders, float(floor))
        scale = np.array(self.bandwidths)[level]
        found = Candidates.of(score, order[site], sizes, order[members], scale=scale, family=level)
        return found.take(found.sizes >= FEWEST_MEMBERS)

    def index(self, galaxies: Galaxies) -> tuple[Index, Ints]:
        radius, reach = self.cylinders.radius[-1], self.cylinders.reach[-1]
        return indexed(galaxies, self.axes, 1.5 * radius, 2 * reach)


class _Work(NamedTuple):
    found: Ints
    squares: Floats
    sums: Floats
    taken: Bools


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _groups(
    index: Index, distance: Floats, density: Floats, cylinders: Cylinders, floor: float
) -> tuple[Floats, Ints, Ints, Ints, Ints]:
    size = len(distance)
    found, squares = np.empty(size + 1, np.int64), np.empty(size + 1)
    work = _Work(found, squares, np.empty(len(cylinders.radius)), np.zeros(size, np.bool_))
    queue = [(0.0, 0)]
    queue.pop()
    for galaxy in range(size):
        score = _score(index, galaxy, distance[galaxy], density[galaxy], cylinders, floor, work)[0]
        if score >= floor:
            heapq.heappush(queue, (-score, galaxy))
    scores, rows = np.empty(len(queue)), np.empty((3, len(queue)), np.int64)
    members, groups, filled = np.empty(size, np.int64), 0, 0
    while queue:
        before, galaxy = heapq.heappop(queue)
        if work.taken[galaxy]:
            continue
        own = distance[galaxy]
        score, level, around = _score(index, galaxy, own, density[galaxy], cylinders, floor, work)
        if score >= -before:
            count = _gather(index, galaxy, own, around, level, cylinders, work, members[filled:])
            scores[groups], rows[0, groups], rows[1, groups] = -before, level, galaxy
            rows[2, groups], groups, filled = count, groups + 1, filled + count
        elif score >= floor:
            heapq.heappush(queue, (-score, galaxy))
    return scores[:groups], rows[0, :groups], rows[1, :groups], rows[2, :groups], members[:filled]


@kernel
def _score(
    index: Index,
    galaxy: int,
    distance: float,
    density: float,
    cylinders: Cylinders,
    floor: float,
    work: _Work,
) -> tuple[float, int, float]:
    """The best score among the cylinders, which of them has it, and the density of the ring."""
    radius, reach, profile, terms, size = cylinders
    centre, levels = place_of(index.direction, index.velocity, galaxy), len(radius)
    count = neighbours(index, centre, radius[-1] / distance, reach[-1], work.found, work.squares)
    if count < FEWEST_MEMBERS:
        return -np.inf, 0, 0.0
    ring_mean, hopeful = density * ring_volume(cylinders), False
    for level in range(levels):
        total, others, steps = 0.0, 0, (len(profile) - 1) * (distance / radius[level]) ** 2
        for entry in range(count):
            other, step = work.found[entry], work.squares[entry] * steps
            near = abs(index.velocity[other] - centre[3]) < reach[level]
            if near and step < len(profile) - 1 and other != galaxy and not work.taken[other]:
                total, others = total + profile[int(step)], others + 1
        work.sums[level] = total if others >= FEWEST_MEMBERS - 1 else 0.0
        # An empty ring gives the highest score, and most galaxies fall short even of that.
        if work.sums[level] > 0 and not hopeful:
            mean = density * kernel_volume(cylinders, level)
            hopeful = contrast(total, mean, 0.0, ring_mean, terms[level]) >= floor
    if not hopeful:
        return -np.inf, 0, 0.0
    inner, outer = RING[0] * size / distance, RING[1] * size / distance
    in_ring, best, best_level = 0.0, 0.0, 0
    for entry in range(neighbours(index, centre, outer, reach[-1], work.found, work.squares)):
        in_ring += work.squares[entry] > inner**2
    for level in range(levels):
        mean = density * kernel_volume(cylinders, level)
        score = contrast(work.sums[level], mean, in_ring, ring_mean, terms[level])
        if score > best:
            best, best_level = score, level
    return best, best_level, max(in_ring / ring_volume(cylinders), density)


@kernel
def ring_volume(cylinders: Cylinders) -> float:
    area = np.pi * cylinders.size**2 * (RING[1] ** 2 - RING[0] ** 2)
    return float(2 * cylinders.reach[-1] * area)


@kernel
def kernel_volume(cylinders: Cylinders, level: int) -> float:
    """In square Mpc times km/s. The last entry of the profile is the mean of the others."""
    volume = 2 * np.pi * cylinders.radius[level] ** 2 * cylinders.reach[level]
    return float(volume * cylinders.profile[-1])


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _gather(
    index: Index,
    galaxy: int,
    distance: float,
    around: float,
    level: int,
    cylinders: Cylinders,
    work: _Work,
    members: Ints,
) -> int:
    """Take the free galaxies of the cylinder that has the most in excess of the group's edge."""
    radius, reach = cylinders.radius, cylinders.reach
    centre = place_of(index.direction, index.velocity, galaxy)
    total, core = 0.0, 0
    for entry in range(
        neighbours(index, centre, radius[level] / distance, reach[level], work.found, work.squares)
    ):
        if not work.taken[work.found[entry]]:
            total, core = total + index.velocity[work.found[entry]], core + 1
    # The galaxy itself may move fast within its group.
    centre = centre[0], centre[1], centre[2], total / core
    widest, longest = _GROUP_RADII[-1] * cylinders.size, _GROUP_REACHES[-1] * reach[-1]
    count = neighbours(index, centre, widest / distance, longest, work.found, work.squares)
    best, angle, length = -np.inf, 0.0, 0.0
    for wide in _GROUP_RADII:
        for long in _GROUP_REACHES:
            r, v, inside = wide * cylinders.size, long * reach[-1], 0
            if r < _CORE * cylinders.size * radius[level] / radius[-1] or v < _CORE * reach[level]:
                continue
            for entry in range(count):
                other = work.found[entry]
                near = abs(index.velocity[other] - centre[3]) < v and not work.taken[other]
                inside += near and work.squares[entry] < (r / distance) ** 2
            excess = inside - _EDGE_DENSITY * around * 2 * np.pi * r**2 * v
            if inside >= FEWEST_MEMBERS and excess > best:
                best, angle, length = excess, r / distance, v
    members[0], work.taken[galaxy], filled = galaxy, True, 1
    for entry in range(count):
        other = work.found[entry]
        near = abs(index.velocity[other] - centre[3]) < length and not work.taken[other]
        if near and work.squares[entry] < angle**2:
            members[filled], work.taken[other] = other, True
            filled += 1
    return filled
