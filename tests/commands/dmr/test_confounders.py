import numpy as np
import pytest

from spatialfdr import InputError, call_dmr
from tests.commands.dmr.cases import (
    beta_table,
    mixed_in,
    narrowed,
    null_betas,
    plant,
    positions,
    sheet_of,
    shifted,
    study,
)
from tests.simulation import assert_mean_at_most, score_regions

QUICK = {"replicates": 39, "jobs": 1}
GROUP = np.arange(30) % 2


def confounded(seed):
    rng = np.random.default_rng(seed)
    position, share = positions(rng, 3000), 1.5 * GROUP + 0.8 * rng.normal(size=30)
    beta = mixed_in(rng, null_betas(rng, 3000, 30), position, share - share.mean(), 20)
    truth = plant(rng, position, 10)
    return beta_table(position, shifted(beta, truth, GROUP, 0.6)), truth, share


def test_a_hidden_cell_share_is_found_and_adjusted_for():
    outcomes = []
    for table, truth, share in map(confounded, range(10)):
        result = call_dmr(table, samples=sheet_of(GROUP), hidden="auto", **QUICK)
        assert abs(np.corrcoef(result.tables["samples"]["hidden_1"], share)[0, 1]) > 0.97
        outcomes.append(score_regions(result.labels, truth))
    fdp, power = np.transpose(outcomes)
    assert_mean_at_most(fdp, 0.05)
    assert power.mean() > 0.8


def test_without_hidden_the_share_makes_false_regions_and_a_warning():
    table, truth, share = confounded(0)
    plain = call_dmr(table, samples=sheet_of(GROUP), **QUICK)
    assert score_regions(plain.labels, truth)[0] > 0.4
    assert "--hidden auto" in plain.warnings[0]
    known = call_dmr(table, samples=sheet_of(GROUP, share=share), covariates="share", **QUICK)
    assert not known.warnings


def test_true_regions_are_no_component():
    table, sheet, _ = study(0, 4000, 24, regions=30, size=2)
    plain, adjusted = (call_dmr(table, samples=sheet, hidden=h, **QUICK) for h in (None, "auto"))
    np.testing.assert_array_equal(plain.labels, adjusted.labels)


def test_noisy_cases_are_no_component():
    rng, group = np.random.default_rng(0), 1 * (np.arange(24) < 6)
    beta = narrowed(null_betas(rng, 4000, 24), np.where(group, 1, 0.4))
    table = beta_table(positions(rng, 4000), beta)
    result = call_dmr(table, samples=sheet_of(group), hidden="auto", **QUICK)
    assert result.diagnostics["hidden_components"] == 0


@pytest.mark.parametrize("hidden", [2, "2"])
def test_a_number_of_components_is_taken_as_given(hidden):
    result = call_dmr(confounded(0)[0], samples=sheet_of(GROUP), hidden=hidden, **QUICK)
    assert result.diagnostics["hidden_components"] == 2
    assert "2 estimated confounders" in result.method


@pytest.mark.parametrize("hidden", ["many", -1, 1.5, True, ""])
def test_other_values_of_hidden_are_refused(hidden):
    with pytest.raises(InputError, match="--hidden .* Use auto"):
        call_dmr(study(0, 100, regions=0)[0], hidden=hidden)


def with_sexes(female, chromosome):
    rng = np.random.default_rng(0)
    beta = null_betas(rng, 900, 30)
    beta[600:, female] = np.nan if chromosome == "chrY" else 0.25 + beta[600:, female] / 2
    return beta_table(positions(rng, 900), beta, ["chr1"] * 600 + [chromosome] * 300)


@pytest.mark.parametrize("chromosome", ["chrX", "X", "23", "chrY"])
def test_sexes_that_go_with_the_group_are_warned_of(chromosome):
    def warns(female, **model):
        sheet = sheet_of(GROUP, sex=np.where(female, "f", "m"))
        result = call_dmr(with_sexes(female, chromosome), samples=sheet, **model, **QUICK)
        return any("two sexes" in text for text in result.warnings)

    uneven = (GROUP == 1) & (np.arange(30) > 5)
    assert warns(uneven)
    assert not warns(uneven, covariates="sex")
    assert not warns(np.arange(30) < 14)


def test_regions_on_x_and_differences_on_every_chromosome_are_not_sexes():
    table, sheet, _ = study(0, regions=8, size=2)
    table["chrom"] = table["chrom"].cat.rename_categories(["chr2", "chrX"])
    cases = sheet["sample"][sheet["group"] == "case"].tolist()
    for data in (table, table.assign(**(table[cases] * 0.6))):
        assert "sexes" not in call_dmr(data, samples=sheet, **QUICK).summary()
