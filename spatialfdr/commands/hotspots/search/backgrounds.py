"""What each direction is compared with, when cold spots are sought.

A strong hotspot raises the map's average, and ordinary areas then look cold. So cold spots are
sought on a map whose strong hotspots have the cases that the rest would lead one to expect, and
the other way round. That can only lower scores, so the replicates need not repeat it.
"""

from dataclasses import replace

import numpy as np

from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.scan.circles import CircleScan, Rules

# A hotspot that no one circle covers is set aside piece by piece.
_ROUNDS = 8
_FILLING_ROUNDS = 30


def backgrounds(study: Study, scan: CircleScan) -> dict[int, Floats]:
    """For each of the scan's signs, the data with the strong regions of the other evened out."""
    if -1 not in scan.signs:
        return {1: study.observed}
    assert scan.spans is not None
    both = replace(scan, signs=(1, -1), rules=Rules())
    # About the score that chance reaches on one map in twenty.
    strong = np.log(20 * len(scan.circles.centres) * len(scan.spans))
    aside, values = np.zeros(study.observed.shape, np.int8), study.observed
    for _ in range(_ROUNDS):
        found = both.candidates(both.best([(both.signs, *study.view(values))], strong))
        # One that is stronger than all of the other sign cannot be their echo.
        leading = int(np.append(found.sign != found.sign[:1], True).argmax())
        more = aside.copy()
        for index in range(leading):
            start, stop = scan.spans[int(found.scale[index])] + study.skipped
            cells = np.s_[start:stop, found.sites(index)]
            more[cells] = np.where(aside[cells], aside[cells], found.sign[0])
        if (more == aside).all() or study.mass[more != 0].sum() > 0.75 * study.mass.sum():
            break
        aside, values = more, _evened(study, more != 0)
    return {sign: _evened(study, aside == -sign) for sign in scan.signs}


def _evened(study: Study, cells: Bools) -> Floats:
    """The data, with these cells at what the others predict (expectation-maximisation)."""
    values = study.observed
    for _ in range(_FILLING_ROUNDS if cells.any() else 0):
        before, values = values, np.where(cells, study.fitted(values), values)
        # Until the cells' total moves by a hundredth of its standard deviation.
        if abs(values[cells].sum() - before[cells].sum()) < 0.01 * np.sqrt(study.mass[cells].sum()):
            break
    return values
