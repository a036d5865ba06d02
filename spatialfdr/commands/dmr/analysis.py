"""Differentially methylated regions."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from spatialfdr.commands.dmr import COMMAND
from spatialfdr.commands.dmr.adapter.contexts import Chosen
from spatialfdr.commands.dmr.adapter.cpgs import Places, Placing
from spatialfdr.commands.dmr.adapter.ewas import Associations
from spatialfdr.commands.dmr.adapter.read import Given, Study, read_study
from spatialfdr.commands.dmr.confounders import hidden_count
from spatialfdr.commands.dmr.focal import Focus, mean_over, median_effect
from spatialfdr.commands.dmr.from_samples import sample_table, sample_tests
from spatialfdr.commands.dmr.from_summaries import summary_tests
from spatialfdr.commands.dmr.reach import plant_regions
from spatialfdr.commands.dmr.regions import Search, SiteTests, region_evidence
from spatialfdr.control.level import one_of, real_number
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.detectable import planted_reach
from spatialfdr.engine.options import RegionOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.errors import InputError
from spatialfdr.genome.genes import read_genes
from spatialfdr.genome.intervals import base_pairs, describe_intervals, track_marking
from spatialfdr.genome.probes import Probes
from spatialfdr.scan import Candidates
from spatialfdr.tables.reader import Source
from spatialfdr.tables.table import name_key
from spatialfdr.workers import meanwhile

PLOTTED_REGIONS = 6
_FLANK_SITES = 10
_MOST_PLOTTED_SITES = 400


@recorded
def call_dmr(
    data: Source,
    *,
    samples: Source | None = None,
    group: str | None = None,
    contrast: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    block: str | None = None,
    hidden: int | str | None = None,
    manifest: Source | None = None,
    min_effect: float = 0.0,
    max_gap: float | str = "1kb",
    min_size: float | str | None = None,
    bandwidth: float | str | Sequence[float | str] | None = None,
    strata: str | None = None,
    genes: Source | None = None,
    region: str | None = None,
    context: str | None = None,
    modification: str | None = None,
    min_coverage: int | None = None,
    columns: str | Mapping[str, int | str] | None = None,
    scale: str | None = None,
    chrom: str | None = None,
    position: str | None = None,
    value: str | None = None,
    effect: str | None = None,
    **options: Unpack[RegionOptions],
) -> Result:
    """Find differentially methylated regions.

    Parameters
    ----------
    data
        A table of sites by samples (betas, percentages, M-values, or counts as NAME.M and
        NAME.cov); or a sample sheet whose column 'file' names each sample's file; or a table of
        p-values.
    samples
        The sample sheet, with one row per sample. Samples are matched by name.
    group
        The sheet's column to test: two groups, or a continuous trait.
    contrast
        The two groups to compare, with the reference last, as in 'tumour,normal'.
    covariates
        Columns of the sheet to adjust for, as in 'age,sex'.
    block
        The sheet's column of pairs or donors.
    hidden
        Estimate this many unknown confounders, such as cell shares and batches, and adjust for
        them. 'auto' takes those that stand out from noise.
    manifest
        An Illumina manifest, or any table of probes with their positions and annotation.
    min_effect
        Report only regions whose mean difference in methylation, from 0 to 1, is at least this.
        It also finds focal regions where the whole genome differs.
    max_gap
        No region bridges a larger gap between sites. A bare number is in bases.
    min_size
        The fewest sites in a region, or with a unit its shortest span.
    bandwidth
        Smooth at these widths, in sites or with a unit. By default all widths are scanned.
    strata
        'chrom' (default), 'none', or a column of the data or manifest such as CpG island status.
    genes
        A BED, GTF or GFF3 file. Adds the overlapping genes to each region.
    region
        Test only this part of the genome, as in 'chr6:29,000,000-34,000,000'. A tabix index is
        used where there is one.
    context
        The cytosines to test, where the data name their context: CG (default), CHG or CHH.
    modification
        The code to test in bedMethyl files: m (default) for 5mC, h for 5hmC, a for 6mA.
    min_coverage
        A sample's value at a site is missing if it rests on fewer reads than this.
    columns
        The layout of per-sample files of an unknown format, by number or name, as in
        'chrom=1,position=2,methylated=5,coverage=6'. Other roles are start (from 0),
        unmethylated, percent, beta, strand, context and modification.
    scale
        'beta', 'percent' or 'm', if it cannot be told from the values.
    chrom, position
        The columns of chromosomes and positions, if their names are unusual.
    value
        For summary statistics: the column of two-sided p-values.
    effect
        For summary statistics: the column of signed effects.
    """
    run = Run(COMMAND, options)
    least, gap = _least_effect(run, min_effect), base_pairs(max_gap, "max_gap")
    hidden = hidden_count(hidden)
    scale = scale and one_of("scale", str(scale).lower(), ("beta", "percent", "m"))
    chosen = Chosen.of(context, modification, min_coverage)
    given = Given(group, contrast, covariates, block, scale, value, effect, columns, chosen)
    placing = Placing(chrom, position, manifest, region, strata)
    study = read_study(run.reader, data, samples, placing, given)
    source = study.methylation if isinstance(study, Study) else study
    probes, line = source.places.probes, _line(run, source.places, gap, strata)
    annotation = None if genes is None else read_genes(run.reader, genes, probes.names)
    request = run.request(line.stratum_names)
    marking = track_marking(request, probes, min_size)
    tests = _site_tests(run, study, line, hidden, least)
    search = Search(line, request, marking, bandwidth)
    with meanwhile(partial(plant_regions, search, tests), run.jobs) as planted:
        evidence, method = region_evidence(search, tests)
    estimates = np.full(len(line), np.nan) if tests.effects is None else tests.effects.estimate
    details = _details(evidence.candidates, probes, tests, estimates)
    if annotation is not None:
        details["genes"] = pd.array(annotation.overlapping(details), dtype="str")
    shown = _plotted_sites(evidence.candidates, probes.chrom)
    arrays, tables = {"plotted_sites": shown}, {}
    if isinstance(study, Study):
        arrays["plotted_values"] = study.methylation.shares[shown]
        tables["samples"] = sample_table(study.design, tests)
    if planted():
        tables["reach"] = planted_reach(planted(), evidence)
    facts: dict[str, Any] = {"contrast": tests.name, "plotted_regions": PLOTTED_REGIONS}
    facts["genome_wide_shift"] = median_effect(estimates) if tests.shifted else None
    return run.result(
        evidence,
        sites=probes.frame(z=tests.scores.observed, effect=estimates),
        row_site=source.row_site,
        details=details,
        method=f"{tests.model} {_limits_text(gap, tests.focus)} {method}",
        facts=tests.facts | facts,
        arrays=arrays,
        tables=tables,
    )


def _site_tests(
    run: Run, study: Study | Associations, line: Line, hidden: int | str | None, least: float
) -> SiteTests:
    if isinstance(study, Study):
        return sample_tests(run, study.methylation, study.design, line, hidden, least)
    if hidden is not None:
        raise InputError("--hidden needs the samples' values. Give them with --samples.")
    return summary_tests(run, study, line, least)


def _details(found: Candidates, probes: Probes, tests: SiteTests, effect: Floats) -> pd.DataFrame:
    directions = ("hyper", "hypo") if len(tests.scores.signs) == 2 else ("unknown", "unknown")
    means = mean_over(found, effect[found.members])
    return describe_intervals(found, probes, tests.name, means, directions)


def _limits_text(gap: float | None, focus: Focus | None) -> str:
    parts = ["An extreme score that no nearby site shared was clipped."]
    parts += [f"No region bridges a gap of over {gap:,.0f} bases."] if gap else []
    if focus is not None:
        parts.append(f"Candidates with a mean effect under {focus.least:g} were dropped.")
    if focus is not None and focus.shift is not None:
        parts.append("Those in the direction of the genome-wide shift were tested against it.")
    return " ".join(parts)


def _least_effect(run: Run, min_effect: Any) -> float:
    least = real_number("min_effect", min_effect or 0, least=0)
    if least >= 1:
        raise InputError(
            f"--min-effect {least:g} is too large: methylation runs from 0 to 1. "
            f"For {least:g} percentage points, use {least / 100:g}."
        )
    if least and run.outlines:
        raise InputError("--min-effect would break the bound on area. Leave it out for outlines.")
    return least


def _line(run: Run, places: Places, max_gap: float | None, strata: str | None) -> Line:
    probes, labels = places.probes, places.labels
    if strata is not None and name_key(strata) == "none":
        labels = pd.Categorical.from_codes(np.zeros(len(probes), np.int8), pd.Index(["all"]))
    elif labels is None:
        labels = probes.chromosome_strata(run.audit)
    return probes.line(max_gap, labels)


def _plotted_sites(found: Candidates, chrom: Ints) -> Ints:
    """The sites in and beside the strongest candidates. Very long ones are sampled."""
    parts = [np.zeros(0, np.int64)]
    for index in range(min(len(found), PLOTTED_REGIONS)):
        inside = found.sites(index)
        low, high = max(inside.min() - _FLANK_SITES, 0), inside.max() + _FLANK_SITES + 1
        near = np.arange(low, min(high, len(chrom)), 1 + len(inside) // _MOST_PLOTTED_SITES)
        parts.append(near[chrom[near] == chrom[inside[0]]])
    return np.unique(np.concatenate(parts))
