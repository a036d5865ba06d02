"""Likelihood-ratio scans of circles and space-time cylinders (Kulldorff 1997; et al. 1998, 2009).

Each centre keeps its best window, and disjoint ones are then taken greedily. Data sets are
scanned side by side, so that the loop over them is vectorised.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numba
import numpy as np

from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.limits import check_limit
from spatialfdr.scan.candidates import Candidates, Scores, _first_come, consecutive

LANES = 32
"""Data sets scanned together."""

_FEWER = "Lower --max-areas or --max-share."


class Likelihood(IntEnum):
    POISSON = 0
    """Values are cases, and masses are proportional to their expectation."""
    BERNOULLI = 1
    """Values are cases, and masses are cases and controls together."""
    GAUSSIAN = 2
    """Values are sums of standardised measurements, and masses count them. Scores are z**2 / 2."""


@dataclass(frozen=True)
class Circles:
    """Row i lists the sites around `centres[i]`, nearest first: near[bounds[i]:bounds[i + 1]]."""

    centres: Ints
    bounds: Ints
    near: Ints
    closes: Bools
    """Whether a circle ends at this entry. Sites at the same distance enter together."""
    capped: int
    """How many centres reached the cap on sites before the cap on mass."""

    @classmethod
    def around(cls, domain: Domain, mass: Floats, max_share: float, max_sites: int) -> Self:
        from scipy.spatial import KDTree

        points, size = domain.embedding(), len(domain)
        tree, limit = KDTree(points), max_share * mass.sum() * (1 + 1e-12)
        most = min(max_sites, int(np.searchsorted(np.cumsum(np.sort(mass)), limit, "right")))
        check_limit("windows", size * min(most, max_share * size), _FEWER)
        # Distances that differ by rounding alone are ties.
        tolerance = 1e-13 * np.abs(points).max()
        # In the tree's order consecutive centres share most neighbours, which stay in the cache.
        todo, count = tree.indices, min(most, int(1.15 * max_share * size) + 8)
        rows, capped = [], 0
        while len(todo):
            again = []
            for part in np.array_split(todo, 1 + len(todo) * count // 500_000):
                distance, near = tree.query(points[part], np.arange(1, count + 2))
                fits = np.cumsum(np.append(mass, np.inf)[near], axis=1) <= limit
                done = ~fits[:, -1] | (count == most)
                closes = (distance[:, 1:] > distance[:, :-1] + tolerance)[done]
                kept = fits[done, :-1]
                sites = near[done, :-1][kept].astype(np.int32)
                rows.append((part[done], kept.sum(axis=1), sites, closes[kept]))
                capped += int(fits[done, -1].sum())
                again.append(part[~done])
            todo, count = np.concatenate(again), min(most, count * 3 // 2 + 1)
        centres, sizes, near, closes = map(np.concatenate, zip(*rows, strict=True))
        return cls(centres, np.append(0, np.cumsum(sizes)), near, closes, capped)


def intervals(periods: int) -> Ints:
    """(start, stop) of every run of periods that lasts at most half of the study."""
    start, stop = np.triu_indices(periods + 1, 1)
    return np.column_stack([start, stop])[stop - start <= max(periods // 2, 1)]


@dataclass(frozen=True)
class Windows:
    """The disjoint windows of one data set, strongest first."""

    score: Floats
    row: Ints
    size: Ints
    """Sites in the window, negative where the rate is low."""
    interval: Ints


@dataclass(frozen=True)
class CircleScan:
    circles: Circles
    likelihood: Likelihood
    signs: tuple[int, ...] = (1,)

    def __call__(
        self, values: Sequence[Floats], masses: Sequence[Floats], floor: float
    ) -> list[Windows]:
        """Scan up to LANES data sets, each (periods, sites). They have a mass each, or share one."""
        circles, (periods, sites) = self.circles, values[0].shape
        totals = np.resize([one.sum() for one in values], LANES)
        wholes = np.resize([one.sum() for one in masses], LANES)
        value = _running(values, LANES)
        mass = _running(masses, 1 if len(masses) == 1 else LANES)
        score = np.full((sites, LANES), float(floor))
        score[:, len(values) :] = 1e100
        size, interval = (np.zeros((sites, LANES), np.int32) for _ in range(2))
        for number, (start, stop) in enumerate(intervals(periods)):
            _improve(
                (circles.bounds, circles.near, circles.closes),
                (_between(value, start, stop), _between(mass, start, stop), totals, wholes),
                (int(self.likelihood), 1 in self.signs, -1 in self.signs, number),
                (score, size, interval),
            )
        lane, row = np.nonzero(size.T != 0)
        return [
            self._disjoint(Windows(score[own, i], own, size[own, i], interval[own, i]))
            for i, own in enumerate(np.split(row, np.searchsorted(lane, range(1, len(values)))))
        ]

    def _disjoint(self, best: Windows) -> Windows:
        circles = self.circles
        # The same sites summed in another order must tie, in the data and in the replicates.
        score = np.round(best.score, 8)
        order = np.lexsort((circles.centres[best.row], -score))
        start = circles.bounds[best.row]
        spans = np.column_stack([start, start + np.abs(best.size)]).ravel()
        kept = order[_first_come(2 * order, spans, circles.near, len(circles.centres))]
        return Windows(score[kept], best.row[kept], best.size[kept], best.interval[kept])

    def scores(self, found: Windows) -> Scores:
        centres = self.circles.centres[found.row]
        return Scores(found.score, centres, np.zeros(len(centres), np.int8))

    def candidates(self, found: Windows) -> Candidates:
        """Members run outwards from the centre, and `scale` is the row of `intervals`."""
        circles, sizes = self.circles, np.abs(found.size)
        members = circles.near[consecutive(circles.bounds[found.row], sizes)]
        centres, sign = circles.centres[found.row], np.sign(found.size)
        return Candidates.of(found.score, centres, sizes, members, sign=sign, scale=found.interval)


def _running(data_sets: Sequence[Floats], lanes: int) -> Floats:
    """(periods, sites, lanes) totals up to the end of each period."""
    stacked = np.zeros((*data_sets[0].shape, lanes))
    stacked[..., : len(data_sets)] = np.moveaxis(np.array(data_sets), 0, -1)
    return stacked if len(stacked) == 1 else np.cumsum(stacked, axis=0, out=stacked)


def _between(running: Floats, start: int, stop: int) -> Floats:
    return running[stop - 1] - running[start - 1] if start else running[stop - 1]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _split_ratio(inside: float, total: float, share: float) -> float:
    """Log likelihood ratio of `inside` among `total`, against the chance `share` for each."""
    outside, ratio = total - inside, 0.0
    if inside > 1e-9:
        ratio += inside * np.log(inside / (total * share))
    if outside > 1e-9:
        ratio += outside * np.log(outside / (total * (1 - share)))
    return ratio


@numba.njit(cache=True, nogil=True, error_model="numpy")
def window_score(likelihood: int, value: float, mass: float, total: float, whole: float) -> float:
    """The score of a window that holds `value` of `total`, and `mass` of `whole`."""
    share = mass / whole
    if not 1e-14 < share < 1 - 1e-14:
        return 0.0
    if likelihood == Likelihood.GAUSSIAN:
        return (value - total * share) ** 2 / (2 * mass * (1 - share))
    ratio = _split_ratio(value, total, share)
    if likelihood == Likelihood.BERNOULLI:
        ratio += _split_ratio(mass - value, whole - total, share)
    return ratio


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nnan", "nsz"})
def _improve(
    circles: tuple[Ints, Ints, Bools],
    data: tuple[Floats, Floats, Floats, Floats],
    settings: tuple[int, bool, bool, int],
    best: tuple[Floats, Ints, Ints],
) -> None:
    """Replace each centre's best window, in every lane, where a circle scores higher.

    Logarithms are taken only where a bound passes the best score so far. With an excess d over
    e expected cases, and V(t) = t (1 - t / total), a Poisson score is at most d**2 / V(e), and
    at most d**2 / (2 min(V(e), V(e + d))). Controls add a constant factor to both.
    """
    bounds, near, closes = circles
    values, masses, totals, wholes = data
    likelihood, high, low, number = settings
    scores, sizes, interval = best
    counted, shared = likelihood != Likelihood.GAUSSIAN, masses.shape[1] == 1
    rate = totals[0] / wholes[0]
    slack = (1 - rate) / (1 + rate) if likelihood == Likelihood.BERNOULLI else 1.0
    up, down = 0.5 / slack if high else 0.0, -0.5 / slack if low else 0.0
    # One block, so that the compiler sees that its rows do not overlap.
    state = np.empty((5, LANES))
    for lane in range(LANES):
        state[3, lane] = totals[lane] / wholes[lane]
        state[4, lane] = 1 / max(totals[lane], 1e-300)
    for row in range(len(bounds) - 1):
        for lane in range(LANES):
            state[0, lane], state[1, lane], state[2, lane] = 0.0, 0.0, scores[row, lane]
        mass = 0.0
        for entry in range(bounds[row], bounds[row + 1]):
            site, passed = np.uint32(near[entry]), 0
            if shared:
                mass += masses[site, 0]
            if shared and not low and (mass <= wholes[0] / 4 or not counted):
                # The usual case: up to this share, the sharper bound holds with V(e) alone.
                spread = (rate if counted else 1.0) * mass * (1 - mass / wholes[0]) / up
                for lane in range(LANES):
                    state[0, lane] += values[site, lane]
                    excess = state[0, lane] - state[3, lane] * mass
                    passed |= int(excess * abs(excess) > state[2, lane] * spread) << lane
            else:
                for lane in range(LANES):
                    state[1, lane] = mass if shared else state[1, lane] + masses[site, lane]
                for lane in range(LANES):
                    state[0, lane] += values[site, lane]
                    seen, due = state[0, lane], state[3, lane] * state[1, lane]
                    usual = due * (1 - due * state[4, lane])
                    spread = max(min(usual, seen * (1 - seen * state[4, lane])), usual / 2)
                    spread = spread if counted else mass * (1 - mass / wholes[0])
                    excess = (seen - due) * abs(seen - due)
                    passed |= int(max(up * excess, down * excess) > state[2, lane] * spread) << lane
            while passed and closes[entry]:
                lane = _lowest_bit(passed)
                passed &= passed - 1
                seen, held = state[0, lane], mass if shared else state[1, lane]
                above = seen > state[3, lane] * held
                # As in SaTScan, one case or one measurement is no cluster.
                if (above and seen <= 1) if counted else held <= 1:
                    continue
                score = window_score(likelihood, seen, held, totals[lane], wholes[lane])
                if score > state[2, lane] + 1e-9:
                    state[2, lane] = scores[row, lane] = score
                    sizes[row, lane] = (entry + 1 - bounds[row]) * (1 if above else -1)
                    interval[row, lane] = number


@numba.njit(cache=True, nogil=True)
def _lowest_bit(bits: int) -> int:
    position = 0
    while not bits >> position & 1:
        position += 1
    return position
