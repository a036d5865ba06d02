"""How the scores of a fitted model would change if a region were added to the samples' values."""

from functools import partial

import numpy as np

from spatialfdr.commands.dmr.adapter.sample_sheet import Design
from spatialfdr.commands.dmr.site_scores import Effects
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.scan.site_kernels import BETA_OFFSET
from spatialfdr.scan.site_model import SiteFits, m_values


def sample_effects(fits: SiteFits, design: Design, nuisance_terms: int) -> Effects:
    treated = None if design.groups is None else float(design.trait.mean())
    planted = partial(_planted, fits, treated, len(design.samples) - nuisance_terms)
    largest = np.inf if treated is None else 1.0
    return Effects(fits.effect, fits.gain * fits.steepness, planted, fits.mean, largest)


def _planted(
    fits: SiteFits, treated: float | None, df: int, sites: Ints, noise: Floats, effects: Floats
) -> Floats:
    """The `treated` share of the samples moves towards one half; without groups, along a slope."""
    level, steps = fits.mean[sites], effects[:, None, None]
    variance: Floats = np.ones(1, np.float32)
    if treated is None:
        z = noise + steps * fits.steepness[sites] * fits.gain[sites]
    else:
        way = np.where(level.mean(axis=1, keepdims=True) < 0.5, 1, -1).astype(np.float32)
        after = (level + way * steps).clip(0, 1)
        if fits.overdispersion is None:
            moved, change = _on_m_values(fits, level, after)
            # The smaller group has the larger share of the contrast.
            noise = noise * np.sqrt(1 + (1 - treated) * change)
            variance = 1 + treated * change * df / (fits.prior_df + df)
        else:
            # Reads vary more near one half.
            later = _prior(fits, level + treated * (after - level))
            moved = (after - level) * np.sqrt(_prior(fits, level) / later)
        z = noise + way * moved * fits.gain[sites]
    # A site's variance does not use the trait, so an effect adds to it.
    variance = variance + (z * z - noise * noise) / (fits.prior_df + df)
    return np.asarray(z / np.sqrt(np.maximum(variance, 0.1)))


def _on_m_values(fits: SiteFits, level: Floats, after: Floats) -> tuple[Floats, Floats]:
    """The change in the mean M-value, and the relative change in its variance.

    The M scale is steep and bent near 0 and 1. Away from there, the same spread of betas is less
    spread of M-values, and pulls their mean less far outwards.
    """
    before, later = ((x + BETA_OFFSET) * (1 + BETA_OFFSET - x) for x in (level, after))
    change = np.minimum(np.square(before / later), 1) - 1
    pull = _prior(fits, level) * (0.5 - level) * np.float32(np.log(2))
    return m_values(after) - m_values(level) - pull * change, change


def _prior(fits: SiteFits, level: Floats) -> Floats:
    return np.asarray(np.interp(level, *fits.prior), np.float32)
