"""Regions whose effect reaches `min_effect`, also where the whole genome differs.

Windows are tested against the genome-wide shift in its direction, and against zero in the other.
The null's windows pass the same filter on their effect as the data's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spatialfdr.commands.dmr.site_scores import Effects
from spatialfdr.commands.dmr.stretches import GenomeScan, Stretches
from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.scan import Candidates
from spatialfdr.scan.candidates import consecutive

SAMPLED_SITES = 20_000
# In standard deviations. Sparse regions do not move the median score this far.
_LEAST_SHIFT = 0.25
# A shift is stronger at some sites than at its median. Regions are tested against this multiple.
_UNEVENNESS = 1.5
_SITES_PER_BIN = 500
_MOST_BINS = 10
# In sites. A shorter window with too small an effect is one weak region, not a weak domain that
# may hide a strong region.
_SHORTEST_DOMAIN = 40


def is_shifted(observed: Floats, noise: Floats) -> bool:
    """Whether the median score is far from those of the columns of `noise`, at the same sites."""
    chance = np.sqrt(np.mean(np.median(noise, axis=0) ** 2))
    return bool(abs(np.median(observed)) > max(3 * chance, 2 * chance + _LEAST_SHIFT))


def median_effect(effect: Floats) -> float:
    seen = effect[:: 1 + len(effect) // SAMPLED_SITES]
    return float(np.median(seen[np.isfinite(seen)])) if np.isfinite(seen).any() else 0.0


def mean_over(found: Candidates, values: Floats) -> Floats:
    """`values` has an entry for each member. NaN is left out."""
    known, owner = ~np.isnan(values), found.owner
    counts = np.bincount(owner, known, len(found))
    totals = np.bincount(owner[known], values[known], len(found))
    return np.asarray(totals / np.where(counts, counts, np.nan))


@dataclass(frozen=True)
class Focus:
    least: float
    effects: Effects
    shift: Floats | None = None
    """The effect that the whole genome has, at each site."""
    allowed: Floats | None = None
    """The largest effect in that direction that makes no region. It is at most `least`."""

    @classmethod
    def of(cls, least: float, effects: Effects | None, shifted: bool) -> Self | None:
        if not least:
            return None
        if effects is None:
            raise InputError(
                "--min-effect needs each site's effect. Name its column with --effect."
            )
        if not shifted:
            return cls(least, effects)
        shift = _shift(effects).clip(-least, least)
        most = min(least, 2 * abs(median_effect(effects.estimate)))
        return cls(least, effects, shift, (_UNEVENNESS * shift).clip(-most, most))

    def remove_shift(self, residuals: Floats) -> None:
        """From (sites, samples), in place: every replicate then loses its shift, as the data do."""
        if self.shift is None:
            return
        pattern = (self.effects.score_per_unit * self.shift).astype(np.float32)
        some = slice(None, None, 1 + len(pattern) // SAMPLED_SITES)
        per_sample = pattern[some] @ residuals[some] / (pattern[some] @ pattern[some] + 1e-12)
        for start in range(0, len(pattern), SAMPLED_SITES):
            rows = slice(start, start + SAMPLED_SITES)
            residuals[rows] -= np.outer(pattern[rows], per_sample)

    def search(self, scan: GenomeScan, part: Stretches, floor: float, real: bool) -> Candidates:
        """The windows with enough effect, and the parts with enough of long ones that lack it.

        The scores of `part` are without the shift.
        """
        found = scan.search(part.z, part.bounds, floor)
        large = mean_over(found, self._effects(found, part, real)) >= self.least
        domains = found.take(~large & (found.sizes >= _SHORTEST_DOMAIN))
        parts = self._parts(domains, part, real)
        parts = replace(parts, score=scan.score(parts, part.z))
        found = Candidates.join([found.take(large), parts.take(parts.sizes >= scan.shortest)])
        if real and self.shift is not None and self.allowed is not None:
            per_unit, allowed = self.effects.score_per_unit[part.site], self.allowed[part.site]
            whole = part.z + per_unit * self.shift[part.site]
            scores = scan.score(found, whole - per_unit * allowed), scan.score(found, whole)
            found = replace(found, score=np.minimum(*scores))
        return found.take(found.score >= floor)

    def _parts(self, domains: Candidates, part: Stretches, real: bool) -> Candidates:
        excess = np.nan_to_num(self._effects(domains, part, real) - self.least).astype(float)
        first, sizes = _rises(excess, domains.bounds)
        middle, sign = domains.members[first + sizes // 2], domains.sign[domains.owner[first]]
        members = domains.members[consecutive(first, sizes)]
        return Candidates.of(np.zeros(len(sizes)), middle, sizes, members, sign=sign, scale=sizes)

    def _effects(self, found: Candidates, part: Stretches, real: bool) -> Floats:
        """Of each member, in the direction of its candidate."""
        sites, sign = part.site[found.members], found.sign[found.owner]
        if real:
            return np.asarray(sign * self.effects.estimate[sites])
        per_unit = self.effects.score_per_unit[sites]
        effect = sign * part.z[found.members] / np.where(per_unit > 0, per_unit, np.nan)
        if self.allowed is not None:
            effect += (sign * self.allowed[sites]).clip(0)
        return np.asarray(effect)


def _rises(excess: Floats, bounds: Ints) -> tuple[Ints, Ints]:
    """The starts and lengths of disjoint stretches over which the sum of `excess` climbs most."""
    starts, sizes = np.empty((2, len(excess)), np.int64)
    count = _fill_rises(excess, bounds, starts, sizes)
    return starts[:count].copy(), sizes[:count].copy()


@kernel
def _fill_rises(excess: Floats, bounds: Ints, starts: Ints, sizes: Ints) -> int:
    count = 0
    for run in range(len(bounds) - 1):
        start = bounds[run]
        while start < bounds[run + 1]:
            total, best, stop = 0.0, 0.0, start + 1
            for site in range(start, bounds[run + 1]):
                total += excess[site]
                if total <= 0:
                    break
                if total > best:
                    best, stop = total, site + 1
            if best > 0:
                starts[count], sizes[count] = start, stop - start
                count += 1
            start = stop
    return count


def _shift(effects: Effects) -> Floats:
    """The median effect by level of methylation: a site near 0 has nothing to lose.

    Strong regions have middling levels because they differ, so no level gets over twice the shift.
    """
    overall = median_effect(effects.estimate)
    if effects.level is None:
        return np.full(len(effects.estimate), overall, np.float32)
    sites = np.arange(0, len(effects.level), 1 + len(effects.level) // SAMPLED_SITES)
    sites = sites[np.argsort(effects.level[sites], kind="stable")]
    bins = np.array_split(sites, np.clip(len(sites) // _SITES_PER_BIN, 1, _MOST_BINS))
    levels = [np.median(effects.level[rows]) for rows in bins]
    shifts = [median_effect(effects.estimate[rows]) for rows in bins]
    shift = np.interp(
        effects.level, levels, np.clip(shifts, min(2 * overall, 0), max(2 * overall, 0))
    )
    return np.asarray(shift, np.float32)
