"""A least risk, bounds on risk, cold spots beside hot ones, and what could have been found."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import binom

from spatialfdr import InputError, find_hotspots
from spatialfdr.scan.circles import Likelihood, window_scores
from tests.commands.hotspots import cases as maps
from tests.commands.hotspots import outbreaks
from tests.simulation import assert_rate_at_most

AREAS = maps.grid_areas(12, population=10**6)
INSIDE = outbreaks.nearest(AREAS, 65, 9)
pytestmark = pytest.mark.filterwarnings("ignore::spatialfdr.engine.run.ResultWarning")


def scan(means, seed=0, controls=False, **options):
    data = AREAS.assign(cases=np.random.default_rng(seed).poisson(means, len(AREAS)))
    if controls:
        data = data.drop(columns="population").assign(controls=50_000 - data["cases"])
    quick = {"replicates": 63, "jobs": 1, "overdispersion": False, "seed": seed}
    return find_hotspots(data, **quick | options)


@pytest.mark.parametrize("options", [{}, {"controls": True}, {"bandwidth": 1.5}], ids=str)
def test_min_risk_passes_over_small_differences(options):
    means = 10_000 * (1 + 0.08 * np.sin(AREAS["x"])) * np.where(INSIDE, 1.5, 1)
    plain, tested = (scan(means, min_risk=risk, **options) for risk in (None, 1.2))
    assert (plain.labels > 0).sum() > 2 * (tested.labels > 0).sum() or len(plain.regions) > 1
    assert "add --min-risk" in scan(10_000 * np.where(INSIDE, 1.1, 1), **options).summary()
    assert outbreaks.finds(tested.regions, INSIDE).tolist() == [True]
    assert scan(means, min_risk=1.8, **options).regions.empty
    cold = [scan(10**8 / means, min_risk=risk, direction="low", **options) for risk in (1.2, 1.8)]
    assert [len(result.regions) for result in cold] == [1, 0]


def test_the_score_against_a_risk_is_the_profile_likelihood_ratio():
    def likelihood(inside, outside):
        return binom.logpmf(30, 100, inside) + binom.logpmf(90, 900, outside)

    null = minimize_scalar(lambda p: -likelihood(1.7 * p, p), bounds=(0.01, 0.5), method="bounded")
    (score,) = window_scores(int(Likelihood.BERNOULLI), *np.array([[30, 100, 120, 1000, 1.7]]).T)
    assert score == pytest.approx(likelihood(0.3, 0.1) + null.fun, abs=1e-5)


def test_bounds_cover_where_plain_ones_do_not_and_agree_with_min_risk():
    missed, plain_missed = [], []
    for seed in range(40):
        for _, region in scan(20 * np.where(INSIDE, 1.25, 1), seed).regions.iterrows():
            inside = AREAS.index.isin(np.array(region["members"], int))
            true = (1 + 0.25 * INSIDE[inside].mean()) / (1 + 0.25 * INSIDE[~inside].mean())
            missed.append(region["risk_lower"] > true)
            plain_missed.append(
                region["relative_risk"] / np.exp(1.645 / region["cases"] ** 0.5) > true
            )
    assert_rate_at_most(missed, 0.05)
    assert len(missed) > 15 and np.mean(plain_missed) > 0.15
    means = 200 * np.where(INSIDE, 2, 1)
    bound = scan(means).regions["risk_lower"][0]
    found = [len(scan(means, min_risk=bound * step).regions) for step in (1, 1.05)]
    assert 1.7 < bound < 2 and found == [1, 0]


@pytest.mark.parametrize("options", [{}, {"controls": True}, {"bandwidth": 2.5}], ids=str)
def test_a_strong_hotspot_makes_nothing_cold_and_hides_no_cold_spot(options):
    means, options = 300 * np.where(INSIDE, 4, 1), options | {"direction": "both"}
    results = [scan(means, seed, overdispersion=None, **options) for seed in range(12)]
    assert_rate_at_most([(one.regions["direction"] == "low").any() for one in results], 0.1)
    assert_rate_at_most([bool(one.warnings) for one in results], 0.05)
    corner = outbreaks.nearest(AREAS, 143, 4)
    regions = scan(means * np.where(corner, 0.6, 1), **options).regions
    assert regions["direction"][outbreaks.finds(regions, corner)].tolist() == ["low"]


def test_an_effect_of_the_detectable_size_is_found_four_times_in_five():
    nothing = find_hotspots(AREAS.assign(cases=20), overdispersion=False)
    assert "This run would find a relative risk of" in nothing.summary()
    effects = nothing.detectable.set_index("n_sites")["effect"]
    assert effects.is_monotonic_decreasing
    assert (nothing.at_level(fdr=0.01).detectable["effect"] > effects.to_numpy()).all()
    found = []
    for seed in range(60):
        inside = outbreaks.nearest(AREAS, 2 * seed, 1)
        regions = scan(20 * np.where(inside, effects[1], 1), seed).regions
        found.append(outbreaks.finds(regions, inside).any())
    assert 0.65 < np.mean(found) < 0.93


def test_smooth_risk_draws_a_warning_whose_advice_works():
    means = 100 * np.exp(0.3 * np.sin(AREAS["x"] / 1.5) * np.cos(AREAS["y"] / 1.5))
    result = scan(means, overdispersion=None)
    [advice] = [text for text in result.warnings if "rises and falls" in text]
    tested = scan(means, overdispersion=None, min_risk=float(advice.split()[-1].rstrip(".")))
    assert len(result.regions) > 1 and tested.regions.empty


def test_a_bare_bandwidth_in_degrees_suggests_kilometres():
    with pytest.raises(InputError, match="write 10km"):
        find_hotspots(Path(__file__).parents[3] / "data" / "ny_leukemia.csv", bandwidth=10)
