"""Finished samples on disk, each entry's with a receipt that says what they were made from."""

import json
import os
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from spatialfdr.commands.cnv.cohort.entry import stamp
from spatialfdr.commands.cnv.cohort.work import Called
from spatialfdr.errors import InputError
from spatialfdr.paths import expanded
from spatialfdr.report.sample_files import SampleFile, verify
from spatialfdr.tables.audit import Audit


@dataclass(frozen=True)
class Receipt:
    """A `Called`, with its samples on disk."""

    audit: Audit
    files: list[SampleFile] = field(default_factory=list)
    long: bool = False
    replicates: int = 0
    error: str | None = None


class Checkpoint:
    """In `folder`, or in a temporary one that lasts as long as this object."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self._checksums = Audit()
        self.remove_if_temporary: Callable[[], object] = lambda: None
        if folder is None:
            folder = tempfile.mkdtemp(prefix="spatialfdr-")
            self.remove_if_temporary = weakref.finalize(self, shutil.rmtree, folder, True)
        self.folder = expanded(folder).absolute()
        with self._writing():
            self.folder.mkdir(parents=True, exist_ok=True)

    def find(self, key: str) -> Receipt | None:
        """None unless the entry was finished, from files that are still the same."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads((self.folder / f"{key}.json").read_bytes())
            audit = Audit(**saved["audit"] | {"options_used": set(saved["options_used"])})
            stamps = all(list(stamp(path) or ()) == seen for path, seen in saved["stamps"].items())
            if stamps and all(self._sha256(path) == sha for path, sha in audit.inputs.items()):
                files = [self._file(key, n, entry) for n, entry in enumerate(saved["samples"])]
                for file in files:
                    verify(file.path, file.crc32)
                return Receipt(audit, files, saved["long"], saved["replicates"])
        return None

    def keep(self, key: str, called: Called, stamps: dict[str, Any]) -> Receipt:
        """`stamps` stand in for the checksums of files that were not read whole."""
        if called.error is not None:
            return Receipt(called.audit, error=called.error)
        files = []
        for number, (sample, n_sites, content) in enumerate(called.samples):
            entry = {"sample": sample, "n_sites": n_sites, "crc32": zlib.crc32(content)}
            files.append(self._file(key, number, entry))
            self._write(files[-1].path, content)
        saved = {
            "audit": asdict(called.audit) | {"options_used": None},
            "options_used": sorted(called.audit.options_used),
            "stamps": {p: seen for p, seen in stamps.items() if p not in called.audit.inputs},
            "samples": [file.entry() for file in files],
            "long": called.long,
            "replicates": called.replicates,
        }
        self._write(self.folder / f"{key}.json", json.dumps(saved).encode())
        return Receipt(called.audit, files, called.long, called.replicates)

    def _file(self, key: str, number: int, entry: dict[str, Any]) -> SampleFile:
        return SampleFile.at(self.folder / f"{key}-{number + 1}.zip", entry)

    def _sha256(self, path: str) -> str | None:
        if stamp(path) is None:
            return None  # A pipe can be read only once.
        self._checksums.record_file(expanded(path))
        return self._checksums.inputs[str(expanded(path))]

    def _write(self, path: Path, content: bytes) -> None:
        """A file that was cut short fails its checksum, or is no JSON, and is made again."""
        with self._writing():
            path.write_bytes(content)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot keep the finished samples in {self.folder}: {error.strerror or error}. "
                "Make room and repeat the command, or give another folder with --checkpoint."
            ) from error
