"""What we write, judged by the schemas, by two other libraries and by fixed bytes."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import shapely
from isoxml.converter.np_grid import to_numpy_array
from isoxml.converter.shapely_geom import ShapelyConverterV3, ShapelyConverterV4
from isoxml.models.ddi_entities import DDEntity
from isoxml.util.isoxml_io import isoxml_from_path
from lxml import etree

from prescription.base.errors import InputError
from prescription.files.formats.isoxml_fields import read_partfields
from prescription.taskmap import LocalFrame, prepare_delivery, read_map
from prescription.taskmap.formats.isoxml.as_applied import AppliedRun, write_applied
from prescription.taskmap.formats.isoxml.timelog import read_timelogs

KINDS = list(itertools.product(["3.3", "4.3"], ["grid1", "grid2", "polygons"]))
HEMISPHERES = [(13.1, 58.3), (-113.9, 53.5), (-58.4, -34.6), (147.3, -35.1)]
# Metres, and L/ha: each rate, then the hole, the no-spray strip and the notch of the L.
PROBES = {
    (20, 20): 100,
    (60, 20): 150,
    (135, 80): 150,
    (40, 150): 200,
    (135, 10): 0,
    (90, 60): 0,
    (10, 125): 0,
    (120, 140): 0,
}
RAW = [rate * 10_000 for rate in PROBES.values()]


def moved(taskmap, lon, lat):
    taskmap = replace(taskmap, field=replace(taskmap.field, frame=LocalFrame(lon, lat)))
    points = np.column_stack(taskmap.field.frame.from_local(*np.transpose(list(PROBES))))
    return taskmap, points.tolist()


@pytest.fixture
def everywhere(small_map, export):
    """Every kind of ISO-XML in every hemisphere, with the probes' positions."""
    return [
        (export(taskmap, isoxml_version=version, isoxml_map=kind) / "TASKDATA", points)
        for taskmap, points in (moved(small_map, *place) for place in HEMISPHERES)
        for version, kind in KINDS
    ]


def test_every_kind_is_valid_and_npm_isoxml_finds_its_rates(
    everywhere, check_task_data, npm_isoxml
):
    for (folder, _), answer in zip(everywhere, npm_isoxml(everywhere), strict=True):
        check_task_data(folder)
        assert (answer["raw"], answer["warnings"]) == (RAW, [])


