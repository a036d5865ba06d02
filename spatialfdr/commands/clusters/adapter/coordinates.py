"""Which columns of a catalogue are its coordinates, and what space they lie in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from spatialfdr.commands.clusters.adapter.sky_frames import frame_of
from spatialfdr.domain import EARTH_RADIUS_KM, SKY_RADIUS_DEGREES
from spatialfdr.errors import InputError
from spatialfdr.geo.shapes import kilometres_per_unit
from spatialfdr.tables.table import Table, name_key

SKY, EARTH, PLANE = ("ra", "dec"), ("lon", "lat"), ("x", "y", "z", "time")

# Degrees come before angles in parts, and DEd before DE, which may be only its sign (DE-).
_USUAL_NAMES = {
    "ra": "ra raj2000 ra_deg ra_icrs right_ascension alpha_j2000 ra2000 ra_mean ra_j2000_deg "
    "alphawin_j2000 alpha_sky ra_rad ra_hours coord.ra skycoord.ra target_ra ra_hms rah ra_hour "
    "ra_hr x_world",
    "dec": "dec dej2000 decj2000 dec_deg de_deg de_icrs dec_icrs declination delta_j2000 de2000 "
    "dec2000 dec_mean dec_j2000_deg deltawin_j2000 delta_sky dec_rad de_rad coord.dec "
    "skycoord.dec target_dec dec_dms ded decd de decl y_world",
    "lon": "lon longitude long lng decimal_longitude lon_deg",
    "lat": "lat latitude decimal_latitude lat_deg",
    "x": "x easting x_coord x_coordinate x_pos pos_x point_x x_image xwin_image xcenter xcentroid",
    "y": "y northing y_coord y_coordinate y_pos pos_y point_y y_image ywin_image ycenter ycentroid",
    "z": "z z_coord z_coordinate z_pos pos_z",
    "time": "date time datetime timestamp event_date year t",
}
_OTHER_FRAMES = [
    *[("glon", "glat"), ("gal_lon", "gal_lat"), ("gal_l", "gal_b"), ("l_gal", "b_gal")],
    *[("galactic_longitude", "galactic_latitude"), ("lii", "bii"), ("elon", "elat")],
    *[("ecl_lon", "ecl_lat"), ("sgl", "sgb"), ("ra1950", "de1950"), ("ra1950", "dec1950")],
    *[("rab1950", "deb1950"), ("alpha_b1950", "delta_b1950")],
    ("l_deg", "b_deg"),
]
# Beside "ra" and "dec", these name something other than the position of the row's own object.
_NO_POSITION = re.compile(
    r"pm|mu|err|sig|unc|std|rms|var|cov|corr|off|delta|diff|min|max|rate|tile|field|plate|point"
    r"|^[desv]$|^cos"
)


@dataclass(frozen=True)
class Space:
    """The axes of a catalogue."""

    columns: dict[str, str]
    """The column behind each axis, by keyword: ra and dec, lon and lat, or x, y, z and time."""
    dates: tuple[int, ...] = ()
    """The axes that hold dates, as days since 1970."""
    crs: Any = None
    declared_unit: str = ""
    """The unit that the file gives planar coordinates."""
    map_crs: Any = None
    """The projection that the points came in, if it distorted them and was undone."""

    @property
    def kind(self) -> Literal["sky", "earth", "plane"]:
        return "sky" if "ra" in self.columns else "earth" if "lon" in self.columns else "plane"

    @property
    def frame(self) -> str:
        """Of the sky, as the columns' names show it."""
        return frame_of(self.columns.get("ra", ""))

    @property
    def radius(self) -> float | None:
        """Of the sphere, in the unit of distances: degrees on the sky, and on Earth kilometres or
        the unit of `map_crs`."""
        earth = EARTH_RADIUS_KM / (kilometres_per_unit(self.map_crs) or 1)
        return {"sky": SKY_RADIUS_DEGREES, "earth": earth}.get(self.kind)

    @property
    def names(self) -> list[str]:
        """The columns' own names, or the keywords where they are only numbered."""
        return [axis if name.isdigit() else name for axis, name in self.columns.items()]

    @property
    def unit(self) -> str:
        """Of distances, which are measured along the first axis. It is "" if unknown."""
        if self.map_crs is not None:
            return str(self.map_crs.axis_info[0].unit_name)
        if self.kind != "plane":
            return "deg" if self.kind == "sky" else "km"
        if 0 in self.dates:
            return "days"
        return str(self.crs.axis_info[0].unit_name) if self.crs else self.declared_unit


