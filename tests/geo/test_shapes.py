import json
from zipfile import ZipFile

import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import CRS

from spatialfdr.geo.shapes import distorts, read_shapes, transformed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader

OSLO = np.array([[10.5, 59.8], [11.0, 60.1]])
UNITED_STATES = np.array([[-122.0, 47], [-81, 26], [-70, 44]])


@pytest.mark.parametrize(
    ("degrees", "code", "distorting"),
    [
        (OSLO, 3857, True),
        (OSLO, 4087, True),
        (OSLO, 6933, True),
        (OSLO, 32632, False),
        (OSLO, 3035, False),
        (UNITED_STATES, 5070, False),
        (np.array([[-74.0, 40.6], [-73.8, 40.9]]), 2263, False),
    ],
)
def test_only_a_distorting_projection_is_found(degrees, code, distorting):
    given, audit = transformed(degrees, 4326, code), Audit()
    assert distorts(audit, CRS(code), given) == distorting == bool(audit.notes)


@pytest.mark.parametrize("ids", [[25003, 25001], [0, 1], None])
def test_numbers_of_features_are_kept_and_never_invented(tmp_path, ids):
    point = {"type": "Point", "coordinates": [1, 2]}
    features = [{"type": "Feature", "properties": {"n": i}, "geometry": point} for i in range(2)]
    if ids:
        features = [feature | {"id": id} for feature, id in zip(features, ids, strict=True)]
    path = tmp_path / "a.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    frame = read_shapes(Reader(), path)
    assert frame.to_dict("list").get("feature_id") == ids and frame["n"].tolist() == [0, 1]


def test_a_shapefile_is_found_in_a_folder_of_an_archive(tmp_path):
    frame = gpd.GeoDataFrame({"n": [7]}, geometry=[shapely.box(0, 0, 1, 1)], crs=4326)
    frame.to_file(tmp_path / "a.shp")
    parts = list(tmp_path.glob("a.*"))
    with ZipFile(tmp_path / "my shapes.zip", "w") as archive:
        archive.writestr("__MACOSX/deep/._a.shp", "")
        for part in parts:
            archive.write(part, f"deep/er/{part.name}")
    reader = Reader()
    assert read_shapes(reader, tmp_path / "my shapes.zip")["n"].tolist() == [7]
    assert not reader.audit.warnings
