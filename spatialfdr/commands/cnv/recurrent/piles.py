"""The piles of events on a circular genome, peeled off from the strongest down."""

from dataclasses import dataclass

import numba
import numpy as np

from spatialfdr.commands.cnv.recurrent.alterations import ALONE, BROAD, ON_TOP, Events
from spatialfdr.domain.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Piles:
    score: Floats
    site: Ints
    """The peak."""
    focal: Bools
    """Whether focal events make it, or else broad ones."""
    first: Ints
    size: Ints
    owner: Ints
    """For each event, the pile at whose peak it was counted, or -1."""


def find_piles(events: Events, floor: float, shifts: Ints | None = None) -> Piles:
    """The piles that score `floor` or more, with each sample moved along by its `shifts`."""
    first, size = events.first, events.size
    if shifts is not None:
        first, size = (first + shifts[events.sample]) % events.sites, events.null_size
    score, found, owner = _peel(
        first, size, events.kind, events.sites, events.scores, events.expected, floor
    )
    return Piles(score, found[:, 0], found[:, 1] > 0, found[:, 2], found[:, 3], owner)


@numba.njit(cache=True, nogil=True)
def _peel(
    first: Ints, size: Ints, kind: Ints, sites: int, scores: Floats, expected: Floats, floor: float
) -> tuple[Floats, Ints, Ints]:
    """Take the best site, remove the events that explain it, and look again.

    A site scores by its focal events or by all, whichever is more. Only the kind that is the more
    surprising there is removed, so the other has to stand on its own to be found too.
    """
    counts, best = np.zeros((sites, 3), np.int32), np.zeros(sites)
    left, moved = np.ones(len(first), np.bool_), np.ones(len(first), np.bool_)
    _recount(counts, best, scores, first, size, kind, moved, 1, 0, sites)
    score, found = np.empty(len(first)), np.empty((len(first), 4), np.int64)
    owner, piles, most = np.full(len(first), -1), 0, scores.shape[1] - 1
    before, after = np.empty(len(first), np.int64), np.empty(len(first), np.int64)
    while piles < len(first):
        site = int(np.argmax(best))
        if best[site] < floor:
            break
        short, long = counts[site, ALONE] + counts[site, ON_TOP], counts[site, BROAD]
        focal = long == 0 or (
            short > 0 and scores[0, min(short, most)] >= scores[1, min(long, most)]
        )
        count = 0
        for event in range(len(first)):
            ahead = _distance(first[event], site, sites)
            if left[event] and ahead < size[event] and (kind[event] != BROAD) == focal:
                before[count], after[count], owner[event] = ahead, size[event] - ahead, piles
                count += 1
        spare = count - _needed(count, expected[0 if focal else 1], focal)
        back, on = _smallest(before[:count], spare), _smallest(after[:count], spare)
        start, width = _distance(back, site, sites), min(back + on, sites)
        score[piles] = best[site]
        found[piles, 0], found[piles, 1], found[piles, 2], found[piles, 3] = (
            site,
            focal,
            start,
            width,
        )
        piles += 1
        # Every event of this kind that touches the region goes, so that it is reported once.
        longest = 0
        for event in range(len(first)):
            touches = _distance(start, first[event], sites) < width
            touches |= _distance(first[event], start, sites) < size[event]
            moved[event] = left[event] and touches and (kind[event] != BROAD) == focal
            if moved[event]:
                left[event], longest = False, max(longest, size[event])
        low, span = _distance(longest, start, sites), min(width + 2 * longest, sites)
        _recount(counts, best, scores, first, size, kind, moved, -1, low, span)
    return score[:piles].copy(), found[:piles].copy(), owner


@numba.njit(cache=True, nogil=True)
def _needed(count: int, expected: float, focal: bool) -> int:
    """How many of the `count` events at the peak must cover a site of its region.

    A broad region reaches to half of its height above chance. A focal one holds every site that
    could be the target, if some of the events are there by chance (Mermel et al. 2011).
    """
    half = int(np.ceil((count + expected) / 2))
    by_chance = int(np.ceil(expected + 2 * np.sqrt(expected))) + 1
    return min(max(half, count - by_chance) if focal else half, count)


@numba.njit(cache=True, nogil=True)
def _smallest(values: Ints, rank: int) -> int:
    """By bisection, which compiles in a fraction of the time that a sort does."""
    low, high = 0, 2**62
    while low < high:
        middle, at_most = (low + high) // 2, 0
        for value in values:
            at_most += value <= middle
        low, high = (low, middle) if at_most > rank else (middle + 1, high)
    return low


@numba.njit(cache=True, nogil=True, inline="always")
def _distance(origin: int, site: int, sites: int) -> int:
    """Forwards, around the circle."""
    return site - origin if site >= origin else site - origin + sites


@numba.njit(cache=True, nogil=True)
def _recount(
    counts: Ints,
    best: Floats,
    scores: Floats,
    first: Ints,
    size: Ints,
    kind: Ints,
    chosen: Bools,
    step: int,
    low: int,
    span: int,
) -> None:
    """Add `step` under the `chosen` events, which lie in the `span` sites from `low`."""
    sites, most = len(best), scores.shape[1] - 1
    changes = np.zeros((span + 1, 3), np.int32)
    for event in range(len(first)):
        if chosen[event]:
            start = _distance(low, first[event], sites)
            stop = start + size[event]
            changes[start, kind[event]] += step
            if stop > sites:
                changes[0, kind[event]] += step
                stop -= sites
            changes[stop, kind[event]] -= step
    for offset in range(span):
        site = low + offset if low + offset < sites else low + offset - sites
        for which in range(3):
            counts[site, which] += changes[offset, which]
            changes[offset + 1, which] += changes[offset, which]
        focal = min(counts[site, ALONE] + counts[site, ON_TOP], most)
        every = min(counts[site, ALONE] + counts[site, BROAD], most)
        best[site] = max(scores[0, focal], scores[2, every])
