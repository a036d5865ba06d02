"""Copy number on quiet backgrounds."""

from functools import cache, partial

import numpy as np

from spatialfdr import call_cnv
from spatialfdr.control import Level, SimulatedNull, decide
from spatialfdr.domain import Line
from spatialfdr.scan import WindowScan
from tests.commands.cnv import cases
from tests.simulation import score_regions
from validation.study import Row, runs

SIZE = 12_000
STRENGTH = {"white": 5.5, "t3": 5.5, "skewed": 5.5, "uneven": 6, "wavy": 12, "sine wave": 12}
STRENGTH["long memory"] = 16
call = partial(call_cnv, min_effect=0, replicates=39, jobs=1)


@cache
def _true_null(replicates=2000):
    line = Line.at(np.arange(SIZE), chromosomes=np.arange(SIZE) * 6 // SIZE)
    scan, rng = WindowScan(line), np.random.default_rng(0)
    found = [scan(scan.running(rng.normal(size=SIZE)), 1).score for _ in range(replicates)]
    replicate = np.repeat(np.arange(replicates), [len(scores) for scores in found])
    return scan, SimulatedNull(
        score=np.concatenate(found),
        replicate=replicate,
        stratum=0 * replicate,
        replicates=replicates,
    )


def _power_with_true_null(table, truth):
    scan, null = _true_null()
    found = scan(scan.running(table["log2"].to_numpy() / cases.SD), 1).candidates()
    called = found.take(decide(found.score, null, Level()).called)
    return len(set(truth[called.members]) - {0}) / truth.max()


def noises(scale):
    """12,000 probes on six chromosomes, `min_effect=0`, FDR 0.05, 39 replicates. With signal, six
    events 5 to 300 probes wide. Wavy noise is white plus smooth Gaussian waves of 0.35 its standard
    deviation; long memory is white plus 1/f noise; uneven noise
    differs by a factor of two between chromosomes."""
    for noise in cases.NOISES:
        seeds = runs(150, scale)
        calls = [len(call(cases.track(seed, noise)[0], seed=seed).regions) > 0 for seed in seeds]
        yield Row.mean(f"{noise}, no signal", "FDR", calls, at_most=0.05)
        tracks = [cases.track([seed, 1], noise, STRENGTH.get(noise, 9)) for seed in seeds]
        scored = [
            score_regions(call(table, seed=seed).labels, truth)
            for seed, (table, truth) in enumerate(tracks)
        ]
        false, power = np.transpose(scored)
        yield Row.mean(f"{noise}, signal", "FDR", false, at_most=0.05)
        yield Row.mean(f"{noise}, signal", "power", power, at_least=0.3)
        if noise == "white":
            best = np.mean([_power_with_true_null(*track) for track in tracks])
            yield Row.mean("white, signal", "power / true null's", power / best, at_least=0.85)


STUDIES = [noises]
