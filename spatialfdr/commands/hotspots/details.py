"""The columns, shapes and series that describe areas and hotspots."""

import gc
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.read import Areas
from spatialfdr.commands.hotspots.bounds import risk_bounds
from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.commands.hotspots.search.record import Search
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.scan import Candidates
from spatialfdr.scan.circles import window_scores

# Series over time are kept for this many of the strongest candidates.
_SERIES = 100


def sites(study: Study) -> pd.DataFrame:
    """One row per area, over all periods."""
    import geopandas as gpd

    areas, domain = study.areas, study.areas.domain
    axes = ("lon", "lat") if areas.in_degrees else ("x", "y")
    observed, mass = areas.observed.sum(axis=0), areas.mass.sum(axis=0)
    columns: dict[str, Any] = {"id": areas.ids}
    if areas.names is not None:
        columns["name"] = areas.names
    columns |= dict(zip(axes, areas.coords.T, strict=True))
    if areas.basis == "values":
        columns |= {"n_values": mass.astype(np.int64), "mean": observed / mass}
    else:
        columns |= _counts(areas, observed, study.expected.sum(axis=0), mass, domain.measure)
    shapes = _points(areas.coords) if areas.shapes is None else areas.shapes
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=areas.crs)


@dataclass(frozen=True)
class Described:
    """The candidates. Their counts and ratios are plain ones, whatever was scanned."""

    study: Study
    search: Search
    found: Candidates

    def details(self, critical: Floats, recurrence: Floats | None) -> pd.DataFrame:
        """One row each. The `critical` scores set the bounds on risk."""
        import geopandas as gpd

        areas, found, smoothed = self.study.areas, self.found, self.search.smooths
        columns: dict[str, Any] = {
            "name": pd.array(self._names(), str),
            "direction": pd.array(np.where(found.sign > 0, "high", "low"), str),
            "centre": pd.array(areas.ids[found.site], str),
            **({"bandwidth": found.scale} if smoothed else {"radius": _radii(areas, found)}),
        }
        if areas.periods is not None:
            first, final = map(np.array, areas.periods.labels())
            start, stop = self._spans.T
            kind = str if areas.periods.unit else np.int64
            columns |= {"start": first[start].astype(kind), "end": final[stop - 1].astype(kind)}
        columns |= self._measured() if areas.basis == "values" else self._counted(critical)
        members = [areas.ids[found.sites(i)].tolist() for i in range(len(found))]
        columns |= {"q_overdispersed": np.nan, "members": pd.Series(members, dtype=object)}
        if recurrence is not None:
            columns["recurrence_interval"] = recurrence
        shapes = _dissolved(areas, found, smoothed)
        return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(shapes, crs=areas.crs))

    def series(self) -> dict[str, Floats]:
        """What the pictures over time need. For measurements, both are the means."""
        study, areas = self.study, self.study.areas
        if areas.periods is None:
            return {}
        seen, due = areas.observed, study.expected
        if areas.basis == "values":
            due = study.fitted(seen)
        series = {"observed": self._over_time(seen), "expected": self._over_time(due)}
        if areas.basis == "values":
            count = self._over_time(areas.mass)
            series = {key: one / np.where(count, count, np.nan) for key, one in series.items()}
        arrays = {f"{key}_over_time": one[:_SERIES] for key, one in series.items()}
        arrays["spans"] = self._spans[:_SERIES]
        if len(self.found) and areas.basis != "values":
            window = slice(*self._spans[0])
            arrays["window_cases"] = seen[window].sum(axis=0)
            arrays["window_expected"] = due[window].sum(axis=0)
        return arrays

    @cached_property
    def _spans(self) -> Ints:
        rows = np.zeros(len(self.found)) if self.search.smooths else self.found.scale
        return self.search.spans[rows.astype(int)]

    @cached_property
    def _during(self) -> Floats:
        """(candidates, periods): 1 within the window."""
        period = np.arange(len(self.study.mass))
        return (self._spans[:, :1] <= period) * (period < self._spans[:, 1:]) * 1.0

    def _over_time(self, values: Floats) -> Floats:
        """(candidates, periods)."""
        if not len(self.found):
            return np.zeros((0, len(values)))
        return np.add.reduceat(values[:, self.found.members], self.found.bounds[:-1], axis=1).T

    def _inside(self, values: Floats) -> Floats:
        return np.asarray((self._over_time(values) * self._during).sum(axis=1))

    def _compared(self, values: Floats) -> Floats:
        """The total that each window is a part of."""
        if self.study.by_period:
            return np.asarray(self._during @ values.sum(axis=1))
        return np.full(len(self.found), values.sum())

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The arguments of `window_scores`."""
        seen, mass = self.study.observed, self.study.mass
        return self._inside(seen), self._inside(mass), self._compared(seen), self._compared(mass)

    def _ratios(self) -> Floats:
        return window_scores(int(self.study.likelihood), *self._table, np.ones(len(self.found)))

    def _measured(self) -> dict[str, Floats]:
        values, (_, count, _, compared) = self.study.areas.observed, self._table
        inside, everyone = self._inside(values), self.study.mass.sum()
        return {
            "n_values": count.astype(np.int64),
            "mean": inside / count,
            "mean_outside": (self._compared(values) - inside)
            / np.maximum(compared - count, 1e-300),
            "llr": -everyone / 2 * np.log(np.maximum(1 - 2 * self._ratios() / everyone, 1e-300)),
        }

    def _counted(self, critical: Floats) -> dict[str, Floats]:
        study, found, (cases, mass, total, whole) = self.study, self.found, self._table
        people = found.total(study.areas.domain.measure)
        elsewhere = (total - cases) / np.maximum(whole - mass, 1e-300)
        bound = risk_bounds(study.likelihood, self._table, found.sign, critical)
        return {
            **_counts(study.areas, cases, self._inside(study.expected), mass, people),
            # With every case inside, the risk relative to the rest of the map has no value.
            "relative_risk": cases / mass / np.where(elsewhere > 1e-12, elsewhere, np.nan),
            "risk_lower": np.where(found.sign > 0, bound, np.nan),
            "risk_upper": np.where(found.sign < 0, bound, np.nan),
            "llr": self._ratios(),
        }

    def _names(self) -> list[str]:
        """After the member that departs most from what is expected of it."""
        study, found, areas, names = self.study, self.found, self.study.areas, []
        for index, (start, stop) in enumerate(self._spans):
            members = found.sites(index)
            excess = study.observed[start:stop, members] - study.expected[start:stop, members]
            site = members[(found.sign[index] * excess.sum(axis=0)).argmax()]
            name = (areas.names is not None and areas.names[site]) or areas.ids[site]
            names.append(f"{name} and {len(members) - 1:,} more" if len(members) > 1 else name)
        return names


def _points(coords: Floats) -> Any:
    """So many new objects would set off search after search for garbage, and they hold none."""
    import shapely

    with ExitStack() as stack:
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        return shapely.points(coords)


def _counts(
    areas: Areas, cases: Floats, expected: Floats, mass: Floats, people: Floats
) -> dict[str, Floats]:
    if areas.basis == "controls":
        return {"cases": cases, "controls": mass - cases, "expected": expected}
    population = {"population": people} if areas.basis == "population" else {}
    return {**population, "cases": cases, "expected": expected}


def _radii(areas: Areas, found: Candidates) -> Floats:
    points = areas.domain.embedding()
    farthest = found.members[found.bounds[1:] - 1]
    return areas.domain.from_chord(np.linalg.norm(points[farthest] - points[found.site], axis=1))


def _dissolved(areas: Areas, found: Candidates, smoothed: bool) -> np.ndarray:
    """The union of each one's polygons, or else a hull around its positions."""
    import shapely

    shapes, bare = np.full(len(found), None), np.ones(len(found), bool)
    if areas.shapes is not None:
        bare = found.total(~shapely.is_missing(areas.shapes)) == 0
        for index in np.flatnonzero(~bare).tolist():
            shapes[index] = shapely.union_all(areas.shapes[found.sites(index)])
    if bare.any():
        shapes[bare] = _hulls(areas, found.take(bare), smoothed)
    return shapes


