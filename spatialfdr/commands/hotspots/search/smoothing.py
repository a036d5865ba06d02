"""The search for regions of any shape, as excursion sets of a smoothed map."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from spatialfdr.commands.hotspots.adapter.read import Areas
from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.commands.hotspots.search.backgrounds import backgrounds
from spatialfdr.commands.hotspots.search.extent import Extent, length_units, on_the_map, unit_name
from spatialfdr.commands.hotspots.search.record import Search, Trial, thinning
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.kernel_route import kernel_evidence, kernel_method
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError
from spatialfdr.null.area_models import AreaModel
from spatialfdr.scan import Kernel, SparseSmoother
from spatialfdr.scan.circles import CircleScan, intervals
from spatialfdr.scan.multiscale import Fields, typical_maximum
from spatialfdr.scan.nearest import Circles
from spatialfdr.tables.units import parse_lengths

_AREAS_UNDER_KERNEL = (5, 15, 45)
_AMOUNT = re.compile(r"(?i)\s*(%|people|persons)")
# Strong regions are set aside in circles of up to this share and size, several if need be.
_ASIDE = (0.25, 200)


def kernel_search(
    run: Run,
    study: Study,
    signs: tuple[int, ...],
    extent: Extent,
    bandwidth: Any,
    kernel: str | None,
) -> Search:
    areas = study.areas
    if extent.given("max_share", "max_areas", "max_radius", "min_cases"):
        raise InputError(
            "--max-share, --max-areas, --max-radius and --min-cases belong to circles, not to "
            "smoothing."
        )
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
    marking = thinning(request, extent.min_size)
    levels = _levels(study, signs, extent.rules(areas, signs).min_risk, run.jobs)

    def problem(model: AreaModel) -> KernelProblem:
        statistic = model.statistic(smoother)
        return KernelProblem(
            smoother=smoother,
            observed=Fields(_observed_field(model, smoother, levels)),
            null_fields=lambda rngs: (Fields(statistic(model.draw(rng))) for rng in rngs),
            batch=4,
            signs=signs,
            marking=marking,
            halves=(lambda rng: halves(*model.halves(rng))) if model.splits else None,
        )

    def halves(first: AreaModel, second: AreaModel) -> tuple[KernelProblem, KernelProblem]:
        return problem(first), problem(second)

    return Search(
        scan=lambda model, plan: kernel_evidence(problem(model), plan, request),
        plan=run.plan(sum(matrix.nnz for matrix in smoother.matrices) / 100),
        method=partial(kernel_method, request, text),
        smooths=True,
        spans=intervals(1),
        windows=None,
        rescored=marking.rescores,
        trials=partial(_trials, smoother),
    )


def _levels(study: Study, signs: tuple[int, ...], min_risk: float, jobs: int) -> dict[int, float]:
    """For each sign, the `level` of `AreaModel.statistic` that the data are compared with."""
    levels = {sign: sign * float(np.log(min_risk)) for sign in signs}
    if -1 in signs:
        circles = Circles.around(study.areas.domain, study.mass[0], *_ASIDE, jobs)
        scan = CircleScan(circles, study.likelihood, signs, intervals(1), jobs=jobs)
        for sign, values in backgrounds(study, scan).items():
            if study.name == "gaussian":
                levels[sign] += (values - study.observed).sum() / study.mass.sum()
            else:
                levels[sign] += np.log(max(values.sum(), 1e-9) / study.observed.sum())
    return levels


def _observed_field(model: AreaModel, smoother: SparseSmoother, levels: dict[int, float]) -> Floats:
    fields = [model.statistic(smoother, level)(model.observed) for level in levels.values()]
    return fields[0] if len(fields) == 1 else np.maximum(fields[0], 0) + np.minimum(fields[1], 0)


def _trials(smoother: SparseSmoother, centres: Ints, sizes: Iterable[int]) -> Iterator[Trial]:
    """The kernel at each cluster's centre, for each bandwidth."""
    from scipy.spatial import KDTree

    points = smoother.domain.embedding()
    usable = [size for size in sizes if size <= max(len(points) / 10, 1)]
    radii = KDTree(points).query(points[centres], usable)[0]
    penalties = typical_maximum(smoother.resels)
    for matrix, penalty in zip(smoother.matrices, penalties - penalties.min(), strict=True):
        lengths = np.diff(matrix.indptr)[centres, None]
        entry = np.arange(lengths.max())
        entries = matrix.indptr[centres, None] + np.minimum(entry, lengths - 1)
        sites, weight = matrix.indices[entries], matrix.data[entries] * (entry < lengths)
        distance = np.linalg.norm(points[sites] - points[centres, None], axis=2)
        for size, radius in zip(usable, radii.T, strict=True):
            inside = distance <= radius[:, None] * (1 + 1e-9)
            yield Trial(size, centres, sites, weight, inside, penalty)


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
    lengths = parse_lengths(bandwidth, flag="bandwidth", units=length_units(areas))
    radii = [on_the_map(areas, length, bare="deg") for length in lengths]
    if radii[-1] > domain.from_chord(np.linalg.norm(np.ptp(domain.embedding(), axis=0), axis=0)):
        remedy = "Lower it."
        if areas.in_degrees and not lengths[0].unit:
            remedy = (
                f"A bare number is in degrees here; write {lengths[-1].value:g}km for kilometres."
            )
        raise InputError(f"--bandwidth {text} is wider than the map. {remedy}")
    return SparseSmoother.by_distance(domain, radii, kernel), unit_name(areas)
