"""Estimate the machine's position, heading and motion in local metres from a stream of fixes.

Points and directions are complex numbers, east + i·north, so a rotation is a multiplication.
"""

from __future__ import annotations

import cmath
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from prescription.base.arrays import Floats
from prescription.taskmap import LocalFrame

Points = NDArray[np.complex128]

STANDING_M_S = 0.5 / 3.6
# Between fixes that are further apart than this, a turn can begin or end unseen.
SLOW_FIXES_S = 0.3
# A turn is extrapolated for no longer than this, and then the path runs straight.
_TURN_HORIZON_S = 2.0
_TIGHTEST_RADIUS_M = 2.0
_GENTLEST_RADIUS_M = 300.0
_HARDEST_M_S2 = 4.0
# The sine of the greatest angle between an antenna's course and the machine's heading.
_MOST_SLIP = 0.8
_FIRST_NOISE_M = 0.005
# Nobody reverses this far: the first motion, which was taken as forward, was not.
_LONGEST_REVERSE_M = 40.0
# Over a longer break in the track the machine may have turned round.
_KEEP_FACING_WITHIN_M = 6.0
_LONGEST_GAP_S = 2.6
_JUMP_M = 1.5
# A step back is more than 120° from the way of travel; two antennas disagree with it beyond 60°.
_COS_60 = 0.5

# Within this distance of its anchor, a tangent plane is right to a millimetre up to 75° latitude.
_REACH_M = 30.0
_STEP_DEG = 1e-5


@dataclass(frozen=True, slots=True)
class Pose:
    """The antenna's motion at one moment.

    Attributes:
        position: In local metres.
        facing: Unit vector towards the machine's front.
        velocity: In m/s; 0 when standing.
        speed_m_s: Its forward part, which is negative in reverse.
        yaw_rad_s: Rate of turn, positive to the left.
    """

    position: complex
    facing: complex
    velocity: complex
    speed_m_s: float
    yaw_rad_s: float

    def after(self, seconds: float) -> tuple[complex, complex]:
        """Position and facing after some time at the present speed and rate of turn."""
        if not self.yaw_rad_s:
            return self.position + self.velocity * seconds, self.facing
        turning_s = min(seconds, _TURN_HORIZON_S)
        turn = cmath.exp(1j * self.yaw_rad_s * turning_s)
        path_s = (turn - 1) / (1j * self.yaw_rad_s) + turn * (seconds - turning_s)
        return self.position + self.velocity * path_s, self.facing * turn

    def straightened(self, since_s: float) -> Pose:
        """Return the pose as it would be if the turn had ended `since_s` earlier."""
        back = cmath.exp(-1j * self.yaw_rad_s * since_s)
        return Pose(self.position, self.facing * back, self.velocity * back, self.speed_m_s, 0.0)

    def place(self, offsets: Points, seconds: Floats) -> Points:
        """Where points fixed to the machine (forward + i·left) will be: (*times, points)."""
        if not self.yaw_rad_s:
            return np.add.outer(self.velocity * seconds, self.position + self.facing * offsets)
        path = np.array([self.after(time_s) for time_s in seconds.ravel().tolist()])
        return (path[:, :1] + path[:, 1:] * offsets).reshape(*seconds.shape, -1)


def direction_of(heading_deg: float) -> complex:
    """The unit vector of a heading clockwise from north."""
    return cmath.rect(1.0, math.radians(90 - heading_deg))


def heading_of(direction: complex) -> float:
    """Degrees clockwise from north."""
    return (90 - math.degrees(cmath.phase(direction))) % 360


