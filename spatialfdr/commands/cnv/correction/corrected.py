"""An input's rows, without the bias from GC content and what a panel of normals shares."""

from dataclasses import dataclass, replace

import numpy as np

from spatialfdr.commands.cnv.adapter.ratios import Rows
from spatialfdr.commands.cnv.adapter.read import (
    READS,
    OpenedTable,
    Reading,
    within_region,
)
from spatialfdr.commands.cnv.adapter.tracks import FEWEST_PROBES, LARGEST_VALUE
from spatialfdr.commands.cnv.correction.bias import Term, fitted_bias, linear, waves
from spatialfdr.commands.cnv.correction.covariates import Bins
from spatialfdr.commands.cnv.correction.gc import Gc
from spatialfdr.commands.cnv.correction.normals import fingerprint
from spatialfdr.commands.cnv.correction.panel import Panel
from spatialfdr.commands.cnv.correction.robust import deviation
from spatialfdr.commands.cnv.correction.sexes import for_own_sex
from spatialfdr.commands.cnv.correction.uncorrected import (
    Sample,
    levelled,
    read_whole,
    samples_of,
    suffix,
)
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.workers import one_blas_thread

# The patterns that may also have waves of their own. Weaker ones are mostly noise at that scale.
_WAVY_PATTERNS = 3
# Libraries differ in several ways, and n normals show n - 1 of them.
_FEWEST_WITHOUT_GC = 5


@dataclass(frozen=True)
class _Model:
    """What the samples of one input share. Arrays after `used` are of the used bins."""

    bins: Bins
    depths: bool
    used: Bools
    centre: Floats
    variance: Floats | None
    terms: list[Term]


def read_corrected(
    reader: Reader, source: Source | OpenedTable, reading: Reading, panel: Panel | None
) -> Rows:
    """The whole input is corrected, and only then cut to its region."""
    has_cram = ".cram" in (suffix(source), suffix(reading.normal)) or (panel and panel.has_cram)
    if reading.reference is not None and not has_cram:
        raise InputError("--reference is for CRAM files. For GC content, give the genome to --gc.")
    if panel is not None:
        reading = _left_for_sample(reading, suffix(source) in READS, bool(panel.design.lengths))
    rows = read_whole(reader, source, reading, None if panel is None else panel.design.bins)
    if panel is not None and panel.columns:
        rows = replace(
            rows, values={n: v for n, v in rows.values.items() if n not in panel.columns}
        )
        if not rows.values:
            raise InputError(f"Every sample of {rows.name} is among the --normals. Leave one out.")
    rows = _corrected(rows, panel, reader.audit)
    return rows if reading.region is None else within_region(rows, reading.region, reader)


def _left_for_sample(reading: Reading, is_reads: bool, normals_are_reads: bool) -> Reading:
    """Without the options that only the normals had a use for."""
    if is_reads and not normals_are_reads and reading.bin_size is not None:
        raise InputError("Reads are counted in the bins of the --normals. Leave out --bin-size.")
    if normals_are_reads and not is_reads:
        return replace(reading, reference=None, bin_size=None, min_mapq=None)
    return reading


def correction_text(gc: Gc, panel: Panel | None) -> str:
    """For the methods. It ends in a space."""
    text, covariates = "", ["a curve in GC content and its running means"] * (gc is not None)
    if panel is not None:
        count = len(panel.members)
        text = f"The robust mean of {count} normal sample{'s' * (count > 1)} was subtracted"
        text += ", and bins were weighted by their variance among them. " if count > 1 else ". "
        covariates += ["the normals' principal components"] * bool(len(panel.shared.patterns))
    if covariates:
        text += (
            f"Bias was removed by a robust regression on {', and on '.join(covariates)}"
            ", in which each segment had its own level. "
        )
    return text


