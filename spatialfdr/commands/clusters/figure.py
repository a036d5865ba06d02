"""A map of a point pattern with its regions, and the regions that each bandwidth finds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from spatialfdr.commands.clusters.groups.wedge import wedge_and_sky
from spatialfdr.commands.clusters.pixels import days_since_1970, tiling_of
from spatialfdr.commands.clusters.sphere_view import SphereView, in_one_piece
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.domain.boxes import Boxes
from spatialfdr.domain.graph import EARTH_RADIUS_KM, SKY_RADIUS_DEGREES, unit_vectors
from spatialfdr.domain.sphere import position_in
from spatialfdr.engine.result import Result
from spatialfdr.geo.shapes import kilometres_per_unit
from spatialfdr.report.style import ACCENT, GREY, HIGH, INK, LOW, THIRD, new_figure

_WINDOW = "#ECECEC"
_COLOURS = (HIGH, LOW, ACCENT, THIRD)
_MOST_POINTS = 40_000
_MOST_LABELS = 40


def figure(result: Result) -> Figure:
    if result.facts.get("redshift_space"):
        return wedge_and_sky(result)
    tiling = tiling_of(result.facts["cells"])
    if not isinstance(tiling, Boxes):
        return _sphere_map(result)
    return _line_plot(result, tiling) if len(tiling.shape) == 1 else _plane_maps(result, tiling)


def _title(picture: Figure, result: Result) -> None:
    count, used = len(result.regions), int(result.sites["n_points"].sum())
    title = f"{count:,} region{'s' * (count != 1)} among {used:,} points"
    title += f"; the strongest {_MOST_LABELS} are numbered" if count > _MOST_LABELS else ""
    picture.suptitle(title, x=0.01, ha="left", fontsize=10)


def extra_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    if "scales" in result.tables:
        yield "scale_space", scale_space(result)


def scale_space(result: Result) -> Figure:
    """After Chaudhuri and Marron (2000): where each bandwidth alone passes the threshold."""
    evidence, scales, radii = (
        result.evidence[0],
        result.tables["scales"],
        result.facts["bandwidths"],
    )
    threshold = evidence.decide(result.level).threshold[evidence.strata[scales["site"]]]
    passed = scales[scales["score"] >= threshold]
    rows = np.searchsorted(radii, passed["bandwidth"])
    picture = new_figure(9, max(3.2, 1.4 + 0.4 * len(radii)))
    where, counts = picture.subplots(1, 2, width_ratios=(4, 1), sharey=True)
    _draw_extents(where, result, passed, rows)
    unit = f" ({result.facts['unit']})" if result.facts["unit"] else ""
    where.set_yticks(range(len(radii)), [f"{radius:g}" for radius in radii])
    where.set(ylim=(-0.6, len(radii) - 0.4), xlabel=_label(result, 0), ylabel=f"bandwidth{unit}")
    where.set_title("Significant at each bandwidth (grey: the peak is in no reported region)")
    found = np.bincount(rows, minlength=len(radii))
    counts.bar_label(counts.barh(range(len(radii)), found, 0.6, color=GREY), padding=2)
    counts.set(xlabel="regions", xlim=(0, 1.3 * max(found.max(), 1)))
    counts.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    return picture


def _draw_extents(axes: Axes, result: Result, passed: pd.DataFrame, rows: Ints) -> None:
    """One bar along the first axis for each candidate, in its region's colour."""
    column, space = result.sites[result.facts["coordinates"][:1]], result.facts["space"]
    places, turns = _numbers(column)[:, 0], [0]
    peaks, numbers = places[passed["site"]], result.site_labels[passed["site"]]
    if space != "plane":
        places, turns = in_one_piece(places), [-360, 0, 360]
        axes.xaxis.set_major_formatter(lambda lon, _: _longitude(lon, space))
    elif column.dtypes.iloc[0].kind == "M":
        _date_ticks(axes.xaxis)
    # Regions that overlap along this axis are set a little apart.
    heights = rows + np.where(numbers > 0, ((numbers * 0.618) % 1 - 0.5) * 0.6, 0)
    colours = np.array([GREY, *_COLOURS])[_shades(result)[numbers]]
    for turn in turns:
        ends = peaks + turn - passed["before"], peaks + turn + passed["after"]
        axes.hlines(heights, *ends, colors=colours, linewidth=2.5, capstyle="round")
    axes.set_xlim(places.min(), places.max())
    axes.xaxis.set_inverted(space == "sky")


