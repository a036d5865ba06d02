"""Depth from a BAM file, and alleles from a VCF or a table."""

import numpy as np
import pytest

from spatialfdr import InputError, call_cnv
from tests.commands.cnv.alleles import genomes
from tests.commands.cnv.alleles.genomes import LOH, LOSS, NORMAL
from tests.commands.cnv.alleles.test_sources import QUICK, vcf

pysam = pytest.importorskip("pysam")
BIN, BINS = 30_000, 1000
COPIES = np.repeat([NORMAL, LOH, NORMAL, LOSS, NORMAL], [300, 400, 600, 200, 500], axis=0)
COUNTS = genomes.reads(np.random.default_rng(0), COPIES, 0.7, chromosomes=2)


def write_reads(path, means, seed):
    """About this many reads in each bin of two chromosomes."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(means)
    places = np.sort(
        np.repeat(np.arange(2 * BINS) * BIN, counts) + rng.integers(BIN - 10, size=counts.sum())
    )
    header = {"SQ": [{"SN": f"chr{n}", "LN": BIN * BINS} for n in (1, 2)]}
    with pysam.AlignmentFile(path, "wb", header=header) as file:
        read = pysam.AlignedSegment(file.header)
        read.query_name, read.query_sequence, read.cigarstring = "r", "A" * 10, "10M"
        read.mapping_quality = 60
        for place in places.tolist():
            read.reference_id, read.reference_start = divmod(place, BIN * BINS)
            file.write(read)
    pysam.index(str(path))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    write_reads(folder / "t.bam", 25 * (0.7 * COPIES.sum(axis=1) + 0.6), 0)
    for seed in (1, 2):
        write_reads(folder / f"n{seed}.bam", np.full(2 * BINS, 50), seed)
    vcf(folder / "pair.vcf", counts=COUNTS)
    COUNTS.to_csv(folder / "counts.csv", index=False)
    (folder / "sheet.csv").write_text("sample,tumour,normal,vcf\nP1,t.bam,n1.bam,pair.vcf\n")
    return folder


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("t.bam", {"normal": "n1.bam", "baf": "pair.vcf"}),
        ("t.bam", {"normal": "n1.bam", "baf": "counts.csv"}),
        ("t.bam", {"normals": "n?.bam", "baf": "pair.vcf"}),
        ("sheet.csv", {}),
    ],
)
def test_a_loss_and_loh_are_found_where_they_lie(folder, monkeypatch, data, options):
    monkeypatch.chdir(folder)
    result = call_cnv(data, bin_size=BIN, purity=0.7, **options, **QUICK)
    regions = result.regions.sort_values("chrom")
    assert regions["direction"].tolist() == ["loh", "loss"]
    ends = regions[["start", "end"]].to_numpy().ravel()
    assert ends == pytest.approx(np.array([300, 700, 300, 500]) * BIN, abs=20 * BIN)
    assert regions["copies"].tolist() == pytest.approx([2, 1], abs=0.2)
    assert regions["minor_copies"].tolist() == pytest.approx([0, 0], abs=0.15)


@pytest.mark.parametrize("baf", ["auto", True, "t.bam", "n1.bam"])
def test_alleles_are_not_counted_in_the_reads(folder, monkeypatch, baf):
    monkeypatch.chdir(folder)
    with pytest.raises(InputError, match="Give --baf a VCF.*mpileup"):
        call_cnv("t.bam", normal="n1.bam", baf=baf, **QUICK)
