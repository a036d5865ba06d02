"""Copy-number tracks from binary files: read depth in BAM or CRAM, and bigWig."""

import os
from typing import Any

import numpy as np

from spatialfdr.commands.cnv.adapter.ratios import Rows, sample_name
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, import_extra
from spatialfdr.genome.chromosomes import match_chromosomes, parse_region
from spatialfdr.genome.probes import Probes
from spatialfdr.limits import check_limit
from spatialfdr.tables.reader import Reader

Path = str | os.PathLike[str]
Spans = dict[str, tuple[int, int]]

_LOWEST_MAPPING_QUALITY = 20
# Unmapped, secondary, failed, duplicate and supplementary records, and the second of each pair.
_SKIPPED_FLAGS = 0x4 | 0x100 | 0x200 | 0x400 | 0x800 | 0x80
_READS_PER_BIN, _FEWEST_NORMAL_READS = 200, 10


def alignment_rows(
    reader: Reader,
    path: Path,
    normal: Path | None,
    bin_size: float | None,
    region: str | None,
    reference: Path | None,
) -> Rows:
    """log2 of the fragments per bin over the normal's, each scaled by its total."""
    if normal is None:
        raise InputError(f"{path} holds reads, whose depth needs a baseline. Add --normal FILE.")
    try:
        import pysam
    except ImportError as error:
        raise InputError("BAM and CRAM need pysam, which does not run on Windows.") from error
    verbosity = pysam.set_verbosity(0)
    try:
        with _open(reader, path, reference) as case, _open(reader, normal, reference) as control:
            sources = (str(normal), str(path))
            partner = match_chromosomes(control.references, case.references, sources=sources)
            if unmatched := len(case.references) - len(partner):
                reader.audit.note(f"{unmatched} contigs are not in the normal, and are left out.")
            spans = _spans({name: case.get_reference_length(name) for name in partner}, region)
            size = int(np.ceil(bin_size or _bin_size(control, spans, partner)))
            probes = _bins(spans, size)
            order = {name: spans[name] for name in probes.names}
            counts = _count(case, order, size)
            baseline = _count(control, {partner[name]: order[name] for name in order}, size)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} or {normal} cannot be read ({error}). Both must be whole, sorted and indexed "
            "(samtools index), and CRAM needs --reference."
        ) from error
    finally:
        pysam.set_verbosity(verbosity)
    covered = baseline >= _FEWEST_NORMAL_READS
    scale = counts[covered].sum() / max(baseline[covered].sum(), 1) or 1.0
    ratio = np.where(covered, np.log2((counts + 0.5) / (scale * baseline + 0.5)), np.nan)
    reader.audit.note(
        f"Fragments were counted in bins of {size:,} bases. {(~covered).sum():,} bins with fewer "
        f"than {_FEWEST_NORMAL_READS} in the normal count as missing."
    )
    return Rows(str(path), probes, {sample_name(str(path)): ratio}, weight=baseline)


def bigwig_rows(reader: Reader, path: Path, bin_size: float | None, region: str | None) -> Rows:
    """The file's own intervals, or with `bin_size` their means in bins."""
    pybigtools = import_extra("pybigtools", "bigwig", "Reading bigWig")
    file = reader.path(path)
    try:
        with file.open("rb") as stream:
            track = pybigtools.open(stream)
            spans = _spans(track.chroms(), region)
            if bin_size:
                check_limit("grid cells", _length(spans) / bin_size, "Use a larger --bin-size.")
            record = np.dtype((float, 3))
            parts = [
                np.fromiter(track.records(name, *span), record) for name, span in spans.items()
            ]
    except InputError:
        raise
    except Exception as error:  # The library has error types of its own for a damaged file.
        raise InputError(f"{path} is not a readable bigWig ({error}). Export it again.") from error
    if bin_size:
        parts = [_binned(part, int(np.ceil(bin_size))) for part in parts]
    chrom = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    start, end, values = np.concatenate(parts).T
    return Rows(
        str(path), Probes.of(chrom, list(spans), start, end), {sample_name(str(path)): values}
    )


def _binned(records: Floats, size: int) -> Floats:
    """Rows of start, end and mean, for the bins that `records` cover."""
    if not len(records):
        return records
    start, end, value = records[np.isfinite(records[:, 2])].T
    edges = np.arange(start[0] // size * size, end[-1] + size, size)
    knots = np.column_stack([start, end]).ravel()

    def per_bin(amount: Floats) -> Floats:
        total = np.cumsum(amount)
        return np.diff(np.interp(edges, knots, np.column_stack([total - amount, total]).ravel()))

    covered, total = per_bin(end - start), per_bin(value * (end - start))
    bins = np.column_stack(
        [edges[:-1], np.minimum(edges[1:], end[-1]), total / np.maximum(covered, 1)]
    )
    return np.asarray(bins[covered > 0])


def _open(reader: Reader, path: Path, reference: Path | None) -> Any:
    import pysam

    file = reader.path(path)
    with file.open("rb") as stream:
        # Without a reference, htslib would look for one on the network.
        if stream.read(4) == b"CRAM" and reference is None:
            raise InputError(f"{path} is a CRAM file. Give its genome with --reference FASTA.")
    genome = None if reference is None else str(reader.path(reference))
    return pysam.AlignmentFile(str(file), reference_filename=genome, require_index=True)


def _spans(lengths: dict[str, int], region: str | None) -> Spans:
    if region is None:
        return {name: (0, length) for name, length in lengths.items()}
    chrom, start, end = parse_region(region)
    name = match_chromosomes(lengths, [chrom], sources=("the file", "the region"))[chrom]
    if (start or 0) >= lengths[name]:
        raise InputError(f"{name} ends at {lengths[name]:,}, before --region {region}. Correct it.")
    return {name: (start or 0, min(end or lengths[name], lengths[name]))}


def _length(spans: Spans) -> int:
    return sum(end - start for start, end in spans.values())


def _bin_size(control: Any, spans: Spans, partner: dict[str, str]) -> float:
    """A round size that gives the normal a few hundred reads per bin."""
    mapped = {item.contig: item.mapped for item in control.get_index_statistics()}
    names = [partner[name] for name in spans]
    reads = sum(mapped.get(name, 0) for name in names)
    if not reads:  # The index of a CRAM file holds no counts.
        reads = sum(control.count(name) for name in names)
    size = _READS_PER_BIN * sum(map(control.get_reference_length, names)) / max(reads, 1)
    return float(f"{max(min(size, _length(spans) / 50), 1):.1g}")


def _bins(spans: Spans, size: int) -> Probes:
    check_limit("grid cells", _length(spans) / size, "Use a larger --bin-size.")
    starts = [np.arange(start, end, size) for start, end in spans.values()]
    chrom = np.repeat(np.arange(len(spans)), [len(part) for part in starts])
    start, last = np.concatenate(starts), np.array([end for _, end in spans.values()])
    probes = Probes.of(chrom, list(spans), start, np.minimum(start + size, last[chrom]))
    return probes.take(np.argsort(probes.chrom, kind="stable"))


def _count(alignments: Any, spans: Spans, size: int) -> Floats:
    counts = []
    for name, (start, end) in spans.items():
        places = np.fromiter(
            (
                read.reference_start
                for read in alignments.fetch(name, start, end)
                if not read.flag & _SKIPPED_FLAGS
                and read.mapping_quality >= _LOWEST_MAPPING_QUALITY
            ),
            np.int64,
        )
        bins = (places[places >= start] - start) // size
        counts.append(np.bincount(bins, minlength=-((start - end) // size)))
    return np.concatenate(counts).astype(float)
