"""How many regions noise alone would give: formulas, noise models and null replicates."""

from typing import TYPE_CHECKING

from spatialfdr.lazy import on_first_use
from spatialfdr.null.replicates import Plan, Replicator

if TYPE_CHECKING:
    from spatialfdr.null.palm import Moments, optimal_bandwidth, palm_p_values, supremum_bound
    from spatialfdr.null.rates import (
        exponential_tail_rate,
        moving_average_rate,
        piterbarg_rate,
        polynomial_tail_rate,
        rayleigh_length_survival,
        rice_rate,
    )
    from spatialfdr.null.smooth_noise import SmoothNoise

__all__ = [
    "Moments",
    "Plan",
    "Replicator",
    "SmoothNoise",
    "exponential_tail_rate",
    "moving_average_rate",
    "optimal_bandwidth",
    "palm_p_values",
    "piterbarg_rate",
    "polynomial_tail_rate",
    "rayleigh_length_survival",
    "rice_rate",
    "supremum_bound",
]

__getattr__, __dir__ = on_first_use(__name__, "rates", "palm", "smooth_noise")
