import numpy as np
import pytest

from spatialfdr.domain import Line
from spatialfdr.rounded_sums import room_to_round
from spatialfdr.scan import WindowScan
from spatialfdr.scan.window_screen import Hypothesis, screen
from tests.null.test_track_steps import entered

SIZE = 1500
LINE = Line.at(np.arange(SIZE), chromosomes=np.repeat([0, 1, 2], [1000, 100, 400]))


def every_window(values, precision, slack):
    """The score of each window of two or more sites in one run, by (start, stop)."""
    total, held = (np.append(0, np.cumsum(v)) for v in (values * precision, precision))
    start, stop = np.triu_indices(SIZE + 1, 2)
    inside = np.searchsorted(LINE.bounds, start, "right") == np.searchsorted(LINE.bounds, stop)
    start, stop = start[inside], stop[inside]
    weight = held[stop] - held[start]
    excess = np.maximum(np.abs(total[stop] - total[start]) - slack * weight, 0)
    return start, stop, excess**2 / (2 * weight) - np.log(SIZE / (stop - start))


def windows(values, floor=5, **options):
    scan = WindowScan(LINE, **options)
    found = scan(scan.running(values), floor)
    return list(zip(found.start.tolist(), found.stop.tolist(), found.sign.tolist(), strict=True))


def steps(*parts):
    values = np.zeros(SIZE)
    for start, stop, level in parts:
        values[start:stop] = level
    return values


@pytest.mark.parametrize("seed", range(12))
def test_the_best_window_is_that_of_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    precision, width, slack = rng.uniform(0.5, 2, SIZE), 3 + 2 * seed**2, 0.05 * (seed % 2)
    values = steps((300, 300 + width, 12 / np.sqrt(width))) + rng.normal(size=SIZE) / precision**0.5
    start, stop, score = every_window(values, precision, slack)
    scan = WindowScan(LINE, precision)
    found = scan(scan.running(values), 0, slack=slack)
    best = found.score.argmax()
    same = (start == found.start[best]) & (stop == found.stop[best])
    assert found.score[best] == pytest.approx(score[same][0])
    # The ends maximise z, which the penalty can shift by a site or two.
    assert found.score[best] > score.max() - 0.2
    assert (found.start[1:] >= found.stop[:-1]).all()


def test_a_higher_floor_only_drops_windows():
    values = np.random.default_rng(0).normal(steps((50, 60, 2), (700, 900, -0.5), (1200, 1203, 4)))
    assert len(windows(values, 5)) == 3
    assert set(windows(values, 5)) < set(windows(values, -2))


def test_short_runs_that_are_skipped_hold_no_window():
    rng = np.random.default_rng(0)
    line = Line.at(np.arange(20_000), chromosomes=np.sort(rng.integers(600, size=20_000)))
    scan = WindowScan(line, rng.uniform(0.5, 2, 20_000))
    running = scan.running(rng.normal(0.3, 1.2, 20_000))
    few, many = (scan(running, floor, centre=0.3) for floor in (1, -8))
    assert len(few) > 20
    # A window that refinement lifts far may be missed at the higher floor, and no other.
    assert set(many.start[many.score >= 2.5]) <= set(few.start) <= set(many.start)


@pytest.mark.parametrize("cuts", [[], [3], [9, 50_000, 50_001, 210_000, 390_000]])
def test_threads_find_the_same_windows_in_a_long_track(cuts):
    rng, sites = np.random.default_rng(0), np.arange(400_000)
    runs = np.searchsorted(cuts, sites, "right")
    scan, variance = WindowScan(Line.at(sites, chromosomes=runs)), 1.0 + np.arange(len(cuts) + 1)
    running = scan.running(rng.normal(0, np.sqrt(variance[runs])))
    given = running[None], -2, np.zeros(1), 0.0, variance[None], np.ones((1, 1))
    (one, ends), (two, same_ends) = (scan.of_stack(*given, jobs=jobs) for jobs in (1, 2))
    assert ends.tolist() == same_ends.tolist() == [0, len(one)] and len(one) > 50
    np.testing.assert_equal(vars(one), vars(two))


def test_no_window_crosses_a_chromosome_end():
    assert windows(steps((980, 1020, 3))) == [(980, 1000, 1), (1000, 1020, 1)]


def test_a_deep_loss_inside_a_shallow_one_is_split_off():
    found = windows(steps((100, 900, -1), (400, 410, -6)))
    assert found == [(100, 400, -1), (400, 410, -1), (410, 900, -1)]


def test_one_side_and_a_smallest_width():
    values = steps((10, 13, 6), (100, 140, 2), (500, 540, -2))
    assert windows(values, signs=(-1,)) == [(500, 540, -1)]
    assert min(stop - start for start, stop, _ in windows(values, min_width=8)) == 8


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("slack", [0.0, 0.2])
@pytest.mark.parametrize("spike", [0, 100, 4096])  # The last is one whole turn of rounded sums.
def test_the_screen_equals_a_look_at_every_window_of_its_grid(even, slack, spike):
    rng = np.random.default_rng(0)
    precision = np.ones(SIZE) if even else rng.uniform(0.5, 2, SIZE)
    values = steps((300, 420, 1), (700, 701, spike)) + 0.1 + rng.normal(size=SIZE) / precision**0.5
    scan = WindowScan(LINE, precision)
    hits, scores, room = np.empty((9999, 3), np.int64), np.empty(9999), room_to_round(SIZE)
    test, running = Hypothesis(0.1, slack, 1.0, np.log(SIZE), even), scan.running(values)
    count = entered(screen)(
        running, scan.weight, np.zeros(1), test, scan.widths, 0, 1000, -3.0, hits, scores, room
    )
    start, stop, score = every_window(values - 0.1, precision, slack)
    width = stop - start
    on_grid = np.isin(width, scan.widths) & (
        (start % np.maximum(width // 4, 1) == 0) | (stop == 1000)
    )
    passes = on_grid & (stop <= 1000) & (score >= np.maximum(-3, 2 - np.log(SIZE / width)))
    assert count > 100
    expected = dict(zip(zip(start[passes], stop[passes], strict=True), score[passes], strict=True))
    assert dict(zip(map(tuple, hits[:count, :2]), scores[:count], strict=True)) == pytest.approx(
        expected
    )
