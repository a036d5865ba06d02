"""A result on disk: an index, and the files that it names with their checksums.

Format 1 has all samples in one set of files. Format 2 has a file for each sample, and is written
only for a cohort that is not held in memory.
"""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spatialfdr.engine.cohort import CohortResult
from spatialfdr.engine.joined import Layout
from spatialfdr.engine.result import Result
from spatialfdr.errors import InputError
from spatialfdr.paths import expanded
from spatialfdr.report.encoding import (
    ARRAYS,
    INDEX,
    StoredData,
    read_run_fields,
    reading,
    run_fields,
    table_files,
    write_data,
)
from spatialfdr.report.json_values import parse_tagged, tagged, write_json
from spatialfdr.report.sample_files import SampleFile, SampleFiles, checksum, verify
from spatialfdr.version import __version__

__all__ = ["INDEX", "PACKAGE", "SUBFOLDER", "reopen", "save", "stamp"]

PACKAGE, SUBFOLDER = "spatialfdr", "stored"
FORMAT_VERSION = 2


def stamp(result: Result) -> dict[str, Any]:
    version = 2 if isinstance(result, CohortResult) else 1
    return {"package": PACKAGE, "format_version": version, "package_version": __version__}


def save(result: Result, folder: Path) -> None:
    """Store `result` in a new subfolder of `folder`."""
    store = folder / SUBFOLDER
    store.mkdir()
    index = stamp(result) | run_fields(result)
    if isinstance(result, CohortResult):
        index["samples"] = _copy_samples(result, store)
    else:
        index |= write_data(result, lambda name: (store / name).open("wb"))
        files = [ARRAYS, *table_files(len(result.tables))]
        index["crc32"] = {file: checksum(store / file) for file in files}
    write_json(tagged(index), store / INDEX)


def reopen(folder: str | os.PathLike[str], commands: Mapping[str, Any]) -> Result:
    store = expanded(folder) / SUBFOLDER
    with reading(store / INDEX):
        index = _read_index(store, commands)
        origin = commands[index["command"]]
        if index["format_version"] == 2:
            return _reopen_cohort(index, store.absolute(), origin)
        for file in [ARRAYS, *table_files(len(index["tables"]))]:
            verify(store / file, index["crc32"][file])
    data = StoredData(store, index, lambda name: (store / name).open("rb"))
    with reading(store):
        return Result(
            origin=origin,
            **read_run_fields(index),
            sites=data.sites(),
            evidence=data.evidence(),
            row_site=data.row_site(),
            details=data.details(),
            arrays=data.arrays(),
            tables=data.tables(),
        )


def _sample_path(store: Path, number: int) -> Path:
    return store / "samples" / f"{number + 1}.zip"


def _copy_samples(result: CohortResult, store: Path) -> list[dict[str, Any]]:
    assert isinstance(result.source, SampleFiles)
    _sample_path(store, 0).parent.mkdir()
    entries, layout = [], result.layout
    for number, file in enumerate(result.source.files):
        verify(file.path, file.crc32)
        shutil.copyfile(file.path, _sample_path(store, number))
        entries.append(file.entry() | {"input": layout.inputs[number], "long": layout.long[number]})
    return entries


def _reopen_cohort(index: dict[str, Any], store: Path, origin: Any) -> CohortResult:
    entries = index["samples"]
    files = [SampleFile.at(_sample_path(store, n), entry) for n, entry in enumerate(entries)]
    for file in files:
        verify(file.path, file.crc32)
    return CohortResult(
        origin=origin,
        **read_run_fields(index),
        source=SampleFiles(files, origin),
        layout=Layout([entry["input"] for entry in entries], [entry["long"] for entry in entries]),
    )


def _read_index(store: Path, commands: Mapping[str, Any]) -> dict[str, Any]:
    folder = store.parent
    remedy = "Give the folder that -o or Result.write made."
    if not folder.is_dir():
        problem = "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. {remedy}")
    if not (store / INDEX).is_file():
        raise InputError(f"{folder} holds no result: {SUBFOLDER}/{INDEX} is missing. {remedy}")
    index = parse_tagged((store / INDEX).read_bytes())
    if not isinstance(index, dict) or index.get("package") != PACKAGE:
        raise InputError(f"{store / INDEX} was not written by spatialfdr. {remedy}")
    if index["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {index['format_version']}, from spatialfdr "
            f"{index.get('package_version')}. This is spatialfdr {__version__}, which reads up to "
            f"format {FORMAT_VERSION}. Upgrade spatialfdr."
        )
    if index["command"] not in commands:
        raise ValueError(f"{index['command']!r} is not a command")
    return index
