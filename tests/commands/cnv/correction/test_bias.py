import numpy as np
import pandas as pd
import pytest

from spatialfdr.commands.cnv.correction.bias import fitted_bias, linear, running_mean
from spatialfdr.commands.cnv.correction.robust import HuberRegression, deviation


@pytest.mark.parametrize("width", [1, 5, 151])
def test_running_means_stay_within_chromosomes(width):
    chrom = np.repeat([0, 2, 3, 127], [300, 1, 40, 200]).astype(np.int8)
    values = np.random.default_rng(0).random(len(chrom))
    plain = pd.Series(values).groupby(chrom).rolling(width, min_periods=1, center=True).mean()
    np.testing.assert_allclose(running_mean(values, chrom, width), plain, rtol=1e-9)


@pytest.mark.parametrize("size", [1, 2, 1000, 1001])
def test_the_deviation_rests_on_the_median_size(size):
    values = np.random.default_rng(size).normal(size=size)
    assert deviation(values) == pytest.approx(1.4826 * np.median(np.abs(values)))


def test_a_gain_that_goes_with_the_covariate_is_not_taken_for_bias():
    rng, chrom = np.random.default_rng(0), np.repeat(np.arange(4), 2000)
    gained = np.arange(8000) // 1000 == 3
    covariate = rng.normal(size=8000) + 2 * gained
    values = 0.3 * covariate + gained + rng.normal(5, 0.1, 8000)
    bias = fitted_bias(values, chrom, linear(covariate), rng.uniform(0.5, 2, 8000))
    assert np.polyfit(covariate, values, 1)[0] > 0.4
    assert np.polyfit(covariate, bias, 1)[0] == pytest.approx(0.3, abs=0.005)


def test_huber_regression_finds_the_slopes_beside_levels_and_outliers():
    rng = np.random.default_rng(0)
    edges, design = np.array([0, 2000, 2003, 2005, 6000]), rng.normal(size=(2, 6000))
    design[0, :2000] += 1  # Without levels, this term would take the first stretch's.
    precision = rng.uniform(0.5, 2, 6000)
    values = [0.3, -0.2] @ design + np.repeat([1, 0, 0, -1], np.diff(edges))
    values += rng.normal(0, 0.1, 6000) / np.sqrt(precision)
    values[design[1] > 2] += 5
    regression = HuberRegression(values, design, np.ones(2), precision)
    np.testing.assert_allclose(regression.fit(edges), [0.3, -0.2], atol=0.02)
    assert regression.fit()[0] > 0.5


def test_a_stretch_of_nothing_but_huge_outliers_leaves_the_fit_finite():
    values, design = np.zeros(100), np.append([0, 0], np.arange(98.0))[None]
    values[:2] = 1e14, -1e14
    found = HuberRegression(values, design, np.ones(1), np.ones(100)).fit(np.array([0, 2, 100]))
    np.testing.assert_allclose(found, 0, atol=1e-6)
