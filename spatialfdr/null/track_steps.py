"""Tell a track's steps from its noise: a step has a sharp edge, and a wave has none.

The noise at a width is the spread of differences between adjacent windows of that width. Going
from fine to coarse, a step is found at a width where it is still rare among the pairs of windows.
Pairs that hold it are left out from then on, so it cannot pass for a wave at the wider ones.
"""

from typing import NamedTuple, Self

import numpy as np

from spatialfdr.compiling import ZERO, kernel, leaf
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import larger, smaller
from spatialfdr.null.track_kernels import scratch_space
from spatialfdr.null.track_pairs import Sums, drop_blunt, pair_variance, peaks, track_of
from spatialfdr.rounded_sums import Rounded, room_to_round, round_sums

# In standard deviations. Noise all but never reaches a step's height, so a step stays for good.
_STEP = 4.5
# A suspect is left out at its own width only. That takes about 1% from the variance of Gaussian
# noise, and keeps many weak steps from hiding each other.
_SUSPECT = 3.5
# Lower peaks are steps too, down to this height, if they are this many times as common as in noise.
_LOWEST_STEP, _EXCESS = 2.5, 5.0
# Narrower peaks are common in heavy-tailed noise, so their number says nothing. Nor is there
# room to see whether their edge is sharp.
_NARROWEST_COUNTED = 8
# As z**2 / 2 - log(sites / width). Noise gives about ten such peaks at each width.
_LOWEST_PEAK = -2.0
# The share of one octave's rise in variance that is expected again in the next. Less would find
# more long events among waves, but understate noise with long memory.
_FADING = 0.6
# A variance from fewer independent pairs is off by more than the trend of the finer widths is.
_FEWEST_PAIRS = 8
# The variance of the log of a robust variance, times the number of pairs.
_LOG_VARIANCE = 2.5
# Only noise with waves falls again at wide widths. Its variance has at least doubled by then.
_WAVY = 2.0
# New steps that touch under this share of the finer pairs have moved no variance by 1%.
_NEGLIGIBLE = 0.002
# Both searches settle in two or three rounds. The limits only bound the time.
_SWEEPS, _ROUNDS = 3, 5

_Room = tuple[Ints, Ints, Floats, tuple[Floats, Floats], Ints]


class Steps(NamedTuple):
    """What is known of a stack of tracks, in a row for each. `TrackFit` describes the fields."""

    spectrum: Floats
    inflation: Floats
    edges: Ints
    cuts: Ints
    edge_counts: Ints
    cut_counts: Ints
    """How much of each row of `edges` and of `cuts` is filled."""

    @classmethod
    def none_yet(cls, stack: Sums) -> Self:
        """The only edges are the runs' bounds."""
        bounds, tracks = stack.bounds, len(stack.running)
        octaves = int((bounds[1:] - bounds[:-1]).max(initial=1)).bit_length() + 1
        # Only the pages that are written to take memory.
        edges, cuts = np.empty((2, *stack.running.shape), np.int64)
        edges[:, : len(bounds)] = bounds
        spectrum, inflation = np.empty((2, tracks, octaves))
        return cls(spectrum, inflation, edges, cuts, *np.full((2, tracks), len(bounds)))


def separate(stack: Sums, steps: Steps, tracks: Ints) -> None:
    """Fit the noise of these `tracks` apart from their edges so far, and add the steps it shows."""
    size = len(stack.weight)
    lists = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    _separate(stack, steps, tracks, (*lists, scratch_space(), room_to_round(size)))


@kernel
def _separate(stack: Sums, steps: Steps, tracks: Ints, room: _Room) -> None:
    for track in tracks:
        spectrum, inflation = steps.spectrum[track], steps.inflation[track]
        edges, cuts, known = steps.edges[track], steps.cuts[track], steps.edge_counts[track]
        counts = _sweep(track_of(stack, track), spectrum, edges, known, cuts, room)
        steps.edge_counts[track], steps.cut_counts[track] = counts
        # A mean has half the variance of the difference, plus half that of the mean twice as wide.
        wider = spectrum[len(spectrum) - 1]
        for octave in range(len(spectrum) - 1, -1, -1):
            inflation[octave] = wider = (spectrum[octave] + wider) / 2


