"""Find the ground that an outline goes round on its way round a field. All is in metres."""

from __future__ import annotations

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon

from prescription.base.arrays import Floats, Geometries, Ints
from prescription.base.field import COPY_SHARE, polygons_of

SCATTER_M = 1.0
_SAME_WAY_M = 5.0
"""Two stretches of a walk that are nearer than this follow the same edge."""
_MOST_FACES = 500


def roomy(ground: shapely.Geometry | Geometries) -> Geometries:
    """The parts of some ground that are more than the slivers that a receiver's scatter makes."""
    parts = shapely.get_parts(ground)
    parts = parts[shapely.area(parts) > np.pi * SCATTER_M**2]
    radii_m = shapely.length(shapely.maximum_inscribed_circle(parts, SCATTER_M / 4))
    return parts[radii_m > SCATTER_M]


def closed_rings(path: Floats) -> list[Floats]:
    """A path cut after each return to its start, if it is nothing but closed rings in a row."""
    rings, rest = [], path
    while len(rest) > 3:
        is_back = (rest == rest[0]).all(axis=1) & (np.cumsum((rest != rest[0]).any(axis=1)) > 1)
        if not is_back.any():
            break
        end = int(is_back.argmax()) + 1
        rings.append(rest[:end])
        rest = rest[end:]
    return rings if rings and (rest == path[0]).all() else [path]


def inner_loops(ring: shapely.LinearRing) -> MultiPolygon:
    """The loops that a ring makes inside itself, whichever way round, such as round a pond.

    A ring winds round a pond more often, or less often, than round the crop beside it. A second
    lap of the whole field is no loop, nor is a part of one that the ring's last side cuts short.
    """
    if ring.is_simple:
        return MultiPolygon()
    path = shapely.get_coordinates(shapely.remove_repeated_points(ring))
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([ring])]))
    faces = faces[np.argsort(-shapely.area(faces))[:_MOST_FACES]]
    if len(faces) < 2:
        return MultiPolygon()
    turns = _windings(path, shapely.get_coordinates(shapely.point_on_surface(faces)))
    whole = polygons_of(shapely.union_all(faces))
    last_side = shapely.LineString(path[-2:]).buffer(SCATTER_M)
    loops: list[shapely.Geometry] = []
    for part in whole.geoms:
        own = shapely.intersects(part, shapely.point_on_surface(faces))
        laps = turns * (1 if turns[own] @ shapely.area(faces[own]) >= 0 else -1)
        rim = part.exterior.simplify(SCATTER_M).buffer(_SAME_WAY_M)
        for lap in range(1, laps[own].max() + 1):
            for ground in roomy(shapely.union_all(faces[own & (laps >= lap)])):
                inland = ground.exterior.difference(rim)
                is_cut_short = 0 < 0.8 * inland.length < inland.intersection(last_side).length
                if lap == 1 or is_cut_short or _filled(ground).area >= COPY_SHARE * part.area:
                    loops += list(roomy(_filled(ground).difference(ground).intersection(part)))
                else:
                    loops.append(ground)
    return polygons_of(shapely.union_all(loops))


def _filled(ground: Polygon) -> shapely.Geometry:
    """Ground with its holes, and with any bay whose mouth is only the way there and back."""
    wide = ground.simplify(SCATTER_M / 10).buffer(_SAME_WAY_M, join_style="mitre")
    rings = shapely.get_exterior_ring(shapely.get_parts(wide))
    return shapely.union_all(shapely.polygons(rings)).buffer(-_SAME_WAY_M, join_style="mitre")


def _windings(path: Floats, points: Floats) -> Ints:
    """How many times a closed path goes anticlockwise round each point."""
    corners = path @ [1, 1j]
    angles = [np.angle((corners[1:] - it) / (corners[:-1] - it)).sum() for it in points @ [1, 1j]]
    return np.rint(np.divide(angles, 2 * np.pi)).astype(int)
