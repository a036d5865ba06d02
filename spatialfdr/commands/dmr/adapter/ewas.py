"""Summary statistics of an epigenome-wide association study, as a z-score per site."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from spatialfdr.commands.dmr.adapter.cpgs import Places
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table

P_NAMES = ("p", "p_value", "pval", "pvalues", "pvals", "raw_p")
_EFFECT_NAMES = ("delta_beta", "effect", "effect_size", "estimate", "coef", "logfc", "beta", "diff")
_STATISTIC_NAMES = ("t", "z", "stat", "statistic", "t_stat", "t_statistic", "z_score")


@dataclass(frozen=True)
class Associations:
    places: Places
    row_site: Ints
    z: Floats
    """The normal score of each two-sided p-value, with the effect's sign if that is known."""
    signed: bool
    effect: Floats | None
    name: str


def read_associations(
    table: Table, places: Places, value: str | None, effect: str | None, audit: Audit
) -> Associations:
    column = table.find(P_NAMES, value, flag="value")
    if column is None:
        raise InputError(
            f"{table.name} has the columns {listed(table.columns)}. If they are samples, give the "
            "sample sheet with --samples. If one holds p-values, name it with --value."
        )
    p = table.numbers(column)
    if (bad := np.isfinite(p) & ((p < 0) | (p > 1))).any():
        remedy = "Give two-sided p-values from 0 to 1, not their logarithms."
        raise table.error(int(bad.argmax()), column, "is not a p-value", remedy)
    sizes = table.find(_EFFECT_NAMES, effect, flag="effect")
    if sizes and effect is None and not (table.numbers(sizes) < 0).any():
        audit.note(f"{sizes!r} is never negative, so it is not taken for the effect.")
        sizes = None
    signs = sizes or table.find(_STATISTIC_NAMES, flag="effect")
    if signs and effect is None and not (table.numbers(signs) < 0).any():
        signs = None
    direction = table.numbers(signs) if signs else np.ones(len(p))
    usable = np.isfinite(p) & ~np.isnan(direction)
    audit.drop("no p-value or effect", int((~usable & (places.probes.chrom >= 0)).sum()))
    signed = f"with the sign of {signs!r}" if signs else "without a sign (--effect names one)"
    audit.note(f"The p-values are those of {column!r}, {signed}.")
    if extreme := int(((p == 0) | (p == 1)).sum()):
        audit.note(f"P-values of exactly 0 or 1 ({extreme:,}) were given finite scores.")
    z = -ndtri(np.clip(p, 1e-300, 1) / 2) * np.sign(direction)
    places, row_site = places.distinct(usable, audit, "averaged")
    rows = row_site >= 0

    def by_site(values: Floats) -> Floats:
        return np.bincount(row_site[rows], values[rows]) / np.bincount(row_site[rows])

    effects = by_site(direction) if sizes else None
    return Associations(places, row_site, by_site(z), bool(signs), effects, column)
