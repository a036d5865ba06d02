"""Clusterwise control."""

from functools import partial

import numpy as np

from spatialfdr.control import Level, benjamini_yekutieli
from tests import running_example as example
from tests.simulation import score_regions
from validation.study import Row, runs


def _scored(procedure, scale):
    return np.array([score_regions(procedure(seed), example.TRUTH) for seed in runs(2000, scale)]).T


def running_example(scale):
    """The running example of Chouldechova (2014): ten boxes of width 20 and height 0.75 among 2,000
    normal values, a box smoother of width 20, one side, level 0.10. The simulated null is one bank
    of 5,000 replicates. The pointwise and unmerged procedures promise nothing about regions.
    Thinning helps only when the smoother is narrower than the signal."""
    run = partial(example.clusterwise, replicates=5000)
    procedures = {
        "clusterwise, simulated null": run,
        "clusterwise, analytic rate": partial(run, analytic=True),
        "also merging within 20 sites": partial(run, merge_gap=20),
        "thinned to 12 sites": partial(run, min_size=12),
        "FWER": partial(run, level=Level("fwer", 0.1)),
        "smoother of 5": partial(run, width=5),
        "smoother of 5, thinned to 12": partial(run, width=5, min_size=12),
    }
    failing = {
        "no merging, analytic rate": example.unmerged,
        "pointwise BH": example.pointwise,
        "pointwise BY": partial(example.pointwise, procedure=benjamini_yekutieli),
    }
    for name, procedure in (procedures | failing).items():
        false, power = _scored(procedure, scale)
        yield Row.mean(name, "FDR of regions", false, at_most=None if name in failing else 0.1)
        yield Row.mean(name, "power", power)


def exceedance(scale):
    """The same example under the exceedance criteria, each with 90% confidence."""
    levels = {
        "FDX 0.2, step-down": Level("fdx", 0.2, 0.9),
        "FDX 0.2, FWER set augmented": Level("fdx", 0.2, 0.9, max_false=0),
        "FDX 0.2, 1-FWER set augmented": Level("fdx", 0.2, 0.9, max_false=1),
    }
    for name, level in levels.items():
        false, power = _scored(partial(example.clusterwise, level=level, replicates=5000), scale)
        yield Row.mean(name, "P(false share > 0.2)", false > 0.2, at_most=0.1)
        yield Row.mean(name, "power", power)
    level = Level("fwer", 0.1, max_false=1)
    labels = [example.clusterwise(seed, level, replicates=5000) for seed in runs(2000, scale)]
    false = [round(score_regions(one, example.TRUTH)[0] * one.max()) for one in labels]
    yield Row.mean("1-FWER", "P(more than 1 false)", np.array(false) > 1, at_most=0.1)


STUDIES = [running_example, exceedance]
