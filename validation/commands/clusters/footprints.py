"""Footprints that are not given"""

import numpy as np
import pandas as pd

from tests.commands.clusters import boxes, cases
from validation.study import Row, runs

POINTS = 20_000


def no_cluster(scale):
    """20,000 uniform points in a box, with no window, at FDR 0.05 with the default bandwidths.
    There are 40 replicates, which allow a call in 2 of 41 runs."""
    calls, warned = [], []
    for number, name in enumerate(boxes.BOXES):
        results = (
            cases.scan(boxes.uniform_in(name, np.random.default_rng([number, seed]), POINTS), seed)
            for seed in runs(60, scale)
        )
        called, warnings = np.transpose([(len(r.regions) > 0, bool(r.warnings)) for r in results])
        calls, warned = [*calls, *called], [*warned, *warnings]
        yield Row.mean(name, "any region", called, at_most=0.05)
    yield Row.mean("all boxes", "any region", calls, at_most=0.05)
    yield Row.mean("all boxes", "any warning", warned, at_most=0.05)


def cluster_at_the_edge(scale):
    """The first of those boxes, with a Gaussian cluster of 40 more points and a standard deviation
    of 0.08°, half a degree from its northern edge."""
    found, centre = [], (160, 49.5)
    for seed in runs(10, scale):
        rng = np.random.default_rng(seed)
        points = boxes.uniform_in(next(iter(boxes.BOXES)), rng, POINTS)
        cluster = cases.as_sky(cases.blob_on_sphere(rng, 40, centre, 0.08))
        found.append(cases.scan(pd.concat([points, cluster]), seed).locate([centre])[0] > 0)
    yield Row.mean("40 points", "found", found, at_least=0.9)


STUDIES = [no_cluster, cluster_at_the_edge]
