"""The fast smoothers of point patterns, against sums over every pair of sites."""

import numpy as np
import pytest

from spatialfdr.domain import SKY_RADIUS_DEGREES, Graph, Grid
from spatialfdr.domain.sphere import SpherePixels
from spatialfdr.scan import GridSmoother, Kernel
from spatialfdr.scan import bandwidths as sizes
from spatialfdr.scan.pooled_smoother import PooledSmoother
from tests.commands.clusters.cases import separation

EPANECHNIKOV, GAUSSIAN = Kernel.named("epanechnikov"), Kernel.named("gaussian")


def assert_equals_twin(smoother, level, weights, tolerance):
    """Row t of `weights` is the kernel around site t."""
    rng = np.random.default_rng(0)
    values = rng.poisson(0.7, len(weights)).astype(float)
    for power in (1, 2):
        fast = smoother.sums(values, power)[level]
        np.testing.assert_allclose(fast, weights**power @ values, tolerance, tolerance)
    mask = np.isin(np.arange(len(weights)), rng.choice(len(weights), 3))
    np.testing.assert_array_equal(smoother.reach(level, mask), weights[mask].any(axis=0))


@pytest.mark.parametrize("name", ["box", "epanechnikov", "gaussian"])
@pytest.mark.parametrize("shape", [(60,), (17, 12), (7, 5, 6)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_grid_sums_equal_their_twin(name, shape, dtype, tolerance):
    mask = np.random.default_rng(1).random(shape) < 0.8
    grid = Grid.over(mask, spacing=[0.5, 1.0, 0.7][: len(shape)])
    # The widest kernel is larger than the grid, and must not wrap round it.
    radii, aspect, kernel = [0.83, 2.31, 41.0], [1, 1.9, 0.8][: len(shape)], Kernel.named(name)
    smoother = GridSmoother(grid, radii, kernel, aspect, dtype)
    distance = np.linalg.norm((grid.coords[:, None] - grid.coords) / aspect, axis=2)
    for level, radius in enumerate(radii):
        assert_equals_twin(smoother, level, kernel(distance / radius), tolerance)


@pytest.fixture(scope="module")
def northern_sky():
    tiling = SpherePixels(4)
    pixels = np.flatnonzero(tiling.centres(np.arange(3072))[:, 1] > 10)
    edges = np.column_stack(tiling.touching(pixels))
    domain = Graph.joining(tiling.centres(pixels), edges, radius=SKY_RADIUS_DEGREES)
    smoother = PooledSmoother(domain, pixels, np.degrees(tiling.side), [9.1, 40.1], EPANECHNIKOV)
    return smoother, np.array([separation(site, domain.coords) for site in domain.coords])


def test_narrow_sums_on_the_sphere_equal_their_twin(northern_sky):
    smoother, distance = northern_sky
    assert_equals_twin(smoother, 0, EPANECHNIKOV(distance / 9.1), 1e-5)


def test_pooled_kernels_are_near_the_true_one_and_know_their_own_moments(northern_sky):
    smoother, distance = northern_sky
    weights = np.column_stack([smoother.sums(site)[1] for site in np.eye(len(distance))])
    assert_equals_twin(smoother, 1, weights, 1e-5)
    true = EPANECHNIKOV(distance / 40.1)
    cosine = (
        (weights * true).sum(1) / np.linalg.norm(weights, axis=1) / np.linalg.norm(true, axis=1)
    )
    assert 0.93 < cosine.min() < 0.999


def test_weights_built_in_blocks_on_threads_are_the_same(northern_sky, monkeypatch):
    whole, tiling = northern_sky[0], SpherePixels(4)
    monkeypatch.setattr("spatialfdr.domain.balls._PAIRS_AT_ONCE", 1000)
    pixels, size = tiling.cell_of(whole.domain.coords), np.degrees(tiling.side)
    blocked = PooledSmoother(whole.domain, pixels, size, whole.bandwidths, EPANECHNIKOV, jobs=2)
    values = np.random.default_rng(0).random(len(pixels))
    np.testing.assert_array_equal(blocked.sums(values), whole.sums(values))


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_kernel_sizes_match_their_closed_forms(dimensions):
    wide = Kernel("wide", GAUSSIAN.profile, support=8)
    assert sizes.equivalent_radius(EPANECHNIKOV, dimensions) == 1
    assert sizes.equivalent_radius(wide, dimensions) == pytest.approx(np.sqrt(dimensions + 4), 1e-3)
    volume = (4 * np.pi) ** (dimensions / 2)
    assert sizes.effective_volume(wide, dimensions) == pytest.approx(volume, 1e-3)
    assert sizes.curvature(wide, dimensions) == pytest.approx(1 / 4, 1e-3)


@pytest.mark.parametrize(
    ("dimensions", "oversmoothing"),
    [(1, 1.1 * (4 / 3000) ** (1 / 5) * 0.3), (2, 1.1 * 0.3 * 1000 ** (-1 / 6))],
)
def test_default_bandwidths_end_at_the_oversmoothing_bandwidth(dimensions, oversmoothing):
    wide = Kernel("wide", GAUSSIAN.profile, support=8)
    radii = np.array(sizes.default_bandwidths(wide, dimensions, 1000, 0.3, 0.01))
    assert radii[-1] == pytest.approx(oversmoothing, 0.01)
    assert radii[0] == pytest.approx(0.01 / np.sqrt(dimensions + 4), 0.01)
    assert (radii[1:] / radii[:-1] < 2.1).all()
