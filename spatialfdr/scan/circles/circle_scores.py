"""The score of a window, and the best of the circles around one centre."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from spatialfdr.compiling import ZERO, kernel, leaf
from spatialfdr.domain.arrays import Bools, Floats, Ints

# A chance of 1 would make the logarithms infinite.
_SURE = 1 - 1e-15
# The last bits of a bound, which give way to the number of its circle.
_PLACE = 2**26 - 1
# After so many searches for the highest bound, the circles that are left are tried in order.
_SEARCHES = 3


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


def room_for_sums(longest: int) -> tuple[Floats, Ints]:
    """The last two arguments of `best_circle`."""
    sums = np.empty((3, longest))
    return sums, sums[2].view(np.int64)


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
    bits: Ints,
) -> tuple[float, int]:
    """Of `count` circles from entry `first` on, the best: its score, and its number from 1 up,
    negative for a low rate. The number is 0 if none is above `bar`.

    `sums` has their values and masses, and a row for bounds that spare most logarithms. By Pade's
    bound, n log(n / e) - (n - e) is at most (n - e)**2 (n + 2 e) / (e (4 n + 2 e)).
    """
    likelihood, high, low = test
    rate, size = total / whole, ZERO
    # Cases first, and then controls. For measurements, n = e gives the score itself.
    part, bend = (1.0, 0.0) if likelihood == GAUSSIAN else (rate, 1.0)
    for turn in range(1 + (likelihood == BERNOULLI)):
        for step in range(count):
            excess, mass = sums[0, step] - rate * sums[1, step], sums[1, step]
            inside, outside, bent = part * mass, part * (whole - mass), bend * excess
            a, b = inside * (6 * inside + 4 * bent), outside * (6 * outside - 4 * bent)
            bound = excess * excess * ((3 * inside + bent) * b + (3 * outside - bent) * a) / (a * b)
            wanted = closes[first + step] & (high if excess > 0 else low) & (bound > 0)
            sums[2, step] = (sums[2, step] if turn else 0.0) + (bound if wanted else 0.0)
        part, bend = 1 - rate, -1.0
    # The circle with the highest bound goes first, and rarely leaves a chance for another.
    for turn in range(_SEARCHES + np.int64(count)):
        if turn < _SEARCHES:
            # Positive floats sort as their bits do.
            top = ZERO
            for step in range(count):
                key = (bits[step] | _PLACE) - np.int64(step)
                top = key if key > top else top
            place = _PLACE - (top & _PLACE)
            if place >= count or sums[2, place] <= bar:
                break
        else:
            place = turn - _SEARCHES
        if sums[2, place] > bar:
            sums[2, place] = 0
            score = _ruled_score(likelihood, sums[0, place], sums[1, place], total, whole, rules)
            if abs(score) > bar + 1e-9:
                bar, size = abs(score), (place + 1) * (1 if score > 0 else -1)
    return bar, size
