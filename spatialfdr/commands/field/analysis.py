"""Regions of a smooth statistic image, and envelopes for its false share at every threshold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from spatialfdr.commands.field import COMMAND
from spatialfdr.commands.field.adapter.read import StatisticMap, read_statistic_map
from spatialfdr.commands.field.noise_model import fit_noise, noise_diagnostics, noise_method
from spatialfdr.commands.field.simulation import evidence_and_supersets
from spatialfdr.commands.field.thresholds import envelope_table, reference_thresholds, shortfall
from spatialfdr.control.level import one_of, whole_number
from spatialfdr.domain.arrays import Bools, Ints
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.options import RegionOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.errors import InputError
from spatialfdr.null.replicates import Generators, Plan
from spatialfdr.null.smooth_noise import SmoothNoise
from spatialfdr.scan import Candidates, Marking
from spatialfdr.scan.identity import IdentitySmoother
from spatialfdr.scan.multiscale import Fields
from spatialfdr.tables.vectors import positive

_SIGNS = {"both": (1, -1), "high": (1,), "low": (-1,)}
_USUAL_TOLERANCE = 0.1


@recorded
def threshold_field(
    data: Any,
    *,
    mask: Any = None,
    fwhm: float | str | Sequence[float] | None = None,
    df: float | None = None,
    sigma: float = 1.0,
    direction: str = "both",
    null: str = "simulated",
    min_size: int | None = None,
    strata: Any = None,
    fnp_effect: float | None = None,
    **options: Unpack[RegionOptions],
) -> Result:
    """Find regions in an image of z or t statistics.

    Parameters
    ----------
    data
        An image of one to three dimensions: npy, NIfTI, FITS, a table of numbers or an array.
    mask
        An image that is not 0 where cells are tested. Default: all but NaN and a background
        of 0, of nearly 0 or of one fill value.
    fwhm
        The noise's smoothness, as one width or one per axis: in cells, or as '8mm' for NIfTI.
        By default it is estimated.
    df
        The degrees of freedom, if the values are t statistics.
    sigma
        The noise's standard deviation, if it is not 1.
    direction
        'both' (default), 'high' or 'low'.
    null
        'simulated' (default), or 'piterbarg' for the formula, which ignores the mask's boundary.
    min_size
        The fewest cells that a region may have.
    strata
        An image of whole-number labels, such as an atlas. Each label gets its own threshold.
    fnp_effect
        The weakest signal, on the image's scale. It adds a bound on the share of the area below
        each threshold that holds signal.
    """
    run = Run(COMMAND, options)
    signs = _SIGNS[one_of("direction", direction, tuple(_SIGNS))]
    simulated = one_of("null", null, ("simulated", "piterbarg")) == "simulated"
    _refuse_idle_options(run, options, simulated, strata is not None)
    min_size = None if min_size is None else whole_number("min_size", min_size, least=1)

    image = read_statistic_map(run.reader, data, mask, strata, df, sigma)
    request = run.request(image.grid.stratum_names)
    marking = request.marking(min_size)
    noise = fit_noise(run.audit, image, fwhm, simulated, marking)
    problem = field_problem(image, noise, signs, simulated, marking)

    plan = run.plan(math.prod(noise.shape)) if simulated else Plan(0)
    tested, alpha = _tested_fields(problem, image, fnp_effect), round(1 - run.level.confidence, 12)
    evidence, (superset, *signal) = evidence_and_supersets(problem, plan, request, tested, alpha)
    tolerance = request.tolerance or _USUAL_TOLERANCE
    envelopes = envelope_table(problem, superset, tolerance, *signal)

    checks = noise_diagnostics(noise) | reference_thresholds(problem, envelopes)
    shown = {"confidence": run.level.confidence, "tolerance": tolerance, "signs": signs}
    return run.result(
        replace(evidence, diagnostics=evidence.diagnostics | checks),
        sites=_sites(image, superset),
        row_site=image.grid.site_numbers().reshape(image.image.geometry["shape"]),
        details=_details(image, evidence.candidates),
        method=f"{noise_method(noise, fwhm is None, simulated)} {_method(run.outlines)}",
        facts={"geometry": image.image.geometry, **shown},
        tables={"envelope": envelopes},
    )


def field_problem(
    image: StatisticMap,
    noise: SmoothNoise,
    signs: tuple[int, ...],
    simulated: bool,
    marking: Marking,
) -> KernelProblem:
    return KernelProblem(
        smoother=IdentitySmoother(image.grid, noise.resels),
        observed=Fields(image.z[None]),
        null_fields=partial(_null_fields, noise) if simulated else None,
        rate=lambda _, z: noise.rate(z),
        batch=int(np.clip(2**19 // len(image.z), 1, 32)),
        signs=signs,
        marking=marking,
    )


def _null_fields(noise: SmoothNoise, rngs: Generators) -> Iterator[Fields]:
    return (Fields(noise.draw(rng)[None]) for rng in rngs)


def _refuse_idle_options(
    run: Run, options: RegionOptions, simulated: bool, stratified: bool
) -> None:
    if not run.unweighted.shave or run.unweighted.combine != "joint":
        raise InputError("An image is tested without smoothing. Leave out --shave and --combine.")
    if not simulated:
        run.refuse_replicates("has no meaning with --null piterbarg. Leave it out.")
    if not stratified and (run.level.separate or options.get("weights") is not None):
        idle = "--separate" if run.level.separate else "--weights"
        raise InputError(f"{idle} needs parts of the image to tell apart. Add --strata.")


def _tested_fields(problem: KernelProblem, image: StatisticMap, effect: Any) -> list[Fields]:
    """The image, for the envelopes of what is false, and its shortfall, for that of the missed."""
    if effect is None:
        return [problem.observed]
    least = float(image.standardise(np.array(positive("fnp_effect", effect))))
    return [problem.observed, shortfall(problem, least)]


def _sites(image: StatisticMap, superset: Bools) -> pd.DataFrame:
    cells = np.flatnonzero(image.grid.mask)
    return pd.DataFrame({"cell": cells, "z": image.z, "in_superset": superset})


def _details(image: StatisticMap, found: Candidates) -> pd.DataFrame:
    """Each candidate's peak."""
    peaks = _middle_of_top(image, found)
    columns = {
        "direction": pd.array(np.where(found.sign > 0, "high", "low"), dtype=str),
        "peak": image.image.values[image.grid.mask][peaks],
    }
    return pd.DataFrame(image.places(peaks) | columns)


def _middle_of_top(image: StatisticMap, found: Candidates) -> Ints:
    """Clipped images have flat tops. Of each, the cell that is nearest to its centroid."""
    top = image.z[found.members] == image.z[found.site][found.owner]
    sites, owner = found.members[top], found.owner[top]
    coords = pd.DataFrame(image.grid.coords[sites])
    distance = np.square(coords - coords.groupby(owner).transform("mean")).sum(axis=1)
    return np.asarray(sites[distance.groupby(owner).idxmin().to_numpy(np.int64)])


def _method(outlines: bool) -> str:
    regions = (
        "Regions are the connected parts of a set grown from the complement of that superset."
        if outlines
        else "Candidate regions were excursion sets with persistent merging (Chouldechova 2014)."
    )
    return (
        "A step-down test gave a confidence superset of the null cells, and from it envelopes of "
        f"the false share (Perone Pacifico, Genovese, Verdinelli and Wasserman 2004). {regions}"
    )
