"""Labels that files spell in several ways."""

import re
import unicodedata
from collections import Counter
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from spatialfdr.domain.arrays import runs
from spatialfdr.tables.numbers import MISSING_TEXT

# Characters that look like plain ones, or like nothing. East Asian keyboards type the wide forms.
_LOOKALIKES: dict[int, str | None] = {
    **dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000], " "),
    **dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF]),
    **{code + 0xFEE0: chr(code) for code in range(128) if re.match(r"[\w.,:/<>+-]", chr(code))},
}
_MISSING = frozenset(MISSING_TEXT)
# So many show whether a column comes in runs.
_FIRST_CELLS = 4096


def plain(text: str) -> str:
    """Trimmed, and in one spelling of what looks the same. macOS stores accents separately."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_LOOKALIKES)
    return text.strip()


def name_key(name: str) -> str:
    """A column name without case, spaces and punctuation. "% cases" is not "cases"."""
    return _key_of(str(name))


@lru_cache(maxsize=4096)
def _key_of(name: str) -> str:
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", name).casefold())


def as_text(value: object) -> str:
    """A cell as a label, or "" if it is missing."""
    if type(value) is str:
        return "" if (text := plain(value)) in _MISSING else text
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value)) if abs(float(value)) < 2**63 else str(value)
    text = "" if value is None or value is pd.NaT else plain(str(value))
    return "" if text in _MISSING else text


def factorize(series: pd.Series) -> tuple[np.ndarray, list[str]]:
    """A code for each cell (-1 for missing), and the labels in order of first appearance."""
    try:
        codes, values = _factorize_by_runs(series)
    except (TypeError, pa.ArrowException):  # Cells such as lists cannot be hashed.
        codes, values = pd.factorize(series.map(str))
    if values.dtype.kind in "iu":
        return codes.astype(np.int32, copy=False), list(map(str, values.tolist()))
    given = values.tolist()
    if _are_plain_words(given):
        return codes.astype(np.int32, copy=False), given
    # Distinct values can have the same text, as " a" and "a" do.
    labels: dict[str, int] = {}
    texts = map(as_text, given)
    merged = [labels.setdefault(text, len(labels)) if text else -1 for text in texts]
    return np.array([*merged, -1], dtype=np.int32)[codes], list(labels)


def _factorize_by_runs(series: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """`pd.factorize`, several times faster where labels come in long runs, as chromosomes do."""
    long = len(series) > 16 * _FIRST_CELLS and series.dtype != object
    if not long or len(_runs_of(series.iloc[:_FIRST_CELLS])[0]) > _FIRST_CELLS / 16:
        return pd.factorize(series)
    starts, lengths = _runs_of(series)
    codes, values = pd.factorize(series.iloc[starts])
    return np.repeat(codes.astype(np.int32), lengths), values


def _runs_of(series: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    differs = pd.array(series.array[1:] != series.array[:-1], "boolean", copy=False)
    return runs(differs.to_numpy(bool, na_value=True))


def _are_plain_words(values: list[object]) -> bool:
    """Whether each is its own label, as most ids are. They may be tens of thousands."""
    if set(map(type, values)) != {str} or not _MISSING.isdisjoint(values):
        return False
    return (joined := "".join(map(str, values))).isascii() and joined.isalnum()


def chromosome_key(name: object) -> str:
    """One spelling for each chromosome: chr1, Chr01 and 1.0 give "1"; chrM and MT give "M"."""
    text = unicodedata.normalize("NFKC", str(name)).strip().upper()
    key = re.sub(r"^CHR(OM(OSOME)?)?[\s_]*(?=.)", "", text)
    if number := re.fullmatch(r"0*([0-9]+)(\.0*)?", key):
        return number[1]
    return "M" if key == "MT" else key


def with_distinct_names(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """The frame without empty unnamed columns, and the original of each name that repeats."""
    given = [plain(str(name)) for name in frame.columns]
    kept = [i for i, name in enumerate(given) if name or frame.iloc[:, i].notna().any()]
    names = [given[i] or f"column {i + 1}" for i in kept]
    counts, repeated, taken = Counter(names), {}, set()
    for i, name in enumerate(names):
        number = i + 1
        while names[i] in taken:
            names[i], number = f"{name} ({number})", number + 1
        taken.add(names[i])
        if counts[name] > 1:
            repeated[names[i]] = name
    frame = frame.iloc[:, kept] if len(kept) < len(given) else frame.copy(deep=False)
    frame.columns = pd.Index(names, dtype=object)
    frame.index = pd.RangeIndex(len(frame))
    return frame, repeated


def first_row(codes: np.ndarray, marked: np.ndarray) -> int:
    """The first row whose label is `marked`, given the codes of `factorize`."""
    return int(np.append(marked, False)[codes].argmax())


def mostly(codes: np.ndarray, marked: np.ndarray, present: np.ndarray) -> bool:
    """Whether most rows with a label that is `present` have one that is `marked`."""
    counts = np.bincount(codes[codes >= 0], minlength=len(marked))
    return bool(2 * counts[marked & present].sum() > counts[present].sum())
