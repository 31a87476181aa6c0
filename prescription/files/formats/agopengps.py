"""AgOpenGPS field folders: text files of metres east and north of an origin in Field.txt.

The layouts are those that AgOpenGPS's source writes.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import shapely

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import pivot_circle
from prescription.base.frame import WGS84, transform
from prescription.base.messages import Remarks, counted, quoted
from prescription.files.archive import companion, find_files, names_in_zip
from prescription.files.formats.text import decode
from prescription.files.loops import inner_loops
from prescription.files.tables.layer import Layer, layer_of_records, layer_source, line_through
from prescription.files.tables.vocabulary import PASS_EDGE

_OWN_FILES = re.compile(
    r"(?i)(?:field|boundary|tracklines|ablines?|curvelines?|flags|headland|headlines|contour"
    r"|sections|elevation|recpath|tram|backpic|agshare)\.txt|field\.(?:kml|geojson)"
    r"|(?:currentposition|flags?)\.kml|taskdata\.xml|headlandsegments\.json"
)
_MOST_BYTES = 50_000_000
_NO_NAMES = ("FieldNew", "FromExisting", "KML Derived", "XML Derived", "AgShare Downloaded")
_AB_MODE, _PIVOT_MODE = 2, 64
_AB_LENGTH_M = 100.0
_FARTHEST_M = 1e6
Named = tuple[str, shapely.Geometry]


def holds_fields(path: Path) -> bool:
    """Whether a folder or zip holds fields, so that any ISO-XML in it is only their export."""
    if path.is_dir():
        return bool(field_folders(find_files(path, "boundary.txt")))
    return {"field.txt", "boundary.txt"} <= {member.name.lower() for member in names_in_zip(path)}


def field_folders(files: Iterable[Path]) -> list[Path]:
    """The folders of fields that some of these files are in."""
    return list(filter(is_field_folder, {it.parent: None for it in files if is_own_file(it)}))


def is_own_file(file: Path) -> bool:
    """Whether AgOpenGPS keeps such a file for a field. Its KML and ISO-XML repeat the text."""
    return _OWN_FILES.fullmatch(file.name) is not None


def is_field_folder(folder: Path) -> bool:
    """Whether a folder holds the Field.txt of AgOpenGPS."""
    if (file := _file(folder, "Field")) is None:
        return False
    with file.open("rb") as stream:
        start = stream.read(2000).replace(b"\0", b"").lower()
    return b"$fielddir" in start or b"startfix" in start


def is_field_text(text: str) -> bool:
    """Whether text is one of the files of a field folder, which mean nothing alone."""
    return bool(re.match(r"\s*\$(?:Boundary|TrackLines|CurveLines|Flags)\s*\n", text[:100]))


def read_field_folder(folder: Path, name: str, source: str, *, is_alone: bool) -> list[Layer]:
    """The layers "boundary", "guidance" and "flags" of one field, as far as it has them.

    `name` is the folder's, and is empty for the top of a zip. A field that `is_alone` goes by the
    name in Field.txt. Several go by their folders, since a copy keeps the old name in Field.txt.
    """
    remarks = Remarks()

    def opened(stem: str) -> _Lines:
        return _Lines(_file(folder, stem), source, remarks)

    about = opened("Field")
    to_degrees = _plane(about)
    stated = about.after("$FieldDir")
    is_name = is_alone and stated not in _NO_NAMES and not stated.startswith("$")
    title = (stated if is_name else "") or name or Path(source).stem
    outline = _outline(opened("Boundary"))
    tracks = opened("TrackLines")
    # Version 6 moves the two older files into TrackLines.txt, and leaves them behind.
    lines = _tracks(tracks) if tracks.exists else _older(opened("ABLines"), opened("CurveLines"))
    # It also drives half an implement's width beside its lines, where older versions drove on them.
    kind = {"kind": PASS_EDGE} if tracks.exists else {}
    found: dict[str, list[Named]] = {
        "boundary": [(title, shapely.transform(outline, to_degrees))] if outline else [],
        "guidance": [(label, shapely.transform(line, to_degrees)) for label, line in lines],
        "flags": list(_flags(opened("Flags"))),
    }
    if not outline:
        remarks.warn("{source} is an AgOpenGPS field that has no boundary.", source=source)
    return [
        layer_of_records(
            layer,
            layer_source(source, layer),
            [{"name": label, **(kind if layer == "guidance" else {})} for label, _ in items],
            [shape for _, shape in items],
            WGS84,
            remarks,
        )
        for layer, items in found.items()
        if items
    ]


def _file(folder: Path, stem: str) -> Path | None:
    return companion(folder / f"{stem}.txt", ".txt")


class _Lines:
    """The lines of one file, to be taken in turn. A file that is missing has none."""

    def __init__(self, path: Path | None, folder: str, remarks: Remarks) -> None:
        self.exists, self.remarks = path is not None, remarks
        self.source = f"{folder}, {path.name}" if path else folder
        if path and path.stat().st_size > _MOST_BYTES:
            raise InputError(
                "{source} is over the limit of {limit} MB.",
                source=self.source,
                limit=_MOST_BYTES // 10**6,
            )
        text = decode(path.read_bytes(), self.source, None, remarks) if path else ""
        numbered = enumerate(map(str.strip, text.split("\n")), 1)
        self._lines = [(number, line) for number, line in numbered if line]
        self._at = 1 if self._lines and self._lines[0][1].startswith("$") else 0

    def __bool__(self) -> bool:
        return self._at < len(self._lines)

    def peek(self, ahead: int = 0) -> str:
        at = self._at + ahead
        return self._lines[at][1] if at < len(self._lines) else ""

    def take(self) -> str:
        if not self:
            raise InputError(
                "{source} is cut short. Copy the field's folder again.", source=self.source
            )
        self._at += 1
        return self._lines[self._at - 1][1]

    def after(self, heading: str) -> str:
        """Take the line under a heading, wherever that is; nothing if there is none."""
        for at, (_, line) in enumerate(self._lines[:-1]):
            if line.casefold().startswith(heading.casefold()):
                self._at = at + 1
                return self.take()
        return ""

    def refuse(self, what: str) -> InputError:
        """The error for the line last taken."""
        number, line = self._lines[self._at - 1]
        return InputError(
            "{source}, line {number}: {line} is not {what}. Open and close the field in AgOpenGPS, "
            "and copy its folder again.",
            source=self.source,
            number=number,
            line=quoted(line),
            what=what,
        )

    def numbers(self, what: str, *counts: int) -> list[float]:
        """Take a line with one of these counts of numbers."""
        if (found := _numbers(self.take(), *counts)) is None:
            raise self.refuse(what)
        return found

    def skip_switches(self) -> None:
        while self.peek().casefold() in ("true", "false"):
            self.take()

    def points(self) -> Floats:
        """Take a count, and that many rows of east, north and heading."""
        if not re.fullmatch(r"[0-9]{1,9}", count := self.take()):
            raise self.refuse("a number of points")
        rows = [self.position() for _ in range(int(count))]
        return np.array(rows).reshape(-1, 2)

    def position(self) -> list[float]:
        xy = self.numbers("metres east and north", 3, 2)[:2]
        if max(map(abs, xy)) > _FARTHEST_M:
            raise self.refuse("a place near the field")
        return xy


def _numbers(line: str, *counts: int) -> list[float] | None:
    """Some versions write decimal commas between the commas: 52,131,-106,634 is two numbers."""
    words = [word.strip() for word in line.split(",")]
    if len(words) not in counts and len(words) / 2 in counts and "." not in line:
        words = [f"{whole}.{part}" for whole, part in zip(words[::2], words[1::2], strict=True)]
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        return None
    return numbers if len(numbers) in counts and all(map(math.isfinite, numbers)) else None


def _plane(about: _Lines) -> Callable[[Floats], Floats]:
    """From the field's metres to longitude and latitude."""
    offsets = _numbers(about.after("$Offsets"), 3)
    if not (fix := about.after("StartFix")):
        raise InputError(
            "{source} has no StartFix, so nothing says where the field lies. Export the field from "
            "AgOpenGPS as KML or ISO-XML.",
            source=about.source,
        )
    lat_deg, lon_deg = _numbers(fix, 2) or (math.nan, math.nan)
    if not (abs(lat_deg) <= 85 and abs(lon_deg) <= 180):
        raise about.refuse("a latitude and a longitude")
    if offsets and offsets[0] and 1 <= offsets[2] <= 60:
        return _utm_plane(about, offsets, is_south=lat_deg < 0)

    def to_degrees(xy_m: Floats) -> Floats:
        # AgOpenGPS's own series for the length of a degree. A true projection would differ from
        # it by decimetres. It takes the length of a degree of longitude at each point's latitude.
        at = math.radians(lat_deg)
        north_m = 111132.92 - 559.82 * math.cos(2 * at) + 1.175 * math.cos(4 * at)
        lat = lat_deg + xy_m[:, 1] / (north_m - 0.0023 * math.cos(6 * at))
        phi = np.radians(lat)
        east_m = 111412.84 * np.cos(phi) - 93.5 * np.cos(3 * phi) + 0.118 * np.cos(5 * phi)
        return np.column_stack([lon_deg + xy_m[:, 0] / east_m, lat])

    return to_degrees


