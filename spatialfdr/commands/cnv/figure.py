"""The genome plot: probes, segments, allele fractions and each chromosome's threshold."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spatialfdr.commands.cnv.alleles import HOMOZYGOUS
from spatialfdr.commands.cnv.segments import focal_events
from spatialfdr.engine.result import Result
from spatialfdr.genome.axis import GenomeAxis
from spatialfdr.report.style import ACCENT, GREY, HIGH, INK, LOW, THIRD, new_figure

_SAMPLES_PER_FIGURE = 4
_MOST_LABELS = 12
_COLOURS = {"gain": HIGH, "loss": LOW, "loh": THIRD}


def figure(result: Result) -> Figure:
    return _samples_figure(result, 0)


def extra_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """The samples that do not fit in the main figure."""
    for first in range(_SAMPLES_PER_FIGURE, len(result.evidence), _SAMPLES_PER_FIGURE):
        yield f"samples_from_{first + 1}", _samples_figure(result, first)


def _samples_figure(result: Result, first: int) -> Figure:
    shown = result.evidence[first : first + _SAMPLES_PER_FIGURE]
    with_alleles = "baf" in result.sites
    heights = [2.2, 1.6, 1] if with_alleles else [2.2, 1]
    picture = new_figure(11, 0.7 + (4.7 if with_alleles else 3.1) * len(shown))
    panels = picture.subplots(len(heights) * len(shown), 1, height_ratios=heights * len(shown))
    genome = GenomeAxis.over(result.sites)
    for part, (top, *middle, bottom) in zip(shown, panels.reshape(len(shown), -1), strict=True):
        sites = result.sites[result.sites["sample"] == part.sample]
        found = result.candidates[result.candidates["sample"] == part.sample]
        thresholds = result.strata.loc[result.strata["sample"] == part.sample, "threshold"]
        segments = _with_kinds(result.segments[result.segments["sample"] == part.sample], found)
        _draw_segments(top, genome, sites, segments)
        for axes in middle:
            _draw_fractions(axes, genome, sites, segments)
        top.set_title(f"{str(part.sample)[:80]}: {(found['region'] > 0).sum()} called")
        # Scores go back on their strata's own scales, where the thresholds differ.
        stratum = pd.Index(part.stratum_names).get_indexer(found["stratum"])
        own = (found["score"] - part.tether.offset[stratum]) / part.tether.slope[stratum]
        _draw_scores(bottom, genome, found.assign(score=own))
        _draw_thresholds(bottom, genome, sites, part.strata, thresholds.to_numpy())
        genome.label(bottom)
        for axes in (top, *middle):
            genome.label(axes)
            axes.set(xlabel="", xticks=[])
    keys = [
        Line2D([], [], color=HIGH, lw=3, label="gain"),
        Line2D([], [], color=LOW, lw=3, label="loss"),
        Line2D([], [], color=ACCENT, lw=1.5, label="other segment"),
        Line2D([], [], color=GREY, marker="o", mfc="none", ls="", ms=4, label="not called"),
        Line2D([], [], color=INK, lw=1, label="threshold"),
    ]
    if with_alleles:
        keys[2:2] = [
            Line2D([], [], color=THIRD, lw=3, label="copy-neutral LOH"),
            Line2D([], [], color=THIRD, lw=8, alpha=0.3, label=HOMOZYGOUS),
        ]
    picture.legend(handles=keys, loc="outside upper right", ncols=len(keys))
    return picture


def _with_kinds(segments: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Add `kind`, which is empty outside regions, and whether it is `homozygous`."""
    regions = found[found["region"] > 0].set_index("region").reindex(segments["region"])
    kind = np.where(segments["effect"] > 0, "gain", "loss")
    kind = np.where(regions["direction"] == "loh", "loh", kind)
    return segments.assign(
        kind=np.where(segments["region"] > 0, kind, ""),
        homozygous=np.asarray(regions.get("alleles") == HOMOZYGOUS),
    )


