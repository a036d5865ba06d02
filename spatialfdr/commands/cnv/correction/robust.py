"""A spread and a regression that outliers hardly move."""

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints

# Huber's (1964) limit, in standard deviations, and the reweightings that it needs.
_HUBER, _REWEIGHTINGS = 1.5, 3
# Of a weight. Less would be lost in rounding, where a stretch holds nothing but outliers.
_LEAST_KEPT = 1e-9


def deviation(values: Floats) -> float:
    """The standard deviation of values about 0, by their median size."""
    # `np.median` seeks several ranks at once, for which NumPy has no vector code.
    sizes = np.partition(np.abs(values), half := len(values) // 2)
    median = (sizes[: len(values) - half].max() + sizes[half]) / 2
    return max(1.4826 * float(median), 1e-6)


class HuberRegression:
    """`design` has a row for each term. A ridge holds each coefficient to about its size.

    Reweighting touches only the bins beyond the limit, so the sums over all are taken once.
    """

    def __init__(self, values: Floats, design: Floats, sizes: Floats, precision: Floats) -> None:
        # The last row makes the sums of the weights.
        self._rows = np.vstack([design, values, np.ones(len(values))])
        self._sizes, self._precision, self._scale = sizes, precision, np.sqrt(precision)
        self._weighted = self._rows * precision
        self._products = self._weighted @ self._rows.T
        self._noise = deviation(np.diff(values * self._scale)) if len(values) > 1 else 1.0

    def fit(self, edges: Ints | None = None) -> Floats:
        """The coefficients, with a free level between each two `edges`."""
        edges = np.zeros(1, int) if edges is None else edges
        totals = _between(edges, self._weighted)
        found, levels = self._solved(self._products, totals, self._noise)
        for _ in range(_REWEIGHTINGS):
            misfit = np.append(-found, [1, 0]) @ self._rows
            if len(levels):
                misfit -= np.repeat(levels, np.diff(edges))
            noise = deviation(misfit := np.abs(misfit) * self._scale)
            rows = self._rows.take(far := np.flatnonzero(misfit > _HUBER * noise), axis=1)
            kept = np.maximum(_HUBER * noise / misfit[far], _LEAST_KEPT)
            lost = rows * (self._precision[far] * (1 - kept))
            left = totals - _between(far.searchsorted(edges), lost)
            found, levels = self._solved(self._products - lost @ rows.T, left, noise)
        return found

    def _solved(self, products: Floats, totals: Floats, noise: float) -> tuple[Floats, Floats]:
        """The coefficients, and the level of each stretch."""
        means = totals / totals[-1]
        within, ridge = products - totals @ means.T, np.diag((noise / self._sizes) ** 2)
        found = np.linalg.lstsq(within[:-2, :-2] + ridge, within[:-2, -2], rcond=None)[0]
        return found, means[-2] - found @ means[:-2]


def _between(edges: Ints, rows: Floats) -> Floats:
    """The sums of each row between each two `edges`, which may coincide."""
    totals, filled = np.zeros((len(rows), len(edges) - 1)), np.diff(edges) > 0
    totals[:, filled] = np.add.reduceat(rows, edges[:-1][filled], axis=1)
    return totals
