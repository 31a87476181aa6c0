"""Estimate the antenna's heading and motion from a stream of positions."""

from __future__ import annotations

import cmath
import math
from collections import deque

from controller.position.course import (
    GENTLEST_RADIUS_M,
    SHORTEST_CHORD_M,
    Doppler,
    Trail,
    chord_for,
)
from controller.position.facing import Facing
from controller.position.jumps import JUMP_M, Jumps
from controller.position.nmea import Speed
from controller.position.pose import SLOW_FIXES_S, STANDING_M_S, Pose, direction_of, dot

_HARDEST_M_S2 = 4.0
# No sprayer changes its speed by more than this, between two fixes or in a gap.
_MOST_GAIN_M_S = 12.0
# The sine of the greatest angle between an antenna's course and the machine's heading.
_MOST_SLIP = 0.8
_FIRST_NOISE_M = 0.005
_LONGEST_GAP_S = 2.6
_LEAST_STEP_M = 0.15
# A receiver's first fixes often jump to the truth, and a track so young proves nothing.
_YOUNG_S = 3.0
# A step back is more than 120° from the way of travel; two antennas disagree with it beyond 60°.
_COS_60 = 0.5
# Judgement: how far out the heading may be before the track is long enough to show a bend.
_FIRST_SKEW_RAD = 0.25
# The same for each metre of chord that noisy fixes need beyond the shortest: a tight turn's.
_SKEW_RAD_M = 0.15
# And for each metre that roll carries the antenna aside.
_ROCKING_RAD_M = 0.6
# Judgement: the bend that slow or noisy fixes can hide.
_LATE_BEND_RAD_M = 0.01
# Judgement: the circle that the antenna may creep round while a tracked machine turns on the spot.
_PIVOT_RADIUS_M = 0.2
LEAST_SKEW_RAD, MOST_SKEW_RAD = 0.005, math.pi / 2


