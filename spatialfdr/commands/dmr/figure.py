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

from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.result import Result
from spatialfdr.genome.axis import GenomeAxis
from spatialfdr.report.style import ACCENT, GREY, HIGH, INK, LOW, THIRD, new_figure

_COLOURS = {"hyper": HIGH, "hypo": LOW, "unknown": ACCENT}
_MARKERS = {
    "hyper": ("^", "hypermethylated"),
    "hypo": ("v", "hypomethylated"),
    "unknown": ("o", "reported"),
}
_MOST_MARKED_SITES = 50_000
_MOST_JOINED_SITES = 100
_FLANK_BASES = 2000
_MOST_NAMED_SAMPLES = 3
# In standard deviations. Samples further from the middle are named.
_OUTLYING = 2.8


def figure(result: Result) -> Figure:
    picture, genome = new_figure(10, 5.5), GenomeAxis.over(result.sites)
    upper, lower = picture.subplots(2, sharex=True)
    _draw_candidates(upper, genome, result)
    _draw_sites(lower, genome, result)
    genome.label(lower)
    upper.tick_params(axis="x", length=0)
    count, name = len(result.regions), result.facts["contrast"][:60]
    name = name if "samples" in result.tables else f"P-values of column {name!r}"
    upper.set_title(f"{name}: {count:,} region{'s' * (count != 1)}")
    if len(result.candidates):
        picture.legend(loc="outside lower center", ncols=3)
    return picture


def _draw_candidates(axes: Axes, genome: GenomeAxis, result: Result) -> None:
    candidates = result.candidates
    kinds = candidates["direction"].where(candidates["region"] > 0, "not reported")
    size = float(np.clip(120 / np.sqrt(len(candidates) + 1), 3, 6))
    for kind, colour in ({"not reported": GREY} | _COLOURS).items():
        if len(part := candidates[kinds == kind]):
            x = genome.x(part["chrom"], (part["start"] + part["end"]) / 2)
            marker, name = _MARKERS.get(kind, (".", kind))
            style: dict[str, Any] = {"ms": size, "mew": 0, "color": colour, "rasterized": True}
            axes.plot(x, part["score"], marker, label=f"{name} ({len(part):,})", **style)
    if candidates["score"].max() > 50:
        axes.set_yscale("symlog", linthresh=10)
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set_ylabel("Score of each candidate region")


def _draw_sites(axes: Axes, genome: GenomeAxis, result: Result) -> None:
    sites, regions, labels = result.sites, result.regions, result.site_labels
    z, marked = sites["z"].to_numpy(), np.count_nonzero(labels)
    genome.scatter(axes, sites, z)
    size = float(np.clip(150 / np.sqrt(marked + 1), 1.2, 4))
    for direction, colour in _COLOURS.items():
        numbers = regions.loc[regions["direction"] == direction, "region"]
        inside = np.flatnonzero(np.isin(labels, numbers))[:: 1 + marked // _MOST_MARKED_SITES]
        x = genome.x(sites["chrom"].iloc[inside], sites["start"].iloc[inside])
        axes.plot(x, z[inside], ".", ms=size, mew=0, color=colour, rasterized=True)
    axes.axhline(0, color=INK, lw=0.5)
    axes.set_ylabel("Score of each site (z)")


def extra_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """Values are stored around the strongest candidates only."""
    stored = result.candidates.head(result.facts["plotted_regions"])
    for _, region in stored[stored["region"] > 0].iterrows():
        yield f"region_{region['region']}", _region_figure(result, region)
    if "components" in result.facts:
        yield "samples", _component_figure(result)


def _component_figure(result: Result) -> Figure:
    samples, groups = result.tables["samples"], result.facts["groups"]
    x, y, trait = (samples[name].to_numpy() for name in ("component_1", "component_2", "trait"))
    picture = new_figure(6, 4.8)
    axes = picture.subplots()
    if groups:
        styles = zip((ACCENT, THIRD), "o^", strict=True)
        dots = [
            axes.scatter(x[trait == code], y[trait == code], 36, colour, marker=marker, alpha=0.8)
            for code, (colour, marker) in enumerate(styles)
        ]
        picture.legend(dots, [name[:30] for name in groups], loc="outside lower center", ncols=2)
    else:
        picture.colorbar(axes.scatter(x, y, 36, trait), ax=axes, label=result.facts["trait"][:40])
    far = np.hypot(x / (x.std() or 1), y / (y.std() or 1))
    named = np.argsort(-far)[: min(_MOST_NAMED_SAMPLES, (far > _OUTLYING).sum())]
    # Each name has its own side, since outliers often lie together.
    for row, offset in zip(named, ((4, 6), (4, -12), (-30, 6)), strict=False):
        name = samples["sample"].iloc[row][:20]
        axes.annotate(name, (x[row], y[row]), offset, textcoords="offset points", fontsize=8)
    axes.margins(0.12)
    first, second = result.facts["components"]
    axes.set_xlabel(f"Component 1 ({first:.0%} of the variance)")
    axes.set_ylabel(f"Component 2 ({second:.0%})")
    adjusted = result.settings.get("covariates") or result.settings.get("block")
    axes.set_title("Samples on their first components" + ", after the covariates" * bool(adjusted))
    return picture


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
    name = region["chrom"][:40]
    axes.set_xlabel(f"Position on {'chromosome ' * (len(name) <= 2)}{name} (bp)")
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
    marker, window = (".-", 1) if len(x) <= _MOST_JOINED_SITES else (".", len(x) // 30)
    for column, colour in zip(values.T, colours, strict=True):
        seen = ~np.isnan(column)
        axes.plot(x[seen], column[seen], marker, color=colour, alpha=alpha, lw=0.5, ms=4, mew=0)
    axes.set_ylim(-0.03, 1.03)
    axes.set_ylabel("Methylation")
    if not groups:
        picture.colorbar(shades, ax=axes, label=result.facts["trait"][:40])
        return
    lines, labels = [], []
    for code, (name, colour, dash) in enumerate(
        zip(groups, (ACCENT, THIRD), ("--", "-"), strict=True)
    ):
        mean = pd.DataFrame(values[:, trait == code]).mean(axis=1)
        mean = mean.rolling(window, center=True, min_periods=1).mean()
        lines += axes.plot(x, mean, dash, color=colour, lw=2.2)
        kind = f"{'running ' * (window > 1)}mean of {(trait == code).sum()} samples"
        labels.append(f"{name[:30]}: {kind}")
    # Given outright, since matplotlib passes over a line whose own label starts with "_".
    picture.legend(lines, labels, loc="outside lower center", ncols=2)
