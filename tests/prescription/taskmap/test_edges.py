"""No export gives a rate to keep-out ground or the outside, and little else is lost.

Vector files are read with Fiona, and ISO-XML with the PyPI `isoxml` library.
"""

from dataclasses import replace

import fiona
import numpy as np
import pytest
import rasterio
import shapely
import shapely.affinity
from hypothesis import example, given, settings
from hypothesis import strategies as st
from isoxml.converter.np_grid import to_numpy_array
from isoxml.models.ddi_entities import DDEntity
from isoxml.util.isoxml_io import isoxml_from_path

from prescription import Job
from prescription.base.field import polygons_of
from prescription.decision.passes import lay_blocks, passes_of
from prescription.taskmap import (
    ExportOptions,
    Field,
    LocalFrame,
    ProfitCurves,
    Raster,
    Sprayer,
    TaskMap,
    Zones,
    prepare_delivery,
    read_map,
)
from prescription.taskmap.terminals.profiles import Terminal

PLACES = [(-106.63, 52.13), (25.0, 70.5), (-58.4, -34.6), (0.0, 0.0), (148.2, -27.5)]
BOOMS = [(24, 8), (36, 3), (12, 1), (18, 36), (None, (4.0, 8.0, 12.0))]
FRAME = LocalFrame(13.1, 58.3)
SQUARE = shapely.box(0, 0, 200, 200)
FOUR_HA = {
    "square": SQUARE,
    "long": shapely.box(0, 0, 100, 400),
    "round": shapely.Point(0, 0).buffer(113),
    "ell": shapely.box(0, 0, 231, 231) - shapely.box(115, 115, 231, 231),
    "triangle": shapely.Polygon([(0, 0), (300, 0), (100, 267)]),
    "notched": SQUARE - shapely.box(99, 140, 101, 200),
}
OUTPUTS = [
    *((None, {"terminal": name}) for name in Terminal.shipped() if name != "xag"),
    *((name, {}) for name in ("isoxml", "geotiff", "shapefile", "geojson", "kml")),
    ("isoxml", {"isoxml_map": "grid1", "max_cells": 30}),
    ("isoxml", {"isoxml_map": "polygons"}),
    ("isoxml", {"isoxml_map": "polygons", "isoxml_version": "4.3", "holes": False}),
    ("geotiff", {"grid_cell": 4.3}),
]


def sprayed_cells(rates, west, south, width, height):
    """One box for each run of cells that have a rate. Row 0 is in the south."""
    row, column = np.nonzero(np.diff(rates > 0, prepend=False, append=False))
    lon, lat = west + column * width, south + row[::2] * height
    return shapely.box(lon[::2], lat, lon[1::2], lat + height)


def sprayed_by_isoxml(folder):
    data, files = isoxml_from_path(folder)
    (task,) = data.tasks
    raw = {
        zone.code: zone.process_data_variables[0].process_data_value
        for zone in task.treatment_zones
    }
    if not task.grids:
        zones = [zone for zone in task.treatment_zones if raw[zone.code]]
        rings = [
            [[(float(p.east), float(p.north)) for p in line.points] for line in shape.line_strings]
            for zone in zones
            for shape in zone.polygons
        ]
        return np.array([shapely.Polygon(outer, holes) for outer, *holes in rings])
    (grid,) = task.grids
    cells = to_numpy_array(files[grid.filename], grid, [DDEntity.from_id(1)], scale=False)
    rates = cells[..., 0] if cells.ndim == 3 else np.vectorize(raw.get)(cells)
    corner = grid.minimum_east_position, grid.minimum_north_position
    return sprayed_cells(rates, *map(float, (*corner, grid.cell_east_size, grid.cell_north_size)))


def sprayed_by(folder):
    """The shapes that have a rate in the one map of a folder, in longitude and latitude."""
    endings = (".XML", ".tif", ".shp", ".geojson", ".kml")
    (path,) = [*folder.glob("DJI/Rx/*.tif")] or (
        file for file in folder.rglob("*") if file.suffix in endings
    )
    if path.suffix == ".XML":
        return sprayed_by_isoxml(path.parent)
    if path.suffix == ".tif":
        with rasterio.open(path) as image:
            return sprayed_cells(image.read(1)[::-1], *image.bounds[:2], *image.res)
    shapes = []
    for name in fiona.listlayers(path):
        with fiona.open(path, layer=name, allow_unsupported_drivers=True) as layer:
            for feature in layer:
                first = next(iter(feature.properties.values()))
                # A KML placemark is named for its rate, or else "Keep out".
                rate = first.split()[0].replace("Keep", "0") if isinstance(first, str) else first
                shapes += [shapely.geometry.shape(feature.geometry)] * (float(rate) > 0)
    return shapely.force_2d(shapes)


def on_the_ground(frame, shapes):
    """Local metres of shapes whose lines are straight in longitude and latitude."""
    return frame.shapes_to_local(shapely.segmentize(shapes, 5e-5))


