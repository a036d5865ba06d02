"""The score of a window, and the best of the circles around one centre."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from spatialfdr.compiling import ZERO, kernel, leaf
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.lanes import Vector, exceeds, extremes, larger, lowest_lane, store, vector_makers

# A chance of 1 would make the logarithms infinite.
_SURE = 1 - 1e-15
# Bounds are in single precision.
_ABOVE_ROUNDING = 1 + 1e-5
# After so many searches for the highest bound, the circles that are left are tried in order.
_SEARCHES = 3
# Bounds are worked out for a whole number of such vectors, since single ones are slow.
_TOGETHER = 8
_load, _fill = vector_makers(_TOGETHER)


class Likelihood(IntEnum):
    POISSON = 0
    """Values are cases, and masses are proportional to their expectation."""
    BERNOULLI = 1
    """Values are cases, and masses are cases and controls together."""
    GAUSSIAN = 2
    """Values are sums of standardised measurements, and masses count them. Scores are z**2 / 2."""


POISSON, BERNOULLI, GAUSSIAN = map(int, Likelihood)
Test = tuple[int, bool, bool]
"""The likelihood, and whether high and low rates are sought."""


class Rules(NamedTuple):
    """Which windows of counts may be clusters, and what they are tested against."""

    min_cases: float = 1 + 1e-6
    """In a window with a high rate. As in SaTScan, one case is no cluster."""
    min_risk: float = 1.0
    """The score is the evidence of a relative risk above this, or below its inverse."""
    least_seen: float = 1.0
    most_seen: float = 1.0
    """Windows whose observed relative risk lies between these two are passed over."""
    seen_against_all: bool = False
    """Whether that risk is taken against the whole map, and not against the rest of it."""


def room_for_sums(longest: int) -> tuple[Floats, Floats]:
    """The last two arguments of `best_circle`."""
    return np.empty((2, longest)), np.zeros((4, longest + _TOGETHER), np.float32)


def window_scores(
    likelihood: int, value: Floats, mass: Floats, total: Floats, whole: Floats, risk: Floats
) -> Floats:
    """The scores of windows that hold `value` of `total`, and `mass` of `whole`.

    The null is that the rate inside is `risk` times that outside.
    """
    scores = np.empty(len(value))
    _score_each(likelihood, value, mass, total, whole, risk, scores)
    return scores


@leaf
def _window_score(
    likelihood: int, value: float, mass: float, total: float, whole: float, risk: float
) -> float:
    """For cases and controls, the likeliest rate under the null solves a quadratic (Miettinen and
    Nurminen 1985)."""
    share = mass / whole
    if not 1e-14 < share < 1 - 1e-14:
        return 0.0
    if likelihood == GAUSSIAN:
        excess = value - total * share
        return excess * excess / (2 * mass * (1 - share))
    if likelihood == POISSON:
        return _split_ratio(value, total, risk * share / (1 + (risk - 1) * share))
    linear = risk * (mass + total - value) + value + whole - mass
    square = linear * linear - 4 * risk * whole * total
    rate = 2 * total / (linear + (np.sqrt(square) if square > 0 else 0.0))
    return _split_ratio(value, mass, risk * rate) + _split_ratio(total - value, whole - mass, rate)


@leaf
def _split_ratio(inside: float, total: float, share: float) -> float:
    """Log likelihood ratio of `inside` among `total`, against the chance `share` for each."""
    outside, ratio, share = total - inside, 0.0, share if share < _SURE else _SURE
    if inside > 1e-9:
        ratio += inside * np.log(inside / (total * share))
    if outside > 1e-9:
        ratio += outside * np.log(outside / (total * (1 - share)))
    return ratio


@kernel
def _score_each(
    likelihood: int,
    value: Floats,
    mass: Floats,
    total: Floats,
    whole: Floats,
    risk: Floats,
    scores: Floats,
) -> None:
    for i in range(len(value)):
        scores[i] = _window_score(likelihood, value[i], mass[i], total[i], whole[i], risk[i])


@leaf
def _ruled_score(
    likelihood: int, value: float, mass: float, total: float, whole: float, rules: Rules
) -> float:
    above, risk = value * whole > total * mass, 1.0
    if likelihood == GAUSSIAN:
        allowed = mass > 1
    else:
        risk = rules.min_risk if above else 1 / rules.min_risk
        relative = value * (whole - mass) / (mass * (total - value if total > value else 1e-300))
        seen = value * whole / (mass * total) if rules.seen_against_all else relative
        if above:
            allowed = (value >= rules.min_cases) & (relative > risk) & (seen >= rules.least_seen)
        else:
            allowed = (relative < risk) & (seen <= rules.most_seen)
    score = _window_score(likelihood, value, mass, total, whole, risk) if allowed else 0.0
    return score if above else -score


@kernel
def allowed_score(
    likelihood: int, value: float, mass: float, total: float, whole: float, rules: Rules
) -> float:
    """A window's score with the sign of its excess, or 0 where the `rules` allow no cluster."""
    return _ruled_score(likelihood, value, mass, total, whole, rules)


