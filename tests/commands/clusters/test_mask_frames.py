"""Masks in another frame than the points, against astropy's conversion of the points."""

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy_healpix import HEALPix

from spatialfdr import find_clusters
from spatialfdr.commands.clusters.adapter import sky_masks
from spatialfdr.domain.sphere import FINEST_ORDER, SpherePixels
from spatialfdr.tables.audit import Audit
from tests.commands.clusters import cases

PIXELS = HEALPix(16)
LON, LAT = PIXELS.healpix_to_lonlat(np.arange(PIXELS.npix))
# Without the Milky Way and some single pixels, and half as deep in one hemisphere.
DEPTH = (np.abs(LAT.deg) > 20) * np.where(LON.deg < 180, 1, 0.5) * (np.arange(PIXELS.npix) % 97 > 0)
DEGREES = cases.on_sphere(np.random.default_rng(0), 20_000)


def written(path, system):
    Table({"T": DEPTH}, meta={"ORDERING": "RING", "COORDSYS": system}).write(path)
    return path


def depth_at(source, target):
    there = SkyCoord(DEGREES, unit="deg", frame=source).transform_to(target).spherical
    return DEPTH[PIXELS.lonlat_to_healpix(there.lon, there.lat)]


@pytest.mark.parametrize(
    ("system", "frame", "astropys"),
    [
        ("GALACTIC", "equatorial", ("icrs", "galactic")),
        ("E", "equatorial", ("icrs", "barycentricmeanecliptic")),
        ("C", "Galactic", ("galactic", "icrs")),
    ],
)
def test_a_map_keeps_its_values_and_its_area(tmp_path, system, frame, astropys):
    audit = Audit()
    mask = sky_masks.mask_from_fits(audit, written(tmp_path / "m.fits", system), "m.fits", frame)
    found = mask.coverage(SpherePixels(14).cell_of(DEGREES), 14)
    assert np.mean(np.abs(found - depth_at(*astropys)) > 1e-3) < 0.003
    assert mask.volume == pytest.approx(4 * np.pi * DEPTH.mean(), rel=1e-4)
    assert f"converted to {frame} ones" in audit.notes[-1]


def test_a_coverage_map_of_one_small_field_is_not_lost():
    field = SpherePixels(12)
    pixel = field.cell_of(np.array([[150.1, 2.2]]))
    mask = sky_masks.mask_from_text(Audit(), "field.txt", f"12/{pixel[0]}", "Galactic")
    inside = SkyCoord(field.samples(pixel)[0], unit="deg").galactic
    assert mask.contains(np.column_stack([inside.l.deg, inside.b.deg])).all()
    assert mask.lengths.sum() == pytest.approx(4 ** (FINEST_ORDER - 12), rel=1e-3)


def test_a_galactic_mask_makes_no_clusters_of_what_it_leaves(tmp_path):
    seen = np.random.default_rng(1).random(len(DEGREES)) < depth_at("icrs", "galactic")
    points = pd.DataFrame(DEGREES[seen], columns=["ra", "dec"])
    window = written(tmp_path / "m.fits", "G")
    result = find_clusters(points, window=window, bandwidth="15deg", replicates=39, jobs=1)
    assert result.regions.empty and not result.warnings
