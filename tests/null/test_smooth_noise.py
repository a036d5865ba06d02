import numpy as np
import pytest
from scipy import stats

from spatialfdr.domain import Grid
from spatialfdr.null import SmoothNoise
from tests.commands.field.cases import planted_balls, ragged_mask, smooth_field, t_field


def draws(noise, count):
    rng = np.random.default_rng(0)
    return np.array([noise.draw(rng) for _ in range(count)])


def test_draws_have_the_stated_correlation_and_do_not_wrap_around():
    fields = draws(SmoothNoise(np.ones((20, 30), bool), np.array([4.0, 8.0])), 3000)
    with_corner = (fields * fields[:, :1]).mean(axis=0).reshape(20, 30)
    i, j = np.indices((20, 30))
    assert np.abs(with_corner - 4.0 ** -((i / 4) ** 2 + (j / 8) ** 2)).max() < 0.08


@pytest.mark.parametrize(
    ("shape", "fwhm"), [((20_000,), (6,)), ((200, 200), (3, 7)), ((48, 48, 40), (2, 3, 4))]
)
def test_the_smoothness_of_each_axis_is_recovered(shape, fwhm):
    z = smooth_field(np.random.default_rng(0), shape, fwhm)
    mask = np.ones(shape, bool) if len(shape) == 1 else ragged_mask(shape)
    assert SmoothNoise.fit(Grid.over(mask), z[mask]).fwhm == pytest.approx(fwhm, rel=0.06)


def test_strong_signal_hardly_moves_the_estimate():
    shape = (200, 200)
    grid, z = Grid.over(np.ones(shape, bool)), smooth_field(np.random.default_rng(0), shape, 5)
    alone, beside = (
        SmoothNoise.fit(grid, v.ravel()) for v in (z, z + planted_balls(shape, 25, 6)[0])
    )
    assert beside.fwhm == pytest.approx(alone.fwhm, rel=0.04)


def test_white_noise_has_one_resel_to_a_cell():
    z = np.random.default_rng(0).normal(size=10_000)
    assert SmoothNoise.fit(Grid.over(np.ones((100, 100), bool)), z).resels == 10_000


def test_a_simulated_t_field_has_the_maxima_of_real_ones_and_a_gaussian_field_does_not():
    rng, mask, fwhm = np.random.default_rng(1), np.ones((32, 32), bool), np.full(2, 6.0)
    real = stats.norm.isf(stats.t.sf([t_field(rng, mask.shape, 6, 3).max() for _ in range(600)], 3))
    student, gaussian = (draws(SmoothNoise(mask, fwhm, df), 1500) for df in (3, None))
    assert student.std() == pytest.approx(1, abs=0.02)
    assert stats.ks_2samp(real, student.max(axis=1)).pvalue > 0.01
    assert stats.ks_2samp(real, gaussian.max(axis=1)).pvalue < 1e-4


def test_the_formula_is_near_the_simulated_tail_where_the_boundary_is_small():
    noise = SmoothNoise(np.ones(3000, bool), np.array([12.0]))
    passed = (draws(noise, 2000).max(axis=1) > 3.5).mean()
    assert passed == pytest.approx(1 - np.exp(-noise.rate(np.array(3.5))), rel=0.2)
