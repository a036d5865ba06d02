"""Differential methylation from summary statistics, with noise fitted by distance."""

from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from spatialfdr.commands.dmr.adapter.ewas import Associations
from spatialfdr.commands.dmr.from_samples import SiteTests
from spatialfdr.commands.dmr.site_scores import SiteScores, window_inflation
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.run import Run
from spatialfdr.null.distance_noise import DistanceNoise, genomic_inflation
from spatialfdr.null.replicates import generator

_LONE_SCORE = 3.0
_PILOT_DRAWS = 8
_FEW_SITES = 2000


def summary_tests(run: Run, data: Associations, line: Line) -> SiteTests:
    probes, plan = data.places.probes, run.plan(len(line))
    noise = DistanceNoise.fit(data.z, probes.chrom, probes.start, data.signed)
    prepared = partial(_prepared, spread=noise.spread, signed=data.signed, bounds=line.bounds)
    pilot = [prepared(noise.draw(generator(plan.seed, 0, k))) for k in range(_PILOT_DRAWS)]
    scores = SiteScores(
        observed=prepared(data.z),
        null=lambda rngs: (prepared(noise.draw(rng)) for rng in rngs),
        inflation=window_inflation(line, np.column_stack(pilot), np.eye(_PILOT_DRAWS)),
        description=(
            f"Null regions were counted in {plan.replicates:,} draws of Gaussian noise with the "
            "scores' own spread and correlation by distance."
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
    effect = np.full(len(line), np.nan) if data.effect is None else data.effect
    kind = "signed normal scores" if data.signed else "normal scores, without a direction"
    model = f"P-values were turned into {kind}, and lone extreme scores were clipped."
    return SiteTests(scores, plan, effect, data.name, model, diagnostics, {"signed": data.signed})


def _prepared(z: Floats, spread: float, signed: bool, bounds: Ints) -> Floats:
    """Standardise, and keep each score within its neighbours' so that one site makes no region."""
    z = z / np.float32(spread)
    if not signed:
        z = np.maximum(-ndtri_exp(np.minimum(np.log(2) + log_ndtr(-np.abs(z)), 0)), -_LONE_SCORE)
    before, after = np.roll(z, 1), np.roll(z, -1)
    before[bounds[:-1]] = after[bounds[1:] - 1] = 0
    low = np.minimum(np.minimum(before, after), -_LONE_SCORE)
    return np.asarray(np.clip(z, low, np.maximum(np.maximum(before, after), _LONE_SCORE)))


def _say_how_far_to_trust(run: Run, noise: DistanceNoise, data: Associations) -> None:
    run.audit.warn(
        "With summary statistics alone, the error rate is approximate. It holds if correlation "
        "depends only on distance. Batch and cell-type effects correlate distant sites, and some "
        "stretches far more than others, so on real data false regions can be several times as "
        "common as stated. Take the list as a ranking, and give the samples' values with --samples "
        "for an error rate that holds."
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
