"""The image with its regions outlined, and the envelopes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.result import Result
from spatialfdr.report.style import ACCENT, GREY, HIGH, INK, LOW, THIRD, new_figure

_NUMBERED = 15
_HALO = [withStroke(linewidth=2.5, foreground="white")]


def figure(result: Result) -> Figure:
    z = np.append(result.sites["z"], np.nan)[result.row_site].squeeze()
    labels = result.labels.squeeze()
    picture = new_figure(10, 4.4 if z.ndim == 2 else 6.6)
    layout = picture.add_gridspec(1, 2) if z.ndim == 2 else picture.add_gridspec(2, 1)
    image, envelope = picture.add_subfigure(layout[0]), picture.add_subfigure(layout[1])
    if z.ndim == 1:
        _profile(image.subplots(), z, labels)
    else:
        _views(image, result, z, labels)
    _envelopes(envelope.subplots(), result)
    return picture


def _profile(axes: Axes, z: Floats, labels: Ints) -> None:
    axes.plot(z, color=GREY, linewidth=0.8)
    for side, colour in ((z > 0, HIGH), (z < 0, LOW)):
        axes.plot(np.where((labels > 0) & side, z, np.nan), ".-", color=colour, markersize=3)
    axes.set(xlabel="i (cells)", ylabel="z", title="The statistic, with its regions in colour")


def _views(panel: Any, result: Result, z: Floats, labels: Ints) -> None:
    """A volume is seen along each axis: the strongest cell, of a region if there is one."""
    limit = max(float(np.nanmax(np.abs(z))), 3)
    if z.ndim == 2:
        views, title = [(z, labels > 0, "ji")], "The statistic, with its regions outlined"
    else:
        views = [
            (*_projection(z, labels, axis), names) for axis, names in enumerate(("jk", "ik", "ij"))
        ]
        title = "The strongest cell along each axis, with the regions outlined"
    row = panel.subplots(1, len(views), squeeze=False)[0]
    as_matrix = z.ndim == 2 and result.facts["geometry"]["format"] in ("npy", "table")
    for axes, (values, inside, names) in zip(row, views, strict=True):
        drawn = axes.imshow(
            values,
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            origin="upper" if as_matrix else "lower",
            aspect="equal" if max(values.shape) < 4 * min(values.shape) else "auto",
        )
        axes.set(facecolor="#DDDDDD", xlabel=f"{names[0]} (cells)", ylabel=f"{names[1]} (cells)")
        _outline(axes, inside)
        _number(axes, result.regions[list(names)].to_numpy()[:_NUMBERED], max(values.shape) / 18)
    panel.suptitle(title, x=0.06, ha="left", fontsize=10)
    panel.colorbar(drawn, ax=row, label="z", shrink=0.8)


def _number(axes: Axes, places: Ints, gap: float) -> None:
    """A number is left out where it would cover that of a stronger region."""
    for index, (x, y) in enumerate(places):
        if not (np.abs(places[:index] - (x, y)).max(axis=1) < gap).any():
            axes.text(x, y, str(index + 1), ha="center", va="center", path_effects=_HALO)


def _projection(z: Floats, labels: Ints, axis: int) -> tuple[Floats, Any]:
    strength = np.nan_to_num(np.abs(z), nan=-1)
    strongest = (strength + (labels > 0) * strength.max()).argmax(axis, keepdims=True)
    return np.take_along_axis(z, strongest, axis).squeeze(axis).T, (labels > 0).any(axis).T


def _outline(axes: Axes, inside: Ints) -> None:
    if inside.any():
        rows, columns = (np.arange(-1, side + 1) for side in inside.shape)
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        axes.contour(columns, rows, np.pad(inside, 1), [0.5], colors=INK, linewidths=0.8)
        axes.set(**limits)


def _envelopes(axes: Axes, result: Result) -> None:
    table, facts = result.tables["envelope"], result.facts
    curves = {
        "fdp_bound": ("False share of the area above", LOW, "-"),
        "false_cluster_bound": (
            f"Clusters that are {facts['tolerance']:.0%} null or more",
            THIRD,
            ".",
        ),
        "fnp_bound": ("Signal's share of the area below", ACCENT, "--"),
    }
    for column, (label, colour, style) in curves.items():
        if column in table:
            axes.plot(table["threshold"], table[column], style, color=colour, label=label)
    if result.level.criterion.startswith("area"):
        axes.axhline(result.level.value, color=INK, linestyle=":", linewidth=1, label="Level")
    scale = "|z|" if len(facts["signs"]) == 2 else "z" if facts["signs"][0] > 0 else "-z"
    axes.set(xlabel=f"Threshold on {scale}", ylabel="Upper bound", ylim=(-0.03, 1.35))
    axes.set_yticks(np.linspace(0, 1, 6))
    axes.set_title(f"Bounds at every threshold, with {100 * facts['confidence']:g}% confidence")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="upper right")
