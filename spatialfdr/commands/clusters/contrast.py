"""How surprising a kernel's count is on a clustered background, given the ring around it.

The ring says how dense the neighbourhood is. The density under the kernel is lognormal around
what that predicts, and the count is Poisson. So a wide, rich peak of the background scores
little, and a compact cluster much. The null is simulated, so these formulas affect power only.
"""

import numba
import numpy as np

from spatialfdr.commands.clusters.cox import Covariance
from spatialfdr.domain.arrays import Floats

SPREAD = (np.arange(0.5, 200)[:, None] * [0.819173, 0.671044, 0.5497] % 1).T
"""(3, 200): positions that fill the unit cube evenly, from multiples of irrational numbers."""

_NEWTON_STEPS = 4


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


@numba.njit(cache=True, nogil=True, error_model="numpy")
def contrast(count: float, mean: float, in_ring: float, ring_mean: float, terms: Floats) -> float:
    """In standard deviations, and 0 for no excess. The means are those of Poisson points."""
    raised, ring_raised, prior, slope, left = terms[0], terms[1], terms[2], terms[3], terms[4]
    level = (in_ring + prior) / (ring_mean * ring_raised + prior)
    expected = mean * raised * level**slope
    if count <= expected:
        return 0.0
    variance = left + slope**2 / (in_ring + prior) + 1e-9
    if (count - expected) ** 2 < 0.8 * expected:
        # Far below any candidate, where most cells are, the normal approximation will do.
        return float((count - expected) / np.sqrt(expected * (1 + variance * expected)))
    # The most likely logarithm of the kernel's density over the prediction, approached from above.
    excess = np.log(count / expected)
    lift = excess * count / (count + 1 / variance)
    for _ in range(_NEWTON_STEPS):
        fitted = expected * np.exp(lift)
        lift += (count - fitted - lift / variance) / (fitted + 1 / variance)
    deviance = 2 * (count * (excess - lift) - count + expected * np.exp(lift))
    return float(np.sqrt(max(deviance, 0.0) + lift**2 / variance))
