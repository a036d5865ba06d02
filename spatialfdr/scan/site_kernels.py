"""The compiled steps of `site_model`. They work in single precision, as the data are.

The fit is weighted least squares at many sites, one in each lane. Its tiles have a row for each
sample, and a column for each lane.
"""

from typing import NamedTuple, Self

import numpy as np

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import (
    CACHE_LINE,
    Vector,
    aligned_zeros,
    exceeds,
    larger,
    prefetch,
    smaller,
    square_root,
    store,
    vector_makers,
    where_above,
)

LANES = 16
_load, _fill = vector_makers(LANES)

BETA_OFFSET = 0.01
"""Added to both intensities' shares, so that betas of 0 and 1 have finite, moderate M-values."""
# What keeps less than this share of its squared length in a projection is a rounding error.
_VANISHED = 1e-8
_F = np.float32
# Residuals outgrow the cache, so they are fetched this many cells ahead.
_AHEAD = 1024


class Model(NamedTuple):
    """The terms, with the samples in the order of their intercepts."""

    order: Ints
    ends: Ints
    """The samples of intercept i are from ends[i] up to ends[i + 1]."""
    columns: Floats
    """Orthonormal rows: the covariates, and last the trait."""
    trait_length: float
    df: int
    """Of the nuisance model, where no value is missing."""

    @classmethod
    def of(cls, trait: Floats, covariates: Floats, levels: Ints) -> Self:
        order, sizes = np.argsort(levels, kind="stable"), np.unique(levels, return_counts=True)[1]
        ends = np.append(0, np.cumsum(sizes))
        rows: list[Floats] = []
        for number, column in enumerate(np.column_stack([covariates, trait])[order].T):
            column = column - np.repeat(np.add.reduceat(column, ends[:-1]) / sizes, sizes)
            for row in rows:
                column -= (column @ row) * row
            length = float(np.linalg.norm(column))
            if length**2 > 1e-9 or number == covariates.shape[1]:
                rows.append(column / (length or 1))
        df = len(order) - len(sizes) - (len(rows) - 1)
        return cls(order.astype(np.uint64), ends, np.array(rows, _F), length or 1.0, df)

    def room(self) -> tuple[Floats, Floats]:
        """Tiles for `fit`, and the same with a row for each."""
        count, samples = len(self.columns) + 5, len(self.order)
        tiles = aligned_zeros(count * samples, LANES)
        return tiles.reshape(count, samples, LANES), tiles.reshape(count, -1)


class Prior(NamedTuple):
    """The prior variance is `first`, plus each rise times the share of its span that is passed."""

    first: float
    rises: Floats
    starts: Floats
    per_span: Floats
    df: float

    @classmethod
    def through(cls, means: Floats, variances: Floats, df: float) -> Self:
        per_span = 1 / np.maximum(np.diff(means), 1e-12)
        return cls(float(variances[0]), np.diff(variances), means[:-1].copy(), per_span, float(df))


@kernel
def to_m_values(beta: Floats, out: Floats) -> None:
    """Numba's own logarithm would not be vectorised, and NumPy's takes several times as long."""
    for cell in range(len(beta)):
        top, bottom = beta[cell] + _F(BETA_OFFSET), _F(1 + BETA_OFFSET) - beta[cell]
        # Their ratio is 2**power * (1 + s) / (1 - s). The last factor's logarithm is 2 artanh s.
        bits = _F(bottom).view(np.int32)
        power = np.int32(np.int32(_F(top).view(np.int32) - bits + 2**22) >> 23)
        bottom = np.int32(bits + (power << 23)).view(np.float32)
        s = (top - bottom) / (top + bottom)
        t = s * s
        series = _F(1) + t * (_F(1 / 3) + t * (_F(1 / 5) + t * _F(1 / 7)))
        out[cell] = _F(power) + _F(2 / np.log(2)) * s * series


