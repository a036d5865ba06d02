import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spatialfdr import InputError, bound_fdp
from spatialfdr.control import false_count_bound
from tests.commands.pvalues.cases import mixture
from tests.simulation import assert_mean_at_most, assert_rate_at_most

P = mixture(np.random.default_rng(0), 1000, 0.15, 3.5)[0]


def rejected(p=P, **options):
    return bound_fdp(p, **options).labels > 0


@pytest.mark.parametrize(("dependence", "correlation"), [("independent", 0), ("any", 0.5)])
def test_every_criterion_keeps_its_promise_and_finds_signal(dependence, correlation):
    levels = {
        "envelope": {"fdx": 0.1},
        "augmented": {"fdx": 0.1, "max_false": 0},
        "augmented from 2": {"fdx": 0.1, "max_false": 2},
        "fwer": {"fwer": 0.05},
        "2-fwer": {"fwer": 0.05, "max_false": 2},
        "fdr": {"fdr": 0.05},
    }
    rng, counts = np.random.default_rng(1), {name: [] for name in levels}
    for _ in range(100):
        p, signal = mixture(rng, 500, 0.2, 4, correlation)
        result = bound_fdp(p, dependence=dependence)
        for name, level in levels.items():
            true = signal[result.at_level(**level).labels > 0]
            counts[name].append([(~true).sum(), true.sum()])
    for name, level in levels.items():
        false, true = np.transpose(counts[name])
        share = false / np.maximum(false + true, 1)
        if "fdr" in level:
            assert_mean_at_most(share, 0.05)
        else:
            assert_rate_at_most(
                share > 0.1 if "fdx" in level else false > level.get("max_false", 0), 0.05
            )
        assert true.mean() > 45, name


@pytest.mark.parametrize(
    "design", [{"correlation": 0.5}, {"correlation": 0.8, "block": 50, "sides": 2}]
)
def test_correlated_tests_are_warned_of_unless_the_promise_allows_for_them(design):
    lists = [mixture(np.random.default_rng(s), 2000, 0.1, 3.5, **design)[0] for s in range(40)]
    warnings = [" ".join(bound_fdp(p).warnings) for p in lists]
    assert np.mean(["--dependence any" in text for text in warnings]) >= 0.9
    assert not bound_fdp(lists[0], dependence="any").warnings
    on_average = bound_fdp(lists[0], fdr=0.05)
    assert not on_average.warnings and "survives positive correlation" in on_average.summary()


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("form", [np.array, np.sort, lambda p: p.round(2)])
def test_independent_tests_are_seldom_warned_of_even_if_sorted_or_rounded(sides, form):
    lists = (mixture(np.random.default_rng(s), 1000, s % 4 / 10, 3, sides=sides) for s in range(60))
    assert_rate_at_most([bool(bound_fdp(form(p)).warnings) for p, _ in lists], 0.05)


def test_a_list_that_was_filtered_on_its_p_values_is_warned_of():
    assert "--dependence any" in bound_fdp(P[P < 0.2]).warnings[0]


def test_a_workbook_gives_the_same_rejections(tmp_path):
    pd.DataFrame({"p": P}).to_excel(tmp_path / "p.xlsx", index=False)
    assert (rejected(tmp_path / "p.xlsx") == rejected()).all()


def test_the_default_is_fdx_and_combining_beats_the_smallest_p_value_alone():
    assert (rejected() == rejected(fdx=0.1, confidence=0.95)).all()
    assert rejected().sum() > 1.5 * rejected(k=1).sum()


def test_one_k_rejects_up_to_the_last_rank_under_the_ceiling():
    within = false_count_bound(np.sort(P), 5, 0.05) <= 0.2 * np.arange(1, 1001)
    assert rejected(k=5, fdx=0.2).sum() == np.flatnonzero(within)[-1] + 1


