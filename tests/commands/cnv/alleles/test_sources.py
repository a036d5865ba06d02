"""The same alleles give the same calls, wherever they are read from."""

import gzip
from functools import cache

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv
from tests.commands.cnv.alleles import genomes
from tests.commands.cnv.alleles.genomes import LOH, LOSS, NORMAL

QUICK = {"replicates": 39, "jobs": 1}
COPIES = np.repeat([NORMAL, LOH, NORMAL, LOSS, NORMAL], [800, 400, 1400, 400, 1000], axis=0)
COUNTS = genomes.reads(np.random.default_rng(0), COPIES, 0.7, chromosomes=2)
ARRAY = genomes.array(np.random.default_rng(0), COPIES, 0.7, chromosomes=2)
# The fields with their Number, and a sample's text from its two counts.
LAYOUTS = {
    "GATK": ({"AD": "R"}, "{0},{1}"),
    "FreeBayes": ({"RO": 1, "AO": "A"}, "{0}:{1}"),
    "VarScan": ({"RD": 1, "AD": 1}, "{0}:{1}"),
    "samtools": ({"DP4": 4}, "{0},0,0,{1}"),
    "Strelka": ({"AU": 2, "GU": 2}, "{0},999:{1},999"),
}


def calls(data, **options):
    regions = call_cnv(data, **options, **QUICK).regions
    return regions.drop(columns="sample")


@cache
def expected():
    regions = calls(COUNTS, baf="auto")
    assert sorted(regions["direction"]) == ["loh", "loss"]
    return regions


def vcf(
    path,
    layout=LAYOUTS["GATK"],
    names=("NORMAL", "TUMOR"),
    header="",
    chrom="{}",
    more="",
    counts=COUNTS,
):
    fields, cell = layout
    lines = ["##fileformat=VCFv4.2", *header.split()]
    for name, number in fields.items():
        lines.append(f'##FORMAT=<ID={name},Number={number},Type=Integer,Description="">')
    lines.append(
        "\t".join(
            [*["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"], *names]
        )
    )
    for row in counts.itertuples(index=False):
        cells = [cell.format(*row[4:6]), cell.format(*row[2:4])][-len(names) :]
        place = f"{chrom.format(row.chrom)}\t{row.position}"
        lines.append("\t".join([place, ".\tA\tG\t.\t.\t.", ":".join(fields), *cells]))
    text = ("\n".join(lines) + "\n" + more).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    return path


@pytest.mark.parametrize("caller", LAYOUTS)
def test_a_vcf_of_each_caller(caller, tmp_path):
    pytest.importorskip("pysam")
    pd.testing.assert_frame_equal(calls(vcf(tmp_path / "a.vcf.gz", LAYOUTS[caller])), expected())


def test_the_samples_of_a_vcf_are_declared_or_named(tmp_path):
    pytest.importorskip("pysam")
    declared = vcf(tmp_path / "a.vcf", names="xy", header="##normal_sample=x")
    pd.testing.assert_frame_equal(calls(declared), expected())
    bare = vcf(tmp_path / "b.vcf", names="xy", more="2\t9\t.\tAT\tA\t.\t.\t.\tAD\t9,9\t9,9\n")
    pd.testing.assert_frame_equal(calls(bare, baf_normal="x"), expected())
    with pytest.raises(InputError, match="Name the tumour"):
        calls(bare)
    with pytest.raises(InputError, match="no sample 'z'"):
        calls(bare, baf_sample="z")


