"""Clusters in a point pattern: on a line, in a plane or a space, on Earth or on the sky."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters import COMMAND, catalogue, point_problem
from spatialfdr.commands.clusters.adapter.events import Space, is_galactic, read_events
from spatialfdr.commands.clusters.adapter.pattern import Pattern, read_pattern
from spatialfdr.commands.clusters.pixels import describe
from spatialfdr.control.level import one_of, whole_number
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.kernel_route import kernel_evidence, kernel_method, scale_space
from spatialfdr.engine.options import RegionOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.errors import InputError
from spatialfdr.geo.shapes import kilometres_per_unit
from spatialfdr.null import Plan
from spatialfdr.scan import Kernel
from spatialfdr.scan.bandwidths import equivalent_radius, is_smooth
from spatialfdr.tables.units import parse_lengths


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
    window: str | os.PathLike[str] | Sequence[Any] | Any = None,
    randoms: str | os.PathLike[str] | pd.DataFrame | np.ndarray | None = None,
    bandwidth: float | str | Sequence[float | str] | None = None,
    aspect: str | Sequence[float] | None = None,
    kernel: str | Callable[[Floats], Floats] = "epanechnikov",
    null: str = "simulated",
    background: bool = False,
    min_size: int | None = None,
    strata: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    **options: Unpack[RegionOptions],
) -> Result:
    """Find clusters of points: galaxies on the sky, events on a map or in time.

    A cluster is a place where the density of points is above its mean over the window. The
    method is the kernel scan of Perone Pacifico, Genovese, Verdinelli and Wasserman (2007).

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
    window
        Where points could have been seen: bounds as 'xmin,ymin,xmax,ymax', a file of polygons,
        or a HEALPix mask. Default: the convex hull of the points, or the whole sphere.
    randoms
        A catalogue without clusters that has the footprint and the uneven depth of the survey.
    bandwidth
        The kernel's radius (a Gaussian's standard deviation), as 0.5, '10km' or '5arcmin'; one
        or several. Default: a range, from two cells up to the oversmoothing bandwidth.
    aspect
        A bandwidth per axis, as ratios such as '1,1,30', or 'auto' for the window's shape.
    kernel
        'epanechnikov', 'biweight', 'box' or 'gaussian'.
    null
        'simulated', or 'piterbarg' for a formula that needs many points under the kernel.
    background
        Test against the density outside clear clusters, instead of the mean density.
    min_size
        Report only regions with at least this many points.
    strata
        Parts of the window with a threshold each: a file of named polygons, or a column of the
        points. In Python, also a dict of windows by name.
    """
    run = Run(COMMAND, options)
    weight = Kernel.named(kernel)
    formula = one_of("null", null, ("simulated", "piterbarg")) == "piterbarg"
    if formula:
        _check_formula(run, weight, randoms, background)
    axes = {"x": x, "y": y, "z": z, "time": time, "lon": lon, "lat": lat, "ra": ra, "dec": dec}
    events = read_events(run.reader, data, axes)
    space = events.space
    radii = None if bandwidth is None else _read_bandwidths(bandwidth, space)
    pattern = read_pattern(
        run.reader,
        events,
        window=window,
        randoms=randoms,
        strata=strata,
        aspect=aspect,
        finest_radius=radii[0] * equivalent_radius(weight, len(space.columns)) if radii else None,
    )
    radii = radii or point_problem.pattern_bandwidths(pattern, weight, formula=formula)
    run.settings["bandwidth"] = radii
    _check_bandwidths(run, pattern, weight, radii, formula)
    domain = pattern.cells.domain
    request = run.request(domain.stratum_names)
    scan = point_problem.PointScan(
        point_problem.pattern_smoother(pattern, radii, weight, run.jobs),
        request.marking(None if min_size is None else whole_number("min_size", min_size, least=1)),
        point_problem.formula_rate(pattern, weight, radii) if formula else None,
        background,
    )
    problem, expected = scan.problem(pattern.counts, pattern.randoms, pattern.corners)
    if background:
        share = expected.sum() / pattern.counts.sum()
        run.audit.note(f"The background is estimated at {share:.0%} of the mean density.")
    plan = Plan(0, run.seed) if formula else run.plan(len(domain) * len(radii))
    evidence = kernel_evidence(problem, plan, request)
    null_text = _null_sentence(pattern, plan, formula, background)
    return run.result(
        evidence,
        sites=catalogue.cell_table(pattern, expected),
        row_site=pattern.row_site,
        details=catalogue.cluster_table(pattern, evidence.candidates, expected),
        method=kernel_method(request, _smoothing_sentence(pattern, weight, radii), null_text),
        facts={
            "cells": describe(pattern.cells.tiling),
            "space": space.kind,
            "coordinates": catalogue.coordinate_names(space),
            "unit": space.unit,
            "aspect": pattern.cells.aspect,
            "galactic": is_galactic(space),
            "bandwidths": radii,
        },
        tables={
            "points": catalogue.position_table(space, events.coords),
            "scales": catalogue.scale_table(pattern, scale_space(problem, plan, request, evidence)),
        },
    )


def _read_bandwidths(bandwidth: Any, space: Space) -> list[float]:
    """In the unit of distances."""
    factors = {"": 1.0}
    if space.radius is not None:
        factors |= {"deg": np.radians(space.radius)} | ({"km": 1.0} if space.crs else {})
    elif 0 in space.dates:
        factors["day"] = 1.0
    elif kilometres := kilometres_per_unit(space.crs):
        factors["km"] = 1 / kilometres
    lengths = parse_lengths(bandwidth, flag="bandwidth", units=factors)
    return [float(f"{length.value * factors[length.unit]:.12g}") for length in lengths]


def _check_formula(run: Run, kernel: Kernel, randoms: Any, background: bool) -> None:
    if not is_smooth(kernel):
        raise InputError("--null piterbarg needs a kernel without a jump. Use --kernel gaussian.")
    why = "needs the simulated null. Leave out --null piterbarg."
    if randoms is not None or background:
        raise InputError(f"{'--background' if randoms is None else '--randoms'} {why}")
    run.refuse_replicates(why)


def _check_bandwidths(
    run: Run, pattern: Pattern, kernel: Kernel, radii: list[float], formula: bool
) -> None:
    held = point_problem.points_per_kernel(pattern, kernel, radii)
    if held[-1] > 2 * pattern.counts.sum():
        run.audit.warn(
            f"The bandwidth {radii[-1]:g} {pattern.events.space.unit}".rstrip()
            + " is as large as the window, so it can show little. Check its unit."
        )
    if formula and held[0] < point_problem.SAFE_FOR_FORMULA:
        run.audit.warn(
            f"The smallest kernel holds about {held[0]:.2g} points, and Piterbarg's formula needs "
            f"{point_problem.SAFE_FOR_FORMULA} or more. The error rate may be above its level. "
            "Use a larger --bandwidth, or the simulated null."
        )


def _smoothing_sentence(pattern: Pattern, kernel: Kernel, radii: list[float]) -> str:
    space, cells = pattern.events.space, pattern.cells
    kind = "cells" if space.radius is None else "HEALPix pixels"
    widths = f"{', '.join(f'{radius:g}' for radius in radii)} {space.unit}".rstrip()
    return (
        f"The {pattern.counts.sum():,.0f} points were counted in {len(cells.domain):,} {kind} and "
        f"smoothed with the {kernel.name} kernel at bandwidth{'s' * (len(radii) > 1)} {widths}. "
        "Each kernel sum was compared with its expectation inside the window, by the signed root "
        "of the deviance."
    )


def _null_sentence(pattern: Pattern, plan: Plan, formula: bool, background: bool) -> str:
    if formula:
        return "The null rate came from Piterbarg's formula for a smooth Gaussian field."
    if background:
        how = "at the density of the sites that showed no clear excess"
    elif pattern.randoms is None:
        how = "by placing the same number of points at random in the window"
        how += ", except for those at its corners" * bool(pattern.corners.any())
    else:
        how = "by permuting the labels of the points and the randoms"
    return f"The null was simulated {plan.replicates:,} times, {how}."
