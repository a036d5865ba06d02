"""Differential methylation from the samples' own values, with a permutation null."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.dmr.adapter.matrix import Methylation
from spatialfdr.commands.dmr.adapter.sample_sheet import Design
from spatialfdr.commands.dmr.site_scores import SiteScores, window_inflation
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError
from spatialfdr.null.relabelling import Relabelling
from spatialfdr.null.replicates import Plan
from spatialfdr.scan.site_model import Terms, fit_sites
from spatialfdr.workers import one_blas_thread

# A batch of scores stays below this many numbers.
_BATCH_CELLS = 2**24
_LARGEST_BATCH = 16


@dataclass(frozen=True)
class SiteTests:
    """What either kind of input comes to."""

    scores: SiteScores
    plan: Plan
    effect: Floats
    """At each site; NaN where it is unknown."""
    name: str
    model: str
    """The first sentences of the methods paragraph."""
    diagnostics: dict[str, Any]
    facts: dict[str, Any]
    margin: float = 1.0
    """A factor on the expected number of false regions."""


@one_blas_thread()
def permutation_tests(run: Run, data: Methylation, design: Design, line: Line) -> SiteTests:
    plan = run.plan(len(line))
    relabelling = Relabelling.of(
        design.trait, design.covariates, design.blocks, design.whole_blocks
    ).for_replicates(plan.replicates, plan.seed)
    plan, margin = _within_reach(run, plan, relabelling)
    terms = Terms(design.trait, design.covariates, design.levels)
    fits = fit_sites(data.shares, data.coverage, terms, run.jobs)
    residuals = fits.residuals
    scores = SiteScores(
        observed=fits.observed(relabelling.observed),
        null=lambda rngs: relabelling.contrasts(rngs).astype(np.float32) @ residuals.T,
        inflation=window_inflation(line, residuals, relabelling.noise_directions()),
        description=_null_text(design, plan, relabelling.enumerated is not None, margin),
        batch=int(np.clip(_BATCH_CELLS // len(line), 1, _LARGEST_BATCH)),
    )
    diagnostics = {"null": "permutation", "samples_used": len(design.samples)}
    diagnostics |= {"prior_df": fits.prior_df, "smallest_lone_q": margin / plan.replicates}
    if fits.overdispersion is not None:
        diagnostics["read_correlation"] = fits.overdispersion
    facts = {"trait": design.column, "groups": design.groups}
    model = _model_text(design, data.coverage is not None)
    return SiteTests(scores, plan, fits.effect, design.name, model, diagnostics, facts, margin)


def sample_table(design: Design) -> pd.DataFrame:
    return pd.DataFrame({"sample": pd.array(design.samples, dtype="str"), "trait": design.trait})


def _within_reach(run: Run, plan: Plan, relabelling: Relabelling) -> tuple[Plan, float]:
    """The plan, with no more replicates than there are relabellings, and the margin that it needs.

    Differences between whole samples make the false regions of one relabelling come in a burst.
    If burst sizes are exponential, one of them over the mean of B others averages B / (B - 1).
    """
    if relabelling.enumerated is None or len(relabelling.enumerated) == plan.replicates:
        return plan, 1.0
    count = len(relabelling.enumerated)
    if not count:
        raise InputError(
            "The design allows no relabelling but the observed one and its mirror. Use more "
            "samples or blocks, or fewer --covariates."
        )
    run.settings["replicates"] = count
    least = 1 / max(count - 1, 0.5)
    text = (
        f"The design allows only {count:,} relabelling{'s' * (count > 1)} besides the observed "
        f"one and its mirror, and all were used. The smallest possible q is {min(least, 1):.2g} "
        f"for a region on its own, and {least:.2g} / R among R regions; the smallest p_fwer is "
        f"{1 / (count + 1):.2g}."
    )
    if least <= run.level.alpha:
        run.audit.note(text)
    else:
        run.audit.warn(
            f"{text} With so few, the error rate is approximate, and a difference between samples "
            "that affects many regions at once cannot be told from an effect of the trait."
        )
    return replace(plan, replicates=count), count * least


def _model_text(design: Design, counts: bool) -> str:
    response = "the methylated share of reads, weighted by coverage," if counts else "the M-value"
    terms = [*design.covariate_names, *(["block"] if design.levels.any() else [])]
    adjusted = f", adjusted for {', '.join(terms)}" if terms else ""
    return (
        f"At each site, {response} was regressed on {design.column} in {len(design.samples)} "
        f"samples{adjusted}, and scored with a moderated variance (Smyth 2004)."
    )


def _null_text(design: Design, plan: Plan, enumerated: bool, margin: float) -> str:
    moved = "among samples"
    if design.blocks.any():
        moved = "between whole blocks" if design.whole_blocks else "within blocks"
    what = "the trait's residuals on the covariates" if design.covariate_names else "the trait"
    kind = "distinct permutations" if enumerated else "random permutations"
    raised = f" As these are few, the mean count was multiplied by {margin:.3g}." * (margin > 1)
    return f"Null regions were counted in {plan.replicates:,} {kind} of {what} {moved}.{raised}"
