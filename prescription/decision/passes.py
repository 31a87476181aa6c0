"""Where the sprayer drives: along a guidance line or with fewest turns, and its blocks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.errors import InputError
from prescription.base.field import Field, GuidanceLine, polygons_of
from prescription.base.messages import Remarks, flag, listing, names, quoted
from prescription.base.units import LENGTH
from prescription.decision.curves import can_follow, on_curve
from prescription.decision.options import MachineOptions
from prescription.files.positions.crs import DISTANCE
from prescription.taskmap.layouts import Blocks, Passes
from prescription.taskmap.sprayer import Sprayer

_STRAIGHT_M = 1.0  # An edge that wanders less than this counts as one straight edge.
_HEADLAND_M = 1.5  # A sliver this narrow is sprayed from the headland, and needs no run.
_NEAR_TIE = 1.1
_LEAST_EDGE_SHARE = 0.25  # Of the field's length that way: a shorter edge is no side of the field.
_MOST_EDGES = 40
_USUAL_BEARING_DEG = 20  # Settles exact ties, so that the same field always gives the same map.
_MOST_DISTANCE_M = 20_000.0
_LEAST_LENGTH_M = 1.0
_MOST_LISTED = 30
MAX_BLOCKS = 4_000_000
_NOISE_M = 0.01


@dataclass(frozen=True, eq=False)
class Outline:
    """A field's rings without the detail that is too fine to matter for a boom.

    Attributes:
        points_m: The vertices of all rings, as rows of (x, y).
        ring: The ring of each vertex.
        is_hole: For each ring, whether it is a hole.
    """

    points_m: Floats
    ring: Ints
    is_hole: Bools

    @classmethod
    def of(cls, field: Field, boom_m: float) -> Outline:
        """The outline of a field, for a boom."""
        plain = field.boundary.normalize().simplify(boom_m / 4)
        inner = polygons_of(plain.buffer(-_HEADLAND_M, join_style="mitre"))
        parts = shapely.get_parts(plain if inner.is_empty else inner)
        rings, part = shapely.get_rings(shapely.segmentize(parts, 2 * boom_m), return_index=True)
        points_m, ring = shapely.get_coordinates(rings, return_index=True)
        return cls(points_m, ring, np.diff(part, prepend=-1) == 0)

    def runs(self, passes: Passes) -> int:
        """How many runs cover the field, each of which ends in a turn.

        The lines between swaths cut the field into runs. Each stretch of such a line inside a part
        makes one more, and crosses its rings twice. A hole breaks only the swaths that it spans.
        """
        swath = np.floor(passes.to_track(*self.points_m.T)[0] / passes.spacing_m + 0.5)
        crossings = abs(np.diff(swath)) * (self.ring[1:] == self.ring[:-1])
        cuts = np.bincount(self.ring[1:], crossings, len(self.is_hole)) // 2
        return int(np.where(self.is_hole, np.maximum(cuts - 1, 0), cuts + 1).sum())

    def extent_m(self, passes: Passes) -> tuple[float, float]:
        """The field's width across the passes, and its length along them."""
        across_m, along_m = passes.to_track(*self.points_m.T)
        return float(np.ptp(across_m)), float(np.ptp(along_m))


def sprayer_of(options: MachineOptions) -> Sprayer:
    """The machine that the settings describe."""
    typical = Sprayer.of(
        options.sprayer,
        boom_m=options.boom,
        sections=options.sections,
        speed_m_s=options.speed / 3.6,
    )
    return replace(
        typical,
        turn_down=options.turn_down or typical.turn_down,
        settle_s=options.settle or typical.settle_s,
    )


def block_length_m(sprayer: Sprayer, wanted_m: float | None) -> float:
    """The least multiple of the wanted length (5 m by default) within which the rate settles."""
    step_m = wanted_m or 5.0
    return step_m * max(math.ceil(round(sprayer.settle_s * sprayer.speed_m_s / step_m, 6)), 1)