def _sphere_map(result: Result) -> Figure:
    names = result.facts["coordinates"]
    view = SphereView.around(result.sites[names].to_numpy(), sky=result.facts["space"] == "sky")
    picture = new_figure(9, float(np.clip(8 * view.shape[0] / view.shape[1] + 1.3, 3.5, 8.5)))
    axes = view.axes(picture, [_label(result, 0), _label(result, 1)])
    cells = tiling_of(result.facts["cells"]).cell_of(view.positions())
    site = position_in(result.sites["cell"].to_numpy(), cells)
    labels = np.append(result.site_labels, -1)[site].reshape(view.shape)
    _draw_shades(axes, _shades(result)[labels], None)
    _draw_points(axes, view.project(_points(result)))
    _draw_numbers(axes, view.project(result.regions[names].to_numpy(float)))
    _legend(picture)
    _title(picture, result)
    if result.facts["space"] == "earth":
        from spatialfdr.geo.base_map import draw_base_map

        draw_base_map(axes, view.positions()[::97], view.project)
    return picture


def _plane_maps(result: Result, boxes: Boxes) -> Figure:
    """A space is shown from three sides, each with the strongest region in the line of sight."""
    labels = np.full(boxes.shape, -1)
    labels.reshape(-1)[result.sites["cell"]] = result.site_labels
    low = np.array(boxes.corner)
    high = low + np.multiply(boxes.spacing, boxes.shape)
    sides = [[0, 1]] if labels.ndim == 2 else [[0, 1], [0, 2], [1, 2]]
    tall = np.clip(7 * labels.shape[1] / labels.shape[0] + 1.2, 3, 7.6)
    picture = new_figure(8, tall) if labels.ndim == 2 else new_figure(12, 4.6)
    names, aspect = result.facts["coordinates"], result.facts["aspect"]
    points, centres, shades = _points(result), _numbers(result.regions[names]), _shades(result)
    for axes, side in zip(picture.subplots(1, len(sides), squeeze=False)[0], sides, strict=True):
        depth = tuple({*range(labels.ndim)} - {*side})
        front = np.where(labels > 0, labels, labels.max() + 1).min(axis=depth)
        seen = np.where(front <= labels.max(), front, labels.max(axis=depth))
        extent = np.column_stack([low[side], high[side]]).ravel().tolist()
        _draw_shades(axes, shades[seen.T], extent)
        _draw_points(axes, points[:, side])
        _draw_numbers(axes, centres[:, side])
        axes.set_aspect(aspect[side[0]] / aspect[side[1]] if labels.ndim == 2 else "auto")
        for axis, index in zip((axes.xaxis, axes.yaxis), side, strict=True):
            axis.set_label_text(_label(result, index))
            if result.sites[names[index]].dtype.kind == "M":
                _date_ticks(axis)
    _legend(picture)
    _title(picture, result)
    if len(sides) == 1 and (crs := getattr(result.regions, "crs", None)) is not None:
        from spatialfdr.geo.base_map import draw_projected_base_map

        draw_projected_base_map(picture.axes[0], crs)
    return picture


