"""Supersets, shaving, augmentation and envelopes, on cases that can be checked by eye."""

import numpy as np
import pytest
from scipy import ndimage, stats

from spatialfdr.control import superset
from spatialfdr.domain import Grid, Line
from tests.simulation import assert_rate_at_most


def bonferroni_tail(z, measure):
    return measure * stats.norm.sf(z)


def fronts_of(observed, nulls):
    order = np.argsort(observed, axis=1)
    return [
        [superset.null_front(o[i], n[i]) for o, n, i in zip(observed, null, order, strict=True)]
        for null in nulls
    ]


def test_stepping_down_with_independent_sites_is_holms_procedure():
    p = np.array([0.3, 0.011, 0.001, 0.02, 0.016])
    # Sorted, these meet 0.05 / 5, / 4, / 3 and / 2. Bonferroni's rule would reject only one.
    kept = superset.step_down(stats.norm.isf(p), np.ones(5), bonferroni_tail, 0.05)
    assert kept.tolist() == [True, False, False, False, False]
    p[1] = 0.013
    kept = superset.step_down(stats.norm.isf(p), np.ones(5), bonferroni_tail, 0.05)
    assert kept.tolist() == [True, True, False, True, True]


def test_blocks_are_rejected_whole():
    field, blocks = np.array([9.0, 0, 0, 1]), np.array([0, 0, 1, 1])
    kept = superset.step_down(field, np.ones(4), bonferroni_tail, 0.05, blocks)
    assert kept.tolist() == [False, False, True, True]


def test_the_simulated_step_down_equals_its_twin():
    rng = np.random.default_rng(0)
    observed, nulls = rng.normal(size=200) + np.linspace(0, 8, 200), rng.normal(size=(99, 200))
    thresholds = [np.inf]
    for _ in range(20):
        thresholds.append(np.sort(nulls[:, observed <= thresholds[-1]].max(axis=1))[-5])
    fast = superset.simulated_step_down(fronts_of(observed[None], nulls[:, None]), 0.05)
    assert fast == pytest.approx([thresholds[-1]]) and thresholds[-1] < thresholds[1]


def test_the_joint_superset_holds_every_null_site_of_every_field():
    signal, missed, power = 7 * (np.arange(60) < 20), [], []
    for seed in range(400):
        noise = np.random.default_rng(seed).normal(size=(40, 2, 60)) * [[1], [0.5]]
        observed = noise[0] + signal
        thresholds = superset.simulated_step_down(fronts_of(observed, noise[1:]), 0.1)
        rejected = observed > thresholds[:, None]
        missed.append(rejected[:, signal == 0].any())
        power.append(rejected[:, signal > 0].mean())
    assert_rate_at_most(missed, 0.1)
    assert np.mean(missed) > 0.05 and np.mean(power) > 0.99


def test_too_few_replicates_reject_nothing():
    fronts = fronts_of(np.array([[0.0, 99]]), np.random.default_rng(0).normal(size=(9, 1, 2)))
    assert superset.simulated_step_down(fronts, 0.05) == [np.inf]


def test_shaving_is_erosion_that_spares_the_edge_of_the_domain():
    rejected = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(40, 40)), 4) > 0
    grid = Grid.over(np.ones((40, 40), bool))
    shaved = superset.shave(rejected.ravel(), lambda mask: grid.dilate(mask, 2))
    eroded = ndimage.binary_erosion(rejected, iterations=2, border_value=True)
    assert 0 < shaved.sum() < rejected.sum()
    np.testing.assert_array_equal(shaved, eroded.ravel())


def test_augmentation_spends_the_allowed_share_and_no_more():
    clean, measure = np.array([1, 0, 0, 0, 0], bool), np.array([18.0, 1, 1, 1, 1])
    priority = np.array([0, 1, 3, -np.inf, 2])
    assert superset.augment(clean, priority, measure, 0.1).tolist() == [1, 0, 1, 0, 1]
    assert superset.augment(clean, priority, measure, 0.5).tolist() == [1, 1, 1, 0, 1]
    assert not superset.augment(np.zeros(5, bool), priority, measure, 0.5).any()


def test_the_area_envelope_is_the_share_inside_the_superset():
    field, measure = np.array([5.0, 4, 3, 2]), np.array([1.0, 2, 1, 4])
    envelope = superset.fdp_envelope(field, field < 4, measure, np.array([6, 4, 3, 0]))
    assert envelope.tolist() == [0, 0, 1 / 4, 5 / 8]


@pytest.mark.parametrize(("tolerance", "bounds"), [(0.25, [1, 0.5, 0]), (0.5, [2 / 3, 0.5, 0])])
def test_the_cluster_envelope_counts_clusters_that_may_be_too_null(tolerance, bounds):
    field = np.array([5.0, 5, 5, 2, -3, 0, 2])
    line, thresholds = Line.at(np.arange(7)), np.array([2, 3, 4])
    envelope = superset.false_cluster_envelope(line, field, field < 4, tolerance, thresholds)
    assert envelope == pytest.approx(bounds)
