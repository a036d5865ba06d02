import numpy as np
import pandas as pd
import pytest

from spatialfdr.commands.hotspots.adapter.read import read_areas
from spatialfdr.commands.hotspots.adapter.records import AreaColumns
from spatialfdr.tables.reader import Reader


@pytest.fixture
def read(tmp_path):
    """The areas of a frame, a path or a file's text, and all that was said about them."""

    def read(data, name="counts.csv", **columns):
        if isinstance(data, str):
            (tmp_path / name).write_text(data)
            data = tmp_path / name
        if "place_names" in columns:
            columns["name"] = columns.pop("place_names")
        reader = Reader()
        areas = read_areas(reader, data, AreaColumns(**columns))
        warnings = [f"WARNING {text}" for text in reader.audit.warnings]
        return areas, " ".join(reader.audit.notes + warnings)

    return read


@pytest.fixture
def plain():
    """Twelve ZIP areas of Boston, in the order of their codes."""
    zips = [f"021{n:02}" for n in (8, 9, 10, 11, 13, 14, 15, 16, 18, 19, 20, 21)]
    cases = [17, 25, 21, 60, 18, 22, 30, 14, 26, 19, 23, 28]
    return pd.DataFrame({"zip": zips, "cases": cases, "population": 20_000 + 500 * np.arange(12)})


@pytest.fixture
def daily(plain):
    """The same areas on 14 days, area by area."""
    dates = pd.DataFrame({"date": pd.date_range("2024-01-05", periods=14).strftime("%Y-%m-%d")})
    table = plain.merge(dates, how="cross")
    return table.assign(cases=np.random.default_rng(0).poisson(4, len(table)))


@pytest.fixture
def same():
    def same(areas, table):
        """Whether `areas` has the cases and the population of a table such as `plain`."""
        cases = table["cases"].to_numpy().reshape(len(areas.ids), -1).T
        np.testing.assert_array_equal(areas.observed, cases)
        np.testing.assert_allclose(areas.domain.measure, table["population"].unique())

    return same
