"""Redshift surveys with known groups, from generators that share nothing with the fitted null."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import fft
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from spatialfdr import find_clusters
from spatialfdr.domain.graph import to_degrees, unit_vectors

LIGHT_SPEED, HUBBLE = 299_792.458, 67.66
CELL = 2.0
"""Of the fields, in Mpc."""


@dataclass(frozen=True)
class Cone:
    """A square field at RA 0, on the equator, seen from `near` to `far` Mpc."""

    degrees: float = 20
    near: float = 100
    far: float = 300
    density: float = 0.012
    """Per cubic Mpc at the near end. It falls to a quarter at the far end."""

    @property
    def window(self):
        half = self.degrees / 2
        return -half % 360, -half, half, half

    @property
    def shape(self):
        width = 2 * self.far * np.sin(np.radians(self.degrees / 2))
        sides = np.array([self.far - 0.9 * self.near, width, width]) / CELL + 2
        return tuple(fft.next_fast_len(int(side), real=True) for side in sides)


USUAL = Cone()
"""About 7,000 galaxies."""


@cache
def _amplitude(shape, spectrum, smoothing):
    axes = [*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2])]
    waves = [(2 * np.pi / CELL * axis).astype(np.float32) for axis in np.ix_(*axes)]
    k = np.sqrt(sum(wave**2 for wave in waves))
    k[0, 0, 0] = 1
    if spectrum == "cold dark matter":
        # The transfer function of Bardeen, Bond, Kaiser and Szalay (1986).
        q = k / 0.14
        tail = 1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4
        power = k * (np.log1p(2.34 * q) / (2.34 * q)) ** 2 / np.sqrt(tail)
    else:
        power = k**-1.5
    amplitude = np.sqrt(power) * np.exp(-0.5 * (k * smoothing) ** 2)
    amplitude[0, 0, 0] = 0
    return waves, k, amplitude


def _modes(rng, shape, spectrum, smoothing, sigma):
    waves, k, amplitude = _amplitude(shape, spectrum, smoothing)
    modes = amplitude * rng.standard_normal((*k.shape, 2), np.float32).view(np.complex64)[..., 0]
    field = fft.irfftn(modes, shape)
    return waves, k, modes * (sigma / field.std()), field * (sigma / field.std())


def _from_density(rng, density, count):
    running = np.cumsum(density, dtype=float)
    cells = np.searchsorted(running, np.sort(rng.random(count)) * running[-1])
    corners = np.column_stack(np.unravel_index(cells, density.shape))
    return rng.permutation(corners + rng.random((count, 3))) * CELL, np.zeros(count)


def lognormal(rng, shape, count):
    """A power law of slope -1.5, smoothed over 2 Mpc, with a standard deviation of 1.2."""
    return _from_density(rng, np.exp(_modes(rng, shape, "power law", 2.0, 1.2)[3]), count)


def chi_squared(rng, shape, count):
    """The square of a Gaussian field, which has wide voids and a lighter tail."""
    return _from_density(rng, _modes(rng, shape, "cold dark matter", 2.0, 1.0)[3] ** 2, count)


def zeldovich(rng, shape, count):
    """Walls and filaments: the truncated Zel'dovich approximation, with its infall velocities."""
    from scipy.ndimage import map_coordinates

    waves, k, modes, _ = _modes(rng, shape, "cold dark matter", 3.0, 1.1)
    start = rng.random((3, count)) * np.array(shape)[:, None]
    moves = [fft.irfftn(1j * wave / k**2 * modes, shape) for wave in waves]
    shift = np.array([map_coordinates(move, start, order=1, mode="grid-wrap") for move in moves])
    return (start * CELL + shift).T % (np.array(shape) * CELL), 0.52 * HUBBLE * shift[0]


FIELDS = {"lognormal": lognormal, "chi-squared": chi_squared, "Zel'dovich": zeldovich}


def _halos(rng, count, fewest):
    """Each member's halo, its offset in Mpc and its velocity. Profiles are NFW with c = 5."""
    sizes = np.minimum(fewest * rng.random(count) ** (-1 / 1.4), 200).astype(int)
    sizes = sizes[np.cumsum(sizes) <= count]
    halo = np.repeat(np.arange(len(sizes)), sizes)
    steps = np.linspace(0, 1, 100)
    mass = np.log1p(5 * steps) - 5 * steps / (1 + 5 * steps)
    size = np.cbrt(sizes[halo] / 10)
    radius = 0.8 * size * np.interp(rng.random(len(halo)), mass / mass[-1], steps)
    offset = rng.normal(size=(len(halo), 3))
    offset *= (radius / np.linalg.norm(offset, axis=1))[:, None]
    return halo, offset, rng.normal(0, 330 * size)


