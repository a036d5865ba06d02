"""Boundaries and place names that come with the package. data/README.md gives their origin.

A layer is a Parquet file with a row per shape: its attributes, its bounds, and its corners as
nested lists of whole numbers, which take a fifth of the room of well-known binary.
"""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from spatialfdr.domain.arrays import Bools

STEPS_PER_DEGREE = 10_000
BOUNDS = ["west", "south", "east", "north"]


@cache
def attributes(layer: str) -> pd.DataFrame:
    """A row per shape of "land", "borders" or "counties", or per point of "places" or "states"."""
    table = _layer(layer)
    shapes = [field.name for field in table.schema if pa.types.is_list(field.type)]
    return table.drop_columns(shapes).to_pandas()


def shapes(layer: str, rows: Sequence[int] | np.ndarray) -> np.ndarray:
    """These rows of a layer, as lines or multipolygons in degrees."""
    import shapely

    if not len(rows):
        return np.zeros(0, object)
    chosen = _layer(layer).select(["lon", "lat"]).take(np.asarray(rows))
    lon, lat = (column.combine_chunks() for column in chosen.columns)
    offsets: list[np.ndarray] = []
    while pa.types.is_list(lon.type):
        offsets.insert(0, lon.offsets.to_numpy())
        lon, lat = lon.flatten(), lat.flatten()
    kind = shapely.GeometryType["LINESTRING" if len(offsets) == 1 else "MULTIPOLYGON"]
    corners = np.column_stack([lon.to_numpy(), lat.to_numpy()]) / STEPS_PER_DEGREE
    return np.asarray(shapely.from_ragged_array(kind, corners, offsets))


def reaching(layer: str, box: Sequence[float] | np.ndarray) -> Bools:
    """The rows whose bounds meet west, south, east, north."""
    bounds, box = attributes(layer)[BOUNDS].to_numpy(), np.asarray(box)
    return np.asarray(((bounds[:, :2] <= box[2:]) & (bounds[:, 2:] >= box[:2])).all(axis=1))


@cache
def _layer(name: str) -> pa.Table:
    with files(__package__).joinpath(f"{name}.parquet").open("rb") as file:
        return pq.ParquetFile(file).read(use_threads=False)
