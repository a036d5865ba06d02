"""Clusters in point patterns"""

from pathlib import Path

import numpy as np
import pandas as pd

from tests.commands.clusters import cases
from tests.simulation import score_regions
from validation.study import Row, real_data, runs

DATA = Path(__file__).parents[3] / "data"


def shapley(scale):
    """The Shapley survey in its footprint, with defaults, against the ten Abell clusters that
    have most of its galaxies within 15 arcminutes."""
    if (path := real_data("points/shapley_abell.csv.gz")) is None:
        return
    richest = pd.read_csv(path).nlargest(10, "n_gal_15arcmin")
    window = DATA / "shapley_footprint.geojson"
    result = cases.scan(DATA / "shapley.csv", window=window, replicates=None)
    numbers = result.locate(richest[["ra", "dec"]])
    setting = f"{len(result.regions)} regions"
    yield Row(setting, "centres in a region", int((numbers > 0).sum()), at_least=10)
    yield Row(setting, "separate regions that hold them", len(set(numbers) - {0}), at_least=8)


def no_cluster(scale):
    """Patterns without a cluster, at FDR 0.05 with the default bandwidths. There are 40
    replicates, which allow a call in 2 of 41 runs. The mask hides a tilted band of 30% of the
    sky. The uneven survey's depth varies tenfold, it has a hole, and there are ten randoms for
    each point."""
    sizes = [("square", 200), ("square", 15_000), ("L-shaped window", 500), ("masked sky", 500)]
    sizes += [("uneven depth, with randoms", 500), ("inferred window", 200)]
    for name, count in [*sizes, ("line", 200), ("cube", 100)]:
        calls = []
        for seed in runs(400, scale):
            arguments = cases.NO_CLUSTER[name](np.random.default_rng(seed), count)
            calls.append(len(cases.scan(seed=seed, **arguments).regions) > 0)
        yield Row.mean(f"{name}, {count:,} points", "any region", calls, at_most=0.05)


def compact_clusters(scale):
    """36 Gaussian clusters of 20 points, with a standard deviation of 0.005, among 15,000 uniform
    points in the unit square, with defaults. A cluster is the disc of radius 0.0125 around its
    centre."""
    scores = []
    for seed in runs(30, scale):
        points, centres = cases.compact_clusters(np.random.default_rng(seed))
        result = cases.scan(points, seed, window=cases.UNIT_SQUARE, replicates=None)
        truth = cases.near_centres(cases.site_coords(result), centres, 0.0125)
        separate = len(set(result.locate(centres)) - {0})
        scores.append([score_regions(result.site_labels, truth)[0], separate])
    fdp, found = np.transpose(scores)
    yield Row.mean("36 clusters", "FDR", fdp, at_most=0.05)
    yield Row.mean("36 clusters", "centres in separate regions", found, at_least=32)
    yield Row("36 clusters", "the same, in the worst run", int(found.min()), runs=len(found))


def seam_and_poles(scale):
    """One Gaussian cluster of 60 points, with a standard deviation of 3°, among 1,000 points on
    the whole sky. It is whole if one region holds every position within 3° of its centre, and no
    other region lies within 9°. Its place should make no difference."""
    places = {"RA 0": (0, 10), "north pole": (0, 90), "south pole": (0, -90), "RA 130": (130, 25)}
    for name, centre in places.items():
        whole, errors = [], []
        for seed in runs(15, scale):
            rng = np.random.default_rng(seed)
            points = [cases.on_sphere(rng, 1000), cases.blob_on_sphere(rng, 60, centre, 3)]
            result = cases.scan(cases.as_sky(np.vstack(points)), seed)
            away, labels = cases.separation(centre, cases.site_coords(result)), result.site_labels
            whole.append((labels[away < 3] == 1).all() and labels[away < 9].max() == 1)
            errors.append(cases.separation(centre, result.regions[["ra", "dec"]][:1])[0])
        yield Row.mean(name, "comes out whole", whole, at_least=0.95)
        yield Row.mean(name, "error of the centre, in degrees", errors, at_most=1)


def _example(setting, count, boxes, seeds, published):
    """The rows for the default bandwidths. Singles are costly, and get a fifth of the runs."""
    options = {"area_fdx": 0.1, "replicates": 99}
    shaved, unshaved, best = [], [], []
    for seed in seeds:
        result = cases.scan_boxes(seed, count, boxes, **options)
        shaved.append(cases.outline_scores(result, boxes))
        if seed < max(len(seeds) / 5, 2):
            raw = cases.scan_boxes(seed, count, boxes, shave=False, **options)
            unshaved.append(cases.outline_scores(raw, boxes)[0])
            radii = result.settings["bandwidth"]
            singles = (cases.scan_boxes(seed, count, boxes, bandwidth=h, **options) for h in radii)
            best.append([shaved[-1][1], max(cases.outline_scores(r, boxes)[1] for r in singles)])
    (share, power), (combined, single) = np.transpose(shaved), np.transpose(best)
    yield Row.mean(setting, "false share above 0.1", share > 0.1, at_most=0.05)
    yield Row.mean(setting, "the same without shaving", np.array(unshaved) > 0.1, at_least=0.5)
    yield Row.mean(setting, "mean false share", share, published=published[0])
    yield Row.mean(setting, "power, combined", power, published=published[1])
    yield Row.mean(setting, "power, best single bandwidth", single, published=published[2])
    yield Row.mean(setting, "combined over best single", combined / single, at_least=0.95)


