"""The baseline: the level that segments share over the most bases."""

import numpy as np

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain.arrays import Floats

# Levels that are tried as starting points, spread evenly over the bases.
_TRIALS = 64
# Each step at least halves the distance to a level that stands alone.
_STEPS = 8


@kernel
def shared_level(mean: Floats, reach: Floats, bases: Floats, held: Floats) -> tuple[float, float]:
    """The level, and the bases that share it. Segments come in order of `mean`.

    A segment shares a level to a degree that falls with distance, as a normal curve whose standard
    deviation is its `reach`. Bases choose the level. Its exact value is then the mean of those who
    share it, by their precision `held`.
    """
    level, most, passed, spacing = mean[0], 0.0, 0.0, 0.0
    for segment in range(len(bases)):
        spacing += bases[segment] / _TRIALS
    for trial in range(len(mean)):
        passed += bases[trial]
        if passed >= spacing:
            passed, shared = 0.0, _sharing(mean, reach, bases, mean[trial])[0]
            if shared > most:
                level, most = mean[trial], shared
    for _ in range(_STEPS):
        level = _sharing(mean, reach, held, level)[1]
    return level, _sharing(mean, reach, bases, level)[0]


@leaf
def _sharing(mean: Floats, reach: Floats, amount: Floats, level: float) -> tuple[float, float]:
    """How much of `amount` shares `level`, and the mean of that part."""
    total = moment = 0.0
    for segment in range(len(mean)):
        part = amount[segment] * np.exp(-0.5 * ((mean[segment] - level) / reach[segment]) ** 2)
        total, moment = total + part, moment + part * mean[segment]
    return total, moment / total
