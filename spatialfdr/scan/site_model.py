"""A weighted linear model at every site, reduced to what a permutation test needs.

With e the weighted residuals of the nuisance model and c a contrast of unit length, a site's
statistic is e . c / s. The variance s**2 is moderated (Smyth 2004) and does not use the trait, so
the data and every permutation are treated alike, and many permutations are one matrix product.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.workers import on_threads

# Added to both intensities' shares, so that betas of 0 and 1 have finite, moderate M-values.
BETA_OFFSET = 0.01
# Smaller chunks fit a faster cache, but threads then wait for each other between the short steps.
_CHUNK_CELLS = 2**19
_FITTED_SITES = 20_000
_MOST_PRIOR_DF = 50.0
_BITS_PER_NAT = float(1 / np.log(2))


@dataclass(frozen=True)
class Terms:
    trait: Floats
    covariates: Floats
    """(samples, columns)."""
    levels: Ints
    """Samples with the same number share an intercept."""


@dataclass(frozen=True)
class SiteFits:
    residuals: Floats
    """(sites, samples): e / s, and 0 where a value is missing."""
    effect: Floats
    """The trait's slope on the scale of methylation; NaN where it cannot be estimated."""
    discount: Floats
    """At most 1. See `observed`."""
    mean: Floats
    """Of the methylation."""
    gain: Floats
    """What the statistic gains for each unit of the trait's slope on the response."""
    steepness: Floats
    """The response's spread over that of the methylation: 1 for counts."""
    prior: tuple[Floats, Floats]
    """The prior variance, at rising mean methylation."""
    prior_df: float
    overdispersion: float | None

    def statistics(self, contrasts: Floats) -> Floats:
        """(contrasts, sites)."""
        return np.asarray(contrasts.astype(np.float32) @ self.residuals.T)

    def observed(self, contrast: Floats) -> Floats:
        """The statistic of the real labels.

        Values that are missing mostly in the larger group would leave it more variable than
        those of the permutations, so at such sites it is scaled down to their variance.
        """
        return np.asarray(self.statistics(contrast[None])[0] * self.discount)


