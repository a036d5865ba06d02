import numpy as np
import pytest

from spatialfdr.null.relabelling import Relabelling
from spatialfdr.scan.site_model import (
    Terms,
    coverage_weights,
    fit_sites,
    m_values,
    statistics_by_range,
    variance_prior,
)


def least_squares(response, shares, weights, terms):
    """The NumPy twin of the compiled fit, at one site."""
    root = np.sqrt(weights)
    nuisance = np.column_stack([np.eye(terms.levels.max() + 1)[terms.levels], terms.covariates])
    nuisance, y = nuisance * root[:, None], np.nan_to_num(response) * root
    residual = y - nuisance @ np.linalg.lstsq(nuisance, y)[0]
    full = np.column_stack([nuisance, terms.trait * root])
    return residual, np.linalg.lstsq(full, np.nan_to_num(shares) * root)[0][-1]


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("blocks", [1, 4])
def test_fit_equals_weighted_least_squares(counts, blocks):
    rng = np.random.default_rng(0)
    terms = Terms(rng.normal(size=20), rng.normal(size=(20, 2)), np.arange(20) % blocks)
    shares, coverage = rng.random((60, 20)), rng.integers(1, 40, (60, 20))
    coverage[rng.random((60, 20)) < 0.04] = 0
    shares[coverage == 0] = np.nan
    fits = fit_sites(shares, coverage if counts else None, terms)
    weights = coverage_weights(coverage, fits.overdispersion) if counts else 1.0 * (coverage > 0)
    for site, response in enumerate(shares if counts else m_values(shares)):
        residual, slope = least_squares(response, shares[site], weights[site], terms)
        scaled = fits.residuals[site] / np.linalg.norm(fits.residuals[site])
        np.testing.assert_allclose(scaled, residual / np.linalg.norm(residual), atol=1e-4)
        assert fits.effect[site] == pytest.approx(slope, abs=1e-5)


def test_m_values_are_exact_to_single_precision():
    beta = np.append(np.linspace(0, 1, 10_001, dtype=np.float32), np.nan)
    exact = np.log2((beta.astype(float) + 0.01) / (1.01 - beta.astype(float)))
    np.testing.assert_allclose(m_values(beta), exact, atol=3e-6)


def test_a_covariate_that_missing_values_remove_costs_no_degree_of_freedom():
    """Of the covariates, the first is seen in two samples, and the others are nearly the same."""
    rng, year = np.random.default_rng(3), 2000.0 + np.arange(12) % 5
    covariates = np.column_stack([np.append([1, -1], np.zeros(10)), year, year**2])
    terms, shares = Terms(np.arange(12) % 2.0, covariates, np.zeros(12, int)), rng.random((37, 12))
    shares[::2, :2] = np.nan
    fits = fit_sites(shares, None, terms)
    for site, own in enumerate(shares):
        residual, slope = least_squares(m_values(own), own, 1.0 * np.isfinite(own), terms)
        scaled = fits.residuals[site] / np.linalg.norm(fits.residuals[site])
        np.testing.assert_allclose(scaled, residual / np.linalg.norm(residual), atol=1e-4)
        assert fits.effect[site] == pytest.approx(slope, abs=1e-4)


def test_constant_sites_of_a_large_study_stay_out_of_the_prior():
    shares = np.random.default_rng(4).uniform(0.4, 0.6, (600, 3000))
    terms = Terms(np.arange(3000) % 2.0, np.empty((3000, 0)), np.arange(3000) // 1000)
    without = fit_sites(shares[200:], None, terms)
    shares[:100], shares[100:200] = 0.99, np.repeat([0.013, 0.3, 0.97], 1000)
    fits = fit_sites(shares, None, terms)
    assert fits.prior_df == without.prior_df
    np.testing.assert_array_equal(fits.prior, without.prior)


@pytest.mark.parametrize("sites", [0, 1, 6, 39])
@pytest.mark.parametrize("count", [1, 16])
def test_statistics_of_a_range_are_a_matrix_product(sites, count):
    rng = np.random.default_rng(5)
    residuals, contrasts = rng.random((50, 7), np.float32), rng.random((count, 7))
    found = statistics_by_range(residuals, contrasts)(slice(3, 3 + sites))
    np.testing.assert_allclose(found, residuals[3 : 3 + sites] @ contrasts.T, rtol=1e-5)


def test_threads_change_no_fit():
    shares = np.random.default_rng(0).random((9000, 100))
    terms = Terms(np.arange(100) % 2.0, np.empty((100, 0)), np.zeros(100, int))
    one, three = (fit_sites(shares, None, terms, jobs) for jobs in (1, 3))
    np.testing.assert_array_equal(one.residuals, three.residuals)


def test_prior_recovers_the_distribution_of_variances():
    rng = np.random.default_rng(1)
    squares = 0.2 * 8 / rng.chisquare(8, 20_000) * rng.chisquare(5, 20_000)
    (_, scale), prior_df = variance_prior(squares, np.full(20_000, 5), rng.random(20_000))
    assert prior_df == pytest.approx(8, rel=0.15)
    assert scale.mean() == pytest.approx(0.2, rel=0.05)


def test_values_missing_in_the_larger_group_do_not_inflate_the_observed_scores():
    rng, trait = np.random.default_rng(2), 1.0 * (np.arange(50) < 5)
    shares = rng.uniform(0.4, 0.6, (5000, 50))
    shares[:, 26:] = np.nan
    none, levels = np.empty((50, 0)), np.zeros(50, int)
    fits = fit_sites(shares, None, Terms(trait, none, levels))
    labels = Relabelling.of(trait, none, levels, False)
    permuted = fits.statistics(labels.contrasts([rng] * 300))
    assert fits.statistics(labels.observed[None]).std() > 1.2
    assert fits.observed(labels.observed).std() == pytest.approx(permuted.std(), abs=0.05)


def test_constant_sites_and_sites_seen_in_one_group_score_zero():
    shares = np.array([[1.0] * 6, [0.0] * 6, [0.2, 0.5, 0.3, np.nan, np.nan, np.nan]])
    trait = np.repeat([1.0, -1.0], 3)
    fits = fit_sites(shares, None, Terms(trait, np.empty((6, 0)), np.zeros(6, int)))
    np.testing.assert_allclose(fits.observed(trait / 6**0.5), 0, atol=1e-5)
    assert np.isnan(fits.effect[2])
