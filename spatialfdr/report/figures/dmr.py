"""A Manhattan plot of differential methylation, and the top regions with every sample."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from spatialfdr.analyses.result import Result
from spatialfdr.domain.arrays import Floats
from spatialfdr.report.figures.genome import GenomeAxis
from spatialfdr.report.style import ACCENT, GREY, HIGH, INK, LOW, THIRD, new_figure

_COLOURS = {"hyper": HIGH, "hypo": LOW, "unknown": ACCENT}
_MOST_MARKED_SITES = 50_000
_FLANK_BASES = 2000


def figure(result: Result) -> Figure:
    sites, regions, labels = result.sites, result.regions, result.site_labels
    picture = new_figure(10, 4)
    axes, genome = picture.subplots(), GenomeAxis.over(sites)
    z = sites["z"].to_numpy()
    genome.scatter(axes, sites, z)
    for direction, colour in _COLOURS.items():
        numbers = regions.loc[regions["direction"] == direction, "region"]
        inside = np.flatnonzero(np.isin(labels, numbers))
        inside = inside[:: 1 + len(inside) // _MOST_MARKED_SITES]
        if len(inside):
            x = genome.x(sites["chrom"].iloc[inside], sites["start"].iloc[inside])
            name = "regions" if direction == "unknown" else f"{direction}methylated regions"
            size = float(np.clip(200 / np.sqrt(len(inside)), 1.5, 4.5))
            style: dict[str, Any] = {"ms": size, "mew": 0, "color": colour, "rasterized": True}
            axes.plot(x, z[inside], ".", label=f"{name} ({len(numbers):,})", **style)
    axes.axhline(0, color=INK, lw=0.5)
    genome.label(axes)
    axes.set_ylabel("Score of each site (z)")
    name = f"{regions['sample'].iloc[0][:60]}: " if len(regions) else ""
    axes.set_title(f"{name}{len(regions):,} region{'s' * (len(regions) != 1)}")
    if len(regions):
        picture.legend(loc="outside lower center", ncols=2, markerscale=3)
    return picture


def extra_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """Values are stored around the strongest candidates only."""
    stored = result.candidates.head(result.facts["plotted_regions"])
    for _, region in stored[stored["region"] > 0].iterrows():
        yield f"region_{region['region']}", _region_figure(result, region)


def _region_figure(result: Result, region: pd.Series) -> Figure:
    sites = result.sites.iloc[result.arrays["plotted_sites"]]
    start, end = region["start"], region["end"]
    flank = max(_FLANK_BASES, (end - start) // 2)
    near = (sites["chrom"] == region["chrom"]) & sites["start"].between(start - flank, end + flank)
    x = sites.loc[near, "start"].to_numpy() + 1
    picture = new_figure(7.5, 3.8)
    axes = picture.subplots()
    axes.axvspan(start + 0.5, end + 0.5, color=GREY, alpha=0.15, lw=0)
    if "plotted_values" in result.arrays:
        _draw_samples(picture, axes, x, result.arrays["plotted_values"][near.to_numpy()], result)
    else:
        axes.axhline(0, color=INK, lw=0.5)
        axes.plot(x, sites.loc[near, "z"], "o", ms=4, color=_COLOURS[region["direction"]])
        axes.set_ylabel("Score of each site (z)")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_xlabel(f"Position on {region['chrom'][:40]} (bp)")
    axes.set_title(_title(region))
    return picture


def _title(region: pd.Series) -> str:
    parts = [f"Region {region['region']} (shaded): {region['n_sites']:,} sites"]
    parts += [f"effect {region['effect']:+.2g}"] if pd.notna(region["effect"]) else []
    parts += [f"q = {region['q_value']:.2g}"] if pd.notna(region["q_value"]) else []
    genes = region.get("genes")
    return ", ".join(parts + ([genes[:40]] if isinstance(genes, str) and genes else []))


def _draw_samples(picture: Figure, axes: Axes, x: Floats, values: Floats, result: Result) -> None:
    trait, groups = result.tables["samples"]["trait"].to_numpy(), result.facts["groups"]
    shades = ScalarMappable(Normalize(trait.min(), trait.max()), colormaps["viridis"])
    colours = [(ACCENT, THIRD)[int(t)] for t in trait] if groups else shades.to_rgba(trait)
    alpha = float(np.clip(2 / np.sqrt(len(trait)), 0.15, 0.7))
    for column, colour in zip(values.T, colours, strict=True):
        seen = ~np.isnan(column)
        axes.plot(x[seen], column[seen], ".-", color=colour, alpha=alpha, lw=0.5, ms=4, mew=0)
    axes.set_ylim(-0.03, 1.03)
    axes.set_ylabel("Methylation")
    if not groups:
        picture.colorbar(shades, ax=axes, label=result.facts["trait"][:40])
        return
    for code, (name, colour, dash) in enumerate(
        zip(groups, (ACCENT, THIRD), ("--", "-"), strict=True)
    ):
        mean = pd.DataFrame(values[:, trait == code]).mean(axis=1)
        label = f"{name[:30]}: mean of {(trait == code).sum()} samples"
        axes.plot(x, mean, dash, color=colour, lw=2.2, label=label)
    picture.legend(loc="outside lower center", ncols=2)
