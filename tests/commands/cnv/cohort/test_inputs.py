"""Each way to give a cohort calls its samples as one table in memory does."""

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv
from tests.commands.cnv.cohorts import QUICK, assert_same_calls, wide_table, write_files

TABLE = wide_table()


@pytest.fixture(scope="module")
def expected():
    result = call_cnv(TABLE, **QUICK)
    assert result.regions["sample"].nunique() == 5
    return result


@pytest.fixture
def files(tmp_path):
    return write_files(TABLE, tmp_path / "in")


def sheet(folder, text):
    (folder / "sheet.csv").write_text(text)
    return folder / "sheet.csv"


@pytest.mark.parametrize("form", ["list", "folder", "pattern", "sheet", "bare list", "frame"])
def test_files_are_called_as_the_columns_of_one_table(form, files, tmp_path, expected):
    (tmp_path / "in" / "README.txt").write_text("Five tumours.")
    (tmp_path / "in" / ".DS_Store").write_bytes(b"\0")
    data = {
        "list": lambda: files,
        "folder": lambda: tmp_path / "in",
        "pattern": lambda: str(tmp_path / "in" / "*.tsv"),
        "sheet": lambda: sheet(
            tmp_path,
            "Sample,File,location\n" + "".join(f"s{n},in/s{n}.tsv,60\n" for n in range(1, 6)),
        ),
        "bare list": lambda: sheet(tmp_path, "".join(f"in/{file.name}\n" for file in files)),
        "frame": lambda: pd.DataFrame({"path": map(str, files)}),
    }[form]()
    result = call_cnv(data, **QUICK)
    assert_same_calls(result, expected)
    np.testing.assert_array_equal(result.labels, expected.labels.T.ravel())
    assert set(map(str, files)) <= set(result.audit.inputs)
    assert not any("not called" in text for text in result.warnings)


def test_a_wide_parquet_file_is_called_as_its_table(tmp_path, expected):
    table = TABLE.assign(gc=0.4, probe="p").set_index(["chrom", "position"])
    table.to_parquet(tmp_path / "wide.parquet", row_group_size=1000)
    result = call_cnv(tmp_path / "wide.parquet", replicates=39, jobs=2)
    assert_same_calls(result, expected)
    np.testing.assert_array_equal(result.labels, expected.labels)
    assert [row["sample"] for row in result.facts["roster"]] == expected.samples
    assert call_cnv(tmp_path / "wide.parquet", sample="s4,s2", **QUICK).samples == ["s4", "s2"]


def test_bins_that_are_empty_in_every_column_are_no_deletion(tmp_path):
    table = TABLE.copy()
    table.iloc[300:330, 2:] = -25.0
    table.iloc[1300:1330, 2] = -25.0
    table.to_parquet(tmp_path / "wide.parquet")
    result = call_cnv(tmp_path / "wide.parquet", **QUICK)
    assert_same_calls(result, call_cnv(table, **QUICK))
    assert (result.row_site[300:330] < 0).all()
    assert result.labels[1300:1330, 0].all()


def test_columns_of_counts_keep_what_describes_their_bins(tmp_path):
    rng = np.random.default_rng(0)
    table = TABLE.iloc[:, :2].assign(gc=rng.uniform(0.3, 0.6, len(TABLE)), blacklist=0)
    for name in ("s1", "s2"):
        table[name] = rng.poisson(200 * 2 ** (TABLE[name] + table["gc"]))
    table.loc[100:109, "blacklist"] = 100
    table.loc[300:329, ["s1", "s2"]] = 0
    table.to_parquet(tmp_path / "wide.parquet")
    result = call_cnv(tmp_path / "wide.parquet", gc="gc", region="1", **QUICK)
    left_out = np.flatnonzero((result.row_site[:800] < 0).all(axis=1))
    assert left_out.tolist() == [*range(100, 110), *range(300, 330)]
    assert result.audit.dropped["outside --region"] == 1600


def test_columns_of_normals_are_not_called(tmp_path):
    TABLE.to_parquet(tmp_path / "wide.parquet")
    result = call_cnv(tmp_path / "wide.parquet", normals="s3,s4,s5", **QUICK)
    assert (result.samples, result.warnings) == (["s1", "s2"], [])
    assert_same_calls(result, call_cnv(TABLE, normals="s3,s4,s5", **QUICK))


def test_a_table_with_a_column_of_files_is_no_sheet(expected):
    table = TABLE.rename(columns={"chrom": "seq"}).assign(file="batch1.cel")
    assert_same_calls(call_cnv(table, chrom="seq", **QUICK), expected)


def test_a_sheet_pairs_tumours_with_their_normals(tmp_path, caplog):
    write_reads = pytest.importorskip("tests.commands.cnv.test_binary_files").write_reads
    for name, depths in {"even": (1, 1, 1), "gained": (1, 2, 1)}.items():
        write_reads(tmp_path / f"{name}.bam", depths)
    text = "id,tumour,normal\nup,gained.bam,even.bam\ndown,even.bam,gained.bam\nalone,gained.bam,\n"
    for _ in range(2):
        result = call_cnv(sheet(tmp_path, text), bin_size=1000, checkpoint=tmp_path / "k", **QUICK)
    assert "Resuming: 2 of 3" in caplog.text
    assert dict(result.regions[["sample", "direction"]].to_numpy()) == {
        "up": "gain",
        "down": "loss",
    }
    assert any("alone was not called" in text for text in result.warnings)


