import numpy as np
import pytest

from spatialfdr import threshold_field
from spatialfdr.commands.field.long_tails import LongTailedNoise
from spatialfdr.domain import Grid
from spatialfdr.null import SmoothNoise
from tests.commands.field.cases import long_tailed_field, planted_balls, smooth_field
from tests.simulation import assert_rate_at_most, score_regions


def fitted(image):
    z = image.ravel()
    return LongTailedNoise.extend(SmoothNoise.fit(Grid.over(np.ones(image.shape, bool)), z), z)


def test_the_wide_part_is_found_also_beside_signal_and_is_small_where_there_is_none():
    rng, shape = np.random.default_rng(0), (300, 300)
    noise = long_tailed_field(rng, shape, ((0.6, 3), (0.4, 15)))
    for image in (noise, noise + planted_balls(shape, 20, 5)[0]):
        assert fitted(image).wide_share == pytest.approx(0.4, abs=0.07)
    assert fitted(smooth_field(rng, shape, 4)).wide_share < 0.07


def test_draws_have_the_stated_correlation():
    widths = {"narrow_fwhm": np.full(2, 3.0), "wide_fwhm": np.full(2, 20.0)}
    noise = LongTailedNoise(np.ones((30, 30), bool), np.full(2, 4.0), wide_share=0.4, **widths)
    rng, lags = np.random.default_rng(0), np.array([0, 1, 3, 10, 20])
    fields = np.array([noise.draw(rng) for _ in range(1500)]).reshape(-1, 30, 30)
    measured = [np.mean(fields[:, lag:] * fields[:, : 30 - lag]) for lag in lags]
    stated = 0.6 * 4 ** -((lags / 3) ** 2) + 0.4 * 4 ** -((lags / 20) ** 2)
    assert measured == pytest.approx(stated, abs=0.03)


def test_mass_keeps_the_error_rate_under_long_tails_and_finds_broad_signal():
    def analyse(seed, signal=0):
        image = long_tailed_field(np.random.default_rng(seed), (64, 64)) + signal
        return threshold_field(image, mark="mass", fdr=0.1, replicates=29, seed=seed, jobs=1)

    assert_rate_at_most([len(analyse(seed).regions) > 0 for seed in range(60)], 0.1)
    signal, truth = planted_balls((64, 64), 10, 5)
    assert np.mean([score_regions(analyse(s, signal).labels, truth)[1] for s in range(5)]) > 0.8


@pytest.mark.parametrize("shape", [(5,), (500,), (3, 40), (12, 12, 8)])
def test_any_shape_and_t_values_can_be_scored_by_size(shape):
    image = np.random.default_rng(0).standard_t(20, shape)
    result = threshold_field(image, df=20, min_size=2, replicates=20, jobs=1)
    assert 0 < result.diagnostics["wide_share"] <= 0.9
