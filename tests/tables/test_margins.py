"""What stands around and among the rows of a table is told from its data."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from spatialfdr.errors import InputError
from spatialfdr.tables import streams
from spatialfdr.tables.reader import Dialect, Reader
from spatialfdr.tables.vectors import read_vector_table

ROWS = [("Ashe", 19, 16365), ("Surry", 57, 47820), ("Polk", 14, 7995)]


def written(mark, repeats=1):
    rows = [("county", "cases", "people"), *ROWS * repeats]
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(content, jobs=1):
        (tmp_path / "t.txt").write_text(content)
        reader = Reader(jobs=jobs)
        return reader.table(tmp_path / "t.txt"), reader.audit

    return read


FOOTERS = {
    "query": '"---"\n"Dataset: Deaths, 1999-2020"\n"Query Date: Mar 5, 2024"\n"---"\nCaveats:\n'
    + "".join(f'"{n}. Rates are hidden where counts are below 10."\n' for n in range(40)),
    "source": "Source: State registry, 2020\n",
    "sentence": "Counts are provisional and may change\n",
    "apart": "\nPrepared by the registry\nSecond edition\n",
    "footnotes": "* Fewer than 5 cases\n[c] confidential\n",
    "commas": "\nNote: counts, and rates, are provisional\n",
    "rule": "--------------------\n",
    "count": "(3 rows)\n\n",
    "padded": "{m}{m}\nData are for residents only{m}{m}\nUpdated:{m}2024-01-05{m}\n",
}


@pytest.mark.parametrize("footer", FOOTERS)
@pytest.mark.parametrize("mark", "\t,; ")
@pytest.mark.parametrize("repeats", [1, 400])
def test_notes_below_a_table_are_skipped_and_reported(read, footer, mark, repeats):
    table, audit = read(written(mark, repeats) + FOOTERS[footer].replace("{m}", mark))
    assert table.columns == ["county", "cases", "people"]
    assert list(table.numbers("cases")) == [19, 57, 14] * repeats
    assert "below the table" in audit.notes[0]


@pytest.mark.parametrize(
    "end", ["Union,5\n", "Union\n", "Source: x\nUnion,5,70\n", "\nage,n\n1,2\n3,4\n5,6\n"]
)
def test_a_short_row_or_a_second_table_is_no_footer(read, end):
    with pytest.raises(InputError, match="line 1[12].*field"):
        read(written(",", 3) + end)


@pytest.mark.parametrize(
    "end", ["New Hanover County,,\n", "Lake of the Woods,Not Applicable,Not Applicable\n"]
)
def test_a_last_row_without_values_is_kept(read, end):
    assert len(read(written(",") + end)[0]) == 4


@pytest.mark.parametrize(
    "text",
    [
        " a | b\n---+---\n 1 | 2\n 3 | 4\n(2 rows)\n",
        "+---+---+\n| a | b |\n+---+---+\n| 1 | 2 |\n| 3 | 4 |\n+---+---+\n",
        "| a | b |\n|--:|:--|\n| 1 | 2 |\n| 3 | 4 |\n",
        "=== ===\n  a   b\n=== ===\n  1   2\n  3   4\n=== ===\n",
        "#Table\n---------\n a | b\n---|---\n 1 | 2\n 3 | 4\n---------\n",
    ],
)
def test_ruled_tables(read, text):
    assert read(text)[0].frame.to_dict("list") == {"a": [1, 3], "b": [2, 4]}


@pytest.mark.parametrize("header", ["sample,chrom,value", "#sample,chrom,value"])
def test_a_full_row_below_the_header_may_start_with_a_hash(read, header):
    lines = [header, "#12,chr1,0.5", "B,chr1,1", "# seen, twice, ok", "#" + header, "#12,chr2,2"]
    table, audit = read("\n".join(lines))
    assert list(table.text("sample")) == ["#12", "B", "#12"]
    assert "2 line(s) start with #" in audit.notes[0]


def test_a_measurement_that_is_commented_out_stays_out(read):
    assert list(read("ra,dec\n1.5,2\n#150.25,3\n2.5,4\n")[0].numbers("ra")) == [1.5, 2.5]


def test_lookalike_characters_are_plain(read):
    table, _ = read(
        "name,n,day\nP\u00a07,１２．５,２０２４－０１－０５\nP 7\u200b,－3,2024-01-05\n"
    )
    assert table.categories("name")[1] == ["P 7"]
    assert list(table.numbers("n")) == [12.5, -3]
    assert (table.dates("day") == np.datetime64("2024-01-05")).all()


def test_day_numbers_of_a_spreadsheet_are_dates_only_where_dates_are_meant(read):
    table, audit = read("report_date,zip,mixed\n45318,45318,45318\n45319.5,45319,28/01/2024\n")
    assert [table.is_dates(column) for column in table.columns] == [True, False, True]
    assert table.is_dates("zip", expected=True)
    assert list(map(str, table.dates("report_date"))) == [
        "2024-01-27T00:00:00",
        "2024-01-28T12:00:00",
    ]
    assert list(map(str, table.dates("mixed").astype("M8[D]"))) == ["2024-01-27", "2024-01-28"]
    assert "45318 is 2024-01-27" in audit.notes[0]
    assert not read("date,n\n60310,1\n60311,2\n")[0].is_dates("date")


@pytest.mark.parametrize("text", ['a,n\nx,"15,127"\ny,"2,481"\n', "a;n\nx;15.127\ny;2.481\n"])
def test_counts_have_thousands_not_decimals(read, text):
    assert list(read(text)[0].numbers("n", whole=True)) == [15127, 2481]


def test_long_identifiers_survive_a_missing_one(read, tmp_path):
    ids = [2**60 + 1, None, 2**60 + 2]
    expected = [str(2**60 + 1), "", str(2**60 + 2)]
    pyarrow.parquet.write_table(pa.table({"id": ids}), tmp_path / "arrow.parquet")
    pd.DataFrame({"id": pd.array(ids, "Int64")}).to_parquet(tmp_path / "pandas.parquet")
    for name in ("arrow.parquet", "pandas.parquet"):
        assert list(Reader().table(tmp_path / name).text("id")) == expected
    assert list(read("id,n\n" + "".join(f"{i},1\n" for i in expected))[0].text("id")) == expected


def test_a_workbook_gives_a_vector(tmp_path):
    pd.DataFrame({"p": [0.5, 0.01]}).to_excel(tmp_path / "p.xlsx", index=False)
    assert list(read_vector_table(Reader(), tmp_path / "p.xlsx").numbers("p")) == [0.5, 0.01]


def test_settings_that_no_input_needed_are_known(tmp_path):
    reader = Reader(Dialect(separator="comma", sheet="1", date_order="dmy"))
    pd.DataFrame({"day": ["01/02/2024"]}).to_excel(tmp_path / "a.xlsx", index=False)
    table = reader.table(tmp_path / "a.xlsx")
    assert reader.idle_options() == ["separator", "date_order"]
    table.dates("day")
    assert reader.idle_options() == ["separator"]


def test_threads_change_nothing(read, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 40_000)
    rows = [f"  {i}   {'X' if i == 3000 else '1.10'}  {i / 8} " for i in range(12_000)]
    text = "\n".join(["n label value", *rows, "Source: a registry"])
    one, several = read(text)[0], read(text, jobs=3)[0]
    pd.testing.assert_frame_equal(one.frame, several.frame)
    np.testing.assert_array_equal(several.numbers("value"), np.arange(12_000) / 8)
    assert several.where(11_999) == "t.txt, line 12001"
