"""Surveys without groups: a Cox process seen through the survey's footprint and depth.

The field fills a periodic cube, which is repeated through the survey. The survey is cut into the
blocks of an octree, and each block's cells are consecutive in the cube's Morton order. So a
galaxy is placed by one search of a running sum, and empty space costs nothing.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numba
import numpy as np

from spatialfdr.commands.clusters.adapter.survey import Selection
from spatialfdr.commands.clusters.cox import Covariance, PeriodicField
from spatialfdr.commands.clusters.groups.neighbours import Galaxies
from spatialfdr.domain.arrays import Floats, Ints

# Larger blocks waste draws outside the survey, and smaller ones take longer to list.
_GALAXIES_PER_BLOCK = 24
_OCTANTS = np.indices((2, 2, 2)).reshape(3, -1).T


@dataclass(frozen=True)
class Blocks:
    """Cubes that cover a survey. Lengths are in cells."""

    cell: float
    """In comoving Mpc."""
    corner: Ints
    side: Ints
    density: Floats
    """The highest that the survey has in each, per cubic Mpc."""

    @classmethod
    def covering(cls, selection: Selection, cell: float) -> Self:
        side = 2 ** int(np.ceil(np.log2(max(selection.comoving[-1] / cell, 1))))
        corners, parts = (_OCTANTS - 1) * side, []
        while len(corners):
            density = selection.highest_density((corners + side / 2) * cell, side * cell * 0.87)
            split = (density * (side * cell) ** 3 > _GALAXIES_PER_BLOCK) & (side > 1)
            kept = (density > 0) & ~split
            parts.append((corners[kept], np.full(kept.sum(), side), density[kept]))
            side //= 2
            corners = (corners[split, None] + _OCTANTS * side).reshape(-1, 3)
        return cls(cell, *map(np.concatenate, zip(*parts, strict=True)))

    @property
    def draws(self) -> float:
        """The positions that one mock survey tries, on average."""
        return float(self.density @ (self.side * self.cell) ** 3)


class MockSurvey:
    """Called with a generator, it gives the galaxies of one survey."""

    def __init__(
        self, selection: Selection, blocks: Blocks, covariance: Covariance, side: int
    ) -> None:
        self.selection, self.blocks = selection, blocks
        self.field = PeriodicField(covariance, side, blocks.cell) if covariance.scales else None
        self._side = side = side if covariance.scales else 1
        self._in_order = _morton_order(side)
        rank = np.empty(side**3, np.int64)
        rank[self._in_order] = np.arange(side**3)
        self._first = rank[np.ravel_multi_index(tuple(blocks.corner.T % side), (side,) * 3)]
        self._cells = np.minimum(blocks.side, side) ** 3
        self._mean = blocks.density * (blocks.side * blocks.cell) ** 3

    def __call__(self, rng: np.random.Generator) -> Galaxies:
        density = np.ones(1, np.float32) if self.field is None else np.exp(self.field(rng)).ravel()
        running = _running_sum(density, self._in_order)
        mass = (running[self._first + self._cells] - running[self._first]) / self._cells
        counts = rng.poisson(self._mean * mass * len(density) / running[-1])
        block = np.repeat(np.arange(len(counts)), counts)
        positions = rng.random((len(block), 3))
        layout = self.blocks.corner, self.blocks.side, self._first, self._in_order, self._side
        _place(positions, rng.random(len(block)), block, running, *layout)
        needed = rng.random(len(block)) * self.blocks.density[block]
        direction, comoving, completeness = self.selection.observe(
            positions * self.blocks.cell, needed
        )
        return Galaxies(direction, *self.selection.along_sight(comoving, completeness))


@cache
def _morton_order(side: int) -> Ints:
    """The cells of a cube, so that those of each block of its octree are consecutive."""
    order, step = np.zeros(1, np.int32), side // 2
    while step:
        order = (order[:, None] + (_OCTANTS @ [side**2, side, 1] * step).astype(np.int32)).ravel()
        step //= 2
    return order


@numba.njit(cache=True, nogil=True)
def _running_sum(values: Floats, order: Ints) -> Floats:
    running = np.empty(len(order) + 1)
    running[0] = total = 0.0
    for position in range(len(order)):
        total += values[order[position]]
        running[position + 1] = total
    return running


@numba.njit(cache=True, nogil=True)
def _place(
    positions: Floats,
    uniforms: Floats,
    block: Ints,
    running: Floats,
    corner: Ints,
    sides: Ints,
    first: Ints,
    in_order: Ints,
    period: int,
) -> None:
    """Turn uniform `positions` into ones in cells of their blocks, drawn by the cells' density."""
    for galaxy in range(len(block)):
        own = block[galaxy]
        side = min(sides[own], period)
        low, step = first[own], side**3
        target = running[low] + uniforms[galaxy] * (running[low + step] - running[low])
        while step > 1:
            step >>= 1
            low += step * (running[low + step] <= target)
        cell = np.int64(in_order[low])
        for axis in range(2, -1, -1):
            # A block that is larger than the cube holds several copies of it.
            spread = positions[galaxy, axis] * (sides[own] // side)
            copy = int(spread)
            inside = copy * period + (cell & (side - 1)) + spread - copy
            positions[galaxy, axis], cell = corner[own, axis] + inside, cell // period
