"""Differential methylation from the samples' own values, with a null made of their residuals."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from spatialfdr.commands.dmr.adapter.matrix import Methylation
from spatialfdr.commands.dmr.adapter.sample_sheet import Design
from spatialfdr.commands.dmr.clear_signal import lower_clear_signal
from spatialfdr.commands.dmr.confounders import adjust, warn_of_sexes
from spatialfdr.commands.dmr.first_run import compile_kernels
from spatialfdr.commands.dmr.fitted_tail import FEW_REPLICATES
from spatialfdr.commands.dmr.focal import Focus, is_shifted
from spatialfdr.commands.dmr.planting import sample_effects
from spatialfdr.commands.dmr.regions import SiteTests
from spatialfdr.commands.dmr.sign_flips import (
    SignFlips,
    effective_units,
    error_covariance,
    flip_units,
)
from spatialfdr.commands.dmr.site_scores import (
    Lanes,
    SiteScores,
    window_inflation,
)
from spatialfdr.commands.dmr.stretches import GenomeScan
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError
from spatialfdr.null.relabelling import Relabelling
from spatialfdr.null.replicates import Generators, Plan, generator
from spatialfdr.scan.site_kernels import LANES
from spatialfdr.scan.site_model import SiteFits, Terms, fit_sites, statistics_by_range
from spatialfdr.workers import meanwhile

Null = Relabelling | SignFlips

# Sets of noise whose median highest score is the height of noise.
_PILOTS = 5
# Enough to know each sample's variance to about 2%.
_SAMPLED_SITES = 20_000
# A ratio between the groups that random halves of real samples seldom reach.
_UNEQUAL_VARIANCES = 1.5
# Of the contrast's variance. Beyond it, the other samples cannot check the one.
_DOMINANT_SHARE = 0.8


def sample_tests(
    run: Run, data: Methylation, design: Design, line: Line, hidden: int | str | None, least: float
) -> SiteTests:
    if run.jobs > 1:
        compile_kernels()
    with meanwhile(partial(adjust, data, design, hidden, run.audit), run.jobs) as adjusting:
        design = design if hidden is None else adjusting().design
        terms = Terms(design.trait, design.covariates, design.levels)
        fits = fit_sites(data.shares, data.coverage, terms, run.jobs)
    adjusted, plan = adjusting(), run.plan(len(line))
    null, observed = _null_and_scores(design, fits, run.jobs)
    null = null.for_replicates(plan.replicates, plan.seed)
    warn_of_sexes(data, design, null.observed, run.audit)
    _warn_of_one_sample(run, design, null.observed)
    plan, listed = _within_reach(run, plan, null)
    residuals, directions = fits.residuals, null.noise_directions().astype(np.float32)
    some = slice(None, None, 1 + len(line) // 4000)
    shifted = is_shifted(observed[some], residuals[some] @ directions[:, :LANES])
    effects, mixed = sample_effects(fits, design, null.basis.shape[1]), _mixed(directions)
    if focus := Focus.of(least, effects, shifted):
        focus.remove_shift(residuals)
    with meanwhile(partial(window_inflation, line, residuals, directions), run.jobs) as inflating:
        (noise,) = fits.statistics(mixed.T[:1], run.jobs)
        margin = _margin(null, listed, residuals[some])
    inflation = inflating()
    lowered = not run.outlines and lower_clear_signal(
        GenomeScan.over(line, inflation), residuals, null, mixed, plan
    )
    text = _null_text(design, plan, null, lowered)
    scores = SiteScores(
        observed,
        partial(_null_scores, null, residuals),
        noise,
        inflation,
        text,
        batch=LANES,
        lazy=True,
    )
    diagnostics = {
        "null": "sign flips" if isinstance(null, SignFlips) else "permutation",
        "samples_used": len(design.samples),
        "prior_df": fits.prior_df,
    }
    if not (few := listed is not None and listed < FEW_REPLICATES):
        diagnostics["smallest_lone_q"] = margin / plan.replicates
    if fits.overdispersion is not None:
        diagnostics["read_correlation"] = fits.overdispersion
    if hidden is not None:
        diagnostics["hidden_components"] = adjusted.hidden
    return SiteTests(
        scores=scores,
        plan=plan,
        effects=effects,
        focus=focus,
        name=design.name,
        model=_model_text(design, data.coverage is not None, adjusted.hidden),
        diagnostics=diagnostics,
        facts={"trait": design.column, "groups": design.groups, "components": adjusted.shares},
        shifted=shifted,
        margin=margin,
        fitted_tail=few,
        sample_columns=adjusted.sample_columns,
    )


def sample_table(design: Design, tests: SiteTests) -> pd.DataFrame:
    names = pd.array(design.samples, dtype="str")
    return pd.DataFrame({"sample": names, "trait": design.trait, **tests.sample_columns})


def _null_and_scores(design: Design, fits: SiteFits, jobs: int) -> tuple[Null, Floats]:
    """Relabelling where it needs no equal variances, and sign flips elsewhere.

    For sign flips, `fits` is rescaled in place, so that null scores have a variance of 1.
    """
    labels = Relabelling.of(design.trait, design.covariates, design.blocks, design.whole_blocks)
    if labels.balanced:
        return labels, fits.observed(labels.observed, jobs)
    residuals, unit = fits.residuals, flip_units(design.blocks, design.whole_blocks)
    rows = slice(None, None, 1 + len(residuals) // _SAMPLED_SITES)
    some = residuals[rows] * fits.discount[rows, None]
    covariance = error_covariance((some.T @ some).astype(float) / len(some), labels.basis, unit)
    flips = SignFlips(labels.basis, labels.observed, unit, covariance)
    scale = np.float32(max(flips.variance, 0.01) ** -0.5)
    residuals *= (fits.discount * scale)[:, None]
    fits.gain[:] *= scale
    return flips, fits.statistics(labels.observed[None], jobs)[0]


def _null_scores(null: Null, residuals: Floats, rngs: Generators) -> Lanes:
    return statistics_by_range(residuals, null.contrasts(rngs))


def _mixed(directions: Floats) -> Floats:
    """A few directions that each draw on all samples, with the length of a typical one."""
    mixed = directions @ generator(0).standard_normal((directions.shape[1], _PILOTS), np.float32)
    length = np.linalg.norm(directions, axis=0).mean()
    return np.asarray(mixed * length / np.linalg.norm(mixed, axis=0))


def _within_reach(run: Run, plan: Plan, null: Null) -> tuple[Plan, int | None]:
    """The plan, with no more replicates than the design has; and their number, if it has fewer."""
    if null.enumerated is None or len(null.enumerated) == plan.replicates:
        return plan, None
    count = len(null.enumerated)
    if not count:
        raise InputError(
            "The design allows no relabelling but the observed one and its mirror. Use more "
            "samples or blocks, or fewer --covariates."
        )
    run.settings["replicates"] = count
    text = f"The samples can be rearranged in only {count:,} other way{'s' * (count > 1)}"
    least = 1 / max(count - 1, 1)
    if count < FEW_REPLICATES and not run.outlines:
        run.audit.note(
            f"{text}, so small q-values rest on a fitted tail and are approximate. It is assumed "
            "that nothing but the trait, such as a batch, separates the groups."
        )
    elif least <= run.level.alpha:
        run.audit.note(f"{text}, so a region on its own has a q of about {least:.1g} at best.")
    else:
        run.audit.warn(
            f"{text}, so a region on its own cannot reach the level {run.level.alpha:g}. Use a "
            f"level of {least:.2g} or more, or add samples."
        )
    return replace(plan, replicates=count), count


def _margin(null: Null, listed: int | None, residuals: Floats) -> float:
    """A factor on the expected number of false regions, for what a null cannot repeat exactly.

    Differences between whole samples make the false regions of one replicate come in a burst. If
    burst sizes are exponential, one of them over the mean of B others averages B / (B - 1). Signs
    on u units see a burst's size with u degrees of freedom, which costs about 1 + 2 / u likewise.
    Skewed errors cancel between equal groups only if these vary alike. If not, the factor grows
    with the skewness that is left to the contrast.
    """
    margin = 1.0 if listed is None else listed / max(listed - 1, 0.5)
    if isinstance(null, SignFlips):
        return margin * (1 + 2 / effective_units(null))
    terms = null.observed * np.sqrt(np.square(residuals).mean(axis=0, dtype=float))
    low, high = sorted(
        float(np.square(side).sum()) for side in (terms[terms < 0], terms[terms > 0])
    )
    if high <= _UNEQUAL_VARIANCES * low:
        return margin
    return margin * (1 + 2 * abs(float((terms**3).sum())) / (low + high) ** 1.5)


def _warn_of_one_sample(run: Run, design: Design, contrast: Floats) -> None:
    if (share := np.square(contrast)).max() > _DOMINANT_SHARE:
        run.audit.warn(
            f"Sample {design.samples[share.argmax()]!r} carries {share.max():.0%} of the "
            f"information on {design.column!r}, so a region cannot be told from a peculiarity of "
            "that sample, and few will be found. Take the trait's logarithm or its ranks."
        )


def _model_text(design: Design, counts: bool, hidden: int) -> str:
    response = "the methylated share of reads, weighted by coverage," if counts else "the M-value"
    terms = [*design.covariate_names, *(["block"] if design.levels.any() else [])]
    if hidden:
        terms.append(f"{hidden} estimated confounder{'s' * (hidden > 1)} (Wang et al. 2017)")
    adjusted = f", adjusted for {', '.join(terms)}" if terms else ""
    return (
        f"At each site, {response} was regressed on {design.column} in {len(design.samples)} "
        f"samples{adjusted}, and scored with a moderated variance (Smyth 2004)."
    )


def _null_text(design: Design, plan: Plan, null: Null, lowered: bool) -> str:
    kind = "random" if null.enumerated is None else "distinct"
    counted = f"Null regions were counted in {plan.replicates:,} {kind}"
    if isinstance(null, Relabelling):
        moved = "among samples"
        if design.blocks.any():
            moved = "between whole blocks" if design.whole_blocks else "within blocks"
        text = f"{counted} permutations of the trait {moved}."
    else:
        whose = "samples" if null.unit.max() + 1 == len(null.unit) else "blocks"
        text = f"{counted} sign flips of the {whose}' residuals, corrected for leverage (Wu 1986)."
    return text + " For these, clear regions were lowered to the height of noise." * lowered
