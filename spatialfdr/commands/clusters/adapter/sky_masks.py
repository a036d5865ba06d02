"""Masks of the sky: HEALPix maps, multi-order coverage maps (MOCs) and Mangle polygons."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from spatialfdr.commands.clusters.adapter import mangle, sky_frames
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.domain.sphere import FINEST_ORDER
from spatialfdr.domain.window import SkyMask
from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.tables.audit import Audit

SHOWS_COVERAGE = re.compile(
    r"\A(\s*#.*\n)*\s*([st]?\d\d?/[\d\s,/st-]*\Z|(\[\s*\{\s*\"[st]\"\s*:\s*)?\{\s*\"\d\d?\"\s*:\s*\[)"
)
_PIXEL_NUMBERS = re.compile(r"(?i)n?uniq|pixel|(i|h|hp_?|heal)pix(el)?(_?\d+)?")
_COARSER = "Lower the resolution of the mask."
_ALL_PIXELS = 12 * 4**FINEST_ORDER


def mask_from_array(audit: Audit, values: Floats) -> SkyMask:
    audit.note("The window is taken to be a HEALPix map in RING order.")
    return _from_map(audit, "The window", np.ma.filled(values, 0).astype(float), None, None, True)


def mask_from_polygons(audit: Audit, name: str, polygons: mangle.Polygons, frame: str) -> SkyMask:
    """`frame` is that of the points. Mangle's files name none, and are equatorial by custom."""
    if frame != "equatorial":
        audit.note(f"{name} is taken to be in RA and Dec, and is converted to {frame} coordinates.")
    mask = mangle.as_mask(polygons, sky_frames.rotation("equatorial", frame), name)
    return _scaled(audit, name, mask)


def mask_from_moc(audit: Audit, ranges: Ints, frame: str) -> SkyMask:
    return _in_frame(audit, "The MOC", _from_ranges("The MOC", ranges.astype(np.int64)), "C", frame)


def mask_from_text(audit: Audit, name: str, text: str, frame: str) -> SkyMask:
    """A MOC as ASCII (3/1-4 9 4/) or JSON ({"3": [1, 2]}). Its times, if any, are passed over."""
    text = re.sub(r"(?m)^\s*#.*", "", text)
    runs, order, spatial = [], 0, True
    for axis, level, first, last in re.findall(r'([st])|(\d+)(?:/|"\s*:)|(\d+)(?:-(\d+))?', text):
        if axis:
            spatial = axis == "s"
        elif level:
            order = int(level)
        elif spatial:
            if order > FINEST_ORDER or int(last or first) >= 12 * 4**order:
                raise InputError(
                    f"{name} lists pixel {last or first} of order {order}, which does not exist. "
                    "Save the coverage map again."
                )
            size = 4 ** (FINEST_ORDER - order)
            runs.append((int(first) * size, (int(last or first) + 1) * size))
    if "t" in text:
        _note_times(audit, name)
    return _in_frame(audit, name, _from_ranges(name, np.array(runs, np.int64)), "C", frame)


def mask_from_fits(audit: Audit, path: Path, name: str, frame: str) -> SkyMask:
    """`frame` is that of the points."""
    with _first_table(path, name) as unit:
        header = unit.header
        if "XCAPS" in map(str.upper, unit.columns.names):
            return mask_from_polygons(audit, name, mangle.from_fits(unit.data), frame)
        ordering = str(header.get("ORDERING", "")).strip().upper()
        # The pixels' numbers come first, wherever the file has them.
        numbering = [bool(_PIXEL_NUMBERS.fullmatch(name)) for name in unit.columns.names]
        order = np.argsort(np.logical_not(numbering), kind="stable")
        columns = [_column(unit, int(i)) for i in order[:2]]
    coverage_map = ordering in ("NUNIQ", "RANGE", "RANGE29")
    if ordering == "NUNIQ":
        mask = _from_unique(audit, name, *columns)
    elif coverage_map:
        mask = _from_range_column(audit, name, columns[0], header)
    elif ordering in ("RING", "NESTED", "NEST"):
        pixels, values = None, np.ma.filled(columns[0], 0)
        if str(header.get("INDXSCHM", "")).upper() == "EXPLICIT" or any(numbering):
            pixels = np.ma.getdata(columns[0]).astype(np.int64)
            values = np.ma.filled(columns[1], 0) if len(columns) > 1 else np.ones(len(pixels))
        mask = _from_map(audit, name, values, pixels, header.get("NSIDE"), ordering == "RING")
    else:
        raise InputError(
            f"{name} is not a HEALPix mask: its header has no ORDERING of RING, NESTED, NUNIQ or "
            "RANGE. For a catalogue that traces the footprint, use --randoms."
        )
    system = str(header.get("COORDSYS", "C" * coverage_map)).strip().upper()
    return _in_frame(audit, name, mask, system, frame)


