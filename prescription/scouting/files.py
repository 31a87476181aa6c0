"""Write a scouting plan as a sheet to fill in, GPX, KML and a picture."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from lxml import etree
from lxml.builder import ElementMaker

from prescription.base import plots
from prescription.base.arrays import Floats
from prescription.base.field import Field
from prescription.base.output.names import xml_text
from prescription.base.units import LENGTH, SMALL_AREA
from prescription.files.tables.writing import write_csv
from prescription.scouting.designs.area import DesignPoints
from prescription.scouting.options import PlanOptions
from prescription.survey import Survey

PLAN_FILES = ("sheet.csv", "points.gpx", "points.kml", "plan.png")
_NUMBERS_ACROSS = 30


def write_plan(
    folder: Path, field: Field, points: DesignPoints, earlier: Survey | None, options: PlanOptions
) -> None:
    """Write `PLAN_FILES` into an existing folder. `earlier` holds any counts so far."""
    lon_lat = zip(*field.frame.from_local(*points.xy_m.T), strict=True)
    stops = [(str(n), f"{lon:.7f}", f"{lat:.7f}") for n, (lon, lat) in enumerate(lon_lat, 1)]
    _write_sheet(folder / "sheet.csv", field, points, earlier, options)
    name = xml_text(field.name)
    for file_name, root in (("points.gpx", _gpx(name, stops)), ("points.kml", _kml(name, stops))):
        text = etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
        (folder / file_name).write_bytes(text)
    (folder / "plan.png").write_bytes(_picture(field, points.xy_m, options))


def _write_sheet(
    path: Path, field: Field, points: DesignPoints, old: Survey | None, options: PlanOptions
) -> None:
    """The new points, and after them any counts so far, so that `build` has all in one file."""
    xy_m, units = points.xy_m, options.units
    per_m2, per_m = SMALL_AREA.convert(1, units), LENGTH.convert(1, units)
    length = LENGTH.unit(units)
    east_m, north_m = np.diff(xy_m, axis=0).T
    more = dict(points.labels)
    if (weights := points.weights) is not None:
        more["area_ha"] = [f"{weight * field.area_ha:.4f}" for weight in weights]
    # A handheld receiver cannot find points a few metres apart; a tape and a compass can.
    more[f"step_{length}"] = ["", *(f"{step:.1f}" for step in per_m * np.hypot(east_m, north_m))]
    bearings_deg = np.degrees(np.arctan2(east_m, north_m)).round() % 360
    more["bearing_deg"] = ["", *(f"{bearing:.0f}" for bearing in bearings_deg)]

    if old and old.aimed is not None and old.quadrat_m2 is not None:
        more["aimed"] = [""] * len(xy_m)

    def row(name: str, at_m: Floats, count: str, quadrat_m2: float) -> list[str]:
        lon, lat = field.frame.from_local(*at_m)
        return [name, f"{lon:.7f}", f"{lat:.7f}", count, f"{quadrat_m2 * per_m2:.6g}"]

    rows = [
        [*row(str(at + 1), at_m, "", options.quadrat_m2), *(column[at] for column in more.values())]
        for at, at_m in enumerate(xy_m)
    ]
    if old and old.quadrat_m2 is not None:
        counts = old.density_m2 * old.quadrat_m2
        aimed = np.zeros(len(counts), bool) if old.aimed is None else old.aimed
        rows += [
            row(
                f"earlier row {old.rows[at]}", old.xy_m[at], f"{counts[at]:.6g}", old.quadrat_m2[at]
            )
            + ["yes" * (name == "aimed" and bool(aimed[at])) for name in more]
            for at in old.rows.argsort()
        ]
    header = ["point", "lon", "lat", "count", f"quadrat_{length}2", *more]
    write_csv(path, header, rows)


def _maker(namespace: str) -> ElementMaker:
    return ElementMaker(namespace=namespace, nsmap={None: namespace})


def _gpx(name: str, points: list[tuple[str, str, str]]) -> etree._Element:
    e = _maker("http://www.topografix.com/GPX/1/1")
    waypoints, stops = (
        [e(tag, e.name(number), lat=lat, lon=lon) for number, lon, lat in points]
        for tag in ("wpt", "rtept")
    )
    return e.gpx(*waypoints, e.rte(e.name(name), *stops), version="1.1", creator="weedrx")


def _kml(name: str, points: list[tuple[str, str, str]]) -> etree._Element:
    e = _maker("http://www.opengis.net/kml/2.2")
    places = [f"{lon},{lat}" for _, lon, lat in points]
    marks = [
        e.Placemark(e.name(number), e.Point(e.coordinates(place)))
        for (number, _, _), place in zip(points, places, strict=True)
    ]
    walk = e.Placemark(e.name("Walk"), e.LineString(e.coordinates(" ".join(places))))
    return e.kml(e.Document(e.name(name), *marks, walk))


def _picture(field: Field, xy_m: Floats, options: PlanOptions) -> bytes:
    figure, (axes,) = plots.new_figure(8, 7)
    axes.plot(*xy_m.T, color=plots.GREY, lw=0.7)
    axes.plot(*xy_m.T, "o", color=plots.GREEN, markersize=3)
    for at in _legible(xy_m):
        axes.annotate(str(at + 1), tuple(xy_m[at]), (3, 3), textcoords="offset points", size=6)
    plots.draw_field(axes, field, options.units)
    axes.set_title(plots.as_text(f"{field.name}: {len(xy_m)} points, {options.design}"), size=10)
    return plots.png_bytes(figure)


def _legible(xy_m: Floats) -> list[int]:
    """The points whose numbers can be printed clear of those before them."""
    room_m, chosen = np.ptp(xy_m, axis=0).max() / _NUMBERS_ACROSS, [0]
    for at, at_m in enumerate(xy_m):
        if np.hypot(*(xy_m[chosen] - at_m).T).min() > room_m:
            chosen.append(at)
    return chosen
