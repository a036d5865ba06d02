"""P-values of correlated tests, and how often independent ones are warned of"""

import numpy as np

from spatialfdr import bound_fdp
from tests.commands.pvalues.cases import mixture
from validation.study import Row, runs


def outcomes(seeds, dependence="independent", tests=2000, share=0.1, **design):
    """For each run: whether the false share is over 0.1, the power, and whether it warned."""
    rows = []
    for seed in seeds:
        p, signal = mixture(np.random.default_rng(seed), tests, share, 3.5, **design)
        result = bound_fdp(p, dependence=dependence)
        true = signal[result.labels > 0]
        power = true.sum() / max(signal.sum(), 1)
        rows.append(((~true).sum() > 0.1 * len(true), power, bool(result.warnings)))
    return np.transpose(rows)


def one_correlation(scale):
    """The command's default, fdx 0.1 with 95% confidence, on 2,000 one-sided tests of which a tenth
    are shifted by 3.5. The statistics have one common correlation. With correlation, the bound for
    independent tests promises nothing, and the run should warn."""
    for correlation in (0, 0.5):
        for assumed in ("independent", "any"):
            over, power, warned = outcomes(runs(600, scale), assumed, correlation=correlation)
            setting = f"correlation {correlation}, dependence {assumed}"
            broken = correlation and assumed == "independent"
            yield Row.mean(setting, "false share over 0.1", over, at_most=None if broken else 0.05)
            yield Row.mean(setting, "power", power)
            bound = {"at_least": 0.9} if broken else {"at_most": 0.05}
            yield Row.mean(setting, "runs with a warning", warned, **bound)


def other_correlations(scale):
    """The same with weaker correlation, two-sided tests, or blocks of successive tests. One list
    cannot always show these, so no bound is set."""
    for setting, design in {
        "correlation 0.2": {"correlation": 0.2},
        "correlation 0.2, two-sided": {"correlation": 0.2, "sides": 2},
        "correlation 0.5, two-sided": {"correlation": 0.5, "sides": 2},
        "0.5 in blocks of 50": {"correlation": 0.5, "block": 50},
        "0.8 in blocks of 50, two-sided": {"correlation": 0.8, "block": 50, "sides": 2},
    }.items():
        over, _, warned = outcomes(runs(300, scale), **design)
        yield Row.mean(setting, "false share over 0.1", over)
        yield Row.mean(setting, "runs with a warning", warned)
        yield Row.mean(setting, "over 0.1 without a warning", over * (1 - warned))


def independent_tests(scale):
    """Independent two-sided tests, of which a share is shifted by 3.5."""
    for tests, share in ((100, 0), (100, 0.2), (2000, 0), (2000, 0.4)):
        warned = outcomes(runs(200, scale), tests=tests, share=share, sides=2)[2]
        setting = f"{tests:,} tests, share {share}"
        yield Row.mean(setting, "runs with a warning", warned, at_most=0.05)


STUDIES = [one_correlation, other_correlations, independent_tests]
