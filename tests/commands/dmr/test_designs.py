"""Error rate and power where samples are not alike, or are very few."""

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_dmr, load
from spatialfdr.commands.dmr.sign_flips import SignFlips, error_covariance, without
from spatialfdr.null.relabelling import Relabelling
from spatialfdr.null.replicates import generator
from tests.commands.dmr.cases import (
    beta_table,
    count_table,
    narrowed,
    null_betas,
    plant,
    positions,
    sheet_of,
    shifted,
    study,
)
from tests.simulation import assert_mean_at_most, assert_rate_at_most, score_regions

QUICK = {"replicates": 39, "jobs": 1}
FEW_CASES = 1 * (np.arange(24) < 5)


def unequal(kind, seed, regions):
    """The noisy samples have three times the others' spread, and carry most of the contrast."""
    rng, model, columns = np.random.default_rng(seed), {}, {}
    position, trait, noisy = positions(rng, 1200), FEW_CASES, FEW_CASES == 1
    if kind in ("dose", "dose and covariate"):
        trait = np.exp(np.linspace(-2, 2, 24)) / 4
        noisy = trait == trait.max()
    if kind == "dose and covariate":
        model, columns = {"covariates": "age"}, {"age": np.log(trait) + rng.normal(0, 2, 24)}
    if kind == "donors":
        trait = noisy = 1 * (np.arange(24) < 8)
        model, columns = {"block": "donor"}, {"donor": np.arange(24) // 2}
    beta, truth = null_betas(rng, 1200, 24), plant(rng, position, regions)
    if kind == "donors":
        beta = (beta + beta[:, np.arange(24) // 2 * 2]) / 2
    beta = shifted(narrowed(beta, np.where(noisy, 1, 1 / 3)), truth, trait, 0.7)
    table = (
        count_table(rng, position, beta, 200) if kind == "counts" else beta_table(position, beta)
    )
    result = call_dmr(table, samples=sheet_of(trait, **columns), fdr=0.1, **model, **QUICK)
    assert result.diagnostics["null"] == "sign flips"
    return score_regions(result.labels, truth)


@pytest.mark.parametrize("kind", ["groups", "dose", "dose and covariate", "counts", "donors"])
def test_noisy_samples_make_no_regions_and_hide_none(kind):
    assert_rate_at_most([unequal(kind, seed, 0)[0] for seed in range(15)], 0.1)
    fdp, power = np.transpose([unequal(kind, seed, 8) for seed in range(8)])
    assert_mean_at_most(fdp, 0.1)
    assert power.mean() > 0.7


def test_relabelling_would_fail_on_those_data(monkeypatch):
    monkeypatch.setattr(Relabelling, "balanced", True)
    rng = np.random.default_rng(0)
    beta = narrowed(null_betas(rng, 1200, 24), np.where(FEW_CASES, 1, 1 / 3))
    table = beta_table(positions(rng, 1200), beta)
    assert len(call_dmr(table, samples=sheet_of(FEW_CASES), **QUICK).regions) > 5


@pytest.mark.parametrize(
    ("trait", "blocks", "whole", "balanced"),
    [
        ([0, 0, 1, 1], [0, 0, 0, 0], False, True),
        ([0, 1, 0, 1, 1, 0], [0, 0, 1, 1, 2, 2], False, True),
        ([0, 0, 0, 1, 1], [0] * 5, False, False),
        ([0, 1, 2, 3], [0] * 4, False, False),
        ([0, 0, 0, 0, 1, 1, 1, 1], [0, 0, 0, 1, 2, 2, 3, 3], True, False),
    ],
)
def test_only_balanced_designs_are_relabelled(trait, blocks, whole, balanced):
    none = np.empty((len(trait), 0))
    assert (
        Relabelling.of(np.array(trait, float), none, np.array(blocks), whole).balanced == balanced
    )


def test_flipped_contrasts_have_the_variance_of_the_observed_one():
    rng, variances = np.random.default_rng(0), np.where(FEW_CASES, 9.0, 1.0)
    labels = Relabelling.of(1.0 * FEW_CASES, rng.normal(size=(24, 6)), np.zeros(24, int), False)
    products, unit = without(np.diag(variances), labels.basis), np.arange(24)
    covariance = error_covariance(products, labels.basis, unit)
    np.testing.assert_allclose(np.diag(covariance), variances, rtol=0.02)
    flips = SignFlips(labels.basis, labels.observed, unit, covariance)
    contrasts = flips.contrasts([generator(0, number) for number in range(30)])
    np.testing.assert_allclose(contrasts @ labels.basis, 0, atol=1e-9)
    np.testing.assert_allclose(contrasts**2 @ variances, labels.observed**2 @ variances, rtol=0.02)
    np.testing.assert_allclose(labels.observed @ flips.noise_directions(), 0, atol=1e-9)


def test_sign_flips_mirror_with_the_contrast_and_ignore_threads():
    table, sheet, _ = study(0, samples=20)
    table, sheet = table.drop(columns=sheet["sample"][1:10:2]), sheet.drop(index=range(1, 10, 2))
    first = call_dmr(table, samples=sheet, **QUICK)
    second = call_dmr(table, samples=sheet, contrast="control,case", replicates=39, jobs=2)
    assert len(first.regions) >= 4
    np.testing.assert_array_equal(first.labels, second.labels)
    np.testing.assert_allclose(first.regions["q_value"], second.regions["q_value"])


def test_a_sample_that_carries_the_trait_alone_is_named():
    table, sheet, _ = study(0, regions=0)
    result = call_dmr(table, samples=sheet.assign(group=[*range(15), 500]), **QUICK)
    assert "'s015' carries" in result.warnings[0]


def test_two_against_two_finds_a_few_strong_regions_at_its_level():
    def outcome(seed, regions):
        table, sheet, truth = study(seed, 3000, 4, regions, size=2.5, depth=20)
        return score_regions(call_dmr(table, samples=sheet, jobs=1).labels, truth)

    fdp, power = np.transpose([outcome(seed, 6) for seed in range(15)])
    assert_mean_at_most(fdp, 0.05)
    assert power.mean() > 0.85
    assert_rate_at_most([outcome(seed, 0)[0] for seed in range(30)], 0.05)


def test_a_fitted_tail_is_declared_and_stored(tmp_path):
    table, sheet, _ = study(0, 3000, 4, size=3)
    result = call_dmr(table, samples=sheet, jobs=1)
    assert result.settings["replicates"] == 2
    assert "fitted tail" in result.summary()
    result.write(tmp_path / "out")
    stored = load(tmp_path / "out")
    pd.testing.assert_frame_equal(
        stored.at_level(fdr=0.2).regions, result.at_level(fdr=0.2).regions
    )
    pd.testing.assert_frame_equal(stored.detectable, result.detectable)


def test_four_samples_leave_no_room_for_a_hidden_component():
    table, sheet, _ = study(0, samples=4)
    with pytest.raises(InputError, match="--hidden 1 is too many"):
        call_dmr(table, samples=sheet, hidden=1)
