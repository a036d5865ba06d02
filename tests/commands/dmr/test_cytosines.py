import numpy as np
import pytest

from spatialfdr import InputError, call_dmr
from spatialfdr.commands.dmr.adapter.contexts import Chosen
from spatialfdr.commands.dmr.adapter.cpgs import Placing
from spatialfdr.commands.dmr.adapter.cytosines import read_cytosines
from spatialfdr.commands.dmr.adapter.layouts import parse_columns
from spatialfdr.tables.reader import Reader
from tests.commands.dmr.cases import study

BED = "{c}\t{o}\t{p}\t%s\t{n}\t+\t{o}\t{p}\t0,0,0\t"
MODKIT = "{n} {f:.2f} {m} {u} 0 0 0 0 0"
FORMATS = {
    "bismark": ("", "{c}\t{p}\t{p}\t{f:.4f}\t{m}\t{u}"),
    "methyldackel": ('track type="bedGraph" description="x"\n', "{c}\t{o}\t{p}\t{f:.0f}\t{m}\t{u}"),
    "report": ("", "{c}\t{p}\t+\t{m}\t{u}\tCG\tCGA"),
    "modkit": ("", BED % "m" + MODKIT.replace(" ", "\t")),
    "old modkit": ("", BED % "m" + MODKIT),
    "modbam2bed": ("", BED % "5mC" + "{n}\t{f:.2f}\t{u}\t{m}\t0"),
    "encode": ("", BED % "." + "{n}\t{f:.0f}"),
    "gembs": ("", BED % "." + "{n}\t{f:.0f}\tCG\tCG\t30"),
    "modkit with motifs": ("", BED % "m,CG,0" + MODKIT.replace(" ", "\t")),
    "bismark merged": ("", "{c}\t{p}\t{q}\t{f:.6f}\t{m}\t{u}"),
    "bismark merged, from 0": ("", "{c}\t{o}\t{q}\t{f:.6f}\t{m}\t{u}"),
    "bismark, from 0": ("", "{c}\t{o}\t{p}\t{f:.15g}\t{m}\t{u}"),
    "cgmap": ("", "{c}\tC\t{p}\tCG\tCG\t0.5\t{m}\t{n}"),
    "dss": ("chr\tpos\tN\tX\n", "{c}\t{p}\t{n}\t{m}"),
    "allc with a header": (
        "chr\tpos\tstrand\tcontext\tmc\tcov\tmethylated\n",
        "{c}\t{p}\t+\tCGA\t{m}\t{n}\t0",
    ),
    "start and end": ("chrom,start,end,meth,total\n", "{c},{o},{p},{m},{n}"),
    "methylRaw": ("chr,start,end,strand,coverage,numCs,numTs\n", "{c},{p},{p},+,{n},{m},{u}"),
    "methylkit": (
        "chrBase\tchr\tbase\tstrand\tcoverage\tfreqC\tfreqT\n",
        "{c}.{p}\t{c}\t{p}\tF\t{n}\t{f:.2f}\t{g:.2f}",
    ),
}
CALLS = [("chr10", 50, 3, 9), ("chr2", 700, 0, 4), ("chr2", 101, 5, 7), ("chr2", 900, 6, 6)]


def write(path, kind, calls=CALLS, extra=""):
    head, line = FORMATS[kind]
    rows = (
        line.format(
            c=c, p=p, o=p - 1, q=p + 1, m=m, u=n - m, n=n, f=100 * m / n, g=100 - 100 * m / n
        )
        for c, p, m, n in calls
        if n
    )
    path.write_text(head + "\n".join(rows) + "\n" + extra)
    return path


def read(paths, columns=None, context=None, modification=None, **placing):
    reader = Reader()
    chosen, columns = Chosen.of(context, modification, None), columns and parse_columns(columns)
    places, shares, coverage = read_cytosines(reader, paths, Placing(**placing), chosen, columns)
    probes = places.probes
    columns = probes.chromosomes, probes.end, np.round(shares * coverage)[:, -1], coverage[:, -1]
    return set(zip(*columns, strict=True)), reader.audit


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_same_sites_and_counts(tmp_path, kind):
    assert read([write(tmp_path / "a.txt", kind)])[0] == set(CALLS)


