"""A short way round the points."""

from __future__ import annotations

import numpy as np

from prescription.arrays import Floats, Ints

_MOST_PASSES = 12


def walking_order(xy_m: Floats) -> Ints:
    """An open path from the south-west: nearest neighbours, then crossings undone (2-opt)."""
    points = xy_m[:, 0] + 1j * xy_m[:, 1]
    order = np.empty(len(points), np.intp)
    order[0], left = xy_m.sum(axis=1).argmin(), np.ones(len(points), bool)
    for at in range(1, len(points)):
        left[order[at - 1]] = False
        order[at] = np.where(left, np.abs(points - points[order[at - 1]]), np.inf).argmin()
    for _ in range(_MOST_PASSES):
        if not _shorten(points, order):
            break
    return order


def length_m(xy_m: Floats) -> float:
    """The length of the path through points in their order."""
    return float(np.hypot(*np.diff(xy_m, axis=0).T).sum())


def _shorten(points: np.typing.NDArray[np.complex128], order: Ints) -> bool:
    """Reverse, in place, each stretch of the path whose reversal shortens it."""
    path, improved = points[order], False
    for first in range(1, len(path) - 1):
        rest = path[first:]
        saved_m = abs(rest[0] - path[first - 1]) - np.abs(rest - path[first - 1])
        saved_m[:-1] += np.abs(np.diff(rest)) - np.abs(rest[1:] - rest[0])
        if saved_m[last := int(saved_m.argmax())] > 1e-6:
            for sequence in (path, order):
                sequence[first : first + last + 1] = sequence[first : first + last + 1][::-1]
            improved = True
    return improved
