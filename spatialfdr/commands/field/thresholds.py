"""The confidence envelopes of a field (Perone Pacifico, Genovese, Verdinelli, Wasserman 2004)."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from spatialfdr.control import benjamini_hochberg, bonferroni, false_cluster_envelope, fdp_envelope
from spatialfdr.control.envelopes import fnp_envelope, minimum_envelope
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.scan.multiscale import Fields

# The false-cluster envelope labels the image at each threshold, so it gets only a few.
_CLUSTER_THRESHOLDS = 20


def heights_of(signs: tuple[int, ...], fields: Fields) -> Floats:
    """The field in the tested direction."""
    z = fields.z[0]
    return np.asarray(np.abs(z) if len(signs) == 2 else signs[0] * z)


def shortfall(problem: KernelProblem, effect: float) -> Fields:
    """effect - field. Its null cells are those whose signal is at least `effect`."""
    lacking = effect - heights_of(problem.signs, problem.observed)
    z = np.maximum(lacking, 0) if len(problem.signs) == 2 else problem.signs[0] * lacking
    return Fields(z[None])


def envelope_table(
    problem: KernelProblem, superset: Bools, tolerance: float, signal: Bools | None = None
) -> pd.DataFrame:
    """The envelopes at up to 400 rising thresholds."""
    domain, heights = problem.smoother.domain, heights_of(problem.signs, problem.observed)
    rising = np.sort(heights)
    ranks = np.append(np.geomspace(1, len(rising), 300).astype(int), max((~superset).sum(), 1))
    evenly = np.linspace(0, max(rising[-1], 0), 99)
    thresholds = np.unique(np.append(np.maximum(rising[-ranks], 0), evenly))
    table = pd.DataFrame(
        {
            "threshold": thresholds,
            "n_sites": len(rising) - np.searchsorted(rising, thresholds),
            "fdp_bound": fdp_envelope(heights, superset, domain.measure, thresholds),
            "false_cluster_bound": np.nan,
        }
    )
    if superset.all():
        table["false_cluster_bound"] = table["fdp_bound"]
    else:
        clean = heights[~superset].min()
        wanted = np.linspace(0.6 * clean, min(rising[-1], 1.5 * clean), _CLUSTER_THRESHOLDS)
        rows = np.unique(np.searchsorted(thresholds[:-1], wanted))
        signed = problem.observed.z[0] * (heights > 0)
        table.loc[rows, "false_cluster_bound"] = false_cluster_envelope(
            domain, signed, superset, tolerance, thresholds[rows]
        )
    if signal is not None:
        table["fnp_bound"] = fnp_envelope(heights, signal, domain.measure, thresholds)
    return table


def reference_thresholds(problem: KernelProblem, table: pd.DataFrame) -> dict[str, float]:
    """Where the envelope is least, and the cell-by-cell thresholds at 0.05, for comparison."""
    heights, reached = heights_of(problem.signs, problem.observed), table[table["n_sites"] > 0]
    p = len(problem.signs) * ndtr(-heights)
    by_bh = heights[benjamini_hochberg(p, 0.05)]
    return {
        "minimum_envelope_threshold": minimum_envelope(
            reached["threshold"].to_numpy(), reached["fdp_bound"].to_numpy()
        ),
        "pointwise_bh_cells": len(by_bh),
        "pointwise_bh_threshold": float(by_bh.min(initial=np.inf)),
        "pointwise_bonferroni_cells": int(bonferroni(p, 0.05).sum()),
        "pointwise_bonferroni_threshold": float(-ndtri(0.05 / len(problem.signs) / len(p))),
    }
