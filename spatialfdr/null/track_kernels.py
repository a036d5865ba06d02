"""The compiled passes that give each run of a track its variance, and clip its outliers.

NumPy makes the arrays that are as long as the track. It asks for huge pages, and numba does not:
at millions of sites, page faults would take a third of the time.
"""

from collections.abc import Callable

import numpy as np

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import larger, smaller

CLIP_DEVIATIONS = 2.5
"""It touches about 3% of Gaussian noise, and leaves a lone outlier too low for a call."""
MOST_DIFFERENCES = 16_384
"""They give a variance to about 1%, so more would only cost time."""

# E[min(Z**2, 2**2)] for a standard normal Z.
_WINSORISED_VARIANCE = 0.920537
# The median only sets the cut, so that of this many values will do.
_SAMPLE = 1024
# The variance of the log of a run's variance, times its number of overlapping differences.
_LOG_VARIANCE = 4.5
# A run with fewer takes the variance of the others.
_FEWEST_DIFFERENCES = 8
# Sites that are clipped and summed together, while they are in the fastest cache.
_BLOCK = 2048
_ROOT_HALF = 0.5**0.5


def robust_variance(values: Floats) -> float:
    """Of values centred on 0: a median, then the mean square cut at two standard deviations."""
    return _robust_variance(values, np.empty(_SAMPLE, np.float32))


def scratch_space() -> tuple[Floats, Floats]:
    """Room for differences, and for the sample of them that `winsorised_variance` takes."""
    return np.empty(MOST_DIFFERENCES), np.empty(MOST_DIFFERENCES, np.float32)


@kernel
def _robust_variance(values: Floats, spare: Floats) -> float:
    return winsorised_variance(values, spare)


