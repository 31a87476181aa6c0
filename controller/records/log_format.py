"""The as-applied log: one JSON object a line, so that a cut anywhere spoils one line at most."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import hashlib
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import shapely

from controller.consoles.base import KnownSprayer, MachineTotals
from controller.events import SIMULATED, AlarmChange, Event, Notice, Sample, StateChange
from controller.position.nmea import DAY_S
from controller.position.pose import Projection
from controller.settings import Settings
from prescription.base.errors import InputError
from prescription.base.units import UnitSystem
from prescription.taskmap import Field, LocalFrame, Recipe, Sprayer, TaskMap

FORMAT, VERSION = "weedrx as-applied log", 2
# Version 2 only adds lines, for the sprayer, its totals and a rig, and optional keys in the header,
# so version 1 is read in the same way.
_READABLE_VERSIONS = (1, 2)
SUFFIX = ".jsonl"

UNDATED_BELOW_S = 1e8
_LONGEST_HEADER_BYTES = 64_000_000
_LAST_SECOND = 4e9
_JSON = json.JSONEncoder(separators=(",", ":"))


def fingerprint(taskmap: TaskMap) -> str:
    """Return a hash that identifies a map, wherever its file is."""
    digest = hashlib.sha256(taskmap.rates.astype("<f8").tobytes())
    bounds_m = [round(edge_m) for edge_m in taskmap.field.boundary.bounds]
    digest.update(f"{taskmap.name}{taskmap.product}{taskmap.field.frame}{bounds_m}".encode())
    return digest.hexdigest()[:16]


def iso_time(utc_s: float) -> str:
    """POSIX time as ISO 8601 text, to the second."""
    return f"{datetime.datetime.fromtimestamp(utc_s, datetime.UTC):%Y-%m-%dT%H:%M:%SZ}"


class LogEncoder:
    """Turns events into lines. `wall_s` is always the computer's POSIX time."""

    def __init__(self, taskmap: TaskMap, settings: Settings) -> None:
        self._taskmap, self._settings = taskmap, settings
        self._sections_m, self._projection = settings.sections_m, Projection(taskmap.field.frame)

    def header(self, wall_s: float, *, simulated: bool = False) -> bytes:
        """The first line, which holds all that a spray record needs from the map."""
        taskmap, field = self._taskmap, self._taskmap.field

        def wkt(shape: shapely.Geometry) -> str:
            return shapely.to_wkt(field.frame.shapes_from_local(shape), rounding_precision=9)

        return _line(
            format=FORMAT,
            version=VERSION,
            started=iso_time(wall_s),
            simulated=simulated,
            map=taskmap.name,
            fingerprint=fingerprint(taskmap),
            product=taskmap.product,
            metered=taskmap.metered,
            units=taskmap.units,
            label_rate_l_ha=taskmap.label_rate,
            recipe=taskmap.recipe and dataclasses.asdict(taskmap.recipe),
            field={"name": field.name, "farm": field.farm, "customer": field.customer},
            buffers_m=field.buffers_m,
            edge_buffer_m=field.edge_buffer_m,
            origin=[field.frame.lon_deg, field.frame.lat_deg],
            settings=dataclasses.asdict(self._settings),
            boundary=wkt(field.boundary),
            no_spray=wkt(field.no_spray),
        )

    def events(self, events: Iterable[Event], walls_s: Iterable[float]) -> bytes:
        """The lines for several events."""
        return b"".join(map(self.event, events, walls_s))

    def event(self, event: Event, wall_s: float) -> bytes:
        """The lines for an event."""
        match event:
            case Sample():
                return self._sample(event, wall_s)
            case AlarmChange(alarm, raised, message):
                return _line(time=iso_time(wall_s), alarm=alarm, raised=raised, message=message)
            case StateChange(state):
                return _line(time=iso_time(wall_s), state=state)
            case Notice(message) if event == SIMULATED:
                return _line(time=iso_time(wall_s), notice=message, simulated=True)
            case Notice(message):
                return _line(time=iso_time(wall_s), notice=message)
            case KnownSprayer(name, iso_name, controls):
                return _line(
                    time=iso_time(wall_s),
                    sprayer=name,
                    iso_name=f"{iso_name:016X}",
                    controls=controls,
                )
            case MachineTotals(volume_l, area_m2):
                return _line(time=iso_time(wall_s), total_l=volume_l, total_m2=area_m2)
        return b""

    def _sample(self, sample: Sample, wall_s: float) -> bytes:
        boom = b"" if sample.sections_m == self._sections_m else _line(sections_m=sample.sections_m)
        self._sections_m = sample.sections_m
        utc_s = sample.utc_s
        if utc_s < UNDATED_BELOW_S:  # The day that puts the fix nearest to the computer's time.
            utc_s += round((wall_s - utc_s) / DAY_S) * DAY_S
        lon_deg, lat_deg = self._projection.from_local(complex(sample.x_m, sample.y_m))
        if not math.isfinite(lon_deg + lat_deg):
            return boom
        # Put together by hand, which takes half the time of the JSON encoder.
        line = (
            f'{{"utc_s":{utc_s:.3f},"lon":{lon_deg:.8f},"lat":{lat_deg:.8f},'
            f'"heading_deg":{sample.heading_deg:.2f},"speed_m_s":{sample.speed_m_s:.3f},'
            f'"quality":{sample.quality},"target_l_ha":{_rates_json(sample.targets_l_ha)}'
        )
        if sample.flow_fault:
            line += ',"flow_fault":true'
        if sample.reported_l_ha.count(None) < len(sample.reported_l_ha):
            line += f',"reported_l_ha":{_rates_json(sample.reported_l_ha)}'
        return boom + line.encode() + b"}\n"