class Tracker:
    """Turns positions into poses, with one antenna or two.

    The lengths over which speed, heading and curvature are measured follow the noise that the
    receiver shows.

    Args:
        lever_m: From the axle that does not steer forward to the antenna.

    Attributes:
        pose: Of the ground under the antenna's mount. None until the heading is known.
        facing: Which end is the front, and how sure that is.
        jumps: Steps of the receiver's error.
        skew_rad: How far out the heading may still be after a start, a break or a reverse.
        step_s: The time between the last two fixes.
        turn_age_s: How old the evidence for the rate of turn was at the last fix.
        heading_disagrees: Whether a measured heading is being ignored as lying across the track.
    """

    def __init__(self, lever_m: float) -> None:
        self._lever_m = lever_m
        self.pose: Pose | None = None
        self.facing, self.jumps = Facing(), Jumps()
        self.skew_rad, self.step_s, self.turn_age_s = _FIRST_SKEW_RAD, 0.0, 0.0
        self.heading_disagrees = False
        self._noise_m, self._noise_count = _FIRST_NOISE_M, 1
        self._rounding_m = math.inf
        self._first_s = math.nan
        self._recent: deque[tuple[float, complex]] = deque(maxlen=48)
        self._headings: deque[tuple[float, complex]] = deque(maxlen=4)
        self._trail, self._doppler = Trail(), Doppler()
        self._lag_m, self._is_late = 0.0, False
        self._velocity = 0j
        # Steps of the receiver's error, and its wander while standing, are kept out of the track.
        self._stepped = self._wandered = self._crept = 0j
        self._steps: list[complex] = []
        self._left = 0j

    @property
    def unseen_rad_m(self) -> float:
        """The curvature that the machine may be on without the track showing it yet."""
        if not self._trail.shows_bends:
            return _SKEW_RAD_M
        return _LATE_BEND_RAD_M if self._is_late else 0.0

    def allow_for_rounding(self, resolution_m: float) -> None:
        """Expect at least the noise of positions that are rounded to this step.

        Rounding repeats in patterns that look like turns, and that hide from the measure of noise.
        The finest step seen counts, since some receivers drop trailing zeros.
        """
        if (rounding_m := resolution_m / math.sqrt(12)) < self._rounding_m:
            self._rounding_m, self._noise_m, self._noise_count = rounding_m, _FIRST_NOISE_M, 1
        if self._noise_m < self._rounding_m:
            self._noise_m = self._rounding_m

    def update(
        self,
        time_s: float,
        position: complex,
        reported: Speed | None,
        measured: complex | None,
        lean_m: float = 0.0,
    ) -> bool:
        """Take a fix, with any speed and facing that came with it. False if the track broke.

        `lean_m` is how far roll has carried the antenna to the right.
        """
        upright = self._upright(position, lean_m) if lean_m else position
        unbroken = self._continue_track(time_s, upright)
        point, recent, facing = upright - self._stepped, self._recent, self.facing
        recent.append((time_s, point))
        if len(recent) < 2:
            self.pose = None
            return unbroken
        self._learn_noise()
        motion, speed = self._motion(reported.speed_m_s if reported else None)
        if speed:
            self._extend_trail(point - self._wandered)
            self._crept = 0j
        else:
            self._stand(point - recent[-2][1])
        course, curvature = self._course(time_s, point, reported)
        self.heading_disagrees = bool(
            measured and course and speed and abs(dot(measured, course)) < _COS_60
        )
        if measured and not self.heading_disagrees:
            facing.measure(measured)
            if speed:
                facing.reversing = dot(motion, measured) < 0
            self.skew_rad, yaw_rad_s = 0.0, self._measured_yaw(time_s, measured)
            self.turn_age_s = min(time_s - self._headings[0][0], max(self.step_s, 0.6)) / 2
        else:
            self._headings.clear()
            if course and facing.front is None:
                facing.find(time_s, point, course, speed)
            self._update_skew(speed * self.step_s, lean_m)
            yaw_rad_s = self._face_along(course, curvature, speed * self.step_s) * speed
            self.turn_age_s = speed and chord_for(self._noise_m) / speed + self.step_s / 2
        if (front := facing.front) is None:
            self.pose = None
        else:
            self._velocity = velocity = speed * (course or (-front if facing.reversing else front))
            ground = position + 1j * front * lean_m
            self.pose = Pose(ground, front, velocity, dot(velocity, front), speed and yaw_rad_s)
        return unbroken

    def _course(
        self, time_s: float, point: complex, reported: Speed | None
    ) -> tuple[complex | None, float]:
        """The way of travel and its curvature, from the best source that there is."""
        chord_m = chord_for(self._noise_m)
        course, curvature = self._trail.course(chord_m, self._noise_m)
        self._lag_m = chord_m - SHORTEST_CHORD_M
        self._is_late = self._lag_m > SHORTEST_CHORD_M or self.step_s > SLOW_FIXES_S
        if self._is_late and reported and reported.course_deg is not None:
            velocity = reported.speed_m_s * direction_of(reported.course_deg)
            found = self._doppler.course(time_s, point, velocity, self._noise_m)
            if found and course and dot(found[0], course) > 0:
                self._lag_m = 0.0
                if found[1] and (self.step_s > SLOW_FIXES_S or not self._trail.shows_bends):
                    return found[:2]
                if abs(found[0] - course) > 3 * found[2]:
                    course = found[0]
        return course, curvature

    def _upright(self, position: complex, lean_m: float) -> complex:
        """Take the rocking of the cab out of the track, where it would look like steering."""
        if (front := self.facing.front) is not None:
            if dot(left := 1j * front, self._left) < _COS_60:  # A new belief moves nothing.
                self._stepped += (left - self._left) * lean_m
            self._left = left
        return position + self._left * lean_m

    def _continue_track(self, time_s: float, position: complex) -> bool:
        recent = self._recent
        if not recent:
            self._first_s = time_s
            return True
        last_s, last = recent[-1]
        step, step_s = position - self._stepped - last, time_s - last_s
        self.step_s = step_s
        if self.jumps.offset:
            self.jumps.fade(time_s)
        unbroken = 0 < step_s <= _LONGEST_GAP_S
        if unbroken and len(recent) >= 2:
            before_s, before = recent[-2]
            surprise = step - (last - before) * (step_s / (last_s - before_s))
            slack_m = 6 * self._noise_m + _HARDEST_M_S2 / 2 * step_s * step_s
            if abs(surprise) > slack_m + _LEAST_STEP_M:
                unbroken = self._take_step(time_s, surprise, slack_m)
            elif self._steps:
                self._steps = []
        elif self._jumps_unseen(time_s, step, abs(step_s), is_gap=not unbroken):
            unbroken = False
        if not unbroken:
            self.facing.lose(last_s, self.pose and self.pose._replace(position=last))
            recent.clear()
            self._headings.clear()
            self._doppler = Doppler()
            self._trail, self._steps, self.skew_rad = Trail(), [], _FIRST_SKEW_RAD
        return unbroken

    def _take_step(self, time_s: float, surprise: complex, slack_m: float) -> bool:
        """Deal with a fix that is not where the last two pointed. False if the track is lost."""
        steps = self._steps
        repeats = bool(steps) and abs(surprise - steps[-1]) < abs(surprise) / 2
        if repeats and abs(sum(steps)) < 2 * _MOST_GAIN_M_S * self.step_s:
            # The same surprise twice running is the machine's own doing.
            self.jumps.retract()
            self._steps = []
        elif self.pose or abs(surprise) > slack_m + JUMP_M:
            self._note_step(time_s, surprise, slack_m)
            steps.append(surprise)
        return not (repeats and len(self._steps) > 2)

    def _jumps_unseen(self, time_s: float, step: complex, step_s: float, *, is_gap: bool) -> bool:
        """Look for a jump, or the end of one, where no two fixes point the way."""
        surprise, offset = step - self._velocity * step_s, self.jumps.offset
        gain_m_s = min(_HARDEST_M_S2 / 2 * step_s, _MOST_GAIN_M_S) if is_gap else _MOST_GAIN_M_S
        slack_m = 6 * self._noise_m + gain_m_s * step_s
        if self.jumps.jumped and abs(surprise + offset) < abs(offset) / 4:
            surprise = -offset
        elif abs(step) <= abs(self._velocity) * step_s + slack_m + JUMP_M:
            return False
        self._note_step(time_s, surprise, min(slack_m, abs(surprise) / 4))
        return True

    def _note_step(self, time_s: float, by: complex, slack_m: float) -> None:
        self._stepped += by
        if self.pose or abs(time_s - self._first_s) > _YOUNG_S:
            self.jumps.step(time_s, by, slack_m, follows_another=bool(self._steps))

    def _learn_noise(self) -> None:
        recent = self._recent
        if len(recent) < 4:
            return
        (t0, a), (t1, b), (t2, c), (t3, d) = recent[-4], recent[-3], recent[-2], recent[-1]
        if abs(t3 - 2 * t2 + t1) + abs(t2 - 2 * t1 + t0) < 1e-3:
            # A third difference cancels smooth motion and leaves 5.6 times white noise.
            # Between slow fixes it leaves much of the steering too, which must count for little.
            most_m = (3 if t3 - t2 < SLOW_FIXES_S else 1.3) * self._noise_m + 0.002
            if (seen_m := abs(d - a + 3 * (b - c)) / 5.6) > most_m:
                seen_m = most_m
            self._noise_count += self._noise_count < 50
            self._noise_m += (seen_m - self._noise_m) / self._noise_count

    def _motion(self, reported_m_s: float | None) -> tuple[complex, float]:
        """The recent displacement, and the speed, which is 0 when standing."""
        window_s = 30 * self._noise_m
        window_s = (0.2 if window_s < 0.2 else min(window_s, 2.0)) - 1e-3
        now_s, now = then_s, then = self._recent[-1]
        for then_s, then in reversed(self._recent):  # noqa: B007
            if now_s - then_s >= window_s:
                break
        speed = abs(now - then) / (now_s - then_s)
        error_m_s = 5 * self._noise_m / (now_s - then_s)
        # The receiver's own speed comes from Doppler shift, so it is quieter and has no lag.
        if reported_m_s is not None and abs(reported_m_s - speed) < 0.7 + error_m_s:
            speed, error_m_s = reported_m_s, error_m_s if error_m_s < 0.3 else 0.3
        return now - then, speed if speed > STANDING_M_S and speed > error_m_s else 0.0

    def _stand(self, step: complex) -> None:
        """Keep a step out of the track. It may be the receiver's wander, or a turn on the spot."""
        self._wandered += step
        self._crept += step
        crept_m = abs(self._crept) - 6 * self._noise_m
        self.skew_rad = max(self.skew_rad, min(crept_m / _PIVOT_RADIUS_M, MOST_SKEW_RAD))

    def _extend_trail(self, point: complex) -> None:
        facing = self.facing
        if not self._trail.points:
            self._trail.add(self._recent[-2][1] - self._wandered, 0.0)
        last = self._trail.points[-1]
        step_m = abs(step := point - last)
        if step_m < 0.05 or step_m < 5 * self._noise_m:
            return
        if facing.front is not None:
            onward_m = dot(step, -facing.front if facing.reversing else facing.front)
            if onward_m < -_COS_60 * step_m:
                facing.reversing = not facing.reversing
                self._trail = Trail()
                self._trail.add(last, 0.0)
            facing.travel(step_m)
        self._trail.add(point, step_m)

    def _update_skew(self, moved_m: float, lean_m: float) -> None:
        """Doubt the heading in reverse and on a young track, and less with each metre after."""
        is_young = not self._trail.shows_bends
        if is_young or self.facing.reversing:
            # The rocking of the cab cannot be taken out of the track until the front is known.
            rocked_rad = abs(lean_m) * _ROCKING_RAD_M if is_young else 0.0
            least_rad = _FIRST_SKEW_RAD + max(_SKEW_RAD_M * self._lag_m, rocked_rad)
            self.skew_rad = max(self.skew_rad, least_rad)
        elif self.skew_rad:
            settles_m = max(self._lever_m + self._lag_m, SHORTEST_CHORD_M)
            skew_rad = self.skew_rad * math.exp(-moved_m / settles_m)
            self.skew_rad = skew_rad if skew_rad > LEAST_SKEW_RAD else 0.0

    def _face_along(self, course: complex | None, curvature: float, moved_m: float) -> float:
        """Set the heading from the antenna's track, and return the turn in radians a metre.

        An antenna L ahead of the axle is carried sideways in a turn: its course leads the heading
        by an angle b, and the machine turns by sin(b) / L a metre. On a track of curvature k, b
        closes on asin(L k) as exp(-distance / L).
        """
        facing, lever_m = self.facing, self._lever_m
        if course is None or facing.front is None:
            return 0.0
        if facing.reversing or not lever_m:
            facing.front = -course if facing.reversing else course
            return curvature
        steady = math.asin(min(max(lever_m * curvature, -_MOST_SLIP), _MOST_SLIP))
        before = cmath.phase(course * facing.front.conjugate()) - curvature * moved_m
        slip = steady + (before - steady) * math.exp(-moved_m / lever_m)
        facing.front = course * cmath.exp(-1j * slip)
        turn = math.sin(slip) / lever_m
        return turn if abs(turn) > 1 / GENTLEST_RADIUS_M else 0.0

    def _measured_yaw(self, time_s: float, facing: complex) -> float:
        headings = self._headings
        headings.append((time_s, facing))
        if len(headings) < 2:
            return 0.0
        then_s, then = headings[-2 if time_s - headings[-2][0] > SLOW_FIXES_S else 0]
        yaw_rad_s = cmath.phase(facing * then.conjugate()) / (time_s - then_s)
        return yaw_rad_s if abs(yaw_rad_s) > 0.02 else 0.0
