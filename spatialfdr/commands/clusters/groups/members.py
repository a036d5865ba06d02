"""The tables of a search for groups: the galaxies, and what each group's members say of it."""

from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters import catalogue
from spatialfdr.commands.clusters.adapter.events import Events, Space, is_galactic
from spatialfdr.commands.clusters.adapter.redshifts import LIGHT_SPEED
from spatialfdr.commands.clusters.adapter.sample import Sample
from spatialfdr.commands.clusters.adapter.survey import Survey
from spatialfdr.commands.clusters.groups.neighbours import Galaxies
from spatialfdr.commands.clusters.groups.sizes import Shapes
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.domain.graph import to_degrees
from spatialfdr.scan import Candidates

# Members at one position or one velocity still get a cylinder: in Mpc, and in km/s.
_SMALLEST_RADIUS, _SMALLEST_REACH = 0.01, 50.0


def group_table(
    events: Events, survey: Survey, galaxies: Galaxies, found: Candidates
) -> pd.DataFrame:
    """A group's place is the median of its members, and its cylinder the least that holds them."""
    owner, member = found.owner, galaxies.take(found.members)
    centre = np.column_stack([_medians(found, axis) for axis in member.direction.T])
    centre /= np.linalg.norm(centre, axis=1)[:, None]
    velocity = _medians(found, member.velocity)
    distance, first = _medians(found, member.distance), found.bounds[:-1]
    chord = np.linalg.norm(member.direction - centre[owner], axis=1)
    radius = np.maximum(np.maximum.reduceat(chord, first) * distance, _SMALLEST_RADIUS)
    reach = np.maximum.reduceat(np.abs(member.velocity - velocity[owner]), first)
    volume = 2 * np.pi * radius**2 * np.maximum(reach, _SMALLEST_REACH)
    expected = volume * found.total(galaxies.density) / found.sizes
    selection, redshift = survey.selection, np.expm1(velocity / LIGHT_SPEED)
    proper = np.interp(redshift, selection.redshift, selection.comoving) / (1 + redshift)
    return catalogue.position_table(
        events.space, catalogue.as_written(events, to_degrees(centre))
    ).assign(
        redshift=redshift,
        radius=np.degrees(radius / distance),
        radius_mpc=radius / distance * proper,
        velocity_dispersion=gapper(found.bounds, member.velocity),
        n_points=found.sizes,
        expected=expected,
        overdensity=found.sizes / expected,
        bandwidth=found.scale,
    )


def gapper(bounds: Ints, values: Floats) -> Floats:
    """For each run of `values`, a standard deviation from the gaps (Wainer and Thissen 1976).

    >>> gapper(np.array([0, 3]), np.array([100.0, -100, 0])).round()
    array([118.])
    """
    sizes = np.diff(bounds)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    rising = values[np.lexsort((values, owner))]
    rank = np.arange(len(values)) - bounds[owner]
    gaps = rank * (sizes[owner] - rank) * (rising - np.roll(rising, 1))
    pairs = np.maximum(sizes * (sizes - 1), 1)
    return np.asarray(np.sqrt(np.pi) * np.bincount(owner, gaps, len(sizes)) / pairs)


def _medians(found: Candidates, values: Floats) -> Floats:
    rising, first = values[np.lexsort((values, found.owner))], found.bounds[:-1]
    return np.asarray(rising[first + (found.sizes - 1) // 2] + rising[first + found.sizes // 2]) / 2


def galaxy_table(space: Space, survey: Survey) -> pd.DataFrame:
    return catalogue.position_table(space, survey.coords).assign(
        redshift=survey.redshift,
        n_points=np.int32(1),
        cell=survey.selection.tiling.cell_of(survey.coords),
    )


def input_table(sample: Sample) -> pd.DataFrame:
    """Every row of the input. One that was left out has no redshift."""
    events, redshift = sample.events, np.full(len(sample.events.coords), np.nan)
    redshift[sample.points.row] = sample.points.redshift
    return catalogue.position_table(events.space, events.coords).assign(redshift=redshift)


def facts(space: Space, shapes: Shapes, density: float) -> dict[str, Any]:
    return {
        "cells": {},
        "space": space.kind,
        "redshift_space": True,
        "coordinates": catalogue.coordinate_names(space),
        "unit": "Mpc",
        "aspect": [1, 1],
        "galactic": is_galactic(space),
        "bandwidths": shapes.bandwidths,
        "median_density": density,
    }