def _line(**values: Any) -> bytes:
    return _JSON.encode(values).encode() + b"\n"


@functools.lru_cache(maxsize=16)
def _rates_json(rates_l_ha: tuple[float | None, ...]) -> str:
    texts = ["null" if r is None else f"{r:.4f}".rstrip("0").rstrip(".") for r in rates_l_ha]
    return f"[{','.join(texts)}]"


@dataclass(frozen=True)
class LogHeader:
    """What a log says of its map and machine."""

    map_name: str
    fingerprint: str
    product: str
    metered: Literal["tank mix", "product", "unknown"]
    recipe: Recipe | None
    field: Field
    sections_m: tuple[float, ...]
    simulated: bool
    units: UnitSystem = "metric"


class RaisedAlarm(NamedTuple):
    """An alarm in a log. `time` is ISO 8601 text, by the computer's clock."""

    time: str
    alarm: str
    message: str


class Counter:
    """How far one of a machine's counters has risen, through any resets. None if never read."""

    def __init__(self) -> None:
        self.risen: int | None = None
        self.last: int | None = None

    def read(self, value: int | None) -> None:
        """Take the next reading, if there is one."""
        if value is not None:
            value = int(value)
            rise = 0 if self.last is None else max(value - self.last, 0)
            self.risen, self.last = (self.risen or 0) + rise, value


def known_sprayer(line: bytes) -> KnownSprayer | None:
    """The sprayer that a line names, unless it is another line or is damaged."""
    try:
        values = json.loads(line)
        controls = tuple((int(a), int(b), int(c)) for a, b, c in values["controls"])
        if all(0 <= a < 1 << 12 and 0 <= b < 1 << 16 and 0 <= c < 1 << 12 for a, b, c in controls):
            return KnownSprayer(str(values["sprayer"]), int(values["iso_name"], 16), controls)
    except _DAMAGE:
        pass
    return None


