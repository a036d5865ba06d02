import numpy as np
import pytest
from scipy import stats

from spatialfdr.control import combined_bound, false_count_bound
from tests.commands.pvalues.cases import brute_force_bound, mixture
from tests.simulation import assert_rate_at_most


@pytest.mark.parametrize("dependent", [False, True])
@pytest.mark.parametrize("tests", range(1, 13))
def test_the_bound_equals_the_test_of_every_subset(tests, dependent):
    rng = np.random.default_rng(tests)
    for power in (1, 3, 6, 12):
        rising = np.sort(rng.random(tests) ** power)
        for k in range(1, tests + 1):
            arguments = rising, k, 0.1, dependent
            assert false_count_bound(*arguments).tolist() == brute_force_bound(*arguments).tolist()


def test_ties_and_the_ends_of_the_range_equal_the_test_of_every_subset():
    rising = np.array([0, 0, 0.004, 0.004, 0.004, 0.03, 0.03, 1, 1])
    for k in range(1, 10):
        assert (false_count_bound(rising, k, 0.05) == brute_force_bound(rising, k, 0.05)).all()


@pytest.mark.parametrize("k", [1, 7, 64, 900])
def test_skipping_ahead_in_a_long_list_finds_the_first_p_value_above_its_critical_value(k):
    rising = np.sort(mixture(np.random.default_rng(k), 5000, 0.3, 3.5)[0])
    ranks = np.arange(1, 5001)
    above = (rising > stats.beta.ppf(0.05, k, 5001 - ranks)) & (ranks >= k)
    plain = np.minimum(ranks, k - 1) + np.maximum(ranks - above.argmax(), 0)
    assert (false_count_bound(rising, k, 0.05) == np.minimum(plain, ranks)).all()


def test_the_combination_is_the_least_bound_at_a_shared_level():
    rising = np.sort(mixture(np.random.default_rng(0), 1000, 0.2, 3)[0])
    each = [false_count_bound(rising, k, 0.05 / 3) for k in (1, 4, 16)]
    assert len({tuple(bound) for bound in each}) == 3
    assert (combined_bound(rising, [1, 4, 16], 0.05) == np.min(each, axis=0)).all()


@pytest.mark.parametrize(("correlation", "dependent"), [(0, False), (0.6, True)])
@pytest.mark.parametrize("orders", [[1], [10], [1, 2, 4, 8, 16]])
def test_the_bound_holds_at_all_thresholds_at_once(orders, correlation, dependent):
    rng, failed, true_ones = np.random.default_rng(1), [], []
    for _ in range(400):
        p, signal = mixture(rng, 300, 0.2, 4, correlation)
        order = np.argsort(p)
        bound = combined_bound(p[order], orders, 0.1, dependent)
        failed.append((np.cumsum(~signal[order]) > bound).any())
        true_ones.append(300 - bound[-1])
    assert_rate_at_most(failed, 0.1)
    assert np.mean(true_ones) > 30
