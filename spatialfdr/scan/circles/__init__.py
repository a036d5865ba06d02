"""Likelihood-ratio scans of circles and cylinders (Kulldorff 1997; et al. 1998, 2009)."""

from spatialfdr.scan.circles.circle_scan import CircleScan, Windows, intervals, over_spans
from spatialfdr.scan.circles.circle_scores import Likelihood, Rules, allowed_score, window_scores

__all__ = [
    "CircleScan",
    "Likelihood",
    "Rules",
    "Windows",
    "allowed_score",
    "intervals",
    "over_spans",
    "window_scores",
]
