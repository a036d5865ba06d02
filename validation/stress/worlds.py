"""The same five backgrounds, as each command would meet them.

A new background is one entry in BACKGROUNDS, and a new command or null one function in COMMANDS.
Each function returns a result, and for each entry of its `labels` the planted region, or 0.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.special import expit, ndtr

import spatialfdr

QUICK = {"replicates": 99, "jobs": 1}


@dataclass(frozen=True)
class Background:
    dense: bool = False
    """Signal covers about 40% of the domain, and otherwise a few per cent."""
    loud: float = 1.0
    """The factor on the noise of a quarter of the samples, or of the domain."""
    shift: float = 0.0
    """Of everything at once, in noise SDs."""
    waves: float = 0.0
    """The SD of smooth variation that is no signal."""


BACKGROUNDS = {
    "quiet": Background(),
    "dense signal": Background(dense=True),
    "unequal noise": Background(loud=2.0),
    "a shift of the whole": Background(shift=0.5),
    "smooth variation": Background(waves=0.35),
}


def smooth(rng, shape, width):
    field = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return (field - field.mean()) / field.std()


def on_line(size, width, background):
    """Evenly spaced stretches: six, or as many as cover 40%."""
    count = int(0.4 * size / width) if background.dense else 6
    number, within = np.divmod(np.arange(size), size // count)
    return (number + 1) * (number < count) * (np.abs(within - size // count / 2) < width / 2)


def in_plane(side, width, background):
    """Squares on a lattice: four, or as many as cover about 40%."""
    count = round(0.63 * side / width) if background.dense else 2
    number, within = np.divmod(np.arange(side), side // count)
    margin = (side // count - width) // 2
    inside = (within >= margin) & (within < margin + width) & (number < count)
    return np.outer(inside, inside) * (np.add.outer(number * count, number) + 1)


def noise(rng, shape, background, width):
    """Of SD 1, but louder in the first quarter, with the shift and the waves on top."""
    values = rng.normal(size=shape)
    values[: len(values) // 4] *= background.loud
    return values + background.shift + background.waves * smooth(rng, shape, width)


def genome(size, spacing, chromosomes=8):
    chrom, index = np.divmod(np.arange(size), size // chromosomes)
    return pd.DataFrame({"chrom": chrom + 1, "position": (index + 1) * spacing})


def cnv(rng, background):
    truth = on_line(4000, 40, background)
    values = noise(rng, 4000, background, 20) + 2 * (truth > 0) * (-1) ** truth
    return spatialfdr.call_cnv(genome(4000, 50_000).assign(log2=0.2 * values), **QUICK), truth


def recurrent(rng, background):
    """60 samples in bins of 1 Mb. Loud samples have more passengers, and waves gather them."""
    truth, rows = on_line(2400, 12, background), []
    density = np.exp(background.waves * smooth(rng, 2400, 40))
    for sample in range(60):
        carried = np.append(False, rng.random(truth.max()) < 1 / 3)
        level = 0.6 * carried[truth] * (-1) ** truth
        count = rng.poisson(12 * background.loud ** (2 * (sample < 15)))
        for start in rng.choice(2400, count, p=density / density.sum()):
            level[np.arange(start, start + rng.integers(2, 30)) % 2400] += rng.choice([-0.6, 0.6])
        first = np.flatnonzero((np.diff(level, prepend=9) != 0) | (np.arange(2400) % 300 == 0))
        ends = np.append(first[1:], 2400)
        columns = {"ID": f"s{sample}", "chrom": first // 300 + 1, "loc.start": first % 300 * 10**6}
        columns |= {"loc.end": ((ends - 1) % 300 + 1) * 10**6, "num.mark": 10 * (ends - first)}
        rows.append(pd.DataFrame(columns | {"seg.mean": level[first] + 0.2 * background.shift}))
    table = pd.concat(rows, ignore_index=True)
    result = spatialfdr.find_recurrent(
        table.assign(**{"loc.start": table["loc.start"] + 1}), **QUICK
    )
    labels = np.zeros(2400, int)
    for region in result.regions[::-1].itertuples():
        offset = 300 * (int(region.chrom) - 1)
        labels[offset + region.start // 10**6 : offset - (-region.end // 10**6)] = region.region
    return result, truth, labels


def dmr(rng, background):
    """8 cases and 24 controls. The cases are the loud ones, and under a shift min_effect is 0.1."""
    truth, case = on_line(2000, 12, background), np.arange(32) < 8
    values = rng.normal(size=(2000, 32)) + background.waves * smooth(rng, (2000, 32), (20, 0))
    values = values * np.where(case, background.loud, 1)
    values += np.outer(3 * (truth > 0) * (-1) ** truth + background.shift, case)
    sheet = pd.DataFrame({"sample": [f"s{n}" for n in range(32)], "group": case.astype(int)})
    betas = pd.DataFrame(expit(0.3 * values), columns=sheet["sample"].tolist())
    least = 0.1 * (background.shift > 0)
    table = genome(2000, 100).join(betas)
    return spatialfdr.call_dmr(
        table, samples=sheet, group="group", min_effect=least, **QUICK
    ), truth


def hotspots(rng, background):
    """Unequal noise is risk that varies from area to area, and the shift is a season."""
    truth = in_plane(20, 3, background)
    risk = np.exp(background.waves * smooth(rng, (20, 20), 2)) * (1 + 1.5 * (truth > 0))
    risk = risk * np.exp(0.2 * (background.loud - 1) * rng.normal(size=(20, 20)))
    season = 1 + background.shift * np.sin(np.arange(6 if background.shift else 1))
    period, row, column = np.indices((len(season), 20, 20)).reshape(3, -1)
    mean = 20 * risk[row, column] * season[period] / len(season)
    table = pd.DataFrame({"id": 20 * row + column, "x": 1000 + column, "y": 1000 + row})
    table = table.assign(population=1000, cases=rng.poisson(mean), year=2000 + period)
    timed = {"time": "year"} if background.shift else {}
    table = table if timed else table.drop(columns="year")
    return spatialfdr.find_hotspots(table, **timed, **QUICK), truth[row, column]


def clusters(rng, background, **options):
    """Unequal noise is points that come in pairs, and the shift is a gradient."""
    truth = in_plane(60, 3, background)
    density = np.exp(background.waves * smooth(rng, (60, 60), 4))
    density = density * (1 + 0.6 * background.shift * np.linspace(-1, 1, 60)) + 4 * (truth > 0)
    cell = np.repeat(np.arange(3600), rng.poisson(density.ravel()))
    if background.loud > 1:
        cell = np.append(cell, cell[rng.random(len(cell)) < 0.25])
    points = np.column_stack(np.divmod(cell, 60)) + rng.uniform(size=(len(cell), 2))
    window = (0, 0, 60, 60)
    return spatialfdr.find_clusters(points, window=window, **options, **QUICK), truth.ravel()[cell]


def clusters_on_a_clustered_null(rng, background):
    return clusters(rng, background, null="clustered")


def field(rng, background):
    truth = in_plane(64, 8, background)
    image = smooth(rng, (64, 64), 1.5)
    image[:16] *= background.loud
    image += background.shift + background.waves * smooth(rng, (64, 64), 8) + 4 * (truth > 0)
    return spatialfdr.threshold_field(image, **QUICK), truth


def peaks(rng, background):
    truth = on_line(4000, 24, background)
    bumps = ndimage.gaussian_filter1d(1.0 * ndimage.binary_erosion(truth > 0, iterations=8), 3)
    return spatialfdr.find_peaks(noise(rng, 4000, background, 40) + 4 * bumps, bandwidth=4), truth


def pvalues(rng, background):
    """Each test is a region of its own."""
    true = on_line(1000, 8, background) > 0
    p = 2 * ndtr(-np.abs(noise(rng, 1000, background, 20) + 5 * true))
    return spatialfdr.bound_fdp(p, fdr=0.05), np.cumsum(true) * true


COMMANDS = [
    *(cnv, recurrent, dmr, hotspots, clusters, clusters_on_a_clustered_null),
    *(field, peaks, pvalues),
]
