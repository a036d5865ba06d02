"""What the user chose, and one sample's fitted baseline and noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.adapter.tracks import Track
from spatialfdr.commands.cnv.breakpoints import Breakpoints
from spatialfdr.commands.cnv.copies import Tumour
from spatialfdr.domain.arrays import Floats, cached
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.request import Request
from spatialfdr.errors import InputError
from spatialfdr.null.probe_precision import probe_precision
from spatialfdr.null.replicates import Generators
from spatialfdr.null.track_fit import TrackFit, TrackFits, TrackFitter
from spatialfdr.null.track_noise import FittedNoise, ShuffledNoise
from spatialfdr.scan import Candidates

Sampler = Callable[[Generators, Floats], None]
"""It fills a row of the array from each generator, with noise about 0."""
# Probe visits in one task of a worker: enough to hide the cost of handing it over.
_BATCH_WORK = 200_000


@dataclass(frozen=True)
class Choices:
    request: Request
    given_min_effect: float | None
    min_size: float | str | None
    bandwidth: Any
    kernel: Any
    signs: tuple[int, ...]
    null: str | Callable[[np.random.Generator, int], Floats]
    baseline: float | None
    tumour: Tumour = Tumour()
    direction: str = "both"

    @property
    def min_effect(self) -> float:
        return self.tumour.min_effect(self.given_min_effect)

    @property
    def reported_signs(self) -> tuple[int, ...]:
        """With alleles. 0 stands for a loss of heterozygosity with no change in depth."""
        return {"both": (1, -1, 0), "loh": (0,)}.get(self.direction, self.signs)

    @property
    def smooths(self) -> bool:
        return self.bandwidth is not None or self.request.outlines


@dataclass(frozen=True)
class Model:
    values: Floats
    """Less `offset`, because single precision is enough once the overall level is gone."""
    offset: float
    fitter: TrackFitter
    fit: TrackFit
    null: str | Callable[[np.random.Generator, int], Floats]

    @classmethod
    def of(cls, track: Track, choices: Choices, jobs: int = 1) -> Self:
        precision = probe_precision(track.values, track.off_target, track.weight, track.variance)
        offset = float(np.median(track.values[:: 1 + len(track.values) // 10_000]))
        values = track.values - offset
        centre = None if choices.baseline is None else choices.baseline - offset
        fitter = TrackFitter(track.line, precision, track.autosomal, centre)
        return cls(values, offset, fitter, fitter(values, jobs), choices.null)

    @cached
    def sampler(self) -> Sampler:
        """It is fitted on first use, so that another thread can search the track meanwhile."""
        return _sampler(self)

    @property
    def baseline(self) -> float:
        return self.offset + self.fit.centre

    def null_fits(self, rngs: Generators) -> TrackFits:
        """Tracks of noise alone, fitted as the data were."""

        def fill(values: Floats) -> None:
            self.sampler(rngs, values)
            if self.fitter.centre:
                values += np.float32(self.fitter.centre)

        return self.fitter.of_filled(fill, len(rngs))

    def diagnostics(self) -> dict[str, Any]:
        inflation = self.fit.inflation
        # The widest windows are too few to measure.
        shown = enumerate(inflation[:-3] / inflation[0])
        return {
            "baseline": self.baseline,
            "noise_sd": float(np.sqrt(np.median(self.fit.sums.run_variance) * inflation[0])),
            "variance_inflation_by_width": {str(2**octave): float(own) for octave, own in shown},
        }


@dataclass(frozen=True, kw_only=True)
class Scanned:
    """What a search of one sample gives, by windows or by kernels."""

    evidence: Evidence
    widest: float
    """The widest scale that was searched, in probes."""
    any_effect: Callable[[], Candidates] | None
    """The same search without `min_effect`. Its scores are on their own scale."""
    breakpoints: Breakpoints
    null_breakpoints: list[Floats]
    """The scores in each replicate."""
    reach: pd.DataFrame | None = None
    """See `engine.detectable`."""


def batch_size(work: int, most: int = 16) -> int:
    """Replicates in one task, if each visits `work` probes."""
    return int(np.clip(_BATCH_WORK // work, 1, most))


def _sampler(model: Model) -> Sampler:
    given, size = model.null, len(model.values)
    if not callable(given):
        kind = ShuffledNoise if given == "permutation" else FittedNoise
        return kind.of(model.fitter, model.fit, model.values)

    def checked(rngs: Generators, out: Floats) -> None:
        for rng, row in zip(rngs, out, strict=True):
            drawn = np.asarray(given(rng, size), np.float32)
            if drawn.shape != (size,) or not np.isfinite(drawn).all():
                raise InputError(
                    f"null(rng, size) must return {size} finite values, one per probe."
                )
            row[:] = drawn

    return checked