def passes_of(field: Field, options: MachineOptions, boom_m: float) -> Passes:
    """Passes as the user asks, or else on the field's own line, or else with fewest turns."""
    if isinstance(options.ab_line, str):
        return on_line(field, line_named(field, options.ab_line), boom_m)
    if options.ab_line:
        return on_line(field, line_through(field, options.ab_line), boom_m)
    if options.heading is not None:
        return from_the_side(field, options.heading, boom_m)
    if own := [on_line(field, line, boom_m) for line in usable_lines(field)]:
        return min(own, key=Outline.of(field, boom_m).runs)
    return with_fewest_turns(field, boom_m)


@lru_cache(maxsize=4)  # The very same blocks, so that what is known of them can be used again.
def lay_blocks(field: Field, passes: Passes, sprayer: Sprayer, length_m: float) -> Blocks:
    """Blocks over whole passes that cover the field.

    Neighbouring passes are taken to run opposite ways, which mirrors an asymmetric boom.
    """
    across_m, along_m = np.array(passes.extent_m(field.boundary))
    first = math.floor((across_m.min() + _NOISE_M) / sprayer.boom_m + 0.5)
    last = max(math.floor((across_m.max() - _NOISE_M) / sprayer.boom_m + 0.5), first)
    steps = max(math.ceil((np.ptp(along_m) - _NOISE_M) / length_m), 1)
    if passes.curve and passes.curve.is_closed:  # A whole number of blocks goes round.
        steps = max(math.floor(passes.curve.length_m / length_m), 1)
        length_m = passes.curve.length_m / steps
    count = (last - first + 1) * len(sprayer.sections_m) * steps
    if count > MAX_BLOCKS:
        raise InputError(
            "This field would have {count:,} blocks, and the limit is {limit:,}. Use "
            "{--block-length} {length_m} or fewer sections.",
            "block_length",
            count=count,
            limit=MAX_BLOCKS,
            length_m=math.ceil(length_m * count / MAX_BLOCKS),
        )
    lefts_m = [
        number * sprayer.boom_m + (-sprayer.edges_m[::-1] if number % 2 else sprayer.edges_m)[:-1]
        for number in range(first, last + 1)
    ]
    across_edges_m = np.append(np.concatenate(lefts_m), (last + 0.5) * sprayer.boom_m)
    return Blocks(passes, across_edges_m, along_m.min() + length_m * np.arange(steps + 1))


def without_curves(field: Field) -> Field:
    """The field with its straight guidance lines only."""
    return replace(field, guidance=tuple(line for line in field.guidance if line.is_straight))


def from_the_side(field: Field, heading_deg: float, boom_m: float) -> Passes:
    """Passes at a heading, with the first half a boom inside the field's leftmost point."""
    return _from_the_side(shapely.get_coordinates(field.boundary), heading_deg, boom_m)


@lru_cache(maxsize=4)  # A slider asks again and again.
def with_fewest_turns(field: Field, boom_m: float) -> Passes:
    """The passes that need fewest runs, or those along a straight side that need about as few."""
    outline, hull = Outline.of(field, boom_m), field.boundary.convex_hull
    corners_m = shapely.get_coordinates(hull)
    edges = _straight_edges(field.boundary, boom_m)
    headings_deg = [passes.heading_deg for passes, _ in _straight_edges(hull, boom_m)]
    free = [_from_the_side(corners_m, heading, boom_m) for heading in (*range(180), *headings_deg)]
    best = min(
        free, key=lambda passes: (outline.runs(passes), round(outline.extent_m(passes)[0], 1))
    )
    for passes, length_m in edges:
        is_side = length_m >= _LEAST_EDGE_SHARE * outline.extent_m(passes)[1]
        if is_side and outline.runs(passes) <= _NEAR_TIE * outline.runs(best):
            return passes
    return best


def on_line(field: Field, line: GuidanceLine, boom_m: float) -> Passes:
    """Passes of which one runs from point A to point B, on the line or beside it, or on a curve."""
    if not line.is_straight:
        return on_curve(field, line, boom_m)
    (x_m, y_m), heading_deg = line.points_m[0], _heading_deg(line)
    if line.is_pass_edge:
        x_m += boom_m / 2 * math.cos(math.radians(heading_deg))
        y_m -= boom_m / 2 * math.sin(math.radians(heading_deg))
    return Passes(float(x_m), float(y_m), heading_deg, boom_m)


