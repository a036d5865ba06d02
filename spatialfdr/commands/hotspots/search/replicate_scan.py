"""The scan of `scan.circles` on many null replicates at once, one in each lane of a vector.

Single precision holds whole counts exactly up to 16 million in a window, and larger ones to far
less than their noise.
"""

from collections.abc import Iterator

import numba
import numpy as np

from spatialfdr.commands.hotspots.search.lanes import (
    LANES,
    exceeds,
    fill,
    load,
    pick,
    root,
    side_by_side,
    trailing_zeros,
)
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.null.area_models import AreaModel
from spatialfdr.null.replicates import Generators
from spatialfdr.scan.circles import CircleScan, Likelihood, Rules, Windows, over_spans, ruled_score

# A replicate that ties with the data must count against them, whatever the rounding.
_ABOVE_ROUNDING = 1 + 1e-6
_NEVER = 1e15
# The rows of the kernel's table of constants, which has a column for each lane.
_RATE, _PER_WHOLE, _TOTAL, _WHOLE, _SPREAD, _CURVE, _LEAN = range(7)


def scan_replicates(
    scan: CircleScan, model: AreaModel, rngs: Generators, floor: float
) -> Iterator[tuple[Windows, Floats]]:
    """For up to LANES generators: the windows of a draw, and the draw as one row of totals."""
    assert scan.spans is not None
    circles, sites, weights = scan.circles, model.mass.shape[1], []

    def draw(rng: np.random.Generator) -> Floats:
        values = model.draw(rng)
        if model.pairs is None:
            return values
        weights.append(model.weights(values))
        return np.asarray(values * weights[-1])

    values, mass = side_by_side(map(draw, rngs), model.mass.shape), model.mass.copy()
    own = side_by_side(weights, (sites if weights else 0,))
    score = np.full((sites, LANES), floor, np.float32)
    score[:, len(rngs) :] = _NEVER
    size, totals = np.zeros((sites, LANES), np.int32), None
    parts = over_spans(values, scan.spans), over_spans(mass, scan.spans)
    for seen, held in zip(*parts, strict=True):
        if scan.by_period or totals is None:
            cases, base = (seen, held) if scan.by_period else (values[0], mass[0])
            totals = _lane_sums(cases), base @ own if weights else np.full(LANES, base.sum())
        _improve(
            (circles.bounds, circles.near, circles.closes),
            (seen, held, own, *totals),
            (int(scan.likelihood), 1 in scan.signs, -1 in scan.signs),
            scan.rules,
            (score, size),
        )
    for lane, ranked in zip(range(len(rngs)), _ranked(score, size), strict=False):
        drawn = values[:1, :, lane]
        yield scan.disjoint(ranked), drawn / weights[lane] if weights else drawn


