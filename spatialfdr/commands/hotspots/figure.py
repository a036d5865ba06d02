"""The map of rates and hotspots, as a figure and as a fragment to pan, zoom and hover."""

import json
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from spatialfdr.commands.hotspots.area_map import COLOURS, AreaMap
from spatialfdr.engine.result import Result
from spatialfdr.geo.maps import polygon_paths, scale_bar
from spatialfdr.report.style import GREY, INK, new_figure

_STYLES = {"high": ("solid", "Hotspot"), "low": ((0, (3, 1.5)), "Cold spot")}
_NUMBERED = 30
# Positions on the screen are whole numbers, on a grid of this many steps across the view.
_STEPS = 50_000


def figure(result: Result) -> Figure:
    layout = AreaMap.of(result)
    width, height = np.ptp(layout.view, axis=0)
    inches = min(7.4 / width, 6.6 / height)
    picture = new_figure(max(inches * width + 0.4, 6.2), inches * height + 1.45)
    axes = picture.add_subplot(aspect="equal")
    axes.set_axis_off()
    _draw_areas(axes, layout, 72**2 * inches**2 * width * height)
    _draw_regions(axes, layout, result.regions, 0.16 / inches)
    axes.set(xlim=layout.view[:, 0], ylim=layout.view[:, 1])
    scale_bar(axes, layout.unit)
    if layout.hidden:
        note = f"{layout.hidden:,} distant areas are not shown"
        axes.text(1, 0, note, transform=axes.transAxes, ha="right", va="center", color=GREY)
    picture.suptitle(result.headline(), x=0.02, ha="left", fontsize=9, wrap=True)
    shown = [style for name, style in _STYLES.items() if name in set(result.regions["direction"])]
    keys = [Patch(fill=False, edgecolor=INK, lw=1.4, ls=line, label=name) for line, name in shown]
    scale = ScalarMappable(layout.norm, COLOURS)
    bar = picture.colorbar(scale, ax=axes, location="bottom", shrink=0.5, aspect=28, pad=0.04)
    bar.set_ticks(list(layout.breaks), labels=layout.break_labels)
    bar.set_label(layout.label + ", over the whole study" * ("start" in result.regions))
    if keys:
        bar.ax.legend(handles=keys, loc="center left", bbox_to_anchor=(1.08, 0.5))
    return picture


def _draw_areas(axes: Axes, layout: AreaMap, square_points: float) -> None:
    dots, count = shapely.get_dimensions(layout.shapes) == 0, len(layout.points)
    fills = PathCollection(
        polygon_paths(layout.shapes[~dots]),
        facecolors=COLOURS(layout.colour[~dots]),
        edgecolors="white",
        linewidths=0.35 if count < 3000 else 0,
        rasterized=count >= 3000,
    )
    axes.add_collection(fills, autolim=False)
    # An area that expects few cases has a noisy ratio, and gets a smaller dot.
    size = min(0.2 * square_points / count, 75) * np.clip(np.sqrt(layout.weight), 0.2, 2.5)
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


def _draw_regions(axes: Axes, layout: AreaMap, regions: pd.DataFrame, label_size: float) -> None:
    lines: Any = [_STYLES[name][0] for name in regions["direction"]] or "solid"
    paths = polygon_paths(layout.outlines)
    edges = PathCollection(
        paths, facecolors="none", edgecolors=INK, linewidths=1.2, linestyles=lines
    )
    axes.add_collection(edges, autolim=False)
    halo = [withStroke(linewidth=2.5, foreground="white")]
    polygons = (shapely.get_dimensions(layout.shapes) == 2).any()
    placed: list[np.ndarray] = []
    for number, (_, region) in enumerate(regions.head(_NUMBERED).iterrows()):
        outline = layout.outlines[number]
        text = str(region["region"])
        if "start" in region and number < 5:
            text += f": {region['start']} to {region['end']}"
        place = shapely.get_coordinates(outline.representative_point())[0]
        if outline.area < (1.3 * label_size) ** 2 * (1 if polygons else 3):
            place[1] = outline.bounds[3] + 0.5 * label_size
        if all(np.abs(place - other).max() > label_size for other in placed):
            placed.append(place)
            axes.annotate(text, place, ha="center", va="center", weight="bold", path_effects=halo)


def interactive(result: Result) -> str:
    layout, sites, regions = AreaMap.of(result), result.sites, result.regions
    step = np.ptp(layout.view, axis=0).max() / _STEPS

    def on_grid(places: Any) -> np.ndarray:
        return np.rint((places - layout.view[0]) * [1, -1] / step).astype(np.int64)

    def svg_paths(shapes: np.ndarray) -> list[str]:
        paths = polygon_paths(shapely.simplify(shapes, step))
        return [_svg(on_grid(path.vertices), path.codes) for path in paths]

    columns = ("population", "cases", "controls", "expected", "n_values", "mean")
    polygons = (shapely.get_dimensions(layout.shapes) == 2).any()
    data = {
        "size": (np.ptp(layout.view, axis=0) / step).round().tolist(),
        "step": step,
        "unit": layout.unit,
        "label": layout.label,
        "breaks": layout.break_labels,
        "colours": [to_hex(COLOURS(number)) for number in range(COLOURS.N)],
        "ids": sites["id"].tolist(),
        "points": on_grid(layout.points).T.tolist(),
        "paths": svg_paths(layout.shapes) if polygons else [],
        "colour": layout.colour.tolist(),
        "dot": np.clip(layout.weight**0.25, 0.45, 1.6).round(1).tolist(),
        "region": result.site_labels.tolist(),
        "values": {name: _short(sites[name]) for name in columns if name in sites},
        "outlines": svg_paths(layout.outlines),
        "low": (regions["direction"] == "low").tolist(),
        "about": [_about(region) for _, region in regions.iterrows()],
    }
    # With no "<" in the data, no id can end the script element.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    page = files(__package__).joinpath("area_map.html").read_text("utf-8")
    return page.replace("/*DATA*/", text)


def _svg(corners: np.ndarray, codes: Any) -> str:
    if not len(corners):
        return ""
    rings = np.split(corners, np.flatnonzero(codes == 1)[1:])
    return "".join(
        "M{} {}l{}z".format(*ring[0], " ".join(map(str, np.diff(ring, axis=0).ravel().tolist())))
        for ring in rings
    )


def _short(values: pd.Series) -> list[float]:
    return [
        round(value) if abs(value) >= 1e4 or value % 1 == 0 else float(f"{value:.4g}")
        for value in values
    ]


def _about(region: pd.Series) -> str:
    parts = [f"{_STYLES[region['direction']][1]} {region['region']}"]
    if "start" in region:
        parts.append(f"{region['start']} to {region['end']}")
    for name, label in (("relative_risk", "relative risk"), ("mean", "mean"), ("q_value", "q =")):
        if pd.notna(region.get(name)):
            parts.append(f"{label} {region[name]:.3g}")
    return ", ".join(parts)
