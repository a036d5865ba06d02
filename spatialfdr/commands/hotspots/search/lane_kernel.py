"""The loop that finds each centre's best circle in many data sets at once.

One pass over all lanes together shows the few in which a circle may reach the floor c. Only those
are scored. Say that a circle holds the share p of the mass, and has d cases more than are due, with
the variance V = N p (1 - p) (1 - r). N is the total, and r the share of cases where there are
controls. On the way from no excess to d, the variance falls by at most L d. L is the larger of p
and r for a high rate, and 1 for a low one. So the score needs d > sqrt(2 c V) - c L. It is also
below Pearson's chi-square, and so needs d > sqrt(c V).

A high Poisson rate needs more, for its skew. With s = sqrt(2 c V) and e = N p, let
D = s + s**2 / (6 e + s / 2), which is below the exact excess for an endless map. Then
d > D (1 - D / (N - e)).
"""

import numpy as np

from spatialfdr.commands.hotspots.search.lanes import (
    LANES,
    exceeds,
    extremes,
    fill,
    larger,
    load,
    store,
    trailing_zeros,
)
from spatialfdr.compiling import ZERO, kernel
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.scan.circles.circle_scores import (
    BERNOULLI,
    GAUSSIAN,
    POISSON,
    Rules,
    Test,
    best_circle,
)

# A little below 2 and the root of 1/2, to allow for single precision.
_TWO, _ROOT_HALF = 1.999, 0.7
# The rows of the table of constants, which has a column for each lane.
_TOTAL, _PER_WHOLE, _MARGIN = range(3)
_ONE = np.uint64(1)


@kernel
def improve(
    circles: tuple[Ints, Ints, Bools, Ints],
    data: tuple[Floats, Floats, Floats, Floats, Floats],
    test: Test,
    rules: Rules,
    floor: float,
    best: tuple[Floats, Ints],
    room: tuple[Floats, Floats, Floats, Ints, Floats, Ints],
) -> None:
    """Replace each centre's best window, in every lane, where a circle scores higher.

    The bound is tried once for each stretch of a centre's list, between two `cuts`. `weights` has
    one row of ones if there are none. It is all one function, which compiles soonest.
    """
    bounds, near, closes, cuts = circles
    values, masses, weights, totals, wholes = data
    likelihood, high, low = test
    scores, sizes = best
    table, excesses, shares, flags, sums, bits = room
    counted, weighted, skew = likelihood != GAUSSIAN, len(weights) > 1, 0.0
    lean, fewest = (floor, rules.min_cases - 0.01) if counted else (0.0, -np.inf)
    # Over all lanes, `skew` is the largest r, and `smallest` the least N.
    lane, smallest = ZERO, np.inf
    while lane < LANES:
        total, whole = totals[lane], wholes[lane]
        part = total / whole if likelihood == BERNOULLI else 0.0
        table[_TOTAL, lane], table[_PER_WHOLE, lane] = total, 1 / whole
        table[_MARGIN, lane] = np.sqrt(_TWO * floor * (total * (1 - part) if counted else whole))
        smallest = total if 0 < total < smallest else smallest
        skew, lane = larger(part, skew), lane + 1
    narrowest = np.sqrt(_TWO * floor * smallest)
    for area in range(len(masses)):
        share = masses[area] * load(weights, area * weighted) * load(table, _PER_WHOLE)
        store(excesses, area, load(values, area) - load(table, _TOTAL) * share)
        shares[area, 0], shares[area, 1] = extremes(share)
    for row in range(len(bounds) - 1):
        first, last = np.uint64(bounds[row]), np.uint64(bounds[row + 1])
        # The lanes' shares of the mass lie between `least` and `most`.
        excess, least, most, stretch, entry = fill(0.0), 0.0, 0.0, ZERO, first
        while entry < last:
            stop = first + cuts[stretch + 1]
            stop = stop if stop < last else last
            rise = fall = fill(0.0)
            rest = 1 - least - shares[np.uint32(near[entry]), 0]
            while entry < stop:
                site, entry = np.uint32(near[entry]), entry + _ONE
                excess = excess + load(excesses, site)
                least, most = least + shares[site, 0], most + shares[site, 1]
                rise = larger(rise, excess)
                if low:
                    fall = larger(fall, 0.0 - excess)
            p, flag = larger(rest, most), ZERO
            deviation = np.sqrt(np.float32(larger(p * (1 - p), 0.0)))
            margin = load(table, _MARGIN) * deviation
            if high:
                if likelihood == POISSON:
                    root = narrowest * deviation
                    needed = margin + root * root / (6 * smallest * most + root / 2)
                    needed = needed - needed * needed * (1 / (smallest * (1 - most)))
                else:
                    needed = margin - lean * larger(skew, most)
                needed = larger(needed, _ROOT_HALF * margin)
                flag = exceeds(rise, larger(needed, fewest - load(table, _TOTAL) * most))
            if low:
                flag |= exceeds(fall, larger(margin - lean, _ROOT_HALF * margin))
            flags[stretch], stretch = flag, stretch + 1
        # From the rim inwards, so that each lane is scored once, over all that it has flagged.
        waiting = done = ZERO
        while stretch or waiting:
            if not waiting:
                stretch -= 1
                waiting = flags[stretch] & ~done
                done |= waiting
                continue
            lane = trailing_zeros(waiting)
            waiting &= waiting - 1
            opening = ZERO
            while not flags[opening] >> lane & 1:
                opening += 1
            start, stop = first + cuts[opening], first + cuts[stretch + 1]
            value, mass, entry, stop = 0.0, 0.0, first, stop if stop < last else last
            while entry < start:
                site, entry = np.uint32(near[entry]), entry + _ONE
                value += values[site, lane]
                mass += masses[site] * weights[site, lane] if weighted else masses[site]
            while entry < stop:
                site, step = np.uint32(near[entry]), entry - start
                value += values[site, lane]
                mass += masses[site] * weights[site, lane] if weighted else masses[site]
                sums[0, step], sums[1, step], entry = value, mass, entry + _ONE
            bar, total, whole = larger(scores[row, lane], floor), totals[lane], wholes[lane]
            score, size = best_circle(
                test, rules, total, whole, bar, closes, start, stop - start, sums, bits
            )
            if size and np.float32(score) > bar:
                scores[row, lane] = score
                sizes[row, lane] = size + np.int64(start - first) * (1 if size > 0 else -1)
