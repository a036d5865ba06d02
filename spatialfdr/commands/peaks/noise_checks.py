"""Noise that is not what the p-values assume: allowed for where it can be, or else warned of."""

from dataclasses import replace

import numpy as np

from spatialfdr.commands.peaks.stem import Fold, Record, Smoothed
from spatialfdr.null.palm import Moments, clear_peaks, palm_p_values
from spatialfdr.scan.maxima import local_maxima
from spatialfdr.tables.audit import Audit

# The skew of counts with a mean of 2. Beyond it, the correction leans on the noise being gamma.
_MODERATE_SKEW = 0.75
_HARMLESS_KURTOSIS = 0.5
# Noise this much above its average, in a part of the signal, about doubles the false peaks.
_HARMLESS_LOUDNESS = 1.15
_PART_SAMPLES, _MOST_PARTS = 200, 8
_ANY_NOISE = "Give a recording of noise alone with --noise, and use --null simulated."


def allow_for_shape(audit: Audit, record: Record, folds: list[Fold]) -> tuple[Record, list[Fold]]:
    """The same folds with the noise's skew taken out. What that cannot mend is warned of."""
    shape = record.noise_shape(folds[0].smoothed)
    remedy = _ANY_NOISE if record.recording is None else "Use --null simulated."
    # The correction covers the kurtosis of a gamma variable, which is 1.5 times its squared skew.
    beyond = shape.kurtosis - 1.5 * max(shape.skew, 0) ** 2
    if shape.skew > max(_MODERATE_SKEW, 3 * shape.error(3)):
        audit.warn(
            f"The noise is so skewed ({shape.skew:.1f}) that the p-values are only approximate. "
            f"{remedy}"
        )
    elif beyond > max(_HARMLESS_KURTOSIS, 5 * shape.error(4)):
        audit.warn(f"The noise has heavy tails, so the p-values may be too small. {remedy}")
    counts = record.values.min() >= 0 and not (record.values % 1).any()
    if not shape.skewed(counts):
        return record, folds
    if shape.skewed(counts=False):
        audit.note(f"The noise is skewed ({shape.skew:.2g}), and the p-values allow for that.")
    record = replace(record, skewed=shape)
    again = {own: record.smooth(own) for own in {fold.smoothed.filter for fold in folds}}
    return record, [replace(fold, smoothed=again[fold.smoothed.filter]) for fold in folds]


def check_noise(audit: Audit, record: Record, smoothed: Smoothed, simulated: bool) -> None:
    if record.recording is not None or record.sigma is not None:
        _check_level(audit, smoothed, "--sigma" if record.recording is None else "--noise")
    _check_evenness(audit, record, smoothed)
    if not simulated:
        _check_tails(audit, record, smoothed)
    elif record.recording is not None and len(record.recording) < len(record.values):
        audit.warn(
            "The noise recording is shorter than the signal, so it may lack the noise's "
            "rarest values, and the smallest p-values may be too small. Record for longer."
        )


def _check_level(audit: Audit, smoothed: Smoothed, option: str) -> None:
    """The margin allows for the error of both estimates, and for peaks that widen the data's."""
    own, given = Moments.robust(smoothed.heights), smoothed.moments
    ratio = np.sqrt(own.variance / given.variance)
    if ratio > 1.2 + 2 * np.sqrt(1 / own.degrees + 1 / given.degrees):
        audit.warn(
            f"Away from its peaks the signal varies {ratio:.2g} times as much as {option} says, "
            "which would let false peaks through. Check it, or leave it out."
        )


def _check_tails(audit: Audit, record: Record, smoothed: Smoothed) -> None:
    """Test what should hold no peaks: the recording, or else the signal upside down."""
    moments, where, remedy = smoothed.moments, "The noise recording has", "Use --null simulated."
    if record.recording is None:
        z, where = -smoothed.z, "Pointing the other way, the signal has"
        remedy = "If those are noise, give a recording with --noise and use --null simulated."
    else:
        noise = record.smooth_noise(record.recording, smoothed.filter)
        centred = replace(moments, centre=0)
        z = centred.standardise(record.made_normal(noise, centred, smoothed.filter))
    p = palm_p_values(z[local_maxima(z)], moments)
    if (count := int((p * len(p) < 0.05).sum())) >= 3:
        audit.warn(
            f"{where} {count:,} peaks that Gaussian noise would not give, so the p-values may be "
            f"too small. {remedy}"
        )


def _check_evenness(audit: Audit, record: Record, smoothed: Smoothed) -> None:
    """Smooth peaks hardly touch second differences, which therefore show how loud the noise is."""
    steps = np.diff(record.values, 2)[~clear_peaks(smoothed.z)[1:-1]]
    parts = min(len(steps) // _PART_SAMPLES, _MOST_PARTS)
    if parts < 2:
        return
    loudness = np.array([np.abs(part).mean() for part in np.array_split(steps, parts)])
    # A part's loudness has a relative error of about 0.9 over the root of its turns, of which
    # noise that is smooth already has fewer. Three such errors are allowed.
    turns = np.count_nonzero(np.diff(steps > 0)) / parts
    if loudness.max() > max(_HARMLESS_LOUDNESS, 1 + 2.7 / np.sqrt(turns + 1)) * loudness.mean():
        audit.warn(
            f"In one part of the signal the noise is {loudness.max() / loudness.mean():.1f} times "
            "its average, and false peaks will gather there. Analyse that part on its own, or for "
            "counts on a changing baseline, take square roots."
        )
