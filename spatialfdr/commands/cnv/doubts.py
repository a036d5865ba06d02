"""Warnings about one sample's fit."""

import numpy as np

from spatialfdr.commands.cnv.model import Choices, Model
from spatialfdr.null.track_fit import at_widths

# Another level is a rival if it has this many bases for each one of the baseline's.
_RIVAL = 0.5
# Callers centre their ratios near the normal level, so one that is nearer to 0 needs fewer.
_RIVAL_NEARER_ZERO = 0.25
# A segment stands apart from the baseline beyond this many times its reach.
_APART = 2.0
# Estimates from white noise stay below this inflation of the variance.
_CORRELATED = 1.5


def other_baseline_warnings(model: Model, choices: Choices) -> tuple[str, ...]:
    """Ratios alone cannot say which of two large levels has two copies."""
    levels, centre = model.fitter.levels(model.fit), model.fit.centre
    apart = np.abs(levels.mean - centre) > np.maximum(_APART * levels.reach, choices.min_effect)
    if choices.baseline is not None or not apart.any():
        return ()
    level, bases = levels.take(apart).commonest()
    other, own, total = model.offset + level, levels.commonest()[1], levels.bases.sum()
    if bases < own * (_RIVAL_NEARER_ZERO if abs(other) < abs(model.baseline) else _RIVAL):
        return ()
    shown, other_shown = (f"{round(value, 2) + 0.0:.2f}" for value in (model.baseline, other))
    return (
        f"Two levels could be the normal one: {shown} ({own / total:.0%} of the genome), which is "
        f"taken as the baseline, and {other_shown} ({bases / total:.0%}). Gains and losses depend "
        f"on it. If the second is normal, run this sample with --baseline {other_shown}.",
    )


def correlation_warnings(model: Model, choices: Choices, widest: float) -> tuple[str, ...]:
    inflation = model.fit.inflation
    excess = at_widths(inflation, np.array(widest)) / inflation[0]
    if choices.null not in ("permutation", "analytic") or excess < _CORRELATED:
        return ()
    return (
        f"The noise is correlated (long means vary {excess:.1f} times as much as in white noise), "
        f"and --null {choices.null} assumes that it is not. Leave that option out.",
    )
