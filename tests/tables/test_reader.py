"""Files as people save them give the same table as a clean file, or a message that helps."""

import bz2
import gzip
import hashlib
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spatialfdr import limits
from spatialfdr.errors import InputError
from spatialfdr.tables import streams
from spatialfdr.tables.reader import Dialect, Reader

CLEAN = (
    "zip,town,population,rate\n"
    "02139,Cambridge,36349,0.5\n"
    "00601,Añasco,18570,-1.25\n"
    "94110,San José,1266617,NA\n"
    "73301,Austin,812,1200.125\n"
)
HEADER, BODY = CLEAN.split("\n", 1)
TABS = CLEAN.replace(",", "\t")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.read_csv(io.StringIO(CLEAN), dtype={"zip": str})


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, dialect=None, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Reader(Dialect(**dialect or {})).table(path, **options)

    return read


def assert_clean(table):
    zips, town, population, rate = (
        table.require([name], flag=name) for name in ("zip", "town", "population", "rate")
    )
    assert len(table.columns) == 4
    assert list(table.text(zips)) == ["02139", "00601", "94110", "73301"]
    assert list(table.text(town)) == ["Cambridge", "Añasco", "San José", "Austin"]
    assert list(table.numbers(population)) == [36349, 18570, 1266617, 812]
    np.testing.assert_array_equal(table.numbers(rate), [0.5, -1.25, np.nan, 1200.125])


VARIATIONS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": TABS.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "two encodings": CLEAN.encode().replace("ñ".encode(), b"\xf1"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "tabs": TABS,
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "spaces": CLEAN.replace("San José", '"San José"').replace(",", "   "),
    "space after commas": CLEAN.replace(",", ", "),
    "declared separator": "sep=;\n" + GERMAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "gzip": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(**{"a.csv": CLEAN, "__MACOSX/._a.csv": "junk"}),
    "parquet": FRAME.to_parquet(),
    "thousands commas": TABS.replace("36349", "36,349").replace("1200.", "1,200."),
    "thousands points": GERMAN.replace("36349", "36.349").replace("1200,", "1.200,"),
    "thousands spaces": GERMAN.replace("1266617", "1\u00a0266\u00a0617"),
    "indian grouping": TABS.replace("1266617", "12,66,617"),
    "exponent": CLEAN.replace("18570", "1.857e+04"),
    "unicode minus": CLEAN.replace("-", "−"),
    "header case": " ZIP ,Town,Popu_lation,RATE.\n" + BODY,
    "commented header": "##made by a tool\n#" + TABS,
    "title": "Cases by area\n\n" + CLEAN,
    "padded title": "Cases by area,,,\n,,,\n" + CLEAN,
    "export details": "Report, final\nExported,2024-01-05\nRows,4\n\n" + CLEAN,
    "groups above the header": "Place,,Counts,\n" + CLEAN,
    "units below the header": f"{HEADER}\n,,(people),%\n{BODY}",
    "vizier": f"{HEADER}\n,,people,1/yr\n-----,----,---,-\n{BODY}",
    "sam and track lines": '@HD\tVN:1.6\nbrowser hide all\ntrack name="a b"\n' + TABS,
    "comments and gaps": CLEAN.replace("\n94", "\n\n# checked, twice\n  \n94") + ",,,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "totals": CLEAN + "Total,,1322348,1199.375\n",
    "pandas index": FRAME.to_csv(),
    "r row names": TABS.splitlines()[0] + "\n" + FRAME.to_csv(sep="\t", header=False),
    **{f"missing as {word}": CLEAN.replace("NA", word) for word in ("", ".", "-", "#N/A", "null")},
}


@pytest.mark.parametrize("name", VARIATIONS)
def test_variation_equals_the_clean_file(read, name):
    assert_clean(read(VARIATIONS[name]))


