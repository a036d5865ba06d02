"""Candidates beside their null: all that a decision needs, at any level."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spatialfdr.control import Decision, Level, NullCounts, RateNull, SimulatedNull, decide
from spatialfdr.control.tether import Tether, tether_families, tether_strata
from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Floats, Ints, runs, totals
from spatialfdr.engine.request import Request
from spatialfdr.null.replicates import Generators, Plan, Replicator
from spatialfdr.scan import Candidates, Scores

NullScan = Callable[[Generators, float], Iterable[Scores]]
"""For each generator, the candidates of one null data set that score at least the floor."""

_PILOT_BATCHES = 2
_NULL_CANDIDATES_KEPT = 20


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Of one sample. It has a `null`, or else a `verdict` that holds at one level only."""

    candidates: Candidates
    """Strongest first, scored on the scale that all strata share."""
    strata: Ints
    """Of each site."""
    stratum_names: tuple[str, ...]
    null_share: Floats
    """Each site's part of the null rate. It sums to 1."""
    tether: Tether
    """From each stratum's own scale to the shared one."""
    family_tether: Tether | None = None
    """From each family's scale to the strata's. It serves the run itself, and is not stored."""
    replicates: tuple[Scores, ...] = ()
    """What each null data set returned, if the scan asked to keep it. It is not stored."""
    null: NullCounts | None = None
    verdict: Decision | None = None
    sample: str | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def stratum_shares(self) -> Floats:
        return totals(self.strata, self.null_share, len(self.stratum_names))

    def shared_scores(self, scores: Scores) -> Floats:
        """Scores as the scan gave them, on the scale of `candidates`."""
        by_family = self.family_tether
        own = scores.score if by_family is None else by_family(scores.score, scores.family)
        return self.tether(own, self.strata[scores.site])

    def decide(self, level: Level) -> Decision:
        if self.verdict is not None:
            return self.verdict
        assert self.null is not None
        found = self.candidates
        return decide(found.score, self.null, level, self.strata[found.site], self.stratum_shares)


def simulated_evidence(
    domain: Domain,
    found: Candidates,
    null_scan: NullScan,
    plan: Plan,
    request: Request,
    *,
    floor: float,
    likely_floor: float = -np.inf,
    batch: int = 1,
    later_batch: int | None = None,
    family_budget: Floats | None = None,
    keep_replicates: bool = False,
) -> Evidence:
    """Compare `found`, scanned down to `floor`, with the same scan of null replicates.

    With one family, the pilot saves time by going below `likely_floor` only if it must.
    With `family_budget`, each family of scales gets that share of the false regions.
    The pilot, which is slower, takes two batches. The others may have a `later_batch` each.
    """
    families = 1 if family_budget is None else len(family_budget)
    pilot = min(plan.replicates, _PILOT_BATCHES * batch)
    with Replicator.start(_lean(null_scan), plan, batch) as replicator:
        for tried in sorted({floor, max(floor, likely_floor)}, reverse=True):
            replicates: list[Scores] = list(replicator.run(0, pilot, tried))
            useful = _useful_floor(found, replicates, families, len(domain.stratum_names))
            if useful >= tried:
                break
        floor = max(floor, useful)
        replicates = [scores.above(floor) for scores in replicates]
        later = replace(replicator, batch=later_batch or batch)
        replicates += later.run(pilot, plan.replicates, floor)
    if not (kept := found.score >= min(floor, found.score.max(initial=-np.inf))).all():
        found = found.take(kept)
    missed = found.score < floor
    score, site, family = (
        np.concatenate([getattr(scores, name) for scores in replicates])
        for name in ("score", "site", "family")
    )
    observed, by_family = found.score, None
    if family_budget is not None:
        by_family = tether_families(score, family, family_budget, plan.replicates)
        score, observed = by_family(score, family), by_family(observed, found.family)
        floor = by_family(np.array(floor), np.arange(families)).min()
    # Below the floor the null was not counted, so nothing there may look rarer than the floor.
    observed = np.where(missed, np.minimum(observed, floor), observed)
    sizes, weights = totals(domain.strata), request.stratum_weights(domain)
    tether, stratum, budget = Tether.identity(len(sizes)), domain.strata[site], None
    if not request.level.separate:
        tether = tether_strata(score, stratum, sizes, weights, plan.replicates)
        budget = sizes * weights
    null = SimulatedNull(
        score=tether(score, stratum),
        replicate=np.repeat(np.arange(plan.replicates, dtype=np.int32), list(map(len, replicates))),
        stratum=stratum,
        replicates=plan.replicates,
        floor=float(tether(np.array(floor), np.arange(len(sizes))).min()),
    )
    ratio = null.variance_to_mean()
    evidence = Evidence(
        candidates=replace(
            found, score=tether(observed, domain.strata[found.site])
        ).strongest_first(),
        strata=domain.strata,
        stratum_names=domain.stratum_names,
        null_share=null_shares(domain, site, budget),
        tether=tether,
        family_tether=by_family,
        replicates=tuple(replicates) if keep_replicates else (),
        null=null,
        diagnostics={"replicates": plan.replicates, "null_variance_to_mean": ratio},
    )
    evidence = _with_pi0(evidence, request)
    return replace(evidence, warnings=_burst_warning(evidence, ratio, plan, request.level))


