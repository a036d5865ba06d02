"""The map of risk and hotspots, for paper. map_page.py draws the same one for the screen."""

import re
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from spatialfdr.commands.hotspots.area_map import COLOURS, KINDS, AreaMap, described
from spatialfdr.commands.hotspots.map_page import interactive
from spatialfdr.commands.hotspots.timelines import draw_timelines, extra_figures, timeline_count
from spatialfdr.engine.result import Result
from spatialfdr.geo.maps import Labels, polygon_paths, round_length
from spatialfdr.report.style import GREY, INK, PALE, new_figure

__all__ = ["extra_figures", "figure", "interactive"]

_LINES = {"high": "solid", "low": (0, (3, 1.5))}
_NUMBERED, _LISTED, _NAME_LETTERS = 30, 10, 52
_LINE_INCHES, _TIMELINE_INCHES = 0.165, (3.6, 1.4)
_AROUND = [(r * np.cos(a), r * np.sin(a)) for r in (1, 1.7) for a in np.radians(range(45, 405, 45))]


def figure(result: Result) -> Figure:
    layout, regions = AreaMap.of(result), result.regions
    width, height = np.ptp(layout.view, axis=0)
    inches = min(8.6 / width, 6.8 / height)
    lines = min(len(regions), _LISTED + 1) + bool(layout.remarks)
    heights = [inches * height, 0.14, _LINE_INCHES * lines + 0.01]
    across = max(inches * width + 0.2, 7.2)
    panels = timeline_count(result)
    beside, tall = _TIMELINE_INCHES * np.array([panels > 0, panels])
    picture = new_figure(across + beside, max(sum(heights) + 1.05, tall + 0.6))
    sheet: Any = picture
    if panels:
        sheet, over_time = sheet.subfigures(1, 2, width_ratios=(across, beside))
        draw_timelines(result, over_time)
    grid = sheet.add_gridspec(3, 2, height_ratios=heights, width_ratios=(3, 2))
    axes = sheet.add_subplot(grid[0, :], aspect="equal")
    axes.set(xlim=layout.view[:, 0], ylim=layout.view[:, 1], autoscale_on=False)
    axes.set_axis_off()
    picture.suptitle(result.headline(), x=0.008, ha="left", fontsize=9, wrap=True)
    _draw_legend(sheet.add_subplot(grid[1, 0]), sheet.add_subplot(grid[1, 1]), layout, regions)
    _draw_key(sheet.add_subplot(grid[2, :]), layout, regions)
    _draw_ground(axes, layout)
    _draw_areas(axes, layout, 72**2 * inches**2 * width * height)
    _draw_outlines(axes, layout, regions)
    _draw_text(axes, layout)
    return picture


def _draw_ground(axes: Axes, layout: AreaMap) -> None:
    for panel in layout.panels:
        if panel.base is not None:
            panel.base.draw_ground(axes)
            panel.base.draw_borders(axes, 1.5 if layout.borders_on_top(panel) else -1)
        if panel.base is not None or len(layout.panels) > 1:
            frame = Rectangle(tuple(panel.frame[0]), *np.ptp(panel.frame, axis=0), fill=False)
            frame.set(edgecolor=PALE, linewidth=0.9, zorder=3, clip_on=False, in_layout=False)
            axes.add_artist(frame)


def _draw_areas(axes: Axes, layout: AreaMap, square_points: float) -> None:
    dots, count = shapely.get_dimensions(layout.shapes) == 0, len(layout.points)
    fills = PathCollection(
        polygon_paths(layout.shapes[~dots]),
        facecolors=COLOURS(layout.colour[~dots]),
        edgecolors="white" if count < 5000 else "face",
        linewidths=0.35 if count < 1000 else 0.12,
        rasterized=count >= 3000,
    )
    axes.add_collection(fills, autolim=False)
    # An area that expects few cases says little, and gets a smaller dot.
    size = min((0.2 if count < 3000 else 0.6) * square_points / count, 75) * np.clip(
        np.sqrt(layout.weight), 0.2, 2.5
    )
    order = np.flatnonzero(dots)[np.argsort(layout.weight[dots])]
    axes.scatter(
        layout.points[order, 0],
        layout.points[order, 1],
        s=size[order],
        color=COLOURS(layout.colour[order]),
        edgecolors=GREY,
        linewidths=0.25 if count < 3000 else 0,
        rasterized=count >= 3000,
    )


