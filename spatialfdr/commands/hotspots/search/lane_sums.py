"""Exact sums over many data sets side by side, in which overdispersion weights each site.

A weight is worked out wherever it is needed. That is as quick as reading it from memory.
"""

import numpy as np

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import Vector
from spatialfdr.null.counts_in_lanes import LANES

Weights = tuple[Floats, Floats]
"""Each site's E and each lane's tau**2, for weights of 1 / (1 + tau**2 E)."""
UNWEIGHTED: Weights = np.empty(0, np.float32), np.zeros(LANES, np.float32)


@leaf
def weight(expected: float, variance: Vector) -> Vector:
    """Of one lane, or of a vector of them."""
    return np.float32(1) / (np.float32(1) + variance * expected)


@kernel
def add_up(values: Floats, masses: Floats, weights: Weights, totals: Floats) -> None:
    """Add each period's weighted values to its first row of `totals`, and masses to its second."""
    expected, variance = weights
    for period in range(len(values)):
        total, whole = totals[period, 0], totals[period, 1]
        for site in range(masses.shape[1]):
            seen, mass = values[period, site], masses[period, site]
            for lane in range(LANES):
                own = weight(expected[site], variance[lane])
                total[lane] += seen[lane] * own
                whole[lane] += mass * own


@leaf
def circle_sums(
    near: Ints, skipped: int, data: tuple[Floats, Floats], weights: Weights, lane: int, sums: Floats
) -> None:
    """Fill `sums` with one lane's values and masses in growing circles, but for the first ones."""
    (values, masses), (expected, variance) = data, weights
    value, mass, own, spread, entry = 0.0, 0.0, np.float32(1), variance[lane], np.uint64(0)
    while entry < np.uint64(len(near)):
        site = np.uint32(near[entry])
        if spread:
            own = weight(expected[site], spread)
        value, mass = value + values[site, lane] * own, mass + masses[site] * own
        if entry >= skipped:
            sums[0, entry - skipped], sums[1, entry - skipped] = value, mass
        entry += np.uint64(1)
