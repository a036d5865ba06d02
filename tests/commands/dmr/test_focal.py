import numpy as np
import pytest

from spatialfdr import call_dmr
from spatialfdr.commands.dmr.focal import _rises
from tests.commands.dmr.cases import beta_table, null_betas, sheet_of, shifted_genome, study
from tests.simulation import assert_mean_at_most, score_regions

QUICK = {"replicates": 39, "jobs": 1}


@pytest.mark.parametrize(
    ("genome", "options"),
    [({}, {}), ({"gaps": True, "shift": 0.08}, {}), ({}, {"bandwidth": "3,6"})],
)
def test_focal_regions_are_found_under_a_genome_wide_shift(genome, options):
    studies = (shifted_genome(seed, 3000, 8, **genome) for seed in range(6))
    outcomes = [
        score_regions(call_dmr(t, samples=s, min_effect=0.1, **options, **QUICK).labels, truth)
        for t, s, truth in studies
    ]
    fdp, power = np.transpose(outcomes)
    assert_mean_at_most(fdp, 0.05)
    assert power.mean() > 0.8


def test_the_summary_gives_the_shift_only_where_there_is_one():
    table, sheet, _ = shifted_genome(0, 3000, 8)
    result = call_dmr(table, samples=sheet, **QUICK)
    assert result.facts["genome_wide_shift"] == pytest.approx(-0.08, abs=0.005)
    assert "genome-wide shift: the median site is lower" in result.summary()
    assert "--min-effect" in result.summary()
    table, sheet, _ = study(0, regions=10)
    assert "shift" not in call_dmr(table, samples=sheet, **QUICK).summary()


def test_a_weak_domain_does_not_hide_the_region_in_it():
    rng, group = np.random.default_rng(0), np.arange(16) % 2
    difference = np.zeros(4000)
    difference[1000:1600], difference[1300:1320] = 0.12, 0.22
    beta = 0.3 + 0.3 * null_betas(rng, 4000, 16, 0) + np.outer(difference, group)
    table = beta_table(np.arange(1, 4001) * 50, beta)
    plain, focal = (
        call_dmr(table, samples=sheet_of(group), min_effect=m, **QUICK) for m in (0, 0.17)
    )
    assert plain.regions["n_sites"][0] > 500
    assert np.flatnonzero(focal.labels).tolist() == list(range(1300, 1320))


def test_rises_end_at_their_highest_point_and_at_the_end_of_a_run():
    excess = np.array([-1, 2, -1, 3, -1, -9, 1, 1, 1, -1], float)
    starts, sizes = _rises(excess, np.array([0, 8, 10]))
    assert (starts.tolist(), sizes.tolist()) == ([1, 6, 8], [3, 2, 1])
