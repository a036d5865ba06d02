"""Permutations of a trait among samples, valid with covariates and blocks.

The trait's residual on the covariates is permuted, and made orthogonal to them again. Its product
with a site's residuals is the numerator of Freedman and Lane's test. Scaling it to unit length
lets one variance per site serve every permutation.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import factorial, prod
from typing import Self

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.null.replicates import Generators, generator, replicate_number

_DIGITS = 9
_MOST_ENUMERATED = 50_000


@dataclass(frozen=True)
class Relabelling:
    """A contrast is a vector of unit length, one entry per sample, orthogonal to the nuisance."""

    basis: Floats
    """(samples, columns): an orthonormal basis of the nuisance model."""
    unit: Ints
    """For each sample, the unit that it moves with: itself, or its block."""
    values: Floats
    """The trait's residual in each unit."""
    pools: Ints
    """Values move only among units with the same number."""
    observed: Floats
    enumerated: Floats | None = None
    """(relabellings, samples), if they are listed instead of drawn."""

    @classmethod
    def of(cls, trait: Floats, covariates: Floats, blocks: Ints, whole_blocks: bool) -> Self:
        """Permute within `blocks`, which get an intercept each, or else permute whole blocks."""
        levels = np.zeros_like(blocks) if whole_blocks else blocks
        intercepts = np.equal.outer(levels, np.unique(levels))
        basis = np.linalg.qr(np.hstack([intercepts, covariates]))[0]
        residual = trait - basis @ (basis.T @ trait)
        residual /= np.linalg.norm(residual)
        unit = blocks if whole_blocks else np.arange(len(trait))
        values = np.bincount(unit, residual) / np.bincount(unit)
        return cls(basis, unit, values, levels[: len(values)], residual)

    @property
    def balanced(self) -> bool:
        """Whether every relabelling only changes signs, so that unequal variances do no harm."""
        sizes = np.bincount(self.unit)
        plain = self.basis.shape[1] == len(np.unique(self.pools))
        return bool(plain and np.ptp(np.abs(self.observed)) < 1e-9 and np.ptp(sizes) == 0)

    def for_replicates(self, replicates: int, seed: int) -> Self:
        """List the relabellings, if they are so few that `replicates` draws would repeat them."""
        labels = self.values.round(_DIGITS)
        members = [np.flatnonzero(self.pools == pool) for pool in np.unique(self.pools)]
        counts = [Counter(labels[units].tolist()) for units in members]
        total = prod(factorial(c.total()) // prod(map(factorial, c.values())) for c in counts)
        if not worth_listing(total, replicates):
            return self
        arranged = np.empty((total, len(labels)))
        orders = product(*map(_arrangements, counts))
        arranged[:, np.concatenate(members)] = [sum(order, ()) for order in orders]
        contrasts = [c for c in map(self._contrast, arranged) if c is not None]
        listed = np.reshape(contrasts, (-1, len(self.unit)))
        return replace(self, enumerated=distinct_contrasts(listed, replicates, seed))

    def noise_directions(self) -> Floats:
        """Orthonormal columns that span the contrasts to which the trait adds nothing."""
        known = np.column_stack([self.basis, self.observed])
        return np.asarray(np.linalg.qr(known, mode="complete")[0][:, known.shape[1] :])

    def contrasts(self, rngs: Generators) -> Floats:
        """(replicates, samples)."""
        if self.enumerated is not None:
            return self.enumerated[[replicate_number(rng) for rng in rngs]]
        return np.array([next(self._draws(rng)) for rng in rngs])

    def _draws(self, rng: np.random.Generator) -> Iterator[Floats]:
        places = np.argsort(self.pools, kind="stable")
        while True:
            values = np.empty_like(self.values)
            values[places] = self.values[np.lexsort((rng.random(len(values)), self.pools))]
            if (contrast := self._contrast(values)) is not None:
                yield contrast

    def _contrast(self, values: Floats) -> Floats | None:
        """None for the observed labels, their mirror, and labels that the covariates explain."""
        trait = values[self.unit]
        residual = trait - self.basis @ (self.basis.T @ trait)
        length = np.linalg.norm(residual)
        if length < 1e-6 or abs(residual @ self.observed) > length * (1 - 1e-9):
            return None
        return np.asarray(residual / length)


def worth_listing(total: int, replicates: int) -> bool:
    """Whether `replicates` draws from `total` possibilities would often repeat one."""
    return total <= min(max(4 * replicates, 400), _MOST_ENUMERATED)


def distinct_contrasts(contrasts: Floats, most: int, seed: int) -> Floats:
    """Up to `most` rows in random order, of which no two are equal or each other's mirror."""
    rows = list({_up_to_sign(contrast): row for row, contrast in enumerate(contrasts)}.values())
    return np.asarray(generator(seed, 0, 0).permutation(contrasts[rows])[:most])


def _arrangements(counts: Counter[float]) -> list[tuple[float, ...]]:
    """Every distinct order of a multiset."""
    if len(counts) == 1:
        return [tuple(counts.elements())]
    return [(first, *rest) for first in counts for rest in _arrangements(counts - Counter([first]))]


def _up_to_sign(contrast: Floats) -> tuple[float, ...]:
    rounded = contrast.round(_DIGITS - 3)
    return max(tuple(rounded), tuple(-rounded))
