"""One BAM or CRAM file: opened, checked against its reference, and counted."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialfdr.domain.arrays import Ints
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader

Path = str | os.PathLike[str]

# Unmapped, secondary and supplementary records, and the second of each pair: no new fragment.
_NO_FRAGMENT = 0x4 | 0x100 | 0x800 | 0x80
_FAILED, _DUPLICATE = 0x200, 0x400


@dataclass
class Alignments:
    name: str
    file: Any
    reference: str | None
    min_mapq: int
    kept: int = 0
    filtered: Counter[str] = field(default_factory=Counter)
    """The fragments that were met and not counted, by reason."""

    @property
    def lengths(self) -> dict[str, int]:
        return dict(zip(self.file.references, self.file.lengths, strict=True))

    def starts(self, chrom: str, start: int, end: int) -> Ints:
        """Where the usable fragments that begin in this stretch do."""
        try:
            places = np.fromiter(self._usable(chrom, start, end), np.int64)
        except (OSError, ValueError) as error:
            self._check_bases(chrom)
            raise _unreadable(self.name, error) from error
        self.kept += len(places)
        return places

    def check_filtered(self, audit: Audit) -> None:
        """Refuse a file whose reads were all filtered, and say so if most were."""
        lost = self.filtered.total()
        why = ", ".join(f"{count:,} {reason}" for reason, count in self.filtered.most_common())
        told = f"{self.name}: {lost:,} of {lost + self.kept:,} reads were filtered out ({why})."
        remedy = "Check the alignment" + ", or lower --min-mapq" * ("quality below" in why)
        if not lost + self.kept:
            raise InputError(f"{self.name} has no mapped reads here. Check it, and any --region.")
        if self.kept < lost / 100:
            raise InputError(f"{told} {remedy}.")
        if self.kept < lost:
            audit.warn(f"{told} {remedy}.")
        elif lost:
            audit.note(told)

    def _usable(self, chrom: str, start: int, end: int) -> Iterator[int]:
        least, unsure = self.min_mapq, f"with a mapping quality below {self.min_mapq}"
        for read in self.file.fetch(chrom, start, end):
            flag, place = read.flag, read.reference_start
            if flag & _NO_FRAGMENT or place < start:
                continue
            if flag & (_FAILED | _DUPLICATE):
                self.filtered["duplicates" if flag & _DUPLICATE else "marked as failed"] += 1
            elif read.mapping_quality < least:
                self.filtered[unsure] += 1
            else:
                yield place

    def check_reference(self) -> None:
        """Before any read is decoded: htslib looks on the network for a sequence that it lacks."""
        import pysam

        try:
            with pysam.FastaFile(str(self.reference)) as genome:
                theirs = dict(zip(genome.references, genome.lengths, strict=True))
        except (OSError, ValueError) as error:
            raise InputError(
                f"--reference {self.reference} cannot be read ({error}). Give a FASTA file, plain "
                "or compressed with bgzip, and index it with samtools faidx."
            ) from error
        for chrom, length in self.lengths.items():
            if chrom not in theirs:
                raise self._mismatch(f"it has no sequence {chrom!r}")
            if theirs[chrom] != length:
                raise self._mismatch(f"its {chrom} has {theirs[chrom]:,} bases, not {length:,}")

    def _check_bases(self, chrom: str) -> None:
        import pysam

        sums = {line["SN"]: line.get("M5") for line in self.file.header.to_dict()["SQ"]}
        if self.reference is not None and sums[chrom]:
            with pysam.FastaFile(self.reference) as genome:
                bases = genome.fetch(chrom).upper().encode()
            if hashlib.md5(bases, usedforsecurity=False).hexdigest() != sums[chrom].lower():
                raise self._mismatch(f"its {chrom} has other bases")

    def _mismatch(self, how: str) -> InputError:
        return InputError(
            f"--reference {self.reference} does not match {self.name}: {how}. Give the FASTA file "
            "that the reads were aligned to."
        )


def is_cram(reader: Reader, path: Path) -> bool:
    with reader.path(path).open("rb") as stream:
        return stream.read(4) == b"CRAM"


@contextmanager
def open_alignments(
    reader: Reader, path: Path, reference: Path | None, min_mapq: int
) -> Iterator[Alignments]:
    try:
        import pysam
    except ImportError as error:
        raise InputError("BAM and CRAM need pysam, which does not run on Windows.") from error
    genome = None
    if is_cram(reader, path):
        if reference is None:
            raise InputError(f"{path} is a CRAM file. Give its genome with --reference FASTA.")
        genome = str(reader.path(reference))
    place = str(reader.path(path))
    verbosity = pysam.set_verbosity(0)  # Otherwise htslib prints its own messages beside ours.
    try:
        try:
            file = pysam.AlignmentFile(place, reference_filename=genome, require_index=True)
        except (OSError, ValueError) as error:
            raise _unreadable(str(path), error) from error
        try:
            alignments = Alignments(str(path), file, genome, min_mapq)
            if genome is not None:
                alignments.check_reference()
            yield alignments
        finally:
            with suppress(OSError):  # Closing repeats an error of reading, without its cause.
                file.close()
    finally:
        pysam.set_verbosity(verbosity)


def _unreadable(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} cannot be read ({error}). It must be whole, sorted and indexed (samtools index)."
    )
