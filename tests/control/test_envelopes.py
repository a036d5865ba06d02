import numpy as np

from spatialfdr.control import fixed_ceiling, fnp_envelope, minimum_envelope

THRESHOLDS = np.array([5, 4, 3, 2, 1.0])


def test_a_fixed_ceiling_looks_past_a_bump_in_the_envelope():
    envelope = np.array([0.05, 0.3, 0.1, 0.11, 0.9])
    assert [fixed_ceiling(THRESHOLDS, envelope, c) for c in (0.01, 0.05, 0.1)] == [np.inf, 5, 3]


def test_the_minimum_envelope_takes_the_lowest_of_equal_thresholds():
    assert minimum_envelope(THRESHOLDS, np.array([1, 0.2, 0.2, 0.5, 0.9])) == 3
    assert minimum_envelope(THRESHOLDS, np.ones(5)) == np.inf


def test_the_fnp_envelope_is_the_supersets_share_of_the_area_below():
    rng = np.random.default_rng(0)
    field, measure = rng.normal(2, 2, 200), rng.random(200)
    superset = rng.random(200) < 0.4
    plain = [measure[superset & (field <= t)].sum() / measure[field <= t].sum() for t in THRESHOLDS]
    assert np.allclose(fnp_envelope(field, superset, measure, THRESHOLDS), plain)
