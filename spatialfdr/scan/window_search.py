"""The compiled search behind `WindowScan`: screen, pick greedily, refine, merge and split."""

from typing import NamedTuple

import numba
import numpy as np

from spatialfdr.domain.arrays import Floats, Ints

# Refinement can lift a window over the floor, so the screen looks this far below it.
SCREEN_MARGIN = 1.5
# Merging and exact ends are for windows that noise gives about once. These levels are fixed, so
# that a strong window comes out the same whatever the floor is.
CLEAR_SCORE = 3.0
SPLIT_SCORE = 10.0
# Windows that are screened together, in vector code.
_CHUNK = 256
# Up to this many sites, setting up a run's screen costs more than looking at all its windows.
_SHORT_RUN = 256
# Up to this many hits, one sort is cheaper than several rounds.
_SORTED_AT_ONCE = 1000

# No reordering of sums: freshly compiled and cached code would round differently.
_compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"nsz"})


class _Test(NamedTuple):
    """Of |mean - centre| > slack, among `size` sites."""

    centre: float
    slack: float
    variance: float
    size: float
    even: bool
    """Whether every site has a precision of 1."""


@_compiled
def _put(windows: Ints, scores: Floats, row: int, a: int, b: int, sign: int, score: float) -> None:
    windows[row, 0], windows[row, 1], windows[row, 2], scores[row] = a, b, sign, score