def published_examples(scale):
    """Outlines with area_fdx 0.1 on look-alikes of the examples of Perone Pacifico et al. (2007,
    sections 6 and 7). The numbers of points, the densities and the clusters' total mass are
    theirs. The places and widths are ours, since the paper only draws them, and so are the
    kernel, the default bandwidths and the simulated null. The published figures are of one
    sample each. Power is the true area found, as a share of the whole window; our clusters cover
    0.268 of the line and 0.172 of the square, and those of density 6 and 9 cover 0.168 and 0.114.
    The best single bandwidth is chosen in each run with knowledge of the truth."""
    line, square = "1,000 points on a line", "15,000 points in a square"
    yield from _example(line, 1000, cases.INTERVALS, runs(200, scale), (0.0474, 0.196, 0.186))
    yield from _example(square, 15_000, cases.SQUARES, runs(50, scale), (0, 0.098, 0.073))


def outline_options(scale):
    """The other ways to draw outlines, on the line example, with 99 replicates (199 for
    Bonferroni's rule). The bound is 0.1. The last setting has the paper's kernel and its 50
    bandwidths, from 0.0001 to the oversmoothing bandwidth."""
    largest = 1.1 * (4 / 3 / 1000) ** 0.2 * 0.25
    settings = {
        "combine bonferroni": {"combine": "bonferroni", "replicates": 199},
        "combine split": {"combine": "split"},
        "augment dilation": {"augment": "dilation"},
        "background": {"background": True},
        "area_fdr": {"area_fdr": 0.1},
        "area_fdr, asymptotic": {"area_fdr": 0.1, "mean_control": "asymptotic"},
        "Gaussian kernel, 50 bandwidths": {
            "kernel": "gaussian",
            "bandwidth": np.linspace(0.0001, largest, 50).tolist(),
        },
    }
    for name, own in settings.items():
        in_mean = "area_fdr" in own
        options = {"replicates": 99} | ({} if in_mean else {"area_fdx": 0.1}) | own
        seeds = runs(10 if "bandwidth" in own else 40, scale)
        results = (cases.scan_boxes(seed, 1000, cases.INTERVALS, **options) for seed in seeds)
        share, power = np.transpose([cases.outline_scores(r, cases.INTERVALS) for r in results])
        if in_mean:
            yield Row.mean(name, "mean false share", share, at_most=0.1)
        else:
            yield Row.mean(name, "false share above 0.1", share > 0.1, at_most=0.05)
        yield Row.mean(name, "power", power, published=0.196 if "bandwidth" in own else None)


def close_clusters(scale):
    """Clusters that are closer than the widest default kernel, which the paper's separation
    condition rules out, outlined with area_fdx 0.1."""
    lattice = [((0.3 + 0.08 * i, 0.3 + 0.08 * j), 0.03, 5) for i in range(5) for j in range(5)]
    settings = {
        "two intervals, 0.04 apart": (1000, [(0.3, 0.1, 6), (0.44, 0.1, 6)]),
        "two squares, 0.05 apart": (5000, [((0.2, 0.3), 0.25, 4), ((0.5, 0.3), 0.25, 4)]),
        "25 small squares, 0.05 apart": (5000, lattice),
    }
    for name, (count, boxes) in settings.items():
        results = (cases.scan_boxes(seed, count, boxes, area_fdx=0.1) for seed in runs(40, scale))
        share, power = np.transpose([cases.outline_scores(result, boxes) for result in results])
        yield Row.mean(name, "false share above 0.1", share > 0.1, at_most=0.05)
        yield Row.mean(name, "power", power)


def background(scale):
    """1,000 points in a square, of which one rich cluster holds half, beside four weak ones of
    three times the background density, at FDR 0.05."""
    weak = [((x, y), 0.15, 3) for x, y in ((0.1, 0.1), (0.75, 0.1), (0.1, 0.75), (0.75, 0.75))]
    boxes = [((0.45, 0.45), 0.1, 118), *weak]
    for estimate in (False, True):
        scores = []
        for seed in runs(80, scale):
            result = cases.scan_boxes(seed, 1000, boxes, background=estimate)
            truth = cases.box_truth(cases.site_coords(result), boxes)
            scores.append(score_regions(result.site_labels, truth))
        setting = "against the background" if estimate else "against the mean density"
        yield Row.mean(setting, "FDR", np.array(scores)[:, 0], at_most=0.05)
        yield Row.mean(setting, "share of the clusters found", np.array(scores)[:, 1])


def piterbarg(scale):
    """Piterbarg's formula in place of the simulated null, at FWER 0.05, on 5,000 uniform points in
    a square with one Gaussian kernel. The command warns below 100 points under the kernel."""
    for held in (3, 12, 60, 200):
        options = {"kernel": "gaussian", "bandwidth": np.sqrt(held / 5000 / 4 / np.pi)}
        calls = []
        for seed in runs(400, scale):
            arguments = cases.NO_CLUSTER["square"](np.random.default_rng(seed), 5000)
            result = cases.scan(**arguments, **options, null="piterbarg", fwer=0.05)
            calls.append(len(result.regions) > 0)
        bound = 0.05 if held > 100 else None
        yield Row.mean(f"{held} points under the kernel", "any region", calls, at_most=bound)


STUDIES = [
    shapley,
    no_cluster,
    compact_clusters,
    seam_and_poles,
    published_examples,
    outline_options,
    close_clusters,
    background,
    piterbarg,
]
