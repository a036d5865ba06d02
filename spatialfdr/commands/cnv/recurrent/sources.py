"""A cohort's segments, from tables of them, from results of `cnv`, or by running it."""

import json
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands import cnv
from spatialfdr.commands.cnv.adapter.ratios import Columns, sample_name
from spatialfdr.commands.cnv.adapter.read import OpenedTable, Reading
from spatialfdr.commands.cnv.cohort.entry import is_path, stamp
from spatialfdr.commands.cnv.cohort.inputs import NO_TABLES, folder_files, is_folder, matches
from spatialfdr.commands.cnv.cohort.sheet import is_sheet, sheet_entries
from spatialfdr.commands.cnv.cohort.wide import parquet_columns
from spatialfdr.commands.cnv.recurrent.seg_table import read_segments, seg_columns
from spatialfdr.domain.arrays import Ints
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import ResultWarning
from spatialfdr.errors import InputError, listed
from spatialfdr.paths import expanded
from spatialfdr.report import store
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table

Sources = Source | Result | Sequence[Source | Result]
Caller = Callable[[list[Any]], Result]

# A cohort may have the same note or warning for each of its samples.
_SHOWN = 2
# A Parquet file with more columns has one for each sample, and is not read whole.
_MOST_SEGMENT_COLUMNS = 40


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


def read_parts(reader: Reader, data: Sources, reading: Reading, call: Caller) -> list[Part]:
    """`call` is `call_cnv` with the user's options. It gets files of probes or reads together."""
    sources = [own for source in matches(data) for own in _in_folder(source, reader, reading)]
    sorter = _Sorter(reader, reading.columns, alone=len(sources) == 1)
    found = [item for source in sources for item in sorter.sort(source)]
    if sorter.unreadable and not sorter.saw_probes:
        raise sorter.unreadable[0]
    parts: list[Part] = []
    for ready, group in groupby(found, lambda item: isinstance(item, Part)):
        items = list(group)
        parts += items if ready else [_from_probes(items, call, reader.audit)]
    results = all(part.called_at is not None and not part.from_probes for part in parts)
    if reading.columns != Columns() and results:
        raise InputError("A result of cnv has no columns. Leave out the options that name them.")
    return parts


def _in_folder(source: Any, reader: Reader, reading: Reading) -> list[Any]:
    if not is_folder(source):
        return [source]
    if (expanded(source) / store.SUBFOLDER / store.INDEX).is_file():
        return [_stored(expanded(source), reader)]
    return folder_files(source, reader, reading)


@dataclass
class _Sorter:
    """Tells segments, which it reads, from what `cnv` has to call."""

    reader: Reader
    columns: Columns
    alone: bool
    saw_probes: bool = False
    unreadable: list[InputError] = field(default_factory=list)
    """Among files of probes these are bad samples, which `cnv` reports."""
    _probe_headers: set[str] = field(default_factory=set)

    def sort(self, source: Any) -> list[Any]:
        """Its `Part`s, or else an input for `cnv`."""
        if isinstance(source, Result):
            return [_from_result(source, self.reader.audit)]
        try:
            table = None if self._surely_probes(source) else self.reader.table(source)
        except InputError as error:
            self.unreadable.append(error)
            return [source]
        if table is not None and self.alone and is_sheet(table, source, self.columns.chrom):
            return self._of_sheet(source, table)
        if table is not None and (part := self._segments(table, sample_name(source))):
            return [part]
        self.saw_probes = True
        if table is None or (is_path(source) and parquet_columns(source)):
            return [source]
        if is_path(source) and table.has_header and not table.preamble:
            self._probe_headers.update(self.reader.head(source, 1))
        # A file is read again in its turn, so that a cohort's tables are not all held.
        again = not self.alone and not (is_path(source) and stamp(source) is None)
        return [source if again else OpenedTable(table, sample_name(source))]

    def _surely_probes(self, source: Any) -> bool:
        if not is_path(source):
            return False
        if os.fspath(source).lower().endswith(NO_TABLES):
            return True
        known = self._probe_headers and self._probe_headers & set(self.reader.head(source, 1))
        return bool(known) or len(parquet_columns(source)) > _MOST_SEGMENT_COLUMNS

    def _segments(self, table: Table, name: str) -> Part | None:
        if (found := seg_columns(table, self.columns)) is None:
            return None
        segments = read_segments(table, found, self.columns.scale, name, self.reader.audit)
        usable = segments.notna().all(axis=1)
        return Part(segments, segments, np.where(usable, np.arange(len(segments)), -1))

    def _of_sheet(self, sheet: Any, table: Table) -> list[Any]:
        """Its files all hold segments, or none does."""
        parts: list[Part] = []
        for entry in sheet_entries(self.reader, sheet, table):
            part = None
            if parts or (stamp(entry.source) and not self._surely_probes(entry.source)):
                part = self._segments(self.reader.table(entry.source), entry.name)
            if part is None and not parts:
                self.saw_probes = True
                return [sheet]
            if part is None or entry.own:
                raise InputError(
                    f"{table.name} lists files of segments, so it can list no other kind and give "
                    f"no options. Correct the row of {entry.label}."
                )
            lone = part.segments["sample"].nunique() == 1
            named = part.segments.assign(sample=entry.name) if lone else part.segments
            parts.append(replace(part, segments=named))
        return parts


