"""A panel of normals: read once, and then subtracted from each sample."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from spatialfdr.commands.cnv.adapter.read import Reading
from spatialfdr.commands.cnv.adapter.tracks import FEWEST_PROBES
from spatialfdr.commands.cnv.correction.bias import fitted_bias
from spatialfdr.commands.cnv.correction.covariates import Bins
from spatialfdr.commands.cnv.correction.normals import Design, read_normals
from spatialfdr.commands.cnv.correction.sexes import Sexes, to_one_sex, x_and_y
from spatialfdr.commands.cnv.correction.shared import Shared, bin_medians, shared_by
from spatialfdr.commands.cnv.correction.uncorrected import (
    Normals,
    normal_columns,
    normal_sources,
    suffix,
)
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.errors import InputError
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.workers import on_threads

# In log2, from the usual depth. A bin with less is mostly stray reads, and often empty by chance.
_LEAST_DEPTH = -3.5


@dataclass(frozen=True)
class Panel:
    design: Design
    usable: Bools
    """The bins of the design that most normals cover. `shared` is of these."""
    shared: Shared
    sexes: Sexes | None
    members: dict[str, str]
    """Each normal's name, by the `fingerprint` of its values."""
    columns: tuple[str, ...]
    """Those of the input that are normals, and so are no samples."""
    has_cram: bool


def load_panel(reader: Reader, normals: Normals, reading: Reading, data: object) -> Panel:
    """`normals` may name columns of `data`."""
    if reading.normal is not None:
        raise InputError("--normal and --normals exclude each other. List it among the --normals.")
    columns = normal_columns(reader, normals, data)
    sources = normal_sources(cast(Source, data) if columns else normals)
    stack = read_normals(reader, sources, reading, columns)
    design, bins, values = stack.design, stack.bins, stack.values
    sexes = to_one_sex(values, bins.probes, design.depths)
    usable = _covered(values, design.depths) & bins.described
    if usable.sum() < FEWEST_PROBES:
        raise InputError(
            f"The normals have values in only {usable.sum()} bins. Check {design.name}."
        )
    values = values[:, usable]
    values[np.isinf(values)] = np.nan
    _remove_own_bias(values, bins, usable, reader.jobs)
    sexed = "" if sexes is None else f" ({sexes.females} female, {sexes.males} male)"
    reader.audit.note(
        f"The panel has {len(values)} normal{'s' * (len(values) > 1)}{sexed}."
        + " With so few, a change in a normal shows as the opposite one in the sample."
        * (len(values) < 3)
    )
    shared = shared_by(values, bins.probes.chrom[usable], reader.jobs)
    if sexes and sexes.females:
        # The males must show each pattern on Y, and the more surely if GC bias is among them.
        per_pattern = 1 if reading.gc is not None else 2
        sexes = replace(sexes, calls_y=sexes.males >= 2 + per_pattern * shared.clear)
    if sexes and not (sexes.males and sexes.calls_y) and x_and_y(design.bins)[1].any():
        reader.audit.note("Too few of the normals are male to correct Y, which counts as missing.")
    has_cram = any(suffix(source) == ".cram" for source in sources)
    return Panel(design, usable, shared, sexes, stack.members, columns, has_cram)


def _covered(normals: Floats, depths: bool) -> Bools:
    """The bins with a value in at least half of the normals that could have one."""
    enough = np.isfinite(normals).sum(axis=0) > np.isinf(normals).sum(axis=0)
    return enough & (bin_medians(normals) > _LEAST_DEPTH) if depths else enough


def _remove_own_bias(normals: Floats, bins: Bins, usable: Bools, jobs: int) -> None:
    """Bring the normals to one level and one GC curve, in place."""
    if len(normals) == 1:
        return
    median, chrom = bin_medians(normals), bins.probes.chrom[usable]
    usual = median + np.nanmean(np.clip(normals - median, -1, 1), axis=0)
    terms = bins.terms(usable, depths=False)

    def level(row: Floats) -> None:
        if np.isfinite(row).any():
            row -= fitted_bias(row - usual, chrom, terms, np.ones(len(row)))
            row -= np.nanmedian(row - usual)

    on_threads(level, normals, jobs)
