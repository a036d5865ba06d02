"""Make the layers of spatialfdr/geo/atlas from the public files that README.md names.

python data/make_atlas.py NATURAL_EARTH_10M_FOLDER CENSUS_FOLDER NATURALEARTH_LOWRES_SHP
"""

import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from spatialfdr.geo import atlas

FOLDER = Path(atlas.__file__).parent
# In degrees. Counties also stand behind maps of one city; Natural Earth is not that exact.
COUNTY_TOLERANCE, WORLD_TOLERANCE = 0.0015, 0.004
KINDS = {
    "03": "City and Borough",
    "04": "Borough",
    "05": "Census Area",
    "06": "County",
    "07": "District",
    "10": "Island",
    "12": "Municipality",
    "13": "Municipio",
    "15": "Parish",
    "25": "city",
}


def write(name, columns, shapes=None):
    table, packed = pa.Table.from_pandas(pd.DataFrame(columns), preserve_index=False), []
    if shapes is not None:
        _, corners, offsets = shapely.to_ragged_array(shapes)
        bounds = dict(zip(atlas.BOUNDS, shapely.bounds(shapes).T.astype("float32"), strict=True))
        table = pa.table({**dict(zip(table.column_names, table.columns, strict=True)), **bounds})
        for axis, values in zip(("lon", "lat"), corners.T, strict=True):
            nested = pa.array(np.rint(values * atlas.STEPS_PER_DEGREE).astype(np.int32))
            for level in offsets:
                nested = pa.ListArray.from_arrays(level.astype(np.int32), nested)
            table = table.append_column(axis, nested)
            packed.append(axis + ".list.element" * len(offsets))
    pq.write_table(
        table.replace_schema_metadata(),
        FOLDER / f"{name}.parquet",
        compression="zstd",
        compression_level=19,
        use_dictionary=False,
        column_encoding=dict.fromkeys(packed, "DELTA_BINARY_PACKED"),
    )


def snapped(shapes):
    return shapely.set_precision(shapely.make_valid(shapes), 1 / atlas.STEPS_PER_DEGREE)


def polygons(shapes):
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]


def lines(shapes):
    return shapely.get_parts(shapely.line_merge(shapely.union_all(shapes)))


def land(world, countries, states):
    """Natural Earth's, with the finer coasts of the Census Bureau in the United States."""
    inland = shapely.union_all(states)
    near = shapely.buffer(inland.simplify(0.05), 0.2, quad_segs=2)
    touched = shapely.intersects(near, world)
    cuts = shapely.union_all(shapely.buffer(countries[shapely.intersects(near, countries)], 0.02))
    pieces = polygons(shapely.difference(world[touched], cuts))
    foreign = pieces[shapely.area(shapely.intersection(pieces, near)) < 0.9 * shapely.area(pieces)]
    seams = polygons(shapely.intersection(world[touched], cuts.buffer(0.001)))
    joined = shapely.union_all([inland, *foreign, *seams])
    parts = polygons(snapped(np.append(world[~touched], polygons(joined))))
    return shapely.multipolygons(parts[:, None])


def labels(cities, nations, states):
    """`size` ranks the places of one kind: people, or square degrees."""
    towns = cities[~cities["featurecla"].isin(["Scientific station", "Historic place"])]
    # The source's accents are damaged in places, and its plain spellings are not.
    names = towns["name"].where(
        ~towns["name"].str.contains("[?\x80-\x9f\ufffd]"), towns["nameascii"]
    )
    frames = [
        pd.DataFrame(
            {"kind": "city", "name": names, "size": towns["pop_max"].clip(lower=0)}
        ).assign(lon=towns.geometry.x, lat=towns.geometry.y)
    ]
    for kind, called, shapes in ("country", *nations), ("state", *states):
        largest = [max(shapely.get_parts(shape), key=shapely.area) for shape in shapes]
        middle = shapely.get_point(shapely.maximum_inscribed_circle(largest, 0.05), 0)
        lon, lat = shapely.get_coordinates(middle).T
        frame = pd.DataFrame({"kind": kind, "name": list(called), "size": shapely.area(largest)})
        frames.append(frame.assign(lon=lon, lat=lat))
    places = pd.concat(frames).sort_values(["kind", "size"], ascending=False).round(3)
    places["name"] = places["name"].str.split().str.join(" ")
    return places.astype({"size": "float32", "lon": "float32", "lat": "float32"})


def main(earth, census, lowres):
    def natural(name):
        return gpd.read_file(Path(earth, f"ne_10m_{name}.shp")).dropna(subset="geometry")

    def simplified(frame):
        return shapely.simplify(frame.geometry.to_numpy(), WORLD_TOLERANCE)

    def merged(frame):
        whole = shapely.line_merge(shapely.multilinestrings(shapely.get_parts(frame.geometry)))
        parts = shapely.simplify(shapely.get_parts(whole), WORLD_TOLERANCE)
        return parts[shapely.length(parts) > WORLD_TOLERANCE]

    counties, states = (
        gpd.read_file(Path(census, f"cb_2016_us_{name}_500k.shp"), encoding="utf-8").sort_values(
            "GEOID"
        )
        for name in ("county", "state")
    )
    shapes = snapped(shapely.coverage_simplify(counties.geometry.to_numpy(), COUNTY_TOLERANCE))
    shapes = np.array([shapely.multipolygons(polygons(shape)) for shape in shapes])
    kinds = counties["LSAD"].map(KINDS).fillna("")
    write("counties", {"code": counties["GEOID"], "name": counties["NAME"], "kind": kinds}, shapes)
    write("states", {"code": states["GEOID"], "postal": states["STUSPS"], "name": states["NAME"]})

    whole = np.array([shapely.union_all(shapes[counties["STATEFP"] == s]) for s in states["GEOID"]])
    first, second = shapely.STRtree(whole).query(whole, predicate="intersects")
    edges = shapely.boundary(whole)
    shared = shapely.get_parts(shapely.intersection(edges[first], edges[second])[first < second])
    provinces = natural("admin_1_states_provinces_lines").query("adm0_a3 != 'USA'")
    inner = [*lines(shared[shapely.length(shared) > 0]), *merged(provinces)]
    frontiers = natural("admin_0_boundary_lines_land")
    outer = merged(frontiers)
    kind = ["country"] * len(outer) + ["state"] * len(inner)
    write("borders", {"kind": kind}, np.array([*outer, *inner]))

    write("land", {}, land(polygons(shapely.make_valid(simplified(natural("land")))), outer, whole))
    nations = gpd.read_file(lowres)
    named = (nations["name"], nations.geometry), (states["NAME"], whole)
    write("places", labels(natural("populated_places_simple"), *named))


if __name__ == "__main__":
    main(*sys.argv[1:])
