"""The three rules, on odd fields all over the globe, in files read by other libraries."""

import json
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import shapefile
import shapely
from lxml import etree

from prescription.base.errors import InputError
from prescription.base.field import polygons_of
from prescription.taskmap import (
    Blocks,
    Field,
    LocalFrame,
    Passes,
    ProfitCurves,
    Sprayer,
    TaskMap,
    Zones,
    read_map,
)

# South and west, the far north, the edge of a UTM zone, the equator at Greenwich, and Fiji.
PLACES = [(-58.4, -34.6), (25.0, 70.5), (12.0, 55.0), (0.0, 0.0), (179.99, -16.8), (-179.99, 66.0)]
L_HA = {"l/ha": 1, "gal/ac": 9.353956228956229, "fl oz/ac": 9.353956228956229 / 128}
COLUMN_UNITS = {"L_HA": "l/ha", "GAL_AC": "gal/ac", "FL_OZ_AC": "fl oz/ac"}
OUTPUTS = [
    ("isoxml", {"isoxml_map": "grid1", "max_cells": 25}),
    ("isoxml", {"isoxml_map": "polygons", "isoxml_version": "4.3", "holes": False}),
    ("shapefile", {"max_vertices": 40, "min_patch": 200}),
    ("geojson", {"levels": 3}),
    ("geotiff", {}),
    ("isoxml", {"isoxml_map": "polygons"}),
]


def odd_field(rng, place):
    """A star with a hole, an island in the hole, a sliver apart, a wire, a post and a ditch."""
    angles = (np.arange(9) + rng.uniform(0, 0.8, 9)) * 2 * np.pi / 9
    star = shapely.Polygon(rng.uniform(50, 110, (9, 1)) * np.c_[np.cos(angles), np.sin(angles)])
    pond = shapely.Point(rng.uniform(-15, 15, 2))
    ground = star.difference(pond.buffer(18, 3)).union(pond.buffer(rng.uniform(0.1, 9), 2))
    sliver = shapely.Polygon([(120, -60), (120 + rng.uniform(0.01, 4), -60), (125, 70)])
    lines = shapely.linestrings(rng.uniform(-110, 110, (2, 2, 2)))
    post = shapely.Point(rng.uniform(-40, 40, 2)).buffer(0.05, 1)
    no_spray = shapely.union_all([*shapely.buffer(lines, [0.005, 4], quad_segs=2), post])
    return Field("Odd", LocalFrame(*place), polygons_of(ground | sliver), polygons_of(no_spray))


def odd_map(seed):
    rng = np.random.default_rng(seed)
    field = odd_field(rng, PLACES[seed % len(PLACES)])
    kind = rng.choice(["pwm", "injection"])
    label = rng.uniform(0.2, 2) if kind == "injection" else rng.uniform(50, 300)
    passes = Passes(0.0, 0.0, rng.choice([0, 90, rng.uniform(0, 360)]), 24.0)
    blocks = Blocks(passes, np.arange(-156.0, 157, 6), np.arange(-150.0, 151, 25))
    levels = np.array([0, 0.4, 0.777, 1]) * label
    profits = rng.normal(size=(blocks.size, len(levels)))
    return TaskMap(
        "Odd",
        field,
        blocks,
        levels[profits.argmax(axis=1)],
        "l/ha",
        metered="product" if kind == "injection" else "tank mix",
        label_rate=label,
        sprayer=replace(Sprayer.of(kind, sections=4), rate_per_section=True),
        passes=passes,
        curves=ProfitCurves(levels, profits, "EUR"),
    )


def cells(west, south, width, height, shape):
    row, column = np.indices(shape).reshape(2, -1)
    lon, lat = west + column * width, south + row * height
    return shapely.box(lon, lat, lon + width, lat + height)


def from_isoxml(main):
    task = etree.parse(main).find("TSK")
    assert {setpoint.get("A") for setpoint in task.iter("PDV")} == {"0001"}
    l_ha = {int(zone.get("A")): int(zone.find("PDV").get("B")) / 1e4 for zone in task.iter("TZN")}
    if (grid := task.find("GRD")) is None:
        shapes, rates = [], []
        for polygon in task.iter("PLN"):
            rings = [[(float(p.get("D")), float(p.get("C"))) for p in ring] for ring in polygon]
            shapes.append(shapely.Polygon(rings[0], rings[1:]))
            rates.append(l_ha[int(polygon.getparent().get("A"))])
        return np.array(shapes), np.array(rates), False
    south, west, height, width, columns, rows = (float(grid.get(key)) for key in "ABCDEF")
    raw = np.fromfile(main.with_name("GRD00001.bin"), "u1" if grid.get("I") == "1" else "<i4")
    rates = np.array([l_ha[code] for code in raw]) if grid.get("I") == "1" else raw / 1e4
    return cells(west, south, width, height, (int(rows), int(columns))), rates, True


