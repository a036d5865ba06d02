"""Smooth Gaussian or t noise on a grid, and its smoothness as an image shows it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from spatialfdr.domain import Grid
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.limits import check_limit
from spatialfdr.null.palm import clipped_variance
from spatialfdr.null.rates import piterbarg_rate

# Noise smoothed by a Gaussian kernel has decay * fwhm**2 equal to this.
_DECAY_AT_UNIT_FWHM = 2 * np.log(2)
_ROUGHEST_FWHM = 0.5
_FEWEST_PAIRS = 10
# From the first on, a t field counts as Gaussian. Below it, at most the second is simulated:
# fewer degrees of freedom give more peaks, which errs on the safe side.
_GAUSSIAN_DF, _MOST_SIMULATED_DF = 300, 50
_POOLED_FIELDS = 16


@dataclass(frozen=True, eq=False)
class SmoothNoise:
    """Unit variance, and correlation exp(-sum of decay[a] * s[a]**2) at a lag of s cells."""

    mask: Bools
    fwhm: Floats
    """Along each axis in cells: the full width at half maximum of the kernel that would give it."""
    df: float | None = None
    """If given, the noise is a field of t statistics that were each turned into z. It has more
    high peaks than a Gaussian field, because its denominator has dips of its own."""

    @classmethod
    def fit(cls, grid: Grid, z: Floats, df: float | None = None) -> Self:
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
        return cls(grid.mask, fwhm, df)

    @property
    def decay(self) -> Floats:
        return np.asarray(_DECAY_AT_UNIT_FWHM / self.fwhm**2)

    @property
    def gaussian(self) -> bool:
        return self.df is None or self.df >= _GAUSSIAN_DF

    @property
    def resels(self) -> float:
        """About how many independent patches the mask holds."""
        return float(self.mask.sum() / np.clip(self.fwhm, 1, self.mask.shape).prod())

    def rate(self, z: Floats) -> Floats:
        """Piterbarg's tail over the whole mask. It leaves out the mask's boundary."""
        decay = self.decay[np.array(self._box.shape) > 1]
        return piterbarg_rate(z, int(self.mask.sum()), float(np.sqrt(decay.prod())), len(decay))

    def draw(self, rng: np.random.Generator) -> Floats:
        """One field at the sites of the mask."""
        field = self._numerator(rng)
        return field if self.gaussian else self._studentised(field, rng)

    def _numerator(self, rng: np.random.Generator) -> Floats:
        return np.asarray(self._gaussian_field(rng, self._box.shape)[self._box], np.float64)

    def _studentised(self, field: Floats, rng: np.random.Generator) -> Floats:
        """The denominator sums pooled fields at random shifts: far faster than new ones."""
        assert self.df is not None
        df, axes = int(np.clip(self.df, 1, _MOST_SIMULATED_DF)), tuple(range(self.mask.ndim))
        total = np.zeros(self.shape, np.float32)
        for index in rng.permutation(max(df, _POOLED_FIELDS))[:df] % _POOLED_FIELDS:
            total += np.roll(self._squares[index], rng.integers(self.shape), axes)
        squares = total[tuple(map(slice, self._box.shape))][self._box]
        z = np.linspace(0, 8, 401)
        heights = np.interp(
            np.abs(field) * np.sqrt(df / squares),
            -scipy.special.stdtrit(df, scipy.special.ndtr(-z)),
            z,
        )
        return np.asarray(np.copysign(heights, field))

    @cached_property
    def _squares(self) -> Floats:
        rng = np.random.default_rng(_POOLED_FIELDS)
        squares = np.square([self._gaussian_field(rng, self.shape) for _ in range(_POOLED_FIELDS)])
        return np.asarray(squares / squares.mean())

    def _gaussian_field(self, rng: np.random.Generator, kept: tuple[int, ...]) -> Floats:
        """A corner of the torus, by circulant embedding, one axis at a time."""
        field = rng.standard_normal(self.shape, np.float32)
        for axis, (gain, cells) in enumerate(zip(self._gains, kept, strict=True)):
            rows = np.moveaxis(field, axis, -1)
            rows = scipy.fft.irfft(scipy.fft.rfft(rows) * gain, rows.shape[-1], overwrite_x=True)
            field = np.moveaxis(rows[..., :cells], -1, axis)
        return field

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of the torus: so large that the correlation across its seam is below 0.001."""
        reach = np.ceil(np.sqrt(7 / self.decay))
        sides = np.array(self._box.shape)
        sides = np.where(sides > 1, np.maximum(sides + reach, 3 * reach), 1)
        check_limit("grid cells", sides.prod(), "Use a coarser image, or a smaller --fwhm.")
        return tuple(scipy.fft.next_fast_len(int(side), real=True) for side in sides)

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
            spectrum = scipy.fft.rfft(np.exp(-decay * np.square(lag, dtype=float))).real
            gains.append(np.sqrt(np.maximum(spectrum, 0)).astype(np.float32))
        return gains
