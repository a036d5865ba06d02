import numpy as np
import pytest
from scipy import stats

from spatialfdr import call_dmr
from tests.commands.dmr.cases import beta_table, null_betas, plant, positions, sheet_of, shifted
from tests.simulation import score_regions

GROUP = np.arange(16) % 2
POSITION = positions(np.random.default_rng(0), 3000)
BETA = null_betas(np.random.default_rng(1), 3000, 16)


def call(beta=BETA, **options):
    return call_dmr(beta_table(POSITION, beta), samples=sheet_of(GROUP), replicates=99, **options)


def test_a_region_of_the_detectable_effect_is_found_about_four_times_in_five():
    effect, found = call().detectable.set_index("n_sites")["effect"][10], []
    for seed in range(40):
        truth = plant(np.random.default_rng(seed), POSITION, 1, (10, 10))
        planted = call(shifted(BETA, truth, GROUP, effect, "beta"), jobs=1)
        found.append(score_regions(planted.labels, truth)[1])
    assert stats.binomtest(int(sum(found)), 40, 0.8).pvalue > 0.01


def test_the_effect_falls_with_size_and_rises_with_strictness():
    result = call()
    effects = result.detectable["effect"]
    assert effects.is_monotonic_decreasing
    assert (result.at_level(fdr=0.3).detectable["effect"] < effects).all()
    assert "This run would find a change of" in result.summary()


@pytest.mark.parametrize("options", [{"min_effect": 0.2}, {"min_size": 8}])
def test_nothing_is_detectable_that_the_options_drop(options):
    table = call(**options).detectable
    assert len(table)
    assert table["effect"].min() >= options.get("min_effect", 0)
    assert table["n_sites"].min() >= options.get("min_size", 0)
