"""Every command on every background."""

import numpy as np

from tests.simulation import score_regions
from validation.stress.worlds import BACKGROUNDS, COMMANDS
from validation.study import Row, runs


def outcome(command, background, seed):
    result, truth, *own = command(np.random.default_rng([seed, 18]), background)
    false_share, power = score_regions(own[0] if own else result.labels, truth)
    return false_share, power, bool(result.warnings)


def stress(scale):
    """Each command with its defaults at FDR 0.05, on the backgrounds of worlds.py. A command must
    hold its level or warn, so the bound is on the false share of the runs without a warning, with
    the others counted as 0. The power has a bound on the quiet background alone."""
    for command in COMMANDS:
        for name, background in BACKGROUNDS.items():
            false_share, power, warned = np.array(
                [outcome(command, background, seed) for seed in runs(60, scale)]
            ).T
            setting = f"{command.__name__.replace('_', ' ')}, {name}"
            yield Row.mean(setting, "FDR", false_share)
            yield Row.mean(setting, "warned", warned)
            yield Row.mean(setting, "FDR unwarned", false_share * (1 - warned), at_most=0.05)
            yield Row.mean(setting, "power", power, at_least=0.8 if name == "quiet" else None)


STUDIES = [stress]
