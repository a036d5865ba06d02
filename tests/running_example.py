"""The running example of Chouldechova (2014), analysed with the public building blocks.

Ten boxes of width 20 and height 0.75 among 2,000 standard normal values, tested upwards.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr

from spatialfdr import control, null, scan
from spatialfdr.domain import Line

SIZE, LEVEL, FLOOR = 2000, 0.1, 2.0
LINE = Line.at(np.arange(SIZE))
TRUTH = np.where(np.arange(SIZE) % 200 // 20 == 5, np.arange(SIZE) // 200 + 1, 0)


@cache
def _statistic(width):
    smoother = scan.LineSmoother(LINE, [width], scan.Kernel.named("box"))
    return scan.MeanStatistic(smoother, np.ones(SIZE))


def field(seed, width=20, height=0.75):
    noise = np.random.default_rng(seed).normal(size=SIZE)
    return _statistic(width)(noise + height * (TRUTH > 0))[0]


def _candidates(z, min_size, merge_gap):
    return scan.excursion_sets(
        LINE,
        z,
        floor=FLOOR if min_size == 1 else 1.0,
        merge_level=0.3 * FLOOR,
        outline_level=FLOOR,
        min_size=min_size,
        merge_gap=merge_gap,
    )


@cache
def simulated_null(width, min_size, merge_gap, replicates):
    found = [
        _candidates(field([1, b], width, height=0), min_size, merge_gap).score
        for b in range(replicates)
    ]
    replicate = np.repeat(np.arange(replicates), [len(scores) for scores in found])
    return control.SimulatedNull(
        score=np.concatenate(found),
        replicate=replicate,
        stratum=0 * replicate,
        replicates=replicates,
    )


def analytic_null(width):
    z = np.linspace(FLOOR, 9, 500)
    return control.RateNull(
        score=z, rate=null.moving_average_rate(z, SIZE, width), shares=np.ones(1)
    )


def clusterwise(
    seed, level=None, width=20, min_size=1, merge_gap=0, replicates=1000, analytic=False
):
    """Labels of the reported regions."""
    found = _candidates(field(seed, width), min_size, merge_gap)
    counts = (
        analytic_null(width) if analytic else simulated_null(width, min_size, merge_gap, replicates)
    )
    called = found.take(
        control.decide(found.score, counts, level or control.Level("fdr", LEVEL)).called
    )
    labels = np.zeros(SIZE, int)
    labels[called.members] = called.owner + 1
    return labels


def unmerged(seed):
    """Every excursion is a region, at the lowest level where rate / count is small enough."""
    z = field(seed)
    for threshold in np.arange(FLOOR, 6, 0.02):
        count = (np.diff((z > threshold).astype(int), prepend=0) == 1).sum()
        if null.moving_average_rate(threshold, SIZE, 20) <= LEVEL * count:
            return LINE.components(z > threshold)
    return np.zeros(SIZE, int)


def pointwise(seed, procedure=control.benjamini_hochberg):
    return LINE.components(procedure(ndtr(-field(seed)), LEVEL))
