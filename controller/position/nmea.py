"""NMEA 0183: bytes from a receiver in, checked positions, speeds, headings and roll out.

The sentences are read here rather than by a library, because each field needs a check that
the libraries leave out (they take a missing hemisphere for north, and 99°67′ for a latitude).
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import field
from functools import lru_cache

from controller.values import value

DAY_S = 86_400.0
NAUTICAL_MILE_M = 1852.0
KNOT_M_S = NAUTICAL_MILE_M / 3600
# The standard allows 82 bytes, but high-precision receivers exceed it.
MAX_SENTENCE_BYTES = 200

QUALITY_NAMES = {
    0: "no fix",
    1: "autonomous",
    2: "differential",
    3: "PPS",
    4: "RTK fixed",
    5: "RTK float",
    6: "dead reckoning",
    7: "manual",
    8: "simulated",
}

# Printable ASCII but for "$" and "*", so that every "$" starts afresh.
_SENTENCE = re.compile(rb"\$([ -#%%-)+-~]{5,%d})\*([0-9A-Fa-f]{2})" % MAX_SENTENCE_BYTES)
_LINE_FEED = ord("\n")
_ANGLE = rb"(\d{1,3})([0-5]\d(?:\.(\d*))?)"
_PLACE = re.compile(_ANGLE + rb",([NS])," + _ANGLE + rb",([EW])")
_TIME = re.compile(rb"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_RESOLUTIONS_M = [NAUTICAL_MILE_M * 10.0**-decimals for decimals in range(MAX_SENTENCE_BYTES)]
_RMC_QUALITIES = {b"A": 1, b"D": 2, b"P": 3, b"R": 4, b"F": 5, b"E": 6, b"M": 7, b"S": 8, b"N": 0}
_RMC_BEFORE_GIVING_UP_ON_GGA = 3
# NovAtel receivers give an SBAS fix the number 9.
_GGA_QUALITIES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 5, 9: 2}
# No sprayer works on a steeper slope. A greater figure stands for "no sensor", or is a fault.
STEEPEST_DEG = 45.0
# An earlier date comes from a receiver that has missed a GPS week rollover.
_EARLIEST_YEAR = 2020


@value
class Fix:
    """A measured position.

    `time_s` counts from UTC midnight, `quality` is GGA's 1 to 5, and `resolution_m` is what the
    last digit of the position is worth. `roll_deg` is positive with the right side down, and
    `correction_age_s` is the age of the differential or RTK corrections.
    """

    time_s: float
    lon_deg: float
    lat_deg: float
    quality: int
    satellites: int | None = None
    hdop: float | None = None
    resolution_m: float = field(default=0.0, compare=False)
    roll_deg: float | None = None
    correction_age_s: float | None = None


@value
class NoFix:
    """The receiver says that it has no measured position."""

    quality: int


@value
class Speed:
    """Speed over the ground, and its course clockwise from true north if that is given."""

    speed_m_s: float
    course_deg: float | None = field(default=None, compare=False)


@value
class Heading:
    """Where the machine points, clockwise from true north, as two antennas measure it."""

    heading_deg: float


@value
class Roll:
    """How far the machine leans, positive with the right side down, if sent apart from the fix."""

    roll_deg: float


@value
class Date:
    """The UTC date, as the POSIX time of the sentence that carried it."""

    utc_s: float


Message = Fix | NoFix | Speed | Heading | Roll | Date


class NmeaDecoder:
    """Finds sentences of any talker among noise, however the bytes are cut up.

    Attributes:
        bytes_seen: All bytes fed.
        sentences: Those with a right checksum, of any type.
        damaged: Those with a wrong one, or with a field out of range.
        noise_bytes: Bytes since the last good sentence.
        is_from_rig: Whether a text sentence has said that the sender is `weedrx rig`.
    """

    def __init__(self) -> None:
        self.bytes_seen = self.sentences = self.damaged = self.noise_bytes = 0
        self._tail = b""
        self._has_gga = self.is_from_rig = False
        self._rmc_count = 0
        self._readers: dict[bytes, Callable[[list[bytes]], list[Message]]] = {
            b"GGA": self._gga,
            b"RMC": self._rmc,
            b"VTG": _vtg,
            b"HDT": _hdt,
            b"THS": _ths,
            b"PANDA": self._agopengps,
            b"PAOGI": self._agopengps,
            b"PASHR": _pashr,
            b"PTNL": _ptnl,
            b"TXT": self._text,
        }

    def feed(self, data: bytes) -> list[Message]:
        """The messages that these bytes complete."""
        self.bytes_seen += len(data)
        self.noise_bytes += len(data)
        buffer = self._tail + data
        messages: list[Message] = []
        for body, checksum in _SENTENCE.findall(buffer):
            if _checksum(body) != int(checksum, 16):
                self.damaged += 1
                continue
            self.sentences += 1
            self.noise_bytes = 0
            fields = body.split(b",")
            if read := self._readers.get(_kind(fields[0])):
                try:
                    messages += read(fields)
                except (ValueError, IndexError):
                    self.damaged += 1
        # Only the last "$" can begin a sentence that has yet to end.
        start = buffer.rfind(b"$", -MAX_SENTENCE_BYTES - 3)
        is_open = start >= 0 and buffer[-1] != _LINE_FEED and not _SENTENCE.match(buffer, start)
        self._tail = buffer[start:] if is_open else b""
        return messages

    def _text(self, fields: list[bytes]) -> list[Message]:
        self.is_from_rig |= fields[4:] == [b"WEEDRX RIG"]
        return []

    def _gga(self, fields: list[bytes]) -> list[Message]:
        self._has_gga = True
        return [_fix(fields, fields[13] if len(fields) > 13 else b"", None)]

    def _agopengps(self, fields: list[bytes]) -> list[Message]:
        """GGA's first fields, then the corrections' age, knots, heading and roll.

        PAOGI's heading is from two antennas. PANDA's is a gyro's, which does not know north, and
        its angles are in tenths of a degree unless they have a decimal point.
        """
        self._has_gga = True
        age, knots, heading, roll = fields[10:14]
        two_antennas = fields[0] == b"PAOGI"
        messages = _speed(knots, KNOT_M_S, b"")
        if two_antennas and heading:
            messages.append(Heading(_number(heading, 360)))
        roll_deg = _roll_deg(roll, 1.0 if two_antennas or b"." in roll else 0.1)
        return [*messages, _fix(fields, age, None if heading == b"65535" else roll_deg)]

    def _rmc(self, fields: list[bytes]) -> list[Message]:
        self._rmc_count += 1
        stands_in = not self._has_gga and self._rmc_count >= _RMC_BEFORE_GIVING_UP_ON_GGA
        quality = _RMC_QUALITIES.get(fields[12], 1) if len(fields) > 12 else 1
        if fields[2] != b"A" or not 1 <= quality <= 5:
            return [NoFix(quality if quality > 5 else 0)] if stands_in else []
        time_s = _time_s(fields[1])
        messages = _speed(fields[7], KNOT_M_S, fields[8])
        if midnight_s := _midnight_s(fields[9]):
            messages.append(Date(midnight_s + time_s))
        if stands_in:
            lon_deg, lat_deg, resolution_m = _place(fields[3:7])
            messages.append(Fix(time_s, lon_deg, lat_deg, quality, None, None, resolution_m))
        return messages


def seconds_between(earlier_s: float, later_s: float) -> float:
    """From one time of day to another, by the shorter way round midnight."""
    return math.remainder(later_s - earlier_s, DAY_S)


@lru_cache(maxsize=32)
def _kind(address: bytes) -> bytes:
    """A sentence's name without its talker. A P marks a maker's own, such as Garmin's PGRMC."""
    return address if address[:1] == b"P" else address[2:]


