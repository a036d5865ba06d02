"""One sample, from its track to its evidence, breakpoints and reasons for doubt."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.adapter.tracks import Track
from spatialfdr.commands.cnv.alleles.snps import AlleleTrack
from spatialfdr.commands.cnv.breakpoints import breakpoint_table
from spatialfdr.commands.cnv.by_windows import by_windows
from spatialfdr.commands.cnv.doubts import correlation_warnings, other_baseline_warnings
from spatialfdr.commands.cnv.model import Choices, Model, Scanned
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence
from spatialfdr.errors import InputError
from spatialfdr.genome.intervals import describe_intervals, track_marking
from spatialfdr.null.replicates import Plan
from spatialfdr.scan import Candidates
from spatialfdr.workers import meanwhile, one_blas_thread

# The search of alleles is imported where it is met, which a short run would feel otherwise.
if TYPE_CHECKING:
    from spatialfdr.commands.cnv.alleles.joint_scan import AlleleSearch

# In log2. A balanced level this near to the commonest one is the same.
_SAME_LEVEL = 0.005


@dataclass(frozen=True)
class SampleCalls:
    """One sample's part of each field of the `Result`."""

    evidence: Evidence
    sites: pd.DataFrame
    details: pd.DataFrame
    precision: Floats
    tables: dict[str, pd.DataFrame]
    """`breakpoints`; `any_effect`, if `min_effect` may hide regions; `reach`, for plain windows.

    Sites in them count from the sample's first.
    """


@one_blas_thread()
def call_sample(track: Track, choices: Choices, plan: Plan) -> SampleCalls:
    model, alleles = Model.of(track, choices, plan.jobs), _allele_search(track, choices)
    settled = None if alleles is None else _at_balanced_level(model, alleles, choices)
    model = settled or model
    marking = track_marking(choices.request, track.probes, choices.min_size)
    if choices.smooths:
        from spatialfdr.commands.cnv.by_kernels import by_kernels

        scanned = by_kernels(model, marking, choices, plan)
    else:
        scanned = by_windows(model, marking, choices, plan, alleles)
    doubts = () if settled else other_baseline_warnings(model, choices)
    doubts += correlation_warnings(model, choices, scanned.widest)
    evidence = replace(
        scanned.evidence,
        sample=track.sample,
        diagnostics=_diagnostics(model, alleles, choices) | scanned.evidence.diagnostics,
        warnings=scanned.evidence.warnings + doubts,
    )
    with meanwhile(partial(_tables, scanned, track), plan.jobs) as tables:
        sites, details = _described(evidence.candidates, track, model, alleles)
    return SampleCalls(
        evidence=evidence,
        sites=sites,
        details=choices.tumour.with_copies(details),
        precision=model.fitter.precision,
        tables=tables(),
    )


def _described(
    found: Candidates, track: Track, model: Model, alleles: "AlleleSearch | None"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The sites and the candidates."""
    centred = np.empty(len(model.values), np.float32)
    effect = _means(found, model.values, model.fitter.precision) - model.fit.centre
    sites = track.probes.frame(value=np.subtract(model.values, model.fit.centre, out=centred))
    details = describe_intervals(found, track.probes, track.sample, effect, ("gain", "loss"))
    if alleles is None:
        return sites, details
    from spatialfdr.commands.cnv.alleles.description import with_allele_states, with_fractions

    return with_fractions(sites, alleles), with_allele_states(details, found, alleles)


def _allele_search(track: Track, choices: Choices) -> "AlleleSearch | None":
    if not isinstance(track, AlleleTrack):
        if choices.direction == "loh":
            raise InputError("--direction loh needs allele fractions. Add --baf.")
        return None
    if choices.smooths or choices.request.mark is not None:
        raise InputError(
            "Allele fractions are searched by windows of every width. Leave out --bandwidth, "
            "--mark and any bound on area, or else --baf."
        )
    from spatialfdr.commands.cnv.alleles.joint_scan import AlleleSearch

    return AlleleSearch.of(track, choices.reported_signs)


def _at_balanced_level(model: Model, alleles: "AlleleSearch", choices: Choices) -> Model | None:
    """None if the user gave the baseline, or the alleles cannot tell it."""
    from spatialfdr.commands.cnv.alleles.balance import balanced_level

    level = balanced_level(alleles, model.fitter, model.fit, choices.tumour.ploidy)
    if level is None or choices.baseline is not None:
        return None
    if abs(level - model.fit.centre) <= _SAME_LEVEL:
        return model
    return Model.of(alleles.track, replace(choices, baseline=model.offset + level))


def _diagnostics(model: Model, alleles: "AlleleSearch | None", choices: Choices) -> dict[str, Any]:
    known = model.diagnostics() | (alleles.diagnostics() if alleles else {})
    if choices.tumour.purity is not None:
        known |= asdict(choices.tumour) | {"min_effect": choices.min_effect}
    return known


def _means(found: Candidates, values: Floats, precision: Floats) -> Floats:
    first, weight = found.bounds[:-1], precision[found.members].astype(float)
    total = np.add.reduceat(values[found.members] * weight, first)
    return np.asarray(total / np.add.reduceat(weight, first))


def _tables(scanned: Scanned, track: Track) -> dict[str, pd.DataFrame]:
    breakpoints = breakpoint_table(scanned.breakpoints, scanned.null_breakpoints, track.line.bounds)
    tables = {"breakpoints": breakpoints}
    if scanned.any_effect is not None:
        found = scanned.any_effect()
        columns = {
            "first": np.minimum.reduceat(found.members, found.bounds[:-1]),
            "last": np.maximum.reduceat(found.members, found.bounds[:-1]),
            "score": scanned.evidence.shared_scores(found),
        }
        tables["any_effect"] = pd.DataFrame(columns)
    if scanned.reach is not None:
        tables["reach"] = scanned.reach
    return tables