@kernel
def multiply(residuals: Floats, contrasts: Floats, out: Floats) -> None:
    """`residuals @ contrasts`, with a contrast in each lane. BLAS is slow at so narrow a product.

    Four sites go together, so that a sum seldom waits for the one before.
    """
    last, samples = len(residuals) - 1, residuals.shape[1]
    for a in range(0, last + 1, 4):
        b, c, d = smaller(a + 1, last), smaller(a + 2, last), smaller(a + 3, last)
        for cell in range(a * samples, (a + 4) * samples, CACHE_LINE):
            prefetch(residuals, cell + _AHEAD)
        one = two = three = four = _fill(0.0)
        for j in range(samples):
            own = _load(contrasts, j)
            one, two = one + own * residuals[a, j], two + own * residuals[b, j]
            three, four = three + own * residuals[c, j], four + own * residuals[d, j]
        store(out, a, one)
        store(out, b, two)
        store(out, c, three)
        store(out, d, four)


@kernel
def fit(
    methylation: Floats,
    weights: Floats,
    model: Model,
    prior: Prior,
    room: tuple[Floats, Floats],
    out: tuple[Floats, Floats, int],
) -> None:
    """Fill `out`: e / s; and from a given column on, a row each for the sites' e . e, degrees of
    freedom, mean, effect, discount, gain and steepness. Those rows have room for a whole vector.

    `methylation` and `weights` are (samples, sites), in whole vectors. Without any rows of
    `weights`, they are all 1, and the response is the M-value.
    """
    (residuals, summary, column), (tiles, flat), order = out, room, model.order
    shares, e, given, root, spare = tiles[0], tiles[1], tiles[2], tiles[3], tiles[4]
    basis = tiles[5:]
    response = shares if len(weights) else e
    trait = basis[len(basis) - 1]
    df = weight = information = discount = gain = _fill(0.0)
    for first in range(0, len(residuals), LANES):
        _gather(methylation, first, order, shares)
        if len(weights):
            _gather(weights, first, order, given)
        else:
            to_m_values(flat[0], flat[1])
        changed, origin, zero = np.int64(first == 0), _fill(0.0), _fill(0.0)
        for j in range(len(order)):
            own = square_root(_load(given, j)) if len(weights) else _fill(1.0)
            own, before = where_above(_load(shares, j), -1.0, own, 0.0), _load(root, j)
            changed |= exceeds(own, before) | exceeds(before, own)
            store(root, j, own)
            # Values are taken from one of their own, so that a constant site has no rounding.
            origin = where_above(own, 0.0, _load(shares, j), origin)
            zero = where_above(own, 0.0, _load(response, j), zero)
        # Most neighbours on an array have the same weights, and so the same basis.
        if changed:
            df, weight, information, discount, gain = _weigh(model, root, basis, spare)
        for j in range(len(order)):
            own, share, value = _load(root, j), _load(shares, j), _load(response, j)
            store(shares, j, where_above(own, 0.0, (share - origin) * own, 0.0))
            store(e, j, where_above(own, 0.0, (value - zero) * own, 0.0))
        total, along = _dot(shares, root), _dot(e, root)
        spread = larger(_dot(e, e) - along * along / weight, 1e-6)
        share_spread = larger(_dot(shares, shares) - total * total / weight, 1e-6)
        effect = _dot(trait, shares) / (information * model.trait_length)
        _project_out(e, root, model.ends, basis[: len(basis) - 1])
        squares, mean = _dot(e, e), origin + total / weight
        squares = where_above(squares, _VANISHED * spread, squares, 0.0)
        moderated = (prior.df * _prior_variance(prior, mean) + squares) / (prior.df + df)
        # Missing values add nothing to e . c, so its variance falls with the degrees of freedom.
        scale = square_root(model.df / (moderated * larger(df, 1.0)))
        _scatter(e, scale, order, residuals[first:])
        found = (
            squares,
            df,
            mean,
            where_above(information, 0.0, effect, np.nan),
            discount,
            gain * scale * discount,
            square_root(spread / share_spread),
        )
        for kind in range(len(found)):
            store(summary[kind], column + first, found[kind])


