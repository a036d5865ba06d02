"""Kernel sums on a grid by FFT, with one forward transform for all bandwidths."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from spatialfdr.domain import Grid
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.limits import check_limit
from spatialfdr.scan.kernels import Kernel
from spatialfdr.scan.smoother import Smoother


class GridSmoother(Smoother):
    """Along axis a, the bandwidth is radius * aspect[a], in the unit of the grid's spacing."""

    domain: Grid

    def __init__(
        self,
        domain: Grid,
        radii: Sequence[float],
        kernel: Kernel,
        aspect: Sequence[float] | None = None,
    ) -> None:
        self.domain, self.bandwidths, self.kernel = domain, tuple(radii), kernel
        self._step = np.divide(domain.spacing, 1.0 if aspect is None else aspect)
        shape = np.array(domain.mask.shape)
        margin = np.minimum(max(radii) * kernel.support / self._step + 1, shape).astype(int)
        self._shape = tuple(fft.next_fast_len(int(n), real=True) for n in shape + margin)
        check_limit("grid cells", np.prod(self._shape, dtype=float), "Use a coarser grid.")
        self._cells = np.ravel_multi_index(np.nonzero(domain.mask), self._shape)
        self._transforms = [fft.rfftn(self._weights(radius)).real for radius in radii]

    def sums(self, values: Floats, power: int = 1) -> Floats:
        if power == 1:
            return self._convolve(values, self._transforms)
        weights = (self._weights(radius) ** power for radius in self.bandwidths)
        return self._convolve(values, [fft.rfftn(weight).real for weight in weights])

    def reach(self, level: int, mask: Bools) -> Bools:
        support = self._weights(self.bandwidths[level]) > 0
        return np.asarray(self._convolve(mask, [fft.rfftn(support).real])[0] > 0.5)

    def _weights(self, radius: float) -> Floats:
        offsets = [
            np.minimum(np.arange(n), n - np.arange(n)) * step / radius
            for n, step in zip(self._shape, self._step, strict=True)
        ]
        return self.kernel(np.sqrt(sum(np.square(axis) for axis in np.ix_(*offsets))))

    def _convolve(self, values: Floats, transforms: Sequence[Floats]) -> Floats:
        padded = np.zeros(self._shape)
        padded.reshape(-1)[self._cells] = values
        spectrum = fft.rfftn(padded)
        sums = np.empty((len(transforms), len(self._cells)))
        for row, transform in zip(sums, transforms, strict=True):
            smooth = fft.irfftn(spectrum * transform, self._shape, overwrite_x=True)
            smooth.reshape(-1).take(self._cells, out=row, mode="clip")
        return sums
