"""Whether the background of a pattern is plainly not that of independent points.

Clusters add only high values. A background that is clustered or has a trend adds low ones too.
"""

from collections.abc import Callable

import numpy as np

from spatialfdr.commands.clusters.layers import Layers
from spatialfdr.commands.clusters.point_null import PointNull
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.scan.multiscale import Fields

# With fewer points under the kernel no value can be low, and with fewer kernels none is rare.
_FEWEST_POINTS, _FEWEST_KERNELS = 8, 30
_QUANTILES, _NORMAL_GAP = (0.05, 0.35), 1.26
# The spread of the low values is plainly too wide above 1.15, and five of its standard errors.
_PLAINLY, _ERRORS = 1.15, 5.0
_SITES_READ = 20_000
# Close pairs are too many above this ratio and a margin for chance. Few pairs are not judged.
_CLUMPED, _FEWEST_PAIRS = 1.05, 60


def is_uneven(
    observed: Fields,
    fields: Callable[[Floats], Fields],
    null: PointNull,
    resels: Floats,
    in_clusters: Bools,
) -> bool:
    """If the pattern looks so, its clear clusters are filled in and it is looked at again."""
    levels = (resels >= _FEWEST_KERNELS) & (null.observed.sum() / resels >= _FEWEST_POINTS)
    if not _too_wide(observed, resels, levels):
        return False
    if not in_clusters.any() or in_clusters.all():
        return True
    rest = null.observed[~in_clusters].sum() / null.expected[~in_clusters].sum()
    filled = np.where(in_clusters, rest * null.expected, null.observed)
    # At the density that the statistic expects, the noise is larger by the root of the factor.
    return _too_wide(fields(filled / max(rest, 1e-9)), resels, levels, np.sqrt(rest))


def comes_in_clumps(layers: Layers, peak: float, null: PointNull, in_clusters: Bools) -> bool:
    """Whether pairs outside the clusters are plainly denser under the finest kernel than around it.

    No null here has clumps that small. `peak` is the weight that a point gives itself. Weights and
    randoms are not judged.
    """
    if null.variance is not None or null.totals is not None or len(layers.bandwidths) < 2:
        return False
    counts, expected = null.observed * ~in_clusters, null.expected * ~in_clusters
    close, wide = layers.pairs(counts, 2) - peak * counts.sum()
    close_by_chance, wide_by_chance = layers.pairs(expected, 2)
    if not wide_by_chance > 2 * close_by_chance or wide - close < 2 * peak * _FEWEST_PAIRS:
        return False
    usual = close_by_chance * (wide - close) / (wide_by_chance - close_by_chance)
    return bool(close > _CLUMPED * usual + 4 * np.sqrt(peak * usual))


def _too_wide(fields: Fields, resels: Floats, levels: Bools, factor: float = 1.0) -> bool:
    for level in np.flatnonzero(levels):
        z = fields.z[level]
        low, middle = np.quantile(z[:: 1 + len(z) // _SITES_READ], _QUANTILES)
        if factor * (middle - low) / _NORMAL_GAP > _PLAINLY + _ERRORS * np.sqrt(
            0.5 / resels[level]
        ):
            return True
    return False
