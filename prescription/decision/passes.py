"""Where the sprayer drives, and the blocks that follow from it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import shapely

from prescription.decision.direction import Outline, from_the_side, with_fewest_turns
from prescription.decision.guidance import ab_lines, line_named, line_through, on_line
from prescription.errors import InputError
from prescription.field import Field
from prescription.job.machine import MachineOptions
from prescription.taskmap.layouts import Blocks, Passes
from prescription.taskmap.sprayer import Sprayer

MAX_BLOCKS = 4_000_000
_NOISE_M = 0.01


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
    """Passes as the user asks, or else on the field's own AB line, or else with fewest turns."""
    if isinstance(options.ab_line, str):
        return on_line(line_named(field, options.ab_line), boom_m)
    if options.ab_line:
        return on_line(line_through(field, options.ab_line), boom_m)
    if options.heading is not None:
        return from_the_side(field, options.heading, boom_m)
    if own := [on_line(line, boom_m) for line in ab_lines(field)]:
        return min(own, key=Outline.of(field, boom_m).runs)
    return with_fewest_turns(field, boom_m)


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
