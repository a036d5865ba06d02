"""A prospective scan every morning"""

import numpy as np

from spatialfdr import find_hotspots
from tests.commands.hotspots import cases as maps
from tests.commands.hotspots import outbreaks
from validation.study import Row, runs

BASELINE, YEAR, AREAS, LASTING = 56, 365, 80, 14
RULES = {
    "FDR 0.05": lambda table: table["q_value"] <= 0.05,
    "SaTScan's rule, p ≤ 0.05": lambda table: table["p_fwer"] <= 0.05,
    "FDR 0.01": lambda table: table["q_value"] <= 0.01,
    "SaTScan's rule, recurrence ≥ 100 days": lambda table: table["recurrence_interval"] >= 100,
    "SaTScan's rule, recurrence ≥ 365 days": lambda table: table["recurrence_interval"] >= 365,
}


def _year(rng):
    """Means with a yearly season and quiet weekends, after the first day's baseline."""
    areas = maps.scattered_areas(rng, AREAS)
    means = outbreaks.daily_means(areas, BASELINE + YEAR, 1, "a season of ± 50%")
    return areas, means * outbreaks.SHAPES["weekends at half"](np.arange(len(means)))[:, None]


def _morning(areas, counts, day, seed):
    """The candidates on the morning after `day`, from the cases of the last eight weeks."""
    table = outbreaks.as_table(
        areas.drop(columns="population"), counts[day + 1 - BASELINE : day + 1]
    )
    options = {"prospective": True, "max_duration": 7, "replicates": 399, "jobs": 1}
    return find_hotspots(table, time="date", seed=seed, **options).candidates


def false_alarms(scale):
    """Years with no outbreak, in 80 areas with about one case a day each. Every day has a
    permutation scan of the last 56 days, with windows of up to 7 days and 399 replicates. An alarm
    is a day with a region. Alarms on days in a row are one episode."""
    alarms, intervals = [], []
    for year in runs(4, scale):
        rng = np.random.default_rng(year)
        areas, means = _year(rng)
        counts = rng.poisson(means)
        for day in range(BASELINE, BASELINE + YEAR):
            table = _morning(areas, counts, day, 1000 * year + day)
            alarms.append([rule(table).any() for rule in RULES.values()])
            intervals.append(np.max(table["recurrence_interval"].to_numpy(), initial=1))
    # Neighbouring days share their cases, so errors come from stretches of 73 days.
    rates = (0.05, 0.05, 0.01, 0.01, 1 / 365)
    for name, days, rate in zip(RULES, np.transpose(alarms), rates, strict=True):
        begun = days & ~np.append(False, days[:-1])
        yield Row.mean(name, "alarms a year", _yearly(days), at_most=YEAR * rate)
        yield Row.mean(name, "episodes a year", _yearly(begun))
    for interval in (5, 10, 20, 50, 100):
        seen = _yearly(np.array(intervals) >= interval) * interval / YEAR
        setting = f"recurrence ≥ {interval} days"
        yield Row.mean(setting, "days seen, over days promised", seen, at_least=0.8, at_most=1)


def _yearly(days):
    return np.reshape(days, (-1, 73)).mean(axis=1) * YEAR


def detection(scale):
    """The same, with one or four outbreaks at once. Each doubles the risk in 4 neighbouring areas
    from a random day on, and is followed for 14 days. Its first day is day 1, and one that is never
    found counts as day 15."""
    for together, count in ((1, 50), (4, 20)):
        delays = np.concatenate([_delays(seed, together) for seed in runs(count, scale)], axis=1)
        for name, days in zip(RULES, delays, strict=True):
            setting = f"{together} at once, {name}"
            yield Row.mean(setting, "days to detection", days)
            yield Row.mean(setting, "found within 14 days", days <= LASTING)


def _delays(seed, together):
    rng = np.random.default_rng([seed, together])
    areas, means = _year(rng)
    truth, start = maps.plant(rng, areas, together, 4, 4), BASELINE + rng.integers(YEAR - LASTING)
    means[start:, truth > 0] *= 2
    counts, delays = rng.poisson(means), np.full((len(RULES), together), LASTING + 1)
    for day in range(LASTING):
        table = _morning(areas, counts, start + day, seed)
        for first, rule in zip(delays, RULES.values(), strict=True):
            for number in range(together):
                if outbreaks.finds(table[rule(table)], truth == number + 1).any():
                    first[number] = min(first[number], day + 1)
        if delays.max() <= LASTING:
            break
    return delays


STUDIES = [false_alarms, detection]
