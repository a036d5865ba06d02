"""The planted events against the calls, one chromosome to a row."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spatialfdr.commands.demo.analysis import events_found
from spatialfdr.engine.result import Result
from spatialfdr.report.style import HIGH, INK, LOW, PALE, new_figure

# Heights of the two lanes of calls, below the data.
_REGIONS, _POINTWISE = -1.05, -1.4


def figure(result: Result) -> Figure:
    track = result.tables["simulated"].assign(planted=result.sites["planted"])
    events = result.tables["truth"]
    missed = events[events_found(events, result.regions) == 0]
    chromosomes = track.groupby("chrom", sort=False)
    picture = new_figure(10, 1.15 * len(chromosomes) + 0.8)
    rows = picture.subplots(len(chromosomes), sharex=True, sharey=True)
    for axes, (chrom, probes) in zip(rows, chromosomes, strict=True):
        x = probes["position"] / 1e6
        axes.plot(x, probes["log2"].clip(lower=-0.85), ".", ms=2.5, mew=0, color=PALE)
        axes.plot(x, probes["planted"], color=INK, lw=1, drawstyle="steps-mid")
        for height, calls in ((_REGIONS, result.regions), (_POINTWISE, result.tables["pointwise"])):
            _lane(axes, calls[calls["chrom"] == chrom], height)
        own = missed[missed["chrom"] == chrom]
        axes.plot(_middle(own), [_REGIONS] * len(own), "o", ms=5, mfc="none", color=INK)
        axes.set(ylabel=chrom, xlim=(0, x.max()), ylim=(-1.65, 1))
        axes.set_yticks([0.5, 0, -0.5, _REGIONS, _POINTWISE])
    rows[0].set_yticklabels(["0.5", "0", "−0.5", "spatialfdr", "pointwise BH"])
    rows[-1].set_xlabel("Position (Mb)")
    key = [
        Line2D([], [], color=PALE, marker=".", ls="", label="probe (log2 ratio)"),
        Line2D([], [], color=INK, lw=1, label="planted truth"),
        Line2D([], [], color=LOW, lw=5, label="true call"),
        Line2D([], [], color=HIGH, marker="X", ms=7, mew=0, ls="", label="false call"),
        Line2D(
            [], [], color=INK, marker="o", ms=5, mfc="none", ls="", label="missed by spatialfdr"
        ),
    ]
    picture.legend(handles=key, loc="outside upper center", ncols=len(key))
    return picture


def _lane(axes: Axes, calls: pd.DataFrame, height: float) -> None:
    right, wrong = calls[calls["truth"]], calls[~calls["truth"]]
    spans = list(zip(right["start"] / 1e6, (right["end"] - right["start"]) / 1e6, strict=True))
    axes.broken_barh(spans, (height - 0.09, 0.18), color=LOW, lw=0.5)
    axes.plot(_middle(wrong), [height] * len(wrong), "X", ms=7, mew=0, color=HIGH)


def _middle(intervals: pd.DataFrame) -> pd.Series:
    return (intervals["start"] + intervals["end"]) / 2e6
