"""Position from a CAN bus: NMEA 2000 and J1939 frames in, the messages of NMEA 0183 out.

The layouts are second-hand: NMEA 2000's from the CANboat project's tables, and J1939's from
sensor manuals and other software that reads them.
"""

from __future__ import annotations

import datetime
import math
import statistics
import struct
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from controller.consoles.base import Lines
from controller.consoles.isobus.transport import Frame
from controller.position.nmea import DAY_S, STEEPEST_DEG, Date, Fix, Message, NoFix, Roll, Speed
from prescription.base import messages

RAPID_POSITION, RAPID_COURSE, GNSS_POSITION, ATTITUDE = 129025, 129026, 129029, 127257
VEHICLE_POSITION, VEHICLE_SPEED, TIME_AND_DATE = 65267, 65256, 65254
SLOPE, FINE_SLOPE = 61459, 61481

_GNSS = struct.Struct("<xHIqq8xBBBh2x4xB")
_UNSAFE = 3
_SOURCE_LOST_S = 3.0
# 129029 comes at least once a second, so a bare position waits this long for its time and kind.
_WAIT_FOR_TIME_S = 1.2
_KIND_LASTS_S = 2.5
_FAST_S = 0.26
_USUAL_PERIODS_S = (0.02, 0.04, 0.05, 0.1, 0.125, 0.2, 0.25, 0.5, 1.0, 2.0)
_FOLLOW = 0.1
_MOVING_M_S = 0.5
_RESOLUTION_M = 0.011  # Of 1e-7 degrees.
_EARLIEST_S = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC).timestamp()


class CanPositionDecoder:
    """Follows the one receiver on a bus, or the one at `address`.

    Speed and roll are taken only from that receiver, since a boom may have a slope sensor too.

    Args:
        utc_at_zero_s: POSIX time by the computer at time 0, for a receiver that tells no time.
        address: The receiver's, if the bus has several.

    Attributes:
        bytes_seen: All bytes fed.
        sentences: The receiver's frames that were read.
        damaged: Its messages that lacked a frame.
        noise_bytes: Always 0, since a bus delivers only whole frames.
    """

    def __init__(self, utc_at_zero_s: float, address: int | None = None) -> None:
        self.bytes_seen = self.sentences = self.damaged = self.noise_bytes = 0
        self._lines, self._wanted, self._utc_at_zero_s = Lines(), address, utc_at_zero_s
        self._heard_s: dict[int, float] = {}
        self._receiver: _Receiver | None = None

    def problem(self, now_s: float) -> str | None:
        """Why no position is taken, if the bus has too many receivers or not the one wanted."""
        found = sorted(at for at, heard_s in self._heard_s.items() if now_s < heard_s)
        if self._wanted is None and len(found) > 1:
            return messages.Message(
                "Receivers at the addresses {found} all send positions. Choose the one whose "
                "antenna you measured, with {--gps-address}.",
                found=messages.listing(found),
            )
        if self._wanted is not None and found and self._wanted not in found:
            return messages.Message(
                "No position comes from address {wanted}, only from {found}. "
                "Correct {--gps-address}.",
                wanted=self._wanted,
                found=messages.listing(found),
            )
        return None

    def feed(self, data: bytes, now_s: float) -> list[Message]:
        """The messages that these slcan lines complete."""
        self.bytes_seen += len(data)
        found: list[Message] = []
        for frame in filter(None, map(Frame.from_line, self._lines.feed(data))):
            if frame.pgn not in _READERS:
                continue
            if _holds_position(frame):
                self._heard_s[frame.source] = now_s + _SOURCE_LOST_S
            is_new = not self._receiver or self._receiver.address != frame.source
            if is_new and self._may_follow(frame, now_s):
                self._receiver = _Receiver(frame.source, now_s, self._utc_at_zero_s)
            if (receiver := self._receiver) and receiver.address == frame.source:
                self.sentences += 1
                found += _READERS[frame.pgn](receiver, frame.data.ljust(8, b"\xff"), now_s)
                self.damaged = receiver.damaged
        return [] if found and self.problem(now_s) else found

    def _may_follow(self, frame: Frame, now_s: float) -> bool:
        if self._wanted is not None:
            return frame.source == self._wanted
        if self._receiver and now_s < self._heard_s[self._receiver.address]:
            return False
        # Another address is followed only if no fix has been used: it may be another antenna.
        return _holds_position(frame) and not (self._receiver and self._receiver.has_fixed)


def _holds_position(frame: Frame) -> bool:
    if frame.pgn == GNSS_POSITION:
        return True
    offset = {RAPID_POSITION: False, VEHICLE_POSITION: True}.get(frame.pgn)
    return offset is not None and _place(frame.data.ljust(8, b"\xff"), offset) is not None


