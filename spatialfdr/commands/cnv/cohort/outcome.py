"""The result of a cohort, which is kept on disk."""

import logging
import os

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv import COMMAND
from spatialfdr.commands.cnv.cohort.checkpoint import Checkpoint, Receipt
from spatialfdr.commands.cnv.cohort.entry import Entry, stamp
from spatialfdr.commands.cnv.cohort.roster import merge_audits, roster, without_repeats
from spatialfdr.commands.cnv.cohort.wide import ParquetSample
from spatialfdr.commands.cnv.cohort.work import Work
from spatialfdr.commands.cnv.methods import method_text
from spatialfdr.commands.cnv.one_table import forget_replicates
from spatialfdr.engine.cohort import SAMPLES_DRAWN, CohortResult
from spatialfdr.engine.joined import Layout
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError
from spatialfdr.report.sample_files import SampleFiles

# So many sites take about 50 MB. A cohort of no more is an ordinary result, which needs no files.
HELD_IN_MEMORY = 1_000_000


def call_cohort(
    run: Run, work: Work, entries: list[Entry], folder: str | os.PathLike[str] | None
) -> Result:
    checkpoint = Checkpoint(folder)
    try:
        receipts = without_repeats(entries, _finish(run, work, entries, checkpoint))
        if all(receipt.error for receipt in receipts):
            raise InputError(f"No sample could be called. {entries[0].label}: {receipts[0].error}")
    except BaseException:
        checkpoint.remove_if_temporary()
        raise
    result = _summed_up(run, work, entries, receipts, checkpoint)
    return result.in_memory() if result.n_sites <= HELD_IN_MEMORY else result


def _finish(run: Run, work: Work, entries: list[Entry], checkpoint: Checkpoint) -> list[Receipt]:
    """Call the entries that the checkpoint lacks."""
    keys = [work.key(entry) for entry in entries]
    done = {n: receipt for n, key in enumerate(keys) if (receipt := checkpoint.find(key))}
    if done:
        logging.getLogger("spatialfdr").warning(
            "Resuming: %d of %d inputs were finished before.", len(done), len(entries)
        )
    todo = {number: entry for number, entry in enumerate(entries) if number not in done}
    stamps = {n: {path: stamp(path) for path in work.files(entry)} for n, entry in todo.items()}
    report, replicates = work.options.get("progress"), 0
    for number, called in work.each(todo, run.jobs):
        if isinstance(source := entries[number].source, ParquetSample):
            del stamps[number][source.path]  # Its checksum is part of the key.
        done[number] = checkpoint.keep(keys[number], called, stamps[number])
        if report and (replicates := replicates or called.replicates):
            report(len(done) * replicates, len(entries) * replicates)
    return [done[number] for number in range(len(entries))]


def _summed_up(
    run: Run, work: Work, entries: list[Entry], receipts: list[Receipt], checkpoint: Checkpoint
) -> CohortResult:
    files = [file for receipt in receipts for file in receipt.files]
    owners = [number for number, receipt in enumerate(receipts) for _ in receipt.files]
    tables = [0] * len(files) if isinstance(entries[0].source, ParquetSample) else owners
    merge_audits(entries, receipts, run.audit)
    if len(files) > SAMPLES_DRAWN and sum(file.n_sites for file in files) > HELD_IN_MEMORY:
        run.audit.note(
            f"Figures show the first {SAMPLES_DRAWN} samples. For another, in Python: "
            "spatialfdr.load(folder).sample(name).plot()."
        )
    replicates = min(receipt.replicates for receipt in receipts if receipt.files)
    run.settings.update(replicates=replicates, seed=run.seed, jobs=run.jobs)
    forget_replicates(run, work.pipeline)
    source = SampleFiles(files, COMMAND, keeper=checkpoint)
    alleles = any("baf" in entry.own for entry in entries) or "baf" in source.read(0).sites
    method = method_text(work.pipeline, alleles)
    if own := dict.fromkeys(option for entry in entries for option in entry.own):
        method += f" The sample sheet gave samples their own {', '.join(own)}."
    empty = pd.DataFrame()
    # For the run's own notes, which it adds at its end.
    ended = run.result(sites=empty, row_site=np.empty(0, int), details=empty, method=method)
    return CohortResult(
        origin=COMMAND,
        level=run.level,
        method=method,
        settings=ended.settings,
        audit=ended.audit,
        facts={"roster": roster(entries, receipts)},
        source=source,
        layout=Layout(tables, [receipts[number].long for number in owners]),
    )
