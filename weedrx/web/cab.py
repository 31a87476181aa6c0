"""The routes of `weedrx spray --web`. They only read snapshots and queue orders."""

from __future__ import annotations

import math
from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np
import shapely
from fastapi import FastAPI, Response
from PIL import Image
from pydantic import BaseModel, Field

from controller import Alarm, Service
from controller.warnings import exit_warnings
from prescription.base import units
from prescription.base.arrays import Floats
from prescription.base.drawing import UNSPRAYED
from prescription.taskmap import TaskMap
from weedrx.views import cab_readings as readings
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
    """The controller now. Rates are in `rate_unit`; the texts carry their own units.

    While `boom_is_known` is false, the sections may be doing anything, whatever `targets` says.
    `warnings` are those that came up after the start, and `ending` says how the run ended.
    """

    state: str
    hint: str
    simulated: bool
    boom_is_known: bool
    alarm_names: list[str]
    manual_rate: float | None
    manual_step: float
    area_left: str
    needed: str
    ending: str | None
    ended_off: bool
    paused: bool
    alarms: list[str]
    warnings: list[str]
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


class ManualRate(BaseModel):
    """A rate in the status's `rate_unit`, to spray in place of the map; null returns to the map."""

    rate: float | None = Field(ge=0, allow_inf_nan=False)


def make_cab_app(service: Service, system: units.UnitSystem, access: Access) -> FastAPI:
    """The cab screen's application. The map is drawn now, before control starts."""
    app = new_app("weedrx cab screen", "cab.html", access)
    taskmap = service.core.taskmap
    left = readings.WorkLeft(service.core)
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
        return _shown(service, left, system)

    @app.post("/api/manual", status_code=204)
    async def set_manual_rate(order: ManualRate) -> None:
        """Spray one rate, at most the map's greatest, or return to the map."""
        scale = units.VOLUME_RATE.convert(1, system)
        service.set_manual_rate(None if order.rate is None else order.rate / scale)

    def stop() -> None:
        """Pause and end the run, so that a service that starts it again does not spray."""
        service.pause()
        service.stop()

    for path, order in {
        "pause": service.pause,
        "resume": service.resume,
        "refill": service.refill,
        "turn-round": service.turn_round,
        "stop": stop,
    }.items():
        app.post(f"/api/{path}", status_code=204)(_route_for(order))

    return app


def _route_for(order: Callable[[], None]) -> Callable[[], Awaitable[None]]:
    """Give an order on the server's own thread, where it cannot wait behind a picture."""

    async def route() -> None:
        order()

    route.__name__, route.__doc__ = order.__name__, order.__doc__
    return route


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
    return pictures.ColourScale(pictures.CAB_COLOURS, top, zero=UNSPRAYED).png(rates)


def _shown(service: Service, left: readings.WorkLeft, system: units.UnitSystem) -> CabStatus:
    status, scale = service.status, units.VOLUME_RATE.convert(1, system)
    # The gravest come first, since a small screen may not show them all.
    alarms = sorted(status.alarms, key=lambda alarm: list(Alarm).index(alarm[0]))
    area_left, needed = left.texts(system)
    has_ended, doubts = status.all_off_confirmed is not None, exit_warnings(status)
    ending = [*(doubts or ["The console has confirmed all off."]), service.log_failure]
    return CabStatus(
        state=status.state,
        paused=status.paused,
        hint=readings.STATE_HINTS.get(status.state, ""),
        simulated=status.simulated,
        boom_is_known=readings.knows_boom(status),
        alarm_names=[alarm for alarm, _ in alarms],
        alarms=[readings.alarm_text(*alarm, system) for alarm in alarms],
        warnings=list(service.warnings),
        ending=" ".join(filter(None, ending)) if has_ended else None,
        ended_off=has_ended and not doubts,
        manual_rate=None if status.manual_l_ha is None else status.manual_l_ha * scale,
        manual_step=readings.MANUAL_STEP * status.greatest_l_ha * scale,
        area_left=area_left,
        needed=needed,
        x_m=status.x_m,
        y_m=status.y_m,
        heading_deg=status.heading_deg,
        sections_m=status.sections_m,
        rate_unit=units.VOLUME_RATE.unit(system),
        greatest=status.greatest_l_ha * scale,
        targets=[rate * scale for rate in status.targets_l_ha],
        actuals=[None if rate is None else rate * scale for rate in status.actuals_l_ha],
        manual=status.manual_l_ha is not None,
        fix=readings.fix_text(status),
        speed=readings.speed_text(status, system),
        applied=units.VOLUME.show(status.applied_l, system),
        area=units.AREA.show(status.applied_ha, system, ",.2f"),
        tank=readings.tank_text(status, system),
    )
