"""Hotspots of cases or measurements on a map."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import pandas as pd

from spatialfdr.commands.hotspots import COMMAND, methods
from spatialfdr.commands.hotspots.adapter.read import read_areas
from spatialfdr.commands.hotspots.adapter.records import AreaColumns
from spatialfdr.commands.hotspots.adapter.satscan import has_suffix
from spatialfdr.commands.hotspots.adapter.time.periods import Calendar
from spatialfdr.commands.hotspots.bounds import critical_scores
from spatialfdr.commands.hotspots.choices import Choices
from spatialfdr.commands.hotspots.details import Described, sites
from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.commands.hotspots.parameter_file import read_parameters
from spatialfdr.commands.hotspots.reach import Setting, reach_table
from spatialfdr.commands.hotspots.search.cylinders import circle_search
from spatialfdr.commands.hotspots.search.extent import Extent
from spatialfdr.commands.hotspots.search.record import Search
from spatialfdr.commands.hotspots.search.smoothing import kernel_search
from spatialfdr.commands.hotspots.two_nulls import Outcome
from spatialfdr.engine.options import RegionOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.errors import InputError
from spatialfdr.workers import meanwhile


@recorded
def find_hotspots(
    data: str | os.PathLike[str] | pd.DataFrame,
    *,
    id: str | None = None,
    name: str | None = None,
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
    geography: str | None = None,
    adjust: str | Sequence[str] | None = None,
    time: str | None = None,
    period: str | int | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    cumulative: bool | None = None,
    suppressed: float | None = None,
    unlisted: str | None = None,
    prospective: bool | None = None,
    trend: str = "auto",
    weekday: bool | None = None,
    permutation: bool | None = None,
    direction: str | None = None,
    min_risk: float | None = None,
    min_cases: int | None = None,
    max_share: float | None = None,
    max_areas: int | None = None,
    max_radius: float | str | None = None,
    max_duration: int | None = None,
    min_duration: int | None = None,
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
        A table or vector file with a row per area (or per area, group and time) or per case, or
        SaTScan's .cas or .prm file. US ZIP codes or counties need no shapes.
    id
        The column that names the areas.
    name
        The column of place names, in the table or the shapes. By default it is found.
    cases
        The column of counts. With nothing to compare them with, 1 is a case and 0 a control.
        'rows' says that each row is one case.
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
    geography
        What the ids are, if no shapes are given and the header does not say: US 'zip', 'county'
        or 'state'.
    adjust
        Columns to standardise for, such as 'age,sex'.
    time
        The column of dates, weeks or years, for a space-time scan. With a .cas file, the period.
    period
        'day', 'week', 'month', 'quarter', 'year', or a number of the data's own units. Default:
        the shortest that gives at most 60 periods, or the data's own step in a scan that is
        prospective, has a duration or adjusts for weekdays.
    start, end
        The first and the last date or year of the study. Default: those in the data.
    cumulative
        The counts are running totals, so each date's cases are the rise since the last. Turned
        off, counts that only ever rise are taken as they are.
    suppressed
        The count to use for cells such as '<5'. By default their areas are left out.
    unlisted
        Areas of the population table that have no row of cases: 'zero' (default) counts them as
        having none, 'omit' leaves them out.
    prospective
        Look only for clusters that reach the last period, and give their recurrence intervals.
    trend
        How a change over time on the whole map is adjusted for: 'period' (what 'auto' does) takes
        each period's total as given, 'loglinear' fits a steady rise or fall, and 'none' lets the
        change count as hotspots.
    weekday
        Compare each area with itself on the same day of the week.
    permutation
        Compare each area with its own cases at other times (space-time permutation model). It is
        the default for cases with times and no population.
    direction
        'high' (default), 'low' or 'both'.
    min_risk
        Test that a hotspot's relative risk is above this, such as 1.2, and a cold spot's below its
        inverse.
    min_cases
        The fewest cases in a hotspot. Default 2.
    max_share
        The largest share of the population at risk in one circle, up to 0.5. Default 0.1, or 0.5
        with a largest radius.
    max_areas
        The most areas in one circle. The default binds only on maps of thousands of areas.
    max_radius
        The largest radius of a circle, such as 3km. A bare number is in km for degrees, and else
        in the coordinates' unit.
    max_duration, min_duration
        The most and the fewest periods that a cluster lasts. Default: half of the study, and 1.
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
    columns = AreaColumns(
        id=id,
        name=name,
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
        geography=geography,
        adjust=adjust,
        time=time,
        period=period,
        calendar=Calendar(start=start, end=end),
        cumulative=cumulative,
        strata=strata,
        suppressed=suppressed,
        unlisted=unlisted,
        permutation=permutation,
    )
    extent = Extent(
        max_share=max_share,
        max_areas=max_areas,
        max_radius=max_radius,
        min_size=min_size,
        prospective=prospective,
        max_duration=max_duration,
        min_duration=min_duration,
        min_cases=min_cases,
        min_risk=min_risk,
    )
    choices = Choices(
        data=data, columns=columns, extent=extent, direction=direction, trend=trend, weekday=weekday
    )
    run, choices = _begin(choices, options)
    study, search = _prepare(run, choices, bandwidth, kernel)
    outcome = Outcome.of(run, study, search, overdispersion)
    with meanwhile(partial(_result, run, choices, outcome), run.jobs) as described:
        robust_q = outcome.q_overdispersed(run)
    result = described()
    result.details["q_overdispersed"] = robust_q
    return result


def _begin(choices: Choices, options: RegionOptions) -> tuple[Run, Choices]:
    """A parameter file's settings stand wherever no keyword is given."""
    source = choices.data
    if has_suffix(source, ".prm"):
        choices = choices.over(read_parameters(source))
    asked = options.get("replicates")
    run = Run(COMMAND, {**options, "replicates": choices.replicates if asked is None else asked})
    if source is not choices.data:
        run.audit.record_file(run.reader.path(source))
    for note in choices.notes:
        run.audit.note(note)
    return run, choices.completed()


