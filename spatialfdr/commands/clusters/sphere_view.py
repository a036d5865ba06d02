"""An equal-area picture of a part of the sphere, or of all of it, with a graticule."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from astropy.wcs import WCS
from matplotlib.figure import Figure

from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.graph import to_degrees, unit_vectors
from spatialfdr.report.style import GREY

_PIXELS = 1100
# Mollweide's ellipse, in degrees of the projection plane.
_HALF_ELLIPSE = np.array([2, 1]) * np.sqrt(2) * 180 / np.pi


@dataclass(frozen=True)
class SphereView:
    wcs: WCS
    shape: tuple[int, int]
    """Rows and columns of the picture."""
    sky: bool
    whole: bool

    @classmethod
    def around(cls, degrees: Floats, *, sky: bool) -> Self:
        """A view that holds these positions. On the sky, east is to the left."""
        vectors = unit_vectors(degrees)
        middle = vectors.mean(axis=0)
        whole = bool((vectors @ middle).min() <= 0.05 * np.linalg.norm(middle))
        wcs, projection = WCS(naxis=2), "MOL" if whole else "ZEA"
        wcs.wcs.ctype = [f"RA---{projection}", f"DEC--{projection}"]
        wcs.wcs.crval = [180 * sky, 0] if whole else to_degrees(middle[None])[0]
        wcs.wcs.crpix, wcs.wcs.cdelt = [1, 1], [-1 if sky else 1, 1]
        low, high = -_HALF_ELLIPSE, _HALF_ELLIPSE
        if not whole:
            plane = wcs.wcs_world2pix(degrees, 0)
            margin = 0.025 * np.ptp(plane, axis=0).max() + 1e-7
            low, high = plane.min(axis=0) - margin, plane.max(axis=0) + margin
        step = (high - low).max() / _PIXELS
        wcs.wcs.crpix, wcs.wcs.cdelt = 0.5 - low / step, [-step if sky else step, step]
        columns, rows = np.rint((high - low) / step).astype(int)
        return cls(wcs, (int(rows), int(columns)), sky, whole)

    def positions(self) -> Floats:
        """Longitude and latitude of each pixel, row by row; NaN beyond the sphere's edge."""
        rows, columns = np.indices(self.shape).reshape(2, -1)
        return np.asarray(self.wcs.wcs_pix2world(np.column_stack([columns, rows]), 0))

    def project(self, degrees: Floats) -> Floats:
        return np.asarray(self.wcs.wcs_world2pix(degrees, 0)) if len(degrees) else degrees

    def axes(self, figure: Figure, labels: list[str], place: Any = 111) -> Any:
        """Axes whose data coordinates are the picture's pixels."""
        from astropy import units
        from astropy.visualization.wcsaxes.frame import EllipticalFrame, RectangularFrame

        frame = EllipticalFrame if self.whole else RectangularFrame
        axes: Any = figure.add_subplot(place, projection=self.wcs, frame_class=frame)
        if not self.sky:
            axes.coords[0].set_coord_type("longitude", coord_wrap=180 * units.deg)
        for coordinate, label in zip(axes.coords, labels, strict=True):
            coordinate.set_format_unit(units.deg, decimal=True, show_decimal_unit=False)
            coordinate.set_axislabel(" " if self.whole else label)
            coordinate.set_ticklabel(exclude_overlapping=True)
        if self.whole:
            axes.set_title(f"{labels[0]} along the equator, {labels[1]} at the edge", pad=10)
            axes.coords[0].set_ticks(spacing=60 * units.deg)
            axes.coords[1].set_ticks(spacing=30 * units.deg)
        elif self._shows_pole():
            axes.coords[0].set_ticks(spacing=30 * units.deg)
            axes.coords[1].set_ticks(number=8)
        axes.coords.grid(color=GREY, linewidth=0.4, alpha=0.6, zorder=2)
        return axes

    def _shows_pole(self) -> bool:
        poles = self.project(np.array([[0.0, 90], [0, -90]]))
        return bool(((poles > 0) & (poles < self.shape[::-1])).all(axis=1).any())


def in_one_piece(longitudes: Floats) -> Floats:
    """Shifted by whole turns, so that a window across the seam is not cut in two."""
    rising = np.unique(longitudes)
    gaps = np.diff(rising, append=rising[0] + 360)
    if gaps.max() < 10:
        return longitudes
    return np.asarray((longitudes - (start := np.roll(rising, -1)[gaps.argmax()])) % 360 + start)
