"""The search with circles, which over time are cylinders."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.commands.hotspots.search.backgrounds import backgrounds, without_echoes
from spatialfdr.commands.hotspots.search.extent import (
    FEWER_WINDOWS,
    Extent,
    length_units,
    on_the_map,
    unit_name,
)
from spatialfdr.commands.hotspots.search.lane_kernel import LANES
from spatialfdr.commands.hotspots.search.record import Search, Trial, thinning
from spatialfdr.commands.hotspots.search.replicate_scan import scan_replicates
from spatialfdr.control.level import whole_number
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.evidence import Evidence, candidates_needed, simulated_evidence
from spatialfdr.engine.request import Request
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.null.area_models import AreaModel
from spatialfdr.null.replicates import Generators, Plan
from spatialfdr.scan import Candidates, Marking, Scores
from spatialfdr.scan.circles import CircleScan, Rules
from spatialfdr.scan.multiscale import LOWEST_PEAK
from spatialfdr.scan.nearest import Circles
from spatialfdr.tables.units import parse_length

_LOWEST_RATIO = LOWEST_PEAK**2 / 2
_USUAL_MIN_CASES = 2
_USUAL_WINDOWS = 10_000_000
_USUAL_CYLINDERS = 50_000_000
# What one window costs, against one site of a one-dimensional scan.
_WINDOW_WORK = 1 / 1500
# Null maps have 0.2 to 0.4 times exp(-s) candidates above the score s, for each area.
_NULL_CANDIDATES = 0.17


def circle_search(
    run: Run, study: Study, signs: tuple[int, ...], extent: Extent, spans: Ints
) -> Search:
    areas = study.areas
    request = run.request(areas.domain.stratum_names)
    request.refuse_merging()
    marking, rules = thinning(request, extent.min_size), extent.rules(areas, signs)
    if marking.mark is not None and (study.first or study.keeps_places):
        raise InputError(
            "--mark sums over the whole study, which this scan does not. Leave it out."
        )
    circles, limits = _circles(run, study, extent, len(spans))
    scanned = spans - study.skipped
    scan = CircleScan(circles, study.likelihood, signs, scanned, study.by_period, rules, run.jobs)
    text = (
        f"{len(areas.domain):,} areas were scanned with {_shape(study, extent, spans)} that hold "
        f"up to {limits}, scored by likelihood ratio (Kulldorff 1997). The best window of each "
        "centre was a candidate unless it overlapped a stronger one (Chouldechova 2014)."
    )
    if extent.min_cases not in (None, _USUAL_MIN_CASES):
        run.audit.note(f"A hotspot needs at least {extent.min_cases:,} case(s).")
        text += f" A high rate needed at least {extent.min_cases} cases."
    windows = len(circles.near) * len(spans)
    return Search(
        scan=partial(_evidence, study, scan, backgrounds(study, scan), request, marking),
        # A recurrence interval cannot be longer than the replicates are many, so they get the most.
        plan=run.plan(0 if extent.prospective else windows * _WINDOW_WORK),
        method=lambda null: f"{text} {null}",
        smooths=False,
        spans=spans,
        windows=windows,
        rescored=marking.rescores,
        trials=partial(_trials, circles),
    )


def _circles(run: Run, study: Study, extent: Extent, spans: int) -> tuple[Circles, str]:
    """The circles, and their limits in words."""
    areas, share, radius = study.areas, extent.share(study.areas), np.inf
    cap = max(200, _USUAL_WINDOWS // len(areas.domain))
    if areas.periods is not None:
        cap = min(cap, max(10, _USUAL_CYLINDERS // (len(areas.domain) * spans)))
    if extent.max_areas is not None:
        cap = whole_number("max_areas", extent.max_areas, least=1)
    people = "cases" if areas.basis == "cases" else "population at risk"
    limits = f"{100 * share:g}% of the {people}"
    if extent.max_radius is not None:
        length = parse_length(extent.max_radius, flag="max_radius", units=length_units(areas))
        radius = on_the_map(areas, length, bare="km")
        run.audit.note(f"Circles have a radius of at most {radius:,.3g} {unit_name(areas)}.")
        limits += f" within a radius of {radius:,.3g} {unit_name(areas)}"
    circles = Circles.around(areas.domain, areas.mass.sum(axis=0), share, cap, run.jobs, radius)
    check_limit("windows", len(circles.near) * spans, FEWER_WINDOWS)
    run.settings.update(max_share=share, max_areas=cap)
    if not circles.closes.any():
        raise InputError(f"No circle fits within --max-share {share:g}. Raise it, up to 0.5.")
    if circles.capped:
        limits += f" and {cap:,} areas"
        run.audit.note(
            f"Circles hold at most {cap:,} areas, which stops {circles.capped:,} of "
            f"{len(circles.centres):,} short of {100 * share:g}% of the {people}. "
            "--max-areas changes that."
        )
    if too_large := int((areas.mass.sum(axis=0) > share * areas.mass.sum() * (1 + 1e-12)).sum()):
        advice = " To include them, raise --max-share." * (share < 0.5)
        run.audit.warn(
            f"{too_large:,} area(s) each hold over {100 * share:g}% of the {people}, and can be "
            f"in no hotspot.{advice}"
        )
    return circles, limits


def _shape(study: Study, extent: Extent, spans: Ints) -> str:
    if study.areas.periods is None:
        return "circles"
    lengths = spans[:, 1] - spans[:, 0]
    alive = " and reaching the last" * bool(extent.prospective)
    return f"cylinders, lasting {lengths.min()} to {lengths.max()} periods{alive},"


def _evidence(
    study: Study,
    scan: CircleScan,
    seen: dict[int, Floats],
    request: Request,
    marking: Marking,
    model: AreaModel,
    plan: Plan,
) -> Evidence:
    least_cases = scan.rules.min_cases
    if model.pairs is not None:
        # Weighted counts are no cases. The data's candidates are thinned afterwards.
        scan = replace(
            scan, rules=scan.rules._replace(min_cases=min(least_cases, Rules().min_cases))
        )
    # Against a risk of 1, replicates score as data would whose risk is `min_risk` everywhere.
    null_scan = replace(scan, rules=scan.rules._replace(min_risk=1.0))
    weights = model.weights(model.observed)
    plain = {sign: study.view(values) for sign, values in seen.items()}
    views = [((sign,), values * weights, mass * weights) for sign, (values, mass) in plain.items()]
    found = scan.candidates(scan.best(views, _LOWEST_RATIO))
    found = without_echoes(study, scan, found, _LOWEST_RATIO)
    if scan.rules.min_cases < least_cases:
        found = found.take((found.sign < 0) | (_cases(scan, model, found) >= least_cases))
    return simulated_evidence(
        study.areas.domain,
        marking(found, model.residuals(model.observed)) if _thins(marking) else found,
        partial(_null_scores, null_scan, model, marking),
        plan,
        request,
        floor=-np.inf if marking.rescores else _LOWEST_RATIO,
        likely_floor=-np.inf if marking.rescores else _likely_floor(study, scan, found),
        batch=LANES,
    )


def _likely_floor(study: Study, scan: CircleScan, found: Candidates) -> float:
    """A score that enough null candidates will probably reach. Higher floors are quicker."""
    assert scan.spans is not None
    trials, domain = np.arange(_LOWEST_RATIO, 20, 0.1), study.areas.domain
    # On a nearly empty map, few areas are near enough to a case.
    places = len(domain) if study.name == "gaussian" else min(len(domain), 5 * study.observed.sum())
    likely = _NULL_CANDIDATES * places * np.sqrt(len(scan.spans)) * np.exp(-trials)
    # Chance candidates of the data bring null ones with them. A little higher, few are left.
    enough = likely >= candidates_needed(found, trials + 0.7, len(domain.stratum_names))
    return float(trials[enough].max(initial=-np.inf))


def _null_scores(
    scan: CircleScan, model: AreaModel, marking: Marking, rngs: Generators, floor: float
) -> Iterator[Scores]:
    lowest = _LOWEST_RATIO if marking.rescores else floor
    windows, parts, drawn = scan_replicates(scan, model, rngs, lowest)
    found = scan.scores(windows)
    for lane, own in enumerate(parts):
        if _thins(marking):
            residuals = model.residuals(drawn[lane, None].astype(float))
            yield marking(scan.candidates(windows.take(own)), residuals)
        else:
            yield Scores(found.score[own], found.site[own], found.family[own])


def _thins(marking: Marking) -> bool:
    return marking.mark is not None or marking.min_size > 1


def _cases(scan: CircleScan, model: AreaModel, found: Candidates) -> Floats:
    assert scan.spans is not None
    spans = enumerate(scan.spans[found.scale.astype(int)])
    return np.array([model.observed[a:b, found.sites(index)].sum() for index, (a, b) in spans])


def _trials(circles: Circles, rows: Ints, sizes: Iterable[int]) -> Iterator[Trial]:
    """Each cluster's own circle, or as much of it as a circle may hold."""
    lengths = np.diff(circles.bounds)
    for size in sizes:
        if size <= max(np.median(lengths), 1):
            entries = np.minimum(
                circles.bounds[rows, None] + np.arange(size), len(circles.near) - 1
            )
            inside = np.arange(size) < lengths[rows, None]
            yield Trial(size, circles.centres[rows], circles.near[entries], inside * 1.0, inside)
