"""Each sample's gains or losses as events: broad ones, and focal ones on top of them or alone."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import gammaln

from spatialfdr.commands.cnv.recurrent.profiles import Cohort, genome_position
from spatialfdr.domain.arrays import Bools, Floats, Ints

ALONE, ON_TOP, BROAD = range(3)
"""The kinds of event. The first two are focal, and the second lies within one of the third."""
# Places at which the level around a segment is read: a twentieth of the focal length apart.
_AROUND = np.linspace(-1, 1, 41)
# Of the focal length: callers place one breakpoint within about half a megabase.
_SAME_PLACE = 0.02
# Passengers are never spread quite evenly, so a region has to beat a rate that is up to a fifth
# above the genome's average. Half of that applies at 100 samples: fewer can hardly show it.
_UNEVENNESS, _HALF_AT = 0.2, 100
# Below any score that is looked at.
_NO_EXCESS = -1e6


@dataclass(frozen=True)
class Events:
    """Of one direction. Places and sizes count along `circle`."""

    sample: Ints
    first: Ints
    size: Ints
    kind: Ints
    bases: Ints
    effect: Floats
    null_size: Ints
    """An event that must fit inside its chromosome covers the middle more often than one that is
    shifted freely. It is lengthened by that factor in the null, or middles would seem to recur. All
    are also lengthened by `_UNEVENNESS`."""
    samples: int
    circle: Ints
    """The cohort's sites over which events are shifted."""

    @property
    def sites(self) -> int:
        return len(self.circle)

    def _counted(self) -> tuple[Bools, Bools, Bools]:
        return self.kind != BROAD, self.kind == BROAD, self.kind != ON_TOP

    @cached_property
    def expected(self) -> Floats:
        """The samples that chance puts at a site: with a focal event, a broad one, and any."""
        return np.array([self.null_size[own].sum() / self.sites for own in self._counted()])

    @cached_property
    def scores(self) -> Floats:
        """For the same three, by the number k of samples: -log of the piles of k in a genome.

        A site holds k with a binomial chance, and the pile ends when any of its k events does.
        This only puts gains, losses and lengths on one scale. The shifts supply the null.
        """
        n, k = self.samples, np.arange(self.samples + 1)
        ways, scores = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1), []
        for own, mean in zip(self._counted(), self.expected, strict=True):
            share = np.clip(mean / n, 1e-12, 1 - 1e-12)
            chance = ways + k * np.log(share) + (n - k) * np.log1p(-share)
            piles = np.maximum(k * own.sum() / max(mean, 1e-12), 1)
            score = np.where(k > max(mean, 1), -chance - np.log(piles), _NO_EXCESS + k - mean)
            scores.append(np.minimum.accumulate(score[::-1])[::-1])
        return np.array(scores)


