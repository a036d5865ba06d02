"""The keywords that several commands share. The command line reads its help from here."""

from collections.abc import Callable, Mapping
from typing import Any, TypedDict


class LevelOptions(TypedDict, total=False):
    """Error rate"""

    fdr: float | None
    """Expected share of reported regions that are false. The default, at 0.05, wherever regions
    are found."""
    fwer: float | None
    """Chance of any false region."""
    fdx: float | None
    """At most this share of the regions is false, with the given confidence."""
    confidence: float | None
    """For fdx and area_fdx. Default 0.95."""
    max_false: int | None
    """With fwer: bound the chance of more than this many false regions (k-FWER). With fdx:
    augment that set, instead of stepping down."""


class StrataOptions(TypedDict, total=False):
    """Strata"""

    weights: Mapping[str, float] | str | None
    """Prior weight of each stratum, as 'chr8=3,chr17=2' or a two-column table; others get 1.
    Choose them before seeing the calls."""
    separate: bool
    """Control each stratum alone. This does not control the whole."""
    pi0: float | str | None
    """Share of the domain without signal, or 'auto'. Default 1."""


class KernelOptions(TypedDict, total=False):
    """Kernel scans and outlines"""

    area_fdx: float | None
    """At most this share of the reported area is false, with the given confidence."""
    area_fdr: float | None
    """Expected share of the reported area that is false."""
    mean_control: str | None
    """For area_fdr: 'exceedance' (default, exact) or 'asymptotic' (larger sets)."""
    tolerance: float | None
    """With fdx: count a region as false if this share of its area is null."""
    shave: bool
    """Take the smoothing margin off outlines. On by default; without it the bound fails."""
    combine: str | None
    """How outlines share the level between bandwidths: 'joint' (default), 'bonferroni', or
    'split' (counts only)."""
    augment: str | None
    """How outlines grow to the allowed false share: 'threshold' (default) or 'dilation'."""
    merge: float | None
    """Excursions joined above this share of the typical null maximum are one region. Default
    0.3, and 0.6 in three dimensions."""
    merge_gap: int | None
    """Also merge excursions that lie within this many sites of each other."""
    mark: str | Callable[[Any], float] | None
    """Score regions by 'mass' (or in Python, a function of their values) instead of height."""
    min_mark: float | None
    """Keep the usual score, and drop regions whose mark is below this."""


class ReplicateOptions(TypedDict, total=False):
    """Null replicates"""

    seed: int | None
    """The same seed gives the same result. Default 0."""
    replicates: int | None
    """Default: 999 for small data, down to 99 for large, and more if the level needs them."""
    jobs: int | None
    """Threads. Default: all cores."""
    scheduler: str | Any
    """Address of a Dask scheduler (in Python, also a Client)."""
    progress: Callable[[int, int], None] | None
    """Called with the work done and the work in all."""


class ReadOptions(TypedDict, total=False):
    """Reading tables"""

    separator: str | None
    """Column separator, if it cannot be told from the file."""
    decimal: str | None
    """Decimal mark, '.' or ',', if it cannot be told from the file."""
    encoding: str | None
    """Text encoding, if it is not UTF-8, UTF-16 or Windows-1252."""
    sheet: str | None
    """The worksheet, or the table or image of a FITS file, by name or number."""
    date_order: str | None
    """'dmy', 'mdy' or 'ymd', for dates such as 03/04/2020."""


class RegionOptions(
    LevelOptions, StrataOptions, KernelOptions, ReplicateOptions, ReadOptions, total=False
):
    """Everything that the commands which scan for regions share."""
