"""The GC content of bins, from one pass over a FASTA file. It needs no index, and writes none."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.genome.probes import Probes
from spatialfdr.tables.spelling import chromosome_key
from spatialfdr.tables.streams import File

_UNKNOWN, _WEAK, _STRONG = 0, 1, 2
_CODES = bytes(
    _STRONG if byte in b"GCSgcs" else _WEAK if byte in b"ATWatw" else _UNKNOWN
    for byte in range(256)
)
_CHUNK = 2**20
_NUMBERED = {"X": "23", "Y": "24"}


@dataclass(frozen=True)
class Composition:
    gc: Floats
    """Of each bin: G and C as a share of its known bases, or NaN if it has none."""
    known: Floats
    """The share of its bases that are not N."""
    lengths: dict[str, int]
    """Of the sequences that the file has, by the bins' names for them."""
    names: list[str]
    """All of the file's own."""


def composition(file: File, bins: Probes) -> Composition:
    """A bin that runs past its sequence's end is cut there."""
    codes = {chromosome_key(name): code for code, name in enumerate(bins.names)}
    codes = {key: codes[number] for key, number in _NUMBERED.items() if number in codes} | codes
    strong, known, size = np.zeros((3, len(bins)))
    lengths, names = {}, []
    for name, pieces in _sequences(file):
        names.append(name)
        if (code := codes.get(chromosome_key(name))) is None:
            continue
        rows = np.flatnonzero(bins.chrom == code)
        edges, where = np.unique([bins.start[rows], bins.end[rows]], return_inverse=True)
        before, length = _counts_before(pieces, edges)
        first, last = where.reshape(2, -1)
        strong[rows], known[rows] = before[:, last] - before[:, first]
        size[rows] = np.minimum(edges[last], length) - edges[first]
        lengths[bins.names[code]] = length
    gc = np.divide(strong, known, out=np.full(len(bins), np.nan), where=known > 0)
    return Composition(gc, known / np.maximum(size, 1), lengths, names)


def _counts_before(pieces: Iterator[bytes], edges: Ints) -> tuple[Ints, int]:
    """The G and C bases, and the known ones, before each sorted edge; and the sequence's length."""
    between, length = np.zeros((2, len(edges) + 1), np.int64), 0
    for piece in pieces:
        bases = np.frombuffer(piece, np.uint8)
        first, stop = edges.searchsorted([length, length + len(bases) - 1], "right")
        cuts = np.append(0, edges[first:stop] - length)
        for row, counted in enumerate((bases == _STRONG, bases != _UNKNOWN)):
            between[row, first : stop + 1] += np.add.reduceat(counted, cuts, dtype=np.int32)
        length += len(bases)
    return between.cumsum(axis=1)[:, :-1], length


def _sequences(file: File) -> Iterator[tuple[str, Iterator[bytes]]]:
    for (_, name), parts in groupby(_pieces(file), key=lambda part: part[0]):
        yield name, (bases for _, bases in parts if bases)


def _pieces(file: File) -> Iterator[tuple[tuple[int, str], bytes]]:
    """Coded bases, with their sequence's number and name. Lines may be of any length."""
    number, name, unfinished = 0, "", b""
    for block in file.chunks(_CHUNK):
        bases, *records = (unfinished + block).split(b">")
        unfinished = b">" + records.pop() if records and b"\n" not in records[-1] else b""
        if not number and bases.strip(b"\xef\xbb\xbf \t\r\n"):
            break
        if number:
            yield (number, name), bases.translate(_CODES, b" \t\r\n")
        for record in records:
            header, _, bases = record.partition(b"\n")
            number, name = number + 1, (header.decode(errors="replace").split() or [""])[0]
            yield (number, name), bases.translate(_CODES, b" \t\r\n")
    if not number:
        raise InputError(
            f"{file.name} is not a FASTA file: it does not begin with a line such as >chr1. Give "
            "the genome that the reads were aligned to."
        )
