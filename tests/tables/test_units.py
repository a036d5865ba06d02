import numpy as np
import pytest

from spatialfdr.errors import InputError
from spatialfdr.tables.units import Length, parse_length, parse_lengths

ALL = ("bp", "km", "deg", "day")


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        (5, 5, ""),
        ("1e3", 1000, ""),
        ("50kb", 50_000, "bp"),
        ("1.1 Mb", 1_100_000, "bp"),
        ("500m", 0.5, "km"),
        ("10mi", 16.09344, "km"),
        ("30arcmin", 0.5, "deg"),
        ("36 arcsec", 0.01, "deg"),
        ("2weeks", 14, "day"),
        ("2 years", 730.5, "day"),
    ],
)
def test_conversion(text, value, unit):
    assert parse_length(text, flag="bandwidth", units=ALL) == Length(value, unit)


@pytest.mark.parametrize(
    "text", [0, -1, np.nan, np.inf, True, "1e999", "", "kb", "5 parsec", "1,5"]
)
def test_bad_length_names_the_flag(text):
    with pytest.raises(InputError, match="--min-size"):
        parse_length(text, flag="min_size", units=ALL)


def test_unit_of_another_field_lists_the_right_ones():
    with pytest.raises(InputError, match="bp, kb, Mb"):
        parse_length("5km", flag="bandwidth", units=["bp"])


@pytest.mark.parametrize("value", ["20,5,10,5", "5 10, 20", [20, "5,10"], np.array([10.0, 5, 20])])
def test_several_lengths_are_sorted_and_distinct(value):
    lengths = parse_lengths(value, flag="bandwidth", units=ALL)
    assert lengths == [Length(5, ""), Length(10, ""), Length(20, "")]


@pytest.mark.parametrize(
    ("value", "message"),
    [("5,10kb", "mixes units"), ([], "empty"), ("50,000", "thousands"), (range(1, 99), "limit")],
)
def test_bad_lists(value, message):
    with pytest.raises(InputError, match=message):
        parse_lengths(value, flag="bandwidth", units=ALL)
