import numpy as np
import pytest
from scipy import ndimage

from spatialfdr import InputError
from spatialfdr.domain import Grid, Line
from spatialfdr.scan import Candidates, Marking, excursion_sets


def on_a_line(values, **options):
    line = Line.at(np.arange(len(values)))
    found = excursion_sets(
        line, np.array(values, float), **{"floor": 3, "merge_level": 1} | options
    )
    return {tuple(sorted(found.sites(i).tolist())): found.score[i] for i in range(len(found))}


@pytest.mark.parametrize("min_size", [1, 6])
def test_excursions_equal_labelled_components(min_size):
    field = 7 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(80, 80)), 2)
    labels, count = ndimage.label(field > 0.6)
    expected = {}
    for number in range(1, count + 1):
        sites = np.flatnonzero(labels == number)
        if len(sites) >= min_size and (score := np.sort(field.flat[sites])[-min_size]) >= 1.5:
            expected[score] = sites.tolist()
    grid = Grid.over(np.ones(field.shape, bool))
    found = excursion_sets(grid, field.ravel(), floor=1.5, merge_level=0.6, min_size=min_size)
    assert len(expected) > 5
    assert {found.score[i]: sorted(found.sites(i)) for i in range(len(found))} == expected


def test_a_dip_above_the_merge_level_does_not_split():
    assert on_a_line([0, 4, 2, 5, 0.5, 3, 0]) == {(1, 2, 3): 5, (5,): 3}


def test_near_upcrossings_are_merged_and_far_ones_are_not():
    values = [0, 4, 0, 0, 5, 0, 0, 0, 0, 0, 0, 6, 0]
    assert sorted(on_a_line(values).values()) == [4, 5, 6]
    assert sorted(on_a_line(values, merge_gap=2).values()) == [5, 6]


def test_only_a_prominent_peak_is_split_off():
    values = [0, 9, 2, 8, 7, 7.5, 0]
    assert sorted(on_a_line(values, prominence=3).values()) == [8, 9]
    assert sorted(on_a_line(values, prominence=7).values()) == [9]


def test_disjoint_equals_a_plain_greedy_pass():
    rng = np.random.default_rng(0)
    members, score = rng.integers(200, size=(60, 4)), rng.random(60)
    taken, expected = set(), []
    for index in np.argsort(-score):
        if taken.isdisjoint(members[index]):
            taken.update(members[index])
            expected.append(score[index])
    found = Candidates.of(score, members[:, 0], [4] * 60, members.ravel())
    assert found.disjoint(200).score.tolist() == expected


def test_marks_rescore_or_thin():
    values = np.array([0, 5, 0, -2, -3, -2.0])
    found = Candidates.from_labels(np.array([0, 1, 0, 2, 2, 2]), values)
    assert Marking("mass")(found, values).score.tolist() == [5, 7]
    assert Marking(np.median)(found, values).score.tolist() == [5, 2]
    assert Marking("mass", min_mark=6)(found, values).score.tolist() == [3]
    assert Marking(min_size=2)(found, values).score.tolist() == [3]
    with pytest.raises(InputError, match="finite"):
        Marking(lambda values: np.nan)(found, values)
