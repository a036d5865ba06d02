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
from spatialfdr.scan.candidates import Candidates, Scores, consecutive, first_come
from spatialfdr.scan.lanes import (
    LANES,
    exceeds,
    fill,
    load,
    pick,
    root,
    side_by_side,
    trailing_zeros,
)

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
    def around(
        cls, domain: Domain, mass: Floats, max_share: float, max_sites: int, jobs: int = 1
    ) -> Self:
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
                distance, near = tree.query(points[part], np.arange(1, count + 2), workers=jobs)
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
        """Scan up to LANES data sets of (periods, sites). Each has a mass, or all share one."""
        circles, (periods, sites) = self.circles, values[0].shape
        totals = np.resize([one.sum() for one in values], LANES)
        wholes = np.resize([one.sum() for one in masses], LANES)
        own = masses if len(masses) > 1 else [np.zeros((periods, 0))]
        series = side_by_side(values), np.array(masses[0], float), side_by_side(own)
        for running in series if periods > 1 else ():
            np.cumsum(running, axis=0, out=running)
        score = np.full((sites, LANES), float(floor))
        score[:, len(values) :] = 1e100
        size, interval = (np.zeros((sites, LANES), np.int32) for _ in range(2))
        for number, (start, stop) in enumerate(intervals(periods)):
            value, mass, own_mass = (_between(running, start, stop) for running in series)
            _improve(
                (circles.bounds, circles.near, circles.closes),
                (value, mass, own_mass, totals, wholes),
                (int(self.likelihood), 1 in self.signs, -1 in self.signs, number),
                (score, size, interval),
            )
        row, lane = np.divmod(np.flatnonzero(size), LANES)
        # The same sites summed in another order must tie, in the data and in the replicates.
        best = Windows(score[row, lane].round(8), row, size[row, lane], interval[row, lane])
        return self._disjoint(best, lane, len(values))

    def _disjoint(self, best: Windows, lane: Ints, lanes: int) -> list[Windows]:
        circles, found = self.circles, []
        order = np.lexsort((circles.centres[best.row], -best.score, lane))
        start = circles.bounds[best.row]
        spans = np.column_stack([start, start + np.abs(best.size)]).ravel()
        for own in np.split(order, np.cumsum(np.bincount(lane, minlength=lanes))[:-1]):
            kept = own[first_come(2 * own, spans, circles.near, len(circles.centres))]
            found.append(Windows(*(column[kept] for column in vars(best).values())))
        return found

    def scores(self, found: Windows) -> Scores:
        centres = self.circles.centres[found.row]
        return Scores(found.score, centres, np.zeros(len(centres), np.int8))

    def candidates(self, found: Windows) -> Candidates:
        """Members run outwards from the centre, and `scale` is the row of `intervals`."""
        circles, sizes = self.circles, np.abs(found.size)
        members = circles.near[consecutive(circles.bounds[found.row], sizes)]
        centres, sign = circles.centres[found.row], np.sign(found.size)
        return Candidates.of(found.score, centres, sizes, members, sign=sign, scale=found.interval)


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


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _improve(
    circles: tuple[Ints, Ints, Bools],
    data: tuple[Floats, Floats, Floats, Floats, Floats],
    settings: tuple[int, bool, bool, int],
    best: tuple[Floats, Ints, Ints],
) -> None:
    """Replace each centre's best window, in every lane, where a circle scores higher.

    Logarithms are taken only where a bound passes the best score so far. With an excess d over
    e expected cases, and V(t) = t (1 - t / total), a Poisson score is at most d**2 / V(e), and
    at most d**2 / (2 min(V(e), V(e + d))). Controls add a constant factor to both.
    """
    bounds, near, closes = circles
    values, masses, own_masses, totals, wholes = data
    likelihood, high, low, number = settings
    scores, sizes, interval = best
    counted, shared = likelihood != Likelihood.GAUSSIAN, len(own_masses) == 0
    rate = totals[0] / wholes[0]
    slack = (1 - rate) / (1 + rate) if likelihood == Likelihood.BERNOULLI else 1.0
    up, down = fill(high / np.sqrt(2 * slack)), fill(-1 / np.sqrt(2 * slack))
    factors = np.empty((2, LANES))
    for lane in range(LANES):
        factors[0, lane] = totals[lane] / wholes[lane]
        factors[1, lane] = 1 / max(totals[lane], 1e-100)
    rates, per_total, zero, one = load(factors, 0), load(factors, 1), fill(0.0), fill(1.0)
    per_whole, quick = 1 / wholes[0], shared and not low
    unit_spread = 2 * slack * (rate if counted else 1.0)
    for row in range(len(bounds) - 1):
        seen, held, bar, mass = zero, zero, load(scores, row), 0.0
        root_bar, first = root(bar), bounds[row]
        for entry in range(first, bounds[row + 1]):
            site = near[np.uint64(entry)]
            seen = seen + load(values, site)
            mass += masses[np.uint32(site)]
            share = mass * per_whole
            if quick and share <= 0.25:
                # For high rates in a quarter of the map at most, the second bound holds with V(e).
                margin = root_bar * fill(np.sqrt(unit_spread * mass * (1 - share)))
                passed = exceeds(seen, fill(rate * mass) + margin)
                if not passed:
                    continue
                held = fill(mass)
            else:
                held = fill(mass) if shared else held + load(own_masses, site)
                due = rates * held
                spread = due * (one - due * per_total)
                spread = max(min(spread, seen * (one - seen * per_total)), spread * fill(0.5))
                spread = spread if counted else fill(mass * (1 - share))
                excess = max(up * (seen - due), down * (seen - due)) if low else up * (seen - due)
                passed = exceeds(excess * max(excess, zero), bar * spread)
            while passed and closes[entry]:
                lane = trailing_zeros(passed)
                passed &= passed - 1
                value, size = pick(seen, lane), pick(held, lane)
                above = value > factors[0, lane] * size
                # As in SaTScan, one case or one measurement is no cluster.
                if (above and value <= 1) if counted else size <= 1:
                    continue
                score = window_score(likelihood, value, size, totals[lane], wholes[lane])
                if score > scores[row, lane] + 1e-9:
                    scores[row, lane], interval[row, lane] = score, number
                    sizes[row, lane] = (entry + 1 - first) * (1 if above else -1)
                    bar = load(scores, row)
                    root_bar = root(bar)