@pytest.mark.parametrize("kind", ["bismark", "report", "modkit", "old modkit"])
def test_a_separator_may_end_every_line(tmp_path, kind):
    path = write(tmp_path / "a.txt", kind)
    path.write_text(path.read_text().replace("\n", "\t\n"))
    assert read([path])[0] == set(CALLS)


def test_files_may_differ_in_format_and_in_chromosome_names(tmp_path):
    bare = [(chrom[3:], *rest) for chrom, *rest in CALLS]
    paths = [write(tmp_path / "a", "bismark"), write(tmp_path / "b", "methyldackel", bare)]
    assert read(paths)[0] == set(CALLS)
    with pytest.raises(InputError, match="chr2.*chr10.*NC_1"):
        read([paths[0], write(tmp_path / "c", "bismark", [("NC_1", 5, 1, 2), ("NC_1", 9, 1, 2)])])


def test_a_report_joins_strands_and_leaves_out_other_contexts(tmp_path):
    extra = "chr2\t102\t-\t1\t2\tCG\tCGT\nchr2\t110\t+\t0\t9\tCHH\tCAA\n"
    found, audit = read([write(tmp_path / "a", "report", extra=extra)])
    assert found == set(CALLS) - {CALLS[2]} | {("chr2", 101, 6, 10)}
    assert audit.dropped == {"not in the context CG (see --context)": 1}


def test_hydroxymethylation_rows_are_not_added_in(tmp_path):
    other = write(tmp_path / "h", "modkit").read_text().replace("\tm\t", "\th\t")
    assert read([write(tmp_path / "a", "modkit", extra=other)])[0] == set(CALLS)
    path = write(tmp_path / "b", "modkit", [("chr2", 5, 1, 2)], other)
    assert read([path], modification="5hmC")[0] == read([path], modification="h")[0] == set(CALLS)
    with pytest.raises(InputError, match="no modification 'm'.*--modification h"):
        read([write(tmp_path / "c", "modkit", [], other)])
    with pytest.raises(InputError, match="--modification needs bedMethyl"):
        read([write(tmp_path / "d", "bismark")], modification="h")


@pytest.mark.parametrize(
    ("kind", "cpg", "other"),
    [
        ("report", "\tCG\t", "\tCHH\t"),
        ("cgmap", "\tCG\tCG", "\tCHH\tCA"),
        ("gembs", "\tCG\tCG", "\tCHH\tCHH"),
        ("modkit with motifs", "m,CG,0", "m,CHH,0"),
        ("modkit with motifs", "m,CG,0", "m,GCAT,1"),
    ],
)
def test_contexts_are_kept_apart(tmp_path, kind, cpg, other):
    calls = [("chr2", 300, 1, 8), ("chr2", 301, 2, 8)]
    rows = write(tmp_path / "other", kind, calls).read_text().replace(cpg, other)
    both = write(tmp_path / "both", kind, extra=rows)
    assert read([both])[0] == set(CALLS)
    assert read([both], context="chh")[0] == set(calls)
    with pytest.raises(InputError, match="only 'CHH'. Use --context CHH"):
        read([write(tmp_path / "only", kind, [], rows)])


def test_a_base_in_two_motifs_is_counted_once(tmp_path):
    again = write(tmp_path / "b", "modkit with motifs").read_text().replace("m,CG,0", "m,CCGG,1")
    assert read([write(tmp_path / "a", "modkit with motifs", extra=again)])[0] == set(CALLS)


