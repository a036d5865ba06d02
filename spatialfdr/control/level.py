"""Which error rate is promised, and at what level."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

from spatialfdr.errors import InputError, flag

CRITERIA = ("fdr", "fwer", "fdx", "area_fdx", "area_fdr")
ROUNDING = 1 + 1e-12
"""Multiplies a level, so that 5 / 100 and 0.05 compare as equal."""


@dataclass(frozen=True)
class Level:
    criterion: str = "fdr"
    value: float = 0.05
    confidence: float = 0.95
    max_false: int | None = None
    """The k of k-FWER. With `fdx`, the k-FWER set is augmented instead of stepping down."""
    separate: bool = False

    @classmethod
    def from_options(cls, options: Mapping[str, Any], default: "Level") -> Self:
        """The level that a user's keywords ask for."""
        given = [name for name in CRITERIA if options.get(name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(map(flag, given))} conflict. Give one error rate.")
        criterion = given[0] if given else default.criterion
        value = options[criterion] if given else default.value
        value = proportion(criterion, value, zero=criterion.endswith("fdx"))
        confidence, max_false = options.get("confidence"), options.get("max_false")
        if confidence is not None and not criterion.endswith("fdx"):
            raise InputError(
                f"--confidence has no meaning with {flag(criterion)}. Use it with --fdx or "
                "--area-fdx."
            )
        confidence = default.confidence if confidence is None else confidence
        if proportion("confidence", confidence) < 0.5:
            raise InputError(f"--confidence {confidence} is below 0.5. Try {1 - confidence:g}.")
        if max_false is not None:
            max_false = whole_number("max_false", max_false, least=0)
            if criterion not in ("fwer", "fdx"):
                raise InputError("--max-false needs --fwer or --fdx. Add one of them.")
        separate = options.get("separate")
        separate = default.separate if separate is None else bool(separate)
        return cls(criterion, value, float(confidence), max_false, separate)

    @property
    def alpha(self) -> float:
        """The smallest tail probability that the null has to resolve."""
        return round(1 - self.confidence, 12) if self.criterion.endswith("fdx") else self.value

    def guarantee(self, things: str = "regions") -> str:
        """The promise as a plain clause."""
        share, sure = f"{100 * self.value:g}%", f"with {100 * self.confidence:g}% confidence"
        some = f"more than {self.max_false}" if self.max_false else "any"
        clause = {
            "fdr": f"on average, at most {share} of the reported {things} are false",
            "fwer": f"the chance that {some} of the reported {things} "
            f"{'are' if self.max_false else 'is'} false is at most {share}",
            "fdx": f"{sure}, at most {share} of the reported {things} are false",
            "area_fdx": f"{sure}, at most {share} of the reported area is false",
            "area_fdr": f"on average, at most {share} of the reported area is false",
        }[self.criterion]
        return f"{clause} in each stratum alone, but not overall" if self.separate else clause


def proportion(keyword: str, value: Any, *, zero: bool = False) -> float:
    """`value` if it lies strictly between 0 and 1; a percentage gets a suggestion."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{flag(keyword)} {value!r} is not a number. Use one such as 0.05.")
    number = float(value)
    if 0 < number < 1 or (zero and number == 0):
        return number
    hint = f"For {number:g}%, use {number / 100:g}." if 1 <= number < 100 else "Try 0.05."
    raise InputError(f"{flag(keyword)} {number:g} is not between 0 and 1. {hint}")


def whole_number(keyword: str, value: Any, *, least: int) -> int:
    real = isinstance(value, Real) and not isinstance(value, bool)
    if real and float(value).is_integer() and value >= least:
        return int(value)
    raise InputError(f"{flag(keyword)} {value!r} is unusable. Use a whole number from {least} up.")


def real_number(keyword: str, value: Any, *, least: float = -math.inf) -> float:
    if isinstance(value, Real) and math.isfinite(value) and float(value) >= least:
        return float(value)
    bound = f" from {least:g} up" if math.isfinite(least) else ""
    raise InputError(f"{flag(keyword)} {value!r} is unusable. Use a finite number{bound}.")


def one_of(keyword: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{flag(keyword)} {value!r} is unknown. Use {', '.join(choices)}.")
    return value
