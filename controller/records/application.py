"""Read logs into applications: the unbroken segments of each spraying, and their totals."""

from __future__ import annotations

import datetime
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.events import Sample
from controller.planning.coverage import LONGEST_STRIDE_M, section_edges_m
from controller.position.pose import Points
from controller.records.log import RESUME_WITHIN_S
from controller.records.log_format import SUFFIX, LogHeader, LogReader, RaisedAlarm
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA
from prescription.base.messages import Message, listing
from prescription.taskmap.formats.isoxml.as_applied import AppliedRun

_LONGEST_STEP_S = 3.0
_STRIDES_A_STRIP = 25
_SAMPLES_AT_ONCE = 1000
_COLUMNS = (
    *("utc_s", "x_m", "y_m", "heading_deg", "speed_m_s"),
    *("targets_l_ha", "reported_l_ha", "applied_l_ha"),
)


@dataclass(frozen=True, eq=False)
class Segment:
    """Unbroken samples of one boom, as columns. Rates have the shape (samples, sections)."""

    sections_m: tuple[float, ...]
    utc_s: Floats
    centre: Points
    heading_deg: Floats
    speed_m_s: Floats
    target_l_ha: Floats
    reported_l_ha: Floats
    applied_l_ha: Floats

    @classmethod
    def of(cls, samples: Iterator[Sample]) -> Segment:
        """The columns of some samples. They are taken a few at a time, being ten times as large."""
        parts: dict[str, list[Floats]] = {name: [] for name in _COLUMNS}
        while batch := list(itertools.islice(samples, _SAMPLES_AT_ONCE)):
            sections_m = batch[0].sections_m
            for name, own in parts.items():
                own.append(np.array([getattr(sample, name) for sample in batch], np.float64))

        def column(name: str) -> Floats:
            return np.concatenate(parts.pop(name))

        return cls(
            sections_m,
            column("utc_s"),
            column("x_m") + 1j * column("y_m"),
            column("heading_deg"),
            column("speed_m_s"),
            column("targets_l_ha"),
            column("reported_l_ha"),
            column("applied_l_ha"),
        )

    def litres(self, rates_l_ha: Floats) -> float:
        """Return the volume applied at these rates; NaN counts as 0."""
        strides_m = abs(self.speed_m_s[:-1]) * np.diff(self.utc_s)
        return float(strides_m @ np.nan_to_num(rates_l_ha[:-1]) @ self.sections_m) / M2_PER_HA

    def strips(self) -> Iterator[tuple[Points, float]]:
        """The outline and rate of each stretch that one section sprayed at one rate."""
        to_the_right = np.exp(-1j * np.radians(self.heading_deg))
        edges = self.centre[:, None] + to_the_right[:, None] * section_edges_m(self.sections_m)
        for section, rates in enumerate(self.applied_l_ha[:-1].T):
            changes = np.flatnonzero(np.diff(rates)) + 1
            cuts = np.union1d(changes, np.arange(0, len(rates), _STRIDES_A_STRIP)).tolist()
            for first, last in itertools.pairwise([*cuts, len(rates)]):
                if rates[first]:
                    left, right = edges[first : last + 1, section : section + 2].T
                    yield np.concatenate([left, right[::-1], left[:1]]), float(rates[first])


