"""How many regions noise alone would give: formulas, noise models and null replicates."""

from spatialfdr.null.rates import (
    exponential_tail_rate,
    moving_average_rate,
    piterbarg_rate,
    polynomial_tail_rate,
    rayleigh_length_survival,
    rice_rate,
)
from spatialfdr.null.replicates import Plan, Replicator

__all__ = [
    "Plan",
    "Replicator",
    "exponential_tail_rate",
    "moving_average_rate",
    "piterbarg_rate",
    "polynomial_tail_rate",
    "rayleigh_length_survival",
    "rice_rate",
]
