"""Decisions, as pure functions of arrays."""

from typing import TYPE_CHECKING

from spatialfdr.control.decisions import Decision, augmented_count, decide, estimate_fdr, q_values
from spatialfdr.control.level import Level
from spatialfdr.control.null_counts import NullCounts, RateNull, SimulatedNull
from spatialfdr.lazy import on_first_use

if TYPE_CHECKING:
    from spatialfdr.control.envelopes import fixed_ceiling, fnp_envelope, minimum_envelope
    from spatialfdr.control.order_statistics import combined_bound, false_count_bound
    from spatialfdr.control.pointwise import benjamini_hochberg, benjamini_yekutieli, bonferroni
    from spatialfdr.control.superset import (
        augment,
        false_cluster_envelope,
        fdp_envelope,
        shave,
        step_down,
    )

__all__ = [
    "Decision",
    "Level",
    "NullCounts",
    "RateNull",
    "SimulatedNull",
    "augment",
    "augmented_count",
    "benjamini_hochberg",
    "benjamini_yekutieli",
    "bonferroni",
    "combined_bound",
    "decide",
    "estimate_fdr",
    "false_cluster_envelope",
    "false_count_bound",
    "fdp_envelope",
    "fixed_ceiling",
    "fnp_envelope",
    "minimum_envelope",
    "q_values",
    "shave",
    "step_down",
]

__getattr__, __dir__ = on_first_use(
    __name__, "pointwise", "superset", "envelopes", "order_statistics"
)
