"""Every format gives the same call: a gain of probes 100 to 139 on the second chromosome."""

import gzip

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv

GAIN = ["chr2", 100_000, 140_000, "gain"]
INDEX = np.tile(np.arange(300), 3)
BINS = pd.DataFrame(
    {"chrom": np.repeat(["chr1", "chr2", "chr10"], 300), "start": 1000 * INDEX}
).assign(
    end=1000 * INDEX + 1000,
    log2=np.random.default_rng(0).normal(np.arange(900) // 20 % 100 // 2 == 10, 0.1).round(3),
)
POINTS = BINS.drop(columns=["start", "end"]).assign(position=BINS["end"])
POINT_GAIN = ["chr2", 100_999, 140_000, "gain"]


def call(data, **options):
    return call_cnv(data, replicates=99, jobs=1, **options)


def calls(result):
    return result.regions[["chrom", "start", "end", "direction"]].to_numpy().tolist()


def tsv(table, header=True):
    return table.to_csv(sep="\t", index=False, header=header)


FORMATS = {
    "plain.csv": (POINTS.to_csv(), POINT_GAIN),
    "exponents.csv": (
        POINTS.assign(position=POINTS["position"].map("{:e}".format)).to_csv(index=False),
        POINT_GAIN,
    ),
    "a.cnr": (
        tsv(BINS.rename(columns={"chrom": "chromosome"}).assign(gene="G", depth=9.5, weight=0.9)),
        GAIN,
    ),
    "a.denoisedCR.tsv": (
        "@HD\tVN:1.6\n@SQ\tSN:chr1\tLN:300000\nCONTIG\tSTART\tEND\tLOG2_COPY_RATIO\n"
        + tsv(BINS.assign(start=BINS["start"] + 1), header=False),
        GAIN,
    ),
    "penncnv.txt": (
        "Name\tChr\tPosition\ta.Log R Ratio\ta.B Allele Freq\n"
        + tsv(POINTS.assign(n="rs", b=0.5)[["n", "chrom", "position", "log2", "b"]], header=False),
        POINT_GAIN,
    ),
    "a.bedGraph": ('track type=bedGraph name="a b"\n' + tsv(BINS, header=False), GAIN),
}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("name", FORMATS)
def test_text_formats(tmp_path, name, zipped):
    text, expected = FORMATS[name]
    path = tmp_path / (name + ".gz" * zipped)
    path.write_bytes(gzip.compress(text.encode()) if zipped else text.encode())
    result = call(path)
    assert calls(result) == [expected]
    assert result.regions["effect"][0] == pytest.approx(1, abs=0.05)
    assert result.regions["start"].dtype == np.int64


def test_wide_and_long_tables_agree():
    wide = POINTS.rename(columns={"log2": "a"}).assign(b=-POINTS["log2"])
    long = wide.melt(["chrom", "position"], var_name="sample", value_name="log2")
    first, second = call(wide), call(long)
    pd.testing.assert_frame_equal(first.regions, second.regions)
    assert dict(first.regions[["sample", "direction"]].to_numpy()) == {"a": "gain", "b": "loss"}
    np.testing.assert_array_equal(first.labels.T.ravel(), second.labels)
    assert call(wide, sample="b").regions["sample"].tolist() == ["b"]


def test_row_order_changes_nothing_and_the_frame_is_untouched():
    shuffled = BINS.sample(frac=1, random_state=0)
    before, plain, result = shuffled.copy(), call(BINS), call(shuffled)
    pd.testing.assert_frame_equal(shuffled, before)
    pd.testing.assert_frame_equal(result.regions, plain.regions)
    np.testing.assert_array_equal(result.labels, plain.labels[shuffled.index])
    assert result.strata["stratum"].tolist() == ["chr1", "chr2", "chr10"]


def test_unusable_rows_are_counted_alike_from_a_file_and_a_frame(tmp_path):
    table = BINS.assign(weight=1.0)
    table.loc[[3, 4, 5], "log2"] = [np.nan, -np.inf, np.nan]
    table.loc[410, "weight"] = np.nan
    table.to_csv(tmp_path / "a.csv", index=False, na_rep="NA")
    for result in (call(table), call(tmp_path / "a.csv")):
        assert sorted(result.diagnostics["dropped"].values()) == [1, 3]
        assert "Left out 3 rows" in result.summary()
        assert (calls(result), result.labels[410]) == ([GAIN], 0)


def test_repeated_positions_add_no_evidence():
    result = call(pd.concat([BINS, BINS, BINS]))
    np.testing.assert_allclose(result.regions["score"], call(BINS).regions["score"], rtol=1e-4)
    assert "1,800 rows repeat a position" in result.summary()


def test_bins_without_coverage_are_not_a_loss():
    table = BINS.assign(gene="G", log2=BINS["log2"].mask(BINS.index.isin([50, 51, 52]), -25))
    assert calls(result := call(table)) == [GAIN]
    assert "3 bins have no coverage" in result.summary()


def test_short_contigs_are_pooled():
    sizes = [1, 2, 5]
    contigs = BINS[:8].assign(chrom=np.repeat([f"scaffold_{n}" for n in sizes], sizes))
    assert calls(result := call(pd.concat([contigs, BINS]))) == [GAIN]
    assert result.strata.set_index("stratum")["n_sites"]["short contigs"] == 8


def test_a_damaged_chromosome_name_draws_a_warning():
    table = BINS.copy()
    table.loc[[3, 4], "chrom"] = ["#REF!", "chr１"]
    result = call(table)
    assert "'#REF!'" in result.warnings[0]
    assert result.strata["n_sites"].tolist() == [299, 300, 300, 1]


@pytest.mark.parametrize("x", ["chrX", "23"])
def test_a_shifted_x_is_named_and_can_be_removed(x):
    autosomes = pd.concat([BINS[:30].assign(chrom=str(n)) for n in range(3, 23) if n != 10])
    table = pd.concat([BINS, autosomes, BINS[:300].assign(chrom=x, log2=BINS["log2"][:300] - 0.8)])
    kept = call(table)
    assert sorted(kept.regions["chrom"]) == sorted(["chr2", x])
    assert "other sex" in kept.summary()
    assert calls(call(table, sex="drop")) == calls(call(table, sex="recentre")) == [GAIN]


def test_a_region_is_the_same_with_and_without_an_index(tmp_path):
    pysam = pytest.importorskip("pysam")
    (path := tmp_path / "a.bedGraph").write_text(tsv(BINS, header=False))
    plain = call(path, region="2:50,001-250,000")
    indexed = call(pysam.tabix_index(str(path), preset="bed"), region="2:50,001-250,000")
    assert (calls(plain), len(plain.sites)) == ([GAIN], 200)
    pd.testing.assert_frame_equal(plain.regions, indexed.regions)


def test_bigwig(tmp_path):
    writer = pytest.importorskip("pybigtools").open(str(path := tmp_path / "a.bw"), "w")
    rows = BINS.sort_values(["chrom", "start"]).itertuples(index=False, name=None)
    writer.write(dict.fromkeys(BINS["chrom"], 300_000), rows)
    assert calls(call(path)) == calls(binned := call(path, bin_size="4kb")) == [GAIN]
    assert len(binned.sites) == 225
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="not a readable bigWig"):
        call(path)


