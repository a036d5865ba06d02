"""Likelihood-ratio scans of circles and space-time cylinders (Kulldorff 1997; et al. 1998, 2009).

Each centre keeps its best window, and disjoint ones are then taken greedily.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numba
import numpy as np

from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.scan.candidates import Candidates, Scores, consecutive, first_come
from spatialfdr.scan.nearest import Circles
from spatialfdr.workers import workers

# With fewer entries than this, handing rows to a thread costs more than scanning them.
_ENTRIES_PER_THREAD = 200_000


class Likelihood(IntEnum):
    POISSON = 0
    """Values are cases, and masses are proportional to their expectation."""
    BERNOULLI = 1
    """Values are cases, and masses are cases and controls together."""
    GAUSSIAN = 2
    """Values are sums of standardised measurements, and masses count them. Scores are z**2 / 2."""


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


def intervals(
    periods: int, longest: int | None = None, shortest: int = 1, alive: bool = False
) -> Ints:
    """(start, stop) of runs of periods, by default up to half of the study.

    Those that are `alive` reach the last period.

    >>> intervals(5, alive=True).tolist()
    [[3, 5], [4, 5]]
    """
    lengths = np.arange(shortest, min(longest or max(periods // 2, 1), periods) + 1)
    if alive:
        return np.column_stack([periods - lengths[::-1], np.full(len(lengths), periods)])
    start, length = np.nonzero(np.arange(periods)[:, None] + lengths <= periods)
    return np.column_stack([start, start + lengths[length]])


def over_spans(values: Floats, spans: Ints) -> Iterator[Floats]:
    """The sum of the rows in each span. `values` is overwritten with the sums from each row on."""
    for row in range(len(values) - 1, 0, -1):
        values[row - 1] += values[row]
    return (values[a] - values[b] if b < len(values) else values[a] for a, b in spans)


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
    spans: Ints | None = None
    """The runs of periods to scan. By default, all `intervals`."""
    by_period: bool = False
    """Whether a window is compared with the rest of the map in its own periods alone."""
    rules: Rules = field(default_factory=Rules)
    jobs: int = 1

    def __call__(
        self, values: Sequence[Floats], masses: Sequence[Floats], floor: float
    ) -> list[Windows]:
        """Scan data sets of (periods, sites). Each has a mass, or all share one."""
        return [
            self.best([(self.signs, one, masses[number % len(masses)])], floor)
            for number, one in enumerate(values)
        ]

    def best(
        self, views: Iterable[tuple[tuple[int, ...], Floats, Floats]], floor: float
    ) -> Windows:
        """Scan one data set. Each view gives some signs, and the values and masses for them."""
        circles, rows = self.circles, len(self.circles.centres)
        best = np.full(rows, float(floor)), np.zeros(rows, np.int32), np.zeros(rows, np.int32)
        lists = circles.bounds, circles.near, circles.closes
        threads = min(self.jobs, 1 + len(circles.near) // _ENTRIES_PER_THREAD)
        cuts = np.linspace(0, rows, threads + 1).astype(int).tolist()

        def improve(task: tuple[int, Any, Any]) -> None:
            part, data, kind = task
            _improve(lists, cuts[part], cuts[part + 1], data, kind, self.rules, best)

        with workers(improve, threads) as spread:
            for signs, values, mass in views:
                spans = intervals(len(values)) if self.spans is None else self.spans
                overall = float(values.sum()), float(mass.sum())
                parts = (
                    over_spans(np.array(one, float, order="C"), spans) for one in (values, mass)
                )
                for number, (seen, held) in enumerate(zip(*parts, strict=True)):
                    totals = (seen.sum(), held.sum()) if self.by_period else overall
                    kind = int(self.likelihood), 1 in signs, -1 in signs, number
                    data = seen, held, *totals
                    list(spread((part, data, kind) for part in range(threads)))
        row = np.flatnonzero(best[1])
        # The same sites summed in another order must tie.
        score = best[0][row].round(8)
        order = np.lexsort((circles.centres[row], -score))
        row, score = row[order], score[order]
        return self.disjoint(Windows(score, row, best[1][row], best[2][row]))

    def disjoint(self, ranked: Windows) -> Windows:
        circles, ends = self.circles, np.empty(2 * len(ranked.row), np.int64)
        ends[::2] = circles.bounds[ranked.row]
        ends[1::2] = ends[::2] + np.abs(ranked.size)
        kept = first_come(np.arange(0, len(ends), 2), ends, circles.near, len(circles.centres))
        return Windows(*(column[kept] for column in vars(ranked).values()))

    def scores(self, found: Windows) -> Scores:
        centres = self.circles.centres[found.row]
        return Scores(found.score, centres, np.zeros(len(centres), np.int8))

    def candidates(self, found: Windows) -> Candidates:
        """Members run outwards from the centre, and `scale` is the row of the spans."""
        circles, sizes = self.circles, np.abs(found.size)
        members = circles.near[consecutive(circles.bounds[found.row], sizes)]
        centres, sign = circles.centres[found.row], np.sign(found.size)
        return Candidates.of(found.score, centres, sizes, members, sign=sign, scale=found.interval)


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
def window_score(
    likelihood: int, value: float, mass: float, total: float, whole: float, risk: float = 1.0
) -> float:
    """The score of a window that holds `value` of `total`, and `mass` of `whole`.

    The null is that the rate inside is `risk` times that outside. For cases and controls, the
    likeliest rate under that null solves a quadratic (Miettinen and Nurminen 1985).
    """
    share = mass / whole
    if not 1e-14 < share < 1 - 1e-14:
        return 0.0
    if likelihood == Likelihood.GAUSSIAN:
        return (value - total * share) ** 2 / (2 * mass * (1 - share))
    if likelihood == Likelihood.POISSON:
        return _split_ratio(value, total, risk * share / (1 + (risk - 1) * share))
    linear = risk * (mass + total - value) + value + whole - mass
    rate = 2 * total / (linear + np.sqrt(max(linear * linear - 4 * risk * whole * total, 0.0)))
    inside = _split_ratio(value, mass, min(risk * rate, 1 - 1e-15))
    return inside + _split_ratio(total - value, whole - mass, min(rate, 1 - 1e-15))


@numba.njit(cache=True, nogil=True)
def window_scores(
    likelihood: int, value: Floats, mass: Floats, total: Floats, whole: Floats, risk: Floats
) -> Floats:
    scores = np.empty(len(value))
    for i in range(len(value)):
        scores[i] = window_score(likelihood, value[i], mass[i], total[i], whole[i], risk[i])
    return scores


@numba.njit(cache=True, nogil=True, error_model="numpy")
def ruled_score(
    likelihood: int, value: float, mass: float, total: float, whole: float, rules: Rules
) -> float:
    """`window_score` with the sign of the excess, or 0 where the `rules` allow no cluster."""
    above, risk = value * whole > total * mass, 1.0
    if likelihood == Likelihood.GAUSSIAN:
        allowed = mass > 1
    else:
        risk = rules.min_risk if above else 1 / rules.min_risk
        relative = value * (whole - mass) / (mass * max(total - value, 1e-300))
        seen = value * whole / (mass * total) if rules.seen_against_all else relative
        if above:
            allowed = value >= rules.min_cases and relative > risk and seen >= rules.least_seen
        else:
            allowed = relative < risk and seen <= rules.most_seen
    score = window_score(likelihood, value, mass, total, whole, risk) if allowed else 0.0
    return score if above else -score


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _improve(
    circles: tuple[Ints, Ints, Bools],
    first_row: int,
    last_row: int,
    data: tuple[Floats, Floats, float, float],
    kind: tuple[int, bool, bool, int],
    rules: Rules,
    best: tuple[Floats, Ints, Ints],
) -> None:
    """Replace each centre's best window where a circle scores higher.

    Pearson's chi-square bounds the score, and spares most logarithms.
    """
    bounds, near, closes = circles
    values, masses, total, whole = data
    likelihood, high, low, number = kind
    scores, sizes, interval = best
    rate, per_whole = total / whole, 1 / whole
    variance = (rate, rate * (1 - rate), 2.0)[likelihood]
    for row in range(first_row, last_row):
        seen, mass, bar = 0.0, 0.0, scores[row] * variance
        for entry in range(bounds[row], bounds[row + 1]):
            site = np.uint32(near[np.uint64(entry)])
            seen, mass = seen + values[site], mass + masses[site]
            excess = seen - rate * mass
            wanted = max(excess * high, -excess * low)
            if wanted * wanted > bar * mass * (1 - mass * per_whole) and closes[entry]:
                score = ruled_score(likelihood, seen, mass, total, whole, rules)
                if abs(score) > scores[row] + 1e-9:
                    scores[row], interval[row], bar = abs(score), number, abs(score) * variance
                    sizes[row] = (entry + 1 - bounds[row]) * (1 if score > 0 else -1)
