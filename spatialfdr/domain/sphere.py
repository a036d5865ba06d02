"""Equal-area pixels of the sphere: HEALPix in nested order (Górski et al. 2005)."""

from dataclasses import dataclass

import numpy as np

from spatialfdr.domain.arrays import Bools, Floats, Ints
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

        # Within one of the 12 faces, the bits of a pixel are those of its x and y in turn.
        x_bits = (4**self.order - 1) // 3
        at_edge, pairs = np.zeros(len(pixels), bool), []
        for bits in (x_bits, 2 * x_bits):
            along = pixels & bits
            at_edge |= (along == 0) | (along == bits)
            following = position_in(pixels, pixels - along + ((along - bits) & bits))
            first = np.flatnonzero((following >= 0) & (along != bits))
            pairs.append((first, following[first]))
        rim = np.flatnonzero(at_edge)
        # The odd rows meet only at a corner, and some of them do not exist.
        with np.errstate(invalid="ignore"):
            others = neighbours(pixels[rim], 2**self.order, order="nested")[::2]
        second = position_in(pixels, others)
        across = (second > rim) & (others >> 2 * self.order != pixels[rim] >> 2 * self.order)
        pairs.append((np.broadcast_to(rim, others.shape)[across], second[across]))
        first, second = map(np.concatenate, zip(*pairs, strict=True))
        return first, second

    def bordering(self, pixels: Ints, inside: Bools) -> Bools:
        """Which `pixels` differ in `inside` from one across an edge. Other pixels are outside."""
        first, second = self.touching(pixels)
        around = np.bincount(first[inside[second]], minlength=len(pixels))
        around += np.bincount(second[inside[first]], minlength=len(pixels))
        return np.asarray(around != 4 * inside)


def distinct(pixels: Ints) -> tuple[Ints, Ints]:
    """`np.unique` with its inverse, which is quick if the pixels are sorted already."""
    if (pixels[1:] < pixels[:-1]).any():
        return np.unique(pixels, return_inverse=True)
    starts = np.append(True, pixels[1:] != pixels[:-1])
    return pixels[starts], np.cumsum(starts) - 1


def position_in(rising: Ints, values: Ints) -> Ints:
    """Where each of `values` stands in the sorted array `rising`, or -1.

    >>> position_in(np.array([2, 5, 9]), np.array([9, 3]))
    array([ 2, -1])
    """
    span = rising[-1] - rising[0] + 1
    if span == len(rising):
        return np.where((values >= rising[0]) & (values <= rising[-1]), values - rising[0], -1)
    if span <= 8 * values.size:
        # A table of all the numbers in between is then quicker than a search for each value.
        table = np.full(span + 2, -1)
        table[rising - rising[0] + 1] = np.arange(len(rising))
        return table.take(values - (rising[0] - 1), mode="clip")
    position = np.minimum(np.searchsorted(rising, values), len(rising) - 1)
    return np.where(rising[position] == values, position, -1)
