"""Chromosomes laid end to end along one axis."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spatialfdr.domain.arrays import Floats
from spatialfdr.report.style import GREY, PALE
from spatialfdr.tables.spelling import chromosome_key

_MOST_POINTS = 150_000


@dataclass(frozen=True)
class GenomeAxis:
    """x is in megabases: a chromosome's own if there is one, and cumulative otherwise."""

    spans: pd.DataFrame
    """By chromosome name: `left` and `right` on the axis, and the `offset` of its base 0."""

    @classmethod
    def over(cls, sites: pd.DataFrame) -> Self:
        """`sites` has `chrom` (categorical), `start` and `end`."""
        groups = sites.groupby("chrom", observed=True)
        low, high = groups["start"].min() / 1e6, groups["end"].max() / 1e6
        # The files of a cohort may spell one chromosome in several ways. The first is shown.
        first: dict[str, str] = {}
        names = pd.Index([first.setdefault(chromosome_key(str(n)), str(n)) for n in low.index])
        low, high = low.groupby(names, sort=False).min(), high.groupby(names, sort=False).max()
        length = high - low + 0.003 * (high - low).sum()
        left = length.cumsum() - length + (low.iloc[0] if len(low) == 1 else 0)
        spans = pd.DataFrame({"left": left, "right": left + high - low, "offset": left - low})
        return cls(spans.set_axis(spans.index.astype(str)))

    def x(self, chrom: pd.Series, position: pd.Series) -> Floats:
        return np.asarray(self.spans["offset"].to_numpy()[self._rank(chrom)] + position / 1e6)

    def _rank(self, chrom: pd.Series) -> Floats:
        names = pd.Categorical(chrom)
        keys = self.spans.index.map(chromosome_key)
        rank = keys.get_indexer(names.categories.astype(str).map(chromosome_key))
        return np.asarray(rank[names.codes])

    def scatter(
        self, axes: Axes, sites: pd.DataFrame, values: Floats, least_size: float = 0.8
    ) -> None:
        """Grey dots, shaded by chromosome. Of very many, a sample and the extremes are drawn."""
        values, shown = np.asarray(values), np.arange(0, len(sites), 1 + len(sites) // _MOST_POINTS)
        if len(shown) < len(sites):
            extremes = np.argpartition(np.nan_to_num(np.abs(values)), -20_000)[-20_000:]
            shown = np.union1d(shown, extremes)
        sites, values = sites.iloc[shown], values[shown]
        x, odd = self.x(sites["chrom"], sites["start"]), self._rank(sites["chrom"]) % 2 == 1
        size = float(np.clip(130 / np.sqrt(len(shown)), least_size, 3))
        for part, colour in ((~odd, GREY), (odd, PALE)):
            axes.plot(x[part], values[part], ".", ms=size, mew=0, color=colour, rasterized=True)

    def label(self, axes: Axes) -> None:
        """Name the chromosomes that have room for it."""
        left, right = self.spans["left"], self.spans["right"]
        width = max(right.max() - left.min(), 1e-6)
        axes.set_xlim(left.min() - 0.005 * width, right.max() + 0.005 * width)
        if len(self.spans) == 1:
            axes.ticklabel_format(axis="x", useOffset=False, style="plain")
            axes.set_xlabel(f"Position on {self.spans.index[0][:40]} (Mb)")
            return
        ticks, names, free_from = [], [], -np.inf
        for name, middle in ((left + right) / 2).items():
            short = str(name).removeprefix("chr")[:14]
            half = 0.0042 * width * (len(short) + 0.3)
            if middle - half > free_from:
                ticks.append(middle)
                names.append(short)
                free_from = middle + half
        axes.set_xticks(ticks, names, fontsize=8)
        axes.tick_params(axis="x", length=0)
        axes.set_xlabel("Chromosome")
