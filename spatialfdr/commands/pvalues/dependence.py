"""Signs, in the p-values themselves, that their tests are not independent.

Noise that all tests share moves their statistics together. In any one list it shows as a bulk
that is narrower than a standard normal, and often shifted. Real effects can only
widen the bulk. Noise that neighbours share shows as a likeness between successive rows.
"""

import numpy as np
from scipy.special import ndtri

from spatialfdr.domain.arrays import Floats

# In standard errors. With four checks, independent tests then show a sign in about 2% of lists.
_CLEAR = 2.4
_FEWEST_TESTS = 50
# The share of the tests, from the largest p-value down, that make up the bulk.
_BULK = 0.8
# A bulk this near to its proper variance, or a correlation this weak, does no harm.
_HARMLESS = 0.05
# Below it, folding a two-sided statistic at 0 hides how narrow it is.
_FOLD = 0.5
# The least share of the tests that may look null before the shift itself is a sign.
_FEWEST_NULL = 0.4
# Above it a p-value is seldom a real effect, so that runs of real effects do not count as noise.
_UNREMARKABLE = 0.05


def sign_of_dependence(p: Floats) -> str | None:
    """What is amiss, as a clause, given the p-values in the order of their rows."""
    if len(p) < _FEWEST_TESTS:
        return None
    # Rounding gives p-values of 0 and 1, which have no z.
    p = np.clip(p, 1e-15, 1 - 0.5 / len(p))
    large = int((p > 0.5).sum())
    if large + _CLEAR * np.sqrt(large + 1) < _FEWEST_NULL * len(p) / 2:
        return (
            f"Only {large / len(p):.0%} of the p-values are above 0.5, so most tests have a real "
            "effect, or the list was filtered (give every test), or they share a source of noise"
        )
    if _too_narrow(-ndtri(p), -8) or _too_narrow(-ndtri(p / 2), _FOLD):
        return (
            "The p-values are more alike than those of independent tests, so the tests may share "
            "a source of noise, such as a batch or a control group"
        )
    if _neighbours_alike(p):
        return "Successive rows have similar p-values, so neighbouring tests seem to be correlated"
    return None


def _too_narrow(z: Floats, lowest: float) -> bool:
    """The score test of a variance below 1, for a normal with any mean, cut to the bulk."""
    highest = np.quantile(z, _BULK)
    bulk = z[(z > lowest) & (z <= highest)]
    if len(bulk) < _FEWEST_TESTS / 2 or np.ptp(bulk) == 0:
        return False
    grid = lowest + (highest - lowest) * (np.arange(2000) + 0.5) / 2000
    weights = _normal_with_mean(grid, float(bulk.mean()))
    variance, third, fourth = (weights @ (grid - weights @ grid) ** power for power in (2, 3, 4))
    error = np.sqrt(max(fourth - variance**2 - third**2 / variance, 0) / len(bulk))
    return bool(variance - bulk.var() > max(_CLEAR * error, _HARMLESS * variance))


def _normal_with_mean(grid: Floats, mean: float) -> Floats:
    """Weights on `grid` of a unit normal, whose centre is found by bisection."""
    low, high = -50.0, 50.0
    for _ in range(30):
        centre = (low + high) / 2
        logs = centre * grid - grid**2 / 2
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        low, high = (centre, high) if weights @ grid < mean else (low, centre)
    return np.asarray(weights)


def _neighbours_alike(p: Floats) -> bool:
    """If the list is sorted, or its real effects are grouped, distant rows are alike too."""
    near, pairs = _correlation(p, 1)
    far = _correlation(p, max(len(p) // 10, 5))[0]
    return bool((near - max(far, 0)) * np.sqrt(pairs) > _CLEAR and near > max(_HARMLESS, 2 * far))


def _correlation(p: Floats, lag: int) -> tuple[float, int]:
    both = (p[lag:] > _UNREMARKABLE) & (p[:-lag] > _UNREMARKABLE)
    first, second = p[:-lag][both], p[lag:][both]
    if len(first) < 10 or not (np.ptp(first) and np.ptp(second)):
        return 0.0, 0
    return float(np.corrcoef(first, second)[0, 1]), len(first)
