"""`recurrent` takes a cohort in each form that `cnv` takes."""

import pandas as pd
import pytest

from spatialfdr import call_cnv, find_recurrent
from spatialfdr.commands.cnv.cohort import outcome
from tests.commands.cnv.cohorts import wide_table, write_files

TABLE = wide_table(6)
TABLE.iloc[1000:1040, 2:] += 1
QUICK = {"replicates": 99, "jobs": 1}


@pytest.fixture(scope="module")
def expected():
    result = find_recurrent(TABLE, **QUICK)
    assert len(result.regions)
    return result


def sheet_of(files, path):
    names = [f"s{number + 1}" for number in range(len(files))]
    pd.DataFrame({"sample": names, "file": files}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("form", ["list", "folder", "sheet", "parquet"])
def test_probes_on_disk_give_the_regions_of_one_table(form, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(outcome, "HELD_IN_MEMORY", 0)
    files = write_files(TABLE, tmp_path / "in")
    TABLE.to_parquet(tmp_path / "wide.parquet")
    data = {
        "list": [tmp_path / "absent.tsv", *files],
        "folder": tmp_path / "in",
        "sheet": sheet_of(files, tmp_path / "sheet.csv"),
        "parquet": tmp_path / "wide.parquet",
    }[form]
    result = find_recurrent(data, **QUICK)
    pd.testing.assert_frame_equal(result.regions, expected.regions)
    assert ("absent was not called" in result.summary()) == (form == "list")
    assert result.labels.max() == len(result.regions)


def test_a_sheet_or_a_folder_may_hold_segments(tmp_path):
    segments = call_cnv(TABLE, **QUICK).segments[["sample", "chrom", "start", "end", "effect"]]
    (tmp_path / "in").mkdir()
    for name, own in segments.groupby("sample"):
        own.drop(columns="sample").to_csv(tmp_path / "in" / f"{name}.csv", index=False)
    expected = find_recurrent(segments, **QUICK).regions
    assert len(expected)
    files = sorted((tmp_path / "in").iterdir())
    for data in (tmp_path / "in", sheet_of(files, tmp_path / "sheet.csv")):
        pd.testing.assert_frame_equal(find_recurrent(data, **QUICK).regions, expected)
