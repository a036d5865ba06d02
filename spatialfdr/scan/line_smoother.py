"""Kernel sums along a line, over a fixed length or a fixed number of sites."""

from collections.abc import Sequence

import numba
import numpy as np

from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.scan.kernels import Kernel
from spatialfdr.scan.smoother import Smoother

_TABLE_STEPS = 4096
_FFT_FROM_TAPS = 200


class LineSmoother(Smoother):
    """A width is the whole window (two standard deviations of a Gaussian kernel).

    It is in sites if `adaptive`, and otherwise in the unit of the positions.
    """

    domain: Line

    def __init__(
        self, domain: Line, widths: Sequence[float], kernel: Kernel, *, adaptive: bool = True
    ) -> None:
        self.domain, self.bandwidths = domain, tuple(widths)
        self.kernel, self.adaptive = kernel, adaptive
        self._place = (np.arange(len(domain)) if adaptive else domain.positions).astype(float)
        self._windows = [
            _windows(self._place, domain.bounds, width / 2 * kernel.support) for width in widths
        ]

    def sums(self, values: Floats, power: int = 1) -> Floats:
        values = np.ascontiguousarray(values, np.float64)
        sums = np.empty((len(self.bandwidths), len(values)))
        if self.kernel.name == "box":
            running = np.concatenate([[0], np.cumsum(values)])
            for row, (low, high) in zip(sums, self._windows, strict=True):
                np.subtract(running[high], running[low], out=row)
            return sums
        for row, width, (low, high) in zip(sums, self.bandwidths, self._windows, strict=True):
            if self.adaptive:
                self._convolve(values, width, power, low, high, row)
            else:
                table = self.kernel(np.linspace(0, self.kernel.support, _TABLE_STEPS + 1)) ** power
                per_unit = _TABLE_STEPS / (width / 2 * self.kernel.support)
                _sum_by_distance(values, self._place, table, per_unit, low, high, row)
        return sums

    def reach(self, level: int, mask: Bools) -> Bools:
        low, high = (
            np.bincount(end[mask], minlength=len(mask) + 1) for end in self._windows[level]
        )
        return np.asarray(np.cumsum(low - high)[:-1] > 0)

    def _convolve(
        self, values: Floats, width: float, power: int, low: Ints, high: Ints, out: Floats
    ) -> None:
        half = int(min(width / 2 * self.kernel.support, np.diff(self.domain.bounds).max()))
        offsets = np.arange(-half, half + 1)
        inside = offsets < width / 2 * self.kernel.support
        taps = np.where(inside, self.kernel(offsets / (width / 2)) ** power, 0.0)
        if len(taps) < _FFT_FROM_TAPS or len(self.domain.bounds) > len(values) / 100:
            _sum_by_index(values, taps, low, high, out)
            return
        from scipy.signal import oaconvolve

        for start, stop in zip(self.domain.bounds, self.domain.bounds[1:], strict=False):
            out[start:stop] = oaconvolve(values[start:stop], taps[::-1], mode="same")


@numba.njit(cache=True, nogil=True)
def _windows(place: Floats, bounds: Ints, half: float) -> tuple[Ints, Ints]:
    """For each site, the range of its run that lies in [place - half, place + half)."""
    low, high = np.empty(len(place), np.int32), np.empty(len(place), np.int32)
    for run in range(len(bounds) - 1):
        first = last = bounds[run]
        for site in range(bounds[run], bounds[run + 1]):
            while place[first] < place[site] - half:
                first += 1
            while last < bounds[run + 1] and place[last] < place[site] + half:
                last += 1
            low[site], high[site] = first, last
    return low, high


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sum_by_index(values: Floats, taps: Floats, low: Ints, high: Ints, out: Floats) -> None:
    for site in range(len(values)):
        near, weights = values[low[site] : high[site]], taps[low[site] - site + len(taps) // 2 :]
        total = 0.0
        for step in range(len(near)):
            total += near[step] * weights[step]
        out[site] = total


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sum_by_distance(
    values: Floats,
    place: Floats,
    table: Floats,
    per_unit: float,
    low: Ints,
    high: Ints,
    out: Floats,
) -> None:
    for site in range(len(values)):
        total = 0.0
        for other in range(low[site], high[site]):
            total += values[other] * table[int(abs(place[other] - place[site]) * per_unit + 0.5)]
        out[site] = total
