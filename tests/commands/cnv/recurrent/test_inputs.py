"""Every way to give a cohort finds one gain: chr2 from 40 to 44 Mb, in eight of twelve samples."""

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv, find_recurrent

MB = 1_000_000
GAIN = [["chr2", 40 * MB, 44 * MB, "gain", "focal", 8]]


def _bins():
    index = np.tile(np.arange(100), 4)
    table = pd.DataFrame({"chrom": np.repeat([f"chr{n}" for n in range(1, 5)], 100)})
    table = table.assign(start=index * MB, end=(index + 1) * MB)
    for sample in range(12):
        level = np.zeros(400)
        level[140:144] = sample < 8
        level[205 + 7 * sample :][:4] = -1
        level[5 + 7 * sample :][:5] = 1
        level[390 - 7 * sample :][:3] = 1
        table[f"s{sample:02}"] = level
    return table


def _segments():
    long = BINS.melt(["chrom", "start", "end"], var_name="sample", value_name="log2")
    keys = long[["sample", "chrom", "log2"]]
    runs = long.groupby((keys != keys.shift()).any(axis=1).cumsum())
    first = runs[["sample", "chrom", "start"]].first()
    return first.assign(end=runs["end"].last(), probes=runs.size(), log2=runs["log2"].first())


BINS = _bins()
SEGMENTS = _segments()
SEG = SEGMENTS.assign(start=SEGMENTS["start"] + 1)
COPIES = (2 * 2 ** SEG["log2"]).astype(int)


def named(table, names):
    return table.set_axis(names.split(), axis=1)


def find(data, **options):
    return find_recurrent(data, replicates=99, jobs=1, **options)


def found(result):
    columns = ["chrom", "start", "end", "direction", "scale", "n_samples"]
    return result.regions[columns].to_numpy().tolist()


TABLES = {
    "DNAcopy": named(SEG, "ID chrom loc.start loc.end num.mark seg.mean"),
    "GDC": named(SEG, "GDC_Aliquot Chromosome Start End Num_Probes Segment_Mean"),
    "IGV, with names of its own": named(SEG, "Line Chr Start End Markers Smoothed"),
    "0-based, with plain names": SEGMENTS.drop(columns="probes"),
    "changes only": SEGMENTS[SEG["log2"] != 0].drop(columns="probes"),
    "gains only": named(SEG[SEG["log2"] > 0], "ID chr start end probes seg.mean"),
    "ASCAT": named(
        SEG.assign(probes=COPIES - 1, log2=1), "sample chr startpos endpos nMajor nMinor"
    ),
    "copy numbers": named(SEG.assign(log2=COPIES), "sample chr start end probes total_cn"),
    "doubled genomes": named(SEG.assign(log2=2 * COPIES), "sample chr start end probes cn"),
    "plain ratios": named(SEG.assign(log2=COPIES / 2), "ID chr start end probes Segment_Mean"),
    "events on top of whole chromosomes": pd.concat(
        [
            SEGMENTS[SEG["log2"] != 0],
            SEG.drop_duplicates(["sample", "chrom"]).assign(start=0, end=100 * MB, log2=0),
        ]
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_of_segments(name):
    result = find(TABLES[name])
    assert found(result) == GAIN
    assert result.regions["effect"][0] == 1
    assert len(result.labels) == len(TABLES[name])


def test_a_table_with_no_header(tmp_path):
    SEG.to_csv(tmp_path / "a.seg", sep="\t", index=False, header=False)
    assert found(find(tmp_path / "a.seg")) == GAIN


def test_a_file_for_each_sample(tmp_path):
    for sample, rows in SEGMENTS.groupby("sample"):
        rows = rows.drop(columns="sample").assign(gene="-", depth=9.5)
        rows.to_csv(tmp_path / f"{sample}.cns", sep="\t", index=False)
    result = find(str(tmp_path / "*.cns"))
    assert found(result) == found(find(sorted(tmp_path.iterdir()))) == GAIN
    assert len(result.audit.inputs) == 12
    assert found(find(tmp_path)) == GAIN


def test_probes_a_result_and_its_files_agree(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.05, (400, 12))
    table = BINS.iloc[:, :3].join(BINS.iloc[:, 3:] + noise)
    called = call_cnv(table, replicates=99, jobs=1)
    called.write(tmp_path)
    for data in (table, called, tmp_path, tmp_path / "regions.seg", tmp_path / "regions.tsv"):
        assert found(find(data)) == GAIN
    assert np.flatnonzero(find(called).labels[:, 0]).tolist() == [140, 141, 142, 143]


def test_x_is_left_out_unless_it_is_asked_for():
    males = SEG[:1].assign(chrom="chrX", start=1, end=100 * MB, log2=-1.0)
    table = pd.concat([SEG, *(males.assign(sample=name) for name in SEG["sample"].unique())])
    assert found(result := find(table)) == GAIN
    assert "Left out 12 rows: on X or Y" in result.summary()
    assert "chrX" in set(find(table, sex="keep").regions["chrom"])


def test_rows_with_no_value_are_counted():
    table = SEG.assign(log2=SEG["log2"].mask(SEG.index == SEG.index[2]))
    assert found(result := find(table)) == GAIN
    assert result.diagnostics["dropped"] == {"missing or infinite value": 1}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (SEG[SEG["sample"] < "s02"], {}, "fewer than 3 samples.*has 2"),
        ([SEG, SEG], {}, "More than one input has the sample 's00'"),
        (SEG.drop(columns="log2"), {}, "--value"),
        (SEG.assign(end=SEG["start"] - 2), {}, "not a position|before the start"),
        (SEG, {"normal": "a.bam"}, "--normal is for probes or reads"),
        (SEG, {"sex": "recentre"}, "--sex recentre is for probes"),
        (SEG, {"sample": "who"}, "no column 'who'"),
        (SEG, {"max_focal": 3}, "3Mb"),
        ("nowhere/*.seg", {}, "No file matches"),
    ],
)
def test_faults_name_their_remedy(data, options, message):
    with pytest.raises(InputError, match=message):
        find(data, **options)
