"""A copy-number track from reads: the depth of a sample over that of a normal."""

import numpy as np

from spatialfdr.commands.cnv.adapter.count_tables import log2_depths
from spatialfdr.commands.cnv.adapter.ratios import Rows, sample_name
from spatialfdr.commands.cnv.adapter.read_counts import Alignments, Path, is_cram, open_alignments
from spatialfdr.commands.cnv.adapter.spans import Spans, spans_of, total_length
from spatialfdr.control.level import whole_number
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.chromosomes import match_chromosomes, sex_chromosomes
from spatialfdr.genome.probes import Probes
from spatialfdr.limits import check_limit
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.spelling import chromosome_key

# One chance in a hundred that the read belongs elsewhere.
_MIN_MAPQ = 20
# Counting noise is then 0.15 in log2, a quarter of a one-copy gain.
_READS_PER_BIN = 200
# With fewer, the normal's own noise swamps a change of one copy.
_FEWEST_NORMAL_READS = 10
# Stretches that stand for the genome: 20 Mb gives its depth within 2% even at a coverage of 0.1.
_STRETCHES, _STRETCH = 2000, 10_000


def alignment_rows(
    reader: Reader,
    path: Path,
    normal: Path | None,
    bin_size: float | None,
    region: str | None,
    reference: Path | None,
    min_mapq: int | None,
) -> Rows:
    """log2 of the fragments per bin over the normal's, each scaled by its depth in the genome."""
    if normal is None:
        raise InputError(
            f"{path} holds reads, whose depth needs a baseline. Add --normal FILE, a panel of "
            "--normals, or --gc FASTA."
        )
    if reference is not None and not (is_cram(reader, path) or is_cram(reader, normal)):
        raise InputError("--reference is for CRAM files, and BAM needs none. Leave it out.")
    least = _least_quality(min_mapq)
    with (
        open_alignments(reader, path, reference, least) as case,
        open_alignments(reader, normal, reference, least) as control,
    ):
        partner = _partners(case, control, reader.audit)
        lengths = {name: length for name, length in case.lengths.items() if name in partner}
        spans = spans_of(lengths, region, str(path))
        size = int(np.ceil(bin_size or _bin_size(control, spans, partner)))
        probes = _bins(spans, size)
        counts = _count(case, {name: spans[name] for name in probes.names}, size)
        baseline = _count(control, {partner[name]: spans[name] for name in probes.names}, size)
        scale = None if region is None else _genome_scale(case, control, lengths, partner)
        case.check_filtered(reader.audit)
        control.check_filtered(reader.audit)
    covered = baseline >= _FEWEST_NORMAL_READS
    reader.audit.note(
        f"Fragments were counted in bins of {size:,} bases. {(~covered).sum():,} bins with fewer "
        f"than {_FEWEST_NORMAL_READS} in the normal count as missing."
    )
    if not covered.any():
        raise InputError(
            f"No bin of {size:,} bases has {_FEWEST_NORMAL_READS} reads in {normal}. Use a larger "
            "--bin-size."
        )
    covered &= ~_unsequenced(probes, counts, covered, str(path), reader.audit)
    scale = scale or counts[covered].sum() / max(baseline[covered].sum(), 1) or 1.0
    ratio = np.where(covered, np.log2((counts + 0.5) / (scale * baseline + 0.5)), np.nan)
    values = {sample_name(path): ratio}
    return Rows(str(path), probes, values, weight=baseline, surely_log2=True, lengths=lengths)


def depth_rows(
    reader: Reader,
    path: Path,
    bins: Probes | None,
    bin_size: float | None,
    reference: Path | None,
    min_mapq: int | None,
) -> Rows:
    """log2 of the fragments in sorted `bins`, or else in bins of its own, with no normal."""
    with open_alignments(reader, path, reference, _least_quality(min_mapq)) as case:
        lengths = case.lengths
        if bins is None:
            spans = spans_of(lengths, None, str(path))
            size = int(np.ceil(bin_size or _bin_size(case, spans, {name: name for name in spans})))
            reader.audit.note(f"Fragments were counted in bins of {size:,} bases.")
            bins = _bins(spans, size)
        partner = match_chromosomes(lengths, bins.names, sources=(case.name, "the panel"))
        counts = np.full(len(bins), np.nan)
        for code, name in enumerate(bins.names):
            if name in partner:
                own = bins.chrom == code
                starts = case.starts(partner[name], 0, lengths[partner[name]])
                before, through = starts.searchsorted([bins.start[own], bins.end[own]])
                counts[own] = through - before
        case.check_filtered(reader.audit)
    read = ~np.isnan(counts)
    counts[_unsequenced(bins, np.nan_to_num(counts), read, str(path), reader.audit)] = np.nan
    return Rows(
        str(path),
        bins,
        {sample_name(path): log2_depths(counts, str(path), reader.audit)},
        surely_log2=True,
        depths=True,
        lengths={name: lengths[own] for name, own in partner.items()},
    )


