"""Gains and losses that recur in a cohort."""

import os
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.adapter.ratios import Columns
from spatialfdr.commands.cnv.adapter.read import Reading
from spatialfdr.commands.cnv.recurrent import COMMAND
from spatialfdr.commands.cnv.recurrent.alterations import events_of, surrounding_levels
from spatialfdr.commands.cnv.recurrent.profiles import Cohort, gather
from spatialfdr.commands.cnv.recurrent.recurrence import recurrence
from spatialfdr.commands.cnv.recurrent.sources import Part, read_parts
from spatialfdr.control.level import one_of, real_number
from spatialfdr.engine.options import LevelOptions, ReadOptions, ReplicateOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.errors import InputError, flag
from spatialfdr.genome.genes import read_genes
from spatialfdr.genome.intervals import base_pairs
from spatialfdr.report.staging import SpareFolder
from spatialfdr.tables.reader import Source

_SIGNS = {"both": (1, -1), "gain": (1,), "loss": (-1,)}
# The default of cnv, and of GISTIC.
_MIN_EFFECT = 0.1
# Of the median chromosome. In humans that is 27 Mb, about the shortest arms.
_FOCAL_SHARE = 0.2
# The error rate is the cohort's own, and each sample is called at that of cnv.
_PASSED_ON = {*ReplicateOptions.__annotations__, *ReadOptions.__annotations__}


class RecurrentOptions(LevelOptions, ReplicateOptions, ReadOptions, total=False):
    """Cohorts"""


@recorded
def find_recurrent(
    data: Source | Result | Sequence[Source | Result],
    *,
    min_effect: float | None = None,
    max_focal: float | str | None = None,
    direction: str = "both",
    sex: str = "drop",
    genes: Source | None = None,
    sample: str | None = None,
    chrom: str | None = None,
    position: str | None = None,
    value: str | Sequence[str] | None = None,
    scale: str | None = None,
    gc: str | os.PathLike[str] | None = None,
    normals: Source | Sequence[Source] | None = None,
    normal: str | os.PathLike[str] | None = None,
    reference: str | os.PathLike[str] | None = None,
    bin_size: float | str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[RecurrentOptions],
) -> Result:
    """Find regions that are gained or lost in more samples of a cohort than chance explains.

    Parameters
    ----------
    data
        A SEG table from any caller, a result of cnv or its folder, or what cnv takes. Or several,
        such as a file for each sample: tumours/*.cns, a folder of them, or a sample sheet.
    min_effect
        A segment is changed if it is further than this from 0, in log2. Default 0.1, or that of
        the cnv result.
    max_focal
        The longest change that counts as focal, as 3Mb. Default: a fifth of the median chromosome.
    direction
        'both', 'gain' or 'loss'.
    sex
        X and Y: 'drop' or 'keep'. For probes or reads, also 'recentre' as in cnv.
    genes
        A BED, GTF or GFF3 file. Each focal region lists the genes in it.
    sample, chrom, position, value
        Its column, if the name is unusual. A segment's position is its start.
    scale
        Of the values: 'log2', or 'ratio' for plain ratios about 1. Default: told from the column.
    gc, normals
        For probes or reads: the bias to remove, as in cnv.
    normal, reference, bin_size
        For BAM, CRAM or bigWig files, as in cnv.
    checkpoint
        For files of probes or reads: where finished samples are kept, as in cnv.
    """
    run = Run(COMMAND, options)
    signs = _SIGNS[one_of("direction", direction, tuple(_SIGNS))]
    sex = one_of("sex", sex, ("drop", "keep", "recentre"))
    least = None if min_effect is None else real_number("min_effect", min_effect, least=0)
    longest = base_pairs(max_focal, "max_focal")

    def call(sources: list[Any]) -> Result:
        from spatialfdr.commands.cnv.analysis import call_cnv

        return call_cnv(
            sources,
            chrom=chrom,
            position=position,
            value=value,
            sample=sample,
            scale=scale,
            min_effect=_MIN_EFFECT if least is None else least,
            sex=sex,
            gc=gc,
            normals=normals,
            checkpoint=checkpoint,
            normal=normal,
            reference=reference,
            bin_size=bin_size,
            **{name: options[name] for name in options if name in _PASSED_ON},  # type: ignore[literal-required]
        )

    columns = Columns(chrom, position, value, sample, scale=scale)
    parts = read_parts(run.reader, data, Reading(columns, None, normal, reference, gc=gc), call)
    _refuse_for_segments(parts, sex, normal=normal, reference=reference, bin_size=bin_size)
    _refuse_for_segments(parts, sex, gc=gc, normals=normals, checkpoint=checkpoint)
    threshold = _threshold(parts) if least is None else least
    cohort = gather(parts, sex, threshold, run.audit)
    known = None if genes is None else read_genes(run.reader, genes, cohort.sites.names)
    longest = _focal_length(cohort, longest)
    levels = surrounding_levels(cohort, longest)
    events = {sign: events_of(cohort, levels, sign, threshold, longest) for sign in signs}
    found = recurrence(cohort, events, longest, run.plan(len(cohort.sites)), run.unweighted)
    details = found.details
    if known is not None:
        names = pd.Series(known.overlapping(details), dtype="str")
        details = details.assign(genes=names.where(details["scale"] == "focal", ""))
    run.settings.update(min_effect=threshold, max_focal=longest)
    return run.result(
        found.evidence,
        sites=cohort.sites.frame().assign(
            gain=cohort.frequency(cohort.effect > threshold),
            loss=cohort.frequency(cohort.effect < -threshold),
        ),
        row_site=cohort.row_sites(parts),
        details=details,
        method=_method(len(cohort.samples), threshold, longest, parts),
        facts={"samples": len(cohort.samples)},
        tables={"segments": cohort.frame(), "carriers": found.carriers, "reach": found.reach},
    )


