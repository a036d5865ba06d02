"""Tables as callers write them, read to the right samples, places and log2 ratios."""

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv
from spatialfdr.commands.cnv.adapter.ratios import Columns
from spatialfdr.commands.cnv.adapter.read import Reading, read_copy_number
from spatialfdr.commands.cnv.adapter.tracks import sample_tracks
from spatialfdr.tables.reader import Reader

MB = 1_000_000
RNG = np.random.default_rng(0)
LOG2, OTHER = RNG.normal(0, 0.1, (2, 900)).round(4)
SHARE = RNG.uniform(0.3, 0.6, 900)
STEP = np.repeat(RNG.normal(size=9), 100)


def bins(lengths=(30, 30, 30), size=100_000, names=None):
    """Chromosomes of `lengths` Mb."""
    starts = [np.arange(0, length * MB, size) for length in lengths]
    names = names or [f"chr{n + 1}" for n in range(len(lengths))]
    chrom, start = np.repeat(names, list(map(len, starts))), np.concatenate(starts)
    return pd.DataFrame({"chrom": chrom, "start": start, "end": start + size})


def noisy(table):
    return table.assign(log2=np.random.default_rng(1).normal(0, 0.1, len(table)))


BINS = bins()


def read(data, sex="keep", region=None, **columns):
    reader = Reader()
    rows = read_copy_number(reader, data, Reading(Columns(**columns), region))
    return sample_tracks(rows, sex, None, reader.audit), " ".join(reader.audit.notes)


def deep_rows(table, sample=0):
    """The rows that are read as a deep loss, and those that are left out."""
    track = read(table)[0][sample]
    used = track.row_site >= 0
    deep = used & (track.values[track.row_site] < -4)
    return np.flatnonzero(deep).tolist(), np.flatnonzero(~used).tolist()


def emptied(table, rows, value=-25.0, column="log2"):
    return table.assign(**{column: table[column].mask(table.index.isin(rows), value)})


ONE_SAMPLE = {
    "ichorCNA": {"t1.copy.number": 2, "t1.logR": LOG2, "t1.logR_Copy_Number": 2 * 2**LOG2},
    "HMMcopy": {"reads": 9, "gc": SHARE, "map": 0.9, "cor.gc": 2**OTHER, "copy": LOG2},
    "Control-FREEC": {"Ratio": 2**LOG2, "MedianRatio": 2**STEP, "CopyNumber": 2, "BAF": SHARE},
    "WisecondorX": {"ratio": LOG2, "zscore": 10 * LOG2},
    "VarScan": {"tumor_depth": 9.5, "adjusted_log_ratio": LOG2, "raw_ratio": OTHER},
    "FACETS": {"vafT": SHARE, "gcbias": SHARE, "cnlr": LOG2, "valor": OTHER},
    "Sequenza": {"depth.ratio": 2**OTHER, "adjusted.ratio": 2**LOG2, "GC.percent": SHARE},
    "COBALT": {"referenceGCRatio": 2**OTHER, "tumorGCRatio": 2**LOG2},
    "raw and corrected": {"log2_raw": OTHER, "log2_corrected": LOG2, "log2_seg": STEP},
    "a named sample": {"P7": LOG2, "P7_zscore": 10 * LOG2, "gc_content": SHARE, "p_value": SHARE},
    "a named sample and its ratio": {"P7": LOG2, "P7_ratio": 2**LOG2},
    "unknown helpers": {"P7": LOG2, "usable_part": SHARE, "hmm": STEP, "tally": 3},
}


@pytest.mark.parametrize("caller", ONE_SAMPLE)
def test_helper_columns_are_not_samples(caller):
    (track,), notes = read(BINS.assign(**ONE_SAMPLE[caller]))
    np.testing.assert_allclose(track.values, LOG2, atol=1e-9)
    assert "Not used" in notes


@pytest.mark.parametrize(
    "columns",
    [["GC_01", "P_2"], ["tumour", "normal"], ["a_log2", "b_log2"], ["Case P log2", "Case Q log2"]],
)
def test_samples_are_not_taken_for_helpers(columns):
    table = BINS.assign(**dict(zip(columns, (LOG2, OTHER), strict=True)), gc=SHARE)
    assert [track.sample for track in read(table)[0]] == columns


def test_segments_are_sent_to_recurrent():
    with pytest.raises(InputError, match="holds segments.*recurrent"):
        read(BINS.assign(**{"num.mark": 50, "seg.mean": LOG2}))


