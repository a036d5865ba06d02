"""FITS images, and where their world coordinate system puts them."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from spatialfdr.commands.field.adapter.images import Image, reading
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.streams import File
from spatialfdr.tables.vectors import real_array

# The cards that place a FITS image in the world.
_WCS_CARD = re.compile(
    r"(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CD|PC|PV|PS|A_|B_|AP_|BP_)[\d_]*(ORDER)?[A-Z]?"
    r"|WCSAXES|RADESYS|RADECSYS|EQUINOX|EPOCH|LONPOLE|LATPOLE|SPECSYS|RESTFRQ|RESTWAV|MJDREF"
)
# In cells. Two images are on one grid if their cells lie nearer than this, as after rounding.
_SAME_PLACE = 0.25


def read_fits(audit: Audit, file: File, sheet: str | None) -> Image:
    """The first image, or the one whose name or number, counting images from 1, is `sheet`."""
    from astropy.io import fits

    with reading(file, "FITS") as content, fits.open(content) as units:
        images = [unit for unit in units if unit.is_image and unit.shape]
        if not images:
            raise InputError(f"{file.name} holds no image. Give a FITS image, not a table.")
        names = [unit.name or str(number) for number, unit in enumerate(images, 1)]
        if sheet is not None:
            audit.options_used.add("sheet")
            return from_fits(images[_chosen(file, names, str(sheet))], file.name)
        if len(images) > 1:
            audit.note(
                f"{file.name} holds {len(images)} images ({', '.join(names[:10])}), and the first "
                "is read. For the statistic image, --sheet chooses another."
            )
        return from_fits(images[0], file.name)


def _chosen(file: File, names: list[str], sheet: str) -> int:
    for number, name in enumerate(names):
        if sheet.strip().upper() in (name.upper(), str(number + 1)):
            return number
    raise InputError(
        f"{file.name} has no image {sheet!r}. Give --sheet one of {', '.join(names[:30])}, or a "
        f"number from 1 to {len(names)}."
    )


def from_fits(unit: Any, name: str) -> Image:
    check_limit("grid cells", np.prod(unit.shape, dtype=float), "Analyse it in parts.")
    cards = {
        key: value
        for key, value in unit.header.items()
        if _WCS_CARD.fullmatch(key) and isinstance(value, str | int | float)
    }
    for axis, cells in enumerate(unit.shape[::-1], 1):
        if cells > 1 and str(cards.get(f"CTYPE{axis}")).upper() in ("STOKES", "COMPLEX"):
            raise InputError(
                f"Axis {axis} of {name} is {cards[f'CTYPE{axis}']}: a list of {cells} images, "
                "which are not neighbours. Give one of them."
            )
    return Image(real_array(unit.data, name), name, {"format": "fits", "cards": cards})


def sky_places(cards: dict[str, Any], index: Floats) -> dict[str, Floats]:
    """`ra` and `dec`, or `lon` and `lat`, of each row of array indices, if the header has them."""
    with _system(cards) as system:
        if system is None or not system.has_celestial:
            return {}
        world = system.all_pix2world(_pixels(system, index), 0)
    names = ("ra", "dec") if system.wcs.lngtyp == "RA" else ("lon", "lat")
    return dict(zip(names, (world[:, system.wcs.lng], world[:, system.wcs.lat]), strict=True))


def check_same_sky(image: Image, other: Image, remedy: str) -> None:
    """Compares places, since headers can spell one grid in many ways."""
    with _system(image.geometry["cards"]) as ours, _system(other.geometry["cards"]) as theirs:
        if ours is None or theirs is None:
            return
        probes = _probes(image), _probes(other)
        here, there = (
            system.all_pix2world(_pixels(system, index), 0)
            for system, index in zip((ours, theirs), probes, strict=True)
        )
        if ours.has_celestial and theirs.has_celestial:
            apart = np.nan_to_num(_sky(ours, here).separation(_sky(theirs, there)).deg).max()
            cell = np.linalg.norm(ours.celestial.pixel_scale_matrix, axis=0).min()
            if apart > _SAME_PLACE * cell:
                raise InputError(
                    f"{other.name} covers another part of the sky than {image.name}: their cells "
                    f"lie up to {apart:.3g}° apart. {remedy}"
                )
        kinds = list(theirs.wcs.ctype)
        for axis, cells in enumerate(image.geometry["shape"][::-1][: ours.naxis]):
            kind = ours.wcs.ctype[axis]
            if cells > 1 and kind and kind in kinds and axis not in (ours.wcs.lng, ours.wcs.lat):
                cell = np.ptp(here[:, axis]) / (cells - 1)
                if np.abs(here[:, axis] - there[:, kinds.index(kind)]).max() > _SAME_PLACE * cell:
                    raise InputError(f"{other.name} and {image.name} differ in {kind}. {remedy}")


@contextmanager
def _system(cards: dict[str, Any]) -> Iterator[Any]:
    """None for a header that Astropy cannot make sense of. It is kept from warning meanwhile."""
    from astropy.wcs import WCS

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        system = None
        # A third axis may be damaged, or at odds with a distortion, which needs exactly two.
        flat = {key: value for key, value in cards.items() if not _beyond_two_axes(key)}
        for trial in (cards, flat):
            try:
                system = WCS(trial)
                break
            except (ValueError, KeyError, MemoryError):
                continue
        yield system


def _beyond_two_axes(key: str) -> bool:
    return key == "WCSAXES" or bool(re.match(r"(C[A-Z]+|P[CVS])0*(\d+_0*)?[3-9]", key))


def _pixels(system: Any, index: Floats) -> Floats:
    """A slice of a cube often keeps the cards of axes that it lacks. It is their first pixel."""
    lacking = max(system.naxis - index.shape[1], 0)
    return np.pad(index[:, ::-1], ((0, 0), (0, lacking)))[:, : system.naxis]


def _probes(image: Image) -> Floats:
    """Array indices of the corners, the middles of the sides and the centre."""
    axes = [np.unique([0, (cells - 1) / 2, cells - 1]) for cells in image.geometry["shape"]]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _sky(system: Any, world: Floats) -> Any:
    from astropy.coordinates import SkyCoord
    from astropy.wcs.utils import wcs_to_celestial_frame

    try:
        frame = wcs_to_celestial_frame(system)
    except ValueError:  # Another body, or the Sun: its numbers are compared as they are.
        frame = "icrs"
    return SkyCoord(world[:, system.wcs.lng], world[:, system.wcs.lat], unit="deg", frame=frame)
