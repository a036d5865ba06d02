"""Tell a track's steps from its noise: a step has a sharp edge, and a wave has none.

The noise at a width is the spread of differences between adjacent windows of that width. Going
from fine to coarse, a step is found at a width where it is still rare among the pairs of windows.
Pairs that hold it are left out from then on, so it cannot pass for a wave at the wider ones.
"""

import numba
import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.null.track_kernels import MOST_DIFFERENCES, robust_variance

SHORTEST = 2
"""Sites between two steps. One site alone is an outlier."""

# In standard deviations. Noise all but never reaches a step's height, so a step stays for good.
_STEP = 4.5
# A suspect is left out at its own width only. That takes about 1% from the variance of Gaussian
# noise, and keeps many weak steps from hiding each other.
_SUSPECT = 3.5
# Lower peaks are steps too, down to this height, if they are this many times as common as in noise.
_LOWEST_STEP, _EXCESS = 2.5, 5.0
# Narrower peaks are common in heavy-tailed noise, so their number says nothing.
_NARROWEST_COUNTED = 8
# As z**2 / 2 - log(sites / width). Noise gives about ten such peaks at each width.
_LOWEST_PEAK = -2.0
# The share of one octave's rise in variance that is expected again in the next. Less would find
# more long events among waves, but understate noise with long memory.
_FADING = 0.6
# A variance from fewer independent pairs is off by more than the trend of the finer widths is.
_FEWEST_PAIRS = 8
# The variance of the log of a robust variance, times the number of pairs.
_LOG_VARIANCE = 2.5
# Both searches settle in two or three rounds. The limits only bound the time.
_SWEEPS, _ROUNDS = 3, 5
# Pairs that are screened together, in vector code.
_CHUNK = 128

# No reordering of sums: freshly compiled and cached code would round differently.
_compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"nsz"})


@_compiled
def separate(
    running: Floats, weight: Floats, bounds: Ints, run_variance: Floats, edges: Ints
) -> tuple[Floats, Ints, Ints]:
    """The noise's spectrum; `edges`, which hold the runs' `bounds`, with the steps; and weaker peaks.

    `running` and `weight` are cumulative weighted values and weights. The spectrum is the variance
    of differences of windows of 1, 2, 4, ... sites, relative to white noise.
    """
    longest = 1
    for run in range(len(run_variance)):
        longest = max(longest, bounds[run + 1] - bounds[run])
    spectrum, weaker = np.ones(int(np.log2(longest)) + 2), bounds[:0]
    # A step that shows only at a wide width has disturbed the finer ones, so sweep again.
    for _ in range(_SWEEPS):
        known, weaker = len(edges), bounds[:0]
        white = pair_variance(running, weight, bounds, run_variance, edges, 1)[0]
        spectrum[0], slope = max(white, 1e-3), 0.0
        for octave in range(1, len(spectrum)):
            width, finer = 1 << octave, spectrum[octave - 1]
            rarity = np.log(bounds[-1] / width)
            variance, rise = finer * np.exp(_FADING * slope), slope
            lowest = finer * max(2 * (rarity + _LOWEST_PEAK), 4.0)
            peak, height = peaks(running, weight, bounds, run_variance, edges, width, lowest)
            suspects = -1
            for _ in range(_ROUNDS):
                least = min(step_height(height / variance, width, rarity), _SUSPECT**2)
                cuts = _joined(edges, peak, height, least * variance)
                if len(cuts) == suspects:
                    break
                suspects = len(cuts)
                measured, pairs = pair_variance(running, weight, bounds, run_variance, cuts, width)
                variance, rise = follow(finer, slope, measured, pairs)
            spectrum[octave], slope = variance, rise
            least = step_height(height / variance, width, rarity)
            edges = _joined(edges, peak, height, least * variance)
            weaker = _joined(weaker, peak, height, lowest * variance / finer)
        if len(edges) == known:
            break
    return spectrum, edges, weaker


@_compiled
def step_height(height: Floats, width: int, rarity: float) -> float:
    """The squared z above which peaks are steps. Noise gives about exp(rarity - z**2 / 2)."""
    z = _LOWEST_STEP
    while z < _STEP and width >= _NARROWEST_COUNTED:
        above = 0
        for own in height:
            above += own > z * z
        if above >= _EXCESS * (np.exp(rarity - z * z / 2) + 1):
            return z * z
        z += 0.25
    # In a long track, noise has more chances to reach any fixed height.
    return max(_STEP**2, 2 * (rarity + 3))


@_compiled
def follow(finer: float, slope: float, measured: float, pairs: float) -> tuple[float, float]:
    """An octave's variance and the slope of its log, from those of the last octave.

    It continues the last rise, fading, and departs from that as far as the measurement clearly
    differs. With too few pairs, as between the steps of a rearranged genome, it only continues.
    """
    rise = _FADING * slope
    if pairs < _FEWEST_PAIRS:
        return finer * np.exp(rise), rise
    chance, surprise = _LOG_VARIANCE / pairs, np.log(max(measured, 1e-3) / finer) - rise
    # A rise is about as uncertain as it is steep, so a steep one is soon called off.
    doubt = slope**2 / (slope**2 + chance) if surprise < 0 else 0.0
    rise += surprise * max(doubt, 1 - 2 * chance / (surprise**2 + 1e-12))
    # The slope follows precise octaves closely, and noisy ones by a quarter.
    trust = max(0.02 / (0.02 + chance), 0.25, doubt)
    slope = max(slope + trust * (rise - slope), 0.0)
    # Too low a variance gives false calls, so a fall must be beyond doubt, and counts half.
    fall = np.log(max(measured, 1e-3) / finer)
    if fall < 0 and fall**2 > 6 * chance and finer > 2:
        return finer * np.exp(fall / 2), slope
    return finer * np.exp(max(rise, 0.0)), slope