def test_minus_one_is_no_data_among_plain_ratios_only():
    assert deep_rows(emptied(BINS.assign(Ratio=2**LOG2), range(400, 410), -1, "Ratio")) == (
        [],
        [*range(400, 410)],
    )
    assert deep_rows(emptied(BINS.assign(Ratio=LOG2), range(400, 410), -1, "Ratio")) == ([], [])


def test_the_scale_can_be_given():
    table = BINS.assign(S1=2**LOG2)
    np.testing.assert_allclose(read(table, scale="ratio")[0][0].values, LOG2, atol=1e-9)
    assert read(BINS.assign(ratio=2**LOG2), scale="log2")[0][0].values.min() > 0
    with pytest.raises(InputError, match="is not a ratio"):
        read(BINS.assign(S1=LOG2), scale="ratio")


TABLE = BINS.assign(log2=LOG2)
FROM_ONE = TABLE.assign(start=TABLE["start"] + 1)
PLACED = {
    "0-based": TABLE.to_csv(index=False),
    "1-based": FROM_ONE.to_csv(index=False),
    "1-based and shuffled": FROM_ONE.sample(frac=1, random_state=0).to_csv(index=False),
    "0-based with the end included": TABLE.assign(end=TABLE["end"] - 1).to_csv(index=False),
    "starts from 1": FROM_ONE.drop(columns="end").to_csv(index=False),
    "starts from 0": TABLE.drop(columns="end").to_csv(index=False),
    "BED with names": BINS.assign(name="b", log2=LOG2).to_csv(index=False, header=False),
    "BED6": BINS.assign(n="b", log2=LOG2, strand="+").to_csv(index=False, header=False),
}


@pytest.mark.parametrize("kind", PLACED)
def test_bins_are_placed_by_how_they_tile(tmp_path, kind):
    (path := tmp_path / "a.csv").write_text(PLACED[kind])
    probes = read(path)[0][0].probes
    assert [*probes.start, *probes.end] == [*BINS["start"], *BINS["end"]]


def test_a_header_says_where_bins_that_do_not_tile_count_from(tmp_path):
    text = FROM_ONE[::2].to_csv(sep="\t", index=False)
    for header, first in (("#type=COPY_NUMBER\n#track coords=1\n", 0), ("", 1)):
        (path := tmp_path / "a.igv").write_text(header + text)
        assert read(path)[0][0].probes.start[0] == first


RUN = [*range(400, 412)]


@pytest.mark.parametrize(
    "table",
    [emptied(TABLE, [50, 700, 701, *RUN], marker) for marker in (-20.0, -29.9, -1022.0, -np.inf)]
    + [
        emptied(BINS.assign(ratio=2**LOG2), [50, 700, 701, *RUN], 0, "ratio"),
        emptied(
            emptied(TABLE.assign(reads=99, map=0.9), [50, 700, 701, *RUN], np.nan),
            [50, 700, 701, *RUN],
            0,
            "reads",
        ),
    ],
)
def test_a_run_of_empty_bins_is_a_deep_loss_and_scattered_ones_are_left_out(table):
    assert deep_rows(table) == (RUN, [50, 700, 701])


def test_the_deep_loss_is_called_through_stray_reads():
    table = emptied(emptied(TABLE, RUN), [402, 405, 408], -7.0)
    regions = call_cnv(table, replicates=99, jobs=1).regions
    assert regions[["chrom", "start", "end"]].to_numpy().tolist() == [["chr2", 10 * MB, 11_200_000]]
    assert regions["effect"][0] < -5


def test_runs_that_chance_makes_among_many_empty_bins_are_no_loss():
    rows = np.flatnonzero(np.random.default_rng(0).random(900) < 0.4).tolist()
    assert deep_rows(emptied(TABLE, rows)) == ([], rows)


@pytest.mark.parametrize(
    "table",
    [
        emptied(TABLE, RUN, -999),
        emptied(TABLE.assign(depth=50.0), RUN, 0, "depth"),
        emptied(emptied(TABLE.assign(normal_depth=50.0), RUN, 0, "normal_depth"), RUN),
        emptied(emptied(TABLE.assign(mappability=90.0), RUN, 3, "mappability"), RUN),
        emptied(emptied(BINS.assign(a=LOG2, b=OTHER), RUN, column="a"), RUN, column="b"),
    ],
    ids=["no data", "an ordinary ratio at no depth", "no normal", "unmappable", "every sample"],
)
def test_bins_that_are_empty_in_the_reference_too_are_no_loss(table):
    assert deep_rows(table) == ([], RUN)


