"""What else may separate the groups: hidden components, and the samples' sexes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtr

from spatialfdr.commands.dmr.adapter.matrix import Methylation
from spatialfdr.commands.dmr.adapter.sample_sheet import Design
from spatialfdr.commands.dmr.components import (
    Components,
    hidden_components,
    principal_components,
    sampled_profiles,
)
from spatialfdr.control.level import whole_number
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.errors import InputError
from spatialfdr.null.relabelling import Relabelling
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.spelling import chromosome_key

# Groups of neighbours: enough to see a component, and enough to adjust for it.
_TO_LOOK, _TO_ADJUST = 2000, 30_000
_LEADING = 3
# How often chance alone may bring each of the two warnings.
_FALSE_ALARMS = 0.025
_SAMPLED_SITES = 2000
# The inactive X of females moves this share of its sites by this much, at the least.
_SEXED_SHARE, _SEXED_DIFFERENCE = 0.2, 0.1


@dataclass(frozen=True)
class Adjusted:
    design: Design
    """With the hidden components among its covariates."""
    hidden: int
    sample_columns: dict[str, Floats]
    shares: list[float]
    """Of the variance, for the two principal components among `sample_columns`."""


def hidden_count(hidden: Any) -> int | str | None:
    """A whole number, "auto" or None."""
    text = str(hidden).strip().lower()
    if hidden is None or text == "auto":
        return None if hidden is None else text
    try:
        return whole_number("hidden", int(text) if text.isdecimal() else hidden, least=0)
    except InputError:
        raise InputError(
            f"--hidden {hidden!r} is unusable. Use auto, or a number of components such as 3."
        ) from None


def adjust(data: Methylation, design: Design, hidden: int | str | None, audit: Audit) -> Adjusted:
    """Add the `hidden` components to the model. Without `hidden`, warn of those that matter."""
    labels = Relabelling.of(design.trait, design.covariates, design.blocks, design.whole_blocks)
    count = hidden if isinstance(hidden, int) else None
    if count and count > (most := len(design.samples) - labels.basis.shape[1] - 3):
        raise InputError(
            f"--hidden {count} is too many: {len(design.samples)} samples leave room for "
            f"{max(most, 0)} beside the rest of the model. Use fewer, or --hidden auto."
        )
    profiles = sampled_profiles(data, labels.basis, _TO_ADJUST if hidden else _TO_LOOK)
    places, shares = principal_components(profiles)
    columns = {"component_1": places[:, 0], "component_2": places[:, 1]}
    found = hidden_components(profiles, labels.basis, labels.observed, labels.unit, count)
    if hidden is None:
        _warn_of_components(found, design, audit)
        return Adjusted(design, 0, columns, shares.tolist())
    count = found.factors.shape[1]
    audit.note(_hidden_note(found, design))
    columns |= {f"hidden_{number}": values for number, values in enumerate(found.factors.T, 1)}
    design = replace(design, covariates=np.hstack([design.covariates, found.factors]))
    return Adjusted(design, count, columns, shares.tolist())


def _hidden_note(found: Components, design: Design) -> str:
    if not (count := found.factors.shape[1]):
        return "No hidden component was adjusted for."
    return (
        f"Effects are adjusted for {count} hidden component{'s' * (count > 1)}, with a "
        f"correlation of up to {np.abs(found.correlation).max():.2f} with {design.column!r}."
    )


def _warn_of_components(found: Components, design: Design, audit: Audit) -> None:
    leading = found.p_value[:_LEADING]
    if len(leading) and leading.min() * len(leading) <= _FALSE_ALARMS:
        audit.warn(
            f"A leading component of the variation between samples goes with {design.column!r} "
            f"(correlation {abs(found.correlation[leading.argmin()]):.2f}). If it is a batch or a "
            "cell share, the regions may be due to it. Add it to --covariates if you know it, or "
            "else use --hidden auto."
        )


def warn_of_sexes(data: Methylation, design: Design, contrast: Floats, audit: Audit) -> None:
    """`contrast` is the trait's, after the covariates: with sex among them there is no warning."""
    if (sex := _sexes(data)) is None:
        return
    centred = sex - sex.mean()
    r, free = min(abs(centred @ contrast) / np.linalg.norm(centred), 1 - 1e-12), len(sex) - 2
    if 2 * stdtr(free, -r * np.sqrt(free / (1 - r**2))) <= 2 * _FALSE_ALARMS:
        audit.warn(
            f"On the X and Y chromosomes the samples fall into two sexes ({sex.sum()} and "
            f"{(~sex).sum()} samples), which go with {design.column!r} (correlation {r:.2f}). "
            "Regions there may be differences between the sexes. Add sex to --covariates, or "
            "remove X and Y from the data."
        )


def _sexes(data: Methylation) -> Bools | None:
    """Two clear kinds of sample that differ over much of X or Y, and far less elsewhere."""
    probes = data.places.probes
    keys = np.array([chromosome_key(name) for name in probes.names])
    numbered = {} if "X" in keys else {"X": "23", "Y": "24"}
    sexed = {key: (keys == key) | (keys == numbered.get(key, key)) for key in "XY"}
    for on_it in sexed.values():
        if not on_it.any() or len(values := _sampled(data, on_it[probes.chrom])) < 10:
            continue
        sex = _two_kinds(values - values.mean(axis=1, keepdims=True))
        if sex is None:
            continue
        others = _sampled(data, ~(sexed["X"] | sexed["Y"])[probes.chrom])
        if _share_apart(values, sex) >= max(_SEXED_SHARE, 2 * _share_apart(others, sex)):
            return sex
    return None


def _sampled(data: Methylation, wanted: Bools) -> Floats:
    """A missing value counts as 0, since females have none on Y."""
    sites = np.flatnonzero(wanted)
    return np.asarray(np.nan_to_num(data.shares[sites[:: 1 + len(sites) // _SAMPLED_SITES]]))


def _two_kinds(centred: Floats) -> Bools | None:
    """The sides of the widest gap on the first component, if that is a third of its range."""
    place = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    rising = np.sort(place)
    gaps = np.diff(rising)
    return place > rising[gaps.argmax()] if gaps.max() > np.ptp(place) / 3 else None


def _share_apart(values: Floats, sex: Bools) -> float:
    """Of the sites. Noise rarely sets the two kinds apart by three standard errors."""
    first, second = values[:, sex], values[:, ~sex]
    squares = first.var(axis=1) * sex.sum() + second.var(axis=1) * (~sex).sum()
    error = np.sqrt(squares / (len(sex) - 2) * (1 / sex.sum() + 1 / (~sex).sum()))
    apart = np.abs(first.mean(axis=1) - second.mean(axis=1))
    return float((apart > np.maximum(3 * error, _SEXED_DIFFERENCE)).sum() / max(len(values), 1))
