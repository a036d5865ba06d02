"""The sizes of the cylinders in which groups are sought."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr.commands.clusters.adapter.survey import Survey
from spatialfdr.commands.clusters.contrast import SPREAD, contrast_terms
from spatialfdr.commands.clusters.cox import Covariance
from spatialfdr.commands.clusters.groups.finder import RING, Cylinders, GroupFinder
from spatialfdr.domain.arrays import Floats
from spatialfdr.scan import Kernel
from spatialfdr.scan.bandwidths import equivalent_radius

# In Mpc: from the core of a small group to most of a rich cluster.
_USUAL_RADII = (0.35, 0.7, 1.4)
# Half the length of a cylinder of 1 Mpc, in km/s. It grows as the root of the radius.
_USUAL_REACH = 1000.0
_PROFILE_STEPS = 256
# Factors on the terms of the contrast. A real group raises its own ring, by the galaxies that
# fall in, so the ring's slope is lowered. So is the spread, or no rich group could score highly.
_FOR_GROUPS = np.array([1, 1, 1, 0.7, 0.4])


@dataclass(frozen=True)
class Shapes:
    kernel: Kernel
    bandwidths: tuple[float, ...]
    radius: Floats
    """In proper Mpc: that of the Epanechnikov kernel which is as wide."""
    reach: Floats
    """Half the length, in km/s."""
    per_mpc: float
    per_velocity: float
    """Comoving Mpc for each of these units, at the survey's median redshift."""

    @classmethod
    def chosen(
        cls,
        survey: Survey,
        kernel: Kernel,
        bandwidths: Sequence[float] | None,
        elongation: float | None,
    ) -> Self:
        """`elongation` is a cylinder's length over its width."""
        selection, middle = survey.selection, float(np.median(survey.redshift))
        along = float(np.interp(middle, selection.redshift, selection.mpc_per_velocity))
        widening = equivalent_radius(kernel, 2)
        widths = tuple(bandwidths or (float(f"{r / widening:.3g}") for r in _USUAL_RADII))
        radius = np.array(widths) * widening
        reach = _USUAL_REACH * np.sqrt(radius)
        if elongation is not None:
            reach = elongation * radius * (1 + middle) / along
        return cls(kernel, widths, radius, reach, 1 + middle, along)

    def finder(self, covariance: Covariance, axes: Floats) -> GroupFinder:
        squares = (np.arange(_PROFILE_STEPS) + 0.5) / _PROFILE_STEPS
        profile = self.kernel(np.sqrt(squares) * self.kernel.support)
        profile = profile * profile.sum() / np.square(profile).sum()
        ends, share = np.array(self.bandwidths) * self.kernel.support, SPREAD[0]
        around = self.radius[-1] * np.sqrt(np.interp(share, [0, 1], np.square(RING)))
        within = np.sqrt(np.interp(share, np.cumsum(profile) / profile.sum(), squares))
        ring = self._spread(around, self.reach[-1])
        terms = [
            contrast_terms(covariance, self._spread(end * within, reach), ring, on_a_point=True)
            for end, reach in zip(ends, self.reach, strict=True)
        ]
        profile = np.append(profile, profile.mean())
        cylinders = Cylinders(
            ends, self.reach, profile, np.array(terms) * _FOR_GROUPS, float(self.radius[-1])
        )
        return GroupFinder(cylinders, self.bandwidths, axes)

    def _spread(self, across: Floats, reach: float) -> Floats:
        """Comoving positions at these distances from the axis of a cylinder."""
        turn, along = 2 * np.pi * SPREAD[1], (2 * SPREAD[2] - 1) * reach * self.per_velocity
        return np.column_stack([*(across * self.per_mpc * [np.cos(turn), np.sin(turn)]), along])
