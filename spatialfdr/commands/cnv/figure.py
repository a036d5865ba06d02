"""The genome plot: probes, segments and each chromosome's threshold."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spatialfdr.commands.cnv.segments import focal_events
from spatialfdr.engine.result import Result
from spatialfdr.genome.axis import GenomeAxis
from spatialfdr.report.style import ACCENT, GREY, HIGH, INK, LOW, new_figure

_SAMPLES_PER_FIGURE = 4
_MOST_LABELS = 12


def figure(result: Result) -> Figure:
    return _samples_figure(result, 0)


def extra_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """The samples that do not fit in the main figure."""
    for first in range(_SAMPLES_PER_FIGURE, len(result.evidence), _SAMPLES_PER_FIGURE):
        yield f"samples_from_{first + 1}", _samples_figure(result, first)


def _samples_figure(result: Result, first: int) -> Figure:
    shown = result.evidence[first : first + _SAMPLES_PER_FIGURE]
    picture = new_figure(11, 0.7 + 3.1 * len(shown))
    panels = picture.subplots(2 * len(shown), 1, height_ratios=[2.2, 1] * len(shown))
    genome = GenomeAxis.over(result.sites)
    for part, top, bottom in zip(shown, panels[::2], panels[1::2], strict=True):
        sites = result.sites[result.sites["sample"] == part.sample]
        found = result.candidates[result.candidates["sample"] == part.sample]
        thresholds = result.strata.loc[result.strata["sample"] == part.sample, "threshold"]
        _draw_segments(
            top, genome, sites, result.segments[result.segments["sample"] == part.sample]
        )
        top.set_title(f"{str(part.sample)[:80]}: {(found['region'] > 0).sum()} called")
        # Scores go back on their strata's own scales, where the thresholds differ.
        stratum = pd.Index(part.stratum_names).get_indexer(found["stratum"])
        own = (found["score"] - part.tether.offset[stratum]) / part.tether.slope[stratum]
        _draw_scores(bottom, genome, found.assign(score=own))
        _draw_thresholds(bottom, genome, sites, part.strata, thresholds.to_numpy())
        genome.label(top)
        genome.label(bottom)
        top.set(xlabel="", xticks=[])
    keys = [
        Line2D([], [], color=HIGH, lw=3, label="gain"),
        Line2D([], [], color=LOW, lw=3, label="loss"),
        Line2D([], [], color=ACCENT, lw=1.5, label="other segment"),
        Line2D([], [], color=GREY, marker="o", mfc="none", ls="", ms=4, label="not called"),
        Line2D([], [], color=INK, lw=1, label="threshold"),
    ]
    picture.legend(handles=keys, loc="outside upper right", ncols=len(keys))
    return picture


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
    for own, colour in ((drawn[called & (effect > 0)], HIGH), (drawn[called & (effect < 0)], LOW)):
        axes.hlines(own["y"], own["left"], own["right"], color=colour, lw=3, zorder=4)
        # A segment may be narrower than a pixel.
        axes.plot(own["x"], own["y"], "s", color=colour, ms=3, mew=0, zorder=4)
    notable = called & (drawn["y"] != effect) | drawn.index.isin(focal_events(segments).index)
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
    colours = np.where(found["direction"] == "gain", HIGH, LOW)[called]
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
