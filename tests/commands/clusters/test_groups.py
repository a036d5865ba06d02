"""Groups in redshift space."""

import numpy as np
import pandas as pd
import pytest
from astropy.cosmology import FlatLambdaCDM, LambdaCDM, Planck18
from astropy.table import Table

import spatialfdr
from spatialfdr import InputError
from spatialfdr.commands.clusters.adapter.redshifts import comoving_distances
from spatialfdr.commands.clusters.adapter.survey import Selection
from spatialfdr.commands.clusters.cox import Covariance
from spatialfdr.commands.clusters.groups.members import gapper
from spatialfdr.commands.clusters.groups.mocks import Blocks, MockSurvey
from spatialfdr.commands.clusters.groups.neighbours import (
    Galaxies,
    indexed,
    neighbours,
    pair_counts,
)
from spatialfdr.domain.graph import unit_vectors
from spatialfdr.domain.sphere import SpherePixels
from tests.commands.clusters import cases, surveys

SMALL = surveys.Cone(degrees=14, far=250)
SPEED = surveys.LIGHT_SPEED


def poisson_survey(rng, count=1500, near=0.03, far=0.07):
    z = np.cbrt(rng.uniform(near**3, far**3, count))
    return pd.DataFrame(
        {"ra": rng.uniform(-7, 7, count) % 360, "dec": rng.uniform(-7, 7, count), "z": z}
    )


def one_group(rng, centre=(0, 2), z=0.05, members=40, mpc=0.6, dispersion=400):
    degrees = np.degrees(mpc / Planck18.angular_diameter_distance(z).value)
    group = cases.as_sky(cases.caps_on_sphere(rng, np.tile(centre, (members, 1)), degrees))
    velocity = rng.normal(size=members)
    velocity = dispersion * (velocity - velocity.mean()) / velocity.std()
    return group.assign(z=z + (1 + z) * velocity / SPEED)


def search(galaxies, **options):
    return surveys.search(galaxies, **{"cone": SMALL, "replicates": 20} | options)


@pytest.fixture(scope="module")
def galaxies():
    rng = np.random.default_rng(0)
    return pd.concat([one_group(rng), poisson_survey(rng)], ignore_index=True)


@pytest.fixture(scope="module")
def result(galaxies):
    return search(galaxies)


def test_a_group_across_ra_0_is_measured(result):
    (group,) = result.regions.itertuples()
    assert cases.separation((0, 2), (group.ra, group.dec))[0] < 0.06
    assert group.redshift == pytest.approx(0.05, abs=5e-4)
    assert group.velocity_dispersion == pytest.approx(400, rel=0.12)
    assert group.radius_mpc == pytest.approx(0.65, abs=0.15)
    distance = Planck18.angular_diameter_distance(group.redshift).value
    assert np.radians(group.radius) * distance == pytest.approx(group.radius_mpc, rel=1e-3)
    assert result.labels[:40].sum() >= 38 and result.labels[40:].sum() <= 2
    assert "large-scale structure" in result.summary()


def test_velocities_in_a_declared_unit_rows_in_any_order_and_threads(galaxies, result, tmp_path):
    table = Table.from_pandas(galaxies[::-1].assign(cz=galaxies["z"] * SPEED * 1000))
    table["cz"].unit = "m/s"
    table.write(tmp_path / "survey.fits")
    other = search(tmp_path / "survey.fits", redshift=None, velocity="cz", jobs=2)
    pd.testing.assert_frame_equal(other.regions, result.regions, rtol=1e-4)
    np.testing.assert_array_equal(other.labels[::-1], result.labels)


def test_lengths_follow_the_cosmology(galaxies, result):
    doubled = FlatLambdaCDM(Planck18.H0 / 2, Planck18.Om0)
    other = search(galaxies, cosmology=doubled, bandwidth="700kpc, 1.4Mpc, 2.8")
    assert other.settings["bandwidth"] == [0.7, 1.4, 2.8]
    ratio = other.regions["radius_mpc"][0] / result.regions["radius_mpc"][0]
    assert ratio == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("cosmology", [Planck18, LambdaCDM(70, 0.3, 0.4), LambdaCDM(70, 0.5, 0.7)])
