"""Site-by-site procedures, for comparison. They promise nothing about regions."""

import numpy as np

from spatialfdr.control.level import ROUNDING
from spatialfdr.domain.arrays import Bools, Floats


def benjamini_hochberg(p: Floats, level: float = 0.05, measure: Floats | None = None) -> Bools:
    """Reject up to the last p-value at or below level * (share of the measure rejected)."""
    p = np.asarray(p)
    order = np.argsort(p, axis=None)
    held = np.cumsum(np.ones(p.size) if measure is None else np.ravel(measure)[order])
    rising = p.ravel()[order]
    passing = rising <= level * ROUNDING * held / held[-1:]
    return np.asarray(p <= rising[passing].max(initial=-1))


def benjamini_yekutieli(p: Floats, level: float = 0.05) -> Bools:
    """Benjamini-Hochberg at level / (1 + 1/2 + ... + 1/m), valid under any dependence."""
    return benjamini_hochberg(p, level / max((1 / np.arange(1, np.size(p) + 1)).sum(), 1))


def bonferroni(p: Floats, level: float = 0.05) -> Bools:
    return np.asarray(np.asarray(p) * np.size(p) <= level * ROUNDING)
