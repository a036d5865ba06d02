import numpy as np
import pytest
from scipy import ndimage

from spatialfdr.domain import EARTH_RADIUS_KM, Graph, Grid, Line
from spatialfdr.domain.graph import to_degrees, unit_vectors


def test_a_line_breaks_at_chromosome_ends_and_gaps():
    positions, chromosomes = np.array([1, 2, 90, 91, 5, 6]), np.array([0, 0, 0, 0, 1, 1])
    line = Line.at(positions, chromosomes=chromosomes, max_gap=10)
    assert line.components(np.ones(6, bool)).tolist() == [1, 1, 2, 2, 3, 3]
    assert np.flatnonzero(line.dilate(np.arange(6) == 2, steps=5)).tolist() == [2, 3]


def test_unsorted_positions_and_missing_strata_are_refused():
    with pytest.raises(ValueError, match="sorted"):
        Line.at(np.array([2, 1]))
    with pytest.raises(ValueError, match="one label for each"):
        Line.at(np.arange(2), strata=["a", None])


@pytest.mark.parametrize("shape", [(40,), (12, 15), (6, 7, 8)])
def test_components_of_a_masked_grid_are_those_of_scipy(shape):
    rng = np.random.default_rng(0)
    mask, high = rng.random(shape) < 0.8, rng.random(shape) < 0.5
    grid = Grid.over(mask)
    ours = grid.to_array(grid.components(high[mask]))
    np.testing.assert_array_equal(ours, ndimage.label(mask & high)[0])


def test_a_grid_has_the_measure_and_coordinates_of_its_cells():
    grid = Grid.over(np.ones((2, 3), bool), spacing=(2, 0.5), origin=(10, 0))
    assert grid.measure.sum() == 6
    assert grid.coords[-1].tolist() == [12, 1]


def test_great_circle_distance_crosses_longitude_180():
    graph = Graph.joining(np.array([[179.5, 0], [-179.5, 0]]), [[0, 1]], radius=EARTH_RADIUS_KM)
    chord = np.linalg.norm(np.diff(graph.embedding(), axis=0))
    assert graph.from_chord(chord) == pytest.approx(111.195, abs=1e-3)
    assert graph.to_chord(graph.from_chord(chord)) == pytest.approx(chord)


def test_degrees_survive_unit_vectors():
    degrees = np.random.default_rng(0).uniform([0, -90], [360, 90], (50, 2))
    np.testing.assert_allclose(to_degrees(3 * unit_vectors(degrees)), degrees)


@pytest.mark.parametrize("domain", [Line.at(np.arange(101)), Grid.over(np.ones((9, 13), bool))])
def test_blocks_are_nested_and_of_equal_size(domain):
    np.testing.assert_array_equal(domain.blocks(4) // 2, domain.blocks(3))
    assert np.ptp(np.bincount(domain.blocks(4))) <= 1
