"""Keep true regions out of the null, where few samples carry the trait's contrast.

With four cases, one pattern of signs in eight leaves them all alike, and repeats every true region.
That is safe, but strong regions then hide the others. So the data are first tested as a whole
against such patterns. Only if they stand out are their strong windows lowered, for the null, to
the height that noise reaches. Data without signal thus meet the unaltered null.
"""

import numpy as np

from spatialfdr.commands.dmr.sign_flips import SignFlips, effective_units
from spatialfdr.commands.dmr.stretches import GenomeScan
from spatialfdr.domain.arrays import Floats
from spatialfdr.null.relabelling import Relabelling
from spatialfdr.null.replicates import Plan, generator
from spatialfdr.scan.site_kernels import LANES
from spatialfdr.scan.site_model import statistics_by_range
from spatialfdr.workers import in_parts

# Beyond this, a pattern repeats too little of a region to matter.
_MANY_UNITS = 35
# The data must beat them all, which noise does one time in 40.
_RIVALS = 39
# One or two true regions do not vouch for the rest, and do little harm in the null.
_IGNORED = 2
# As the usual level of 0.05 allows.
_TRUE_PER_FALSE = 20
# A search goes this far below the height, so that the next, lower one seldom needs its own.
_AHEAD = 0.5


def lower_clear_signal(
    scan: GenomeScan, residuals: Floats, null: Relabelling | SignFlips, noise: Floats, plan: Plan
) -> bool:
    """Change `residuals` in place, and say whether that was done. The columns of `noise` are
    contrasts to which the trait adds nothing."""
    if effective_units(null) > _MANY_UNITS:
        return False

    def scores(contrasts: Floats, floor: float) -> list[Floats]:
        lanes = statistics_by_range(residuals, contrasts)
        return scan.scores(lanes, floor, len(contrasts), plan.jobs)

    rivals = null.enumerated
    if rivals is not None and np.abs(rivals @ null.observed).max() < 1e-6:
        return False
    pilots = scores(noise.T, 0.0)
    height = float(np.median([found.max(initial=0) for found in pilots]))
    z = in_parts(lambda rows: rows @ null.observed.astype(np.float32), residuals, plan.jobs)
    strong = scan.windows(z, height, plan.jobs)
    if len(strong) <= _IGNORED:
        return False
    if rivals is None:
        rivals = null.contrasts([generator(plan.seed, 0, 1, number) for number in range(_RIVALS)])
    batches = [rivals[:_RIVALS][first : first + LANES] for first in range(0, _RIVALS, LANES)]
    repeats = [scores(batch, height) for batch in batches if len(batch)]
    best = max(_excess(found, height) for batch in repeats for found in batch)
    if best >= _excess(strong.score, height):
        return False
    # Many regions leave room for several false ones, and noise gives e times as many a unit lower.
    start, searched, found = height, height, strong
    while (lower := start - np.log(len(strong) / _TRUE_PER_FALSE)) < height - 0.25:
        if lower < searched:
            searched = lower - _AHEAD
            found = scan.windows(z, searched, plan.jobs)
        height, strong = lower, found.take(found.score >= lower)
    penalty = np.log(len(z) / strong.sizes)
    kept = np.sqrt((height + penalty).clip(0) / (strong.score + penalty))[strong.owner, None]
    rows = strong.members
    rest = (residuals[rows] - np.outer(z[rows], null.observed)) * _leverage_factor(null)
    residuals[rows] = kept * residuals[rows] + (1 - kept) * rest
    return True


def _excess(score: Floats, height: float) -> float:
    return float((np.sort(score)[:-_IGNORED] - height).sum())


def _leverage_factor(null: Relabelling | SignFlips) -> Floats:
    """Gives back to each residual the variance that fitting the trait took (MacKinnon and White
    1985), so that a window which one sample made is not lost from the null."""
    free = np.maximum(1 - np.square(null.basis).sum(axis=1), 1e-9)
    return np.asarray(np.sqrt(free / np.maximum(free - null.observed**2, free / 10)))
