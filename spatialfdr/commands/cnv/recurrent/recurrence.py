"""The evidence that piles of events are higher than cyclic shifts of the samples make them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import pdtr

from spatialfdr.commands.cnv.recurrent.alterations import BROAD, Events
from spatialfdr.commands.cnv.recurrent.piles import Piles, find_piles
from spatialfdr.commands.cnv.recurrent.profiles import Cohort
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Ints
from spatialfdr.engine.detectable import POWER
from spatialfdr.engine.evidence import Evidence, simulated_evidence
from spatialfdr.engine.request import Request
from spatialfdr.null.replicates import Plan
from spatialfdr.scan import Candidates, Scores
from spatialfdr.scan.candidates import consecutive

# A pile that chance makes a hundred times in a genome is never reported.
_LOWEST_SCORE = -np.log(100)
_COLUMNS = {
    **{"chrom": str, "start": np.int64, "end": np.int64, "direction": str, "scale": str},
    **{"n_samples": np.int64, "expected_samples": float, "frequency": float, "effect": float},
    **{"peak_start": np.int64, "peak_end": np.int64},
}


@dataclass(frozen=True)
class Recurrence:
    evidence: Evidence
    details: pd.DataFrame
    carriers: pd.DataFrame
    """`candidate`, `sample`, `start`, `end` and `effect` of each event at a candidate's peak."""
    reach: pd.DataFrame


def recurrence(
    cohort: Cohort, by_sign: dict[int, Events], max_focal: float, plan: Plan, request: Request
) -> Recurrence:
    sites, samples, every = len(cohort.sites), len(cohort.samples), list(by_sign.values())
    circle = every[0].circle

    def null_scores(rng: np.random.Generator, floor: float) -> Scores:
        shifts = rng.integers(len(circle), size=samples)
        piles = [find_piles(events, floor, shifts) for events in every]
        score = np.concatenate([part.score for part in piles])
        site = circle[np.concatenate([part.site for part in piles])]
        return Scores(score, site, np.zeros(len(score), np.int8))

    piles = {
        sign: _on_sites(find_piles(events, _LOWEST_SCORE), circle)
        for sign, events in by_sign.items()
    }
    broad = {sign: _are_broad(part, cohort, max_focal) for sign, part in piles.items()}
    found = Candidates.join([_candidates(piles[s], s, broad[s], sites) for s in piles])
    evidence = simulated_evidence(
        Line.at(cohort.sites.start, chromosomes=cohort.sites.chrom),
        found,
        lambda rngs, floor: [null_scores(rng, floor) for rng in rngs],
        plan,
        request,
        floor=_LOWEST_SCORE,
        batch=int(np.clip(100_000 // sites, 2, 16)),
    )
    kept, rows, carriers = evidence.candidates, [], [_carriers(cohort, every[0], np.arange(0), 0)]
    for number, (sign, index) in enumerate(zip(kept.sign, kept.scale.astype(int), strict=True)):
        events, own = by_sign[sign], np.flatnonzero(piles[sign].owner == index)
        rows.append(_described(cohort, events, own, kept.sites(number), sign, broad[sign][index]))
        carriers.append(_carriers(cohort, events, own, number))
    details = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    return Recurrence(evidence, details, pd.concat(carriers, ignore_index=True), _reach(every))


def _on_sites(piles: Piles, circle: Ints) -> Piles:
    first, last = circle[piles.first], circle[piles.first + piles.size - 1]
    return replace(piles, site=circle[piles.site], first=first, size=last - first + 1)


def _are_broad(piles: Piles, cohort: Cohort, max_focal: float) -> Bools:
    """Events at a chromosome's end are counted as broad, but may make a clearly short region."""
    length = cohort.sites.end[piles.first + piles.size - 1] - cohort.sites.start[piles.first]
    return np.asarray(~piles.focal & (length > max_focal / 2))


def _candidates(piles: Piles, sign: int, broad: Bools, sites: int) -> Candidates:
    """One focal region at a place. `scale` holds the pile's number, which leads to its events."""
    members, number = consecutive(piles.first, piles.size), np.arange(len(piles.score))
    found = Candidates.of(piles.score, piles.site, piles.size, members, sign=sign, scale=number)
    return Candidates.join([found.take(broad), found.take(~broad).disjoint(sites)])


def _described(
    cohort: Cohort, events: Events, own: np.ndarray, region: np.ndarray, sign: int, is_broad: bool
) -> tuple[object, ...]:
    """The values of `_COLUMNS`, for a region with the events `own` at its peak."""
    sites, broad = cohort.sites, events.kind[own[0]] == BROAD
    low, high = events.first[own].max(), (events.first[own] + events.size[own]).min() - 1
    changed = (events.first <= low) & (low < events.first + events.size)
    return (
        sites.names[sites.chrom[region[0]]],
        sites.start[region[0]],
        sites.end[region[-1]],
        "gain" if sign > 0 else "loss",
        "broad" if is_broad else "focal",
        len(own),
        events.expected[int(broad)],
        len(np.unique(events.sample[changed])) / events.samples,
        np.median(events.effect[own]),
        sites.start[events.circle[low]],
        sites.end[events.circle[high]],
    )


def _carriers(cohort: Cohort, events: Events, own: np.ndarray, number: int) -> pd.DataFrame:
    start = cohort.sites.start[events.circle[events.first[own]]]
    names = pd.Index(cohort.samples, dtype=str)
    return pd.DataFrame(
        {
            "candidate": np.full(len(own), number),
            "sample": pd.Categorical.from_codes(events.sample[own], names),
            "start": start,
            "end": start + events.bases[own],
            "effect": events.effect[own],
        }
    )


def _reach(every: list[Events]) -> pd.DataFrame:
    """What a focal change in a share of the samples scores, in the harder of the directions."""
    samples = every[0].samples
    carriers = np.unique(np.geomspace(1, samples, 40).round().astype(int))
    scores = []
    for events in every:
        others = events.expected[0] * (1 - carriers / samples)
        by_chance = (pdtr(np.arange(samples)[:, None], others) < 1 - POWER).sum(axis=0)
        scores.append(events.scores[0, np.minimum(carriers + by_chance, samples)])
    score = np.maximum(np.min(scores, axis=0), _LOWEST_SCORE)
    sizes = np.concatenate([events.size[events.kind != BROAD] for events in every])
    table = pd.DataFrame({"effect": carriers / samples, "score": score})
    # With no focal event in the cohort, nothing tells how long one would be.
    return (
        table.assign(n_sites=int(np.median(sizes))) if len(sizes) else table.assign(n_sites=0)[:0]
    )
