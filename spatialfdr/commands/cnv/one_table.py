"""The result of one table, which is held in memory."""

from spatialfdr.commands.cnv.adapter.read import OpenedTable
from spatialfdr.commands.cnv.methods import method_text
from spatialfdr.commands.cnv.pipeline import Pipeline, call_batch
from spatialfdr.engine.joined import Joined, Layout
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError
from spatialfdr.report.staging import SpareFolder
from spatialfdr.tables.reader import Source


def call_table(run: Run, pipeline: Pipeline, source: Source | OpenedTable) -> Result:
    batch = pipeline.prepare(run, source)
    samples = list(call_batch(batch))
    for own in samples:
        for text in own.audit.notes:
            run.audit.note(text)
    forget_replicates(run, pipeline)
    whole = Joined(samples, Layout([0] * len(samples), [batch.long] * len(samples)))
    return run.result(
        *(own.evidence[0] for own in samples),
        sites=whole.sites(),
        row_site=whole.row_site(),
        details=whole.details(),
        method=method_text(pipeline, "baf" in samples[0].sites),
        arrays=whole.arrays(),
        tables=whole.tables(),
    )


def forget_replicates(run: Run, pipeline: Pipeline) -> None:
    """A formula draws none, so the record must not claim a number of them or a seed."""
    if pipeline.choices.null == "analytic":
        del run.settings["replicates"], run.settings["seed"]


def refuse_checkpoint(folder: object) -> None:
    if folder is not None and not isinstance(folder, SpareFolder):
        raise InputError(
            "--checkpoint is for a cohort: several files, a folder, a sample sheet or a wide "
            "Parquet file. Leave it out."
        )