def test_standard_input_is_read_twice_and_hashed(monkeypatch):
    content = gzip.compress(CLEAN.encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    reader = Reader()
    assert reader.head("-", 1) == [HEADER]
    assert_clean(reader.table("-"))
    assert reader.audit.inputs == {"-": hashlib.sha256(content).hexdigest()}


def test_frame_is_left_unchanged():
    frame = FRAME.set_index("zip")
    before = frame.copy()
    table = Reader().table(frame)
    assert_clean(table)
    table.numbers("rate")[:] = 0
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("kind", ["fits", "votable"])
def test_astronomical_tables(read, kind):
    from astropy.table import Table

    buffer = io.BytesIO()
    Table({"RA": [1.5, 2.5], "n": [3, 4], "name": ["a", "b"]}).write(buffer, format=kind)
    for content in (buffer.getvalue(), gzip.compress(buffer.getvalue())):
        table = read(content)
        assert table.matrix(["RA", "n"]).tolist() == [[1.5, 3], [2.5, 4]]
        assert list(table.text("name")) == ["a", "b"]


@pytest.mark.parametrize(
    ("cells", "codes", "labels"),
    [
        (["b2", "a", None, "b2"], [0, 1, -1, 0], ["b2", "a"]),
        (["b2", "NA", "a"], [0, -1, 1], ["b2", "a"]),
        (["a", " a", "\uff41"], [0, 0, 0], ["a"]),
    ],
)
def test_labels_are_tidied_unless_all_are_plain(cells, codes, labels):
    found = Reader().table(pd.DataFrame({"id": cells})).categories("id")
    assert (found[0].tolist(), found[1]) == (codes, labels)


@pytest.mark.parametrize("order", "CF")
def test_columns_are_stacked_however_the_frame_lies_in_memory(order):
    values = np.asarray(np.random.default_rng(0).random((70_000, 3)), order=order)
    frame = pd.DataFrame(values, columns=list("abc"), copy=False)
    frame["n"] = np.arange(len(frame))
    stack = Reader().table(frame).stacked(["c", "n", "a"], np.float32, jobs=2)
    np.testing.assert_array_equal(stack, frame[["c", "n", "a"]].to_numpy(np.float32).T)


def test_workbook_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        FRAME.to_excel(book, sheet_name="Counts", index=False, startrow=2, startcol=1)
        pd.DataFrame({"day": pd.to_datetime(["2020-02-01"])}).to_excel(book, sheet_name="Days")
    with pytest.raises(InputError, match="Counts, Days.*--sheet"):
        Reader().table(path)
    table = Reader(Dialect(sheet="counts")).table(path)
    assert_clean(table)
    assert table.where(0) == "book.xlsx, row 4"
    assert Reader(Dialect(sheet="2")).table(path).dates("day")[0] == np.datetime64("2020-02-01")


def test_workbook_with_a_far_cell_is_refused_before_it_is_loaded(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active["A1"], book.active["XFD1048576"] = "a", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="limit.*stray cells"):
        Reader().table(tmp_path / "far.xlsx")


@pytest.mark.parametrize(
    ("content", "columns", "rows"),
    [
        ("chr1\t1\t2\t0.5\nchr1\t2\t3\t0.7\n", ["1", "2", "3", "4"], 2),
        ("X\t1\t0.5\n1\t2\t0.7\n1\t3\t0.7\n", ["1", "2", "3"], 3),
        ("chr1\toops\t0.5\nchr1\t2\t0.7\nchr1\t3\t0.7\n", ["1", "2", "3"], 3),
        ("#chr1\t5\t0.5\nchr1\t7\t0.7\n", ["1", "2", "3"], 1),
        ("02139,<5\n10001,7\n", ["1", "2"], 2),
        ("M87,12:30:49.4,+12:23:28\nM49,12:29:46.7,+08:00:02\n", ["1", "2", "3"], 2),
        ("name,ra\nM 87,12 30 49.4\nM 49,12 29 46.7\n", ["name", "ra"], 2),
        ("12 30 49.4,12 23 28\n12 29 46.7,08 00 02\n", ["1", "2"], 2),
        ("chr1 5 255,0,0\nchr1 7 255,0,0\n", ["1", "2", "3"], 2),
        ("x y\n0,5 1,5\n2,5 3,5\n", ["x", "y"], 2),
        ("0.5\n0.7\n", ["1"], 2),
        ("0.5\nNA\n\n0.7\n", ["1"], 3),
        ("2020-01-05\n2020-01-06\n", ["1"], 2),
        ("day\n5 May 2020\n6 May 2020\n", ["day"], 2),
        ("value\n0,5\n1,25\n3\n", ["value"], 3),
        ('value\n0.5\n""\n3\n', ["value"], 3),
        ("My signal\n\nvalue\n0.5\n3\n", ["value"], 2),
        ("# x y\n0.5 1.5\n2.5 3.5\n", ["x", "y"], 2),
        ("sample,group\nA,case\n\nB,control\n", ["sample", "group"], 2),
        (",group,age\nA,case,NA\nB,control,40\n", ["row name", "group", "age"], 2),
        ("chrom,pos,1,2\nchr1,5,0.1,0.2\n", ["chrom", "pos", "1", "2"], 1),
        ("probe,101,102\ncg1,0.1,0.2\n", ["probe", "101", "102"], 1),
        ('"a" "b"\n"cg1" 0.1 0.2\n"cg2" 0.3 0.4\n', ["row name", "a", "b"], 2),
        ("Santa\t1\t2\nRio\t\t3\t4\nTaos\t5\t6\n", ["1", "2", "3"], 3),
        ("town,2019,2020\nRio,1,2\nTaos,0,3\n", ["town", "2019", "2020"], 2),
        ("Cases\ntown,1/1/24,1/2/24\nRio,1,2\nTaos,0,3\n", ["town", "1/1/24", "1/2/24"], 2),
        ("Rio,2019,2020\nTaos,2020,2021\n", ["1", "2", "3"], 2),
        ("id,n\n#N/A,1\nb,2\n", ["id", "n"], 2),
    ],
)
def test_header_detection_loses_no_row(read, content, columns, rows):
    table = read(content)
    assert (table.columns, len(table)) == (columns, rows)


def test_section_between_markers(read):
    content = "Maker, Inc.\n[Assay],,\nid,chr,pos\ncg1,1,5\ncg2,X,7\n[Controls],,\n1,a,b,c,d\n"
    table = read(content, start_after="[Assay]", stop_at="[Controls]")
    assert list(table.text("chr")) == ["1", "X"]
    assert table.preamble == ["Maker, Inc.", "[Assay],,"]
    assert table.where(1) == "table.csv, line 5"


def test_whitespace_allows_optional_fields(read):
    table = read("a  1\t2001\n" * 600 + "b 2\n c 3 2002 7\n", header=False, whitespace=True)
    expected = [[1, 2001, np.nan], [2, np.nan, np.nan], [3, 2002, 7]]
    np.testing.assert_array_equal(table.matrix(["2", "3", "4"])[-3:], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        ("# only a comment\n\n", "empty"),
        ("a,b\n", "no rows"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", r"line 3: '4,5' has 2 fields.*--separator"),
        ("pos,value\n100,0,5\n200,1,5\n", "line 2.*3 fields"),
        ("1,5\n2,25\n", "--separator comma or --decimal comma"),
        ('a,b\n1,"open\n2,3\n', "line 2: a quotation mark"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (FRAME.to_parquet()[:-20], "Parquet.*cut short"),
        (bytes(range(256)), "binary"),
        ("town,n\nМосква,1\n".encode("cp1251"), "--encoding"),
        (zipped(a="x", b="y"), "2 files"),
        ("<!DOCTYPE html><html>Not found</html>", "web page"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_unreadable_file_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_folder_and_absent_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        Reader().table(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        Reader().path(tmp_path / "absent.csv")


@pytest.mark.parametrize("option", ["separator", "decimal", "encoding", "date_order"])
def test_bad_setting_names_its_flag(option):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        Dialect(**{option: "base64"})


def test_settings_settle_ambiguous_files(read):
    assert read("t,n\nМосква,1\n".encode("cp1251"), {"encoding": "cp1251"}).text("t") == "Москва"
    assert list(read("1,5\n2,25\n", {"decimal": "comma"}).numbers("1")) == [1.5, 2.25]
    assert list(read("1,5\n2,25\n", {"separator": "comma"}).numbers("2")) == [5, 25]


def test_size_limits(read, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "decompressed bytes", 100_000)
    for content in (gzip.compress(b"1\n" * 100_000), zipped(a="1\n" * 100_000)):
        with pytest.raises(InputError, match="decompressed bytes"):
            read(content)
    monkeypatch.setattr(streams, "LONGEST_LINE", 1000)
    with pytest.raises(InputError, match="line longer than 1,000 bytes"):
        read("a" * 5000)


def test_many_blocks_keep_text_lines_and_narrow_types(read, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 20_000)
    rows = [f"{i // 6000 + 1},{i},{i % 100},{10000 + i},0.5,+" for i in range(12_000)]
    rows[9000:9000] = ["# a comment", "", 'X,1,2,02139,0.5,"two\nlines"', "X,1,2,3,O.5,-"]
    table = read("chrom,pos,count,zip,value,strand\r\n" + "\r\n".join(rows))
    assert table.categories("chrom")[1] == ["1", "2", "X"]
    assert list(table.text("zip")[8999:9001]) == ["18999", "02139"]
    assert list(map(str, table.frame.dtypes[:3])) == ["category", "int16", "int8"]
    assert table.where(12_001) == "table.csv, line 12006"
    with pytest.raises(InputError, match="line 9006: 'O.5' in column 'value' is not a number"):
        table.numbers("value")


@pytest.mark.parametrize("comment", ["", "# so the block is parsed line by line\n"])
@pytest.mark.parametrize("blank", ["", " ", "\u00a0"])
def test_blanks_around_cells_hide_neither_a_missing_value_nor_a_number(read, blank, comment):
    rows = [("a", "1"), ("NA", "2"), ("b", "null"), ("", "4")] * 200
    lines = "".join(f"{n},{blank}{label},{blank}{count}\n" for n, (label, count) in enumerate(rows))
    frame = read(f"row,label,count\n{lines}{comment}{lines}").frame
    assert frame["label"].fillna("?").tolist() == ["a", "?", "b", "?"] * 400
    np.testing.assert_array_equal(frame["count"], [1, 2, np.nan, 4] * 400)


def use_every_column(read, content):
    try:
        table = read(content)
    except InputError as error:
        assert "table.csv" in str(error)
        return
    assert len(table) > 0
    for column in table.columns:
        assert {table.is_numeric(column), table.is_dates(column)} <= {True, False}
        for convert in (table.numbers, table.text, table.dates):
            try:
                assert len(convert(column)) == len(table)
            except InputError as error:
                assert "table.csv" in str(error)


quick = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
PIECES = [*',;\t "\n\r#@.-', "1", "0", "a", "é", "NA", "1,234", "1/2/03", "1e999", "sep=", "\ufeff"]


@quick
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_content_gives_a_table_or_an_input_error(read, content):
    use_every_column(read, content)


@quick
@given(st.sampled_from(list(VARIATIONS)), st.floats(0, 1), st.integers(0, 9), st.binary(max_size=3))
def test_damaged_table_gives_a_table_or_an_input_error(read, name, place, cut, insert):
    content = VARIATIONS[name]
    content = content.encode() if isinstance(content, str) else content
    at = int(place * len(content))
    use_every_column(read, content[:at] + insert + content[at + cut :])