def surrounding_levels(cohort: Cohort, max_focal: float) -> Floats:
    """The median of each segment's sample within `max_focal` of its middle, weighted by bases.

    Anything shorter than `max_focal` leaves it unmoved, and the edges of longer events stay sharp.
    """
    segments, levels = cohort.segments, cohort.effect.copy()
    for a, b in pairwise(cohort.sample.searchsorted(np.arange(len(cohort.samples) + 1))):
        own = segments.take(slice(a, b))
        short = np.flatnonzero(own.end - own.start <= max_focal)
        chrom, middle = own.chrom[short], (own.start[short] + own.end[short]) // 2
        low = own.start[own.chrom.searchsorted(chrom)]
        high = own.end[own.chrom.searchsorted(chrom, "right") - 1]
        places = middle[:, None] + (max_focal * _AROUND).astype(np.int64)
        inside = (places >= low[:, None]) & (places < high[:, None])
        starts = genome_position(own.chrom, own.start)
        at = starts.searchsorted(genome_position(chrom[:, None], places), "right") - 1
        around = np.sort(np.where(inside, cohort.effect[a:b][at], np.inf), axis=1)
        count, rows = inside.sum(axis=1), np.arange(len(short))
        # Of two middle values, the one nearer the baseline, so that gains and losses are alike.
        levels[a + short] = np.clip(0, around[rows, (count - 1) // 2], around[rows, count // 2])
    return levels


def events_of(
    cohort: Cohort, levels: Floats, sign: int, min_effect: float, max_focal: float
) -> Events:
    effect, level, segments = sign * cohort.effect, sign * levels, cohort.segments
    opens = np.append(True, (np.diff(cohort.sample) != 0) | (np.diff(segments.chrom) != 0))
    closes = np.append(opens[1:], True)
    changed, raised = _changed(effect, level, min_effect)
    (first, last), (top, top_last) = _runs(changed, opens, closes), _runs(raised, opens, closes)
    # An event that reaches a chromosome's end was cut short there, and may be an arm.
    focal = segments.end[top_last] - segments.start[top] <= max_focal
    focal &= ~opens[top] & ~closes[top_last]
    top, top_last = top[focal], top_last[focal]
    # A short arm does not move the level, but it ends at the centromere all the same.
    arms = np.where(opens | closes, cohort.effect, levels)
    steps = ~opens & (np.abs(np.diff(arms, prepend=0)) > min_effect)
    free = ~_at_arm_ends(cohort, np.array([top, top_last + 1]), steps, max_focal).any(axis=0)
    top, top_last = top[free], top_last[free]
    under = first.searchsorted(top, "right") - 1
    alone = (first[under] == top) & (last[under] == top_last)
    kind = np.full(len(first), BROAD)
    kind[under[alone]] = ALONE
    kind = np.append(kind, np.full((~alone).sum(), ON_TOP))
    first, last = np.append(first, top[~alone]), np.append(last, top_last[~alone])

    circle = _circle(cohort, levels, min_effect, opens)
    site, stop = (circle.searchsorted(edge) for edge in cohort.site_range)
    size, bases = stop[last] - site[first], segments.end[last] - segments.start[first]
    room = 1 - bases / cohort.chromosome_lengths[segments.chrom[first]]
    crowding = np.where(opens[first] | closes[last], 1, 1 / np.maximum(room, 1 - room))
    margin = 1 + _UNEVENNESS * len(cohort.samples) / (len(cohort.samples) + _HALF_AT)
    length = segments.end - segments.start
    totals = [np.append(0, np.cumsum(amount, dtype=float)) for amount in (length * effect, length)]
    weighted, covered = (total[last + 1] - total[first] for total in totals)
    return Events(
        cohort.sample[first],
        site[first],
        size,
        kind,
        bases,
        sign * weighted / covered,
        np.minimum(_rounded(size * crowding * margin), len(circle)),
        len(cohort.samples),
        circle,
    )


def _rounded(sizes: Floats) -> Ints:
    """Up or down in turn, so that a small factor also lengthens events of one site."""
    golden = (np.sqrt(5) - 1) / 2
    return (sizes + golden * np.arange(len(sizes)) % 1).astype(np.int64)


def _circle(cohort: Cohort, levels: Floats, min_effect: float, opens: Bools) -> Ints:
    """The sites in which some sample's event begins or ends, and the first of each chromosome.

    Any other may be a gap between probes, and shifts into it would make piles look rare.
    """
    (site, stop), closes = cohort.site_range, np.append(opens[1:], True)
    kept = [np.flatnonzero(np.diff(cohort.sites.chrom, prepend=-1))]
    for sign in (1, -1):
        for chosen in _changed(sign * cohort.effect, sign * levels, min_effect):
            first, last = _runs(chosen, opens, closes)
            kept += [site[first], stop[last] - 1]
    return np.unique(np.concatenate(kept))


def _changed(effect: Floats, level: Floats, min_effect: float) -> tuple[Bools, Bools]:
    """The segments of gains, which a short hole does not cut, and those above their level."""
    return (effect > min_effect) | (level > min_effect), effect > min_effect + np.maximum(level, 0)


def _at_arm_ends(cohort: Cohort, ends: Ints, steps: Bools, max_focal: float) -> Bools:
    """Whether `ends` of short events lie where many samples' level `steps`, as at a centromere.

    Long events are cut to short pieces there, which would pile up. A recurrent focal event also
    moves the level in a few samples, but its own ends then outnumber the steps.
    """
    starts = genome_position(cohort.segments.chrom, cohort.segments.start)
    places, reach = starts[ends], int(max_focal * _SAME_PLACE)
    near_steps, near_ends = (
        rising.searchsorted(places + reach, "right") - rising.searchsorted(places - reach)
        for rising in (np.sort(starts[steps]), np.sort(places.ravel()))
    )
    share = max(2 * reach / np.nansum(cohort.chromosome_lengths), 1 / len(cohort.sites))
    usual = steps.sum() * share
    return np.asarray((near_steps > usual + 4 * np.sqrt(usual) + 3) & (near_steps > near_ends))


def _runs(chosen: Bools, opens: Bools, closes: Bools) -> tuple[Ints, Ints]:
    """The first and last segment of each run of `chosen` ones within a sample's chromosome."""
    return (
        np.flatnonzero(chosen & (opens | ~np.roll(chosen, 1))),
        np.flatnonzero(chosen & (closes | ~np.roll(chosen, -1))),
    )
