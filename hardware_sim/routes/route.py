"""The boom's true position over time, and the speed at which a driver follows a path."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from prescription.base.arrays import Floats
from prescription.base.errors import InputError

STEP_S = 0.1
MAX_DURATION_S = 48 * 3600.0
WAIT_S = 10.0
"""The driver stands this long at the start, while the console connects."""

_PATH_STEP_M = 0.25
# A driver's habits; all are judgement.
_STEERING_M = 1.0
_ACCELERATION_M_S2 = 0.7
_TIP_SPEED_SHARE = 1.15
_REST_S = 2.0


@dataclass(frozen=True, eq=False)
class Route:
    """The centre of the boom in local metres, every `STEP_S` seconds from time 0.

    `heading_rad` is the way that the machine faces, clockwise from north, and never wraps.
    """

    x_m: Floats
    y_m: Floats
    heading_rad: Floats

    @classmethod
    def along(
        cls, path_m: ArrayLike, speed_m_s: float, boom_m: float, *, wait_s: float = WAIT_S
    ) -> Route:
        """Drive a path of (x, y) points from rest to rest.

        The driver steers gradually, and slows in bends so that the outer tip of the boom is at
        most 15% faster than `speed_m_s`.
        """
        x_m, y_m = (smooth(axis, _STEERING_M / _PATH_STEP_M) for axis in resample(path_m).T)
        along_m = np.concatenate([[0.0], np.cumsum(np.hypot(np.diff(x_m), np.diff(y_m)))])
        heading = np.unwrap(np.arctan2(np.gradient(x_m), np.gradient(y_m)))
        bend = np.abs(np.gradient(heading)) / np.maximum(np.gradient(along_m), 1e-3)
        limit = speed_m_s * np.minimum(1, _TIP_SPEED_SHARE / (1 + bend * boom_m / 2))
        limit[[0, -1]] = 0
        speed = _within_acceleration(limit, along_m)
        took_s = 2 * np.diff(along_m) / (speed[1:] + speed[:-1])
        reached_s = wait_s + np.concatenate([[0.0], np.cumsum(took_s)])
        check_duration(reached_s[-1])

        time_s = np.arange(math.ceil((reached_s[-1] + _REST_S) / STEP_S) + 1) * STEP_S
        leg = np.clip(np.searchsorted(reached_s, time_s) - 1, 0, len(took_s) - 1)
        since_s = np.clip(time_s - reached_s[leg], 0, took_s[leg])
        gain = np.diff(speed)[leg] / np.maximum(took_s[leg], 1e-9)
        at_m = along_m[leg] + speed[leg] * since_s + gain * since_s**2 / 2
        return cls(*(np.interp(at_m, along_m, values) for values in (x_m, y_m, heading)))

    @property
    def duration_s(self) -> float:
        """Time of the last position."""
        return (len(self.x_m) - 1) * STEP_S

    @property
    def length_m(self) -> float:
        """Distance driven."""
        return float(np.abs(self.speed_m_s).sum() * STEP_S)

    @cached_property
    def speed_m_s(self) -> Floats:
        """Forward speed at each step; negative when reversing."""
        east, north = np.gradient(self.x_m, STEP_S), np.gradient(self.y_m, STEP_S)
        return east * np.sin(self.heading_rad) + north * np.cos(self.heading_rad)

    @cached_property
    def sideways_m_s(self) -> Floats:
        """Speed to the right at each step."""
        east, north = np.gradient(self.x_m, STEP_S), np.gradient(self.y_m, STEP_S)
        return east * np.cos(self.heading_rad) - north * np.sin(self.heading_rad)

    @cached_property
    def yaw_rad_s(self) -> Floats:
        """Rate of turning to the right at each step."""
        return np.gradient(self.heading_rad, STEP_S)

    def until(self, time_s: float) -> Route:
        """The first part of the route."""
        steps = slice(max(round(time_s / STEP_S), 1) + 1)
        return Route(self.x_m[steps], self.y_m[steps], self.heading_rad[steps])

    def behind(self, distance_m: float) -> Route:
        """The route of a boom that is carried so far behind this one, and swings out in turns."""
        heading = self.heading_rad
        x_m, y_m = self.x_m - distance_m * np.sin(heading), self.y_m - distance_m * np.cos(heading)
        return Route(x_m, y_m, heading)

    def at(self, values: Floats, time_s: Floats) -> Floats:
        """One of the route's series at any times; it holds its first and last value beyond them."""
        step = np.clip(time_s / STEP_S, 0, len(values) - 1)
        before = np.minimum(step.astype(np.intp), len(values) - 2)
        return values[before] + (step - before) * (values[before + 1] - values[before])

    def place(
        self, time_s: Floats, right_m: Floats | float = 0.0, ahead_m: float = 0.0
    ) -> tuple[Floats, Floats]:
        """(x, y) of a point on the machine, given from the centre of the boom."""
        heading = self.at(self.heading_rad, time_s)
        sin, cos = np.sin(heading), np.cos(heading)
        return (
            self.at(self.x_m, time_s) + right_m * cos + ahead_m * sin,
            self.at(self.y_m, time_s) - right_m * sin + ahead_m * cos,
        )

    def speed_at(self, time_s: Floats, right_m: Floats | float = 0.0) -> Floats:
        """Forward speed of a point on the boom."""
        return self.at(self.speed_m_s, time_s) - right_m * self.at(self.yaw_rad_s, time_s)


def check_duration(duration_s: float) -> None:
    """Refuse a route that is too long to simulate."""
    if duration_s > MAX_DURATION_S:
        raise InputError(
            "The route takes about {hours:,.0f} hours, and the simulator's limit is "
            "{limit:g}. Check {--speed} and {--boom}, or try a part of the field.",
            hours=duration_s / 3600,
            limit=MAX_DURATION_S / 3600,
        )


def resample(path_m: ArrayLike) -> Floats:
    """A path's (x, y) points at even, short steps."""
    points = np.asarray(path_m, np.float64)
    along_m = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])
    at_m = np.linspace(0, along_m[-1], max(math.ceil(along_m[-1] / _PATH_STEP_M), 2) + 1)
    return np.column_stack([np.interp(at_m, along_m, axis) for axis in points.T])


def smooth(values: Floats, sigma_steps: float) -> Floats:
    """A Gaussian average that leaves a straight line, and its ends, where they are."""
    reach = math.ceil(3 * sigma_steps)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma_steps) ** 2)
    padded = np.pad(values, reach, "reflect", reflect_type="odd")
    return np.convolve(padded, weights / weights.sum(), "valid")


def _within_acceleration(limit_m_s: Floats, along_m: Floats) -> Floats:
    """The greatest speeds under a limit: v² changes by at most 2a a metre, in both directions."""
    ramp = 2 * _ACCELERATION_M_S2 * along_m
    gaining = np.minimum.accumulate(limit_m_s**2 - ramp) + ramp
    braking = np.minimum.accumulate((limit_m_s**2 + ramp)[::-1])[::-1] - ramp
    return np.sqrt(np.maximum(np.minimum(gaining, braking), 0))
