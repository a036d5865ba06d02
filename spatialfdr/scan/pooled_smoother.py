"""Kernel sums over nested pixels. Wide kernels work on coarser pixels, so each costs little."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numba
import numpy as np
from scipy import sparse

from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.limits import check_limit
from spatialfdr.scan.bandwidths import equivalent_radius
from spatialfdr.scan.kernels import Kernel
from spatialfdr.scan.smoother import Smoother
from spatialfdr.workers import on_threads

# A kernel reads pixels as coarse as leave this many to its radius, and writes ones half as wide.
_SOURCES_PER_RADIUS = 2
_PAIRS_AT_ONCE = 2**18


@dataclass(frozen=True)
class _Level:
    source: Ints
    target: Ints
    """For each site, the pixel in which it is read, and the one whose sum it takes."""
    weights: sparse.csr_array
    """(sources, targets)."""


class PooledSmoother(Smoother):
    """Sites are pixels of a quadtree, `size` wide, in which pixel p lies in the coarser p // 4."""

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
        def pooled(depth: int) -> tuple[Ints, Floats]:
            group = np.unique(pixels >> 2 * depth, return_inverse=True)[1].astype(np.int32)
            sums = np.column_stack([np.bincount(group, axis) for axis in points.T])
            return group, sums / np.bincount(group)[:, None]

        self._levels = []
        for radius in radii:
            across = radius * equivalent_radius(kernel, 2) / size
            depth = int(np.clip(np.log2(across / _SOURCES_PER_RADIUS), 0, _deepest(pixels)))
            (source, readers), (target, writers) = pooled(depth), pooled(max(depth - 1, 0))
            near = np.pi * (radius * kernel.support / size / 2**depth) ** 2
            pairs = len(writers) * min(near, len(readers))
            check_limit("windows", pairs, "Use a larger --bandwidth.")
            blocks = np.array_split(readers, min(1 + int(pairs / _PAIRS_AT_ONCE), len(readers)))
            rows = partial(_weights, domain, kernel, radius, _tree(writers))
            matrix = sparse.vstack(on_threads(rows, blocks, jobs), format="csr")
            self._levels.append(_Level(source, target, matrix))

    def sums(self, values: Floats, power: int = 1) -> Floats:
        values = np.ascontiguousarray(values, np.float64)
        sums, occupied = np.empty((len(self._levels), len(values))), np.flatnonzero(values != 0)
        for row, level in zip(sums, self._levels, strict=True):
            matrix = level.weights
            weights = matrix.data if power == 1 else matrix.data**power
            layout = matrix.indptr, matrix.indices, weights, matrix.shape[1]
            _spread(values, occupied, level.source, level.target, *layout, row)
        return sums

    def reach(self, level: int, mask: Bools) -> Bools:
        own = self._levels[level]
        centred = np.bincount(own.target, mask).astype(np.float32)
        return np.asarray((own.weights @ centred > 0)[own.source])


def _tree(points: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)


def _weights(
    domain: Domain, kernel: Kernel, radius: float, writers: Any, readers: Floats
) -> sparse.csr_array:
    reach = float(domain.to_chord(np.array(radius * kernel.support)))
    pairs = _tree(readers).sparse_distance_matrix(writers, reach, output_type="ndarray")
    weight = kernel(domain.from_chord(pairs["v"]) / radius).astype(np.float32)
    ends = pairs["i"].astype(np.int32), pairs["j"].astype(np.int32)
    unsorted = sparse.coo_array((weight, ends), shape=(len(readers), writers.n))
    # No pair repeats, so the rows need not be sorted to look for those that do.
    unsorted.has_canonical_format = True
    matrix = unsorted.tocsr()
    matrix.eliminate_zeros()
    return matrix


def _deepest(pixels: Ints) -> int:
    """The coarsest pooling that leaves about 16 pixels, and never joins the tree's roots."""
    return max(int(np.log2(len(pixels)) / 2) - 2, 0)


@numba.njit(cache=True, nogil=True)
def _spread(
    values: Floats,
    occupied: Ints,
    source: Ints,
    target: Ints,
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    targets: int,
    out: Floats,
) -> None:
    """Most sites of a point pattern are empty, so the sums are spread out from the others."""
    pooled, sums = np.zeros(len(indptr) - 1), np.zeros(targets)
    for site in occupied:
        pooled[source[site]] += values[site]
    for pixel in range(len(pooled)):
        if pooled[pixel] != 0:
            # Unsigned indices spare the check for negative ones.
            for entry in range(np.uint64(indptr[pixel]), np.uint64(indptr[pixel + 1])):
                sums[np.uint32(indices[entry])] += pooled[pixel] * weights[entry]
    for site in range(len(out)):
        out[site] = sums[np.uint32(target[site])]
