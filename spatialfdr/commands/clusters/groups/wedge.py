"""Groups in redshift space: a wedge of right ascension and redshift, over a map of the sky."""

from typing import Any

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spatialfdr.commands.clusters.sphere_view import SphereView, in_one_piece
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.result import Result
from spatialfdr.report.style import GREY, HIGH, INK, PALE, new_figure

_MOST_GALAXIES = 60_000
_MOST_LABELS = 15
# In degrees. A narrower survey is opened up to this, or its wedge would be a line.
_NARROWEST = 24.0


def wedge_and_sky(result: Result) -> Figure:
    names, regions = result.facts["coordinates"], result.regions
    shown = np.random.default_rng(0).permutation(len(result.sites))[:_MOST_GALAXIES]
    galaxies, grouped = result.sites.iloc[shown], result.site_labels[shown] > 0
    view = SphereView.around(galaxies[names].to_numpy(), sky=True)
    wedge = _Wedge(galaxies[names[0]].to_numpy(), galaxies["redshift"].to_numpy(), regions)
    heights = wedge.height, float(np.clip(8 * view.shape[0] / view.shape[1] + 0.8, 2, 6))
    picture = new_figure(9, sum(heights) + 0.7)
    rows = picture.add_gridspec(2, height_ratios=heights)
    labels = [f"{name} (deg)" for name in names]

    axes = picture.add_subplot(rows[0])
    wedge.draw_frame(axes, labels[0])
    within = galaxies["redshift"].to_numpy() <= wedge.far
    places = wedge.place(galaxies[names[0]].to_numpy(), galaxies["redshift"].to_numpy())
    _draw_galaxies(axes, places[within], grouped[within])
    _number(axes, wedge.place(regions[names[0]].to_numpy(), regions["redshift"].to_numpy()))

    axes = view.axes(picture, labels, rows[1])
    axes.set(xlim=(-0.5, view.shape[1] - 0.5), ylim=(-0.5, view.shape[0] - 0.5), aspect="equal")
    _draw_galaxies(axes, view.project(galaxies[names].to_numpy()), grouped)
    _number(axes, view.project(regions[names].to_numpy(float)))

    count = len(regions)
    title = f"{count:,} group{'s' * (count != 1)} among {len(result.sites):,} galaxies"
    title += f"; the strongest {_MOST_LABELS} are numbered" * (count > _MOST_LABELS)
    picture.suptitle(title, x=0.01, ha="left", fontsize=10)
    kinds = (GREY, "other galaxies"), (HIGH, "members of groups")
    handles = [Line2D([], [], color=c, marker=".", linestyle="", label=text) for c, text in kinds]
    picture.legend(handles=handles, loc="outside lower center", ncols=2)
    return picture


class _Wedge:
    """Redshift is the distance from the origin, and the middle longitude points to the right."""

    def __init__(self, longitudes: Floats, redshifts: Floats, regions: Any) -> None:
        whole = in_one_piece(longitudes)
        self.low, self.high = float(whole.min()), float(whole.max()) + 1e-9
        self.opening = max(_NARROWEST / (self.high - self.low), 1.0)
        # A few far galaxies would leave most of the wedge empty.
        farthest = regions["redshift"].to_numpy().max(initial=0)
        self.far = 1.02 * max(np.quantile(redshifts, 0.99), farthest)
        self.rim = self._at(np.linspace(self.low, self.high, 200), self.far)
        width, height = np.ptp(np.vstack([self.rim, [0, 0]]), axis=0)
        self.height = float(np.clip(8 * height / width + 0.6, 2.5, 7))

    def place(self, longitudes: Floats, redshifts: Floats) -> Floats:
        start = (self.low + self.high) / 2 - 180
        return self._at((longitudes - start) % 360 + start, redshifts)

    def _at(self, longitude: Any, redshift: Any) -> Floats:
        angle = np.radians(longitude - (self.low + self.high) / 2) * self.opening
        return np.column_stack([redshift * np.cos(angle), redshift * np.sin(angle)])

    def draw_frame(self, axes: Axes, label: str) -> None:
        closed, arc = self.high - self.low > 350, np.linspace(self.low, self.high, 200)
        outline = self.rim if closed else np.vstack([[0, 0], self.rim, [0, 0]])
        axes.plot(*outline.T, color=INK, linewidth=0.7)
        text: Any = {"textcoords": "offset points", "fontsize": 8, "ha": "center", "va": "center"}
        edge = self._at(self.low, 1.0)[0]
        for redshift in ticker.MaxNLocator(6, steps=[1, 2, 5]).tick_values(0, self.far):
            if 0 < redshift < 0.97 * self.far:
                axes.plot(*self._at(arc, redshift).T, color=PALE, linewidth=0.5, zorder=0)
                aside = 11 * np.array([edge[1], -edge[0]])
                axes.annotate(f"{redshift:.3g}", edge * redshift, aside, **text)
        for longitude in ticker.MaxNLocator(7, steps=[1, 2, 3, 6]).tick_values(self.low, self.high):
            if self.low <= longitude <= self.high and not (closed and longitude > self.low + 350):
                outward = self._at(longitude, 1.0)[0]
                axes.plot(*np.outer(outward, [0.99, 1]) * self.far, color=INK, linewidth=0.7)
                axes.annotate(f"{longitude % 360:.6g}", outward * self.far, 15 * outward, **text)
        opened = f", opened {self.opening:.2g} times" * (self.opening > 1.1)
        axes.set_title(f"redshift from the origin, {label} around the rim{opened}", pad=14)
        axes.set_aspect("equal")
        axes.set_axis_off()


def _draw_galaxies(axes: Axes, places: Floats, grouped: Any) -> None:
    size = float(np.clip(12_000 / max(len(places), 1), 0.35, 6))
    for chosen, colour, scale in ((~grouped, GREY, 1), (grouped, HIGH, 1.5)):
        x, y = places[chosen].T
        axes.scatter(x, y, s=size * scale, color=colour, linewidths=0, rasterized=True)


def _number(axes: Axes, centres: Floats) -> None:
    """Each region gets its number, unless a stronger one's is in the way."""
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    room, centres = np.ptp(axes.get_xlim()) / 55, centres[:_MOST_LABELS]
    for index, (x, y) in enumerate(centres):
        if not (np.abs(centres[:index] - [x, y]) < room).all(axis=1).any():
            style: Any = {"textcoords": "offset points", "fontsize": 7, "path_effects": halo}
            axes.annotate(str(index + 1), (x, y), (3, 3), **style)