def assert_nothing_is_outside(field, shapes):
    """Whether the field's lines are straight on the ground, or in longitude and latitude."""
    assert len(shapes)
    assert shapely.contains(field.sprayable, on_the_ground(field.frame, shapes)).all()
    as_drawn = field.frame.shapes_from_local(field.boundary)
    shapely.prepare(as_drawn)
    assert shapely.contains(as_drawn, shapes).all()


def laid_out(field, boom=BOOMS[0], rates=(100.0,), seed=0):
    sprayer = Sprayer.of("pwm", boom_m=boom[0], sections=boom[1])
    passes = passes_of(field, Job(), sprayer.boom_m)
    blocks = lay_blocks(field, passes, sprayer, 60)
    drawn = np.random.default_rng(seed).choice(rates, blocks.size)
    return TaskMap("Map", field, blocks, drawn, "l/ha", sprayer=sprayer, passes=passes)


def awkward_field(rng):
    """A star or a box, with a notch, a pond, a part across a track, a ditch and a post."""
    angles = (np.arange(8) + rng.uniform(0, 0.8, 8)) * np.pi / 4
    star = shapely.Polygon(rng.uniform(40, 90, (8, 1)) * np.c_[np.cos(angles), np.sin(angles)])
    ground = star if rng.random() < 0.6 else shapely.box(-60, -48, 60, 48)
    notch = shapely.LineString([(20, 0), (200, rng.choice([0, 70]))])
    ground -= notch.buffer(rng.choice([0.02, 1, 5]), cap_style="flat")
    ground -= shapely.Point(rng.uniform(-20, 10, 2)).buffer(rng.uniform(0.1, 10), 3)
    ground |= shapely.box(-40, 91, 40, 91 + rng.uniform(0.01, 20))
    ditch = shapely.LineString(rng.uniform(-90, 90, (2, 2))).buffer(rng.choice([0.01, 3]), 2)
    post = shapely.Point(rng.uniform(-40, 40, 2)).buffer(0.05, 1)
    frame = LocalFrame(*PLACES[rng.integers(len(PLACES))])
    return Field("Odd", frame, polygons_of(ground), polygons_of(ditch | post))


@pytest.mark.parametrize(
    ("file_format", "options"), OUTPUTS, ids=lambda value: str(value).replace("'", "")
)
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32))
def test_no_keep_out_or_outside_ground_has_a_rate(export, file_format, options, seed):
    # Hypothesis starts every case from the same seed, and each should get fields of its own.
    rng = np.random.default_rng([seed, OUTPUTS.index((file_format, options))])
    field, boom = awkward_field(rng), BOOMS[rng.integers(len(BOOMS))]
    taskmap = laid_out(field, boom, (80.0, 100.0, 100.0, 100.0), seed)
    assert_nothing_is_outside(field, sprayed_by(export(taskmap, file_format, **options)))


@pytest.mark.parametrize("shape", FOUR_HA)
@settings(max_examples=3)
@example(turn_deg=45, boom=BOOMS[0], place=PLACES[0])
@given(
    turn_deg=st.sampled_from([0, 45]) | st.floats(0, 180),
    boom=st.sampled_from(BOOMS),
    place=st.sampled_from(PLACES),
)
def test_98_per_cent_of_a_4_ha_field_is_sprayed(export, shape, turn_deg, boom, place):
    ground = shapely.affinity.rotate(FOUR_HA[shape], turn_deg)
    pond = ground.representative_point().buffer(8)
    field = Field("Four", LocalFrame(*place), polygons_of(ground), polygons_of(pond))
    for file_format in ("isoxml", "shapefile"):
        shapes = sprayed_by(export(laid_out(field, boom), file_format))
        assert_nothing_is_outside(field, shapes)
        assert (
            shapely.area(field.frame.shapes_to_local(shapes)).sum() >= 0.98 * field.sprayable.area
        )


@pytest.mark.parametrize("file_format", ["shapefile", "kml"])
def test_long_edges_do_not_bow_over_the_boundary(export, file_format):
    field = Field("Section", LocalFrame(-113.0, 60.0), polygons_of(shapely.box(0, 0, 3200, 1600)))
    taskmap = TaskMap("Flat", field, Zones(shapely.get_parts(field.boundary)), [100], "l/ha")
    assert_nothing_is_outside(field, sprayed_by(export(taskmap, file_format)))


@pytest.mark.parametrize("file_format", ["isoxml", "geotiff", "shapefile"])
def test_another_program_s_polygons_are_not_overhung(geojson, export, file_format):
    zones = [shapely.Point(0, 0).buffer(30), shapely.Polygon([(32, -30), (90, -9), (33, 40)])]
    path = geojson(*((zone, {"l_ha": 100}) for zone in zones))
    shapes = sprayed_by(export(read_map(path).taskmap, file_format))
    # Polygons are copied as they are, to the last bits of their coordinates.
    as_drawn = FRAME.shapes_from_local(shapely.MultiPolygon(zones)).buffer(1e-12)
    assert shapely.contains(as_drawn, shapes).all()
    assert shapely.area(shapes).sum() > 0.85 * as_drawn.area


