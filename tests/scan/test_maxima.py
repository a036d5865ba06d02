import numpy as np
import pytest
from scipy.ndimage import correlate1d

from spatialfdr.domain import Line
from spatialfdr.scan.maxima import Filter, peak_candidates, peak_sites, running_median


@pytest.mark.parametrize("bandwidth", [2, 40])
def test_short_and_long_filters_equal_a_plain_correlation(bandwidth):
    values, shape = np.random.default_rng(0).normal(size=1000), Filter.gaussian(bandwidth)
    assert np.allclose(shape(values), correlate1d(values, shape.weights, mode="constant"))


@pytest.mark.parametrize("step", [1, -1])
def test_a_lopsided_template_answers_most_at_the_top_of_its_peak(step):
    template = np.array([1, 5, 4, 3, 2, 1, -1.0])[::step]
    signal = np.pad(template, (30, 20))
    assert Filter.matched(template)(signal).argmax() == signal.argmax()


@pytest.mark.parametrize("size", [1, 2, 3, 9, 100, 1001])
def test_the_running_median_follows_a_slope_to_both_ends(size):
    slope = 3 + 0.5 * np.arange(size)
    assert running_median(slope, 300) == pytest.approx(slope, abs=0.5 if size < 10 else 1e-9)


def test_the_running_median_passes_under_peaks():
    assert not running_median(9.0 * (np.arange(2000) % 100 // 10 == 5), 300).any()


def test_a_plateau_is_one_peak_at_its_middle():
    raw = np.array([0, 1, 5, 5, 5, 5, 5, 1, 0.0])
    z = np.array([0, 1, 5, 4, 3, 4, 5, 1, 0.0])
    assert peak_sites(Line.at(np.arange(9)), z, raw).tolist() == [4]


def test_the_ends_of_a_run_are_no_peaks():
    line = Line.at(np.array([0, 1, 2, 10, 11, 12, 13]), max_gap=2)
    z = np.array([0, 1, 9, 3, 2, 4, 1.0])
    assert peak_sites(line, z, z).tolist() == [5]


def test_a_peak_holds_its_upper_half_as_far_as_the_trough():
    z = np.array([0, 5, 8, 6, 5, 7, 3, 0.0])
    found = peak_candidates(Line.at(np.arange(8)), z, np.array([2, 5]), np.ones(2))
    assert (found.members.tolist(), found.sizes.tolist()) == ([1, 2, 3, 4, 5], [4, 1])
