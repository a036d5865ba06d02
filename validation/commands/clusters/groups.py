"""Groups of galaxies in redshift space"""

import numpy as np
import pandas as pd

from spatialfdr import find_clusters
from spatialfdr.domain.graph import unit_vectors
from tests.commands.clusters import surveys
from validation.study import Row, real_data, runs

_RUNS = {"lognormal": 100, "Zel'dovich": 100, "chi-squared": 30}
_LINKS = (0.08, 0.11, 0.15)


def gama(scale):
    """The field G09 of GAMA (Driver et al. 2022), with defaults and `redshift`, against the 200
    richest groups of Robotham et al. (2011). A match is within 1 Mpc and 1,000 km/s. A region
    swallows a group if it holds the galaxy nearest to that group's centre. The list ends at 8
    members, so most smaller regions can match nothing."""
    from astropy.cosmology import Planck18

    if (path := real_data("points/gama_g09.csv.gz")) is None:
        return
    groups = pd.read_csv(real_data("points/gama_g09_groups.csv"))
    result = find_clusters(path, redshift="Z", jobs=1)
    z, rich = groups[["Zfof"]].to_numpy(), groups["Nfof"].to_numpy() >= 15
    centres = unit_vectors(groups[["IterCenRA", "IterCenDec"]].to_numpy())

    def apart(table):
        """In Mpc, and infinite beyond 1,000 km/s."""
        cosine = centres @ unit_vectors(table[["RA", "DEC"]].to_numpy()).T
        across = np.arccos(np.minimum(cosine, 1)) * Planck18.angular_diameter_distance(z).value
        along = surveys.LIGHT_SPEED * np.abs(table["redshift"].to_numpy() - z) / (1 + z)
        return np.where(along < 1000, across, np.inf)

    regions = result.regions
    match, holder = apart(regions) < 1, result.site_labels[apart(result.sites).argmin(axis=1)]
    found, large = match.any(axis=1), regions["n_points"].to_numpy() >= 15
    ratio = regions["velocity_dispersion"].to_numpy()[match.argmax(axis=1)] / groups["VelDisp"]
    swallowed = np.bincount(holder[rich])[1:].max()
    setting = f"{len(regions):,} regions"
    yield Row(
        setting, "matched, of 75 with 15 or more members", int(found[rich].sum()), at_least=70
    )
    yield Row(setting, "matched, of all 200", int(found.sum()))
    yield Row(setting, "most of the 75 that one region swallows", int(swallowed), at_most=3)
    yield Row(setting, "share that match no listed group", 1 - match.any(axis=0).mean())
    unmatched = 1 - match.any(axis=0)[large].mean()
    yield Row(setting, f"the same, of the {large.sum()} with 15 or more members", unmatched)
    yield Row(setting, "median velocity dispersion over the listed one", ratio[found].median())


def no_halo(scale):
    """Mock surveys of about 7,000 galaxies, 20° wide and from 100 to 300 Mpc, at FDR 0.05. None
    comes from the fitted null: a lognormal field with a power-law spectrum, the Zel'dovich
    approximation with its infall velocities, and the square of a Gaussian field. There are 20
    replicates, which allow a call in 1 of 21 runs."""
    for name, count in _RUNS.items():
        called, poisson = [], []
        for seed in runs(count, scale):
            galaxies = surveys.survey(np.random.default_rng(seed), surveys.FIELDS[name])
            result = surveys.search(galaxies, seed, replicates=20)
            called.append(len(result.regions) > 0)
            if seed < 3:
                poisson.append(surveys.search(galaxies, seed, replicates=20, null="poisson"))
        yield Row.mean(name, "any region", called, at_most=0.05)
        yield Row.mean(name, "regions under the Poisson null", [len(r.regions) for r in poisson])


def halos(scale):
    """The same fields, with a quarter of the galaxies in NFW halos of 4 to 200 members before
    the flux limit. A group is true if two of its members, and a third of them, are from one halo.
    A halo is found if it is the main part of a true group that holds half of it. Friends-of-friends
    gets the best of three linking lengths and of all least sizes at which it is as pure as we are,
    chosen with knowledge of the truth."""
    for name, count in _RUNS.items():
        ours, theirs = [], {link: [] for link in _LINKS}
        for seed in runs(count, scale):
            galaxies = surveys.survey(np.random.default_rng(seed), surveys.FIELDS[name], 0.25)
            result = surveys.search(galaxies, seed, replicates=20)
            ours.append(surveys.score_groups(result.labels, galaxies["halo"]))
            for link, scores in theirs.items():
                labels = surveys.friends_of_friends(galaxies, link, 1.1 / link)
                scores.append(surveys.score_groups(labels, galaxies["halo"]))
        false = [(~true).sum() / max(len(true), 1) for _, true, _ in ours]
        peer = max(_at_purity(scores, 1 - np.mean(false)) for scores in theirs.values())
        found = [(holder > 0).mean() for _, _, holder in ours]
        yield Row.mean(name, "regions", [len(sizes) for sizes, _, _ in ours])
        yield Row.mean(name, "FDR", false, at_most=0.05)
        yield Row.mean(name, "halos of 10 or more found", found, at_least=round(peer, 3))
        yield Row(name, "the same, by friends-of-friends", peer, runs=len(ours))


def _at_purity(scores, purity):
    """The completeness at the smallest least size of a group that gives this purity."""
    sizes, true, holders = map(np.concatenate, zip(*scores, strict=True))
    pure = (n for n in range(2, sizes.max()) if true[sizes >= n].mean() >= purity)
    return float((holders >= next(pure, np.inf)).mean())


STUDIES = [gama, no_halo, halos]
