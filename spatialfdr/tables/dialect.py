"""What the user says about how a table was saved."""

import codecs
from dataclasses import dataclass

from spatialfdr.errors import InputError

_SEPARATORS = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "space": " ",
    "whitespace": " ",
}
_DECIMALS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class Dialect:
    """Settings for files that are ambiguous. `None` means: detect it."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.separator is not None:
            object.__setattr__(self, "separator", _separator(str(self.separator)))
        if self.decimal is not None:
            if str(self.decimal).lower() not in _DECIMALS:
                raise InputError(f"--decimal is {self.decimal!r}. Give '.' or ','.")
            object.__setattr__(self, "decimal", _DECIMALS[self.decimal.lower()])
        if self.encoding is not None:
            object.__setattr__(self, "encoding", _encoding(str(self.encoding)))
        if self.date_order is not None:
            if str(self.date_order).lower() not in ("dmy", "mdy", "ymd"):
                raise InputError(f"--date-order is {self.date_order!r}. Give dmy, mdy or ymd.")
            object.__setattr__(self, "date_order", self.date_order.lower())


def _separator(given: str) -> str:
    mark = _SEPARATORS.get(given.lower(), given)
    printable = len(mark) == 1 and " " <= mark <= "~" and not mark.isalnum() and mark != '"'
    if not printable and mark != "\t":
        raise InputError(
            f"--separator is {given!r}. Give tab, comma, semicolon, space or one punctuation mark."
        )
    return mark


def _encoding(given: str) -> str:
    try:
        "a".encode(given)  # Refuses codecs such as base64, which are not text encodings.
        return codecs.lookup(given).name
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding is {given!r}, which is not a known text encoding. "
            "Common ones are utf-8, utf-16, cp1252 and shift_jis."
        ) from None
