"""The scan of `scan.circles` on many null replicates at once, one in each lane of a vector.

Single precision holds whole counts exactly up to 16 million in a window, and larger ones to far
less than their noise.
"""

import math
from collections.abc import Iterable
from itertools import islice, repeat

import numpy as np

from spatialfdr.commands.hotspots.search.lane_kernel import LANES, Room, improve
from spatialfdr.commands.hotspots.search.lane_sums import UNWEIGHTED, Weights, add_up
from spatialfdr.compiling import ZERO, kernel
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import CACHE_LINE, aligned_zeros, lowest_lane
from spatialfdr.null.area_models import AreaModel
from spatialfdr.null.replicates import Generators
from spatialfdr.scan.circles import CircleScan, Windows, over_spans

# A replicate that ties with the data must count against them, whatever the rounding.
_ABOVE_ROUNDING = 1 + 1e-6
# Where the fields of a key start, above its row.
_WEAKNESS, _LANE = 26, 57


def scan_replicates(
    scan: CircleScan, model: AreaModel, rngs: Generators, floor: float
) -> tuple[Windows, list[slice], Floats]:
    """For up to LANES generators: all windows, which of them each draw has, and its cases by site.

    A model that draws in lanes uses only the first generator.
    """
    assert scan.spans is not None
    circles, sites = scan.circles, len(scan.circles.centres)
    values, weights, overall = _drawn(model, rngs)
    shape = sites, LANES
    best = np.zeros(sites, np.int64), np.empty(shape, np.float32), np.empty(shape, np.int32)
    lists = circles.bounds, circles.near, circles.rows, circles.near_rows, circles.closes
    room, test = Room.of(sites, circles.longest), scan.test(scan.signs)
    parts = over_spans(values, scan.spans), over_spans(np.array(model.mass, order="C"), scan.spans)
    compared = over_spans(overall, scan.spans) if scan.by_period else repeat(overall.sum(axis=0))
    for seen, held, (totals, wholes) in zip(*parts, compared, strict=False):
        data = seen, held, totals, wholes
        improve(lists, data, weights, test, scan.rules, float(floor), best, room)
    windows, lane = _disjoint(scan, *best)
    ends = lane.searchsorted(np.arange(len(rngs) + 1)).tolist()
    return windows, [*map(slice, ends, ends[1:])], values[0].T


def _drawn(model: AreaModel, rngs: Generators) -> tuple[Floats, Weights, Floats]:
    """With lanes last: the values; their weights; and for each period, the weighted total of the
    values and that of the masses."""
    overall, weights = np.zeros((len(model.mass), 2, LANES)), UNWEIGHTED
    if model.in_lanes is None:
        values = _side_by_side(map(model.draw, rngs), model.mass.shape)
    else:
        values = model.in_lanes(rngs[0])[None]
    if model.pairs is None:
        # Draws in lanes all have the same total.
        differing = values if model.in_lanes is None else values[:, :, :1]
        overall[:, 0] = differing.sum(axis=1, dtype=float)
        overall[:, 1] = model.mass.sum(axis=1, keepdims=True)
    else:
        weights = model.dispersion_in_lanes(values[0] if len(values) == 1 else values.sum(axis=0))
        add_up(values, np.ascontiguousarray(model.mass), weights, overall)
    overall[:, 0, len(rngs) :] = 0  # A lane without cases is not searched.
    return values, weights, overall


def _side_by_side(data_sets: Iterable[Floats], shape: tuple[int, ...]) -> Floats:
    """Up to LANES arrays of this `shape` along a new last axis, turned a cache line at a time."""
    stacked, stream = aligned_zeros(math.prod(shape), LANES), iter(data_sets)
    some = np.empty((CACHE_LINE, len(stacked)), np.float32)
    for first in range(0, LANES, CACHE_LINE):
        count = 0
        for count, values in enumerate(islice(stream, CACHE_LINE), 1):
            some[count - 1] = values.ravel()
        stacked[:, first : first + count] = some[:count].T
    return stacked.reshape(*shape, LANES)


def _disjoint(scan: CircleScan, scored: Ints, score: Floats, size: Ints) -> tuple[Windows, Ints]:
    """Each lane's windows in turn, strongest first, and their lanes."""
    keys = np.empty(np.bitwise_count(scored.view(np.uint64)).sum(), np.int64)
    _fill_keys(scored, score, keys)
    keys.sort()
    lane, row = keys >> _LANE, keys & (2**_WEAKNESS - 1)
    cell = row * LANES + lane
    kept = np.flatnonzero(scan.disjoint(row, sizes := size.take(cell), lane))
    scores = score.take(cell[kept]).astype(float) * _ABOVE_ROUNDING
    return Windows(scores, row[kept], sizes[kept], np.zeros(len(kept), np.int32)), lane[kept]


@kernel
def _fill_keys(scored: Ints, scores: Floats, keys: Ints) -> None:
    """One for each score: its lane, weakness and row. Positive floats sort as their bits do."""
    count = ZERO
    for row in range(len(scored)):
        waiting = scored[row]
        while waiting:
            lane, waiting = lowest_lane(waiting), waiting & (waiting - 1)
            weakness = 2**31 - 1 - np.int64(np.float32(scores[row, lane]).view(np.int32))
            keys[count], count = lane << _LANE | weakness << _WEAKNESS | row, count + 1