def _least_quality(min_mapq: int | None) -> int:
    return _MIN_MAPQ if min_mapq is None else whole_number("min_mapq", min_mapq, least=0)


def _partners(case: Alignments, control: Alignments, audit: Audit) -> dict[str, str]:
    """The normal's name for each sequence that both files have."""
    ours, theirs = case.lengths, control.lengths
    partner = match_chromosomes(theirs, ours, sources=(control.name, case.name))
    for name in [name for name, other in partner.items() if ours[name] != theirs[other]]:
        # hg19 and GRCh37 are the same but for their mitochondrion.
        if chromosome_key(name) != "M" or len(partner) == 1:
            raise InputError(
                f"The sequence lengths differ: {name} has {ours[name]:,} bases in {case.name} and "
                f"{theirs[partner[name]]:,} in {control.name}. Align both to the same assembly."
            )
        del partner[name]
    if unmatched := len(ours) - len(partner):
        audit.note(f"{unmatched} contigs are not in the normal, and are left out.")
    return partner


def _genome_scale(
    case: Alignments, control: Alignments, lengths: dict[str, int], partner: dict[str, str]
) -> float:
    """The case's fragments for each of the normal's, in evenly spread stretches of the genome.

    An index holds totals too, but they count duplicates, whose share differs between libraries.
    """
    step, totals = max(sum(lengths.values()) // _STRETCHES, _STRETCH), np.zeros(2)
    before = 0
    for name, length in lengths.items():
        for start in range(-before % step, length + _STRETCH, step):
            # A stretch may begin in the sequence before, so that short ones get their share.
            span = max(start - _STRETCH, 0), min(start, length)
            if span[0] < span[1]:
                totals += len(case.starts(name, *span)), len(control.starts(partner[name], *span))
        before += length
    return float(totals[0] / max(totals[1], 1))


def _unsequenced(
    probes: Probes, counts: Floats, covered: np.ndarray, name: str, audit: Audit
) -> np.ndarray:
    """The bins of autosomes with no read at all. No cell lives so: the file was cut down."""
    sex = np.isin(probes.names, list(sex_chromosomes(probes.names)))
    absent = (np.bincount(probes.chrom, counts) == 0) & (np.bincount(probes.chrom, covered) > 0)
    absent &= ~sex & counts.any()
    if absent.any():
        names = listed(np.array(probes.names)[absent], 6)
        audit.note(f"{name} has no reads at all on {names}, whose bins count as missing.")
    return np.asarray(absent[probes.chrom])


def _bin_size(control: Alignments, spans: Spans, partner: dict[str, str]) -> float:
    """A round size that gives the normal a few hundred reads per bin."""
    mapped = {item.contig: item.mapped for item in control.file.get_index_statistics()}
    lengths = control.lengths
    names = [partner[name] for name in spans]
    reads = sum(mapped.get(name, 0) for name in names)
    if not reads:  # The index of a CRAM file holds no counts.
        reads = sum(len(control.starts(name, 0, lengths[name])) for name in names)
        control.kept = 0
        control.filtered.clear()
    size = _READS_PER_BIN * sum(lengths[name] for name in names) / max(reads, 1)
    return float(f"{max(min(size, total_length(spans) / 50), 1):.1g}")


def _bins(spans: Spans, size: int) -> Probes:
    check_limit("grid cells", total_length(spans) / size, "Use a larger --bin-size.")
    starts = [np.arange(start, end, size) for start, end in spans.values()]
    chrom = np.repeat(np.arange(len(spans)), [len(part) for part in starts])
    start, last = np.concatenate(starts), np.array([end for _, end in spans.values()])
    probes = Probes.of(chrom, list(spans), start, np.minimum(start + size, last[chrom]))
    return probes.take(np.argsort(probes.chrom, kind="stable"))


def _count(alignments: Alignments, spans: Spans, size: int) -> Floats:
    counts = [
        np.bincount(
            (alignments.starts(name, start, end) - start) // size,
            minlength=-((start - end) // size),
        )
        for name, (start, end) in spans.items()
    ]
    return np.concatenate(counts).astype(float)
