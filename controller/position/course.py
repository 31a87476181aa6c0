"""The way of travel and its curvature, from the track or from the receiver's own velocity."""

from __future__ import annotations

import cmath
import math
from bisect import bisect_right
from collections import deque

GENTLEST_RADIUS_M = 300.0
SHORTEST_CHORD_M = 0.6

_TIGHTEST_RADIUS_M = 2.0
_LONG_CHORDS = 3
_TRAIL_POINTS = 500
# Makers state a velocity to about this.
_VELOCITY_ERROR_M_S = 0.03
_SLOWEST_M_S = 0.6
_DOPPLER_BASE_M = 1.2
_MISFIT_RAD, _DISTRUSTED_S = 0.08, 3.0


def chord_for(noise_m: float) -> float:
    """The length over which positions with this noise give a course."""
    chord_m = 150 * noise_m
    return SHORTEST_CHORD_M if chord_m < SHORTEST_CHORD_M else min(chord_m, 4.0)


class Trail:
    """The track since the last change of gear or break.

    Attributes:
        shows_bends: Whether it was long enough, when last asked for its course, to show a bend.
    """

    def __init__(self) -> None:
        self.points: list[complex] = []
        self.shows_bends = False
        self._along_m: list[float] = []

    def add(self, point: complex, step_m: float) -> None:
        """Add a point that lies `step_m` from the last."""
        along_m = self._along_m
        along_m.append(along_m[-1] + step_m if along_m else 0.0)
        self.points.append(point)
        if len(along_m) > 2 * _TRAIL_POINTS:
            del along_m[:_TRAIL_POINTS], self.points[:_TRAIL_POINTS]

    def course(self, chord_m: float, noise_m: float) -> tuple[complex | None, float]:
        """The way of travel at the trail's end, and its curvature in 1/m.

        Short chords show a turn soon. Long ones show a gentle bend and give a steadier course, so
        they are used while the short ones agree with them.
        """
        near = self._arc(chord_m, noise_m)
        self.shows_bends = near is not None
        if near is None:
            if not self.points or self._along_m[-1] < max(0.5, chord_m / 2):
                return None, 0.0
            whole = self.points[-1] - self.points[0]
            return whole / abs(whole) if whole else None, 0.0
        course, curvature, span_m = near
        if not curvature and (far := self._arc(_LONG_CHORDS * chord_m, noise_m)):
            apart_rad = cmath.phase(far[0] * course.conjugate()) - far[1] * span_m
            if abs(apart_rad) < 2.5 * noise_m / span_m:
                return far[0], far[1]
        return course, curvature

    def _arc(self, chord_m: float, noise_m: float) -> tuple[complex, float, float] | None:
        """Course, curvature and mean length of the last two chords, if there are two."""
        along_m, points = self._along_m, self.points
        middle = bisect_right(along_m, along_m[-1] - chord_m) - 1 if along_m else -1
        first = bisect_right(along_m, along_m[middle] - chord_m) - 1 if middle > 0 else -1
        if first < 0:
            return None
        new, old = points[-1] - points[middle], points[middle] - points[first]
        span_m = (along_m[-1] - along_m[first]) / 2
        curvature = cmath.phase(new * old.conjugate()) / span_m
        if (bend := abs(curvature)) < 1 / GENTLEST_RADIUS_M or bend < 9 * noise_m / span_m**2:
            course, curvature = new + old, 0.0
        else:
            curvature = math.copysign(min(bend, 1 / _TIGHTEST_RADIUS_M), curvature)
            course = new * cmath.exp(0.5j * curvature * abs(new))
        return (course / abs(course), curvature, span_m) if course else None


class Doppler:
    """The course that a receiver measures from Doppler shift, which has no lag.

    It serves where slow or noisy fixes would show a turn metres late. Some receivers smooth it,
    hold it or send it late, so it is believed only while the track bears it out.
    """

    def __init__(self) -> None:
        self._recent: deque[tuple[float, complex, complex]] = deque(maxlen=32)
        self._trusted_from_s = -math.inf

    def course(
        self, time_s: float, point: complex, velocity: complex, noise_m: float
    ) -> tuple[complex, float, float] | None:
        """Take a fix. Return any course, with its curvature in 1/m and its error in radians."""
        recent, speed_m_s = self._recent, abs(velocity)
        if speed_m_s < _SLOWEST_M_S:
            recent.clear()
            return None
        course, error_rad = velocity / speed_m_s, _VELOCITY_ERROR_M_S / speed_m_s
        while len(recent) > 1 and abs(point - recent[1][1]) >= _DOPPLER_BASE_M:
            recent.popleft()
        recent.append((time_s, point, course))
        _, then, old = recent[0]
        if (base_m := abs(point - then)) < SHORTEST_CHORD_M:
            return None
        misfit_rad = abs(cmath.phase((point - then) * (course + old).conjugate()))
        if misfit_rad > _MISFIT_RAD + 3 * (error_rad + noise_m / base_m):
            self._trusted_from_s = time_s + _DISTRUSTED_S
        if time_s < self._trusted_from_s:
            return None
        turn_rad = cmath.phase(course * old.conjugate())
        return course, turn_rad / base_m if abs(turn_rad) > 5 * error_rad else 0.0, error_rad
