"""A simulated GNSS receiver, which sends NMEA sentences with latency and drift."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import reduce
from operator import xor

import numpy as np

from hardware_sim.routes.route import Route
from prescription.base.arrays import Floats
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
_COURSE_ERROR_M_S = 0.03
_ROCKING_SHARE, _ROCKING_S = 0.3, 3.0
_KNOT_M_S = 1852 / 3600
_BATCH = 100
_FRAMING = b"$%s*%02X\r\n"


@dataclass(frozen=True)
class Receiver:
    """A receiver whose antenna is `antenna_ahead_m` before the centre of the boom.

    It sends GGA and RMC, and with two antennas HDT. Its error wanders over minutes, with a little
    jitter from fix to fix. On a machine that leans by `roll_deg` to the right, and rocks about
    that, an antenna `height_m` up is carried sideways, and the roll is sent as PASHR.
    """

    grade: Grade = GRADES["rtk"]
    rate_hz: float = 10.0
    latency_s: float = 0.1
    antenna_ahead_m: float = 0.0
    dual_antenna: bool = False
    height_m: float = 0.0
    roll_deg: float = 0.0

    def bursts(
        self, route: Route, frame: LocalFrame, start: datetime, seed: int
    ) -> Iterator[Burst]:
        """Every fix from `start` (UTC) on, without end."""
        random = np.random.default_rng([seed, 1])
        drift = self._drift(seed)
        jitter_m = min(_JITTER_SHARE * self.grade.error_m, _MOST_JITTER_M)
        first = 0
        while True:
            # Fixes are taken at times that a stamp of two decimals can hold.
            time_s = np.round(np.arange(first, first := first + _BATCH) / self.rate_hz, 2)
            roll_deg = self.roll_deg * (1 + _ROCKING_SHARE * np.sin(math.tau * time_s / _ROCKING_S))
            lean_m = self.height_m * np.sin(np.radians(roll_deg))
            x_m, y_m = route.place(time_s, lean_m, self.antenna_ahead_m)
            error_m = next(drift) + random.normal(0, jitter_m, (2, _BATCH))
            lon, lat = frame.from_local(x_m + error_m[0], y_m + error_m[1])
            heading = route.at(route.heading_rad, time_s)
            ahead_m_s = route.speed_at(time_s)
            right_m_s = route.at(route.yaw_rad_s, time_s) * self.antenna_ahead_m
            right_m_s += route.at(route.sideways_m_s, time_s)
            astray_m_s = random.normal(0, _COURSE_ERROR_M_S * (self.grade.error_m > 0), _BATCH)
            course_deg = np.degrees(heading + np.arctan2(right_m_s + astray_m_s, ahead_m_s))
            facing_deg = np.degrees(heading) + random.normal(
                0, _HEADING_ERROR_DEG * (self.grade.error_m > 0), _BATCH
            )
            sentences = self._sentences(
                list(_stamps(start, time_s)),
                zip(_angles(lat, 2, "NS"), _angles(lon, 3, "EW"), strict=True),
                np.hypot(ahead_m_s, right_m_s),
                course_deg,
                facing_deg,
                roll_deg,
            )
            yield from zip((time_s + self.latency_s).tolist(), sentences, strict=True)

    def greatest_drift_m(self, duration_s: float, seed: int) -> float:
        """How far the fixes of a run drift from the truth."""
        batches = itertools.islice(self._drift(seed), math.ceil(duration_s * self.rate_hz / _BATCH))
        return max(float(np.hypot(*errors_m).max()) for errors_m in batches)

    def _drift(self, seed: int) -> Iterator[Floats]:
        """Batches of east and north errors: a smoothed Gauss-Markov process."""
        random = np.random.default_rng([seed, 4])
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
        stamps: list[tuple[str, str]],
        places: Iterable[tuple[str, str]],
        speed_m_s: Floats,
        course_deg: Floats,
        facing_deg: Floats,
        roll_deg: Floats,
    ) -> list[bytes]:
        """The sentences of each fix of a batch."""
        quality, mode = self.grade.quality, self.grade.mode
        motions = np.column_stack([speed_m_s / _KNOT_M_S, course_deg.round(2) % 360]).tolist()
        gga, rmc = [], []
        for (clock, date), (lat, lon), (knots, course) in zip(stamps, places, motions, strict=True):
            gga.append(f"GNGGA,{clock},{lat},{lon},{quality},14,0.8,60.0,M,30.0,M,,")
            rmc.append(f"GNRMC,{clock},A,{lat},{lon},{knots:.3f},{course:.2f},{date},,,{mode}")
        kinds = [gga, rmc]
        if self.dual_antenna:
            kinds.append([f"GNHDT,{facing:.2f},T" for facing in facing_deg.round(2) % 360])
        if self.height_m:
            pairs = zip(stamps, roll_deg.tolist(), strict=True)
            kinds.append([f"PASHR,{at},,T,{roll:+.2f},,,,,,1,1" for (at, _), roll in pairs])
        return [b"".join(fix) for fix in zip(*map(_many_sentences, kinds), strict=True)]


def sentence(body: bytes) -> bytes:
    """A whole NMEA sentence from what stands between its $ and its *."""
    return _FRAMING % (body, reduce(xor, body, 0))


def _many_sentences(bodies: list[str]) -> list[bytes]:
    """As `sentence`, with all the checksums at once. NumPy pads with zeros, which change none."""
    texts = np.array(bodies, np.bytes_)
    checksums = np.bitwise_xor.reduce(texts.view(np.uint8).reshape(len(bodies), -1), axis=1)
    return [_FRAMING % pair for pair in zip(texts.tolist(), checksums.tolist(), strict=True)]


def _stamps(start: datetime, time_s: Floats) -> Iterator[tuple[str, str]]:
    """Each time as hhmmss.ss, and its date as ddmmyy."""
    zero = np.datetime64(start.replace(tzinfo=None), "ms")
    for iso in np.datetime_as_string(zero + np.rint(time_s * 1000).astype("m8[ms]")).tolist():
        yield iso[11:22].replace(":", ""), iso[8:10] + iso[5:7] + iso[2:4]


def _angles(degrees: Floats, digits: int, sides: str) -> list[str]:
    # Rounding before the split keeps the minutes under 60.
    whole, rest = np.divmod(np.rint(np.abs(degrees) * 60e7).astype(np.int64), 600_000_000)
    numbers = zip((whole * 10**9 + rest).tolist(), (degrees < 0).tolist(), strict=True)
    texts = ((str(number).zfill(digits + 9), sides[negative]) for number, negative in numbers)
    return [f"{text[:-7]}.{text[-7:]},{side}" for text, side in texts]