@_compiled
def _stride(width: int) -> int:
    return max(1, width // 4)


@_compiled
def _inflation_at(inflation: Floats, width: int) -> float:
    octave = np.log2(width)
    below = int(octave)
    if below >= len(inflation) - 1:
        return inflation[-1]
    return inflation[below] * (inflation[below + 1] / inflation[below]) ** (octave - below)


@_compiled
def _evidence(running: Floats, weight: Floats, test: _Test, sign: int, a: int, b: int) -> float:
    """The squared z of a window in white noise of unit variance, or 0 on the wrong side."""
    held = weight[b] - weight[a]
    excess = sign * (running[b] - running[a] - test.centre * held) - test.slack * held
    return max(excess, 0.0) ** 2 / held


@_compiled
def _score(evidence: float, inflation: Floats, test: _Test, width: int) -> float:
    variance = test.variance * _inflation_at(inflation, width)
    return evidence / (2 * variance) - np.log(test.size / width)


@_compiled
def _excess(
    running: Floats, weight: Floats, test: _Test, a: int, width: int
) -> tuple[float, float]:
    """A window's sum beyond the slack, on either side, and its precision."""
    # Unsigned indices spare the checks for negative ones, which would prevent vector code.
    first, last = np.uint64(a), np.uint64(a + width)
    held = weight[last] - weight[first]
    total = running[last] - running[first] - test.centre * held
    return max(abs(total) - test.slack * held, 0.0), held


@_compiled
def _any_pass(
    running: Floats, weight: Floats, test: _Test, limit: float, width: int, starts: range
) -> bool:
    passes = 0
    # Vector code looks at every start faster than plain code looks at every other, and without
    # weights at every fourth.
    if test.even and starts.step <= 4:
        bar = (np.sqrt(limit * width) + test.slack * width) * (1 - 1e-9)
        for a in range(starts.start, starts.stop):
            total = running[np.uint64(a + width)] - running[np.uint64(a)]
            passes += abs(total - test.centre * width) >= bar
    elif starts.step <= 2:
        for a in range(starts.start, starts.stop):
            excess, held = _excess(running, weight, test, a, width)
            passes += excess * excess >= limit * held
    else:
        for a in starts:
            excess, held = _excess(running, weight, test, a, width)
            passes += excess * excess >= limit * held
    return passes > 0


@_compiled
def _busy_runs(
    running: Floats,
    weight: Floats,
    bounds: Ints,
    widths: Ints,
    run_variance: Floats,
    inflation: Floats,
    test: _Test,
    floor: float,
) -> Ints:
    """The long runs, and the short ones in which some window may reach `floor`.

    With thousands of short runs, setting up `_screen` for each would cost more than its work.
    """
    limits = np.empty(_SHORT_RUN + 1)
    for width in range(1, _SHORT_RUN + 1):
        penalty = np.log(test.size / width)
        limits[width] = _inflation_at(inflation, width) * max(2 * (floor + penalty), 4.0)
    busy = np.zeros(len(bounds) - 1, np.bool_)
    for run in range(len(busy)):
        low, size = bounds[run], bounds[run + 1] - bounds[run]
        passes = int(size > _SHORT_RUN)
        for level in range(len(widths)):
            width = min(widths[level], size)
            if passes:
                break
            limit = limits[width] * run_variance[run] * (1 - 1e-9)
            for a in range(low, low + size - width + 1):
                excess, held = _excess(running, weight, test, a, width)
                passes += excess * excess >= limit * held
            if width == size:
                break
        busy[run] = passes > 0 and size >= widths[0]
    return np.flatnonzero(busy)


@_compiled
def _screen(
    running: Floats,
    weight: Floats,
    inflation: Floats,
    test: _Test,
    widths: Ints,
    low: int,
    high: int,
    floor: float,
    hits: Ints,
    scores: Floats,
) -> int:
    """Fill `hits` and `scores` with the grid's windows in [low, high) that reach `floor`."""
    count = 0
    for nominal in widths:
        width = min(nominal, high - low)
        variance = test.variance * _inflation_at(inflation, width)
        penalty = np.log(test.size / width)
        limit = variance * max(2 * (floor + penalty), 4.0)
        stride, last = _stride(width), high - width
        for first in range(low, last + stride, _CHUNK * stride):
            end = first + _CHUNK * stride
            if end <= last and not _any_pass(
                running, weight, test, limit, width, range(first, end, stride)
            ):
                continue
            for nominal_start in range(first, min(end, last + stride), stride):
                a = min(nominal_start, last)  # The last window ends where the run does.
                excess, held = _excess(running, weight, test, a, width)
                if excess * excess >= limit * held:
                    sign = 1 if running[a + width] - running[a] > test.centre * held else -1
                    score = excess * excess / (2 * variance * held) - penalty
                    _put(hits, scores, count, a, a + width, sign, score)
                    count += 1
        if nominal >= high - low:
            break
    return count


@_compiled
def _refine(
    running: Floats,
    weight: Floats,
    test: _Test,
    widths: Ints,
    sign: int,
    a: int,
    b: int,
    low: int,
    high: int,
    score: float,
) -> tuple[int, int, float]:
    """Move each end in turn to where it fits best, staying inside [low, high)."""
    best = _evidence(running, weight, test, sign, a, b)
    for _ in range(4):
        before, reach = best, max(2, (b - a) // 2)
        step = 1 if score > CLEAR_SCORE else 1 + reach // 16
        first, last = max(low, a - reach, b - widths[-1]), min(a + reach, b - widths[0])
        for start in range(first, last + 1, step):
            evidence = _evidence(running, weight, test, sign, start, b)
            if evidence > best:
                best, a = evidence, start
        first, last = max(b - reach, a + widths[0]), min(high, b + reach, a + widths[-1])
        for stop in range(last, first - 1, -step):
            evidence = _evidence(running, weight, test, sign, a, stop)
            if evidence > best:
                best, b = evidence, stop
        if best == before:
            break
    return a, b, best


@_compiled
def _pick(
    running: Floats,
    weight: Floats,
    inflation: Floats,
    test: _Test,
    widths: Ints,
    low: int,
    high: int,
    hits: Ints,
    hit_scores: Floats,
    kept: Ints,
    scores: Floats,
) -> int:
    """Take disjoint hits, strongest first, into `kept` in order of position.

    A long event holds about as many hits as sites. So they are sorted in rounds, from the top, and
    those that a kept window has ruled out are dropped in between.
    """
    count, left_over = 0, len(hit_scores)
    while left_over:
        top = hit_scores[:left_over].max()
        least = top / 16 if top > SPLIT_SCORE and left_over > _SORTED_AT_ONCE else -np.inf
        chosen = np.flatnonzero(hit_scores[:left_over] >= least)
        for hit in chosen[np.argsort(-hit_scores[chosen])]:
            a, b, sign, score = hits[hit, 0], hits[hit, 1], hits[hit, 2], hit_scores[hit]
            slot, left, right = _opening(kept, count, a, low, high)
            if a < left or b > right:
                continue
            a, b, evidence = _refine(running, weight, test, widths, sign, a, b, left, right, score)
            for row in range(count - 1, slot - 1, -1):
                _put(kept, scores, row + 1, kept[row, 0], kept[row, 1], kept[row, 2], scores[row])
            score = max(score, _score(evidence, inflation, test, b - a))
            _put(kept, scores, slot, a, b, sign, score)
            count += 1
        waiting, left_over = left_over, 0
        for hit in range(waiting):
            a, b, score = hits[hit, 0], hits[hit, 1], hit_scores[hit]
            _, left, right = _opening(kept, count, a, low, high)
            if score < least and left <= a and b <= right:
                _put(hits, hit_scores, left_over, a, b, hits[hit, 2], score)
                left_over += 1
    return count


@_compiled
def _opening(kept: Ints, count: int, a: int, low: int, high: int) -> tuple[int, int, int]:
    """The row for a window that starts at `a`, and the ends of the room between its neighbours."""
    slot, above = 0, count
    while slot < above:
        middle = (slot + above) // 2
        slot, above = (middle + 1, above) if kept[middle, 0] < a else (slot, middle)
    return slot, kept[slot - 1, 1] if slot else low, kept[slot, 0] if slot < count else high


@_compiled
def _merge(kept: Ints, scores: Floats, count: int, widest: int, floor: float) -> int:
    """Join clear neighbours of one sign, drop those below `floor`, and reverse the order."""
    merged = 0
    for row in range(count):
        a, b, sign, score = kept[row, 0], kept[row, 1], kept[row, 2], scores[row]
        if score < min(floor, CLEAR_SCORE):
            continue
        if merged and kept[merged - 1, 2] == sign and min(score, scores[merged - 1]) > CLEAR_SCORE:
            start, stop = kept[merged - 1, 0], kept[merged - 1, 1]
            if a - stop <= 1 + min(b - a, stop - start) // 2 and b - start <= widest:
                merged -= 1
                a, score = start, max(score, scores[merged])
        _put(kept, scores, merged, a, b, sign, score)
        merged += 1
    for row in range(merged // 2):
        other = merged - 1 - row
        a, b, sign, score = kept[row, 0], kept[row, 1], kept[row, 2], scores[row]
        _put(kept, scores, row, kept[other, 0], kept[other, 1], kept[other, 2], scores[other])
        _put(kept, scores, other, a, b, sign, score)
    return merged


@_compiled
def _odd_part(
    running: Floats,
    weight: Floats,
    inflation: Floats,
    test: _Test,
    widths: Ints,
    a: int,
    b: int,
    hits: Ints,
    scores: Floats,
) -> tuple[int, int]:
    """A stretch of [a, b) at clearly under half or over twice the level of the rest, or (0, 0)."""
    held, total = weight[b] - weight[a], running[b] - running[a]
    inner = _Test(total / held, 0.0, test.variance, float(b - a), test.even)
    count = _screen(running, weight, inflation, inner, widths, a, b, SPLIT_SCORE / 2, hits, scores)
    best = -1
    for hit in range(count):
        if 3 <= hits[hit, 1] - hits[hit, 0] < b - a and (best < 0 or scores[hit] > scores[best]):
            best = hit
    if best < 0:
        return 0, 0
    i, j, sign = hits[best, 0], hits[best, 1], hits[best, 2]
    i, j, evidence = _refine(running, weight, inner, widths, sign, i, j, a, b, np.inf)
    part, amount = running[j] - running[i], weight[j] - weight[i]
    ratio = (part / amount - test.centre) / ((total - part) / (held - amount) - test.centre)
    clear = _score(evidence / (1 - amount / held), inflation, inner, j - i) > SPLIT_SCORE
    return (i, j) if clear and j - i < b - a and not 0.5 < ratio < 2 else (0, 0)


@_compiled
def search(
    running: Floats,
    weight: Floats,
    bounds: Ints,
    widths: Ints,
    run_variance: Floats,
    inflation: Floats,
    centre: float,
    slack: float,
    side: int,
    floor: float,
    size: float,
    even: bool,
) -> tuple[Ints, Floats]:
    """Rows of start, stop and sign, and their scores. `side` is +1, -1, or 0 for both."""
    longest, room = 0, 0
    for run in range(len(bounds) - 1):
        longest = max(longest, bounds[run + 1] - bounds[run])
    for width in widths:
        room += longest // _stride(width) + 2
    # Only the pages that are written to take memory.
    hits, hit_scores = np.empty((room, 3), np.int64), np.empty(room)
    kept, scores = np.empty((longest + 3, 3), np.int64), np.empty(longest + 3)
    most = bounds[-1] // widths[0] + 1
    found, found_scores, total = np.empty((most, 3), np.int64), np.empty(most), 0
    test, screen = _Test(centre, slack, 1.0, size, even), floor - SCREEN_MARGIN
    for run in _busy_runs(running, weight, bounds, widths, run_variance, inflation, test, screen):
        low, high = bounds[run], bounds[run + 1]
        test = _Test(centre, slack, run_variance[run], size, even)
        count = _screen(
            running, weight, inflation, test, widths, low, high, screen, hits, hit_scores
        )
        if not count:
            continue
        count = _pick(
            running,
            weight,
            inflation,
            test,
            widths,
            low,
            high,
            hits,
            hit_scores[:count],
            kept,
            scores,
        )
        # `kept` is now a stack, with the leftmost window on top.
        count = _merge(kept, scores, count, widths[-1], floor)
        while count:
            count -= 1
            a, b, sign, score = kept[count, 0], kept[count, 1], kept[count, 2], scores[count]
            i = j = 0
            if score > SPLIT_SCORE:
                i, j = _odd_part(running, weight, inflation, test, widths, a, b, hits, hit_scores)
            if i == j:
                if score >= floor and sign * side >= 0:
                    _put(found, found_scores, total, a, b, sign, score)
                    total += 1
                continue
            for start, stop in ((j, b), (i, j), (a, i)):
                if stop - start >= widths[0]:
                    level = (running[stop] - running[start]) / (weight[stop] - weight[start])
                    sign = 1 if level > centre else -1
                    first, last, evidence = _refine(
                        running, weight, test, widths, sign, start, stop, start, stop, np.inf
                    )
                    if evidence > 0:
                        score = _score(evidence, inflation, test, last - first)
                        _put(kept, scores, count, first, last, sign, score)
                        count += 1
    return found[:total].copy(), found_scores[:total].copy()
