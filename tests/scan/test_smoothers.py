import numpy as np
import pytest
from scipy import special

from spatialfdr import InputError
from spatialfdr.domain import Graph, Line
from spatialfdr.scan import (
    BernoulliStatistic,
    Kernel,
    LineSmoother,
    MeanStatistic,
    PoissonStatistic,
    SparseSmoother,
)

KERNELS = ["box", "epanechnikov", "biweight", "gaussian", lambda u: 1 - u]
RUN = np.repeat([0, 1, 2], [300, 1, 199])
LINE = Line.at(np.cumsum(np.random.default_rng(0).integers(1, 20, 500)), chromosomes=RUN)
POINTS = Graph.joining(np.random.default_rng(0).random((300, 2)), [])


def line_weights(width, kernel, adaptive):
    place = np.arange(len(LINE)) if adaptive else LINE.positions
    offset = (place[None] - place[:, None]) / (width / 2)
    inside = (offset >= -kernel.support) & (offset < kernel.support) & (RUN[:, None] == RUN)
    return kernel(offset) * inside, inside


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("width", "adaptive"), [(7, True), (20, True), (240, True), (95, False)])
def test_line_sums_equal_a_dense_product(kernel, width, adaptive):
    kernel, values = Kernel.named(kernel), np.random.default_rng(1).normal(size=len(LINE))
    smoother = LineSmoother(LINE, [width], kernel, adaptive=adaptive)
    weights, inside = line_weights(width, kernel, adaptive)
    for power in (1, 2):
        np.testing.assert_allclose(
            smoother.sums(values, power)[0],
            weights**power @ values,
            atol=1e-9 if adaptive else 3e-3,
        )
    np.testing.assert_array_equal(smoother.reach(0, values > 2.2), inside[values > 2.2].any(axis=0))


def test_sparse_sums_equal_a_dense_product():
    kernel, values = Kernel.named("biweight"), np.random.default_rng(1).normal(size=300)
    weights = kernel(np.linalg.norm(POINTS.coords[:, None] - POINTS.coords, axis=2) / 0.2)
    smoother = SparseSmoother.by_distance(POINTS, [0.2], kernel)
    np.testing.assert_allclose(smoother.sums(values, 2)[0], weights**2 @ values)
    np.testing.assert_array_equal(smoother.reach(0, values > 2), weights[values > 2].any(axis=0))


def test_an_adaptive_box_holds_the_measure_asked_for():
    smoother = SparseSmoother.by_measure(POINTS, [7, 40], Kernel.named("box"))
    assert [set(row) for row in smoother.sums(POINTS.measure)] == [{7}, {40}]


def test_statistics_are_standard_normal_at_edges_too():
    rng = np.random.default_rng(2)
    smoother = LineSmoother(Line.at(np.arange(30)), [12], Kernel.named("epanechnikov"))
    size = rng.integers(50, 500, 30)
    mean, poisson = MeanStatistic(smoother, size), PoissonStatistic(smoother, size)
    bernoulli = BernoulliStatistic(smoother, size, 0.3)
    for draw in (
        lambda: mean(rng.normal(size=30) / np.sqrt(size)),
        lambda: poisson(rng.poisson(size)),
        lambda: bernoulli(rng.binomial(size, 0.3)),
    ):
        fields = np.array([draw()[0] for _ in range(2000)])
        np.testing.assert_allclose(fields.mean(axis=0), 0, atol=0.1)
        np.testing.assert_allclose(fields.std(axis=0), 1, atol=0.07)


@pytest.mark.parametrize("mean", [0.01, 5, 400, 1e8])
def test_the_poisson_statistic_is_the_signed_root_of_the_deviance(mean):
    counts = np.random.default_rng(0).poisson(mean, len(LINE))
    alone = LineSmoother(LINE, [1], Kernel.named("box"))
    expected = np.sign(counts - mean) * np.sqrt(2 * special.kl_div(counts, mean))
    z = PoissonStatistic(alone, np.full(len(LINE), mean))(counts)[0]
    np.testing.assert_allclose(z, expected, atol=1e-3)


@pytest.mark.parametrize("share", [1e-5, 0.3, 0.999])
def test_the_bernoulli_statistic_is_the_signed_root_of_the_deviance(share):
    rng, line = np.random.default_rng(0), Line.at(np.arange(1500))
    totals = np.rint(10 ** rng.uniform(-1, 7, len(line)))
    cases = rng.binomial(totals.astype(int), share ** rng.choice([0, 0.9, 1, 1, 9], len(line)))
    deviance = special.kl_div(cases, totals * share)
    deviance += special.kl_div(totals - cases, totals * (1 - share))
    expected = np.sign(cases - totals * share) * np.sqrt(2 * np.abs(deviance))
    z = BernoulliStatistic(LineSmoother(line, [1], Kernel.named("box")), totals, share)(cases)[0]
    np.testing.assert_allclose(z, expected, rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("kernel", ["cosine", lambda u: u - 1, lambda u: u])
def test_unusable_kernels_are_refused(kernel):
    with pytest.raises(InputError, match="kernel"):
        Kernel.named(kernel)
