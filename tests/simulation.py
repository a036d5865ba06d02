"""Shared by tests and validation studies: scoring against known truth, and Monte Carlo bounds."""

import numpy as np
from scipy import stats


def score_regions(labels, truth):
    """False discovery proportion and power. Both arrays number regions from 1; 0 is none.

    A reported region is false if it holds no true site.
    """
    labels, truth = np.ravel(labels), np.ravel(truth)
    both = (labels > 0) & (truth > 0)
    reported, planted = np.unique(labels[labels > 0]), np.unique(truth[truth > 0])
    false = len(reported) - len(np.unique(labels[both]))
    return false / max(len(reported), 1), len(np.unique(truth[both])) / max(len(planted), 1)


def false_area_share(labels, truth, measure=1.0):
    area = np.ravel((np.asarray(labels) > 0) * measure)
    return area[np.ravel(truth) == 0].sum() / area.sum() if area.any() else 0.0


def standard_error(values):
    return float(np.std(values, ddof=1) / np.sqrt(len(values)))


def assert_rate_at_most(events, level):
    """Fails if so many `events` would happen in under 1% of studies whose true rate is `level`."""
    count, runs = int(np.sum(events)), len(events)
    assert stats.binom.sf(count - 1, runs, level) > 0.01, f"{count} of {runs} at level {level}"


def assert_mean_at_most(values, level):
    """Fails if the mean is above `level` by more than 2.33 standard errors (one-sided 1%)."""
    assert np.mean(values) <= level + 2.33 * standard_error(values), np.mean(values)
