"""Recurrent copy-number changes."""

from functools import partial

import numpy as np

from spatialfdr import find_recurrent
from tests.commands.cnv.recurrent.cohorts import MB, Driver, cohort, drivers, hits, score
from validation.study import Row, real_data, runs

find = partial(find_recurrent, replicates=99, jobs=1)
EVEN = ("anywhere", "inside chromosomes", "with arms")
UNEVEN = "denser on short chromosomes"


def passengers_alone(scale):
    """Human chromosomes, FDR 0.05, 99 replicates. A sample has 40 passengers on average, some
    samples several times as many as others, 0.2 to 60 Mb long. They lie anywhere and are cut at
    the ends of chromosomes; or fit inside them; or a quarter are arms and whole chromosomes; or
    each is one of the 300 genes of a panel. The last rows break the null: every chromosome gets as
    many as another, so the shortest is truly changed up to three times as often as the longest."""
    for passengers in (*EVEN, "on a panel", UNEVEN):
        for samples, count in ((30, 60), (100, 60), (500, 20)):
            rngs = (np.random.default_rng([seed, samples]) for seed in runs(count, scale))
            results = (find(cohort(rng, samples, (), passengers)) for rng in rngs)
            outcomes = np.array([(len(r.regions), len(r.warnings)) for r in results]) > 0
            setting = f"{samples} samples, {passengers}"
            bound = None if passengers == UNEVEN else 0.05
            yield Row.mean(setting, "any region", outcomes[:, 0], at_most=bound)
            if samples == 100 and passengers in EVEN:
                yield Row.mean(setting, "any warning", outcomes[:, 1], at_most=0.05)


def shared_loci(scale):
    """The same, with six loci that a third of the samples share. A carrier's event reaches 2 Mb
    to each side on average, or 12 Mb if wide. Events add up, so a gain on a lost arm is no gain.
    A region is false unless it overlaps a locus and has its direction."""
    settings = [(n, passengers, 2, 50) for passengers in EVEN for n in (30, 60)]
    settings += [(60, "with arms", 12, 50), (100, "with arms", 12, 50), (500, "with arms", 2, 20)]
    for samples, passengers, spread, count in settings:
        scores = []
        for seed in runs(count, scale):
            planted = drivers(rng := np.random.default_rng([seed, samples, 1]), spread=spread * MB)
            scores.append(score(find(cohort(rng, samples, planted, passengers)).regions, planted))
        setting = f"{samples} samples, {passengers}" + ", wide" * (spread > 2)
        yield Row.mean(setting, "FDR", np.array(scores)[:, 0], at_most=0.05)
        yield Row.mean(setting, "power", np.array(scores)[:, 1], at_least=0.9)


def focal_on_broad(scale):
    """60 samples with arms among the passengers. Half of them have gained 8q, and a fifth a focus
    in it, or none."""
    arm = Driver(7, 50 * MB, 146 * MB, 1, share=0.5)
    focus = Driver(7, 127 * MB, 128 * MB, 1, share=0.2, spread=MB)
    for name, planted in (("arm and focus", [arm, focus]), ("arm alone", [arm])):
        rngs = (np.random.default_rng([seed, 2]) for seed in runs(50, scale))
        found = [find(cohort(rng, 60, planted)).regions for rng in rngs]
        broad = [hits(r[r["scale"] == "broad"], [arm]).any() for r in found]
        focal = [hits(r[r["scale"] == "focal"], planted[-1:]).any() for r in found]
        yield Row.mean(name, "a broad region on the arm", broad, at_least=0.9)
        if focus in planted:
            yield Row.mean(name, "a focal region at the focus", focal, at_least=0.9)
        else:
            yield Row.mean(name, "a focal region on the arm", focal, at_most=0.05)


def colorectal(scale):
    """The 40 colorectal tumours of Nakao et al. 2004, from their probes, with the defaults. The
    six changes that are known to recur in this cancer, each tested at a place inside its arm."""
    if (path := real_data("cnv/colorectal.csv.gz")) is None:
        return
    regions = find_recurrent(path, jobs=1).regions
    known = {"8q": (8, 100, 1), "13q": (13, 70, 1), "20q": (20, 50, 1)}
    known |= {"8p": (8, 15, -1), "17p": (17, 8, -1), "18q": (18, 55, -1)}
    for name, (chrom, at, sign) in known.items():
        there = hits(regions, [Driver(chrom - 1, at * MB, at * MB + 1, sign)])[:, 0]
        setting = f"{'gain' if sign > 0 else 'loss'} of {name}"
        yield Row(setting, "q-value", min(regions["q_value"][there], default=1.0), at_most=0.05)
    yield Row("all", "regions", len(regions))


STUDIES = [passengers_alone, shared_loci, focal_on_broad, colorectal]