def _utm_plane(
    about: _Lines, offsets: list[float], *, is_south: bool
) -> Callable[[Floats], Floats]:
    """Older versions count from a point in UTM, on axes turned by the grid's convergence."""
    east_m, north_m, zone = offsets
    angle = _numbers(about.after("Convergence") or "0", 1)
    if angle is None:
        raise about.refuse("an angle")
    about.remarks.warn(
        "{source} is from an older AgOpenGPS, and was placed by its UTM offsets. Newer versions "
        "place it by its StartFix, which can differ: check the outline on the map.",
        source=about.source,
    )
    cos, sin = math.cos(angle[0]), math.sin(angle[0])
    crs = f"EPSG:{(32700 if is_south and north_m > 0 else 32600) + int(zone)}"

    def to_degrees(xy_m: Floats) -> Floats:
        x, y = xy_m.T
        grid = east_m + cos * x - sin * y, north_m + sin * x + cos * y
        return np.column_stack(transform(crs, WGS84, *grid))

    return to_degrees


def _outline(lines: _Lines) -> shapely.Geometry | None:
    """The first ring less the others. One that may be driven through is still not sprayed."""
    rings = []
    while lines:
        lines.skip_switches()
        if len(xy := lines.points()) >= 3:
            rings.append(shapely.Polygon(xy))
        elif len(xy):
            raise lines.refuse("the end of a ring, which needs three points")
    if not rings:
        return None
    drawn = shapely.Polygon(rings[0].exterior, [ring.exterior for ring in rings[1:]])
    if drawn.is_valid:
        return drawn
    # A driven ring may cross itself or the outer one. What it has outside is not field.
    outer, *inner = shapely.make_valid(rings, method="structure", keep_collapsed=False)
    if not (loops := inner_loops(rings[0].exterior)).is_empty:
        outer = outer.difference(loops)
        lines.remarks.warn(
            "{source}: the boundary makes {loops} inside the field, which gets no spray.",
            source=lines.source,
            loops=counted(len(loops.geoms), "loop"),
        )
    if crossed := int((~shapely.is_valid(rings)).sum()):
        lines.remarks.warn(
            "{source}: repaired {rings}.",
            source=lines.source,
            rings=counted(crossed, "self-crossing ring"),
        )
    if apart := sum(not ring.intersects(outer) for ring in inner):
        lines.remarks.warn(
            "{source}: left out {rings} outside the boundary.",
            source=lines.source,
            rings=counted(apart, "inner ring"),
        )
    return outer.difference(shapely.union_all(inner))


