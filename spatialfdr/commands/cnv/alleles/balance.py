"""The baseline from alleles: only a level with balanced alleles can have two copies."""

import numpy as np

from spatialfdr.commands.cnv.alleles.joint_scan import AlleleSearch
from spatialfdr.null.track_fit import TrackFit, TrackFitter

# In log2. Four copies lie at least this far above two, down to a purity of about 25% on arrays.
_APART = 0.1
# A lower balanced level needs this many bases for each of the commonest one's. Less may be a loss
# of both copies, in which the normal cells' alleles are balanced too.
_LOWER_SHARE = 0.25


def balanced_level(
    search: AlleleSearch, fitter: TrackFitter, fit: TrackFit, ploidy: float
) -> float | None:
    """The commonest balanced level or, for a ploidy of 2, a large one below it.

    There is none if no stretch is balanced, or if the baseline has an odd number of copies.
    """
    loci, usable = search.imbalance, np.zeros(len(search.track.line), bool)
    for a, b in zip(loci.edges[:-1], loci.edges[1:], strict=True):
        usable[loci.first[a] : loci.last[b - 1] + 1] = loci.balanced[a]
    if search.runs is not None:
        for a, b in zip(search.runs.start, search.runs.stop, strict=True):
            usable[a:b] = False
    usable &= search.track.autosomal
    if round(ploidy) % 2 or not usable.any():
        return None
    levels = fitter.levels(fit, usable)
    level, bases = levels.commonest()
    below = levels.mean < level - np.maximum(_APART, 2 * levels.reach)
    if round(ploidy) == 2 and below.any():
        lower, its_bases = levels.take(below).commonest()
        if its_bases >= _LOWER_SHARE * bases:
            return lower
    return level
