"""The quick ways to cells, hulls and close pairs, each beside a plain one."""

import astropy_healpix
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import ConvexHull, distance

from spatialfdr.domain import Domain, Grid
from spatialfdr.domain.balls import Balls
from spatialfdr.domain.boxes import Boxes
from spatialfdr.domain.graph import unit_vectors
from spatialfdr.domain.sphere import SpherePixels, distinct, position_in
from spatialfdr.domain.window import Convex

SHAPES = [(300,), (17, 23), (6, 9, 7)]


@pytest.mark.parametrize("order", [0, 1, 4, 20])
def test_touching_pixels_are_those_that_astropy_finds(order):
    rng, tiling = np.random.default_rng(order), SpherePixels(order)
    # At a corner of three faces, unless the whole sphere is small enough.
    near = tiling.cell_of(rng.normal((0, np.degrees(np.arcsin(2 / 3))), 4e-4, (3000, 2)))
    pixels = np.unique(near if order > 4 else rng.integers(0, 12 * 4**order, 20 * 4**order))
    with np.errstate(invalid="ignore"):
        beside = astropy_healpix.neighbours(pixels, 2**order, order="nested")[::2].T
    beside = position_in(pixels, beside)
    expected = [(i, j) for i, row in enumerate(beside) for j in sorted(row) if j > i]
    assert expected and sorted(zip(*tiling.touching(pixels), strict=True)) == expected
    inside = rng.random(len(pixels)) < 0.8
    differs = (np.append(inside, False)[beside] != inside[:, None]).any(axis=1)
    np.testing.assert_array_equal(tiling.bordering(pixels, inside), differs)


@pytest.mark.parametrize("shape", SHAPES)
def test_boxes_place_halve_and_border_their_cells(shape):
    rng, dimensions = np.random.default_rng(0), len(shape)
    boxes = Boxes((1.0, -2.0, 3.0)[:dimensions], (0.5, 2.0, 3.0)[:dimensions], shape)
    cells = np.arange(np.prod(shape))
    centres = boxes.centres(cells)
    np.testing.assert_allclose(centres, boxes.grid(cells).coords)
    np.testing.assert_array_equal(boxes.cell_of(centres), cells)
    assert (boxes.cell_of(np.outer([np.nan, np.inf, -99], np.ones(dimensions))) == -1).all()
    wide, holders = boxes.halved(cells)
    np.testing.assert_array_equal(holders, wide.cell_of(centres))
    mask = rng.random(shape) < 0.8
    border = ndimage.binary_dilation(mask) & ~ndimage.binary_erosion(mask)
    np.testing.assert_array_equal(boxes.bordering(cells, mask.ravel()), border.ravel())


@pytest.mark.parametrize("shape", SHAPES)
def test_a_grid_has_the_neighbours_of_its_edges_and_blocks_in_any_order(shape):
    mask = np.random.default_rng(0).random(shape) < 0.7
    grid = Grid.over(mask)
    twin = Domain.adjacency.func(grid).sorted_indices()
    np.testing.assert_array_equal(grid.adjacency.indptr, twin.indptr)
    np.testing.assert_array_equal(grid.adjacency.indices, twin.indices)
    grid.blocks(5)[:] = 0
    np.testing.assert_array_equal(grid.blocks(3), Grid.over(mask).blocks(3))


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("flat_trial", [False, True])
def test_the_hull_of_many_points_has_all_its_corners(dimensions, flat_trial):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(30_000, dimensions))
    if flat_trial:
        points[::15, 0] = 0
    hull, twin = Convex.hull(points + 1e6), ConvexHull(points)
    assert sorted(hull.corners.tolist()) == sorted((points + 1e6)[twin.vertices].tolist())
    others = rng.normal(0, 3, (2000, dimensions))
    inside = (others @ twin.equations[:, :-1].T + twin.equations[:, -1] <= 0).all(axis=1)
    np.testing.assert_array_equal(hull.contains(others + 1e6), inside)


@pytest.mark.parametrize(("count", "reach"), [(1, 0.1), (40, 0.5), (1500, 0.11), (600, 3.0)])
def test_balls_find_every_close_pair(count, reach, monkeypatch):
    monkeypatch.setattr("spatialfdr.domain.balls._LEAVES_AT_ONCE", 7)
    rng, tiling = np.random.default_rng(0), SpherePixels(4)
    pixels = [np.sort(rng.choice(3072, size, replace=False)) for size in (count, count // 2 + 1)]
    points = [unit_vectors(tiling.centres(own)) for own in pixels]
    found = Balls(points[0], pixels[0]).pairs(Balls(points[1], pixels[1]), reach, np.exp, jobs=2)
    gaps = distance.cdist(*points)
    np.testing.assert_allclose(found.toarray(), np.exp(gaps) * (gaps <= reach), rtol=1e-6)


@pytest.mark.parametrize("pixels", [[3, 3, 4, 9, 9], [9, 3, 4, 3]])
def test_distinct_pixels_in_any_order(pixels):
    np.testing.assert_equal(distinct(np.array(pixels)), np.unique(pixels, return_inverse=True))