def usable_lines(field: Field) -> list[GuidanceLine]:
    """The field's lines that can set its passes, the straight ones first."""
    usable = (
        line
        for line in field.guidance
        if _is_near(field, line) and (not _is_short(line) if line.is_straight else can_follow(line))
    )
    return sorted(usable, key=lambda line: not line.is_straight)


def line_through(field: Field, points_deg: tuple[float, ...]) -> GuidanceLine:
    """The line through (longitude, latitude, longitude, latitude)."""
    x_m, y_m = field.frame.to_local(points_deg[::2], points_deg[1::2])
    line = GuidanceLine("", tuple(zip(x_m.tolist(), y_m.tolist(), strict=True)))
    if not _is_near(field, line):
        lon, lat = field.frame.from_local(*field.boundary.centroid.coords[0])
        raise InputError(
            "{--ab-line} lies more than {limit:.3g} from the field, which is "
            "at {lon:.5f},{lat:.5f}. Give longitude before latitude.",
            "ab_line",
            limit=DISTANCE.of(_MOST_DISTANCE_M / 1000),
            lon=lon,
            lat=lat,
        )
    if _is_short(line):
        raise InputError(
            "The points of {--ab-line} are under {shortest:.3g} apart. Give two ends of one pass.",
            "ab_line",
            shortest=LENGTH.of(_LEAST_LENGTH_M),
        )
    return line


def line_named(field: Field, name: str) -> GuidanceLine:
    """The field's line of a name: exactly, or else in any letter case."""
    offered = _by_label(field)
    found = [label for label in offered if label == name] or [
        label for label in offered if label.casefold() == name.casefold()
    ]
    if len(found) == 1:
        return offered[found[0]]
    problem = "is not an AB line of this field"
    if (
        found
        or sum(line.name.strip().casefold() == name.casefold() for line in offered.values()) > 1
    ):
        problem = "fits several lines"
    elif any(line.name.casefold() == name.casefold() for line in field.guidance):
        problem = "is too short, too far away or crosses itself"
    remedy = (
        f"Choose one of {_listed(offered)}, or give"
        if offered
        else f"Field {quoted(field.name)} came with no usable line. Give"
    )
    raise InputError(
        "{--ab-line} {name} {problem}. {remedy} two points as LON,LAT,LON,LAT.",
        "ab_line",
        name=quoted(name),
        problem=problem,
        remedy=remedy,
    )


def guidance_remarks(field: Field, options: MachineOptions, passes: Passes) -> Remarks:
    """Which of the field's lines the passes follow, and which they could not."""
    remarks, offered = Remarks(), _by_label(field)
    heading = f"{round(passes.heading_deg, 1) % 360:g}°"
    is_chosen = options.heading is not None or options.ab_line is not None
    asked = [line_named(field, options.ab_line)] if isinstance(options.ab_line, str) else []
    followed = passes.line_among([*asked, *offered.values()])
    if used := next((label for label, line in offered.items() if line is followed), None):
        if len({line.points_m for line in offered.values()}) > 1 and not is_chosen:
            remarks.warn(
                "The field has {count} AB lines: {listed}. Passes follow "
                "{used}, which needs fewest turns. If you drive another, choose it with "
                "{--ab-line NAME}.",
                count=len(offered),
                listed=_listed(offered),
                used=quoted(used),
            )
        else:
            remarks.note(
                "Passes follow the field's {kind} {used}{heading}.",
                kind=offered[used].kind,
                used=quoted(used),
                heading="" if passes.curve else f", at {heading}",
            )
        if followed and followed.is_pass_edge and followed.is_straight:
            remarks.note(
                "As AgOpenGPS 6 drives it, the end of the boom runs along that line. That holds if "
                "its implement is as wide as {--boom}, with no overlap or offset."
            )
    elif offered:
        remarks.note(
            "Passes follow {flag}, and not the field's own {listed}.",
            flag=flag("ab_line" if options.heading is None else "heading"),
            listed=_listed(offered),
        )
    unfit = [line for line in field.guidance if line not in offered.values()]
    if curves := [line for line in unfit if not line.is_straight]:
        remarks.warn(
            "Curves that are very short, far from the field or cross themselves were not used: "
            "{curves}.",
            curves=names(line.name or "unnamed" for line in curves),
        )
    if unfit := [line for line in unfit if line.is_straight]:
        remarks.warn(
            "AB lines that are under {shortest:.3g} long or over {limit:.3g} from the field were "
            "not used: {unfit}.",
            shortest=LENGTH.of(_LEAST_LENGTH_M),
            limit=DISTANCE.of(_MOST_DISTANCE_M / 1000),
            unfit=names(line.name or "unnamed" for line in unfit),
        )
    return remarks