def _hulls(areas: Areas, found: Candidates, concave: bool) -> Any:
    """With a margin of 0.3 times the usual distance from the first member to its neighbours."""
    import shapely

    first = found.members[found.bounds[:-1]]
    origin, stretch = areas.coords[first], np.ones((len(found), 2))
    if areas.in_degrees:
        stretch[:, 0] = np.maximum(np.cos(np.radians(origin[:, 1])), 0.01)

    def local(sites: Ints, owner: Ints) -> Floats:
        offset = areas.coords[sites] - origin[owner]
        if areas.in_degrees:
            offset[:, 0] = (offset[:, 0] + 180) % 360 - 180
        return np.asarray(offset * stretch[owner])

    owner, beside = areas.domain.adjacency[first].nonzero()
    usual = pd.Series(np.linalg.norm(local(beside, owner), axis=1)).groupby(owner).median()
    points = shapely.multipoints(local(found.members, found.owner), indices=found.owner)
    hulls = shapely.concave_hull(points, 0.15) if concave else shapely.convex_hull(points)
    hulls = shapely.buffer(hulls, np.where(usual > 0, 0.3 * usual, 1e-6), quad_segs=4)
    corners, owner = shapely.get_coordinates(hulls, return_index=True)
    return shapely.set_coordinates(hulls, corners / stretch[owner] + origin[owner])
