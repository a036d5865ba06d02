"""Confidence supersets of the null set, and the area thresholds that follow from them.

After Perone Pacifico, Genovese, Verdinelli and Wasserman (2004, 2007). A superset U holds every
null site with the stated confidence, so its complement is a set of clean rejections.
"""

from collections.abc import Callable, Sequence

import numpy as np

from spatialfdr.control.level import ROUNDING
from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, Ints

Front = tuple[Floats, Floats]


def step_down(
    field: Floats,
    measure: Floats,
    tail: Callable[[Floats, Floats], Floats],
    alpha: float,
    blocks: Ints | None = None,
) -> Bools:
    """The superset, when `tail(z, m)` is the chance that noise over measure m passes z.

    Sites, or whole `blocks` of a partition, are rejected from the highest down until the
    maximum over what remains is no longer surprising.
    """
    if blocks is not None:
        highest = np.full(blocks.max() + 1, -np.inf)
        np.maximum.at(highest, blocks, field)
        return step_down(highest, np.bincount(blocks, measure), tail, alpha)[blocks]
    order = np.argsort(-field, kind="stable")
    remaining = np.cumsum(measure[order][::-1])[::-1]
    with np.errstate(invalid="ignore"):
        plausible = ~(tail(field[order], remaining) < alpha)
    return np.asarray(field <= field[order][plausible].max(initial=-np.inf))


def null_front(observed_rising: Floats, null_in_that_order: Floats) -> Front:
    """A null field's maximum over {observed <= t}, as the few values of t where it changes."""
    running = np.maximum.accumulate(null_in_that_order)
    steps = np.append(0, np.flatnonzero(running[1:] > running[:-1]) + 1)
    return observed_rising[steps], running[steps]


def simulated_step_down(fronts: Sequence[Sequence[Front]], alpha: float) -> Floats:
    """A threshold per field such that all null sites of all fields stay at or below theirs.

    `fronts[b][h]` is `null_front` of field h in replicate b. The fields share `alpha` equally,
    and lose nothing to their correlation, because the replicates' joint maximum sets the level.
    """
    centre, spread = maximum_moments(fronts)
    rank = int(alpha * (len(fronts) + 1) * ROUNDING)
    thresholds = np.full(len(centre), np.inf)
    while rank:
        maxima = np.array([list(map(_maximum_below, front, thresholds)) for front in fronts])
        critical = np.sort(((maxima - centre) / spread).max(axis=1))[-rank]
        # The margin keeps ties, which discrete data have, on the side of the null.
        lowered = centre + spread * critical + 1e-9
        if not (lowered < thresholds).any():
            break
        thresholds = lowered
    return thresholds


def maximum_moments(fronts: Sequence[Sequence[Front]]) -> tuple[Floats, Floats]:
    """The mean and spread of each field's null maximum."""
    maxima = np.array([[values[-1] for _, values in front] for front in fronts])
    return maxima.mean(axis=0), np.maximum(maxima.std(axis=0), 1e-3)


def _maximum_below(front: Front, threshold: float) -> float:
    steps = np.searchsorted(front[0], threshold, side="right")
    return float(front[1][steps - 1]) if steps else -np.inf


def shave(rejected: Bools, reach: Callable[[Bools], Bools]) -> Bools:
    """Keep a site only if every kernel whose support holds it was rejected.

    Smoothing spreads signal onto null sites nearby; this takes that margin off again.
    """
    return rejected & ~reach(~rejected)


def augment(clean: Bools, priority: Floats, measure: Floats, share: float) -> Bools:
    """Add sites, highest `priority` first, while they are at most `share` of the total.

    A priority of minus infinity is never added.
    """
    others = np.flatnonzero(~clean & (priority > -np.inf))
    others = others[np.argsort(-priority[others], kind="stable")]
    room = share / (1 - share) * measure[clean].sum() * ROUNDING
    augmented = clean.copy()
    if clean.any():
        augmented[others[np.cumsum(measure[others]) <= room]] = True
    return augmented


def fdp_envelope(field: Floats, superset: Bools, measure: Floats, thresholds: Floats) -> Floats:
    """At every threshold t at once, a bound on the false share of the area of {field >= t}."""
    order = np.argsort(-field)
    above = np.searchsorted(-field[order], -thresholds, side="right")
    area = np.append(0, np.cumsum(measure[order]))[above]
    doubtful = np.append(0, np.cumsum((measure * superset)[order]))[above]
    return np.asarray(np.divide(doubtful, area, out=np.zeros(len(area)), where=area > 0))


def false_cluster_envelope(
    domain: Domain, field: Floats, superset: Bools, tolerance: float, thresholds: Floats
) -> Floats:
    """At every t at once, a bound on the share of the clusters of {|field| >= t} that are false.

    Here a cluster is false if at least `tolerance` of its area is null.
    """
    envelope = np.zeros(len(thresholds))
    for index, threshold in enumerate(thresholds):
        labels = signed_components(domain, np.sign(field) * (np.abs(field) >= threshold))
        area = np.bincount(labels, domain.measure)[1:]
        doubtful = np.bincount(labels, domain.measure * superset)[1:]
        envelope[index] = np.mean(doubtful * ROUNDING >= tolerance * area) if len(area) else 0
    return envelope


def signed_components(domain: Domain, signs: Floats) -> Ints:
    """Number the connected parts of {signs > 0}, then those of {signs < 0}."""
    above, below = domain.components(signs > 0), domain.components(signs < 0)
    return np.where(below > 0, below + above.max(), above)
