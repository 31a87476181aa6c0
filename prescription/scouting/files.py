"""A scouting plan as a sheet to fill in, GPX, KML and a picture."""

from __future__ import annotations

from pathlib import Path

from lxml import etree
from lxml.builder import ElementMaker

from prescription.pages import plots
from prescription.scouting.planning import ScoutingPlan
from prescription.tables.writing import write_csv
from prescription.taskmap.names import xml_text
from prescription.units import UnitSystem

_MOST_NUMBERED = 150


def write_plan(plan: ScoutingPlan, folder: Path, units: UnitSystem) -> None:
    """Write sheet.csv, points.gpx, points.kml and plan.png into an existing folder."""
    points = [(str(n), f"{lon:.7f}", f"{lat:.7f}") for n, (lon, lat) in enumerate(plan.lon_lat, 1)]
    more: dict[str, list[str]] = dict(plan.points.labels)
    if (weights := plan.points.weights) is not None:
        more["area_ha"] = [f"{weight * plan.field.area_ha:.4f}" for weight in weights]
    write_csv(
        folder / "sheet.csv",
        ["point", "lon", "lat", "count", "quadrat_m2", *more],
        (
            [*point, None, plan.quadrat_m2, *(column[row] for column in more.values())]
            for row, point in enumerate(points)
        ),
    )
    name = xml_text(plan.field.name)
    for file_name, root in (("points.gpx", _gpx(name, points)), ("points.kml", _kml(name, points))):
        text = etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
        (folder / file_name).write_bytes(text)
    (folder / "plan.png").write_bytes(_picture(plan, units))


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


def _picture(plan: ScoutingPlan, units: UnitSystem) -> bytes:
    xy_m = plan.points.xy_m
    figure, (axes,) = plots.new_figure(8, 7)
    axes.plot(*xy_m.T, color=plots.GREY, lw=0.7)
    axes.plot(*xy_m.T, "o", color=plots.GREEN, markersize=3)
    for at in range(0, len(xy_m), -(-len(xy_m) // _MOST_NUMBERED)):
        axes.annotate(str(at + 1), tuple(xy_m[at]), (3, 3), textcoords="offset points", size=6)
    plots.draw_field(axes, plan.field, units)
    axes.set_title(plots.as_text(f"{plan.field.name}: {len(xy_m)} points, {plan.design}"), size=10)
    return plots.png_bytes(figure)
