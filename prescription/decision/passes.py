"""Where the sprayer drives, and the blocks that follow from it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import shapely

from prescription.errors import InputError
from prescription.field import Field
from prescription.job.machine import MachineOptions
from prescription.taskmap.layouts import Blocks, Passes
from prescription.taskmap.sprayer import Sprayer

MAX_BLOCKS = 4_000_000
_STRAIGHT_M = 1.0  # An edge that wanders less than this counts as one straight edge.
_NOISE_M = 0.01
_MOST_AB_DISTANCE_M = 20_000.0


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
    """Passes on the AB line, or else with the first half a boom inside the field's edge."""
    if options.ab_line:
        return _on_ab_line(field, options.ab_line, boom_m)
    if options.heading is None:
        return _along_longest_edge(field, boom_m)
    through_origin = Passes(0.0, 0.0, options.heading % 360, boom_m)
    across_m, along_m = through_origin.to_track(*shapely.get_coordinates(field.boundary).T)
    x_m, y_m = through_origin.from_track(across_m.min() + boom_m / 2, along_m.min())
    return replace(through_origin, x_m=float(x_m), y_m=float(y_m))


def lay_blocks(field: Field, passes: Passes, sprayer: Sprayer, length_m: float) -> Blocks:
    """Blocks over whole passes that cover the field.

    Neighbouring passes are taken to run opposite ways, which mirrors an asymmetric boom.
    """
    across_m, along_m = passes.to_track(*shapely.get_coordinates(field.boundary).T)
    first = math.floor((across_m.min() + _NOISE_M) / sprayer.boom_m + 0.5)
    last = max(math.floor((across_m.max() - _NOISE_M) / sprayer.boom_m + 0.5), first)
    steps = max(math.ceil((np.ptp(along_m) - _NOISE_M) / length_m), 1)
    count = (last - first + 1) * len(sprayer.sections_m) * steps
    if count > MAX_BLOCKS:
        raise InputError(
            f"This field would have {count:,} blocks, and the limit is {MAX_BLOCKS:,}. Use "
            f"--block-length {math.ceil(length_m * count / MAX_BLOCKS)} or fewer sections.",
            "block_length",
        )
    lefts_m = [
        number * sprayer.boom_m + (-sprayer.edges_m[::-1] if number % 2 else sprayer.edges_m)[:-1]
        for number in range(first, last + 1)
    ]
    across_edges_m = np.append(np.concatenate(lefts_m), (last + 0.5) * sprayer.boom_m)
    return Blocks(passes, across_edges_m, along_m.min() + length_m * np.arange(steps + 1))


def _on_ab_line(field: Field, ab_line: tuple[float, ...], boom_m: float) -> Passes:
    x_m, y_m = field.frame.to_local(ab_line[::2], ab_line[1::2])
    centre = field.boundary.centroid
    if not np.hypot(x_m - centre.x, y_m - centre.y).max() < _MOST_AB_DISTANCE_M:
        lon, lat = field.frame.from_local(centre.x, centre.y)
        raise InputError(
            f"--ab-line lies more than {_MOST_AB_DISTANCE_M / 1000:g} km from the field, which is "
            f"at {lon:.5f},{lat:.5f}. Give longitude before latitude.",
            "ab_line",
        )
    east_m, north_m = x_m[1] - x_m[0], y_m[1] - y_m[0]
    if math.hypot(east_m, north_m) < 1:
        raise InputError(
            "The points of --ab-line are under 1 m apart. Give two ends of one pass.", "ab_line"
        )
    heading_deg = math.degrees(math.atan2(east_m, north_m)) % 360
    return Passes(float(x_m[0]), float(y_m[0]), heading_deg, boom_m)


def _along_longest_edge(field: Field, boom_m: float) -> Passes:
    # Normalised rings run clockwise from a fixed vertex, however the file listed them.
    outline = shapely.normalize(field.boundary).simplify(_STRAIGHT_M).normalize()
    rings = [shapely.get_coordinates(part.exterior) for part in shapely.get_parts(outline)]
    starts = np.concatenate([ring[:-1] for ring in rings])
    edges = np.concatenate([np.diff(ring, axis=0) for ring in rings])
    lengths_m = np.hypot(*edges.T)
    headings_deg = np.degrees(np.arctan2(*edges.T))
    # Of edges that are as good as equal, take the one nearest a fixed bearing.
    longest = np.flatnonzero(lengths_m > lengths_m.max() - 0.25)
    best = longest[np.argmax(np.cos(np.radians(headings_deg[longest] - 20)))]
    start_x_m, start_y_m = starts[best]
    on_edge = Passes(start_x_m, start_y_m, round(float(headings_deg[best]), 4) % 360, boom_m)
    x_m, y_m = on_edge.from_track(np.array(boom_m / 2), np.array(0.0))
    return replace(on_edge, x_m=float(x_m), y_m=float(y_m))
