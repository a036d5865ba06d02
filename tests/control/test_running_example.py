from functools import partial

import numpy as np
import pytest

from spatialfdr.control import Level
from tests import running_example as example
from tests.simulation import assert_mean_at_most, score_regions


def scored(procedure):
    return np.transpose([score_regions(procedure(seed), example.TRUTH) for seed in range(300)])


@pytest.mark.parametrize(
    "options", [{}, {"analytic": True}, {"merge_gap": 20}, {"min_size": 12}], ids=str
)
def test_clusterwise_control_holds_and_beats_fwer(options):
    false, power = scored(partial(example.clusterwise, **options))
    strict = scored(partial(example.clusterwise, level=Level("fwer", example.LEVEL), **options))
    assert_mean_at_most(false, example.LEVEL)
    assert power.mean() > max(0.65, 1.3 * strict[1].mean())


@pytest.mark.parametrize("procedure", [example.pointwise, example.unmerged])
def test_pointwise_control_and_unmerged_excursions_fail(procedure):
    assert scored(procedure)[0].mean() > 1.5 * example.LEVEL
