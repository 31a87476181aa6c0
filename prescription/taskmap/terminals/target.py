"""What is to be written, settled from the user's options and the terminal's profile."""

from __future__ import annotations

from dataclasses import dataclass, replace

from prescription.base.errors import InputError
from prescription.base.units import UnitSystem
from prescription.taskmap.formats.isoxml.writer import MAX_ZONES
from prescription.taskmap.formats.shapefile import Columns
from prescription.taskmap.grid import USUAL_CELL_M
from prescription.taskmap.options import (
    ExportOptions,
    FileFormat,
    GridEdge,
    IsoxmlMap,
    IsoxmlVersion,
)
from prescription.taskmap.terminals.fitting import Limits
from prescription.taskmap.terminals.profiles import Terminal, stick_folder

# Upper bounds on what a vertex and a polygon add to a file.
_XML_POINT_BYTES, _XML_POINTS_PER_POLYGON = 51, 4
_SHP_POINT_BYTES, _SHP_POINTS_PER_POLYGON = 17, 8


@dataclass(frozen=True)
class Target:
    """What is to be written: the user's options, over the terminal's profile, over the defaults."""

    format: FileFormat
    terminal: Terminal | None
    units: UnitSystem
    version: IsoxmlVersion
    kind: IsoxmlMap
    limits: Limits
    cell_m: float | None
    max_cells: int | None
    edge: GridEdge
    folder: str
    prj: bool
    sprays_when_lost: bool
    spots_as_boundary: bool = False

    @classmethod
    def of(cls, options: ExportOptions, units: UnitSystem, wanted: FileFormat | None) -> Target:
        """Settle every choice. With no format `wanted`, it is the terminal's best, or ISO-XML."""
        # Of several terminals this is the first one's target, but every name is checked.
        terminal = next(iter([Terminal.named(name) for name in options.terminals]), None)
        profile = terminal or Terminal(label="", formats=("isoxml",))
        if terminal and wanted and wanted not in terminal.formats:
            raise InputError(
                "{label} is not known to read {wanted}. Use {--format} {formats}, or leave out "
                "{--terminal}.",
                "terminal",
                label=terminal.label,
                wanted=wanted,
                formats=" or ".join(terminal.formats),
            )
        as_boundary = options.spots_as_boundary or profile.spots_as_boundary
        chosen: FileFormat = profile.formats[0] if wanted is None else wanted
        if as_boundary:
            chosen = _boundary_format(terminal, wanted)
        version = options.isoxml_version or profile.isoxml_version
        kind = options.isoxml_map or profile.isoxml_map
        folder = profile.folder if options.stick_folder is None else options.stick_folder
        limits = _limits(options, profile, chosen, version, kind, also_isoxml=wanted is None)
        return cls(
            chosen,
            terminal,
            profile.units or units,
            version,
            kind,
            replace(limits, levels=2) if as_boundary else limits,
            options.grid_cell or (USUAL_CELL_M if profile.swath_m else None),
            options.max_cells or profile.max_cells,
            options.grid_edge or profile.grid_edge,
            stick_folder(folder),
            options.prj and profile.prj,
            options.position_lost == "spray",
            as_boundary,
        )

    @property
    def has_note(self) -> bool:
        """Whether the file is for a machine, and so has a folder on the stick and a cab note."""
        return self.terminal is not None or self.format in ("isoxml", "shapefile")

    @property
    def is_field_only(self) -> bool:
        """Whether the file is the field's boundary alone, so that all of it gets one rate."""
        return self.terminal is not None and self.format == "kml" and not self.spots_as_boundary

    @property
    def gridded(self) -> bool:
        """Whether the file holds a grid, and not polygons."""
        return self.format == "geotiff" or (self.format == "isoxml" and self.kind != "polygons")

    @property
    def columns(self) -> Columns:
        """The table of a shapefile on the stick."""
        if terminal := self.terminal:
            return Columns(terminal.column, terminal.zero_columns, terminal.unit_column, text=False)
        return Columns()


def _boundary_format(terminal: Terminal | None, wanted: FileFormat | None) -> FileFormat:
    """The format that holds spots as a boundary."""
    fit: list[FileFormat] = ["shapefile", "kml"] if terminal else ["shapefile"]
    fit = [it for it in fit if wanted in (None, it) and (not terminal or it in terminal.formats)]
    if not fit:
        raise InputError(
            "{--spots-as-boundary} writes a shapefile, or a boundary for XAG. Choose a "
            "{--terminal} or {--format} that has one of those.",
            "spots_as_boundary",
        )
    return fit[0]


def _least(*limits: int | None) -> int | None:
    return min((limit for limit in limits if limit), default=None)


def _limits(
    options: ExportOptions,
    profile: Terminal,
    chosen: FileFormat,
    version: IsoxmlVersion,
    kind: IsoxmlMap,
    *,
    also_isoxml: bool,
) -> Limits:
    """A profile's limits on polygons hold only where the terminal gets polygons."""
    zones = kind if chosen == "isoxml" or also_isoxml else None
    polygonal = (
        chosen == "shapefile"
        or (chosen == "kml" and options.spots_as_boundary)
        or zones == "polygons"
    )
    point_bytes, overhead = (
        (_XML_POINT_BYTES, _XML_POINTS_PER_POLYGON)
        if chosen == "isoxml"
        else (_SHP_POINT_BYTES, _SHP_POINTS_PER_POLYGON)
    )
    megabytes = profile.max_megabytes if polygonal else None
    return Limits(
        levels=_least(
            options.levels or profile.levels, MAX_ZONES * (zones in ("grid1", "polygons"))
        ),
        min_patch_m2=options.min_patch,
        polygons=_least(
            options.max_polygons or (profile.max_polygons if polygonal else None),
            MAX_ZONES * (zones == "polygons" and version == "3.3"),
        ),
        vertices=options.max_vertices or profile.max_vertices,
        holes=options.holes and profile.holes,
        # A tenth is kept for the boundary and the rest of the file.
        points=max(int(0.9e6 * megabytes / point_bytes), 1) if megabytes else None,
        points_per_polygon=overhead,
    )
