import numpy as np
import pytest

from spatialfdr.null.distance_noise import DistanceNoise


def markov(rng, position, length):
    """The NumPy twin of one compiled part."""
    memory, normals = np.exp(-np.diff(position) / length), rng.normal(size=len(position))
    values = [normals[0]]
    for kept, new in zip(memory, normals[1:], strict=True):
        values.append(kept * values[-1] + np.sqrt(1 - kept**2) * new)
    return np.array(values)


@pytest.mark.parametrize("signed", [True, False])
def test_fit_recovers_the_correlation_and_draws_repeat_it(signed):
    rng = np.random.default_rng(0)
    position, chrom = np.cumsum(rng.integers(1, 150, 60_000)), np.zeros(60_000, int)
    z = 1.2 * (0.6**0.5 * markov(rng, position, 300) + 0.4**0.5 * rng.normal(size=60_000))
    noise = DistanceNoise.fit(z if signed else np.abs(z), chrom, position, signed)
    assert noise.spread == pytest.approx(1.2, abs=0.03)
    assert noise.correlation(100) == pytest.approx(0.6 * np.exp(-1 / 3), abs=0.05)
    again = noise.draw(rng)
    assert np.mean(again[1:] * again[:-1]) == pytest.approx(np.mean(z[1:] * z[:-1]), abs=0.08)


def test_chromosomes_are_independent():
    rng = np.random.default_rng(1)
    z, chrom = np.repeat(rng.normal(size=3000), 4), np.repeat(np.arange(3000), 4)
    draw = DistanceNoise.fit(z, chrom, np.arange(12_000), True).draw(rng).reshape(-1, 4)
    assert np.corrcoef(draw[:, 0], draw[:, 1])[0, 1] > 0.9
    assert abs(np.corrcoef(draw[1:, 0], draw[:-1, 3])[0, 1]) < 0.06
