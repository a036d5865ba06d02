"""What a search for clusters found, in words, and what its columns and its methods refer to."""

from collections.abc import Iterator

import numpy as np

from spatialfdr.commands.clusters.pixels import tiling_of
from spatialfdr.domain.boxes import Boxes
from spatialfdr.engine.result import Result
from spatialfdr.scan.bandwidths import ball_radius

MEANINGS = {
    "redshift": "the median of the members",
    "radius": "of a ball of the region's size; for a group, the angle to its farthest member",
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
    if len(regions):
        share = regions["n_points"].sum() / result.sites["n_points"].sum()
        held = f"{share:.0%}" if share >= 0.01 else "under 1%"
        things = "galaxies" if facts.get("redshift_space") else "points"
        yield f"The strongest is at {_strongest(result)}. Regions hold {held} of the {things}."
    if "background" in facts:
        beyond = f"{facts['background']['beyond']:.3g} {facts['unit']}".rstrip()
        yield (
            "A region is a knot more compact than the large-scale structure would make: the "
            f"background is as clustered as the data beyond {beyond}, and smooth within that."
        )
        if regions.empty and facts["background"]["sigma"] > 0.5 and "redshift_space" not in facts:
            yield "That background is lumpy. If you seek the lumps, raise --bandwidth."


def detectable_text(result: Result, n_sites: int, effect: float) -> str:
    facts = result.facts
    if facts.get("redshift_space"):
        from spatialfdr.commands.clusters.groups.reach import DISPERSION, overdensity

        radius = np.sqrt(overdensity(n_sites, 1.0, facts["median_density"]) / effect)
        speed = f"a velocity dispersion of {DISPERSION:.0f} km/s"
        return f"a group of {n_sites} galaxies within {radius:.2g} Mpc, with {speed}"
    tiling, measure = tiling_of(facts["cells"]), result.sites["measure"]
    dimensions = len(tiling.shape) if isinstance(tiling, Boxes) else 2
    volume = n_sites * measure.max()
    radius = f"{ball_radius(volume / np.prod(facts['aspect']), dimensions):.2g} {facts['unit']}"
    extra = (effect - 1) * volume * result.sites["expected"].sum() / measure.sum()
    return (
        f"{extra:,.0f} extra points within a radius of {radius.rstrip()}, which is {effect:.1f} "
        "times the usual density"
    )


def _strongest(result: Result) -> str:
    top, names = result.regions.iloc[0], result.facts["coordinates"]
    place = ", ".join(
        f"{name} {top[name]:.7g}" if isinstance(top[name], float) else f"{name} {top[name]}"
        for name in names
    )
    if result.facts.get("redshift_space"):
        size = f"{top['n_points']:,} galaxies within {top['radius_mpc']:.2g} Mpc"
        return f"{place}, redshift {top['redshift']:.4f}: {size}"
    weight = f" that weigh {top['weight']:,.1f}" if "weight" in top else ""
    return f"{place}: {top['n_points']:,} points{weight}, where {top['expected']:,.1f} are expected"
