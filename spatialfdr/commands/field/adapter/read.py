"""An image of z or t statistics, as z values on the grid inside its mask."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from spatialfdr.commands.field.adapter.blank_cells import blank_cells
from spatialfdr.commands.field.adapter.fits_images import check_same_sky, sky_places
from spatialfdr.commands.field.adapter.image_files import read_image
from spatialfdr.commands.field.adapter.images import Image
from spatialfdr.commands.field.adapter.nifti import check_same_space
from spatialfdr.domain import Grid
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.vectors import positive

_TIME_AXIS = re.compile(r"(?i)(time|utc|tai|tt|tdb|tcb|mjd|jd)\b")
_MOST_STRATA = 1000
_WIDTH = re.compile(r"(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?(mm)?")


@dataclass(frozen=True)
class StatisticMap:
    grid: Grid
    z: Floats
    image: Image
    sigma: float
    df: float | None

    def standardise(self, values: Floats) -> Floats:
        """From the image's own scale to z."""
        return _to_z(values / self.sigma, self.df)

    def cells_of(self, fwhm: Any) -> Floats:
        """One width or one per axis, in cells, or in millimetres for a NIfTI image."""
        texts = re.split(r"[,;x\s]+(?=[\d.])", ",".join(map(str, np.ravel(fwhm))).lower().strip())
        found = [_WIDTH.fullmatch(text.replace(" ", "")) for text in texts]
        widths = np.array([float(item[1] + (item[2] or "")) if item else 0 for item in found])
        geometry, shape = self.image.geometry, np.array(self.grid.mask.shape)
        if len(widths) not in (1, len(shape)) or not (widths > 0).all():
            raise InputError(
                f"--fwhm {fwhm!r} is unusable. Give a positive width, or one for each of the "
                f"{len(shape)} axes, in cells or (for NIfTI) with the unit mm."
            )
        if any(item and item[3] for item in found):
            if "millimetres" not in geometry:
                raise InputError(f"{self.image.name} has no voxel size. Give --fwhm in cells.")
            sides = zip(geometry["millimetres"], geometry["shape"], strict=False)
            widths = widths / np.array([side for side, cells in sides if cells > 1])
        if widths.max() > shape.max():
            raise InputError(f"--fwhm {fwhm!r} is wider than the image. Check its unit.")
        return np.maximum(np.broadcast_to(widths, len(shape)), 0.1)

    def places(self, sites: Ints) -> dict[str, Any]:
        """Array indices i, j, k, and the world coordinates that the header gives."""
        index, geometry = self.grid.coords[sites].astype(np.int64), self.image.geometry
        places: dict[str, Any] = dict(zip("ijk", index.T, strict=False))
        full = np.zeros((len(sites), max(len(geometry["shape"]), 3)))
        full[:, np.flatnonzero(np.array(geometry["shape"]) > 1)] = index
        if geometry["format"] == "nifti":
            affine = np.array(geometry["affine"])
            places |= zip("xyz", (full[:, :3] @ affine[:3, :3].T + affine[:3, 3]).T, strict=True)
        if geometry["format"] == "fits":
            places |= sky_places(geometry["cards"], full[:, : len(geometry["shape"])])
        return places


def read_statistic_map(
    reader: Reader, source: Any, mask: Any, strata: Any, df: float | None, sigma: float
) -> StatisticMap:
    image, audit = read_image(reader, source), reader.audit
    df, sigma = _degrees_of_freedom(audit, image, df), positive("sigma", sigma)
    masked = None if mask is None else _mask(audit, _aligned(reader, mask, image, "mask"))
    labels = None if strata is None else _aligned(reader, strata, image, "strata")
    inside = _finite_cells(audit, image, _foreground(audit, image.values, masked, sigma))
    z = _to_z(image.values[inside] / sigma, df)
    _check_scale(audit, z)
    _note_time_axis(audit, image)
    grid = Grid.over(inside, strata=None if labels is None else _strata(labels, inside))
    return StatisticMap(grid, z, image, sigma, df)


def _degrees_of_freedom(audit: Audit, image: Image, given: float | None) -> float | None:
    """Other statistics are refused: turned into z, they would still not be a Gaussian field."""
    if image.statistic not in ("z", "t"):
        raise InputError(
            f"The header of {image.name} says that it holds {image.statistic}. Give an image of "
            "z or t statistics, such as the t image of each contrast. If the header is wrong, "
            "correct its intent or description."
        )
    if given is not None:
        if image.df not in (None, positive("df", given)):
            audit.note(f"--df {given:g} replaces the header's {image.df:g} degrees of freedom.")
        return float(given)
    if image.df is not None:
        audit.note(
            f"The header says that these are t statistics with {image.df:g} degrees of freedom."
        )
    elif image.statistic == "t":
        audit.warn(
            "The header says that these are t statistics, but not their degrees of freedom. They "
            "are taken as z, which lets false regions through in a small study. Give --df."
        )
    return image.df


