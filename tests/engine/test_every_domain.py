"""Outlines, several bandwidths, strata and lambda(t), through a track, a map and a point pattern.

Each kind of data runs along a position from 0 to 1, so that one check serves all three. An event
is (start, width, z): a stretch whose mean is z of its own standard errors above the null.
"""

import numpy as np
import pandas as pd
import pytest

import spatialfdr
from tests.simulation import (
    assert_mean_at_most,
    assert_rate_at_most,
    false_area_share,
    score_regions,
)


def evenly(count):
    return (np.arange(count) + 0.5) / count


def crowded(share):
    """Puts the first half of the observations into the first fifth of the positions."""
    return np.interp(share, [0, 0.5, 1], [0, 0.2, 1])


def truth_of(position, events):
    inside = [(position >= start) & (position < start + width) for start, width, _ in events]
    return np.argmax([np.zeros(len(position), bool), *inside], axis=0)


def shift(position, events, observations):
    """Of each observation's mean, in standard deviations."""
    sizes = [z / np.sqrt(width * observations) for _, width, z in events]
    return np.array([0, *sizes])[truth_of(position, events)]


def counts(rng, position, events, total):
    """Twice the root of a Poisson count has unit variance."""
    return rng.poisson(total / len(position) * (1 + shift(position, events, total) / 2) ** 2)


def halves(position):
    return np.where(position < 0.5, "west", "east")


def cnv(rng, events, widths, place, **options):
    position = place(evenly(2000))
    values = rng.normal(shift(position, events, 2000)) / 5
    table = pd.DataFrame({"chrom": 1, "position": np.rint(position * 1e8), "log2": values})
    result = spatialfdr.call_cnv(
        table.assign(half=halves(position)),
        value="log2",
        bandwidth=[2000 * width for width in widths],
        direction="gain",
        baseline=0,
        min_effect=0,
        **options,
    )
    return result, position


def hotspots(rng, events, widths, place, **options):
    position, cases = np.repeat(place(evenly(300)), 2), 30_000
    table = pd.DataFrame({"x": position, "y": np.tile([0, 0.001], 300), "population": 10_000})
    result = spatialfdr.find_hotspots(
        table.assign(cases=counts(rng, position, events, cases), half=halves(position)),
        bandwidth=[f"{100 * width:g}%" for width in widths],
        overdispersion=False,
        **options,
    )
    return result, result.sites["x"].to_numpy()


def clusters(rng, events, widths, place, **options):
    def draw(events, total):
        x = np.repeat(evenly(1000), counts(rng, evenly(1000), events, total))
        x = place(x + rng.uniform(-0.0005, 0.0005, len(x)))
        return pd.DataFrame({"x": x, "half": halves(x)})

    result = spatialfdr.find_clusters(
        draw(events, 3000),
        x="x",
        window=(0, 1),
        randoms=draw([], 9000) if place is crowded else None,
        bandwidth=[width / 2 for width in widths],
        **options,
    )
    return result, result.sites["x"].to_numpy()


def repeated(command, runs, events, widths, place=np.asarray, **options):
    """Each run's result, the positions of its sites, and their truth."""
    for seed in range(runs):
        settings = {"seed": seed, "jobs": 1, "replicates": 40} | options
        result, position = command(np.random.default_rng(seed), events, widths, place, **settings)
        yield result, position, truth_of(position, events)


def area_fdx(command):
    def scores(**options):
        events = [(0.2, 0.1, 24), (0.6, 0.08, 24)]
        for result, _, truth in repeated(command, 15, events, [0.02, 0.04], **options):
            labels = result.site_labels
            yield false_area_share(labels, truth), (labels > 0)[truth > 0].mean()

    share, found = np.transpose(list(scores(area_fdx=0.1)))
    assert_rate_at_most(share > 0.1, 0.05)
    assert found.mean() > 0.8
    assert np.mean([share > 0.1 for share, _ in scores(area_fdx=0.1, shave=False)]) > 0.8


def bandwidths(command):
    """The narrow event needs the narrow kernel, and the wide event the wide one."""
    events, found = [(0.2, 0.01, 5.5), (0.6, 0.16, 6)], {}
    for widths in ((0.01,), (0.16,), (0.01, 0.04, 0.16)):
        runs = [(r.site_labels, t) for r, _, t in repeated(command, 15, events, widths, fdr=0.1)]
        found[widths] = np.mean([score_regions(*run)[1] for run in runs])
        assert_mean_at_most([score_regions(*run)[0] for run in runs], 0.1)
    narrow, wide, together = found.values()
    assert together > 0.85 and together > max(narrow, wide)


def strata(command):
    """The weak events all lie in the west, so weight there finds more than weight in the east."""
    events, power = [(start, 0.01, 3.8) for start in np.arange(0.05, 0.5, 0.1)], {}
    for favoured, other in (("west", "east"), ("east", "west")):
        options, scores = {"strata": "half", "weights": {favoured: 20}, "fdr": 0.2}, []
        for result, position, truth in repeated(command, 20, events, [0.01], **options):
            scores.append(score_regions(result.site_labels, truth))
            table = result.strata.set_index("stratum")
            assert table["threshold"][favoured] < table["threshold"][other]
            assert table["n_sites"]["west"] == pytest.approx((position < 0.5).sum(), rel=0.01)
        assert_mean_at_most(np.array(scores)[:, 0], 0.2)
        power[favoured] = np.array(scores)[:, 1].mean()
    assert power["west"] > max(0.6, power["east"] + 0.15)


def null_rate(command):
    """Kernels that hold a fixed amount of data make half of their false regions in the crowded
    fifth. Those of fixed width make a fifth there. Either way, lambda(t) says where they fall."""
    predicted, peaks = [], []
    for result, position, _ in repeated(command, 25, [], [0.01], crowded, fdr=0.2):
        predicted.append(result.null_rate[position < 0.2].sum() / result.null_rate.sum())
        expected = result.strata["expected_false_regions"].sum()
        assert result.null_rate.sum() == pytest.approx(expected, rel=1e-4)
        peaks.extend(position[result.evidence[0].candidates.site])
    known = 0.2 if command is clusters else 0.5
    assert np.mean(predicted) == pytest.approx(known, abs=0.07)
    observed = np.mean(np.array(peaks) < 0.2)
    assert abs(observed - np.mean(predicted)) < 3 * np.sqrt(known * (1 - known) / len(peaks)) < 0.15


@pytest.mark.parametrize("command", [cnv, hotspots, clusters])
@pytest.mark.parametrize("check", [area_fdx, bandwidths, strata, null_rate])
def test_each_feature_on_each_domain(check, command):
    check(command)