def test_a_run_in_one_sample_of_several_is_a_loss():
    assert deep_rows(emptied(BINS.assign(a=LOG2, b=OTHER), RUN, column="b"), 1) == (RUN, [])


def test_human_centromeres_and_ends_are_no_loss():
    table = noisy(bins((146, 138, 114), names=["chr8", "chr9", "chr13"]))
    at, chrom = table["start"] / MB, table["chrom"]
    gaps = ((chrom == "chr9") & at.between(43, 60)) | ((chrom == "chr13") & (at < 18))
    lost = (chrom == "chr9") & at.between(21, 22)
    rows = [np.flatnonzero(where).tolist() for where in (lost, gaps)]
    assert list(deep_rows(emptied(table, rows[0] + rows[1]))) == rows


def test_a_run_in_every_chromosome_is_its_centromere():
    centromeres = [row + 300 * chrom for chrom in range(3) for row in range(150, 180)]
    assert deep_rows(emptied(TABLE, centromeres + RUN)) == (RUN, centromeres)


def test_the_first_gene_of_a_chromosome_in_a_panel_can_be_lost():
    index = np.arange(900) % 300
    start = index // 10 * MB + index % 10 * 500
    table = emptied(TABLE.assign(start=start, end=start + 200), range(300, 310))
    assert deep_rows(table) == ([*range(300, 310)], [])


@pytest.mark.parametrize(
    ("first", "second", "length"), [(2_699_520, 154_931_043, 155.2), (2_781_479, 155_701_382, 156)]
)
def test_recentring_leaves_the_pseudoautosomal_regions_where_they_are(first, second, length):
    table = noisy(bins((100, length), 20_000, ["chr1", "chrX"]))
    at, on_x = table["start"] + 10_000, table["chrom"] == "chrX"
    deleted = on_x & at.between(500_000, 900_000)
    table["log2"] -= 1.0 * (on_x & at.between(first, second)) + deleted
    values = read(table, sex="recentre")[0][0].values
    assert np.abs(values + deleted).max() < 0.55
    assert abs(values[on_x & (at > second)].mean()) < 0.08


def test_x_is_recentred_on_the_commonest_level_of_a_rearranged_genome():
    table = noisy(bins((90, 60, 50, 100), names=["1", "2", "3", "X"]))
    table["log2"] += table["chrom"].map({"1": 0, "2": 0.5, "3": 1, "X": -1})
    values = read(table, sex="recentre")[0][0].values
    assert abs(values[table["chrom"] == "X"].mean()) < 0.03


@pytest.mark.parametrize("name", ["P7 (relapse).bedgraph", "P7 (relapse)"])
def test_a_file_names_its_sample(tmp_path, name):
    TABLE.to_csv(tmp_path / name, sep="\t", index=False, header=False)
    assert read(tmp_path / name)[0][0].sample == "P7 (relapse)"


@pytest.mark.parametrize("indexed", [False, True])
def test_a_region_under_a_long_header_may_be_a_name_with_colons(tmp_path, indexed):
    name, path = "HLA-A*01:01:01:01", tmp_path / "a.tsv"
    rows = FROM_ONE[::2].replace("chr2", name).to_csv(sep="\t", index=False, header=False)
    header = "".join(f"@SQ\tSN:c{n}\tLN:9\n" for n in range(3000))
    path.write_text(f"{header}CONTIG\tSTART\tEND\tLOG2_COPY_RATIO\n{rows}")
    if indexed:
        index = pytest.importorskip("pysam").tabix_index
        path = index(str(path), seq_col=0, start_col=1, end_col=2, line_skip=3001)
    for region, count in ((name, 150), (f"{name}:1-10,000,000", 50)):
        probes = read(path, region=region)[0][0].probes
        assert (len(probes), probes.start[0]) == (count, 0)


@pytest.mark.parametrize("keyword", ["bandwidth", "min_size"])
def test_a_bare_length_that_was_meant_as_bases_is_refused(keyword):
    with pytest.raises(InputError, match="counts probes.*write 50kb"):
        call_cnv(TABLE, **{keyword: 50000})


def test_odd_names_are_plain_text_in_bed(tmp_path):
    table = BINS.assign(**{'say "hi"': LOG2 + BINS.index.isin(RUN)})
    call_cnv(table, replicates=99, jobs=1).write(tmp_path)
    assert (tmp_path / "regions.bed").read_text().split("\t")[3] == 'say_"hi":gain:1'