def test_distances_are_those_of_astropy(cosmology):
    z = np.linspace(0, 2, 1000)
    expected = cosmology.comoving_transverse_distance(z[::111]).value
    np.testing.assert_allclose(comoving_distances(cosmology, z)[::111], expected, rtol=1e-5)


def test_a_result_is_written_drawn_and_read_back(result, tmp_path):
    result.write(tmp_path / "out")
    stored = spatialfdr.load(tmp_path / "out")
    pd.testing.assert_frame_equal(stored.regions, result.regions)
    assert len(stored.plot().axes) == 2
    assert pd.read_csv(tmp_path / "out/points.tsv", sep="\t")["region"].sum() == result.labels.sum()
    with pytest.raises(InputError, match="labels"):
        stored.locate([[0, 2]])


def test_stars_and_missing_redshifts_are_counted(galaxies):
    spoilt = galaxies.copy()
    spoilt.loc[[50, 51, 52], "z"] = np.nan, -0.0003, 0.0002
    found = search(spoilt, min_size=50)
    assert sorted(found.diagnostics["dropped"].values()) == [1, 2]
    assert found.regions.empty and len(found.labels) == len(spoilt)


def test_randoms_strata_and_counts(galaxies, result):
    rng = np.random.default_rng(1)
    rows = galaxies.assign(n=1, side=np.where(galaxies["dec"] > 0, "north", "south"))
    rows.loc[0, "n"] = 5
    found = search(
        rows, window=None, randoms=poisson_survey(rng, 20_000), strata="side", point_weight="n"
    )
    assert found.regions["stratum"].tolist() == ["north"]
    assert found.regions["n_points"][0] == result.regions["n_points"][0] + 4
    assert "column 'z' of the randoms" in found.summary()


def test_a_survey_that_is_narrow_against_a_group_is_flagged(galaxies):
    narrow = galaxies[:300].assign(
        ra=galaxies["dec"][::-1].to_numpy()[:300] / 10 + 5, dec=galaxies["dec"] / 10
    )
    assert "Mpc wide" in search(narrow, window=None).summary()
    with pytest.raises(InputError, match="far narrower"):
        search(narrow.assign(ra=narrow["ra"] / 1e3, dec=narrow["dec"] / 1e3), window=None)


def test_groups_at_a_pole_of_a_survey_of_the_whole_sky():
    rng = np.random.default_rng(0)
    sky = cases.as_sky(cases.on_sphere(rng, 2000)).assign(z=0.03 * np.cbrt(rng.random(2000)))
    found = search(pd.concat([sky, one_group(rng, (0, -90), 0.02, 20)]), window=None)
    assert found.regions["dec"][0] < -89.7 and (found.labels[-20:] == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"velocity": "z"}, "Give one"),
        ({"redshift": None, "velocity": "z"}, "use --redshift"),
        ({"redshift": "cz"}, "use --velocity"),
        ({"redshift": None, "cosmology": "WMAP9"}, "Add --redshift"),
        ({"cosmology": "flat"}, "Planck18"),
        ({"x": "ra", "y": "dec"}, "--ra and --dec"),
        ({"bandwidth": "5arcmin"}, "0.5Mpc"),
        ({"bandwidth": 500}, "not the size of a group"),
        ({"aspect": "1,2,3"}, "round"),
        ({"area_fdx": 0.1}, "no meaning"),
        ({"merge_gap": 2}, "--merge-gap"),
        ({"mark": "mass"}, "--mark"),
    ],
)
def test_refusals(galaxies, options, message):
    with pytest.raises(InputError, match=message):
        search(galaxies.assign(cz=galaxies["z"] * SPEED), **options)


def test_walls_and_filaments_are_no_groups_but_the_poisson_null_takes_them_for_some():
    mocks = [
        surveys.survey(np.random.default_rng(s), surveys.zeldovich, cone=SMALL) for s in range(8)
    ]
    assert sum(len(search(mock, seed=s).regions) > 0 for s, mock in enumerate(mocks)) <= 1
    poisson = search(mocks[0], null="poisson")
    assert len(poisson.regions) >= 5 and "Leave out --null" in poisson.summary()


