"""One sample, from its track to its evidence, breakpoints and reasons for doubt."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.adapter.tracks import Track
from spatialfdr.commands.cnv.breakpoints import breakpoint_table
from spatialfdr.commands.cnv.by_kernels import by_kernels
from spatialfdr.commands.cnv.by_windows import by_windows
from spatialfdr.commands.cnv.doubts import correlation_warnings, other_baseline_warnings
from spatialfdr.commands.cnv.model import Choices, Model, Scanned
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence
from spatialfdr.genome.intervals import describe_intervals, track_marking
from spatialfdr.null.replicates import Plan
from spatialfdr.scan import Candidates
from spatialfdr.workers import one_blas_thread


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
    model = Model.of(track, choices)
    marking = track_marking(choices.request, track.probes, choices.min_size)
    scanned = (by_kernels if choices.smooths else by_windows)(model, marking, choices, plan)
    doubts = other_baseline_warnings(model, choices) + correlation_warnings(
        model, choices, scanned.widest
    )
    evidence = replace(
        scanned.evidence,
        sample=track.sample,
        diagnostics=model.diagnostics() | scanned.evidence.diagnostics,
        warnings=scanned.evidence.warnings + doubts,
    )
    found, centred = evidence.candidates, model.values - model.fit.centre
    effect = _means(found, centred, model.fitter.precision)
    return SampleCalls(
        evidence=evidence,
        sites=track.probes.frame().assign(value=centred.astype(np.float32)),
        details=describe_intervals(found, track.probes, track.sample, effect, ("gain", "loss")),
        precision=model.fitter.precision,
        tables=_tables(scanned, track),
    )


def _means(found: Candidates, values: Floats, precision: Floats) -> Floats:
    first, weight = found.bounds[:-1], precision[found.members].astype(float)
    total = np.add.reduceat(values[found.members] * weight, first)
    return np.asarray(total / np.add.reduceat(weight, first))


def _tables(scanned: Scanned, track: Track) -> dict[str, pd.DataFrame]:
    breakpoints = breakpoint_table(scanned.breakpoints, scanned.null_breakpoints, track.line.bounds)
    tables = {"breakpoints": breakpoints}
    if (found := scanned.any_effect) is not None:
        columns = {
            "first": np.minimum.reduceat(found.members, found.bounds[:-1]),
            "last": np.maximum.reduceat(found.members, found.bounds[:-1]),
            "score": scanned.evidence.shared_scores(found),
        }
        tables["any_effect"] = pd.DataFrame(columns)
    if scanned.reach is not None:
        tables["reach"] = scanned.reach
    return tables
