"""What a search for hotspots says that it could find"""

import numpy as np

from spatialfdr import find_hotspots
from tests.commands.hotspots import cases as maps
from tests.commands.hotspots import outbreaks
from validation.study import Row, runs

AREAS, DAYS = 300, 42
DAILY = {"time": "date", "prospective": True, "max_duration": 7}


def _poisson(rng, areas, inside, effect, variation=0.0):
    means = areas["population"] / areas["population"].mean() * 20 * np.where(inside, effect, 1)
    if variation:
        means = means * rng.gamma(variation**-2, variation**2, AREAS)
    return areas.assign(cases=rng.poisson(means))


def _overdispersed(*arguments):
    return _poisson(*arguments, variation=0.25)


def _controls(rng, areas, inside, effect):
    people = np.ceil(areas["population"] / 50).astype(int)
    cases = rng.binomial(people, np.minimum(0.1 * np.where(inside, effect, 1), 1))
    return areas.drop(columns="population").assign(cases=cases, controls=people - cases)


def _values(rng, areas, inside, effect):
    return areas.drop(columns="population").assign(value=rng.normal(effect * inside, 3))


def _daily(rng, areas, inside, effect):
    means = outbreaks.daily_means(areas, DAYS, 0.5, "a season of ± 50%")
    means[-7:, inside] *= effect
    return outbreaks.as_table(areas, rng.poisson(means))


SETTINGS = {
    "Poisson": (_poisson, {}, (1, 10)),
    "risk varies by 25%, overdispersion": (_overdispersed, {"overdispersion": True}, (1, 10)),
    "risk varies by 25%, by default": (_overdispersed, {"overdispersion": None}, (3,)),
    "cold spots": (_poisson, {"direction": "low"}, (10,)),
    "min_risk 1.3": (_poisson, {"min_risk": 1.3}, (3,)),
    "smoothed": (_poisson, {"bandwidth": "auto"}, (10,)),
    "Bernoulli": (_controls, {}, (3,)),
    "Gaussian": (_values, {}, (10,)),
    "prospective": (_daily, DAILY, (3,)),
    "prospective, permutation": (_daily, DAILY | {"permutation": True}, (10,)),
}


def found_as_promised(scale):
    """300 areas of unequal size. `detectable` is read from five maps with no cluster. Its median
    effect is then planted around a random area, over time in the last 7 days."""
    areas = maps.scattered_areas(np.random.default_rng(0), AREAS)
    for name, (simulate, options, sizes) in SETTINGS.items():
        options = {"jobs": 1, "overdispersion": False} | options
        rng, nowhere = np.random.default_rng(1), np.zeros(AREAS, bool)
        tables = [
            find_hotspots(
                simulate(rng, areas, nowhere, 1), seed=seed, replicates=499, **options
            ).detectable.set_index("n_sites")["effect"]
            for seed in range(5)
        ]
        for size in sizes:
            effect, found = np.median([table[size] for table in tables]), []
            for seed in runs(200, scale):
                inside = outbreaks.nearest(areas, rng.integers(AREAS), size)
                data = simulate(rng, areas, inside, effect)
                result = find_hotspots(data, seed=seed, replicates=99, **options)
                found.append(outbreaks.finds(result.regions, inside).any())
            setting = f"{name}, {effect:.2f} in {size}"
            yield Row.mean(setting, "found", found, at_least=0.7, at_most=0.9)


STUDIES = [found_as_promised]
