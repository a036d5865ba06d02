"""One entry's way from its files to its packed samples, on a thread or on a Dask worker."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialfdr.commands.cnv import COMMAND
from spatialfdr.commands.cnv.cohort.entry import (
    Entry,
    Stamp,
    fingerprint,
    is_path,
    leaves,
    stamp,
    with_leaves,
)
from spatialfdr.commands.cnv.cohort.wide import ParquetSample
from spatialfdr.commands.cnv.copies import Tumour
from spatialfdr.commands.cnv.pipeline import Batch, Pipeline, call_batch, spreads_samples
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError
from spatialfdr.paths import expanded
from spatialfdr.report.sample_files import packed
from spatialfdr.tables.audit import Audit
from spatialfdr.version import __version__
from spatialfdr.workers import workers

# They say where the work is done, and leave its result as it is.
_NEUTRAL = ("jobs", "scheduler", "progress")


@dataclass(frozen=True)
class Called:
    """An entry's samples, or else the reason why it has none."""

    audit: Audit = field(default_factory=Audit)
    samples: Sequence[tuple[str, int, bytes]] = ()
    """The name, the number of sites and the packed result."""
    long: bool = False
    replicates: int = 0
    error: str | None = None


@dataclass(frozen=True)
class _Prepared:
    batch: Batch
    audit: Audit
    own: Mapping[str, Any]


@dataclass(frozen=True)
class _Remote:
    """An entry for a worker to read, if it sees these files as the client does."""

    entry: Entry
    files: dict[str, tuple[str, Stamp | None]]
    """By the path as given: the absolute one, and the stamp."""


