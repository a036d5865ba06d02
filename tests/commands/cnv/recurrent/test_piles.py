"""The compiled peeling against a plain twin."""

import numpy as np
import pytest

from spatialfdr.commands.cnv.recurrent.alterations import BROAD, ON_TOP, Events
from spatialfdr.commands.cnv.recurrent.piles import _needed, find_piles


def plain_piles(events, floor, shifts):
    """Each event is a row of a matrix over the sites, and every count is made afresh."""
    sites, scores, kind = events.sites, events.scores, events.kind
    first = (events.first + shifts[events.sample]) % sites
    ahead = (np.arange(sites) - first[:, None]) % sites
    covers, piles = ahead < events.null_size[:, None], []
    while True:
        focal, broad, every = (
            scores[row, covers[counted].sum(axis=0).clip(max=events.samples)]
            for row, counted in enumerate([kind != BROAD, kind == BROAD, kind != ON_TOP])
        )
        site = np.maximum(focal, every).argmax()
        if (score := max(focal[site], every[site])) < floor:
            return piles
        here = covers[:, site]
        is_focal = not here[kind == BROAD].any() or (
            here[kind != BROAD].any() and focal[site] >= broad[site]
        )
        own = (kind != BROAD) == is_focal
        needed = _needed(here[own].sum(), events.expected[1 - is_focal], is_focal)
        region = covers[own & here].sum(axis=0) >= needed
        piles.append((score, site, is_focal, region.sum()))
        covers[own & covers[:, region].any(axis=1)] = False


@pytest.mark.parametrize("seed", range(10))
def test_the_kernel_equals_its_twin(seed):
    rng, count, sites, samples = np.random.default_rng(seed), 120, 300, 20
    kind = rng.integers(3, size=count)
    size = rng.integers(1, np.where(kind == BROAD, 100, 12))
    sample, first = rng.integers(samples, size=count), rng.integers(sites, size=count)
    events = Events(sample, first, size, kind, size, size, size, samples, np.arange(sites))
    shifts = rng.integers(sites, size=samples)
    piles, expected = find_piles(events, -5.0, shifts), plain_piles(events, -5.0, shifts)
    assert len(expected) > 5
    assert list(zip(piles.score, piles.site, piles.focal, piles.size, strict=True)) == expected
