"""Simulated cohorts with passengers everywhere, as SEG tables with known truth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

MB = 1_000_000
LENGTHS = MB * np.array(
    [249, 243, 198, 191, 181, 171, 159, 146, 141, 135, 135, 133, 115, 107, 102, 90,
     81, 78, 59, 63, 48, 51]
)  # fmt: skip
OFFSETS = np.append(0, np.cumsum(LENGTHS))


@dataclass(frozen=True)
class Driver:
    """Each carrier's event covers `start` to `end`, and about `spread` more on each side."""

    chrom: int
    start: int
    end: int
    sign: int
    share: float = 1 / 3
    spread: float = 0


def drivers(rng, count=6, spread=2 * MB):
    """Loci of 100 kb, each on a chromosome of its own."""
    chroms = rng.choice(22, count, replace=False)
    starts = rng.integers(LENGTHS[chroms] - 100_000)
    return [
        Driver(int(c), int(s), int(s) + 100_000, rng.choice([-1, 1]), spread=spread)
        for c, s in zip(chroms, starts, strict=True)
    ]


def _lengths(rng, count):
    return np.exp(rng.uniform(np.log(0.2 * MB), np.log(60 * MB), count))


def _by_room(rng, room):
    """For each row, a chromosome in proportion to the places that it has for the event."""
    total = np.cumsum(room, axis=1)
    return (total < rng.uniform(0, total[:, -1])[:, None]).sum(axis=1)


def _anywhere(rng, count):
    """Every base is as likely to be covered. Events are cut at the ends of their chromosome."""
    length = _lengths(rng, count)
    chrom = _by_room(rng, LENGTHS + length[:, None])
    start = rng.uniform(-length, LENGTHS[chrom])
    return chrom, start, start + length


def _inside(rng, count):
    """Events fit inside their chromosome, and so crowd towards its middle."""
    length = _lengths(rng, count)
    chrom = _by_room(rng, (LENGTHS - length[:, None]).clip(0))
    start = rng.uniform(0, LENGTHS[chrom] - length)
    return chrom, start, start + length


def _with_arms(rng, count):
    """A quarter of the events are arms or whole chromosomes, each as likely as another."""
    chrom, start, end = _anywhere(rng, count)
    arms = count // 4
    chrom[:arms], which = rng.integers(22, size=arms), rng.integers(3, size=arms)
    start[:arms] = np.array([0, 0.35, 0])[which] * LENGTHS[chrom[:arms]]
    end[:arms] = np.array([0.35, 1, 1])[which] * LENGTHS[chrom[:arms]]
    return chrom, start, end


def _on_a_panel(rng, count):
    """Only 300 genes are seen, and each event is one of them."""
    start = rng.integers(1, 301, count) * (OFFSETS[-1] // 301)
    chrom = OFFSETS.searchsorted(start, "right") - 1
    return chrom, start - OFFSETS[chrom], start - OFFSETS[chrom] + 50_000


def _by_chromosome(rng, count):
    """Each chromosome gets as many as another, so the short ones are five times as dense."""
    chrom, length = rng.integers(22, size=count), _lengths(rng, count)
    start = rng.uniform(-length, LENGTHS[chrom])
    return chrom, start, start + length


PASSENGERS = {
    "anywhere": _anywhere,
    "inside chromosomes": _inside,
    "with arms": _with_arms,
    "on a panel": _on_a_panel,
    "denser on short chromosomes": _by_chromosome,
}


def cohort(rng, samples=60, planted=(), passengers="with arms", burden=40, noise=0.03):
    """Samples have `burden` passengers on average, some several times as many as others."""
    carriers = [rng.permutation(samples) < round(one.share * samples) for one in planted]
    parts = []
    for sample in range(samples):
        count = rng.poisson(burden * rng.gamma(3) / 3)
        events = np.column_stack([*PASSENGERS[passengers](rng, count), rng.choice([-1, 1], count)])
        own = [
            (
                one.chrom,
                *([one.start, one.end] + rng.exponential(one.spread, 2) * [-1, 1]),
                one.sign,
            )
            for one, has in zip(planted, carriers, strict=True)
            if has[sample]
        ]
        parts.append(_segments(rng, np.vstack([events, *own]).astype(np.int64), noise))
    chrom, start, end, mean = map(np.concatenate, zip(*parts, strict=True))
    names = np.repeat([f"T{n:04}" for n in range(samples)], [len(part[0]) for part in parts])
    columns = {"ID": names, "chrom": chrom + 1, "loc.start": start + 1, "loc.end": end}
    return pd.DataFrame(columns | {"num.mark": 1 + (end - start) // 5000, "seg.mean": mean})


def _segments(rng, events, noise):
    """Events add up, by 0.5 each."""
    chrom, sign = events[:, 0], events[:, 3]
    start, end = (OFFSETS[chrom] + events[:, k].clip(0, LENGTHS[chrom]) for k in (1, 2))
    edges = np.unique(np.concatenate([OFFSETS, start, end]))
    rise, fall = (np.bincount(edges.searchsorted(at), sign, len(edges)) for at in (start, end))
    mean = 0.5 * np.cumsum(rise - fall)[:-1] + rng.normal(0, noise, len(edges) - 1)
    chrom = OFFSETS.searchsorted(edges[:-1], "right") - 1
    return chrom, edges[:-1] - OFFSETS[chrom], edges[1:] - OFFSETS[chrom], mean.round(3)


def hits(regions, planted):
    """For each region and each driver, whether they overlap and have the same direction."""
    found = np.zeros((len(regions), len(planted)), bool)
    for column, one in enumerate(planted):
        found[:, column] = (
            (regions["chrom"] == str(one.chrom + 1))
            & (regions["direction"] == ("gain" if one.sign > 0 else "loss"))
            & (regions["start"] < one.end)
            & (one.start < regions["end"])
        )
    return found


def score(regions, planted):
    """The false share of the regions, and the share of the drivers that were found."""
    found = hits(regions, planted)
    return (~found.any(axis=1)).sum() / max(len(regions), 1), found.any(axis=0).mean()
