"""Regions of a smooth statistic image, and envelopes for its false share at every threshold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from spatialfdr.commands.field import COMMAND
from spatialfdr.commands.field import thresholds as envelopes
from spatialfdr.commands.field.adapter.read import StatisticMap, read_statistic_map
from spatialfdr.control import benjamini_hochberg, bonferroni
from spatialfdr.control.envelopes import minimum_envelope
from spatialfdr.control.level import one_of, whole_number
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.kernel_route import kernel_evidence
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
        An image that is not 0 where cells are tested. Default: where the data are not 0 or NaN.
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
    _refuse_idle_options(run, simulated)
    min_size = None if min_size is None else whole_number("min_size", min_size, least=1)
    image = read_statistic_map(run.reader, data, mask, strata, df, sigma)
    grid, request = image.grid, run.request(image.grid.stratum_names)
    effect = None if fnp_effect is None else positive("fnp_effect", fnp_effect)
    noise = SmoothNoise.fit(grid, image.z, image.df)
    if fwhm is not None:
        noise = _given_noise(run, noise, image.cells_of(fwhm))
    if not (simulated or noise.gaussian):
        run.audit.warn(
            "Piterbarg's formula is for Gaussian fields, and a t field has more high peaks. "
            "Use --null simulated."
        )
    if request.mark is not None or (min_size or 1) > 1:
        run.audit.note(
            "Scores that depend on size need the noise's correlation to be Gaussian in shape. "
            "Longer tails, which fMRI often has, let false regions through."
        )
    problem = field_problem(image, noise, signs, simulated, request.marking(min_size))
    plan = run.plan(math.prod(noise.shape)) if simulated else Plan(0)
    evidence = kernel_evidence(problem, plan, request)
    plan, alpha = replace(plan, progress=None), round(1 - run.level.confidence, 12)
    superset, signal = envelopes.null_superset(problem, plan, alpha), None
    if effect is not None:
        least = float(image.standardise(np.array(effect)))
        signal = envelopes.signal_superset(problem, plan, alpha, least)
    tolerance = request.tolerance or _USUAL_TOLERANCE
    table = envelopes.envelope_table(problem, superset, tolerance, signal)
    diagnostics = evidence.diagnostics | _diagnostics(problem, noise, table)
    cells = {"cell": np.flatnonzero(grid.mask), "z": image.z, "in_superset": superset}
    shown = {"confidence": run.level.confidence, "tolerance": tolerance, "signs": signs}
    return run.result(
        replace(evidence, diagnostics=diagnostics),
        sites=pd.DataFrame(cells),
        row_site=grid.site_numbers().reshape(image.image.geometry["shape"]),
        details=_details(image, evidence.candidates),
        method=_method(run, image, noise, fwhm is None, simulated),
        facts={"geometry": image.image.geometry, **shown},
        tables={"envelope": table},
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


def _refuse_idle_options(run: Run, simulated: bool) -> None:
    if not run.unweighted.shave or run.unweighted.combine != "joint":
        raise InputError("An image is tested without smoothing. Leave out --shave and --combine.")
    if not simulated:
        run.refuse_replicates("has no meaning with --null piterbarg. Leave it out.")


def _given_noise(run: Run, fitted: SmoothNoise, fwhm: Floats) -> SmoothNoise:
    given = replace(fitted, fwhm=fwhm)
    if len(fitted.mask.nonzero()[0]) >= 100 and fitted.resels > 2 * given.resels:
        run.audit.warn(
            f"The image looks rougher (FWHM {_listed(fitted.fwhm)} cells) than --fwhm says "
            f"({_listed(fwhm)}), which would let false regions through. Check its unit, or "
            "leave it out."
        )
    return given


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


def _diagnostics(problem: KernelProblem, noise: SmoothNoise, table: pd.DataFrame) -> dict[str, Any]:
    """With the cell-by-cell thresholds at 0.05, for comparison."""
    heights, reached = envelopes.heights_of(problem), table[table["n_sites"] > 0]
    p = len(problem.signs) * ndtr(-heights)
    by_bh = heights[benjamini_hochberg(p, 0.05)]
    return {
        "fwhm_in_cells": noise.fwhm.tolist(),
        "resels": noise.resels,
        "minimum_envelope_threshold": minimum_envelope(
            reached["threshold"].to_numpy(), reached["fdp_bound"].to_numpy()
        ),
        "pointwise_bh_cells": len(by_bh),
        "pointwise_bh_threshold": float(by_bh.min(initial=np.inf)),
        "pointwise_bonferroni_cells": int(bonferroni(p, 0.05).sum()),
        "pointwise_bonferroni_threshold": float(-ndtri(0.05 / len(problem.signs) / len(p))),
    }


def _listed(widths: Floats) -> str:
    return " by ".join(f"{width:.3g}" for width in widths)


def _method(
    run: Run, image: StatisticMap, noise: SmoothNoise, estimated: bool, simulated: bool
) -> str:
    converted = f"Values of t({image.df:g}) were turned into z. " if image.df else ""
    source = "estimated from neighbours' differences" if estimated else "as given"
    null = "simulated inside the mask" if simulated else "described by Piterbarg's (1996) tail"
    regions = (
        "Regions are the connected parts of a set grown from the complement of that superset."
        if run.outlines
        else "Candidate regions were excursion sets with persistent merging (Chouldechova 2014)."
    )
    kind = "t" if simulated and not noise.gaussian else "Gaussian"
    return (
        f"{converted}The noise was taken to be a smooth {kind} field with an FWHM of "
        f"{_listed(noise.fwhm)} cells, {source}, and was {null}. A step-down test gave a "
        "confidence superset of the null cells, and from it envelopes of the false share (Perone "
        f"Pacifico, Genovese, Verdinelli and Wasserman 2004). {regions}"
    )
