"""Kernel sums on a grid, term by term. For a narrow kernel this is faster than transforms."""

import numpy as np

from spatialfdr import compiling
from spatialfdr.domain import Grid
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.scan import Kernel, Smoother

# The sums of this many cells stay in the fastest cache while all the terms are added.
_CHUNK = 2048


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
        self._cells, self._size = np.flatnonzero(padded).astype(np.uint32), padded.size

    def sums(self, values: Floats, power: int = 1) -> Floats:
        return self._convolve(values, self._weights if power == 1 else self._weights**power)[None]

    def reach(self, level: int, mask: Bools) -> Bools:
        return np.asarray(self._convolve(mask, np.ones_like(self._weights)) > 0.5)

    def _convolve(self, values: Floats, weights: Floats) -> Floats:
        values = np.ascontiguousarray(values, np.float32)
        padded, sums = np.empty(self._size, np.float32), np.empty(len(values), np.float32)
        chunk = np.empty(_CHUNK, np.float32)
        _add_terms(values, self._cells, self._offsets, weights, padded, chunk, sums)
        return sums


@compiling.kernel(any_order=True)
def _add_terms(
    values: Floats,
    cells: Ints,
    offsets: Ints,
    weights: Floats,
    padded: Floats,
    chunk: Floats,
    sums: Floats,
) -> None:
    filled = done = cleared = 0
    while done < len(cells):
        start = int(np.int64(cells[done]))
        length = min(_CHUNK, int(np.int64(cells[-1])) + 1 - start)
        # Values are laid out just ahead of their use, so that a large grid is read from cache.
        ahead = padded[cleared : start + length + offsets[-1]]
        for cell in range(len(ahead)):
            ahead[cell] = 0
        cleared += len(ahead)
        while filled < len(cells) and cells[filled] < cleared:
            padded[cells[filled]] = values[filled]
            filled += 1
        for cell in range(length):
            chunk[cell] = 0
        for term in range(len(offsets)):
            shifted, weight = padded[start + offsets[term] :], weights[term]
            for cell in range(length):
                chunk[cell] += weight * shifted[cell]
        while done < len(cells) and cells[done] < start + length:
            sums[done] = chunk[np.uint32(cells[done] - start)]
            done += 1
