"""Fields whose correlation has long tails, and how often clean images are warned of"""

import numpy as np

from spatialfdr import threshold_field
from tests.commands.field.cases import long_tailed_field, planted_balls, ragged_mask, smooth_field
from tests.simulation import score_regions
from validation.study import Row, runs

SHAPE = (64, 64)
LONG, GAUSSIAN = ((0.6, 4), (0.4, 14)), ((1, 4),)
SCORES = {"peak height": {}, "mass": {"mark": "mass"}, "20 cells or more": {"min_size": 20}}


def analyse(seed, parts, score, shape=SHAPE, signal=0):
    image = long_tailed_field(np.random.default_rng(seed), shape, parts) + signal
    options = {"mask": ragged_mask(shape), "replicates": 99, "seed": seed, "jobs": 1}
    return threshold_field(image, **SCORES[score], **options)


def noise_alone(scale):
    """Noise in a lobed mask, with a correlation that is not Gaussian in shape, and 99 replicates.
    In 2-D (64 by 64), 60% of its variance has an FWHM of 4 cells, and 40% one of 14. In 3-D (24 by
    24 by 20), half has an FWHM of 2, and half one of 6."""
    for score, parts, shape, count in (
        ("mass", LONG, SHAPE, 400),
        ("20 cells or more", LONG, SHAPE, 150),
        ("peak height", LONG, SHAPE, 200),
        ("mass", ((0.5, 2), (0.5, 6)), (24, 24, 20), 100),
    ):
        called = [len(analyse(s, parts, score, shape).regions) > 0 for s in runs(count, scale)]
        yield Row.mean(f"{len(shape)}-D, {score}", "FDR", called, at_most=0.05)


def with_signal(scale):
    """Four discs of radius 7 and height 2.5, scored by mass, in the same 2-D noise, and in noise
    whose FWHM is 4 throughout."""
    signal, truth = planted_balls(SHAPE, 7, 2.5)
    for setting, parts in (("long tails", LONG), ("no tails", GAUSSIAN)):
        labels = (analyse(s, parts, "mass", signal=signal).labels for s in runs(80, scale))
        false, found = np.transpose([score_regions(own, truth) for own in labels])
        yield Row.mean(setting, "FDR", false, at_most=0.05)
        yield Row.mean(setting, "power", found)


def clean_images(scale):
    """The defaults, but for 99 replicates, on smooth Gaussian noise. Every other run has four balls
    of height 4."""
    for shape, fwhm in (((400,), 5), ((24, 24), 4), ((48, 48), 2), ((16, 16, 12), 3)):
        signal = planted_balls(shape, 2, 4)[0] if len(shape) > 1 else 4 * (np.arange(400) < 20)
        warned = []
        for seed in runs(60, scale):
            image = smooth_field(np.random.default_rng(seed), shape, fwhm) + signal * (seed % 2)
            warned.append(bool(threshold_field(image, replicates=99, seed=seed, jobs=1).warnings))
        setting = f"{' by '.join(map(str, shape))}, FWHM {fwhm}"
        yield Row.mean(setting, "runs with a warning", warned, at_most=0.05)


STUDIES = [noise_alone, with_signal, clean_images]
