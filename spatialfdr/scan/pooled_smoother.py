"""Kernel sums over nested pixels. Wide kernels work on coarser pixels, so each costs little."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import sparse

from spatialfdr import compiling
from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.domain.balls import Balls
from spatialfdr.domain.pooling import add_up
from spatialfdr.domain.sphere import distinct
from spatialfdr.lanes import prefetch, smaller
from spatialfdr.limits import check_limit
from spatialfdr.scan.bandwidths import equivalent_radius
from spatialfdr.scan.kernels import Kernel
from spatialfdr.scan.smoother import Smoother

# A kernel reads pixels as coarse as leave this many to its radius, and writes ones half as wide.
_SOURCES_PER_RADIUS = 2
# The weights outgrow the cache, so each row is fetched a few rows ahead, in lines of 16 entries.
_ROWS_AT_ONCE, _AHEAD, _PER_LINE = 2**13, 16, 16


@dataclass(frozen=True)
class _Level:
    source: Ints | None
    target: Ints | None
    """For each site, the pixel in which it is read, and the one whose sum it takes, or None."""
    weights: sparse.csr_array
    """(sources, targets)."""


class PooledSmoother(Smoother):
    """Sites are pixels of a quadtree, `size` wide, in which pixel p lies in the coarser p // 4.

    Sums are in single precision.
    """

    def __init__(
        self,
        domain: Domain,
        pixels: Ints,
        size: float,
        radii: Sequence[float],
        kernel: Kernel,
        jobs: int = 1,
    ) -> None:
        self.domain, self.bandwidths = domain, tuple(radii)
        points = domain.embedding()

        @cache
        def pooled(depth: int) -> tuple[Ints | None, Balls]:
            if not depth:
                return None, Balls(points, pixels)
            numbers, group = distinct(pixels >> 2 * depth)
            sums = np.column_stack([np.bincount(group, axis) for axis in points.T])
            return group.astype(np.int32), Balls(sums / np.bincount(group)[:, None], numbers)

        self._levels = []
        for radius in radii:
            across = radius * equivalent_radius(kernel, 2) / size
            depth = int(np.clip(np.log2(across / _SOURCES_PER_RADIUS), 0, _deepest(pixels)))
            (source, readers), (target, writers) = pooled(depth), pooled(max(depth - 1, 0))
            near = np.pi * (radius * kernel.support / size / 2**depth) ** 2
            pairs = len(writers) * min(near, len(readers))
            check_limit("windows", pairs, "Use a larger --bandwidth.")
            reach = float(domain.to_chord(np.array(radius * kernel.support)))
            weigh = partial(_weights, domain, kernel, radius)
            self._levels.append(_Level(source, target, readers.pairs(writers, reach, weigh, jobs)))

    def sums(self, values: Floats, power: int = 1) -> Floats:
        values = np.ascontiguousarray(values, np.float32)
        sums = np.empty((len(self._levels), len(values)), np.float32)
        for row, level in zip(sums, self._levels, strict=True):
            matrix, (sources, targets) = level.weights, level.weights.shape
            held = values if level.source is None else add_up(values, level.source, sources)
            own = row if level.target is None else np.empty(targets, np.float32)
            room = np.empty(_ROWS_AT_ONCE, np.uint32)
            _spread(held, matrix.indptr, matrix.indices, matrix.data, power, room, own)
            if level.target is not None:
                own.take(level.target, out=row, mode="clip")
        return sums

    def reach(self, level: int, mask: Bools) -> Bools:
        own = self._levels[level]
        centred = mask if own.target is None else np.bincount(own.target, mask)
        reached = np.asarray(own.weights @ centred.astype(np.float32) > 0)
        return reached if own.source is None else reached[own.source]


def _weights(domain: Domain, kernel: Kernel, radius: float, chords: Floats) -> Floats:
    return kernel(domain.from_chord(chords) / radius)


def _deepest(pixels: Ints) -> int:
    """The coarsest pooling that leaves about 16 pixels, and never joins the tree's roots."""
    return max(int(np.log2(len(pixels)) / 2) - 2, 0)


@compiling.kernel
def _spread(
    values: Floats,
    bounds: Ints,
    targets: Ints,
    weights: Floats,
    power: int,
    rows: Ints,
    out: Floats,
) -> None:
    """Most sites of a point pattern are empty, so the sums are spread out from the others."""
    for target in range(len(out)):
        out[target] = 0
    for start in range(0, len(values), len(rows)):
        count = 0
        # Unsigned indices spare the check for negative ones.
        for row in range(np.uint64(start), np.uint64(min(start + len(rows), len(values)))):
            rows[np.uint64(count)] = row
            count += values[row] != 0
        for place in range(count):
            later = np.int64(rows[min(place + _AHEAD, count - 1)])
            last = bounds[later + 1] - 1
            for entry in range(bounds[later], last + _PER_LINE, _PER_LINE):
                prefetch(targets, smaller(entry, last))
                prefetch(weights, smaller(entry, last))
            own = np.int64(rows[place])
            value = values[own]
            for entry in range(np.uint64(bounds[own]), np.uint64(bounds[own + 1])):
                weight = weights[entry]
                for _ in range(1, power):
                    weight *= weights[entry]
                out[np.uint32(targets[entry])] += value * weight
