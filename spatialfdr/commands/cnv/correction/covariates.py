"""What is known of an input's bins, and the terms that it gives the fit of a sample's bias."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr.commands.cnv.adapter.ratios import Rows
from spatialfdr.commands.cnv.correction.bias import Term, curve, linear, waves
from spatialfdr.commands.cnv.correction.matching import on_bins
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.genome.probes import Probes


@dataclass(frozen=True)
class Bins:
    """An input's sorted, distinct places."""

    probes: Probes
    of_row: Ints
    gc: Floats | None
    mappability: Floats | None
    off_target: Ints | None

    @classmethod
    def of(cls, rows: Rows) -> Self:
        probes, of_row = rows.probes.distinct(rows.probes.chrom >= 0)
        gc, mappability, off_target = (
            None if column is None else on_bins(column, of_row, len(probes))
            for column in (rows.gc, rows.mappability, rows.off_target)
        )
        kind = None if off_target is None else (off_target > 0.5).astype(int)
        return cls(probes, of_row, gc, mappability, kind)

    @property
    def described(self) -> Bools:
        """The bins whose covariates are all known."""
        known = np.ones(len(self.probes), bool)
        if self.gc is not None:
            known &= np.isfinite(self.gc)
        if self.mappability is not None:
            known &= self.mappability > 0
        return known

    def terms(self, used: Bools, depths: bool) -> list[Term]:
        """For the `used` bins. Depths also follow a bin's length and mappability."""
        bins, terms = self.probes.take(used), []
        kind = np.zeros(len(bins), int) if self.off_target is None else self.off_target[used]
        if self.gc is not None:
            for which in np.unique(kind):
                # Baits have a bias of their own.
                own = kind == which
                gc = self.gc[used][own]
                terms += [_spread(term, own) for term in curve(gc) + waves(gc, bins.chrom[own])]
        if depths:
            terms += linear(np.log2(bins.end - bins.start))
        if depths and self.mappability is not None:
            terms += curve(np.log2(self.mappability[used]))
        return terms + linear(kind.astype(float))


def _spread(term: Term, own: Bools) -> Term:
    values = np.zeros(len(own), np.float32)
    values[own] = term.values
    return Term(values, term.size, term.slow)
