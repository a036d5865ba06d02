"""Random fields"""

from collections import defaultdict

import numpy as np
from scipy import stats

from spatialfdr import threshold_field
from spatialfdr.commands.field.adapter.read import read_statistic_map
from spatialfdr.commands.field.analysis import field_problem
from spatialfdr.control import fdp_envelope, fixed_ceiling, fnp_envelope, step_down
from spatialfdr.engine.outlines import reject
from spatialfdr.engine.request import Request
from spatialfdr.null import Plan, SmoothNoise, piterbarg_rate
from spatialfdr.scan import Marking
from spatialfdr.tables.reader import Reader
from tests.commands.field.cases import planted_balls, ragged_mask, smooth_field, t_field
from tests.simulation import false_area_share, score_regions
from validation.study import Row, real_data, runs

SIDES = (32, 64, 128, 256)
DECAY, CEILING, ALPHA = 100, 0.1, 0.05
TABLE_2 = {
    "envelope coverage": {
        "Horseshoe": (0.928, 0.947, 0.949, 0.950),
        "Bullets": (0.946, 0.950, 0.950, 0.950),
        "Bubbles": (0.929, 0.944, 0.947, 0.947),
        "Romper Room": (0.947, 0.952, 0.954, 0.955),
    },
    "threshold coverage": {
        "Horseshoe": (0.962, 0.973, 0.978, 0.982),
        "Bullets": (0.969, 0.980, 0.984, 0.987),
        "Bubbles": (0.984, 0.993, 0.995, 0.995),
        "Romper Room": (1.0, 1.0, 1.0, 1.0),
    },
}
# At 256 by 256: the coverage of the FNP envelope, and the FNP of the threshold.
TABLE_2_FNP = {
    "Horseshoe": (0.998, 0.042),
    "Bullets": (0.998, 0.061),
    "Bubbles": (0.999, 0.070),
    "Romper Room": (1.0, 0.561),
}


def look_alikes():
    """Four signals on the unit square at 256 by 256, in standard deviations of the noise."""
    y, x = (np.indices((256, 256)) + 0.5) / 256

    def discs(*rows):
        return np.max([height * (np.hypot(x - a, y - b) < r) for a, b, r, height in rows], axis=0)

    ring = np.abs(np.hypot(x - 0.5, y - 0.5) - 0.28)
    targets = ((0.25, 0.3), (0.7, 0.25), (0.5, 0.72))
    blocks = (np.abs(x - 0.25) < 0.15) & (np.abs(y - 0.25) < 0.15)
    wedge = (y > 0.55) & (y < 0.9) & (np.abs(x - 0.5) < y - 0.55)
    return {
        "Horseshoe": np.select([ring < 0.03, ring < 0.05, ring < 0.08], [5, 3.5, 2]) * (y > 0.35),
        "Bullets": discs(*((*at, r, h) for at in targets for r, h in ((0.13, 2), (0.08, 5)))),
        "Bubbles": discs(
            (0.2, 0.2, 0.1, 2), (0.7, 0.25, 0.15, 4), (0.3, 0.7, 0.17, 5), (0.78, 0.75, 0.12, 3)
        ),
        "Romper Room": np.maximum(5.0 * (blocks | wedge), discs((0.72, 0.25, 0.16, 5))),
    }


def paper_noise(scale):
    noise = SmoothNoise(np.ones((256, 256), bool), np.full(2, 256 * np.sqrt(2 * np.log(2) / DECAY)))
    return ((seed, noise.draw(np.random.default_rng(seed))) for seed in runs(1000, scale))


def coverage(field, superset, null):
    """Whether the envelope holds at every threshold, whether the fixed ceiling does, and the
    share of signal in the area below that ceiling's threshold."""
    cells, signal = len(field), (~null).sum()
    # The superset holds all the lower sites, so further down the envelope is above the ceiling,
    # and cannot fail anew.
    kept = int((~superset).sum() / (1 - CEILING)) + 2
    high = field >= np.partition(field, -kept)[-kept]
    field, superset, null, ones = field[high], superset[high], null[high], np.ones(high.sum())
    envelope, truth = (fdp_envelope(field, part, ones, field) for part in (superset, null))
    assert envelope[field.argmin()] > CEILING
    rejected = field >= fixed_ceiling(field, envelope, CEILING)
    missed = (signal - (~null[rejected]).sum()) / (cells - rejected.sum())
    return (truth <= envelope).all(), null[rejected].sum() <= CEILING * rejected.sum(), missed