def _fix(fields: list[bytes], age: bytes, roll_deg: float | None) -> Fix | NoFix:
    """Read the fields that GGA, PANDA and PAOGI share."""
    if (quality := _quality(fields[6])) is None or not fields[2]:
        return NoFix(0 if quality else max(int(fields[6] or 0), 0))
    satellites, hdop, age_s = _precision(age, *fields[7:9])
    lon_deg, lat_deg, resolution_m = _place(fields[2:6])
    time_s = _time_s(fields[1])
    return Fix(time_s, lon_deg, lat_deg, quality, satellites, hdop, resolution_m, roll_deg, age_s)


# These fields seldom change from one fix to the next.
@lru_cache(maxsize=4)
def _quality(number: bytes) -> int | None:
    return _GGA_QUALITIES.get(int(number or 0))


@lru_cache(maxsize=32)
def _precision(
    age: bytes, satellites: bytes = b"", hdop: bytes = b""
) -> tuple[int | None, float | None, float | None]:
    return (
        int(satellites) if satellites else None,
        _number(hdop, 10_000) if hdop else None,
        _if_number(age),
    )


def _pashr(fields: list[bytes]) -> list[Message]:
    """Only the roll is taken: the heading may be a mere course, which turns round in reverse."""
    if fields[3:4] != [b"T"]:  # Ashtech's replies to commands have the same name.
        return []
    roll_deg = _roll_deg(fields[4])
    return [] if roll_deg is None or fields[10:11] == [b"0"] else [Roll(roll_deg)]


