import numpy as np
import pytest
from scipy import stats

from spatialfdr import InputError, control
from spatialfdr.control import Level, RateNull, SimulatedNull, decide
from spatialfdr.control.tether import tether_families, tether_strata
from tests.simulation import assert_mean_at_most, assert_rate_at_most

TRIALS = np.linspace(0, 30, 601)
FORMULA = RateNull(score=TRIALS, rate=40 * np.exp(-TRIALS), shares=np.ones(1))


def simulated(rng, replicates):
    """A Poisson number of exponential scores in each replicate, as FORMULA says."""
    replicate = np.repeat(np.arange(replicates), rng.poisson(40, replicates))
    score, stratum = rng.exponential(size=len(replicate)), rng.integers(2, size=len(replicate))
    return SimulatedNull(score=score, replicate=replicate, stratum=stratum, replicates=replicates)


def false_and_true_calls(level, signals, replicates=None, runs=1000):
    rng, counts = np.random.default_rng(0), []
    for _ in range(runs):
        score = np.append(rng.uniform(2, 10, signals), rng.exponential(size=rng.poisson(40)))
        called = decide(score, simulated(rng, replicates) if replicates else FORMULA, level).called
        counts.append((called[signals:].sum(), called[:signals].sum()))
    return np.transpose(counts)


@pytest.mark.parametrize("replicates", [None, 20])
@pytest.mark.parametrize("signals", [0, 30])
def test_the_fdr_is_the_level(signals, replicates):
    false, true = false_and_true_calls(Level("fdr", 0.1), signals, replicates)
    share = false / np.maximum(false + true, 1)
    assert_mean_at_most(share, 0.1)
    assert share.mean() > 0.07
    assert true.mean() >= 0.8 * signals


@pytest.mark.parametrize("replicates", [None, 39])
@pytest.mark.parametrize("allowed", [0, 3])
def test_k_fwer(allowed, replicates):
    false, true = false_and_true_calls(Level("fwer", 0.1, max_false=allowed), 30, replicates)
    assert_rate_at_most(false > allowed, 0.1)
    assert (false > allowed).mean() > 0.07
    assert true.mean() > (22 if allowed else 12)


@pytest.mark.parametrize("replicates", [None, 39])
@pytest.mark.parametrize("max_false", [None, 0, 2])
def test_fdx_holds_and_finds_more_than_fwer(max_false, replicates):
    level = Level("fdx", 0.2, confidence=0.9, max_false=max_false)
    false, true = false_and_true_calls(level, 30, replicates, runs=400)
    assert_rate_at_most(false > 0.2 * (false + true), 0.1)
    strict = false_and_true_calls(Level("fwer", 0.1), 30, replicates, runs=400)[1]
    assert true.mean() > 1.1 * strict.mean()


def test_q_values_equal_their_definition_with_ties():
    score = np.random.default_rng(0).exponential(2, 60).round(1)
    ratio = FORMULA.expected(score) / (score >= score[:, None]).sum(axis=1)
    expected = [min(ratio[score <= one].min(), 1) for one in score]
    np.testing.assert_allclose(control.q_values(score, FORMULA.expected(score)), expected)


def test_simulated_counts_add_one():
    null = SimulatedNull(
        score=np.array([5, 3, 4.0]),
        replicate=np.array([0, 0, 2]),
        stratum=np.zeros(3),
        replicates=4,
    )
    score = np.array([3, 4.5, 9])
    assert null.expected(score).tolist() == [1, 0.5, 0.25]
    assert null.exceedance(score).tolist() == [0.6, 0.4, 0.2]
    assert null.exceedance(score, 1).tolist() == [0.4, 0.2, 0.2]
    assert control.estimate_fdr(1.0, 9) == 0.1
    assert simulated(np.random.default_rng(0), 2000).variance_to_mean() == pytest.approx(1, abs=0.1)


def test_separate_strata_each_spend_the_whole_level():
    null, none = simulated(np.random.default_rng(0), 2000), np.empty(0)
    for separate, each in ((False, 0.025), (True, 0.05)):
        decision = decide(none, null, Level(separate=separate), none, np.full(2, 0.5))
        np.testing.assert_allclose(decision.expected_false, each)


def test_tethering_shares_false_regions_by_budget():
    rng, budget = np.random.default_rng(0), np.array([0.6, 0.3, 0.1])
    group = rng.choice(3, 200_000, p=[0.2, 0.3, 0.5])
    score = rng.exponential(np.array([1, 1.2, 0.9])[group])
    for tether in (
        tether_strata(score, group, np.ones(3), budget, 2000),
        tether_families(score, group, budget, 2000),
    ):
        top = np.argsort(tether(score, group))[-1000:]
        np.testing.assert_allclose(np.bincount(group[top]) / 1000, budget, atol=0.05)
        np.testing.assert_allclose(tether.undo(tether(np.full(3, 7.0), np.arange(3))), 7)


@pytest.mark.parametrize("method", ["bh", "by"])
def test_pointwise_procedures_equal_scipy(method):
    p = np.random.default_rng(0).random(500) ** 4
    ours = control.benjamini_hochberg if method == "bh" else control.benjamini_yekutieli
    np.testing.assert_array_equal(
        ours(p, 0.1), stats.false_discovery_control(p, method=method) <= 0.1
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 5}, "use 0.05"),
        ({"fdr": 0}, "between 0 and 1"),
        ({"fdr": float("nan")}, "between 0 and 1"),
        ({"fdr": "low"}, "not a number"),
        ({"fdr": 0.1, "fwer": 0.1}, "conflict"),
        ({"confidence": 0.9}, "--fdx"),
        ({"fdx": 0.1, "confidence": 0.05}, "Try 0.95"),
        ({"max_false": 2}, "needs --fwer"),
    ],
)
def test_unusable_levels(options, message):
    with pytest.raises(InputError, match=message):
        Level.from_options(options, Level())
