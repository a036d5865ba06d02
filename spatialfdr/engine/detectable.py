"""What a run could have found, at any level.

A command stores a table `reach`, which holds no level. For a few sizes `n_sites`, and a rising
grid of `effect` at each, it has the `score` that such an event reaches with probability `POWER`,
on the scale of the evidence. With several samples it has a column `sample` too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialfdr.control import Level, decide
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence
from spatialfdr.scan import Scores

POWER = 0.8
# Each step halves the range in which the needed score lies.
_STEPS = 14


@dataclass(frozen=True)
class Planted:
    """Events of one size. `scores` has a row for each of `effects`, and a column for each event."""

    size: int
    effects: Floats
    scores: Scores


def planted_reach(planted: Sequence[Planted], evidence: Evidence) -> pd.DataFrame:
    """The table `reach`, from events that were planted in the run's own noise."""
    rising = [np.sort(evidence.shared_scores(own.scores), axis=1) for own in planted]
    columns = {
        "n_sites": np.array([own.size for own in planted for _ in own.effects], np.int64),
        "effect": np.ravel([own.effects for own in planted]),
        "score": np.ravel([own[:, round((1 - POWER) * (own.shape[1] - 1))] for own in rising]),
    }
    return pd.DataFrame(columns)


def detectable_effects(
    reach: pd.DataFrame | None, evidence: Sequence[Evidence], level: Level
) -> pd.DataFrame:
    """The effect is NaN where none in the table is enough. Outlines have no rows."""
    named = reach is not None and "sample" in reach
    rows = []
    if reach is not None and evidence[0].null is not None:
        by_sample = dict(list(reach.groupby("sample", observed=True))) if named else {}
        for part in evidence:
            own = by_sample.get(part.sample, reach[:0]) if named else reach
            needed = needed_score(part, level)
            for size, curve in own.groupby("n_sites"):
                rising = np.maximum.accumulate(curve["score"].to_numpy(float))
                effect = np.interp(needed, rising, curve["effect"], right=np.nan)
                rows.append((part.sample, size, effect))
    table = pd.DataFrame(rows, columns=["sample", "n_sites", "effect"])
    table = table.astype({"sample": str, "n_sites": np.int64, "effect": float})
    return table if named else table.drop(columns="sample")


def needed_score(part: Evidence, level: Level) -> float:
    """The least score at which one more candidate would be reported. It may be infinite."""
    null, found, shares = part.null, part.candidates, part.stratum_shares
    assert null is not None

    def reported(score: float) -> bool:
        place = int((found.score >= score).sum())
        strata = np.insert(part.strata[found.site], place, shares.argmax())
        scores = np.insert(found.score.astype(float), place, score)
        return bool(decide(scores, null, level, strata, shares).called[place])

    trials = null.thresholds()
    trials = trials[np.isfinite(trials)]
    if not len(trials) or not reported(trials[-1]):
        return np.inf
    low, high = trials[0], trials[-1]
    for _ in range(_STEPS):
        middle = (low + high) / 2
        low, high = (low, middle) if reported(middle) else (middle, high)
    return float(high)


def typical_point(detectable: pd.DataFrame) -> tuple[int, float] | None:
    """The middle size, and its effect in the median sample."""
    curve = detectable.groupby("n_sites")["effect"].median().dropna()
    middle = (len(curve) - 1) // 2
    return (int(curve.index[middle]), float(curve.iloc[middle])) if len(curve) else None
