"""Keeping strong regions from making false ones elsewhere.

A strong hotspot raises the map's average, and ordinary areas then look cold. So cold spots are
sought on a map whose strong hotspots have the cases that the rest would lead one to expect, and
the other way round. That can only lower scores, so the replicates need not repeat it.
"""

from dataclasses import replace

import numpy as np

from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.scan import Candidates
from spatialfdr.scan.circles import CircleScan, Rules, allowed_score

# A hotspot that no one circle covers is set aside piece by piece.
_ROUNDS = 8
_FILLING_ROUNDS = 30
# An echo's score is about the outbreak's, times both of their shares of the cases: at most this.
_ECHO = 1 / 4


def backgrounds(study: Study, scan: CircleScan) -> dict[int, Floats]:
    """For each of the scan's signs, the data with the strong regions of the other evened out."""
    if -1 not in scan.signs:
        return {1: study.observed}
    assert scan.spans is not None
    both = replace(scan, signs=(1, -1), rules=Rules())
    aside, values = np.zeros(study.observed.shape, np.int8), study.observed
    for _ in range(_ROUNDS):
        found = both.candidates(both.best([(both.signs, *study.view(values))], _strong(scan)))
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


def without_echoes(study: Study, scan: CircleScan, found: Candidates, floor: float) -> Candidates:
    """Seek the much weaker candidates again, with the strongest evened out.

    Where areas are compared with themselves, an outbreak swells the totals of its areas and its
    periods, and so lowers what is expected of other areas at other times.
    """
    assert scan.spans is not None
    leading = found.take(found.score >= max(_strong(scan), found.score.max(initial=0) * _ECHO))
    if not study.keeps_places or not len(leading):
        return found
    cells = np.zeros(study.observed.shape, bool)
    for index, (start, stop) in enumerate(scan.spans[leading.scale.astype(int)] + study.skipped):
        cells[start:stop, leading.sites(index)] = True
    others = scan.candidates(scan.best([(scan.signs, *study.view(_evened(study, cells)))], floor))
    values, mass = study.view(study.observed)
    totals = np.column_stack([values.sum(axis=1), mass.sum(axis=1)])
    # No window may score more than it does in the data as they are.
    for index, (start, stop) in enumerate(scan.spans[others.scale.astype(int)]):
        value, held = (one[start:stop, others.sites(index)].sum() for one in (values, mass))
        total, whole = (totals[start:stop] if scan.by_period else totals).sum(axis=0)
        plain = allowed_score(int(scan.likelihood), value, held, total, whole, scan.rules)
        others.score[index] = min(others.score[index], plain * others.sign[index])
    others = others.take(others.score >= floor)
    return Candidates.join([leading, others]).disjoint(len(study.areas.domain))


def _strong(scan: CircleScan) -> float:
    """About the score that chance reaches on one map in twenty."""
    assert scan.spans is not None
    return float(np.log(20 * len(scan.circles.centres) * len(scan.spans)))


def _evened(study: Study, cells: Bools) -> Floats:
    """The data, with these cells at what the others predict (expectation-maximisation)."""
    values = study.observed
    for _ in range(_FILLING_ROUNDS if cells.any() else 0):
        before, values = values, np.where(cells, study.fitted(values), values)
        # Until the cells' total moves by a hundredth of its standard deviation.
        if abs(values[cells].sum() - before[cells].sum()) < 0.01 * np.sqrt(study.mass[cells].sum()):
            break
    return values