@leaf
def _sweep(
    sums: Sums, spectrum: Floats, edges: Ints, known: int, weaker: Ints, room: _Room
) -> tuple[int, int]:
    """Fill `spectrum`, add to the `known` edges, and fill `weaker` with the cuts. Count both."""
    (running, _, bounds, variance, even), (places, cuts, heights, scratch, spare) = sums, room
    # Rounded sums know nothing of weights, so an uneven track gets none.
    steps, widest = round_sums(running, ZERO, bounds[-1] * even, 0.0, variance[0], spare)
    weak, rough = ZERO, Rounded(spare, ZERO, steps, widest)
    # A step that shows only at a wide width has disturbed the finer ones, so sweep again.
    for _ in range(_SWEEPS):
        disturbed, weak = ZERO, _join(edges[:known], places[:0], heights, 0.0, weaker)
        white = pair_variance(sums, edges[:known], ZERO + 1, scratch)[0]
        spectrum[0], slope, highest = larger(white, 1e-3), 0.0, 0.0
        for octave in range(1, len(spectrum)):
            width, finer, finer_slope = 1 << octave, spectrum[octave - 1], slope
            rarity = np.log(bounds[-1] / width)
            # A window that an edge cuts short is as noisy as a narrower one, which may be noisier.
            highest = larger(highest, finer)
            # Peaks of under two standard deviations are everywhere.
            lowest = larger(2 * (rarity + _LOWEST_PEAK), 4.0)
            count = peaks(sums, rough, edges[:known], width, lowest * highest, places, heights)
            peak, height = places[:count], heights[:count]
            if width >= _NARROWEST_COUNTED:
                noise = spectrum[octave - 2]
                drop_blunt(sums, peak, height, width // 4, noise)
            # Start from the expected variance. Among waves it rises until no peak is a suspect.
            noise, suspects = larger(finer * np.exp(_FADING * slope), highest), -1
            for _ in range(_ROUNDS):
                least = smaller(step_height(height, noise, width, rarity), _SUSPECT**2)
                count = _join(edges[:known], peak, height, least * noise, cuts)
                if count == suspects:
                    break
                measured, pairs = pair_variance(sums, cuts[:count], width, scratch)
                spectrum[octave], slope = follow(finer, finer_slope, measured, pairs)
                noise, suspects = larger(spectrum[octave], highest), count
            least = step_height(height, noise, width, rarity)
            count = _extend(edges, known, peak, height, least * noise, cuts)
            disturbed, known = disturbed + (count - known) * width, count
            weak = _extend(weaker, weak, peak, height, smaller(least, lowest) * noise, cuts)
        if disturbed <= _NEGLIGIBLE * bounds[-1]:
            break
    return known, weak


@leaf
def step_height(height: Floats, noise: float, width: int, rarity: float) -> float:
    """The squared z above which peaks are steps. Noise gives about exp(rarity - z**2 / 2)."""
    z = _LOWEST_STEP
    while z < _STEP and width >= _NARROWEST_COUNTED:
        above = 0
        for own in range(len(height)):
            above += height[own] > z * z * noise
        if above >= _EXCESS * (np.exp(rarity - z * z / 2) + 1):
            return z * z
        z += 0.25
    # In a long track, noise has more chances to reach any fixed height.
    return larger(_STEP**2, 2 * (rarity + 3))


@leaf
def follow(finer: float, slope: float, measured: float, pairs: float) -> tuple[float, float]:
    """An octave's variance and the slope of its log, from those of the last octave.

    It continues the last rise, fading, and departs from that as far as the measurement clearly
    differs. With too few pairs, as between the steps of a rearranged genome, it only continues.
    """
    rise = _FADING * slope
    if pairs < _FEWEST_PAIRS:
        return finer * np.exp(rise), rise
    chance, surprise = _LOG_VARIANCE / pairs, np.log(larger(measured, 1e-3) / finer) - rise
    # A rise is about as uncertain as it is steep, so a steep one is soon called off.
    doubt = slope**2 / (slope**2 + chance) if surprise < 0 else 0.0
    # Shrunk as by James and Stein: nothing of a surprise within 1.4 standard errors is kept.
    rise += surprise * larger(doubt, 1 - 2 * chance / (surprise**2 + 1e-12))
    # The slope follows octaves that are known to 14% or better, and noisy ones by a quarter.
    trust = larger(larger(0.02 / (0.02 + chance), 0.25), doubt)
    slope = larger(slope + trust * (rise - slope), 0.0)
    # Too low a variance gives false calls, so a fall needs 2.5 standard errors, and counts half.
    fall = np.log(larger(measured, 1e-3) / finer)
    if fall < 0 and fall**2 > 6 * chance and finer > _WAVY:
        return finer * np.exp(fall / 2), slope
    return finer * np.exp(larger(rise, 0.0)), slope


@leaf
def _extend(own: Ints, count: int, peak: Ints, height: Floats, limit: float, spare: Ints) -> int:
    """Add the peaks above `limit` to the first `count` of `own`, and return the new count."""
    count = _join(own[:count], peak, height, limit, spare)
    for index in range(count):
        own[index] = spare[index]
    return count


@leaf
def _join(known: Ints, peak: Ints, height: Floats, limit: float, joined: Ints) -> int:
    """Fill `joined` with `known` and the peaks above `limit`, in rising order, and count them."""
    count = taken = 0
    for index in range(len(peak) + 1):
        while taken < len(known) and (index == len(peak) or known[taken] <= peak[index]):
            joined[count], count, taken = known[taken], count + 1, taken + 1
        if index == len(peak) or height[index] <= limit:
            continue
        if count == 0 or joined[count - 1] < peak[index]:
            joined[count], count = peak[index], count + 1
    return count
