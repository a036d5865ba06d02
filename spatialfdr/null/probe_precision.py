"""Relative precision of probes, learned from what is known about them."""

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.null.track_kernels import robust_variance

_SMALLEST_GROUP = 100
_WEIGHT_BINS = 8
# Even noise is this many times its usual size in about one stretch in 100 of this many probes.
_STRETCH, _NOISY = 11, 2.1


def probe_precision(
    values: Floats, kind: Ints | None, weight: Floats | None, variance: Floats | None = None
) -> Floats:
    """One over the noise variance of each probe, scaled to a mean of 1.

    The noise is measured in groups: kinds of probe (such as on and off target) cut into bins of
    `weight`. A file's weights thus only sort the probes, and need not be true inverse variances.
    An estimate of each probe's `variance` holds within its own bins, whose levels are measured.
    """
    if kind is None and weight is None and variance is None:
        return np.ones(len(values), np.float32)
    from scipy.ndimage import median_filter

    residual = (values - median_filter(values, 21, mode="mirror")).astype(np.float64)
    found = np.ones(len(values))
    if variance is not None:
        found = variance * _by_group(residual / np.sqrt(variance), kind, variance)
        found *= _local_excess(values, found)
    if variance is None or weight is not None:
        found = found * _by_group(residual / np.sqrt(found), kind, weight)
    return (1 / found / np.mean(1 / found)).astype(np.float32)


def _local_excess(values: Floats, variance: Floats) -> Floats:
    """The factor by which a stretch is clearly noisier than `variance` says, or 1.

    A few normals miss some noisy stretches. A median of differences does not see a step.
    """
    from scipy.ndimage import maximum_filter1d, median_filter

    jumps = np.abs(np.diff(values)) / np.sqrt(variance[1:] + variance[:-1])
    local = median_filter(jumps, _STRETCH, mode="mirror") / max(np.median(jumps), 1e-30)
    excess = maximum_filter1d(np.where(local > _NOISY, local**2, 1), _STRETCH)
    return np.append(excess, excess[-1]) if np.median(jumps) > 0 else np.ones(len(values))


def _by_group(residual: Floats, kind: Ints | None, weight: Floats | None) -> Floats:
    overall = max(robust_variance(residual), 1e-30)
    variance = np.full(len(residual), overall)
    kinds = np.zeros(len(residual), int) if kind is None else kind
    for which in np.unique(kinds):
        sites = np.flatnonzero(kinds == which)
        bins = np.zeros(len(sites), int)
        if weight is not None:
            count = int(np.clip(len(sites) // (2 * _SMALLEST_GROUP), 1, _WEIGHT_BINS))
            edges = np.quantile(weight[sites], np.arange(1, count) / count)
            # Counting edges on both sides gives a much-repeated weight a bin of its own.
            bins += np.searchsorted(edges, weight[sites], "left")
            bins += np.searchsorted(edges, weight[sites], "right")
        for group in (sites[bins == number] for number in np.unique(bins)):
            trust = len(group) / (len(group) + _SMALLEST_GROUP / 10)
            variance[group] = trust * robust_variance(residual[group]) + (1 - trust) * overall
    return variance
