"""Counts, coverage files, reads and genomes as the inputs of a correction."""

import gzip

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv
from spatialfdr.genome import fasta
from spatialfdr.genome.probes import Probes
from spatialfdr.tables.streams import File

WIDTH, BINS, CHROMS = 400, 150, ("chr1", "chr2", "chr3")
GAIN = ("chr2", 50 * WIDTH, 90 * WIDTH)
PLACES = pd.DataFrame(
    [(chrom, start, start + WIDTH) for chrom in CHROMS for start in range(0, BINS * WIDTH, WIDTH)],
    columns=["chromosome", "start", "end"],
)
GC = np.random.default_rng(0).integers(120, 240, len(PLACES)) / WIDTH
GC[20:50] = np.random.default_rng(1).integers(220, 260, 30) / WIDTH


def call(data, **options):
    return call_cnv(data, replicates=99, jobs=1, **options)


def counts(seed, gain=False, depth=300):
    """The GC-rich stretch of chr1 would pass for a loss."""
    mean = depth * 2 ** (-4 * (GC - 0.45))
    mean[BINS + 50 : BINS + 90] *= 1.5 if gain else 1
    return np.random.default_rng(seed).poisson(mean)


def assert_only_the_gain(result):
    (region,) = result.regions.itertuples()
    assert region.chrom == GAIN[0]
    assert (region.start, region.end) == pytest.approx(GAIN[1:], abs=2 * WIDTH)
    assert region.effect == pytest.approx(np.log2(1.5), abs=0.1)


def genome_text(names=CHROMS, bins=BINS):
    strong = (GC * WIDTH).round().astype(int).reshape(len(CHROMS), BINS)[:, :bins]
    return "".join(
        f">{name} a description\n" + "".join("g" * n + "A" * (WIDTH - n) + "\n" for n in row)
        for name, row in zip(names, strong, strict=True)
    )


@pytest.fixture
def genome(tmp_path):
    (tmp_path / "genome.fa").write_text(genome_text())
    return tmp_path / "genome.fa"


@pytest.mark.parametrize("chunk", [1, 3, 7, 1000])
def test_composition_equals_counting_by_hand(tmp_path, monkeypatch, chunk):
    rng = np.random.default_rng(chunk)
    bases = ["".join(rng.choice(list("ACGTacgtNn"), 90)) for _ in range(2)]
    lines = [f">{n}\r\n{own[:50]}\r\n{own[50:]}\r\n" for n, own in zip("X1", bases, strict=True)]
    (tmp_path / "g.gz").write_bytes(gzip.compress(("\n>other\nGG\n" + "".join(lines)).encode()))
    chrom, start = rng.integers(2, size=40), rng.integers(85, size=40)
    bins = Probes.of(chrom, ["chrX", "chr1"], start, start + rng.integers(8, 30, 40))
    monkeypatch.setattr(fasta, "_CHUNK", chunk)
    found = fasta.composition(File(tmp_path / "g.gz", "g.gz"), bins)
    parts = [bases[c][a:b].upper() for c, a, b in zip(chrom, bins.start, bins.end, strict=True)]
    known = np.array([len(part) - part.count("N") for part in parts])
    assert found.gc == pytest.approx([p.count("G") + p.count("C") for p in parts] / known)
    assert found.known == pytest.approx(known / [len(part) for part in parts])
    assert found.lengths == {"chrX": 90, "chr1": 90}


def test_a_column_of_shares_or_percentages_and_the_genome_agree(genome):
    table = PLACES.assign(count=counts(1, gain=True))
    assert (call(table, scale="counts").regions["chrom"] == "chr1").any()
    results = [
        call(table.assign(gc=GC), gc="gc"),
        call(table.assign(strong=100 * GC), gc="strong"),
        call(table, gc=genome),
        call(table, gc=str(genome)),
    ]
    for result in results:
        assert_only_the_gain(result)
        assert result.sites["value"].to_numpy() == pytest.approx(
            results[0].sites["value"], abs=1e-4
        )
    assert str(genome) in results[-1].audit.inputs
    assert "GC content" in results[0].method
    assert list(genome.parent.iterdir()) == [genome]


def test_ratios_are_corrected_and_keep_their_level():
    table = PLACES.assign(log2=np.log2(counts(1, gain=True) / 300), gc=GC, depth=counts(2))
    assert_only_the_gain(call(table, gc="gc", baseline=0))


def test_wide_and_long_tables_give_each_sample_what_it_gets_alone():
    wide = PLACES.assign(gc=GC, A=counts(1, gain=True), B=counts(2))
    long = wide.melt([*PLACES, "gc"], var_name="sample", value_name="reads").sample(
        frac=1, random_state=0
    )
    alone = call(wide, gc="gc", value="A").sites["value"].to_numpy()
    for table in (wide, long):
        result = call(table, gc="gc")
        assert_only_the_gain(result)
        assert result.sites["value"][: len(alone)].to_numpy() == pytest.approx(alone, abs=0.01)


