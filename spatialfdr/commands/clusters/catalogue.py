"""The tables of a point pattern's result: its clusters, its cells and its scale space."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter.events import Events, Space
from spatialfdr.commands.clusters.adapter.pattern import Pattern
from spatialfdr.commands.clusters.cox import Covariance
from spatialfdr.commands.clusters.pixels import as_dates
from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.graph import to_degrees, unit_vectors
from spatialfdr.geo.shapes import transformed
from spatialfdr.scan import Candidates
from spatialfdr.scan.bandwidths import ball_radius

_OWN_COLUMNS = {
    *("region", "radius", "n_points", "expected", "overdensity", "bandwidth", "stratum", "n_sites"),
    *("score", "q_value", "p_fwer", "geometry", "cell", "measure", "row"),
    *("weight", "redshift", "radius_mpc", "velocity_dispersion"),
}


def coordinate_names(space: Space) -> list[str]:
    """The input's own names, unless a column of the result has that name too."""
    return [f"{name}_coordinate" if name in _OWN_COLUMNS else name for name in space.names]


def cluster_table(pattern: Pattern, found: Candidates, expected: Floats) -> pd.DataFrame:
    """`radius` is that of the ball, or the cap of the sphere, that has the region's measure."""
    cells, space = pattern.cells, pattern.events.space
    domain, centres = cells.domain, _centres(pattern, found)
    volume = found.total(domain.measure) / cells.aspect.prod()
    points, null = found.total(pattern.counts), found.total(expected)
    weight = {} if pattern.weights is None else {"weight": found.total(pattern.weights.sums)}
    with np.errstate(divide="ignore", invalid="ignore"):
        overdensity = np.where(null > 0, weight.get("weight", points) / null, np.nan)
    table = position_table(space, centres).assign(
        radius=domain.from_chord(ball_radius(volume, domain.dimensions)),
        n_points=points.astype(np.int64),
        **weight,
        expected=null,
        overdensity=overdensity,
        bandwidth=found.scale,
    )
    if space.crs is None:
        return table
    import geopandas as gpd

    if space.map_crs is not None:
        spots = gpd.points_from_xy(table["x"], table["y"])
        return gpd.GeoDataFrame(table, geometry=spots, crs=space.map_crs)
    x, y = centres.T
    x = (x + 180) % 360 - 180 if space.kind == "earth" else x
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(x, y), crs=space.crs)


def cell_table(pattern: Pattern, expected: Floats) -> pd.DataFrame:
    cells = pattern.cells
    places = position_table(pattern.events.space, as_written(pattern.events, cells.domain.coords))
    columns = {
        "cell": cells.numbers,
        "measure": cells.domain.measure,
        "n_points": pattern.counts.astype(np.int32 if pattern.row_count is None else np.int64),
        "expected": expected,
    }
    return pd.DataFrame(dict(places.items()) | columns, copy=False)


def scale_table(pattern: Pattern, by_level: Candidates) -> pd.DataFrame:
    """Each bandwidth's own candidates: the peak's site, and the extent along the first axis."""
    domain, size = pattern.cells.domain, pattern.cells.size
    first = domain.coords[:, 0]
    offset = first[by_level.members] - first[by_level.site][by_level.owner]
    if (sphere := pattern.events.space.radius) is not None:
        offset, size = (offset + 180) % 360 - 180, np.degrees(size / sphere)
    columns: dict[str, Any] = {
        "site": by_level.site,
        "bandwidth": by_level.scale,
        "score": by_level.score,
        "before": size / 2 - np.minimum.reduceat(offset, by_level.bounds[:-1]),
        "after": size / 2 + np.maximum.reduceat(offset, by_level.bounds[:-1]),
    }
    return pd.DataFrame(columns)


def background_facts(covariance: Covariance, beyond: float) -> dict[str, Any]:
    """Of a clustered null that was fitted `beyond` this separation."""
    return {"background": asdict(covariance) | {"sigma": covariance.sigma, "beyond": float(beyond)}}


def position_table(space: Space, coords: Floats) -> pd.DataFrame:
    """Points that came in a distorting projection have its x and y, and then degrees."""
    columns = {}
    if space.map_crs is not None:
        columns = dict(zip("xy", transformed(coords, space.crs, space.map_crs).T, strict=True))
    for axis, name in enumerate(coordinate_names(space)):
        columns[name] = as_dates(coords[:, axis]) if axis in space.dates else coords[:, axis]
    return pd.DataFrame(columns)


def _centres(pattern: Pattern, found: Candidates) -> Floats:
    """The mean of each region's points, or its peak where the mean lies outside it."""
    cells, spherical = pattern.cells, pattern.events.space.radius is not None
    in_regions = np.zeros(len(cells.domain) + 1, bool)
    in_regions[found.members] = True
    kept = in_regions[pattern.row_site]
    points, peaks = pattern.events.coords.compress(kept, axis=0), cells.domain.coords[found.site]
    embedded = unit_vectors(points) if spherical else points
    if pattern.row_count is not None:
        embedded = embedded * pattern.row_count[kept, None]
    sums = np.column_stack(
        [
            found.total(np.bincount(pattern.row_site[kept], axis, len(cells.domain)))
            for axis in embedded.T
        ]
    )
    counts = found.total(pattern.counts)
    means = to_degrees(sums) if spherical else sums / np.maximum(counts, 1)[:, None]
    holds_mean = found.members == cells.site_at(means)[found.owner]
    inside = (np.bincount(found.owner, holds_mean, len(found)) > 0) & (counts > 0)
    return as_written(pattern.events, np.where(inside[:, None], means, peaks))


def as_written(events: Events, coords: Floats) -> Floats:
    """Longitudes in the range that the input uses."""
    space, given = events.space, events.coords[:, 0]
    signed = (given < 0).any() or (space.kind == "earth" and not (given > 180).any())
    if space.radius is None or not signed:
        return coords
    return np.column_stack([(coords[:, 0] + 180) % 360 - 180, coords[:, 1]])
