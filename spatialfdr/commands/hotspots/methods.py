"""What was compared with what, in words: for the summary, and for a methods paragraph."""

import numpy as np

from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.commands.hotspots.model.trends import log_slope

_NULLS = {
    "poisson": "Null replicates placed the observed total of cases multinomially, in proportion "
    "to the expected counts.",
    "overdispersed": "The variance of risk between areas was estimated from differences between "
    "neighbours, in the data and in each Poisson-gamma null replicate, and each area was "
    "weighted by the inverse of its variance inflation.",
    "bernoulli": "Null replicates permuted the labels of cases and controls.",
    "gaussian": "Null replicates permuted the measurements.",
    "permutation": "Expected counts were the products of the totals by area and by period, and "
    "null replicates permuted the times of the cases (Kulldorff et al. 2005).",
}
_TRENDS = {
    "period": "Each period kept its total, and a window was compared with the rest of the map in "
    "the same periods.",
    "loglinear": "Expected counts followed a fitted log-linear trend, which the replicates kept.",
    "none": "Changes over time on the whole map were not adjusted for.",
}
_WEEKDAYS = {
    "place": "Each area kept its total for each day of the week.",
    "map": "Each day of the week kept its total.",
}


def null_sentences(study: Study, model: str, signs: tuple[int, ...], min_risk: float) -> str:
    sentences = [_NULLS[model]]
    if study.areas.periods is not None and model != "permutation":
        sentences.append(_TRENDS[study.trend])
    if study.weekday:
        sentences.append(_WEEKDAYS[study.weekday])
    if min_risk > 1:
        inverse = ", or below its inverse" * (-1 in signs)
        sentences.append(f"The data were scored against a relative risk of {min_risk:g}{inverse}.")
    if -1 in signs:
        sentences.append(
            "Regions of each direction were scored with the strong regions of the other set to "
            "their expected values."
        )
    return " ".join(sentences)


def adjustments(study: Study) -> list[str]:
    """Notes on what cannot be a hotspot, because it was adjusted for."""
    if study.areas.periods is None:
        return []
    if study.name == "permutation":
        notes = [
            "With no population, each area is compared with its own cases at other times "
            "(space-time permutation). Neither a change on the whole map nor an area that is "
            "always high is a hotspot."
        ]
    elif study.trend == "period":
        notes = [
            "Areas are compared with the rest of the map in the same period, so a change on the "
            "whole map is no hotspot. --trend changes that."
        ]
    elif study.trend == "loglinear":
        slope = log_slope(study.observed.sum(axis=1), study.areas.mass.sum(axis=1))
        notes = [
            f"A trend of {np.expm1(slope):+.2%} a period on the whole map is adjusted for. "
            "Seasons are not."
        ]
    else:
        notes = ["Changes over time on the whole map are not adjusted for, and can be hotspots."]
    if study.weekday == "place":
        high = ", so one that is always high is no hotspot" * (study.name != "permutation")
        notes.append(f"Each area is compared with itself on the same day of the week{high}.")
    elif study.weekday:
        notes.append("The whole map's pattern over the week is adjusted for.")
    return notes