def from_shapefile(path, note):
    with shapefile.Reader(path) as reader:
        shapes = np.array([shapely.geometry.shape(shape) for shape in reader.shapes()])
        rates = np.array([record[0] for record in reader.records()])
        (unit,) = (name for name in L_HA if f"the unit {name}," in note.lower())
        assert {COLUMN_UNITS.get(field[0], unit) for field in reader.fields} == {unit}
    return shapes, rates * L_HA[unit], False


def read_by_others(folder):
    """The shapes in longitude and latitude, their L/ha, and whether they are a grid's cells."""
    (path,) = (f for f in folder.rglob("*") if f.suffix in (".XML", ".shp", ".geojson", ".tif"))
    if path.suffix == ".XML":
        return from_isoxml(path)
    if path.suffix == ".shp":
        return from_shapefile(path, " ".join(next(folder.glob("*.txt")).read_text("utf-8").split()))
    if path.suffix == ".geojson":
        features = json.loads(path.read_bytes())["features"]
        rates = [item["properties"]["RATE"] * L_HA[item["properties"]["UNIT"]] for item in features]
        shapes = [shapely.geometry.shape(item["geometry"]) for item in features]
        return np.array(shapes), np.array(rates), False
    with rasterio.open(path) as image:
        rates = image.read(1)[::-1].ravel() * L_HA[image.units[0]]
        return cells(*image.bounds[:2], *image.res, image.shape), rates, True


def assert_the_rules_hold(taskmap, folder):
    field = taskmap.field
    shapes, rates, is_grid = read_by_others(folder)
    assert 0 < rates.max() <= taskmap.label_rate * (1 + 1e-12)
    assert abs(rates[:, None] - taskmap.curves.rates).min(axis=1).max() < 1e-3 * taskmap.label_rate
    # A terminal draws its lines straight in longitude and latitude.
    sprayed_m = field.frame.shapes_to_local(shapely.segmentize(shapes[rates > 0], 1e-4))
    assert not shapely.intersects(field.exclusions, sprayed_m).any()
    assert shapely.contains(field.boundary, sprayed_m).all()
    if not is_grid:
        assert shapely.is_valid(shapes).all()
        whole_m2 = field.boundary.area + field.holes.area
        shapes_m = field.frame.shapes_to_local(shapes)
        assert shapely.area(shapes_m).sum() == pytest.approx(whole_m2, rel=3e-4)
        assert (2 * shapely.area(shapes_m) / shapely.length(shapes_m)).min() > 3e-4


@pytest.mark.parametrize("seed", range(len(PLACES)))
def test_keep_out_ground_the_label_and_the_unit_hold(export, seed):
    taskmap, (file_format, options) = odd_map(seed), OUTPUTS[seed]
    units = "us" if seed % 3 else "metric"
    assert_the_rules_hold(taskmap, export(taskmap, file_format, units=units, **options))


def test_rounding_to_nine_decimals_leaves_no_ring_that_crosses_itself(export):
    first = export(odd_map(193), **OUTPUTS[1][1])
    shapes, _, _ = read_by_others(export(read_map(first).taskmap, "geojson", levels=3))
    assert shapely.is_valid(shapes).all()


@pytest.mark.parametrize("side", [1, -1])
def test_a_grid_stops_at_the_180th_meridian(small_map, export, side):
    frame = LocalFrame(side * 179.999, -16.8)
    edge = frame.shapes_to_local(shapely.box(side * 179.999, -16.8, side * 179.9999999, -16.799))
    zones = Zones(np.array([edge]))
    taskmap = TaskMap("Edge", Field("Edge", frame, polygons_of(edge)), zones, [90], "l/ha")
    folder = export(replace(taskmap, sprayer=small_map.sprayer))
    assert abs(shapely.total_bounds(read_by_others(folder)[0])).max() <= 180
    assert read_map(folder).taskmap.rates.max() == 90
    with pytest.raises(InputError, match="across the 180th meridian"):
        export(replace(taskmap, field=Field("Edge", frame, polygons_of(edge.buffer(9)))))
