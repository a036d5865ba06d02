"""What allele fractions add to the calls."""

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv, load
from tests.commands.cnv.alleles import genomes
from tests.commands.cnv.alleles.genomes import GAIN, LOH, LOSS, NORMAL
from tests.simulation import assert_mean_at_most, assert_rate_at_most, score_regions

QUICK = {"replicates": 39, "jobs": 1}


def tumour(seed, purity, states=(LOH, LOSS, GAIN), make=genomes.array):
    rng = np.random.default_rng(seed)
    truth, copies = genomes.layout(rng, 9000, states, 600)
    return make(rng, copies, purity, chromosomes=3), truth


def blocks(states, sizes, purity, make=genomes.array, chromosomes=1):
    return make(np.random.default_rng(0), np.repeat(states, sizes, axis=0), purity, chromosomes)


def in_order(result, column="direction"):
    return result.regions.sort_values(["chrom", "start"])[column].tolist()


@pytest.mark.parametrize(("make", "purity"), [(genomes.array, 0.35), (genomes.reads, 0.6)])
def test_the_error_rate_holds_and_each_kind_is_found(make, purity):
    false, found = [], []
    for seed in range(15):
        table, truth = tumour(seed, purity, make=make)
        result = call_cnv(table, baf="auto", seed=seed, **QUICK)
        false.append(score_regions(result.labels, truth)[0])
        found.append(genomes.found(result, truth, ["loh", "loss", "gain"]))
    assert_mean_at_most(false, 0.05)
    assert (np.mean(found, axis=0) >= 0.85).all()


def test_a_normal_genome_seldom_gets_a_region_or_a_warning():
    results = [call_cnv(tumour(s, 0, ())[0], baf="baf", seed=s, **QUICK) for s in range(40)]
    assert_rate_at_most([len(own.regions) > 0 for own in results], 0.05)
    assert_rate_at_most([bool(own.warnings) for own in results], 0.05)


def test_fractions_are_used_only_when_asked_for():
    table, _ = tumour(0, 0.6)
    plain, beside = (call_cnv(own, **QUICK) for own in (table.drop(columns="baf"), table))
    pd.testing.assert_frame_equal(plain.candidates, beside.candidates)
    assert "allele fractions ('baf'), which were not used" in beside.summary()
    assert "not used" not in call_cnv(table, baf="baf", **QUICK).summary()


def test_neighbours_of_different_kinds_are_told_apart():
    table = blocks([NORMAL, LOSS, LOH, GAIN, NORMAL], [3000, 800, 800, 800, 3000], 0.6)
    result = call_cnv(table, baf="baf", **QUICK)
    assert in_order(result) == ["loss", "loh", "gain"]
    assert in_order(result, "n_sites") == pytest.approx([800] * 3, abs=40)
    assert in_order(result, "baf") == pytest.approx([1 / 1.4, 0.8, 1.6 / 2.6], abs=0.015)
    assert result.regions["n_sites"].sum() == (result.labels > 0).sum()
    assert "1 copy-neutral loss of heterozygosity" in result.summary()
    assert result.segments.query("region == 0")["baf"].eq(0.5).all()


@pytest.mark.parametrize("direction", ["loh", "gain", "loss"])
def test_direction_reports_one_kind(direction):
    result = call_cnv(tumour(1, 0.6)[0], baf="baf", direction=direction, **QUICK)
    assert in_order(result) == [direction]


def test_without_a_normal_complete_loh_is_named_a_run_of_homozygosity():
    result = call_cnv(blocks([NORMAL, LOH, NORMAL], [3000, 500, 3000], 1), baf="baf", **QUICK)
    assert in_order(result, "alleles") == ["run of homozygosity"]
    assert in_order(result, "n_sites") == pytest.approx([500], abs=25)
    assert "1 run of homozygosity" in result.summary()
    assert "copy-neutral" not in result.summary()


