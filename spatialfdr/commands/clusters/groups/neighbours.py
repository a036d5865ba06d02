"""Neighbours of galaxies in cylinders along the line of sight, in time linear in their number."""

from typing import NamedTuple

import numba
import numpy as np

from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Floats, Ints


class Galaxies(NamedTuple):
    direction: Floats
    """(n, 3) unit vectors."""
    velocity: Floats
    """c ln(1 + z) in km/s, whose differences are velocities in the rest frame."""
    distance: Floats
    """The angular diameter distance in Mpc."""
    density: Floats
    """The survey's mean at each galaxy, per square Mpc and km/s."""

    def take(self, which: Ints) -> "Galaxies":
        return Galaxies(*(column.take(which, axis=0) for column in self))


class Index(NamedTuple):
    """Shells of velocity, each with a square grid on the sky as seen from far away.

    That view never makes a separation larger, so it needs no care at a pole or a seam.
    """

    direction: Floats
    velocity: Floats
    """Of the galaxies, sorted by cell."""
    axes: Floats
    """(2, 3): the axes of the grids."""
    corner: Floats
    """The lowest position along both axes, and the lowest velocity."""
    thickness: float
    per_radian: Floats
    shape: Ints
    """For each shell: its rows, its columns and its first cell."""
    starts: Ints
    """The first galaxy of each cell."""


def indexed(galaxies: Galaxies, axes: Floats, radius: float, reach: float) -> tuple[Index, Ints]:
    """An index that suits cylinders of this `radius` and half-length, and the order that it has."""
    x, y = axes @ galaxies.direction.T
    corner = np.array([x.min(), y.min(), galaxies.velocity.min()])
    shell = ((galaxies.velocity - corner[2]) / reach).astype(np.int64)
    counts, extent = np.bincount(shell), np.array([x.max(), y.max()]) - corner[:2] + 1e-9
    distance = np.bincount(shell, galaxies.distance) / np.maximum(counts, 1)
    # Cells as wide as the cylinder, but no more than a few for each galaxy.
    sparse = np.minimum(np.sqrt(4 * counts / extent.prod()), 4 * counts / extent.max())
    per_radian = np.minimum(distance / radius, sparse)
    sides = (per_radian[:, None] * extent).astype(np.int64) + 1
    ends = np.cumsum(sides.prod(axis=1))
    shape = np.column_stack([sides, ends - sides.prod(axis=1)])
    order, starts = _sort_by_cell(x - corner[0], y - corner[1], shell, per_radian, shape, ends[-1])
    direction, velocity = galaxies.direction.take(order, axis=0), galaxies.velocity[order]
    return Index(direction, velocity, axes, corner, float(reach), per_radian, shape, starts), order


@numba.njit(cache=True, nogil=True)
def _sort_by_cell(
    x: Floats, y: Floats, shell: Ints, per_radian: Floats, shape: Ints, cells: int
) -> tuple[Ints, Ints]:
    cell, starts = np.empty(len(x), np.int64), np.zeros(cells + 2, np.uint32)
    for galaxy in range(len(x)):
        own = shell[galaxy]
        row, column = int(x[galaxy] * per_radian[own]), int(y[galaxy] * per_radian[own])
        cell[galaxy] = shape[own, 2] + row * shape[own, 1] + column
        starts[cell[galaxy] + 2] += 1
    for number in range(2, cells + 2):
        starts[number] += starts[number - 1]
    order = np.empty(len(x), np.int64)
    for galaxy in range(len(x)):
        order[starts[cell[galaxy] + 1]] = galaxy
        starts[cell[galaxy] + 1] += 1
    return order, starts


@kernel
def neighbours(
    index: Index,
    centre: tuple[float, float, float, float],
    angle: float,
    reach: float,
    found: Ints,
    squares: Floats,
) -> int:
    """How many galaxies lie within `angle` (a chord) and `reach` of a direction and velocity.

    Their numbers and squared chords are written to `found` and `squares`, which need one place
    more than there are galaxies.
    """
    a, b, c, velocity = centre
    direction, axes, shape = index.direction, index.axes, index.shape
    x = a * axes[0, 0] + b * axes[0, 1] + c * axes[0, 2] - index.corner[0]
    y = a * axes[1, 0] + b * axes[1, 1] + c * axes[1, 2] - index.corner[1]
    depth, count = velocity - index.corner[2], 0
    nearest = max(int((depth - reach) / index.thickness), 0)
    for shell in range(nearest, min(int((depth + reach) / index.thickness) + 1, len(shape))):
        scale, rows, columns = index.per_radian[shell], shape[shell, 0], shape[shell, 1]
        left = min(max(int((y - angle) * scale), 0), columns)
        right = max(min(int((y + angle) * scale) + 1, columns), left)
        for row in range(max(int((x - angle) * scale), 0), min(int((x + angle) * scale) + 1, rows)):
            first = shape[shell, 2] + row * columns
            for other in range(index.starts[first + left], index.starts[first + right]):
                square = (direction[other, 0] - a) ** 2 + (direction[other, 1] - b) ** 2
                square += (direction[other, 2] - c) ** 2
                # Written always and kept by counting, because a branch could not be predicted.
                found[count], squares[count] = other, square
                count += (square < angle**2) & (abs(index.velocity[other] - velocity) < reach)
    return count


@kernel
def place_of(direction: Floats, velocity: Floats, galaxy: int) -> tuple[float, float, float, float]:
    return direction[galaxy, 0], direction[galaxy, 1], direction[galaxy, 2], velocity[galaxy]


@numba.njit(cache=True, nogil=True)
def pair_counts(
    index: Index, centres: Galaxies, weights: Floats, edges: Floats, reach: float
) -> Floats:
    """The weighted pairs within `reach`, in bins of their separation across the line of sight."""
    found, squares = np.empty(len(index.velocity) + 1, np.int64), np.empty(len(index.velocity) + 1)
    within = np.zeros(len(edges))
    for galaxy in range(len(weights)):
        centre = place_of(centres.direction, centres.velocity, galaxy)
        distance = centres.distance[galaxy]
        count = neighbours(index, centre, edges[-1] / distance, reach, found, squares)
        for edge in range(len(edges)):
            limit, inside = (edges[edge] / distance) ** 2, 0
            for entry in range(count):
                inside += squares[entry] < limit
            within[edge] += weights[galaxy] * inside
    return within[1:] - within[:-1]
