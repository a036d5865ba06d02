"""One sample of a cohort in one file: a zip archive of what a stored result's folder holds."""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import IO, Any, Self
from zipfile import ZipFile

import pandas as pd

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.cohort import on_demand
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.result import Result
from spatialfdr.report.encoding import (
    INDEX,
    StoredData,
    read_run_fields,
    reading,
    run_fields,
    write_data,
)
from spatialfdr.report.json_values import parse_tagged, tagged

_CHANGED = "it has changed since it was written"


def packed(result: Result) -> bytes:
    """The same result gives the same bytes."""
    content = BytesIO()
    with ZipFile(content, "w") as archive:

        def create(name: str) -> IO[bytes]:
            return archive.open(name, "w", force_zip64=True)

        index = run_fields(result) | write_data(result, create)
        with create(INDEX) as file:
            file.write(json.dumps(tagged(index), allow_nan=False).encode())
    return content.getvalue()


@dataclass(frozen=True)
class SampleFile:
    path: Path
    sample: str
    n_sites: int
    crc32: int

    @classmethod
    def at(cls, path: Path, entry: Mapping[str, Any]) -> Self:
        return cls(path, entry["sample"], entry["n_sites"], entry["crc32"])

    def entry(self) -> dict[str, Any]:
        return {"sample": self.sample, "n_sites": self.n_sites, "crc32": self.crc32}


@dataclass(frozen=True)
class SampleFiles:
    """A `SampleSource`."""

    files: Sequence[SampleFile]
    origin: Any
    keeper: object = field(default=None, repr=False)
    """What removes the files, if they are temporary, once no result needs them."""

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {file.sample: file.n_sites for file in self.files}

    def read(self, number: int) -> Result:
        file = self.files[number]
        with reading(file.path):
            content = file.path.read_bytes()
            # Another run may have replaced the folder since it was opened.
            if zlib.crc32(content) != file.crc32:
                raise ValueError(_CHANGED)
            archive = ZipFile(BytesIO(content))
            index = parse_tagged(archive.read(INDEX))
            data = StoredData(file.path, index, lambda name: BytesIO(archive.read(name)))
            return _PackedResult(origin=self.origin, **read_run_fields(index), data=data)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _PackedResult(Result):
    data: StoredData

    sites: pd.DataFrame = on_demand(lambda self: self.data.sites())
    row_site: Ints = on_demand(lambda self: self.data.row_site())
    details: pd.DataFrame = on_demand(lambda self: self.data.details())
    arrays: dict[str, Floats] = on_demand(lambda self: self.data.arrays())
    tables: dict[str, pd.DataFrame] = on_demand(lambda self: self.data.tables())
    evidence: Sequence[Evidence] = on_demand(lambda self: self.data.evidence())


def checksum(path: Path) -> int:
    crc32 = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            crc32 = zlib.crc32(block, crc32)
    return crc32


def verify(path: Path, crc32: int) -> None:
    with reading(path):
        if checksum(path) != crc32:
            raise ValueError(_CHANGED)