def _draw_fractions(
    axes: Axes, genome: GenomeAxis, sites: pd.DataFrame, segments: pd.DataFrame
) -> None:
    """Each segment is drawn at the fractions of both its alleles."""
    snps = sites[sites["baf"].notna()]
    heterozygous = snps["imbalance"].notna().to_numpy()
    # The homozygous SNPs are the most, and say the least.
    for shown in (snps[~heterozygous][:: 1 + len(snps) // 30_000], snps[heterozygous]):
        if len(shown):
            genome.scatter(axes, shown, shown["baf"].to_numpy() - 0.5, least_size=1.8)
    left, right = (genome.x(segments["chrom"], segments[end]) for end in ("start", "end"))
    drawn = segments.assign(left=left, right=right, y=segments["baf"] - 0.5)
    for kind, own in drawn[~drawn["homozygous"]].groupby("kind"):
        colour, width = (_COLOURS[str(kind)], 3) if kind else (ACCENT, 1.5)
        for side in (1, -1):
            axes.hlines(side * own["y"], own["left"], own["right"], colour, lw=width, zorder=3)
    runs = drawn[drawn["homozygous"]]
    spans = list(zip(runs["left"], runs["right"] - runs["left"], strict=True))
    axes.broken_barh(spans, (-0.5, 1), color=THIRD, alpha=0.3, lw=0.5)
    axes.set_yticks([-0.5, 0, 0.5], ["0", "0.5", "1"])
    axes.set(ylim=(-0.54, 0.54), ylabel="allele fraction")


def _draw_segments(
    axes: Axes, genome: GenomeAxis, sites: pd.DataFrame, segments: pd.DataFrame
) -> None:
    genome.scatter(axes, sites, sites["value"].to_numpy())
    axes.axhline(0, color=INK, lw=0.5)
    effect, called = segments["effect"], segments["region"] > 0
    bottom, top = _range_shown(sites["value"], effect[called])
    left, right = (genome.x(segments["chrom"], segments[end]) for end in ("start", "end"))
    drawn = segments.assign(
        left=left, right=right, x=(left + right) / 2, y=effect.clip(bottom, top)
    )
    rest = drawn[~called]
    axes.hlines(rest["y"], rest["left"], rest["right"], color=ACCENT, lw=1.5, zorder=3)
    for kind, colour in _COLOURS.items():
        own = drawn[drawn["kind"] == kind]
        axes.hlines(own["y"], own["left"], own["right"], color=colour, lw=3, zorder=4)
        # A segment may be narrower than a pixel.
        axes.plot(own["x"], own["y"], "s", color=colour, ms=3, mew=0, zorder=4)
    foci = focal_events(segments, segments.loc[segments["kind"] == "loh", "region"])
    notable = called & (drawn["y"] != effect) | drawn.index.isin(foci.index)
    _label_effects(axes, drawn[notable], spacing=0.035 * (right.max() - left.min()))
    margin = 0.12 * (top - bottom) + 1e-3
    axes.set(ylim=(bottom - margin, top + margin), ylabel="log2 ratio")


def _range_shown(values: pd.Series, effects: pd.Series) -> tuple[float, float]:
    """A few extreme probes, such as those of a missing Y, must not flatten all the rest."""
    far, low, high, very_far = np.quantile(values, [0.0005, 0.02, 0.98, 0.9995])
    levels = np.concatenate([[far, very_far, 0], effects])
    return max(levels.min(), 3 * low - 2 * high), min(levels.max(), 3 * high - 2 * low)


def _label_effects(axes: Axes, drawn: pd.DataFrame, spacing: float) -> None:
    """The deepest first, as long as they keep `spacing` from the others on their side."""
    taken: list[tuple[float, bool]] = []
    deepest = drawn.sort_values("effect", key=np.abs, ascending=False)[:_MOST_LABELS]
    for x, y, effect in deepest[["x", "y", "effect"]].to_numpy():
        up = bool(effect > 0)
        if all(abs(x - other) > spacing or up != side for other, side in taken):
            taken.append((x, up))
            axes.annotate(
                f"{effect:+.1f}",
                (x, y),
                (0, 6 if up else -7),
                textcoords="offset points",
                color=HIGH if up else LOW,
                fontsize=7,
                ha="center",
                va="center",
            )


def _draw_scores(axes: Axes, genome: GenomeAxis, found: pd.DataFrame) -> None:
    x = genome.x(found["chrom"], (found["start"] + found["end"].astype(float)) / 2)
    called, score = (found["region"] > 0).to_numpy(), found["score"].to_numpy()
    axes.plot(x[~called], score[~called], "o", color=GREY, mfc="none", ms=3, mew=0.7)
    colours = found["direction"].map(_COLOURS)[called]
    axes.scatter(x[called], score[called], c=list(colours), s=16, zorder=3, clip_on=False)
    if score.max(initial=0) > 30:
        axes.set_yscale("symlog", linthresh=10)
        ticks = [0, *(10**power for power in range(1, int(np.log10(score.max())) + 1))]
        axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set_ylabel("score")


def _draw_thresholds(
    axes: Axes, genome: GenomeAxis, sites: pd.DataFrame, strata: np.ndarray, thresholds: np.ndarray
) -> None:
    spans = sites.assign(stratum=strata).groupby(["chrom", "stratum"], observed=True)
    ends = spans.agg(start=("start", "min"), end=("end", "max")).reset_index()
    ends = ends[np.isfinite(thresholds[ends["stratum"]])]
    left, right = genome.x(ends["chrom"], ends["start"]), genome.x(ends["chrom"], ends["end"])
    axes.hlines(thresholds[ends["stratum"]], left, right, color=INK, lw=1)
