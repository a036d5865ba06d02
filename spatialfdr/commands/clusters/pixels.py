"""The cells of a point pattern as plain values, so that a stored result can place new points."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Ints
from spatialfdr.domain.boxes import Boxes
from spatialfdr.domain.sphere import SpherePixels, position_in
from spatialfdr.domain.tiling import Tiling
from spatialfdr.errors import InputError
from spatialfdr.geo.shapes import DEGREES, transformed

SECONDS_PER_DAY = 86_400


def describe(tiling: Tiling, map_crs: Any = None) -> dict[str, Any]:
    """`map_crs` is the projection that positions come in, if the cells are on the sphere."""
    return asdict(tiling) | ({} if map_crs is None else {"map_crs": map_crs.to_wkt()})


def tiling_of(description: dict[str, Any]) -> Tiling:
    if "order" in description:
        return SpherePixels(int(description["order"]))
    return Boxes(**{name: tuple(values) for name, values in description.items()})


def site_at(description: dict[str, Any], cells: Ints, coords: Any) -> Ints:
    """The site at each row of `coords`, or -1. `cells` is the cell of each site."""
    if not description:
        raise InputError(
            "In redshift space a region is a list of galaxies. Use labels, not locate."
        )
    tiling = tiling_of(description)
    dimensions = len(tiling.shape) if isinstance(tiling, Boxes) else 2
    try:
        if np.ndim(coords) == 1 and dimensions > 1 and len(coords) == dimensions:
            coords = [list(coords)]
        frame = pd.DataFrame(coords)
        if not len(frame):
            return np.zeros(0, np.int64)
        positions = np.column_stack([_as_numbers(column) for _, column in frame.items()])
    except (TypeError, ValueError) as error:
        raise InputError(f"locate takes an array of numbers or dates ({error}).") from error
    if positions.shape[1] != dimensions:
        raise InputError(
            f"locate needs {dimensions} coordinate(s) per row, and got {positions.shape[1]}. "
            f"Give an array of shape (n, {dimensions})."
        )
    if "map_crs" in description:
        positions = transformed(positions, description["map_crs"], DEGREES)
    return position_in(cells, tiling.cell_of(positions))


def days_since_1970(moments: np.ndarray) -> np.ndarray:
    """Dates as a coordinate. A missing one is NaN."""
    return np.asarray((moments - np.datetime64(0, "s")) / np.timedelta64(SECONDS_PER_DAY, "s"))


def as_dates(days: np.ndarray) -> np.ndarray:
    return np.rint(days * SECONDS_PER_DAY).astype("datetime64[s]")


def _as_numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    if column.dtype.kind != "M":
        try:
            return column.astype(float).to_numpy()
        except (TypeError, ValueError):
            pass
    moments = pd.to_datetime(column, utc=True, format="ISO8601").dt.tz_convert(None)
    return days_since_1970(moments.to_numpy().astype("datetime64[s]"))
