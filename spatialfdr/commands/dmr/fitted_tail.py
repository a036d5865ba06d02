"""A null from very few replicates, such as the two relabellings of two against two.

Counting alone cannot put the expected number of false regions below 1 / replicates. The highest
null scores say how fast that number falls, and a Pareto tail carries the fall further.
"""

import numpy as np

from spatialfdr.control import RateNull, SimulatedNull
from spatialfdr.domain.arrays import Floats

FEW_REPLICATES = 20
"""With fewer, a region on its own cannot reach a level of 0.05 by counting."""
_FITTED_SCORES = 20
# The tail falls as this power. An exponential tail, which white noise has, is too light for real
# samples: in shuffled saliva and RRBS data it gave a region in 12% of runs.
_POWER = 5
# Of one null region. Real noise has rare extremes that no fit to 20 scores foresees.
_UNFORESEEN = 0.06
_FEWEST_SCORES = 5


def with_fitted_tail(
    null: SimulatedNull, shares: Floats, highest: float
) -> SimulatedNull | RateNull:
    """The larger of the count and the fit, tabulated up to the score `highest`."""
    rising = np.sort(null.score)
    top = rising[-_FITTED_SCORES - 1 :]
    if len(top) <= _FEWEST_SCORES or top[-1] == top[0]:
        return null
    decay = (top[1:] - top[0]).mean()
    beyond = top[0] + np.geomspace(decay / 100, max(highest, top[-1]) - top[0] + 30 * decay, 300)
    score = np.unique([*null.thresholds(), *rising, *beyond])
    counted = len(rising) - np.searchsorted(rising, score) + (score < top[0])
    fitted = len(top) * (1 + (score - top[0]).clip(0) / (_POWER * decay)) ** -_POWER
    rate = np.maximum(counted, fitted + _UNFORESEEN) / null.replicates
    return RateNull(score=score, rate=rate, shares=shares, poisson=False, pi0=null.pi0)