@contextmanager
def _first_table(path: Path, name: str) -> Iterator[Any]:
    from astropy.io import fits

    try:
        with warnings.catch_warnings(), fits.open(path, memmap=False) as units:
            warnings.simplefilter("ignore")
            unit = next(unit for unit in units if isinstance(unit, fits.BinTableHDU))
            check_limit("decompressed bytes", unit.size, _COARSER)
            yield unit
    except InputError:
        raise
    except (KeyError, OSError, StopIteration, TypeError, ValueError) as error:
        raise InputError(
            f"{name} cannot be read as a HEALPix mask. Give a FITS table as healpy writes it."
        ) from error


def _column(unit: Any, index: int) -> Any:
    """Masked where the header says that a value stands for none."""
    about, values = unit.columns[index], np.ravel(unit.data.field(index))
    if values.dtype.kind not in "biuf":
        return np.ones(len(values))
    blank = np.zeros(len(values), bool)
    if isinstance(bad := unit.header.get("BAD_DATA"), int | float):
        blank |= np.isclose(values, bad, rtol=1e-6, atol=0)
    if isinstance(about.null, int):
        blank |= values == about.null * (about.bscale or 1) + (about.bzero or 0)
        # The standard means the stored number, but astropy writes the unsigned one.
        blank |= (values == about.null) & (values.dtype.kind == "u")
    return np.ma.masked_array(values if values.dtype.kind in "iu" else values.astype("f4"), blank)


def _in_frame(audit: Audit, name: str, mask: SkyMask, system: str, frame: str) -> SkyMask:
    """`system` is the header's COORDSYS. With none, the mask is in the points' `frame` already."""
    ecliptic = system == "E" or "ECL" in system
    own = "Galactic" if system.startswith("G") else "ecliptic" if ecliptic else "equatorial"
    if not system or own == frame:
        return mask
    mask, finest = sky_frames.converted_mask(mask, own, frame)
    if not len(mask.starts):
        raise InputError(
            f"{name} is in {own} coordinates, and its parts are too many and too small to convert. "
            f"Give the points in {own} coordinates, or use --randoms."
        )
    audit.note(
        f"{name} is in {own} coordinates, and is converted to {frame} ones. Its edges are followed "
        f"to about {60 * np.degrees(finest.side):.2g} arcminutes."
    )
    return mask


def _note_times(audit: Audit, name: str) -> None:
    audit.note(f"{name} also holds times. The window is all that it covers at any time.")


def _from_ranges(name: str, ranges: Ints) -> SkyMask:
    """From (n, 2) runs of the finest pixels, which may overlap."""
    if not len(ranges):
        raise InputError(f"{name} covers no part of the sky. Check that it is the right file.")
    starts, ends = ranges[np.argsort(ranges[:, 0])].T
    if starts[0] < 0 or ends.max() > _ALL_PIXELS or (ends <= starts).any():
        raise InputError(f"{name} numbers pixels that do not exist. Save the coverage map again.")
    reached = np.maximum.accumulate(ends)
    first = np.flatnonzero(np.append(True, starts[1:] > reached[:-1]))
    lengths = np.maximum.reduceat(ends, first) - starts[first]
    return SkyMask(starts[first], lengths, np.ones(len(first)))