def test_another_program_s_coarse_grid_is_split_to_stay_inside(export):
    field = Field("Round", FRAME, polygons_of(shapely.Point(120, 120).buffer(113)))
    cells = Raster(FRAME, "EPSG:4326", 13.1, 58.3, 0.00034, 0.00018, 13, 13)
    taskmap = TaskMap("Coarse", field, cells, 50.0 + np.arange(cells.size), "l/ha")
    folder = export(taskmap)
    shapes = sprayed_by(folder)
    outer = FRAME.shapes_from_local(field.boundary).buffer(2e-10)
    assert shapely.contains(outer, shapes).all()
    assert shapely.area(FRAME.shapes_to_local(shapes)).sum() > 0.98 * field.boundary.area
    x_m, y_m = np.random.default_rng(0).uniform(50, 190, (2, 200))
    again = read_map(folder).taskmap
    places = again.field.frame.to_local(*FRAME.from_local(x_m, y_m))
    assert (again.rates_at(*places) == taskmap.rates_at(x_m, y_m)).all()


@pytest.mark.parametrize("options", [{}, {"grid_cell": 5}], ids=str)
def test_exporting_our_own_grid_again_loses_no_more(export, options):
    field = replace(awkward_field(np.random.default_rng(1)), no_spray=shapely.MultiPolygon())
    first = export(laid_out(field), **options)
    areas = [shapely.area(sprayed_by(f)).sum() for f in (first, export(read_map(first).taskmap))]
    assert areas[1] == pytest.approx(areas[0], rel=1e-3)


def cab_note_in(folder):
    return " ".join(next(folder.glob("*.txt")).read_text("utf-8").split())


def test_the_strip_is_measured_and_a_wide_one_is_in_the_cab_note(export):
    taskmap = laid_out(Field("Round", FRAME, polygons_of(FOUR_HA["round"])))
    for cell_m, is_wide in [(1, False), (3, True)]:
        delivery = prepare_delivery(taskmap, ExportOptions(grid_cell=cell_m))
        folder, edges = export(taskmap, grid_cell=cell_m), delivery.summary()["edges"]
        sprayed = shapely.union_all(FRAME.shapes_to_local(sprayed_by(folder)))
        lost_m2 = taskmap.field.boundary.area - sprayed.area
        assert edges["strip_ha"] * 10_000 == pytest.approx(lost_m2, rel=0.02)
        assert sprayed.buffer(1e-3).contains(FOUR_HA["round"].buffer(-edges["strip_width_m"]))
        assert edges["outside_ha"] == 0
        (said,) = delivery.warnings if is_wide else delivery.notes
        assert f"up to {cell_m * 2**0.5:.1f} m wide" in said
        assert ("leaves a strip unsprayed" in cab_note_in(folder)) == is_wide


@pytest.mark.parametrize("file_format", ["isoxml", "geotiff"])
def test_the_centre_rule_says_how_far_it_reaches_and_keeps_zones_clear(export, file_format):
    ground = FOUR_HA["round"] - shapely.box(0, 0, 9, 9)
    field = Field("Round", FRAME, polygons_of(ground), polygons_of(shapely.box(-120, -5, -60, 0)))
    options = {"grid_edge": "centre", "grid_cell": 3}
    folder = export(laid_out(field), file_format, **options)
    shapes_m = FRAME.shapes_to_local(sprayed_by(folder))
    assert not shapely.intersects(field.exclusions, shapes_m).any()
    over = shapely.difference(shapes_m, field.boundary)
    furthest_m = shapely.distance(field.boundary, shapely.points(shapely.get_coordinates(over)))
    delivery = prepare_delivery(laid_out(field), ExportOptions(**options), file_format=file_format)
    edges = delivery.summary()["edges"]
    assert edges["outside_ha"] * 10_000 == pytest.approx(shapely.area(over).sum(), rel=0.05)
    assert edges["outside_distance_m"] == pytest.approx(furthest_m.max(), abs=0.01)
    said = f"outside the boundary, up to {furthest_m.max():.1f} m beyond it"
    assert said in delivery.warnings[-1]
    assert file_format != "isoxml" or said in cab_note_in(folder)


@pytest.mark.parametrize(
    "limits",
    [{"max_cells": 20, "terminal": "horsch-touch-1200"}, {"levels": 2}, {"min_patch": 900}],
    ids=str,
)
def test_fitting_never_reports_a_gain(patchy, limits):
    # The map holds the worst rates by its own curves, so that almost any change would look good.
    curves = patchy().curves
    contrary = ProfitCurves(curves.rates, -curves.profit_per_ha, curves.currency)
    delivery = prepare_delivery(replace(patchy(), curves=contrary), ExportOptions(**limits))
    assert delivery.cost.changed_ha > 0
    assert delivery.cost.profit_lost == 0
    assert "No loss of expected profit was found" in delivery.warnings[0]
