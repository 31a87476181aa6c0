"""A position, heading and motion in local metres, and the projection that gives those metres.

Points and directions are complex numbers, east + i·north, so a rotation is a multiplication.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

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

# Within this distance of its anchor, a tangent plane is right to a millimetre up to 75° latitude.
_REACH_M = 30.0
_STEP_DEG = 1e-5


class Pose(NamedTuple):
    """The motion of one point of the machine, such as the antenna or the boom's centre.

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

    def at(self, offset: complex) -> Pose:
        """The pose of another point of the same rigid body, given as forward + i·left."""
        if not offset:
            return self
        position, facing, velocity, speed_m_s, yaw_rad_s = self
        arm = facing * offset
        velocity += 1j * yaw_rad_s * arm
        return Pose(
            position + arm, facing, velocity, speed_m_s - yaw_rad_s * offset.imag, yaw_rad_s
        )

    def straightened(self, since_s: float) -> Pose:
        """Return the pose as it would be if the turn had ended `since_s` earlier."""
        facing = self.facing * cmath.exp(-1j * self.yaw_rad_s * since_s)
        return Pose(self.position, facing, facing * self.speed_m_s, self.speed_m_s, 0.0)

    def turned_round(self) -> Pose:
        """The same motion, of a machine that faces the other way."""
        return self._replace(facing=-self.facing, speed_m_s=-self.speed_m_s)

    def place(self, offsets: Points, seconds: Floats) -> Points:
        """Where points fixed to the machine (forward + i·left) will be: (*times, points)."""
        if not self.yaw_rad_s:
            return np.add.outer(self.velocity * seconds, self.position + self.facing * offsets)
        turning_s = np.minimum(seconds, _TURN_HORIZON_S)[..., None]
        turn, to_centre = (
            np.exp(1j * self.yaw_rad_s * turning_s),
            1j * self.velocity / self.yaw_rad_s,
        )
        arms = self.facing * offsets - to_centre + self.velocity * (seconds[..., None] - turning_s)
        return self.position + to_centre + turn * arms


def direction_of(heading_deg: float) -> complex:
    """The unit vector of a heading clockwise from north."""
    return cmath.rect(1.0, math.radians(90 - heading_deg))


def heading_of(direction: complex) -> float:
    """Degrees clockwise from north."""
    return (90 - math.degrees(cmath.phase(direction))) % 360


def dot(first: complex, second: complex) -> float:
    """The scalar product of two vectors."""
    return first.real * second.real + first.imag * second.imag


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