@leaf
def _gather(matrix: Floats, first: int, order: Ints, tile: Floats) -> None:
    for j in range(len(order)):
        store(tile, j, _load(matrix[order[j]], first))
        prefetch(matrix[order[j]], first + 2 * LANES)


@leaf
def _scatter(tile: Floats, scale: Vector, order: Ints, matrix: Floats) -> None:
    """Into the first rows of `matrix`. If they are too few, the last is written last."""
    for j in range(len(order)):
        sample = order[j]
        store(tile, j, _load(tile, j) * scale)
        for lane in range(LANES - 1, -1, -1):
            matrix[np.uint64(smaller(lane, len(matrix) - 1)), sample] = tile[j, lane]


@leaf
def _prior_variance(prior: Prior, mean: Vector) -> Vector:
    variance = _fill(prior.first)
    for span in range(len(prior.rises)):
        passed = smaller(larger((mean - prior.starts[span]) * prior.per_span[span], 0.0), 1.0)
        variance = variance + passed * prior.rises[span]
    return variance


@leaf
def _weigh(model: Model, root: Floats, basis: Floats, spare: Floats) -> tuple[Vector, ...]:
    """Fill `basis` by weighted Gram-Schmidt, which leaves the trait unscaled. Returns the degrees
    of freedom, the total weight, the trait's squared length, the discount and the gain."""
    _, ends, columns, length, full_df = model
    df, weight, last = _fill(0.0), larger(_dot(root, root), 1e-12), len(basis) - 1
    least, squares, gain = weight * (_VANISHED / len(root)), _fill(0.0), _fill(0.0)
    for level in range(len(ends) - 1):
        present = _fill(-1.0)
        for j in range(ends[level], ends[level + 1]):
            present = present + where_above(_load(root, j), 0.0, 1.0, 0.0)
        df = df + larger(present, 0.0)
    for column in range(len(basis)):
        vector = basis[column]
        for j in range(len(root)):
            store(vector, j, _load(root, j) * columns[column, j])
        _project_out(vector, root, ends, basis[:column])
        squares = _dot(vector, vector)
        if column < last:
            scale = where_above(squares, least, 1 / square_root(squares), 0.0)
            df = df - where_above(squares, least, 1.0, 0.0)
            for j in range(len(root)):
                store(vector, j, _load(vector, j) * scale)
    for j in range(len(root)):
        gain = gain + _load(basis[last], j) * columns[last, j]
        store(spare, j, where_above(_load(root, j), 0.0, columns[last, j], 0.0))
    discount = _fill(1.0)
    if exceeds(full_df, df):
        _project_out(spare, root, ends, basis[:last])
        kept = square_root(df / (full_df * larger(_dot(spare, spare), 1e-12)))
        discount = where_above(full_df, df, smaller(kept, 1.0), 1.0)
    return df, weight, where_above(squares, least, squares, 0.0), discount, gain * length


@leaf
def _project_out(vector: Floats, root: Floats, ends: Ints, basis: Floats) -> None:
    """Remove the intercepts, and the rows of `basis`."""
    for level in range(len(ends) - 1):
        own, unit = vector[ends[level] : ends[level + 1]], root[ends[level] : ends[level + 1]]
        _subtract(own, _dot(own, unit) / larger(_dot(unit, unit), 1e-30), unit)
    for row in range(len(basis)):
        _subtract(vector, _dot(vector, basis[row]), basis[row])


@leaf
def _subtract(vector: Floats, times: Vector, other: Floats) -> None:
    for j in range(len(vector)):
        store(vector, j, _load(vector, j) - times * _load(other, j))


@leaf
def _dot(first: Floats, second: Floats) -> Vector:
    total = _fill(0.0)
    for j in range(len(first)):
        total = total + _load(first, j) * _load(second, j)
    return total