@leaf(any_order=True)
def winsorised_variance(values: Floats, spare: Floats) -> float:
    """`robust_variance`, for kernels."""
    step, top = 1 + len(values) // _SAMPLE, 0.0
    for index in range(len(values)):
        top += abs(values[index])
    sample = spare[: (len(values) + step - 1) // step]
    site = count = 0
    while site < len(values):
        sample[np.uint64(count)] = abs(values[np.uint64(site)])
        site, count = site + step, count + 1
    high = 2 * top / larger(len(values), 1)
    low = high * 1e-4
    for _ in range(9):
        middle, below = np.float32(np.sqrt(low * high)), np.int32(0)
        for index in range(len(sample)):
            below = np.int32(below + np.int32(sample[index] < middle))
        low, high = (low, float(middle)) if 2 * below > len(sample) else (float(middle), high)
    # With most values exactly 0, as in coarsely rounded data, the median says nothing.
    tied = low <= 2e-4 * top / larger(len(values), 1)
    cut, total = 1e300 if tied else 4 * low * high / 0.6745**2, 0.0
    for index in range(len(values)):
        total += smaller(values[index] ** 2, cut)
    # The order of the sum is the compiler's choice. Rounding makes all workers agree.
    return float(np.float32(smaller(total / larger(len(values), 1) / _WINSORISED_VARIANCE, 1e38)))


def clipped_sums(
    fill: Callable[[Floats], object],
    tracks: int,
    deviation: Floats,
    precision: Floats,
    bounds: Ints,
    even: bool,
) -> tuple[Floats, Floats]:
    """The running sum of the precision-weighted values without outliers, and each run's variance.

    `fill` writes the values into the array that it gets. All three have a row for each track. A
    value is pulled towards the median of it and its neighbours. A median of three follows any event
    of two or more sites, so those pass unchanged. `even` says that every precision is 1.
    """
    size, variance = len(deviation), np.empty((tracks, len(bounds) - 1))
    # The values lie in the far half of the sums, which overwrite only those that have been used.
    # Two threads' tracks then fit in the cache that they share.
    memory = np.empty(tracks * (size + 4))
    values = memory.view(np.float32)[-tracks * size :].reshape(tracks, size)
    running = memory[: tracks * (size + 1)].reshape(tracks, size + 1)
    fill(values)
    room = *scratch_space(), np.empty(len(bounds) - 1)
    _sum(values, deviation, precision, bounds, even, room, variance, running)
    return running, variance


@kernel
def _sum(
    values: Floats,
    deviation: Floats,
    precision: Floats,
    bounds: Ints,
    even: bool,
    room: tuple[Floats, Floats, Floats],
    variance: Floats,
    running: Floats,
) -> None:
    gaps, spare, used = room
    for track in range(len(values)):
        row, sums, by_run = values[track], running[track], variance[track]
        for run in range(len(by_run)):
            count = neighbour_gaps(row, deviation, even, bounds[run], bounds[run + 1], gaps, spare)
            by_run[run], used[run] = winsorised_variance(gaps[:count], spare), count
        shrink(by_run, used)
        sums[0] = 0.0
        for run in range(len(by_run)):
            low, high = bounds[run], bounds[run + 1]
            reach = np.float32(CLIP_DEVIATIONS * np.sqrt(by_run[run]))
            for first in range(low, high, _BLOCK):
                clipped = spare[: smaller(_BLOCK, high - first)]
                own = 0 if even else first  # The first ones serve all blocks, from the cache.
                _clip(row[low:high], first - low, deviation[own:], reach, clipped)
                _add_up(clipped, precision[own:], sums[first:])


@leaf
def neighbour_gaps(
    values: Floats,
    deviation: Floats,
    even: bool,
    site: int,
    stop: int,
    gaps: Floats,
    spread: Floats,
) -> int:
    """Fill `gaps` with scaled differences that vary as one site does, and count them."""
    step, count = 1 + (stop - site - 1) // MOST_DIFFERENCES, 0
    # A `for` would be compiled to vector gathers, which are slower than plain loads.
    while site < stop - 1:
        here, there, entry = np.uint64(site), np.uint64(site + 1), np.uint64(count)
        gaps[entry] = (values[there] - values[here]) * (_ROOT_HALF if even else 1.0)
        if not even:
            near, far = deviation[here], deviation[there]
            spread[entry] = near * near + far * far
        count, site = count + 1, site + step
    for index in range(0 if even else count):
        gaps[index] /= np.sqrt(spread[index])
    return count


@leaf
def shrink(variance: Floats, used: Floats) -> None:
    """Pull the runs' log variances together, as far as chance explains their spread."""
    runs = total = first = second = pooled = every = 0.0
    for run in range(len(used)):
        pooled, every = pooled + variance[run] * used[run], every + used[run]
        if used[run] >= _FEWEST_DIFFERENCES and variance[run] > 0:
            own, certainty = np.log(variance[run]), used[run] / _LOG_VARIANCE
            runs, total = runs + 1, total + certainty
            first, second = first + certainty * own, second + certainty * own * own
    mean = first / total if runs else np.log(larger(pooled / larger(every, 1.0), 1e-30))
    between = larger(second - mean * first - (runs - 1) - np.sqrt(2 * runs), 0.0) / total
    for run in range(len(used)):
        own = mean
        if used[run] >= _FEWEST_DIFFERENCES and variance[run] > 0:
            own += (np.log(variance[run]) - mean) * between / (between + _LOG_VARIANCE / used[run])
        variance[run] = np.exp(own)


@leaf
def _clip(run: Floats, first: int, deviation: Floats, reach: float, clipped: Floats) -> None:
    """Fill `clipped` from the site `first` of `run`, at which `deviation` starts too."""
    last = len(run) - 1 - first
    for index in range(first == 0, smaller(len(clipped), last)):
        own, site = np.uint64(index), first + index
        left, middle, right = (
            run[np.uint64(site - 1)],
            run[np.uint64(site)],
            run[np.uint64(site + 1)],
        )
        median, allowed = (
            larger(smaller(left, right), smaller(larger(left, right), middle)),
            reach * deviation[own],
        )
        clipped[own] = smaller(larger(middle, median - allowed), median + allowed)
    # An end site has one neighbour, so it is held to that.
    for end, inner in ((-first, smaller(1, len(run) - 1)), (last, larger(len(run) - 2, 0))):
        if 0 <= end < len(clipped):
            allowed = reach * deviation[end]
            clipped[end] = smaller(
                larger(run[first + end], run[inner] - allowed), run[inner] + allowed
            )


@leaf
def _add_up(values: Floats, precision: Floats, running: Floats) -> None:
    """Go on from running[0], two sites at a time, so that a sum seldom waits for the one before."""
    for site in range(len(values)):
        values[site] *= precision[site]
    total = running[0]
    for pair in range(len(values) // 2):
        one = np.float64(values[2 * pair])
        running[2 * pair + 1] = total + one
        running[2 * pair + 2] = total = total + (one + values[2 * pair + 1])
    running[len(values)] = running[len(values) - 1] + values[-1]
