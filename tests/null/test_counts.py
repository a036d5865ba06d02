import pickle
from functools import partial

import numpy as np
import pytest
from scipy import stats

from spatialfdr.null.counts import Multinomial, Relabelling, RowMultinomial
from spatialfdr.null.counts_in_lanes import LANES, MultinomialLanes, PoissonGammaLanes, lane_sampler
from spatialfdr.null.overdispersion import PoissonGamma, RiskVariance, risk_variance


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


@pytest.mark.parametrize("mean", [0.3, 20, 1e6])
def test_maps_side_by_side_get_the_variance_that_each_gets_alone(mean):
    rng = np.random.default_rng(0)
    expected = mean * rng.lognormal(0, 1, 3000)
    spread = np.append(0, np.geomspace(1e-4, 1, LANES - 1))
    counts = rng.poisson(expected[:, None] * rng.lognormal(0, spread, (3000, LANES)))
    counts[:, 1] = 0  # A lane that no replicate fills.
    fit = RiskVariance(expected, chain(3000))
    alone, together = [*map(fit, counts.T)], fit.in_lanes(counts.astype(np.float32))
    assert together[1] == 0 < 0.3 < together[-1]
    np.testing.assert_allclose(together, alone, rtol=1e-3, atol=1e-5 / mean)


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


@pytest.mark.parametrize("way", ["singly", "with risks", "in lanes"])
def test_many_sites_get_exactly_multinomial_counts(way):
    """They start as Poisson counts, some of which are too large for counting up."""
    rng, varying = np.random.default_rng(0), way == "with risks"
    levels, kind = np.array([0, 0.05, 1, 9, 60, 400]), rng.choice(6, 1200, p=[0.19] * 5 + [0.05])
    risks, total = rng.gamma(2, size=1200) if varying else None, round(levels[kind].sum())
    sampler = Multinomial(levels[kind] / (risks if varying else 1), total)
    if way == "in lanes":
        sampler = MultinomialLanes(levels[kind], total)
        counts = np.hstack([sampler(rng) for _ in range(16)]).T.astype(float)
    else:
        counts = np.array([sampler(rng, risks) for _ in range(1000)])
    assert (counts.sum(axis=1) == total).all() and not counts[:, kind == 0].any()
    for number, share in enumerate(levels[1:] / levels[kind].sum(), 1):
        own, law = counts[:, kind == number], stats.binom(total, share)
        # A count plus a uniform number has a continuous law.
        uniform = law.cdf(own - 1) + rng.random(own.shape) * law.pmf(own)
        assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.001
        together = stats.binom(total, share * own.shape[1])
        assert_moments(own.sum(axis=1), together.mean(), together.var())


def test_lanes_are_independent_and_right_in_the_far_tail():
    """Some of these calls overshoot the total at first. One site has most of the cases."""
    expected, rng = np.append(np.full(1000, 4.0), 1e6), np.random.default_rng(1)
    sampler = MultinomialLanes(expected, total := round(expected.sum()))
    counts = np.array([sampler(rng) for _ in range(300)], float)
    assert (counts.sum(axis=1) == total).all()
    assert_moments(counts[:, -1].ravel(), 1e6, 4000 * 1e6 / total)
    small = counts[:, :-1].reshape(-1, LANES)
    assert np.abs(np.corrcoef(small.T) - np.eye(LANES)).max() < 5 / np.sqrt(len(small))
    due = small.size * stats.binom(total, 4 / total).sf(15)
    assert abs((small > 15).sum() - due) < 4 * np.sqrt(due)


@pytest.mark.parametrize("variance", [1e-12, 0.004, 0.3, 2])
def test_overdispersed_lanes_have_the_law_of_gamma_risks_and_a_multinomial(variance):
    """At the two low variances, the largest sites' counts start above 0."""
    rng = np.random.default_rng(0)
    levels, kind = np.array([0, 0.05, 1, 9, 60, 400]), rng.choice(6, 1200, p=[0.19] * 5 + [0.05])
    expected, total = levels[kind], round(levels[kind].sum())
    ours = np.hstack(draws(PoissonGammaLanes(expected, total, variance), 16)).T.astype(float)
    risks = rng.gamma(1 / variance, size=ours.shape) * expected
    plain = rng.multinomial(total, risks / risks.sum(axis=1, keepdims=True))
    assert (ours.sum(axis=1) == total).all() and not ours[:, kind == 0].any() and ours.min() == 0
    for number in range(1, 6):
        for summary in (np.ravel, partial(np.sum, axis=1), partial(np.max, axis=1)):
            both = (summary(counts[:, kind == number]) for counts in (ours, plain))
            assert stats.ks_2samp(*both, method="asymp").pvalue > 0.0005


def test_a_map_whose_total_hangs_on_one_risk_is_drawn_one_by_one():
    expected = np.full(2000, 10.0)
    assert isinstance(lane_sampler(expected, 20_000, 0.5), PoissonGammaLanes)
    assert lane_sampler(np.append(expected, 5000), 25_000, 0.5) is None


def test_rows_of_many_sites_keep_small_and_empty_totals():
    expected = np.ones((4, 2000)) * [[1], [1], [1], [0]]
    counts = RowMultinomial(expected, 40_000)(np.random.default_rng(0), np.array([39_997, 3, 0, 0]))
    assert counts.sum(axis=1).tolist() == [39_997, 3, 0, 0]


def test_a_total_other_than_the_usual_one_gets_the_same_shares():
    expected, rng = np.tile([1.0, 3], (2, 1000)), np.random.default_rng(0)
    counts = RowMultinomial(expected, 40_000)(rng, np.array([20_000, 60_000]))
    assert counts.sum(axis=1).tolist() == [20_000, 60_000]
    np.testing.assert_allclose(counts[:, ::2].sum(axis=1), [5000, 15_000], rtol=0.04)


def test_a_large_map_is_drawn_in_blocks_with_the_right_means():
    rng = np.random.default_rng(0)
    expected = rng.integers(0, 3, (2, 70_001)) * np.linspace(1, 5, 70_001)
    counts = RowMultinomial(expected, 400_000)(rng, np.array([300_000, 100_000]))
    assert counts.sum(axis=1).tolist() == [300_000, 100_000] and not counts[expected == 0].any()
    mean = expected / expected.sum(axis=1, keepdims=True) * [[300_000], [100_000]]
    pearson = (counts - mean)[mean > 0] ** 2 / mean[mean > 0]
    assert abs(pearson.mean() - 1) < 0.03
