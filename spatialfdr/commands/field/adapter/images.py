"""An array of one to three dimensions with its geometry, whatever format it came in."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError
from spatialfdr.tables.streams import BLOCK_BYTES, File


@dataclass(frozen=True)
class Image:
    values: Floats
    name: str
    geometry: dict[str, Any]
    """The format, and as plain values all that is needed to write another image like it."""
    statistic: str = "z"
    """What the header says that the values are: "t", a name in the plural, or else "z"."""
    df: float | None = None
    """The degrees of freedom of t, if the header has them."""


@contextmanager
def reading(file: File, kind: str) -> Iterator[io.BytesIO]:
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