def test_a_region_is_cut_after_the_whole_genome_is_corrected():
    table = PLACES.assign(gc=GC, count=counts(1, gain=True))
    assert_only_the_gain(call(table, gc="gc", region="chr2:20,001-36,000", baseline=0))


def test_bins_that_the_table_marks_as_unreliable_are_no_loss():
    table = PLACES.assign(
        gc=GC, count=counts(1, gain=True), mappability=95.0, blacklist=0, use=True
    )
    table.loc[330:339, "mappability"], table.loc[360:369, "blacklist"] = 50, 80
    table.loc[400:409, "use"] = False
    table.loc[np.r_[330:340, 360:370, 400:410], "count"] //= 5
    result = call(table, gc="gc")
    assert_only_the_gain(result)
    assert len(result.sites) == len(table) - 30


def _cnvkit(path, reads):
    PLACES.assign(gene="-", depth=reads / 7, log2=np.log2(reads / 7)).to_csv(
        path, sep="\t", index=False
    )


def _gatk(path, reads):
    table = PLACES.assign(start=PLACES["start"] + 1, n=reads)
    text = table.to_csv(sep="\t", index=False, header=["CONTIG", "START", "END", "COUNT"])
    path.write_text(f"@HD\tVN:1.6\n{text}")


def _mosdepth(path, reads):
    PLACES.assign(depth=reads / 700).to_csv(path, sep="\t", index=False, header=False)


@pytest.mark.parametrize("write", [_cnvkit, _gatk, _mosdepth])
def test_coverage_files_as_a_list_a_folder_or_a_pattern(tmp_path, write):
    (folder := tmp_path / "normals").mkdir()
    files = [folder / f"n{seed}.txt" for seed in range(5)]
    for seed, path in enumerate(files):
        write(path, counts(seed))
    write(tmp_path / "t.txt", counts(9, gain=True))
    for normals in (files, folder, f"{folder}/n*.txt", ",".join(map(str, files))):
        result = call(tmp_path / "t.txt", normals=normals)
        assert_only_the_gain(result)
        assert "5 normal samples" in result.method
        assert set(map(str, files)) < set(result.audit.inputs)


def test_normals_may_be_in_another_order_and_spelling_and_lack_a_few_bins():
    normals = PLACES.assign(**{f"N{seed}": counts(seed) for seed in range(5)})[5:][::-1]
    normals["chromosome"] = normals["chromosome"].str[3:]
    result = call(PLACES.assign(count=counts(9, gain=True)), normals=normals)
    assert_only_the_gain(result)
    assert any("5 bins that the normals lack" in note for note in result.audit.notes)


def test_normals_may_be_columns_of_the_input():
    table = PLACES.assign(gc=GC, T=counts(9, gain=True), N1=counts(1), N2=counts(2))
    result = call(table, normals="N1,N2", gc="gc")
    assert_only_the_gain(result)
    assert list(result.sites["sample"].unique()) == ["T"]


@pytest.mark.parametrize(
    ("normals", "message"),
    [
        (
            PLACES.assign(end=PLACES["end"] + 1 - WIDTH // 2, count=counts(1)),
            "other bins.*chr1:1-400.*chr1:1-201",
        ),
        (PLACES.assign(chromosome="scaffold", count=counts(1)), "other bins"),
        ([PLACES.assign(count=counts(1)), PLACES.assign(count=counts(2))[:200]], "other bins"),
        (PLACES.assign(log2=np.log2(counts(1) / 300)), "holds counts or coverage.*holds ratios"),
        (PLACES.assign(N1=counts(1), N2=counts(9)), "very values of the normal N2"),
        ("nowhere/*.cnn", "names no file"),
        ("nowhere.cnn", "does not exist"),
    ],
)
def test_a_panel_that_does_not_fit_is_refused(normals, message):
    with pytest.raises(InputError, match=message):
        call(PLACES.assign(count=counts(9)), normals=normals)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (genome_text(bins=BINS - 2), "not the assembly.*chr1 has 59,200 bases"),
        (genome_text(names=("I", "II", "III")), "not the assembly.*lacks 'chr1'.*has 'I'"),
        (genome_text().replace("\n", "\n" + "N" * 20 * WIDTH, 1), "not the assembly.*only N"),
        ("chrom,start\n1,2\n", "not a FASTA file"),
    ],
    ids=["shorter", "names", "gaps", "table"],
)
def test_a_fasta_file_that_does_not_fit_is_refused(tmp_path, text, message):
    (tmp_path / "other.fa").write_text(text)
    with pytest.raises(InputError, match=message):
        call(PLACES.assign(count=counts(9)), gc=tmp_path / "other.fa")


