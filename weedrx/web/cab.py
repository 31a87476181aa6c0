"""The routes of `weedrx spray --web`. They only read snapshots and queue orders."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import shapely
from fastapi import FastAPI, Response
from PIL import Image
from pydantic import BaseModel

from controller import Service, Status
from controller.position.nmea import QUALITY_NAMES
from prescription.base import units
from prescription.base.arrays import Floats
from prescription.taskmap import TaskMap
from weedrx.web import pictures
from weedrx.web.guard import Access
from weedrx.web.server import new_app

_MOST_PIXELS = 1400
_SPRAYED_RGB = bytes.fromhex("00a838")


class CabField(BaseModel):
    """The field in local metres. Both pictures fill `bounds_m`: west, south, east, north."""

    name: str
    boundary: list[list[tuple[float, float]]]
    keep_out: list[list[tuple[float, float]]]
    bounds_m: tuple[float, ...]


class CabStatus(BaseModel):
    """The controller now. Rates are in `rate_unit`; the texts carry their own units."""

    state: str
    paused: bool
    alarms: list[str]
    x_m: float | None
    y_m: float | None
    heading_deg: float | None
    sections_m: tuple[float, ...]
    rate_unit: str
    greatest: float
    targets: list[float]
    actuals: list[float | None]
    manual: bool
    fix: str
    speed: str
    applied: str
    area: str
    tank: str


def make_cab_app(service: Service, system: units.UnitSystem, access: Access) -> FastAPI:
    """The cab screen's application. The map is drawn now, before control starts."""
    app = new_app("weedrx cab screen", "cab.html", access)
    taskmap = service.core.taskmap
    x_m, y_m = _pixel_centres(taskmap.field.boundary.bounds)
    map_png = _map_picture(taskmap, *np.meshgrid(x_m, y_m))
    field = CabField(
        name=taskmap.name,
        boundary=_rings(taskmap.field.boundary),
        keep_out=_rings(taskmap.field.exclusions),
        bounds_m=taskmap.field.boundary.bounds,
    )

    @app.get("/api/field")
    async def get_field() -> CabField:
        """Give the field's outlines."""
        return field

    @app.get("/api/map.png", response_class=Response)
    async def get_map() -> Response:
        """Give a picture of the rates."""
        return Response(map_png, media_type="image/png")

    @app.get("/api/coverage.png", response_class=Response)
    def get_coverage() -> Response:
        """Give a picture of the ground that has been sprayed."""
        image = Image.fromarray(service.core.sprayed_at(x_m, y_m[:, None]).view(np.uint8))
        image.putpalette(bytes(3) + _SPRAYED_RGB)
        return Response(pictures.encoded(image), media_type="image/png")

    @app.get("/api/status")
    async def get_status() -> CabStatus:
        """Give the latest snapshot."""
        return _shown(service.status, system)

    @app.post("/api/pause", status_code=204)
    async def pause() -> None:
        """Shut every section."""
        service.pause()

    @app.post("/api/resume", status_code=204)
    async def resume() -> None:
        """End a pause."""
        service.resume()

    return app


def _rings(shape: shapely.MultiPolygon) -> list[Any]:
    rings = shapely.get_rings(shapely.get_parts(shape))
    return [shapely.get_coordinates(ring).round(2).tolist() for ring in rings]


def _pixel_centres(bounds_m: tuple[float, float, float, float]) -> tuple[Floats, Floats]:
    """The x of each column, and the y of each row from the top."""
    west, south, east, north = bounds_m
    pixel_m = max((east - west) / _MOST_PIXELS, (north - south) / _MOST_PIXELS, 0.5)

    def centres(start: float, end: float) -> Floats:
        count = math.ceil(abs(end - start) / pixel_m)
        return start + (np.arange(count) + 0.5) * (end - start) / count

    return centres(west, east), centres(north, south)


def _map_picture(taskmap: TaskMap, x_m: Floats, y_m: Floats) -> bytes:
    rates = np.where(taskmap.field.may_spray(x_m, y_m), taskmap.rates_at(x_m, y_m), np.nan)
    top = float(taskmap.rates.max()) or 1.0
    return pictures.ColourScale(pictures.CAB_COLOURS, top, zero="#ffffff").png(rates)


def _shown(status: Status, system: units.UnitSystem) -> CabStatus:
    scale = units.VOLUME_RATE.convert(1, system)
    speed_m_s, tank_l = status.speed_m_s, status.tank_left_l
    return CabStatus(
        state=status.state,
        paused=status.paused,
        alarms=[message for _, message in status.alarms],
        x_m=status.x_m,
        y_m=status.y_m,
        heading_deg=status.heading_deg,
        sections_m=status.sections_m,
        rate_unit=units.VOLUME_RATE.unit(system),
        greatest=status.greatest_l_ha * scale,
        targets=[rate * scale for rate in status.targets_l_ha],
        actuals=[None if rate is None else rate * scale for rate in status.actuals_l_ha],
        manual=status.manual_l_ha is not None,
        fix=QUALITY_NAMES[status.fix.quality] if status.fix else "none",
        speed="–" if speed_m_s is None else units.SPEED.show(speed_m_s * 3.6, system),
        applied=units.VOLUME.show(status.applied_l, system),
        area=units.AREA.show(status.applied_ha, system, ",.2f"),
        tank="not set" if tank_l is None else units.VOLUME.show(tank_l, system, ",.0f"),
    )
