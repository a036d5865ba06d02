"""The two ways to search a map: circles, and excursion sets of a smoothed map."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spatialfdr.commands.hotspots.adapter.read import Areas
from spatialfdr.control.level import proportion, whole_number
from spatialfdr.domain import EARTH_RADIUS_KM, Domain
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence, simulated_evidence
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.kernel_route import kernel_evidence, kernel_method
from spatialfdr.engine.request import Request
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError
from spatialfdr.geo.shapes import kilometres_per_unit
from spatialfdr.limits import check_limit
from spatialfdr.null.area_models import AreaModel
from spatialfdr.null.replicates import Generators, Plan
from spatialfdr.scan import Candidates, Kernel, Marking, Scores, SparseSmoother
from spatialfdr.scan.circles import LANES, Circles, CircleScan, intervals
from spatialfdr.scan.multiscale import LOWEST_PEAK, Fields
from spatialfdr.tables.units import parse_lengths

_LOWEST_RATIO = LOWEST_PEAK**2 / 2
_USUAL_WINDOWS = 10_000_000
_USUAL_CYLINDERS = 50_000_000
# What one window or kernel weight costs, against one site of a one-dimensional scan.
_WINDOW_WORK = 1 / 1500
_AREAS_UNDER_KERNEL = (5, 15, 45)
_AMOUNT = re.compile(r"(?i)\s*(%|people|persons)")


@dataclass(frozen=True)
class Search:
    scan: Callable[[AreaModel, Plan], Evidence]
    plan: Plan
    method: Callable[[str], str]
    """The methods paragraph, given the sentence about the null."""
    smooths: bool

    def evidence(self, model: AreaModel, number: int, count: int) -> Evidence:
        """Scan under `model`, reporting progress as scan `number` of `count`."""
        plan, report = self.plan, self.plan.progress
        if report is not None:
            plan = replace(
                plan, progress=lambda done, all: report(number * all + done, count * all)
            )
        return self.scan(model, plan)


def circle_search(
    run: Run,
    areas: Areas,
    signs: tuple[int, ...],
    min_size: int | None,
    max_share: float | None,
    max_areas: int | None,
) -> Search:
    domain, share = areas.domain, proportion("max_share", 0.1 if max_share is None else max_share)
    if share > 0.5:
        raise InputError(f"--max-share {share:g} makes the cluster the norm. Use at most 0.5.")
    request = run.request(domain.stratum_names)
    request.refuse_merging()
    marking = _marking(request, min_size)
    periods = len(areas.mass)
    fewer = "Use a longer --period, or lower --max-areas."
    check_limit("windows", len(domain) * periods**2 / 2, fewer)
    spans = len(intervals(periods))
    usual = max(200, _USUAL_WINDOWS // len(domain))
    if periods > 1:
        usual = min(usual, max(10, _USUAL_CYLINDERS // (len(domain) * spans)))
    cap = usual if max_areas is None else whole_number("max_areas", max_areas, least=1)
    circles = Circles.around(domain, areas.mass.sum(axis=0), share, cap, run.jobs)
    check_limit("windows", len(circles.near) * spans, fewer)
    run.settings.update(max_share=share, max_areas=cap)
    _note_limits(run, circles, share, cap)
    shape = "circles" if periods == 1 else "cylinders, lasting up to half of the study,"
    capped = f" and {cap:,} areas" * (circles.capped > 0)
    text = (
        f"{len(domain):,} areas were scanned with {shape} that hold up to {100 * share:g}% of the "
        f"population at risk{capped}, scored by likelihood ratio (Kulldorff 1997). The best window "
        "of each centre was a candidate unless it overlapped a stronger one (Chouldechova 2014)."
    )
    return Search(
        partial(_circle_evidence, domain, circles, signs, request, marking),
        run.plan(len(circles.near) * spans * _WINDOW_WORK),
        lambda null: f"{text} {null}",
        smooths=False,
    )


def _note_limits(run: Run, circles: Circles, share: float, cap: int) -> None:
    if not circles.closes.any():
        raise InputError(f"No circle fits within --max-share {share:g}. Raise it, up to 0.5.")
    if circles.capped:
        run.audit.note(
            f"Circles hold at most {cap:,} areas, which stops {circles.capped:,} of "
            f"{len(circles.centres):,} short of {100 * share:g}% of the population. "
            "--max-areas changes that."
        )
    if too_large := int((np.diff(circles.bounds) == 0).sum()):
        run.audit.warn(
            f"{too_large:,} area(s) each hold over {100 * share:g}% of the population at risk, and "
            "can be in no hotspot. To include them, raise --max-share."
        )


def _marking(request: Request, min_size: int | None) -> Marking:
    return request.marking(
        min_size if min_size is None else whole_number("min_size", min_size, least=1)
    )


def _circle_evidence(
    domain: Domain,
    circles: Circles,
    signs: tuple[int, ...],
    request: Request,
    marking: Marking,
    model: AreaModel,
    plan: Plan,
) -> Evidence:
    scan = CircleScan(circles, model.likelihood, signs)
    thins = marking.mark is not None or marking.min_size > 1

    def search(data_sets: Sequence[Floats], floor: float, members: bool) -> Iterator[Any]:
        values, masses = zip(*map(model.weighted, data_sets), strict=True)
        masses = masses[:1] if model.pairs is None else masses
        found = scan(values, masses, _LOWEST_RATIO if marking.rescores else floor)
        for windows, data in zip(found, data_sets, strict=True):
            if thins:
                yield marking(scan.candidates(windows), model.residuals(data))
            else:
                yield scan.candidates(windows) if members else scan.scores(windows)

    def null_scan(rngs: Generators, floor: float) -> Iterator[Scores]:
        return search([model.draw(rng) for rng in rngs], floor, members=False)

    floor = -np.inf if marking.rescores else _LOWEST_RATIO
    found: Candidates = next(search([model.observed], floor, members=True))
    return simulated_evidence(domain, found, null_scan, plan, request, floor=floor, batch=LANES)


def kernel_search(
    run: Run,
    areas: Areas,
    signs: tuple[int, ...],
    min_size: int | None,
    bandwidth: Any,
    kernel: str | None,
) -> Search:
    if areas.periods is not None:
        raise InputError("Space-time scans use cylinders. Leave out --time, or the smoothing.")
    request = run.request(areas.domain.stratum_names)
    shape = Kernel.named("epanechnikov" if kernel is None else kernel)
    smoother, unit = _smoother(areas, bandwidth, shape)
    widths = ", ".join(f"{width:,.6g}" for width in smoother.bandwidths)
    text = f"The map was smoothed with the {shape.name} kernel, at bandwidths of {widths} {unit}."
    run.audit.note(f"Bandwidths: {widths} {unit}.")
    if run.outlines:
        run.audit.note(f"Shares of area are measured in {_measure_name(areas)}.")
    run.settings.update(kernel=shape.name)
    marking = _marking(request, min_size)

    def problem(model: AreaModel) -> KernelProblem:
        statistic = model.statistic(smoother)
        return KernelProblem(
            smoother=smoother,
            observed=Fields(statistic(model.observed)),
            null_fields=lambda rngs: (Fields(statistic(model.draw(rng))) for rng in rngs),
            batch=4,
            signs=signs,
            marking=marking,
            halves=(lambda rng: halves(*model.halves(rng))) if model.splits else None,
        )

    def halves(first: AreaModel, second: AreaModel) -> tuple[KernelProblem, KernelProblem]:
        return problem(first), problem(second)

    weights = sum(matrix.nnz for matrix in smoother.matrices)
    return Search(
        lambda model, plan: kernel_evidence(problem(model), plan, request),
        run.plan(weights / 100),
        partial(kernel_method, request, text),
        smooths=True,
    )


def _measure_name(areas: Areas) -> str:
    names = {"expected": "expected cases", "values": "measurements"}
    return names.get(areas.basis, "people")


def _smoother(areas: Areas, bandwidth: Any, kernel: Kernel) -> tuple[SparseSmoother, str]:
    domain, whole = areas.domain, areas.domain.measure.sum()
    if bandwidth is None or (isinstance(bandwidth, str) and bandwidth == "auto"):
        amounts = [count * whole / len(domain) for count in _AREAS_UNDER_KERNEL]
        amounts = [amount for amount in amounts if amount <= whole / 10] or [whole / 10]
        amounts = [float(f"{amount:.2g}") for amount in amounts]
        return SparseSmoother.by_measure(domain, amounts, kernel), _measure_name(areas)
    text = bandwidth
    if np.iterable(bandwidth) and not isinstance(bandwidth, str):
        text = ";".join(map(str, bandwidth))
    if kinds := {kind == "%" for kind in _AMOUNT.findall(str(text))}:
        lengths = parse_lengths(_AMOUNT.sub("", text), flag="bandwidth", units=())
        if len(kinds) > 1 or len(_AMOUNT.findall(text)) < len(lengths):
            raise InputError(f"--bandwidth {text} mixes units. Give every value the same one.")
        if True not in kinds and _measure_name(areas) != "people":
            raise InputError(f"--bandwidth {text} does not fit. Give every value as a percentage.")
        amounts = [length.value * (whole / 100 if True in kinds else 1) for length in lengths]
        if amounts[-1] > whole / 2:
            raise InputError(f"--bandwidth {text} covers over half of the population. Lower it.")
        return SparseSmoother.by_measure(domain, amounts, kernel), _measure_name(areas)
    per_unit = kilometres_per_unit(areas.crs)
    units = ("km", "deg") if domain.radius else ("km",) if per_unit else ()
    lengths = parse_lengths(bandwidth, flag="bandwidth", units=units)
    if domain.radius:
        factor, unit = 1 if lengths[0].unit == "km" else np.radians(EARTH_RADIUS_KM), "km"
    else:
        factor = 1 / per_unit if per_unit and lengths[0].unit else 1
        unit = "in the coordinates' unit"
    radii = [length.value * factor for length in lengths]
    if radii[-1] > domain.from_chord(np.linalg.norm(np.ptp(domain.embedding(), axis=0), axis=0)):
        bare = " A bare number is in degrees here; write 10km for kilometres." * (factor > 100)
        raise InputError(f"--bandwidth {text} is wider than the map. Lower it.{bare}")
    return SparseSmoother.by_distance(domain, radii, kernel), unit
