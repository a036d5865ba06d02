"""DS9 region files, as polygons in the coordinates of the points."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spatialfdr.commands.clusters.adapter import sky_frames
from spatialfdr.commands.clusters.adapter.coordinates import Space
from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.graph import to_degrees, unit_vectors
from spatialfdr.domain.window import Outline, on_the_graticule
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit

_SKY_FRAMES = {
    **dict.fromkeys(["icrs", "fk5", "j2000"], "equatorial"),
    **dict.fromkeys(["fk4", "b1950"], "B1950"),
    "galactic": "Galactic",
    "ecliptic": "ecliptic",
}
_FRAME = rf"{'|'.join(_SKY_FRAMES)}|image|physical|linear|amplifier|detector|wcs[a-z]?"
_SHAPE = re.compile(r"([-+]?)\s*([a-z]+)[\s(]+([^)|]*)\)?[\s|]*(?:\w+\s*=.*)?")
_WITHOUT_AREA = re.compile(
    r"[-+]?\s*(global|tile|composite|(\w+ )?point"
    r"|line|vector|text|ruler|compass|projection|segment)\b"
)
_DEGREES_PER = {"": 1.0, "d": 1.0, "'": 1 / 60, '"': 1 / 3600, "r": 180 / np.pi}
SHOWS_REGIONS = re.compile(
    rf"(?im)\A# Region file format|^\s*(({_FRAME})\s*(;|$)|[-+]?(circle|box|polygon|ellipse)\s*\()"
)
# Corners of a circle, whose polygon then misses 0.01% of its area, and of each straight edge.
_ROUND, _STRAIGHT = 256, 64


@dataclass(frozen=True)
class _Region:
    shape: str
    fields: list[str]
    frame: str | None
    """Of the sky, or None in a plane."""
    excluded: bool
    place: str


def read_regions(text: str, name: str, space: Space, points: Floats, audit: Audit) -> Outline:
    """The union of the regions, less those that are marked with a minus."""
    if len(space.columns) != 2:
        raise InputError(f"{name} holds DS9 regions, which need two coordinates. Give bounds.")
    regions = list(_regions(text, name, space, audit))
    if all(region.excluded for region in regions):
        raise InputError(
            f"{name} has no region that is included and has an area. Add a box, a circle or a "
            "polygon around the whole field."
        )
    window = _joined(regions, space, great_circles=True)
    if space.radius is not None and any(region.shape == "polygon" for region in regions):
        # DS9 draws great circles, but four corners are often meant as limits in RA and Dec.
        other = _joined(regions, space, great_circles=False)
        if other.contains(points).sum() > window.contains(points).sum():
            audit.note(
                f"The edges of the polygons in {name} are taken as straight in "
                f"{' and '.join(space.names)}, since great circles would leave out more points."
            )
            window = other
    if not window.shape.area > 0:
        raise InputError(f"The regions of {name} enclose no area. Check the excluded ones.")
    return window


def _regions(text: str, name: str, space: Space, audit: Audit) -> Iterator[_Region]:
    frame = None if space.radius is None else space.frame
    for number, line in enumerate(text.lower().splitlines(), 1):
        place = f"{name}, line {number}"
        properties = line.partition("#")[2]
        for statement in filter(None, map(str.strip, line.partition("#")[0].split(";"))):
            if re.fullmatch(_FRAME, statement):
                frame = _frame(statement, space, place)
            elif skipped := _WITHOUT_AREA.match(statement):
                if skipped[1] not in ("global", "tile", "composite"):
                    audit.note(f"The points, lines and labels in {name} are no part of the window.")
                break
            elif found := _SHAPE.fullmatch(statement):
                excluded = found[1] == "-" or bool(re.search(r"\binclude\s*=\s*0", properties))
                yield _Region(found[2], re.findall(r"[^\s,]+", found[3]), frame, excluded, place)
            else:
                raise InputError(f"{place}: {statement[:60]!r} is not a DS9 region. Correct it.")


def _frame(word: str, space: Space, place: str) -> str | None:
    on_sky = word in _SKY_FRAMES or word.startswith("wcs")
    if on_sky and space.kind != "sky":
        raise InputError(
            f"{place}: the regions are on the sky ({word}), but the points are not. Name their "
            "columns with --ra and --dec."
        )
    if not on_sky and space.radius is not None:
        raise InputError(
            f"{place}: the regions are in an image's pixels ({word}). Save them in fk5 or icrs."
        )
    return _SKY_FRAMES.get(word, "equatorial") if on_sky else None


def _joined(regions: Sequence[_Region], space: Space, *, great_circles: bool) -> Outline:
    import shapely

    kept: list[shapely.Geometry] = []
    removed: list[shapely.Geometry] = []
    for region in regions:
        try:
            rings = _rings(region, great_circles)
        except (ValueError, IndexError):
            raise InputError(
                f"{region.place}: {region.shape}({','.join(region.fields)[:60]}) cannot be read. "
                "Give a circle, ellipse, annulus, box or polygon, with all of its numbers."
            ) from None
        if region.frame is None:
            shapes = [shapely.make_valid(shapely.Polygon(ring)) for ring in rings]
        else:
            rings = [sky_frames.converted(ring, region.frame, space.frame) for ring in rings]
            shapes = [on_the_graticule(ring, west=0) for ring in rings]
        shape = shapes[-1].difference(shapes[0]) if len(shapes) > 1 else shapes[0]
        (removed if region.excluded else kept).append(shape)
    shape = shapely.union_all(kept)
    if removed:
        shape = shape.difference(shapely.union_all(removed))
    return Outline(shape, space.radius is not None)


def _rings(region: _Region, great_circles: bool) -> list[Floats]:
    """The outline of a region. An annulus has two, the inner one first."""
    fields, on_sky = region.fields, region.frame is not None
    if region.shape == "polygon":
        pairs = zip(fields[::2], fields[1::2], strict=True)
        corners = np.array([_position(*pair, region.frame) for pair in pairs])
        if len(corners) < 3:
            raise ValueError("too few corners")
        if on_sky and great_circles:
            return [to_degrees(_along_edges(unit_vectors(corners)))]
        return [_along_edges(corners, turning=on_sky)]
    centre, sizes = _position(fields[0], fields[1], region.frame), fields[2:]
    angle = 0.0
    if region.shape in ("circle", "annulus"):
        halves = np.array([[_length(size, on_sky)] * 2 for size in sizes])
    elif region.shape in ("ellipse", "box", "rotbox"):
        angle = np.radians(_length(sizes.pop(), True)) if len(sizes) % 2 else 0.0
        halves = np.reshape([_length(size, on_sky) for size in sizes], (-1, 2))
    else:
        raise ValueError("another shape")
    if "box" in region.shape:
        unit = _along_edges(np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2)
    else:
        unit = unit_vectors(np.outer(np.arange(_ROUND) * 360 / _ROUND, [1, 0]))[:, :2]
    if not halves.max() > 0 or halves.min() < 0:
        raise ValueError("no size")
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    offsets = [unit * half @ turn for half in halves[[0, -1][: len(halves)]]]
    return [_around(centre, each) if on_sky else centre + each for each in offsets]


def _along_edges(corners: Floats, *, turning: bool = False) -> Floats:
    """With `turning`, the first coordinate is a longitude and goes the short way."""
    steps = np.roll(corners, -1, axis=0) - corners
    if turning:
        steps[:, 0] = (steps[:, 0] + 180) % 360 - 180
    count = max(2, _STRAIGHT * 4 // max(len(corners) // 4, 1))
    shares = np.arange(count)[:, None] / count
    return (corners[:, None] + shares * steps[:, None]).reshape(-1, corners.shape[1])


def _around(centre: Floats, offsets: Floats) -> Floats:
    """The positions at `offsets` of degrees to the west and north, which DS9 draws right and up."""
    lon, lat = centre
    middle, west, north = unit_vectors(np.array([centre, [lon - 90, 0], [lon, lat + 90]]))
    offsets = np.radians(offsets)
    distance = np.linalg.norm(offsets, axis=1)[:, None]
    return to_degrees(
        np.cos(distance) * middle + np.sinc(distance / np.pi) * offsets @ [west, north]
    )


def _position(first: str, second: str, frame: str | None) -> Floats:
    if frame is None:
        return np.array([_length(first, False), _length(second, False)])
    position = np.array([_angle(first, hours=frame in ("equatorial", "B1950")), _angle(second)])
    if abs(position[1]) > 90:
        raise ValueError("beyond the pole")
    return position


def _angle(text: str, *, hours: bool = False) -> float:
    found = re.fullmatch(r"([-+]?)(\d+)([:hd])(\d+)[:m]([\d.]+)s?", text)
    if not found:
        return _length(text, True)
    size = int(found[2]) + int(found[4]) / 60 + float(found[5]) / 3600
    in_hours = found[3] == "h" or (hours and found[3] == ":")
    return size * (15 if in_hours else 1) * (-1 if found[1] == "-" else 1)


def _length(text: str, on_sky: bool) -> float:
    unit = text[-1] if text[-1] in (_DEGREES_PER if on_sky else "pi") else ""
    value = float(text.removesuffix(unit)) * (_DEGREES_PER[unit] if on_sky else 1.0)
    if not np.isfinite(value):
        raise ValueError("not finite")
    return value
