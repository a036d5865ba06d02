"""Differential methylation from summary statistics, with noise fitted by distance."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from spatialfdr.commands.dmr.adapter.ewas import Associations
from spatialfdr.commands.dmr.focal import Focus, is_shifted
from spatialfdr.commands.dmr.regions import SiteTests
from spatialfdr.commands.dmr.site_scores import (
    Effects,
    Lanes,
    SiteScores,
    window_inflation,
)
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.run import Run
from spatialfdr.null.distance_noise import DistanceNoise, genomic_inflation
from spatialfdr.null.replicates import Generators, generator

# Where p = 1, as it often is for counts, the score would be infinite.
_LOWEST_SCORE = -3.0
_PILOT_DRAWS = 8
_FEW_SITES = 2000


def summary_tests(run: Run, data: Associations, line: Line, least: float) -> SiteTests:
    probes, plan = data.places.probes, run.plan(len(line))
    noise = DistanceNoise.fit(data.z, probes.chrom, probes.start, data.signed)
    prepared = partial(_prepared, spread=noise.spread, signed=data.signed)
    pilot = _null_scores(noise, prepared, [generator(plan.seed, 0, k) for k in range(_PILOT_DRAWS)])
    scores = SiteScores(
        observed=prepared(data.z),
        null=partial(_null_scores, noise, prepared),
        noise=pilot(slice(None))[:, 0].copy(),
        inflation=window_inflation(line, pilot(slice(None)), np.eye(_PILOT_DRAWS)),
        description=(
            f"Null regions were counted in {plan.replicates:,} draws of Gaussian noise with the "
            "scores' own spread and correlation by distance"
            + (", concentrated in random stretches." if data.signed else ".")
        ),
        signs=(1, -1) if data.signed else (1,),
        batch=int(np.clip(200_000 // len(line), 1, 16)),
    )
    diagnostics = {
        "null": "noise fitted by distance",
        "genomic_inflation": genomic_inflation(data.z),
    }
    for label, distance in {"100bp": 1e2, "1kb": 1e3, "100kb": 1e5}.items():
        diagnostics[f"correlation_at_{label}"] = noise.correlation(distance)
    _say_how_far_to_trust(run, noise, data)
    some = slice(None, None, 1 + len(line) // 4000)
    kind = "signed normal scores" if data.signed else "normal scores, without a direction"
    model = f"P-values were turned into {kind}."
    effects = _effects(data, noise.spread)
    shifted = effects is not None and is_shifted(scores.observed[some], pilot(some))
    return SiteTests(
        scores=scores,
        plan=plan,
        effects=effects,
        focus=Focus.of(least, effects, shifted),
        name=data.name,
        model=model,
        diagnostics=diagnostics,
        facts={"signed": data.signed},
        shifted=shifted,
    )


def _null_scores(
    noise: DistanceNoise, prepared: Callable[[Floats], Floats], rngs: Generators
) -> Lanes:
    draws = np.column_stack([prepared(noise.draw(rng)) for rng in rngs])
    return lambda rows: draws[rows]


def _effects(data: Associations, spread: float) -> Effects | None:
    """A site's score over its effect is one over its standard error."""
    if data.effect is None:
        return None
    known = (data.effect != 0) & (data.z != 0) & np.isfinite(data.effect)
    per_unit = np.abs(data.z / np.where(known, data.effect, 1)) / spread
    per_unit[~known] = np.median(per_unit[known]) if known.any() else 0

    def planted(sites: Ints, noise: Floats, effects: Floats) -> Floats:
        return np.asarray(noise + effects[:, None, None] * per_unit[sites])

    return Effects(data.effect, per_unit, planted)


def _prepared(z: Floats, spread: float, signed: bool) -> Floats:
    """Standardised. Without a sign, the normal score of the two-sided p-value."""
    z = z / np.float32(spread)
    if signed:
        return z
    one_sided = -ndtri_exp(np.minimum(np.log(2) + log_ndtr(-np.abs(z)), 0))
    return np.asarray(np.maximum(one_sided, _LOWEST_SCORE))


def _say_how_far_to_trust(run: Run, noise: DistanceNoise, data: Associations) -> None:
    run.audit.warn(
        "With summary statistics alone, the error rate is approximate: they do not show whether a "
        "batch or a cell share moves a few stretches of the genome. Give the samples' values with "
        "--samples if you have them, which also finds more."
    )
    if (inflation := genomic_inflation(data.z)) > 1.2:
        run.audit.warn(
            f"The genomic inflation factor is {inflation:.2f}, of which {noise.spread**2:.2f} was "
            "treated as noise. If it is all confounding, regions may be false; if it is all "
            "signal, regions are missed. P-values alone cannot tell which."
        )
    if len(data.z) < _FEW_SITES:
        run.audit.warn(
            f"The noise was fitted to only {len(data.z):,} sites. Give the statistics of all "
            "tested sites, not a selection."
        )
