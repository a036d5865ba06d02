"""A result on disk, as JSON, Parquet and npz. Opening one runs no code from it.

Every field is named here, so that the format changes only when this module does. A change that
an earlier release cannot read needs a new `FORMAT_VERSION`, and must still read the old ones.
"""

import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import numpy as np

from spatialfdr.control import Decision, Level, NullCounts, RateNull, SimulatedNull
from spatialfdr.control.order_statistics import UniformNull
from spatialfdr.control.tether import Tether
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.result import Result
from spatialfdr.errors import InputError
from spatialfdr.report.json_values import parse_tagged, tagged, write_json
from spatialfdr.report.parquet import read_table, write_table
from spatialfdr.scan import Candidates
from spatialfdr.tables.audit import Audit
from spatialfdr.version import __version__

FORMAT_VERSION = 1
STAMP = {"package": "spatialfdr", "format_version": FORMAT_VERSION, "package_version": __version__}
SUBFOLDER = "stored"
INDEX, ARRAYS = "result.json", "arrays.npz"

_LEVEL = ("criterion", "value", "confidence", "max_false", "separate")
_AUDIT = ("inputs", "dropped", "notes", "warnings")
_CANDIDATES = ("score", "site", "family", "sign", "scale", "bounds", "members")
_TETHER = ("offset", "slope")
_VERDICT = ("called", "q_value", "p_fwer", "threshold", "expected_false")
_FACTORS = ("pi0", "safety_factor")
# For each kind of null: its class, its arrays and its plain values.
_NULLS: dict[str, tuple[type[NullCounts], tuple[str, ...], tuple[str, ...]]] = {
    "simulated": (SimulatedNull, ("score", "replicate", "stratum"), ("replicates", "floor")),
    "rate": (RateNull, ("score", "rate", "shares"), ("poisson",)),
    "uniform": (UniformNull, ("score", "orders"), ("dependent",)),
}


def save(result: Result, folder: Path) -> None:
    """Store `result` in a new subfolder of `folder`."""
    store = folder / SUBFOLDER
    store.mkdir()
    arrays = {"row_site": result.row_site}
    arrays |= {f"extra.{number}": array for number, array in enumerate(result.arrays.values())}
    for number, part in enumerate(result.evidence):
        arrays |= {f"{number}.{name}": array for name, array in _evidence_arrays(part).items()}
    _write_arrays(arrays, store / ARRAYS)
    tables = [result.sites, result.details, *result.tables.values()]
    files = _table_files(len(result.tables))
    layouts = {
        file: write_table(table, store / file) for file, table in zip(files, tables, strict=True)
    }
    index = STAMP | {
        "command": result.command,
        "level": _pick(result.level, _LEVEL),
        "method": result.method,
        "settings": result.settings,
        "as_given": result.as_given,
        "audit": _pick(result.audit, _AUDIT),
        "facts": result.facts,
        "evidence": [_evidence_values(part) for part in result.evidence],
        "arrays": list(result.arrays),
        "tables": list(result.tables),
        "layouts": layouts,
        "crc32": {file: _checksum(store / file) for file in [ARRAYS, *files]},
    }
    write_json(tagged(index), store / INDEX)


def reopen(folder: str | os.PathLike[str], commands: Mapping[str, Any]) -> Result:
    store = Path(folder).expanduser() / SUBFOLDER
    with _reading(store / INDEX):
        index = _read_index(store, commands)
        files = _table_files(len(index["tables"]))
        checksums = {file: index["crc32"][file] for file in [ARRAYS, *files]}
    for file, checksum in checksums.items():
        with _reading(store / file):
            if _checksum(store / file) != checksum:
                raise ValueError("it has changed since it was written")
    with _reading(store), np.load(store / ARRAYS, allow_pickle=False) as arrays:
        sites, details, *tables = (read_table(store / f, index["layouts"][f]) for f in files)
        return Result(
            origin=commands[index["command"]],
            level=Level(**_look_up(index["level"], "", _LEVEL)),
            sites=sites,
            method=index["method"],
            settings=index["settings"],
            as_given=index.get("as_given", {}),
            evidence=tuple(
                _evidence(values, arrays, f"{number}.")
                for number, values in enumerate(index["evidence"])
            ),
            row_site=arrays["row_site"],
            details=details,
            audit=Audit(**_look_up(index["audit"], "", _AUDIT)),
            facts=index["facts"],
            arrays={name: arrays[f"extra.{n}"] for n, name in enumerate(index["arrays"])},
            tables=dict(zip(index["tables"], tables, strict=True)),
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
    if not isinstance(index, dict) or index.get("package") != STAMP["package"]:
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


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    remedy = "Copy the whole folder again, or run the analysis again."
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}. {remedy}") from error
    except (ValueError, KeyError, TypeError, BadZipFile) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {reason}. {remedy}") from error


def _evidence_arrays(part: Evidence) -> dict[str, Any]:
    arrays = {"strata": part.strata, "null_share": part.null_share}
    arrays |= _pick(part.candidates, _CANDIDATES, "candidates.")
    arrays |= _pick(part.tether, _TETHER, "tether.")
    if part.null is not None:
        arrays |= _pick(part.null, _NULLS[_kind(part.null)][1], "null.")
    if part.verdict is not None:
        arrays |= _pick(part.verdict, _VERDICT, "verdict.")
    return arrays


def _evidence_values(part: Evidence) -> dict[str, Any]:
    null = None
    if part.null is not None:
        kind = _kind(part.null)
        null = {"kind": kind} | _pick(part.null, _FACTORS + _NULLS[kind][2])
    return {
        "sample": part.sample,
        "stratum_names": list(part.stratum_names),
        "diagnostics": part.diagnostics,
        "warnings": list(part.warnings),
        "null": null,
        "verdict": part.verdict is not None,
    }


def _evidence(values: dict[str, Any], arrays: Mapping[str, Any], prefix: str) -> Evidence:
    null, verdict = None, None
    if values["null"] is not None:
        build, array_names, value_names = _NULLS[values["null"]["kind"]]
        null_arrays = _look_up(arrays, f"{prefix}null.", array_names)
        stored = {"safety_factor": 1.0} | values["null"]  # The first release kept it in pi0.
        null = build(**null_arrays, **_look_up(stored, "", _FACTORS + value_names))
    if values["verdict"]:
        verdict = Decision(**_look_up(arrays, f"{prefix}verdict.", _VERDICT))
    return Evidence(
        candidates=Candidates(**_look_up(arrays, f"{prefix}candidates.", _CANDIDATES)),
        strata=arrays[f"{prefix}strata"],
        stratum_names=tuple(values["stratum_names"]),
        null_share=arrays[f"{prefix}null_share"],
        tether=Tether(**_look_up(arrays, f"{prefix}tether.", _TETHER)),
        null=null,
        verdict=verdict,
        sample=values["sample"],
        diagnostics=values["diagnostics"],
        warnings=tuple(values["warnings"]),
    )


def _kind(null: NullCounts) -> str:
    return {build: kind for kind, (build, _, _) in _NULLS.items()}[type(null)]


def _pick(source: object, names: tuple[str, ...], prefix: str = "") -> dict[str, Any]:
    return {prefix + name: getattr(source, name) for name in names}


def _look_up(source: Mapping[str, Any], prefix: str, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: source[prefix + name] for name in names}


def _table_files(extra: int) -> list[str]:
    return ["sites.parquet", "details.parquet", *(f"table-{n}.parquet" for n in range(extra))]


def _write_arrays(arrays: Mapping[str, Any], path: Path) -> None:
    """Like `np.savez_compressed`, at the fastest level and with the same bytes on every run."""
    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum
