"""Differences between adjacent windows of a track: their variance, and their peaks."""

from typing import NamedTuple

import numpy as np

from spatialfdr.compiling import leaf
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import exceeds, larger, smaller, vector_makers
from spatialfdr.null.track_kernels import MOST_DIFFERENCES, winsorised_variance
from spatialfdr.rounded_sums import CHUNK, Rounded, in_steps, load_rounded

SHORTEST = 2
"""Sites between two steps. One site alone is an outlier."""

# An edge is blunt if it falls this many standard deviations short of a step's.
_BLUNT = 2.0
# Vector code looks at every cut faster than plain code looks at every fourth.
_LANES, _WIDEST_STRIDE = 8, 4
# Rounding must not hide a cut from the exact test.
_NEARLY = 1 - 1e-9
_load, _fill = vector_makers(_LANES, np.float64)


class Sums(NamedTuple):
    """A track, ready for the sum over any window.

    In a stack of tracks on the same sites, `running` and `run_variance` have a row for each.
    """

    running: Floats
    """Cumulative precision-weighted values."""
    weight: Floats
    """Cumulative precision."""
    bounds: Ints
    run_variance: Floats
    """Of one site of unit precision, in each run."""
    even: bool
    """Whether every site has a precision of 1."""

    def stacked(self) -> "Sums":
        """This track, as a stack of one."""
        return self._replace(running=self.running[None], run_variance=self.run_variance[None])


@leaf
def track_of(stack: Sums, track: int) -> Sums:
    running, weight, bounds, run_variance, even = stack
    return Sums(running[track], weight, bounds, run_variance[track], even)


@leaf
def difference(running: Floats, weight: Floats, a: int, cut: int, b: int) -> tuple[float, float]:
    """Of the means over [a, cut) and [cut, b), scaled; and its variance in unit white noise."""
    # Unsigned indices spare the checks for negative ones, which would prevent vector code.
    i, j, k = np.uint64(a), np.uint64(cut), np.uint64(b)
    first, second = weight[j] - weight[i], weight[k] - weight[j]
    gap = (running[k] - running[j]) * first - (running[j] - running[i]) * second
    return gap, first * second * (first + second)


@leaf
def _even_difference(running: Floats, cut: int, width: int) -> float:
    """Of the sums over `width` sites on each side of `cut`, where all have a precision of 1."""
    i, j, k = np.uint64(cut - width), np.uint64(cut), np.uint64(cut + width)
    return running[k] - 2 * running[j] + running[i]


