"""How surprising a kernel's count is on a clustered background, given the ring around it.

The ring says how dense the neighbourhood is. The density under the kernel is lognormal around
what that predicts, and the count is Poisson. So a wide, rich peak of the background scores
little, and a compact cluster much. The null is simulated, so these formulas affect power only.
"""

import numpy as np

from spatialfdr import compiling
from spatialfdr.commands.clusters.cox import Covariance
from spatialfdr.domain.arrays import Floats

SPREAD = (np.arange(0.5, 200)[:, None] * [0.819173, 0.671044, 0.5497] % 1).T
"""(3, 200): positions that fill the unit cube evenly, from multiples of irrational numbers."""

# What a step of this size leaves is about its square, and the score errs by the square of that.
_NEWTON_STEPS, _LAST_STEP = 4, 3e-3


def contrast_terms(
    covariance: Covariance, kernel: Floats, ring: Floats, *, on_a_point: bool
) -> Floats:
    """What `contrast` needs to know of the background, from positions spread over each shape.

    A kernel that is centred `on_a_point` finds the density raised by the pair correlation.
    """
    shapes = kernel, ring
    weights = [np.exp(covariance(np.linalg.norm(at, axis=1)) * on_a_point) for at in shapes]

    def log_covariance(first: int, second: int) -> float:
        gaps = np.linalg.norm(shapes[first][:, None] - shapes[second], axis=2)
        both = np.outer(weights[first], weights[second])
        return float(np.log(np.average(np.exp(covariance(gaps)), weights=both)))

    of_ring = max(log_covariance(1, 1), 1e-9)
    slope = log_covariance(0, 1) / of_ring
    left = max(log_covariance(0, 0) - slope**2 * of_ring, 0)
    return np.array([weights[0].mean(), weights[1].mean(), 1 / of_ring, slope, left])


@compiling.kernel
def contrast(count: float, mean: float, in_ring: float, ring_mean: float, terms: Floats) -> float:
    """In standard deviations, and 0 for no excess. The means are those of Poisson points."""
    raised, ring_raised, prior, slope, left = terms[0], terms[1], terms[2], terms[3], terms[4]
    level = (in_ring + prior) / (ring_mean * ring_raised + prior)
    # The power is dear, and this is a lower bound on it.
    least = 1 + slope * (level - 1) if slope >= 1 else level / (slope + (1 - slope) * level)
    if slope >= 0 and count <= mean * raised * least:
        return 0.0
    expected = mean * raised * level**slope
    if count <= expected:
        return 0.0
    variance = left + slope * slope / (in_ring + prior) + 1e-9
    if (count - expected) * (count - expected) < 0.8 * expected:
        # Far below any candidate, where most cells are, the normal approximation will do.
        return float((count - expected) / np.sqrt(expected * (1 + variance * expected)))
    # The most likely logarithm of the kernel's density over the prediction, approached from above.
    excess = np.log(count / expected)
    precision = 1 / variance
    lift = excess * count / (count + precision)
    for _ in range(_NEWTON_STEPS):
        fitted = expected * np.exp(lift)
        step = (count - fitted - lift * precision) / (fitted + precision)
        lift += step
        if abs(step) < _LAST_STEP:
            break
    deviance = 2 * (count * (excess - lift) - count + expected * np.exp(lift))
    return float(np.sqrt((deviance if deviance > 0 else 0.0) + lift * lift * precision))
