"""Replicates keep what was adjusted for, and have the expected counts as their mean."""

import numpy as np
import pytest

from spatialfdr.commands.hotspots.adapter.read import read_areas
from spatialfdr.commands.hotspots.adapter.records import AreaColumns
from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.commands.hotspots.model.trends import log_slope
from spatialfdr.tables.reader import Reader
from tests.commands.hotspots import cases as maps
from tests.commands.hotspots import outbreaks

DAYS, SITES = 28, 12


def study_of(trend="auto", weekday=None, first=0, per_cell=3, **columns):
    rng = np.random.default_rng(0)
    places = maps.scattered_areas(rng, SITES).eval("population = population * 100")
    means = outbreaks.daily_means(places, DAYS, per_cell, "doubling in 28 days")
    table = outbreaks.as_table(places, rng.poisson(means * rng.uniform(0.5, 1.5, means.shape)))
    table["age"] = rng.choice(["young", "old"], len(table))
    return Study.of(
        read_areas(Reader(), table, AreaColumns(time="date", **columns)), trend, weekday, first
    )


def draws(study, count=300):
    model, rng = study.model(), np.random.default_rng(1)
    return np.array([model.draw(rng) for _ in range(count)])


def by_weekday(counts):
    return counts.reshape(*counts.shape[:-2], -1, 7, SITES).sum(axis=-3)


@pytest.mark.parametrize("first", [0, 1, 23])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"per_cell": 100},
        {"trend": "none"},
        {"trend": "loglinear"},
        {"trend": "none", "weekday": "map"},
        {"weekday": "place"},
        {"permutation": True},
        {"permutation": True, "per_cell": 100},
        {"permutation": True, "adjust": "age", "weekday": "place"},
    ],
    ids=str,
)
def test_replicates_have_the_expected_mean(options, first):
    study = study_of(first=first, **options)
    drawn, expected = draws(study), study.lumped(study.expected)
    np.testing.assert_allclose(drawn.sum(axis=(1, 2)), study.observed.sum())
    assert (abs(drawn.mean(axis=0) - expected) <= 4.5 * np.sqrt(expected / len(drawn))).all()
    assert 0.3 < drawn[:, -1].var(axis=0).sum() / expected[-1].sum() < 1.15


@pytest.mark.parametrize("per_cell", [3, 100])
def test_margins_are_kept(per_cell):
    study = study_of(per_cell=per_cell)
    assert (draws(study, 5).sum(axis=2) == study.observed.sum(axis=1)).all()
    study = study_of(weekday="place", permutation=True, per_cell=per_cell)
    assert (draws(study, 5).sum(axis=2) == study.observed.sum(axis=1)).all()
    assert (by_weekday(draws(study, 5)) == by_weekday(study.observed)).all()
    study = study_of(weekday="place", per_cell=per_cell)
    assert (by_weekday(draws(study, 5)) == by_weekday(study.observed)).all()


def test_the_fitted_slope_is_kept():
    study = study_of("loglinear", per_cell=30)
    flat, totals = np.ones(DAYS), study.observed.sum(axis=1)
    slope = log_slope(totals, flat)
    assert slope == pytest.approx(np.log(2) / 28, rel=0.2)
    slopes = np.array([log_slope(one.sum(axis=1), flat) for one in draws(study, 50)])
    free = 1 / (np.sqrt(totals.sum()) * np.arange(DAYS).std())
    assert np.sqrt(np.mean((slopes - slope) ** 2)) < free / 10
