"""The keywords of `find_peaks`, checked and turned into a record and its filters."""

import math
from typing import Any

import numpy as np

from spatialfdr.commands.peaks import stem
from spatialfdr.commands.peaks.adapter import Signal, read_companion
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError, flag
from spatialfdr.null.palm import optimal_bandwidth
from spatialfdr.scan.maxima import Filter
from spatialfdr.tables.vectors import positive

# A shorter recording gives too rough a variance for the error rate to hold.
_RECORDING_BANDWIDTHS = 50


def check_rivals(
    bandwidth: Any, width: Any, template: Any, noise: Any, sigma: Any, noise_width: Any
) -> None:
    shapes = {"bandwidth": bandwidth, "width": width, "template": template}
    for rivals in (shapes, {"noise": noise, "sigma": sigma}):
        given = [flag(name) for name, choice in rivals.items() if choice is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} conflict. Give one of them.")
    if noise_width is not None and sigma is None and width is None:
        raise InputError("--noise-width belongs to --sigma or --width. Add one of them.")


def check_null(run: Run, null: str, noise: Any) -> None:
    if null != "simulated":
        run.refuse_replicates("belongs to --null simulated. Leave it out.")
    elif noise is None:
        raise InputError("--null simulated resamples a recording of noise. Add --noise.")


def record_of(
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
        sigma=None if sigma is None else positive("sigma", sigma),
        noise_width=0
        if noise_width in (None, 0, "0")
        else _one_length(signal, noise_width, "noise_width"),
    )


def _one_length(signal: Signal, length: Any, keyword: str) -> float:
    first, *others = signal.in_samples(length, keyword)
    if others:
        raise InputError(f"{flag(keyword)} {length} is several lengths. Give one.")
    return first


def filters_of(
    run: Run, signal: Signal, record: stem.Record, bandwidth: Any, width: Any, shape: Floats | None
) -> list[Filter]:
    """The filters to choose from, narrowest first. `shape` is a template, pointing upwards."""
    if shape is None:
        filters = list(map(Filter.gaussian, _bandwidths(run, signal, record, bandwidth, width)))
    else:
        filters = [Filter.matched(shape)]
    needed = math.ceil(_RECORDING_BANDWIDTHS * filters[-1].bandwidth)
    if record.recording is not None and len(record.recording) < needed:
        raise InputError(
            f"--noise has {len(record.recording):,} samples, and a bandwidth of "
            f"{filters[-1].bandwidth:.3g} samples needs {needed:,}. Give a longer recording, or "
            "leave it out."
        )
    return filters


def _bandwidths(
    run: Run, signal: Signal, record: stem.Record, bandwidth: Any, width: Any
) -> list[float]:
    if width is not None:
        bandwidths = [optimal_bandwidth(_one_length(signal, width, "width"), record.noise_width)]
    elif bandwidth is None or (isinstance(bandwidth, str) and bandwidth == "auto"):
        noise = record.values if record.recording is None else record.recording
        return stem.default_bandwidths(min(len(record.values), len(noise)))
    else:
        bandwidths = signal.in_samples(bandwidth, "bandwidth")
    if np.hypot(bandwidths[0], record.noise_width) < 0.999:
        run.audit.warn(
            f"The bandwidth is {bandwidths[0]:.2g} samples, below the sample spacing, where the "
            "formulas for smooth noise are unreliable. Use a bandwidth of at least one sample."
        )
    return bandwidths


def template_of(run: Run, signal: Signal, template: Any, sign: int) -> Floats | None:
    if template is None:
        return None
    shape = sign * read_companion(run.reader, template, signal.value_name, "template")
    if shape.max() <= 0:
        side = "above" if sign > 0 else "below"
        raise InputError(f"--template has no value {side} 0. Check it, and --direction.")
    if len(shape) > len(signal.values) / 2:
        raise InputError(f"--template has {len(shape):,} samples. Cut it down to one peak.")
    return shape
