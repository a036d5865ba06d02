"""Copy-number gains and losses."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from spatialfdr.commands.cnv import COMMAND
from spatialfdr.commands.cnv.adapter.ratios import Columns
from spatialfdr.commands.cnv.adapter.read import OpenedTable, Reading
from spatialfdr.commands.cnv.annotation import GeneFile
from spatialfdr.commands.cnv.cohort.inputs import find_inputs
from spatialfdr.commands.cnv.cohort.wide import with_normals_only
from spatialfdr.commands.cnv.copies import Tumour
from spatialfdr.commands.cnv.methods import NULLS
from spatialfdr.commands.cnv.model import Choices
from spatialfdr.commands.cnv.one_table import call_table, refuse_checkpoint
from spatialfdr.commands.cnv.pipeline import Pipeline
from spatialfdr.control.level import one_of, real_number
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.options import RegionOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.errors import InputError
from spatialfdr.genome.intervals import base_pairs
from spatialfdr.tables.reader import Source

_SIGNS = {"both": (1, -1), "gain": (1,), "loss": (-1,), "loh": (1, -1)}


@recorded
def call_cnv(
    data: Source | OpenedTable | Sequence[Source],
    *,
    chrom: str | None = None,
    position: str | None = None,
    value: str | Sequence[str] | None = None,
    sample: str | None = None,
    probe_weight: str | None = None,
    strata: str | None = None,
    scale: str | None = None,
    gc: str | os.PathLike[str] | None = None,
    normals: Source | Sequence[Source] | None = None,
    baf: Source | Sequence[str] | None = None,
    baf_sample: str | None = None,
    baf_normal: str | None = None,
    purity: float | None = None,
    ploidy: float | None = None,
    genes: Source | None = None,
    min_effect: float | None = None,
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
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[RegionOptions],
) -> Result:
    """Call copy-number gains and losses, with the error rate held in each sample.

    Parameters
    ----------
    data
        Log2 ratios: a wide or long table, the bins of CNVkit, GATK, QDNAseq, ichorCNA, HMMcopy or
        Control-FREEC, a PennCNV signal file, bedGraph or bigWig. Or reads in BAM or CRAM, or
        the allele depths in a VCF. A cohort may be several such files, a folder of them, or a
        sheet with the columns sample and file.
    chrom, position
        Its column, if the name is unusual.
    value
        The column or columns of log2 ratios.
    sample
        The samples to take, or the column of sample names in a long table.
    probe_weight
        A column that is larger for less noisy probes. Default: 'weight', if there is one.
    strata
        A column of groups that get a threshold each. Default: the chromosomes.
    scale
        'log2', 'ratio' for plain ratios about 1, or 'counts' for reads or coverage. Default: by the
        column's name, and whether it has a negative value.
    gc
        Correct for GC content: its column, or the genome as FASTA. The input may then hold counts.
    normals
        A panel of normal samples on the same bins: files joined by commas, a folder, a pattern in
        quotes, a wide table, or columns of the input. What they share is removed. The input may
        then hold counts.
    baf
        Allele fractions, to find loss of heterozygosity and weak changes: a column, two columns of
        counts as REF,ALT, 'auto' for the usual names, a VCF with allele depths, or another table.
    baf_sample
        The tumour's name in a VCF, or its columns in the table that baf names.
    baf_normal
        The matched normal's name in a VCF, or its column or columns of alleles.
    purity
        The share of tumour cells, up to 1. Adds the column copies, and scales min_effect.
    ploidy
        With purity: the copies in a tumour cell at the baseline. Default 2.
    genes
        A BED, GTF or GFF3 file. Adds the overlapping genes to each region.
    min_effect
        Unless its alleles are imbalanced, a region's true mean must be further than this from the
        baseline, in log2. Default: 0.1, and less with a purity below 1.
    min_size
        Smallest region, in probes or with a unit (50kb).
    direction
        'both', 'gain' or 'loss'; with baf also 'loh', for copy-neutral loss of heterozygosity.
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
    checkpoint
        For a cohort: a folder that keeps each finished sample, so that a stopped run resumes. With
        -o there is one by default, which is removed at the end.
    """
    run = Run(COMMAND, options)
    choices = Choices(
        run.unweighted,
        min_effect,
        min_size,
        bandwidth,
        kernel,
        _SIGNS[one_of("direction", direction, tuple(_SIGNS))],
        null if callable(null) else one_of("null", null, tuple(NULLS)),
        None if baseline is None else real_number("baseline", baseline),
        Tumour.of(purity, ploidy),
        direction,
    )
    run.settings["min_effect"] = choices.min_effect
    _refuse_unused(run, choices)
    reading = Reading(
        Columns(chrom, position, value, sample, probe_weight, strata, scale),
        region,
        normal,
        reference,
        base_pairs(bin_size, "bin_size"),
        min_mapq,
        baf=baf,
        baf_sample=baf_sample,
        baf_normal=baf_normal,
        gc=gc,
    )
    pipeline = Pipeline(
        reading,
        one_of("sex", sex, ("keep", "drop", "recentre")),
        base_pairs(max_gap, "max_gap"),
        choices,
        None if genes is None else GeneFile(genes),
    )
    # Normals and cohorts are imported where they are met, which a short run would feel otherwise.
    if normals is not None:
        from spatialfdr.commands.cnv.correction.panel import load_panel

        panel = load_panel(run.reader, normals, reading, with_normals_only(data, normals, reading))
        pipeline = replace(pipeline, panel=panel)
    inputs = find_inputs(
        run.reader, data, reading, pipeline.panel.columns if pipeline.panel else ()
    )
    if isinstance(inputs, list):
        from spatialfdr.commands.cnv.cohort.outcome import call_cohort
        from spatialfdr.commands.cnv.cohort.work import Work

        return call_cohort(run, Work(pipeline, options), inputs, checkpoint)
    refuse_checkpoint(checkpoint)
    return call_table(run, pipeline, inputs)


def _refuse_unused(run: Run, choices: Choices) -> None:
    if not choices.smooths:
        choices.request.refuse_merging()
        if choices.kernel is not None or choices.null == "analytic":
            raise InputError("--kernel and --null analytic belong to smoothing. Add --bandwidth.")
    if choices.null == "analytic":
        run.refuse_replicates("has no use with --null analytic, a formula. Leave one of them out.")
