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
It is then rounded to 16 bits, so that twice as many lanes fit the registers and the cache. Areas
round up or down at random, so a sum of n is off by 3 sqrt(n) steps with a chance below exp(-18)
(Hoeffding 1963). The bound allows for that. A lane whose sum leaves the range is scored to the end.
"""

from typing import NamedTuple, Self, cast

import numpy as np

from spatialfdr.commands.hotspots.search.lane_sums import Weights, circle_sums, weight
from spatialfdr.compiling import ZERO, kernel, leaf
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.lanes import (
    aligned_zeros,
    exceeds,
    extremes,
    larger,
    lowest_lane,
    smaller,
    square_root,
    store,
    vector_makers,
)
from spatialfdr.null.counts_in_lanes import LANES
from spatialfdr.null.replicates import generator
from spatialfdr.scan.circles.circle_scores import (
    BERNOULLI,
    GAUSSIAN,
    POISSON,
    Rules,
    Test,
    best_circle,
    room_for_sums,
)

_load, _fill = vector_makers(LANES)
_load_steps, _fill_steps = vector_makers(LANES, np.int16)
_TOP = 2**15 - 1
# The bars of so many stretches are worked out together.
_TOGETHER = 8
_load_some, _ = vector_makers(_TOGETHER)

# A little below 2 and the root of 1/2, to allow for single precision.
_TWO, _ROOT_HALF = 1.999, 0.7
# The rows of the table of constants, which has a column for each lane.
_TOTAL, _PER_WHOLE, _PER_MARGIN, _SPARE = range(4)
# Of the lanes' shares of the mass.
_LEAST, _MOST = range(2)
_HIGH, _LOW = range(2)
_ONE = cast("int", np.uint64(1))
# A stretch of a centre's list adds a fifth to its length, and this many sites at most.
_GROWTH, _STRETCH = 5, 32


class Spread(NamedTuple):
    """Over the lanes that can vary: the extremes of N and of m, and the largest r."""

    smallest: float
    largest: float
    narrowest: float
    widest: float
    skew: float


class Room(NamedTuple):
    """For `improve`. The bound is tried once for each stretch of a centre's list."""

    cuts: Ints
    """Where the stretches meet."""
    rounding: Ints
    """In steps, for the sum up to each cut."""
    constants: Floats
    excesses: Ints
    """Of each area's cases over what is due, in steps of the lane's m."""
    dither: Floats
    """From 0 to 1: what each area's excess gains before it is rounded down."""
    shares: Floats
    rises: Ints
    falls: Ints
    """The highest and the lowest excess of the circles that end in each stretch."""
    held: Floats
    """The shares of each stretch's smallest circle and of its largest."""
    bars: Floats
    """The excess that a high rate needs in each stretch, and the deficit that a low one does."""
    flags: Ints
    sums: Floats
    limits: Floats

    @classmethod
    def of(cls, sites: int, longest: int) -> Self:
        cuts = [0]
        while cuts[-1] < longest:
            cuts.append(cuts[-1] + min(1 + cuts[-1] // _GROWTH, _STRETCH))
        return cls(
            np.array(cuts, np.uint64),
            np.minimum(cuts, 3 * np.sqrt(cuts)).astype(np.int64) + 2,
            aligned_zeros(4, LANES),
            aligned_zeros(sites, LANES, np.int16),
            generator(0).random(sites, np.float32),
            np.empty((sites, 2)),
            aligned_zeros(len(cuts), LANES, np.int16),
            aligned_zeros(len(cuts), LANES, np.int16),
            np.zeros((2, len(cuts) + _TOGETHER), np.float32),
            np.zeros((2, len(cuts) + _TOGETHER), np.float32),
            np.empty(len(cuts), np.int64),
            *room_for_sums(longest),
        )


@leaf
def _round_excesses(
    values: Floats, masses: Floats, weights: Weights, rows: Ints, room: Room
) -> float:
    """Fill in the excesses and the shares, by `rows`. Returns the number of steps in one m."""
    cuts, table, excesses, shares = room.cuts, room.constants, room.excesses, room.shares
    expected, variance = weights
    # The range holds every area, and about eight times the bound of the longest list.
    top = smaller(8 * np.sqrt(cuts[len(cuts) - 1] / len(masses)), 1.0)
    widest = _fill(top)
    for turn in range(2):
        steps = (_TOP - 1) / extremes(widest)[1]
        for area in range(len(masses)):
            own = weight(expected[area], _load(variance, 0)) if len(expected) else _fill(1.0)
            share = masses[area] * own * _load(table, _PER_WHOLE)
            excess = _load(values, area) * own - _load(table, _TOTAL) * share
            excess = excess * _load(table, _PER_MARGIN)
            if turn:
                row = np.uint64(rows[area])
                shares[row, _LEAST], shares[row, _MOST] = extremes(share)
                # A period without mass gives NaN.
                store(table, _SPARE, larger(excess * steps + room.dither[area], -_TOP))
                for lane in range(LANES):
                    excesses[row, lane] = np.floor(table[_SPARE, lane])
            else:
                widest = larger(excess, larger(0 - excess, widest))
    return steps


@leaf
def _walk(near: Ints, first: int, last: int, low: bool, room: Room) -> int:
    """Fill in the rises, the shares and if `low` the falls of one list's stretches. Count those."""
    cuts, excesses, shares = room.cuts, room.excesses, room.shares
    rises, falls, held = room.rises, room.falls, room.held
    excess, least, most, stretch, entry = _fill_steps(0), 0.0, 0.0, ZERO, first
    while entry < last:
        stop, rise, fall = smaller(first + cuts[stretch + 1], last), _fill_steps(0), _fill_steps(0)
        held[_LEAST, stretch] = least + shares[np.uint32(near[entry]), _LEAST]
        while entry < stop:
            site, entry = np.uint32(near[entry]), entry + _ONE
            excess = excess + _load_steps(excesses, site)
            rise = larger(rise, excess)
            if low:
                fall = smaller(fall, excess)
            least, most = least + shares[site, _LEAST], most + shares[site, _MOST]
        store(rises, stretch, rise)
        if low:
            store(falls, stretch, fall)
        held[_MOST, stretch], stretch = most, stretch + 1
    return stretch


@leaf
def _set_bars(
    stretches: int, likelihood: int, floor: float, rules: Rules, spread: Spread, room: Room
) -> None:
    smallest, largest, narrowest, widest, skew = spread
    held, bars, counted = room.held, room.bars, likelihood != GAUSSIAN
    lean, fewest = (floor / narrowest, rules.min_cases - 0.01) if counted else (0.0, -np.inf)
    for first in range(0, stretches, _TOGETHER):
        least, most = _load_some(held[_LEAST], first), _load_some(held[_MOST], first)
        deviation = square_root(larger(smaller(least * (1 - least), most * (1 - most)), 0.0))
        if likelihood == POISSON:
            root = narrowest * deviation
            needed = deviation + root * root / ((6 * smallest * most + root * 0.5) * widest)
            needed = needed * (1 - needed * (widest / smallest) / (1 - most))
        else:
            needed = deviation - larger(most, skew) * lean
        needed = larger((fewest - largest * most) * (1 / widest), needed)
        store(bars[_HIGH], first, larger(needed, _ROOT_HALF * deviation))
        store(bars[_LOW], first, larger(deviation - lean, _ROOT_HALF * deviation))


@leaf
def _flag(stretches: int, high: bool, low: bool, steps: float, room: Room) -> int:
    """Fill in the flags, with a bit for each lane that may reach a bar. Returns them all in one."""
    rises, falls, bars, flags = room.rises, room.falls, room.bars, room.flags
    highest, lowest, flagged = _fill_steps(0), _fill_steps(0), ZERO
    for stretch in range(stretches):
        rounding, own = room.rounding[stretch + 1], ZERO
        if high:
            bar = smaller(bars[_HIGH, stretch] * steps, _TOP)
            own = exceeds(_load_steps(rises, stretch), larger(np.int64(bar) - rounding, -1))
            highest = larger(highest, _load_steps(rises, stretch))
        if low:
            bar = smaller(bars[_LOW, stretch] * steps, _TOP)
            own |= exceeds(smaller(rounding - np.int64(bar), 1), _load_steps(falls, stretch))
            lowest = smaller(lowest, _load_steps(falls, stretch))
        flags[stretch], flagged = own, flagged | own
    if flagged:
        flags[stretches - 1] |= exceeds(highest, _TOP - 1) | exceeds(-_TOP, lowest)
    return flagged


@kernel
def improve(
    circles: tuple[Ints, Ints, Ints, Ints, Bools],
    data: tuple[Floats, Floats, Floats, Floats],
    weights: Weights,
    test: Test,
    rules: Rules,
    floor: float,
    best: tuple[Ints, Floats, Ints],
    room: Room,
) -> None:
    """Replace each centre's best window, in every lane, where a circle scores higher.

    `circles` are the fields of `Circles` that are named below. `best` starts with a bit for each
    lane in which a centre has a score and a size.
    """
    bounds, near, rows, near_rows, closes = circles
    values, masses, totals, wholes = data
    likelihood, high, low = test
    scored, scores, sizes = best
    cuts, table, flags, sums, limits = room.cuts, room.constants, room.flags, room.sums, room.limits
    counted, skew = likelihood != GAUSSIAN, 0.0
    smallest, largest, narrowest, widest, varying = np.inf, 0.0, np.inf, 0.0, ZERO
    for lane in range(LANES):
        total, whole = totals[lane], wholes[lane]
        part = total / whole if likelihood == BERNOULLI else 0.0
        margin = np.sqrt(_TWO * floor * (total * (1 - part) if counted else whole))
        table[_TOTAL, lane], table[_PER_WHOLE, lane] = total, 1 / whole
        table[_PER_MARGIN, lane] = 1 / margin if margin > 0 else 0.0
        if margin > 0:
            smallest, largest = smaller(total, smallest), larger(total, largest)
            narrowest, widest = smaller(margin, narrowest), larger(margin, widest)
            skew, varying = larger(part, skew), varying | 1 << lane
    spread = Spread(smallest, largest, narrowest, widest, skew)
    steps = _round_excesses(values, masses, weights, rows, room)
    for row in range(len(bounds) - 1):
        first, last = np.uint64(bounds[row]), np.uint64(bounds[row + 1])
        stretches = _walk(near_rows, first, last, low, room)
        _set_bars(stretches, likelihood, floor, rules, spread, room)
        if not _flag(stretches, high, low, steps, room) & varying:
            continue
        # From the rim inwards, so that each lane is scored once, over all that it has flagged.
        waiting, done, stretch = ZERO, ~varying, stretches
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
            start, stop = first + cuts[opening], smaller(first + cuts[stretch + 1], last)
            circle_sums(near[first:stop], cuts[opening], (values, masses), weights, lane, sums)
            bar = scores[row, lane] if scored[row] >> lane & 1 else floor
            total, whole = totals[lane], wholes[lane]
            score, size = best_circle(
                test, rules, total, whole, bar, closes, start, stop - start, sums, limits
            )
            if size and np.float32(score) > bar:
                scores[row, lane], scored[row] = score, scored[row] | 1 << lane
                sizes[row, lane] = size + np.int64(start - first) * (1 if size > 0 else -1)