@_compiled
def difference(running: Floats, weight: Floats, a: int, cut: int, b: int) -> tuple[float, float]:
    """Of the means over [a, cut) and [cut, b), scaled; and its variance in unit white noise."""
    # Unsigned indices spare the checks for negative ones, which would prevent vector code.
    i, j, k = np.uint64(a), np.uint64(cut), np.uint64(b)
    first, second = weight[j] - weight[i], weight[k] - weight[j]
    gap = (running[k] - running[j]) * first - (running[j] - running[i]) * second
    return gap, first * second * (first + second)


@_compiled
def pair_variance(
    running: Floats, weight: Floats, bounds: Ints, run_variance: Floats, edges: Ints, width: int
) -> tuple[float, float]:
    """The variance of standardised differences of adjacent windows that hold none of `edges`.

    It is 1 in white noise. Also returns about how many independent pairs it rests on.
    """
    starts, pairs = 0, 0.0
    for stretch in range(len(edges) - 1):
        free = edges[stretch + 1] - edges[stretch] - 2 * width + 1
        if free > 0:
            starts, pairs = starts + free, pairs + 0.5 + free / width
    stride, scratch = max(width // 4, 1 + starts // MOST_DIFFERENCES), np.empty(MOST_DIFFERENCES)
    count = skip = run = 0
    for stretch in range(len(edges) - 1):
        run += edges[stretch] == bounds[run + 1]
        free = max(edges[stretch + 1] - edges[stretch] - 2 * width + 1, 0)
        for site in range(edges[stretch] + skip, edges[stretch] + free, stride):
            gap, spread = difference(running, weight, site, site + width, site + 2 * width)
            scratch[np.uint64(count)] = gap / np.sqrt(spread * run_variance[run])
            count += 1
        skip = (skip - free) % stride
    return robust_variance(scratch[:count]), min(pairs, count)


@_compiled
def peaks(
    running: Floats,
    weight: Floats,
    bounds: Ints,
    run_variance: Floats,
    edges: Ints,
    width: int,
    lowest: float,
) -> tuple[Ints, Floats]:
    """Local maxima of the squared difference above `lowest`. Windows stop short at `edges`."""
    stride = max(width // 4, 1)
    # Only the pages that are written to take memory.
    room = bounds[-1] // stride + len(edges)
    place, height, count, run = np.empty(room, np.int64), np.empty(room), 0, 0
    for stretch in range(len(edges) - 1):
        low, high, first = edges[stretch], edges[stretch + 1], count
        run += low == bounds[run + 1]
        limit, rising, end = lowest * run_variance[run], False, high - SHORTEST + 1
        for chunk in range(low + max(stride, SHORTEST), end, _CHUNK * stride):
            stop = min(chunk + _CHUNK * stride, end)
            inside = low + width <= chunk and stop + width <= high
            if inside and not _any_above(running, weight, chunk, stop, stride, width, limit):
                continue
            for cut in range(chunk, stop, stride):
                a, b = max(cut - width, low), min(cut + width, high)
                gap, spread = difference(running, weight, a, cut, b)
                if gap * gap <= limit * spread:
                    continue
                if count == first or cut - place[count - 1] >= width or (gap > 0) != rising:
                    height[count], rising, count = 0.0, gap > 0, count + 1
                if gap * gap > height[count - 1] * spread:
                    place[count - 1], height[count - 1] = cut, gap * gap / spread
        for peak in range(first, count):
            cut = place[peak]
            a = max(cut - width, place[peak - 1] if peak > first else low)
            b = min(cut + width, place[peak + 1] if peak + 1 < count else high)
            place[peak] = sharpest(running, weight, a, cut, b)
            height[peak] /= run_variance[run]
    return place[:count].copy(), height[:count].copy()


@_compiled
def sharpest(running: Floats, weight: Floats, a: int, cut: int, b: int) -> int:
    """The cut that parts [a, b) best, by grids of 32 that close in. `cut` if there is no room."""
    low, high, best = a + SHORTEST, b - SHORTEST, 0.0
    while low <= high:
        stride = 1 + (high - low) // 32
        for trial in range(low, high + 1, stride):
            gap, spread = difference(running, weight, a, trial, b)
            if gap * gap > best * spread:
                cut, best = trial, gap * gap / spread
        if stride == 1:
            break
        low, high = max(low, cut - 2 * stride), min(high, cut + 2 * stride)
    return cut


@_compiled
def _any_above(
    running: Floats, weight: Floats, start: int, stop: int, stride: int, width: int, limit: float
) -> bool:
    above = 0
    # Vector code looks at every cut faster than plain code looks at every other.
    if stride <= 2:
        for cut in range(start, stop):
            gap, spread = difference(running, weight, cut - width, cut, cut + width)
            above += gap * gap > limit * spread
    else:
        for cut in range(start, stop, stride):
            gap, spread = difference(running, weight, cut - width, cut, cut + width)
            above += gap * gap > limit * spread
    return above > 0


@_compiled
def _joined(known: Ints, peak: Ints, height: Floats, limit: float) -> Ints:
    """`known` with the peaks above `limit`, all in rising order."""
    joined, count, taken = np.empty(len(known) + len(peak), np.int64), 0, 0
    for index in range(len(peak) + 1):
        while taken < len(known) and (index == len(peak) or known[taken] <= peak[index]):
            joined[count], count, taken = known[taken], count + 1, taken + 1
        if index == len(peak) or height[index] <= limit:
            continue
        if count == 0 or joined[count - 1] < peak[index]:
            joined[count], count = peak[index], count + 1
    return joined[:count]
