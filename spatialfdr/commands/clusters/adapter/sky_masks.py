"""HEALPix masks: full or partial maps and multi-order coverage maps, in FITS or as an array."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.domain.sphere import FINEST_ORDER
from spatialfdr.domain.window import SkyMask
from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.tables.reader import Reader

_COARSER = "Lower the resolution of the mask."


def mask_from_array(reader: Reader, values: Floats) -> SkyMask:
    reader.audit.note("The window is taken to be a HEALPix map in RING order.")
    return _from_map(reader, "The window", np.ma.filled(values, 0).astype(float), None, None, True)


def mask_from_fits(reader: Reader, path: Path, galactic: bool) -> SkyMask:
    """`galactic` says whether the points are in Galactic coordinates."""
    header, columns = _first_table(path)
    ordering = str(header.get("ORDERING", "")).strip().upper()
    system = str(header.get("COORDSYS", "")).strip().upper()
    own = "G" if system.startswith("G") else "E" if system == "E" or "ECL" in system else "C"
    if system and own != ("G" if galactic else "C"):
        raise InputError(
            f"{path.name} has COORDSYS = {system!r}, but the points are in "
            f"{'Galactic' if galactic else 'equatorial'} coordinates. Convert one to the other."
        )
    if ordering == "NUNIQ":
        return _from_coverage_map(path.name, columns[0].astype(np.int64))
    if ordering not in ("RING", "NESTED", "NEST"):
        raise InputError(
            f"{path.name} is not a HEALPix mask: its header has no ORDERING of RING, NESTED or "
            "NUNIQ. For a catalogue that traces the footprint, use --randoms."
        )
    pixels, values = None, columns[0]
    if str(header.get("INDXSCHM", "")).upper() == "EXPLICIT" or header.get("TTYPE1") == "PIXEL":
        pixels = columns[0].astype(np.int64)
        values = columns[1] if len(columns) > 1 else np.ones(len(pixels))
    return _from_map(reader, path.name, values, pixels, header.get("NSIDE"), ordering == "RING")


def _first_table(path: Path) -> tuple[Any, list[Floats]]:
    from astropy.io import fits

    try:
        with warnings.catch_warnings(), fits.open(path, memmap=False) as units:
            warnings.simplefilter("ignore")
            unit = next(unit for unit in units if isinstance(unit, fits.BinTableHDU))
            check_limit("decompressed bytes", unit.size, _COARSER)
            columns = [np.ravel(unit.data.field(i)) for i in range(min(2, len(unit.columns)))]
            return unit.header, [
                c if c.dtype.kind in "iu" else c.astype(np.float32) for c in columns
            ]
    except InputError:
        raise
    except (OSError, StopIteration, TypeError, ValueError) as error:
        raise InputError(
            f"{path.name} cannot be read as a HEALPix mask. Give a FITS table as healpy writes it."
        ) from error


def _from_map(
    reader: Reader, name: str, values: Floats, pixels: Ints | None, nside: Any, ring: bool
) -> SkyMask:
    from astropy_healpix import HEALPix

    if pixels is None:
        nside = np.sqrt(len(values) / 12)
    if nside not in [2**order for order in range(FINEST_ORDER + 1)]:
        raise InputError(
            f"{name} is not a HEALPix map: it needs 12 × nside² values, or an NSIDE, with nside a "
            "power of 2."
        )
    seen = np.flatnonzero(np.isfinite(values) & (values > 0))
    if not len(seen):
        raise InputError(f"{name} has no pixel above 0. Mark the observed pixels with 1.")
    check_limit("grid cells", len(seen), _COARSER)
    pixels, values, nside = seen if pixels is None else pixels[seen], values[seen], int(nside)
    if pixels.min() < 0 or pixels.max() >= 12 * nside**2:
        raise InputError(f"{name} numbers pixels that NSIDE = {nside} does not have. Correct it.")
    if values.min() < values.max():
        reader.audit.note("The mask's values are taken as the relative chance of seeing a point.")
    if ring:
        pixels = HEALPix(nside).ring_to_nested(pixels)
    return _disjoint(name, SkyMask.of_pixels(pixels, nside.bit_length() - 1, values / values.max()))


def _from_coverage_map(name: str, unique: Ints) -> SkyMask:
    first = 4 ** np.arange(1, FINEST_ORDER + 2)
    if not len(unique) or unique.min() < 4 or unique.max() >= 4 * first[-1]:
        raise InputError(f"{name} has no valid NUNIQ pixels. Save the coverage map again.")
    order = np.searchsorted(first, unique, side="right") - 1
    return _disjoint(name, SkyMask.of_pixels(unique - first[order], order, np.ones(len(unique))))


def _disjoint(name: str, mask: SkyMask) -> SkyMask:
    if (np.diff(mask.starts) < mask.lengths[:-1]).any():
        raise InputError(f"{name} lists some pixels twice. Keep one row for each.")
    return mask