def test_halos_are_found_and_few_regions_are_false():
    scores = []
    for seed in range(2):
        mock = surveys.survey(np.random.default_rng(seed), surveys.lognormal, 0.25)
        found = surveys.search(mock, seed, replicates=20)
        scores.append(surveys.score_groups(found.labels, mock["halo"]))
    _, true, holders = map(np.concatenate, zip(*scores, strict=True))
    assert len(true) > 100 and true.mean() >= 0.9 and (holders > 0).mean() >= 0.85


def test_one_wild_velocity_moves_the_gapper_less_than_the_standard_deviation():
    values = np.random.default_rng(0).normal(0, 300, 2000)
    wild = np.append(values[:30], 4000)
    clean, spoilt = gapper(np.array([0, 2000, 2031]), np.append(values, wild))
    assert clean == pytest.approx(300, rel=0.05) and spoilt < 0.7 * wild.std()


@pytest.mark.parametrize("spread", [0.05, 10])
def test_neighbours_and_pairs_equal_a_full_search(spread):
    rng = np.random.default_rng(0)
    direction = rng.normal([0, 0, 1], spread, (600, 3))
    direction /= np.linalg.norm(direction, axis=1)[:, None]
    velocity = rng.uniform(500, 9000, 600)
    everyone = Galaxies(direction, velocity, velocity / 700 / spread**0.5, np.ones(600))
    index, order = indexed(everyone, np.eye(3)[:2], 0.5, 700)
    own = everyone.take(order)
    across = np.linalg.norm(own.direction[:, None] - own.direction, axis=2) * own.distance[:, None]
    along = np.abs(own.velocity[:, None] - own.velocity) < 1000
    found, squares = np.empty(601, np.int64), np.empty(601)
    for galaxy in range(0, 600, 7):
        centre = (*own.direction[galaxy], own.velocity[galaxy])
        count = neighbours(index, centre, 1 / own.distance[galaxy], 1000.0, found, squares)
        assert (
            sorted(found[:count]) == np.flatnonzero((across[galaxy] < 1) & along[galaxy]).tolist()
        )
    edges = np.array([0.2, 0.5, 1.0])
    pairs = pair_counts(index, own, np.ones(600), edges, 1000.0)
    np.testing.assert_array_equal(pairs, np.histogram(across[along], edges)[0])
    assert pairs.min() > 100


@pytest.mark.parametrize("variance", [0, 1])
def test_mocks_have_the_selection_and_the_pair_correlation_asked_for(variance):
    from scipy.spatial import KDTree

    tiling, comoving = SpherePixels(2), np.linspace(50, 250, 200)
    density = np.where(comoving < 150, 0.02, 0.005)
    selection = Selection(
        tiling, np.array([70, 71]), np.array([1, 0.5]), comoving / 4400, comoving, density
    )
    covariance = Covariance((4.0,), (1.0,)) if variance else Covariance()
    mock = MockSurvey(selection, Blocks.covering(selection, 1.0), covariance, 64)
    rng, counts, ratios = np.random.default_rng(0), [], []
    for galaxies in (mock(rng) for _ in range(20)):
        distance = 4400 * np.expm1(galaxies.velocity / SPEED)
        part = 2 * (tiling.cell_towards(galaxies.direction) - 70) + (distance > 150)
        counts.append(np.bincount(part, minlength=4))
        tree = KDTree((galaxies.direction * distance[:, None])[part == 0])
        ratios.append((tree.count_neighbors(tree, 1.5) - tree.n) / tree.n / (0.02 * 4.5 * np.pi))
    shells = np.array([0.02 * (150**3 - 50**3), 0.005 * (250**3 - 150**3)]) / 3 * tiling.side**2
    np.testing.assert_allclose(
        np.mean(counts, axis=0), np.outer([1, 0.5], shells).ravel(), rtol=0.06
    )
    assert np.mean(ratios) == pytest.approx(np.exp(0.95 * variance), rel=0.15)
    assert unit_vectors(tiling.centres(np.array([70]))) @ galaxies.direction.mean(axis=0) > 0.9
