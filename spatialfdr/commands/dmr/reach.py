"""The scores that regions of known size and effect would reach, on this run's noise."""

from itertools import combinations

import numpy as np

from spatialfdr.commands.dmr.regions import Search, SiteTests
from spatialfdr.commands.dmr.site_scores import window_starts, window_variance, without_lone_peaks
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.detectable import Planted
from spatialfdr.scan import Scores

_SIZES = (3, 5, 10, 20, 50)
# Places for each size: the share that is found is then known to about 0.04.
_PLACES = 128
_FEWEST_PLACES = 10
# In standard errors of the typical site.
_EFFECTS = np.geomspace(0.15, 25, 13)
# The scan may prefer a part of a region, or take in sites beside it. Windows are tried between
# this many evenly spaced cuts, and each of this many sites on either side.
_CUTS, _FLANK = 6, 2


def plant_regions(search: Search, tests: SiteTests) -> list[Planted]:
    """Only plain windows have a score that is known in advance."""
    effects, marking = tests.effects, search.marking
    if effects is None or not search.by_windows or marking.mark is not None:
        return []
    typical = np.median(effects.score_per_unit[:: 1 + len(search.line) // 2000])
    if not typical > 0:
        return []
    grid = _EFFECTS / typical
    if tests.focus is not None:
        grid = np.append(grid, tests.focus.least * np.array([0.95, 1, 1.05, 1.1, 1.2, 1.35]))
    grid = np.unique(grid.clip(max=effects.largest)).astype(np.float32)
    planted = []
    for size in _SIZES:
        starts = window_starts(search.line, size, _PLACES)
        if size >= search.shortest and len(starts) >= _FEWEST_PLACES:
            sites = starts[:, None] + np.arange(-_FLANK, size + _FLANK)
            score = _best_scores(search, tests, sites.clip(0, len(search.line) - 1), grid)
            family = np.zeros(len(starts), np.int8)
            planted.append(Planted(size, grid, Scores(score, starts, family)))
    return planted


def _best_scores(search: Search, tests: SiteTests, sites: Ints, grid: Floats) -> Floats:
    """(effects, places), for the `sites` of each place and its flanks."""
    assert tests.effects is not None
    size, noise = sites.shape[1] - 2 * _FLANK, tests.scores.noise[sites].astype(np.float32)
    inner, size = slice(_FLANK, _FLANK + size), size + 2 * _FLANK
    z = np.tile(noise, (len(grid), 1, 1))
    z[..., inner] = tests.effects.planted(sites[:, inner], noise[:, inner], grid)
    z = without_lone_peaks(z, np.array([0, size]))
    even = np.linspace(inner.start, inner.stop, _CUTS).round().astype(int)
    cuts = np.unique([*range(_FLANK), *even, *range(inner.stop, size + 1)])
    start, stop = np.array(list(combinations(cuts, 2))).T
    tried = (stop - start >= search.shortest) & (start < inner.stop) & (stop > inner.start)
    start, stop = start[tried], stop[tried]
    inside = (np.arange(size) >= start[:, None]) & (np.arange(size) < stop[:, None])
    weights = inside / np.sqrt(2 * window_variance(tests.scores.inflation, stop - start))[:, None]
    score = np.square(weights.astype(np.float32) @ z.reshape(-1, size).T)
    penalty = np.log(len(search.line) / (stop - start))
    score -= penalty[:, None].astype(np.float32)
    if search.marking.extent is not None:
        first, last = search.marking.extent
        short = last[sites[:, stop - 1]] - first[sites[:, start]] < search.marking.min_size
        score[np.tile(short.T, len(grid))] = -penalty.max()
    best = score.max(axis=0).reshape(len(grid), -1)
    if tests.focus is None:
        return np.asarray(best)
    per_unit = tests.effects.score_per_unit[sites]
    error = (noise / np.where(per_unit > 0, per_unit, np.inf))[:, inner].mean(axis=1)
    return np.where(grid[:, None] + error >= tests.focus.least, best, -penalty.max())