class LogReader:
    """Reads one log. Iterating gives its samples, a line at a time.

    Attributes:
        damaged: Numbers of the lines that could not be read, so far.
        alarms: Those raised, so far.
        machine_l: The sprayer's own count of the volume, so far.
        machine_m2: Likewise of the area.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged: list[int] = []
        self.alarms: list[RaisedAlarm] = []
        self.machine_l, self.machine_m2 = Counter(), Counter()
        try:
            with path.open("rb") as file:
                values = json.loads(file.readline(_LONGEST_HEADER_BYTES))
                if _meets_rig(file):
                    values["simulated"] = True
            if values["format"] != FORMAT:
                raise ValueError(values["format"])
            if values["version"] in _READABLE_VERSIONS:
                self.header = _header(values)
        except OSError as error:
            raise InputError(
                "Cannot read {path}: {strerror}.", path=path, strerror=error.strerror
            ) from error
        except _DAMAGE as error:
            raise InputError(
                "{path} is not a log of `weedrx spray`, or its first line is damaged.", path=path
            ) from error
        if values["version"] not in _READABLE_VERSIONS:
            raise InputError(
                "{path} is in format version {version!r}, and this weedrx reads "
                "versions up to {newest}. Upgrade weedrx.",
                path=path,
                version=values["version"],
                newest=VERSION,
            )

    def __iter__(self) -> Iterator[Sample]:
        sections_m, projection = self.header.sections_m, Projection(self.header.field.frame)
        self.damaged, self.alarms, sprayer = [], [], None
        self.machine_l, self.machine_m2 = Counter(), Counter()
        with self.path.open("rb") as file:
            file.readline()
            for number, line in enumerate(file, 2):
                try:
                    values = json.loads(line) if line.strip() else {}
                    if "sections_m" in values:
                        sections_m = _sections_m(values["sections_m"])
                    elif "utc_s" in values:
                        yield _sample(values, sections_m, projection)
                    elif "total_l" in values:
                        self.machine_l.read(values["total_l"])
                        self.machine_m2.read(values["total_m2"])
                    elif values.get("iso_name", sprayer) != sprayer:
                        sprayer, self.machine_l.last, self.machine_m2.last = (
                            values["iso_name"],
                            None,
                            None,
                        )
                    elif values.get("raised"):
                        texts = (str(values[key]) for key in RaisedAlarm._fields)
                        self.alarms.append(RaisedAlarm(*texts))
                except _DAMAGE:
                    self.damaged.append(number)


_DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    OverflowError,
    RecursionError,
    shapely.errors.ShapelyError,
)


def _meets_rig(lines: Iterable[bytes]) -> bool:
    """Whether the receiver said that it is the rig's. That comes after the header is written."""
    for line in lines:
        if line.startswith(b'{"utc_s"'):
            break
        if line.rstrip().endswith(b',"simulated":true}'):
            return True
    return False


def _sections_m(values: list[float]) -> tuple[float, ...]:
    return Sprayer.of(sections=tuple(map(float, values))).sections_m


def _header(values: dict[str, Any]) -> LogHeader:
    frame, names = LocalFrame(*values["origin"]), values["field"]
    boundary, no_spray = (
        shapely.MultiPolygon(list(frame.shapes_to_local(shapely.from_wkt(values[key])).geoms))
        for key in ("boundary", "no_spray")
    )
    if not 0 < boundary.area < math.inf:
        raise ValueError("no boundary")
    edge_m = values.get("edge_buffer_m")
    return LogHeader(
        str(values["map"]),
        str(values["fingerprint"]),
        str(values["product"]),
        values["metered"] if values["metered"] in ("tank mix", "product") else "unknown",
        Recipe(**values["recipe"]) if values["recipe"] else None,
        Field(
            names["name"],
            frame,
            boundary,
            no_spray,
            names["farm"],
            names["customer"],
            buffers_m=tuple(map(float, values.get("buffers_m", ()))),
            edge_buffer_m=None if edge_m is None else float(edge_m),
        ),
        _sections_m(values["settings"]["sections_m"]),
        bool(values.get("simulated")),
        "us" if values.get("units") == "us" else "metric",
    )


def _sample(
    values: dict[str, Any], sections_m: tuple[float, ...], projection: Projection
) -> Sample:
    targets = tuple(map(float, values["target_l_ha"]))
    reported = tuple(
        None if rate is None else float(rate)
        for rate in values.get("reported_l_ha", [None] * len(targets))
    )
    point = projection.to_local(float(values["lon"]), float(values["lat"]))
    x_m, y_m = point.real, point.imag
    utc_s, heading_deg, speed_m_s = (
        float(values[key]) for key in ("utc_s", "heading_deg", "speed_m_s")
    )
    if not (
        len(targets) == len(reported) == len(sections_m)
        and all(0 <= rate < 1e6 for rate in (*targets, *filter(None, reported)))
        and 0 <= utc_s < _LAST_SECOND
        and math.isfinite(x_m + y_m + heading_deg + speed_m_s)
    ):
        raise ValueError(values)
    quality, fault = int(values["quality"]), bool(values.get("flow_fault"))
    return Sample(
        utc_s, x_m, y_m, heading_deg, speed_m_s, quality, sections_m, targets, reported, fault
    )
