"""Check a map against a terminal's limits, and how well a boom can follow it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from prescription.base.field import M2_PER_HA
from prescription.base.frame import WGS84
from prescription.base.messages import Message, as_warnings
from prescription.base.units import AREA, LENGTH, UnitSystem
from prescription.taskmap.formats.result import FileTraits, MapReading, traits_of
from prescription.taskmap.grid import detail_m, to_grid
from prescription.taskmap.layouts import Passes, Raster, Zones
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import outline
from prescription.taskmap.polygons import rate_polygons
from prescription.taskmap.sprayer import Sprayer
from prescription.taskmap.terminals.profiles import Terminal

_FINEST_M = 0.5
_MOST_SAMPLES = 2_000_000
_SHORT_SHARE = 0.8
"""A patch is short only well under the settling distance, since its length is sampled."""


@dataclass(frozen=True)
class BoomCoverage:
    """The ground that a boom sprays if it opens wherever the map asks for anything under it.

    Attributes:
        by_section_ha: With each section switched by itself.
        whole_boom_ha: With the whole boom switched as one.
        settle_m: The distance covered while the rate settles.
        short_patches: How often a section is asked to open for less than that.
    """

    by_section_ha: float
    whole_boom_ha: float
    settle_m: float
    short_patches: int

    def areas(self, units: UnitSystem = "metric") -> Message:
        """Describe the two areas."""
        by_section, whole = (
            Message("{area:,.2f}" if area_ha >= 1 else "{area:.3g}", area=AREA.of(area_ha))
            for area_ha in (self.by_section_ha, self.whole_boom_ha)
        )
        return Message(
            "{by_section} section by section, {whole} with the whole boom as one",
            by_section=by_section,
            whole=whole,
        ).replaced(units=units)

    def warnings(self, units: UnitSystem) -> list[str]:
        """A warning if some patches pass before the rate is reached."""
        if not self.short_patches:
            return []
        warning = Message(
            "{short_patches:,} times, a section crosses a patch shorter than the {settle:.0f} that "
            "it travels while the rate settles. They will not get their rate: drive slower, or "
            "merge them with {--min-patch}.",
            short_patches=self.short_patches,
            settle=LENGTH.of(self.settle_m),
        )
        return list(as_warnings([warning], units))


def boom_coverage(taskmap: TaskMap, sprayer: Sprayer) -> BoomCoverage:
    """Drive a boom over a map: along its own passes, or else north and south."""
    field = taskmap.field
    passes = taskmap.passes or Passes(field.boundary.bounds[0] + sprayer.boom_m / 2, 0, 0, 0)
    across_m, along_m = np.array(passes.extent_m(field.boundary))
    first, last = (math.floor(at / sprayer.boom_m + 0.5) for at in (across_m.min(), across_m.max()))
    step_m = max(_FINEST_M, math.sqrt(np.ptp(across_m) * np.ptp(along_m) / _MOST_SAMPLES))
    if isinstance(taskmap.layout, Zones):
        taskmap = to_grid(taskmap, min(step_m, 1.0), edge="centre")
    widths_m = np.array(sprayer.sections_m)
    samples = math.ceil(widths_m.max() / step_m)
    offsets_m = (
        sprayer.edges_m[:-1, None] + widths_m[:, None] * (np.arange(samples) + 0.5) / samples
    )
    steps_m = np.arange(along_m.min() + step_m / 2, along_m.max(), step_m)
    settle_m = sprayer.settle_s * sprayer.speed_m_s
    by_section_m, whole_m, short = 0.0, 0.0, 0
    for swath in range(first, last + 1):
        x_m, y_m = passes.from_track(swath * sprayer.boom_m + offsets_m[..., None], steps_m)
        is_open = (taskmap.rates_at(x_m, y_m) > 0).any(axis=1)
        by_section_m += float(widths_m @ is_open.sum(axis=1))
        # Where a map has no boundary, the ground beside its patches may well be field.
        in_field = field.may_spray(x_m, y_m).any(axis=1) | (not taskmap.has_boundary)
        whole_m += float(widths_m @ (in_field & is_open.any(axis=0)).sum(axis=1))
        switches = np.flatnonzero(np.diff(is_open, prepend=False, append=False))
        short += int(((switches[1::2] - switches[::2]) * step_m < _SHORT_SHARE * settle_m).sum())
    return BoomCoverage(
        by_section_m * step_m / M2_PER_HA, whole_m * step_m / M2_PER_HA, settle_m, short
    )


def compatibility_problems(
    reading: MapReading, terminal: Terminal, units: UnitSystem = "metric"
) -> list[str]:
    """Why a terminal might refuse or misread a map's file, by its profile.

    A map in a format that the terminal does not read is judged as it would be once converted.
    """
    taskmap, traits, found = reading.taskmap, traits_of(reading), []
    file_format = reading.file_format
    if file_format not in terminal.formats or traits is None:
        if file_format not in ("weedrx", *terminal.formats):
            found.append(
                f"It is not known to read {file_format}, only {' or '.join(terminal.formats)}."
            )
        file_format = terminal.formats[0]
        if file_format in ("isoxml", "geotiff"):
            taskmap, traits = (
                to_grid(taskmap, max_cells=_lossless_max_cells(taskmap, terminal)),
                FileTraits(),
            )
        else:
            traits = FileTraits.of_shapes(rate_polygons(taskmap).shapes)
    elif file_format == "shapefile" and not _covers_its_field(taskmap):
        found.append("The polygons leave gaps, where it would apply its out-of-map rate and not 0.")
    found += (
        _isoxml_problems(taskmap, traits, terminal)
        if file_format in ("isoxml", "geotiff")
        else _shapefile_problems(traits)
    )
    found += _over_limits(taskmap, traits, terminal) + field_problems(reading.taskmap, terminal)
    return list(as_warnings(found, units))


def field_problems(taskmap: TaskMap, terminal: Terminal) -> list[str]:
    """Problems with the field or its patches that fitting the map cannot solve."""
    found: list[str] = []
    if terminal.max_area_ha and taskmap.field.area_ha > terminal.max_area_ha:
        found.append(
            Message(
                "{label} takes fields of up to {limit}, and this one has {area}. Split the field.",
                label=terminal.label,
                limit=AREA.of(terminal.max_area_ha),
                area=AREA.of(taskmap.field.area_ha),
            )
        )
    if not terminal.narrow_patches and taskmap.rate_unit == "l/ha":
        said = f"{terminal.label} reportedly ignores patches narrower than the boom"
        if taskmap.sprayer is None:
            found.append(f"{said} (unverified).")
        else:
            coverage = boom_coverage(taskmap, taskmap.sprayer)
            if coverage.whole_boom_ha > 1.1 * coverage.by_section_ha:
                found.append(f"{said} (unverified). This map covers " + coverage.areas() + ".")
    return found


def _lossless_max_cells(taskmap: TaskMap, terminal: Terminal) -> int | None:
    """The terminal's limit on a grid's side, if a map loses no detail within it."""
    west, south, east, north = taskmap.field.boundary.bounds
    needed = max(east - west, north - south) / detail_m(taskmap)
    return terminal.max_cells if needed < (terminal.max_cells or 0) else None


def _covers_its_field(taskmap: TaskMap) -> bool:
    covered = outline(taskmap.layout)
    return len(covered.geoms) == 1 and not covered.geoms[0].interiors


def _isoxml_problems(taskmap: TaskMap, traits: FileTraits, terminal: Terminal) -> list[str]:
    found, layout = [], taskmap.layout
    if traits.version == "4" and terminal.isoxml_version == "3.3":
        found.append("The file is ISO-XML version 4, and only version 3 is known to be safe.")
    if traits.polygons > 1 and terminal.isoxml_map != "polygons":
        found.append("The rates are in polygon zones, which a display need not support.")
    if isinstance(layout, Raster) and max(layout.shape) > (terminal.max_cells or np.inf):
        found.append(
            f"The grid has {layout.columns:,} × {layout.rows:,} cells, and the limit is "
            f"{terminal.max_cells} a side."
        )
    return found


def _shapefile_problems(traits: FileTraits) -> list[str]:
    faults = {
        "The coordinates are not WGS 84 longitude and latitude.": not CRS(traits.crs).equals(
            WGS84, ignore_axis_order=True
        ),
        f"{traits.invalid:,} polygons are not valid.": traits.invalid,
        f"{traits.multipart:,} records hold several polygons each.": traits.multipart,
    }
    return [text for text, is_so in faults.items() if is_so]


def _over_limits(taskmap: TaskMap, traits: FileTraits, terminal: Terminal) -> list[str]:
    sizes = (
        ("polygons", traits.polygons, terminal.max_polygons),
        ("vertices in one polygon", traits.most_vertices, terminal.max_vertices),
        ("different rates", len(np.unique(taskmap.rates)), terminal.levels),
        ("MB", round(traits.size_bytes / 1e6, 1), terminal.max_megabytes),
    )
    found = [
        f"The map has {size:,} {what}, and the limit is {limit:,g}."
        for what, size, limit in sizes
        if limit and size > limit
    ]
    if traits.with_holes and not terminal.holes:
        found.append(f"{traits.with_holes:,} polygons have holes, which it handles badly.")
    return found
