"""The compiled passes over a track that every null replicate repeats.

NumPy makes the arrays that are as long as the track. It asks for huge pages, and numba does not:
at millions of sites, page faults would take a third of the time.
"""

import numpy as np

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain.arrays import Floats, Ints

STATES = 8
"""The most autoregressive parts that the noise filter holds."""
MOST_DIFFERENCES = 16_384
"""They give a variance to about 1%, so more would only cost time."""

# E[min(Z**2, 2**2)] for a standard normal Z.
_WINSORISED_VARIANCE = 0.920537
# The median only sets the cut, so that of this many values will do.
_SAMPLE = 1024
# Sites that are filtered together, while they are in the fastest cache.
_BLOCK = 4096


def robust_variance(values: Floats) -> float:
    """Of values centred on 0: a median, then the mean square cut at two standard deviations."""
    return winsorised_variance(values, np.empty(_SAMPLE, np.float32))


def scratch_space() -> tuple[Floats, Floats]:
    """Room for differences, and for the sample of them that `winsorised_variance` takes."""
    return np.empty(MOST_DIFFERENCES), np.empty(MOST_DIFFERENCES, np.float32)


@kernel(any_order=True)
def winsorised_variance(values: Floats, spare: Floats) -> float:
    """`robust_variance`, for kernels."""
    step, top = 1 + len(values) // _SAMPLE, 0.0
    for index in range(len(values)):
        top += abs(values[index])
    sample = spare[: (len(values) + step - 1) // step]
    for index in range(len(sample)):
        sample[index] = abs(values[index * step])
    high = 2 * top / max(len(values), 1)
    low = high * 1e-4
    for _ in range(9):
        middle, below = np.float32(np.sqrt(low * high)), 0
        for index in range(len(sample)):
            below += sample[index] < middle
        low, high = (low, float(middle)) if 2 * below > len(sample) else (float(middle), high)
    # With most values exactly 0, as in coarsely rounded data, the median says nothing.
    tied = low <= 2e-4 * top / max(len(values), 1)
    cut, total = np.inf if tied else 4 * low * high / 0.6745**2, 0.0
    for index in range(len(values)):
        total += min(values[index] ** 2, cut, 1e300)
    # The order of the sum is the compiler's choice. Rounding makes all workers agree.
    return float(np.float32(min(total / max(len(values), 1) / _WINSORISED_VARIANCE, 1e38)))


def run_variances(values: Floats, deviation: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """For each run, half the variance of neighbours' scaled differences, and their number."""
    variance, used = np.empty((2, len(bounds) - 1))
    _run_variances(values, deviation, bounds, *scratch_space(), variance, used)
    return variance, used


@kernel
def _run_variances(
    values: Floats,
    deviation: Floats,
    bounds: Ints,
    gaps: Floats,
    spread: Floats,
    variance: Floats,
    used: Floats,
) -> None:
    for run in range(len(bounds) - 1):
        pairs = bounds[run + 1] - bounds[run] - 1
        step, count = 1 + pairs // MOST_DIFFERENCES, 0
        for site in range(bounds[run], bounds[run] + pairs, step):
            here, there = np.uint64(site), np.uint64(site + 1)
            near, far, entry = deviation[here], deviation[there], np.uint64(count)
            gaps[entry], spread[entry] = values[there] - values[here], near * near + far * far
            count += 1
        for index in range(count):  # Apart from the strides, the roots are taken in vector code.
            gaps[index] /= np.sqrt(spread[index])
        variance[run], used[run] = winsorised_variance(gaps[:count], spread), count


def clip_outliers(values: Floats, deviation: Floats, bounds: Ints, limit: Floats) -> Floats:
    """Pull each value to within limit[run] * deviation of the median of it and its neighbours.

    A median of three follows any event of two or more sites, so those pass unchanged.
    """
    clipped = np.empty_like(values)
    _clip(values, deviation, bounds, limit, clipped)
    return clipped


@kernel(any_order=True)
def _clip(values: Floats, deviation: Floats, bounds: Ints, limit: Floats, clipped: Floats) -> None:
    for run in range(len(bounds) - 1):
        own, out = values[bounds[run] : bounds[run + 1]], clipped[bounds[run] : bounds[run + 1]]
        scale, reach, size = deviation[bounds[run] :], np.float32(limit[run]), len(own)
        for site in range(size - 2):
            left, middle, right = own[site], own[site + 1], own[site + 2]
            median = max(min(left, right), min(max(left, right), middle))
            allowed = reach * scale[site + 1]
            out[site + 1] = min(max(middle, median - allowed), median + allowed)
        # An end site has one neighbour, so it is held to that.
        for end, inner in ((0, min(1, size - 1)), (size - 1, max(size - 2, 0))):
            allowed = reach * scale[end]
            out[end] = min(max(own[end], own[inner] - allowed), own[inner] + allowed)


def colour(
    bits: Ints, pool: Floats, decay: Floats, gain: Floats, limit: np.float32, scale: Floats
) -> Floats:
    """Draw innovations from `pool` by 32 random bits each, and pass them through the filter.

    Only the part of an innovation within `limit` is carried on to later sites.
    """
    noise = np.empty(len(bits) + 3, np.float32)
    shocks, state = np.zeros(_BLOCK, np.float32), np.zeros(STATES, np.float32)
    _colour(bits, pool, decay, gain, limit, shocks, state, noise)
    warmed_up = noise[len(bits) - len(scale) : len(bits)]
    warmed_up *= scale
    return warmed_up


@kernel(any_order=True)
def _colour(
    bits: Ints,
    pool: Floats,
    decay: Floats,
    gain: Floats,
    limit: np.float32,
    shocks: Floats,
    state: Floats,
    noise: Floats,
) -> None:
    size = np.uint64(len(pool))
    for first in range(0, len(bits), _BLOCK):
        own, drawn = noise[first:], bits[first : first + _BLOCK]
        for index in range(len(drawn)):
            own[index] = pool[(np.uint64(drawn[index]) * size) >> np.uint64(32)]
            shocks[index] = min(max(own[index], -limit), limit)
        for part in range(STATES):
            if gain[part] != 0:
                state[part] = _add_echo(
                    own, shocks, len(drawn), decay[part], gain[part], state[part]
                )


@leaf
def _add_echo(
    noise: Floats, shocks: Floats, count: int, decay: float, gain: float, state: float
) -> float:
    """Add one part of the filter to `count` sites, rounded up to four, and return its state.

    The state leaps four sites at a time, so that a step seldom waits for the one before.
    """
    squared = decay * decay
    for four in range((count + 3) // 4):
        site = 4 * four
        one = shocks[site]
        two = decay * one + shocks[site + 1]
        three = decay * two + shocks[site + 2]
        noise[site] += gain * state
        noise[site + 1] += gain * (decay * state + one)
        noise[site + 2] += gain * (squared * state + two)
        noise[site + 3] += gain * (squared * decay * state + three)
        state = squared * squared * state + (decay * three + shocks[site + 3])
    return state


def whiten(noise: Floats, decay: Floats, gain: Floats, limit: float) -> Floats:
    """The innovations that `colour` would turn into `noise`."""
    shocks, parts = np.empty(len(noise), np.float32), len(np.trim_zeros(gain, "b"))
    _whiten(noise, decay, gain, limit, np.zeros(parts), shocks)
    return shocks


@kernel
def _whiten(
    noise: Floats, decay: Floats, gain: Floats, limit: float, state: Floats, shocks: Floats
) -> None:
    for site in range(len(noise)):
        shock = np.float64(noise[site])
        for part in range(len(state)):
            shock -= state[part]
        for part in range(len(state)):
            state[part] = decay[part] * state[part] + gain[part] * min(max(shock, -limit), limit)
        shocks[site] = shock