def _from_range_column(audit: Audit, name: str, column: Any, header: Any) -> SkyMask:
    axes = str(header.get("MOCDIM", header.get("MOC", "SPACE"))).upper()
    if "SPACE" not in axes and axes != "T":
        raise InputError(f"{name} covers times or frequencies, not the sky. Give a spatial MOC.")
    if len(column) % 2:
        raise InputError(f"{name} ends inside a range of pixels. Save the coverage map again.")
    # Narrower integers count the pixels of the finest order that fits in them.
    order = {2: 5, 4: 13}.get(column.dtype.itemsize, FINEST_ORDER)
    ranges = np.ma.getdata(column).astype(np.int64).reshape(-1, 2)
    if "." in axes:
        _note_times(audit, name)
        ranges = ranges[ranges[:, 1] > 0]  # Times have their highest bit set.
    return _from_ranges(name, ranges * 4 ** (FINEST_ORDER - order))


def _from_unique(audit: Audit, name: str, column: Any, values: Any = None) -> SkyMask:
    unique, first = np.ma.getdata(column).astype(np.int64), 4 ** np.arange(1, FINEST_ORDER + 2)
    if not len(unique) or unique.min() < 4 or unique.max() >= 4 * first[-1]:
        raise InputError(f"{name} has no valid NUNIQ pixels. Save the coverage map again.")
    order = np.searchsorted(first, unique, side="right") - 1
    pixels = unique - first[order]
    if values is None or len(values) != len(pixels):
        size = 4 ** (FINEST_ORDER - order)
        return _from_ranges(name, np.column_stack([pixels * size, (pixels + 1) * size]))
    values = np.ma.filled(values, 0)
    seen = _observed(name, values)
    return _scaled(audit, name, SkyMask.of_pixels(pixels[seen], order[seen], values[seen]))


def _from_map(
    audit: Audit, name: str, values: Floats, pixels: Ints | None, nside: Any, ring: bool
) -> SkyMask:
    from astropy_healpix import HEALPix

    if pixels is None:
        nside = np.sqrt(len(values) / 12)
    if nside not in [2**order for order in range(FINEST_ORDER + 1)]:
        raise InputError(
            f"{name} is not a HEALPix map: it needs 12 × nside² values, or an NSIDE, with nside a "
            "power of 2."
        )
    seen = _observed(name, values)
    pixels, values, nside = seen if pixels is None else pixels[seen], values[seen], int(nside)
    if pixels.min() < 0 or pixels.max() >= 12 * nside**2:
        raise InputError(f"{name} numbers pixels that NSIDE = {nside} does not have. Correct it.")
    if ring:
        pixels = HEALPix(nside).ring_to_nested(pixels)
    return _scaled(audit, name, SkyMask.of_pixels(pixels, nside.bit_length() - 1, values))


def _observed(name: str, values: Floats) -> Ints:
    seen = np.flatnonzero(np.isfinite(values) & (values > 0))
    if not len(seen):
        raise InputError(f"{name} has no pixel above 0. Mark the observed pixels with 1.")
    check_limit("grid cells", len(seen), _COARSER)
    return seen


def _scaled(audit: Audit, name: str, mask: SkyMask) -> SkyMask:
    """So that the best observed part has a completeness of 1."""
    values = mask.completeness.astype(float)
    if not len(values):
        raise InputError(f"{name} has no part with a weight above 0. Give the observed parts 1.")
    if (np.diff(mask.starts) < mask.lengths[:-1]).any():
        raise InputError(f"{name} lists some pixels twice. Keep one row for each.")
    if values.min() < values.max():
        audit.note("The mask's values are taken as the relative chance of seeing a point.")
    return SkyMask(mask.starts, mask.lengths, values / values.max())
