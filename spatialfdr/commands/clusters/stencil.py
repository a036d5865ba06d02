"""Kernel sums on a grid, term by term. For a narrow kernel this is faster than transforms."""

import numpy as np

from spatialfdr import compiling
from spatialfdr.domain import Grid
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.lanes import store, vector_makers
from spatialfdr.scan import Kernel, Smoother

# The sums of this many cells stay in registers while all the terms are added.
_LANES = 32
_load, _fill = vector_makers(_LANES)
# A longer strip would leave the cache between being laid out and being used.
_LONGEST_STRIP = 2048


class StencilSmoother(Smoother):
    """One bandwidth, which along axis a is radius * aspect[a]. Sums are in single precision."""

    def __init__(self, domain: Grid, radius: float, kernel: Kernel, aspect: Floats) -> None:
        self.domain, self.bandwidths = domain, (radius,)
        step = np.divide(domain.spacing, aspect) / radius
        margin = (kernel.support / step).astype(int)
        offsets = np.indices(2 * margin + 1).reshape(len(step), -1).T - margin
        weights = kernel(np.linalg.norm(offsets * step, axis=1))
        shape = np.array(domain.mask.shape) + 2 * margin
        strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
        self._offsets = (offsets @ strides)[weights > 0]
        self._weights = weights[weights > 0].astype(np.float32)
        padded = np.pad(domain.mask, np.column_stack([margin, margin]))
        self._strips = _strips(np.flatnonzero(padded), padded.size + _LANES)

    def sums(self, values: Floats, power: int = 1) -> Floats:
        return self._convolve(values, self._weights if power == 1 else self._weights**power)[None]

    def reach(self, level: int, mask: Bools) -> Bools:
        return np.asarray(self._convolve(mask, np.ones_like(self._weights)) > 0.5)

    def _convolve(self, values: Floats, weights: Floats) -> Floats:
        values = np.ascontiguousarray(values, np.float32)
        padded = np.empty(self._strips[0, -1], np.float32)
        sums = np.empty(len(values) + _LANES, np.float32)
        _add_terms(values, self._strips, self._offsets, weights, padded, sums)
        return sums[: len(values)]


def _strips(cells: Ints, end: int) -> Ints:
    """The first cell and the first site of each stretch of adjacent `cells`, and then the ends."""
    opens = np.diff(cells, prepend=-2) > 1
    opens[::_LONGEST_STRIP] = True
    first = np.flatnonzero(opens)
    return np.array([np.append(cells[first], end), np.append(first, len(cells))])


@compiling.kernel
def _add_terms(
    values: Floats, strips: Ints, offsets: Ints, weights: Floats, padded: Floats, sums: Floats
) -> None:
    cell, site, last = strips[0], strips[1], strips.shape[1] - 1
    laid = filled = 0
    for strip in range(last):
        length = site[strip + 1] - site[strip]
        # Values are laid out just ahead of their use, so that a large grid is read from cache.
        while filled < cell[strip] + length + offsets[-1] + _LANES:
            gap, given = (
                padded[filled : cell[laid]],
                values[site[laid] : site[laid + (laid < last)]],
            )
            for index in range(len(gap)):
                gap[index] = 0
            own = padded[cell[laid] :]
            for index in range(len(given)):
                own[index] = given[index]
            filled, laid = cell[laid] + len(given), laid + 1
        # The last step may run past the strip. The next strip writes over that.
        for step in range(0, length, _LANES):
            total = _fill(0.0)
            for term in range(len(offsets)):
                total = total + weights[term] * _load(padded, cell[strip] + step + offsets[term])
            store(sums, site[strip] + step, total)