@leaf
def best_circle(
    test: Test,
    rules: Rules,
    total: float,
    whole: float,
    bar: float,
    closes: Bools,
    first: int,
    count: int,
    sums: Floats,
    room: Floats,
) -> tuple[float, int]:
    """Of `count` circles from entry `first` on, the best: its score, and its number from 1 up,
    negative for a low rate. The number is 0 if none is above `bar`.

    `sums` has their values and masses. `room` is for bounds that spare most logarithms. By Pade's
    bound, n log(n / e) - (n - e) is at most (n - e)**2 (n + 2 e) / (e (4 n + 2 e)).
    """
    likelihood, high, low = test
    rate, size, circles = total / whole, ZERO, np.int64(count)
    excesses, insides, outsides, bounds = room[0], room[1], room[2], room[3]
    for step in range(count):
        excess, mass = sums[0, step] - rate * sums[1, step], sums[1, step]
        wanted = closes[first + step] & (high if excess > 0 else low)
        excesses[step], insides[step], outsides[step] = excess * wanted, mass, whole - mass
    store(excesses, circles, _fill(0.0))
    for step in range(0, circles, _TOGETHER):
        excess, inside, outside = _load(excesses, step), _load(insides, step), _load(outsides, step)
        if likelihood == GAUSSIAN:
            bound = excess * excess * (0.5 / inside + 0.5 / outside)
        else:
            bound = _pade(excess, rate * inside) + _pade(0 - excess, rate * outside)
        if likelihood == BERNOULLI:
            bound = bound + _pade(0 - excess, (1 - rate) * inside)
            bound = bound + _pade(excess, (1 - rate) * outside)
        store(bounds, step, larger(bound * _ABOVE_ROUNDING, 0.0))
    # The circle with the highest bound goes first, and rarely leaves a chance for another.
    for turn in range(_SEARCHES + circles):
        place = turn - _SEARCHES
        if turn < _SEARCHES:
            top = _fill(0.0)
            for step in range(0, circles, _TOGETHER):
                top = larger(_load(bounds, step), top)
            highest, place = extremes(top)[1], ZERO
            if highest <= bar:
                break
            while exceeds(highest, _load(bounds, place)) == 2**_TOGETHER - 1:
                place += _TOGETHER
            place += lowest_lane(~exceeds(highest, _load(bounds, place)))
        if bounds[place] > bar:
            bounds[place] = 0
            score = _ruled_score(likelihood, sums[0, place], sums[1, place], total, whole, rules)
            if abs(score) > bar + 1e-9:
                bar, size = abs(score), (place + 1) * (1 if score > 0 else -1)
    return bar, size


@leaf
def _pade(excess: Vector, due: Vector) -> Vector:
    ratio = excess / due
    return excess * ratio * (3 + ratio) / (6 + 4 * ratio)
