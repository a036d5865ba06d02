"""The first step of the window search: which windows of a coarse grid reach a score."""

from typing import NamedTuple

import numpy as np

from spatialfdr.compiling import ZERO, leaf
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import exceeds, larger, smaller, vector_makers
from spatialfdr.rounded_sums import CHUNK, WIDEST, Rounded, in_steps, load_rounded, round_sums

# The screen's windows start a quarter of their width apart.
STARTS_PER_WIDTH = 4
# Vector code looks at every start faster than plain code looks at every fifth.
_LANES, _WIDEST_STRIDE = 8, 5
_load, _fill = vector_makers(_LANES, np.float64)
# Rounding must not hide a window from the exact test.
_NEARLY = 1 - 1e-9
# A short run holds little work but its widths' logarithms, so those are at hand.
_OCTAVES = np.log2(np.arange(256).clip(1))


class Hypothesis(NamedTuple):
    """Of |mean - centre| > slack, among exp(`log_size`) sites."""

    centre: float
    slack: float
    variance: float
    log_size: float
    even: bool
    """Whether every site has a precision of 1."""


@leaf
def put(windows: Ints, scores: Floats, row: int, a: int, b: int, sign: int, score: float) -> None:
    windows[row, 0], windows[row, 1], windows[row, 2], scores[row] = a, b, sign, score


@leaf
def _stride(width: int) -> int:
    return larger(1, width // STARTS_PER_WIDTH)


@leaf
def _octave(width: int) -> float:
    return _OCTAVES[np.uint64(width)] if width < len(_OCTAVES) else np.log2(width)


@leaf
def inflation_at(log_inflation: Floats, width: int) -> float:
    """Interpolate what is known at widths 1, 2, 4, ..."""
    octave, last = _octave(width), len(log_inflation) - 1
    below, above = (
        log_inflation[smaller(int(octave), last)],
        log_inflation[smaller(int(octave) + 1, last)],
    )
    return np.exp(below + (above - below) * (octave - int(octave)))


@leaf
def _penalty(test: Hypothesis, width: int) -> float:
    return test.log_size - _octave(width) * np.log(2)


@leaf
def evidence_of(
    running: Floats, weight: Floats, test: Hypothesis, sign: int, a: int, b: int
) -> float:
    """The squared z of a window in white noise of unit variance, or 0 on the wrong side."""
    first, last = np.uint64(a), np.uint64(b)
    held = b - a if test.even else weight[last] - weight[first]
    excess = sign * (running[last] - running[first] - test.centre * held) - test.slack * held
    return larger(excess, 0.0) ** 2 / held


@leaf
def score_of(evidence: float, log_inflation: Floats, test: Hypothesis, width: int) -> float:
    variance = test.variance * inflation_at(log_inflation, width)
    return evidence / (2 * variance) - _penalty(test, width)


@leaf
def _excess(
    running: Floats, weight: Floats, test: Hypothesis, a: int, width: int
) -> tuple[float, float]:
    """A window's sum beyond the slack, on either side, and its precision."""
    # Unsigned indices spare the checks for negative ones, which would prevent vector code.
    first, last = np.uint64(a), np.uint64(a + width)
    held = width if test.even else weight[last] - weight[first]
    total = running[last] - running[first] - test.centre * held
    return larger(abs(total) - test.slack * held, 0.0), held


@leaf
def _next_pass(
    running: Floats,
    weight: Floats,
    rough: Rounded,
    test: Hypothesis,
    limit: float,
    width: int,
    a: int,
    last: int,
) -> int:
    """Step `a` along the grid until its window reaches `limit`, or it is `last` or beyond."""
    expected, stride = test.centre * width, _stride(width)
    bar, leap = (np.sqrt(limit * width) + test.slack * width) * _NEARLY, CHUNK // stride * stride
    sums, first, steps, widest = rough
    middle, reach = int(expected * steps), in_steps(bar, steps)
    while a < last:
        end = last
        while a + CHUNK <= last and (width <= widest or stride <= _WIDEST_STRIDE):
            if width <= widest:
                step = load_rounded(sums, a - first + width) - load_rounded(sums, a - first)
                passes = exceeds(abs(step - middle), reach)
            else:
                high = _fill(0.0)
                for start in range(a, a + CHUNK, _LANES):
                    mass = _load(weight, start + width) - _load(weight, start)
                    total = _load(running, start + width) - _load(running, start)
                    total = larger(abs(total - test.centre * mass) - test.slack * mass, 0.0)
                    high = larger(high, total * total - limit * _NEARLY * mass)
                passes = exceeds(high, 0.0)
            if passes:
                end = a + leap
                break
            a += leap
        while test.even and a < end:
            if abs(running[np.uint64(a + width)] - running[np.uint64(a)] - expected) >= bar:
                return a
            a += stride
        while a < end:
            excess, held = _excess(running, weight, test, a, width)
            if excess * excess >= limit * held:
                return a
            a += stride
    return a


@leaf
def screen(
    running: Floats,
    weight: Floats,
    log_inflation: Floats,
    test: Hypothesis,
    widths: Ints,
    low: int,
    high: int,
    floor: float,
    hits: Ints,
    scores: Floats,
    room: Ints,
) -> int:
    """Fill `hits` and `scores` with the grid's windows in [low, high) that reach `floor`."""
    count, stop = ZERO, high if test.even and widths[0] <= WIDEST else low
    steps, widest = round_sums(running, low, stop, test.centre, test.variance, room)
    rough = Rounded(room, low, steps, widest)
    for level in range(len(widths)):
        width = smaller(widths[level], high - low)
        variance, penalty = (
            test.variance * inflation_at(log_inflation, width),
            _penalty(test, width),
        )
        limit = variance * larger(2 * (floor + penalty), 4.0)
        start, stride, last, passed = low, _stride(width), high - width, False
        while start < last + stride:
            if not passed:
                start = _next_pass(running, weight, rough, test, limit, width, start, last)
            a = smaller(start, last)  # The last window ends where the run does.
            excess, held = _excess(running, weight, test, a, width)
            passed = excess * excess >= limit * held
            if passed:
                sign = 2 * (running[a + width] - running[a] > test.centre * held) - 1
                score = excess * excess / (2 * variance * held) - penalty
                put(hits, scores, count, a, a + width, sign, score)
                count += 1
            start += stride
        if width == high - low:
            break
    return count
