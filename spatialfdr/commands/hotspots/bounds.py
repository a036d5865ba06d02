"""Confidence bounds on the relative risks of regions that the data themselves chose.

A bound is the risk against which the region would score just a critical value, which any window
at all reaches by chance in one run of 400. Even a map with no cluster has a region in one run of
20, at the usual level. So of the regions reported, one in 20 at most has a bound that fails.
"""

import numpy as np

from spatialfdr.commands.hotspots.search.record import Search
from spatialfdr.domain import Graph
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.evidence import Evidence
from spatialfdr.scan.circles import Likelihood, window_scores

_MISSED = 0.05
# The bound is sought between exp(-20) and exp(20), to six digits.
_LOG_RANGE, _HALVINGS = 20.0, 26


def critical_scores(evidence: Evidence, search: Search, domain: Graph) -> Floats:
    """For each candidate, a likelihood ratio that some window reaches by chance once in 400 runs.

    Where the replicates were not scored by that ratio, it is Chernoff's bound over every window.
    Smoothing can choose any connected set, of which a site is in (e degree)**(size - 1) at most.
    """
    found, null = evidence.candidates, evidence.null
    if search.windows is None:
        shapes = (found.sizes - 1) * np.log(np.e * 2 * len(domain.pairs) / len(domain))
        return np.asarray(np.log(2 * len(domain) / _MISSED**2) + shapes)
    by_formula = np.full(len(found), np.log(2 * search.windows / _MISSED**2))
    if null is None or search.rescored:
        return by_formula
    trials = null.thresholds()
    common = trials[null.exceedance(trials) <= _MISSED].min(initial=np.inf)
    own = evidence.tether.undo(np.array(common))[evidence.strata[found.site]]
    # The replicates do not reach so far, but the ratio's tail falls like exp(-ratio).
    return np.asarray(np.minimum(own - np.log(_MISSED), by_formula))


def risk_bounds(
    likelihood: Likelihood, table: tuple[Floats, Floats, Floats, Floats], sign: Ints, score: Floats
) -> Floats:
    """From below where `sign` is positive, else from above. `table` is as in `window_scores`."""
    value, mass, total, whole = table
    with np.errstate(divide="ignore", invalid="ignore"):
        seen = np.log(value * (whole - mass)) - np.log(mass * np.maximum(total - value, 0))
    near, far = np.clip(seen, -_LOG_RANGE, _LOG_RANGE), -sign * _LOG_RANGE
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        rejected = window_scores(int(likelihood), *table, np.exp(middle)) >= score
        near, far = np.where(rejected, near, middle), np.where(rejected, middle, far)
    return np.asarray(np.exp(far))
