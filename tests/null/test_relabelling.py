import numpy as np
import pytest

from spatialfdr.null.relabelling import Relabelling
from spatialfdr.null.replicates import generator


def relabelling(trait, blocks=None, whole=False, covariates=None):
    size = len(trait)
    blocks = np.zeros(size, int) if blocks is None else np.array(blocks)
    covariates = np.empty((size, 0)) if covariates is None else covariates
    labels = Relabelling.of(np.array(trait, float), covariates, blocks, whole)
    return labels.for_replicates(200, 0)


def drawn(labels, count=50):
    return labels.contrasts([generator(0, number) for number in range(count)])


@pytest.mark.parametrize(
    ("trait", "blocks", "whole", "count"),
    [
        ([0, 0, 1, 1], None, False, 2),
        ([0, 0, 0, 1, 1, 1], None, False, 9),
        ([0, 0, 0, 1, 1], None, False, 9),
        ([0, 1] * 4, [0, 0, 1, 1, 2, 2, 3, 3], False, 7),
        ([0, 0, 1] * 4, np.repeat(range(4), 3), False, 80),
        ([0] * 6 + [1] * 6, np.repeat(range(6), 2), True, 9),
    ],
)
def test_few_relabellings_are_listed_without_identity_and_mirror(trait, blocks, whole, count):
    labels = relabelling(trait, blocks, whole)
    every = np.vstack([labels.observed, drawn(labels, count)])
    assert len(labels.enumerated) == count
    assert np.abs(np.triu(every @ every.T, 1)).max() < 0.99


def test_contrasts_have_unit_length_and_ignore_the_covariates():
    covariates = np.random.default_rng(0).normal(size=(30, 3))
    contrasts = drawn(relabelling(covariates[:, 0] > 0, covariates=covariates))
    np.testing.assert_allclose(np.linalg.norm(contrasts, axis=1), 1)
    np.testing.assert_allclose(contrasts @ np.c_[np.ones(30), covariates], 0, atol=1e-9)


def test_pairs_are_swapped_within_and_whole_blocks_move_together():
    paired = drawn(relabelling([0] * 15 + [1] * 15, [*range(15)] * 2))
    np.testing.assert_allclose(paired[:, :15], -paired[:, 15:])
    np.testing.assert_allclose(np.abs(paired), 30**-0.5)
    whole = drawn(relabelling([0, 1] * 16, [*range(16)] * 2, whole=True))
    np.testing.assert_allclose(whole[:, :16], whole[:, 16:])
    assert len(np.unique(paired.round(6), axis=0)) > 45 < len(np.unique(whole.round(6), axis=0))
