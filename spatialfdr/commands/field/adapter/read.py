"""An image of z or t statistics, as z values on the grid inside its mask."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from spatialfdr.commands.field.adapter.images import Image, read_image
from spatialfdr.domain import Grid
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.vectors import positive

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
            places |= _sky_places(geometry["cards"], full[:, : len(geometry["shape"])])
        return places


def read_statistic_map(
    reader: Reader, source: Any, mask: Any, strata: Any, df: float | None, sigma: float
) -> StatisticMap:
    image, audit = read_image(reader, source), reader.audit
    if df is None and image.df is not None:
        df = image.df
        audit.note(f"The header says that these are t statistics with {df:g} degrees of freedom.")
    df, sigma = None if df is None else positive("df", df), positive("sigma", sigma)
    inside = _tested_cells(reader, image, mask)
    labels = None if strata is None else _strata(_aligned(reader, strata, image, "strata"), inside)
    z = _to_z(image.values[inside] / sigma, df)
    _check_scale(audit, z)
    return StatisticMap(Grid.over(inside, strata=labels), z, image, sigma, df)


def _tested_cells(reader: Reader, image: Image, mask: Any) -> Bools:
    audit, values = reader.audit, image.values
    if mask is None:
        inside = values != 0
        audit.drop("the cell is 0, which is background without --mask", int((~inside).sum()))
    else:
        inside = np.nan_to_num(_aligned(reader, mask, image, "mask")) != 0
        audit.drop("the cell is outside the mask", int((~inside).sum()))
        if (values[inside] == 0).sum() > 0.1 * inside.sum():
            audit.warn("Over a tenth of the mask is exactly 0. Leave background out of the mask.")
    finite = np.isfinite(values)
    audit.drop("the cell is NaN", int((inside & np.isnan(values)).sum()))
    audit.drop("the cell is infinite", int((inside & np.isinf(values)).sum()))
    if infinite := int((inside & np.isinf(values)).sum()):
        audit.warn(f"{infinite:,} infinite cells are not tested. Cap them if they are signal.")
    if (inside & finite).sum() < 2:
        raise InputError(
            f"{image.name} has no cells to test: they are 0, missing or outside the mask. "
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
    ours, theirs = image.geometry.get("affine"), other.geometry.get("affine")
    if ours and theirs and not np.allclose(ours, theirs, atol=1e-2):
        raise InputError(f"{other.name} and {image.name} have different affines. {remedy}")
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
    if len(z) >= 100 and (abs(centre) > 1.5 or not 0.4 < spread < 2):
        audit.warn(
            f"The bulk of the image has centre {centre:.2g} and spread {spread:.2g}, where z has "
            "0 and 1. Give an unthresholded z or t image, or its noise level with --sigma."
        )


def _sky_places(cards: dict[str, Any], index: Floats) -> dict[str, Floats]:
    import warnings

    from astropy.wcs import WCS

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            system = WCS(cards, naxis=None)
        except (ValueError, KeyError, MemoryError):  # A header that Astropy cannot make sense of.
            return {}
        if not system.has_celestial or system.naxis != index.shape[1]:
            return {}
        world = system.all_pix2world(index[:, ::-1], 0)
    names = ("ra", "dec") if system.wcs.lngtyp == "RA" else ("lon", "lat")
    return dict(zip(names, (world[:, system.wcs.lng], world[:, system.wcs.lat]), strict=True))
