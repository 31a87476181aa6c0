"""Place the boom from the antenna's pose, through the hitch if the sprayer is trailed."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

from controller.position.course import GENTLEST_RADIUS_M
from controller.position.pose import Pose, dot
from controller.position.sighting import Sighting
from controller.position.tracker import LEAST_SKEW_RAD
from controller.settings import Settings

# Judgement: how far from straight a trailer may stand at the start, or come to in reverse.
_UNKNOWN_HITCH_RAD = 0.9
# Over a longer way between two poses, the path of the hitch is not known.
_LONGEST_STRIDE_M = 6.0
_STEERING_MEMORY_S, _LEAST_STEERING_RAD_S = 2.0, 0.002
_MOST_BENT_RAD = 1.0
_SLOW_M_S, _FASTEST_REVERSE_M_S = 0.5, 10 / 3.6


class Whereabouts(NamedTuple):
    """Where the boom is taken to be, and where else it may be.

    Attributes:
        pose: Of the boom's centre.
        error_m: How far it may be from there, in any direction.
        skew_rad: How far it may be turned, either way, about a point `pivot_m` ahead of it.
        turned_round: Where it is if the machine faces the other way, until that is ruled out.
        jumped_by: From where the positions put it before a jump, while that is not undone.
        steering_rad_s: How much its rate of turn has lately changed, and so may change again.
        unseen_rad_m: The curvature that it may be on without the track showing it yet.
        turn_age_s: How old the evidence for its rate of turn is.
    """

    pose: Pose
    error_m: float = 0.0
    skew_rad: float = 0.0
    pivot_m: float = 0.0
    turned_round: Whereabouts | None = None
    jumped_by: complex = 0j
    steering_rad_s: float = 0.0
    unseen_rad_m: float = 0.0
    turn_age_s: float = 0.0


class Mounting:
    """How the boom is joined to the antenna: rigidly, or by a drawbar on a hitch.

    A trailer's axle moves only along the drawbar. When its hitch moves a distance s in a straight
    line, the angle b between that line and a drawbar of length L follows the tractrix
    tan(b / 2) = tan(b0 / 2) exp(-s / L). An error in b dies away as fast going forward, and grows
    as fast in reverse, where the driver is taken to keep the trailer following.
    """

    def __init__(self, settings: Settings) -> None:
        self._ahead_m = settings.antenna_ahead_m
        self._to_boom = complex(-settings.antenna_ahead_m, settings.antenna_right_m)
        self._hitch_m = settings.hitch_ahead_m
        self._drawbar_m = (self._hitch_m or 0.0) - settings.trailer_axle_ahead_m
        axle_m = settings.axle_ahead_m
        # A bend of curvature k sets the boom askew of the antenna's course by about k times this.
        self._bent_m = 2 * (0.0 if axle_m is None else self._ahead_m - axle_m)
        self._bent_m += self._ahead_m if self._hitch_m else 0.0
        self._yaws_rad_s = 0.0, 0.0
        self._hitch: Pose | None = None
        self._trailer, self._skew_rad = 0j, _UNKNOWN_HITCH_RAD

    def locate(self, antenna: Pose, seen: Sighting) -> Whereabouts:
        """Follow the antenna to its newest pose, which is that of `seen`."""
        offset, skew_rad, error_m = seen.jumped_by, seen.skew_rad, seen.error_m
        unseen_rad_m = seen.unseen_rad_m
        steering = self._steering_rad_s(antenna.yaw_rad_s, seen.step_s)
        if self._hitch_m is None:
            pose, pivot_m = antenna.at(self._to_boom), self._ahead_m
        else:
            to_hitch, pivot_m = self._to_boom + self._hitch_m, self._hitch_m
            pose = self._trail(antenna.at(to_hitch)).at(-self._hitch_m)
            error_m, skew_rad = error_m + skew_rad * abs(to_hitch), self._skew_rad
            unseen_rad_m += skew_rad / self._drawbar_m
        other = None
        if not seen.facing_proved and not self._plainly_forward(antenna, seen):
            # Facing the other way it is reversing, and the track tells little of the boom's angle.
            bend = (abs(antenna.yaw_rad_s) + steering) / max(abs(antenna.velocity), _SLOW_M_S)
            other_rad = skew_rad + bend * self._bent_m
            if self._hitch_m and seen.facing_is_guess:
                other_rad = _UNKNOWN_HITCH_RAD
            turned = antenna.turned_round().at(self._to_boom)
            other = Whereabouts(
                turned, error_m, min(other_rad, max(skew_rad, _MOST_BENT_RAD)), pivot_m
            )
        return Whereabouts(
            pose,
            error_m,
            skew_rad,
            pivot_m,
            other,
            offset,
            steering,
            unseen_rad_m,
            seen.turn_age_s,
        )

    def _plainly_forward(self, antenna: Pose, seen: Sighting) -> bool:
        """With the antenna over the boom only its sides are at stake, and speed settles those."""
        is_fast = antenna.speed_m_s > _FASTEST_REVERSE_M_S
        return is_fast and not (self._to_boom or seen.facing_contested)

    def _steering_rad_s(self, yaw_rad_s: float, step_s: float) -> float:
        """The range of the rate of turn, with older values fading."""
        low, high = self._yaws_rad_s
        if low == high == yaw_rad_s:
            return 0.0
        kept = math.exp(-abs(step_s) / _STEERING_MEMORY_S)
        kept *= max(high, yaw_rad_s) - min(low, yaw_rad_s) > _LEAST_STEERING_RAD_S
        low, high = min(low - yaw_rad_s, 0.0) * kept, max(high - yaw_rad_s, 0.0) * kept
        self._yaws_rad_s = yaw_rad_s + low, yaw_rad_s + high
        return high - low

    def _trail(self, hitch: Pose) -> Pose:
        """The trailer's pose at its hitch."""
        last, self._hitch = self._hitch, hitch
        moved = hitch.position - last.position if last else 0j
        if last is None or abs(moved) > _LONGEST_STRIDE_M or dot(last.facing, hitch.facing) < 0.5:
            self._trailer, self._skew_rad = hitch.facing, _UNKNOWN_HITCH_RAD
        elif hitch.velocity and moved:
            kept = math.exp(-abs(moved) / self._drawbar_m)
            if hitch.speed_m_s > 0:
                way = moved / abs(moved)
                angle = cmath.phase(self._trailer * way.conjugate())
                self._trailer = way * cmath.exp(2j * math.atan(math.tan(angle / 2) * kept))
                self._skew_rad *= kept if self._skew_rad > LEAST_SKEW_RAD else 0.0
            else:
                angle = cmath.phase(self._trailer * last.facing.conjugate())
                self._trailer = hitch.facing * cmath.exp(1j * angle * kept)
                lost_rad = abs(angle) * (1 - kept) + max(self._skew_rad, 0.1) * (1 / kept - 1)
                self._skew_rad = min(self._skew_rad + lost_rad, _UNKNOWN_HITCH_RAD)
        velocity = hitch.velocity * self._trailer.conjugate()
        yaw_rad_s = velocity.imag / self._drawbar_m
        if abs(yaw_rad_s) * GENTLEST_RADIUS_M < abs(velocity):
            yaw_rad_s = 0.0
        return Pose(hitch.position, self._trailer, hitch.velocity, velocity.real, yaw_rad_s)
