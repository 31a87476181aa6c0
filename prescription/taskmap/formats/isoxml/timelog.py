"""ISO-XML time logs: what a machine did, record by record."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from lxml import etree
from lxml.etree import _Element as Element
from numpy.typing import NDArray

from prescription.base.arrays import Floats, Ints
from prescription.base.errors import InputError
from prescription.files.formats.isoxml import TaskSet, open_task_set

Times = NDArray[np.datetime64]
MAX_COLUMNS = 255
MAX_LOG_BYTES = 200_000_000
_EPOCH = np.datetime64("1980-01-01", "ms")
_DAY_MS = 86_400_000
_DEGREE = 1e7
_TIME = [("time", "<u4"), ("date", "<u2")]
# What each attribute of PTN adds to a record, in the order of the record.
_POSITION = {
    "A": ("lat", "<i4"),
    "B": ("lon", "<i4"),
    "C": ("height", "<i4"),
    "D": ("fix", "u1"),
    "E": ("pdop", "<u2"),
    "F": ("hdop", "<u2"),
    "G": ("satellites", "u1"),
    "H": ("utc_time", "<u4"),
    "I": ("utc_date", "<u2"),
}
_PAIR = np.dtype([("column", "u1"), ("raw", "<i4")])


@dataclass(frozen=True, eq=False)
class LogColumn:
    """One quantity of one part of a machine. A log stores it only in some records.

    Attributes:
        ddi: The quantity's number in ISO 11783-11.
        element: The id of the part, such as "DET-1".
        records: The records that store it, ascending.
        raw: Its value in each of those, in the DDI's own counts.
    """

    ddi: int
    element: str
    records: Ints
    raw: Ints

    @classmethod
    def of(cls, ddi: int, element: str, raw: Floats | Ints) -> LogColumn:
        """The column that stores the changes of a value given for every record (NaN: unknown)."""
        known = np.flatnonzero(np.isfinite(raw))
        values = np.rint(raw[known]).astype(np.int64).astype(np.int32)  # Bit fields wrap.
        changes = np.append(True, values[1:] != values[:-1])[: len(values)]
        return cls(ddi, element, known[changes], values[changes])


@dataclass(frozen=True, eq=False)
class TimeLog:
    """The records of one log.

    Attributes:
        name: Its file stem, such as "TLG00001".
        local_times: By the terminal's clock, with no zone; NaT where not given.
        lon_deg: Of the antenna; NaN where not given.
        lat_deg: Likewise.
        columns: In the order of the log's header.
    """

    name: str
    local_times: Times
    lon_deg: Floats
    lat_deg: Floats
    columns: tuple[LogColumn, ...]

    def __len__(self) -> int:
        return len(self.local_times)


def read_timelogs(path: Path | str) -> tuple[dict[str, tuple[TimeLog, ...]], tuple[str, ...]]:
    """The logs of each task (by id) in a TASKDATA folder, zip or main file, and any warnings."""
    with open_task_set(Path(path)) as task_set:
        logs = {
            task.get("A", ""): tuple(decode(task_set, log) for log in task.iterfind("TLG"))
            for task in task_set.all("TSK")
        }
    return {task: found for task, found in logs.items() if found}, tuple(task_set.warnings)


def decode(task_set: TaskSet, element: Element) -> TimeLog:
    """The log that a TLG element names."""
    header = task_set.parse(task_set.file(element, "A", ".xml"), "TIM")
    path = task_set.file(element, "A", ".bin")
    if path.stat().st_size > MAX_LOG_BYTES:
        raise InputError(
            "{path} is over the limit of {limit} MB for a log.",
            path=path,
            limit=MAX_LOG_BYTES // 10**6,
        )
    position = header.find("PTN")
    stored = [] if position is None else [key for key in _POSITION if position.get(key) == ""]
    fixed = np.dtype((_TIME if header.get("A") == "" else []) + [_POSITION[key] for key in stored])
    data = path.read_bytes()
    heads, bodies, at = [], [], 0
    while (body := at + fixed.itemsize + 1) <= len(data):
        if (end := body + _PAIR.itemsize * data[body - 1]) > len(data):
            break
        heads.append(data[at : body - 1])
        bodies.append(data[body:end])
        at = end
    if at < len(data):
        task_set.warn("The last record of {name} is cut off, and was left out.", name=path.name)
    pairs = np.frombuffer(b"".join(bodies), _PAIR)
    record = np.repeat(np.arange(len(bodies)), [len(body) // _PAIR.itemsize for body in bodies])
    values = header.findall("DLV")
    if len(pairs) and pairs["column"].max() >= len(values):
        raise InputError(
            "{path} does not match its header: it stores value {column} of {count}. Copy the whole "
            "TASKDATA folder again.",
            path=path,
            column=pairs["column"].max() + 1,
            count=len(values),
        )
    columns = tuple(
        LogColumn(task_set.ddi(value), value.get("C", ""), record[here], pairs["raw"][here])
        for index, value in enumerate(values[:MAX_COLUMNS])
        for here in [pairs["column"] == index]
    )
    table = np.frombuffer(b"".join(heads), fixed) if fixed.itemsize else np.zeros(len(heads), fixed)
    return TimeLog(element.attrib["A"], _times(table), *_positions(table), columns)


def encode(log: TimeLog) -> tuple[bytes, bytes]:
    """The header (.xml) and the records (.bin) of a log."""
    header = etree.Element("TIM", A="", D="4")
    etree.SubElement(header, "PTN", A="", B="", D="")
    for column in log.columns:
        etree.SubElement(header, "DLV", A=f"{column.ddi:04X}", B="", C=column.element)
    pairs: list[list[bytes]] = [[] for _ in range(len(log))]
    for index, column in enumerate(log.columns):
        for record, raw in zip(column.records.tolist(), column.raw.tolist(), strict=True):
            pairs[record].append(struct.pack("<Bi", index, raw))
    table = np.zeros(len(log), [*_TIME, *map(_POSITION.__getitem__, "ABD"), ("count", "u1")])
    date, time = np.divmod((log.local_times - _EPOCH).astype("m8[ms]").astype(np.int64), _DAY_MS)
    dated = ~np.isnat(log.local_times) & (date >= 0)
    table["date"], table["time"] = np.where(dated, date, 0xFFFF), np.where(dated, time, 0xFFFFFFFF)
    placed = np.isfinite(log.lon_deg) & np.isfinite(log.lat_deg)
    for name, degrees in (("lon", log.lon_deg), ("lat", log.lat_deg)):
        table[name] = np.where(placed, np.rint(degrees * _DEGREE), -1)
    table["fix"], table["count"] = placed, [len(items) for items in pairs]
    records = (head.tobytes() + b"".join(items) for head, items in zip(table, pairs, strict=True))
    return etree.tostring(header, encoding="UTF-8", xml_declaration=True), b"".join(records)


def _times(table: NDArray[np.void]) -> Times:
    if "time" not in (table.dtype.names or ()):
        return np.full(len(table), "NaT", "M8[ms]")
    since_ms = table["date"].astype(np.int64) * _DAY_MS + table["time"]
    known = (table["time"] != 0xFFFFFFFF) & (table["date"] != 0xFFFF)
    return np.where(known, _EPOCH + since_ms.astype("m8[ms]"), np.datetime64("NaT", "ms"))


def _positions(table: NDArray[np.void]) -> tuple[Floats, Floats]:
    if not {"lon", "lat"} <= set(table.dtype.names or ()):
        return np.full(len(table), np.nan), np.full(len(table), np.nan)
    lon, lat = table["lon"] / _DEGREE, table["lat"] / _DEGREE
    blank = np.isin(table["lon"], (0, -1)) & np.isin(table["lat"], (0, -1))
    known = ~blank & (abs(lon) <= 180) & (abs(lat) <= 90)
    return np.where(known, lon, np.nan), np.where(known, lat, np.nan)
