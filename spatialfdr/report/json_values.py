"""Python values as strict JSON, which has no NaN, no dates and only text for keys."""

import json
import math
from collections.abc import Callable, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_UNTAG: dict[str, Callable[[Any], Any]] = {
    "$float": float,
    "$tuple": tuple,
    "$pairs": dict,
    "$date": date.fromisoformat,
    "$time": pd.Timestamp,
}


def write_json(value: Any, path: Path) -> None:
    path.write_text(json.dumps(value, indent=1, allow_nan=False) + "\n", encoding="ascii")


def readable(value: Any) -> Any:
    """For other programs to read: what is not finite becomes null, and a date becomes text."""
    value = _builtin(value)
    if isinstance(value, Mapping):
        return {str(key): readable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [readable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float | str) else str(value)


def tagged(value: Any) -> Any:
    """For `parse_tagged` to restore: what JSON lacks becomes an object with one "$" key.

    >>> tagged({"floor": float("-inf")})
    {'floor': {'$float': '-inf'}}
    """
    value = _builtin(value)
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key not in _UNTAG for key in value):
            return {key: tagged(item) for key, item in value.items()}
        return {"$pairs": [[tagged(key), tagged(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        items = [tagged(item) for item in value]
        return items if isinstance(value, list) else {"$tuple": items}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if isinstance(value, date):
        return {"$time" if isinstance(value, datetime) else "$date": value.isoformat()}
    return readable(value)


def parse_tagged(text: str | bytes) -> Any:
    return json.loads(text, object_hook=_untag)


def _untag(members: dict[str, Any]) -> Any:
    for tag in members.keys() & _UNTAG.keys():
        return _UNTAG[tag](members[tag])
    return members


def _builtin(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return None if value is pd.NA else value
