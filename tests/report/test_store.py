import json
import shutil
from datetime import date

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from spatialfdr import InputError
from spatialfdr.report.store import save
from tests.result_cases import assert_same_result, assert_same_table, toy_result
from tests.result_cases import load_toy as load

AWKWARD = pd.DataFrame(
    {
        "lists": [["01", "02"], [], ["03"]],
        "mixed": [1, "one", None],
        "tuples": [(1, 2), (3,), ()],
        "dates": [date(2020, 1, 1), None, date(1850, 6, 1)],
        "seconds": np.array(["2020-01-01", "NaT", "2021-01-01"], "datetime64[s]"),
        "ranks": pd.Categorical([3, 1, 3], [3, 2, 1], ordered=True),
        "chrom": pd.Categorical(["chr2", "chr10", None], ["chr1", "chr2", "chr10"]),
        "objects": pd.Series(["a", np.nan, "é"], dtype=object),
        "text": ["a", None, "007"],
        "whole": pd.array([1, None, 2], "Int64"),
        0: np.float32([1, np.inf, np.nan]),
    }
)
SHAPES = gpd.GeoDataFrame(
    AWKWARD, geometry=[shapely.box(0, 0, 1, 1), None, shapely.Point(1, 2)], crs=32119
)
TABLES = {
    "awkward": AWKWARD,
    "empty": AWKWARD.iloc[:0],
    "indexed": AWKWARD.set_index("text"),
    "no columns": pd.DataFrame(index=range(4)),
    "shapes": SHAPES,
    "no shapes": SHAPES.iloc[:0],
    "no crs": SHAPES.set_crs(None, allow_override=True),
    "shapes in a plain frame": pd.DataFrame(SHAPES),
}


def reloaded(result, folder):
    save(result, folder)
    return load(folder)


def edit_index(folder, change):
    path = folder / "stored" / "result.json"
    path.write_text(json.dumps(change(json.loads(path.read_text()))))


@pytest.mark.parametrize("null", ["simulated", "rate", "outline"])
@pytest.mark.parametrize("samples", [(None,), ("a", "b")])
@pytest.mark.parametrize("strong", [0, 5])
def test_a_loaded_result_equals_the_original(tmp_path, null, samples, strong):
    result = toy_result(strong, null, samples, arrays={"a/b": np.eye(3, dtype=np.float32)})
    again = reloaded(result, tmp_path)
    assert_same_result(result, again)
    if null != "outline":
        for level in ({"fdr": 0.9}, {"fwer": 0.1}, {"fdx": 0.3}):
            assert_same_result(result.at_level(**level), again.at_level(**level))


@pytest.mark.parametrize("name", TABLES)
def test_tables_keep_their_types(tmp_path, name):
    again = reloaded(toy_result(tables={name: TABLES[name]}), tmp_path)
    assert_same_table(TABLES[name], again.tables[name])


def test_values_that_json_lacks_come_back(tmp_path):
    facts = {"low": -np.inf, "by": {1: (2, 3)}, "day": date(2020, 1, 1), "name": {"$float": "x"}}
    assert reloaded(toy_result(facts=facts), tmp_path).facts == facts
    assert "Infinity" not in (tmp_path / "stored" / "result.json").read_text()


def test_a_loaded_result_can_replace_its_own_folder(tmp_path):
    toy_result().write(tmp_path)
    load(tmp_path).at_level(fwer=0.01).write(tmp_path)
    assert_same_result(load(tmp_path), toy_result().at_level(fwer=0.01))


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    save(toy_result(), tmp_path)
    edit_index(tmp_path, lambda _: {"package": "spatialfdr", "format_version": 3})
    with pytest.raises(InputError, match="format 2.*Upgrade"):
        load(tmp_path)


@pytest.mark.parametrize("name", ["result.json", "arrays.npz", "sites.parquet", "details.parquet"])
@pytest.mark.parametrize("damage", ["cut", "empty", "missing"])
def test_a_damaged_file_is_named(tmp_path, name, damage):
    save(toy_result(), tmp_path)
    path = tmp_path / "stored" / name
    path.write_bytes(path.read_bytes()[: 200 if damage == "cut" else 0])
    if damage == "missing":
        path.unlink()
    with pytest.raises(InputError, match=name):
        load(tmp_path)


@pytest.mark.parametrize(
    "change",
    [{"level": {}}, {"evidence": [{}]}, {"command": "../x"}, {"layouts": 3}, {"command": None}],
)
def test_an_edited_index_is_called_damaged(tmp_path, change):
    save(toy_result(), tmp_path)
    edit_index(tmp_path, lambda index: index | change)
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path)


def test_other_places_are_told_apart(tmp_path):
    save(toy_result(), tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        load(tmp_path / "stored" / "result.json")
    edit_index(tmp_path, lambda _: [1, 2])
    with pytest.raises(InputError, match="not written by spatialfdr"):
        load(tmp_path)
    shutil.rmtree(tmp_path / "stored")
    with pytest.raises(InputError, match="holds no result"):
        load(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        load(tmp_path / "typo")
