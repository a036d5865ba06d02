"""Smoothed data as standardised fields: (levels, sites) arrays, about N(0, 1) under the null."""

import numpy as np

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain.arrays import Floats
from spatialfdr.scan.smoother import Smoother

_TINY = 1e-300
# Deviances are in single precision, and this many stay in the fastest cache.
_F, _AT_ONCE = np.float32, 512
_ROOT_OF_HALF = int(_F(0.5**0.5).view(np.int32))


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
        if variance is None:
            spread = smoother.sums(expected, 2)
        else:
            # The squares of very small weights would vanish in single precision.
            unit = np.float64(variance.max() or 1)
            spread = smoother.sums(variance / unit, 2) * unit
        self._per_mean, self._root = _factors(smoother.sums(expected), spread, _F)

    def __call__(self, counts: Floats) -> Floats:
        sums = np.ascontiguousarray(self.smoother.sums(counts))
        _to_poisson_roots(sums.ravel(), self._per_mean, self._root, np.empty(_AT_ONCE, _F))
        return sums


class BernoulliStatistic:
    """The signed root of the binomial deviance of smoothed cases among `totals`."""

    def __init__(self, smoother: Smoother, totals: Floats, share: float) -> None:
        self.smoother, self.share = smoother, share
        size, spread = smoother.sums(totals), smoother.sums(totals, 2)
        self._per_size, self._root = _factors(size, spread, np.float64)

    def __call__(self, cases: Floats) -> Floats:
        sums = np.ascontiguousarray(self.smoother.sums(cases))
        room = np.empty((2, _AT_ONCE), _F)
        _to_binomial_roots(sums.ravel(), self._per_size, self._root, float(self.share), room)
        return sums


def _factors(means: Floats, spreads: Floats, dtype: type) -> Floats:
    """Two rows: 1 / mean, and what turns the root of a deviance into a z-score."""
    factors: Floats = np.empty((2, means.size), dtype)
    # A sum can be a rounding error of the FFT where no point is near.
    _to_factors(means.ravel(), spreads.ravel(), 1e-12 * float(spreads.max()), *factors)
    return factors


@kernel
def _to_factors(
    means: Floats, spreads: Floats, least: float, per_mean: Floats, root: Floats
) -> None:
    for site in range(len(means)):
        mean, spread = means[site], spreads[site]
        usable = (spread > least) & (mean > 0)
        per_mean[site] = 1 / mean if usable else 0.0
        root[site] = mean * np.sqrt(2 / spread) if usable else 0.0


@kernel
def _to_poisson_roots(sums: Floats, per_mean: Floats, root: Floats, room: Floats) -> None:
    for start in range(0, len(sums), _AT_ONCE):
        own, factor, scale = sums[start : start + _AT_ONCE], per_mean[start:], root[start:]
        for site in range(len(own)):
            room[site] = own[site] * factor[site]
        _to_deviances(room[: len(own)])
        for site in range(len(own)):
            height = np.sqrt(room[site]) * scale[site]
            own[site] = height if own[site] * factor[site] >= 1 else -height


@kernel
def _to_binomial_roots(
    sums: Floats, per_size: Floats, root: Floats, share: float, room: Floats
) -> None:
    per_case, per_other = 1 / share, 1 / (1 - share)
    for start in range(0, len(sums), _AT_ONCE):
        own, factor, scale = sums[start : start + _AT_ONCE], per_size[start:], root[start:]
        cases, others = room[0][: len(own)], room[1][: len(own)]
        for site in range(len(own)):
            seen = own[site] * factor[site]
            own[site] = seen = seen if seen < 1 else 1.0
            cases[site], others[site] = seen * per_case, (1 - (seen if seen > 0 else 0)) * per_other
        _to_deviances(cases)
        _to_deviances(others)
        for site in range(len(own)):
            height = np.sqrt(_F(share * cases[site] + (1 - share) * others[site])) * scale[site]
            own[site] = height if own[site] >= share else -height


@leaf
def _to_deviances(ratios: Floats) -> None:
    """r log r - r + 1, in place. Numba's own logarithm would not be vectorised."""
    for site in range(len(ratios)):
        ratio = ratios[site] if ratios[site] > _F(1e-20) else _F(1e-20)
        ratio = ratio if ratio < _F(1e30) else _F(1e30)
        # The ratio is 2**power * (1 + s) / (1 - s), and the last factor's logarithm is 2 artanh s.
        bits = _F(ratio).view(np.int32)
        power = np.int32(np.int32(bits - _ROOT_OF_HALF) >> 23)
        rest = np.int32(bits - (power << 23)).view(np.float32)
        s = (rest - _F(1)) / (rest + _F(1))
        t = s * s
        tail = (ratio * s * t) * (_F(2 / 3) + t * _F(2 / 5) + (t * t) * _F(2 / 7))
        # Near a ratio of 1 the terms would cancel, so they are cancelled beforehand.
        far = ratio * (_F(power) * _F(np.log(2)) + (s + s)) - (ratio - _F(1))
        ratios[site] = tail + ((ratio - _F(1)) * s if power == 0 else far)
