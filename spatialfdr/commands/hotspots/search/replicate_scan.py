"""The scan of `scan.circles` on many null replicates at once, one in each lane of a vector.

Single precision holds whole counts exactly up to 16 million in a window, and larger ones to far
less than their noise.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, repeat

import numpy as np

from spatialfdr.commands.hotspots.search.lane_kernel import LANES, Room, improve
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import CACHE_LINE, aligned_zeros
from spatialfdr.null.area_models import AreaModel
from spatialfdr.null.replicates import Generators
from spatialfdr.scan.circles import CircleScan, Windows, over_spans

# A replicate that ties with the data must count against them, whatever the rounding.
_ABOVE_ROUNDING = 1 + 1e-6


def scan_replicates(
    scan: CircleScan, model: AreaModel, rngs: Generators, floor: float
) -> Iterator[tuple[Windows, Callable[[], Floats]]]:
    """For up to LANES generators: the windows of a draw, and a way to its one row of totals.

    A model that draws in lanes uses only the first generator.
    """
    assert scan.spans is not None
    circles, order = scan.circles, scan.circles.centres
    values, weights, overall = _drawn(model, rngs)
    # In the order of the rows, the sites of one circle share lines of the cache.
    for matrix in (*values, weights) if len(weights) > 1 else values:
        matrix[:] = matrix.take(order, axis=0)
    score, size = _vectors(len(order)), np.zeros((len(order), LANES), np.int32)
    lists = circles.bounds, circles.near_rows, circles.closes
    room = Room.of(len(order), circles.longest)
    parts = over_spans(values, scan.spans), over_spans(model.mass.take(order, axis=1), scan.spans)
    compared = over_spans(overall, scan.spans) if scan.by_period else repeat(overall.sum(axis=0))
    for seen, held, (totals, wholes) in zip(*parts, compared, strict=False):
        data = seen, held, weights, totals, wholes
        improve(lists, data, scan.test(scan.signs), scan.rules, float(floor), (score, size), room)

    def by_site(lane: int) -> Floats:
        totals = np.empty((1, len(order)))
        totals[0, order] = values[0, :, lane].astype(float) / weights[:, lane]
        return totals

    for lane, windows in zip(range(len(rngs)), _disjoint(scan, score, size), strict=False):
        yield windows, partial(by_site, lane)


def _drawn(model: AreaModel, rngs: Generators) -> tuple[Floats, Floats, Floats]:
    """With lanes last: the weighted values; the sites' weights, or one row of ones; and for each
    period, the total of the values and that of the masses."""
    overall, weights = np.zeros((len(model.mass), 2, LANES)), _vectors(1) + 1
    if model.in_lanes is None:
        values = _side_by_side(map(model.draw, rngs), model.mass.shape)
    else:
        values = model.in_lanes(rngs[0])[None]
    if model.pairs is None:
        overall[:, 1] = model.mass.sum(axis=1, keepdims=True)
    else:
        weights = model.weights_in_lanes(values[0] if len(values) == 1 else values.sum(axis=0))
        values *= weights
        overall[:, 1] = np.einsum("ps,sl->pl", model.mass, weights)
    # Draws in lanes all have the same total.
    differing = 1 if model.in_lanes is not None and model.pairs is None else len(rngs)
    overall[:, 0, : len(rngs)] = values[:, :, :differing].sum(axis=1, dtype=float)
    return values, weights, overall


def _vectors(count: int) -> Floats:
    return aligned_zeros(count, LANES)


def _side_by_side(data_sets: Iterable[Floats], shape: tuple[int, ...]) -> Floats:
    """Up to LANES arrays of this `shape` along a new last axis, turned a cache line at a time."""
    stacked, stream = _vectors(math.prod(shape)), iter(data_sets)
    some = np.empty((CACHE_LINE, len(stacked)), np.float32)
    for first in range(0, LANES, CACHE_LINE):
        count = 0
        for count, values in enumerate(islice(stream, CACHE_LINE), 1):
            some[count - 1] = values.ravel()
        stacked[:, first : first + count] = some[:count].T
    return stacked.reshape(*shape, LANES)


def _disjoint(scan: CircleScan, score: Floats, size: Ints) -> Iterator[Windows]:
    """Each lane's windows, strongest first. Positive floats sort as their bits do."""
    cell = np.flatnonzero(size.ravel() != 0)
    weakness, row = 2**31 - 1 - score.take(cell).view(np.int32).astype(np.int64), cell // LANES
    keys = np.sort((cell - row * LANES) << 57 | weakness << 26 | row)
    lane, row = keys >> 57, keys & (2**26 - 1)
    kept = scan.disjoint(row, size.take(row * LANES + lane), lane)
    lane, row = lane[kept], row[kept]
    scores, sizes = score[row, lane].astype(float) * _ABOVE_ROUNDING, size[row, lane]
    ends, interval = np.searchsorted(lane, np.arange(LANES + 1)).tolist(), np.zeros_like(sizes)
    for own in map(slice, ends[:-1], ends[1:]):
        yield Windows(scores[own], row[own], sizes[own], interval[own])
