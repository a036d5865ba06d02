"""The compiled search behind `WindowScan`: of the screen's hits, pick, refine, merge and split."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spatialfdr.compiling import ZERO, kernel, leaf
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import larger, smaller
from spatialfdr.rounded_sums import room_to_round
from spatialfdr.scan.window_screen import (
    STARTS_PER_WIDTH,
    Hypothesis,
    evidence_of,
    put,
    score_of,
    screen,
)

# Refinement can lift a window over the floor, so the screen looks this far below it.
SCREEN_MARGIN = 1.5
# Merging and exact ends are for windows that noise gives about once. This level is fixed, so
# that a strong window comes out the same whatever the floor is.
CLEAR_SCORE = 3.0
# Only a window this clear is searched for a part at another level, which must be as clear.
SPLIT_SCORE = 10.0


class Workspace(NamedTuple):
    """Room for one search. Windows are rows of start, stop and sign."""

    hits: Ints
    hit_scores: Floats
    heap: Ints
    kept: Ints
    kept_scores: Floats
    found: Ints
    found_scores: Floats
    rough: Ints


def workspace(sites: int, longest_run: int, widths: Ints) -> Callable[[int], Workspace]:
    """A maker of them, for a number of tracks. Only the pages that are written to take memory."""
    hits = int((longest_run // np.maximum(widths // STARTS_PER_WIDTH, 1) + 2).sum())
    return partial(_new_workspace, hits, longest_run + 3, sites // int(widths[0]) + 1)


def _new_workspace(hits: int, kept: int, found: int, tracks: int) -> Workspace:
    return Workspace(
        np.empty((hits, 3), np.int64),
        np.empty(hits),
        np.empty(hits, np.int64),
        np.empty((kept, 3), np.int64),
        np.empty(kept),
        np.empty((tracks * found, 3), np.int64),
        np.empty(tracks * found),
        room_to_round(kept),
    )


@leaf
def _refine(
    running: Floats,
    weight: Floats,
    test: Hypothesis,
    widths: Ints,
    sign: int,
    a: int,
    b: int,
    low: int,
    high: int,
    score: float,
) -> tuple[int, int, float]:
    """Move each end in turn to where it fits best, staying inside [low, high)."""
    best = evidence_of(running, weight, test, sign, a, b)
    for _ in range(4):
        before, reach = best, larger(2, (b - a) // 2)
        step = 1 if score > CLEAR_SCORE else 1 + reach // 16
        first, last = (
            larger(larger(low, a - reach), b - widths[-1]),
            smaller(a + reach, b - widths[0]),
        )
        for start in range(first, last + 1, step):
            evidence = evidence_of(running, weight, test, sign, start, b)
            if evidence > best:
                best, a = evidence, start
        first, last = (
            larger(b - reach, a + widths[0]),
            smaller(smaller(high, b + reach), a + widths[-1]),
        )
        for stop in range(last, first - 1, -step):
            evidence = evidence_of(running, weight, test, sign, a, stop)
            if evidence > best:
                best, b = evidence, stop
        if best == before:
            break
    return a, b, best


@leaf
def _pick(
    running: Floats,
    weight: Floats,
    log_inflation: Floats,
    test: Hypothesis,
    widths: Ints,
    low: int,
    high: int,
    hits: Ints,
    hit_scores: Floats,
    heap: Ints,
    kept: Ints,
    scores: Floats,
) -> int:
    """Take disjoint hits, strongest first, into `kept` in order of position.

    A long event holds about as many hits as sites. So they are taken in rounds, and those that a
    kept window has ruled out are dropped in between. While that drops many, a round takes one hit.
    """
    count, waiting, in_round = ZERO, len(hit_scores), 1
    for hit in range(waiting):
        heap[hit] = hit
    while waiting:
        before, waiting = (
            waiting,
            _still_open(heap, waiting, hits, hit_scores, kept, count, low, high),
        )
        in_round = 4 * in_round if count and waiting > 0.9 * before else 1
        for node in range(waiting // 2 - 1 if in_round > 1 else -1, -1, -1):
            _sink(heap, hit_scores, node, waiting)
        for _ in range(smaller(in_round, waiting)):
            waiting -= 1
            hit, heap[0] = heap[0], heap[waiting]
            _sink(heap, hit_scores, ZERO, waiting)
            a, b, sign, score = hits[hit, 0], hits[hit, 1], hits[hit, 2], hit_scores[hit]
            slot, left, right = _opening(kept, count, a, low, high)
            if a < left or b > right:
                continue
            a, b, evidence = _refine(running, weight, test, widths, sign, a, b, left, right, score)
            for row in range(count - 1, slot - 1, -1):
                put(kept, scores, row + 1, kept[row, 0], kept[row, 1], kept[row, 2], scores[row])
            score = larger(score, score_of(evidence, log_inflation, test, b - a))
            put(kept, scores, slot, a, b, sign, score)
            count += 1
    return count


@leaf
def _still_open(
    heap: Ints,
    waiting: int,
    hits: Ints,
    scores: Floats,
    kept: Ints,
    count: int,
    low: int,
    high: int,
) -> int:
    """Gather the hits that overlap no kept window at the front of `heap`, the strongest first."""
    size = 0
    for node in range(waiting):
        hit = heap[node]
        _, left, right = _opening(kept, count, hits[hit, 0], low, high)
        if left <= hits[hit, 0] and hits[hit, 1] <= right:
            heap[size] = hit
            if scores[hit] > scores[heap[0]]:
                heap[0], heap[size] = hit, heap[0]
            size += 1
    return size


@leaf
def _sink(heap: Ints, scores: Floats, node: int, size: int) -> None:
    """Move an entry down a binary heap of hits, until none below it is stronger."""
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and scores[heap[child + 1]] > scores[heap[child]]:
            child += 1
        if scores[heap[child]] <= scores[heap[node]]:
            break
        heap[node], heap[child], node = heap[child], heap[node], child


@leaf
def _opening(kept: Ints, count: int, a: int, low: int, high: int) -> tuple[int, int, int]:
    """The row for a window that starts at `a`, and the ends of the room between its neighbours."""
    slot, above = 0, count
    while slot < above:
        middle = (slot + above) // 2
        slot, above = (middle + 1, above) if kept[middle, 0] < a else (slot, middle)
    return slot, kept[slot - 1, 1] if slot else low, kept[slot, 0] if slot < count else high


@leaf
def _merge(kept: Ints, scores: Floats, count: int, widest: int, floor: float) -> int:
    """Join clear neighbours of one sign, drop those below `floor`, and reverse the order."""
    merged = ZERO
    for row in range(count):
        a, b, sign, score = kept[row, 0], kept[row, 1], kept[row, 2], scores[row]
        if score < smaller(floor, CLEAR_SCORE):
            continue
        if (
            merged
            and kept[merged - 1, 2] == sign
            and smaller(score, scores[merged - 1]) > CLEAR_SCORE
        ):
            start, stop = kept[merged - 1, 0], kept[merged - 1, 1]
            if a - stop <= 1 + smaller(b - a, stop - start) // 2 and b - start <= widest:
                merged -= 1
                a, score = start, larger(score, scores[merged])
        put(kept, scores, merged, a, b, sign, score)
        merged += 1
    for row in range(merged // 2):
        other = merged - 1 - row
        a, b, sign, score = kept[row, 0], kept[row, 1], kept[row, 2], scores[row]
        put(kept, scores, row, kept[other, 0], kept[other, 1], kept[other, 2], scores[other])
        put(kept, scores, other, a, b, sign, score)
    return merged


@leaf
def _odd_part(
    running: Floats,
    weight: Floats,
    log_inflation: Floats,
    test: Hypothesis,
    widths: Ints,
    a: int,
    b: int,
    hits: Ints,
    scores: Floats,
    rough: Ints,
) -> tuple[int, int]:
    """A stretch of [a, b) at clearly under half or over twice the level of the rest, or (0, 0)."""
    held, total = weight[b] - weight[a], running[b] - running[a]
    inner = Hypothesis(total / held, 0.0, test.variance, np.log(b - a), test.even)
    count = screen(
        running, weight, log_inflation, inner, widths, a, b, SPLIT_SCORE / 2, hits, scores, rough
    )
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
    clear = score_of(evidence / (1 - amount / held), log_inflation, inner, j - i) > SPLIT_SCORE
    return (i, j) if clear and j - i < b - a and not 0.5 < ratio < 2 else (0, 0)


class Setting(NamedTuple):
    """What all the tracks of a search share. `side` is +1, -1, or 0 for both."""

    weight: Floats
    bounds: Ints
    widths: Ints
    slack: float
    side: int
    floor: float
    log_size: float
    even: bool


@kernel
def search(
    running: Floats,
    run_variance: Floats,
    log_inflation: Floats,
    centre: Floats,
    tracks: Ints,
    setting: Setting,
    space: Workspace,
    ends: Ints,
) -> None:
    """Fill `space.found` and its scores. Those of tracks[i] go from ends[i] to ends[i + 1]."""
    for row in range(len(tracks)):
        own = tracks[row]
        noise = run_variance[own], log_inflation[own]
        ends[row + 1] = _search_track(running[own], noise, centre[own], setting, space, ends[row])


@leaf
def _search_track(
    running: Floats,
    noise: tuple[Floats, Floats],
    centre: float,
    setting: Setting,
    space: Workspace,
    total: int,
) -> int:
    """Add to the `total` windows that are found, and return their new number."""
    weight, bounds, widths, slack, side, floor, log_size, even = setting
    hits, hit_scores, heap, kept, scores, found, found_scores, rough = space
    (run_variance, log_inflation), lowest = noise, floor - SCREEN_MARGIN
    for run in range(len(bounds) - 1):
        low, high = bounds[run], bounds[run + 1]
        test = Hypothesis(centre, slack, run_variance[run], log_size, even)
        if high - low < widths[0]:
            continue
        count = screen(
            running, weight, log_inflation, test, widths, low, high, lowest, hits, hit_scores, rough
        )
        if not count:
            continue
        count = _pick(
            running,
            weight,
            log_inflation,
            test,
            widths,
            low,
            high,
            hits,
            hit_scores[:count],
            heap,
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
                i, j = _odd_part(
                    running, weight, log_inflation, test, widths, a, b, hits, hit_scores, rough
                )
            if i == j:
                if score >= floor and sign * side >= 0:
                    put(found, found_scores, total, a, b, sign, score)
                    total += 1
                continue
            for start, stop in ((j, b), (i, j), (a, i)):
                if stop - start >= widths[0]:
                    level = (running[stop] - running[start]) / (weight[stop] - weight[start])
                    sign = 2 * (level > centre) - 1
                    first, last, evidence = _refine(
                        running, weight, test, widths, sign, start, stop, start, stop, np.inf
                    )
                    if evidence > 0:
                        score = score_of(evidence, log_inflation, test, last - first)
                        put(kept, scores, count, first, last, sign, score)
                        count += 1
    return total