@one_blas_thread()
def _corrected(rows: Rows, panel: Panel | None, audit: Audit) -> Rows:
    model = _model(rows, panel, audit)
    of_row, placed = model.bins.of_row, model.bins.of_row >= 0
    values = {name: np.full(len(of_row), np.nan) for name in rows.values}
    depth = np.zeros(model.used.sum())
    for sample in samples_of(rows, of_row, len(model.used)):
        ratios, bias = _of_sample(sample, model, panel, audit)
        depth += bias
        key = sample.name if rows.sample_of_row is None else next(iter(values))
        own = sample.rows & placed & ~np.isnan(rows.values[key])
        values[key][own] = ratios[of_row[own]]
    variance = model.variance
    if variance is None and rows.depths:
        # Counting noise. `probe_precision` measures how much of the noise it is.
        samples = len(rows.values if rows.sample_of_row is None else rows.sample_of_row[1])
        variance = 2 ** -np.clip(model.centre + depth / samples, -4, 4)
    if variance is not None:
        variance = _everywhere(variance, model.used)[of_row]
    return replace(rows, values=values, variance=variance, surely_log2=True)


def _model(rows: Rows, panel: Panel | None, audit: Audit) -> _Model:
    bins = Bins.of(rows)
    used, covered = bins.described, np.zeros(len(bins.probes), bool)
    for sample in samples_of(rows, bins.of_row, len(used)):
        covered |= ~np.isnan(sample.values)
    if unknown := int((covered & ~used).sum()):
        audit.note(f"{unknown:,} bins with no known GC content count as missing.")
    used &= covered
    if panel is not None:
        places = panel.design.places(rows, bins.probes)
        known = (places >= 0) & panel.usable[places]
        if lost := int((used & ~known).sum()):
            audit.note(f"{lost:,} bins that the normals lack, or hardly cover, count as missing.")
        used &= known
    if used.sum() < FEWEST_PROBES:
        raise InputError(
            f"{rows.name} has {used.sum()} bins that can be corrected, and {FEWEST_PROBES} are "
            "needed. Check that --gc and --normals cover its bins."
        )
    terms = bins.terms(used, rows.depths)
    if panel is None:
        return _Model(bins, rows.depths, used, np.zeros(used.sum()), None, terms)
    if rows.depths and rows.gc is None and len(panel.members) < _FEWEST_WITHOUT_GC:
        audit.warn(
            f"Fewer than {_FEWEST_WITHOUT_GC} normals cannot show how GC bias differs between "
            "libraries, and what is left of it may be called. Add --gc FASTA, or more normals."
        )
    shared, index = panel.shared, (np.cumsum(panel.usable) - 1)[places[used]]
    for number, pattern in enumerate(shared.patterns[:, index]):
        # A sample is expected to have about as much of a pattern as the normals have.
        terms += linear(pattern, size=2 * float(pattern.std()))
        if number < _WAVY_PATTERNS:
            terms += waves(pattern, bins.probes.chrom[used])
    variance = None if shared.variance is None else shared.variance[index]
    return _Model(bins, rows.depths, used, shared.centre[index], variance, terms)


def _of_sample(
    sample: Sample, model: _Model, panel: Panel | None, audit: Audit
) -> tuple[Floats, Floats]:
    """Its log2 ratios in all bins, and its bias in the used ones."""
    if panel is not None and (twin := panel.members.get(fingerprint(sample.values))):
        raise InputError(
            f"{sample.name} has the very values of the normal {twin}, and would be compared with "
            "itself. Leave it out of --normals."
        )
    bins, used = model.bins, model.used
    raw = np.where(sample.values < LARGEST_VALUE, sample.values, np.nan)
    ratios = _everywhere(raw[used] - model.centre, used)
    if model.depths:
        ratios = levelled(ratios, bins.probes, bins.off_target)
    precision = np.ones(used.sum()) if model.variance is None else 1 / model.variance
    bias = fitted_bias(ratios[used], bins.probes.chrom[used], model.terms, precision)
    ratios[used] -= bias
    if model.depths:
        ratios = levelled(ratios, bins.probes, None)
    if panel is not None and panel.sexes is not None:
        ratios = for_own_sex(sample.name, ratios, raw, bins.probes, panel.sexes, audit)
    if np.isfinite(ratios).sum() > 1:
        before, after = (deviation(np.diff(v[np.isfinite(ratios)])) / 2**0.5 for v in (raw, ratios))
        audit.note(
            f"{sample.name}: the scatter between neighbouring bins is {before:.2f} in log2 before "
            f"the correction, and {after:.2f} after."
        )
    return ratios, bias


def _everywhere(values: Floats, used: Bools) -> Floats:
    spread = np.full(len(used), np.nan)
    spread[used] = values
    return spread
