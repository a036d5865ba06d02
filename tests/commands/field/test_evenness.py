import numpy as np
import pytest

from spatialfdr import threshold_field
from tests.commands.field.cases import smooth_field
from tests.simulation import assert_rate_at_most


def warns(seed, shape, fwhm, louder):
    image = smooth_field(np.random.default_rng(seed), shape, fwhm)
    image[: shape[0] // 4] *= louder
    return any("--mask" in text for text in threshold_field(image, null="piterbarg").warnings)


@pytest.mark.parametrize(("shape", "fwhm"), [((80, 80), 3.5), ((24, 24, 24), 3), ((3000,), 4)])
def test_a_louder_quarter_draws_a_warning_and_even_noise_does_not(shape, fwhm):
    assert_rate_at_most([warns(seed, shape, fwhm, 1) for seed in range(40)], 0.05)
    assert sum(warns(seed, shape, fwhm, 2) for seed in range(20)) >= 18
