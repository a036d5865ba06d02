"""Copy-number gains and losses."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv import COMMAND
from spatialfdr.commands.cnv.adapter.ratios import Columns
from spatialfdr.commands.cnv.adapter.read import OpenedTable, read_copy_number
from spatialfdr.commands.cnv.adapter.tracks import Track, sample_tracks
from spatialfdr.commands.cnv.calling import SampleCalls, call_sample
from spatialfdr.commands.cnv.model import Choices
from spatialfdr.control.level import one_of, real_number
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.kernel_route import kernel_method
from spatialfdr.engine.options import RegionOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.errors import InputError
from spatialfdr.genome.intervals import base_pairs
from spatialfdr.null.replicates import Plan
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Source
from spatialfdr.workers import workers

_SIGNS = {"both": (1, -1), "gain": (1,), "loss": (-1,)}
_NULLS = {
    "fitted": "Null tracks were simulated from white and AR(1) noise fitted to the variance of "
    "window differences, with innovations resampled from the residuals, and refitted each time.",
    "permutation": "Null tracks were the residuals at permuted locations.",
    "analytic": "The null rate was the formula for smoothed white Gaussian noise.",
}


@recorded
def call_cnv(
    data: Source | OpenedTable,
    *,
    chrom: str | None = None,
    position: str | None = None,
    value: str | Sequence[str] | None = None,
    sample: str | None = None,
    probe_weight: str | None = None,
    strata: str | None = None,
    scale: str | None = None,
    min_effect: float = 0.1,
    min_size: float | str | None = None,
    direction: str = "both",
    bandwidth: float | str | Sequence[float | str] | None = None,
    kernel: str | Callable[[Floats], Floats] | None = None,
    null: str | Callable[[np.random.Generator, int], Floats] = "fitted",
    sex: str = "keep",
    baseline: float | None = None,
    max_gap: float | str | None = None,
    region: str | None = None,
    normal: str | os.PathLike[str] | None = None,
    reference: str | os.PathLike[str] | None = None,
    bin_size: float | str | None = None,
    min_mapq: int | None = None,
    **options: Unpack[RegionOptions],
) -> Result:
    """Call copy-number gains and losses, with the error rate held in each sample.

    Parameters
    ----------
    data
        Log2 ratios: a wide or long table, the bins of CNVkit, GATK, QDNAseq, ichorCNA, HMMcopy or
        Control-FREEC, a PennCNV signal file, bedGraph or bigWig. Or reads in BAM or CRAM.
    chrom, position
        Its column, if the name is unusual.
    value
        The column or columns of log2 ratios.
    sample
        The column of sample names in a long table, or the samples to take from a wide one.
    probe_weight
        A column that is larger for less noisy probes. Default: 'weight', if there is one.
    strata
        A column of groups that get a threshold each. Default: the chromosomes.
    scale
        'log2', or 'ratio' for plain ratios about 1. Default: log2, unless the column is named as a
        ratio and has no negative value.
    min_effect
        A region's true mean must be further than this from the baseline, in log2.
    min_size
        Smallest region, in probes or with a unit (50kb).
    direction
        'both', 'gain' or 'loss'.
    bandwidth
        Smooth with windows of these widths, in probes or with a unit, instead of scanning
        windows of every width.
    kernel
        With bandwidth: 'box' (default), 'epanechnikov', 'biweight' or 'gaussian'; in Python also
        a function of distances from 0 to 1.
    null
        'fitted', 'permutation', or with bandwidth 'analytic'. In Python also a function
        (rng, size) that returns noise for the sorted probes.
    sex
        X and Y: 'keep', 'drop', or 'recentre' each on its own median, but for the
        pseudoautosomal regions.
    baseline
        The log2 ratio of no change. Default: the level that most of the autosomes' bases share.
    max_gap
        No region spans a gap of more than this many bases. Default: no limit.
    region
        Only this part, as chr1:1-5,000,000. A tabix index is used if there is one.
    normal
        For BAM or CRAM: the reads of a normal sample.
    reference
        For CRAM: the genome as FASTA.
    bin_size
        For BAM, CRAM or bigWig: the length of bins. Default: about 200 normal reads each, or a
        bigWig's own intervals.
    min_mapq
        For BAM or CRAM: the lowest mapping quality that counts. Default 20.
    """
    run = Run(COMMAND, options)
    choices = Choices(
        run.unweighted,
        real_number("min_effect", min_effect, least=0),
        min_size,
        bandwidth,
        kernel,
        _SIGNS[one_of("direction", direction, tuple(_SIGNS))],
        null if callable(null) else one_of("null", null, tuple(_NULLS)),
        None if baseline is None else real_number("baseline", baseline),
    )
    if not choices.smooths:
        choices.request.refuse_merging()
        if kernel is not None or null == "analytic":
            raise InputError("--kernel and --null analytic belong to smoothing. Add --bandwidth.")
    if null == "analytic":
        run.refuse_replicates("has no use with --null analytic, a formula. Leave one of them out.")
    sex, gap = one_of("sex", sex, ("keep", "drop", "recentre")), base_pairs(max_gap, "max_gap")
    rows = read_copy_number(
        run.reader,
        data,
        Columns(chrom, position, value, sample, probe_weight, strata, scale),
        region=region,
        normal=normal,
        reference=reference,
        bin_size=base_pairs(bin_size, "bin_size"),
        min_mapq=min_mapq,
    )
    tracks = sample_tracks(rows, sex, gap, run.audit, choices.baseline)
    names = dict.fromkeys(name for track in tracks for name in track.line.stratum_names)
    choices = replace(choices, request=run.request(list(names)))
    plan = run.plan(max(len(track.line) for track in tracks) + 15_000)
    calls = list(_each_sample(tracks, choices, plan))
    for track, own in zip(tracks, calls, strict=True):
        _note_shifted_sex(track, own.sites["value"].to_numpy(), run.audit)
    samples = [track.sample for track in tracks]
    return run.result(
        *(own.evidence for own in calls),
        sites=_stack([own.sites for own in calls], samples),
        row_site=_row_sites(tracks, long=rows.sample_of_row is not None),
        details=pd.concat([own.details for own in calls], ignore_index=True),
        method=_method(choices),
        arrays=_precision(calls),
        tables={
            name: _stack([own.tables[name] for own in calls], samples) for name in calls[0].tables
        },
    )


def _each_sample(tracks: list[Track], choices: Choices, plan: Plan) -> Iterator[SampleCalls]:
    """A few samples spread their replicates over the workers; a cohort spreads its samples."""
    total, report = len(tracks) * plan.replicates, plan.progress or (lambda done, total: None)
    if len(tracks) < 2 * plan.jobs and (plan.scheduler is None or len(tracks) < 4):
        for number, track in enumerate(tracks):
            before = number * plan.replicates
            own = replace(plan, progress=lambda done, _, at=before: report(at + done, total))  # type: ignore[misc]
            yield call_sample(track, choices, own)
        return
    alone = Plan(plan.replicates, plan.seed, jobs=1)

    def analyse(track: Track) -> SampleCalls:
        return call_sample(track, choices, alone)

    with workers(analyse, plan.jobs, plan.scheduler) as spread:
        for number, outcome in enumerate(spread(tracks), 1):
            report(number * plan.replicates, total)
            yield outcome


def _note_shifted_sex(track: Track, centred: Floats, audit: Audit) -> None:
    if not track.autosomal.any():
        return
    for chrom in np.unique(track.probes.chrom[~track.autosomal]):
        shift = float(np.median(centred[track.probes.chrom == chrom]))
        if abs(shift) > 0.2:
            audit.note(
                f"{track.sample}: all of {track.probes.names[chrom]} is shifted by {shift:+.2f}, "
                "as when the reference is of the other sex. "
                "--sex recentre or --sex drop removes that."
            )


def _precision(calls: list[SampleCalls]) -> dict[str, Floats]:
    """Of each site, for the means of segments. It is left out if all are equal."""
    if all(np.ptp(own.precision) == 0 for own in calls):
        return {}
    return {"precision": np.concatenate([own.precision for own in calls])}


def _stack(parts: list[pd.DataFrame], samples: list[str]) -> pd.DataFrame:
    stacked = pd.concat(parts, ignore_index=True)
    codes = np.repeat(np.arange(len(parts), dtype=np.int32), [len(part) for part in parts])
    stacked.insert(0, "sample", pd.Categorical.from_codes(codes, pd.Index(samples, dtype=str)))
    return stacked


def _row_sites(tracks: list[Track], long: bool) -> Floats:
    """One entry per row, or for a wide table of several samples one column per sample."""
    row_site = np.full((len(tracks[0].row_site), 1 if long else len(tracks)), -1, np.int64)
    offset = 0
    for number, track in enumerate(tracks):
        used = track.row_site >= 0
        row_site[used, 0 if long else number] = track.row_site[used].astype(np.int64) + offset
        offset += len(track.line)
    return row_site[:, 0] if row_site.shape[1] == 1 else row_site


def _method(choices: Choices) -> str:
    baseline = "Each sample's baseline was the level that its segments shared over the most bases."
    if choices.baseline is not None:
        baseline = f"The baseline was given as {choices.baseline:g}."
    prepared = (
        "Single-probe outliers were clipped against a running median. The noise was measured at "
        f"widths of 1, 2, 4, ... probes, between the steps found at finer widths. {baseline} Means "
        f"were tested for a distance from it above {choices.min_effect:g}."
    )
    null = (
        "Null tracks came from a user's sampler."
        if callable(choices.null)
        else _NULLS[choices.null]
    )
    if choices.null != "analytic":
        null += (
            " Breakpoints were scored by backward elimination, and got q-values of their own from "
            "the same null tracks."
        )
    if choices.smooths:
        return kernel_method(
            choices.request, f"{prepared} Tracks were smoothed with a kernel.", null
        )
    return (
        f"{prepared} Windows from two probes to a whole chromosome were scanned with a penalty per "
        f"scale, taken greedily so that they are disjoint, and refined (Chouldechova 2014). {null}"
    )
