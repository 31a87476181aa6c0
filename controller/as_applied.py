"""From logs to what was applied: totals, a map, and the runs of a time log."""

from __future__ import annotations

import datetime
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio import features
from rasterio.enums import MergeAlg
from rasterio.transform import Affine

from controller.coverage import LONGEST_STRIDE_M, section_edges_m
from controller.events import Sample
from controller.log import RESUME_WITHIN_S
from controller.log_format import SUFFIX, LogHeader, LogReader
from controller.pose import Floats, Points
from prescription.taskmap import Field, Raster, TaskMap
from prescription.taskmap.isoxml.applied import AppliedRun
from prescription.taskmap.reexports import InputError

CELL_M = 0.5
MAX_CELLS = 16_000_000

_M2_PER_HA = 10_000.0
_LONGEST_STEP_S = 3.0
_STRIDES_A_STRIP = 25
# Samples further than this from the field are of the road, and are left off the map.
_MARGIN_M = 60.0


@dataclass(frozen=True, eq=False)
class Track:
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
    def of(cls, samples: Sequence[Sample]) -> Track:
        """The columns of some samples."""

        def column(name: str) -> Floats:
            return np.array([getattr(sample, name) for sample in samples], np.float64)

        return cls(
            samples[0].sections_m,
            column("utc_s"),
            np.array([complex(sample.x_m, sample.y_m) for sample in samples]),
            column("heading_deg"),
            column("speed_m_s"),
            column("targets_l_ha"),
            column("reported_l_ha"),
            column("applied_l_ha"),
        )

    def litres(self, rates_l_ha: Floats) -> float:
        """The volume that rates come to; NaN counts as 0."""
        strides_m = abs(self.speed_m_s[:-1]) * np.diff(self.utc_s)
        return float(strides_m @ np.nan_to_num(rates_l_ha[:-1]) @ self.sections_m) / _M2_PER_HA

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
        alarms: The time, name and message of each.
    """

    header: LogHeader
    logs: tuple[Path, ...]
    tracks: tuple[Track, ...]
    alarms: tuple[tuple[str, str, str], ...]

    @property
    def span_utc_s(self) -> tuple[float, float]:
        """When the first section opened, and the last one shut."""
        times_s = [track.utc_s[track.target_l_ha.any(axis=1)] for track in self.tracks]
        return min(float(times[0]) for times in times_s), max(float(times[-1]) for times in times_s)

    @property
    def applied_l(self) -> float:
        """The best estimate of the volume; see `Sample.applied_l_ha`."""
        return sum(track.litres(track.applied_l_ha) for track in self.tracks)

    @property
    def reported_l(self) -> float | None:
        """The volume by the console's own reports, if it reported nearly all the time."""
        known_l = sum(
            track.litres(track.target_l_ha * np.isfinite(track.reported_l_ha))
            for track in self.tracks
        )
        if known_l < 0.95 * sum(track.litres(track.target_l_ha) for track in self.tracks):
            return None
        return sum(track.litres(track.reported_l_ha) for track in self.tracks)

    def runs(self, sections_m: tuple[float, ...]) -> list[AppliedRun]:
        """The tracks of one boom, for an ISO-XML time log. Their positions are the boom's."""
        runs = []
        for track in self.tracks:
            if track.sections_m == sections_m:
                start = datetime.datetime.fromtimestamp(track.utc_s[0], datetime.UTC).astimezone()
                local_s = track.utc_s + (start.utcoffset() or datetime.timedelta()).total_seconds()
                runs.append(
                    AppliedRun(
                        np.rint(local_s * 1000).astype(np.int64).astype("M8[ms]"),
                        *self.header.field.frame.from_local(track.centre.real, track.centre.imag),
                        track.speed_m_s,
                        track.target_l_ha > 0,
                        track.target_l_ha,
                        track.applied_l_ha,
                    )
                )
        return runs


@dataclass(frozen=True, eq=False)
class AppliedMap:
    """The rate at the centre of each cell, with repeated doses added.

    Attributes:
        taskmap: In a field without edges, so that spray on keep-out ground shows.
        treated_ha: Ground that got anything.
        twice_ha: Ground that got more than one dose.
        keep_out_m2: Keep-out ground that got anything.
    """

    taskmap: TaskMap
    treated_ha: float
    twice_ha: float
    keep_out_m2: float


def read_applications(path: Path) -> tuple[list[Application], list[str]]:
    """The sprayings in a log or a folder of logs, oldest first, and what had to be left out."""
    warnings: list[str] = []
    parts = [
        part for log in _open_logs(path, warnings) if (part := _read_part(log, warnings)).tracks
    ]
    if not parts:
        raise InputError(f"Nothing was sprayed in {path}, so there is nothing to record.")
    joined: list[Application] = []
    for part in sorted(parts, key=lambda part: (part.header.fingerprint, part.span_utc_s)):
        if (
            joined
            and (last := joined[-1]).header.fingerprint == part.header.fingerprint
            and part.span_utc_s[0] - last.span_utc_s[1] < RESUME_WITHIN_S
        ):
            joined[-1] = Application(
                last.header,
                last.logs + part.logs,
                last.tracks + part.tracks,
                last.alarms + part.alarms,
            )
        else:
            joined.append(part)
    return sorted(joined, key=lambda application: application.span_utc_s), warnings


