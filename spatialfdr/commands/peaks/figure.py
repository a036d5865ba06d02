"""The signal, and its smoothed form with the peaks marked."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.result import Result
from spatialfdr.report.style import GREY, HIGH, INK, LOW, PALE, new_figure

_DRAWN = 4000


def figure(result: Result) -> Figure:
    """A long record is shown whole, and again around its strongest peak."""
    size = len(result.sites)
    zoom = int(600 * max(result.diagnostics["bandwidth_in_samples"][0], 1.5))
    zoomed = size > 3 * zoom
    picture = new_figure(10, 7 if zoomed else 5)
    raw, smoothed, *near = picture.subplots(3 if zoomed else 2, 1)
    smoothed.sharex(raw)
    _signal(raw, result, 0, size)
    raw.set_title("The signal")
    _scores(smoothed, result)
    if zoomed:
        start = int(np.clip(result.sites["z"].argmax() - zoom // 2, 0, size - zoom))
        _signal(near[0], result, start, start + zoom)
        near[0].set_title("Around the strongest peak")
    return picture


def extra_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    picture = new_figure(8, 3.2)
    shape, histogram = picture.subplots(1, 2)
    weights = result.arrays["filter"]
    shape.plot(np.arange(len(weights)) - len(weights) // 2, weights, ".-", color=LOW)
    shape.set(xlabel="Samples from the peak", ylabel="Weight", title="The filter at the start")
    p = result.candidates["p_value"]
    histogram.hist(p, 20, range=(0, 1), color=PALE)
    histogram.axhline(len(p) / 20, color=INK, linestyle=":", linewidth=1)
    histogram.set(xlabel="p-value", ylabel="Local maxima", title="All maxima (dotted: noise alone)")
    yield "maxima", picture


def _signal(axes: Axes, result: Result, start: int, stop: int) -> None:
    sites, facts = result.sites, result.facts
    position, value = sites["position"].to_numpy(), sites["value"].to_numpy()
    drawn = start + _extremes(value[start:stop])
    axes.plot(position[drawn], value[drawn], color=GREY, linewidth=0.6)
    axes.plot(position[drawn], sites["baseline"].to_numpy()[drawn], color=LOW, label="Baseline")
    peaks = _called(result)
    peaks = peaks[(peaks >= start) & (peaks < stop)]
    _mark(axes, position[peaks], value[peaks])
    axes.set(xlabel=facts["position"], ylabel=facts["value"])
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2)


def _scores(axes: Axes, result: Result) -> None:
    position, z = result.sites["position"].to_numpy(), result.sites["z"].to_numpy()
    drawn, peaks = _extremes(z), _called(result)
    axes.plot(position[drawn], z[drawn], color=INK, linewidth=0.6)
    _mark(axes, position[peaks], z[peaks])
    if len(peaks):
        axes.axhline(z[peaks].min(), color=HIGH, linestyle=":", label="Lowest reported peak")
    title = "Smoothed" if result.facts["sign"] > 0 else "Smoothed and turned over"
    axes.set(xlabel=result.facts["position"], ylabel="z", title=title)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2)


def _mark(axes: Axes, position: Floats, height: Floats) -> None:
    size = 5 if len(position) < 200 else 1.5
    axes.plot(position, height, "o", color=HIGH, markersize=size, label="Peak")


def _called(result: Result) -> Ints:
    called = result.candidates["region"].sort_index().to_numpy() > 0
    return np.asarray(result.evidence[0].candidates.site[called])


def _extremes(values: Floats) -> Ints:
    """The lowest and highest sample of each of a few thousand stretches, which draw the same."""
    step = -(-len(values) // _DRAWN)
    rows = np.pad(values, (0, -len(values) % step), mode="edge").reshape(-1, step)
    return np.unique(step * np.arange(len(rows)) + [rows.argmin(axis=1), rows.argmax(axis=1)])
