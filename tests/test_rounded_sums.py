import numpy as np
import pytest

from spatialfdr.rounded_sums import WIDEST, Rounded, in_steps, room_to_round, round_sums
from tests.null.test_track_steps import entered


def of(values, low, high, centre=0.0, variance=1.0):
    running, room = np.append(0, np.cumsum(values)), room_to_round(high - low)
    steps, widest = entered(round_sums)(running, low, high, centre, variance, room)
    return running[low : high + 1], Rounded(room, low, steps, widest)


@pytest.mark.parametrize(("level", "spread"), [(0, 1), (9, 1), (-40, 1), (0, 1e-6), (3e9, 1e9)])
def test_no_window_or_pair_that_reaches_a_limit_is_ruled_out(level, spread):
    values = np.random.default_rng(0).normal(level, spread, 20_003)
    values[0] = 1e9 * spread  # In another run.
    exact, (sums, _, steps, widest) = of(values, 2, len(values), level, spread**2)
    assert widest >= 16
    for width in 2, 3, widest:
        true, rough = exact[width:] - exact[:-width], sums[width:] - sums[:-width]
        windows = true - level * width, rough - np.int16(level * width * steps)
        pairs = true[width:] - true[:-width], rough[width:] - rough[:-width]
        for sizes, seen in np.abs(windows), np.abs(pairs):
            spare = seen - [entered(in_steps)(size, steps) for size in sizes]
            assert 0 < spare.min() <= spare.max() <= 6


@pytest.mark.parametrize("site", [0, 77, 99])
def test_one_far_value_narrows_the_windows_that_may_be_judged(site):
    def widest(value, **options):
        return of(np.where(np.arange(100) == site, value, 0.5), 0, 100, **options)[1].widest

    assert [widest(value) for value in (1, -100, 5000)] == [WIDEST, 8, 0]
    assert widest(1, centre=5000.0) == widest(1, variance=1e-300) == 0
