"""The smoother interface, and its sparse-matrix form that works on any domain."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy

from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, cached
from spatialfdr.limits import check_limit
from spatialfdr.scan.kernels import Kernel

_SMALLER = "Use a smaller --bandwidth."


class Smoother(ABC):
    """Kernel sums at one or several bandwidths, smallest first. A level is an index into them."""

    domain: Domain
    bandwidths: tuple[float, ...]

    @abstractmethod
    def sums(self, values: Floats, power: int = 1) -> Floats:
        """(levels, sites): the sum over s of K(t, s)**power * values[s] at every site t.

        Sums run over real sites only. Power 1 of the null means and power 2 of the null
        variances therefore give the null moments at every site, edges included.
        """

    @abstractmethod
    def reach(self, level: int, mask: Bools) -> Bools:
        """The union of the supports of the kernels centred on `mask`."""

    @cached
    def resels(self) -> Floats:
        """Roughly how many independent kernels fit in the domain, at each level."""
        ones = np.ones(len(self.domain))
        squares = np.maximum(self.sums(ones), 1e-150, dtype=float) ** 2
        return np.asarray(np.divide(self.sums(ones, 2), squares, out=squares).sum(axis=1))


class SparseSmoother(Smoother):
    """Row t of each matrix holds the kernel weights around site t."""

    def __init__(
        self,
        domain: Domain,
        bandwidths: Sequence[float],
        matrices: Sequence["scipy.sparse.csr_array"],
    ) -> None:
        self.domain, self.bandwidths, self.matrices = domain, tuple(bandwidths), tuple(matrices)

    @classmethod
    def by_distance(cls, domain: Domain, radii: Sequence[float], kernel: Kernel) -> Self:
        """Fixed bandwidths, in the domain's unit of distance."""
        scales = [np.full(len(domain), radius) for radius in radii]
        return cls(domain, radii, [_weights(domain, scale, kernel) for scale in scales])

    @classmethod
    def by_measure(cls, domain: Domain, amounts: Sequence[float], kernel: Kernel) -> Self:
        """Adaptive bandwidths: around each site, the radius that holds this much measure."""
        scales = [_radius_holding(domain, amount) for amount in amounts]
        return cls(domain, amounts, [_weights(domain, scale, kernel) for scale in scales])

    def sums(self, values: Floats, power: int = 1) -> Floats:
        return np.stack([(m if power == 1 else m.power(power)) @ values for m in self.matrices])

    def reach(self, level: int, mask: Bools) -> Bools:
        return np.asarray(mask.astype(float) @ self.matrices[level] > 0)


def _weights(domain: Domain, scale: Floats, kernel: Kernel) -> "scipy.sparse.csr_array":
    from scipy.spatial import KDTree

    points = domain.embedding()
    tree, reach = KDTree(points), domain.to_chord(scale * kernel.support)
    step = max(1, len(points) // 500)
    sampled = tree.query_ball_point(points[::step], reach[::step], return_length=True)
    check_limit("windows", sampled.mean() * len(points), _SMALLER)
    blocks = []
    chunk = max(1, int(1e6 / sampled.mean()))
    for start in range(0, len(points), chunk):
        near = tree.query_ball_point(points[start : start + chunk], reach[start : start + chunk])
        rows = np.repeat(np.arange(len(near), dtype=np.int32), [len(row) for row in near])
        columns = np.concatenate(near).astype(np.int32)
        chord = np.linalg.norm(points[rows + start] - points[columns], axis=1)
        weight = kernel(domain.from_chord(chord) / scale[rows + start])
        blocks.append(
            scipy.sparse.csr_array((weight, (rows, columns)), shape=(len(near), len(points)))
        )
    matrix = scipy.sparse.vstack(blocks, format="csr")
    matrix.eliminate_zeros()
    return matrix


def _radius_holding(domain: Domain, amount: float) -> Floats:
    """For each site, the distance to the first neighbour that is not needed to hold `amount`."""
    from scipy.spatial import KDTree

    points, size = domain.embedding(), len(domain)
    check_limit("windows", size * min(size, amount / domain.measure.mean()), _SMALLER)
    tree, chord, todo, count = KDTree(points), np.zeros(size), np.arange(size), 16
    while len(todo):
        count = min(count, size)
        for part in np.array_split(todo, 1 + len(todo) * count // 2_000_000):
            distance, near = tree.query(points[part], np.arange(1, count + 1))
            needed = (np.cumsum(domain.measure[near], axis=1) < amount).sum(axis=1)
            last = distance[np.arange(len(part)), np.minimum(needed, count - 1)]
            beyond = np.where(distance > last[:, None], distance, np.inf).min(axis=1)
            whole = 1.01 * distance[:, -1] + 1e-12 if count == size else 0.0
            chord[part] = np.where(np.isfinite(beyond), beyond * (1 - 1e-9), whole)
        todo, count = todo[chord[todo] == 0], 4 * count
    return domain.from_chord(chord)