@dataclass(frozen=True, eq=False)
class Application:
    """One spraying of one map, however often the program was restarted.

    Attributes:
        machine_l: How far the sprayer's own count of the volume rose, if every log has that.
        machine_m2: Likewise for the area.
    """

    header: LogHeader
    logs: tuple[Path, ...]
    segments: tuple[Segment, ...]
    alarms: tuple[RaisedAlarm, ...]
    machine_l: int | None = None
    machine_m2: int | None = None

    @property
    def span_utc_s(self) -> tuple[float, float]:
        """When the first section opened, and the last one shut."""
        times_s = [segment.utc_s[segment.target_l_ha.any(axis=1)] for segment in self.segments]
        return min(float(times[0]) for times in times_s), max(float(times[-1]) for times in times_s)

    @property
    def breaks_off(self) -> bool:
        """Whether a log ends with the boom on, as at a crash, and none goes on from there."""
        next_s = [*(segment.utc_s[0] for segment in self.segments[1:]), math.inf]
        return any(
            segment.target_l_ha[-1].any() and start_s - segment.utc_s[-1] > _LONGEST_STEP_S
            for segment, start_s in zip(self.segments, next_s, strict=True)
        )

    @property
    def applied_l(self) -> float:
        """The best estimate of the volume; see `Sample.applied_l_ha`."""
        return sum(segment.litres(segment.applied_l_ha) for segment in self.segments)

    @property
    def reported_l(self) -> float | None:
        """The volume by the console's own reports, if it reported nearly all the time."""
        known_l = sum(
            segment.litres(segment.target_l_ha * np.isfinite(segment.reported_l_ha))
            for segment in self.segments
        )
        if known_l < 0.95 * sum(segment.litres(segment.target_l_ha) for segment in self.segments):
            return None
        return sum(segment.litres(segment.reported_l_ha) for segment in self.segments)

    def runs(self, sections_m: tuple[float, ...]) -> list[AppliedRun]:
        """The segments of one boom, for an ISO-XML time log. Positions are the boom's."""
        runs = []
        for segment in self.segments:
            if segment.sections_m == sections_m:
                start = datetime.datetime.fromtimestamp(segment.utc_s[0], datetime.UTC).astimezone()
                local_s = (
                    segment.utc_s + (start.utcoffset() or datetime.timedelta()).total_seconds()
                )
                runs.append(
                    AppliedRun(
                        np.rint(local_s * 1000).astype(np.int64).astype("M8[ms]"),
                        *self.header.field.frame.from_local(
                            segment.centre.real, segment.centre.imag
                        ),
                        segment.speed_m_s,
                        segment.target_l_ha > 0,
                        segment.target_l_ha,
                        segment.applied_l_ha,
                    )
                )
        return runs


def read_applications(path: Path) -> tuple[list[Application], list[str]]:
    """Return the applications in a log or folder, oldest first, and warnings of skipped parts."""
    warnings: list[str] = []
    parts = [
        part for log in _open_logs(path, warnings) if (part := _read_part(log, warnings)).segments
    ]
    if not parts:
        raise InputError("Nothing was sprayed in {path}, so there is nothing to record.", path=path)
    joined: list[Application] = []
    for part in sorted(parts, key=lambda part: (_job_of(part), part.span_utc_s)):
        if (
            joined
            and _job_of(last := joined[-1]) == _job_of(part)
            and part.span_utc_s[0] - last.span_utc_s[1] < RESUME_WITHIN_S
        ):
            joined[-1] = Application(
                last.header,
                last.logs + part.logs,
                last.segments + part.segments,
                last.alarms + part.alarms,
                _sum(last.machine_l, part.machine_l),
                _sum(last.machine_m2, part.machine_m2),
            )
        else:
            joined.append(part)
    return sorted(joined, key=lambda application: application.span_utc_s), warnings


def _job_of(part: Application) -> tuple[str, bool]:
    """A practice run is never joined to real work on the same map."""
    return part.header.fingerprint, part.header.simulated


def _sum(first: int | None, second: int | None) -> int | None:
    return None if first is None or second is None else first + second


def _open_logs(path: Path, warnings: list[str]) -> Iterator[LogReader]:
    if not path.is_dir():
        yield LogReader(path)
        return
    if not (paths := sorted(path.glob(f"*{SUFFIX}"))):
        raise InputError(
            "{path} holds no log (*{suffix}). Name the folder given to spray {--log}.",
            path=path,
            suffix=SUFFIX,
        )
    for found in paths:
        try:
            yield LogReader(found)
        except InputError as error:
            if len(paths) == 1:
                raise
            warnings.append(Message("Left out: {error}", error=error))


def _read_part(log: LogReader, warnings: list[str]) -> Application:
    unbroken = itertools.groupby(_with_breaks(log), lambda pair: pair[0])
    found = (Segment.of(sample for _, sample in pairs) for _, pairs in unbroken)
    segments = tuple(segment for segment in found if segment.target_l_ha[:-1].any())
    if log.damaged:
        listed = listing(log.damaged, 5)
        warnings.append(
            Message(
                "{path}: cut off or damaged, and left out: line {listed}.",
                path=log.path,
                listed=listed,
            )
        )
    totals = log.machine_l.risen, log.machine_m2.risen
    return Application(log.header, (log.path,), segments, tuple(log.alarms), *totals)


def _with_breaks(log: LogReader) -> Iterator[tuple[int, Sample]]:
    """Each sample, after the number of breaks before it."""
    breaks, last = 0, None
    for sample in log:
        if last and (
            not 0 <= sample.utc_s - last.utc_s <= _LONGEST_STEP_S
            or math.hypot(sample.x_m - last.x_m, sample.y_m - last.y_m) > LONGEST_STRIDE_M
            or sample.sections_m != last.sections_m
        ):
            breaks += 1
        yield breaks, sample
        last = sample
