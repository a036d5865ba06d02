"""Noise whose correlation reaches further than its smoothness implies, as that of fMRI does.

The height of a peak depends on the correlation of neighbours, but the size of a region depends on
all of it. So for scores that depend on size, the noise is the sum of a narrow and a wide field.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.special import ndtri

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.null.smooth_noise import SmoothNoise
from spatialfdr.scan.multiscale import typical_maximum

# The trials of the fit: the wide field's share of the variance, and its FWHM over the image's.
# Narrower ones are left out: a small image cannot tell them from these, which err on the safe side.
_SHARES, _RATIOS = np.linspace(0, 0.9, 37), (4, 8, 16)
# The fitted share has about this standard error, over the root of the number of resels.
_SHARE_ERROR = 0.75
# Lags run to the root of the number of resels over this, in FWHM, within these limits. In a small
# image, longer ones measure the few wide bumps that it happens to hold.
_RESELS_PER_REACH, _REACHES, _LAGS = 7, (1.5, 6), 10
# A pair counts if its mean is within this of 0. In noise, that does not bias its difference.
_QUIET = 0.75
_FEWEST_PAIRS = 30
# The wide field is drawn on blocks of cells, with at least this many to its FWHM, by the number
# of dimensions. The work grows with its cube in a volume.
_BLOCKS_PER_FWHM = {1: 8, 2: 8, 3: 3}


@dataclass(frozen=True, eq=False, kw_only=True)
class LongTailedNoise(SmoothNoise):
    """Neighbours are as correlated as `fwhm` says, and the rest as the two parts say."""

    narrow_fwhm: Floats
    wide_fwhm: Floats
    wide_share: float
    """Of the variance."""

    @classmethod
    def extend(cls, local: SmoothNoise, z: Floats) -> Self:
        """Least squares on the logarithm of the variogram, which is 1 - correlation.

        The variance is known to be 1, so a variogram that levels off below 1 shows the wide part.
        """
        share, ratio = (trial.reshape(-1, 1) for trial in np.meshgrid(_SHARES, _RATIOS))
        wide = np.maximum(np.minimum(ratio * local.fwhm, local.mask.shape), local.fwhm)
        narrow, misfit = _narrow_fwhm(local.fwhm, wide, share), np.zeros(len(share))
        for axis, lag, measured in _variogram(local, z):
            model = _correlation(lag, narrow[:, axis], wide[:, axis], share[:, 0])
            misfit += np.square(np.log(measured / (1 - model)))
        best = misfit.argmin()
        # Too small a share costs more than too large a one saves, so one standard error is added.
        raised = np.minimum(share[best] + _SHARE_ERROR / np.sqrt(local.resels), _SHARES[-1])
        return cls(
            local.mask,
            local.fwhm,
            local.df,
            narrow_fwhm=_narrow_fwhm(local.fwhm, wide[best], raised),
            wide_fwhm=wide[best],
            wide_share=raised.item(),
        )

    def _numerator(self, rng: np.random.Generator) -> Floats:
        wide, block = self._wide
        field = np.sqrt(1 - self.wide_share) * self._narrow.draw(rng)
        return np.asarray(field + np.sqrt(self.wide_share) * wide.draw(rng)[block])

    @cached_property
    def _narrow(self) -> SmoothNoise:
        return SmoothNoise(self.mask, self.narrow_fwhm)

    @cached_property
    def _wide(self) -> tuple[SmoothNoise, Ints]:
        """The noise on blocks, and the block of each site."""
        step = np.maximum(self.wide_fwhm // _BLOCKS_PER_FWHM[self.mask.ndim], 1).astype(int)
        index = np.argwhere(self._box) // step
        blocks = np.ones(index.max(axis=0) + 1, bool)
        site_block = np.ravel_multi_index(tuple(index.T), blocks.shape)
        return SmoothNoise(blocks, self.wide_fwhm / step), np.asarray(site_block)


def _correlation(lag: float, narrow: Floats, wide: Floats, share: Floats) -> Floats:
    return np.asarray((1 - share) * 4 ** -((lag / narrow) ** 2) + share * 4 ** -((lag / wide) ** 2))


def _narrow_fwhm(fwhm: Floats, wide: Floats, share: Floats) -> Floats:
    """By bisection, the width that leaves neighbours as correlated as `fwhm` makes them."""
    low, high = np.zeros(wide.shape), np.broadcast_to(fwhm, wide.shape)
    for _ in range(16):
        middle = (low + high) / 2
        smoother = _correlation(1, middle, wide, share) > 4 ** -(fwhm**-2.0)
        low, high = np.where(smoother, low, middle), np.where(smoother, middle, high)
    return high


def _variogram(local: SmoothNoise, z: Floats) -> Iterator[tuple[int, int, float]]:
    """Axis, lag and half the variance of differences. Their median leaves out the last signal."""
    image = _away_from_clear_signal(local, z)
    reach = np.clip(np.sqrt(local.resels) / _RESELS_PER_REACH, *_REACHES)
    for axis, cells in enumerate(image.shape):
        rows = np.moveaxis(image, axis, 0)
        longest = max(min(reach * max(local.fwhm[axis], 2), cells / 2), 2)
        for lag in np.unique(np.geomspace(2, longest, _LAGS).round().astype(int)):
            first, second = rows[:-lag], rows[lag:]
            steps = np.abs(first - second)[np.abs(first + second) < 2 * _QUIET]
            if len(steps) >= _FEWEST_PAIRS and (median := float(np.median(steps))):
                yield axis, int(lag), (median / ndtri(0.75)) ** 2 / 2


def _away_from_clear_signal(local: SmoothNoise, z: Floats) -> Floats:
    """The image, with NaN outside the mask and within an FWHM of cells that noise seldom gives."""
    image = np.full(local.mask.shape, np.nan, np.float32)
    image[local.mask] = z
    clear = np.abs(image) > typical_maximum(np.array(local.resels)) + 1
    image[maximum_filter(clear, 2 * local.fwhm.astype(int) + 1)] = np.nan
    return image
