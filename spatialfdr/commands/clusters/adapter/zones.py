"""Strata of a point pattern: named parts of the window."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter.events import Events, shapes_in
from spatialfdr.commands.clusters.adapter.footprint import outline_of, read_window
from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.graph import unit_vectors
from spatialfdr.domain.window import Window
from spatialfdr.errors import InputError
from spatialfdr.geo import shapes as geography
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.table import Table

_FLAG, _REST = "--strata", "other"


def read_zones(reader: Reader, source: Any, events: Events, centres: Floats) -> pd.Categorical:
    """The stratum at each of `centres`, from polygons, named windows or a column."""
    space, points = events.space, events.coords[events.usable]
    zones: dict[str, Window]
    if isinstance(source, Mapping):
        zones = {
            str(name): read_window(reader, window, space, points, _FLAG)
            for name, window in source.items()
        }
    elif geography.is_shapes(source):
        frame = shapes_in(reader, source, space)
        frame = frame[frame.geometry.notna()]
        names, shapes = _zone_names(frame), frame.geometry.to_numpy()
        zones = {
            name: outline_of(reader, shapes[names == name], space, points, _FLAG)
            for name in pd.unique(names)
        }
    elif isinstance(source, str | os.PathLike):
        return _of_nearest_point(reader, events, str(source), centres)
    else:
        raise InputError(
            f"{_FLAG} takes a column of the points, a file of polygons, or in Python a dict of "
            "windows by name."
        )
    labels = np.full(len(centres), _REST, object)
    for name, zone in reversed(zones.items()):
        labels[zone.contains(centres)] = name
    if (labels == _REST).all():
        raise InputError(f"No part of the window lies in {_FLAG}. Check its coordinates.")
    if _REST not in zones and (labels == _REST).any():
        reader.audit.note(f"The part of the window outside {_FLAG} is the stratum {_REST!r}.")
    return pd.Categorical(labels, list(dict.fromkeys([*zones, _REST])))


def _zone_names(frame: Any) -> np.ndarray:
    table = Table(pd.DataFrame(frame.drop(columns="geometry")), _FLAG)
    column = table.find(("stratum", "name", "zone", "label", "id"), flag="strata")
    if column is None:
        return np.arange(1, len(frame) + 1).astype(str).astype(object)
    names = table.text(column)
    return np.where(names == "", _REST, names)


def _of_nearest_point(
    reader: Reader, events: Events, given: str, centres: Floats
) -> pd.Categorical:
    from scipy.spatial import KDTree

    column = events.table.require((), given, flag="strata")
    labels = events.table.text(column)
    known = (labels != "") & events.usable
    if not known.any():
        raise InputError(f"Column {column!r} is empty. Give {_FLAG} a column of names.")
    # Sorted, so that the order of the rows does not decide between points at one position.
    order = np.flatnonzero(known)[np.lexsort((labels[known].astype(str), *events.coords[known].T))]
    points = events.coords[order]
    if events.space.radius is not None:
        points, centres = unit_vectors(points), unit_vectors(centres)
    reader.audit.note(f"Each place is in the stratum of the nearest point, by column {column!r}.")
    return pd.Categorical(labels[order][KDTree(points).query(centres)[1]])
