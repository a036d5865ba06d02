"""Smooth Gaussian noise on a grid, and its smoothness as an image shows it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from spatialfdr.domain import Grid
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.limits import check_limit
from spatialfdr.null.palm import clipped_variance
from spatialfdr.null.rates import piterbarg_rate

# Noise smoothed by a Gaussian kernel has decay * fwhm**2 equal to this.
_DECAY_AT_UNIT_FWHM = 2 * np.log(2)
_ROUGHEST_FWHM = 0.5
_FEWEST_PAIRS = 10


@dataclass(frozen=True, eq=False)
class SmoothNoise:
    """Unit variance, and correlation exp(-sum of decay[a] * s[a]**2) at a lag of s cells."""

    mask: Bools
    fwhm: Floats
    """Along each axis in cells: the full width at half maximum of the kernel that would give it."""

    @classmethod
    def fit(cls, grid: Grid, z: Floats) -> Self:
        """From neighbours' differences, whose variance is 2 * (1 - correlation).

        Only pairs with a mean near 0 count, which leaves out most signal. In noise a pair's mean
        is independent of its difference, so that choice adds no bias.
        """
        fwhm = np.full(grid.dimensions, _ROUGHEST_FWHM)
        for axis, cells in enumerate(grid.mask.shape):
            first, second = (z[ends] for ends in grid.edges_along(axis))
            quiet = np.abs(first + second) / 2 < 2
            if quiet.sum() >= _FEWEST_PAIRS:
                correlation = 1 - clipped_variance((first - second)[quiet]) / 2
                decay = -np.log(np.clip(correlation, 1e-9, 1 - 1e-12))
                fwhm[axis] = np.clip(np.sqrt(_DECAY_AT_UNIT_FWHM / decay), _ROUGHEST_FWHM, cells)
        return cls(grid.mask, fwhm)

    @property
    def decay(self) -> Floats:
        return np.asarray(_DECAY_AT_UNIT_FWHM / self.fwhm**2)

    @property
    def resels(self) -> float:
        """About how many independent patches the mask holds."""
        return float(self.mask.sum() / np.clip(self.fwhm, 1, self.mask.shape).prod())

    def rate(self, z: Floats) -> Floats:
        """Piterbarg's tail over the whole mask. It leaves out the mask's boundary."""
        decay = self.decay[np.array(self._box.shape) > 1]
        return piterbarg_rate(z, int(self.mask.sum()), float(np.sqrt(decay.prod())), len(decay))

    def draw(self, rng: np.random.Generator) -> Floats:
        """One field at the sites of the mask, by circulant embedding, one axis at a time."""
        field = rng.standard_normal(self.shape, np.float32)
        for axis, (gain, cells) in enumerate(zip(self._gains, self._box.shape, strict=True)):
            rows = np.moveaxis(field, axis, -1)
            rows = fft.irfft(fft.rfft(rows) * gain, rows.shape[-1], overwrite_x=True)
            field = np.moveaxis(rows[..., :cells], -1, axis)
        return np.asarray(field[self._box], np.float64)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of the torus: so large that the correlation across its seam is below 0.001."""
        reach = np.ceil(np.sqrt(7 / self.decay))
        sides = np.array(self._box.shape)
        sides = np.where(sides > 1, np.maximum(sides + reach, 3 * reach), 1)
        check_limit("grid cells", sides.prod(), "Use a coarser image, or a smaller --fwhm.")
        return tuple(fft.next_fast_len(int(side), real=True) for side in sides)

    @cached_property
    def _box(self) -> Bools:
        """The mask without its empty margins."""
        return self.mask[
            tuple(slice(index.min(), index.max() + 1) for index in self.mask.nonzero())
        ]

    @cached_property
    def _gains(self) -> list[Floats]:
        gains = []
        for side, decay in zip(self.shape, self.decay, strict=True):
            lag = np.minimum(np.arange(side), side - np.arange(side))
            spectrum = fft.rfft(np.exp(-decay * np.square(lag, dtype=float))).real
            gains.append(np.sqrt(np.maximum(spectrum, 0)).astype(np.float32))
        return gains
