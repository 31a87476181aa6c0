"""Making valid areas of what people draw and walk. Everything here is in local metres."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon

from prescription.arrays import Floats, Geometries
from prescription.errors import InputError
from prescription.field import M2_PER_HA, polygons_of
from prescription.remarks import Remarks

CLOSING_GAP_M = 20.0
"""A line that ends this near its start was meant as a ring."""
_QUARTER_SEGMENTS = 16
_ROUNDING_M = 0.002


def single_parts(shapes: Geometries | shapely.Geometry) -> Geometries:
    """The points, lines and polygons in any geometries, however they are nested."""
    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def widened(shape: shapely.Geometry, distance_m: float) -> shapely.Geometry:
    """At least all ground within a distance of a shape, and at most 0.3% farther.

    A buffer's round corners are chords, which cut inside the circle. GEOS lets one span up to one
    and a half of its nominal angle, so the radius is raised until even that chord clears.
    """
    if distance_m == 0:
        return shape
    half_chord = 1.5 * math.pi / (4 * _QUARTER_SEGMENTS)
    radius_m = distance_m / math.cos(half_chord) + _ROUNDING_M
    return shapely.buffer(shape, radius_m, quad_segs=_QUARTER_SEGMENTS)


def repaired(polygon: Polygon, source: str, remarks: Remarks) -> MultiPolygon:
    """A polygon made valid, keeping every loop of its outline and leaving out every hole."""
    if polygon.is_valid:
        return MultiPolygon([polygon])
    rings = [Polygon(ring) for ring in (polygon.exterior, *polygon.interiors)]
    areas = [polygons_of(shapely.make_valid(ring, method="structure")) for ring in rings]
    outer = max(areas, key=lambda area: area.area)  # Some writers put a hole first.
    inner = [area for area in areas if area is not outer and area.intersection(outer).area > 0]
    apart = [area for area in areas if not any(area is hole for hole in inner)]
    mended = polygons_of(shapely.union_all(apart).difference(shapely.union_all(inner)))
    fault = shapely.is_valid_reason(polygon).partition("[")[0].lower()
    before = abs(polygon.area)
    remarks.warn(
        f"{source} has an outline that crosses itself or is otherwise faulty ({fault}). Repairing "
        f"it changed the area from {before / M2_PER_HA:.3f} to {mended.area / M2_PER_HA:.3f} ha "
        f"({mended.area - before:+,.0f} m²). Check it on the map."
    )
    return mended


def assembled(polygons: Iterable[Polygon], source: str, remarks: Remarks) -> MultiPolygon:
    """One field from its parts. A part drawn inside another is a hole: the safe reading."""
    parts = [part for whole in polygons for part in repaired(whole, source, remarks).geoms]
    parts.sort(key=lambda part: -part.area)
    ground: shapely.Geometry = MultiPolygon()
    for part in parts:
        covered = part.intersection(ground).area
        if covered > 0.99 * part.area and part.area < 0.5 * _host_area(ground, part):
            ground = ground.difference(part)
            remarks.warn(
                f"{source} has an outline of {part.area:,.0f} m² inside another; it is taken as a "
                "hole, and gets no spray."
            )
        else:
            ground = ground.union(part)
    return canonical(ground)


def _host_area(ground: shapely.Geometry, part: Polygon) -> float:
    return max(host.area for host in polygons_of(ground).geoms if host.intersects(part))


def canonical(shape: shapely.Geometry) -> MultiPolygon:
    """Polygons in one order and direction, whichever corner the file started from."""
    return shapely.normalize(shapely.remove_repeated_points(polygons_of(shape)))


def rings_of_lines(lines: Geometries, source: str, remarks: Remarks) -> list[Polygon]:
    """Polygons from tracks or drawn paths: each closed one alone, the open ones end to end."""
    paths = [shapely.get_coordinates(line) for line in lines]
    rings = [path for path in paths if is_closed(path)]
    if pieces := [path for path in paths if not is_closed(path)]:
        chain = _chained(pieces)
        around = shapely.convex_hull(shapely.linestrings(chain))
        surrounds = any(around.contains(shapely.linestrings(ring)) for ring in rings)
        if rings and not (is_closed(chain) or surrounds):
            remarks.warn(f"{source}: left out lines that do not close; other lines do.")
        else:
            rings.append(chain)
    return [ring_through(ring, source, remarks) for ring in rings]


def ring_through(path: Floats, source: str, remarks: Remarks) -> Polygon:
    """The polygon that a walked or listed outline encloses, closed by a straight line."""
    gap_m = math.dist(path[0], path[-1])
    if len(np.unique(path, axis=0)) < 3 or gap_m > 0.75 * _length_m(path):
        raise InputError(
            f"{source} does not go round a field: it ends {gap_m:,.0f} m from its start after "
            f"{_length_m(path):,.0f} m. Give the whole outline.",
            "boundary",
        )
    if gap_m > 0:
        say = remarks.warn if gap_m > CLOSING_GAP_M else remarks.note
        say(f"{source}: closed the outline with a straight line of {gap_m:,.1f} m.")
    return Polygon(path)


def is_closed(path: Floats) -> bool:
    """Whether a path comes back to its start."""
    gap_m = math.dist(path[0], path[-1])
    return len(path) > 3 and gap_m <= min(CLOSING_GAP_M, _length_m(path) / 10)


def _length_m(path: Floats) -> float:
    return float(np.hypot(*np.diff(path, axis=0).T).sum())


def _chained(pieces: list[Floats]) -> Floats:
    """Pieces joined by their nearest ends, as edges drawn in any order and direction need."""
    chain, rest = [pieces[0]], pieces[1:]
    while rest:
        ends = np.array([(piece[0], piece[-1]) for piece in rest])
        index, end = divmod(int(np.linalg.norm(ends - chain[-1][-1], axis=2).argmin()), 2)
        chain.append(rest.pop(index)[:: -1 if end else 1])
    return np.concatenate(chain)


def hull_of(xy_m: Floats) -> tuple[MultiPolygon, float]:
    """An outline for samples that came without one, and its margin: half their spacing."""
    places = np.unique(xy_m, axis=0)
    hull = shapely.convex_hull(shapely.linestrings(places))
    # n points a step s apart on a square lattice span an area of (√n − 1)² s².
    along_m = (hull.length / 2 if hull.area else hull.length) / (len(places) - 1)  # A transect.
    spacing_m = max(math.sqrt(hull.area) / (math.sqrt(len(places)) - 1), along_m)
    margin_m = float(np.clip(round(spacing_m / 2), 1, 25))
    # Without the kinks that rounded coordinates leave, the longest edge is the field's own.
    outline = hull.simplify(margin_m / 50).buffer(
        margin_m, join_style="mitre", mitre_limit=1.5, cap_style="square"
    )
    return canonical(shapely.transform(outline, lambda xy: np.round(xy, 3))), margin_m