def _mask(audit: Audit, values: Floats) -> Bools:
    """A tissue probability map, or a mask that was interpolated, is above 0 far outside."""
    values = np.nan_to_num(values)
    inside = values != 0
    faint = np.count_nonzero(inside & (np.abs(values) < 0.5))
    if 0 < np.abs(values).max() <= 1.01 and faint > 0.1 * inside.sum():
        audit.warn(
            f"Every cell of --mask that is not 0 is tested, and {faint / inside.sum():.0%} of them "
            "are below 0.5. If they are meant to be outside, give a mask of 0 and 1."
        )
    return np.asarray(inside)


def _note_time_axis(audit: Audit, image: Image) -> None:
    cards = image.geometry.get("cards", {})
    for axis, cells in enumerate(image.geometry["shape"][::-1], 1):
        if cells > 1 and _TIME_AXIS.match(str(cards.get(f"CTYPE{axis}"))):
            audit.warn(
                f"Axis {axis} of {image.name} is time. It is searched like the others, so a region "
                "is a patch that lasts for a while. For regions in space alone, give one image."
            )


def _foreground(audit: Audit, values: Floats, mask: Bools | None, sigma: float) -> Bools:
    if mask is None:
        inside = np.ones(values.shape, bool)
        for held, cells in blank_cells(values, sigma).items():
            audit.drop(f"the cell is {held}, which is background without --mask", int(cells.sum()))
            inside &= ~cells
        return inside
    audit.drop("the cell is outside the mask", int((~mask).sum()))
    for held, cells in blank_cells(values, sigma).items():
        if (share := cells[mask].sum() / max(mask.sum(), 1)) > 0.1:
            audit.warn(
                f"{share:.0%} of the mask is {'exactly 0' if held == '0' else held}, which makes "
                "the noise look smoother than it is. Leave background out of --mask."
            )
    return mask


def _finite_cells(audit: Audit, image: Image, inside: Bools) -> Bools:
    values = image.values
    finite = np.isfinite(values)
    audit.drop("the cell is NaN", int((inside & np.isnan(values)).sum()))
    audit.drop("the cell is infinite", int((inside & np.isinf(values)).sum()))
    if infinite := int((inside & np.isinf(values)).sum()):
        audit.warn(f"{infinite:,} infinite cells are not tested. Cap them if they are signal.")
    if (inside & finite).sum() < 2:
        raise InputError(
            f"{image.name} has no cells to test: they are background, missing or outside the mask. "
            "Check the image and --mask."
        )
    return np.asarray(inside & finite)


def _aligned(reader: Reader, source: Any, image: Image, flag: str) -> Floats:
    other = read_image(reader, source, f"The {flag}")
    remedy = f"Resample --{flag} to the grid of the image."
    if other.values.shape != image.values.shape:
        raise InputError(
            f"The shape of {other.name} is {other.values.shape}, and that of {image.name} is "
            f"{image.values.shape}. {remedy}"
        )
    formats = {image.geometry["format"], other.geometry["format"]}
    if formats == {"nifti"}:
        check_same_space(image, other, remedy)
    if formats == {"fits"}:
        check_same_sky(image, other, remedy)
    return other.values


def _strata(labels: Floats, inside: Bools) -> pd.Categorical:
    numbers, codes = np.unique(np.nan_to_num(labels[inside]), return_inverse=True)
    if len(numbers) > _MOST_STRATA or (numbers != numbers.round()).any():
        raise InputError(
            f"--strata has {len(numbers):,} distinct values. Give an image of whole-number "
            f"labels, at most {_MOST_STRATA:,} of them."
        )
    return pd.Categorical.from_codes(codes, pd.Index([str(int(number)) for number in numbers]))


def _to_z(values: Floats, df: float | None) -> Floats:
    if df is None:
        return values
    return np.asarray(-np.sign(values) * ndtri(np.maximum(stdtr(df, -np.abs(values)), 1e-300)))


def _check_scale(audit: Audit, z: Floats) -> None:
    """Loose limits, because a smooth image holds few independent values."""
    low, centre, high = np.quantile(z, [0.25, 0.5, 0.75])
    spread = (high - low) / (2 * ndtri(0.75))
    if len(z) < 100:
        return
    if abs(centre) > 1.5 or not 0.4 < spread < 2:
        audit.warn(
            f"The bulk of the image has centre {centre:.2g} and spread {spread:.2g}, where z has "
            "0 and 1. Give an unthresholded z or t image, or its noise level with --sigma."
        )
    elif z.min() >= 0 or z.max() <= 0:
        audit.warn(
            "All values have one sign, as F, chi-square or p-values do, and the error rate then "
            "fails. Give an unthresholded z or t image, with its signs."
        )
