"""Tables to Parquet or GeoParquet and back, with the types that Parquet alone would change."""

import json
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spatialfdr.report.json_values import parse_tagged, tagged


def write_table(table: pd.DataFrame, file: IO[bytes]) -> dict[str, Any]:
    """Write `table`, and return the layout that `read_table` needs beside the file."""
    columns = [_describe(name, column) for name, column in table.items()]
    stored = table.copy(deep=False)
    stored.columns = pd.Index([str(name) for name in table.columns], dtype=str)
    for column in columns:
        if column["kind"] == "json":
            cells = table[column["name"]]
            stored[str(column["name"])] = [json.dumps(tagged(cell)) for cell in cells]
    shapes = [column["name"] for column in columns if column["kind"] == "geometry"]
    if shapes and not hasattr(stored, "crs"):
        from geopandas import GeoDataFrame

        stored = GeoDataFrame(stored, geometry=shapes[0])
    # Trying a dictionary on measured values takes longer than writing them.
    repeating = [str(name) for name, dtype in table.dtypes.items() if dtype.kind == "O"]
    stored.to_parquet(file, compression="zstd", use_dictionary=repeating)
    return {"rows": len(table), "columns": columns, "geo": bool(shapes) and hasattr(table, "crs")}


def read_table(file: IO[bytes], layout: dict[str, Any]) -> pd.DataFrame:
    columns = layout["columns"]
    if not columns:
        return pd.DataFrame(index=pd.RangeIndex(layout["rows"]))
    read = pd.read_parquet
    if any(column["kind"] == "geometry" for column in columns):
        import geopandas

        read = geopandas.read_parquet
    table = read(file)
    table.columns = pd.Index([column["name"] for column in columns])
    for column in columns:
        if column["kind"] not in ("plain", "geometry"):
            table[column["name"]] = _restore(file, table[column["name"]], column)
    return table if layout["geo"] else pd.DataFrame(table)


def _describe(name: Any, column: pd.Series) -> dict[str, Any]:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = {"categories": dtype.categories.tolist(), "dtype": str(dtype.categories.dtype)}
        return {"name": name, "kind": "category", "ordered": bool(dtype.ordered)} | levels
    if dtype.kind in "mM":
        return {"name": name, "kind": "time", "dtype": str(dtype)}
    if pd.api.types.is_object_dtype(dtype):
        return {"name": name, "kind": "object" if _fits_arrow(column) else "json"}
    return {"name": name, "kind": "geometry" if dtype.name == "geometry" else "plain"}


def _fits_arrow(column: pd.Series) -> bool:
    """Whether Python objects come back from Arrow as they went in. Mixed types do not."""
    if pd.api.types.infer_dtype(column, skipna=False) in ("string", "date", "empty"):
        return True
    try:
        cells = [cell.tolist() if isinstance(cell, np.ndarray) else cell for cell in column]
        return bool(pa.array(column).to_pylist() == cells)
    except (pa.ArrowException, OverflowError, TypeError):
        return False


def _restore(file: IO[bytes], values: pd.Series, column: dict[str, Any]) -> pd.Series:
    if column["kind"] == "category":
        categories = pd.Index(column["categories"], dtype=column["dtype"])
        return values.astype("category").cat.set_categories(categories, ordered=column["ordered"])
    if column["kind"] == "time":
        return values.astype(column["dtype"])
    if column["kind"] == "json":
        return pd.Series([parse_tagged(cell) for cell in values], values.index, object)
    from pyarrow.parquet import ParquetFile

    # pandas would turn lists into arrays, and whole numbers beside a gap into floats.
    cells = ParquetFile(file).read([str(column["name"])]).column(0).to_pylist()
    return pd.Series(cells, values.index, object)
