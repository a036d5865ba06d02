"""The cohort's frequency plot, with its recurrent regions, above its heat map."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from spatialfdr.commands.cnv.recurrent.summary import place_names
from spatialfdr.engine.result import Result
from spatialfdr.genome.axis import GenomeAxis
from spatialfdr.report.style import HIGH, INK, LOW, PALE, new_figure

# About the pixels that the panels are wide.
_COLUMNS = 1400
_MOST_NAMED_SAMPLES = 50
_LABEL_WIDTH = 0.0065
"""Of one character, as a share of the axis."""


def figure(result: Result) -> Figure:
    samples, genome = result.facts["samples"], GenomeAxis.over(result.sites)
    height = float(np.clip(0.095 * samples, 1.5, 4.8))
    picture = new_figure(11, 4.0 + height)
    top, bottom = picture.subplots(2, 1, height_ratios=[3.2, height])
    edges = np.linspace(genome.spans["left"].min(), genome.spans["right"].max(), _COLUMNS + 1)
    highest = _draw_frequencies(top, genome, result.sites, edges)
    _draw_regions(top, genome, result, highest)
    _draw_heat_map(bottom, genome, result.tables["segments"], edges)
    for axes in (top, bottom):
        genome.label(axes)
        if len(genome.spans) < 100:
            for border in genome.spans["left"][1:]:
                axes.axvline(border, color=PALE, lw=0.4, zorder=1)
    top.set(xlabel="", title=f"{samples:,} samples, {len(result.regions):,} recurrent regions")
    keys = [
        Patch(color=HIGH, alpha=0.6, label="gain"),
        Patch(color=LOW, alpha=0.6, label="loss"),
        Line2D([], [], color=INK, lw=3, label="broad region"),
        Line2D([], [], color=INK, marker="v", ls="", ms=5, label="focal region"),
    ]
    picture.legend(handles=keys, loc="outside upper right", ncols=4)
    return picture


def _columns(genome: GenomeAxis, rows: pd.DataFrame, edges: np.ndarray) -> list[np.ndarray]:
    """The first column of pixels that each row touches, and the one after its last."""
    first = edges.searchsorted(genome.x(rows["chrom"], rows["start"]), "right") - 1
    first = first.clip(0, _COLUMNS - 1)
    stop = edges.searchsorted(genome.x(rows["chrom"], rows["end"]))
    return [first, stop.clip(first + 1, _COLUMNS)]


def _draw_frequencies(
    axes: Axes, genome: GenomeAxis, sites: pd.DataFrame, edges: np.ndarray
) -> float:
    """Each column shows its highest site, so that a narrow peak keeps its height."""
    first, stop = _columns(genome, sites, edges)
    ends = np.append(first[1:] + 1, 0)
    # Up to the next site of its chromosome, as sparse probes leave room between segments.
    stop = np.where(np.diff(sites["chrom"].cat.codes, append=-1) == 0, ends, stop)
    owner = np.repeat(np.arange(len(sites)), stop - first)
    column = first[owner] + np.arange(len(owner)) - owner.searchsorted(owner)
    for name, sign, colour in (("gain", 1, HIGH), ("loss", -1, LOW)):
        share = np.zeros(_COLUMNS)
        np.maximum.at(share, column, sites[name].to_numpy()[owner])
        axes.stairs(sign * share, edges, fill=True, color=colour, alpha=0.6, lw=0)
    highest = max(float(sites[["gain", "loss"]].to_numpy().max()), 0.1)
    axes.axhline(0, color=INK, lw=0.5)
    axes.set_ylim(-1.4 * highest, 1.4 * highest)
    axes.set_yticks([tick for tick in axes.get_yticks() if abs(tick) <= min(1.1 * highest, 1.001)])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(share):.0%}"))
    axes.set_ylabel("Samples with a loss | gain")
    return highest


def _draw_regions(axes: Axes, genome: GenomeAxis, result: Result, highest: float) -> None:
    """Broad regions are bars and focal ones arrows. Labels go to broad ones first."""
    regions, width = result.regions, np.ptp(genome.spans[["left", "right"]].to_numpy())
    lefts, rights = (genome.x(regions["chrom"], regions[edge]) for edge in ("start", "end"))
    taken: list[tuple[int, float, float]] = []
    placed = regions.assign(place=place_names(result), left=lefts, right=rights)
    for row in placed.sort_values("scale", kind="stable").itertuples():
        place, left, right = row.place, row.left, row.right
        sign, colour = (1, HIGH) if row.direction == "gain" else (-1, LOW)
        middle = (left + right) / 2
        if row.scale == "broad":
            axes.hlines(sign * 1.06 * highest, left, right, color=colour, lw=3)
        else:
            axes.plot(middle, sign * 1.16 * highest, "v" if sign > 0 else "^", color=colour, ms=5)
        genes = [name for name in getattr(row, "genes", "").split(",") if name]
        label = genes[0][:12] if len(genes) == 1 else f"#{row.region}" if ":" in place else place
        half = _LABEL_WIDTH * width * (len(label) + 0.5) / 2
        if all(side != sign or abs(middle - at) > half + other for side, at, other in taken):
            taken.append((sign, middle, half))
            axes.text(middle, sign * 1.3 * highest, label, ha="center", va="center", fontsize=8)


def _draw_heat_map(
    axes: Axes, genome: GenomeAxis, segments: pd.DataFrame, edges: np.ndarray
) -> None:
    """A row for each sample, the most altered first. Short segments are painted last."""
    names, sample = segments["sample"].cat.categories, segments["sample"].cat.codes.to_numpy()
    effect, length = segments["effect"].to_numpy(), (segments["end"] - segments["start"]).to_numpy()
    first, stop = _columns(genome, segments, edges)
    image = np.zeros((len(names), _COLUMNS), np.float32)
    for row in np.argsort(-length, kind="stable"):
        image[sample[row], first[row] : stop[row]] = effect[row]
    order = np.argsort(-np.abs(image).clip(max=0.5).sum(axis=1), kind="stable")
    changed = np.abs(image[np.abs(image) > 0.05])
    # Room above the usual change, so that an amplicon shows on a gained arm.
    limit = max(round(1.5 * float(np.quantile(changed, 0.9)), 1), 0.2) if len(changed) else 1
    drawn = axes.imshow(
        image[order],
        cmap=LinearSegmentedColormap.from_list("change", [LOW, "white", HIGH]),
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        interpolation="nearest" if len(names) < 700 else "antialiased",
        extent=(edges[0], edges[-1], len(names) - 0.5, -0.5),
    )
    if len(names) <= _MOST_NAMED_SAMPLES:
        axes.set_yticks(range(len(names)), [name[:20] for name in names[order]], fontsize=6)
        axes.tick_params(axis="y", length=0)
    axes.set_ylabel("Samples, most altered first")
    axes.figure.colorbar(drawn, ax=axes, label="log2 ratio", extend="both", pad=0.01, fraction=0.02)
