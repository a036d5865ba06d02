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

Each lane's excess is divided by m = sqrt(2 c N (1 - r)), so that one bound serves all lanes.
"""

from typing import NamedTuple, Self, cast

import numpy as np

from spatialfdr.compiling import ZERO, kernel, leaf
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.lanes import (
    aligned_zeros,
    exceeds,
    extremes,
    larger,
    lowest_lane,
    smaller,
    store,
    vector_makers,
)
from spatialfdr.scan.circles.circle_scores import (
    BERNOULLI,
    GAUSSIAN,
    POISSON,
    Rules,
    Test,
    best_circle,
    room_for_sums,
)

LANES = 64
_load, _ = vector_makers(LANES)
# The running sum, its highest and its lowest fit the registers for only half of the lanes.
_HALF = LANES // 2
_load_half, _fill_half = vector_makers(_HALF)

# A little below 2 and the root of 1/2, to allow for single precision.
_TWO, _ROOT_HALF = 1.999, 0.7
# The rows of the table of constants, which has a column for each lane.
_TOTAL, _PER_WHOLE, _PER_MARGIN = range(3)
# Of the lanes' shares of the mass.
_LEAST, _MOST = range(2)
_HIGH, _LOW = range(2)
_ONE = cast("int", np.uint64(1))
# A stretch of a centre's list adds a fifth to its length, and this many sites at most.
_GROWTH, _STRETCH = 5, 32


class Room(NamedTuple):
    """For `improve`. The bound is tried once for each stretch of a centre's list."""

    cuts: Ints
    """Where the stretches meet."""
    constants: Floats
    excesses: Floats
    """Of each area's cases over what is due, in units of the lane's m."""
    shares: Floats
    rises: Floats
    falls: Floats
    """The highest and the lowest excess of the circles that end in each stretch."""
    held: Floats
    """The shares of each stretch's smallest circle and of its largest."""
    bars: Floats
    """The excess that a high rate needs in each stretch, and a low one."""
    flags: Ints
    sums: Floats
    bits: Ints

    @classmethod
    def of(cls, sites: int, longest: int) -> Self:
        cuts = [0]
        while cuts[-1] < longest:
            cuts.append(cuts[-1] + min(1 + cuts[-1] // _GROWTH, _STRETCH))
        return cls(
            np.array(cuts, np.uint64),
            aligned_zeros(3, LANES),
            aligned_zeros(sites, LANES),
            np.empty((sites, 2)),
            aligned_zeros(len(cuts), LANES),
            aligned_zeros(len(cuts), LANES),
            np.empty((2, len(cuts))),
            np.empty((2, len(cuts))),
            np.empty(len(cuts), np.int64),
            *room_for_sums(longest),
        )


@leaf
def _walk(near: Ints, first: int, last: int, low: bool, room: Room) -> int:
    """Fill in the rises, the shares and if `low` the falls of one list's stretches. Count those.

    The shares are those of all lanes, so only the second half's turn adds them up.
    """
    cuts, _, excesses, shares, rises, falls, held, _, _, _, _ = room
    for half in range(2):
        excess, least, most, stretch, entry = _fill_half(0.0), 0.0, 0.0, ZERO, first
        while entry < last:
            stop = first + cuts[stretch + 1]
            stop = stop if stop < last else last
            rise = fall = _fill_half(0.0)
            held[_LEAST, stretch] = least + shares[np.uint32(near[entry]), _LEAST]
            while entry < stop:
                site, entry = np.uint32(near[entry]), entry + _ONE
                excess = excess + _load_half(excesses, 2 * site + half)
                rise = larger(rise, excess)
                if low:
                    fall = smaller(fall, excess)
                if half:
                    least, most = least + shares[site, _LEAST], most + shares[site, _MOST]
            store(rises, 2 * stretch + half, rise)
            if low:
                store(falls, 2 * stretch + half, fall)
            held[_MOST, stretch], stretch = most, stretch + 1
    return stretch


@kernel
def improve(
    circles: tuple[Ints, Ints, Bools],
    data: tuple[Floats, Floats, Floats, Floats, Floats],
    test: Test,
    rules: Rules,
    floor: float,
    best: tuple[Floats, Ints],
    room: Room,
) -> None:
    """Replace each centre's best window, in every lane, where a circle scores higher.

    `weights` has one row of ones if there are none.
    """
    bounds, near, closes = circles
    values, masses, weights, totals, wholes = data
    likelihood, high, low = test
    scores, sizes = best
    cuts, table, excesses, shares, rises, falls, held, bars, flags, sums, bits = room
    counted, weighted, skew = likelihood != GAUSSIAN, len(weights) > 1, 0.0
    lean, fewest = (floor, rules.min_cases - 0.01) if counted else (0.0, -np.inf)
    # Over the lanes that can vary: `skew` is the largest r, and these are the extremes of N and m.
    smallest, largest, narrowest, widest = np.inf, 0.0, np.inf, 0.0
    for lane in range(LANES):
        total, whole = totals[lane], wholes[lane]
        part = total / whole if likelihood == BERNOULLI else 0.0
        margin = np.sqrt(_TWO * floor * (total * (1 - part) if counted else whole))
        table[_TOTAL, lane], table[_PER_WHOLE, lane] = total, 1 / whole
        table[_PER_MARGIN, lane] = 1 / margin if margin > 0 else 0.0
        if margin > 0:
            smallest, largest = smaller(total, smallest), larger(total, largest)
            narrowest, widest = smaller(margin, narrowest), larger(margin, widest)
            skew = larger(part, skew)
    for area in range(len(masses)):
        share = masses[area] * _load(weights, area * weighted) * _load(table, _PER_WHOLE)
        excess = _load(values, area) - _load(table, _TOTAL) * share
        store(excesses, area, excess * _load(table, _PER_MARGIN))
        shares[area, _LEAST], shares[area, _MOST] = extremes(share)
    for row in range(len(bounds) - 1):
        first, last = np.uint64(bounds[row]), np.uint64(bounds[row + 1])
        stretches = _walk(near, first, last, low, room)
        for stretch in range(stretches):
            most = held[_MOST, stretch]
            p = larger(1 - held[_LEAST, stretch], most)
            deviation = np.sqrt(larger(p * (1 - p), 0.0))
            if likelihood == POISSON:
                root = narrowest * deviation
                needed = deviation + root * root / ((6 * smallest * most + root / 2) * widest)
                needed *= 1 - needed * widest / (smallest * (1 - most))
            else:
                needed = deviation - larger(skew, most) * (lean / narrowest)
            needed = larger((fewest - largest * most) * (1 / widest), needed)
            bars[_HIGH, stretch] = larger(needed, _ROOT_HALF * deviation)
            bars[_LOW, stretch] = -larger(deviation - lean / narrowest, _ROOT_HALF * deviation)
        for stretch in range(stretches):
            flags[stretch] = exceeds(_load(rises, stretch), bars[_HIGH, stretch]) if high else 0
            if low:
                flags[stretch] |= exceeds(bars[_LOW, stretch], _load(falls, stretch))
        # From the rim inwards, so that each lane is scored once, over all that it has flagged.
        waiting, done, stretch = ZERO, ZERO, stretches
        while stretch or waiting:
            if not waiting:
                stretch -= 1
                waiting = flags[stretch] & ~done
                done |= waiting
                continue
            lane = lowest_lane(waiting)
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