@cache
def _redshifts():
    from astropy.cosmology import Planck18

    redshift = np.linspace(0, 0.5, 101)
    return Planck18.comoving_distance(redshift).value, redshift


def survey(rng, field, in_halos=0.0, cone=USUAL, fewest=4):
    """Galaxies with their `halo`, or -1. Halos lie where galaxies of the field would."""
    shape = cone.shape
    total = int(cone.density * np.prod(shape) * CELL**3)
    halo, offset, motion = _halos(rng, int(total * in_halos), fewest)
    alone, halos = total - len(halo), halo.max(initial=-1) + 1
    places, flow = field(rng, shape, alone + halos)
    which = np.append(np.arange(alone), alone + halo)
    places = places[which] + np.vstack([np.zeros((alone, 3)), offset])
    velocity = flow[which] + np.append(rng.normal(0, 100, alone), motion)
    places += np.array([0.9 * cone.near, -shape[1] * CELL / 2, -shape[2] * CELL / 2])
    distance = np.linalg.norm(places, axis=1)
    ra, dec = to_degrees(places).T
    z = np.interp(distance, *_redshifts())
    z += (1 + z) * velocity / LIGHT_SPEED
    seen = rng.random(total) < 0.25 ** (((distance - cone.near) / (cone.far - cone.near)) ** 2)
    seen &= (np.abs((ra + 180) % 360 - 180) < cone.degrees / 2) & (np.abs(dec) < cone.degrees / 2)
    low, high = np.interp([cone.near, cone.far], *_redshifts())
    table = pd.DataFrame(
        {"ra": ra, "dec": dec, "z": z, "halo": np.append(np.full(alone, -1), halo)}
    )
    return table[seen & (z > low) & (z < high)].reset_index(drop=True)


def search(galaxies, seed=0, cone=USUAL, **options):
    """40 replicates are few, and still use nearly all of the level 0.05: 2 in 41."""
    usual = {"redshift": "z", "window": cone.window, "seed": seed, "jobs": 1, "replicates": 40}
    return find_clusters(galaxies, **usual | options)


def friends_of_friends(galaxies, across=0.06, along=18):
    """Labels from 1. The links are in mean separations, as in Robotham et al. (2011)."""
    distance = np.interp(galaxies["z"], *_redshifts()[::-1])
    direction = unit_vectors(galaxies[["ra", "dec"]].to_numpy())
    counts, edges = np.histogram(distance, 12)
    dec = np.radians(galaxies["dec"])
    area = np.radians(np.ptp((galaxies["ra"] + 180) % 360)) * np.ptp(np.sin(dec))
    spacing = np.cbrt(area * np.diff(edges**3) / 3 / np.maximum(counts, 1))
    link = across * np.interp(distance, (edges[1:] + edges[:-1]) / 2, spacing)
    # In these coordinates, a ball holds every cylinder.
    depth = np.log(distance)[:, None] / along
    tree = KDTree(np.hstack([direction, depth]))
    first, second = tree.query_pairs(1.5 * (link / distance).max(), output_type="ndarray").T
    mean = (link[first] + link[second]) / 2
    apart = np.linalg.norm(direction[first] - direction[second], axis=1) * distance[first]
    near = (apart < mean) & (np.abs(distance[first] - distance[second]) < along * mean)
    links = coo_array((near[near], (first[near], second[near])), (len(distance),) * 2)
    return connected_components(links, directed=False)[1] + 1


def score_groups(labels, halo, rich=10):
    """Each group's size and whether it is true; and for each rich halo, its group's size or 0.

    A group is true if at least two of its members, and a third of them, are from one halo. A
    halo is found by a true group that holds half of its members, and no more of another halo's.
    """
    halo, sizes = np.asarray(halo), np.bincount(labels)
    both = (labels > 0) & (halo >= 0)
    (group, own), shared = np.unique([labels[both], halo[both]], axis=1, return_counts=True)
    true = np.zeros(len(sizes), bool)
    true[group[(shared >= 2) & (3 * shared >= sizes[group])]] = True
    members = np.bincount(halo[halo >= 0])
    holder = np.zeros(len(members), int)
    most = np.zeros(len(sizes), int)
    np.maximum.at(most, group, shared)
    holds = (2 * shared >= members[own]) & true[group] & (shared == most[group])
    holder[own[holds]] = sizes[group[holds]]
    return sizes[1:], true[1:], holder[members >= rich]
