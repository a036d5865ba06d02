"""Irregular sites with listed neighbours, in a plane or on a sphere."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.domain.base import Domain, stratify

EARTH_RADIUS_KM = 6371.0088
SKY_RADIUS_DEGREES = 180 / np.pi


@dataclass(frozen=True, eq=False, kw_only=True)
class Graph(Domain):
    pairs: Ints
    """(edges, 2) neighbouring sites."""
    radius: float | None = None
    """Of the sphere, in the unit of distances. None in a plane."""

    @classmethod
    def joining(
        cls,
        coords: Floats,
        pairs: Ints,
        *,
        radius: float | None = None,
        measure: Floats | None = None,
        strata: object | None = None,
    ) -> Self:
        """Sites at `coords`, which are longitude and latitude in degrees if `radius` is given."""
        codes, names = stratify(len(coords), strata)
        return cls(
            coords=np.asarray(coords, float),
            measure=np.ones(len(coords)) if measure is None else measure,
            metric="planar" if radius is None else "great-circle",
            strata=codes,
            stratum_names=names,
            pairs=np.asarray(pairs).reshape(-1, 2),
            radius=radius,
        )

    def edges(self) -> tuple[Ints, Ints]:
        return self.pairs[:, 0], self.pairs[:, 1]

    def embedding(self) -> Floats:
        return self.coords if self.radius is None else self._on_the_sphere

    @cached_property
    def _on_the_sphere(self) -> Floats:
        assert self.radius is not None
        return self.radius * unit_vectors(self.coords)

    def to_chord(self, distance: Floats) -> Floats:
        if self.radius is None:
            return distance
        return 2 * self.radius * np.sin(np.minimum(distance / self.radius, np.pi) / 2)

    def from_chord(self, chord: Floats) -> Floats:
        if self.radius is None:
            return chord
        return 2 * self.radius * np.arcsin(np.minimum(chord / (2 * self.radius), 1))


def unit_vectors(degrees: Floats) -> Floats:
    """(n, 2) longitudes and latitudes as (n, 3) points on the unit sphere."""
    lon, lat = np.radians(degrees).T
    across = np.cos(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)])


def to_degrees(vectors: Floats) -> Floats:
    """The inverse of `unit_vectors`, for vectors of any length. Longitudes are in [0, 360)."""
    x, y, z = np.asarray(vectors).T
    lon, lat = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    return np.column_stack([lon + 360.0 * (lon < 0), lat])
