"""Breakpoints as candidates with a score, and so with an error rate of their own.

Every step and peak of the noise fit is a candidate. The weakest is removed, its neighbours are
judged again, and so on. The breakpoints above any score are then one whole segmentation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from spatialfdr.compiling import kernel, leaf
from spatialfdr.control import Level, SimulatedNull, decide
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import larger, smaller
from spatialfdr.null.track_fit import TrackFits
from spatialfdr.null.track_pairs import SHORTEST, Sums, difference, sharpest, track_of
from spatialfdr.scan.windows import Windows, WindowScan

# Noise gives some tens of breakpoints above this score. Weaker ones are never worth reporting.
_LOWEST_SCORE = -2.0
# One that is removed above this score may yet be reported, so its neighbours stay where they are.
_SETTLED_SCORE = 0.0
# Noise seldom gives any above this score. Removing these too would only blur their neighbours.
_SURE_SCORE = 6.0
# Noise may spend this share of the FDR. The rest is left for true changes that are misplaced by
# several probes, of which null tracks know nothing.
_SHARE_FOR_NOISE = 0.5

_Room = tuple[Ints, Ints, Floats]


@dataclass(frozen=True)
class Breakpoints:
    site: Ints
    """The first site after each one, in rising order."""
    score: Floats


def find_breakpoints(fits: TrackFits) -> list[Breakpoints]:
    """Of each track."""
    counts, size = fits.steps.cut_counts, len(fits.sums.weight)
    cuts = fits.steps.cuts[:, : counts.max()].copy()
    score = eliminate(fits.sums, fits.steps.spectrum, cuts, counts)
    track, _ = kept = (score >= _LOWEST_SCORE).nonzero()
    site, score = cuts[kept], score[kept]
    place = track * size + site
    # A cut may have moved to where a weaker one was, or past it.
    if (place[1:] <= place[:-1]).any():
        strongest = np.argsort(-score, kind="stable")
        first = strongest[np.unique(place[strongest], return_index=True)[1]]
        track, site, score = track[first], site[first], score[first]
    ends = track.searchsorted(np.arange(len(counts) + 1)).tolist()
    return [Breakpoints(site[a:b], score[a:b]) for a, b in pairwise(ends)]


def breakpoint_table(found: Breakpoints, null: Sequence[Floats], bounds: Ints) -> pd.DataFrame:
    """`site`, `q_break` and `p_fwer`, from each replicate's scores. A run's start has neither."""
    unknown = np.full(len(bounds) - 1, np.nan)
    if not null:
        return pd.DataFrame({"site": bounds[:-1], "q_break": unknown, "p_fwer": unknown})
    replicate = np.repeat(np.arange(len(null)), [len(scores) for scores in null])
    counts = SimulatedNull(
        score=np.concatenate(null),
        replicate=replicate,
        stratum=0 * replicate,
        replicates=len(null),
        safety_factor=1 / _SHARE_FOR_NOISE,
    )
    decision = decide(found.score, counts, Level())
    site = np.append(bounds[:-1], found.site)
    q, p = (np.append(unknown, column) for column in (decision.q_value, decision.p_fwer))
    order = site.argsort()
    return pd.DataFrame({"site": site[order], "q_break": q[order], "p_fwer": p[order]})


def ending_at_breakpoints(windows: Windows, found: Breakpoints, scan: WindowScan) -> Windows:
    """Move each end to a breakpoint or a run's end, if one is within a tenth of the width.

    The scan places an end by the baseline alone, and a breakpoint by the levels on both sides.
    Left as they are, the two would enclose slivers of a few probes.
    """
    cuts = np.union1d(scan.bounds, found.site[found.score >= _SETTLED_SCORE])
    widths = windows.stop - windows.start
    # Two more sites, except for the shortest windows, which must keep most of theirs.
    reach = np.minimum(2 + widths // 10, (widths - 1) // 3)

    def moved(ends: Ints) -> Ints:
        after = cuts.searchsorted(ends).clip(1)
        nearest = cuts[after - (ends - cuts[after - 1] <= cuts[after] - ends)]
        return np.where(np.abs(nearest - ends) <= reach, nearest, ends)

    start, stop = moved(windows.start), moved(windows.stop)
    # None shrinks below the least size, or grows into its neighbour.
    fits = stop - start >= scan.widths[0]
    start, stop = np.where(fits, start, windows.start), np.where(fits, stop, windows.stop)
    start[1:] = np.maximum(start[1:], np.minimum(stop, windows.stop)[:-1])
    stop[:-1] = np.minimum(stop[:-1], start[1:])
    return replace(windows, start=start, stop=stop)


def eliminate(stack: Sums, spectrum: Floats, cuts: Ints, counts: Ints) -> Floats:
    """The score that each of `cuts` survives up to; -inf for a bound. It also moves the cuts.

    They have a row for each track, which is filled as far as `counts` says.
    """
    scores, width = np.full(cuts.shape, -np.inf), cuts.shape[1]
    room = np.empty(width, np.int64), np.empty(width, np.int64), np.empty(width)
    _eliminate_in_each(stack, spectrum, cuts, counts, room, scores)
    return scores


@kernel
def _eliminate_in_each(
    stack: Sums, spectrum: Floats, cuts: Ints, counts: Ints, room: _Room, scores: Floats
) -> None:
    for track in range(len(cuts)):
        own = cuts[track][: counts[track]]
        _eliminate(track_of(stack, track), spectrum[track], own, room, scores[track])


@leaf
def _eliminate(sums: Sums, spectrum: Floats, cuts: Ints, room: _Room, final: Floats) -> None:
    before, after, current = room
    for own in range(len(cuts)):
        before[own], after[own], current[own] = own - 1, own + 1, np.inf
    running, weight, bounds, run_variance, _ = sums
    last = 0
    for run in range(len(run_variance)):
        first, variance, reached = last, run_variance[run], -np.inf
        while cuts[last] < bounds[run + 1]:
            last += 1
        stale = range(first + 1, last)
        while True:
            for own in stale:
                if first < own < last:
                    a, cut, b = cuts[before[own]], cuts[own], cuts[after[own]]
                    score, flank = _score(running, weight, variance, spectrum, a, cut, b)
                    if reached < _SETTLED_SCORE:
                        low, high = larger(a, cut - flank), smaller(b, cut + flank)
                        cuts[own] = sharpest(running, weight, low, cut, high)
                    if cuts[own] != cut:
                        score = _score(running, weight, variance, spectrum, a, cuts[own], b)[0]
                    current[own] = final[own] = score
            weakest = first
            for own in range(first + 1, last):
                weakest = own if current[own] < current[weakest] else weakest
            if current[weakest] >= _SURE_SCORE:
                break
            reached = larger(reached, current[weakest])
            current[weakest], final[weakest] = np.inf, reached
            left, right = before[weakest], after[weakest]
            after[left], before[right] = right, left
            stale = range(left, right + 1, right - left)


@leaf
def _score(
    running: Floats, weight: Floats, variance: float, spectrum: Floats, a: int, cut: int, b: int
) -> tuple[float, int]:
    """The best z**2 / 2 - log(sites / width) over flanks of 2, 4, ... sites, and that flank.

    Flanks end at `a` and `b`. The longest are best in white noise, and short ones among waves.
    """
    best, best_flank, flank = -1e9, 2 * SHORTEST, SHORTEST
    while smaller(cut - a, b - cut) >= SHORTEST and flank < 2 * larger(cut - a, b - cut):
        left, right = smaller(flank, cut - a), smaller(flank, b - cut)
        gap, spread = difference(running, weight, cut - left, cut, cut + right)
        # Unequal flanks vary about as two of their harmonic mean do.
        width = 2 * left * right / (left + right)
        octave = np.log2(width)
        below = smaller(int(octave), len(spectrum) - 2)
        noise = spectrum[below] + (spectrum[below + 1] - spectrum[below]) * (octave - below)
        score = gap * gap / (2 * spread * variance * noise) - np.log((len(weight) - 1) / width)
        if score > best:
            best, best_flank = score, larger(flank, 2 * SHORTEST)
        flank *= 2
    return best, best_flank
