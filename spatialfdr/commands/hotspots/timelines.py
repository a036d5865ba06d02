"""Each region's observed and expected cases over time, with its window marked."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from spatialfdr.commands.hotspots.summary import place, window
from spatialfdr.engine.result import Result
from spatialfdr.report.style import HIGH, INK, LOW, PALE, new_figure

_BESIDE_THE_MAP = 4
_ON_A_PAGE, _COLUMNS = 24, 3
# A prospective window of a few days would vanish in years of data.
_MOST_RECENT_PERIODS = 120
_TITLE_LETTERS = 34


def timeline_count(result: Result) -> int:
    """How many panels stand beside the map. Results of earlier releases have no series."""
    return min(_with_series(result), _BESIDE_THE_MAP)


def draw_timelines(result: Result, figure: FigureBase) -> None:
    count = timeline_count(result)
    # A lone panel would otherwise be as tall as the map.
    grid = figure.add_gridspec(max(count, 2), 1)
    _draw(result, figure, [figure.add_subplot(grid[row]) for row in range(count)])


def extra_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """Every region, if there are more than stand beside the map."""
    count = _with_series(result)
    for page, first in enumerate(range(0, count * (count > _BESIDE_THE_MAP), _ON_A_PAGE), 1):
        shown = min(count - first, _ON_A_PAGE)
        rows = -(-shown // _COLUMNS)
        figure = new_figure(3.7 * _COLUMNS, 1.7 * rows + 0.4)
        panels = [figure.add_subplot(rows, _COLUMNS, i + 1) for i in range(shown)]
        _draw(result, figure, panels, first)
        yield "timelines" if page == 1 else f"timelines_{page}", figure


def _with_series(result: Result) -> int:
    kept = len(result.arrays.get("spans", ()))
    return int((result.candidates.index[result.candidates["region"] > 0] < kept).sum())


def _draw(result: Result, figure: FigureBase, panels: list[Axes], first: int = 0) -> None:
    reported = result.candidates[result.candidates["region"] > 0]
    for axes, (index, region) in zip(panels, reported.iloc[first:].iterrows(), strict=False):
        _draw_region(axes, result, index, region)
    if panels:
        handles = panels[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=3, columnspacing=1, fontsize=8)


def _draw_region(axes: Axes, result: Result, index: Any, region: Any) -> None:
    seen, due = (result.arrays[f"{name}_over_time"][index] for name in ("observed", "expected"))
    start, stop = result.arrays["spans"][index].astype(int)
    edges, first = _edges(result), 0
    if "recurrence_interval" in region:
        first = max(len(seen) - max(_MOST_RECENT_PERIODS, 2 * (stop - start)), 0)
    colour, counted = HIGH if region["direction"] == "high" else LOW, "cases" in region
    style: Any = {"fill": True} if counted else {"baseline": None}
    axes.stairs(seen[first:], edges[first:], color=PALE, label="Observed", **style)
    axes.stairs(
        seen[start:stop], edges[start : stop + 1], color=colour, label="In the cluster", **style
    )
    axes.stairs(due[first:], edges[first:], color=INK, lw=0.9, baseline=None, label="Expected")
    axes.axvspan(edges[start], edges[stop], color=colour, alpha=0.12, lw=0, zorder=0)
    name = place(region)
    name = name if len(name) <= _TITLE_LETTERS else f"{name[: _TITLE_LETTERS - 13]}…{name[-12:]}"
    axes.set_title(f"{region['region']}. {name}\n{window(region)}", fontsize=8.5)
    axes.set_ylabel(f"{'Cases' if counted else 'Mean'} per {_period_name(result)}", fontsize=8)
    axes.margins(x=0.01)
    axes.tick_params(labelsize=8)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=counted))
    if result.facts["dated"]:
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _edges(result: Result) -> np.ndarray:
    """Dates as days since 1970. A numbered period is centred on its number."""
    labels, dated = result.facts["period_starts"], result.facts["dated"]
    starts = np.array(labels, "datetime64[D]" if dated else float).astype(float)
    return np.asarray(np.append(starts, 2 * starts[-1] - starts[-2]) - (0 if dated else 0.5))


def _period_name(result: Result) -> str:
    days = result.facts["period_days"] or 0
    names = {
        "day": (1, 1),
        "week": (7, 7),
        "month": (28, 31),
        "quarter": (90, 92),
        "year": (365, 366),
    }
    return next((name for name, (low, high) in names.items() if low <= days <= high), "period")
