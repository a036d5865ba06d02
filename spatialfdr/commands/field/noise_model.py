"""The noise that an image is tested against: its choice, its checks and its description."""

from dataclasses import replace
from typing import Any

import numpy as np

from spatialfdr.commands.field.adapter.read import StatisticMap
from spatialfdr.commands.field.long_tails import LongTailedNoise
from spatialfdr.domain.arrays import Floats
from spatialfdr.null.smooth_noise import SmoothNoise
from spatialfdr.scan import Marking
from spatialfdr.tables.audit import Audit

# The smoothness of fewer cells is too uncertain to contradict the user's.
_FEWEST_CELLS = 100
# A part of this many resels gives its noise level to about 20%. More than 16 parts add only chance.
_RESELS_PER_PART, _MOST_HALVINGS = 20, 4
# Noise that is louder by less than this, beyond three standard errors, is let pass.
_EVEN_ENOUGH = 1.15


def fit_noise(
    audit: Audit, image: StatisticMap, fwhm: Any, simulated: bool, marking: Marking
) -> SmoothNoise:
    noise = SmoothNoise.fit(image.grid, image.z, image.df)
    _check_evenness(audit, image, noise)
    if fwhm is not None:
        noise = _with_given_fwhm(audit, noise, image.cells_of(fwhm))
    if not (simulated or noise.gaussian):
        audit.warn(
            "Piterbarg's formula is for Gaussian fields, and a t field has more high peaks. "
            "Use --null simulated."
        )
    # The formula counts peaks of every size, so it needs no more than the smoothness.
    if simulated and (marking.mark is not None or marking.min_size > 1):
        noise = LongTailedNoise.extend(noise, image.z)
        audit.note(
            "Longer tails in the noise's correlation make regions larger, and were allowed for: "
            f"{_wide_part(noise)}."
        )
    return noise


def _check_evenness(audit: Audit, image: StatisticMap, noise: SmoothNoise) -> None:
    """Compare parts of the image by their median step between neighbours, away from signal."""
    halvings = int(min(np.log2(noise.resels / _RESELS_PER_PART), _MOST_HALVINGS))
    if halvings < 2:
        return
    first, second = image.grid.edges()
    quiet = np.abs(image.z[first] + image.z[second]) / 2 < 2
    first, second = first[quiet], second[quiet]
    part, steps = image.grid.blocks(halvings)[first], np.abs(image.z[first] - image.z[second])
    levels = np.array([np.median(steps[part == number]) for number in np.unique(part)])
    if len(levels) < 4 or not (usual := np.median(levels)):
        return
    error = np.sqrt(2**halvings / noise.resels / min(image.grid.dimensions, 2))
    if (ratio := levels.max() / usual) > _EVEN_ENOUGH + 3 * error:
        audit.warn(
            f"In one part of the image, neighbouring cells differ {ratio:.1f} times as much as "
            "elsewhere. If the noise is louder or rougher there, that part gets too many false "
            "regions. Divide each cell by its own standard error, or analyse the parts apart with "
            "--mask."
        )


def _with_given_fwhm(audit: Audit, fitted: SmoothNoise, fwhm: Floats) -> SmoothNoise:
    given = replace(fitted, fwhm=fwhm)
    if fitted.mask.sum() >= _FEWEST_CELLS and fitted.resels > 2 * given.resels:
        audit.warn(
            f"The image looks rougher (FWHM {_listed(fitted.fwhm)} cells) than --fwhm says "
            f"({_listed(fwhm)}), which would let false regions through. Check its unit, or "
            "leave it out."
        )
    return given


def noise_diagnostics(noise: SmoothNoise) -> dict[str, Any]:
    checks = {"fwhm_in_cells": noise.fwhm.tolist(), "resels": noise.resels}
    if not isinstance(noise, LongTailedNoise):
        return checks
    return checks | {"wide_share": noise.wide_share, "wide_fwhm_in_cells": noise.wide_fwhm.tolist()}


def noise_method(noise: SmoothNoise, estimated: bool, simulated: bool) -> str:
    converted = f"Values of t({noise.df:g}) were turned into z. " if noise.df else ""
    source = "estimated from neighbours' differences" if estimated else "as given"
    null = "simulated inside the mask" if simulated else "described by Piterbarg's (1996) tail"
    kind = "t" if simulated and not noise.gaussian else "Gaussian"
    tails = ""
    if isinstance(noise, LongTailedNoise):
        tails = f" Two Gaussian correlations were fitted to its variogram: {_wide_part(noise)}."
    return (
        f"{converted}The noise was taken to be a smooth {kind} field with an FWHM of "
        f"{_listed(noise.fwhm)} cells, {source}, and was {null}.{tails}"
    )


def _wide_part(noise: LongTailedNoise) -> str:
    width = _listed(noise.wide_fwhm)
    return f"{noise.wide_share:.0%} of the variance was given an FWHM of {width} cells"


def _listed(widths: Floats) -> str:
    return " by ".join(f"{width:.3g}" for width in widths)
