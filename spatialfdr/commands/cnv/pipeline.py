"""What is done to every input, alone or in a cohort: read, clean, and call each sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv import COMMAND
from spatialfdr.commands.cnv.adapter.read import OpenedTable, Reading, read_copy_number
from spatialfdr.commands.cnv.adapter.tracks import Track, sample_tracks
from spatialfdr.commands.cnv.alleles.snps import with_alleles
from spatialfdr.commands.cnv.annotation import GeneFile, with_genes
from spatialfdr.commands.cnv.calling import call_sample
from spatialfdr.commands.cnv.first_run import compile_kernels
from spatialfdr.commands.cnv.model import Choices
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run
from spatialfdr.genome.genes import Genes
from spatialfdr.null.replicates import Plan
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Source
from spatialfdr.workers import workers

if TYPE_CHECKING:
    from spatialfdr.commands.cnv.correction.panel import Panel

# What a replicate costs beside its probes, in probes.
_OVERHEAD = 15_000
# Probes times replicates. Half of so short a sample's time is Python, which another's kernels hide.
_SHORT = 5_000_000


@dataclass(frozen=True)
class Pipeline:
    """It goes to Dask workers, and its fingerprint tells whether a cohort may resume.

    So it holds only dataclasses, arrays, frames and plain values.
    """

    reading: Reading
    sex: str
    max_gap: float | None
    choices: Choices
    gene_file: GeneFile | None = None
    genes: Genes | None = None
    """Those of `gene_file` on one input's chromosomes, which `prepare` fills in."""
    panel: "Panel | None" = None

    @property
    def corrects(self) -> bool:
        return self.reading.gc is not None or self.panel is not None

    def prepare(self, run: Run, source: Source | OpenedTable, name: str | None = None) -> "Batch":
        """All that needs the files. `name` replaces that of a lone sample."""
        snps = None
        if self.reading.names_alleles or not isinstance(source, OpenedTable):
            from spatialfdr.commands.cnv.alleles.finding import open_alleles

            opened = open_alleles(run.reader, source, self.reading)
            source, snps = opened.data, opened.snps
        if self.corrects:
            from spatialfdr.commands.cnv.correction.corrected import read_corrected

            rows = read_corrected(run.reader, source, self.reading, self.panel)
        else:
            rows = read_copy_number(run.reader, source, self.reading)
        if name is not None and len(rows.values) == 1 and rows.sample_of_row is None:
            rows = replace(rows, values=dict(zip([name], rows.values.values(), strict=True)))
        tracks = sample_tracks(rows, self.sex, self.max_gap, run.audit, self.choices.baseline)
        tracks = [with_alleles(track, snps, run.audit) for track in tracks]
        genes = self.gene_file.on(run.reader, rows.probes.names) if self.gene_file else None
        strata = dict.fromkeys(name for track in tracks for name in track.line.stratum_names)
        choices = replace(self.choices, request=run.request(list(strata)))
        plan = run.plan(max(len(track.line) for track in tracks) + _OVERHEAD)
        return Batch(
            tracks,
            rows.sample_of_row is not None,
            replace(self, choices=choices, genes=genes),
            plan,
        )

    def call(self, track: Track, plan: Plan) -> Result:
        """One sample's result, without the method and settings that the run adds."""
        calls = call_sample(track, self.choices, plan)
        notes = list(_shifted_sex(track, calls.sites["value"].to_numpy()))
        sample = pd.CategoricalDtype(pd.Index([track.sample], dtype=str))
        return Result(
            origin=COMMAND,
            level=self.choices.request.level,
            evidence=(calls.evidence,),
            sites=_named(calls.sites, sample),
            row_site=track.row_site.astype(np.int64),
            details=with_genes(calls.details, self.genes),
            method="",
            settings={},
            audit=Audit(notes=notes),
            arrays={"precision": calls.precision},
            tables={name: _named(table, sample) for name, table in calls.tables.items()},
        )


@dataclass(frozen=True)
class Batch:
    """The samples of one input, ready to be called."""

    tracks: list[Track]
    long: bool
    """Whether each row belongs to one sample."""
    pipeline: Pipeline
    plan: Plan


def spreads_samples(count: int, jobs: int, scheduler: object) -> bool:
    """Whether each worker gets samples of its own. A few spread their replicates instead."""
    return count >= 2 * jobs or (scheduler is not None and count >= 4)


def call_batch(batch: Batch) -> Iterator[Result]:
    tracks, pipeline, plan = batch.tracks, batch.pipeline, batch.plan
    if plan.jobs > 1 and plan.scheduler is None:
        compile_kernels()
    total, report = len(tracks) * plan.replicates, plan.progress or (lambda done, total: None)
    on_threads = plan.scheduler is None
    short = len(tracks) > 1 and max(len(own.line) for own in tracks) * plan.replicates <= _SHORT
    if not (spreads_samples(len(tracks), plan.jobs, plan.scheduler) or (short and on_threads)):
        for number, track in enumerate(tracks):
            before = number * plan.replicates
            own = replace(plan, progress=lambda done, _, at=before: report(at + done, total))  # type: ignore[misc]
            yield pipeline.call(track, own)
        return
    jobs = max(plan.jobs // len(tracks), 1) if on_threads else 1
    alone = Plan(plan.replicates, plan.seed, jobs)
    with workers(lambda track: pipeline.call(track, alone), plan.jobs, plan.scheduler) as spread:
        for number, outcome in enumerate(spread(tracks), 1):
            report(number * plan.replicates, total)
            yield outcome


def _shifted_sex(track: Track, centred: Floats) -> Iterator[str]:
    if not track.autosomal.any():
        return
    for chrom in np.unique(track.probes.chrom[~track.autosomal]):
        shift = float(np.median(centred[track.probes.chrom == chrom]))
        if abs(shift) > 0.2:
            yield (
                f"{track.sample}: all of {track.probes.names[chrom]} is shifted by {shift:+.2f}, "
                "as when the reference is of the other sex. "
                "--sex recentre or --sex drop removes that."
            )


def _named(table: pd.DataFrame, kind: pd.CategoricalDtype) -> pd.DataFrame:
    table = table.reset_index(drop=True)
    table.insert(0, "sample", pd.Categorical.from_codes(np.zeros(len(table), np.int8), dtype=kind))
    return table
