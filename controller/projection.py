"""Projecting one point at a time, quickly."""

from __future__ import annotations

import cmath
import math

from prescription.taskmap import LocalFrame

# Within this distance of its anchor, a tangent plane is right to a millimetre up to 75° latitude.
_REACH_M = 30.0
_STEP_DEG = 1e-5


class Projection:
    """A frame's projection for points along a track, as east + i·north.

    A call to PROJ costs as much as all the rest of handling a fix, so the projection is made
    linear about an anchor that follows the track.
    """

    def __init__(self, frame: LocalFrame) -> None:
        self._frame = frame
        self._anchor(frame.lon_deg, frame.lat_deg)

    def to_local(self, lon_deg: float, lat_deg: float) -> complex:
        """Local metres; not finite on the far side of the globe."""
        step = (lon_deg - self._lon_deg) * self._east + (lat_deg - self._lat_deg) * self._north
        if abs(step) < _REACH_M:
            return self._point + step
        self._anchor(lon_deg, lat_deg)
        return self._point

    def from_local(self, point: complex) -> tuple[float, float]:
        """Longitude and latitude."""
        step, east, north = point - self._point, self._east, self._north
        if abs(step) < _REACH_M and (area := (east.conjugate() * north).imag):
            return (
                self._lon_deg + (step.conjugate() * north).imag / area,
                self._lat_deg + (east.conjugate() * step).imag / area,
            )
        self._anchor(*map(float, self._frame.from_local(point.real, point.imag)))
        return self._lon_deg, self._lat_deg

    def _anchor(self, lon_deg: float, lat_deg: float) -> None:
        x_m, y_m = self._frame.to_local(
            [lon_deg, lon_deg + _STEP_DEG, lon_deg], [lat_deg, lat_deg, lat_deg + _STEP_DEG]
        )
        point, east, north = map(complex, x_m, y_m)
        self._lon_deg, self._lat_deg, self._point = lon_deg, lat_deg, point
        self._east, self._north = (east - point) / _STEP_DEG, (north - point) / _STEP_DEG
        if not cmath.isfinite(self._east + self._north):
            self._east = self._north = complex(math.nan)
