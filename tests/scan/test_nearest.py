import numpy as np
import pytest

from spatialfdr.scan.nearest import Circles
from tests.scan.test_circles import plane

LAYOUTS = {
    "even": lambda rng: rng.random((400, 2)),
    "towns and outposts": lambda rng: rng.standard_cauchy((400, 2)),
    "grid": lambda rng: np.indices((20, 20)).reshape(2, -1).T * 0.1,
    "shared positions": lambda rng: rng.integers(0, 5, (400, 2)) * 1.0,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("share", "cap", "radius"), [(0.1, 999, np.inf), (0.5, 7, np.inf), (0.5, 999, 0.25)]
)
def test_circles_equal_a_sort_of_all_distances(layout, share, cap, radius):
    rng = np.random.default_rng(0)
    points, mass = LAYOUTS[layout](rng), rng.lognormal(0, 1.5, 400) * (rng.random(400) > 0.2)
    circles = Circles.around(plane(points), mass, share, cap, 2, radius)
    assert sorted(circles.centres) == list(range(400))
    for row, centre in enumerate(circles.centres):
        distance, own = (
            np.hypot(*(points - points[centre]).T).round(10),
            np.s_[circles.bounds[row] : circles.bounds[row + 1]],
        )
        order, ranked = np.argsort(distance), np.sort(distance)
        fits = (np.cumsum(mass[order]) <= share * mass.sum()) & (ranked <= radius)
        sizes = np.flatnonzero((fits & (np.diff(ranked, append=np.inf) > 0))[:cap]) + 1
        assert (np.flatnonzero(circles.closes[own]) + 1).tolist() == sizes.tolist()
        largest = sizes.max(initial=0)
        assert (distance[circles.near[own][:largest]] == ranked[:largest]).all()


def test_circles_may_be_far_larger_than_the_share_suggests():
    mass = np.append(np.ones(999), 1e6)
    points = np.append(np.random.default_rng(0).random((999, 2)), [[9, 9]], axis=0)
    circles = Circles.around(plane(points), mass, 0.01, 1000, 2)
    rows = circles.near.reshape(999, 999)
    np.testing.assert_array_equal(rows[:, 0], circles.centres[circles.centres < 999])
    assert (np.sort(rows) == np.arange(999)).all() and circles.closes.all()
