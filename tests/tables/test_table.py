"""Columns are found by name, and cells convert exactly or are named in an error."""

import numpy as np
import pandas as pd
import pytest

from spatialfdr.errors import InputError
from spatialfdr.tables.reader import Dialect, Reader


@pytest.fixture
def column(tmp_path):
    def column(cells, separator="\t", text=(), **dialect):
        path = tmp_path / "f.csv"
        path.write_text(f"id{separator}v\n" + "".join(f"r{separator}{cell}\n" for cell in cells))
        return Reader(Dialect(**dialect)).table(path, text=text)

    return column


def test_finding_columns():
    table = Reader().table(pd.DataFrame([[1, 2, 3, 4]], columns=["Chr", "CHROM ", "% cases", "n"]))
    assert table.find(["chrom", "chr"], flag="chrom") == "CHROM"
    assert table.find(["chrom"], "chr", flag="chrom") == "Chr"
    assert table.find(["cases"], flag="cases") is None
    with pytest.raises(InputError, match="no column 'x', which --min-size names.*'Chr', 'CHROM'"):
        table.find([], "x", flag="min_size")
    with pytest.raises(InputError, match="Name the right one with --position"):
        table.require(["pos"], flag="position")


def test_repeated_name_is_an_error_only_when_asked_for():
    table = Reader().table(pd.DataFrame([[1, 2, 3]], columns=["a", "a", "b"]))
    assert table.numbers("b") == 3
    with pytest.raises(InputError, match="more than one column named 'a'"):
        table.find(["a"], flag="value")


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["6e+05", "-inf", "Inf", "nan"], "\t", [6e5, -np.inf, np.inf, np.nan]),
        (["1.234", "2.345"], "\t", [1.234, 2.345]),
        (["1,234", "1,234,567"], "\t", [1234, 1234567]),
        (["1,234", "0,5"], "\t", [1.234, 0.5]),
        (["1,230", "523"], "\t", [1230, 523]),
        (["1.230", "523"], ";", [1230, 523]),
        (["1.234", "0.5"], ";", [1.234, 0.5]),
        (["1'234.5", "None", "007"], "\t", [1234.5, np.nan, 7]),
        (["0.25"] * 3000 + ["."], "\t", [0.25] * 3000 + [np.nan]),
    ],
)
def test_numbers(column, cells, separator, expected):
    np.testing.assert_array_equal(column(cells, separator).numbers("v"), expected)


@pytest.mark.parametrize(
    ("cells", "separator", "point", "comma"),
    [
        (["1,234", "5"], "\t", 1234, 1.234),
        (['"1,234"', "5"], ",", 1234, 1.234),
        (["1.234", "5"], ";", 1.234, 1234),
        (["1.230", "523"], "\t", 1.23, 1230),
    ],
)
def test_ambiguous_number_is_settled_by_the_flag(column, cells, separator, point, comma):
    with pytest.raises(InputError, match=r"f.csv, line 2: .* could be 1.23. or 123.*--decimal"):
        column(cells, separator).numbers("v")
    assert column(cells, separator, decimal=".").numbers("v")[0] == point
    assert column(cells, separator, decimal=",").numbers("v")[0] == comma


@pytest.mark.parametrize("typo", ["O.5", "0,5", "1.2.3", "0x1F", "(5)", "1 2"])
def test_one_typo_is_named_and_the_column_stays_numeric(column, typo):
    table = column(["0.1", "0.2", typo, "0.3"])
    assert table.is_numeric("v")
    with pytest.raises(InputError, match="f.csv, line 4: .* in column 'v' is not a number"):
        table.numbers("v")


def test_suppressed_counts(column):
    for cells in (["<5", "7", "-99"], ["NA", "7", "-99"]):
        values = column(cells).numbers("v", missing=r"<\d+|-99")
        np.testing.assert_array_equal(values, [np.nan, 7, np.nan])


def test_text_and_categories(column):
    assert list(column(["2139.0", "NA"]).text("v")) == ["2139", ""]
    assert list(column(["1.1", "1.10"], text=["V"]).text("v")) == ["1.1", "1.10"]
    assert column(["123456789012345678901"]).text("v") == "123456789012345678901"
    codes, labels = column(["None", " -", "", "-"]).categories("v")
    assert (codes.tolist(), codes.dtype, labels) == ([0, 1, -1, 1], np.int32, ["None", "-"])


@pytest.mark.parametrize(
    "cell",
    [
        *["2020-03-25", "2020/3/25", "20200325", "25.03.2020", "3/25/2020", "25-Mar-20"],
        *["March 25th, 2020", "Wed, 25 Mar 2020", "3/25/2020 12:00 AM", "2020-03-25T02:00+02:00"],
    ],
)
def test_date_spellings(column, cell):
    expected = np.array(["2020-03-25", "NaT"], dtype="datetime64[s]")
    np.testing.assert_array_equal(column([cell, "NA"]).dates("v"), expected)


def test_day_and_month_order_is_proved_or_asked_for(column):
    table = column(["01/02/2020", "03/04/2020"])
    assert table.is_dates("v") and not table.is_dates("id")
    with pytest.raises(InputError, match="2020-02-01 or 2020-01-02.*--date-order"):
        table.dates("v")
    assert column(["01/02/2020"], date_order="mdy").dates("v") == np.datetime64("2020-01-02")
    assert column(["01/02/2020", "13/02/2020"]).dates("v")[0] == np.datetime64("2020-02-01")
    with pytest.raises(InputError, match="line 3: '2020-02-30' in column 'v' is not a date"):
        column(["2020-02-28", "2020-02-30"]).dates("v")
