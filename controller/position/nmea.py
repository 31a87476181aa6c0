"""NMEA 0183: bytes from a receiver in, checked positions, speeds and headings out.

The five sentences are read here rather than by a library, because each field needs a check that
the libraries leave out (they take a missing hemisphere for north, and 99°67′ for a latitude).
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from operator import xor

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
_ANGLE = re.compile(rb"(\d{1,3})([0-5]\d(?:\.\d*)?)")
_TIME = re.compile(rb"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_RMC_QUALITIES = {b"A": 1, b"D": 2, b"P": 3, b"R": 4, b"F": 5, b"E": 6, b"M": 7, b"S": 8, b"N": 0}
_RMC_BEFORE_GIVING_UP_ON_GGA = 3
# An earlier date comes from a receiver that has missed a GPS week rollover.
_EARLIEST_YEAR = 2020


@dataclass(frozen=True, slots=True)
class Fix:
    """A measured position.

    `time_s` counts from UTC midnight, `quality` is GGA's 1 to 5, and `resolution_m` is what the
    last digit of the position is worth.
    """

    time_s: float
    lon_deg: float
    lat_deg: float
    quality: int
    satellites: int | None = None
    hdop: float | None = None
    resolution_m: float = field(default=0.0, compare=False)


@dataclass(frozen=True, slots=True)
class NoFix:
    """The receiver says that it has no measured position."""

    quality: int


@dataclass(frozen=True, slots=True)
class Speed:
    """Speed over the ground."""

    speed_m_s: float


@dataclass(frozen=True, slots=True)
class Heading:
    """Where the machine points, clockwise from true north, as two antennas measure it."""

    heading_deg: float


@dataclass(frozen=True, slots=True)
class Date:
    """The UTC date, as the POSIX time of the sentence that carried it."""

    utc_s: float


Message = Fix | NoFix | Speed | Heading | Date


class NmeaDecoder:
    """Finds sentences of any talker among noise, however the bytes are cut up.

    Attributes:
        bytes_seen: All bytes fed.
        sentences: Those with a right checksum, of any type.
        damaged: Those with a wrong one, or with a field out of range.
        noise_bytes: Bytes since the last good sentence.
    """

    def __init__(self) -> None:
        self.bytes_seen = self.sentences = self.damaged = self.noise_bytes = 0
        self._tail = b""
        self._has_gga = False
        self._rmc_count = 0
        self._readers: dict[bytes, Callable[[list[bytes]], list[Message]]] = {
            b"GGA": self._gga,
            b"RMC": self._rmc,
            b"VTG": _vtg,
            b"HDT": _hdt,
            b"THS": _ths,
        }

    def feed(self, data: bytes) -> list[Message]:
        """The messages that these bytes complete."""
        self.bytes_seen += len(data)
        self.noise_bytes += len(data)
        buffer, end = self._tail + data, 0
        messages: list[Message] = []
        for match in _SENTENCE.finditer(buffer):
            body, end = match[1], match.end()
            if reduce(xor, body) != int(match[2], 16):
                self.damaged += 1
                continue
            self.sentences += 1
            self.noise_bytes = 0
            # A first letter P marks a maker's own sentence, such as Garmin's PGRMC.
            if body[5:6] == b"," and body[:1] != b"P" and (read := self._readers.get(body[2:5])):
                try:
                    messages += read(body.split(b","))
                except (ValueError, IndexError):
                    self.damaged += 1
        start = buffer.rfind(b"$", max(end, len(buffer) - MAX_SENTENCE_BYTES - 3))
        self._tail = buffer[start:] if start >= 0 else b""
        return messages

    def _gga(self, fields: list[bytes]) -> list[Message]:
        self._has_gga = True
        quality = int(fields[6] or 0)
        if not (1 <= quality <= 5 and fields[2]):
            return [NoFix(quality if quality > 5 else 0)]
        satellites, hdop = [*fields[7:9], b"", b""][:2]
        return [
            Fix(
                _time_s(fields[1]),
                *_position(fields[2:6]),
                quality,
                int(satellites) if satellites else None,
                _number(hdop, 10_000) if hdop else None,
                _resolution_m(fields[2:6]),
            )
        ]

    def _rmc(self, fields: list[bytes]) -> list[Message]:
        self._rmc_count += 1
        stands_in = not self._has_gga and self._rmc_count >= _RMC_BEFORE_GIVING_UP_ON_GGA
        quality = _RMC_QUALITIES.get(fields[12], 1) if len(fields) > 12 else 1
        if fields[2] != b"A" or not 1 <= quality <= 5:
            return [NoFix(quality if quality > 5 else 0)] if stands_in else []
        time_s = _time_s(fields[1])
        messages: list[Message] = [Speed(_number(fields[7], 1000) * KNOT_M_S)] if fields[7] else []
        if midnight_s := _midnight_s(fields[9]):
            messages.append(Date(midnight_s + time_s))
        if stands_in:
            place = fields[3:7]
            messages.append(
                Fix(time_s, *_position(place), quality, None, None, _resolution_m(place))
            )
        return messages


def seconds_between(earlier_s: float, later_s: float) -> float:
    """From one time of day to another, by the shorter way round midnight."""
    return math.remainder(later_s - earlier_s, DAY_S)


def _vtg(fields: list[bytes]) -> list[Message]:
    if fields[9:10] == [b"N"]:
        return []
    if fields[7]:
        return [Speed(_number(fields[7], 2000) / 3.6)]
    return [Speed(_number(fields[5], 1000) * KNOT_M_S)] if fields[5] else []


def _hdt(fields: list[bytes]) -> list[Message]:
    return [Heading(_number(fields[1], 360))] if fields[1] else []


def _ths(fields: list[bytes]) -> list[Message]:
    return _hdt(fields) if fields[2] == b"A" else []


def _number(text: bytes, most: float) -> float:
    if not 0 <= (value := float(text)) <= most:
        raise ValueError(text)
    return value


# GGA and RMC carry the same stamp.
@lru_cache(maxsize=1)
def _time_s(text: bytes) -> float:
    if not (match := _TIME.fullmatch(text)):
        raise ValueError(text)
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3])


@lru_cache(maxsize=2)
def _midnight_s(date: bytes) -> float | None:
    if len(date) != 6 or not _EARLIEST_YEAR <= (year := 2000 + int(date[4:])) < 2080:
        return None
    return datetime.datetime(year, int(date[2:4]), int(date[:2]), tzinfo=datetime.UTC).timestamp()


def _position(fields: list[bytes]) -> tuple[float, float]:
    lat, north_south, lon, east_west = fields
    return _degrees(lon, east_west, (b"W", b"E"), 180), _degrees(lat, north_south, (b"S", b"N"), 90)


def _resolution_m(fields: list[bytes]) -> float:
    decimals = max(len(fields[0].partition(b".")[2]), len(fields[2].partition(b".")[2]))
    return NAUTICAL_MILE_M * 10.0**-decimals


def _degrees(text: bytes, side: bytes, sides: tuple[bytes, bytes], most: float) -> float:
    match = _ANGLE.fullmatch(text)
    if not match or (degrees := int(match[1]) + float(match[2]) / 60) > most:
        raise ValueError(text)
    return degrees if sides.index(side) else -degrees