def formula_evidence(
    domain: Domain,
    found: Candidates,
    rate: Callable[[Floats], Floats],
    request: Request,
    *,
    floor: float,
    poisson: bool = True,
) -> Evidence:
    """Compare `found` with `rate`, a formula for Lambda over the domain that holds from `floor`."""
    sizes, weights = totals(domain.strata), request.stratum_weights(domain)
    span = max(found.score.max(initial=floor) - floor, 10 * abs(floor), 1) + 1
    trials = floor + np.append(0, np.geomspace(span * 1e-5, span, 4000))
    falling = np.maximum.accumulate(np.nan_to_num(rate(trials), posinf=1e300)[::-1])[::-1]
    logs = -np.log(np.clip(falling, 1e-300, None))
    decay = np.diff(np.interp([0, 3], logs, trials))[0] / 3
    shift = decay * np.log(weights / np.average(weights, weights=sizes))
    parts = [np.exp(-np.interp(trials - offset, trials, logs)) for offset in shift]
    tether, budget = Tether(shift, np.ones(len(shift))), sizes * weights / (sizes @ weights)
    evidence = Evidence(
        candidates=replace(
            found, score=tether(found.score, domain.strata[found.site])
        ).strongest_first(),
        strata=domain.strata,
        stratum_names=domain.stratum_names,
        null_share=(budget / sizes)[domain.strata],
        tether=tether,
        null=RateNull(
            score=trials, rate=np.average(parts, 0, sizes), shares=budget, poisson=poisson
        ),
    )
    return _with_pi0(evidence, request)


def null_shares(domain: Domain, site: Ints, budget: Floats | None) -> Floats:
    """The shape of lambda(t): where null candidates fell, in blocks that hold about 40 each.

    Tethering sets each stratum's total to its `budget`.
    """
    groups = len(domain.stratum_names)
    halvings = int(np.clip(np.log2(max(len(site), 1) / 40), 0, min(8, np.log2(len(domain)))))
    block, strata = domain.blocks(halvings), domain.strata
    # Along a line, millions of sites are a few hundred runs in one cell each.
    first, lengths = runs((block[1:] != block[:-1]) | (strata[1:] != strata[:-1]))
    cell = block[first] * groups + strata[first]
    sizes = np.bincount(cell, lengths, groups << halvings).reshape(-1, groups)
    counts = np.bincount(block[site] * groups + strata[site], None, sizes.size).reshape(-1, groups)
    # A little prior mass, spread evenly, keeps thinly sampled cells from a rate of zero.
    mass = counts + sizes / len(domain) * max(len(site), 1) / 20
    if budget is not None:
        mass *= budget / mass.sum(axis=0)
    share = (mass / mass.sum() / np.maximum(sizes, 1)).astype(np.float32)
    return np.repeat(share.take(cell), lengths)


def _lean(null_scan: NullScan) -> NullScan:
    return lambda rngs, floor: [scores.above(floor) for scores in null_scan(rngs, floor)]


def candidates_needed(found: Scores, floors: Floats, strata: int) -> Floats:
    """How many a null data set must have above each floor, for that floor to be low enough."""
    regions = len(found) - np.searchsorted(np.sort(found.score), floors)
    return np.asarray(np.maximum(max(_NULL_CANDIDATES_KEPT, min(strata, 200)), regions / 2))


def _useful_floor(found: Scores, pilot: list[Scores], families: int, strata: int) -> float:
    """The highest floor that leaves q-values up to 0.5 intact. Scans above it are cheaper."""
    score = np.concatenate([scores.score for scores in pilot])
    falling = np.sort(score)[::-1]
    expected = np.arange(1, len(falling) + 1) / len(pilot)
    enough = expected >= candidates_needed(found, falling, strata)
    floors = [falling[enough].max(initial=-np.inf)]
    if families > 1:
        family = np.concatenate([scores.family for scores in pilot])
        for group in range(families):
            own = np.sort(score[family == group])
            if len(own):
                floors.append(own[-min(4 * len(pilot), len(own))])
    return float(min(floors))


def _burst_warning(evidence: Evidence, ratio: float, plan: Plan, level: Level) -> tuple[str, ...]:
    """Only a mean is blind to bursts, and counts that vary less than Poisson's do no harm."""
    bursts = ratio - 1 > max(0.75, 4 * np.sqrt(2 / plan.replicates))
    if not bursts or level.criterion != "fdr":
        return ()
    decision = evidence.decide(level)
    if (decision.p_fwer[decision.called] <= level.alpha).all():
        return ()  # These regions pass a familywise test, which bursts do not harm.
    return (
        "In data like these, false regions tend to come several at a time (their number varies "
        f"{ratio:.1f} times as much as if they were independent). The false share of this run may "
        "thus be well above its average. For a bound that holds for this run, use --fdx 0.1.",
    )


def _with_pi0(evidence: Evidence, request: Request) -> Evidence:
    """An estimate counts only the regions that pass a familywise test as signal."""
    assert evidence.null is not None
    pi0 = request.pi0
    if pi0 is None:
        sure = evidence.candidates.take(evidence.null.exceedance(evidence.candidates.score) <= 0.05)
        pi0 = max(1 - float(evidence.null_share[np.unique(sure.members)].sum()), 0.05)
    if pi0 == 1:
        return evidence
    diagnostics = evidence.diagnostics | {"pi0": pi0}
    return replace(evidence, null=replace(evidence.null, pi0=pi0), diagnostics=diagnostics)
