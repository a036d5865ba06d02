"""BAM, CRAM and bigWig files that do not fit together, or hold nothing to count."""

import numpy as np
import pytest

from spatialfdr import InputError, call_cnv

pysam = pytest.importorskip("pysam")
LENGTH = 30_000


def call(data, **options):
    return call_cnv(data, replicates=99, jobs=1, **options)


def write_reads(path, depths=(1, 1, 1), length=LENGTH, quality=60, genome=None, duplicates=0):
    """A read every ten bases at a depth of 1."""
    rng = np.random.default_rng(len(path.name))
    header = {"SQ": [{"SN": f"chr{n}", "LN": length} for n in (1, 2, 3)]}
    mode = {"mode": "wc", "reference_filename": str(genome)} if genome else {"mode": "wb"}
    with pysam.AlignmentFile(path, header=header, **mode) as file:
        for chrom, depth in enumerate(depths):
            for start in np.sort(rng.integers(length - 10, size=depth * length // 10)):
                read = pysam.AlignedSegment(file.header)
                read.query_name, read.query_sequence, read.cigarstring = "r", "A" * 10, "10M"
                read.reference_id, read.reference_start = chrom, start
                read.mapping_quality = quality
                for copy in range(1 + duplicates):
                    read.is_duplicate = copy > 0
                    file.write(read)
    pysam.index(str(path))
    return path


def write_genome(path, base="A", length=LENGTH, prefix="chr"):
    path.write_text("".join(f">{prefix}{n}\n{base * length}\n" for n in (1, 2, 3)))
    return path


@pytest.fixture(scope="module")
def normal(tmp_path_factory):
    return write_reads(tmp_path_factory.mktemp("reads") / "normal.bam")


def test_a_region_is_scaled_by_the_genome_and_not_by_its_duplicates(tmp_path, normal):
    tumour = write_reads(tmp_path / "t.bam", (1, 2, 1), duplicates=1)
    whole, part = (
        call(tumour, normal=normal, bin_size=1000, baseline=0, region=region)
        for region in (None, "chr2")
    )
    gain = whole.regions.query("chrom == 'chr2'")["effect"].item()
    assert part.regions["effect"].item() == pytest.approx(gain, abs=0.02)
    assert gain == pytest.approx(np.log2(1.5), abs=0.05)
    assert not part.warnings


def test_another_assembly_is_refused(tmp_path, normal):
    with pytest.raises(InputError, match="lengths differ: chr1 has 31,000.*30,000"):
        call(write_reads(tmp_path / "t.bam", length=31_000), normal=normal)


def test_filtered_reads_are_counted_in_the_refusal(tmp_path, normal):
    poor = write_reads(tmp_path / "t.bam", (1, 2, 1), quality=3)
    for case, control in ((poor, normal), (normal, poor)):
        with pytest.raises(InputError, match="t.bam: 12,000 of 12,000.*quality below 20.*mapq"):
            call(case, normal=control)
    assert call(poor, normal=normal, min_mapq=0).regions["chrom"].tolist() == ["chr2"]


def test_a_chromosome_that_was_cut_out_is_no_loss(tmp_path, normal):
    result = call(write_reads(tmp_path / "t.bam", (1, 0, 1)), normal=normal, bin_size=1000)
    assert result.regions.empty
    assert "no reads at all on 'chr2'" in result.summary()


def test_a_reference_is_refused_with_bam(tmp_path, normal):
    with pytest.raises(InputError, match="--reference is for CRAM"):
        call(normal, normal=normal, reference=write_genome(tmp_path / "a.fa"))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [({"base": "C"}, "other bases"), ({"length": 99}, "99 bases"), ({"prefix": ""}, "no sequence")],
)
def test_the_wrong_reference_is_named(tmp_path, normal, wrong, message):
    tumour = write_reads(tmp_path / "t.cram", genome=write_genome(tmp_path / "a.fa"))
    with pytest.raises(InputError, match=f"b.fa does not match.*{message}"):
        call(tumour, normal=normal, reference=write_genome(tmp_path / "b.fa", **wrong))


def test_a_bigwig_of_ratios_with_a_chromosome_of_nan(tmp_path):
    writer = pytest.importorskip("pybigtools").open(str(path := tmp_path / "a.bw"), "w")
    ratios = 2 ** np.random.default_rng(0).normal(np.arange(300) // 40 == 2, 0.1)
    rows = [("chr2", 1000 * n, 1000 * n + 1000, ratio) for n, ratio in enumerate(ratios)]
    writer.write({"chr1": 9000, "chr2": 300_000}, iter([("chr1", 0, 9000, np.nan), *rows]))
    regions = call(path, bin_size=2000, scale="ratio").regions
    assert regions[["start", "end"]].to_numpy().tolist() == [[80_000, 120_000]]
    with pytest.raises(InputError, match="no values in chr1"):
        call(path, bin_size=2000, region="chr1")
