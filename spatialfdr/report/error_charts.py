"""The charts that every command's report shares. They need a result with null counts."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from spatialfdr.control import NullCounts
from spatialfdr.control.level import ROUNDING
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.result import Result
from spatialfdr.report.style import GREY, HIGH, INK, LOW, house_style, new_figure

_SIZE = 5.2, 3.1
# Scans drop the weak candidates that only higher levels would report.
_HIGHEST_LEVEL = 0.5
_FEWEST_DRAWN = 1e-3
_PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}")


def regions_at(result: Result, levels: Floats) -> Ints:
    """How many regions each false discovery rate would report."""
    rising = np.sort(result.candidates["q_value"].to_numpy())
    return np.searchsorted(rising, levels * ROUNDING, side="right")


def regions_by_level(result: Result) -> Figure:
    chosen = result.level.value if result.level.criterion == "fdr" else None
    span = [0.001, _HIGHEST_LEVEL] + ([chosen] if chosen else [])
    levels = np.union1d(np.geomspace(min(span), max(span), 600), span)
    counts = regions_at(result, levels)
    with house_style():
        figure = new_figure(*_SIZE)
        axes = figure.subplots()
        axes.step(levels, counts, where="post", color=LOW, clip_on=False, label="reported")
        axes.plot(levels, levels * counts, color=GREY, ls="--", label="level × reported")
        if chosen:
            axes.plot(chosen, len(result.regions), "o", color=HIGH, clip_on=False, label="this run")
        axes.set(xscale="log", xlabel="false discovery rate", ylabel="number reported")
        axes.set_xticks([0.001, 0.01, 0.05, 0.1, 0.2, 0.5])
        axes.set(xlim=(levels[0], levels[-1]), ylim=(0, 1.08 * max(counts[-1], 1)))
        axes.xaxis.set(major_formatter=_PLAIN, minor_formatter=NullFormatter())
        axes.yaxis.set(major_locator=MaxNLocator(6, integer=True), major_formatter=_PLAIN)
        _legend(axes)
    return figure


def observed_against_null(result: Result) -> Figure:
    """Candidates that reach each score, in the data and under the null, summed over samples."""
    nulls = [part.null for part in result.evidence if part.null is not None]
    rising = np.sort(result.candidates["score"].to_numpy())
    lows, highs = zip(*map(_counted_range, nulls), strict=True)
    low, high = max(lows), max(highs)
    scores = np.linspace(low, low + 1.5 * (high - low or 1), 600)
    observed = len(rising) - np.searchsorted(rising, scores)
    expected = np.sum([null.expected(scores) for null in nulls], axis=0)
    with house_style():
        figure = new_figure(*_SIZE)
        axes = figure.subplots()
        axes.set(yscale="log", xlabel="score", ylabel="candidates with at least this score")
        counted = scores <= high
        axes.set_ylim(min(expected[counted].min(), 0.1), 2 * max(observed[0], expected[0], 1))
        axes.step(scores, np.maximum(observed, 1e-9), where="post", color=LOW, label="observed")
        axes.plot(
            scores[counted], expected[counted], color=INK, ls="--", label="expected by chance"
        )
        weakest = result.regions["score"].min()
        if scores[0] <= weakest <= scores[-1]:
            axes.axvline(weakest, color=HIGH, lw=1, label="weakest reported")
        axes.set_xlim(scores[0], scores[-1])
        axes.yaxis.set(major_formatter=_PLAIN, minor_formatter=NullFormatter())
        _legend(axes)
    return figure


def detectable_by_size(result: Result) -> Figure:
    """Of several samples: the median, and the range from the quietest to the noisiest."""
    curve = result.detectable.groupby("n_sites")["effect"].agg(["min", "median", "max"]).dropna()
    size, effect = result.origin.offered("summary", "DETECTABLE_AXES", ("sites", "effect"))
    several = len(result.evidence) > 1
    with house_style():
        figure = new_figure(*_SIZE)
        axes = figure.subplots()
        label = "median sample" if several else "found 80% of the time"
        axes.plot(curve.index, curve["median"], "o-", color=LOW, ms=3, clip_on=False, label=label)
        if several:
            band = curve.index, curve["min"], curve["max"]
            axes.fill_between(*band, color=LOW, alpha=0.2, lw=0, label="all samples")
        axes.set(xscale="log", xlabel=size, ylabel=effect, ylim=(0, 1.08 * curve["max"].max()))
        axes.xaxis.set(major_formatter=_PLAIN, minor_formatter=NullFormatter())
        sizes = curve.index[:: 1 + len(curve) // 9]
        axes.set_xticks(sizes)
        _legend(axes)
    return figure


def _counted_range(null: NullCounts) -> tuple[float, float]:
    """From the lowest score at which the null was counted to where it has died out."""
    trials = null.thresholds()
    trials = trials[np.isfinite(trials)]
    if not len(trials):
        return 0.0, 1.0
    return trials[0], trials[null.expected(trials) >= _FEWEST_DRAWN].max(initial=trials[0])


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