def fit_sites(
    methylation: Floats, coverage: Floats | None, terms: Terms, jobs: int = 1
) -> SiteFits:
    """`methylation` is (sites, samples), from 0 to 1, with NaN for missing.

    Without `coverage` the model is for M-values. With it, the model is for the proportions
    themselves: any transform of a proportion has a bias that depends on coverage, which would
    pass for an effect when one group is sequenced more deeply.
    """
    size, samples = methylation.shape
    correlation = None if coverage is None else _overdispersion(methylation, coverage)
    columns = np.ascontiguousarray(np.column_stack([terms.covariates, terms.trait]).T)
    columns = (columns.T - columns.mean(axis=1)).T.copy()
    residuals = np.empty((size, samples), np.float32)
    summary = np.empty((7, size), np.float32)
    step = max(1, _CHUNK_CELLS // samples)
    chunks = [slice(start, start + step) for start in range(0, size, step)]

    def fit_chunk(rows: slice) -> None:
        shares = np.ascontiguousarray(methylation[rows], np.float32)
        if coverage is None or correlation is None:
            response, weights = m_values(shares), np.isfinite(shares).astype(np.float32)
        else:
            response, weights = shares, coverage_weights(coverage[rows], correlation)
        by_sample, by_level = (
            np.ones((len(columns) + 3, samples)),
            np.empty((2, terms.levels.max() + 1)),
        )
        own = np.empty((7, len(shares)), np.float32)
        _fit(
            response,
            shares,
            weights,
            columns,
            terms.levels,
            by_sample,
            by_level,
            residuals[rows],
            own,
        )
        summary[:, rows] = own

    on_threads(fit_chunk, chunks, jobs)
    squares, df, mean, effect, discount, gain, steepness = summary
    prior, prior_df = variance_prior(squares, df, mean)
    full_df = samples - terms.levels.max() - len(columns)

    def scale_chunk(rows: slice) -> None:
        moderated = (prior_df * np.interp(mean[rows], *prior) + squares[rows]) / (
            prior_df + df[rows]
        )
        # Missing values add nothing to e . c, so its variance falls with the degrees of freedom.
        variance = moderated * np.maximum(df[rows], 1) / full_df
        scale = (variance**-0.5).astype(np.float32)
        residuals[rows] *= scale[:, None]
        gain[rows] *= scale * discount[rows]

    on_threads(scale_chunk, chunks, jobs)
    return SiteFits(
        residuals, effect.copy(), discount, mean, gain, steepness, prior, prior_df, correlation
    )


def m_values(beta: Floats) -> Floats:
    """By the natural logarithm, for which NumPy has vector code on more processors."""
    values = np.asarray(beta + BETA_OFFSET)
    values /= 1 + BETA_OFFSET - beta
    np.log(values, out=values)
    values *= _BITS_PER_NAT
    return values


def coverage_weights(coverage: Floats, correlation: float) -> Floats:
    """The precision of a beta-binomial proportion, in reads."""
    reads = coverage.astype(np.float32)
    return np.asarray(reads / np.maximum(1 + (reads - 1) * np.float32(correlation), 1))


def _overdispersion(methylation: Floats, coverage: Floats) -> float:
    """The correlation between reads of one sample, by moments, without regard to the trait."""
    step = max(1, len(methylation) // _FITTED_SITES)
    shares, reads = np.nan_to_num(methylation[::step]), coverage[::step].astype(float)
    total = np.maximum(reads.sum(axis=1), 1e-9)
    mean = (shares * reads).sum(axis=1) / total
    df = (reads > 0).sum(axis=1) - 1
    binomial = mean * (1 - mean) * total / np.maximum(total - 1, 1)
    excess = (reads * (shares - mean[:, None]) ** 2).sum(axis=1) - binomial * df
    per_unit = binomial * (total - (reads**2).sum(axis=1) / total - df)
    return float(np.clip(excess.sum() / max(per_unit.sum(), 1e-9), 0.01, 0.9))


def variance_prior(
    squares: Floats, df: Floats, mean: Floats
) -> tuple[tuple[Floats, Floats], float]:
    """The prior variance at rising mean methylation, and the prior's degrees of freedom.

    Both come from the moments of the log variances (Smyth 2004, section 6.2).
    """
    step = max(1, len(squares) // _FITTED_SITES)
    squares, df, mean = (values[::step].astype(float) for values in (squares, df, mean))
    usable = np.flatnonzero((squares > 1e-10) & (df > 0))
    if len(usable) < 2:
        return (np.zeros(1), np.ones(1)), 1e-6
    usable = usable[np.argsort(mean[usable], kind="stable")]
    half_df, mean = df[usable] / 2, mean[usable]
    kinds, kind = np.unique(half_df, return_inverse=True)
    logs = np.log(squares[usable] / 2) - digamma(kinds)[kind]
    bins = np.arange(len(logs)) * min(max(len(logs) // 200, 1), 25) // len(logs)
    knots, trend = (np.bincount(bins, values) / np.bincount(bins) for values in (mean, logs))
    excess = (logs - np.interp(mean, knots, trend)).var(ddof=1) - polygamma(1, kinds)[kind].mean()
    trials = np.geomspace(_MOST_PRIOR_DF, 0.5, 200)
    prior_df = float(np.interp(excess, polygamma(1, trials / 2), trials))
    return (knots, np.exp(trend + digamma(prior_df / 2) - np.log(prior_df / 2))), prior_df


@kernel(any_order=True)
def _fit(
    response: Floats,
    shares: Floats,
    weights: Floats,
    columns: Floats,
    levels: Ints,
    by_sample: Floats,
    by_level: Floats,
    out: Floats,
    summary: Floats,
) -> None:
    """Fill `out` with e, and `summary` with each site's e . e, degrees of freedom, mean, effect,
    discount, gain for s = 1, and steepness.

    The last of `columns` is the trait. `by_sample` and `by_level` are room, and the first is all 1.
    """
    sites, samples = response.shape
    root, e, contrast, basis = by_sample[0], by_sample[1], by_sample[2], by_sample[3:]
    per_level, sums = by_level[0], by_level[1]
    full_df = _orthogonalise(columns, root, levels, basis, per_level, sums)
    length = np.sqrt(_dot(basis[-1], basis[-1]))
    for j in range(samples):
        contrast[j] = basis[-1, j] / length
    df, information, discount, gain = full_df, 0.0, 1.0, 0.0
    for site in range(sites):
        changed = site == 0
        for j in range(samples):
            changed |= weights[site, j] != weights[site - 1, j]
        # Most neighbours on an array have the same weights, and so the same basis.
        if changed:
            for j in range(samples):
                root[j] = np.sqrt(weights[site, j])
            df = _orthogonalise(columns, root, levels, basis, per_level, sums)
            information = _dot(basis[-1], basis[-1])
            if information < 1e-9 * _dot(columns[-1], columns[-1]):
                information = 0.0
            discount, gain = 1.0, _dot(basis[-1], contrast)
            if df < full_df:
                for j in range(samples):
                    e[j] = contrast[j] if root[j] > 0 else 0.0
                _project_out(e, root, levels, basis, len(basis) - 1, per_level, sums)
                discount = min(1.0, np.sqrt(df / full_df / max(_dot(e, e), 1e-12)))
        slope = total = weight = share_squares = 0.0
        for j in range(samples):
            share = shares[site, j] if root[j] > 0 else 0.0
            e[j] = root[j] * response[site, j] if root[j] > 0 else 0.0
            slope += basis[-1, j] * root[j] * share
            total += weights[site, j] * share
            share_squares += weights[site, j] * np.float64(share) ** 2
            weight += weights[site, j]
        weight = max(weight, 1e-12)
        spread = _dot(e, e) - _dot(e, root) ** 2 / weight
        share_spread = share_squares - total**2 / weight
        _project_out(e, root, levels, basis, len(basis) - 1, per_level, sums)
        for j in range(samples):
            out[site, j] = e[j]
        summary[0, site], summary[1, site] = _dot(e, e), df
        summary[2, site] = total / weight
        summary[3, site] = slope / information if information else np.nan
        summary[4, site], summary[5, site] = discount, gain
        summary[6, site] = np.sqrt(max(spread, 1e-6) / max(share_spread, 1e-6))


@leaf
def _orthogonalise(
    columns: Floats, root: Floats, levels: Ints, basis: Floats, per_level: Floats, sums: Floats
) -> int:
    """Weighted Gram-Schmidt that leaves the trait unscaled. Returns the degrees of freedom."""
    for level in range(len(per_level)):
        per_level[level] = 0
    df = 0
    for j in range(len(root)):
        per_level[levels[j]] += root[j] ** 2
        df += root[j] > 0
    for level in range(len(per_level)):
        if per_level[level] > 0:
            per_level[level] = 1 / per_level[level]
            df -= 1
    for column in range(len(columns)):
        vector = basis[column]
        for j in range(len(root)):
            vector[j] = root[j] * columns[column, j]
        _project_out(vector, root, levels, basis, column, per_level, sums)
        if column < len(columns) - 1:
            squares = _dot(vector, vector)
            scale = 1 / np.sqrt(squares) if squares > 1e-9 else 0.0
            df -= scale > 0
            for j in range(len(root)):
                vector[j] *= scale
    return df


@leaf(any_order=True)
def _project_out(
    vector: Floats,
    root: Floats,
    levels: Ints,
    basis: Floats,
    count: int,
    per_level: Floats,
    sums: Floats,
) -> None:
    """Remove the intercepts, and the first `count` rows of `basis`."""
    if len(sums) == 1:
        mean = _dot(vector, root) * per_level[0]
        for j in range(len(vector)):
            vector[j] -= mean * root[j]
    else:
        for level in range(len(sums)):
            sums[level] = 0
        for j in range(len(vector)):
            sums[levels[j]] += vector[j] * root[j]
        for j in range(len(vector)):
            vector[j] -= sums[levels[j]] * per_level[levels[j]] * root[j]
    for row in range(count):
        along = _dot(vector, basis[row])
        for j in range(len(vector)):
            vector[j] -= along * basis[row, j]


@leaf(any_order=True)
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total
