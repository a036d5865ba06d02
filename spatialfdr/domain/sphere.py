"""Equal-area pixels of the sphere: HEALPix in nested order (Górski et al. 2005)."""

from dataclasses import dataclass

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.domain.graph import to_degrees, unit_vectors

FINEST_ORDER = 29


@dataclass(frozen=True)
class SpherePixels:
    """12 * 4**order pixels. Pixel p holds the pixels 4p to 4p + 3 of the next order."""

    order: int

    @property
    def side(self) -> float:
        """The root of a pixel's area, in radians."""
        return float(np.sqrt(np.pi / 3) / 2**self.order)

    def cell_of(self, degrees: Floats) -> Ints:
        """The pixel at each longitude and latitude, or -1 where those are not a position."""
        valid = np.isfinite(degrees[:, 0]) & (np.abs(degrees[:, 1]) <= 90)
        pixels = np.full(len(degrees), -1, np.int64)
        pixels[valid] = self.cell_towards(unit_vectors(degrees[valid]))
        return pixels

    def cell_towards(self, vectors: Floats) -> Ints:
        from astropy_healpix import xyz_to_healpix

        return np.asarray(xyz_to_healpix(*vectors.T, 2**self.order, order="nested"))

    def halved(self, pixels: Ints) -> tuple["SpherePixels", Ints]:
        """The pixels that are twice as wide, and the one that holds each of these."""
        return SpherePixels(self.order - 1), pixels >> 2

    def centres(self, pixels: Ints) -> Floats:
        return self.within(pixels, 0.5, 0.5)

    def within(self, pixels: Ints, across: float, along: float) -> Floats:
        """The position in each pixel that lies these shares of the way along its two edges."""
        from astropy_healpix import healpix_to_xyz

        vectors = healpix_to_xyz(pixels, 2**self.order, across, along, order="nested")
        return to_degrees(np.column_stack(vectors))

    def samples(self, pixels: Ints) -> Floats:
        """(pixels, 64, 2): positions spread evenly over each pixel."""
        children = pixels[:, None] * 64 + np.arange(64)
        return SpherePixels(self.order + 3).centres(children.ravel()).reshape(-1, 64, 2)

    def touching(self, pixels: Ints) -> tuple[Ints, Ints]:
        """Each pair of the sorted `pixels` that share an edge, as positions in that array."""
        from astropy_healpix import neighbours

        # The odd rows meet only at a corner, and some of them do not exist.
        with np.errstate(invalid="ignore"):
            others = neighbours(pixels, 2**self.order, order="nested")[::2]
        second = position_in(pixels, others)
        first = np.broadcast_to(np.arange(len(pixels)), others.shape)
        return first[second > first], second[second > first]


def position_in(rising: Ints, values: Ints) -> Ints:
    """Where each of `values` stands in the sorted array `rising`, or -1.

    >>> position_in(np.array([2, 5, 9]), np.array([9, 3]))
    array([ 2, -1])
    """
    if (span := rising[-1] - rising[0] + 1) <= 8 * values.size:
        # A table of all the numbers in between is then quicker than a search for each value.
        table = np.full(span + 2, -1)
        table[rising - rising[0] + 1] = np.arange(len(rising))
        return table.take(values - (rising[0] - 1), mode="clip")
    position = np.minimum(np.searchsorted(rising, values), len(rising) - 1)
    return np.where(rising[position] == values, position, -1)