def test_bad_files_are_reported_and_the_others_called(files, tmp_path, expected):
    bad = {"short": "chrom\tpos\tlog2\n1\t5\t0.1\n", "empty": "", "text": "no table"}
    for name, text in bad.items():
        (tmp_path / f"{name}.tsv").write_text(text)
    names = [*bad, "absent"]
    with pytest.warns(UserWarning, match="was not called"):
        result = call_cnv([*(tmp_path / f"{n}.tsv" for n in names), *files], **QUICK)
    assert_same_calls(result, expected)
    assert [text.split(" was not called")[0] for text in result.warnings] == names
    result.write(tmp_path / "out")
    roster = pd.read_csv(tmp_path / "out" / "samples.tsv", sep="\t").set_index("sample")
    assert list(roster.index[~roster["called"]]) == names
    assert "1 usable probes" in roster.loc["short", "error"]
    with pytest.raises(InputError, match=r"No sample could be called.*1 usable probes"):
        call_cnv([tmp_path / f"{name}.tsv" for name in names], **QUICK)


def test_bad_columns_are_reported_and_the_others_called(tmp_path, expected):
    few = TABLE["s1"].where(TABLE.index % 500 == 1)
    typo = TABLE["s2"].astype(str).mask(TABLE.index == 7, "0.1x")
    TABLE.assign(few=few, typo=typo, none=np.nan).to_parquet(tmp_path / "wide.parquet")
    result = call_cnv(tmp_path / "wide.parquet", **QUICK)
    assert_same_calls(result, expected)
    assert [text.split()[0] for text in result.warnings] == ["few", "typo", "none"]
    assert "0.1x" in result.warnings[1]


def test_a_sheet_names_its_samples_and_gives_them_options(files, tmp_path):
    text = "sample,file,baseline,purity\n007,in/s1.tsv,,0.5\n1e3,in/s2.tsv,0.3,\n3,in/s3.tsv,,50\n"
    result = call_cnv(sheet(tmp_path, text), **QUICK)
    assert result.samples == ["007", "1e3"]
    assert "--purity 50" in result.warnings[0]
    for name, file, own in [("007", 0, {"purity": 0.5}), ("1e3", 1, {"baseline": 0.3})]:
        alone = call_cnv(files[file], **own, **QUICK).regions.drop(columns="sample")
        pd.testing.assert_frame_equal(result.sample(name).regions[alone.columns], alone)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("sample,file\na,in/s1.tsv\na,in/s2.tsv\n", "line 3.*repeats a sample"),
        ("sample,file\na,in/s1.tsv\nb,\n", "line 3.*names no file"),
        ("sample,file,baseline\na,in/s1.tsv,0.1\nb,in/s2.tsv,low\n", "line 3.*not a number"),
    ],
)
def test_a_faulty_sheet_is_refused_with_its_line(text, problem, files, tmp_path):
    with pytest.raises(InputError, match=problem):
        call_cnv(sheet(tmp_path, text), **QUICK)


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    files = [write_files(TABLE.iloc[:, :3], tmp_path / folder)[0] for folder in "ab"]
    assert call_cnv(files, **QUICK).samples == ["a/s1", "b/s1"]
    with pytest.raises(InputError, match="more than once"):
        call_cnv([files[0], files[0]], **QUICK)


def test_wide_and_long_files_may_be_mixed(tmp_path, expected):
    long = TABLE.melt(["chrom", "position"], ["s3", "s4", "s5"], "sample", "log2")
    result = call_cnv([TABLE.iloc[:, :4], long, TABLE.iloc[:, :4]], **QUICK)
    assert_same_calls(result, expected)
    labels = [expected.labels[:, :2].ravel(), expected.labels[:, 2:].T.ravel()]
    np.testing.assert_array_equal(result.labels, np.concatenate(labels))
    assert "table 1 also has a sample 's1'" in result.warnings[0]


def test_a_note_that_many_files_share_stands_once(tmp_path):
    table = pd.concat([TABLE, TABLE[:3]]).assign(s1=lambda t: t["s1"].mask(t.index == 0))
    result = call_cnv(write_files(table, tmp_path), **QUICK)
    (note,) = (text for text in result.audit.notes if "repeat a position" in text)
    assert note.startswith("s1: 2 rows")
    assert "Likewise for s2, s3, s4, s5" in note
    assert "3 rows repeat" in result.facts["roster"][4]["notes"]


def test_of_the_folder_of_cnvkit_only_the_ratios_are_read(files):
    for file in files[:2]:
        file.rename(file.with_suffix(".cnr"))
    result = call_cnv(files[0].parent, **QUICK)
    assert result.samples == ["s1", "s2"]
    assert "not read as samples: s3.tsv, s4.tsv, s5.tsv" in result.summary()
