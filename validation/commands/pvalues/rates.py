"""P-value envelopes"""

import numpy as np

from spatialfdr.control.order_statistics import UniformNull, default_orders, false_count_bound
from tests.commands.pvalues.cases import brute_force_bound, mixture
from validation.study import Row, runs

ORDERS = {"combined": default_orders(10_000), "P(1)": np.array([1]), "P(10)": np.array([10])}
POWER = {
    (0.01, 5): (0.980, 0.889, 0.980),
    (0.05, 5): (0.994, 0.917, 0.994),
    (0.10, 5): (0.998, 0.905, 0.997),
    (0.01, 4): (0.741, 0.407, 0.759),
    (0.05, 4): (0.950, 0.424, 0.887),
    (0.10, 4): (0.974, 0.436, 0.915),
    (0.01, 3): (0.265, 0.098, 0.0),
    (0.05, 3): (0.623, 0.106, 0.463),
    (0.10, 3): (0.790, 0.087, 0.472),
    (0.01, 2): (0.0, 0.010, 0.0),
}


def all_subsets(scale):
    """The one-pass bound against the test of every subset, for 1 to 12 p-values and every k."""
    for dependent in (False, True):
        equal = []
        for seed in runs(240, scale):
            rng = np.random.default_rng(seed)
            rising = np.sort(rng.random(1 + seed % 12) ** rng.uniform(1, 8))
            for k in range(1, len(rising) + 1):
                arguments = rising, k, 0.1, dependent
                equal.append((false_count_bound(*arguments) == brute_force_bound(*arguments)).all())
        setting = "any dependence" if dependent else "independent"
        yield Row(setting, "share equal", float(np.mean(equal)), runs=len(equal), at_least=1)


def power_table(scale):
    """The table of Genovese and Wasserman: 10,000 tests, of which a share a is shifted by θ, with a
    ceiling of 0.2 and alpha 0.05. We combine k = 1, 2, 4, ..., 256; they do not say which they
    combine. Their figures seem to be single runs."""
    gaps, exceeded = {name: [] for name in ORDERS}, {name: [] for name in ORDERS}
    for (share, shift), published in POWER.items():
        power = {name: [] for name in ORDERS}
        for seed in runs(300, scale):
            p, signal = mixture(
                np.random.default_rng([seed, shift, int(100 * share)]), 10_000, share, shift
            )
            order = np.argsort(p)
            for name, orders in ORDERS.items():
                null = UniformNull(score=-np.log10(p[order]), orders=orders)
                true = signal[order][: null.fdx_count(null.score, 0.2, 0.05)]
                power[name].append(true.sum() / signal.sum())
                exceeded[name].append((~true).sum() > 0.2 * len(true))
        for name, theirs in zip(ORDERS, published, strict=True):
            setting = f"a = {share}, θ = {shift}"
            yield Row.mean(setting, f"power, {name}", power[name], published=theirs)
            gaps[name].append(abs(np.mean(power[name]) - theirs))
    for name in ORDERS:
        close = int((np.array(gaps[name]) <= 0.03).sum())
        yield Row(name, "rows within 0.03", close, at_least=10 if name == "P(1)" else 8)
        yield Row.mean(name, "false share over 0.2", exceeded[name], at_most=0.05)


STUDIES = [all_subsets, power_table]