@dataclass(frozen=True)
class Work:
    pipeline: Pipeline
    options: Mapping[str, Any]
    """The shared keywords, from which each entry gets a `Run` of its own."""

    @cached_property
    def _fingerprint(self) -> str:
        chosen = sorted(pair for pair in self._alone().options.items() if pair[1] is not None)
        return fingerprint([__version__, np.__version__, self.pipeline, chosen])

    def key(self, entry: Entry) -> str:
        """It changes with all that can change the entry's result, but its files' content."""
        return fingerprint([self._fingerprint, entry])

    def files(self, entry: Entry) -> list[str]:
        """The entry's own, and those that the options name."""
        source = entry.source.path if isinstance(entry.source, ParquetSample) else entry.source
        genes = self.pipeline.gene_file and self.pipeline.gene_file.source
        named = [value for _, value in leaves(self.pipeline.reading)]
        named += [*entry.own.values(), genes, self.options.get("weights")]
        found = [os.fspath(value) for value in named if is_path(value) and stamp(value)]
        return [os.fspath(source), *found] if is_path(source) else found

    def each(self, entries: Mapping[int, Entry], jobs: int) -> Iterator[tuple[int, Called]]:
        """Only a few entries are in work at a time. They may come in any order."""
        scheduler, alone = self.options.get("scheduler"), self._alone()
        if not spreads_samples(len(entries), jobs, scheduler):
            together = replace(self, options={**self.options, "progress": None})
            yield from ((number, together.call(entry)) for number, entry in entries.items())
            return
        with workers(alone.call, jobs, scheduler) as spread:
            if scheduler is None:
                yield from zip(entries, spread(entries.values()), strict=True)
                return
            remote, unread = {n: e for n, e in entries.items() if _has_file(e)}, dict(entries)
            for number, called in zip(
                remote, spread(map(self._remote, remote.values())), strict=True
            ):
                # A failure may be the worker's alone, so only the client's counts.
                if called.error is None:
                    del unread[number]
                    yield number, called
            yield from zip(unread, spread(map(alone._prepare, unread.values())), strict=True)

    def call(self, item: Entry | _Remote | _Prepared | Called) -> Called:
        if isinstance(item, _Remote):
            return self._call_remote(item)
        prepared = self._prepare(item) if isinstance(item, Entry) else item
        if isinstance(prepared, Called):
            return prepared
        batch, audit, samples = prepared.batch, prepared.audit, []
        settings = {**prepared.own, "replicates": batch.plan.replicates}
        settings["min_effect"] = batch.pipeline.choices.min_effect
        try:
            for result in call_batch(batch):
                (name,), (evidence,) = result.samples, result.evidence
                audit.notes += result.audit.notes
                audit.warnings += [f"{name}: {text}" for text in evidence.warnings]
                samples.append((name, result.n_sites, packed(replace(result, settings=settings))))
        except InputError as error:
            if batch.plan.scheduler is not None:
                raise  # The cluster's fault, not the sample's.
            return Called(audit, error=str(error))
        return Called(audit, samples, batch.long, batch.plan.replicates)

    def _prepare(self, entry: Entry) -> _Prepared | Called:
        run, source = Run(COMMAND, self.options), entry.source
        try:
            pipeline = self._pipeline(entry)
            if isinstance(source, ParquetSample):
                columns = replace(pipeline.reading.columns, value=[source.column], sample=None)
                pipeline = replace(pipeline, reading=replace(pipeline.reading, columns=columns))
                source = source.opened(run.reader, entry.name)
            batch = pipeline.prepare(run, source, entry.name)
        except InputError as error:
            return Called(run.audit, error=str(error))
        return _Prepared(batch, run.audit, entry.own)

    def _pipeline(self, entry: Entry) -> Pipeline:
        """With the options that a sample sheet gives the entry."""
        own, choices = entry.own, self.pipeline.choices
        reading = with_leaves(self.pipeline.reading, own.get)
        tumour = choices.tumour
        if "purity" in own or "ploidy" in own:
            ploidy = None if tumour.purity is None else tumour.ploidy
            tumour = Tumour.of(own.get("purity", tumour.purity), own.get("ploidy", ploidy))
        return replace(
            self.pipeline,
            reading=replace(reading, baf_is_shared="baf" not in own),
            choices=replace(choices, baseline=own.get("baseline", choices.baseline), tumour=tumour),
        )

    def _alone(self) -> "Work":
        options = {name: value for name, value in self.options.items() if name not in _NEUTRAL}
        return Work(self.pipeline, options | {"jobs": 1})

    def _remote(self, entry: Entry) -> _Remote:
        files = {path: (str(expanded(path).absolute()), stamp(path)) for path in self.files(entry)}
        return _Remote(entry, files)

    def _call_remote(self, item: _Remote) -> Called:
        """The worker has a working folder of its own, which nothing in the result may show."""
        if any(seen is None or stamp(path) != seen for path, seen in item.files.values()):
            return Called(error="The worker does not share the files.")

        def absolute(_: str, value: Any) -> Any:
            known = is_path(value) and os.fspath(value) in item.files
            return item.files[os.fspath(value)][0] if known else value

        def as_given(text: str) -> str:
            for given, (path, _) in item.files.items():
                text = text.replace(path, given)
            return text

        entry, genes = item.entry, self.pipeline.gene_file
        pipeline = replace(
            self.pipeline,
            reading=with_leaves(self.pipeline.reading, absolute),
            gene_file=genes and with_leaves(genes, absolute),
        )
        own = {name: absolute(name, value) for name, value in entry.own.items()}
        options = {name: absolute(name, value) for name, value in self.options.items()}
        moved = replace(with_leaves(entry, absolute), name=entry.name, own=own)
        prepared = Work(pipeline, options)._prepare(moved)
        called = self.call(
            prepared if isinstance(prepared, Called) else replace(prepared, own=entry.own)
        )
        audit = replace(
            called.audit,
            inputs={as_given(path): sha for path, sha in called.audit.inputs.items()},
            notes=list(map(as_given, called.audit.notes)),
            warnings=list(map(as_given, called.audit.warnings)),
        )
        return replace(called, audit=audit)


def _has_file(entry: Entry) -> bool:
    return isinstance(entry.source, ParquetSample) or is_path(entry.source)