def test_augmenting_the_familywise_set_is_inversion_with_k_1():
    assert (rejected(fdx=0.1, max_false=0) == rejected(k=1)).all()
    assert rejected(k=1).sum() == int(rejected(fwer=0.05).sum() / 0.9)


@pytest.mark.parametrize(("dependence", "method"), [("independent", "bh"), ("any", "by")])
def test_q_values_equal_scipys(dependence, method):
    ours = bound_fdp(P, dependence=dependence).candidates.sort_values("row")["q_value"]
    assert np.allclose(ours, stats.false_discovery_control(P, method=method))


def test_familywise_p_values_under_any_dependence_are_holms():
    ours = bound_fdp([0.04, 0.01, 0.012, 0.5], dependence="any").candidates["p_fwer"]
    assert ours.tolist() == pytest.approx([0.04, 0.04, 0.08, 0.5])


def test_shuffling_changes_nothing_and_ties_are_treated_alike():
    tied, order = P.round(3), np.random.default_rng(0).permutation(1000)
    called = rejected(tied)
    assert (rejected(tied[order]) == called[order]).all()
    assert tied[called].max() < tied[~called].min()


def test_the_minimum_envelope_rejects_all_that_are_surely_true():
    assert bound_fdp(P, k=1).diagnostics["minimum_envelope_rejections"] == rejected(fwer=0.05).sum()


def test_missing_p_values_are_held_out_and_counted():
    result = bound_fdp(np.insert(P, [0, 500], np.nan))
    assert result.diagnostics["dropped"] == {"the p-value is missing": 2}
    assert (result.labels == np.insert(bound_fdp(P).labels, [0, 500], 0)).all()


def test_p_values_of_0_and_1_stay_finite():
    result = bound_fdp([0, 1, 0.5])
    assert result.labels.tolist() == [1, 0, 0]
    assert np.isfinite(result.candidates["score"]).all()
    assert "scored as 1e-300: 1" in result.summary()


def test_no_rejection_is_an_empty_table_that_says_how_close_it_came():
    result = bound_fdp([0.2, 0.9])
    assert result.regions.empty and list(result.regions) == list(bound_fdp(P).regions)
    assert "q = 0.4" in result.summary()


def test_a_table_gives_names_and_its_raw_column(tmp_path):
    (tmp_path / "de.csv").write_text("gene,padj,pvalue\nA,NA,NA\nB,0.9,0.6\n007,2e-9,1e-9\n")
    regions = bound_fdp(tmp_path / "de.csv").regions
    assert regions[["row", "name", "p_value"]].to_numpy().tolist() == [[3, "007", 1e-9]]
    assert "adjusted already" in bound_fdp(tmp_path / "de.csv", value="padj").warnings[0]


def test_a_value_that_is_no_p_value_is_named_with_its_line(tmp_path):
    (tmp_path / "scan.csv").write_text("snp,p\na,0.5\nb,7.3\n")
    with pytest.raises(InputError, match=r"scan.csv, line 3.*7\.3.*log10"):
        bound_fdp(tmp_path / "scan.csv")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (P, {"fdr": 5}, "use 0.05"),
        (P, {"k": 0}, "whole number"),
        (P, {"k": "1,2000"}, "more than the 1,000 tests"),
        (P, {"k": 2, "fdr": 0.05}, "belongs to --fdx"),
        (P, {"dependence": "positive"}, "unknown"),
        (P.reshape(20, 50), {}, "flatten"),
        ([np.nan], {}, "no p-value"),
        (pd.DataFrame({"a": P, "b": P}), {}, "--value"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        bound_fdp(data, **options)


def test_the_export_lists_every_test_in_input_order_with_its_bound(tmp_path):
    result = bound_fdp(P)
    result.write(tmp_path / "out")
    tests = pd.read_csv(tmp_path / "out" / "tests.tsv", sep="\t")
    assert np.allclose(tests["p_value"], P) and (tests["region"] == result.labels).all()
    assert tests["region"].max() == (P[tests["fdp_bound"] <= 0.1].max() >= P).sum()
