"""Checks that counts vary as the null assumes, away from the regions that were found."""

import numpy as np

from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.domain.arrays import Bools, Ints
from spatialfdr.engine.run import Run
from spatialfdr.null.counts import Multinomial
from spatialfdr.null.overdispersion import RiskVariance, risk_variance
from spatialfdr.null.replicates import generator
from spatialfdr.scan import Candidates

_REPLICATES = 99
# A region spreads to areas this many standard deviations out, and this many neighbours away.
_STANDS_OUT, _RINGS = 3, 3
# Counts that vary less than this many times as much as they should move error rates little.
_BURSTY = 1.2
_STANDARD_ERRORS = 4


def quiet_areas(regions: Candidates, study: Study) -> Bools:
    """Those outside the strongest regions, which may hide half of the areas at most.

    A hotspot that is no circle leaves areas beside its regions. Those that stand out go too.
    """
    pairs, size = study.areas.domain.pairs, len(study.areas.domain)
    strongest = regions.take(np.cumsum(regions.sizes) <= size / 2)
    sign = np.zeros(size, np.int8)
    sign[strongest.members] = strongest.sign[strongest.owner]
    cases, expected = study.observed.sum(axis=0), study.expected.sum(axis=0)
    expected = expected * (cases[sign == 0].sum() / max(expected[sign == 0].sum(), 1e-300))
    stands_out = np.sign(cases - expected) * (2 * abs(cases**0.5 - expected**0.5) > _STANDS_OUT)
    pairs = pairs[(stands_out[pairs[:, 0]] != 0) | (stands_out[pairs[:, 1]] != 0)]
    for _ in range(_RINGS if len(strongest) else 0):
        for source, target in (pairs.T, pairs.T[::-1]):
            joins = (sign[target] == 0) & (sign[source] * stands_out[target] > 0)
            sign[target[joins]] = sign[source[joins]]
    return np.asarray(sign == 0)


def _pairs_among(quiet: Bools, study: Study) -> Ints:
    pairs = study.areas.domain.pairs
    return np.asarray(pairs[quiet[pairs[:, 0]] & quiet[pairs[:, 1]]])


def check_between_areas(run: Run, study: Study, quiet: Bools, decides: bool) -> tuple[float, bool]:
    """tau**2, and whether neighbours differ more than in every one of some Poisson replicates."""
    cases, expected = study.observed.sum(axis=0), study.expected.sum(axis=0)
    variance = risk_variance(cases, expected, study.areas.domain.pairs)
    spread = f"Risk varies by about {np.sqrt(variance):.0%} between neighbouring areas"
    if decides:
        run.audit.note(f"{spread}, and the null allows for that.")
        return variance, True
    pairs = _pairs_among(quiet, study)
    draw, estimate = Multinomial(expected, round(cases.sum())), RiskVariance(expected, pairs)
    nulls = (draw(generator(run.seed, 0, 1, number)) for number in range(_REPLICATES))
    away = estimate(cases)
    if beyond := all(estimate(null) < away for null in nulls):
        advice = "Add" if run.outlines else "See q_overdispersed, or add"
        run.audit.warn(
            f"The counts are overdispersed. {spread}, beyond what Poisson chance explains, so "
            f"some hotspots may be no more than that. {advice} --overdispersion to allow for it."
        )
    return variance, beyond


def check_smooth_risk(run: Run, study: Study, quiet: Bools, min_risk: float) -> None:
    """Warn if, away from the regions, neighbours are high or low together (Moran's I).

    Differences between neighbours cannot show this, and both nulls count it as signal.
    """
    first, second = _pairs_among(quiet, study).T
    cases, expected = study.observed.sum(axis=0), study.expected.sum(axis=0)
    if not len(first) or not cases[quiet].any():
        return
    expected = expected * (cases[quiet].sum() / expected[quiet].sum()) + 1e-300
    residual = (cases - expected) / np.sqrt(expected)
    # What is left of a hotspot must not decide alone.
    largest = _STANDS_OUT * residual[quiet].std()
    residual = residual.clip(-largest, largest)
    products = residual[first] * residual[second]
    if products.sum() <= _STANDARD_ERRORS * residual[quiet].var() * np.sqrt(len(products)):
        return
    spread = np.sqrt(products.sum() / np.sqrt(expected[first] * expected[second]).sum())
    # Two standard deviations, rounded up to a tenth.
    if (enough := np.ceil(10 * np.exp(2 * spread)) / 10) > 1.1 * min_risk:
        run.audit.warn(
            f"Outside the regions too, risk rises and falls across the map, by about {spread:.0%}. "
            "Some hotspots may be no more than the crests of that. To test for a risk beyond it, "
            f"use --min-risk {enough:g}."
        )


def check_within_areas(run: Run, study: Study, regions: Candidates) -> None:
    """Warn if an area's cases come together in time more than independent ones would.

    For a Poisson count n with mean e, (n - e)**2 - n has mean 0 and variance 2 e**2. Dividing it
    by e + 1 keeps both the smallest and the largest areas from deciding alone.
    """
    cases, expected = study.observed, study.expected
    if len(regions):
        cases = cases * quiet_areas(regions, study)
        expected = study.fitted(cases)
    weight = 1 / (expected + 1)
    surplus = np.vdot(weight, (cases - expected) ** 2 - cases)
    weight *= expected
    ratio = 1 + surplus / max(weight.sum(), 1e-300)
    if ratio > _BURSTY and surplus > _STANDARD_ERRORS * np.sqrt(2 * np.vdot(weight, weight) + 1):
        run.audit.warn(
            f"Within an area, counts vary {ratio:.1f} times as much from period to period as "
            "independent cases would, so some hotspots may be batches of reports. Remove "
            "duplicates, count a household once, or try --weekday or a longer --period."
        )