def _ab_line(a_m: Floats, heading_rad: float) -> shapely.LineString:
    along = np.array([math.sin(heading_rad), math.cos(heading_rad)])
    return shapely.LineString([a_m, a_m + _AB_LENGTH_M * along])


def _curve(name: str, xy: Floats, lines: _Lines) -> Iterator[Named]:
    if len(xy) > 1:
        yield name, line_through(xy)
    else:
        lines.remarks.warn(
            "{source}: the track {name} is no line, and is not used.",
            source=lines.source,
            name=quoted(name),
        )


def _tracks(lines: _Lines) -> Iterator[Named]:
    while lines:
        # A track with no name starts at its heading, and its second line is the point A.
        is_unnamed = _numbers(lines.peek(), 1) and "," in lines.peek(1) and "," not in lines.peek(3)
        name = "" if is_unnamed else lines.take()
        (heading_rad,) = lines.numbers("a heading", 1)
        a_m, b_m = np.array(lines.position()), np.array(lines.position())
        (nudge_m,) = lines.numbers("a nudge in metres", 1)
        (mode,) = lines.numbers("a kind of track", 1)
        lines.skip_switches()
        xy = lines.points()
        if mode == _PIVOT_MODE:  # Point A is the centre.
            yield name, pivot_circle(a_m[0], a_m[1], None)
            continue
        if mode != _AB_MODE:
            yield from _curve(name, xy, lines)
            continue
        line = _ab_line(a_m, heading_rad) if (a_m == b_m).all() else shapely.LineString([a_m, b_m])
        # The line is driven where the operator has nudged it to, and that counts to the right.
        yield name, shapely.offset_curve(line, -nudge_m) if 0 < abs(nudge_m) < 1e3 else line


def _older(straight: _Lines, curves: _Lines) -> Iterator[Named]:
    while straight:
        name, *rest = straight.take().rsplit(",", 3)
        if (numbers := _numbers(",".join(rest), 3)) is None:
            raise straight.refuse("a name, a heading, and metres east and north")
        yield name.strip(), _ab_line(np.array(numbers[1:]), math.radians(numbers[0]))
    while curves:
        name = curves.take()
        curves.skip_switches()
        curves.numbers("a heading", 1)
        yield from _curve(name, curves.points(), curves)


def _flags(lines: _Lines) -> Iterator[Named]:
    """After a count: latitude, longitude, east, north, [heading,] colour, number[, remark]."""
    if lines and lines.peek().isdecimal():
        lines.take()
    while lines:
        words = lines.take().split(",", 7)
        lat, lon = _numbers(",".join(words[:2]), 2) or (math.nan, math.nan)
        is_placed = "." in "".join(words[:2]) and abs(lat) <= 90 and abs(lon) <= 180
        if len(words) < 6 or not is_placed:
            raise lines.refuse("a flag")
        number, remark = (words[6], words[7].strip()) if len(words) == 8 else (words[-1], "")
        yield remark or f"flag {number.strip()}", shapely.Point(lon, lat)
