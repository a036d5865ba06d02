"""The first step of the window search: which windows of a coarse grid reach a score."""

from typing import NamedTuple

import numpy as np

from spatialfdr.compiling import ZERO, leaf
from spatialfdr.domain.arrays import Floats, Ints

# The screen's windows start a quarter of their width apart.
STARTS_PER_WIDTH = 4
# Windows that are screened together, in vector code.
_CHUNK = 256
# Up to this many sites, setting up a run's screen costs more than looking at all its windows.
SHORT_RUN = 256


class Hypothesis(NamedTuple):
    """Of |mean - centre| > slack, among `size` sites."""

    centre: float
    slack: float
    variance: float
    size: float
    even: bool
    """Whether every site has a precision of 1."""


@leaf
def put(windows: Ints, scores: Floats, row: int, a: int, b: int, sign: int, score: float) -> None:
    windows[row, 0], windows[row, 1], windows[row, 2], scores[row] = a, b, sign, score


@leaf
def _stride(width: int) -> int:
    return max(1, width // STARTS_PER_WIDTH)


@leaf
def _inflation_at(inflation: Floats, width: int) -> float:
    octave = np.log2(width)
    below = int(octave)
    if below >= len(inflation) - 1:
        return inflation[-1]
    return inflation[below] * (inflation[below + 1] / inflation[below]) ** (octave - below)


@leaf
def evidence_of(
    running: Floats, weight: Floats, test: Hypothesis, sign: int, a: int, b: int
) -> float:
    """The squared z of a window in white noise of unit variance, or 0 on the wrong side."""
    held = weight[b] - weight[a]
    excess = sign * (running[b] - running[a] - test.centre * held) - test.slack * held
    return max(excess, 0.0) ** 2 / held


@leaf
def score_of(evidence: float, inflation: Floats, test: Hypothesis, width: int) -> float:
    variance = test.variance * _inflation_at(inflation, width)
    return evidence / (2 * variance) - np.log(test.size / width)


@leaf
def _excess(
    running: Floats, weight: Floats, test: Hypothesis, a: int, width: int
) -> tuple[float, float]:
    """A window's sum beyond the slack, on either side, and its precision."""
    # Unsigned indices spare the checks for negative ones, which would prevent vector code.
    first, last = np.uint64(a), np.uint64(a + width)
    held = weight[last] - weight[first]
    total = running[last] - running[first] - test.centre * held
    return max(abs(total) - test.slack * held, 0.0), held


@leaf
def _any_pass(
    running: Floats,
    weight: Floats,
    test: Hypothesis,
    limit: float,
    width: int,
    first: int,
    end: int,
) -> bool:
    passes, expected, stride = 0, test.centre * width, _stride(width)
    bar = (np.sqrt(limit * width) + test.slack * width) * (1 - 1e-9)
    # Vector code looks at every start faster than plain code looks at every other, and without
    # weights at every fourth.
    if test.even and stride <= 4:
        for a in range(first, end):
            passes += abs(running[np.uint64(a + width)] - running[np.uint64(a)] - expected) >= bar
    elif test.even:
        for a in range(first, end, stride):
            passes += abs(running[np.uint64(a + width)] - running[np.uint64(a)] - expected) >= bar
    elif stride <= 2:
        for a in range(first, end):
            excess, held = _excess(running, weight, test, a, width)
            passes += excess * excess >= limit * held
    else:
        for a in range(first, end, stride):
            excess, held = _excess(running, weight, test, a, width)
            passes += excess * excess >= limit * held
    return passes > 0


@leaf
def is_quiet(
    running: Floats,
    weight: Floats,
    inflation: Floats,
    test: Hypothesis,
    widths: Ints,
    low: int,
    high: int,
    floor: float,
    limits: Floats,
) -> bool:
    """Whether no window of a short run reaches `floor`. `limits` remembers each width's, or is 0.

    With thousands of short runs, setting up `screen` for each would cost more than its work.
    """
    for level in range(len(widths)):
        width, passes = min(widths[level], high - low), 0
        if limits[width] == 0:
            penalty = np.log(test.size / width)
            limits[width] = _inflation_at(inflation, width) * max(2 * (floor + penalty), 4.0)
        limit = limits[width] * test.variance * (1 - 1e-9)
        for a in range(low, high - width + 1):
            excess, held = _excess(running, weight, test, a, width)
            passes += excess * excess >= limit * held
        if passes or width == high - low:
            return passes == 0
    return True


@leaf
def screen(
    running: Floats,
    weight: Floats,
    inflation: Floats,
    test: Hypothesis,
    widths: Ints,
    low: int,
    high: int,
    floor: float,
    hits: Ints,
    scores: Floats,
) -> int:
    """Fill `hits` and `scores` with the grid's windows in [low, high) that reach `floor`."""
    count = ZERO
    for level in range(len(widths)):
        nominal = widths[level]
        width = min(nominal, high - low)
        variance = test.variance * _inflation_at(inflation, width)
        penalty = np.log(test.size / width)
        limit = variance * max(2 * (floor + penalty), 4.0)
        stride, last = _stride(width), high - width
        for first in range(low, last + stride, _CHUNK * stride):
            end = first + _CHUNK * stride
            if end <= last and not _any_pass(running, weight, test, limit, width, first, end):
                continue
            for nominal_start in range(first, min(end, last + stride), stride):
                a = min(nominal_start, last)  # The last window ends where the run does.
                excess, held = _excess(running, weight, test, a, width)
                if excess * excess >= limit * held:
                    sign = 2 * (running[a + width] - running[a] > test.centre * held) - 1
                    score = excess * excess / (2 * variance * held) - penalty
                    put(hits, scores, count, a, a + width, sign, score)
                    count += 1
        if nominal >= high - low:
            break
    return count