def pypi_raw(folder, points):
    task_data, binaries = isoxml_from_path(folder)
    task = task_data.tasks[0]
    setpoint = {
        z.code: z.process_data_variables[0].process_data_value for z in task.treatment_zones
    }
    if not task.grids:
        converter = (
            ShapelyConverterV4 if task_data.version_major.value == "4" else ShapelyConverterV3
        )()
        drawn = [
            (converter.to_shapely_polygon(p), z.code)
            for z in task.treatment_zones
            for p in z.polygons
        ]
        return [
            sum(setpoint[c] for shape, c in drawn if shapely.contains_xy(shape, *p)) for p in points
        ]
    grid = task.grids[0]
    cells = to_numpy_array(binaries[grid.filename], grid, [DDEntity.from_id(1)], scale=False)
    lon, lat = np.transpose(points)
    row = ((lat - float(grid.minimum_north_position)) // grid.cell_north_size).astype(int)
    column = ((lon - float(grid.minimum_east_position)) // grid.cell_east_size).astype(int)
    found = cells[row, column]
    return found[:, 0].tolist() if found.ndim == 2 else [setpoint[code] for code in found]


def test_pypi_isoxml_and_our_reader_find_the_rates_of_every_kind(everywhere):
    for folder, points in everywhere:
        assert pypi_raw(folder, points) == RAW
        reading = read_map(folder)
        back = reading.taskmap
        rates = back.rates_at(*back.field.frame.to_local(*np.transpose(points)))
        assert (rates.tolist(), reading.warnings) == (list(PROBES.values()), ())


@pytest.mark.parametrize(("version", "kind"), KINDS)
def test_a_busy_map_of_several_fields_is_valid(patchy, export, check_task_data, version, kind):
    field = patchy().field
    island = shapely.box(85, 55, 95, 65).union(shapely.box(100, 120, 130, 150))
    parted = replace(field, name="Two", boundary=field.boundary.union(island), farm="Home")
    maps = [patchy(), replace(patchy(), name="Two", field=parted)]
    folder = export(maps, isoxml_version=version, isoxml_map=kind, units="us") / "TASKDATA"
    root = check_task_data(folder)
    assert [task.get("B") for task in root.iter("TSK")] == ["Ell", "Two"]
    assert [len(root.findall(tag)) for tag in ("CTR", "FRM", "PFD", "PDT")] == [1, 2, 2, 1]
    assert len(root.findall("PFD")[1].findall("PLN[@A='1']")) == {"3.3": 1, "4.3": 3}[version]
    back = read_partfields(folder)[0][1].in_frame(field.frame)
    assert back.boundary.symmetric_difference(parted.boundary).area < 0.2


def test_the_task_carries_its_field_guidance_and_zero_special_zones(patchy, export):
    folder = export(patchy())
    task = etree.parse(folder / "TASKDATA/TASKDATA.XML").find("TSK")
    assert [task.find(f"TZN[@A='{task.get(key)}']/PDV").get("B") for key in "HIJ"] == ["0"] * 3
    back = read_map(folder).taskmap
    assert (back.metered, back.product) == ("tank mix", "tralkoxydim tank mix")
    assert (back.passes.heading_deg, back.passes.spacing_m) == (pytest.approx(25, abs=0.01), 24)
    assert back.field.no_spray.area == pytest.approx(200, abs=0.1)


def test_spraying_on_without_a_position_is_a_choice(small_map, export):
    task = etree.parse(export(small_map, position_lost="spray") / "TASKDATA/TASKDATA.XML").find(
        "TSK"
    )
    rates = [task.find(f"TZN[@A='{task.get(key)}']/PDV").get("B") for key in "HIJ"]
    assert rates == ["0", "1500000", "0"]


def test_us_units_change_only_what_the_screen_shows(small_map, export):
    metric, us = (export(small_map, units=units) / "TASKDATA" for units in ("metric", "us"))
    assert (metric / "GRD00001.bin").read_bytes() == (us / "GRD00001.bin").read_bytes()
    shown = etree.parse(us / "TASKDATA.XML").find("VPN")
    assert (shown.get("E"), 93_540 * float(shown.get("C"))) == ("gal/ac", pytest.approx(1, 1e-5))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", [{}, {"max_cells": 20}, {"grid_cell": 7.3}], ids=str)
def test_a_cell_that_touches_keep_out_ground_is_zero(patchy, export, seed, options):
    rng, field = np.random.default_rng(seed), patchy().field
    wire = shapely.LineString(rng.uniform(0, 140, (3, 2))).buffer(0.01)
    posts = shapely.buffer(shapely.points(rng.uniform(0, 100, (5, 2))), 0.02)
    field = replace(field, no_spray=shapely.union_all([field.no_spray, wire, *posts]))
    taskmap = replace(patchy(), field=field, rates=np.maximum(patchy().rates, 60))
    folder = export(taskmap, **options) / "TASKDATA"
    grid = etree.parse(folder / "TASKDATA.XML").find("TSK/GRD")
    south, west, height, width, columns, rows = (float(grid.get(key)) for key in "ABCDEF")
    row, column = np.indices((int(rows), int(columns))).reshape(2, -1)
    lon, lat = west + column * width, south + row * height
    cells = field.frame.shapes_to_local(shapely.box(lon, lat, lon + width, lat + height))
    raw = np.fromfile(folder / "GRD00001.bin", "<i4")
    inside = shapely.contains(field.boundary, cells)
    assert not raw[shapely.intersects(cells, field.exclusions) | ~inside].any()
    assert raw[
        inside
        & (shapely.distance(cells, field.sprayable.boundary) > 0.05)
        & ~shapely.intersects(cells, field.no_spray)
    ].all()
    assert set(raw) <= {0, *(taskmap.rates * 10_000)}
    assert max(columns, rows) <= options.get("max_cells", 999)


def test_cells_are_a_metre_wide_whatever_the_sections(small_map):
    for sections_m in [(12, 12, 12), (0.5,) * 48]:
        sprayer = replace(small_map.sprayer, sections_m=sections_m)
        raster = prepare_delivery(replace(small_map, sprayer=sprayer)).exported.layout
        x_m, y_m = raster.from_index(np.array([0, 1]), np.array([0, 1]))
        assert [np.ptp(x_m), np.ptp(y_m)] == pytest.approx([1, 1], abs=2e-4)


def test_a_rate_too_large_for_the_format_is_refused(small_map, export):
    with pytest.raises(InputError, match="more than ISO-XML can hold"):
        export(replace(small_map, rates=small_map.rates * 2000, label_rate=None))


def test_a_record_of_spraying_is_valid_and_npm_isoxml_reads_it(
    small_map, tmp_path, check_task_data, schema, npm_isoxml
):
    is_open = np.zeros((3, 18), bool)
    is_open[1:, [0, 17]] = True
    rates = np.where(np.arange(18) == 0, 100.0, 200.0) * np.ones((3, 1))
    times = np.datetime64("2024-02-29T23:59:59.500") + np.arange(3) * np.timedelta64(400, "ms")
    lon, lat = np.array([13.1, 13.1000001, np.nan]), np.array([58.3, -58.3, np.nan])
    run = AppliedRun(times, lon, lat, np.full(3, 3.0), is_open, rates, rates * 0.9)
    about = {"name": "Ell", "field": small_map.field, "product": "Mix", "sections_m": [1.5] * 18}
    folder = tmp_path / "TASKDATA"
    write_applied(folder, [run], applied_l=12.4, sprayed_m2=800, **about)
    check_task_data(folder)
    schema("TimeLog_V4-3").assertValid(etree.parse(folder / "TLG00001.xml"))
    (answer,) = npm_isoxml([(folder, [])])
    assert answer["warnings"] == []
    first, second, third = answer["logs"][0]
    assert (first["time"], third["time"]) == (
        "2024-02-29T23:59:59.500Z",
        "2024-03-01T00:00:00.300Z",
    )
    assert second["position"]["PositionNorth"] == pytest.approx(-58.3)
    boom = {key[:4]: value for key, value in second["values"].items() if key.endswith("DET3")}
    assert (boom["0001"], boom["0002"], boom["00A1"]) == (1_500_000, 1_350_000, 1)
    assert boom["00A2"] % 2**32 == 0xFFFFFFF4  # Section 17 is off, 18 on, and the rest absent.
    (log,) = read_timelogs(folder)[0]["TSK1"]
    assert (log.local_times == times).all()
    np.testing.assert_array_equal(log.lon_deg, lon)
    assert (log.columns[1].records.tolist(), log.columns[1].raw.tolist()) == (
        [0, 1],
        [0, 1_350_000],
    )
