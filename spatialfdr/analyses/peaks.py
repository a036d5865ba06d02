"""Peaks in a signal, by smoothing and testing its local maxima."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd

from spatialfdr.adapters.pvalues import SMALLEST_P
from spatialfdr.adapters.signals import Signal, read_companion, read_signal
from spatialfdr.analyses import stem
from spatialfdr.analyses.evidence import Evidence
from spatialfdr.analyses.options import LevelOptions, ReadOptions, ReplicateOptions
from spatialfdr.analyses.result import Result
from spatialfdr.analyses.run import Run
from spatialfdr.control import RateNull
from spatialfdr.control.level import flag, one_of
from spatialfdr.control.tether import Tether
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.null.palm import optimal_bandwidth, palm_p_values, supremum_bound
from spatialfdr.scan import Candidates
from spatialfdr.scan.maxima import Filter, local_maxima, peak_candidates, peak_sites

_NULLS = {
    "palm": "the height distribution of the maxima of smooth Gaussian noise",
    "supremum": "the upcrossing bound on the supremum of smooth Gaussian noise",
    "simulated": "the maxima of noise resampled from the recording by an autoregressive bootstrap",
}


class PeakOptions(LevelOptions, ReplicateOptions, ReadOptions, total=False):
    """The shared options that apply to a signal."""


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
        'palm' (default) for Gaussian noise, 'simulated' for any noise (it needs a recording), or
        'supremum' for the bound on the highest value.
    """
    run = Run("peaks", locals(), PeakOptions)
    sign = 1 if one_of("direction", direction, ("high", "low")) == "high" else -1
    learn = isinstance(template, str) and template in ("learn", "auto")
    _check_choices(bandwidth, width, None if learn else template, noise, sigma, noise_width)
    _check_null(run, null, noise)
    signal = read_signal(run.reader, data, value, position)
    record = _record(run, signal, sign, noise, sigma, noise_width, baseline)
    if template is None or learn:
        filters = list(map(Filter.gaussian, _bandwidths(run, signal, record, bandwidth, width)))
    else:
        filters = [_matched_filter(run, signal, template, sign)]
    folds = stem.cross_fit(record, filters)
    if learn:
        folds = _learned(run, record, folds)
    sites = _stitch(signal, folds, sign)
    found, details = _test_maxima(run, signal, record, folds, sites, null)
    if null != "simulated":
        _check_tails(run, record, folds[0].smoothed)
    return run.result(
        _evidence(signal, found, folds),
        sites=sites,
        row_site=signal.row_site,
        details=details,
        method=_method(record, template is not None, len(folds) > 1, null),
        facts={"value": signal.value_name, "position": signal.position_name, "sign": sign},
        arrays={"filter": folds[0].smoothed.filter.weights},
    )


def _check_choices(
    bandwidth: Any, width: Any, template: Any, noise: Any, sigma: Any, noise_width: Any
) -> None:
    shapes = {"bandwidth": bandwidth, "width": width, "template": template}
    for rivals in (shapes, {"noise": noise, "sigma": sigma}):
        given = [flag(name) for name, choice in rivals.items() if choice is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} conflict. Give one of them.")
    if sigma is not None and not (isinstance(sigma, Real) and 0 < float(sigma) < np.inf):
        raise InputError(f"--sigma {sigma!r} is unusable. Give a positive number.")
    if noise_width is not None and sigma is None and width is None:
        raise InputError("--noise-width belongs to --sigma or --width. Add one of them.")


def _check_null(run: Run, null: str, noise: Any) -> None:
    if one_of("null", null, tuple(_NULLS)) == "simulated":
        if noise is None:
            raise InputError("--null simulated resamples a recording of noise. Add --noise.")
        return
    for name in ("replicates", "scheduler"):
        if run.options.get(name) is not None:
            raise InputError(f"{flag(name)} belongs to --null simulated. Leave it out.")


def _record(
    run: Run, signal: Signal, sign: int, noise: Any, sigma: Any, noise_width: Any, baseline: Any
) -> stem.Record:
    if baseline not in ("auto", "constant", "zero"):
        baseline = _one_length(signal, baseline, "baseline")
        if baseline < 5:
            raise InputError(
                f"--baseline is {baseline:g} samples. Use a window of many peak widths."
            )
    if noise is not None:
        noise = sign * read_companion(run.reader, noise, signal.value_name, "noise")
    return stem.Record(
        line=signal.line,
        values=sign * signal.values,
        baseline=baseline,
        recording=noise,
        sigma=sigma,
        noise_width=0
        if noise_width in (None, 0, "0")
        else _one_length(signal, noise_width, "noise_width"),
    )


def _one_length(signal: Signal, length: Any, keyword: str) -> float:
    first, *others = signal.in_samples(length, keyword)
    if others:
        raise InputError(f"{flag(keyword)} {length} is several lengths. Give one.")
    return first


def _bandwidths(
    run: Run, signal: Signal, record: stem.Record, bandwidth: Any, width: Any
) -> list[float]:
    if width is not None:
        bandwidths = [optimal_bandwidth(_one_length(signal, width, "width"), record.noise_width)]
    elif bandwidth is None or (isinstance(bandwidth, str) and bandwidth == "auto"):
        return stem.default_bandwidths(len(signal.values))
    else:
        bandwidths = signal.in_samples(bandwidth, "bandwidth")
    if np.hypot(bandwidths[0], record.noise_width) < 0.999:
        run.audit.warn(
            f"The bandwidth is {bandwidths[0]:.2g} samples, below the sample spacing, where the "
            "formulas for smooth noise are unreliable. Use a bandwidth of at least one sample."
        )
    return bandwidths


def _matched_filter(run: Run, signal: Signal, template: Any, sign: int) -> Filter:
    shape = sign * read_companion(run.reader, template, signal.value_name, "template")
    if shape.max() <= 0:
        side = "above" if sign > 0 else "below"
        raise InputError(f"--template has no value {side} 0. Check it, and --direction.")
    if len(shape) > len(signal.values) / 2:
        raise InputError(f"--template has {len(shape):,} samples. Cut it down to one peak.")
    return Filter.matched(shape)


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
        heights = smoothed.heights[own]
        columns = {
            "baseline": sign * smoothed.baseline[own],
            "smoothed": sign * (heights - smoothed.moments.centre),
            "z": smoothed.moments.standardise(heights),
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
        return supremum_bound(moments.standardise(heights), moments, size) / max(maxima, 1)
    return palm_p_values(moments.standardise(heights), moments)


def _check_tails(run: Run, record: stem.Record, smoothed: stem.Smoothed) -> None:
    """Test what should hold no peaks: the recording, or else the signal upside down."""
    moments, where, remedy = smoothed.moments, "The noise recording has", "Use --null simulated."
    if record.recording is None:
        z, where = -smoothed.z, "Pointing the other way, the signal has"
        remedy = "If those are noise, give a recording with --noise and use --null simulated."
    else:
        noise = record.smooth_noise(record.recording, smoothed.filter)
        z = replace(moments, centre=0).standardise(noise)
    p = palm_p_values(z[local_maxima(z)], moments)
    if (count := int((p * len(p) < 0.05).sum())) >= 3:
        run.audit.warn(
            f"{where} {count:,} peaks that Gaussian noise would not give, so the p-values may be "
            f"too small. {remedy}"
        )


def _evidence(signal: Signal, found: Candidates, folds: list[stem.Fold]) -> Evidence:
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
    )
