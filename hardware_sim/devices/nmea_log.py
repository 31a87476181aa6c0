"""Read a recorded NMEA log, to resend its bytes at their times and to drive its track."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hardware_sim.devices.receiver import Burst, sentence
from hardware_sim.routes.route import STEP_S, WAIT_S, Route, check_duration, smooth
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.taskmap import LocalFrame

_MOST_BYTES = 500_000_000
_SENTENCE = re.compile(
    rb"\$([A-Z]{2}(GGA|NDA|OGI|RMC|HDT|THS),[ -#%-)+-~]{0,200})\*([0-9A-Fa-f]{2})"
)
_CLOCK = re.compile(rb"([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d+)?)")
_PLACE = re.compile(rb"([0-8]?\d)([0-5]\d\.\d+),([NS]),([01]?\d?\d)([0-5]\d\.\d+),([EW])")
_DEGREES = re.compile(rb"\d{1,3}(\.\d*)?")
_DAY_S = 86_400
_LONGEST_PAUSE_S = 60.0
_SMOOTHING_S = 0.3
_HEADING_BASE_M = 1.0
_LEAST_SPEED_M_S = 0.3
_FIRST_MOVE_WEIGHT = 3.0
_FURTHEST_M = 100_000.0


@dataclass(frozen=True, eq=False)
class Recording:
    """A log's bursts of sentences, and the route taken as the truth behind them."""

    route: Route
    bursts: list[Burst]
    warnings: tuple[str, ...]


@dataclass
class _Epoch:
    """The sentences that share a time stamp."""

    offset: int
    clock_s: float
    place: tuple[float, float] | None = None
    heading_deg: float = math.nan
    has_gga: bool = False


def read_recording(
    path: Path, frame: LocalFrame, *, latency_s: float, antenna_ahead_m: float
) -> Recording:
    """Read an NMEA log.

    Nobody knows where the machine truly was, so its own smoothed positions stand for the truth:
    a replay of a log shows the errors of timing and of the boom, but not those of the receiver.
    """
    data = _read(path)
    epochs = list(_epochs(data))
    steps_s = (np.diff([epoch.clock_s for epoch in epochs]) + _DAY_S / 2) % _DAY_S - _DAY_S / 2
    breaks = (steps_s <= 0) | (steps_s > _LONGEST_PAUSE_S)
    time_s = WAIT_S + np.cumsum([0, *np.where(breaks, WAIT_S, steps_s)])
    fixed = [index for index, epoch in enumerate(epochs) if epoch.place]
    if len(fixed) < 2:
        raise InputError(
            "{path} holds fewer than two positions. Give a log of NMEA sentences with GGA or RMC "
            "and a fix; `weedrx gps` shows what is in one.",
            "nmea",
            path=path,
        )
    check_duration(time_s[-1])
    x_m, y_m = frame.to_local(*np.array([epochs[index].place for index in fixed]).T)
    near = np.hypot(x_m, y_m) < _FURTHEST_M
    if near.sum() < 2:
        lon, lat = epochs[fixed[0]].place or (0, 0)
        raise InputError(
            "{path} was recorded at {lon:.4f},{lat:.4f}, over {furthest_km:g} km from the "
            "map at {map_lon:.2f},{map_lat:.2f}. Give a log from this field.",
            "nmea",
            path=path,
            lon=lon,
            lat=lat,
            furthest_km=_FURTHEST_M / 1000,
            map_lon=frame.lon_deg,
            map_lat=frame.lat_deg,
        )
    used = np.array(fixed)[near]
    headings_deg = np.array([epochs[index].heading_deg for index in used])
    route = _route(time_s[used], x_m[near], y_m[near], headings_deg, time_s[-1], antenna_ahead_m)
    cuts = [0, *(epoch.offset for epoch in epochs[1:]), len(data)]
    bursts = [
        (at_s + latency_s, data[cuts[i] : cuts[i + 1]]) for i, at_s in enumerate(time_s.tolist())
    ]
    warnings = []
    if breaks.any():
        warnings.append(
            Message(
                "{path}: time runs backward, or stops for over {longest_pause_s:g} s, in "
                "{breaks:,} places. Each is replayed as a pause of {wait_s:g} s.",
                path=path,
                longest_pause_s=_LONGEST_PAUSE_S,
                breaks=breaks.sum(),
                wait_s=WAIT_S,
            )
        )
    if not near.all():
        warnings.append(
            Message(
                "{path}: {count:,} positions far from the map are left out of the route.",
                path=path,
                count=(~near).sum(),
            )
        )
    return Recording(route, bursts, tuple(warnings))


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > _MOST_BYTES or not path.is_file():
            raise InputError(
                "{path} is not a file of at most {limit} MB.",
                "nmea",
                path=path,
                limit=_MOST_BYTES // 10**6,
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            "Cannot read {path}: {reason}.", "nmea", path=path, reason=error.strerror
        ) from error
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):  # As Windows PowerShell redirects a port.
        return data.decode("utf-16", "replace").encode("ascii", "replace")
    return data


