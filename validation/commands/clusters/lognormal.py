"""Clusters on a lognormal background"""

import numpy as np

from tests.commands.clusters import cases
from tests.simulation import score_regions
from validation.study import Row, runs

_SMOOTHINGS = {"smooth over 0.03": (0.03, 100), "smooth over 0.012": (0.012, 21)}
_SMOOTHINGS["power law"] = None, 21


def _scan(points, seed, **options):
    return cases.scan(points, seed, **{"window": cases.UNIT_SQUARE, "replicates": 20} | options)


def _warns_of_background(result):
    return any("--null clustered" in text for text in result.warnings)


def lognormal_plane(scale):
    """20,000 points in the unit square, on a lognormal density with σ = 0.35, at FDR 0.05. There
    are 20 replicates, which allow a call in 1 of 21 runs. The planted clusters are 20 Gaussians
    of 30 points with a standard deviation of 0.005, each the disc of radius 0.0125."""
    for name, (smoothing, count) in _SMOOTHINGS.items():
        poisson, called, scores = [], [], []
        for seed in runs(count, scale):
            rng = np.random.default_rng(seed)
            points = cases.lognormal_square(rng, 20_000, smoothing=smoothing)
            default = _scan(points, seed)
            poisson.append([len(default.regions), _warns_of_background(default)])
            called.append(len(_scan(points, seed, null="clustered").regions) > 0)
            if seed < count * scale / 3:
                points, centres = cases.planted(rng, points, 20)
                result = _scan(points, seed, null="clustered")
                truth = cases.near_centres(cases.site_coords(result), centres, 0.0125)
                scores.append(score_regions(result.site_labels, truth)[:2])
        (regions, warned), (false, found) = np.transpose(poisson), np.transpose(scores)
        yield Row.mean(name, "Poisson null: regions", regions)
        yield Row.mean(name, "Poisson null: warns", warned, at_least=0.95)
        yield Row.mean(name, "clustered null: any region", called, at_most=0.05)
        yield Row.mean(name, "with clusters: FDR", false, at_most=0.05)
        yield Row.mean(name, "with clusters: found", found, at_least=0.8)


STUDIES = [lognormal_plane]