def _ranked(score: Floats, size: Ints) -> Iterator[Windows]:
    """Each lane's best windows, strongest first. Positive floats sort as their bits do."""
    cell = np.flatnonzero(size != 0)
    bits = score.ravel()[cell].view(np.int32)
    keys = np.sort((cell % LANES << 57) | (2**31 - 1 - bits.astype(np.int64)) << 26 | cell // LANES)
    lane, row = keys >> 57, keys % 2**26
    scores, sizes = score[row, lane].astype(float) * _ABOVE_ROUNDING, size[row, lane]
    ends = np.searchsorted(lane, np.arange(LANES + 1))
    for own in map(slice, ends[:-1], ends[1:]):
        yield Windows(scores[own], row[own], sizes[own], np.zeros_like(sizes[own]))


@numba.njit(cache=True, nogil=True)
def _lane_sums(values: Floats) -> Floats:
    sums = np.zeros(LANES)
    for site in range(len(values)):
        for lane in range(LANES):
            sums[lane] += values[site, lane]
    return sums


@numba.njit(cache=True, nogil=True, inline="always")
def _per_square(seen: Floats, due: Floats) -> Floats:
    """n log(n / e) - (n - e) is at most (n - e)**2 times this, by Pade's bound on the logarithm."""
    return (seen + due + due) / (due * (fill(4.0) * seen + due + due))


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _improve(
    circles: tuple[Ints, Ints, Bools],
    data: tuple[Floats, Floats, Floats, Floats, Floats],
    kind: tuple[int, bool, bool],
    rules: Rules,
    best: tuple[Floats, Ints],
) -> None:
    """Replace each centre's best window, in every lane, where a circle scores higher.

    Logarithms are taken only where two bounds pass the best score c so far. The first is quick.
    An excess d over the e expected of N cases has the variance V = e (1 - e / N), which falls
    by d**2 / N at most on the way to e + d, if e is below N / 2. So a high rate needs
    d**2 > 2 c' V, with c' = c / (1 + 2 c / N), and a low one (|d| + c)**2 > 2 c' V. Controls
    shrink V by a constant. The second bound is tight.
    """
    bounds, near, closes = circles
    values, masses, weights, totals, wholes = data
    likelihood, high, low = kind
    scores, sizes = best
    counted, shared = likelihood != Likelihood.GAUSSIAN, len(weights) == 0
    table = np.empty((7, LANES), np.float32)
    for lane in range(LANES):
        rate = totals[lane] / wholes[lane]
        table[_RATE, lane], table[_PER_WHOLE, lane] = rate, 1 / wholes[lane]
        table[_TOTAL, lane], table[_WHOLE, lane] = totals[lane], wholes[lane]
        table[_SPREAD, lane] = 2 * (rate, rate * (1 - rate) / (1 + rate), 1.0)[likelihood]
        table[_CURVE, lane], table[_LEAN, lane] = 2 / totals[lane] if counted else 0, counted
    zero, one, per_whole = fill(0.0), fill(1.0), 1 / wholes[0]
    for row in range(len(bounds) - 1):
        seen, held, mass, entry, stop = zero, zero, 0.0, bounds[row], bounds[row + 1]
        while entry < stop:
            bar, rates, passed = load(scores, row), load(table, _RATE), 0
            needed = bar * load(table, _SPREAD) / (one + bar * load(table, _CURVE))
            lean = bar * load(table, _LEAN)
            # These two loops take nearly all of the time, and must fit in the registers.
            if shared:
                needed = root(needed)
                while entry < stop and not passed:
                    site = np.uint32(near[np.uint64(entry)])
                    seen, mass, entry = seen + load(values, site), mass + masses[site], entry + 1
                    share = mass * per_whole
                    spread = np.float32(mass * (1 - share) if share <= 0.5 else 0)
                    excess, margin = seen - rates * fill(mass), needed * fill(np.sqrt(spread))
                    passed = exceeds(excess, margin) if high else 0
                    if low:
                        passed |= exceeds(lean - excess, margin)
                held = fill(mass)
            else:
                while entry < stop and not passed:
                    site = np.uint32(near[np.uint64(entry)])
                    seen, entry = seen + load(values, site), entry + 1
                    held = held + fill(masses[site]) * load(weights, site)
                    excess, shares = seen - rates * held, held * load(table, _PER_WHOLE)
                    size = max(excess, lean - excess if low else zero)
                    passed = exceeds(size * size, needed * held * (one - shares))
                    passed |= exceeds(shares, fill(0.5))
            if not (passed and closes[entry - 1]):
                continue
            due = rates * held
            above = exceeds(seen, due)
            passed &= (above if high else 0) | (~above if low else 0)
            if counted:
                total, excess = load(table, _TOTAL), seen - due
                bound = _per_square(seen, due) + _per_square(total - seen, total - due)
                if likelihood == Likelihood.BERNOULLI:
                    others = load(table, _WHOLE) - total - held
                    bound = bound + _per_square(held - seen, held - due)
                    bound = bound + _per_square(others + seen, others + due)
                passed &= exceeds(excess * excess * bound, bar)
                passed &= exceeds(seen, fill(rules.min_cases - 0.01)) | ~above
            while passed:
                lane = trailing_zeros(passed)
                passed &= passed - 1
                value = np.float64(pick(seen, lane))
                inside = mass if shared else np.float64(pick(held, lane))
                score = ruled_score(likelihood, value, inside, totals[lane], wholes[lane], rules)
                if np.float32(abs(score)) > scores[row, lane]:
                    scores[row, lane] = abs(score)
                    sizes[row, lane] = (entry - bounds[row]) * (1 if score > 0 else -1)
