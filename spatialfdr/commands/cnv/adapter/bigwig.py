"""A copy-number track from a bigWig file."""

import os

import numpy as np

from spatialfdr.commands.cnv.adapter.count_tables import log2_depths
from spatialfdr.commands.cnv.adapter.ratios import Rows, sample_name
from spatialfdr.commands.cnv.adapter.spans import spans_of, total_length
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, import_extra
from spatialfdr.genome.probes import Probes
from spatialfdr.limits import check_limit
from spatialfdr.tables.reader import Reader


def bigwig_rows(
    reader: Reader,
    path: str | os.PathLike[str],
    bin_size: float | None,
    region: str | None,
    scale: str | None,
) -> Rows:
    """The file's own intervals, or with `bin_size` their means in bins."""
    pybigtools = import_extra("pybigtools", "bigwig", "Reading bigWig")
    file = reader.path(path)
    try:
        with file.open("rb") as stream:
            track = pybigtools.open(stream)
            spans = spans_of(track.chroms(), region, str(path))
            if bin_size:
                check_limit(
                    "grid cells", total_length(spans) / bin_size, "Use a larger --bin-size."
                )
            record = np.dtype((float, 3))
            parts = [
                np.fromiter(track.records(name, *span), record) for name, span in spans.items()
            ]
    except InputError:
        raise
    except Exception as error:  # The library has error types of its own for a damaged file.
        raise InputError(f"{path} is not a readable bigWig ({error}). Export it again.") from error
    if not any(np.isfinite(part[:, 2]).any() for part in parts):
        raise InputError(f"{path} has no values{f' in {region}' if region else ''}. Check it.")
    if bin_size:
        missing = sum(int((~np.isfinite(part[:, 2])).sum()) for part in parts)
        reader.audit.drop("missing or infinite value", missing)
        parts = [_binned(part, int(np.ceil(bin_size))) for part in parts]
    chrom = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    start, end, values = np.concatenate(parts).T
    if scale in ("ratio", "counts") and (values < 0).any():
        raise InputError(f"{path} has negative values, which no ratio has. Leave out --scale.")
    if scale == "ratio":
        with np.errstate(divide="ignore"):
            values = np.log2(values)
    if scale == "counts":
        values = log2_depths(values, str(path), reader.audit)
    probes, named = Probes.of(chrom, list(spans), start, end), {sample_name(path): values}
    return Rows(str(path), probes, named, surely_log2=scale is not None, depths=scale == "counts")


def _binned(records: Floats, size: int) -> Floats:
    """Rows of start, end and mean, for the bins that `records` cover."""
    records = records[np.isfinite(records[:, 2])]
    if not len(records):
        return records
    start, end, value = records.T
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