def _by_label(field: Field) -> dict[str, GuidanceLine]:
    """The usable lines by name. Those with no name, or the same one, are told apart by a number."""
    lines = list(dict.fromkeys(usable_lines(field)))
    given = [line.name.strip() for line in lines]
    return {
        name if name and given.count(name) == 1 else f"{name or 'line'} #{number}": line
        for number, (name, line) in enumerate(zip(given, lines, strict=True), 1)
    }


def _listed(offered: dict[str, GuidanceLine]) -> str:
    items = (
        f"{quoted(label)} ({f'{_heading_deg(line):.1f}°' if line.is_straight else line.kind})"
        for label, line in offered.items()
    )
    return listing(items, _MOST_LISTED)


def _heading_deg(line: GuidanceLine) -> float:
    """Clockwise from north. Rounding keeps a line due north from reading as 359.999999."""
    (a_x_m, a_y_m), (b_x_m, b_y_m) = line.points_m
    return round(math.degrees(math.atan2(b_x_m - a_x_m, b_y_m - a_y_m)), 7) % 360


def _is_near(field: Field, line: GuidanceLine) -> bool:
    away_m = np.subtract(line.points_m, field.boundary.centroid.coords[0])
    return bool(np.hypot(*away_m.T).max() < _MOST_DISTANCE_M)


def _is_short(line: GuidanceLine) -> bool:
    return math.dist(*line.points_m) < _LEAST_LENGTH_M


def _from_the_side(points_m: Floats, heading_deg: float, boom_m: float) -> Passes:
    through_origin = Passes(0.0, 0.0, float(heading_deg % 360), boom_m)
    across_m, along_m = through_origin.to_track(*points_m.T)
    x_m, y_m = through_origin.from_track(across_m.min() + boom_m / 2, along_m.min())
    return replace(through_origin, x_m=float(x_m), y_m=float(y_m))


def _straight_edges(shape: shapely.Geometry, boom_m: float) -> list[tuple[Passes, float]]:
    """Passes half a boom inside each of the longest edges, and its length, the longest first."""
    # Normalised rings run clockwise from a fixed vertex, however the file listed them.
    plain = shapely.normalize(shape).simplify(_STRAIGHT_M).normalize()
    rings = [shapely.get_coordinates(part.exterior) for part in shapely.get_parts(plain)]
    starts = np.concatenate([ring[:-1] for ring in rings])
    edges = np.concatenate([np.diff(ring, axis=0) for ring in rings])
    lengths_m, headings_deg = np.hypot(*edges.T), np.degrees(np.arctan2(*edges.T))
    # Of edges that are as good as equal, the one nearest a fixed bearing comes first.
    ranks_m = lengths_m + 0.25 * np.cos(np.radians(headings_deg - _USUAL_BEARING_DEG))
    found = []
    for edge in np.argsort(-ranks_m)[:_MOST_EDGES]:
        start_x_m, start_y_m = starts[edge]
        on_edge = Passes(start_x_m, start_y_m, round(float(headings_deg[edge]), 4) % 360, boom_m)
        x_m, y_m = on_edge.from_track(np.array(boom_m / 2), np.array(0.0))
        found.append((replace(on_edge, x_m=float(x_m), y_m=float(y_m)), float(lengths_m[edge])))
    return found
