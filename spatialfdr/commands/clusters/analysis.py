"""Clusters in a point pattern: on a line, in a plane or a space, on Earth or on the sky."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters import COMMAND
from spatialfdr.commands.clusters.adapter.events import read_events
from spatialfdr.commands.clusters.adapter.redshifts import RedshiftColumn, read_cosmology
from spatialfdr.commands.clusters.adapter.sample import read_sample
from spatialfdr.commands.clusters.cell_search import find_in_cells
from spatialfdr.commands.clusters.choices import (
    Choices,
    check_choices,
    read_bandwidths,
    read_megaparsecs,
    read_null,
)
from spatialfdr.control.level import whole_number
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.options import RegionOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.errors import InputError
from spatialfdr.scan import Kernel


@recorded
def find_clusters(
    data: str | os.PathLike[str] | pd.DataFrame | np.ndarray,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    time: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    ra: str | None = None,
    dec: str | None = None,
    redshift: str | None = None,
    velocity: str | None = None,
    cosmology: str | Any = None,
    point_weight: str | None = None,
    window: str | os.PathLike[str] | Sequence[Any] | Any = None,
    randoms: str | os.PathLike[str] | pd.DataFrame | np.ndarray | None = None,
    bandwidth: float | str | Sequence[float | str] | None = None,
    aspect: str | Sequence[float] | None = None,
    kernel: str | Callable[[Floats], Floats] = "epanechnikov",
    null: str | None = None,
    background: bool = False,
    min_size: int | None = None,
    strata: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    **options: Unpack[RegionOptions],
) -> Result:
    """Find clusters of points: galaxies on the sky, events on a map or in time.

    A cluster is a place where the density of points is above its mean over the window. The
    method is the kernel scan of Perone Pacifico, Genovese, Verdinelli and Wasserman (2007). With
    redshifts, it is a group of galaxies that stands out from the large-scale structure around it.

    Parameters
    ----------
    data
        One row per point: a table (CSV, Parquet, FITS, VOTable), a file of geographic points, or
        in Python also an array of 1 to 3 columns.
    x, y, z
        Columns of planar coordinates. Give only x for points on a line.
    time
        A column of dates or times, alone or as a further axis beside x and y.
    lon, lat
        Columns of longitude and latitude in degrees. Distances are then in kilometres.
    ra, dec
        Columns of sky coordinates, decimal or sexagesimal. Distances are then in degrees.
    redshift
        A column of redshifts: find groups in redshift space. Distances are then in proper Mpc.
    velocity
        The same, from a column of cz in km/s.
    cosmology
        For redshifts: 'Planck18' (default) or another name that astropy knows. In Python, also
        any astropy cosmology.
    point_weight
        A column of completeness weights, or of the number of points in each row. The randoms'
        column of the same name is used too.
    window
        Where points could have been seen: bounds as 'xmin,ymin,xmax,ymax', a file of polygons,
        DS9 regions, Mangle polygons, a HEALPix mask or a MOC. Default: the convex hull or the
        RA and Dec box of the points, or the whole sphere.
    randoms
        A catalogue without clusters that has the footprint and the uneven depth of the survey.
    bandwidth
        The kernel's radius (a Gaussian's standard deviation), as 0.5, '10km', '5arcmin' or
        '500kpc'; one or several. A bare number on Earth is in km. Default: a range that suits the
        density of the points, and 0.35, 0.7 and 1.4 Mpc in redshift space.
    aspect
        A bandwidth per axis, as ratios such as '1,1,30', or 'auto' for the window's shape.
    kernel
        'epanechnikov', 'biweight', 'box' or 'gaussian'.
    null
        The background. 'simulated' (or 'poisson') is independent points, and 'piterbarg' a
        formula for them that needs many points under the kernel. 'clustered' is fitted to the
        points' own clustering beyond the largest bandwidth. Default: clustered in redshift space,
        and simulated elsewhere.
    background
        Test against the density outside clear clusters, instead of the mean density.
    min_size
        Report only regions with at least this many points.
    strata
        Parts of the window with a threshold each: a file of named polygons, or a column of the
        points. In Python, also a dict of windows by name.
    """
    run = Run(COMMAND, options)
    deep = redshift is not None or velocity is not None
    if cosmology is not None and not deep:
        raise InputError(
            "--cosmology turns redshifts into distances. Add --redshift or --velocity."
        )
    choices = Choices(
        kernel=Kernel.named(kernel),
        null=read_null(null, redshifts=deep),
        bandwidths=None,
        aspect=aspect,
        background=background,
        min_size=None if min_size is None else whole_number("min_size", min_size, least=1),
        strata=strata,
    )
    check_choices(run, choices, redshifts=deep, randoms=randoms is not None)
    axes = {"x": x, "y": y, "z": z, "time": time, "lon": lon, "lat": lat, "ra": ra, "dec": dec}
    events = read_events(run.reader, data, axes, flat=aspect is not None)
    column = RedshiftColumn.named(events, redshift, velocity) if deep else None
    if bandwidth is not None:
        radii = (
            read_megaparsecs(bandwidth)
            if deep
            else read_bandwidths(run.audit, bandwidth, events.space)
        )
        choices = replace(choices, bandwidths=radii)
    sample = read_sample(
        run.reader,
        events,
        window=window,
        randoms=randoms,
        point_weight=point_weight,
        redshift=column,
    )
    run.settings["null"] = choices.null
    if not deep:
        return find_in_cells(run, sample, choices)
    # Imported here, because its kernels and the cosmology take time that other runs can spare.
    from spatialfdr.commands.clusters.groups.search import find_groups

    return find_groups(run, sample, choices, read_cosmology(cosmology))
