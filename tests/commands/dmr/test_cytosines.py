import numpy as np
import pytest

from spatialfdr import InputError, call_dmr
from spatialfdr.commands.dmr.adapter.contexts import Chosen
from spatialfdr.commands.dmr.adapter.cpgs import Placing
from spatialfdr.commands.dmr.adapter.cytosines import read_cytosines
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
    "methylkit": (
        "chrBase\tchr\tbase\tstrand\tcoverage\tfreqC\tfreqT\n",
        "{c}.{p}\t{c}\t{p}\tF\t{n}\t{f:.2f}\t{g:.2f}",
    ),
}
CALLS = [("chr10", 50, 3, 9), ("chr2", 700, 0, 4), ("chr2", 101, 5, 7), ("chr2", 900, 6, 6)]


def write(path, kind, calls=CALLS, extra=""):
    head, line = FORMATS[kind]
    rows = (
        line.format(c=c, p=p, o=p - 1, m=m, u=n - m, n=n, f=100 * m / n, g=100 - 100 * m / n)
        for c, p, m, n in calls
        if n
    )
    path.write_text(head + "\n".join(rows) + "\n" + extra)
    return path


def read(paths, **placing):
    reader = Reader()
    places, shares, coverage = read_cytosines(reader, paths, Placing(**placing), Chosen())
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


def test_a_region_is_the_same_with_and_without_a_tabix_index(tmp_path):
    pysam = pytest.importorskip("pysam")
    path = write(tmp_path / "a.bed", "modkit", sorted(CALLS))
    indexed = pysam.tabix_index(str(path), preset="bed", keep_original=True)
    for source in (path, tmp_path / indexed):
        assert read([source], region="2:101-700")[0] == set(CALLS[1:3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chr1\t5\t6\t50\nchr1\t8\t9\t20\n", "no known format"),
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
