import pickle

import numpy as np
import pytest

from spatialfdr.null.counts import Multinomial, Relabelling, RowMultinomial
from spatialfdr.null.overdispersion import PoissonGamma, risk_variance


def draws(sampler, count=3000):
    sampler, rng = pickle.loads(pickle.dumps(sampler)), np.random.default_rng(0)
    return np.array([sampler(rng) for _ in range(count)])


def assert_moments(counts, mean, variance):
    assert (np.abs(counts.mean(axis=0) - mean) <= 4 * np.sqrt(variance / len(counts))).all()
    np.testing.assert_allclose(counts.var(axis=0), variance, rtol=0.2)


@pytest.mark.parametrize("total", [30, 30_000], ids=["few", "many"])
def test_multinomial_has_the_total_and_the_moments(total):
    expected = np.array([0, 1, 2, 0, 9, 3, 3, 0.5])
    counts, share = draws(Multinomial(expected, total)), expected / expected.sum()
    assert (counts.sum(axis=1) == total).all()
    assert_moments(counts, total * share, total * share * (1 - share))


@pytest.mark.parametrize("cases", [20, 500, 990], ids=["few", "many", "few controls"])
def test_relabelling_is_hypergeometric(cases):
    totals = np.array([100, 0, 300, 550, 50])
    counts = draws(Relabelling(totals, cases))
    assert (counts.sum(axis=1) == cases).all() and (counts <= totals).all()
    mean = cases * totals / 1000
    assert_moments(counts, mean, mean * (1 - totals / 1000) * (1000 - cases) / 999)


def chain(size):
    return np.column_stack([np.arange(size - 1), np.arange(1, size)]).astype(np.int32)


@pytest.mark.parametrize(("mean", "variance"), [(20, 0), (20, 0.04), (2, 0.25), (5000, 0.09)])
def test_risk_variance_recovers_the_truth(mean, variance):
    expected = mean * np.random.default_rng(1).lognormal(0, 0.5, 2000)
    cases = draws(PoissonGamma(expected, round(expected.sum()), variance), 20)
    estimates = [risk_variance(one, expected, chain(2000)) for one in cases]
    assert np.mean(estimates) == pytest.approx(variance, rel=0.15, abs=0.002)


def test_a_strong_cluster_is_not_overdispersion():
    expected = np.full(2000, 20.0)
    cases = np.random.default_rng(0).poisson(expected * (1 + 9 * (np.arange(2000) // 200 == 4)))
    assert risk_variance(cases.astype(float), expected, chain(2000)) < 0.003


def test_risk_variance_solves_its_equation():
    rng = np.random.default_rng(2)
    expected, (first, second) = rng.uniform(5, 40, 500), chain(500).T
    cases = rng.poisson(expected * rng.gamma(10, 0.1, 500)).astype(float)
    n, p = cases[first] + cases[second], expected[first] / (expected[first] + expected[second])
    leverage = 2 * (n - 1) * p * (1 - p)
    inflation = 1 + risk_variance(cases, expected, chain(500)) * leverage
    square = (cases[first] - n * p) ** 2 / (n * p * (1 - p) * inflation)
    assert np.average(np.minimum(square, 9), weights=leverage / inflation) == pytest.approx(1, 1e-3)


def test_a_large_map_is_drawn_in_blocks_with_the_right_means():
    rng = np.random.default_rng(0)
    expected = rng.integers(0, 3, (2, 70_001)) * np.linspace(1, 5, 70_001)
    counts = RowMultinomial(expected, 500_000)(rng, np.array([400_000, 100_000]))
    assert counts.sum(axis=1).tolist() == [400_000, 100_000] and not counts[expected == 0].any()
    mean = expected / expected.sum(axis=1, keepdims=True) * [[400_000], [100_000]]
    pearson = (counts - mean)[mean > 0] ** 2 / mean[mean > 0]
    assert abs(pearson.mean() - 1) < 0.03
