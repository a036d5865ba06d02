"""Which points lie in all of many half-spaces, in up to three dimensions."""

import numpy as np

from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Bools, Floats

# So many points stay in the fastest cache while every face is tried.
_AT_ONCE = 512


def below(points: Floats, normals: Floats, bounds: Floats) -> Bools:
    """Whether normals @ point <= bounds throughout, for each point."""
    faces, inside = np.zeros((len(bounds), 4)), np.empty(len(points), bool)
    faces[:, : normals.shape[1]], faces[:, 3] = normals, bounds
    _try_faces(np.array(points.T, float, order="C"), faces, np.zeros((4, _AT_ONCE)), inside)
    return inside


@kernel
def _try_faces(axes: Floats, faces: Floats, room: Floats, inside: Bools) -> None:
    x, y, z, failed = room[0], room[1], room[2], room[3]
    for start in range(0, len(inside), _AT_ONCE):
        count = min(_AT_ONCE, len(inside) - start)
        for axis in range(len(axes)):
            for point in range(count):
                room[axis, point] = axes[axis, np.uint64(start + point)]
        for face in range(len(faces)):
            a, b, c, bound = faces[face, 0], faces[face, 1], faces[face, 2], faces[face, 3]
            for point in range(count):
                failed[point] += 0.0 if a * x[point] + b * y[point] + c * z[point] <= bound else 1.0
        for point in range(count):
            inside[np.uint64(start + point)], failed[point] = failed[point] == 0, 0
