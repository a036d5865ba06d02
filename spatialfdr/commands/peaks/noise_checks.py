"""Warnings for a signal whose noise is not what its p-values assume."""

from dataclasses import replace

import numpy as np

from spatialfdr.commands.peaks.stem import Record, Smoothed
from spatialfdr.null.palm import Moments, palm_p_values
from spatialfdr.scan.maxima import local_maxima
from spatialfdr.tables.audit import Audit

_HARMLESS_SKEW, _HARMLESS_KURTOSIS = 0.1, 0.5


def check_noise(audit: Audit, record: Record, smoothed: Smoothed, simulated: bool) -> None:
    if record.recording is not None or record.sigma is not None:
        _check_level(audit, smoothed, "--sigma" if record.recording is None else "--noise")
    if not simulated:
        _check_tails(audit, record, smoothed)
        _check_shape(audit, record, smoothed)
    elif record.recording is not None and len(record.recording) < len(record.values):
        audit.warn(
            "The noise recording is shorter than the signal, so it may lack the noise's "
            "rarest values, and the smallest p-values may be too small."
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
        z = replace(moments, centre=0).standardise(noise)
    p = palm_p_values(z[local_maxima(z)], moments)
    if (count := int((p * len(p) < 0.05).sum())) >= 3:
        audit.warn(
            f"{where} {count:,} peaks that Gaussian noise would not give, so the p-values may be "
            f"too small. {remedy}"
        )


def _check_shape(audit: Audit, record: Record, smoothed: Smoothed) -> None:
    """Smooth peaks hardly touch second differences, which therefore show the noise's own shape."""
    spikes = -np.diff(record.values if record.recording is None else record.recording, 2)
    if record.recording is None:
        spikes = spikes[smoothed.z[1:-1] < 2]
    if len(spikes) < 100 or not spikes.any():
        return
    spikes = spikes / np.sqrt(np.mean(spikes**2))
    skewed = np.mean(spikes**3) > max(3.5 * np.sqrt(6 / len(spikes)), _HARMLESS_SKEW)
    heavy = np.mean(spikes**4) - 3 > max(6 * np.sqrt(24 / len(spikes)), _HARMLESS_KURTOSIS)
    if skewed or heavy:
        audit.warn(
            f"The noise {'is skewed towards the peaks' if skewed else 'has heavy tails'}, so the "
            "p-values may be too small. Use --noise with --null simulated, or transform the "
            "signal (for counts, take square roots)."
        )
