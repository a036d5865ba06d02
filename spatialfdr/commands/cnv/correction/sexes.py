"""X and Y in a panel of either sex or both, and in the sample that is compared with it."""

from dataclasses import dataclass

import numpy as np

from spatialfdr.commands.cnv.adapter.sex import chromosome_shift, mixed_level
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.genome.chromosomes import sex_chromosomes
from spatialfdr.genome.probes import Probes
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.spelling import chromosome_key

# The sexes differ on X by 1 in log2, and by about half of that on arrays.
_LEAST_GAP = 0.3
# A quarter of a male's depth. A female has a few stray reads on Y, and far fewer.
_NO_Y = -2.0
_FEWEST_BINS = 5


@dataclass(frozen=True)
class Sexes:
    males: int
    females: int
    x_gap: float
    """A female's X above a male's, in log2."""
    y_floor: float | None
    """A sample's Y is absent if it is this far from the males'. None: Y cannot tell."""
    calls_y: bool = True
    """Whether the males are enough to correct it."""

    @property
    def male(self) -> bool:
        """The sex to which the panel's X is scaled."""
        return self.males > self.females


def x_and_y(bins: Probes) -> tuple[Bools, Bools]:
    sex = sex_chromosomes(bins.names)
    keys = np.array([chromosome_key(name) if name in sex else "" for name in bins.names])
    return np.isin(keys, ("X", "23"))[bins.chrom], np.isin(keys, ("Y", "24"))[bins.chrom]


def to_one_sex(normals: Floats, bins: Probes, depths: bool) -> Sexes | None:
    """Scale each row's X to the commoner sex, and blank the Y of females, in place.

    Rows are centred on their autosomes. Ratios of one sex do not show which it is, and give None.
    """
    x, y = x_and_y(bins)
    # Without the bins that are empty in some normal, so that all are judged on the same ones.
    known = x & np.isfinite(normals).all(axis=0)
    if known.sum() < _FEWEST_BINS or (x | y).all():
        return None
    male = _males(normals, known, y, depths)
    if male is None:
        return None
    on_x, own = normals[:, known], bins.take(known)
    if depths:
        gap, floor = 1.0, _NO_Y
    else:
        gap, floor = _median(on_x[~male].mean(axis=0) - on_x[male].mean(axis=0)), None
        if all(np.isfinite(normals[sex][:, y]).any() for sex in (male, ~male)):
            between = (_median(normals[~male][:, y]) - _median(normals[male][:, y])) / 2
            floor = min(between, -_LEAST_GAP)
    sexes = Sexes(int(male.sum()), int((~male).sum()), gap, floor)
    if (other := male != sexes.male).any():
        shared = chromosome_shift(own, on_x[other].mean(axis=0) - on_x[~other].mean(axis=0))[0]
        shared = np.interp(bins.start[x], own.start, shared)
        normals[np.ix_(other, x)] -= mixed_level(shared, gap if sexes.male else -gap)
    normals[np.ix_(~male, y)] = np.nan
    return sexes


def _males(normals: Floats, x: Bools, y: Bools, depths: bool) -> Bools | None:
    """By Y if possible, because a library's bias moves X by a good part of the sexes' gap."""
    level = np.median(normals[:, x], axis=1)
    if depths and (~np.isnan(normals[:, y])).sum(axis=1).min() >= _FEWEST_BINS:
        return np.array([_has_y(row) for row in normals[:, y]])
    apart = np.median(normals[:, x] - np.median(normals[:, x], axis=0), axis=1)
    steps = np.diff(rising := np.sort(apart))
    if len(steps) and steps.max() > (0.5 if depths else _LEAST_GAP):
        return np.asarray(apart <= rising[steps.argmax()])
    return np.asarray(level < -0.5) if depths else None


def for_own_sex(
    sample: str, ratios: Floats, raw: Floats, bins: Probes, sexes: Sexes, audit: Audit
) -> Floats:
    """`ratios` to the panel, as they would be to normals of the sample's sex.

    `raw` has the values from before the panel was subtracted.
    """
    x, y = x_and_y(bins)
    known, autosomal = x & np.isfinite(ratios), ~(x | y) & np.isfinite(ratios)
    if known.sum() < _FEWEST_BINS or not autosomal.any():
        return ratios
    above = ratios - np.median(ratios[autosomal])
    shared, shift = chromosome_shift(bins.take(known), above[known])
    one_x = shift < (sexes.x_gap if sexes.male else -sexes.x_gap) / 2
    has_y = None
    if sexes.y_floor is not None and (y & ~np.isnan(above)).sum() >= _FEWEST_BINS:
        has_y = _median(above[y]) > sexes.y_floor
    elif sexes.y_floor is not None and not sexes.males and y.sum() >= _FEWEST_BINS:
        has_y = _has_y(raw[y] - np.median(raw[autosomal]))
    male = _sex(sample, one_x, has_y, sexes, audit)
    ratios = ratios.copy()
    if male != sexes.male:
        step = -sexes.x_gap if male else sexes.x_gap
        ratios[x] -= mixed_level(np.interp(bins.start[x], bins.start[known], shared), step)
    if not (male and sexes.calls_y):
        ratios[y] = np.nan
    return ratios


def _sex(sample: str, one_x: bool, has_y: bool | None, sexes: Sexes, audit: Audit) -> bool:
    """Whether the sample is male."""
    if has_y is None:
        audit.note(
            f"{sample} is taken for {'male' if one_x else 'female'}, by the level of X alone. A "
            f"{'loss' if one_x else 'gain'} of all of X would look the same, and is not called."
        )
        return one_x
    if has_y or not one_x:
        audit.note(
            f"{sample} is taken for {'male, as it has a' if has_y else 'female, as it has no'} Y, "
            "and X is compared with that of its own sex."
        )
        return has_y
    male = not sexes.females
    audit.warn(
        f"{sample} has one X and no Y. That is reported as a loss of {'Y' if male else 'X'}. If "
        f"the patient is {'female' if male else 'male'}, read it as one of {'X' if male else 'Y'}."
    )
    return male


def _has_y(depths: Floats) -> bool:
    """From log2 depths over the autosomes'. Half of Y is unmappable, so its better bins tell."""
    depths = depths[~np.isnan(depths)]
    return bool(np.sum(depths > _NO_Y - 0.5) > len(depths) / 4)


def _median(values: Floats) -> float:
    return float(np.median(values[~np.isnan(values)]))
