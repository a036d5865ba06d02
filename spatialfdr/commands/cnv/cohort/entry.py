"""One input of a cohort, and what the records that describe its analysis hold."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from spatialfdr.paths import expanded

Record = TypeVar("Record")
Stamp = tuple[int, int]


@dataclass(frozen=True)
class Entry:
    source: Any
    """A path, a DataFrame or a `ParquetSample`."""
    name: str
    """Of its sample, unless it holds several."""
    label: str
    """Where it is, for the user."""
    own: Mapping[str, Any] = field(default_factory=dict)
    """The options that a sample sheet gives it."""


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def stamp(path: Any) -> Stamp | None:
    """Size and time of change, which are the same on every machine that mounts the file."""
    try:
        status = expanded(path).stat()
        return (status.st_size, status.st_mtime_ns) if expanded(path).is_file() else None
    except (OSError, ValueError):
        return None


def leaves(record: Any) -> Iterator[tuple[str, Any]]:
    """The name and value of each field, in nested records too."""
    for item in fields(record):
        value = getattr(record, item.name)
        yield from leaves(value) if is_dataclass(value) else [(item.name, value)]


def with_leaves(record: Record, change: Callable[[str, Any], Any]) -> Record:
    """A copy in which each of the `leaves` is `change(name, value)`."""
    changed = {}
    for item in fields(record):  # type: ignore[arg-type]
        old = getattr(record, item.name)
        new = with_leaves(old, change) if is_dataclass(old) else change(item.name, old)
        if new is not old:
            changed[item.name] = new
    return replace(record, **changed) if changed else record  # type: ignore[type-var]


def fingerprint(value: Any) -> str:
    """Equal only for equal content. What it cannot see into, such as a function, equals nothing."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(b"%d:" % len(piece) + piece)
    return digest.hexdigest()[:32]


def _pieces(value: Any) -> Iterator[bytes]:
    yield b"str" if is_path(value) else type(value).__name__.encode()
    if is_path(value):
        yield repr(os.fspath(value)).encode()
    elif value is None or isinstance(value, int | float | np.generic):
        yield repr(value).encode()
    elif is_dataclass(value):
        yield from _pieces([getattr(value, item.name) for item in fields(value) if item.compare])
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, np.ndarray) and value.dtype.kind != "O":
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif isinstance(value, np.ndarray | pd.Index):
        yield from _pieces(value.tolist())
    elif isinstance(value, pd.DataFrame):
        yield from _pieces([value.index.names, value.index, value.attrs])
        yield from _pieces([(name, column.to_numpy()) for name, column in value.items()])
    else:
        yield os.urandom(16)