def named_columns(table: Table, named: dict[str, str]) -> dict[str, str]:
    """The columns that the user named, and their usual partners."""
    groups = [group for group in (SKY, EARTH, PLANE) if named.keys() & set(group)]
    if len(groups) > 1:
        raise InputError(
            f"--{' and --'.join(named)} do not go together. Use --ra and --dec, --lon and --lat, "
            "or up to three of --x, --y, --z and --time."
        )
    axes = set(named) if groups[0] is PLANE else set(groups[0])
    axes |= {"x", "y"} if "z" in named else {"x"} if "y" in named else set()
    if len(axes) > 3:
        raise InputError("Points have at most three coordinates. Leave out --z or --time.")
    usual = {axis: _USUAL_NAMES[axis].split() for axis in axes}
    for lon, lat in _OTHER_FRAMES:
        if name_key(named.get("ra", "")) == name_key(lon):
            usual["dec"] = [lat]
        if name_key(named.get("dec", "")) == name_key(lat):
            usual["ra"] = [lon]
    columns = {
        axis: (axis not in named and _find(table, usual[axis], axis))
        or table.require(usual[axis], named.get(axis), flag=axis)
        for axis in groups[0]
        if axis in axes
    }
    if len(set(columns.values())) < len(columns):
        raise InputError(f"--{' and --'.join(columns)} name the same column. Give each its own.")
    return columns


def usual_columns(table: Table) -> dict[str, str]:
    if columns := _sky_columns(table) or _complete(table, EARTH):
        return columns
    if columns := _complete(table, ("x", "y")):
        return columns | _complete(table, ("z",))
    if columns := _pair(table, ["l"], ["b"]) or _only_twins(table):
        return columns
    if len(table.columns) == 1 or (not table.has_header and len(table.columns) <= 3):
        return dict(zip("xyz", table.columns, strict=False))
    # Half of a pair is more likely a misspelling than a pattern on a line.
    half = any(_complete(table, (axis,)) for axis in (*SKY, *EARTH, "x", "y"))
    if not half and (columns := _complete(table, ("time",))):
        return columns
    hint = "" if table.has_header else " Of angles in three columns each, name the first."
    raise InputError(
        f"{table.name} has no pair of columns like ra and dec, lon and lat, or x and y. Its "
        f"columns are: {', '.join(map(repr, table.columns[:20]))}. Name the coordinates with --ra "
        "and --dec, --lon and --lat, --x and --y, or --x alone for points on a line."
        f"{hint}"
    )


def matching_columns(table: Table, space: Space) -> dict[str, str]:
    """The coordinates of a second catalogue, which on the sky may be in another frame."""
    if not table.has_header and len(table.columns) == len(space.columns):
        return dict(zip(space.columns, table.columns, strict=True))
    if space.kind == "sky":
        lon, lat = ([name] for name in space.columns.values())
        columns = _pair(table, lon, lat) or _sky_columns(table) or _pair(table, ["l"], ["b"])
        columns = columns or _only_twins(table)
    else:
        found = {
            axis: _find(table, [own, *_USUAL_NAMES[axis].split()], axis)
            for axis, own in space.columns.items()
        }
        columns = {axis: column for axis, column in found.items() if column}
    if not columns and space.map_crs is not None:
        return _complete(table, ("x", "y")) or matching_columns(table, Space(space.columns))
    if absent := [own for axis, own in space.columns.items() if axis not in columns]:
        raise InputError(
            f"{table.name} has no column like {absent[0]!r}. Give its coordinates the same names "
            f"as those of the points: {', '.join(space.names)}."
        )
    return columns


def could_hold(names: Sequence[str], named: dict[str, str]) -> bool:
    """Whether a table with these columns has the coordinates that were `named`, or usual ones."""
    table = Table(pd.DataFrame(columns=list(names)), "")
    try:
        return bool(named_columns(table, named) if named else len(usual_columns(table)) > 1)
    except InputError:
        return False


def _sky_columns(table: Table) -> dict[str, str]:
    others = (_pair(table, [lon], [lat]) for lon, lat in _OTHER_FRAMES)
    return _complete(table, SKY) or next(filter(None, others), {})


def _only_twins(table: Table) -> dict[str, str]:
    """The one pair of columns like PLUG_RA and PLUG_DEC, or position.l and position.b."""
    by_name = {column.casefold(): column for column in table.columns}
    pairs = []
    for name, column in by_name.items():
        for lon, lat in (("^ra", "dec"), ("ra$", "dec"), (r"\.l$", ".b"), (r"\.sgl$", ".sgb")):
            rest, twin = re.sub(lon, "", name), by_name.get(re.sub(lon, lat, name))
            # s_ra is the position in the Virtual Observatory's tables.
            plain = rest == "s_" or not _NO_POSITION.search(name_key(rest))
            if rest != name and twin and plain:
                pairs.append({"ra": column, "dec": twin})
    return pairs[0] if len(pairs) == 1 else {}


def _complete(table: Table, axes: Sequence[str]) -> dict[str, str]:
    """The usual column of each axis, or nothing if one has none."""
    columns = {axis: _find(table, _USUAL_NAMES[axis].split(), axis) for axis in axes}
    return columns if all(columns.values()) else {}


def _pair(table: Table, lon: Sequence[str], lat: Sequence[str]) -> dict[str, str]:
    columns = {"ra": _find(table, lon, "ra"), "dec": _find(table, lat, "dec")}
    return columns if all(columns.values()) else {}


def _find(table: Table, names: Sequence[str], axis: str) -> str:
    """VizieR adds _RAJ2000, in degrees, beside the RAJ2000 that the authors wrote."""
    added = {name_key(c): c for c in table.columns if c[0] == "_" and c[1:] in table.columns}
    for name in names:
        if column := added.get(name_key(name)) or table.find([name], flag=axis):
            return column
    return ""
