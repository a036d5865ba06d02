import numpy as np
import pytest

from spatialfdr.copying import copy_rows

ORDERS = {
    "as stored": range(12),
    "reversed": range(11, -1, -1),
    "every other, and then the rest": [*range(0, 12, 2), *range(1, 12, 2)],
    "shuffled, with repeats": [7, 2, 2, 2, 9, 10, 11, 0, 4, 3],
}


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize("order", ORDERS)
def test_columns_are_copied_in_any_order(order, layout, jobs):
    source = np.array(np.random.default_rng(0).random((60_001, 12)), order=layout)
    columns = list(ORDERS[order])
    matrix = np.empty((len(columns), len(source)), np.float32)
    copy_rows({row: source[:, own] for row, own in enumerate(columns)}, matrix, jobs)
    np.testing.assert_array_equal(matrix, source[:, columns].T.astype(np.float32))


def test_neighbours_of_another_type_or_stride_are_copied_apart_and_gaps_are_left():
    source = np.arange(60.0).reshape(20, 3)
    narrow = source.astype(np.float32)
    vectors = {0: source[:10, 0], 1: source[::2, 1], 2: narrow[:10, 2], 4: narrow[::-2, 0]}
    copy_rows(vectors, matrix := np.full((5, 10), -1.0))
    np.testing.assert_array_equal(matrix[list(vectors)], list(vectors.values()))
    assert (matrix[3] == -1).all()
