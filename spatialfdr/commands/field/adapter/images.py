"""Arrays of one to three dimensions with their geometry: npy, NIfTI, FITS or a table."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, import_extra
from spatialfdr.limits import check_limit
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.sniff import ROW_LABELS
from spatialfdr.tables.streams import BLOCK_BYTES, File
from spatialfdr.tables.vectors import file_of, read_npy, real_array

_MILLIMETRES = {"meter": 1000.0, "mm": 1.0, "micron": 0.001, "unknown": 1.0}
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
# The cards that place a FITS image in the world.
_WCS_CARD = re.compile(
    r"(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CD|PC|PV|PS|A_|B_|AP_|BP_)[\d_]*(ORDER)?[A-Z]?"
    r"|WCSAXES|RADESYS|RADECSYS|EQUINOX|EPOCH|LONPOLE|LATPOLE|SPECSYS|RESTFRQ|RESTWAV|MJDREF"
)


@dataclass(frozen=True)
class Image:
    values: Floats
    name: str
    geometry: dict[str, Any]
    """The format, and as plain values all that is needed to write another image like it."""
    df: float | None = None
    """The degrees of freedom, if the header says that the values are t statistics."""


def read_image(reader: Reader, source: Any, role: str = "The image") -> Image:
    """Axes of length 1 are dropped. `geometry["shape"]` keeps them."""
    image = _read(reader, source, role)
    shape = image.values.shape
    values = np.atleast_1d(image.values.squeeze())
    if values.ndim > 3 or values.size < 2:
        raise InputError(
            f"The shape of {image.name} is {shape}. Give one statistic image of one to three "
            "dimensions."
        )
    return replace(image, values=values, geometry=image.geometry | {"shape": list(shape)})


def _read(reader: Reader, source: Any, role: str) -> Image:
    if file := file_of(reader, source):
        start = file.start()
        if (array := read_npy(file)) is not None:
            return Image(array, file.name, {"format": "npy"})
        if start[344:348] == b"n+1\0" or start[4:8] == b"n+2\0":
            return _read_nifti(file, second=start[4:8] == b"n+2\0")
        if start.startswith(b"SIMPLE  ="):
            return _read_fits(reader, file)
    elif hasattr(source, "get_fdata"):
        return _from_nifti(source, role.lower())
    elif hasattr(source, "is_image") and source.is_image:
        return _from_fits(source, role.lower())
    elif not isinstance(source, pd.DataFrame):
        return Image(real_array(source, role), role.lower(), {"format": "npy"})
    return _read_table(reader, source)


def _read_table(reader: Reader, source: Any) -> Image:
    table = reader.table(source)
    columns = [name for name in table.columns if name != ROW_LABELS]
    if table.has_header and len(columns) > 1 and {"x", "y"} <= {c.lower() for c in columns}:
        raise InputError(
            f"{table.name} lists places in columns x and y. Give a matrix with one row of the "
            "image to a line, such as DataFrame.pivot makes."
        )
    words = [name for name in columns if not _NUMBER.fullmatch(name)]
    if table.has_header and 0 < len(words) <= len(columns) / 2:
        raise InputError(
            f"The first line of {table.name} has {words[0][:100]!r} among numbers, so it is "
            "neither a header nor a row of the image. Correct that cell, or remove the line."
        )
    check_limit("grid cells", len(table) * len(columns), "Analyse it in parts.")
    values = table.matrix(columns, np.float64)
    if not table.has_header and len(values) > 2 and _numbers_the_columns(values[0]):
        values = values[1:]
        reader.audit.note(f"The first line of {table.name} numbers its columns, and is a header.")
    if len(columns) > 1:
        reader.audit.note(f"{table.name} is read as a {len(values):,} by {len(columns):,} image.")
    return Image(values[:, 0] if len(columns) == 1 else values, table.name, {"format": "table"})


def _numbers_the_columns(first: Floats) -> bool:
    """pandas writes 0, 1, 2... above a frame without column names."""
    return len(first) > 2 and bool((first == np.arange(len(first))).all())


@contextmanager
def _reading(file: File, kind: str) -> Iterator[io.BytesIO]:
    """Each library has many errors of its own for a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield io.BytesIO(b"".join(file.chunks(BLOCK_BYTES)))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{file.name} cannot be read as a {kind} image ({' '.join(str(error).split())[:200]}). "
            "It may be damaged or cut short. Save or copy it again."
        ) from error


def _read_nifti(file: File, second: bool) -> Image:
    nibabel = import_extra("nibabel", "nifti", "Reading NIfTI")
    with _reading(file, "NIfTI") as content:
        kind = nibabel.Nifti2Image if second else nibabel.Nifti1Image
        return _from_nifti(kind.from_stream(content), file.name)


def _from_nifti(image: Any, name: str) -> Image:
    check_limit("grid cells", np.prod(image.shape, dtype=float), "Give one statistic image.")
    header = import_extra("nibabel", "nifti", "Reading NIfTI").Nifti2Header.from_header(
        image.header, check=False
    )
    unit = header.get_xyzt_units()[0]
    affine = header.get_best_affine() if image.affine is None else image.affine
    geometry = {
        "format": "nifti",
        "affine": affine.tolist(),
        "codes": [int(header["qform_code"]), int(header["sform_code"])],
        "unit": unit,
        "millimetres": (np.linalg.norm(affine[:3, :3], axis=0) * _MILLIMETRES[unit]).tolist(),
    }
    intent, parameters, _ = header.get_intent()
    df = float(parameters[0]) if intent == "t test" and parameters[0] > 0 else None
    if spm := re.search(rb"SPM\{T_\[(\d+\.?\d*)\]\}", header["descrip"].tobytes()):
        df = float(spm[1])
    return Image(real_array(np.asanyarray(image.dataobj), name), name, geometry, df)


def _read_fits(reader: Reader, file: File) -> Image:
    from astropy.io import fits

    with _reading(file, "FITS") as content, fits.open(content) as units:
        images = [unit for unit in units if unit.is_image and unit.shape]
        if not images:
            raise InputError(f"{file.name} holds no image. Give a FITS image, not a table.")
        if len(images) > 1:
            reader.audit.note(f"{file.name} holds {len(images)} images, and the first is read.")
        return _from_fits(images[0], file.name)


def _from_fits(unit: Any, name: str) -> Image:
    check_limit("grid cells", np.prod(unit.shape, dtype=float), "Analyse it in parts.")
    cards = {
        key: value
        for key, value in unit.header.items()
        if _WCS_CARD.fullmatch(key) and isinstance(value, str | int | float)
    }
    return Image(real_array(unit.data, name), name, {"format": "fits", "cards": cards})
