"""Copy number: what a run could have found, and how often it warns."""

from functools import partial

from spatialfdr import call_cnv
from tests.commands.cnv import cases
from validation.study import Row, runs


def detectable(scale):
    """12,000 probes of noise are analysed with 39 replicates. One event is then planted, with the
    effect that `detectable` gave for its size, and they are analysed again. The runs take turns at
    the sizes."""
    sizes = (5, 10, 30, 100, 300)
    for noise in ("white", "AR(1) 0.5", "wavy"):
        found = [
            cases.found_at_the_detectable_effect(
                partial(call_cnv, replicates=39, seed=seed, jobs=1), seed, noise, sizes[seed % 5]
            )
            for seed in runs(200, scale)
        ]
        yield Row.mean(f"{noise}, all sizes", "found", found, at_least=0.7, at_most=0.9)
        for turn, size in enumerate(sizes):
            if len(own := found[turn::5]) > 1:
                yield Row.mean(f"{noise}, {size} probes", "found", own, at_least=0.7, at_most=0.9)


def warnings(scale):
    """6,000 probes on 22 chromosomes, with defaults. Every other run has 30% of them altered."""
    for noise in ("white", "AR(1) 0.5", "t3", "wavy"):
        warned = []
        for seed in runs(60, scale):
            altered, cuts = (0.3, 60) if seed % 2 else (0, 0)
            table = cases.tumour([seed, 5], altered, cuts, noise, size=6000)[0]
            warned.append(bool(call_cnv(table, seed=seed, jobs=1).warnings))
        yield Row.mean(noise, "runs with a warning", warned, at_most=0.05)


STUDIES = [detectable, warnings]
