"""P-values with known truth, and the P(k) bound by its definition."""

import numpy as np
from scipy import stats


def mixture(rng, tests, share, shift, correlation=0.0, block=None, sides=1):
    """P-values of normal statistics, and which of them are signal. The statistics have one
    correlation within each `block` of successive tests, which by default holds them all."""
    signal, block = np.arange(tests) < round(share * tests), block or tests
    shared = np.repeat(rng.normal(size=tests // block), block)
    z = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.normal(size=tests)
    z += shift * signal
    return sides * stats.norm.sf(z if sides == 1 else np.abs(z)), signal


def brute_force_bound(rising, k, alpha, dependent=False):
    """For each r, the most of the r smallest that lie in any subset that P(k) does not reject."""
    tests = len(rising)
    subsets = np.arange(2**tests)[:, None] >> np.arange(tests) & 1
    held = subsets.cumsum(axis=1)
    size, kth = np.maximum(held[:, -1], k), rising[(held >= k).argmax(axis=1)]
    critical = k * alpha / size if dependent else stats.beta.ppf(alpha, k, size - k + 1)
    return held[(held[:, -1] < k) | (kth > critical)].max(axis=0)