def by_block(values, side, reduce):
    rows = reduce(values.reshape(side, 256 // side, 256), axis=1)
    return reduce(rows.reshape(side, side, 256 // side), axis=2).ravel()


def tail(z, area):
    return piterbarg_rate(z, area, DECAY, 2)


def published_method(scale):
    """Section 7 of Perone Pacifico et al. (2004): noise with correlation exp(-100 |s|^2) on the
    unit square, Piterbarg's tail, nested partitions of a 256 by 256 image, ceiling 0.1 and alpha
    0.05. The paper only pictures its signals, so ours are look-alikes of 2 to 5 standard
    deviations, and the FNP, which depends on their area, is not comparable. A block counts as null
    if all of it is. All rows share their noise. The formula ignores the boundary, so no bound is
    set."""
    signals, outcomes = look_alikes(), defaultdict(list)
    nulls = {(n, side): by_block(signals[n] == 0, side, np.all) for n in signals for side in SIDES}
    areas = {side: np.full(side**2, 1 / side**2) for side in SIDES}
    for _, noise in paper_noise(scale):
        for name, signal in signals.items():
            field, least = signal.ravel() + noise, signal[signal > 0].min()
            for side in SIDES:
                highest = by_block(field, side, np.max)
                superset = step_down(highest, areas[side], tail, ALPHA)
                outcomes[name, side].append(coverage(highest, superset, nulls[name, side]))
            holder = step_down(least - field, areas[256], tail, ALPHA)
            low = field <= field[holder].min(initial=least) + 0.5
            bound, truth = (
                fnp_envelope(field[low], part[low], areas[256][low], field[low])
                for part in (holder, signal.ravel() > 0)
            )
            outcomes[name].append((truth <= bound).all())
    for name in signals:
        for column, (quantity, table) in enumerate(TABLE_2.items()):
            for side, published in zip(SIDES, table[name], strict=True):
                held = np.array(outcomes[name, side])[:, column]
                yield Row.mean(f"{name}, {side}²", quantity, held, published=published)
        setting, (held, missed) = f"{name}, 256²", TABLE_2_FNP[name]
        yield Row.mean(setting, "FNP envelope coverage", outcomes[name], published=held)
        ours = np.array(outcomes[name, 256])[:, 2]
        yield Row.mean(setting, "FNP of the threshold", ours, published=missed)


def default_method(scale):
    """The same signals and noise, sampled at each resolution, under the default null: the
    smoothness is estimated in every run, and the superset comes from simulated fields. Each run
    draws 19 of them, where the command draws 99 or more. A Monte Carlo test has the same level
    with either."""
    signals, outcomes = look_alikes(), defaultdict(list)
    for seed, noise in paper_noise(scale):
        for name, signal in signals.items():
            for side in SIDES:
                cells = (slice(128 // side, None, 256 // side),) * 2
                field = (signal + noise.reshape(256, 256))[cells]
                image = read_statistic_map(Reader(), field, None, None, None, 1)
                fitted = SmoothNoise.fit(image.grid, image.z)
                problem = field_problem(image, fitted, (1,), True, Marking())
                tests = reject(problem, Plan(19, seed, jobs=1), Request(), 0 * image.z, ALPHA)
                superset = image.z <= tests.thresholds[0]
                null = signal[cells][image.grid.mask] == 0
                outcomes[name, side].append(coverage(image.z, superset, null))
    for (name, side), held in outcomes.items():
        *covered, missed = np.transpose(held)
        for quantity, column in zip(TABLE_2, covered, strict=True):
            yield Row.mean(f"{name}, {side}²", quantity, column, at_least=1 - ALPHA)
        if side == SIDES[-1]:
            yield Row.mean(f"{name}, {side}²", "FNP of the threshold", missed)


def regions_in_a_mask(scale):
    """The command with 99 replicates and estimated smoothness, inside a lobed mask with a hole and
    a slot. The noise is filtered white noise with an FWHM that differs between axes. The signal
    is four balls of height 3.5 and alternating sign, or nothing."""
    for shape, fwhm, radius in (((96, 96), (4, 7), 6), ((32, 32, 24), (3, 3, 4), 3.5)):
        mask, (signal, truth) = ragged_mask(shape), planted_balls(shape, radius, 3.5)
        alone, scores, widths, areas = [], [], [], []
        for seed in runs(300, scale):
            noise = smooth_field(np.random.default_rng(seed), shape, fwhm)
            options = {"mask": mask, "replicates": 99, "seed": seed, "jobs": 1}
            alone.append(len(threshold_field(noise, **options).regions) > 0)
            result = threshold_field(noise + signal, **options)
            scores.append(score_regions(result.labels, truth))
            widths.append(np.mean(np.divide(result.diagnostics["fwhm_in_cells"], fwhm)))
            if len(shape) == 2:
                outlines = threshold_field(noise + signal, area_fdx=0.1, **options)
                areas.append(false_area_share(outlines.labels, truth) > 0.1)
        setting, (false, found) = f"{len(shape)}-D", np.transpose(scores)
        yield Row.mean(f"{setting}, noise", "FDR", alone, at_most=0.05)
        yield Row.mean(f"{setting}, signal", "FDR", false, at_most=0.05)
        yield Row.mean(f"{setting}, signal", "power", found)
        yield Row.mean(f"{setting}, signal", "estimated / true FWHM", widths)
        if areas:
            yield Row.mean(f"{setting}, area_fdx 0.1", "false area over 10%", areas, at_most=0.05)


def t_statistics(scale):
    """One-sample t images of 48 by 48 cells with an FWHM of 6, in the same mask, with the same
    signal at height 6 or with none. Given as z, the image gets a Gaussian null: a contrast."""
    shape = (48, 48)
    mask, (signal, truth) = ragged_mask(shape), planted_balls(shape, 4, 6)
    for df in (5, 15):
        alone, as_gaussian, scores = [], [], []
        for seed in runs(400, scale):
            options = {"mask": mask, "replicates": 99, "seed": seed, "jobs": 1}
            t = t_field(np.random.default_rng([seed, df]), shape, 6, df)
            alone.append(len(threshold_field(t, df=df, **options).regions) > 0)
            z = stats.norm.isf(stats.t.sf(t, df))
            as_gaussian.append(len(threshold_field(z, **options).regions) > 0)
            if seed % 3 == 0:
                t = t_field(np.random.default_rng([seed, df]), shape, 6, df, signal)
                scores.append(score_regions(threshold_field(t, df=df, **options).labels, truth))
        false, found = np.transpose(scores)
        yield Row.mean(f"df {df}, noise", "FDR", alone, at_most=0.05)
        yield Row.mean(f"df {df}, noise, given as z", "FDR", as_gaussian)
        yield Row.mean(f"df {df}, signal", "FDR", false, at_most=0.05)
        yield Row.mean(f"df {df}, signal", "power", found)


def motor_map(scale):
    """A z map of left against right button presses (NeuroVault image 10426). The pointwise rows are
    one-sided at 0.05. The last rows say whether the default puts the hand area and the cerebellum
    of each side, at these model-labelled MNI coordinates, in a region of the expected sign."""
    if not (path := real_data("fields/motor_left_vs_right.nii.gz")):
        return
    checks = threshold_field(path, direction="high", jobs=1).diagnostics
    for name, z, cells in (("BH", 2.7289, 2913), ("Bonferroni", 4.7341, 1580)):
        key = f"pointwise_{name.lower()}"
        for quantity, ours, reference in (
            ("z", round(checks[f"{key}_threshold"], 4), z),
            ("voxels", checks[f"{key}_cells"], cells),
        ):
            same = int(ours == reference)
            yield Row(f"{name}: {quantity} = {ours}", f"equals {reference}", same, at_least=1)
    result = threshold_field(path, jobs=1)
    to_voxel = np.linalg.inv(result.facts["geometry"]["affine"])
    signs = result.regions.set_index("region")["direction"]
    for place, direction, millimetres in (
        ("right motor cortex", "high", (39, -22, 55)),
        ("left motor cortex", "low", (-39, -22, 55)),
        ("left cerebellum", "high", (-18, -52, -23)),
        ("right cerebellum", "low", (18, -52, -23)),
    ):
        label = result.labels[tuple((to_voxel @ (*millimetres, 1))[:3].round().astype(int))]
        found = int(signs.get(label) == direction)
        yield Row(f"{place} {millimetres}", f"in a {direction} region", found, at_least=1)


STUDIES = [published_method, default_method, regions_in_a_mask, t_statistics, motor_map]
