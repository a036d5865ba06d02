"""The confidence envelopes of a field (Perone Pacifico, Genovese, Verdinelli, Wasserman 2004)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialfdr.control import false_cluster_envelope, fdp_envelope
from spatialfdr.control.envelopes import fnp_envelope
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.outlines import reject
from spatialfdr.engine.request import Request
from spatialfdr.null.replicates import Plan
from spatialfdr.scan.multiscale import Fields

# The false-cluster envelope labels the image at each threshold, so it gets only a few.
_CLUSTER_THRESHOLDS = 20


def heights_of(problem: KernelProblem) -> Floats:
    """The field in the tested direction."""
    z = problem.observed.z[0]
    return np.asarray(np.abs(z) if len(problem.signs) == 2 else problem.signs[0] * z)


def null_superset(problem: KernelProblem, plan: Plan, alpha: float) -> Bools:
    """Sites that include all null ones, with confidence 1 - alpha."""
    tests = reject(problem, plan, Request(), np.zeros(len(problem.smoother.domain)), alpha)
    return np.asarray(tests.heights[0] <= tests.thresholds[0])


def signal_superset(problem: KernelProblem, plan: Plan, alpha: float, effect: float) -> Bools:
    """Sites that include all whose signal is at least `effect`: the test of effect - field."""
    shortfall = effect - heights_of(problem)
    both = len(problem.signs) == 2
    z = np.maximum(shortfall, 0) if both else problem.signs[0] * shortfall
    return null_superset(replace(problem, observed=Fields(z[None])), plan, alpha)


def envelope_table(
    problem: KernelProblem, superset: Bools, tolerance: float, signal: Bools | None = None
) -> pd.DataFrame:
    """The envelopes at up to 400 rising thresholds."""
    domain, heights = problem.smoother.domain, heights_of(problem)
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