class Tracker:
    """Turns positions into poses, with one antenna or two.

    One antenna shows the way of travel, not the way the machine faces. The first motion is taken
    as forward, and a cusp in the track as a change of gear. The lengths over which speed, heading
    and curvature are measured follow the noise that the receiver shows.

    Args:
        lever_m: From the axle that does not steer forward to the antenna.

    Attributes:
        pose: None until the heading is known.
        heading_disagrees: Whether a measured heading is being ignored as lying across the track.
        jumped_s: The time of the last fix that lay further on than the machine can have gone.
    """

    def __init__(self, lever_m: float) -> None:
        self._lever_m = lever_m
        self.pose: Pose | None = None
        self.heading_disagrees = False
        self.jumped_s = -math.inf
        self._noise_m, self._noise_count = _FIRST_NOISE_M, 1
        self._rounding_m = math.inf
        self._recent: deque[tuple[float, complex]] = deque(maxlen=48)
        self._headings: deque[tuple[float, complex]] = deque(maxlen=4)
        self._trail: deque[tuple[float, complex]] = deque(maxlen=200)
        self._facing: complex | None = None
        self._reversing = False
        # Steps of the receiver's error, and its wander while standing, are kept out of the track.
        self._stepped = self._last_step = self._wandered = 0j

    def turn_round(self) -> None:
        """Reverse the assumed heading by 180°."""
        if self._facing is not None:
            self._facing, self._reversing = -self._facing, not self._reversing

    def allow_for_rounding(self, resolution_m: float) -> None:
        """Expect at least the noise of positions that are rounded to this step.

        Rounding repeats in patterns that look like turns, and that hide from the measure of noise.
        The finest step seen counts, since some receivers drop trailing zeros.
        """
        if (rounding_m := resolution_m / math.sqrt(12)) < self._rounding_m:
            self._rounding_m, self._noise_m, self._noise_count = rounding_m, _FIRST_NOISE_M, 1
        self._noise_m = max(self._noise_m, self._rounding_m)

    def update(
        self, time_s: float, position: complex, speed_m_s: float | None, facing: complex | None
    ) -> bool:
        """Take a fix, with any speed and facing that came with it. False if the track broke."""
        unbroken = self._continue_track(time_s, position)
        point = position - self._stepped
        self._recent.append((time_s, point))
        self._learn_noise()
        if len(self._recent) < 2:
            self.pose = None
            return unbroken
        motion, speed = self._motion(speed_m_s)
        if speed:
            self._extend_trail(point - self._wandered)
        else:
            self._wandered += point - self._recent[-2][1]
        course, curvature = self._course()
        self.heading_disagrees = bool(
            facing and course and speed and abs(_dot(facing, course)) < _COS_60
        )
        if facing and not self.heading_disagrees:
            self._facing = facing
            if speed:
                self._reversing = _dot(motion, facing) < 0
            yaw_rad_s = self._measured_yaw(time_s, facing)
        else:
            self._headings.clear()
            moved_m = speed * (time_s - self._recent[-2][0])
            yaw_rad_s = self._face_along(course, curvature, moved_m) * speed
        if self._facing is None:
            self.pose = None
        else:
            front = self._facing
            velocity = speed * (course or (-front if self._reversing else front))
            yaw_rad_s = yaw_rad_s if speed else 0.0
            self.pose = Pose(position, front, velocity, _dot(velocity, front), yaw_rad_s)
        return unbroken

    def _continue_track(self, time_s: float, position: complex) -> bool:
        if not self._recent:
            return True
        last_s, last = self._recent[-1]
        step, step_s = position - self._stepped - last, time_s - last_s
        slack_m = 6 * self._noise_m + _HARDEST_M_S2 * step_s**2 / 2
        unbroken = 0 < step_s <= _LONGEST_GAP_S
        if unbroken and len(self._recent) >= 2:
            before_s, before = self._recent[-2]
            expected = (last - before) * step_s / (last_s - before_s)
            unbroken = abs(step) <= abs(expected) + slack_m + _JUMP_M
            if not unbroken:
                self.jumped_s = time_s
            surprise = step - expected
            # The same surprise twice running is the machine's own doing.
            is_step = slack_m + 0.15 < abs(surprise) < 2 * abs(surprise - self._last_step)
            self._last_step = surprise if is_step and self.pose else 0j
            self._stepped += self._last_step
        if not unbroken:
            self._recent.clear()
            self._trail.clear()
            self._headings.clear()
            if abs(step) > _KEEP_FACING_WITHIN_M:
                self._facing, self._reversing = None, False
        return unbroken

    def _learn_noise(self) -> None:
        if len(self._recent) < 4:
            return
        (t0, a), (t1, b), (t2, c), (t3, d) = map(self._recent.__getitem__, range(-4, 0))
        if abs(t3 - 2 * t2 + t1) + abs(t2 - 2 * t1 + t0) < 1e-3:
            # A third difference cancels smooth motion and leaves 5.6 times white noise.
            seen_m = min(abs(d - 3 * c + 3 * b - a) / 5.6, 3 * self._noise_m + 0.002)
            self._noise_count = min(self._noise_count + 1, 50)
            self._noise_m += (seen_m - self._noise_m) / self._noise_count

    def _motion(self, reported_m_s: float | None) -> tuple[complex, float]:
        """The recent displacement, and the speed, which is 0 when standing."""
        window_s = min(max(30 * self._noise_m, 0.2), 2.0) - 1e-3
        now_s, now = self._recent[-1]
        then_s, then = next(
            (old for old in reversed(self._recent) if now_s - old[0] >= window_s), self._recent[0]
        )
        speed = abs(now - then) / (now_s - then_s)
        error_m_s = 5 * self._noise_m / (now_s - then_s)
        # The receiver's own speed comes from Doppler shift, so it is quieter and has no lag.
        if reported_m_s is not None and abs(reported_m_s - speed) < 0.7 + error_m_s:
            speed, error_m_s = reported_m_s, min(error_m_s, 0.3)
        return now - then, speed if speed > max(STANDING_M_S, error_m_s) else 0.0

    def _extend_trail(self, point: complex) -> None:
        if not self._trail:
            self._trail.append((0.0, self._recent[-2][1] - self._wandered))
        length_m, last = self._trail[-1]
        step = point - last
        if abs(step) < max(0.05, 5 * self._noise_m):
            return
        if self._facing is not None:
            travel = -self._facing if self._reversing else self._facing
            if _dot(step, travel) < -_COS_60 * abs(step):
                self._reversing = not self._reversing
                self._trail.clear()
                self._trail.append((length_m := 0.0, last))
        self._trail.append((length_m + abs(step), point))

    def _course(self) -> tuple[complex | None, float]:
        """The way of travel at the trail's end, and its curvature in 1/m, from two chords."""
        chord_m = min(max(150 * self._noise_m, 0.6), 4.0)
        if not self._trail or self._trail[-1][0] < max(0.5, chord_m / 2):
            return None, 0.0
        marks = [self._trail[-1]]
        for mark in reversed(self._trail):
            if marks[-1][0] - mark[0] >= chord_m:
                marks.append(mark)
                if len(marks) == 3:
                    break
        else:
            return _unit(marks[0][1] - self._trail[0][1]), 0.0
        new, old = marks[0][1] - marks[1][1], marks[1][1] - marks[2][1]
        span_m = (marks[0][0] - marks[2][0]) / 2
        curvature = cmath.phase(new * old.conjugate()) / span_m
        if abs(curvature) < max(9 * self._noise_m / span_m**2, 1 / _GENTLEST_RADIUS_M):
            return _unit(new + old), 0.0
        curvature = math.copysign(min(abs(curvature), 1 / _TIGHTEST_RADIUS_M), curvature)
        return _unit(new * cmath.exp(0.5j * curvature * abs(new))), curvature

    def _face_along(self, course: complex | None, curvature: float, moved_m: float) -> float:
        """Set the heading from the antenna's track, and return the turn in radians a metre.

        An antenna L ahead of the axle is carried sideways in a turn: its course leads the heading
        by an angle b, and the machine turns by sin(b) / L a metre. On a track of curvature k, b
        closes on asin(L k) as exp(-distance / L).
        """
        if course is None:
            return 0.0
        if self._reversing and self._trail[-1][0] > _LONGEST_REVERSE_M:
            self._reversing, self._facing = False, course
        lever_m, facing = self._lever_m, self._facing
        if self._reversing or not lever_m or facing is None:
            self._facing = -course if self._reversing else course
            return curvature
        steady = math.asin(min(max(lever_m * curvature, -_MOST_SLIP), _MOST_SLIP))
        before = cmath.phase(course * facing.conjugate()) - curvature * moved_m
        slip = steady + (before - steady) * math.exp(-moved_m / lever_m)
        self._facing = course * cmath.exp(-1j * slip)
        turn = math.sin(slip) / lever_m
        return turn if abs(turn) > 1 / _GENTLEST_RADIUS_M else 0.0

    def _measured_yaw(self, time_s: float, facing: complex) -> float:
        self._headings.append((time_s, facing))
        then_s, then = self._headings[-2 if self._slow_fixes() else 0]
        if then_s == time_s:
            return 0.0
        yaw_rad_s = cmath.phase(facing * then.conjugate()) / (time_s - then_s)
        return yaw_rad_s if abs(yaw_rad_s) > 0.02 else 0.0

    def _slow_fixes(self) -> bool:
        return (
            len(self._headings) > 1 and self._headings[-1][0] - self._headings[-2][0] > SLOW_FIXES_S
        )