@pytest.mark.parametrize("kind", ["bismark", "methyldackel", "dss"])
def test_strands_are_joined_where_files_do_not_name_them(tmp_path, kind):
    first = [("chr1", place, 1, 4) for place in (10, 12, 13, 50, 90)]
    second = [("chr1", place, 2, 5) for place in (10, 11, 12, 13, 51, 91)]
    found, _ = read([write(tmp_path / "a", kind, first), write(tmp_path / "b", kind, second)])
    assert found == {
        ("chr1", 10, 4, 10),
        ("chr1", 12, 4, 10),
        ("chr1", 50, 2, 5),
        ("chr1", 90, 2, 5),
    }


def test_strands_are_joined_where_only_some_files_name_them(tmp_path):
    named = write(tmp_path / "a", "report", [("chr1", 10, 1, 4), ("chr1", 50, 1, 4)])
    plain = write(tmp_path / "b", "bismark", [("chr1", p, 2, 5) for p in (10, 11, 12, 13, 51)])
    assert read([named, plain])[0] == {("chr1", 10, 4, 10), ("chr1", 12, 4, 10), ("chr1", 50, 2, 5)}


@pytest.mark.parametrize(("cpg", "other"), [("ACGT", "GCAT"), ("AACGT", "ATGTT")])
def test_a_context_may_begin_before_the_cytosine(tmp_path, monkeypatch, cpg, other):
    monkeypatch.setitem(FORMATS, "own", ("chr,pos,bases,mc,cov\n", "{c},{p}," + cpg + ",{m},{n}"))
    path = write(tmp_path / "a", "own", extra=f"chr2,5,{other},1,9\n")
    assert read([path])[0] == set(CALLS)
    assert read([path], context="CHH")[0] == {("chr2", 5, 1, 9)}


def test_columns_does_not_pool_modifications_or_motifs(tmp_path):
    rows = write(tmp_path / "b", "modkit with motifs").read_text()
    others = rows.replace("m,CG", "h,CG") + rows.replace("m,CG", "m,CHH").replace("chr", "scaffold")
    path = write(tmp_path / "a", "modkit with motifs", extra=others)
    assert read([path], "chrom=1,start=2,methylated=12,coverage=10")[0] == set(CALLS)


def test_fractions_given_as_percentages_are_warned_of(tmp_path):
    path = write(tmp_path / "a", "cgmap")
    assert "as beta" in read([path], "chrom=1,position=3,percent=6,coverage=8")[1].warnings[0]


def test_other_cytosines_in_a_coverage_file_are_warned_of_and_an_island_is_not(tmp_path):
    def warnings(name, places, **options):
        calls = [("chr1", place + 1, 1, 4) for place in places]
        return " ".join(read([write(tmp_path / name, "bismark", calls)], **options)[1].warnings)

    rng = np.random.default_rng(0)
    every = np.flatnonzero(rng.random(3000) < 0.41)
    assert "too close together" in warnings("a", every)
    assert not warnings("a", every, context="CHH")
    island = "".join(rng.choice(list("ACGT"), 9000, p=[0.13, 0.37, 0.37, 0.13]))
    cpgs = [i + strand for i in range(9000) if island[i : i + 2] == "CG" for strand in (0, 1)]
    assert not warnings("a", cpgs)
    assert "Add --context CHG" in warnings("a_CHG.bedGraph", [5, 50])
    assert not warnings("CHG1.cov", [5, 50])


def test_sites_that_are_merely_numbered_are_not_strands(tmp_path):
    calls = [("chr1", place, 1, 4) for place in range(1, 40)]
    assert read([write(tmp_path / "a", "bismark", calls)])[0] == set(calls)


def test_cytosines_outside_cpgs_are_warned_of_where_nothing_names_them(tmp_path):
    calls = [("chr1", place, 1, 4) for place in (5, 6, 9, 20, 21)]
    assert "not all CpGs" in read([write(tmp_path / "a", "modkit", calls)])[1].warnings[0]