@leaf
def pair_variance(
    sums: Sums, edges: Ints, width: int, scratch: tuple[Floats, Floats]
) -> tuple[float, float]:
    """The variance of standardised differences of adjacent windows that hold none of `edges`.

    It is 1 in white noise. Also returns about how many independent pairs it rests on.
    """
    running, weight, bounds, run_variance, even = sums
    starts, pairs = 0, 0.0
    for stretch in range(len(edges) - 1):
        free = edges[stretch + 1] - edges[stretch] - 2 * width + 1
        if free > 0:
            starts, pairs = starts + free, pairs + 0.5 + free / width
    stride, (gaps, spare) = larger(width // 4, 1 + starts // MOST_DIFFERENCES), scratch
    count = skip = run = 0
    for stretch in range(len(edges) - 1):
        run += edges[stretch] == bounds[run + 1]
        free = larger(edges[stretch + 1] - edges[stretch] - 2 * width + 1, 0)
        scale = 1 / np.sqrt(2 * width * run_variance[run])
        # A `for` would be compiled to vector gathers, which are slower than plain loads.
        site, end = edges[stretch] + skip, edges[stretch] + free
        while site < end:
            if even:
                gaps[np.uint64(count)] = _even_difference(running, site + width, width) * scale
            else:
                gap, spread = difference(running, weight, site, site + width, site + 2 * width)
                gaps[np.uint64(count)] = gap / np.sqrt(spread * run_variance[run])
            count, site = count + 1, site + stride
        skip = site - end
    return winsorised_variance(gaps[:count], spare), smaller(pairs, count)


@leaf
def peaks(
    sums: Sums, rough: Rounded, edges: Ints, width: int, lowest: float, place: Ints, height: Floats
) -> int:
    """Fill `place` and `height` with the local maxima of the squared difference above `lowest`.

    Windows stop short at `edges`. Returns the number of maxima.
    """
    running, weight, bounds, run_variance, even = sums
    stride, count, run = larger(width // 4, 1), 0, 0
    for stretch in range(len(edges) - 1):
        low, high, first = edges[stretch], edges[stretch + 1], count
        run += low == bounds[run + 1]
        limit, rising, cut = lowest * run_variance[run], False, low + larger(stride, SHORTEST)
        while cut <= high - SHORTEST:
            if cut >= low + width:
                stop = high - width - stride
                cut = _next_above(running, weight, rough, even, cut, stop, width, limit)
            a, b = larger(cut - width, low), smaller(cut + width, high)
            gap, spread = difference(running, weight, a, cut, b)
            if gap * gap > limit * spread:
                if count == first or cut - place[count - 1] >= width or (gap > 0) != rising:
                    height[count], rising, count = 0.0, gap > 0, count + 1
                if gap * gap > height[count - 1] * spread:
                    place[count - 1], height[count - 1] = cut, gap * gap / spread
            cut += stride
        for peak in range(first, count):
            cut = place[peak]
            a = larger(cut - width, place[peak - 1] if peak > first else low)
            b = smaller(cut + width, place[peak + 1] if peak + 1 < count else high)
            place[peak] = sharpest(running, weight, a, cut, b)
            height[peak] /= run_variance[run]
    return count


@leaf
def drop_blunt(
    sums: Sums,
    peak: Ints,
    height: Floats,
    quarter: int,
    noise: float,
) -> None:
    """Take away the height of peaks that are slopes. `noise` is the variance at `quarter`.

    At a quarter of the width, a step keeps half of its z, and a slope an eighth.
    """
    running, weight, bounds, run_variance, _ = sums
    run = 0
    for own in range(len(peak)):
        cut = peak[own]
        while bounds[run + 1] <= cut:
            run += 1
        a, b = larger(cut - quarter, bounds[run]), smaller(cut + quarter, bounds[run + 1])
        gap, spread = difference(running, weight, a, cut, b)
        z = abs(gap) / np.sqrt(spread * run_variance[run])
        if z < np.sqrt(height[own]) / 2 - _BLUNT * np.sqrt(noise):
            height[own] = 0.0


@leaf
def sharpest(running: Floats, weight: Floats, a: int, cut: int, b: int) -> int:
    """The cut that parts [a, b) best, by grids of 32 that close in. `cut` if there is no room."""
    low, high, best = a + SHORTEST, b - SHORTEST, 0.0
    while low <= high:
        stride = 1 + (high - low) // 32
        for trial in range(low, high + 1, stride):
            gap, spread = difference(running, weight, a, trial, b)
            height = gap * gap / spread
            cut, best = trial if height > best else cut, larger(best, height)
        if stride == 1:
            break
        low, high = larger(low, cut - 2 * stride), smaller(high, cut + 2 * stride)
    return cut


@leaf
def _next_above(
    running: Floats,
    weight: Floats,
    rough: Rounded,
    even: bool,
    cut: int,
    stop: int,
    width: int,
    limit: float,
) -> int:
    """Step `cut` along its grid until its pair is above `limit`, or it is `stop` or beyond."""
    stride, bar = larger(width // 4, 1), np.sqrt(2 * width * limit) * _NEARLY
    sums, origin, steps, widest = rough
    reach = in_steps(bar, steps)
    while cut < stop:
        end = stop
        while cut + CHUNK <= stop and (width <= widest or stride <= _WIDEST_STRIDE):
            if width <= widest:
                at = cut - origin
                here = load_rounded(sums, at)
                before, after = load_rounded(sums, at - width), load_rounded(sums, at + width)
                passes = exceeds(abs(after - here - (here - before)), reach)
            else:
                above = _fill(0.0)
                for j in range(cut, cut + CHUNK, _LANES):
                    middle, held = _load(running, j), _load(weight, j)
                    left = middle - _load(running, j - width)
                    right = _load(running, j + width) - middle
                    first, second = held - _load(weight, j - width), _load(weight, j + width) - held
                    gaps, spreads = right * first - left * second, first * second * (first + second)
                    above = larger(above, gaps * gaps - limit * _NEARLY * spreads)
                passes = exceeds(above, 0.0)
            if passes:
                end = cut + CHUNK
                break
            cut += CHUNK
        while even and cut < end:
            if abs(_even_difference(running, cut, width)) > bar:
                return cut
            cut += stride
        while cut < end:
            gap, spread = difference(running, weight, cut - width, cut, cut + width)
            if gap * gap > limit * spread:
                return cut
            cut += stride
    return cut
