"""Small clusters on the whole sky"""

from dataclasses import replace

import numpy as np

from spatialfdr import find_clusters
from spatialfdr.commands.clusters.adapter.events import read_events
from spatialfdr.commands.clusters.adapter.pattern import Binning, bin_sample
from spatialfdr.commands.clusters.adapter.sample import read_sample
from spatialfdr.commands.clusters.layers import Layers
from spatialfdr.commands.clusters.point_problem import PointScan, pattern_bandwidths
from spatialfdr.engine.kernel_route import kernel_evidence, kernel_scan
from spatialfdr.engine.request import Request
from spatialfdr.null import Plan
from spatialfdr.scan import Kernel, Marking
from spatialfdr.tables.reader import Dialect, Reader
from tests.commands.clusters import cases
from validation.study import Row, runs

_POINTS = 45_000


def no_cluster(scale):
    """45,000 uniform points, at FDR 0.05 with the default bandwidths. The cells and the null
    depend on the number of points alone, so all runs share one set of 399 replicates."""
    reader, kernel, request = Reader(Dialect()), Kernel.named("epanechnikov"), Request()
    sky = cases.as_sky(cases.on_sphere(np.random.default_rng(0), _POINTS))
    pattern = bin_sample(reader, read_sample(reader, read_events(reader, sky, {})), Binning())
    radii, cells = pattern_bandwidths(pattern, kernel, "simulated"), pattern.cells
    layers = Layers.coarsening(cells, radii, kernel, 1, exact=False)
    prepared = PointScan(layers, Marking()).prepare(pattern, kernel)
    evidence = kernel_evidence(prepared.problem, Plan(399, 0, 1), request)
    scan, called = kernel_scan(prepared.problem, request), []
    for seed in runs(300, scale):
        sites = cells.site_at(cases.on_sphere(np.random.default_rng(seed + 1), _POINTS))
        fields = prepared.fields(np.bincount(sites, minlength=len(cells.domain)).astype(float))
        found = scan(fields, evidence.null.floor)
        called.append(replace(evidence, candidates=found).decide(request.level).called.any())
    yield Row.mean(f"bandwidths from {radii[0]}°", "any region", called, at_most=0.05)


def small_clusters(scale):
    """The same with defaults, and 100 clusters added: discs of radius 0.3°, with 8 or 12 points.
    A region is true if its centre is within 1° of a cluster's."""
    for name, bandwidth in {"defaults": None, "from 0.92°": [0.92, 1.8, 3.5, 7, 14, 27]}.items():
        false, found = [], []
        for seed in runs(3, scale):
            rng = np.random.default_rng(seed)
            centres, sizes = cases.on_sphere(rng, 100), np.repeat([8, 12], 50)
            members = cases.caps_on_sphere(rng, np.repeat(centres, sizes, axis=0), 0.3)
            sky = cases.as_sky(np.vstack([cases.on_sphere(rng, _POINTS), members]))
            regions = find_clusters(sky, bandwidth=bandwidth, seed=seed, jobs=1).regions
            near = np.array([cases.separation(c, regions[["ra", "dec"]]) < 1 for c in centres])
            false.append(1 - near.any(axis=0).mean())
            found.append(near.any(axis=1).reshape(2, -1).mean(axis=1))
        small, large = np.transpose(found)
        yield Row.mean(name, "FDR", false, at_most=0.05)
        yield Row.mean(name, "clusters of 8 found", small)
        yield Row.mean(name, "clusters of 12 found", large, at_least=None if bandwidth else 0.9)


STUDIES = [no_cluster, small_clusters]
