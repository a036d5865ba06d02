"""The GC content of a sample's bins, from its own column, a table of it, or the genome."""

import hashlib
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from spatialfdr.commands.cnv.adapter.bins import read_bins
from spatialfdr.commands.cnv.adapter.count_tables import LEAST_KNOWN, gc_shares
from spatialfdr.commands.cnv.adapter.ratios import Rows
from spatialfdr.commands.cnv.correction.matching import LEAST_MATCHED, on_bins, places_in
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.fasta import Composition, composition
from spatialfdr.genome.probes import Probes, place_columns
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.spelling import chromosome_key
from spatialfdr.tables.streams import File

Gc = str | os.PathLike[str] | None

_FASTA = re.compile(r"\.(fa|fasta|fna|fas|2bit)(\.\w+)?$", re.IGNORECASE)
_GC_NAMES = ("gc", "gc_content", "gc_percent", "pct_gc", "value")
# About a fragment. A narrower probe gets the GC content of this many bases around it.
_NARROWEST = 200
# In the right assembly no reads map to unknown bases, and only small contigs can be absent.
_MOST_IN_GAPS, _MOST_ABSENT = 0.005, 0.1
# Enough for the targets and antitargets of a cohort.
_KEPT = 4
_known: dict[tuple[object, ...], tuple[Composition, dict[str, str]]] = {}


def is_file(gc: Gc) -> bool:
    if not isinstance(gc, str):
        return gc is not None
    return bool(_FASTA.search(gc) or "/" in gc) or os.path.isfile(gc)  # noqa: PTH113 (Path's may raise)


def with_gc(rows: Rows, gc: Gc, reader: Reader) -> Rows:
    """If `gc` is a column, the rows have it already."""
    if gc is None or not is_file(gc):
        return rows
    if not _is_genome(gc):
        return replace(rows, gc=_from_table(rows, reader, gc))
    found = _composition(reader, gc, _widened(rows.probes))
    _check_assembly(rows, found, Path(gc).name)
    # A ratio does not change with the share of a bin that is known. A count does.
    usable = found.known >= (LEAST_KNOWN if rows.depths else 0.5)
    return replace(rows, gc=np.where(usable, found.gc, np.nan))


def _is_genome(path: str | os.PathLike[str]) -> bool:
    """By its name, or by its first line. What is not a plain file can be read only once."""
    if _FASTA.search(str(path)) or not Path(path).is_file():
        return True
    return File(Path(path), Path(path).name).start().lstrip().startswith(b">")


def _from_table(rows: Rows, reader: Reader, path: str | os.PathLike[str]) -> Floats:
    """A table or WIG file of GC content on the same bins, as ichorCNA and GATK keep."""
    table = reader.table(path)
    if table.has_header:
        chrom, start, end = place_columns(table, None, None)
        column = table.require(_GC_NAMES, flag="gc")
    elif len(table.columns) == 4:
        chrom, start, end, column = table.columns
    else:
        raise InputError(f"--gc {table.name} has no header, and is not bedGraph. Name its columns.")
    theirs = read_bins(table, chrom, start, end, reader.audit, counts=True)
    bins, row_bin = theirs.distinct(theirs.chrom >= 0)
    places = places_in(rows.probes, bins)
    if np.mean(places >= 0) < LEAST_MATCHED:
        raise InputError(
            f"--gc {table.name} is on other bins: it lacks {(places < 0).sum():,} of the "
            f"{len(places):,} in {rows.name}. Give one on the same bins, or the genome as FASTA."
        )
    return np.append(on_bins(gc_shares(table, column), row_bin, len(bins)), np.nan)[places]


def _widened(probes: Probes) -> Probes:
    more = np.maximum(_NARROWEST - (probes.end - probes.start), 0) // 2
    return replace(probes, start=np.maximum(probes.start - more, 0), end=probes.end + more)


def _composition(reader: Reader, path: str | os.PathLike[str], bins: Probes) -> Composition:
    """A genome takes many seconds to read, so the samples of a cohort share the answer."""
    place = Path(path)
    if not place.is_file():
        return composition(reader.file(path), bins)
    digest = hashlib.sha256(np.array([bins.chrom, bins.start, bins.end]).tobytes()).digest()
    status = place.stat()
    key = str(path), status.st_ino, status.st_mtime_ns, status.st_size, bins.names, digest
    if (kept := _known.get(key)) is None:
        found = composition(reader.file(path), bins)
        kept = found, {k: v for k, v in reader.audit.inputs.items() if k == str(path)}
        if len(_known) >= _KEPT:
            _known.clear()
        _known[key] = kept
    found, checksum = kept
    reader.audit.inputs.update(checksum)
    return found


def _check_assembly(rows: Rows, found: Composition, fasta: str) -> None:
    def mismatch(how: str) -> InputError:
        return InputError(
            f"--gc {fasta} is not the assembly of {rows.name}: {how}. Give the FASTA file of the "
            "genome that its positions refer to."
        )

    probes, placed = rows.probes, rows.probes.chrom >= 0
    length = np.array([found.lengths.get(name, -1) for name in probes.names])[probes.chrom]
    if (absent := placed & (length < 0)).sum() > _MOST_ABSENT * placed.sum():
        names = [probes.names[code] for code in np.unique(probes.chrom[absent])]
        raise mismatch(f"it lacks {listed(names, 4)}, and has {listed(found.names, 4)}")
    # hg19 and GRCh37 are the same but for their mitochondrion.
    nuclear = {n: size for n, size in found.lengths.items() if chromosome_key(n) != "M"}
    for name, size in (rows.lengths or {}).items():
        if nuclear.get(name, size) != size:
            raise mismatch(f"its {name} has {nuclear[name]:,} bases, not {size:,}")
    judged = placed & np.isin(probes.names, list(nuclear))[probes.chrom]
    # The last bin of a grid may hang over the end.
    if (beyond := judged & (probes.start >= length)).any():
        row = int(beyond.argmax())
        raise mismatch(
            f"its {probes.names[probes.chrom[row]]} has {length[row]:,} bases, and a bin starts "
            f"at {probes.start[row] + 1:,}"
        )
    read = judged & _measured(next(iter(rows.values.values())), rows.depths)
    if (in_gaps := read & (found.known == 0)).sum() > max(_MOST_IN_GAPS * read.sum(), 2):
        row = int(in_gaps.argmax())
        raise mismatch(
            f"{in_gaps.sum():,} bins with data lie where it has only N, the first at "
            f"{probes.names[probes.chrom[row]]}:{probes.start[row] + 1:,}"
        )


def _measured(values: Floats, depths: bool) -> np.ndarray:
    """Bins with an ordinary value. Some callers fill gaps with a ratio of 0."""
    finite = np.isfinite(values)
    if not depths or not finite.any():
        return np.asarray(finite & (values != 0))
    return np.asarray(values > np.median(values[finite]) - 1.5)
