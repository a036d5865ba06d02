"""A simulated copy-number track, analysed and then marked against its known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spatialfdr.commands.cnv.analysis import call_cnv
from spatialfdr.commands.demo import COMMAND
from spatialfdr.control import benjamini_hochberg
from spatialfdr.control.level import whole_number
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import recorded
from spatialfdr.scan import Candidates, Kernel, LineSmoother, MeanStatistic

_CHROMOSOMES, _EVENTS_EACH, _PROBES_PER_EVENT = 6, 5, 300
_SPACING, _NOISE = 50_000, 0.2
_LEVEL = 0.1
_POINTWISE_WIDTH = 21


@recorded
def run_demo(*, seed: int = 0) -> Result:
    """Simulate a track with known gains and losses, call them, and show what was right.

    Parameters
    ----------
    seed
        Another seed gives another track. Default 0.
    """
    seed = whole_number("seed", seed, least=0)
    track, shift = _simulate(np.random.default_rng(seed))
    # Away from the events the mean is exactly 0, so there is no small offset to excuse.
    result = call_cnv(track, fdr=_LEVEL, min_effect=0, seed=seed)
    line = Line.at(track["position"].to_numpy(), chromosomes=pd.factorize(track["chrom"])[0])
    planted = Candidates.from_labels(line.components(shift != 0), shift)
    pointwise = _pointwise_regions(line, track["log2"].to_numpy())
    # The track is in genome order and has no gaps, so its rows are the sites.
    truth = _is_true(result.evidence[0].candidates, shift)
    tables = {
        "simulated": track,
        "truth": _intervals(planted, track).assign(effect=shift[planted.site]),
        "pointwise": _intervals(pointwise, track).assign(truth=_is_true(pointwise, shift)),
    }
    result = replace(
        result,
        origin=COMMAND,
        details=result.details.assign(truth=truth),
        sites=result.sites.assign(planted=shift),
        tables=result.tables | tables,
        method=f"A track of {len(track):,} probes was simulated with independent normal noise "
        f"(standard deviation {_NOISE}) and {len(planted)} planted gains and losses. "
        f"{result.method}",
    )
    return replace(result, audit=replace(result.audit, notes=result.audit.notes + _marks(result)))


def events_found(events: pd.DataFrame, calls: pd.DataFrame) -> Ints:
    """For each planted event, the number of `calls` that overlap it."""
    pairs = events.reset_index(names="event").merge(calls, on="chrom", suffixes=("", "_call"))
    overlap = (pairs["start"] < pairs["end_call"]) & (pairs["start_call"] < pairs["end"])
    return np.bincount(pairs["event"][overlap], minlength=len(events))


def _simulate(rng: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
    """The track, and its true mean. Events range from barely detectable to plain."""
    events = _CHROMOSOMES * _EVENTS_EACH
    widths = np.exp(rng.uniform(np.log(8), np.log(120), events)).astype(int)
    starts = _PROBES_PER_EVENT * np.arange(events) + rng.integers(
        30, _PROBES_PER_EVENT - widths - 30
    )
    effects = rng.choice([-1, 1], events) * rng.uniform(3, 10, events) * _NOISE / np.sqrt(widths)
    shift = np.zeros(events * _PROBES_PER_EVENT)
    for start, width, effect in zip(starts, widths, effects.round(3), strict=True):
        shift[start : start + width] = effect
    chrom, probe = np.divmod(np.arange(len(shift)), _EVENTS_EACH * _PROBES_PER_EVENT)
    columns = {
        "sample": "simulated",
        "chrom": [f"chr{number + 1}" for number in chrom],
        "position": (probe + 1) * _SPACING,
        "log2": rng.normal(shift, _NOISE).round(4),
    }
    return pd.DataFrame(columns), shift


def _pointwise_regions(line: Line, values: Floats) -> Candidates:
    """Runs of probes that Benjamini-Hochberg rejects.

    To be fair to it, it is told the true noise level, and runs within one window are joined.
    """
    smoother = LineSmoother(line, [_POINTWISE_WIDTH], Kernel.named("box"))
    z = MeanStatistic(smoother, np.full(len(line), _NOISE**-2))(values)[0]
    rejected = benjamini_hochberg(2 * ndtr(-np.abs(z)), _LEVEL)
    joined = line.components(line.dilate(rejected, _POINTWISE_WIDTH // 2))
    return Candidates.from_labels(joined * rejected, z)


def _is_true(found: Candidates, shift: Floats) -> Bools:
    """A region is false if it holds no probe of a planted event."""
    return found.total(np.abs(shift)) > 0


def _intervals(found: Candidates, track: pd.DataFrame) -> pd.DataFrame:
    probes = track.iloc[found.members].groupby(found.owner)
    ends = {"start": probes["position"].min() - 1, "end": probes["position"].max()}
    return pd.DataFrame({"chrom": probes["chrom"].first(), **ends}).reset_index(drop=True)


def _marks(result: Result) -> list[str]:
    events = result.tables["truth"]

    def mark(calls: pd.DataFrame) -> str:
        right, missed = calls["truth"].sum(), (events_found(events, calls) == 0).sum()
        wrong = len(calls) - right
        return (
            f"{right} were right and {wrong} wrong ({wrong / max(len(calls), 1):.0%} false), with "
            f"{missed} of the {len(events)} planted events missed"
        )

    return [
        f"Of the regions called at FDR {_LEVEL:.0%}, {mark(result.regions)}.",
        f"Pointwise Benjamini-Hochberg at {_LEVEL:.0%}, on means of {_POINTWISE_WIDTH} probes, "
        f"would have given regions of which {mark(result.tables['pointwise'])}.",
        "The guarantee is about the average over data sets. Try another --seed.",
    ]