@pytest.mark.parametrize(
    ("gc", "message"),
    [
        ("gc_content", "no column 'gc_content'"),
        ("hg38.fa", "does not exist"),
        ("count", "not a GC"),
    ],
)
def test_a_wrong_gc_is_refused(gc, message):
    with pytest.raises(InputError, match=message):
        call(PLACES.assign(count=counts(9), reads=counts(8)), gc=gc)


def write_reads(path, reads, length=BINS * WIDTH):
    pysam = pytest.importorskip("pysam")
    with pysam.AlignmentFile(
        path, "wb", header={"SQ": [{"SN": n, "LN": length} for n in CHROMS]}
    ) as file:
        read = pysam.AlignedSegment(file.header)
        read.query_name, read.query_sequence, read.cigarstring = "r", "A" * 10, "10M"
        read.mapping_quality = 60
        for number, count in enumerate(reads):
            read.reference_id, read.reference_start = number // BINS, number % BINS * WIDTH + 7
            for _ in range(count):
                file.write(read)
    pysam.index(str(path))
    return path


def test_reads_need_no_matched_normal(tmp_path, genome):
    tumour = write_reads(tmp_path / "t.bam", counts(9, gain=True, depth=100))
    normals = [write_reads(tmp_path / f"n{n}.bam", counts(n, depth=100)) for n in range(2)]
    assert_only_the_gain(call(tumour, gc=genome, bin_size=WIDTH))
    assert_only_the_gain(call(tumour, gc=genome, normals=normals))
    assert_only_the_gain(call(tumour, gc=genome, normal=normals[0], bin_size=WIDTH))
    assert_only_the_gain(call(tumour, gc=genome, normals=PLACES.assign(count=counts(1))))
    longer = write_reads(tmp_path / "l.bam", counts(3, depth=20), length=BINS * WIDTH + 5)
    for options, message in (
        ({"normals": [longer]}, "lengths differ"),
        ({"gc": "gc"}, "no columns"),
        ({"normal": normals[0], "normals": normals[1:]}, "exclude each other"),
        ({"gc": genome, "reference": genome}, "for CRAM"),
        ({"normals": normals, "reference": genome}, "for CRAM"),
    ):
        with pytest.raises(InputError, match=message):
            call(tumour, **options)
    with pytest.raises(InputError, match="not the assembly.*60,000 bases, not 60,005"):
        call(longer, gc=genome)


def _wig(path, values):
    blocks = zip(CHROMS, np.reshape(values, (len(CHROMS), BINS)), strict=True)
    head = f"start=1 step={WIDTH} span={WIDTH}"
    lines = (f"fixedStep chrom={name} {head}\n" + "\n".join(map(str, own)) for name, own in blocks)
    path.write_text("track type=wiggle_0\n" + "\n".join(lines))
    return path


def test_gc_may_be_a_file_on_the_same_bins(tmp_path):
    reads = _wig(tmp_path / "t.wig", counts(1, gain=True))
    PLACES.assign(gc=GC)[::-1].to_csv(tmp_path / "gc.bed", sep="\t", index=False, header=False)
    for gc in (_wig(tmp_path / "gc.wig", GC), tmp_path / "gc.bed"):
        assert_only_the_gain(call(reads, gc=gc))
    PLACES.assign(end=PLACES["end"] + 50, gc=GC).to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(InputError, match="other bins"):
        call(reads, gc=tmp_path / "other.csv")


def test_wig_blocks_and_names_of_bins_give_their_places(tmp_path):
    log2 = np.random.default_rng(0).normal(0, 0.1, 30).round(3)
    rows = "".join(f"{100 * n + 1} {value}\n" for n, value in enumerate(log2))
    (tmp_path / "v.wig").write_text(f"variableStep chrom=7 span=100\n{rows}")
    named = pd.DataFrame({"S": log2}, [f"7:{100 * n + 1}-{100 * n + 100:,}" for n in range(30)])
    for data in (tmp_path / "v.wig", named):
        sites = call(data).sites
        assert sites[["start", "end"]].values.tolist() == [
            [n, n + 100] for n in range(0, 3000, 100)
        ]
    (tmp_path / "v.wig").write_text(f"variableStep chrom=7\n{rows}fixedStep chrom=8\n1\n")
    with pytest.raises(InputError, match="line 32.*no 'start'"):
        call(tmp_path / "v.wig")


def test_cnvkit_coverage_without_a_correction_gives_a_warning(tmp_path):
    _cnvkit(tmp_path / "t.cnn", counts(1))
    assert "Add --normals" in " ".join(call(tmp_path / "t.cnn").warnings)
