"""The search for clusters among points that are counted in cells, from pattern to result."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters import catalogue, point_problem
from spatialfdr.commands.clusters.adapter.events import is_galactic
from spatialfdr.commands.clusters.adapter.pattern import Pattern, bin_sample
from spatialfdr.commands.clusters.adapter.sample import Sample, empty_share, warn_of_empty_parts
from spatialfdr.commands.clusters.choices import Choices, check_weights
from spatialfdr.commands.clusters.clustered import ClusteredNull
from spatialfdr.commands.clusters.layers import WORTH_LAYERS, Layers, cell_smoother
from spatialfdr.commands.clusters.pixels import describe
from spatialfdr.commands.clusters.point_null import PointNull
from spatialfdr.commands.clusters.point_problem import PointScan, Prepared
from spatialfdr.commands.clusters.reach import cell_reach, plant_balls
from spatialfdr.commands.clusters.unevenness import comes_in_clumps, is_uneven
from spatialfdr.domain import Grid
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.kernel_route import evidence_and_scales, kernel_method, kernel_scan
from spatialfdr.engine.request import Request
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run
from spatialfdr.null import Plan
from spatialfdr.scan import Kernel
from spatialfdr.workers import meanwhile

# A grid of fewer cells is set up before more threads have woken.
_WORTH_THREADS = 2**19


def find_in_cells(run: Run, sample: Sample, choices: Choices) -> Result:
    space, kernel = sample.events.space, choices.kernel
    if sample.weighted:
        check_weights(choices)
    pattern = bin_sample(run.reader, sample, choices.binning(space, outlines=run.outlines))
    radii = choices.bandwidths or point_problem.pattern_bandwidths(pattern, kernel, choices.null)
    run.settings["bandwidth"] = radii
    _check_bandwidths(run, pattern, kernel, radii, choices.formula)
    domain = pattern.cells.domain
    request = run.request(domain.stratum_names)
    plan = Plan(0, run.seed) if choices.formula else run.plan(len(domain) * len(radii))
    # Nothing may be cached on the problem while it is packed for a cluster.
    aside = partial(meanwhile, jobs=run.jobs if plan.scheduler is None else 1)
    with aside(partial(_look_over, pattern, choices.clustered)) as empty:
        prepared = _scan(pattern, radii, choices, request, run.jobs).prepare(pattern, kernel)
        expected = _expected(run, pattern, prepared.null, choices.background)
        with aside(partial(_ahead, pattern, prepared, expected, kernel, request)) as ahead:
            evidence, by_level = evidence_and_scales(prepared.problem, plan, request)
    warn_of_empty_parts(run.audit, empty())
    sites, points, plantings = ahead()
    with aside(partial(_check_background, run, prepared, evidence, kernel)) as checked:
        tables = {"points": points, "scales": catalogue.scale_table(pattern, by_level)}
        tables |= {"reach": cell_reach(plantings, evidence)} if plantings else {}
        details = catalogue.cluster_table(pattern, evidence.candidates, expected)
        checked()
    null_text = _null_sentence(pattern, plan, choices, prepared.clustered)
    return run.result(
        evidence,
        sites=sites,
        row_site=pattern.row_site,
        details=details,
        method=kernel_method(request, _smoothing_sentence(pattern, choices, radii), null_text),
        facts=_facts(pattern, radii, prepared.clustered),
        tables=tables,
    )


def _scan(
    pattern: Pattern, radii: list[float], choices: Choices, request: Request, jobs: int
) -> PointScan:
    cells, kernel, exact = pattern.cells, choices.kernel, pattern.randoms is not None
    # Outlines, marks, gaps and the ring of the clustered null all read every cell at every level.
    by_cell = request.outlines or request.mark or request.merge_gap or choices.clustered
    if isinstance(cells.domain, Grid) and len(cells.domain) < _WORTH_THREADS:
        jobs = 1
    if len(cells.domain) >= WORTH_LAYERS and not by_cell:
        layers = Layers.coarsening(cells, radii, kernel, jobs, exact=exact)
    else:
        layers = Layers((cell_smoother(cells, radii, kernel, jobs, exact=exact),))
    rate = point_problem.formula_rate(pattern, kernel, radii) if choices.formula else None
    marking = request.marking(choices.min_size)
    return PointScan(layers, marking, rate, choices.background, choices.clustered, jobs)


def _expected(run: Run, pattern: Pattern, null: PointNull, background: bool) -> Floats:
    expected = null.expected
    if null.totals is not None and pattern.randoms is not None:
        # The randoms alone, since the points would raise what is expected where they cluster.
        expected = pattern.randoms * (expected.sum() / (null.totals - expected).sum())
    if background:
        share = expected.sum() / pattern.counts.sum()
        run.audit.note(f"The background is estimated at {share:.0%} of the mean density.")
    return expected


def _look_over(pattern: Pattern, clustered: bool) -> float:
    """Cache what the scan will ask of the cells, and then find the window's empty share."""
    domain = pattern.cells.domain
    _ = domain.embedding(), domain.adjacency
    if pattern.randoms is not None:
        return 0.0
    return empty_share(domain, pattern.rows(), clustered=clustered)


def _ahead(
    pattern: Pattern, prepared: Prepared, expected: Floats, kernel: Kernel, request: Request
) -> tuple[pd.DataFrame, pd.DataFrame, list[pd.DataFrame]]:
    """What needs no replicate: the tables of cells and of points, and the planted clusters."""
    sites = catalogue.cell_table(pattern, expected)
    points = catalogue.position_table(pattern.events.space, pattern.events.coords)
    if request.outlines or prepared.problem.marking.mark:
        return sites, points, []
    penalty = kernel_scan(prepared.problem, request).penalty
    return sites, points, plant_balls(pattern, prepared, kernel, penalty)


def _check_background(run: Run, prepared: Prepared, evidence: Evidence, kernel: Kernel) -> None:
    null, problem, found = prepared.null, prepared.problem, evidence.candidates
    in_clusters = np.zeros(len(null.observed), bool)
    in_clusters[found.take(evidence.decide(run.level).called).members] = True
    if comes_in_clumps(prepared.layers, float(kernel(np.zeros(1))[0]), null, in_clusters):
        run.audit.warn(
            "Outside the regions, points come in pairs or small clumps far more often than chance "
            "allows. A few such clumps side by side can pass for a cluster. If a clump is one "
            "event, such as a household or a source split in two, keep one row for it."
        )
    resels = problem.smoother.resels
    if not prepared.clustered and is_uneven(
        problem.observed, prepared.fields, null, resels, in_clusters
    ):
        run.audit.warn(
            "Outside the regions, the density varies far more than it would for independent "
            "points. So a region may be only a high part of a clustered or sloping background. "
            "To find clusters that stand out from such a background, use --null clustered. If the "
            "depth of the survey varies, give --randoms."
        )


def _facts(pattern: Pattern, radii: list[float], clustered: ClusteredNull | None) -> dict[str, Any]:
    space = pattern.events.space
    return {
        "cells": describe(pattern.cells.tiling, space.map_crs),
        "space": space.kind,
        "coordinates": catalogue.coordinate_names(space),
        "unit": space.unit,
        "aspect": pattern.cells.aspect,
        "galactic": is_galactic(space),
        "bandwidths": radii,
    } | (
        {}
        if clustered is None
        else catalogue.background_facts(clustered.covariance, clustered.beyond)
    )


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


def _smoothing_sentence(pattern: Pattern, choices: Choices, radii: list[float]) -> str:
    space, cells, kernel = pattern.events.space, pattern.cells, choices.kernel
    compared = "its expectation inside the window"
    if choices.clustered:
        compared = "what the ring around it predicts"
    weighted = " and summed with their weights" * (pattern.weights is not None)
    kind = "cells" if space.radius is None else "HEALPix pixels"
    widths = f"{', '.join(f'{radius:g}' for radius in radii)} {space.unit}".rstrip()
    return (
        f"The {pattern.counts.sum():,.0f} points were counted in {len(cells.domain):,} {kind}"
        f"{weighted}, and smoothed with the {kernel.name} kernel at "
        f"bandwidth{'s' * (len(radii) > 1)} {widths}. Each kernel sum was compared with "
        f"{compared}, by the signed root of the deviance."
    )


def _null_sentence(
    pattern: Pattern, plan: Plan, choices: Choices, clustered: ClusteredNull | None
) -> str:
    if choices.formula:
        return "The null rate came from Piterbarg's formula for a smooth Gaussian field."
    if clustered is not None:
        how = (
            "from a log-Gaussian Cox process (Møller, Syversveen and Waagepetersen 1998) that was "
            f"fitted to the pair correlation (Landy and Szalay 1993) beyond {clustered.beyond:.3g} "
            f"{pattern.events.space.unit}".rstrip()
            + f". Its log density had a standard deviation of {clustered.covariance.sigma:.2f}"
        )
    elif pattern.weights is not None:
        how = "with fewer points where the weights are higher, each with the weight of one nearby"
    elif choices.background:
        how = "at the density of the sites that showed no clear excess"
    elif pattern.randoms is None:
        how = "by placing the same number of points at random in the window"
        how += ", except for those at its corners" * bool(pattern.corners.any())
    else:
        how = "by permuting the labels of the points and the randoms"
    return f"The null was simulated {plan.replicates:,} times, {how}."