def _ptnl(fields: list[bytes]) -> list[Message]:
    """Trimble's AVR, if the line between its two antennas is an RTK solution."""
    if fields[1] != b"AVR" or fields[10] != b"3":
        return []
    messages: list[Message] = []
    if fields[3]:
        messages.append(Heading(_number(fields[3], 360, least=-360) % 360))
    if fields[8] == b"Roll" and (roll_deg := _roll_deg(fields[7])) is not None:
        messages.append(Roll(roll_deg))
    return messages


def _roll_deg(text: bytes, unit_deg: float = 1.0) -> float | None:
    roll_deg = float(text) * unit_deg if text else math.nan
    return roll_deg if abs(roll_deg) <= STEEPEST_DEG else None


def _vtg(fields: list[bytes]) -> list[Message]:
    if fields[9:10] == [b"N"]:
        return []
    if fields[7]:
        return _speed(fields[7], 1 / 3.6, fields[1])
    return _speed(fields[5], KNOT_M_S, fields[1])


def _speed(speed: bytes, unit_m_s: float, course: bytes) -> list[Message]:
    return [Speed(_number(speed, 2000) * unit_m_s, _if_number(course))] if speed else []


def _if_number(text: bytes) -> float | None:
    """A field whose fault need not spoil its sentence."""
    return float(text) if text.replace(b".", b"", 1).isdigit() else None


def _hdt(fields: list[bytes]) -> list[Message]:
    return [Heading(_number(fields[1], 360))] if fields[1] else []


def _ths(fields: list[bytes]) -> list[Message]:
    return _hdt(fields) if fields[2] == b"A" else []


def _number(text: bytes, most: float, *, least: float = 0.0) -> float:
    if not least <= (number := float(text)) <= most:
        raise ValueError(text)
    return number


# GGA and RMC carry the same stamp.
@lru_cache(maxsize=1)
def _time_s(text: bytes) -> float:
    if not (match := _TIME.fullmatch(text)):
        raise ValueError(text)
    hours, minutes, seconds = match.groups()
    return float(hours) * 3600 + float(minutes) * 60 + float(seconds)


@lru_cache(maxsize=2)
def _midnight_s(date: bytes) -> float | None:
    if len(date) != 6 or not _EARLIEST_YEAR <= (year := 2000 + int(date[4:])) < 2080:
        return None
    return datetime.datetime(year, int(date[2:4]), int(date[:2]), tzinfo=datetime.UTC).timestamp()


def _place(fields: list[bytes]) -> tuple[float, float, float]:
    """Longitude, latitude, and the metres that their last digit is worth."""
    if not (match := _PLACE.fullmatch(b",".join(fields))):
        raise ValueError(fields)
    lat, lat_minutes, lat_decimals, side, lon, lon_minutes, lon_decimals, half = match.groups(b"")
    lon_deg, lat_deg = float(lon) + float(lon_minutes) / 60, float(lat) + float(lat_minutes) / 60
    if lon_deg > 180 or lat_deg > 90:
        raise ValueError(fields)
    decimals = lat_decimals if len(lat_decimals) > len(lon_decimals) else lon_decimals
    return (
        lon_deg if half == b"E" else -lon_deg,
        lat_deg if side == b"N" else -lat_deg,
        _RESOLUTIONS_M[len(decimals)],
    )


def _checksum(body: bytes) -> int:
    """The exclusive or of up to 256 bytes, by folding them in half as one number."""
    folded = int.from_bytes(body)
    if len(body) > 128:
        folded ^= folded >> 1024
    folded ^= folded >> 512
    folded ^= folded >> 256
    folded ^= folded >> 128
    folded = (folded ^ folded >> 64) & 0xFFFF_FFFF_FFFF_FFFF
    folded ^= folded >> 32
    folded ^= folded >> 16
    return (folded ^ folded >> 8) & 0xFF
