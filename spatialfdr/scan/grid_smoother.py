"""Kernel sums on a grid by FFT, with one forward transform for all bandwidths."""

from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import DTypeLike

from spatialfdr.domain import Grid
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.limits import check_limit
from spatialfdr.scan.kernels import Kernel
from spatialfdr.scan.smoother import Smoother


class GridSmoother(Smoother):
    """Along axis a, the bandwidth is radius * aspect[a], in the unit of the grid's spacing.

    With a `dtype` of float32, plain sums take half the time and are right to about a millionth
    of the largest.
    """

    domain: Grid

    def __init__(
        self,
        domain: Grid,
        radii: Sequence[float],
        kernel: Kernel,
        aspect: Sequence[float] | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self.domain, self.bandwidths, self.kernel = domain, tuple(radii), kernel
        self._step = np.divide(domain.spacing, 1.0 if aspect is None else aspect)
        shape = np.array(domain.mask.shape)
        margin = np.minimum(max(radii) * kernel.support / self._step + 1, shape).astype(int)
        self._shape = tuple(scipy.fft.next_fast_len(int(n), real=True) for n in shape + margin)
        check_limit("grid cells", np.prod(self._shape, dtype=float), "Use a coarser grid.")
        # Transforms run one axis at a time, and only the last is padded in the real arrays.
        self._rows = (*domain.mask.shape[:-1], self._shape[-1])
        self._cells = np.ravel_multi_index(np.nonzero(domain.mask), self._rows)
        self._transforms = [self._transform(self._weights(r)).astype(dtype) for r in radii]

    def sums(self, values: Floats, power: int = 1) -> Floats:
        if power == 1:
            return self._convolve(values, self._transforms)
        weights = (self._weights(radius) ** power for radius in self.bandwidths)
        return self._convolve(values, list(map(self._transform, weights)))

    def reach(self, level: int, mask: Bools) -> Bools:
        support = self._weights(self.bandwidths[level]) > 0
        return np.asarray(self._convolve(mask, [self._transform(support)])[0] > 0.5)

    def _weights(self, radius: float) -> Floats:
        """The kernel around the first cell, wrapped round the padded array."""
        near, offsets = [], []
        for size, step in zip(self._shape, self._step, strict=True):
            offset = np.minimum(np.arange(size), size - np.arange(size)) * step / radius
            near.append(np.flatnonzero(offset <= self.kernel.support))
            offsets.append(offset[near[-1]])
        weights = np.zeros(self._shape)
        weights[np.ix_(*near)] = self.kernel(np.sqrt(sum(map(np.square, np.ix_(*offsets)))))
        return weights

    @staticmethod
    def _transform(weights: Floats) -> Floats:
        return np.ascontiguousarray(scipy.fft.rfftn(weights).real)

    def _convolve(self, values: Floats, transforms: Sequence[Floats]) -> Floats:
        rows = np.zeros(self._rows, transforms[0].dtype)
        rows.reshape(-1)[self._cells] = values
        spectrum = scipy.fft.rfft(rows)
        for axis, size in enumerate(self._shape[:-1]):
            spectrum = scipy.fft.fft(spectrum, size, axis, overwrite_x=True)
        sums, product = np.empty((len(transforms), len(self._cells))), np.empty_like(spectrum)
        for row, transform in zip(sums, transforms, strict=True):
            smooth = np.multiply(spectrum, transform, out=product)
            for axis, size in enumerate(self._rows[:-1]):
                smooth = scipy.fft.ifft(smooth, axis=axis, overwrite_x=True)
                smooth = smooth[(slice(None),) * axis + (slice(size),)]
            row[:] = (
                scipy.fft.irfft(smooth, self._shape[-1]).reshape(-1).take(self._cells, mode="clip")
            )
        return sums
