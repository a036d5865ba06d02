import numba
import numpy as np
import pytest

from spatialfdr.lanes import (
    aligned_zeros,
    exceeds,
    extremes,
    larger,
    low_bits,
    lowest_lane,
    smaller,
    square_root,
    store,
    vector_makers,
    where_above,
)


@pytest.mark.parametrize("lanes", [16, 64])
def test_vectors_compute_as_numpy_does(lanes):
    load, fill = vector_makers(lanes)

    @numba.njit
    def run(matrix, flat, out):
        row, shifted = load(matrix, 1), load(flat, 3)
        store(out, 0, 2 * row - shifted * row + fill(1.0))
        store(out, 1, smaller(larger(row, shifted), 0.5))
        store(out, 2, where_above(row, shifted, square_root(row) / 3, 1 / shifted))
        return exceeds(row, shifted), lowest_lane(exceeds(row, 0.9)), extremes(row)

    matrix, out = np.random.default_rng(0).random((2, lanes), np.float32), aligned_zeros(3, lanes)
    row, shifted = matrix[1], matrix.ravel()[3 : 3 + lanes]
    row[-1] = 1  # The last lane is the sign bit of the widest vectors.
    bits, first, ends = run(matrix, matrix.ravel(), out)
    expected = [2 * row - shifted * row + 1, np.maximum(row, shifted).clip(max=0.5)]
    expected.append(np.where(row > shifted, np.sqrt(row) / 3, 1 / shifted))
    np.testing.assert_allclose(out, expected, rtol=1e-6)
    assert [bool(bits >> lane & 1) for lane in range(lanes)] == (row > shifted).tolist()
    assert (first, ends) == ((row > 0.9).argmax(), (row.min(), 1))
    assert out.ctypes.data % 64 == 0


def test_sums_of_whole_numbers_stop_at_the_ends_of_the_range():
    load, _ = vector_makers(16, np.int16)

    @numba.njit
    def run(matrix):
        store(matrix, 1, larger(load(matrix, 0) + load(matrix, 0), -32_700))
        return exceeds(load(matrix, 0), -1)

    matrix = aligned_zeros(2, 16, np.int16)
    matrix[0] = numbers = np.arange(-8, 8) * 4000
    assert run(matrix) == 0xFF00
    np.testing.assert_array_equal(matrix[1], (2 * numbers).clip(-32_700, 32_767))


def test_differences_of_whole_numbers_wrap_around():
    load, load_whole = vector_makers(16, np.float64)[0], vector_makers(16, np.int16)[0]

    @numba.njit
    def run(values, out):
        store(out, 0, low_bits(abs(load(values, 0))))
        store(out, 1, abs(load_whole(out, 0) - 30_000))

    numbers, out = np.arange(16) * 9000, aligned_zeros(2, 16, np.int16)
    run(-(2.0**52 + numbers), out)
    np.testing.assert_array_equal(out[0], numbers.astype(np.int16))
    np.testing.assert_array_equal(out[1], np.abs((numbers - 30_000).astype(np.int16)))