def paint(application: Application) -> AppliedMap:
    """The as-applied map, on a grid of longitude and latitude."""
    header, field = application.header, application.header.field
    raster, cell_m2 = _grid(field)
    strips = [strip for track in application.tracks for strip in track.strips()]
    shapes = _polygons([outline for outline, _ in strips], raster)

    def burn(shapes: Any, values: Sequence[float], kind: str) -> NDArray[Any]:
        cells = np.zeros(raster.shape, kind)
        if len(values):
            place = Affine(raster.cell_width, 0, raster.west, 0, raster.cell_height, raster.south)
            pairs = zip(shapes, values, strict=True)
            features.rasterize(pairs, out=cells, transform=place, merge_alg=MergeAlg.add)
        return cells

    doses = burn(shapes, [1] * len(strips), "uint8")
    allowed = burn([field.frame.shapes_from_local(field.sprayable)], [1], "uint8")
    rates = burn(shapes, [rate for _, rate in strips], "float64").ravel().round(4)
    corners = raster.from_index(
        np.array([0.0, 0, raster.rows, raster.rows]), np.array([0.0, raster.columns] * 2)
    )
    outline = shapely.MultiPolygon([shapely.multipoints(np.transpose(corners)).convex_hull])
    taskmap = TaskMap(
        f"{header.map_name} as applied",
        Field(field.name, field.frame, outline, farm=field.farm, customer=field.customer),
        raster,
        rates,
        "l/ha",
        metered=header.metered,
        product=header.product,
        has_boundary=False,
    )
    return AppliedMap(
        taskmap,
        np.count_nonzero(doses) * cell_m2 / _M2_PER_HA,
        np.count_nonzero(doses > 1) * cell_m2 / _M2_PER_HA,
        np.count_nonzero(doses[allowed == 0]) * cell_m2,
    )


def _open_logs(path: Path, warnings: list[str]) -> Iterator[LogReader]:
    if not path.is_dir():
        yield LogReader(path)
        return
    if not (paths := sorted(path.glob(f"*{SUFFIX}"))):
        raise InputError(f"{path} holds no log (*{SUFFIX}). Name the folder given to spray --log.")
    for found in paths:
        try:
            yield LogReader(found)
        except InputError as error:
            if len(paths) == 1:
                raise
            warnings.append(f"Left out: {error}")


def _read_part(log: LogReader, warnings: list[str]) -> Application:
    tracks = tuple(
        Track.of(samples)
        for samples in _unbroken(log)
        if any(any(sample.targets_l_ha) for sample in samples[:-1])
    )
    if lines := log.damaged:
        listed = ", ".join(map(str, lines[:5])) + (f" and {len(lines) - 5} more" * (len(lines) > 5))
        warnings.append(f"{log.path}: cut off or damaged, and left out: line {listed}.")
    return Application(log.header, (log.path,), tracks, tuple(log.alarms))


def _unbroken(log: LogReader) -> Iterator[list[Sample]]:
    samples: list[Sample] = []
    for sample in log:
        if samples:
            last = samples[-1]
            if (
                not 0 <= sample.utc_s - last.utc_s <= _LONGEST_STEP_S
                or math.hypot(sample.x_m - last.x_m, sample.y_m - last.y_m) > LONGEST_STRIDE_M
                or sample.sections_m != last.sections_m
            ):
                yield samples
                samples = []
        samples.append(sample)
    yield samples


def _grid(field: Field) -> tuple[Raster, float]:
    """A grid round the field, and the area of its cells."""
    ground = shapely.box(*field.boundary.bounds).buffer(_MARGIN_M, join_style="mitre")
    cell_m = max(CELL_M, math.sqrt(ground.area / MAX_CELLS))
    west, south, east, north = field.frame.shapes_from_local(ground).bounds
    middle = ground.centroid
    lon, lat = field.frame.from_local(
        middle.x + np.array([0, cell_m, 0]), middle.y + np.array([0, 0, cell_m])
    )
    width, height = float(lon[1] - lon[0]), float(lat[2] - lat[0])
    columns, rows = math.ceil((east - west) / width), math.ceil((north - south) / height)
    return Raster(field.frame, "EPSG:4326", west, south, width, height, columns, rows), cell_m**2


def _polygons(outlines: list[Points], raster: Raster) -> list[dict[str, Any]]:
    if not outlines:
        return []
    points = np.concatenate(outlines)
    lon_lat = np.transpose(raster.frame.from_local(points.real, points.imag))
    rings = np.split(lon_lat, np.cumsum([len(outline) for outline in outlines])[:-1])
    return [{"type": "Polygon", "coordinates": [ring.tolist()]} for ring in rings]