def _prepare(
    run: Run, choices: Choices, bandwidth: Any, kernel: str | None
) -> tuple[Study, Search]:
    signs, extent, calendar = choices.signs, choices.extent, choices.columns.calendar
    areas = read_areas(run.reader, choices.data, choices.columns)
    bounded = calendar.start is not None or calendar.end is not None
    if bounded and areas.periods is None and not calendar.integrated:
        raise InputError("--start and --end need times. Add --time with their column.")
    spans = extent.spans(areas)
    weekday = choices.pattern if choices.weekday else None
    study = Study.of(areas, choices.trend, weekday, first=int(spans.min()))
    for note in methods.adjustments(study):
        run.audit.note(note)
    if bandwidth is not None or run.outlines:
        return study, kernel_search(run, study, signs, extent, bandwidth, kernel)
    if kernel is not None:
        raise InputError("--kernel belongs to smoothing. Add --bandwidth.")
    return study, circle_search(run, study, signs, extent, spans)


def _result(run: Run, choices: Choices, outcome: Outcome) -> Result:
    """All but the values of q_overdispersed, whose scan can run meanwhile."""
    study, search = outcome.study, outcome.search
    signs, rules = choices.signs, choices.extent.rules(study.areas, choices.signs)
    evidence, variance = outcome.checked(run, rules.min_risk)
    described = Described(study, search, evidence.candidates)
    critical = critical_scores(evidence, search, study.areas.domain)
    recurrence = 1 / evidence.decide(run.level).p_fwer if choices.extent.prospective else None
    tables, start = {}, len(study.mass) - search.longest
    # Where the last periods have no case at all, no risk multiplies anything.
    if evidence.null is not None and not search.rescored and study.mass[start:].any():
        setting = Setting(study, signs[0], rules, outcome.weights, variance, start)
        tables["reach"] = reach_table(setting, search, evidence)
    run.settings.update(direction=choices.direction or "high")
    return run.result(
        evidence,
        sites=sites(study),
        row_site=study.areas.row_site,
        details=described.details(critical, recurrence),
        method=search.method(methods.null_sentences(study, outcome.name, signs, rules.min_risk)),
        facts=_facts(outcome, run.settings["direction"], rules.min_risk),
        arrays=described.series(),
        tables=tables,
    )


def _facts(outcome: Outcome, direction: str, min_risk: float) -> dict[str, Any]:
    facts: dict[str, Any] = {"model": outcome.name, "direction": direction, "min_risk": min_risk}
    if (periods := outcome.study.areas.periods) is not None:
        facts |= {"trend": outcome.study.trend, "longest": outcome.search.longest}
        facts |= {"period_starts": periods.labels()[0], "period_days": periods.days}
        facts |= {"dated": bool(periods.unit)}
    return facts
