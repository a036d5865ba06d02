"""Which candidates to report (Chouldechova 2014, sections 1.5, 3.2 and 3.5)."""

from dataclasses import dataclass

import numpy as np

from spatialfdr.control.level import ROUNDING, Level
from spatialfdr.control.null_counts import NullCounts
from spatialfdr.domain.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Decision:
    called: Bools
    q_value: Floats
    p_fwer: Floats
    threshold: Floats
    """On the score, for each stratum."""
    expected_false: Floats
    """Lambda at the threshold, for each stratum."""


def estimate_fdr(expected_false: Floats, regions: Ints) -> Floats:
    """Lambda / (R + 1) at a fixed threshold. For a Poisson count it errs on the high side."""
    return np.minimum(np.divide(expected_false, np.add(regions, 1)), 1)


def q_values(score: Floats, expected_false: Floats) -> Floats:
    """The least Lambda(s) / R(s) over thresholds s up to each score.

    >>> q_values(np.array([9.0, 5.0, 4.0]), np.array([0.01, 0.5, 0.6]))
    array([0.01, 0.2 , 0.2 ])
    """
    order = np.argsort(score, kind="stable")
    regions = len(score) - np.searchsorted(score[order], score[order])
    q = np.empty(len(score))
    q[order] = np.minimum.accumulate(np.minimum(expected_false[order] / regions, 1))
    return q


def augmented_count(rejected: int, share: float, allowed: int = 0) -> int:
    """How many to report, given `rejected` with at most `allowed` false (Theorems 3.2, 3.3).

    The most R for which (added + allowed) / R is at most `share`.
    """
    total = int((rejected - allowed) / (1 - share) * ROUNDING)
    return total if total >= rejected else 0


def decide(
    score: Floats,
    null: NullCounts,
    level: Level,
    strata: Ints | None = None,
    shares: Floats | None = None,
) -> Decision:
    """Apply `level` to candidates. `shares` is each stratum's part of the null rate."""
    shares = np.ones(1) if shares is None else shares
    if not level.separate or strata is None:
        called, q, p, threshold, expected = _decide_pooled(score, null, level)
        return Decision(called, q, p, np.full(len(shares), threshold), expected * shares)
    called, q, p = np.zeros(len(score), bool), np.ones(len(score)), np.ones(len(score))
    thresholds, false = np.empty(len(shares)), np.empty(len(shares))
    for stratum in range(len(shares)):
        own = strata == stratum
        called[own], q[own], p[own], thresholds[stratum], false[stratum] = _decide_pooled(
            score[own], null.within(stratum), level
        )
    return Decision(called, q, p, thresholds, false)


def _decide_pooled(
    score: Floats, null: NullCounts, level: Level
) -> tuple[Bools, Floats, Floats, float, float]:
    q, p = q_values(score, null.expected(score)), null.exceedance(score)
    alpha, allowed, trials = level.alpha * ROUNDING, level.max_false or 0, null.thresholds()
    if level.criterion == "fdr":
        called = q <= alpha
        passing = null.expected(trials) <= alpha * max(called.sum(), 1)
    else:
        called = null.exceedance(score, allowed) <= alpha
        passing = null.exceedance(trials, allowed) <= alpha
    if level.criterion == "fdx":
        order = np.argsort(-score, kind="stable")
        if level.max_false is None:
            count = null.fdx_count(score[order], level.value, alpha)
        else:
            count = augmented_count(int(called.sum()), level.value, allowed)
        called = np.isin(np.arange(len(score)), order[:count])
    threshold = min(trials[passing].min(initial=np.inf), score[called].min(initial=np.inf))
    return called, q, p, threshold, float(null.expected(np.array([threshold]))[0])