@pytest.mark.parametrize(
    ("head", "line", "columns"),
    [
        ("", "{c}\t{p}\t+\tCGA\t{m}\t{n}\t1", "chrom=1,position=2,methylated=5,coverage=6"),
        ("u,at,m,on\n", "{u},{o},{m},{c}", "chrom=on, start=at, methylated=m, unmethylated=1"),
        ("", "{c} {p} {n} {f:.3f}", {"chrom": 1, "position": 2, "coverage": 3, "percent": 4}),
    ],
)
def test_columns_reads_what_is_refused_without_it(tmp_path, monkeypatch, head, line, columns):
    monkeypatch.setitem(FORMATS, "own", (head, line))
    path = write(tmp_path / "a", "own", extra="chr2\t5\t+\tCAT\t0\t9\t1\n" * ("CGA" in line))
    with pytest.raises(InputError, match="--columns chrom=1"):
        read([path])
    assert read([path], columns)[0] == set(CALLS)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("1,2,5,6", "Name each role once"),
        ("chrom=1,position=2,reads=3", "no role 'reads'"),
        ("chrom=1,position=2,methylated=5", "needs chrom"),
        ("chrom=1,position=2,methylated=5,coverage=9", "coverage=9.* has 6 columns"),
        ("chrom=1,position=2,methylated=5,coverage=5", "two roles"),
        ("chrom=1,position=2,methylated=5,coverage=6", "line 3.*more than the coverage"),
    ],
)
def test_unusable_columns_are_refused(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read([write(tmp_path / "a", "bismark")], columns)


def test_files_of_betas_without_counts_equal_the_table_of_them(tmp_path):
    table, sheet, _ = study(0, 600, 8, size=2)
    for name in sheet["sample"]:
        table[["chrom", "pos", name]].to_csv(tmp_path / name, header=False, index=False)
    files = sheet.assign(file=[tmp_path / name for name in sheet["sample"]])
    found = call_dmr(files, columns="chrom=1,position=2,beta=3")
    assert found.labels.any()
    np.testing.assert_array_equal(found.labels, call_dmr(table, samples=sheet).labels)


def test_a_region_is_the_same_with_and_without_a_tabix_index(tmp_path):
    pysam = pytest.importorskip("pysam")
    path = write(tmp_path / "a.bed", "modkit", sorted(CALLS))
    indexed = pysam.tabix_index(str(path), preset="bed", keep_original=True)
    for source in (path, tmp_path / indexed):
        assert read([source], region="2:101-700")[0] == set(CALLS[1:3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chr1\t5\t6\t50\nchr1\t8\t9\t20\n", "no known format.*start=2,percent=4"),
        ("chr1\t5\t7\tCG\tCG\tGQ=50\t0.5\t2\t2\t4\t4\n" * 2, "no known format"),
        ("chr1\t5\t5\t50\t2\t4\nchr1\t8\t8\t50\t3\t6\n", "line 1: '50' .* not the percentage"),
        ("chr1\t5\t5\t50\t2\t2\nchr1\t8\t8\t50\t-3\t6\n", "line 2: '-3' .* not a count"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=message):
        read([tmp_path / "a"])


def test_a_sheet_of_files_gives_the_regions_of_the_same_counts_in_one_table(tmp_path):
    table, sheet, _ = study(0, 1000, 8, size=2, depth=20)
    for name in sheet["sample"]:
        calls = table[["chrom", "pos", f"{name}.M", f"{name}.cov"]].itertuples(index=False)
        write(tmp_path / f"{name}.cov", "bismark", calls)
    sheet.assign(file=sheet["sample"] + ".cov").to_csv(tmp_path / "sheet.csv", index=False)
    regions = call_dmr(tmp_path / "sheet.csv", group="group").regions
    assert len(regions)
    assert regions.equals(call_dmr(table, samples=sheet).regions)
    (tmp_path / "s003.cov").unlink()
    with pytest.raises(InputError, match="line 5: 's003.cov' .* is not a file"):
        call_dmr(tmp_path / "sheet.csv")
