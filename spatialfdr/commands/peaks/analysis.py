"""Peaks in a signal, by smoothing and testing its local maxima."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from spatialfdr.commands.peaks import COMMAND, choices, stem
from spatialfdr.commands.peaks.adapter import Signal, read_signal
from spatialfdr.commands.peaks.noise_checks import allow_for_shape, check_noise
from spatialfdr.control import RateNull
from spatialfdr.control.level import one_of
from spatialfdr.control.tether import Tether
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.options import LevelOptions, ReadOptions, ReplicateOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.limits import SMALLEST_P
from spatialfdr.null.palm import palm_p_values, supremum_bound
from spatialfdr.scan import Candidates
from spatialfdr.scan.maxima import peak_candidates, peak_sites

_NULLS = {
    "palm": "the height distribution of the maxima of smooth Gaussian noise",
    "supremum": "the upcrossing bound on the supremum of smooth Gaussian noise",
    "simulated": "the maxima of noise resampled from the recording by an autoregressive bootstrap",
}


class PeakOptions(LevelOptions, ReplicateOptions, ReadOptions, total=False):
    """The shared options that apply to a signal."""


@recorded
def find_peaks(
    data: Any,
    *,
    value: str | None = None,
    position: str | None = None,
    direction: str = "high",
    bandwidth: float | str | Sequence[float] | None = None,
    width: float | str | None = None,
    template: Any = None,
    noise: Any = None,
    sigma: float | None = None,
    noise_width: float | str | None = None,
    baseline: float | str = "auto",
    null: str = "palm",
    **options: Unpack[PeakOptions],
) -> Result:
    """Find peaks in an evenly sampled signal.

    Lengths are in samples, or in the unit of the position column if there is one.

    Parameters
    ----------
    data
        A table, an npy file or an array.
    value, position
        The columns of the signal and of its times or places. With position 'none', rows are
        numbered from 0.
    direction
        'high' (default) for peaks, or 'low' for troughs.
    bandwidth
        The Gaussian kernel's standard deviation, or several to choose from. Default: a range.
    width
        The standard deviation of Gaussian-shaped peaks. It sets the optimal bandwidth.
    template
        The shape of a peak, as a file or an array, or 'learn' to take it from the strong peaks.
    noise
        A recording of noise alone. By default the noise is estimated from the data.
    sigma, noise_width
        Known noise: white with standard deviation sigma, then smoothed by a Gaussian kernel with
        standard deviation noise_width, if that is given.
    baseline
        The window of the running median that removes drift, or 'constant' or 'zero'. Default:
        100 bandwidths, and at least 300 samples.
    null
        'palm' (default) for Gaussian noise and counts, 'simulated' for any noise (it needs a
        recording), or 'supremum' for the bound on the highest value.
    """
    run = Run(COMMAND, options)
    sign = 1 if one_of("direction", direction, ("high", "low")) == "high" else -1
    learn = isinstance(template, str) and template in ("learn", "auto")
    given_template = None if learn else template
    choices.check_rivals(bandwidth, width, given_template, noise, sigma, noise_width)
    choices.check_null(run, one_of("null", null, tuple(_NULLS)), noise)

    signal = read_signal(run.reader, data, value, position)
    record = choices.record_of(run, signal, sign, noise, sigma, noise_width, baseline)
    shape = choices.template_of(run, signal, given_template, sign)

    folds = stem.cross_fit(record, choices.filters_of(run, signal, record, bandwidth, width, shape))
    if learn:
        folds = _learned(run, record, folds)
    if null != "simulated":
        record, folds = allow_for_shape(run.audit, record, folds)
    check_noise(run.audit, record, folds[0].smoothed, null == "simulated")

    sites = _stitch(signal, folds, sign)
    found, details = _test_maxima(run, signal, record, folds, sites, null)
    return run.result(
        _evidence(signal, found, record, folds),
        sites=sites,
        row_site=signal.row_site,
        details=details,
        method=_method(record, template is not None, len(folds) > 1, null),
        facts={"value": signal.value_name, "position": signal.position_name, "sign": sign},
        arrays={"filter": folds[0].smoothed.filter.weights},
    )


def _learned(run: Run, record: stem.Record, pilot: list[stem.Fold]) -> list[stem.Fold]:
    folds = stem.learn_templates(record, pilot)
    gaussians = {fold.smoothed.filter for fold in pilot}
    if plain := sum(fold.smoothed.filter in gaussians for fold in folds):
        run.audit.warn(
            f"{plain} of {len(folds)} parts of the signal had too few strong peaks elsewhere to "
            "learn a template from, and were smoothed with a Gaussian kernel."
        )
    return folds


def _stitch(signal: Signal, folds: list[stem.Fold], sign: int) -> pd.DataFrame:
    """One row per sample, each under the filter of its fold."""
    parts = []
    for fold in folds:
        smoothed, own = fold.smoothed, slice(fold.start, fold.stop)
        columns = {
            "baseline": sign * smoothed.baseline[own],
            "smoothed": sign * (smoothed.heights[own] - smoothed.moments.centre),
            "z": smoothed.z[own],
        }
        parts.append(pd.DataFrame(columns))
    given = pd.DataFrame({"position": signal.positions, "value": signal.values})
    return given.join(pd.concat(parts, ignore_index=True))


def _test_maxima(
    run: Run,
    signal: Signal,
    record: stem.Record,
    folds: list[stem.Fold],
    sites: pd.DataFrame,
    null: str,
) -> tuple[Candidates, pd.DataFrame]:
    """Every local maximum, strongest first, and its columns."""
    z = sites["z"].to_numpy()
    peaks = peak_sites(signal.line, z, signal.values)
    fold = np.searchsorted([part.stop for part in folds], peaks, side="right")
    filters = [part.smoothed.filter for part in folds]
    p = np.ones(len(peaks))
    for shape, smoothed in {part.smoothed.filter: part.smoothed for part in folds}.items():
        own = np.array([other is shape for other in filters])[fold]
        p[own] = _p_values(run, record, smoothed, peaks[own], len(peaks), null)
    found = peak_candidates(signal.line, z, peaks, 0.0 - np.log10(np.clip(p, SMALLEST_P, 1)))
    order = np.lexsort((-z[peaks], -found.score))
    found = found.take(order)
    details = {
        "position": signal.positions[found.site],
        "height": sites["smoothed"].to_numpy()[found.site],
        "p_value": np.clip(p, SMALLEST_P, 1)[order],
        "z": z[found.site],
        "start": signal.positions[found.members[found.bounds[:-1]]],
        "end": signal.positions[found.members[found.bounds[1:] - 1]],
    }
    return found, pd.DataFrame(details)


def _p_values(
    run: Run, record: stem.Record, smoothed: stem.Smoothed, peaks: Ints, maxima: int, null: str
) -> Floats:
    heights, moments, size = smoothed.heights[peaks], smoothed.moments, len(record.values)
    if null == "simulated":
        plan = run.plan(5 * size)
        return stem.simulated_p_values(record, smoothed.filter, heights - moments.centre, plan)
    if null == "supremum":
        # Shared out over the maxima, so that Bonferroni's rule gives the bound back.
        return supremum_bound(smoothed.z[peaks], moments, size) / max(maxima, 1)
    return palm_p_values(smoothed.z[peaks], moments)


def _evidence(
    signal: Signal, found: Candidates, record: stem.Record, folds: list[stem.Fold]
) -> Evidence:
    """With Lambda = maxima * p, the usual decisions are Benjamini-Hochberg and Bonferroni."""
    trials, size = np.linspace(0, -np.log10(SMALLEST_P), 3001), len(signal.values)
    rate = max(len(found), 1) * 10.0**-trials
    fits = [fold.smoothed for fold in folds]
    return Evidence(
        candidates=found,
        strata=signal.line.strata,
        stratum_names=signal.line.stratum_names,
        null_share=np.full(size, 1 / size),
        tether=Tether.identity(1),
        null=RateNull(score=trials, rate=rate, shares=np.ones(1), poisson=False),
        diagnostics={
            "local_maxima": len(found),
            "local_maxima_expected_in_noise": sum(
                int(fold.stop - fold.start) * fold.smoothed.moments.maxima_rate for fold in folds
            ),
            "bandwidth_in_samples": [fit.filter.bandwidth for fit in fits],
            "smoothed_noise_sd": [float(np.sqrt(fit.moments.variance)) for fit in fits],
            "noise_skew": 0.0 if record.skewed is None else record.skewed.skew,
        },
    )


def _method(record: stem.Record, matched: bool, cross_fitted: bool, null: str) -> str:
    source = "the data away from clear peaks" if record.sigma is None else "a formula"
    source = source if record.recording is None else "a recording"
    return (
        ("" if record.baseline == "zero" else "A median baseline was subtracted. ")
        + f"The signal was smoothed with a {'matched filter' if matched else 'Gaussian kernel'}"
        + (", chosen for each fifth of the record on the other four" if cross_fitted else "")
        + f". Each local maximum was tested against {_NULLS[null]} (Schwartzman, Gavrilov and "
        f"Adler 2011), with noise moments from {source}."
        + " The noise's skew was removed by a cube root (Wilson and Hilferty 1931)."
        * (record.skewed is not None)
    )