def _draw_outlines(axes: Axes, layout: AreaMap, regions: pd.DataFrame) -> None:
    lines: Any = [_LINES[name] for name in regions["direction"]] or "solid"
    edges = PathCollection(polygon_paths(layout.outlines), facecolors="none", edgecolors=INK)
    edges.set(
        linewidth=1.3 if len(regions) < 25 else 0.9, linestyle=lines, zorder=2, joinstyle="round"
    )
    axes.add_collection(edges, autolim=False)


def _draw_text(axes: Axes, layout: AreaMap) -> None:
    """In the order of their claim to room: scales and titles, numbers of regions, place names."""
    labels = Labels(axes)
    point = labels.point
    for panel in layout.panels:
        (left, bottom), (right, top) = panel.frame
        if panel.scale is not None:
            length, text = round_length((right - left) * panel.scale / 5, layout.unit)
            ends = left + 6 * point + np.array([0, length / panel.scale])
            axes.plot(ends, [bottom + 7 * point] * 2, "|-", color=INK, lw=1, ms=4, zorder=5)
            size = 6 if panel.title else 8
            labels.write(
                text,
                np.array([ends[1], bottom + 7 * point]),
                [(0.3 * size * len(text) + 5, 0)],
                size,
            )
        if panel.title:
            offset = [(2.5 * len(panel.title) + 5, -8)]
            labels.write(panel.title, np.array([left, top]), offset, 7.5, weight="bold", zorder=5)
    for number, place in enumerate(layout.anchors()[:_NUMBERED]):
        if not np.isnan(place[0]):
            _draw_number(labels, number + 1, place, np.sqrt(layout.outlines[number].area) / point)
    for panel in layout.panels:
        if panel.base is not None:
            panel.base.draw_names(axes, labels, inset=bool(panel.title))


def _draw_number(labels: Labels, number: int, place: np.ndarray, across: float) -> None:
    """Beside the region if it would hide it. `across` is the region's size in points."""
    size = 8 if number <= _LISTED else 6.5
    offsets = [(0, 0)] * bool(across > 2.6 * size) + [
        tuple(np.multiply(one, 15)) for one in _AROUND
    ]
    labels.write(
        str(number),
        place,
        offsets,
        size,
        weight="bold",
        zorder=6,
        bbox={"boxstyle": "round,pad=0.22,rounding_size=0.5", "fc": "white", "ec": INK, "lw": 0.6},
        arrowprops={"arrowstyle": "-", "color": INK, "lw": 0.6, "shrinkA": 0, "shrinkB": 0},
    )


def _draw_legend(colours: Axes, outlines: Axes, layout: AreaMap, regions: pd.DataFrame) -> None:
    picture: Any = colours.figure
    bar = picture.colorbar(ScalarMappable(layout.norm, COLOURS), colours, orientation="horizontal")
    bar.set_ticks(list(layout.breaks), labels=layout.break_labels)
    bar.set_label(layout.label)
    outlines.set_axis_off()
    shown = [name for name in KINDS if name in set(regions["direction"])]
    keys = [Patch(fill=False, ec=INK, lw=1.3, ls=_LINES[name], label=KINDS[name]) for name in shown]
    if keys:
        outlines.legend(handles=keys, loc="center", ncols=2).set_in_layout(False)


def _shortened(name: str) -> str:
    """To the width of its column, at the end of a word, and still with its "and 3 more"."""
    if len(name) <= _NAME_LETTERS:
        return name
    more = "".join(re.findall(r" and [\d,]+ more$", name))
    start = name[: _NAME_LETTERS - len(more)]
    return (re.sub(r"\W+\w*$", "", start) or start) + "…" + more


def _draw_key(axes: Axes, layout: AreaMap, regions: pd.DataFrame) -> None:
    axes.set_axis_off()
    rows = [(str(one["region"]), *described(one)) for _, one in regions.head(_LISTED).iterrows()]
    rest = f"and {len(regions) - _LISTED:,} more"
    rest += f"; the strongest {_NUMBERED} are numbered" * (len(regions) > _NUMBERED)
    rows += [("", rest, "")] * (len(regions) > _LISTED)
    count = len(rows) + bool(layout.remarks)
    style: Any = {"fontsize": 8, "va": "center", "transform": axes.transAxes, "in_layout": False}
    for line, (number, name, figures) in enumerate(rows):
        height = 1 - (line + 0.5) / count
        axes.text(0.02, height, number, weight="bold", ha="right", **style)
        axes.text(0.035, height, _shortened(name), **style)
        axes.text(0.5, height, figures, **style)
    if layout.remarks:
        axes.text(
            0,
            0.4 / count,
            ". ".join(layout.remarks) + ".",
            **style | {"color": GREY, "fontsize": 7},
        )
