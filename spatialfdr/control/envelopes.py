"""Thresholds from a confidence envelope, and the envelope of what was missed.

After Genovese and Wasserman, and Perone Pacifico, Genovese, Verdinelli and Wasserman (2004). An
envelope holds at all thresholds at once, so any rule may choose a threshold from it.
"""

import numpy as np

from spatialfdr.control.level import ROUNDING
from spatialfdr.control.superset import fdp_envelope
from spatialfdr.domain.arrays import Bools, Floats


def fixed_ceiling(thresholds: Floats, envelope: Floats, ceiling: float) -> float:
    """The lowest threshold whose envelope is at most `ceiling`, or infinity (Lemma 5).

    >>> fixed_ceiling(np.array([5, 4, 3, 2.0]), np.array([0, 0.2, 0.1, 0.6]), 0.1)
    3.0
    """
    return float(thresholds[envelope <= ceiling * ROUNDING].min(initial=np.inf))


def minimum_envelope(thresholds: Floats, envelope: Floats) -> float:
    """The lowest threshold at which the envelope is least. Infinity if it is 1 throughout."""
    least = envelope.min(initial=1)
    return fixed_ceiling(thresholds, envelope, least) if least < 1 else np.inf


def fnp_envelope(field: Floats, superset: Bools, measure: Floats, thresholds: Floats) -> Floats:
    """At every t at once, a bound on the share of the area of {field <= t} that holds signal.

    `superset` must hold all signal. If signal is at least epsilon, the step-down applied to
    epsilon - field gives one. This is that field's FDP envelope at epsilon - t (Theorem 2).
    """
    return fdp_envelope(-field, superset, measure, -thresholds)
