"""Changes over time on the whole map: fitted to the periods' totals, and kept in replicates."""

import numpy as np

from spatialfdr.commands.hotspots.model.samplers import WEEK
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError

# Each round of `_keeping_the_slope` leaves the square root of the error before it.
_TILTS = 2
# A change of exp(600) over the study is the most that a float holds.
_STEEPEST = 600.0


def log_slope(cases: Floats, expected: Floats) -> float:
    """The likeliest b, per period, if the totals are Poisson with means a exp(b t) `expected`."""
    from scipy.optimize import brentq

    time = np.linspace(-0.5, 0.5, len(cases))
    centred = time - np.average(time, weights=cases)

    def lag(slope: float) -> float:
        return float(np.average(centred, weights=expected * np.exp(slope * time)))

    if not lag(-_STEEPEST) < -1e-12 < 1e-12 < lag(_STEEPEST):
        raise InputError("No trend fits cases that all fall in one period. Use --trend none.")
    return float(brentq(lag, -_STEEPEST, _STEEPEST, xtol=1e-12) / (len(cases) - 1))


def fitted_totals(cases: Floats, expected: Floats, trend: str, weekly: bool) -> Floats:
    """What each period's total should be. If `weekly`, each day of the week keeps its total."""
    if trend == "period":
        return cases
    if trend == "loglinear":
        time = np.arange(len(cases)) - (len(cases) - 1) / 2
        expected = expected * np.exp(log_slope(cases, expected) * time)
    day = np.arange(len(cases)) % (WEEK if weekly else 1)
    factor = np.bincount(day, cases) / np.maximum(np.bincount(day, expected), 1e-300)
    return np.asarray(expected * factor[day])


def drawn_totals(
    cases: Ints, fitted: Floats, trend: str, weekly: bool, first: int, rng: np.random.Generator
) -> Ints:
    """The periods' totals in a replicate, to which `fitted_totals` would give the same fit.

    Those before `first` come as one.
    """
    drawn, step = cases.copy(), WEEK if weekly else 1
    for day in range(0 if trend == "period" or len(cases) == 1 else step):
        if total := cases[day::step].sum():
            drawn[day::step] = rng.multinomial(total, fitted[day::step] / fitted[day::step].sum())
    if trend == "loglinear":
        drawn = _keeping_the_slope(drawn, cases, fitted, rng)
    return np.append(drawn[:first].sum(), drawn[first:]) if first else drawn


def _keeping_the_slope(drawn: Ints, cases: Ints, fitted: Floats, rng: np.random.Generator) -> Ints:
    """Move cases from one end to the other, until their mean time is that of the data.

    Each period changes in proportion to its mean times its distance from the mean time, which is
    how conditioning moves a normal vector.
    """
    time = np.arange(len(cases)) - np.average(np.arange(len(cases)), weights=cases)
    for _ in range(_TILTS):
        lean = time * np.sign(drawn @ time)
        if not lean.any():
            break
        chance = np.clip(lean * (drawn @ lean) / (fitted @ time**2), 0, 1)
        moved, target = rng.binomial(drawn, chance), fitted * np.maximum(-lean, 0)
        drawn = drawn - moved + rng.multinomial(moved.sum(), target / target.sum())
    return drawn