@pytest.mark.parametrize("names", [("NORMAL", "TUMOR"), ("only",)])
def test_a_vcf_beside_bins_with_other_chromosome_names(names, tmp_path):
    pytest.importorskip("pysam")
    bins = ARRAY.groupby(ARRAY.index // 10).agg(chrom=("chrom", "min"), log2=("log2", "mean"))
    bins = bins.assign(start=bins.index % 200 * 300_000).eval("end = start + 300_000")
    regions = calls(bins, baf=vcf(tmp_path / "a.vcf", names=names, chrom="chr{}"))
    loh = regions.query("direction == 'loh'")
    assert loh[["start", "end"]].to_numpy().ravel() == pytest.approx([24e6, 36e6], abs=7e5)


@pytest.mark.parametrize("layout", [({"GQ": 1}, "30"), ({"AD": "R"}, ".")])
def test_a_vcf_with_no_allele_depths_is_refused(layout, tmp_path):
    pytest.importorskip("pysam")
    with pytest.raises(InputError, match=r"a\.vcf has no allele depths.*AD"):
        calls(ARRAY, baf=vcf(tmp_path / "a.vcf", layout))


@pytest.mark.parametrize("before", ["", "\n"])
def test_a_broken_vcf_is_refused(tmp_path, before):
    pytest.importorskip("pysam")
    with pytest.raises(InputError, match="line 4,004: .* cannot be read as VCF"):
        calls(vcf(tmp_path / "a.vcf.gz", more=before + "2\t9\t.\tA\tG\t.\t.\t.\tAD\tmany\n"))


def test_counts_by_name_and_as_facets_writes_them():
    named = calls(COUNTS, baf=["t_ref_count", "t_alt_count"], baf_normal="n_ref_count,n_alt_count")
    pd.testing.assert_frame_equal(named, expected())
    pileup = COUNTS.set_axis(["chrom", "pos", "File2R", "File2A", "File1R", "File1A"], axis=1)
    pd.testing.assert_frame_equal(calls(pileup, baf="auto"), expected())
    with pytest.raises(InputError, match="Add --baf auto"):
        calls(pileup)


def test_each_sample_of_a_wide_or_long_table_has_its_own_fractions():
    normal = genomes.array(np.random.default_rng(1), COPIES, 0, chromosomes=2)
    wide, long = ARRAY[["chrom", "position"]], []
    for name, own in {"a": normal, "b": ARRAY}.items():
        wide = wide.assign(
            **{f"{name}.Log R Ratio": own["log2"], f"{name}.B Allele Freq": own["baf"]}
        )
        long.append(own.assign(sample=name))
    for table, baf in ((wide, "auto"), (wide, "B Allele Freq"), (pd.concat(long), "baf")):
        regions = call_cnv(table, baf=baf, **QUICK).regions
        assert sorted(regions["sample"] + regions["direction"]) == ["bloh", "bloss"]
    with pytest.raises(InputError, match="no alleles of its own for the sample 'b'"):
        calls(wide, baf="a.B Allele Freq")


def test_fractions_in_a_table_of_their_own(tmp_path):
    ARRAY.drop(columns="log2").to_csv(tmp_path / "baf.csv", index=False)
    apart = calls(ARRAY.drop(columns="baf"), baf=tmp_path / "baf.csv")
    pd.testing.assert_frame_equal(apart, calls(ARRAY, baf="baf"))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (ARRAY.eval("baf = 100 * baf"), {"baf": "baf"}, "not an allele fraction"),
        (ARRAY.assign(baf=1.0), {"baf": "baf"}, "heterozygous SNPs at 0 of its probes"),
        (ARRAY.assign(b=0.5), {"baf": "baf,b"}, "not a count of reads"),
        (ARRAY, {"baf": "vaf"}, "no column 'vaf'"),
        (ARRAY, {"baf": "missing.vcf"}, "missing.vcf"),
        (ARRAY.drop(columns="baf"), {"baf": "auto"}, "no column with a name like BAF"),
        (ARRAY, {"baf_normal": "baf"}, "belong to --baf"),
    ],
)
def test_bad_alleles_get_a_clear_error(table, options, message):
    with pytest.raises(InputError, match=message):
        calls(table, **options)


@pytest.mark.parametrize(
    ("names", "baf"),
    [
        ("tumor_reads1 tumor_reads2 normal_reads1 normal_reads2", "auto"),
        ("ref_count alt_count normal_ref_count normal_alt_count", "auto"),
        ("File3R File3A File1R File1A", "File3R,File3A"),
    ],
)
def test_the_normal_is_found_by_the_tumours_names(names, baf):
    table = COUNTS.set_axis(["chrom", "pos", *names.split()], axis=1)
    pd.testing.assert_frame_equal(calls(table, baf=baf), expected())


def test_a_depth_is_not_taken_for_an_allele():
    table = COUNTS.eval("t_depth = t_ref_count + t_alt_count\nn_depth = n_ref_count + n_alt_count")
    pd.testing.assert_frame_equal(calls(table, baf="t_alt_count,t_depth"), expected())


def test_the_empty_normal_of_a_maf_is_no_normal():
    alone = calls(COUNTS.drop(columns=["n_ref_count", "n_alt_count"]), baf="auto")
    empty = COUNTS.assign(n_ref_count=np.nan, n_alt_count=np.nan)
    pd.testing.assert_frame_equal(calls(empty, baf="auto"), alone)


@pytest.mark.parametrize("more", ["\n\n", "   \n"])
def test_a_vcf_may_end_in_blank_lines_and_have_a_comma_in_a_name(tmp_path, more):
    pytest.importorskip("pysam")
    path = vcf(tmp_path / "a.vcf", names=("NORMAL", "liver, left"), more=more)
    pd.testing.assert_frame_equal(calls(path), expected())


def test_a_vcf_with_a_damaged_header_is_not_read_as_a_table(tmp_path):
    pytest.importorskip("pysam")
    path = vcf(tmp_path / "a.vcf")
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes())
    with pytest.raises(InputError, match="a.vcf cannot be read as VCF.*byte-order mark"):
        calls(ARRAY, baf=path)


def test_an_empty_column_of_alleles_is_named():
    with pytest.raises(InputError, match="'n_alt_count' of the DataFrame is empty"):
        calls(COUNTS.assign(n_alt_count=np.nan), baf="auto")


def test_a_table_of_counts_says_that_it_has_no_normal(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    COUNTS.drop(columns="n_alt_count").to_csv(tmp_path / "a.counts", index=False)
    ratios = ARRAY.drop(columns="baf").assign(position=COUNTS["position"])
    assert "with no normal" in " ".join(call_cnv(ratios, baf="~/a.counts", **QUICK).audit.notes)
