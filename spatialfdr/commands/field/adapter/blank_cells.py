"""The background of an image: cells that hold no statistic, however they were filled."""

import numpy as np

from spatialfdr.domain.arrays import Bools, Floats

# Resampling leaves a background of tiny values. These are the trial limits, in noise deviations.
_TINY = 10.0 ** np.arange(-12, -1)
# A background has this many times the cells that noise would put there, and at least this share.
_EXCESS, _LEAST_SHARE, _FEWEST_CELLS = 10, 0.01, 10
# No z or t is so far from 0, so a value like -9999 is a code for "no data".
_CODE = 999


def blank_cells(values: Floats, sigma: float) -> dict[str, Bools]:
    """By what they hold, such as "0" or "-9999". No cell is in two of them."""
    blank, live = {"0": values == 0}, np.isfinite(values) & (values != 0)
    if live.sum() < _FEWEST_CELLS:
        return blank
    if (fill := _fill_value(values, live, sigma)) is not None:
        blank[f"{fill:g}"] = values == fill
        live &= values != fill
    if live.any() and (limit := _tiny_limit(np.abs(values[live]), sigma)):
        blank[f"within {limit:.0e} of 0"] = live & (np.abs(values) < limit)
    return blank


def _fill_value(values: Floats, live: Bools, sigma: float) -> float | None:
    """A value that far more cells share than any other. A clipped top is one too, so it must also
    be too small or too large for signal, or else fill most corners."""
    distinct, counts = np.unique(values[live], return_counts=True)
    if len(counts) < _FEWEST_CELLS:
        return None
    next_most, most = np.partition(counts, -2)[-2:]
    value = float(distinct[counts.argmax()])
    if most < max(_EXCESS * next_most, _LEAST_SHARE * values.size):
        return None
    corners = values[np.ix_(*[[0, -1]] * values.ndim)]
    framing = (corners == value).mean() > 0.5
    return value if framing or not 1 < abs(value) / sigma < _CODE else None


def _tiny_limit(sizes: Floats, sigma: float) -> float:
    """The least limit that holds nearly all of an excess of tiny values, or 0 if there is none."""
    # An image in tiny units, given without --sigma, is not all background.
    limits = _TINY * min(sigma, float(np.quantile(sizes, 0.999)))
    counts = np.array([np.count_nonzero(sizes < limit) for limit in limits])
    least = np.maximum(_EXCESS * _TINY, _LEAST_SHARE) * len(sizes)
    crowded = counts >= np.maximum(least, _FEWEST_CELLS)
    if not crowded.any():
        return 0.0
    excess = counts - _TINY * (len(sizes) - counts)
    # One step further, for the background's own tail. It costs a few cells that are all but 0.
    first = int(np.argmax(excess >= 0.98 * excess[crowded].max()))
    return float(limits[min(first + 1, len(limits) - 1)])
