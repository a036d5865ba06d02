"""Which columns of a table are samples, and which only help: depths, GC, z-scores and calls."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from spatialfdr.errors import InputError, listed
from spatialfdr.genome.probes import END_NAMES, POSITION_NAMES, START_NAMES
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table, name_key

VALUE_NAMES = (
    *("log2", "log2ratio", "log2_copy_ratio", "logratio", "log_r_ratio", "lrr", "logr", "log2r"),
    *("value", "signal"),
)
MARK_NAMES = ("num.mark", "num_probes", "num_markers", "num_points_copy_ratio")
"""The column by which a table of segments counts their probes."""
_PENNCNV = re.compile(r"(.+?)[.\s_]+log[.\s_]*r[.\s_]*ratio", re.IGNORECASE)
# Words end at punctuation, and where capitals begin: tumorGCRatio has three.
_WORD = re.compile(r"[A-Z]+\d*(?![a-z])|[A-Z]?[^\W_A-Z]+")


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_LOG = _set("log log2 logr log2r lrr l2r logratio log2ratio cnlr lfc logfc log2fc")
_RATIO = _set("ratio ratios copyratio rdr fold foldchange")
_FINISHED = _set("corrected cor corr adjusted adj normalized normalised norm denoised final")
_UNFINISHED = _set("raw uncorrected unadjusted unnormalized unnormalised")
# Beside a word for a ratio, these only describe it.
_DESCRIBING = _set("r copy change fc tn tnratio gc depth coverage read reads value")
# What was derived from the ratios, or measured beside them.
_DERIVED = _set(
    "seg segment segmented segmean median mean smooth smoothed fitted residual z zscore score p "
    "pval pvalue q qval qvalue fdr sd se std stdev var variance error spread ci weight number cn "
    "call calls state status event prob probability baf vaf maf allele allelic odds likelihood "
    "reference ref expected"
)
_HELPERS = (
    _DERIVED
    | _set(
        "gc gcpct gcbias map mappability mapability depth coverage cov reads count counts bases "
        "blacklist rmask repeat index id name probe clone snp marker gene strand band width length "
        "row n copies copynumber ploidy purity mapq quality freq"
    )
    | {name_key(name) for name in POSITION_NAMES + START_NAMES + END_NAMES}
)
_FILLERS = _set(
    "content percent pct fraction frac value b of num bin read copy low high lo hi tumor tumour "
    "normal total"
)


def value_columns(
    table: Table, given: str | Sequence[str] | None, taken: Collection[str | None], audit: Audit
) -> dict[str, str]:
    """Each sample's column, by the sample's name. The name is "" where the column gives none."""
    if given is not None:
        whole = isinstance(given, str) and given in table.columns
        names = given.split(",") if isinstance(given, str) and not whole else np.atleast_1d(given)
        return _by_sample([table.require([], str(n).strip(), flag="value") for n in names], table)
    if penncnv := [column for column in table.columns if _PENNCNV.fullmatch(column)]:
        return _by_sample(penncnv, table)
    if usual := table.find(VALUE_NAMES, flag="value"):
        return {"": usual}
    if marks := table.find(MARK_NAMES, flag="value"):
        raise InputError(
            f"{table.name} holds segments (it has a column {marks!r}), and calling needs the "
            "probes behind them. For a cohort's segments, use spatialfdr recurrent."
        )
    free = [column for column in table.columns if column not in taken]
    numeric = [column for column in free if table.is_numeric(column)]
    found = _named_as_ratios(numeric) or _by_sample(_measured(table, numeric), table)
    if not found:
        raise InputError(
            f"{table.name} has no column of log ratios. Its columns are: "
            f"{', '.join(table.columns[:20])}. Name the right one with --value. Read counts need "
            "--gc or --normals."
        )
    unused = [column for column in free if column not in found.values()]
    audit.note(
        f"Read as {'samples' if len(found) > 1 else 'one sample'}: "
        f"{listed(found.values(), 10, str)}."
        + (f" Not used: {listed(unused, 10, str)} (--value chooses)." if unused else "")
    )
    return found


def names_logarithm(column: str) -> bool:
    return bool(_words(column) & _LOG)


def names_plain_ratio(column: str) -> bool:
    """Whether the name allows a ratio that is not a logarithm. `cor.gc` is HMMcopy's."""
    words = _words(column)
    ratio = bool(words & _RATIO) or name_key(column) in ("copy", "corgc", "cormap")
    return ratio and not words & _LOG


