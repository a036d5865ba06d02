"""A survey's clustered background, fitted to pairs that are wider than a group.

Groups add pairs at every separation, since two groups of ten make a hundred. So the groups that
stand out from a first fit are each counted as one galaxy, and the fit is made again. In a survey
without groups none stands out in the end, and all the pairs are fitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from spatialfdr.commands.clusters.adapter.survey import Selection
from spatialfdr.commands.clusters.cox import Covariance, fit_covariance
from spatialfdr.commands.clusters.groups.finder import GroupFinder
from spatialfdr.commands.clusters.groups.mocks import Blocks, MockSurvey
from spatialfdr.commands.clusters.groups.neighbours import Galaxies, indexed, pair_counts
from spatialfdr.commands.clusters.groups.sizes import Shapes
from spatialfdr.control.decisions import q_values
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.errors import InputError
from spatialfdr.scan import Candidates
from spatialfdr.scan.multiscale import LOWEST_PEAK

FITTED_FROM = 1.5
"""In radii of the largest cylinder. Few pairs within one group are wider."""

# The bins of pairs and the scales of the covariance, in units of the smallest separation fitted.
_EDGES = np.array([1, 1.35, 1.8, 2.5, 3.5, 5, 7])
_SCALES = np.array([0.75, 1.5, 3, 6])
# Walls and filaments are sharper than their wide pairs say: see `fit_covariance`.
_FINER = (0.7, 0.6)
# This many galaxies settle a count of pairs. Small surveys get several mocks to make them up.
_ENOUGH = 30_000
# From this many galaxies, a cube of 64 cells would repeat too often in one mock survey.
_LARGE_SURVEY = 15_000
# For each galaxy of a mock. Nearly all of so many would fall outside the survey.
_MOST_DRAWS = 100
_REFITS = 2
# Groups stand out at this false discovery rate, or by this much over every score of the mocks.
_CLEAR, _FAR_ABOVE = 0.1, 2.0
# The most variance that the first fit may have at each scale within a group's size, and beyond.
_USUAL_VARIANCE = (0.35, 0.8)
# With no clear group, the variance at each scale within a group's size is doubled, but raised by
# no more than the margin. With this many groups it is raised by half as much.
_MARGIN, _MANY_GROUPS = 0.4, 100


@dataclass(frozen=True)
class Background:
    """A null, and the finder that suits it."""

    covariance: Covariance
    mock: MockSurvey
    finder: GroupFinder


class BackgroundFit:
    def __init__(self, galaxies: Galaxies, selection: Selection, shapes: Shapes) -> None:
        self.galaxies, self.selection, self.shapes = galaxies, selection, shapes
        self.edges = FITTED_FROM * shapes.radius[-1] * _EDGES
        self.blocks = Blocks.covering(selection, self.edges[0] * shapes.per_mpc / 2)
        self.size, self.typical = len(galaxies.velocity), float(np.median(galaxies.density))
        if self.blocks.draws > _MOST_DRAWS * self.size + 1e6:
            raise InputError(
                f"The survey is far narrower than its largest bandwidth, {shapes.bandwidths[-1]:g} "
                "Mpc. Check the redshifts and the positions, or give a smaller --bandwidth."
            )
        self.repeats = int(np.clip(_ENOUGH / self.size, 1, 9))
        self.axes = np.linalg.eigh(galaxies.direction.T @ galaxies.direction)[1].T[:2].copy()

    def background(self, covariance: Covariance) -> Background:
        side = 128 if self.size >= _LARGE_SURVEY else 64
        mock = MockSurvey(self.selection, self.blocks, covariance, side)
        return Background(covariance, mock, self.shapes.finder(covariance, self.axes))

    def fitted(self, rng: np.random.Generator) -> Background:
        by_chance = self._by_chance(rng)
        covariance = self._covariance(self.galaxies, by_chance)
        # One rich cluster can roughen the first fit so much that nothing would stand out.
        covariance = covariance.at_most(np.where(self._is_fine(covariance), *_USUAL_VARIANCE))
        for _ in range(_REFITS):
            clear = self._clear_groups(self.background(covariance), rng)
            single = np.ones(self.size, bool)
            single[clear.members], single[clear.site] = False, True
            covariance = self._covariance(self.galaxies.take(np.flatnonzero(single)), by_chance)
        # The fewer the groups, the farther out the null's tail decides, and the more a model errs.
        margin = np.minimum(covariance.variances, _MARGIN) / (1 + len(clear) / _MANY_GROUPS)
        rough = self.background(covariance.plus(margin * self._is_fine(covariance)))
        return replace(rough, finder=self.shapes.finder(covariance, self.axes))

    def _is_fine(self, covariance: Covariance) -> Bools:
        return np.asarray(np.array(covariance.scales) < self.edges[0] * self.shapes.per_mpc)

    def is_clustered(self, rng: np.random.Generator) -> bool:
        """Whether there are plainly more wide pairs than Poisson points would have."""
        expected = self._by_chance(rng).sum() * self.size**2
        return bool(self._pairs(self.galaxies).sum() > 1.1 * expected + 8 * np.sqrt(expected))

    def _by_chance(self, rng: np.random.Generator) -> Floats:
        """The pairs of Poisson points in each bin, over the square of their number."""
        poisson = self.background(Covariance()).mock
        mocks = [poisson(rng) for _ in range(self.repeats)]
        squares = max(sum(len(mock.velocity) ** 2 for mock in mocks), 1)
        return np.asarray(np.sum([self._pairs(mock) for mock in mocks], axis=0) / squares)

    def _clear_groups(self, background: Background, rng: np.random.Generator) -> Candidates:
        repeats = max(self.repeats, 2)
        found = background.finder(self.galaxies, LOWEST_PEAK)
        mocks = (background.finder(background.mock(rng), LOWEST_PEAK) for _ in range(repeats))
        null = np.sort(np.concatenate([mock.score for mock in mocks]))
        expected = (1 + len(null) - np.searchsorted(null, found.score)) / repeats
        alone = found.score > null.max(initial=LOWEST_PEAK) + _FAR_ABOVE
        return found.take((q_values(found.score, expected) <= _CLEAR) | alone)

    def _pairs(self, sample: Galaxies) -> Floats:
        """Summed along the line of sight, which takes out most of the galaxies' own motion."""
        if not len(sample.velocity):
            return np.zeros(len(self.edges) - 1)
        reach = self.shapes.reach[-1]
        index, order = indexed(sample, self.axes, self.edges[-1] / 2, reach)
        step = 1 + len(order) // (2 * _ENOUGH)
        centres = sample.take(order[::step])
        # Otherwise the dense, near end of the survey would have nearly all of the pairs.
        weights = 2 * self.typical / (centres.density + self.typical)
        return np.asarray(step * pair_counts(index, centres, weights, self.edges, reach))

    def _covariance(self, sample: Galaxies, by_chance: Floats) -> Covariance:
        shapes, edges, expected = self.shapes, self.edges, by_chance * len(sample.velocity) ** 2
        ratio = self._pairs(sample) / np.maximum(expected, 1e-300)
        across = np.sqrt(np.linspace(edges[:-1] ** 2, edges[1:] ** 2, 9)[1::2].T) * shapes.per_mpc
        along = np.linspace(0, shapes.reach[-1], 65)[1::2] * shapes.per_velocity
        distances = np.hypot(across[:, :, None], along).reshape(len(ratio), -1)
        return fit_covariance(
            _SCALES * edges[0] * shapes.per_mpc, distances, ratio, expected / 2, _FINER
        )
