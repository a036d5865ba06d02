"""What a search for clusters found, in words, and what its columns and its methods refer to."""

from collections.abc import Iterator

import numpy as np

from spatialfdr.commands.clusters.pixels import tiling_of
from spatialfdr.domain.boxes import Boxes
from spatialfdr.engine.result import Result
from spatialfdr.scan.bandwidths import ball_radius

MEANINGS = {
    "redshift": "the median of the members",
    "radius": "of a ball of the region's size; in redshift space, of the farthest member, in degrees",
    "radius_mpc": "the proper distance of the farthest member, across the line of sight",
    "velocity_dispersion": "of the members, in km/s in their rest frame, by the gapper",
    "n_points": "the points in the region",
    "weight": "the sum of their weights",
    "expected": "what the region would hold at the mean density",
    "overdensity": "what it holds, over what is expected",
    "bandwidth": "the one that found the region",
}
REFERENCES = {
    ("Beers", 1990): (
        "Beers, T., Flynn, K. and Gebhardt, K. (1990). Measures of location and scale for "
        "velocities in clusters of galaxies: a robust approach. Astronomical Journal 100, 32–46."
    ),
    ("Landy", 1993): (
        "Landy, S. and Szalay, A. (1993). Bias and variance of angular correlation functions. "
        "Astrophysical Journal 412, 64–71."
    ),
    ("Møller", 1998): (
        "Møller, J., Syversveen, A. and Waagepetersen, R. (1998). Log Gaussian Cox processes. "
        "Scandinavian Journal of Statistics 25, 451–482."
    ),
}
DETECTABLE_AXES = ("cells of the cluster, or galaxies of the group", "overdensity")


def findings(result: Result) -> Iterator[str]:
    facts, regions = result.facts, result.regions
    deep = facts.get("redshift_space", False)
    if len(regions):
        top, used = regions.iloc[0], result.sites["n_points"].sum()
        place = ", ".join(f"{name} {_plain(top[name])}" for name in facts["coordinates"])
        held = f"{regions['n_points'].sum() / used:.0%} of the {'galaxies' if deep else 'points'}"
        if deep:
            place += f", redshift {top['redshift']:.4f}"
            what = f"{top['n_points']:,} galaxies within {top['radius_mpc']:.2g} Mpc"
        else:
            what = f"{top.get('weight', top['n_points']):,.0f} points where {top['expected']:,.1f} are expected"
        yield f"The strongest is at {place}: {what}. Regions hold {held}."
    if "background" in facts:
        beyond = f"{facts['background']['beyond']:.3g} {facts['unit']}".rstrip()
        yield (
            "A region is a knot more compact than the large-scale structure would make: the "
            f"background is as clustered as the data beyond {beyond}, and smooth within that."
        )


def detectable_text(result: Result, n_sites: int, effect: float) -> str:
    facts = result.facts
    if facts.get("redshift_space"):
        from spatialfdr.commands.clusters.groups.planting import DISPERSION, overdensity

        radius = np.sqrt(overdensity(n_sites, 1.0, facts["median_density"]) / effect)
        return f"a group of {n_sites} galaxies within {radius:.2g} Mpc, moving at {DISPERSION:.0f} km/s"
    tiling, measure = tiling_of(facts["cells"]), result.sites["measure"]
    dimensions = len(tiling.shape) if isinstance(tiling, Boxes) else 2
    volume = n_sites * measure.max()
    radius = f"{ball_radius(volume / np.prod(facts['aspect']), dimensions):.2g} {facts['unit']}"
    extra = (effect - 1) * volume * result.sites["expected"].sum() / measure.sum()
    return (
        f"{extra:,.0f} extra points within a radius of {radius.rstrip()}, which is {effect:.1f} "
        "times the usual density"
    )


def _plain(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
