import numpy as np
import pytest
from scipy.special import xlogy

from spatialfdr.domain import Graph
from spatialfdr.scan.circles import CircleScan, Likelihood, intervals
from spatialfdr.scan.nearest import Circles


def plane(points):
    return Graph.joining(np.array(points, float), np.zeros((0, 2), int))


def plain_score(likelihood, value, mass, total, whole):
    if likelihood == Likelihood.GAUSSIAN:
        return (value - total * mass / whole) ** 2 / (2 * mass * (1 - mass / whole))
    table = np.array([[value, total - value], [mass - value, whole - total - mass + value]])
    table = table[: 1 + (likelihood == Likelihood.BERNOULLI)].clip(0)
    due = table.sum(axis=1, keepdims=True) * [mass / whole, 1 - mass / whole]
    return xlogy(table, table / due).sum()


def plain_scan(points, limit_mass, values, mass, likelihood, signs, floor):
    """Every circle and interval, one at a time."""
    best, total, whole = [], values.sum(), mass.sum()
    for centre in points:
        distance, windows = np.hypot(*(points - centre).T), []
        for radius in np.unique(distance):
            inside = distance <= radius
            if limit_mass[inside].sum() > limit_mass.sum() / 2:
                break
            for start, stop in intervals(len(values)):
                value, held = values[start:stop, inside].sum(), mass[start:stop, inside].sum()
                sign = 1 if value > total * held / whole else -1
                alone = held <= 1 if likelihood == Likelihood.GAUSSIAN else sign > 0 and value <= 1
                if sign in signs and not alone:
                    score = plain_score(likelihood, value, held, total, whole)
                    windows.append((score, set(np.flatnonzero(inside))))
        best.append(max(windows, key=lambda window: window[0], default=(0, set())))
    kept = []
    for score, members in sorted(best, key=lambda window: -round(window[0], 8)):
        if score > floor and not any(members & other for _, other in kept):
            kept.append((score, members))
    return kept


@pytest.mark.parametrize("signs", [(1,), (-1,), (1, -1)])
@pytest.mark.parametrize(
    ("likelihood", "mean", "periods", "own_masses"),
    [
        (Likelihood.POISSON, 0.5, 1, False),
        (Likelihood.POISSON, 300, 1, False),
        (Likelihood.POISSON, 3, 1, True),
        (Likelihood.POISSON, 2, 4, False),
        (Likelihood.BERNOULLI, 0.1, 1, False),
        (Likelihood.BERNOULLI, 0.85, 1, False),
        (Likelihood.GAUSSIAN, 0, 1, False),
    ],
)
def test_kernel_equals_its_twin(likelihood, mean, periods, own_masses, signs):
    rng = np.random.default_rng(3)
    points, shape = rng.random((24, 2)), (periods, 24)
    base = rng.integers(1, 12, shape).astype(float)
    if likelihood == Likelihood.POISSON:
        base *= rng.uniform(0.9, 1.1, shape)
        shares = (base * rng.gamma(8, size=shape)).ravel()
        values = rng.multinomial(round(mean * base.size), shares / shares.sum(), 3)
    elif likelihood == Likelihood.BERNOULLI:
        values = rng.multivariate_hypergeometric(base[0].astype(int), round(mean * base.sum()), 3)
    else:
        values = rng.normal(size=(3, 24)) * np.sqrt(base)
        values -= values.mean(axis=1, keepdims=True)
    values = list(values.reshape(3, *shape).astype(float))
    masses = [base * rng.uniform(0.5, 1, shape) for _ in values] if own_masses else [base]
    circles = Circles.around(plane(points), base.sum(axis=0), 0.5, 1000)
    scan = CircleScan(circles, likelihood, signs)
    compared = 0
    for lane, windows in enumerate(scan(values, masses, 0.3)):
        mass, found = masses[lane * own_masses], scan.candidates(windows)
        plain = plain_scan(points, base.sum(axis=0), values[lane], mass, likelihood, signs, 0.3)
        np.testing.assert_allclose(found.score, [score for score, _ in plain], atol=1e-5)
        assert [set(found.sites(i)) for i in range(len(found))] == [sites for _, sites in plain]
        compared += len(plain)
    assert compared >= 3


def test_sites_at_one_distance_enter_together():
    points = 0.1 * np.indices((7, 7)).reshape(2, -1).T
    circles = Circles.around(plane(points), np.ones(49), 0.5, 1000)
    row = circles.centres.tolist().index(24)
    closes = circles.closes[circles.bounds[row] : circles.bounds[row + 1]]
    assert (np.flatnonzero(closes) + 1).tolist() == [1, 5, 9, 13, 21]


def test_the_cap_on_sites_is_counted_only_where_it_binds():
    domain = plane(np.random.default_rng(0).random((100, 2)))
    assert Circles.around(domain, np.ones(100), 0.2, 20).capped == 0
    capped = Circles.around(domain, np.ones(100), 0.2, 5)
    assert capped.capped == 100 and (np.diff(capped.bounds) == 5).all()
