"""A GNSS receiver on the machine: NMEA sentences that are late and that drift."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np

from hardware_sim.routes.route import Route
from prescription.arrays import Floats
from prescription.taskmap import LocalFrame

Burst = tuple[float, bytes]
"""When a receiver starts to send the sentences of one fix, and those sentences."""


@dataclass(frozen=True)
class Grade:
    """A kind of correction: its GGA quality, RMC mode, and standard error along each axis."""

    quality: int
    mode: str
    error_m: float


# A circle of 2.45 standard errors holds 95% of fixes: 2.5 cm for RTK (Trimble's figure), and from
# secondary sources about 1 m for SBAS and 2.5 m with no correction. RTK float is judgement.
GRADES = {
    "exact": Grade(4, "R", 0.0),
    "rtk": Grade(4, "R", 0.01),
    "rtk-float": Grade(5, "F", 0.12),
    "sbas": Grade(2, "D", 0.4),
    "autonomous": Grade(1, "A", 1.0),
}
_DRIFT_S = 300.0
_DRIFT_SMOOTHING_S = 10.0
_JITTER_SHARE = 0.2
_MOST_JITTER_M = 0.01
_HEADING_ERROR_DEG = 0.1
_KNOT_M_S = 1852 / 3600
_BATCH = 100


@dataclass(frozen=True)
class Receiver:
    """A receiver whose antenna is `antenna_ahead_m` before the centre of the boom.

    It sends GGA and RMC, and with two antennas HDT. Its error wanders over minutes, with a little
    jitter from fix to fix.
    """

    grade: Grade = GRADES["rtk"]
    rate_hz: float = 10.0
    latency_s: float = 0.1
    antenna_ahead_m: float = 0.0
    dual_antenna: bool = False

    def bursts(
        self, route: Route, frame: LocalFrame, start: datetime, seed: int
    ) -> Iterator[Burst]:
        """Every fix from `start` (UTC) on, without end."""
        random = np.random.default_rng([seed, 1])
        drift = self._drift(random)
        jitter_m = min(_JITTER_SHARE * self.grade.error_m, _MOST_JITTER_M)
        first = 0
        while True:
            # Fixes are taken at times that a stamp of two decimals can hold.
            time_s = np.round(np.arange(first, first := first + _BATCH) / self.rate_hz, 2)
            x_m, y_m = route.place(time_s, ahead_m=self.antenna_ahead_m)
            error_m = next(drift) + random.normal(0, jitter_m, (2, _BATCH))
            lon, lat = frame.from_local(x_m + error_m[0], y_m + error_m[1])
            heading = route.at(route.heading_rad, time_s)
            ahead_m_s = route.speed_at(time_s)
            right_m_s = route.at(route.yaw_rad_s, time_s) * self.antenna_ahead_m
            course_deg = np.degrees(heading + np.arctan2(right_m_s, ahead_m_s))
            facing_deg = np.degrees(heading) + random.normal(
                0, _HEADING_ERROR_DEG * (self.grade.error_m > 0), _BATCH
            )
            columns = time_s, lon, lat, np.hypot(ahead_m_s, right_m_s), course_deg, facing_deg
            for at_s, *fix in np.column_stack(columns).tolist():
                yield at_s + self.latency_s, self._sentences(start + timedelta(seconds=at_s), *fix)

    def _drift(self, random: np.random.Generator) -> Iterator[Floats]:
        """Batches of east and north errors: a smoothed Gauss-Markov process."""
        kept = math.exp(-1 / (self.rate_hz * _DRIFT_S))
        followed = 1 - math.exp(-1 / (self.rate_hz * _DRIFT_SMOOTHING_S))
        rough = smooth = complex(*random.normal(0, self.grade.error_m, 2))
        while True:
            shocks = random.normal(0, self.grade.error_m * math.sqrt(1 - kept**2), 2 * _BATCH)
            errors = []
            for shock in shocks.view(complex).tolist():
                rough = kept * rough + shock
                smooth += followed * (rough - smooth)
                errors.append((smooth.real, smooth.imag))
            yield np.array(errors).T

    def _sentences(
        self,
        utc: datetime,
        lon: float,
        lat: float,
        speed_m_s: float,
        course_deg: float,
        facing_deg: float,
    ) -> bytes:
        clock = f"{utc.hour:02d}{utc.minute:02d}{utc.second:02d}.{utc.microsecond // 10_000:02d}"
        date = f"{utc.day:02d}{utc.month:02d}{utc.year % 100:02d}"
        place = f"{_angle(lat, 2, 'NS')},{_angle(lon, 3, 'EW')}"
        motion = f"{speed_m_s / _KNOT_M_S:.3f},{round(course_deg, 2) % 360:.2f}"
        bodies = [
            f"GNGGA,{clock},{place},{self.grade.quality},14,0.8,60.0,M,30.0,M,,",
            f"GNRMC,{clock},A,{place},{motion},{date},,,{self.grade.mode}",
        ]
        if self.dual_antenna:
            bodies.append(f"GNHDT,{round(facing_deg, 2) % 360:.2f},T")
        return b"".join([sentence(body.encode()) for body in bodies])


def sentence(body: bytes) -> bytes:
    """A whole NMEA sentence from what stands between its $ and its *."""
    return b"$%s*%02X\r\n" % (body, reduce(xor, body, 0))


def _angle(degrees: float, digits: int, sides: str) -> str:
    # Rounding before the split keeps the minutes under 60.
    whole, minutes = divmod(round(abs(degrees) * 60e7), 600_000_000)
    return f"{whole:0{digits}d}{minutes / 1e7:010.7f},{sides[degrees < 0]}"
