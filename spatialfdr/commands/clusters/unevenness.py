"""Whether the background of a pattern is plainly not that of independent points.

Clusters add only high values. A background that is clustered or has a trend adds low ones too.
"""

from collections.abc import Callable

import numpy as np

from spatialfdr.commands.clusters.point_null import PointNull
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.scan.multiscale import Fields

# With fewer points under the kernel no value can be low, and with fewer kernels none is rare.
_FEWEST_POINTS, _FEWEST_KERNELS = 8, 30
_QUANTILES, _NORMAL_GAP = (0.05, 0.35), 1.26
# The spread of the low values is plainly too wide above 1.15, and five of its standard errors.
_PLAINLY, _ERRORS = 1.15, 5.0
_SITES_READ = 20_000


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


def _too_wide(fields: Fields, resels: Floats, levels: Bools, factor: float = 1.0) -> bool:
    for level in np.flatnonzero(levels):
        z = fields.z[level]
        low, middle = np.quantile(z[:: 1 + len(z) // _SITES_READ], _QUANTILES)
        if factor * (middle - low) / _NORMAL_GAP > _PLAINLY + _ERRORS * np.sqrt(
            0.5 / resels[level]
        ):
            return True
    return False
