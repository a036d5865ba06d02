"""Outlines with a bound on their false area, on a line of points with three clusters."""

import numpy as np
import pytest

from spatialfdr import InputError
from tests.commands.clusters import cases
from tests.commands.clusters.cases import INTERVALS
from tests.simulation import assert_mean_at_most, assert_rate_at_most

# The two clusters that stand clear of the mean density.
CLEAR_LENGTH = 0.168


def outline(seed=0, boxes=INTERVALS, count=1000, **options):
    criterion = {} if options.keys() & {"area_fdr", "fdx"} else {"area_fdx": 0.1}
    return cases.scan_boxes(seed, count, boxes, **criterion | options)


def scores(runs, boxes=INTERVALS, **options):
    results = (outline(seed, boxes, **options) for seed in range(runs))
    return np.transpose([cases.outline_scores(result, boxes) for result in results])


@pytest.mark.parametrize(
    ("options", "found"),
    [
        ({}, 0.6),
        ({"combine": "bonferroni", "bandwidth": [0.01, 0.02], "replicates": 79}, 0.6),
        ({"combine": "split"}, 0.3),
        ({"augment": "dilation"}, 0.6),
        ({"kernel": "gaussian"}, 0.5),
        ({"background": True}, 0.8),
        ({"null": "piterbarg", "kernel": "biweight", "bandwidth": [0.02, 0.03]}, 0.5),
    ],
    ids=str,
)
def test_the_false_share_of_area_is_bounded(options, found):
    share, power = scores(20, **options)
    assert_rate_at_most(share > 0.1, 0.05)
    assert power.mean() > found * CLEAR_LENGTH


def test_without_shaving_the_bound_fails():
    assert (scores(10, shave=False)[0] > 0.1).all()


@pytest.mark.parametrize("combine", ["joint", "bonferroni", "split"])
def test_uniform_points_seldom_give_an_outline(combine):
    """Unshaved, since shaving would hide most false rejections."""
    options = {"combine": combine, "bandwidth": [0.02, 0.1], "shave": False, "confidence": 0.8}
    calls = scores(60, [(0.5, 0, 1)], count=100, replicates=19, **options)[0] > 0
    assert_rate_at_most(calls, 0.2)
    assert calls.mean() > 0.05


def test_combining_gives_about_the_area_of_the_best_bandwidth():
    radii = [0.005, 0.01, 0.02, 0.04]
    best = max(scores(8, bandwidth=radius)[1].mean() for radius in radii)
    assert scores(8, bandwidth=radii)[1].mean() > 0.95 * best


def test_wide_kernels_do_not_bridge_a_gap_that_finer_ones_show():
    boxes = [(0.3, 0.1, 6), (0.44, 0.1, 6)]
    assert (scores(5, boxes, bandwidth=0.05)[0] > 0.1).all()
    share, power = scores(20, boxes)
    assert_rate_at_most(share > 0.1, 0.05)
    assert power.mean() > 0.12


@pytest.mark.parametrize("augment", ["threshold", "dilation"])
def test_augmentation_adds_the_allowed_share(augment):
    diagnostics = outline(area_fdx=0.3, augment=augment).diagnostics
    assert 0.29 < 1 - diagnostics["clean_area"] / diagnostics["area"] <= 0.3 + 1e-9


def test_dilation_makes_no_new_region():
    clean, grown = (outline(area_fdx=share, augment="dilation") for share in (1e-6, 0.5))
    assert grown.site_labels[clean.site_labels > 0].all()
    assert set(grown.site_labels[clean.site_labels > 0]) == set(grown.regions["region"])


@pytest.mark.parametrize("mean_control", ["exceedance", "asymptotic"])
def test_mean_control(mean_control):
    share, power = scores(20, area_fdr=0.1, mean_control=mean_control)
    assert_mean_at_most(share, 0.1)
    assert power.mean() > 0.6 * CLEAR_LENGTH


def test_with_a_tolerance_few_regions_are_that_null():
    exceeded, found = [], []
    for seed in range(20):
        result = outline(seed, fdx=0.1, tolerance=0.5, bandwidth=[0.01, 0.02])
        truth, labels = cases.box_truth(cases.site_coords(result), INTERVALS), result.site_labels
        null_share = (np.bincount(labels, truth == 0) / np.bincount(labels))[1:]
        exceeded.append((null_share >= 0.5).sum() > 0.1 * len(null_share))
        found.append(labels[truth == 3].any())
    assert_rate_at_most(exceeded, 0.05)
    assert np.mean(found) > 0.9


def test_the_summary_says_what_shaving_removed():
    boxes = [((0.2, 0.2), 0.01, 300), ((0.5, 0.5), 0.35, 5)]
    result = outline(0, boxes, 2000, bandwidth=0.06, augment="dilation")
    assert result.locate([[0.205, 0.205], [0.67, 0.67]]).tolist() == [0, 1]
    assert "Shaving removed 1 of 2 detections" in result.summary()


def test_outlines_on_the_sphere_stay_inside_a_cap_on_the_pole():
    shares, found = [], []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        extra = cases.on_sphere(rng, 6000)
        points = np.vstack([cases.on_sphere(rng, 800), extra[extra[:, 1] > 50]])
        result = cases.scan(cases.as_sky(points), seed, area_fdx=0.1, bandwidth=[8, 16, 32])
        inside, outlined = result.sites["dec"] > 50, result.site_labels > 0
        shares.append(1 - inside[outlined].mean())
        found.append(outlined[inside].mean())
    assert_rate_at_most(np.array(shares) > 0.1, 0.05)
    assert np.mean(found) > 0.4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_size": 5}, "would break the bound"),
        ({"combine": "bonferroni"}, "cannot resolve the level"),
        ({"fdx": 0.1, "tolerance": 0.5, "augment": "dilation"}, "not augmented"),
    ],
)
def test_options_that_break_the_bound_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        outline(**options)
