"""The score that a planted group would reach, from which `Result.detectable` follows.

Groups are put at galaxies that are in none, so they have the survey's depths and surroundings.
"""

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.contrast import contrast
from spatialfdr.commands.clusters.groups.finder import (
    RING,
    Cylinders,
    GroupFinder,
    kernel_volume,
    ring_volume,
)
from spatialfdr.commands.clusters.groups.neighbours import Galaxies, neighbours
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.detectable import POWER
from spatialfdr.engine.evidence import Evidence
from spatialfdr.scan import Scores

DISPERSION = 300.0
"""Of the members' velocities, in km/s."""

_MEMBERS = (5, 10, 20)
# In radii of the largest cylinder.
_RADII = (1.4, 0.9, 0.6, 0.4, 0.25, 0.12)
_PLANTINGS = 96


def overdensity(members: int, radius: float, density: float) -> float:
    """In a cylinder of two dispersions each way. `density` is per square Mpc and km/s."""
    return members / (density * np.pi * radius**2 * 4 * DISPERSION)


def group_reach(
    finder: GroupFinder, galaxies: Galaxies, evidence: Evidence, rng: np.random.Generator
) -> pd.DataFrame:
    """The `effect` is the overdensity of `n_sites` members at the survey's median density."""
    density, rows = float(np.median(galaxies.density)), []
    single = np.setdiff1d(np.arange(len(galaxies.velocity)), evidence.candidates.members)
    # In order of velocity, so that the order of the input's rows does not matter.
    single = single[np.argsort(galaxies.velocity[single])] if len(single) else np.zeros(1, int)
    hosts = galaxies.take(single[np.linspace(0, len(single), _PLANTINGS, False, dtype=int)])
    surroundings = _surroundings(finder, galaxies, hosts)
    for members in _MEMBERS:
        offsets = _in_discs(members, rng)
        for radius in np.multiply(_RADII, finder.cylinders.size):
            scores = _scores(
                finder.cylinders, hosts, *surroundings, offsets * [radius, radius, DISPERSION]
            )
            rows.append(
                (members, overdensity(members, radius, density), np.quantile(scores, 1 - POWER))
            )
    table = pd.DataFrame(rows, columns=["n_sites", "effect", "score"])
    site = np.full(len(table), np.argmax(evidence.strata == evidence.stratum_shares.argmax()))
    own = Scores(table["score"].to_numpy(), site, np.zeros(len(table), int))
    return table.assign(score=evidence.shared_scores(own))


def _in_discs(members: int, rng: np.random.Generator) -> Floats:
    """(plantings, members, 3): uniform in the unit disc, and normal along the line of sight."""
    size = _PLANTINGS, members
    across = np.sqrt(rng.random(size)) * np.exp(2j * np.pi * rng.random(size))
    return np.stack([across.real, across.imag, rng.normal(size=size)], axis=2)


def _surroundings(
    finder: GroupFinder, galaxies: Galaxies, hosts: Galaxies
) -> tuple[Floats, Floats]:
    """What the other galaxies add to each host's cylinders, and to its ring."""
    index, cylinders = finder.index(galaxies)[0], finder.cylinders
    found, squares = (
        np.empty(len(galaxies.velocity) + 1, np.int64),
        np.empty(len(galaxies.velocity) + 1),
    )
    sums, rings = [], []
    for direction, velocity, distance, _ in zip(*hosts, strict=True):
        angle, reach = RING[1] * cylinders.size / distance, cylinders.reach[-1]
        count = neighbours(index, (*direction, velocity), angle, reach, found, squares)
        across, along = squares[:count] * distance**2, index.velocity[found[:count]] - velocity
        sums.append(_weights(cylinders, across, along).sum(axis=1))
        rings.append((across > (RING[0] * cylinders.size) ** 2).sum())
    return np.array(sums).T, np.array(rings, float)


def _weights(cylinders: Cylinders, squares: Floats, along: Floats) -> Floats:
    """By level, for pairs at these squared separations and velocities. A galaxy is no pair."""
    steps = len(cylinders.profile) - 1
    step = np.multiply.outer(steps / cylinders.radius**2, squares).astype(int)
    inside = (step < steps) & np.greater.outer(cylinders.reach, np.abs(along)) & (squares > 0)
    return np.asarray(inside * cylinders.profile[np.minimum(step, steps)])


def _scores(
    cylinders: Cylinders, hosts: Galaxies, around: Floats, rings: Floats, members: Floats
) -> Floats:
    """Of each planted group, at its best galaxy and cylinder."""
    # The host stays where it is, at the centre.
    members = np.pad(members, ((0, 0), (0, 1), (0, 0)))
    gaps = members[:, :, None] - members[:, None]
    own = _weights(cylinders, gaps[..., 0] ** 2 + gaps[..., 1] ** 2, gaps[..., 2]).sum(axis=3)
    scores, ring_means = np.zeros(around.shape), hosts.density * ring_volume(cylinders)
    for level, terms in enumerate(cylinders.terms):
        sums, means = own[level].max(axis=1) + around[level], kernel_volume(cylinders, level)
        for host, values in enumerate(
            zip(sums, means * hosts.density, rings, ring_means, strict=True)
        ):
            scores[level, host] = contrast(*values, terms)
    return np.asarray(scores.max(axis=0))
