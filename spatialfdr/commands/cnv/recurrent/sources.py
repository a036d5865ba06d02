"""A cohort's segments, from tables of them, from results of `cnv`, or by running it."""

import glob
import json
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from spatialfdr.commands import cnv
from spatialfdr.commands.cnv.adapter.ratios import Columns, sample_name
from spatialfdr.commands.cnv.adapter.read import BIGWIG, READS, OpenedTable
from spatialfdr.commands.cnv.recurrent.seg_table import read_segments, seg_columns
from spatialfdr.domain.arrays import Ints
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import ResultWarning
from spatialfdr.errors import InputError
from spatialfdr.report import store
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source

Sources = Source | Result | Sequence[Source | Result]
Caller = Callable[[Source | OpenedTable], Result]

# A cohort may have the same note or warning for each of its samples.
_SHOWN = 2


@dataclass(frozen=True)
class Part:
    """What one input holds."""

    segments: pd.DataFrame
    """`sample`, `chrom`, `start`, `end` and `effect`. A row that lacks one is left out."""
    places: pd.DataFrame
    """`chrom`, `start` and `end` of what gets a label: the segments, or the probes."""
    row_place: Ints
    """For each input row, its row of `places` or -1."""
    called_at: float | None = None
    """The `min_effect` of `cnv`, if it made the calls."""
    from_probes: bool = False


def read_parts(reader: Reader, data: Sources, columns: Columns, call: Caller) -> list[Part]:
    """`call` is `call_cnv` with the user's options, for an input of probes or reads."""
    parts = [_part(reader, source, columns, call) for source in _each(data)]
    if columns != Columns() and all(p.called_at is not None and not p.from_probes for p in parts):
        raise InputError("A result of cnv has no columns. Leave out the options that name them.")
    return parts


def _each(data: Sources) -> list[Source | Result]:
    sources: list[Source | Result] = []
    for source in data if isinstance(data, list | tuple) else [data]:
        if isinstance(source, str) and set(source) & set("*?[") and not os.path.lexists(source):
            matches = sorted(glob.glob(os.path.expanduser(source)))  # noqa: PTH111, PTH207
            if not matches:
                raise InputError(f"No file matches {source!r}. Check the pattern.")
            sources += matches
        else:
            sources.append(source)
    if not sources:
        raise InputError("The list of inputs is empty. Give a table of segments, or several.")
    return sources


def _part(reader: Reader, source: Source | Result, columns: Columns, call: Caller) -> Part:
    if isinstance(source, Result):
        return _from_result(source, reader.audit)
    path = Path(os.path.expanduser(source)) if isinstance(source, str | os.PathLike) else None  # noqa: PTH111
    if path is not None and path.is_dir():
        return _from_result(_stored(path, reader), reader.audit)
    if path is not None and path.suffix.lower() in READS + BIGWIG:
        return _from_probes(source, call, reader.audit)
    table, name = reader.table(source), sample_name(source)
    if (found := seg_columns(table, columns)) is None:
        return _from_probes(OpenedTable(table, name), call, reader.audit)
    segments = read_segments(table, found, columns.scale, name, reader.audit)
    usable = segments.notna().all(axis=1)
    return Part(segments, segments, np.where(usable, np.arange(len(segments)), -1))


def _stored(folder: Path, reader: Reader) -> Result:
    index = folder / store.SUBFOLDER / store.INDEX
    if not index.is_file():
        raise InputError(
            f"{folder} is a folder, but no result of cnv. For the files in it, give a pattern "
            f"such as {folder / '*.seg'}."
        )
    content = reader.path(index).read_bytes()
    command = cnv.COMMAND.name
    with suppress(ValueError, KeyError, TypeError):  # Reopening says what is damaged.
        command = json.loads(content)["command"]
    _require_cnv(command)
    return store.reopen(folder, {command: cnv.COMMAND})


def _require_cnv(command: str) -> None:
    if command != cnv.COMMAND.name:
        raise InputError(f"This is a result of {command}. Give one of cnv, or a table of segments.")


def _from_probes(source: Source | OpenedTable, call: Caller, audit: Audit) -> Part:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # They pass into this run's own.
        result = call(source)
    audit.inputs |= result.audit.inputs
    audit.note("The input holds probes or reads, so each sample was first called as by cnv.")
    for reason, count in result.audit.dropped.items():
        audit.drop(reason, count)
    samples = tuple(f"{part.sample}: " for part in result.evidence)
    own = [text for text in result.audit.notes if text.startswith(samples)]
    for text in result.audit.notes:
        if text not in own[_SHOWN:]:
            audit.note(text)
    if own[_SHOWN:]:
        audit.note(f"The samples' own calls have {len(own) - _SHOWN} more notes, which cnv shows.")
    return replace(_from_result(result, audit), from_probes=True)


def _from_result(result: Result, audit: Audit) -> Part:
    """Only what was called counts: the other segments lie at the baseline."""
    _require_cnv(result.command)
    for text in result.warnings[:_SHOWN]:
        audit.warn(text)
    if (more := len(result.warnings) - _SHOWN) > 0:
        audit.warn(f"The samples' own calls have {more} more warnings. Run cnv to read them.")
    segments = result.segments
    called = segments.assign(effect=segments["effect"].where(segments["region"] > 0, 0.0))
    return Part(called, result.sites, result.row_site, result.settings.get("min_effect") or 0.0)
