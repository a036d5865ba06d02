"""Any file or array as an image: npy, NIfTI, FITS or a table."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.field.adapter.fits_images import from_fits, read_fits
from spatialfdr.commands.field.adapter.images import Image
from spatialfdr.commands.field.adapter.nifti import from_nibabel, read_nifti, surface_error
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.sniff import ROW_LABELS
from spatialfdr.tables.vectors import file_of, read_npy, real_array

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_STATISTIC = "The image"
# Volumes that nibabel loads, and that are not read here.
_OTHER_VOLUMES = re.compile(r"(?i)\.(mg[hz]|hdr|img|head|brik|mnc)(\.gz)?$")


def read_image(reader: Reader, source: Any, role: str = _STATISTIC) -> Image:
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
            return read_nifti(file, second=start[4:8] == b"n+2\0")
        if start.startswith(b"SIMPLE  ="):
            return read_fits(
                reader.audit, file, reader.dialect.sheet if role == _STATISTIC else None
            )
        if start.startswith(b"<?xml") and b"GIFTI" in start:
            raise surface_error(file.name, "GIFTI")
        if _OTHER_VOLUMES.search(file.name):
            raise InputError(
                f"{file.name} is in a volume format that is not read. Convert it to one .nii "
                "file, as nibabel's nib-convert does."
            )
    elif hasattr(source, "darrays"):
        raise surface_error(role, "GIFTI")
    elif hasattr(source, "get_fdata"):
        return from_nibabel(source, role.lower())
    elif hasattr(source, "is_image") and source.is_image:
        return from_fits(source, role.lower())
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
