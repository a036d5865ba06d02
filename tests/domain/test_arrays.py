import numpy as np
import pytest

from spatialfdr.domain.arrays import totals


@pytest.mark.parametrize("run", [0, 1, 100])
def test_totals_equal_bincount(run):
    rng = np.random.default_rng(0)
    labels = np.repeat(rng.integers(6, size=30), run)
    for weights in (None, rng.random(len(labels), np.float32)):
        ours, numpys = totals(labels, weights, 8), np.bincount(labels, weights, 8)
        np.testing.assert_allclose(ours, numpys, strict=True)