def _dot(first: complex, second: complex) -> float:
    return first.real * second.real + first.imag * second.imag


def _unit(vector: complex) -> complex | None:
    return vector / abs(vector) if vector else None


class Projection:
    """A frame's projection for points along a track, as east + i·north.

    A call to PROJ costs as much as all the rest of handling a fix, so the projection is made
    linear about an anchor that follows the track.
    """

    def __init__(self, frame: LocalFrame) -> None:
        self._frame = frame
        self._anchor(frame.lon_deg, frame.lat_deg)

    def to_local(self, lon_deg: float, lat_deg: float) -> complex:
        """Local metres; not finite on the far side of the globe."""
        step = (lon_deg - self._lon_deg) * self._east + (lat_deg - self._lat_deg) * self._north
        if abs(step) < _REACH_M:
            return self._point + step
        self._anchor(lon_deg, lat_deg)
        return self._point

    def from_local(self, point: complex) -> tuple[float, float]:
        """Longitude and latitude."""
        step, east, north = point - self._point, self._east, self._north
        if abs(step) < _REACH_M and (area := (east.conjugate() * north).imag):
            return (
                self._lon_deg + (step.conjugate() * north).imag / area,
                self._lat_deg + (east.conjugate() * step).imag / area,
            )
        self._anchor(*map(float, self._frame.from_local(point.real, point.imag)))
        return self._lon_deg, self._lat_deg

    def _anchor(self, lon_deg: float, lat_deg: float) -> None:
        x_m, y_m = self._frame.to_local(
            [lon_deg, lon_deg + _STEP_DEG, lon_deg], [lat_deg, lat_deg, lat_deg + _STEP_DEG]
        )
        point, east, north = map(complex, x_m, y_m)
        self._lon_deg, self._lat_deg, self._point = lon_deg, lat_deg, point
        self._east, self._north = (east - point) / _STEP_DEG, (north - point) / _STEP_DEG
        if not cmath.isfinite(self._east + self._north):
            self._east = self._north = complex(math.nan)