def test_a_normal_tells_a_loss_of_heterozygosity_from_an_inherited_run():
    table = blocks([NORMAL, LOH, NORMAL], [3000, 500, 3000], 1, genomes.reads)
    for prefix in "tn":
        table.loc[5000:5500, f"{prefix}_ref_count"] += table[f"{prefix}_alt_count"]
        table.loc[5000:5500, f"{prefix}_alt_count"] = 0
    result = call_cnv(table, baf="auto", **QUICK)
    assert in_order(result, "alleles") == ["imbalanced"]
    assert result.labels[3020:3480].mean() > 0.99


def test_reads_of_a_duplicated_sequence_are_no_imbalance():
    table = blocks([NORMAL], [9000], 0, genomes.reads).drop(columns=["n_ref_count", "n_alt_count"])
    table.loc[4000:4030, ["t_ref_count", "t_alt_count"]] = 62, 18
    assert call_cnv(table, baf="auto", direction="loh", **QUICK).regions.empty


def test_a_male_x_is_no_loss_of_heterozygosity():
    table = blocks([NORMAL, LOH], [6000, 2000], 1, chromosomes=4)
    result = call_cnv(table.assign(chrom=table["chrom"].replace({4: 23})), baf="baf", **QUICK)
    assert result.regions.empty
    assert "as in a male" in result.summary()


@pytest.mark.parametrize("common", [GAIN, (2, 2)])
def test_balanced_segments_settle_the_baseline(common):
    table = blocks([NORMAL, common], [3000, 6000], 0.8, chromosomes=3)
    result = call_cnv(table, baf="baf", **QUICK)
    assert result.diagnostics["baseline"] == pytest.approx(0, abs=0.02)
    assert in_order(result) == ["gain", "gain"]
    assert not result.warnings
    assert call_cnv(table, baf="baf", baseline=0.1, **QUICK).diagnostics[
        "baseline"
    ] == pytest.approx(0.1)


def test_a_ploidy_of_four_takes_the_commonest_balanced_level():
    table = blocks([NORMAL, (2, 2)], [3000, 6000], 0.8, genomes.reads, chromosomes=3)
    result = call_cnv(table, baf="auto", purity=0.8, ploidy=4, **QUICK)
    assert in_order(result, "copies") == pytest.approx([2], abs=0.1)


def test_a_genome_with_no_balanced_stretch_is_imbalanced_throughout():
    result = call_cnv(blocks([LOH], [4000], 0.5), baf="baf", **QUICK)
    assert (result.labels > 0).mean() > 0.95


@pytest.mark.parametrize("turn", [lambda baf: 1 - baf, lambda baf: 0.5 + abs(baf - 0.5)])
def test_it_does_not_matter_which_allele_is_counted(turn):
    table, truth = tumour(2, 0.5)
    result = call_cnv(table.assign(baf=turn(table["baf"])), baf="baf", **QUICK)
    assert all(genomes.found(result, truth, ["loh", "loss", "gain"]))
    assert len(result.regions) == 3


def test_neither_the_order_of_rows_nor_the_threads_matter():
    table, _ = tumour(3, 0.4)
    first = call_cnv(table, baf="baf", **QUICK)
    second = call_cnv(table.sample(frac=1, random_state=0), baf="baf", replicates=39, jobs=2)
    pd.testing.assert_frame_equal(first.candidates, second.candidates)


def test_a_result_is_drawn_stored_and_opened_whole(tmp_path):
    result = call_cnv(tumour(4, 0.6)[0], baf="baf", purity=0.6, **QUICK)
    assert "allele fraction" in [axes.get_ylabel() for axes in result.plot().axes]
    result.write(tmp_path)
    pd.testing.assert_frame_equal(load(tmp_path).segments, result.segments)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"direction": "loh"}, "Add --baf"), ({"baf": "baf", "bandwidth": 20}, "Leave out --band")],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        call_cnv(tumour(0, 0.5)[0], **options)
