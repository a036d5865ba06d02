"""The scores that clusters of some sizes and strengths would reach, for `Result.detectable`.

Clusters are imagined around centres all over the map. Each gets one count, from a spread of
quantiles of its distribution, so nothing is scanned and nothing is random.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spatialfdr.commands.hotspots.model.samplers import WEEK
from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.commands.hotspots.search.record import Search, Trial
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.detectable import POWER
from spatialfdr.engine.evidence import Evidence
from spatialfdr.scan import Scores
from spatialfdr.scan.circles import Likelihood, Rules, window_scores

_SIZES = (1, 3, 10, 30, 100)
_CENTRES = 144
# Multiples of the golden ratio spread the quantiles evenly over any stretch of the map.
_DEVIATES = ndtri((np.arange(_CENTRES) * 89 % _CENTRES + 0.5) / _CENTRES)
# The excess of a cluster, in standard deviations of its null count.
_STRENGTHS = np.geomspace(1.5, 60, 16)[:, None]
# A scan takes the best of the windows that overlap a cluster, which beats the cluster's own by
# about this many standard deviations for each factor of e in the number of areas or periods.
_BEST_OF_MANY = 0.1


@dataclass(frozen=True)
class Setting:
    """The noise and the test under which a cluster is to be found."""

    study: Study
    sign: int
    rules: Rules
    weights: Floats
    """Of each site, as in `AreaModel.weights`."""
    variance: float
    """Of risk between areas."""
    start: int
    """The cluster lasts from this period to the last."""


def reach_table(setting: Setting, search: Search, evidence: Evidence) -> pd.DataFrame:
    """Effects are relative risks, or differences for measurements."""
    study = setting.study
    by_size: dict[int, list[Trial]] = {}
    centres = (np.arange(_CENTRES) * 2 + 1) * len(study.areas.domain) // (2 * _CENTRES)
    mass, rows = study.mass[setting.start :].sum(axis=0) * setting.weights, []
    for trial in search.trials(centres, _SIZES):
        by_size.setdefault(trial.n_sites, []).append(trial)
    for size, trials in by_size.items():
        effects = _effects(setting, mass, trials[0])
        heights = np.max([_heights(setting, mass, one, effects) - one.penalty for one in trials], 0)
        # Against a least risk, a window that is partly outside the cluster is no rival.
        if setting.rules.min_risk == 1:
            heights += _BEST_OF_MANY * np.log(size * (len(study.mass) - setting.start))
        scores, sites = heights if search.smooths else heights**2 / 2, trials[0].centres
        shared = evidence.shared_scores(Scores(scores, sites, np.zeros(len(sites), np.int8)))
        reached = np.quantile(shared, 1 - POWER, axis=1)
        rows.append(np.column_stack([np.full(len(effects), size), effects * study.unit, reached]))
    table = pd.DataFrame(np.concatenate(rows), columns=["n_sites", "effect", "score"])
    return table.drop_duplicates(["n_sites", "effect"]).astype({"n_sites": np.int64})


def _effects(setting: Setting, mass: Floats, trial: Trial) -> Floats:
    """A column of effects, from weak to strong for a cluster of the usual mass."""
    study, held = setting.study, (mass[trial.sites] * trial.inside).sum(axis=1)
    usual = max(float(np.quantile(held, 0.3)), 1e-3 * mass.mean(), 1e-9)
    if study.likelihood == Likelihood.GAUSSIAN:
        return np.asarray(setting.sign * _STRENGTHS / np.sqrt(usual))
    rate = study.observed.sum() / study.mass.sum()
    risk = setting.rules.min_risk * (1 + _STRENGTHS / 2 / np.sqrt(usual * rate)) ** 2
    highest = 1 / rate if study.likelihood == Likelihood.BERNOULLI else np.inf
    return np.asarray(np.minimum(risk, highest) if setting.sign > 0 else 1 / risk)


def _heights(setting: Setting, mass: Floats, trial: Trial, effects: Floats) -> Floats:
    """(effects, centres): the root of twice the score, in the trial's window."""
    study, start = setting.study, setting.start
    own, weight = mass[trial.sites], trial.weight
    # A kernel's sum is taken as a count with the same mean and variance.
    scale = (weight * own).sum(axis=1) / np.maximum((weight**2 * own).sum(axis=1), 1e-300)
    weight = weight * scale[:, None]
    held, raised = (weight * own).sum(axis=1) + 1e-12, (weight * own * trial.inside).sum(axis=1)
    noise = weight**2 * own * setting.weights[trial.sites]
    then = mass.sum()
    whole = then if study.by_period else study.mass.sum(axis=0) @ setting.weights
    if study.likelihood == Likelihood.GAUSSIAN:
        share = np.minimum(held / whole, 0.99)
        # The cluster itself widens the spread that measurements are divided by.
        sd = np.sqrt(1 + effects**2 * raised / study.mass.sum())
        z = setting.sign * effects * raised * np.sqrt((1 - share) / held) + _DEVIATES
        return np.asarray(np.maximum(z / sd, 0))
    rate = study.observed.sum() / study.mass.sum()
    # The shares of a cluster's excess that go into its period's total, and into its areas'.
    across = np.minimum(held / (then if study.keeps_places else whole), 0.99)
    along = then / whole * max(WEEK / (len(study.mass) - start), 1) ** bool(study.weekday)
    along = min(along, 0.99) * study.keeps_places
    variance = rate * (noise.sum(axis=1) + (effects - 1) * (noise * trial.inside).sum(axis=1))
    if study.likelihood == Likelihood.BERNOULLI:
        variance *= 1 - rate * effects
    varying = (rate * weight * own) ** 2 * setting.variance
    variance += varying.sum(axis=1) + (effects**2 - 1) * (varying * trial.inside).sum(axis=1)
    variance += rate * held * (1 / ((1 - across) * (1 - along)) - 1)
    # Cornish and Fisher's expansion allows for the skew of small counts.
    chance = _DEVIATES * np.sqrt(np.maximum(variance, 0)) + (_DEVIATES**2 - 1) / 6
    due = rate * held
    excess = np.maximum(rate * raised * (effects - 1) + chance, -due)
    if study.likelihood == Likelihood.BERNOULLI:
        excess = np.minimum(excess, held - due)
        table = due + excess, held, rate * whole + excess, whole
    else:
        refitted = (
            (due + excess * across) * (due + excess * along) / (due + excess * across * along)
        )
        table = due + excess, refitted, whole + excess, whole + excess
    return _signed_root(setting, *np.broadcast_arrays(*table))


def _signed_root(setting: Setting, *table: Floats) -> Floats:
    (value, mass, total, whole), rules = table, setting.rules
    risk = np.full(value.size, rules.min_risk**setting.sign)
    flat = [np.array(column).ravel() for column in table]
    scores = window_scores(int(setting.study.likelihood), flat[0], flat[1], flat[2], flat[3], risk)
    beyond = setting.sign * (value * (whole - mass) - risk[0] * mass * (total - value)) > 0
    # Weighted counts are no cases, and the least number of cases is then left aside.
    enough = (value >= rules.min_cases - 0.5) | (setting.sign < 0) | (setting.weights.min() < 1)
    return np.asarray(
        np.sqrt(2 * np.abs(np.nan_to_num(scores))).reshape(value.shape) * beyond * enough
    )
