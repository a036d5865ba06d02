"""Each formula against a count in simulated noise."""

import numpy as np
import pytest
from scipy import ndimage, stats

from spatialfdr import null

SIZE = 4_000_000


@pytest.fixture(scope="module")
def white():
    return np.random.default_rng(0).normal(size=SIZE)


def clusters(process, z, merge_level):
    labels = ndimage.label(process > merge_level)[0]
    return len(np.unique(labels[process > z]))


def test_moving_average(white):
    process = ndimage.uniform_filter1d(white, 20) * np.sqrt(20)
    expected = null.moving_average_rate(3.2, SIZE, 20)
    assert clusters(process, 3.2, 1) == pytest.approx(expected, rel=0.12)


def test_rice_and_the_rayleigh_length(white):
    process = ndimage.gaussian_filter1d(white, 8) * np.sqrt(2 * np.sqrt(np.pi) * 8)
    moment, lengths = 1 / (2 * 8**2), np.bincount(ndimage.label(process > 3)[0])[1:]
    assert len(lengths) == pytest.approx(null.rice_rate(3, SIZE, moment), rel=0.1)
    assert len(lengths) == pytest.approx(null.rice_rate(6, SIZE, 4 * moment, sigma=2), rel=0.1)
    # The law is a limit in z. At a finite level, the normal hazard stands where z does.
    hazard = stats.norm.pdf(3) / stats.norm.sf(3)
    for size in (5, 10, 15):
        survival = null.rayleigh_length_survival(size + 0.5, hazard, moment)
        assert (lengths > size).mean() == pytest.approx(survival, abs=0.05)


def test_exponential_tails():
    process = np.random.default_rng(0).laplace(size=SIZE)
    expected = null.exponential_tail_rate(8, SIZE, amplitude=0.5, decay=1)
    assert clusters(process, 8, 4) == pytest.approx(expected, rel=0.12)


def test_polynomial_tails():
    rng = np.random.default_rng(0)
    shocks = (1 + rng.pareto(2, SIZE)) * rng.choice([-1, 1], SIZE)
    process = np.convolve(shocks, [0.2, 0.5, 0.3])
    expected = null.polynomial_tail_rate(25, SIZE, amplitude=0.5, largest_weight=0.5, index=2)
    assert clusters(process, 25, 5) == pytest.approx(expected, rel=0.12)


def test_piterbarg_counts_high_peaks_and_ends_where_it_would_rise(white):
    field = ndimage.gaussian_filter(white.reshape(2000, -1), 3, mode="wrap") * 6 * np.sqrt(np.pi)
    rate = null.piterbarg_rate(np.array([1, 3.3]), SIZE, 1 / 36, 2)
    assert rate[0] == np.inf
    assert clusters(field, 3.3, 3.3) == pytest.approx(rate[1], rel=0.2)
