"""Smoothed data as standardised fields: (levels, sites) arrays, about N(0, 1) under the null."""

import numba
import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.scan.smoother import Smoother

_TINY = 1e-300


class MeanStatistic:
    """The precision-weighted local mean of measurements, over its standard error."""

    def __init__(self, smoother: Smoother, precision: Floats) -> None:
        self.smoother, self.precision = smoother, precision
        spread = np.sqrt(np.maximum(smoother.sums(precision, 2), _TINY))
        self._scale = 1 / spread
        self._per_unit = smoother.sums(precision) / spread

    def __call__(self, values: Floats, slack: float | Floats = 0.0) -> Floats:
        """Test |mean| > `slack`: the mean is moved towards zero by that much first."""
        fields = self.smoother.sums(values * self.precision)
        fields *= self._scale
        if np.any(slack):
            return np.sign(fields) * np.maximum(np.abs(fields) - slack * self._per_unit, 0)
        return fields


class PoissonStatistic:
    """The signed root of the Poisson deviance of smoothed counts.

    A kernel sum is treated as a scaled Poisson count with the same mean and variance. Unlike a
    z-score this stays comparable between sites when expected counts are far below 1.
    `variance` is that of each site's count, if it is not `expected`.
    """

    def __init__(
        self, smoother: Smoother, expected: Floats, variance: Floats | None = None
    ) -> None:
        self.smoother = smoother
        mean = np.maximum(smoother.sums(expected), 0)
        spread = smoother.sums(expected if variance is None else variance, 2)
        usable = spread > 1e-12 * spread.max()
        self._per_mean = np.divide(1, mean, out=np.zeros_like(mean), where=usable & (mean > 0))
        self._root = mean * np.sqrt(np.divide(2, spread, out=np.zeros_like(mean), where=usable))

    def __call__(self, counts: Floats) -> Floats:
        sums = self.smoother.sums(counts)
        # NumPy's logarithm is vectorised and numba's is not, hence two kernels around it.
        short = _to_ratios(sums, self._per_mean)
        _to_signed_roots(sums, np.log(short, out=short), self._root)
        return sums


@numba.njit(cache=True, nogil=True)
def _to_ratios(sums: Floats, per_mean: Floats) -> Floats:
    """In place. Also returns them in single precision, whose logarithms are cheaper."""
    short = np.empty(sums.shape, np.float32)
    for level in range(len(sums)):
        for site in range(sums.shape[1]):
            ratio = min(max(sums[level, site] * per_mean[level, site], 1e-30), 1e30)
            sums[level, site] = short[level, site] = ratio
    return short


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _to_signed_roots(ratios: Floats, logs: Floats, root: Floats) -> None:
    for level in range(len(ratios)):
        for site in range(ratios.shape[1]):
            excess = ratios[level, site] - 1
            exact = abs(ratios[level, site] * logs[level, site] - excess)
            # Near a ratio of 1 the two terms cancel, and the series is more precise.
            series = excess**2 * (1 / 2 - excess * (1 / 6 - excess * (1 / 12)))
            deviance = series if abs(excess) < 0.05 else exact
            ratios[level, site] = np.copysign(np.sqrt(deviance) * root[level, site], excess)


class BernoulliStatistic:
    """The signed root of the binomial deviance of smoothed cases among `totals`."""

    def __init__(self, smoother: Smoother, totals: Floats, share: float) -> None:
        self.smoother, self.share = smoother, share
        size, spread = smoother.sums(totals), smoother.sums(totals, 2)
        # The size can be a rounding error of the FFT where no point is near.
        usable = spread > 1e-12 * spread.max()
        self._per_size = np.divide(1, size, out=np.zeros_like(size), where=usable & (size > 0))
        self._root = size * np.sqrt(np.divide(2, spread, out=np.zeros_like(size), where=usable))

    def __call__(self, cases: Floats) -> Floats:
        seen = np.clip(self.smoother.sums(cases) * self._per_size, 1e-15, 1 - 1e-15)
        deviance = seen * np.log(seen / self.share)
        deviance += (1 - seen) * np.log((1 - seen) / (1 - self.share))
        return np.copysign(np.sqrt(np.abs(deviance)) * self._root, seen - self.share)