def _refuse_for_segments(parts: list[Part], sex: str, **for_reads: object) -> None:
    unused = [flag(n) for n, own in for_reads.items() if not isinstance(own, SpareFolder | None)]
    unused += ["--sex recentre"] * (sex == "recentre")
    if unused and not any(part.from_probes for part in parts):
        raise InputError(
            f"{unused[0]} is for probes or reads, and these are segments. Leave it out."
        )


def _threshold(parts: list[Part]) -> float:
    return max(_MIN_EFFECT if part.called_at is None else part.called_at for part in parts)


def _focal_length(cohort: Cohort, given: float | None) -> float:
    """The median is weighted by length, so that unplaced contigs have no say."""
    lengths = cohort.chromosome_lengths[~np.isnan(cohort.chromosome_lengths)]
    if given is None:
        main = lengths[lengths > np.average(lengths, weights=lengths) / 10]
        return float(np.ceil(_FOCAL_SHARE * np.median(main)))
    if given < (cohort.segments.end - cohort.segments.start).min() and given < 1000:
        raise InputError(f"--max-focal {given:g} is in bases. Give its unit, as {given:g}Mb.")
    return min(given, float(lengths.max()))


def _method(samples: int, threshold: float, max_focal: float, parts: list[Part]) -> str:
    called = "Each sample's gains and losses were called with spatialfdr cnv. "
    return called * any(part.called_at is not None for part in parts) + (
        f"In each of {samples:,} samples, stretches with a log2 ratio beyond ±{threshold:g} were "
        f"taken as events, and as focal if they were at most {max_focal / 1e6:.3g} Mb long, lay "
        "inside a chromosome and stood out from the running median. Sites were scored by the "
        "number of samples with a focal event or with any. Peaks were taken from the strongest "
        "down, each time removing the focal or the broad events that explained them (after Mermel "
        "et al. 2011). In the null, each sample was shifted cyclically along the genome by a "
        "random number of the cohort's breakpoints (after Walter et al. 2011), with its events "
        "lengthened to allow for an uneven rate of passengers."
    )
