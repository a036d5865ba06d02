"""More noise like a recording, whatever its distribution: an autoregressive bootstrap."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr.domain.arrays import Floats

_HIGHEST_ORDER = 32
_BURN_IN = 1000


@dataclass(frozen=True)
class ResampledNoise:
    whitening: Floats
    """The filter that turns the recording into its innovations."""
    innovations: Floats

    @classmethod
    def fit(cls, recording: Floats) -> Self:
        """Yule-Walker, at the order that the Bayesian information criterion prefers."""
        from scipy.linalg import solve_toeplitz

        x, size = recording - recording.mean(), len(recording)
        lags = range(min(_HIGHEST_ORDER, size // 20) + 1)
        covariance = np.array([x[lag:] @ x[: size - lag] for lag in lags]) / size
        filters = [np.ones(1)] + [
            np.append(1, -solve_toeplitz(covariance[:order], covariance[1 : order + 1]))
            for order in lags[1:]
        ]
        left = np.maximum([taps @ covariance[: len(taps)] for taps in filters], 1e-300)
        whitening = filters[int(np.argmin(size * np.log(left) + np.log(size) * np.array(lags)))]
        innovations = np.convolve(x, whitening, "valid")
        return cls(whitening, innovations - innovations.mean())

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        from scipy.signal import lfilter

        shocks = rng.choice(self.innovations, size + _BURN_IN)
        return np.asarray(lfilter([1.0], self.whitening, shocks)[_BURN_IN:])