def _stored(folder: Path, reader: Reader) -> Result:
    content = reader.path(folder / store.SUBFOLDER / store.INDEX).read_bytes()
    command = cnv.COMMAND.name
    with suppress(ValueError, KeyError, TypeError):  # Reopening says what is damaged.
        command = json.loads(content)["command"]
    _require_cnv(command)
    return store.reopen(folder, {command: cnv.COMMAND})


def _require_cnv(command: str) -> None:
    if command != cnv.COMMAND.name:
        raise InputError(f"This is a result of {command}. Give one of cnv, or a table of segments.")


def _from_probes(sources: list[Any], call: Caller, audit: Audit) -> Part:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # They pass into this run's own.
        result = call(sources)
    audit.inputs |= result.audit.inputs
    audit.note("The input holds probes or reads, so each sample was first called as by cnv.")
    for reason, count in result.audit.dropped.items():
        audit.drop(reason, count)
    audit.options_used |= result.audit.options_used
    samples = tuple(f"{sample}: " for sample in result.samples)
    own = [text for text in result.audit.notes if text.startswith(samples)]
    for text in result.audit.notes:
        # This run says itself which options were idle.
        if text not in own[_SHOWN:] and "changed nothing" not in text:
            audit.note(text)
    if own[_SHOWN:]:
        audit.note(f"The samples' own calls have {len(own) - _SHOWN} more notes, which cnv shows.")
    return replace(_from_result(result, audit), from_probes=True)


def _from_result(result: Result, audit: Audit) -> Part:
    """Only what was called counts: the other segments lie at the baseline."""
    _require_cnv(result.command)
    failed = [row["sample"] for row in result.facts.get("roster", ()) if not row["called"]]
    for text in result.warnings[:_SHOWN]:
        audit.warn(text)
    if len(failed) > _SHOWN:
        audit.warn(f"Not called, and so not counted: {listed(failed)}. Run cnv to read why.")
    if (more := len(result.warnings) - _SHOWN) > 0:
        audit.warn(f"The samples' own calls have {more} more warnings. Run cnv to read them.")
    segments = result.segments
    # A loss of heterozygosity is a region with no change in depth.
    changed = segments["region"].isin(result.regions.query('direction != "loh"')["region"])
    called = segments.assign(effect=segments["effect"].where(changed, 0.0))
    min_effect = result.settings.get("min_effect") or 0.0
    if len(result.parts) > 1:
        # The probes of a cohort on disk need not fit in memory, so its segments get the labels.
        return Part(
            called, segments.astype({"chrom": "category"}), np.arange(len(called)), min_effect
        )
    return Part(called, result.sites, result.row_site, min_effect)
