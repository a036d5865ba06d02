"""All close pairs among the pixels of a quadtree, as a sparse matrix that threads fill in place."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse

from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Floats, Ints, cached
from spatialfdr.workers import on_threads

# The pairs of a block stay in the cache while they are weighed.
_PAIRS_AT_ONCE, _LEAVES_AT_ONCE = 2**17, 2**11


class Balls:
    """Points in a space, at sorted `pixels`. A ball holds each square of 16 pixels: a leaf."""

    def __init__(self, points: Floats, pixels: Ints) -> None:
        self.axes = np.zeros((3, len(points)))
        self.axes[: points.shape[1]] = points.T
        self.starts = np.flatnonzero(np.diff(pixels >> 4, prepend=-1, append=-1))

    def __len__(self) -> int:
        return self.axes.shape[1]

    @cached
    def tree(self) -> Floats:
        """The centre and radius of each ball. Ball i holds 2i and 2i + 1, and leaves come last."""
        tree = np.full((2 << (len(self.starts) - 2).bit_length(), 4), np.nan)
        _enclose(self.axes, self.starts, tree)
        return tree

    def pairs(
        self, others: "Balls", reach: float, weigh: Callable[[Floats], Floats], jobs: int
    ) -> sparse.csr_array:
        """(these, others): `weigh` of each distance up to `reach`, in single precision."""
        both = self.axes, self.starts, self.tree, others.axes, others.starts, others.tree

        def search(leaves: tuple[int, int], columns: Ints, squares: Floats) -> None:
            room = np.empty(len(others), np.int32), np.empty((4, len(others)))
            _search(*both, *leaves, reach, *room, counts, columns, squares)

        def fill(leaves: tuple[int, int]) -> None:
            first, last = bounds[self.starts[list(leaves)]]
            # The search writes one entry past its last.
            own, squares = np.empty(last - first + 1, np.int32), np.empty(last - first + 1)
            search(leaves, own, squares)
            columns[first:last], weights[first:last] = own[:-1], weigh(np.sqrt(squares[:-1]))

        counts, leaves = np.empty(len(self), np.int32), len(self.starts) - 1
        parts = pairwise([*range(0, leaves, _LEAVES_AT_ONCE), leaves])
        on_threads(lambda part: search(part, np.zeros(0, np.int32), np.zeros(0)), parts, jobs)
        bounds = np.append(0, np.cumsum(counts, dtype=np.int64))
        columns, weights = np.empty(bounds[-1], np.int32), np.empty(bounds[-1], np.float32)
        cuts = np.flatnonzero(np.diff(bounds[self.starts[:-1]] // _PAIRS_AT_ONCE, prepend=-1))
        on_threads(fill, pairwise([*cuts.tolist(), leaves]), jobs)
        layout = weights, columns, bounds.astype(np.int32) if bounds[-1] < 2**31 else bounds
        return sparse.csr_array(layout, shape=(len(self), len(others)))


@kernel
def _enclose(axes: Floats, starts: Ints, tree: Floats) -> None:
    """Balls that hold nothing keep their NaN, and are then near no point."""
    first_leaf = len(tree) // 2
    for leaf in range(len(starts) - 1):
        ball, start, stop = tree[first_leaf + leaf], starts[leaf], starts[leaf + 1]
        x = y = z = widest = 0.0
        for point in range(start, stop):
            x, y, z = x + axes[0, point], y + axes[1, point], z + axes[2, point]
        x, y, z = x / (stop - start), y / (stop - start), z / (stop - start)
        for point in range(start, stop):
            a, b, c = axes[0, point] - x, axes[1, point] - y, axes[2, point] - z
            widest = max(widest, a * a + b * b + c * c)
        ball[0], ball[1], ball[2], ball[3] = x, y, z, np.sqrt(widest)
    for node in range(first_leaf - 1, 0, -1):
        left, square = tree[2 * node], 0.0
        right = tree[2 * node + 1] if tree[2 * node + 1, 3] >= 0 else left
        for axis in range(3):
            tree[node, axis] = (left[axis] + right[axis]) / 2
            square += (left[axis] - right[axis]) * (left[axis] - right[axis])
        tree[node, 3] = np.sqrt(square) / 2 + (right[3] if right[3] > left[3] else left[3])


@kernel
def _search(
    axes: Floats,
    starts: Ints,
    tree: Floats,
    other_axes: Floats,
    other_starts: Ints,
    other_tree: Floats,
    first: int,
    last: int,
    reach: float,
    near: Ints,
    room: Floats,
    counts: Ints,
    columns: Ints,
    squares: Floats,
) -> None:
    """Count the pairs of each point of some leaves. Given `columns`, list them instead."""
    xs, ys, zs, gaps = room[0], room[1], room[2], room[3]
    first_leaf, filled = len(other_tree) // 2, 0
    for leaf in range(first, last):
        ball, node, found = tree[len(tree) // 2 + leaf], 1, 0
        # A little more, so that rounding loses no pair.
        x, y, z, radius = ball[0], ball[1], ball[2], (ball[3] + reach) * 1.001
        while node:
            other = other_tree[np.uint64(node)]
            a, b, c, both = other[0] - x, other[1] - y, other[2] - z, other[3] + radius
            if a * a + b * b + c * c <= both * both:
                if node < first_leaf:
                    node *= 2
                    continue
                start, stop = other_starts[node - first_leaf], other_starts[node - first_leaf + 1]
                for point in range(np.uint64(start), np.uint64(stop)):
                    a, b, c = other_axes[0, point], other_axes[1, point], other_axes[2, point]
                    at = np.uint64(found)
                    near[at], xs[at], ys[at], zs[at] = point, a, b, c
                    a, b, c = a - x, b - y, c - z
                    found += a * a + b * b + c * c <= radius * radius
            while node & 1:
                node >>= 1
            node += node > 0
        for point in range(starts[leaf], starts[leaf + 1]):
            x, y, z, count = axes[0, point], axes[1, point], axes[2, point], 0
            for place in range(found):
                a, b, c = xs[place] - x, ys[place] - y, zs[place] - z
                gaps[place] = a * a + b * b + c * c
                count += gaps[place] <= reach * reach
            counts[point] = count
            for place in range(found if len(columns) else 0):
                columns[np.uint64(filled)], squares[np.uint64(filled)] = near[place], gaps[place]
                filled += gaps[place] <= reach * reach
