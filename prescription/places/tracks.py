"""Outlines that a receiver logged more densely than its own scatter. All is in local metres.

Such a line crosses itself at almost every fix, and would make thousands of specks of field.
"""

from __future__ import annotations

import math

import numpy as np
import shapely

from prescription.arrays import Floats, Geometries
from prescription.remarks import Remarks
from prescription.units import LENGTH, UnitSystem

_DENSE_FIXES = 500
_MOST_SCATTER_M = 3.0
# With normal scatter s on each axis, a second difference has the median length s sqrt(12 ln 2).
_BEND_PER_SCATTER = math.sqrt(12 * math.log(2))
_REACH_IN_SCATTERS = 5


def steadied(
    shapes: Geometries, source: str, remarks: Remarks, units: UnitSystem
) -> tuple[Geometries, tuple[shapely.LineString, ...]]:
    """Single shapes with their scatter averaged out, and each line that changed, as it was logged.

    A buffer must still be measured from the logged lines, which reach farther.
    """
    logged = []

    def steady(line: shapely.Geometry) -> Floats:
        path = shapely.get_coordinates(line)
        if len(path) < _DENSE_FIXES or line.is_simple:
            return path
        bends_m = np.hypot(*np.diff(path, 2, axis=0).T)
        scatter_m = float(np.median(bends_m)) / _BEND_PER_SCATTER
        means = _means(path, min(_REACH_IN_SCATTERS * scatter_m, _MOST_SCATTER_M))
        if not 3 < len(means) < len(path) / 2:
            return path
        logged.append(shapely.LineString(path))
        remarks.note(
            f"{source}: averaged {len(path):,} fixes with about "
            f"{LENGTH.show(scatter_m, units, '.2f')} of scatter into {len(means):,} corners. "
            "Buffers are measured from the fixes themselves."
        )
        return np.vstack([means, means[:1]]) if line.is_closed else means

    shapes = shapes.copy()
    for index in np.flatnonzero(shapely.get_num_coordinates(shapes) >= _DENSE_FIXES):
        shape = shapes[index]
        if shape.geom_type == "Polygon":
            shapes[index] = shapely.Polygon(steady(shape.exterior), [*map(steady, shape.interiors)])
        else:
            shapes[index] = shapely.LineString(steady(shape))
    return shapes, tuple(logged)


def _means(path: Floats, reach_m: float) -> Floats:
    """The mean of each run of fixes that stay within reach of it. A lone corner stays as it is."""
    starts, total, count = [0], 0j, 0
    for index, fix in enumerate((path @ [1, 1j]).tolist()):
        if count and abs(fix - total / count) > reach_m:
            starts.append(index)
            total, count = 0j, 0
        total, count = total + fix, count + 1
    return np.add.reduceat(path, starts) / np.diff([*starts, len(path)])[:, None]
