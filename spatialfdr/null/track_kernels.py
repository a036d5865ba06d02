"""The compiled passes over a track that every null replicate repeats."""

import numba
import numpy as np

from spatialfdr.domain.arrays import Floats, Ints

STATES = 8
"""The most autoregressive parts that the noise filter holds."""
MOST_DIFFERENCES = 16_384
"""They give a variance to about 1%, so more would only cost time."""

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
# E[min(Z**2, 2**2)] for a standard normal Z.
_WINSORISED_VARIANCE = 0.920537
# Sites that are filtered together, while they are in the fastest cache.
_BLOCK = 4096


@_compiled
def robust_variance(values: Floats) -> float:
    """Of values centred on 0: a median, then the mean square cut at two standard deviations."""
    step, top = 1 + len(values) // 1024, 0.0
    for value in values:
        top += abs(value)
    sample = np.empty((len(values) + step - 1) // step, np.float32)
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


@_compiled
def run_variances(values: Floats, deviation: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """For each run, half the variance of neighbours' scaled differences, and their number."""
    variance, used = np.zeros(len(bounds) - 1), np.zeros(len(bounds) - 1)
    scratch = np.empty(MOST_DIFFERENCES)
    for run in range(len(bounds) - 1):
        pairs = bounds[run + 1] - bounds[run] - 1
        step, count = 1 + pairs // MOST_DIFFERENCES, 0
        for site in range(bounds[run], bounds[run] + pairs, step):
            here, there = np.uint64(site), np.uint64(site + 1)
            spread = np.sqrt(deviation[here] ** 2 + deviation[there] ** 2)
            scratch[np.uint64(count)] = (values[there] - values[here]) / spread
            count += 1
        variance[run], used[run] = robust_variance(scratch[:count]), count
    return variance, used


@_compiled
def clip_outliers(values: Floats, deviation: Floats, bounds: Ints, limit: Floats) -> Floats:
    """Pull each value to within limit[run] * deviation of the median of it and its neighbours.

    A median of three follows any event of two or more sites, so those pass unchanged.
    """
    clipped = np.empty_like(values)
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
    return clipped


@_compiled
def colour(
    bits: Ints, pool: Floats, decay: Floats, gain: Floats, limit: np.float32, scale: Floats
) -> Floats:
    """Draw innovations from `pool` by 32 random bits each, and pass them through the filter.

    Only the part of an innovation within `limit` is carried on to later sites.
    """
    noise, size = np.empty(len(bits), np.float32), np.uint64(len(pool))
    shocks, state = np.empty(_BLOCK, np.float32), np.zeros(STATES, np.float32)
    for first in range(0, len(bits), _BLOCK):
        own, drawn = noise[first : first + _BLOCK], bits[first : first + _BLOCK]
        for index in range(len(own)):
            own[index] = pool[(np.uint64(drawn[index]) * size) >> np.uint64(32)]
            shocks[index] = min(max(own[index], -limit), limit)
        # Four parts at a time, so that each one's chain of dependent steps hides the others'.
        for part in range(0, STATES, 4):
            if gain[part] == 0:  # The strongest parts come first.
                break
            a, b, c, d = state[part : part + 4]
            keep_a, keep_b, keep_c, keep_d = decay[part : part + 4]
            add_a, add_b, add_c, add_d = gain[part : part + 4]
            for index in range(len(own)):
                own[index] += (a + b) + (c + d)
                shock = shocks[index]
                a, b = keep_a * a + add_a * shock, keep_b * b + add_b * shock
                c, d = keep_c * c + add_c * shock, keep_d * d + add_d * shock
            state[part], state[part + 1], state[part + 2], state[part + 3] = a, b, c, d
    warmed_up = noise[len(bits) - len(scale) :]
    for site in range(len(scale)):
        warmed_up[site] *= scale[site]
    return warmed_up


@_compiled
def whiten(noise: Floats, decay: Floats, gain: Floats, limit: float) -> Floats:
    """The innovations that `colour` would turn into `noise`."""
    shocks, state = np.empty(len(noise), np.float32), np.zeros(STATES)
    for site in range(len(noise)):
        shock = noise[site]
        for part in range(STATES):
            shock -= state[part]
        for part in range(STATES):
            state[part] = decay[part] * state[part] + gain[part] * min(max(shock, -limit), limit)
        shocks[site] = shock
    return shocks