def _place(data: bytes, is_j1939: bool) -> tuple[float, float] | None:
    """Longitude and latitude, unless they are marked as not available."""
    lat, lon = struct.unpack("<II" if is_j1939 else "<ii", data)
    lon_deg, lat_deg = lon * 1e-7 - 210 * is_j1939, lat * 1e-7 - 210 * is_j1939
    return (lon_deg, lat_deg) if _is_place(lon_deg, lat_deg) else None


def _is_place(lon_deg: float, lat_deg: float) -> bool:
    return abs(lon_deg) <= 180 and abs(lat_deg) <= 90 and abs(lon_deg) + abs(lat_deg) > 1e-9


class _Pace:
    """Times positions that carry no time, by the even pace at which a receiver sends them."""

    def __init__(self) -> None:
        self.arrived_s = self._time_s = -math.inf
        self._steps_s: deque[float] = deque(maxlen=9)

    def time_s(self, now_s: float) -> float | None:
        """When the position that arrives now was due. None if it may have waited in a buffer."""
        step_s, self.arrived_s = now_s - self.arrived_s, now_s
        if not _USUAL_PERIODS_S[0] / 2 < step_s < 1.5 * _USUAL_PERIODS_S[-1]:
            return None
        self._steps_s.append(step_s)
        usual_s = statistics.median_low(self._steps_s)
        period_s = min(_USUAL_PERIODS_S, key=lambda period_s: abs(math.log(period_s / usual_s)))
        if not 0.3 * period_s < step_s < 2.5 * period_s:
            return None
        late_s = math.remainder(min(now_s - self._time_s, 60.0), period_s)
        if now_s - self._time_s > 5 * period_s or abs(late_s) > 0.4 * period_s:
            late_s = 0.0
        self._time_s = now_s - (1 - _FOLLOW) * late_s
        return self._time_s


