"""The main ways in which whole samples differ: for a picture, a warning, and `hidden`.

Components are found in what the trait leaves unexplained, so that true regions cannot become one.
How far each goes with the trait is then read from the sites: a confounder moves each site's effect
in proportion to its loading, and the few true regions are outliers from that line (Wang, Zhao,
Hastie and Owen 2017).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from spatialfdr.commands.dmr.adapter.matrix import Methylation
from spatialfdr.commands.dmr.sign_flips import error_covariance, without
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.scan.site_model import m_values

# Neighbours are added up, which favours the components that could pass for regions.
_NEIGHBOURS = 8
_MOST_COMPONENTS = 10
# Noisy samples and components are estimated in turn, so that neither passes for the other.
_ROUNDS = 3
_ROBUST_STEPS = 25
# In standard deviations: where a site stops pulling harder on the fit (Huber 1964).
_OUTLYING = 1.5


@dataclass(frozen=True)
class Components:
    factors: Floats
    """(samples, components), strongest first."""
    correlation: Floats
    """Of each with the trait, after the covariates."""
    p_value: Floats


def sampled_profiles(data: Methylation, basis: Floats, count: int) -> Floats:
    """(up to `count` groups of neighbours, samples): standardised residuals on `basis`."""
    size, samples = data.shares.shape
    width = min(_NEIGHBOURS, size)
    starts = np.linspace(0, size - width, min(count, size // width)).astype(int)
    values = data.shares[(starts[:, None] + np.arange(width)).ravel()]
    values = m_values(values) if data.coverage is None else values
    if (missing := np.isnan(values)).any():
        values[missing] = 0
        values += missing * (values.sum(axis=1) / (samples - missing.sum(axis=1)))[:, None]
    basis = basis.astype(values.dtype)
    values -= values @ basis @ basis.T
    squares = np.einsum("ij,ij->i", values, values)
    # Nearly constant sites are not blown up to the size of the others.
    values /= np.sqrt(squares + np.median(squares) / 10 + 1e-8)[:, None]
    return np.asarray(values.reshape(-1, width, samples).sum(axis=1))


def principal_components(profiles: Floats) -> tuple[Floats, Floats]:
    """Each sample's place on the first two, and their shares of the variance."""
    values, vectors = np.linalg.eigh((profiles.T @ profiles).astype(float))
    shares, vectors = values[:-3:-1].clip(0) / max(values.sum(), 1e-12), vectors[:, :-3:-1]
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), [0, 1]])
    return vectors * signs * np.sqrt(shares * len(vectors)), shares


def hidden_components(
    profiles: Floats, basis: Floats, contrast: Floats, unit: Ints, count: int | None
) -> Components:
    """`count` components, or else those that stand out from noise. Errors may be correlated among
    samples of one `unit`."""
    products = (profiles.T @ profiles).astype(float) / len(profiles)
    model = np.column_stack([basis, contrast])
    free = len(contrast) - model.shape[1]
    # Marchenko and Pastur's edge, for rows of which two are worth one.
    edge = (1 + np.sqrt(2 * free / len(profiles))) ** 2
    # With few rows, most eigenvalues are 0 and say nothing of the noise.
    most = min(free // 3, _MOST_COMPONENTS) * (len(profiles) >= 2 * free)
    factors = np.empty((len(contrast), 0))
    for _ in range(_ROUNDS):
        known = np.linalg.qr(np.hstack([model, factors]))[0]
        variances, axes = np.linalg.eigh(error_covariance(without(products, known), known, unit))
        whiten, restore = (axes * variances**power @ axes.T for power in (-0.5, 0.5))
        white_model = np.linalg.qr(whiten @ model)[0]
        values, vectors = np.linalg.eigh(without(whiten @ products @ whiten, white_model))
        values, vectors = values[::-1][:free], vectors[:, ::-1]
        noise = max(float(np.median(values)), 1e-12)
        clear = min(int((values > edge * noise).sum()), most)
        vectors = vectors[:, : clear if count is None else count]
        factors = restore @ vectors[:, :clear]
        if not clear:
            break
    direction = white_model[:, -1] * np.sign(white_model[:, -1] @ whiten @ contrast)
    strength = values[: vectors.shape[1]] - noise
    # Dividing by the small excess of a component that may be noise would blow its slope up.
    strength[clear:] = np.maximum(strength[clear:], noise)
    slopes = _robust_slopes(
        profiles @ (whiten @ vectors), profiles @ (whiten @ direction), strength, noise
    )
    factors = restore @ (vectors + np.outer(direction, slopes))
    p_value = 2 * stdtr(free, -np.abs(slopes) * np.sqrt(free))
    return Components(factors / factors.std(axis=0), slopes / np.hypot(1, slopes), p_value)


def _robust_slopes(loadings: Floats, effects: Floats, strength: Floats, noise: float) -> Floats:
    """Huber's regression, for `loadings` of variance `strength` that are seen through `noise`."""
    slopes = np.zeros(loadings.shape[1])
    for _ in range(_ROBUST_STEPS if len(slopes) else 0):
        left = effects - loadings @ slopes
        bound = _OUTLYING * np.median(np.abs(left)) / 0.6745
        pull = left.clip(-bound, bound) @ loadings / len(left)
        step = (pull + noise * slopes * np.mean(np.abs(left) < bound)) / strength
        slopes += step
        if np.abs(step).max() < 1e-3:
            break
    return slopes
