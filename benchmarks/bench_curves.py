"""How well curved passes are followed, beside straight ones on the same field."""

from __future__ import annotations

import numpy as np
import shapely

from benchmarks.harness import Figure, report
from benchmarks.maps import guided_map
from hardware_sim import replay
from prescription.base.field import pivot_circle

SQUARE = shapely.box(0, 0, 300, 300).difference(shapely.Point(200, 150).buffer(20))
CIRCLE = shapely.Point(0, 0).buffer(180, 90)


def wave(x_m: float, aside_m: float, per_radian_m: float) -> shapely.LineString:
    y_m = np.arange(20, 290, 5.0)
    return shapely.LineString(np.column_stack([x_m + aside_m * np.sin(y_m / per_radian_m), y_m]))


def within_pct(ground: shapely.Geometry, line: shapely.LineString) -> float:
    return 100 * replay(guided_map(ground, line)).score.share_of_covered_within_10pct


def main() -> None:
    figures = []
    for name, ground, x_m, curves in (
        ("Square", SQUARE, 12, {"waves": wave(150, 12, 50), "tight waves": wave(30, 20, 35)}),
        ("Circle", CIRCLE, 0, {"pivot": pivot_circle(0, 0, None)}),
    ):
        straight = within_pct(ground, shapely.LineString([(x_m, 0), (x_m, 300)]))
        figures.append(Figure(f"{name}, straight, %", straight))
        for kind, line in curves.items():
            figures.append(Figure(f"{name}, {kind}, %", within_pct(ground, line), straight - 2))
    report("Covered ground within 10% of its rate: PWM boom, ISOBUS, RTK at 10 Hz", figures)


if __name__ == "__main__":
    main()