def _epochs(data: bytes) -> Iterator[_Epoch]:
    epoch = None
    for match in _SENTENCE.finditer(data):
        body, kind, checksum = match.groups()
        fields = [*body.split(b","), *[b""] * 12]
        if sentence(body)[-4:-2] != checksum.upper():
            continue
        if kind in (b"HDT", b"THS"):
            if epoch and _DEGREES.fullmatch(fields[1]) and fields[2] != b"V":
                epoch.heading_deg = float(fields[1])
        elif clock := _CLOCK.fullmatch(fields[1]):
            clock_s = int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
            if epoch is None or clock_s != epoch.clock_s:
                yield from [epoch] if epoch else []
                epoch = _Epoch(match.start(), clock_s)
            if kind != b"RMC":  # AgOpenGPS's PANDA and PAOGI begin as GGA does.
                is_fix = fields[6] in (b"1", b"2", b"3", b"4", b"5", b"9")
                epoch.place, epoch.has_gga = _place(fields[2:6]) if is_fix else None, True
                if kind == b"OGI" and _DEGREES.fullmatch(fields[12]):
                    epoch.heading_deg = float(fields[12])
            elif not epoch.has_gga and fields[2] == b"A":
                epoch.place = _place(fields[3:7])
    yield from [epoch] if epoch else []


def _place(fields: list[bytes]) -> tuple[float, float] | None:
    if not (match := _PLACE.fullmatch(b",".join(fields))):
        return None
    lat, lon = int(match[1]) + float(match[2]) / 60, int(match[4]) + float(match[5]) / 60
    return -lon if match[6] == b"W" else lon, -lat if match[3] == b"S" else lat


def _route(
    fix_s: Floats, x_m: Floats, y_m: Floats, headings_deg: Floats, end_s: float, ahead_m: float
) -> Route:
    time_s = np.arange(math.ceil(end_s / STEP_S) + 1) * STEP_S
    sigma_steps = max(_SMOOTHING_S, float(np.median(np.diff(fix_s))) / 2) / STEP_S
    x_m, y_m = (smooth(np.interp(time_s, fix_s, axis), sigma_steps) for axis in (x_m, y_m))
    told = np.isfinite(headings_deg)
    if told.mean() > 0.5:
        heading = np.interp(time_s, fix_s[told], np.unwrap(np.radians(headings_deg[told])))
    else:
        heading = _heading_of_track(x_m, y_m)
    return Route(x_m, y_m, smooth(heading, sigma_steps)).behind(ahead_m)


def _heading_of_track(x_m: Floats, y_m: Floats) -> Floats:
    """The machine holds its heading while it stands, and cannot spin round.

    Its first move is forward, unless it goes much further and faster in the other gear.
    """
    east_m, north_m = np.gradient(x_m), np.gradient(y_m)
    step_m = np.hypot(east_m, north_m)
    moving = np.flatnonzero(step_m > _LEAST_SPEED_M_S * STEP_S)
    if step_m[moving].sum() < _HEADING_BASE_M:
        return np.zeros_like(x_m)
    # Unwrapping by half turns reads a sudden change of direction as reversing.
    facing = np.unwrap(np.arctan2(east_m[moving], north_m[moving]), period=math.pi)
    forward_m = east_m[moving] * np.sin(facing) + north_m[moving] * np.cos(facing)
    facing += math.pi * (np.sum(forward_m**3 * np.where(forward_m > 0, _FIRST_MOVE_WEIGHT, 1)) < 0)
    return np.interp(np.arange(len(x_m)), moving, facing)
