"""Filter the rows of a yield file, and divide them into sites by zones or a regular grid."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.errors import InputError
from prescription.base.frame import LocalFrame
from prescription.base.messages import quoted
from prescription.files.fields.shapes import read_areas
from prescription.files.options import FileHints
from prescription.files.positions import crs
from prescription.files.tables.table import Table
from prescription.taskmap import Zones
from prescription.trials import rows
from prescription.trials.strips import harvest
from prescription.trials.strips.harvest import MAX_SITES
from prescription.trials.strips.options import TrialOptions

_DEFAULT_SITES = "4"


@dataclass(frozen=True, eq=False)
class Areas:
    """A user's polygons, in the trial's metres, with their attributes."""

    zones: Zones
    table: Table

    def at(self, xy_m: Floats) -> Ints:
        """The row under each point, or -1."""
        return self.zones.locate(xy_m[:, 0], xy_m[:, 1])


class YieldRows:
    """The rows still in use, with what is known of each.

    Attributes:
        frame: That of `xy_m`, once the points have a place on the globe.
    """

    def __init__(self, table: Table, xy_m: Floats, options: TrialOptions) -> None:
        self.table, self.xy_m, self.options = table, xy_m, options
        self.frame: LocalFrame | None = None
        self.columns: dict[str, np.ndarray] = {}

    @property
    def strip(self) -> Ints:
        """Each row's strip, numbered from 0 without gaps."""
        return np.unique(self.columns["strip"], return_inverse=True)[1]

    def track_m(self) -> tuple[Floats, Floats]:
        """Each row's place across and along the strips."""
        return harvest.track_m(self.xy_m, harvest.heading_of(self.xy_m, self.strip))

    def keep(self, chosen: Bools) -> None:
        """Go on with these rows alone."""
        self.table, self.xy_m = self.table.take(chosen), self.xy_m[chosen]
        self.columns = {name: column[chosen] for name, column in self.columns.items()}

    def drop(self, unusable: Bools, reason: str) -> None:
        """Go on without these rows, and warn of that."""
        self.keep(rows.kept_rows(self.table, unusable, reason))

    def read_areas(self, path: Path, setting: str) -> Areas:
        """A file of polygons, in the same metres as the points."""
        if self.frame is None:
            raise crs.unplaced(self.table.source, self.xy_m)
        layer = read_areas(
            path, setting, self.frame, FileHints.of(self.options), self.table.remarks
        )
        assert layer.shapes is not None
        return Areas(Zones(layer.shapes), layer.table)


@dataclass(frozen=True, eq=False)
class Sites:
    """The sites' names, and the site of each point.

    Attributes:
        areas: The user's polygons, if the sites came from a file.
        of_area: The site of each of those polygons, or -1 if it has no points.
    """

    names: Sequence[str]
    of_point: Ints
    areas: Areas | None = None
    of_area: Sequence[int] = ()

    def under(self, xy_m: Floats) -> Ints | None:
        """The site whose polygon holds each place, or -1. None if the sites have no polygons."""
        if self.areas is None:
            return None
        return np.array([*self.of_area, -1])[self.areas.at(xy_m)]


def divide(found: YieldRows) -> Sites:
    """The sites that the options ask for. Points in no zone are dropped."""
    options = found.options
    if options.zones and options.sites:
        raise InputError("{--zones} and {--sites} both divide the trial. Keep one.", "sites")
    if options.zone_column and not options.zones:
        raise InputError("{--zone-column} needs the polygons, as {--zones FILE}.", "zones")
    return _zones(found, options.zones) if options.zones else _partition(found)


def _zones(found: YieldRows, zones: str) -> Sites:
    path, areas, area_labels = Path(zones), None, []
    if found.table.find(zones) or not (path.suffix or path.exists()):
        labels = np.array(rows.labels_of(found.table, found.table.column(zones, "zones")))
    else:
        areas = found.read_areas(path, "zones")
        area_labels = _labels(areas.table, found.options.zone_column)
        labels = np.array([*area_labels, ""])[areas.at(found.xy_m)]
    found.drop(labels == "", "no zone")
    distinct, of_point = np.unique(labels[labels != ""], return_inverse=True)
    numbers = {name: number for number, name in enumerate(distinct.tolist())}
    return Sites(list(numbers), of_point, areas, [numbers.get(name, -1) for name in area_labels])


def _labels(table: Table, column: str | None) -> list[str]:
    if column := column or table.find("zone") or table.find("name"):
        return rows.labels_of(table, table.column(column, "zone_column"))
    return [str(number) for number in table.rows]


def _partition(found: YieldRows) -> Sites:
    wanted = found.options.sites or _DEFAULT_SITES
    shape = re.fullmatch(r"\s*(\d{1,4})\s*(?:[xX×]\s*(\d{1,4})\s*)?", wanted)
    along, across = (int(shape[1]), int(shape[2] or 1)) if shape else (0, 0)
    if not 1 <= along * across <= MAX_SITES:
        raise InputError(
            "{--sites} {wanted}: give 1 to {limit} sites, as 6 or as 3x2.",
            "sites",
            wanted=quoted(wanted),
            limit=MAX_SITES,
        )
    strip, (across_m, along_m) = found.strip, found.track_m()
    # Cuts across the trial fall between strips, never through one.
    middles_m = harvest.means(across_m, strip)
    side = harvest.cut(middles_m, np.zeros(len(middles_m), int), across)[strip]
    numbers = [str(number + 1) for number in range(along * across)]
    return Sites(numbers, harvest.cut(along_m, side, along))
