"""Every design, by its name."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from prescription.density.result import CountEstimate
from prescription.errors import InputError
from prescription.scouting import lattices, scattered
from prescription.scouting.area import DesignPoints, EarlierMap, SamplingArea
from prescription.scouting.next_points import next_points
from prescription.scouting.options import Design, DesignOptions
from prescription.scouting.unbalanced import unbalanced


def place(
    design: Design,
    area: SamplingArea,
    count: int,
    random: np.random.Generator,
    options: DesignOptions,
    *,
    earlier_map: EarlierMap | None = None,
    counts_so_far: CountEstimate | None = None,
) -> DesignPoints:
    """Exactly `count` points in the area.

    `guided` needs `earlier_map`, and `next` needs `counts_so_far`.
    """
    basics, lags_m = (area, count, random), options.distances
    designs: dict[Design, Callable[[], DesignPoints]] = {
        "grid": lambda: lattices.grid(area, count),
        "square": lambda: lattices.square(*basics, lags_m[0] if lags_m else None),
        "nested": lambda: lattices.nested(*basics, lags_m, grid_share=0.25),
        "gridnest": lambda: lattices.nested(*basics, lags_m, grid_share=0.625),
        "random": lambda: DesignPoints(area.scatter(count, random)),
        "minimum-distance": lambda: scattered.minimum_distance(*basics, options.min_distance),
        "stratified": lambda: scattered.stratified(*basics, options.strata),
        "diagonal": lambda: scattered.along_lines(*basics, scattered.DIAGONALS),
        "zig-zag": lambda: scattered.along_lines(*basics, scattered.ZIG_ZAG),
        "unbalanced": lambda: unbalanced(*basics, lags_m, options.components),
    }
    if earlier_map:
        designs["guided"] = lambda: scattered.guided(
            *basics, earlier_map, threshold=options.threshold, high_share=options.high_share
        )
    if counts_so_far:
        designs["next"] = lambda: next_points(area, count, counts_so_far)
    if design not in designs:
        need = "an earlier map" if design == "guided" else "the counts so far"
        raise InputError(f"The design {design} needs {need}. Add --earlier FILE.", "earlier")
    return designs[design]()
