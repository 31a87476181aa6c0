"""A curved pass, and the coordinates across and along it that parallel passes share.

Points are complex numbers here, east + i·north. "Across" is the distance to the nearest point of
the line, positive to the right, and "along" is where on the line that point is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from prescription.base.arrays import Floats

Points = NDArray[np.complex128]

STEP_M = 2.0
"""The spacing of a centre line's points."""

# A nearest point is first looked for among every few points, or so many if that is fewer.
_KNOT_EVERY, _MOST_KNOTS = 5, 400
_NEWTON_STEPS = 3
_CHUNK = 4096
_SMOOTHING_M = 4.0, 12.0


class CentreLine:
    """A smooth line through evenly spaced (x, y) points. It is closed if its ends are one point.

    Attributes:
        length_m: From its first point to its last.
        is_closed: Whether it is a loop, such as a pivot's circle.
        greatest_bend: Its greatest curvature, in 1/m.
    """

    def __init__(self, points_m: Sequence[tuple[float, float]]) -> None:
        self._points = points = np.array([complex(*point) for point in points_m])
        self.is_closed = bool(points[0] == points[-1])
        self.length_m = float(np.abs(np.diff(points)).sum())
        self._step_m = self.length_m / (len(points) - 1)
        ahead = np.gradient(points)
        if self.is_closed:
            ahead[[0, -1]] = points[1] - points[-2]
        self._ahead = ahead / np.abs(ahead)
        self._bend = -np.angle(self._ahead[1:] / self._ahead[:-1]) / self._step_m
        self.greatest_bend = float(np.abs(self._bend).max())
        self._knot_every = max(_KNOT_EVERY, math.ceil(len(points) / _MOST_KNOTS))

    def to_track(self, x_m: Floats, y_m: Floats) -> tuple[Floats, Floats]:
        """(across, along) of local points."""
        points = np.asarray(x_m + 1j * y_m)
        flat, found = points.ravel(), np.empty(points.size, complex)
        for start in range(0, points.size, _CHUNK):
            found[start : start + _CHUNK] = self._nearest(flat[start : start + _CHUNK])
        return -found.imag.reshape(points.shape), found.real.reshape(points.shape)

    def from_track(self, across_m: Floats, along_m: Floats) -> tuple[Floats, Floats]:
        """Local (x, y) of points given across and along. None passes beyond `reach_m`."""
        on_line_m, place, ahead, _ = self._at(np.asarray(along_m, float))
        beyond_m = 0.0 if self.is_closed else along_m - on_line_m
        points = place + ahead * (beyond_m - 1j * np.clip(across_m, *self.reach_m(along_m)))
        return points.real, points.imag

    def reach_m(self, along_m: Floats) -> tuple[Floats, Floats]:
        """The least and greatest "across" at which a place on the line is still the nearest.

        Inside a bend, parallel passes tighten until they meet in a corner.
        """
        at = (along_m % self.length_m if self.is_closed else along_m) / self._step_m
        left, right = (np.interp(at, np.arange(len(self._points)), side) for side in self._tightest)
        return -1 / left, 1 / right

    @cached_property
    def _tightest(self) -> tuple[Floats, Floats]:
        """On each side, the curvature of the largest tangent circle that holds none of the line."""
        sides = np.full((2, len(self._points)), 1e-9)
        for index, (point, ahead) in enumerate(zip(self._points, self._ahead, strict=True)):
            seen = (self._points - point) / ahead
            seen = seen[np.abs(seen) > 1.5 * self._step_m]
            curvature = 2 * seen.imag / np.abs(seen) ** 2
            sides[:, index] = curvature.max(initial=1e-9), -curvature.min(initial=-1e-9)
        return sides[0], sides[1]

    def _at(self, along_m: Floats) -> tuple[Floats, Points, Points, Floats]:
        """The nearest distance that is on the line, and the place, direction and bend there."""
        on_line_m = along_m % self.length_m if self.is_closed else along_m.clip(0, self.length_m)
        steps = on_line_m / self._step_m
        index = np.minimum(steps.astype(np.intp), len(self._points) - 2)
        share = steps - index
        place = self._points[index] * (1 - share) + self._points[index + 1] * share
        ahead = self._ahead[index] * (1 - share) + self._ahead[index + 1] * share
        return on_line_m, place, ahead / np.abs(ahead), self._bend[index]

    def _nearest(self, points: Points) -> Points:
        """Along + i·left of each point, by Newton's method from the nearest knot."""
        points = np.nan_to_num(points, nan=1e9, posinf=1e9, neginf=-1e9)
        knots = self._points[:: self._knot_every] - self._points[0]
        rows = np.ones((len(points), 3))
        rows[:, :2] = (points - self._points[0]).view(float).reshape(-1, 2)
        nearness = rows @ np.array([knots.real, knots.imag, -(np.abs(knots) ** 2) / 2])
        stride_m = self._knot_every * self._step_m
        along_m = nearness.argmax(axis=1) * stride_m
        for _ in range(_NEWTON_STEPS):
            on_line_m, place, ahead, bend = self._at(along_m)
            seen = (points - place) * ahead.conj()
            step_m = seen.real / np.maximum(1 + bend * seen.imag, 0.01)
            along_m = on_line_m + step_m.clip(-stride_m, stride_m)
        if self.is_closed:
            return along_m % self.length_m + 1j * seen.imag
        is_beyond = (on_line_m == 0) | (on_line_m == self.length_m)
        return np.where(is_beyond, on_line_m + seen.real, along_m) + 1j * seen.imag


def smoothed(points: Points) -> Points:
    """A recorded or drawn line as it is steered: evenly stepped, without its noise and corners."""
    is_closed = points[0] == points[-1]
    sigma = float(np.clip(0.6 * np.median(np.abs(np.diff(points))), *_SMOOTHING_M)) / STEP_M
    points = evenly_stepped(points)
    reach = math.ceil(4 * sigma)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)

    def blurred(values: Points) -> Points:
        if is_closed:
            padded = np.pad(values[:-1], (reach, reach + 1), "wrap")
        else:
            padded = np.pad(values, reach, "reflect", reflect_type="odd")
        return np.convolve(padded, weights / weights.sum(), "valid")

    # Blurring cuts the inside of each bend. Adding back the blurred residue undoes that (Tukey's
    # twicing).
    once = blurred(points)
    return evenly_stepped(once + blurred(points - once))


def evenly_stepped(points: Points) -> Points:
    """The same line, with points about `STEP_M` apart."""
    along_m = np.append(0, np.cumsum(np.abs(np.diff(points))))
    at_m = np.linspace(0, along_m[-1], max(round(along_m[-1] / STEP_M), 8) + 1)
    return np.interp(at_m, along_m, points)
