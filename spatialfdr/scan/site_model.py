"""A weighted linear model at every site, reduced to what a permutation test needs.

With e the weighted residuals of the nuisance model and c a contrast of unit length, a site's
statistic is e . c / s. The variance s**2 is moderated (Smyth 2004) and does not use the trait, so
the data and every permutation are treated alike, and many permutations are one matrix product.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import aligned_zeros
from spatialfdr.scan.site_kernels import LANES, Model, Prior, fit, multiply, to_m_values
from spatialfdr.workers import in_parts, on_threads

_CHUNK_CELLS = 2**18
_FITTED_SITES = 20_000
_MOST_PRIOR_DF = 50.0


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

    def statistics(self, contrasts: Floats, jobs: int = 1) -> Floats:
        """(contrasts, sites)."""
        columns = contrasts.astype(np.float32).T
        return np.asarray(in_parts(lambda rows: rows @ columns, self.residuals, jobs).T)

    def observed(self, contrast: Floats, jobs: int = 1) -> Floats:
        """The statistic of the real labels.

        Values that are missing mostly in the larger group would leave it more variable than
        those of the permutations, so at such sites it is scaled down to their variance.
        """
        (z,) = self.statistics(contrast[None], jobs)
        return np.asarray(np.multiply(z, self.discount, out=z))


def statistics_by_range(residuals: Floats, contrasts: Floats) -> Callable[[slice], Floats]:
    """From a range of sites to their (sites, contrasts), for up to LANES contrasts."""
    columns = aligned_zeros(residuals.shape[1], LANES)
    columns[:, : len(contrasts)] = contrasts.T

    def of_range(rows: slice) -> Floats:
        z = np.empty((len(residuals[rows]), LANES), np.float32)
        multiply(residuals[rows], columns, z)
        return z[:, : len(contrasts)]

    return of_range


def fit_sites(
    methylation: Floats, coverage: Floats | None, terms: Terms, jobs: int = 1
) -> SiteFits:
    """`methylation` is (sites, samples), from 0 to 1, with NaN for missing.

    Without `coverage` the model is for M-values. With it, the model is for the proportions
    themselves: any transform of a proportion has a bias that depends on coverage, which would
    pass for an effect when one group is sequenced more deeply.
    """
    correlation = None if coverage is None else _overdispersion(methylation, coverage)
    model = Model.of(terms.trait, terms.covariates, terms.levels)

    def fitted(sites: slice, prior: Prior) -> tuple[Floats, Floats]:
        reads = None if coverage is None else coverage[sites]
        return _fitted(methylation[sites], reads, correlation, model, prior, jobs)

    some = slice(None, None, max(1, len(methylation) // _FITTED_SITES))
    squares, df, mean, *_ = fitted(some, Prior.through(np.zeros(1), np.ones(1), 1))[1]
    prior, prior_df = variance_prior(squares, df, mean)
    residuals, summary = fitted(slice(None), Prior.through(*prior, prior_df))
    mean, effect, discount, gain, steepness = summary[2:]
    return SiteFits(
        residuals, effect.copy(), discount, mean, gain, steepness, prior, prior_df, correlation
    )


def _fitted(
    methylation: Floats,
    coverage: Floats | None,
    correlation: float | None,
    model: Model,
    prior: Prior,
    jobs: int,
) -> tuple[Floats, Floats]:
    """What `site_kernels.fit` fills in."""
    size, samples = methylation.shape
    residuals = np.empty((size, samples), np.float32)
    summary = np.empty((7, size + LANES), np.float32)
    # An odd number of vectors, or the samples would compete for one set of the cache.
    step = LANES * (_CHUNK_CELLS // (LANES * samples) | 1)

    def fit_chunk(start: int) -> None:
        rows = slice(start, start + step)
        shares = _by_sample(methylation[rows])
        weights = shares[:0]
        if coverage is not None and correlation is not None:
            weights = coverage_weights(_by_sample(coverage[rows]), correlation)
        fit(shares, weights, model, prior, model.room(), (residuals[rows], summary, start))

    on_threads(fit_chunk, range(0, size, step), jobs)
    return residuals, summary[:, :size]


def _by_sample(values: Floats) -> Floats:
    """Turned, and filled up with zeros to whole vectors."""
    sites, samples = values.shape
    turned = np.empty((samples, sites + -sites % LANES), np.float32)
    turned[:, :sites], turned[:, sites:] = values.T, 0
    return turned


def m_values(beta: Floats) -> Floats:
    """In single precision, for betas from 0 to 1."""
    values = np.empty(np.shape(beta), np.float32)
    to_m_values(np.ascontiguousarray(beta, np.float32).ravel(), values.ravel())
    return values


def coverage_weights(coverage: Floats, correlation: float) -> Floats:
    """The precision of a beta-binomial proportion, in reads."""
    reads = np.asarray(coverage, np.float32)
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
