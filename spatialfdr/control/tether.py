"""Tethered thresholds: one score scale for all groups (Chouldechova 2014, section 3.5).

Each group's null scores get an exponential tail. A linear map per group then makes its expected
false regions proportional to its budget at every threshold. Whatever the maps are, the error
rate holds, because data and null replicates go through the same ones.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints


@dataclass(frozen=True)
class Tether:
    """In group g, the common score is offset[g] + slope[g] * score."""

    offset: Floats
    slope: Floats

    @classmethod
    def identity(cls, groups: int) -> Self:
        return cls(np.zeros(groups), np.ones(groups))

    def __call__(self, score: Floats, group: Ints) -> Floats:
        return np.asarray(self.offset[group] + self.slope[group] * score)

    def undo(self, common: Floats) -> Floats:
        """One common score per group, back on the groups' own scales."""
        return np.asarray((common - self.offset) / self.slope)


def tether_families(score: Floats, family: Ints, budget: Floats, replicates: int) -> Tether:
    """For a few groups whose tails may be far apart. The largest budget sets the scale."""
    tether = Tether.identity(len(budget))
    tails = {}
    for group in range(len(budget)):
        top = np.sort(score[family == group])[-max(replicates, 100) :]
        if len(top) >= 20 and top[-1] > top[0]:
            decay = (top[1:] - top[0]).mean()
            # Where a Lambda equal to the group's budget is reached.
            tails[group] = top[0] + decay * np.log(len(top) / replicates / budget[group]), decay
    for group, (anchor, decay) in tails.items():
        common_anchor, common_decay = tails[max(tails, key=budget.item)]
        tether.slope[group] = common_decay / decay
        tether.offset[group] = common_anchor - anchor * tether.slope[group]
    return tether


def tether_strata(
    score: Floats, stratum: Ints, size: Floats, weight: Floats, replicates: int
) -> Tether:
    """For many similar groups: budgets are size * weight, and the fits borrow from each other.

    Tails that differ by no more than chance are treated as equal, so noise in the replicates
    does not move thresholds.
    """
    groups = len(size)
    top = np.argsort(score)[-8 * max(replicates, 100) :]
    if groups == 1 or len(top) < 20 or np.ptp(score[top]) == 0:
        return Tether.identity(groups)
    anchor = score[top[0]]
    excess, counts = score[top] - anchor, np.bincount(stratum[top], minlength=groups)
    decay = excess.mean()
    rate = _shrunk_ratio(counts, len(top) * size / size.sum())
    length = _shrunk_ratio(np.bincount(stratum[top], excess / decay, groups), counts)
    budget = weight / np.average(weight, weights=size)
    return Tether(anchor - anchor / length + decay * np.log(budget / rate), 1 / length)


def _shrunk_ratio(observed: Floats, expected: Floats) -> Floats:
    """Empirical-Bayes observed / expected, where chance alone gives a variance of `expected`."""
    seen = expected > 0
    chi_square = ((observed - expected)[seen] ** 2 / expected[seen]).sum()
    excess = chi_square - (seen.sum() - 1) - 2 * np.sqrt(2 * max(seen.sum() - 1, 0))
    if excess <= 1e-9:
        return np.ones(len(observed))
    prior = max(expected.sum() / excess, 0.5)
    return np.asarray((observed + prior) / (expected + prior))
