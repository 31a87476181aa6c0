"""A simulated GNSS receiver, which sends NMEA sentences with latency and drift."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import reduce
from operator import xor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware_sim.routes.route import Route
from prescription.base.arrays import Floats, Ints
from prescription.taskmap import LocalFrame

Burst = tuple[float, bytes]
"""When a receiver starts to send the sentences of one fix, and those sentences."""

Texts = NDArray[np.uint8]
"""A row of bytes for each fix. Zeros are padding, and are not sent."""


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
# Noise is drawn for so many fixes at a time, and up to so many draws are made into sentences.
_BATCH, _MOST_BATCHES = 100, 32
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
        is_noisy = self.grade.error_m > 0
        first, batches = 0, 3
        while True:
            batches = min(2 * batches, _MOST_BATCHES)
            noise = np.hstack(list(random.standard_normal((batches, 4, _BATCH))))
            # Fixes are taken at times that a stamp of two decimals can hold.
            time_s = np.round(np.arange(first, first := first + batches * _BATCH) / self.rate_hz, 2)
            roll_deg = self.roll_deg * (1 + _ROCKING_SHARE * np.sin(math.tau * time_s / _ROCKING_S))
            lean_m = self.height_m * np.sin(np.radians(roll_deg))
            x_m, y_m = route.place(time_s, lean_m, self.antenna_ahead_m)
            error_m = np.hstack(list(itertools.islice(drift, batches))) + jitter_m * noise[:2]
            lon, lat = frame.from_local(x_m + error_m[0], y_m + error_m[1])
            heading = route.at(route.heading_rad, time_s)
            ahead_m_s = route.speed_at(time_s)
            right_m_s = route.at(route.yaw_rad_s, time_s) * self.antenna_ahead_m
            right_m_s += route.at(route.sideways_m_s, time_s)
            astray_m_s = _COURSE_ERROR_M_S * is_noisy * noise[2]
            course_deg = np.degrees(heading + np.arctan2(right_m_s + astray_m_s, ahead_m_s))
            facing_deg = np.degrees(heading) + _HEADING_ERROR_DEG * is_noisy * noise[3]
            sentences = self._sentences(
                _stamps(start, time_s),
                _joined(_angles(lat, 2, "NS"), ",", _angles(lon, 3, "EW")),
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
                errors.append(smooth)
            yield np.array(errors).view(np.float64).reshape(-1, 2).T

    def _sentences(
        self,
        stamps: tuple[Texts, Texts],
        place: Texts,
        speed_m_s: Floats,
        course_deg: Floats,
        facing_deg: Floats,
        roll_deg: Floats,
    ) -> list[bytes]:
        """The sentences of each fix of a batch."""
        quality, mode = self.grade.quality, self.grade.mode
        clock, date = stamps
        knots, course = _decimals(speed_m_s / _KNOT_M_S, 3), _bearings(course_deg)
        bodies = [
            _joined("GNGGA,", clock, ",", place, f",{quality},14,0.8,60.0,M,30.0,M,,"),
            _joined(
                "GNRMC,", clock, ",A,", place, ",", knots, ",", course, ",", date, f",,,{mode}"
            ),
        ]
        if self.dual_antenna:
            bodies.append(_joined("GNHDT,", _bearings(facing_deg), ",T"))
        if self.height_m:
            roll = _joined(_letters("+-", np.signbit(roll_deg)), _decimals(np.abs(roll_deg), 2))
            bodies.append(_joined("PASHR,", clock, ",,T,", roll, ",,,,,,1,1"))
        fixes = _joined(*map(_framed, bodies), "|")
        return fixes.tobytes().replace(b"\0", b"").split(b"|")[:-1]


def sentence(body: bytes) -> bytes:
    """A whole NMEA sentence from what stands between its $ and its *."""
    return _FRAMING % (body, reduce(xor, body, 0))


def _framed(bodies: Texts) -> Texts:
    """As `sentence`, for many at once. The zeros of padding change no checksum."""
    checksums = np.bitwise_xor.reduce(bodies, axis=1)
    high, low = (_letters("0123456789ABCDEF", half) for half in np.divmod(checksums, 16))
    return _joined("$", bodies, "*", high, low, "\r\n")


def _stamps(start: datetime, time_s: Floats) -> tuple[Texts, Texts]:
    """Each time as hhmmss.ss, and its date as ddmmyy."""
    zero = np.datetime64(start.replace(tzinfo=None), "ms")
    times = zero + np.rint(time_s * 1000).astype("m8[ms]")
    iso = times.astype("S23").view(np.uint8).reshape(-1, 23)  # 2030-05-20T09:00:00.000
    return iso[:, [11, 12, 14, 15, 17, 18, 19, 20, 21]], iso[:, [8, 9, 5, 6, 2, 3]]


def _angles(degrees: Floats, digits: int, sides: str) -> Texts:
    # Rounding before the split keeps the minutes under 60.
    whole, rest = np.divmod(np.rint(np.abs(degrees) * 60e7).astype(np.int64), 600_000_000)
    text = _digits(whole * 10**9 + rest, digits + 9)
    return _joined(text[:, :-7], ".", text[:, -7:], ",", _letters(sides, degrees < 0))


def _bearings(degrees: Floats) -> Texts:
    return _decimals(degrees.round(2) % 360, 2)


def _decimals(numbers: Floats, decimals: int) -> Texts:
    """Numbers that are not negative, with no leading zeros."""
    counts = np.rint(numbers * 10**decimals).astype(np.int64)
    text = _digits(counts, max(len(str(counts.max())), decimals + 1))
    leading = text[:, : -decimals - 1]
    leading[np.logical_and.accumulate(leading == ord("0"), axis=1)] = 0
    return _joined(text[:, :-decimals], ".", text[:, -decimals:])


def _digits(counts: Ints, width: int) -> Texts:
    return (counts[:, None] // 10 ** np.arange(width)[::-1] % 10 + ord("0")).astype(np.uint8)


def _letters(choices: str, which: NDArray[Any]) -> Texts:
    return np.frombuffer(choices.encode(), np.uint8)[which.astype(np.intp), None]


def _joined(*parts: Texts | str) -> Texts:
    """Put texts side by side. A string stands in every row."""
    rows = next(len(part) for part in parts if not isinstance(part, str))
    return np.hstack(
        [
            np.frombuffer(part.encode() * rows, np.uint8).reshape(rows, -1)
            if isinstance(part, str)
            else part
            for part in parts
        ]
    )
