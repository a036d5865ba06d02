"""A null that needs no equal variances: the samples' residuals get random signs (Wu 1986).

A site's score is e . c, for its residuals e and the trait's contrast c. Flipping the signs of e is
flipping those of c, so every sample keeps its weight and a replicate is one more contrast.
Removing the covariates from a flipped contrast moves some weight between samples. To correct for
that leverage, it is scaled to the variance of c, from each sample's variance over many sites.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.null.relabelling import Relabelling, distinct_contrasts, worth_listing
from spatialfdr.null.replicates import Generators, generator, replicate_number

# With fewer blocks, their signs alone would give too few replicates.
_ENOUGH_BLOCKS = 10
# Stopping early leaves the variances that the design cannot tell apart at their mean.
_VARIANCE_STEPS = 20
_NOISE_DIRECTIONS = 32


@dataclass(frozen=True)
class SignFlips:
    basis: Floats
    """(samples, columns): an orthonormal basis of the nuisance model."""
    observed: Floats
    """The trait's contrast: of unit length, and orthogonal to the nuisance."""
    unit: Ints
    """Samples with the same number share a sign."""
    covariance: Floats
    """Of the samples' errors. It is 0 between units."""
    enumerated: Floats | None = None
    """(patterns, samples), if they are listed instead of drawn."""

    @property
    def variance(self) -> float:
        """Of the scores under the null, on average over the sites."""
        return float(self.observed @ self.covariance @ self.observed)

    def for_replicates(self, replicates: int, seed: int) -> Self:
        """List the patterns, if they are so few that `replicates` draws would repeat them."""
        free = int(self.unit.max())
        if not worth_listing(2**free, replicates):
            return self
        signs = np.array([(1, *rest) for rest in product((1, -1), repeat=free)])
        listed = distinct_contrasts(self._matched(self._flipped(signs)), replicates, seed)
        return replace(self, enumerated=listed)

    def contrasts(self, rngs: Generators) -> Floats:
        """(replicates, samples)."""
        if self.enumerated is not None:
            return self.enumerated[[replicate_number(rng) for rng in rngs]]
        return self._matched(np.array([self._draw(rng) for rng in rngs]))

    def noise_directions(self) -> Floats:
        """Columns of flipped contrasts to which the trait adds nothing."""
        rng = generator(0)
        flipped = np.array([self._draw(rng) for _ in range(_NOISE_DIRECTIONS)])
        return self._matched(flipped - np.outer(flipped @ self.observed, self.observed)).T

    def _draw(self, rng: np.random.Generator) -> Floats:
        while not len(flipped := self._flipped(rng.random((1, self.unit.max() + 1)) - 0.5)):
            pass
        return np.asarray(flipped[0])

    def _flipped(self, signs: Floats) -> Floats:
        """Without those that come to the observed contrast, its mirror or nothing."""
        flipped = np.copysign(1, signs)[:, self.unit] * self.observed
        flipped -= flipped @ self.basis @ self.basis.T
        new = np.square(flipped).sum(axis=1) - np.square(flipped @ self.observed)
        return np.asarray(flipped[new > 1e-9])

    def _matched(self, flipped: Floats) -> Floats:
        variances = np.einsum("ij,ij->i", flipped @ self.covariance, flipped)
        return np.asarray(flipped * np.sqrt(self.variance / variances)[:, None])


def effective_units(null: Relabelling | SignFlips) -> float:
    """How many units of equal weight the contrast is worth: 12 for 8 samples against 32."""
    return float(1 / np.square(np.bincount(null.unit, null.observed**2)).sum())


def flip_units(blocks: Ints, whole_blocks: bool) -> Ints:
    """Whole blocks share a sign where they can, which allows any correlation within them."""
    sizes = np.bincount(blocks)
    together = whole_blocks or sizes.max() <= 2 or len(sizes) >= _ENOUGH_BLOCKS
    return blocks if together else np.arange(len(blocks))


def error_covariance(products: Floats, basis: Floats, unit: Ints) -> Floats:
    """The covariance S, zero between units, for which M S M matches `products` within units.

    `products` is the mean over sites of e e', and M removes `basis`. With one sample in each
    unit, this is the MINQUE of Rao (1970).
    """
    within, size = np.equal.outer(unit, unit), len(unit)
    typical = max(np.trace(products) / (size - basis.shape[1]), 1e-12)
    covariance = typical * np.eye(size)
    for _ in range(_VARIANCE_STEPS):
        covariance += within * (products - without(covariance, basis))
    # No sample is taken to be free of noise.
    if unit.max() + 1 == size:
        return np.diag(np.diag(covariance).clip(typical / 100))
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * values.clip(typical / 100) @ vectors.T)


def without(covariance: Floats, basis: Floats) -> Floats:
    """The covariance of residuals on the orthonormal columns of `basis`."""
    half = covariance - basis @ (basis.T @ covariance)
    return np.asarray(half - half @ basis @ basis.T)
