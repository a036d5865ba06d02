"""Checks that counts vary as the null assumes, away from the regions that were found."""

import numpy as np

from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.domain.arrays import Bools
from spatialfdr.engine.run import Run
from spatialfdr.null.counts import Multinomial
from spatialfdr.null.overdispersion import risk_variance
from spatialfdr.null.replicates import generator
from spatialfdr.scan import Candidates

_REPLICATES = 99
# Counts that vary less than this many times as much as they should move error rates little.
_BURSTY = 1.2
_STANDARD_ERRORS = 4


def quiet_areas(regions: Candidates, size: int) -> Bools:
    """Those outside the strongest regions, which may hide half of the areas at most."""
    quiet = np.ones(size, bool)
    quiet[regions.take(np.cumsum(regions.sizes) <= size / 2).members] = False
    return quiet


def check_between_areas(run: Run, study: Study, quiet: Bools, decides: bool) -> tuple[float, bool]:
    """tau**2, and whether neighbours differ more than in every one of some Poisson replicates."""
    cases, expected = study.observed.sum(axis=0), study.expected.sum(axis=0)
    pairs = study.areas.domain.pairs
    pairs = pairs if decides else pairs[quiet[pairs[:, 0]] & quiet[pairs[:, 1]]]
    variance = risk_variance(cases, expected, pairs)
    spread = f"Risk varies by about {np.sqrt(variance):.0%} between neighbouring areas"
    if decides:
        run.audit.note(f"{spread}, and the null allows for that.")
        return variance, True
    draw = Multinomial(expected, round(cases.sum()))
    nulls = (draw(generator(run.seed, 0, 1, number)) for number in range(_REPLICATES))
    if beyond := all(risk_variance(null, expected, pairs) < variance for null in nulls):
        advice = "Add" if run.outlines else "See q_overdispersed, or add"
        run.audit.warn(
            f"The counts are overdispersed. {spread}, beyond what Poisson chance explains, so "
            f"some hotspots may be no more than that. {advice} --overdispersion to allow for it."
        )
    return variance, beyond


def check_within_areas(run: Run, study: Study, quiet: Bools) -> None:
    """Warn if an area's cases come together in time more than independent ones would.

    For a Poisson count n with mean e, (n - e)**2 - n has mean 0 and variance 2 e**2. Dividing it
    by e + 1 keeps both the smallest and the largest areas from deciding alone.
    """
    cases, expected = study.observed, study.expected
    weight = quiet / (expected + 1)
    surplus = np.vdot(weight, (cases - expected) ** 2 - cases)
    weight *= expected
    ratio = 1 + surplus / max(weight.sum(), 1e-300)
    if ratio > _BURSTY and surplus > _STANDARD_ERRORS * np.sqrt(2 * np.vdot(weight, weight) + 1):
        run.audit.warn(
            f"Within an area, counts vary {ratio:.1f} times as much from period to period as "
            "independent cases would, so some hotspots may be batches of reports. Remove "
            "duplicates, count a household once, or try --weekday or a longer --period."
        )