def _line_plot(result: Result, boxes: Boxes) -> Figure:
    picture = new_figure(9, 3.8)
    axes, sites, name = picture.subplots(), result.sites, result.facts["coordinates"][0]
    places, half = _numbers(sites[[name]])[:, 0], boxes.spacing[0] / 2
    bins = int(np.clip(2 * np.sqrt(sites["n_points"].sum()), 10, 200))
    first = np.arange(0, len(sites), max(1, len(sites) // bins))
    edges = np.append(places[first] - half, places[-1] + half)
    seen, expected = (
        np.add.reduceat(sites[column].to_numpy(float), first) / np.diff(edges)
        for column in ("n_points", "expected")
    )
    axes.stairs(seen, edges, fill=True, color=GREY, label="points")
    axes.stairs(expected, edges, baseline=None, color=INK, linestyle="--", label="expected")
    inside = result.site_labels > 0
    spans = pd.Series(places[inside]).groupby(result.site_labels[inside]).agg(["min", "max"])
    shades = _shades(result)
    for number, start, stop in spans.itertuples():
        colour, label = _COLOURS[shades[number] - 1], "region" if number == 1 else None
        axes.axvspan(start - half, stop + half, color=colour, alpha=0.3, linewidth=0, label=label)
    top = 1.12 * max(seen.max(), expected.max())
    _draw_numbers(axes, np.column_stack([spans.mean(axis=1), np.full(len(spans), 0.93 * top)]))
    dates = sites[name].dtype.kind == "M"
    if dates:
        _date_ticks(axes.xaxis)
    axes.set(xlim=edges[[0, -1]], ylim=(0, top), xlabel=name)
    axes.set_ylabel("points per day" if dates else "points per unit")
    picture.legend(loc="outside lower center", ncols=3)
    _title(picture, result)
    return picture


def _shades(result: Result) -> Ints:
    """By region number, a colour from 1 that its neighbours lack. 0 and -1 stay as they are."""
    centres = _numbers(result.regions[result.facts["coordinates"]]) / result.facts["aspect"]
    if (space := result.facts["space"]) != "plane":
        earth = EARTH_RADIUS_KM / (kilometres_per_unit(getattr(result.regions, "crs", None)) or 1)
        centres = unit_vectors(centres) * (earth if space == "earth" else SKY_RADIUS_DEGREES)
    radii = result.regions["radius"].to_numpy()
    shades = np.zeros(len(radii), int)
    for index, centre in enumerate(centres):
        gaps = np.linalg.norm(centres[:index] - centre, axis=1) - radii[:index]
        nearest = np.full(len(_COLOURS), np.inf)
        np.minimum.at(nearest, shades[:index], gaps)
        shades[index] = nearest.argmax()
    return np.array([0, *(shades + 1), -1])


def _draw_shades(axes: Axes, shade: Ints, extent: Any) -> None:
    """`shade` is an image: -1 outside the window, 0 in no region."""
    colours = ListedColormap([_WINDOW, *(f"{colour}A0" for colour in _COLOURS)])
    axes.imshow(
        np.ma.masked_less(shade, 0),
        cmap=colours,
        vmin=-0.5,
        vmax=len(_COLOURS) + 0.5,
        origin="lower",
        extent=extent,
        interpolation="nearest",
    )
    axes.autoscale(False)


def _draw_points(axes: Axes, points: Floats) -> None:
    size = float(np.clip(6000 / len(points), 0.25, 9))
    alpha = 0.75 if len(points) < 8000 else 0.45
    x, y = points.T
    axes.scatter(x, y, s=size, color=INK, alpha=alpha, linewidths=0, rasterized=True)


def _draw_numbers(axes: Axes, centres: Floats) -> None:
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for number, (x, y) in enumerate(centres[:_MOST_LABELS], 1):
        axes.annotate(
            str(number), (x, y), (4, 4), textcoords="offset points", fontsize=7, path_effects=halo
        )


def _legend(picture: Figure) -> None:
    handles = [
        Line2D([], [], color=INK, marker=".", markersize=3, linestyle="", label="points"),
        Patch(color=_WINDOW, label="window"),
        Patch(color=HIGH, alpha=0.63, linewidth=0, label="regions (colours tell them apart)"),
    ]
    picture.legend(handles=handles, loc="outside lower center", ncols=3)


def _date_ticks(axis: Any) -> None:
    from matplotlib import dates

    # Matplotlib counts days from 1970 too.
    locator = dates.AutoDateLocator()
    axis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def _points(result: Result) -> Floats:
    """Those that were used, or a fixed sample if there are too many to draw."""
    used = np.flatnonzero(result.row_site >= 0)
    used = np.random.default_rng(0).permutation(used)[:_MOST_POINTS]
    return _numbers(result.tables["points"][result.facts["coordinates"]].iloc[used])


def _numbers(table: pd.DataFrame) -> Floats:
    columns = [column.to_numpy() for _, column in table.items()]
    return np.column_stack([days_since_1970(c) if c.dtype.kind == "M" else c for c in columns])


def _label(result: Result, axis: int) -> str:
    name, space = result.facts["coordinates"][axis], result.facts["space"]
    unit = "deg" if space != "plane" else result.facts["unit"].replace("days", "")
    return f"{name} ({unit})" if unit else str(name)


def _longitude(degrees: float, space: str) -> str:
    return f"{degrees % 360 if space == 'sky' else (degrees + 180) % 360 - 180:.8g}"