def write_reads(path, prefix, gained, genome):
    """Forty reads per kb, or three times that in the gain, and a pile of duplicates."""
    pysam, rng = pytest.importorskip("pysam"), np.random.default_rng(gained)
    header = {"SQ": [{"SN": f"{prefix}{n}", "LN": 200_000} for n in (1, 2)]}
    mode = {"mode": "wc", "reference_filename": str(genome)} if genome else {"mode": "wb"}
    with pysam.AlignmentFile(path, header=header, **mode) as file:
        for chrom in (0, 1):
            extra = rng.integers(100_000, 140_000, 3200 * gained * chrom)
            starts = np.concatenate([rng.integers(199_990, size=8000), extra, [7] * 900 * gained])
            for start in np.sort(starts).astype(int):
                read = pysam.AlignedSegment(file.header)
                read.query_name, read.query_sequence, read.cigarstring = "r", "A" * 10, "10M"
                read.reference_id, read.reference_start, read.mapping_quality = chrom, start, 60
                read.is_duplicate = start == 7
                file.write(read)
    pysam.index(str(path))
    return path


@pytest.mark.parametrize("kind", ["bam", "cram"])
def test_read_depth_against_a_normal(tmp_path, kind):
    genome = tmp_path / "genome.fa" if kind == "cram" else None
    if genome:
        genome.write_text("".join(f">chr{n}\n{'A' * 200_000}\n" for n in (1, 2)))
    tumour = write_reads(tmp_path / f"tumour.{kind}", "chr", 1, genome)
    normal = write_reads(tmp_path / "normal.bam", "", 0, None)
    result = call(tumour, normal=normal, reference=genome)
    assert calls(result) == [GAIN]
    assert result.regions["effect"][0] == pytest.approx(np.log2(3), abs=0.15)
    assert result.sites["value"].iloc[0] < 0.5
    with pytest.raises(InputError, match="Add --normal"):
        call(tumour)
    (tmp_path / "normal.bam.bai").unlink()
    with pytest.raises(InputError, match="samtools index"):
        call(tumour, normal=normal, reference=genome)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("log2", "0.1x", r"a\.tsv.*line 9.*0\.1x"),
        ("start", "7000.5", r"a\.tsv.*line 9.*7000\.5.*whole numbers"),
        ("start", "-4", r"line 9.*-4"),
        ("end", "5", r"line 9.*before the start"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, column, cell, message):
    table = BINS.astype(str)
    table.loc[7, column] = cell
    (tmp_path / "a.tsv").write_text(tsv(table))
    with pytest.raises(InputError, match=message):
        call(tmp_path / "a.tsv")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (BINS[:10], {}, "10 usable probes"),
        (BINS.drop(columns="chrom"), {}, "--chrom"),
        (BINS.drop(columns="log2"), {}, "--value"),
        (BINS, {"region": "chr7"}, "'chr1', 'chr2', 'chr10'.*'chr7'"),
        (BINS, {"weights": "7=2"}, "chr1, chr2, chr10"),
        (BINS, {"weights": {"2": 0}}, "positive"),
        (BINS, {"bandwidth": "5km"}, "bandwidth"),
        (BINS, {"kernel": "box"}, "Add --bandwidth"),
        (BINS, {"replicates": 10**9}, "limit"),
        (BINS, {"null": lambda rng, size: np.zeros(3)}, "900 finite values"),
    ],
)
def test_other_faults_name_their_remedy(table, options, message):
    with pytest.raises(InputError, match=message):
        call_cnv(table, **options)
