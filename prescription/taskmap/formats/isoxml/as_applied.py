"""Writing what a sprayer did as a finished ISO-XML task, with its device and time logs."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
from lxml import etree
from lxml.etree import _Element as Element

from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.field import Field
from prescription.files.formats.isoxml_codes import MAX_RAW
from prescription.taskmap.formats.isoxml.ddi import BY_UNIT
from prescription.taskmap.formats.isoxml.timelog import (
    MAX_COLUMNS,
    LogColumn,
    TimeLog,
    Times,
    encode,
)
from prescription.taskmap.formats.isoxml.writer import TaskSetWriter, iso_name
from prescription.taskmap.options import IsoxmlVersion

_LITRES = BY_UNIT["l/ha"]
_WIDTH, _TOTAL_L, _TOTAL_M2, _AHEAD, _RIGHT, _WORK_STATE = 67, 80, 116, 134, 135, 141
_SECTION_STATES, _SECTIONS_A_VALUE, _SPEED = 161, 16, 397
_DEVICE, _FUNCTION, _SECTION, _NAVIGATION = "1", "2", "4", "7"
_NAME = "A00C840000000001"  # Self-configuring, agricultural, sprayer; no maker's code.
_ENGLISH_METRIC = "FF000000006E65"


@dataclass(frozen=True, eq=False)
class AppliedRun:
    """An unbroken stretch of spraying, with one row for each position fix.

    Attributes:
        local_times: As `datetime64`, on the local clock.
        lon_deg: Of the antenna; NaN with no fix.
        lat_deg: Likewise.
        speed_m_s: Ground speed.
        is_open: Shape (fixes, sections), from the driver's left.
        setpoint_l_ha: The same shape: what was asked for.
        actual_l_ha: The same shape: what the console reported, or NaN.
    """

    local_times: Times
    lon_deg: Floats
    lat_deg: Floats
    speed_m_s: Floats
    is_open: Bools
    setpoint_l_ha: Floats
    actual_l_ha: Floats


def write_applied(
    folder: Path,
    runs: Sequence[AppliedRun],
    *,
    name: str,
    field: Field,
    product: str,
    sections_m: Sequence[float],
    applied_l: float,
    sprayed_m2: float,
    antenna_ahead_m: float = 0.0,
    antenna_right_m: float = 0.0,
    version: IsoxmlVersion = "3.3",
) -> None:
    """Write a new TASKDATA folder that holds one finished task, with a log for each run."""
    writer = TaskSetWriter.new(version)
    writer.root.attrib.update({"DataTransferOrigin": "2", "TaskControllerManufacturer": "weedrx"})
    product_id = writer.add("PDT", B=iso_name(product, "Product")).attrib["A"]
    device = _Device(writer, sections_m, antenna_ahead_m, antenna_right_m)
    task = writer.add_task(name, field, status="4")
    logs = [device.log(writer.unused("TLG{:05}"), run) for run in runs if len(run.local_times)]
    times = np.concatenate([np.empty(0, "M8[ms]"), *(log.local_times for log in logs)])
    if len(times := times[~np.isnat(times)]):
        start, stop = np.datetime_as_string(np.array([times.min(), times.max()]), "s")
        span = etree.SubElement(task, "TIM", A=start, B=stop, D="4")
        for ddi, total in ((_TOTAL_L, applied_l), (_TOTAL_M2, sprayed_m2)):
            etree.SubElement(span, "DLV", A=f"{ddi:04X}", B=str(round(total)), C=device.boom)
    etree.SubElement(task, "DAN", A=_NAME, C=device.element.attrib["A"])
    millilitres = str(min(round(applied_l * 1000), MAX_RAW))
    etree.SubElement(task, "PAN", A=product_id, B="0048", C=millilitres, E=device.boom)
    for log in logs:
        writer.files[f"{log.name}.xml"], writer.files[f"{log.name}.bin"] = encode(log)
        etree.SubElement(task, "TLG", A=log.name, C="1")
    writer.write(folder)


class _Device:
    """The description of a boom whose centre is the machine's reference point."""

    def __init__(
        self, writer: TaskSetWriter, sections_m: Sequence[float], ahead_m: float, right_m: float
    ) -> None:
        self._writer, self._objects, self._numbers = writer, count(1), count()
        self._widths_m = np.array(sections_m)
        structure = hashlib.sha256(repr((tuple(sections_m), ahead_m, right_m)).encode()).digest()
        label = bytes(byte & 0x7F for byte in structure[:7]).hex().upper()
        self.element = writer.add("DVC", B="Sprayer", D=_NAME, F=label, G=_ENGLISH_METRIC)
        states = range(_SECTION_STATES, _SECTION_STATES - (-len(sections_m) // _SECTIONS_A_VALUE))
        logged = [_LITRES.setpoint, _LITRES.actual, _WORK_STATE, _SPEED, *states]
        self._by_section = len(logged) + len(sections_m) <= MAX_COLUMNS
        root = self._part(_DEVICE, "Sprayer", None, {})
        self._part(_NAVIGATION, "Antenna", root, {_AHEAD: ahead_m, _RIGHT: right_m})
        size_m = {_AHEAD: 0, _RIGHT: 0, _WIDTH: sum(sections_m)}
        boom = self._part(_FUNCTION, "Boom", root, size_m, [*logged, _TOTAL_L, _TOTAL_M2])
        middles_m = np.cumsum(sections_m) - self._widths_m / 2 - sum(sections_m) / 2
        self.boom = boom.attrib["A"]
        self._sections = [
            self._part(
                _SECTION,
                f"Section {number}",
                boom,
                {_AHEAD: 0, _RIGHT: middle_m, _WIDTH: width_m},
                [_LITRES.actual] * self._by_section,
            ).attrib["A"]
            for number, (middle_m, width_m) in enumerate(zip(middles_m, sections_m, strict=True), 1)
        ]

    def log(self, name: str, run: AppliedRun) -> TimeLog:
        """A run as a log: the boom's mean rates and state, and each section's state and rate."""
        open_m = run.is_open * self._widths_m

        def raw(rates_l_ha: Floats) -> Floats:
            return np.minimum(np.where(run.is_open, rates_l_ha, 0.0) * _LITRES.counts, MAX_RAW)

        def mean(rates_l_ha: Floats) -> Floats:
            return (raw(rates_l_ha) * open_m).sum(axis=1) / np.maximum(open_m.sum(axis=1), 1e-9)

        # Two bits a section: 0 off, 1 on, 3 not installed.
        absent = -len(self._widths_m) % _SECTIONS_A_VALUE
        codes = np.pad(run.is_open.astype(np.int64), ((0, 0), (0, absent)), constant_values=3)
        states = codes.reshape(len(codes), -1, _SECTIONS_A_VALUE) @ 4 ** np.arange(
            _SECTIONS_A_VALUE
        )
        values: dict[int, Floats | Ints] = {
            _LITRES.setpoint: mean(run.setpoint_l_ha),
            _LITRES.actual: mean(run.actual_l_ha),
            _WORK_STATE: np.sign(open_m.sum(axis=1)),
            _SPEED: run.speed_m_s * 1000,
            **dict(enumerate(states.T, _SECTION_STATES)),
        }
        columns = [LogColumn.of(ddi, self.boom, series) for ddi, series in values.items()]
        if self._by_section:
            sections = zip(self._sections, raw(run.actual_l_ha).T, strict=True)
            columns += [LogColumn.of(_LITRES.actual, part, series) for part, series in sections]
        times = run.local_times.astype("M8[ms]")
        return TimeLog(name, times, run.lon_deg, run.lat_deg, tuple(columns))

    def _part(
        self,
        kind: str,
        name: str,
        parent: Element | None,
        lengths_m: dict[int, float],
        logged: Sequence[int] = (),
    ) -> Element:
        part = self._writer.add("DET", self.element, B=str(next(self._objects)), C=kind, D=name)
        part.set("E", str(next(self._numbers)))
        part.set("F", "0" if parent is None else parent.attrib["B"])
        objects = [("DPT", ddi, {"C": str(round(m * 1000))}) for ddi, m in lengths_m.items()]
        objects += [("DPD", ddi, {"C": "1", "D": "8"}) for ddi in logged]
        for tag, ddi, rest in objects:
            number = str(next(self._objects))
            etree.SubElement(self.element, tag, {"A": number, "B": f"{ddi:04X}", **rest})
            etree.SubElement(part, "DOR", A=number)
        return part
