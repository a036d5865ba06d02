"""The record of what was read, what was left out and what the user should know."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Audit:
    """Collects, during one run, everything that must not pass silently."""

    inputs: dict[str, str] = field(default_factory=dict)
    """SHA-256 of each input file, by its path as given."""
    dropped: dict[str, int] = field(default_factory=dict)
    """Number of rows left out, by reason."""
    notes: list[str] = field(default_factory=list)
    """Rules that were applied, such as a column chosen or rows summed."""
    warnings: list[str] = field(default_factory=list)
    """Reasons to doubt the result."""
    options_used: set[str] = field(default_factory=set, repr=False, compare=False)
    """The fields of the `Dialect` that some input had a use for."""

    def record_file(self, path: str | Path) -> None:
        if str(path) not in self.inputs:
            with Path(path).open("rb") as file:
                self.inputs[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()

    def drop(self, reason: str, count: int) -> None:
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + int(count)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
