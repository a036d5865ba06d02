"""Large patterns: coarser cells for wide kernels, and how fine the cells may be."""

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError
from spatialfdr.commands.clusters import cell_search
from spatialfdr.commands.clusters.adapter import resolution
from spatialfdr.commands.clusters.point_null import BlockMultinomial
from spatialfdr.commands.clusters.stencil import StencilSmoother
from spatialfdr.domain import Grid
from spatialfdr.domain.pooling import Pooling
from spatialfdr.scan import GridSmoother, Kernel
from tests.commands.clusters import cases


@pytest.mark.parametrize("filled", [0.05, 0.8, 1])
@pytest.mark.parametrize("shape", [(5000,), (70, 90), (3, 2500), (12, 20, 15)])
def test_the_stencil_equals_the_transforms(shape, filled):
    rng, kernel = np.random.default_rng(0), Kernel.named("epanechnikov")
    grid, aspect = Grid.over(rng.random(shape) < filled), np.array([1, 0.6, 1.3])[: len(shape)]
    ours, twin = (
        StencilSmoother(grid, 3.3, kernel, aspect),
        GridSmoother(grid, [3.3], kernel, aspect),
    )
    values = rng.random(len(grid))
    for power in (1, 2):
        np.testing.assert_allclose(ours.sums(values, power), twin.sums(values, power), rtol=1e-5)
    np.testing.assert_array_equal(ours.reach(0, values < 0.01), twin.reach(0, values < 0.01))


def test_a_chain_of_poolings_adds_up_spreads_and_refines():
    rng = np.random.default_rng(0)
    first, second = rng.permutation(np.arange(40) % 9), np.arange(9) % 4
    fine, middle, coarse = (Grid.over(np.ones(size, bool)) for size in (40, 9, 4))
    pooling, values = Pooling(coarse, Pooling(middle, Pooling(fine), first), second), rng.random(40)
    np.testing.assert_allclose(pooling.totals(values, {}), np.bincount(second[first], values))
    np.testing.assert_array_equal(pooling.spread(np.arange(4)), second[first])
    peaks, sizes = np.array([3, 0], np.int32), np.ones(2, np.int64)
    members = pooling.refine(peaks, sizes, peaks.copy())
    np.testing.assert_array_equal(second[first][members], np.repeat([3, 0], sizes))
    np.testing.assert_array_equal(second[first][peaks], [3, 0])
    assert len(set(members)) == np.isin(second[first], [3, 0]).sum()


def test_blocks_draw_a_multinomial():
    rng = np.random.default_rng(0)
    expected = rng.random(5000) * (np.arange(5000) > 2500)
    draws = np.array([BlockMultinomial(expected, 3000)(rng) for _ in range(200)])
    mean = 3000 * expected / expected.sum()
    assert (draws.sum(axis=1) == 3000).all() and not draws[:, mean == 0].any()
    assert np.square(draws - mean).sum() / 200 / 3000 == pytest.approx(1, abs=0.02)


def test_blocks_place_the_same_points_when_their_random_numbers_run_out():
    draw = BlockMultinomial(np.random.default_rng(0).random(5000), 3000)
    whole, draw._tries = draw(np.random.default_rng(1)), 70
    np.testing.assert_array_equal(draw(np.random.default_rng(1)), whole)


def test_the_unit_of_the_weights_does_not_matter_in_single_precision():
    rng = np.random.default_rng(0)
    sky = cases.as_sky(10 * cases.with_blob(rng))
    weights = 1 + rng.random(len(sky))
    usual, small = (
        cases.scan(sky.assign(w=weights * unit), point_weight="w", replicates=20).regions["score"]
        for unit in (1, 1e-30)
    )
    assert len(usual) == 1
    np.testing.assert_allclose(small, usual, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"background": True, "min_size": 30}])
@pytest.mark.parametrize("sky", [False, True])
def test_layers_find_what_full_resolution_finds(monkeypatch, sky, options):
    rng = np.random.default_rng(0)
    points = np.vstack(
        [cases.with_blob(rng, 3000, 60, spread=0.005), rng.normal((0.7, 0.3), 0.06, (500, 2))]
    )
    data = cases.as_sky(20 * points) if sky else points
    options = options | {"window": (0, 0, 20, 20) if sky else cases.UNIT_SQUARE, "replicates": 20}
    full = cases.scan(data, **options)
    monkeypatch.setattr(cell_search, "WORTH_LAYERS", 0)
    layered = cases.scan(data, **options)
    assert len(full.regions) == len(layered.regions) == 2
    assert (full.labels == layered.labels).mean() > 0.95
    np.testing.assert_allclose(layered.regions["score"], full.regions["score"], rtol=0.1)
    pd.testing.assert_frame_equal(cases.scan(data, jobs=2, **options).regions, layered.regions)


def test_a_survey_of_the_whole_sky_gets_kernels_as_small_as_clusters():
    assert np.degrees(resolution.finest_on_sky(4 * np.pi, 45_000)) == pytest.approx(0.46)
    assert resolution.finest_on_sky(4 * np.pi, 500) is None
    assert resolution.finest_on_sky(0.1, 45_000) is None


def test_a_bare_bandwidth_on_earth_is_in_km_and_one_too_fine_is_refused_at_once(monkeypatch):
    places = pd.DataFrame(np.random.default_rng(0).random((200, 2)) + 50, columns=["lon", "lat"])
    assert "taken as 5 km" in cases.scan(places, bandwidth=5).summary()
    monkeypatch.setattr(resolution, "_memory", lambda: 5 * 2.0**30)
    with pytest.raises(InputError, match=r"--bandwidth 0\.03 km needs .* 4 times as large"):
        cases.scan(places, bandwidth="30m")


def test_a_bandwidth_is_converted_to_the_unit_that_the_file_declares():
    points = pd.DataFrame(
        np.random.default_rng(0).random((100, 2)) * 9, columns=["x [km]", "y [km]"]
    )
    assert cases.scan(points, bandwidth="500m").settings["bandwidth"] == [0.5]