class _Receiver:
    """One receiver's messages. Of its kinds of position, only the best is passed on."""

    def __init__(self, address: int, now_s: float, utc_at_zero_s: float) -> None:
        self.address, self.damaged, self.has_fixed = address, 0, False
        self._found_s, self._utc_at_zero_s = now_s, utc_at_zero_s
        self._packet, self._next_frame = b"", -1
        self._kind: tuple[float, Fix | NoFix] | None = None
        self._gnss_steps_s: deque[float] = deque(maxlen=5)
        self._gnss_time_s = math.nan
        self._rapid, self._vehicle = _Pace(), _Pace()
        self._place: tuple[float, float] | None = None
        self._speed_m_s, self._has_time = 0.0, False

    def gnss_position(self, data: bytes, now_s: float) -> list[Message]:
        """A fast packet: each frame has a sequence and a frame number, and the first the size."""
        if data[0] & 0x1F == 0:
            self.damaged += self._next_frame >= 0
            self._packet = b""
        elif data[0] != self._next_frame:
            self.damaged += self._next_frame >= 0
            self._next_frame = -1
            return []
        self._packet, self._next_frame = self._packet + data[1:], data[0] + 1
        if len(self._packet) <= (size := self._packet[0]):
            return []
        self._next_frame = -1
        return self._gnss(self._packet[1 : size + 1], now_s) if size >= _GNSS.size else []

    def rapid_position(self, data: bytes, now_s: float) -> list[Message]:
        return self._bare(_place(data, False), self._rapid.time_s(now_s), now_s)

    def vehicle_position(self, data: bytes, now_s: float) -> list[Message]:
        time_s = self._vehicle.time_s(now_s)
        if now_s < self._rapid.arrived_s + _KIND_LASTS_S:
            return []
        return self._bare(_place(data, True), time_s, now_s)

    def rapid_course(self, data: bytes, now_s: float) -> list[Message]:
        course, speed = struct.unpack_from("<HH", data, 2)
        is_true = data[1] & 3 == 0
        return self._speed(speed, 0.01, math.degrees(course * 1e-4) if is_true else math.nan)

    def vehicle_speed(self, data: bytes, now_s: float) -> list[Message]:
        # Its compass bearing may be a heading or a course, so it is left out.
        return self._speed(int.from_bytes(data[2:4], "little"), 1 / 256 / 3.6, math.nan)

    def attitude(self, data: bytes, now_s: float) -> list[Message]:
        return _roll(math.degrees(int.from_bytes(data[5:7], "little", signed=True) * 1e-4))

    def slope(self, data: bytes, now_s: float) -> list[Message]:
        is_faulty = data[6] >> 2 & 3 == 2
        return [] if is_faulty else _roll(int.from_bytes(data[2:4], "little") * 0.002 - 64)

    def fine_slope(self, data: bytes, now_s: float) -> list[Message]:
        is_faulty = data[6] >> 6 == 2
        return [] if is_faulty else _roll(int.from_bytes(data[3:6], "little") / 32768 - 250)

    def time_and_date(self, data: bytes, now_s: float) -> list[Message]:
        quarters, minute, hour, month, quarter_days, year = data[:6]
        if self._kind or year > 250:
            return []
        try:
            day = math.ceil(quarter_days / 4)
            at = datetime.datetime(1985 + year, month, day, hour, minute, tzinfo=datetime.UTC)
        except ValueError:
            return []
        return self._set_time(at.timestamp() + quarters / 4, now_s) if quarters < 244 else []

    def _gnss(self, data: bytes, now_s: float) -> list[Message]:
        days, ticks, lat, lon, kinds, integrity, satellites, hdop, bases = _GNSS.unpack_from(data)
        method, time_s, place = kinds >> 4, ticks * 1e-4, (lon * 1e-16, lat * 1e-16)
        if not 1 <= method <= 5 or integrity & 3 == _UNSAFE or not _is_place(*place):
            self._kind = now_s, NoFix(method if 6 <= method <= 8 else 0)
            return [self._kind[1]]
        if time_s > DAY_S + 1:
            return []
        age = int.from_bytes(data[45:47], "little") if 0 < bases < 253 and data[46:] else 0xFFFF
        fix = Fix(
            time_s,
            *place,
            method,
            satellites if satellites < 253 else None,
            hdop / 100 if 0 <= hdop < 0x7FFD else None,
            correction_age_s=age / 100 if age < 0xFFFD else None,
        )
        if (step_s := time_s - self._gnss_time_s) == 0:
            return []  # A frozen receiver's kind of fix must run out.
        if step_s > 0:
            self._gnss_steps_s.append(step_s)
        self._kind, self._gnss_time_s = (now_s, fix), time_s
        dates = self._set_time((days if days < 0xFFFD else 0) * DAY_S + time_s, now_s)
        bare_s = max(self._rapid.arrived_s, self._vehicle.arrived_s)
        if self._gnss_is_fast() or now_s > bare_s + _KIND_LASTS_S:
            self.has_fixed = True
            return [fix, *dates]
        return dates

    def _gnss_is_fast(self) -> bool:
        return bool(self._gnss_steps_s) and statistics.median_low(self._gnss_steps_s) < _FAST_S

    def _set_time(self, utc_s: float, now_s: float) -> list[Message]:
        # Small corrections would show as changes of speed.
        if not self._has_time or abs(utc_s - now_s - self._utc_at_zero_s) > 2:
            self._utc_at_zero_s, self._has_time = utc_s - now_s, True
        return [Date(utc_s)] if utc_s > _EARLIEST_S else []

    def _bare(
        self, place: tuple[float, float] | None, time_s: float | None, now_s: float
    ) -> list[Message]:
        """A position with no time or kind. Without 129029 it counts as autonomous."""
        if self._gnss_is_fast():
            return []
        if place is None:
            return [NoFix(0)]
        is_repeat, self._place = place == self._place and self._speed_m_s > _MOVING_M_S, place
        is_early = not self._has_time and now_s < self._found_s + _WAIT_FOR_TIME_S
        if time_s is None or is_repeat or is_early:
            return []
        told_s, kind = self._kind or (now_s, Fix(0.0, *place, 1))
        if isinstance(kind, NoFix) or now_s > told_s + _KIND_LASTS_S:
            return []
        self.has_fixed, time_s = True, (time_s + self._utc_at_zero_s) % DAY_S
        lon_deg, lat_deg = place
        return [
            replace(
                kind, time_s=time_s, lon_deg=lon_deg, lat_deg=lat_deg, resolution_m=_RESOLUTION_M
            )
        ]

    def _speed(self, counts: int, unit_m_s: float, course_deg: float) -> list[Message]:
        if counts >= 0xFB00:
            return []
        self._speed_m_s = counts * unit_m_s
        return [Speed(self._speed_m_s, course_deg if course_deg <= 360 else None)]


def _roll(roll_deg: float) -> list[Message]:
    """The codes for "not available" all stand for angles beyond the steepest."""
    return [Roll(roll_deg)] if abs(roll_deg) <= STEEPEST_DEG else []


_READERS: dict[int, Callable[[_Receiver, bytes, float], list[Message]]] = {
    GNSS_POSITION: _Receiver.gnss_position,
    RAPID_POSITION: _Receiver.rapid_position,
    RAPID_COURSE: _Receiver.rapid_course,
    ATTITUDE: _Receiver.attitude,
    VEHICLE_POSITION: _Receiver.vehicle_position,
    VEHICLE_SPEED: _Receiver.vehicle_speed,
    TIME_AND_DATE: _Receiver.time_and_date,
    SLOPE: _Receiver.slope,
    FINE_SLOPE: _Receiver.fine_slope,
}
