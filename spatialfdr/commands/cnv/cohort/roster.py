"""What became of each input: in full for samples.tsv, and in a few lines for the summary."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spatialfdr.commands.cnv.cohort.checkpoint import Receipt
from spatialfdr.commands.cnv.cohort.entry import Entry
from spatialfdr.commands.cnv.cohort.wide import ParquetSample
from spatialfdr.errors import listed
from spatialfdr.tables.audit import Audit

# Of the notes or warnings of one kind, and of the failures.
_ALIKE_SHOWN, _FAILURES_SHOWN = 3, 10
# Two texts are of one kind if they begin with the same words, but for names and numbers.
_WORDS_OF_A_KIND = 6
# The columns of one table lose these together.
_OF_WHOLE_ROWS = ("outside --region", "no chromosome or position")


def without_repeats(entries: list[Entry], receipts: list[Receipt]) -> list[Receipt]:
    """An input fails if it has a sample of an earlier one. Only reading them shows that."""
    owner: dict[str, str] = {}
    checked = []
    for entry, receipt in zip(entries, receipts, strict=True):
        if twice := [file.sample for file in receipt.files if file.sample in owner]:
            error = f"{owner[twice[0]]} also has a sample {twice[0]!r}. Rename one of the two."
            checked.append(Receipt(receipt.audit, error=error))
        else:
            owner |= {file.sample: entry.label for file in receipt.files}
            checked.append(receipt)
    return checked


def roster(entries: list[Entry], receipts: list[Receipt]) -> list[dict[str, Any]]:
    """A row for each sample, and for each input that failed."""
    return [
        {
            "sample": sample,
            "input": entry.label,
            "called": receipt.error is None,
            "n_sites": n_sites,
            "error": receipt.error or "",
            "warnings": " ".join(receipt.audit.warnings),
            "notes": " ".join(receipt.audit.notes),
        }
        for entry, receipt in zip(entries, receipts, strict=True)
        for sample, n_sites in [(f.sample, f.n_sites) for f in receipt.files] or [(entry.name, 0)]
    ]


def merge_audits(entries: list[Entry], receipts: list[Receipt], audit: Audit) -> None:
    pairs = list(zip(entries, receipts, strict=True))
    failed = [(entry, receipt) for entry, receipt in pairs if receipt.error]
    for entry, receipt in failed[:_FAILURES_SHOWN]:
        audit.warn(f"{entry.name} was not called. {receipt.error}")
    if rest := [entry.name for entry, _ in failed[_FAILURES_SHOWN:]]:
        audit.warn(f"Also not called: {listed(rest, quote=str)}. samples.tsv says why.")
    for receipt in receipts:
        audit.inputs |= receipt.audit.inputs
        audit.options_used |= receipt.audit.options_used
    called = [(entry, receipt) for entry, receipt in pairs if not receipt.error]
    for number, (entry, receipt) in enumerate(called):
        same_rows = number and isinstance(entry.source, ParquetSample)
        for reason, count in receipt.audit.dropped.items():
            audit.drop(reason, 0 if same_rows and reason in _OF_WHOLE_ROWS else count)
    for text in _condensed([(entry, r, r.audit.notes) for entry, r in called]):
        audit.note(text)
    for text in _condensed([(entry, r, r.audit.warnings) for entry, r in called]):
        audit.warn(text)


def _condensed(told: list[tuple[Entry, Receipt, list[str]]]) -> Iterator[str]:
    """What holds for all inputs stands once. Anything else names the input that it is about."""
    owners = defaultdict(set)
    for entry, _, texts in told:
        for text in texts:
            owners[text].add(entry.name)
    kinds: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for entry, receipt, texts in told:
        names = [entry.label, Path(entry.label).name, *(file.sample for file in receipt.files)]
        naming = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, names))})(?!\w)")
        for text in texts:
            words = re.findall(r"\b[a-z]+\b", naming.sub("", text))
            plain = len(owners[text]) == len(told) or naming.match(text)
            shown = text if plain else f"{entry.name}: {text}"
            kinds[tuple(words[:_WORDS_OF_A_KIND])].setdefault(shown, entry.name)
    for alike in kinds.values():
        first, *rest = alike
        if len(alike) <= _ALIKE_SHOWN:
            yield from alike
        elif others := dict.fromkeys(alike[text] for text in rest if alike[text] != alike[first]):
            yield f"{first} Likewise for {listed(others, 5, str)} (see samples.tsv)."
        else:
            yield from alike
