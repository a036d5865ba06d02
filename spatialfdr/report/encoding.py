"""A result's fields as JSON, Parquet and npz. Reading them runs no code from them.

Every field is named here, so that the format changes only when this module does. A change that
an earlier release cannot read needs a new format in `store`, which must still read the old ones.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import numpy as np
import pandas as pd

from spatialfdr.control import Decision, Level, NullCounts, RateNull, SimulatedNull
from spatialfdr.control.order_statistics import UniformNull
from spatialfdr.control.tether import Tether
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.result import Result
from spatialfdr.errors import InputError
from spatialfdr.report.parquet import read_table, write_table
from spatialfdr.scan import Candidates
from spatialfdr.tables.audit import Audit

INDEX, ARRAYS = "result.json", "arrays.npz"
Opener = Callable[[str], IO[bytes]]
"""From a file's name, in a folder or in an archive."""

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


def run_fields(result: Result) -> dict[str, Any]:
    """The entries of the index that do not depend on where the samples are."""
    return {
        "command": result.command,
        "level": _pick(result.level, _LEVEL),
        "method": result.method,
        "settings": result.settings,
        "as_given": result.as_given,
        "audit": _pick(result.audit, _AUDIT),
        "facts": result.facts,
    }


def read_run_fields(index: Mapping[str, Any]) -> dict[str, Any]:
    """As keywords of a `Result`."""
    return {
        "level": Level(**_look_up(index["level"], "", _LEVEL)),
        "method": index["method"],
        "settings": index["settings"],
        "as_given": index.get("as_given", {}),
        "audit": Audit(**_look_up(index["audit"], "", _AUDIT)),
        "facts": index["facts"],
    }


def write_data(result: Result, create: Opener) -> dict[str, Any]:
    """Write the arrays and tables, and return the entries of the index that describe them."""
    arrays = {"row_site": result.row_site}
    arrays |= {f"extra.{number}": array for number, array in enumerate(result.arrays.values())}
    for number, part in enumerate(result.evidence):
        arrays |= {f"{number}.{name}": array for name, array in _evidence_arrays(part).items()}
    with create(ARRAYS) as file:
        _write_arrays(arrays, file)
    tables, layouts = [result.sites, result.details, *result.tables.values()], {}
    for name, table in zip(table_files(len(result.tables)), tables, strict=True):
        with create(name) as file:
            layouts[name] = write_table(table, file)
    return {
        "evidence": [_evidence_values(part) for part in result.evidence],
        "arrays": list(result.arrays),
        "tables": list(result.tables),
        "layouts": layouts,
    }


@dataclass(frozen=True)
class StoredData:
    """Reads what `write_data` wrote to `place`, one field at a time."""

    place: Path
    index: Mapping[str, Any]
    open: Opener

    def sites(self) -> pd.DataFrame:
        return self._table("sites.parquet")

    def details(self) -> pd.DataFrame:
        return self._table("details.parquet")

    def tables(self) -> dict[str, pd.DataFrame]:
        names = self.index["tables"]
        return dict(zip(names, map(self._table, table_files(len(names))[2:]), strict=True))

    def row_site(self) -> Ints:
        with self._arrays() as arrays:
            return np.asarray(arrays["row_site"])

    def arrays(self) -> dict[str, Floats]:
        with self._arrays() as arrays:
            return {name: arrays[f"extra.{n}"] for n, name in enumerate(self.index["arrays"])}

    def evidence(self) -> tuple[Evidence, ...]:
        with self._arrays() as arrays:
            listed = enumerate(self.index["evidence"])
            return tuple(_evidence(values, arrays, f"{number}.") for number, values in listed)

    def _table(self, name: str) -> pd.DataFrame:
        with reading(self.place), self.open(name) as file:
            return read_table(file, self.index["layouts"][name])

    @contextmanager
    def _arrays(self) -> Iterator[Mapping[str, Any]]:
        with reading(self.place), self.open(ARRAYS) as file:
            yield np.load(file, allow_pickle=False)


@contextmanager
def reading(path: Path) -> Iterator[None]:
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


def table_files(extra: int) -> list[str]:
    return ["sites.parquet", "details.parquet", *(f"table-{n}.parquet" for n in range(extra))]


def _write_arrays(arrays: Mapping[str, Any], target: IO[bytes]) -> None:
    """Like `np.savez_compressed`, at the fastest level and with the same bytes on every run."""
    with ZipFile(target, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
