"""Hotspots of cases or measurements on a map."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots import COMMAND
from spatialfdr.commands.hotspots import details as hotspot_tables
from spatialfdr.commands.hotspots.adapter.read import Areas, read_areas
from spatialfdr.commands.hotspots.adapter.records import AreaColumns
from spatialfdr.commands.hotspots.searches import Search, circle_search, kernel_search
from spatialfdr.control import Level
from spatialfdr.control.level import one_of
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.options import RegionOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.errors import InputError
from spatialfdr.null.area_models import AreaModel
from spatialfdr.null.overdispersion import risk_variance
from spatialfdr.null.replicates import generator
from spatialfdr.scan import Candidates

_SIGNS = {"high": (1,), "low": (-1,), "both": (1, -1)}
_DISPERSION_REPLICATES = 99
_NULLS = {
    "poisson": "Null replicates placed the observed total of cases multinomially, in proportion "
    "to the expected counts.",
    "overdispersed": "The variance of risk between areas was estimated from differences between "
    "neighbours, in the data and in each Poisson-gamma null replicate, and each area was "
    "weighted by the inverse of its variance inflation.",
    "bernoulli": "Null replicates permuted the labels of cases and controls.",
    "gaussian": "Null replicates permuted the measurements.",
}


@recorded
def find_hotspots(
    data: str | os.PathLike[str] | pd.DataFrame,
    *,
    id: str | None = None,
    cases: str | None = None,
    population: str | os.PathLike[str] | pd.DataFrame | None = None,
    expected: str | None = None,
    controls: str | os.PathLike[str] | pd.DataFrame | None = None,
    value: str | None = None,
    shapes: str | os.PathLike[str] | pd.DataFrame | None = None,
    x: str | None = None,
    y: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    crs: str | None = None,
    adjust: str | Sequence[str] | None = None,
    time: str | None = None,
    period: str | int | None = None,
    suppressed: float | None = None,
    direction: str = "high",
    max_share: float | None = None,
    max_areas: int | None = None,
    overdispersion: bool | None = None,
    bandwidth: float | str | Sequence[float | str] | None = None,
    kernel: str | None = None,
    min_size: int | None = None,
    strata: str | None = None,
    **options: Unpack[RegionOptions],
) -> Result:
    """Find hotspots of cases or measurements on a map.

    Parameters
    ----------
    data
        A table or vector file with a row per area (or per area, group and time), or SaTScan's
        .cas file. ZIP codes, cases and population are enough.
    id
        The column that names the areas.
    cases
        The column of counts. With nothing to compare them with, 1 is a case and 0 a control.
    population
        The column of people at risk, or a second table that has it (Poisson model).
    expected
        The column of expected cases (Poisson model).
    controls
        The column of controls, or a second table that has it (Bernoulli model).
    value
        The column of measurements, in place of cases (Gaussian model).
    shapes
        A vector file, joined on the column that holds the ids, or SaTScan's .geo file.
    x, y
        Columns of planar coordinates.
    lon, lat
        Columns of degrees, for great-circle distances.
    crs
        The CRS of x and y or of the shapes, such as EPSG:32618, or 'planar'.
    adjust
        Columns to standardise for, such as 'age,sex'.
    time
        The column of dates or years, for a space-time scan. With a .cas file, give the period.
    period
        'day', 'week', 'month', 'quarter', 'year', or a number of the data's own units. Default:
        the shortest that gives at most 60 periods.
    suppressed
        The count to use for cells such as '<5'. By default their areas are left out.
    direction
        'high', 'low' or 'both'.
    max_share
        The largest share of the population at risk in one circle, up to 0.5. Default 0.1.
    max_areas
        The most areas in one circle. The default binds only on maps of thousands of areas.
    overdispersion
        Let the null in which risk varies from area to area decide. By default Poisson decides,
        and q_overdispersed stands beside it. Turned off, that column is not computed.
    bandwidth
        Smooth, and find regions of any shape. One or several distances ('5km,10km'), or amounts
        of population ('20000people', '2%'), or 'auto'.
    kernel
        For smoothing: 'epanechnikov' (default), 'biweight', 'gaussian' or 'box'.
    min_size
        Drop regions of fewer areas than this.
    strata
        A column, such as the state, whose values each get a threshold of their own.
    """
    run = Run(COMMAND, options)
    signs = _SIGNS[one_of("direction", direction, tuple(_SIGNS))]
    columns = AreaColumns(
        id=id,
        cases=cases,
        population=population,
        expected=expected,
        controls=controls,
        value=value,
        shapes=shapes,
        x=x,
        y=y,
        lon=lon,
        lat=lat,
        crs=crs,
        adjust=adjust,
        time=time,
        period=period,
        strata=strata,
        suppressed=suppressed,
    )
    areas = read_areas(run.reader, data, columns)
    if bandwidth is None and not run.outlines:
        if kernel is not None:
            raise InputError("--kernel belongs to smoothing. Add --bandwidth.")
        search = circle_search(run, areas, signs, min_size, max_share, max_areas)
    else:
        if max_share is not None or max_areas is not None:
            raise InputError("--max-share and --max-areas belong to circles, not to smoothing.")
        search = kernel_search(run, areas, signs, min_size, bandwidth, kernel)
    name, model = _model(areas, bool(overdispersion))
    evidence = search.evidence(model, 0, 1 + (beside := _beside(run, name, overdispersion)))
    robust_q = np.full(len(evidence.candidates), np.nan)
    if name == "overdispersed" and not run.outlines:
        robust_q = _q_values(evidence, run.level)
    elif beside:
        robust_q = _overdispersed_q(run, search, areas, evidence.candidates)
    if name in ("poisson", "overdispersed") and overdispersion is not False:
        evidence = _with_dispersion(run, areas, evidence, decides=bool(overdispersion))
    return run.result(
        evidence,
        sites=hotspot_tables.sites(areas),
        row_site=areas.row_site,
        details=hotspot_tables.details(areas, model, evidence.candidates, search.smooths, robust_q),
        method=search.method(_NULLS[name]),
        facts={"model": name, "direction": direction},
    )


def _model(areas: Areas, overdispersed: bool) -> tuple[str, AreaModel]:
    if areas.basis in ("population", "expected"):
        if overdispersed:
            pairs = areas.domain.pairs
            return "overdispersed", AreaModel.overdispersed(areas.observed, areas.mass, pairs)
        return "poisson", AreaModel.poisson(areas.observed, areas.mass)
    if overdispersed:
        raise InputError(
            "--overdispersion needs the Poisson model. Give --population or --expected."
        )
    if areas.measurements is not None:
        return "gaussian", AreaModel.gaussian(*areas.measurements, areas.mass)
    return "bernoulli", AreaModel.bernoulli(areas.observed, areas.mass)


def _beside(run: Run, model: str, overdispersion: bool | None) -> bool:
    """Whether a second scan gives q-values under overdispersion. Outlines have no q-values."""
    return model == "poisson" and overdispersion is None and not run.outlines


def _q_values(evidence: Evidence, level: Level) -> Floats:
    return evidence.decide(Level(separate=level.separate)).q_value


def _overdispersed_q(run: Run, search: Search, areas: Areas, found: Candidates) -> Floats:
    """The least q among the overdispersed scan's candidates that overlap each of `found`."""
    evidence = search.evidence(_model(areas, True)[1], 1, 2)
    others, q = evidence.candidates, _q_values(evidence, run.level)
    at_site = np.ones((2, len(areas.domain)))
    np.minimum.at(at_site, ((others.sign > 0)[others.owner] * 1, others.members), q[others.owner])
    least = np.ones(len(found))
    np.minimum.at(least, found.owner, at_site[(found.sign > 0)[found.owner] * 1, found.members])
    return least


def _with_dispersion(run: Run, areas: Areas, evidence: Evidence, decides: bool) -> Evidence:
    """Warn if neighbours differ more than they do in every one of some Poisson replicates."""
    cases, expected, pairs = areas.observed.sum(axis=0), areas.mass.sum(axis=0), areas.domain.pairs
    variance = risk_variance(cases, expected, pairs)
    draw = AreaModel.poisson(cases, expected).draw
    nulls = (draw(generator(run.seed, 0, 1, number)) for number in range(_DISPERSION_REPLICATES))
    spread = f"Risk varies by about {np.sqrt(variance):.0%} between neighbouring areas"
    if decides:
        run.audit.note(f"{spread}, and the null allows for that.")
    elif all(risk_variance(null, expected, pairs) < variance for null in nulls):
        advice = "Add" if run.outlines else "See q_overdispersed, or add"
        run.audit.warn(
            f"The counts are overdispersed. {spread}, beyond what Poisson chance explains, so "
            f"some hotspots may be no more than that. {advice} --overdispersion to allow for it."
        )
    return replace(evidence, diagnostics=evidence.diagnostics | {"risk_variance": variance})