def _words(column: str) -> set[str]:
    return {word.lower() for word in _WORD.findall(column)}


def _by_sample(columns: list[str], table: Table) -> dict[str, str]:
    if len(columns) == 1:
        generic = name_key(columns[0]) in map(name_key, VALUE_NAMES)
        if generic or not table.has_header or "" in _named_as_ratios(columns):
            return {"": columns[0]}
    return {(m[1] if (m := _PENNCNV.fullmatch(column)) else column): column for column in columns}


def _named_as_ratios(columns: list[str]) -> dict[str, str]:
    """Of names such as t1.logR and ratio_corrected, the most finished one of each sample."""
    describing = _LOG | _RATIO | _FINISHED | _UNFINISHED | _DESCRIBING
    best: dict[str, tuple[tuple[bool, int], str]] = {}
    for column in columns:
        words = _words(column)
        parts = [word for word in _WORD.finditer(column) if word[0].lower() not in describing]
        sample = column[parts[0].start() : parts[-1].end()] if parts else ""
        # GC_ratio is a share of bases, and Patient_P_log2 is a sample.
        last = parts[-1][0].lower() if parts else ""
        derived = bool(words & _DERIVED) and _words(sample) <= _HELPERS | _FILLERS
        if derived or (last in _DERIVED and len(last) > 1) or name_key(column) == "gcratio":
            continue
        if words & (_LOG | _RATIO) or words == {"copy"}:
            rank = bool(words & _LOG), bool(words & _FINISHED) - bool(words & _UNFINISHED)
            if sample not in best or rank > best[sample][0]:
                best[sample] = rank, column
    if any(logged for (logged, _), _ in best.values()):
        best = {sample: entry for sample, entry in best.items() if entry[0][0]}
    if "" in best:
        return {"": best[""][1]}
    # A plain column beside them, as S1 beside S1_ratio, is the sample itself.
    chosen = [name if name in columns else column for name, (_, column) in best.items()]
    return dict(zip(chosen, chosen, strict=True))


def _measured(table: Table, numeric: list[str]) -> list[str]:
    """The columns that neither their names nor their values show to be helpers."""
    names = set(numeric)
    found = [column for column in numeric if not _is_helper(column, names)]
    if len(found) < 2:
        return found
    looks = np.array([_looks(table.numbers(column)) for column in found])
    kept = np.ones(len(found), bool)
    for has in looks.T:
        kept = kept & has if (kept & has).any() else kept
    return [column for column, keep in zip(found, kept, strict=True) if keep]


def _is_helper(column: str, others: set[str]) -> bool:
    words = _words(column)
    if name_key(column) in _HELPERS or (words & _HELPERS and words <= _HELPERS | _FILLERS):
        return True
    # Such as S1_zscore beside S1.
    return any(
        column[: cut.start()] in others and _words(column[cut.end() :]) & _HELPERS
        for cut in re.finditer(r"[\W_]", column)
    )


def _looks(values: np.ndarray) -> tuple[bool, bool, bool]:
    """Log ratios have fractions, take both signs, and differ from one row to the next."""
    values = values[np.isfinite(values)]
    return (
        bool((values % 1 > 0).any()),
        bool(((values < 0) & (values != -1)).any()),
        bool(2 * np.count_nonzero(np.diff(values)) > len(values)),
    )
