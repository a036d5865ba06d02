"""Keep true regions out of the null, where few samples carry the trait's contrast.

With four cases, one pattern of signs in eight leaves them all alike, and repeats every true region.
That is safe, and leaves almost no power. So the data are first tested as a whole against such
patterns. Only if they stand out are their strong windows lowered, for the null, to the height
that noise reaches. Data without signal thus meet the unaltered null.
"""

import numpy as np

from spatialfdr.commands.dmr.sign_flips import SignFlips
from spatialfdr.commands.dmr.stretches import GenomeScan
from spatialfdr.domain.arrays import Floats
from spatialfdr.null.replicates import generator

# From here on, a pattern repeats too little of a region to matter.
_MANY_UNITS = 40
# The data must beat them all, which noise does one time in 40.
_RIVALS = 39
# One or two true regions do not vouch for the rest, and do little harm in the null.
_IGNORED = 2
_PILOTS = 5


def lower_clear_signal(scan: GenomeScan, residuals: Floats, flips: SignFlips, seed: int) -> bool:
    """Change `residuals` in place, and say whether that was done."""
    if flips.effective_units >= _MANY_UNITS:
        return False

    def scores(contrasts: Floats, floor: float) -> list[Floats]:
        columns = contrasts.T.astype(np.float32)
        return scan.scores(lambda rows: residuals[rows] @ columns, floor, len(contrasts))

    pilots = scores(flips.noise_directions().T[:_PILOTS], 0.0)
    height = float(np.median([found.max(initial=0) for found in pilots]))
    z = residuals @ flips.observed.astype(np.float32)
    strong = scan.windows(z, height)
    if len(strong) <= _IGNORED:
        return False
    rivals = flips.enumerated
    if rivals is None:
        rivals = flips.contrasts([generator(seed, 0, 1, number) for number in range(_RIVALS)])
    best = max(_excess(found, height) for found in scores(rivals[:_RIVALS], height))
    if best >= _excess(strong.score, height):
        return False
    penalty = np.log(len(z) / strong.sizes)
    kept = np.sqrt((height + penalty) / (strong.score + penalty))[strong.owner, None]
    rows = strong.members
    rest = (residuals[rows] - np.outer(z[rows], flips.observed)) * _leverage_factor(flips)
    residuals[rows] = kept * residuals[rows] + (1 - kept) * rest
    return True


def _excess(score: Floats, height: float) -> float:
    return float((np.sort(score)[:-_IGNORED] - height).sum())


def _leverage_factor(flips: SignFlips) -> Floats:
    """Gives back to each residual the variance that fitting the trait took (MacKinnon and White
    1985), so that a window which one sample made is not lost from the null."""
    free = np.maximum(1 - np.square(flips.basis).sum(axis=1), 1e-9)
    return np.asarray(np.sqrt(free / np.maximum(free - flips.observed**2, free / 10)))
