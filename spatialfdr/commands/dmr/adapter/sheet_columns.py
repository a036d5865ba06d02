"""Whether a column of the sample sheet holds amounts or labels, and labels that look mistyped."""

import re
from collections import Counter

import numpy as np

from spatialfdr.errors import listed
from spatialfdr.tables.table import Table, name_key

# Numbers that name things: by the end of their column's name, or by having so many digits.
_LABELS = re.compile(
    r"(slide|chip|plate|batch|sentrix|barcode|lane|flowcell|cent(er|re)|cohort|family|donor"
    r"|subject|patient|litter|^run|^site|^lab|^array|^well|^pair)(id|no|nr|num|number|code)?\d?$"
)
# Such a name is still an amount's in age_donor or days_on_plate.
_AMOUNTS = re.compile(r"(?i)(^|[\W_])(age|bmi|days|weeks|months|years|hours|per|distance)[\W_]")
_DAY = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
# Illumina's slides have 10 or 12 digits, and one study may have both.
_LONG_LABEL, _SLIDE_DIGITS = 9, {10, 12}


def is_quantity(sheet: Table, column: str) -> bool:
    """Two values are two groups, however they are written. Identifiers are labels."""
    if len(sheet.categories(column)[1]) <= 2 or not sheet.is_numeric(column):
        return False
    values = sheet.numbers(column)
    values = values[np.isfinite(values)]
    if (values < 0).any() or (values % 1).any():
        return True
    labels = [f"{value:.0f}" for value in np.unique(values)]
    # Amounts as long, such as numbers of reads, are neither shared nor all of one length.
    digits = set(map(len, labels))
    long = digits == _SLIDE_DIGITS or (len(digits) == 1 and min(digits) >= _LONG_LABEL)
    if len(labels) < len(values) and (long or all(map(_DAY.fullmatch, labels))):
        return False
    named = _LABELS.search(name_key(column)) and not _AMOUNTS.search(column)
    return not (named or re.search(r"(?i:[\W_]id)$|[a-z]I[Dd]$", column))


def doubt_of_labels(sheet: Table, column: str) -> str:
    """A sentence about labels that differ in capitals or a full stop alone, if there are such.

    Labels of two letters are spared, since AA, Aa and aa are genotypes.
    """
    keys = {label: label.rstrip(".").casefold() for label in sheet.categories(column)[1]}
    uses = Counter(keys.values())
    alike = [label for label, key in keys.items() if uses[key] > 1 and len(key) != 2]
    if not alike:
        return ""
    return f"In {column!r}, {listed(alike)} count as different. If they are not, spell them alike."
