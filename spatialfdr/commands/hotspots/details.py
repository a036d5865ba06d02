"""The columns and shapes that describe areas and hotspots."""

from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.read import Areas
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.null.area_models import AreaModel
from spatialfdr.scan import Candidates
from spatialfdr.scan.circles import intervals, window_score


def sites(areas: Areas) -> pd.DataFrame:
    """One row per area, over all periods."""
    import geopandas as gpd
    import shapely

    domain = areas.domain
    axes = ("lon", "lat") if domain.radius else ("x", "y")
    observed, mass = areas.observed.sum(axis=0), areas.mass.sum(axis=0)
    columns: dict[str, Any] = {"id": areas.ids, **dict(zip(axes, domain.coords.T, strict=True))}
    if areas.basis == "values":
        columns |= {"n_values": mass.astype(np.int64), "mean": observed / mass}
    else:
        columns |= _counts(areas, observed, mass, domain.measure)
    shapes = shapely.points(domain.coords) if areas.shapes is None else areas.shapes
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=areas.crs)


def details(
    areas: Areas, model: AreaModel, found: Candidates, smoothed: bool, q_overdispersed: Floats
) -> pd.DataFrame:
    """One row per candidate. Counts and ratios are plain ones, whatever was scanned."""
    import geopandas as gpd

    spans = intervals(len(areas.mass))
    start, stop = spans[np.zeros(len(found), int) if smoothed else found.scale.astype(int)].T

    def inside(values: Floats) -> Floats:
        running = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])
        owner, members = found.owner, found.members
        parts = running[stop[owner], members] - running[start[owner], members]
        return np.bincount(owner, parts, len(found)).astype(float)

    columns: dict[str, Any] = {
        "direction": pd.array(np.where(found.sign > 0, "high", "low"), str),
        "centre": pd.array(areas.ids[found.site], str),
        **({"bandwidth": found.scale} if smoothed else {"radius": _radii(areas, found)}),
    }
    if areas.periods is not None:
        first, last = map(np.array, areas.periods.labels())
        kind = str if areas.periods.unit else np.int64
        columns |= {"start": first[start].astype(kind), "end": last[stop - 1].astype(kind)}
    observed, mass = inside(areas.observed), inside(areas.mass)
    whole = model.observed.sum(), model.mass.sum()
    windows = zip(inside(model.observed), mass, strict=True)
    llr = np.array([window_score(int(model.likelihood), *one, *whole) for one in windows], float)
    elsewhere = (areas.observed.sum() - observed) / np.maximum(whole[1] - mass, 1e-300)
    if areas.basis == "values":
        columns |= {"n_values": mass.astype(np.int64), "mean": observed / mass}
        columns |= {"mean_outside": elsewhere}
        llr = -whole[1] / 2 * np.log(np.maximum(1 - 2 * llr / whole[1], 1e-300))
    else:
        columns |= _counts(areas, observed, mass, found.total(areas.domain.measure))
        # With every case inside, the risk relative to the rest of the map has no value.
        columns["relative_risk"] = observed / mass / np.where(elsewhere > 1e-12, elsewhere, np.nan)
    members = [areas.ids[found.sites(i)].tolist() for i in range(len(found))]
    columns |= {"llr": llr, "q_overdispersed": q_overdispersed}
    columns["members"] = pd.Series(members, dtype=object)
    shapes = [_dissolved(areas, found.sites(i), smoothed) for i in range(len(found))]
    return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(shapes, crs=areas.crs))


def _counts(areas: Areas, cases: Floats, mass: Floats, people: Floats) -> dict[str, Floats]:
    if areas.basis == "controls":
        expected = mass * (areas.observed.sum() / areas.mass.sum())
        return {"cases": cases, "controls": mass - cases, "expected": expected}
    population = {"population": people} if areas.basis == "population" else {}
    return {**population, "cases": cases, "expected": mass}


def _radii(areas: Areas, found: Candidates) -> Floats:
    points = areas.domain.embedding()
    farthest = found.members[found.bounds[1:] - 1]
    return areas.domain.from_chord(np.linalg.norm(points[farthest] - points[found.site], axis=1))


def _dissolved(areas: Areas, members: Ints, smoothed: bool) -> Any:
    """The union of the members' polygons, or a hull around their positions."""
    import shapely

    if areas.shapes is not None and not shapely.is_missing(areas.shapes[members]).all():
        return shapely.union_all(areas.shapes[members])
    domain = areas.domain
    origin = domain.coords[members[0]]
    stretch = np.array([max(np.cos(np.radians(origin[1])), 0.01) if domain.radius else 1, 1])

    def local(sites: Ints) -> Floats:
        offset = domain.coords[sites] - origin
        if domain.radius:
            offset[:, 0] = (offset[:, 0] + 180) % 360 - 180
        return np.asarray(offset * stretch)

    graph = domain.adjacency
    beside = graph.indices[graph.indptr[members[0]] : graph.indptr[members[0] + 1]]
    margin = 0.3 * np.median(np.linalg.norm(local(beside), axis=1)) or 1e-6
    points = shapely.multipoints(local(members))
    hull = shapely.concave_hull(points, 0.15) if smoothed else points.convex_hull
    return shapely.transform(hull.buffer(margin, quad_segs=4), lambda xy: xy / stretch + origin)
