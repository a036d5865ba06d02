"""The points and the randoms that can be used, and the window that they lie in."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialfdr.commands.clusters.adapter import resolution
from spatialfdr.commands.clusters.adapter.events import Events, Space, read_companion
from spatialfdr.commands.clusters.adapter.footprint import infer_window, read_window
from spatialfdr.commands.clusters.adapter.point_weights import (
    looks_like_weights,
    read_point_weights,
)
from spatialfdr.commands.clusters.adapter.redshifts import NEAREST, USUAL_NAMES, RedshiftColumn
from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.domain.window import Window
from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.table import Table, name_key

_FEWEST_POINTS = 5


@dataclass(frozen=True)
class Points:
    row: Ints
    """Of the input."""
    coords: Floats
    redshift: Floats | None = None
    weight: Floats | None = None
    counted: bool = False
    """Whether each weight is the number of independent points in its row."""

    def take(self, which: Ints | Bools) -> "Points":
        redshift, weight = (None if c is None else c[which] for c in (self.redshift, self.weight))
        return Points(self.row[which], self.coords[which], redshift, weight, self.counted)

    def expanded(self) -> "Points":
        """With a row for each counted point."""
        if self.weight is None or not self.counted:
            return self
        check_limit("grid cells", self.weight.sum(), "Check the column of --point-weight.")
        repeated = self.take(np.repeat(np.arange(len(self.row)), self.weight.astype(np.int64)))
        return replace(repeated, weight=None, counted=False)

    def __len__(self) -> int:
        """The number of independent points."""
        return int(self.weight.sum()) if self.counted and self.weight is not None else len(self.row)


@dataclass(frozen=True)
class Sample:
    events: Events
    points: Points
    randoms: Points | None
    window: Window
    inferred: bool
    """Whether the window was drawn around the points."""

    @property
    def weighted(self) -> bool:
        """Whether the points or the randoms have weights that are not counts."""
        both = [self.points] if self.randoms is None else [self.points, self.randoms]
        return any(part.weight is not None and not part.counted for part in both)


def read_sample(
    reader: Reader,
    events: Events,
    *,
    window: Any = None,
    randoms: Any = None,
    point_weight: str | None = None,
    redshift: RedshiftColumn | None = None,
) -> Sample:
    audit, space, table = reader.audit, events.space, events.table
    weight = None
    # The weights may be the randoms' alone.
    if point_weight is not None and (
        randoms is None or table.find([point_weight], flag="point_weight")
    ):
        weight = table.require((), point_weight, flag="point_weight")
    points = _usable(audit, events, weight, redshift, "")
    _need_points(len(points), f"{table.name} has")
    _note_columns(audit, events, points, weight)
    others = (
        None
        if randoms is None
        else _read_randoms(reader, randoms, space, weight or point_weight, redshift)
    )
    if point_weight is not None and weight is None:
        if others is None or others.weight is None:
            table.require((), point_weight, flag="point_weight")
        audit.note(f"Only the randoms have a column {point_weight!r}, so each point counts once.")
    shape: Window
    if window is None:
        everything = points.coords if others is None else np.vstack([points.coords, others.coords])
        shape, name = infer_window(everything, space)
        if others is None:
            audit.note(f"No window was given, so it is taken to be {name}.")
    else:
        shape = read_window(reader, window, space, points.coords)
        points = _inside(audit, shape, points, space)
        others = None if others is None else others.take(shape.contains(others.coords))
    _report_repeats(audit, points)
    if others is not None:
        _check_randoms(audit, len(others), len(points))
    return Sample(events, points, others, shape, window is None)


def _usable(
    audit: Audit, events: Events, weight: str | None, redshift: RedshiftColumn | None, whose: str
) -> Points:
    missing = int(np.count_nonzero(~events.placed))
    audit.drop(f"a coordinate{whose} is missing", missing)
    z = None if redshift is None else redshift.read(events.table)
    values, counted = (None, False) if weight is None else read_point_weights(events.table, weight)
    kept, faults = events.usable, {}
    if z is not None:
        faults[f"the redshift{whose} is missing"] = np.isnan(z)
        faults[f"the redshift{whose} is {NEAREST:g} or less, and gives no distance"] = z <= NEAREST
    if values is not None:
        faults[f"the weight{whose} is missing"] = np.isnan(values)
        faults[f"the weight{whose} is 0"] = (values == 0) & (not counted)
    for reason, faulty in faults.items():
        audit.drop(reason, int((kept & faulty).sum()))
        kept = kept & ~faulty
    points = Points(np.arange(len(kept)), events.coords, z, values, counted)
    return points if kept.all() else points.take(kept)


def _read_randoms(
    reader: Reader, source: Any, space: Space, weight: str | None, redshift: RedshiftColumn | None
) -> Points:
    events = read_companion(reader, source, space)
    table, audit = events.table, reader.audit
    own_weight = None if weight is None else table.find([weight], flag="point_weight")
    own_redshift = None if redshift is None else redshift.within(table)
    if weight is not None and own_weight is None:
        audit.note(f"The randoms have no column {weight!r}, so each counts once.")
    if own_weight is None and (unused := _weight_like(table, space)):
        audit.note(f"Column {unused!r} of the randoms looks like a weight, and is not used.")
    if redshift is not None:
        source = f"column {own_redshift.name!r} of the randoms" if own_redshift else "the galaxies"
        audit.note(f"The fall of the density with distance is taken from {source}.")
    return _usable(audit, events, own_weight, own_redshift, " of a random point")


def _note_columns(audit: Audit, events: Events, points: Points, weight: str | None) -> None:
    """How the weights are read, and which columns would change the result if they were named."""
    table = events.table
    if weight is not None and points.counted:
        audit.note(f"Column {weight!r} is read as the number of points in each row.")
    elif weight is not None:
        assert points.weight is not None
        rename = " If it counts points, name it 'count'." * bool((points.weight % 1 == 0).all())
        audit.note(f"Column {weight!r} is read as a weight for points that were missed.{rename}")
    elif unused := _weight_like(table, events.space):
        audit.note(
            f"Column {unused!r} looks like a weight or a count, and is not used. To use it, add "
            f"--point-weight {unused}."
        )
    if points.redshift is not None or events.space.kind != "sky":
        return
    for keyword, names in USUAL_NAMES.items():
        keys = set(map(name_key, names))
        if column := next((c for c in table.columns if name_key(c) in keys), None):
            audit.note(
                f"Column {column!r} looks like a {keyword}, and is not used. To find groups in "
                f"redshift space, add --{keyword} {column}."
            )
            return


def _weight_like(table: Table, space: Space) -> str | None:
    others = (name for name in table.columns if name not in space.columns.values())
    return next((name for name in others if looks_like_weights(name)), None)


def _need_points(count: int, where: str) -> None:
    if count < _FEWEST_POINTS:
        raise InputError(f"{where} {count} usable point(s). Give at least {_FEWEST_POINTS}.")


def _check_randoms(audit: Audit, randoms: int, points: int) -> None:
    _need_points(randoms, "Inside the window, --randoms has")
    audit.note(f"The null intensity follows the {randoms:,} randoms inside the window.")
    if randoms < points:
        audit.warn(
            f"There are fewer randoms ({randoms:,}) than points ({points:,}). The error rate "
            "holds, but their noise hides clusters. Ten times as many as points is enough."
        )


def _inside(audit: Audit, window: Window, points: Points, space: Space) -> Points:
    inside = window.contains(points.coords)
    if not inside.any():
        low, high = points.coords.min(axis=0), points.coords.max(axis=0)
        ranges = zip(space.names, low, high, strict=True)
        spans = ", ".join(f"{name} {low:g} to {high:g}" for name, low, high in ranges)
        raise InputError(
            f"No point lies inside --window. The points span {spans}. Give the window in the "
            "same coordinates, in that order."
        )
    points = points if inside.all() else points.take(inside)
    _need_points(len(points), "--window holds")
    audit.drop("outside the window", int((~inside).sum()))
    if inside.mean() < 0.5:
        audit.warn(f"Only {inside.mean():.0%} of the points lie inside the window. Check it.")
    return points


def _report_repeats(audit: Audit, points: Points) -> None:
    coords = points.coords
    if points.redshift is not None:
        coords = np.column_stack([coords, points.redshift])
    # Sorting one axis is far quicker, and usually shows that nothing repeats.
    first = np.sort(coords[:, 0])
    rising = coords[np.isin(coords[:, 0], first[1:][first[1:] == first[:-1]])]
    rising = rising[np.lexsort(rising.T)]
    repeats = int((rising[1:] == rising[:-1]).all(axis=1).sum())
    text = f"{repeats:,} point(s) repeat the position of another, and each counts as an event."
    if repeats > 0.1 * len(coords) and not resolution.rounding_steps(coords).all():
        audit.warn(f"{text} If they are copies of one event, they make false clusters.")
    elif repeats:
        audit.note(text)


def empty_share(domain: Domain, counts: Floats, *, clustered: bool) -> float:
    """How much of the window is parts without points, too large to be so by chance."""
    # Uniform points leave 1 in 20,000 of the smaller parts empty. Voids need larger ones.
    per_part = 60 if clustered else 12
    halvings = int(np.log2(np.clip(counts.sum() / per_part, 1, min(512, len(domain)))))
    block = domain.blocks(halvings)
    share = np.bincount(block, domain.measure) / domain.measure.sum()
    empty = (np.bincount(block, counts) == 0) & (share * counts.sum() > per_part * 5 / 6)
    return float(share[empty].sum())


def warn_of_empty_parts(audit: Audit, share: float) -> None:
    if share > 0.015:
        audit.warn(
            f"At least {share:.0%} of the window is large parts with no points. If "
            "they were not observed, the rest looks like clusters. Give the true footprint with "
            "--window or --randoms."
        )
