import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv, load
from spatialfdr.commands.demo.analysis import run_demo
from tests.result_cases import assert_same_result
from tests.simulation import score_regions


@pytest.fixture(scope="module")
def demo():
    return run_demo()


def numbered(track, intervals):
    labels = np.zeros(len(track), int)
    for number, row in enumerate(intervals.itertuples(), 1):
        inside = (track["chrom"] == row.chrom) & track["position"].between(row.start + 1, row.end)
        labels[inside] = number
    return labels


def test_the_notes_agree_with_an_independent_count(demo):
    track, events = demo.tables["simulated"], demo.tables["truth"]
    truth = numbered(track, events)
    np.testing.assert_array_equal(truth > 0, demo.sites["planted"] != 0)
    calls = (demo.regions, demo.tables["pointwise"])
    for regions, note in zip(calls, demo.audit.notes[-3:-1], strict=True):
        false_share, power = score_regions(numbered(track, regions), truth)
        wrong, missed = round(false_share * len(regions)), round((1 - power) * len(events))
        assert f"{len(regions) - wrong} were right and {wrong} wrong" in note
        assert f"{missed} of the {len(events)} planted" in note
        assert power > 0.5


def test_the_truth_column_holds_at_another_level(demo):
    loose = demo.at_level(fdr=0.5)
    true = np.unique(loose.labels[(demo.sites["planted"] != 0) & (loose.labels > 0)])
    assert loose.regions["region"][loose.regions["truth"]].tolist() == true.tolist()
    assert not loose.regions["truth"].all()


def test_the_written_input_gives_the_same_calls(demo, tmp_path):
    demo.write(tmp_path)
    assert_same_result(demo, load(tmp_path))
    again = call_cnv(tmp_path / "simulated.tsv", fdr=0.1, min_effect=0)
    pd.testing.assert_frame_equal(again.regions, demo.regions.drop(columns="truth"))
    assert len(pd.read_csv(tmp_path / "truth.tsv", sep="\t")) == 30


def test_the_seed_decides_the_track(demo):
    assert not run_demo(seed=1).tables["truth"].equals(demo.tables["truth"])
    with pytest.raises(InputError, match="--seed"):
        run_demo(seed=-1)
