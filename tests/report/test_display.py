from datetime import date

import numpy as np
import pandas as pd
import pytest

from spatialfdr.report.display import display, display_table


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (np.int64(1234567), "1,234,567"),
        (999.7, "1,000"),
        (np.float32(0.1), "0.1"),
        (3.21e-12, "3.21e-12"),
        (np.nan, ""),
        (pd.NaT, ""),
        ("00501", "00501"),
        (date(2020, 3, 4), "2020-03-04"),
        (pd.Timestamp("2020-03-04"), "2020-03-04"),
        (list("abcdefgh"), "a, b, c, d, e, f and 2 more"),
        ({"chr8": 3.0, "lag": [0.25, 1]}, "chr8: 3; lag: 0.25, 1"),
    ],
)
def test_values_are_short_and_plain(value, text):
    assert display(value) == text


def test_coordinates_keep_their_digits_and_empty_columns_go():
    table = display_table(pd.DataFrame({"RA": [201.98765], "q_value": np.nan, "z1": 201.98765}))
    assert table.columns == [("RA", True), ("z1", True)]
    assert table.rows == [(("201.9877", "201.98765"), ("202", "201.98765"))]
