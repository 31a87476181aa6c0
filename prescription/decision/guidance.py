"""AB lines: the field's own, or one that the user gives, and what to say about them."""

from __future__ import annotations

import math

import numpy as np

from prescription.errors import InputError
from prescription.field import Field, GuidanceLine
from prescription.job.machine import MachineOptions
from prescription.remarks import Remarks, listing, names, quoted
from prescription.taskmap.layouts import Passes

_MOST_DISTANCE_M = 20_000.0
_LEAST_LENGTH_M = 1.0
_MOST_LISTED = 30


def on_line(line: GuidanceLine, boom_m: float) -> Passes:
    """Passes of which one runs from the line's point A through its point B."""
    x_m, y_m = line.points_m[0]
    return Passes(float(x_m), float(y_m), _heading_deg(line), boom_m)


def ab_lines(field: Field) -> list[GuidanceLine]:
    """The field's straight lines that can set its passes."""
    return [
        line
        for line in field.guidance
        if line.is_straight and _is_near(field, line) and not _is_short(line)
    ]


def line_through(field: Field, points_deg: tuple[float, ...]) -> GuidanceLine:
    """The line through (longitude, latitude, longitude, latitude)."""
    x_m, y_m = field.frame.to_local(points_deg[::2], points_deg[1::2])
    line = GuidanceLine("", tuple(zip(x_m.tolist(), y_m.tolist(), strict=True)))
    if not _is_near(field, line):
        lon, lat = field.frame.from_local(*field.boundary.centroid.coords[0])
        raise InputError(
            f"--ab-line lies more than {_MOST_DISTANCE_M / 1000:g} km from the field, which is "
            f"at {lon:.5f},{lat:.5f}. Give longitude before latitude.",
            "ab_line",
        )
    if _is_short(line):
        raise InputError(
            "The points of --ab-line are under 1 m apart. Give two ends of one pass.", "ab_line"
        )
    return line


def line_named(field: Field, name: str) -> GuidanceLine:
    """The field's AB line of a name: exactly, or else in any letter case."""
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
    elif any(line.name.casefold() == name.casefold() for line in _curves(field)):
        problem = "is a curve, and blocks can only be laid along a straight line"
    remedy = (
        f"Choose one of {_listed(offered)}, or give"
        if offered
        else f"Field {quoted(field.name)} came with no straight line. Give"
    )
    raise InputError(
        f"--ab-line {quoted(name)} {problem}. {remedy} two points as LON,LAT,LON,LAT.", "ab_line"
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
                f"The field has {len(offered)} AB lines: {_listed(offered)}. Passes follow "
                f"{quoted(used)}, which needs fewest turns. If you drive another, choose it with "
                "--ab-line NAME."
            )
        else:
            remarks.note(f"Passes follow the field's AB line {quoted(used)}, at {heading}.")
    elif offered:
        flag = "--heading" if options.heading is not None else "--ab-line"
        remarks.note(f"Passes follow {flag}, and not the field's own {_listed(offered)}.")
    if curves := _curves(field):
        remarks.warn(
            f"Curved guidance cannot be followed, since blocks are straight: "
            f"{names(line.name or 'unnamed' for line in curves)}. The blocks run at {heading}. "
            "Driven along a curve the map still lies in the right place, but a section may "
            "straddle two rates."
        )
    if unfit := [
        line for line in field.guidance if line.is_straight and line not in offered.values()
    ]:
        remarks.warn(
            f"AB lines that are under {_LEAST_LENGTH_M:g} m long or over "
            f"{_MOST_DISTANCE_M / 1000:g} km from the field were not used: "
            f"{names(line.name or 'unnamed' for line in unfit)}."
        )
    return remarks


def _by_label(field: Field) -> dict[str, GuidanceLine]:
    """The AB lines by name. Those with no name, or the same one, are told apart by a number."""
    lines = list(dict.fromkeys(ab_lines(field)))
    given = [line.name.strip() for line in lines]
    return {
        name if name and given.count(name) == 1 else f"{name or 'line'} #{number}": line
        for number, (name, line) in enumerate(zip(given, lines, strict=True), 1)
    }


def _listed(offered: dict[str, GuidanceLine]) -> str:
    items = (f"{quoted(label)} ({_heading_deg(line):.1f}°)" for label, line in offered.items())
    return listing(items, _MOST_LISTED)


def _curves(field: Field) -> list[GuidanceLine]:
    return [line for line in field.guidance if not line.is_straight]


def _heading_deg(line: GuidanceLine) -> float:
    """Clockwise from north. Rounding keeps a line due north from reading as 359.999999."""
    (a_x_m, a_y_m), (b_x_m, b_y_m) = line.points_m
    return round(math.degrees(math.atan2(b_x_m - a_x_m, b_y_m - a_y_m)), 7) % 360


def _is_near(field: Field, line: GuidanceLine) -> bool:
    away_m = np.subtract(line.points_m, field.boundary.centroid.coords[0])
    return bool(np.hypot(*away_m.T).max() < _MOST_DISTANCE_M)


def _is_short(line: GuidanceLine) -> bool:
    return math.dist(*line.points_m) < _LEAST_LENGTH_M
