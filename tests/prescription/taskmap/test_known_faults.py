"""Eighteen faults that other programs have shipped, in loading and exporting maps."""

import locale
import re
import struct
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import shapefile
import shapely
from lxml import etree
from pyogrio import raw

from prescription.base.errors import InputError
from prescription.files.formats.isoxml_fields import read_partfields
from prescription.taskmap import (
    Blocks,
    Field,
    LocalFrame,
    MapOptions,
    Passes,
    TaskMap,
    prepare_delivery,
    read_map,
)
from prescription.taskmap.formats.isoxml.timelog import read_timelogs
from prescription.taskmap.options import ExportOptions
from prescription.taskmap.recipe import tank_loads
from prescription.taskmap.terminals.delivery import rendering_of

FRAME = LocalFrame(13.1, 58.3)
LITRES = MapOptions(rate_unit="l/ha")


def lattice_map(boundary, rates, side_m, frame=FRAME):
    """Square blocks from the origin; `rates` is indexed east, then north."""
    edges_m = (np.arange(count + 1.0) * side_m for count in np.shape(rates))
    blocks = Blocks(Passes(0, 0, 0, 24), *edges_m)
    field = Field("Plot", frame, shapely.MultiPolygon([boundary]))
    return TaskMap("Plot", field, blocks, np.ravel(rates).astype(float), "l/ha")


def rate_at(path, x_m, y_m):
    """The file's own rate at a place, whatever its boundary says."""
    taskmap = read_map(path).taskmap
    piece = taskmap.layout.locate(*taskmap.field.frame.to_local(*FRAME.from_local([x_m], [y_m])))
    assert piece[0] >= 0
    return taskmap.rates[piece[0]]


def pyshp(folder):
    """The polygons in local metres and the rates of the shapefile under a folder."""
    with shapefile.Reader(next(folder.rglob("*.shp"))) as reader:
        shapes = np.array([shapely.geometry.shape(shape) for shape in reader.shapes()])
        return shapes, np.array([record["RATE"] for record in reader.records()])


def test_01_two_products_are_interleaved_cell_by_cell(example):
    second = {'<TZN A="0">': '<TZN A="0"><PDV A="0001" B="0"/>', 'E="3" F="2"': 'E="2" F="1"'}
    folder = example(second, struct.pack("<4i", 1, 2, 3, 4))
    readings = [read_map(folder, MapOptions(product=number)) for number in "12"]
    assert [item.taskmap.rates.tolist() for item in readings] == [[1e-4, 3e-4], [2e-4, 4e-4]]
    assert readings[0].warnings == ()


@pytest.mark.parametrize(("grid", "problem"), [(None, "is missing"), (bytes(20), "has 20 bytes")])
def test_02_an_absent_or_short_grid_is_named(example, grid, problem):
    with pytest.raises(InputError, match=f"GRD00001.bin {problem}"):
        read_map(example(grid=grid))


@pytest.mark.parametrize("kind", ["grid1", "grid2", "polygons"])
def test_03_every_kind_holds_the_same_raw_rate(export, kind):
    folder = export(lattice_map(shapely.box(0, 0, 30, 30), [[150]], 30), isoxml_map=kind)
    if kind == "grid2":
        assert 1_500_000 in np.fromfile(folder / "TASKDATA/GRD00001.bin", "<i4")
    else:
        assert etree.parse(folder / "TASKDATA/TASKDATA.XML").xpath("//PDV[@B='1500000']")
    assert rate_at(folder, 15, 15) == 150


@pytest.mark.parametrize(("name", "cells"), [("xfarm-grid2", 2916), ("cropsat-grid1", 1254)])
def test_04_file_names_match_in_any_letter_case(data, name, cells):
    assert read_map(data / "taskmaps" / name).taskmap.layout.size == cells


def test_05_look_alike_files_and_doubled_folders(example, small_map, cli, export, tmp_path):
    with zipfile.ZipFile(archive := tmp_path / "set.zip", "w") as packed:
        for junk in ("._TASKDATA.XML", "__MACOSX/TASKDATA/TASKDATA.XML", "OLDTASKDATA.XML"):
            packed.writestr(junk, b"\x00\x05\x16\x07")
        for file in example().iterdir():
            packed.write(file, f"Export 3/TASKDATA/{file.name}")
    assert read_map(archive).taskmap.rates.tolist() == [100, 150, 200, 0, 0, 250]
    for parent, ending in [("one", ""), ("two", "/")]:
        out = tmp_path / parent / "TASKDATA"
        assert cli("export", archive, "--format", "isoxml", "--out", f"{out}{ending}").code == 0
        assert {"TASKDATA.XML", "GRD00001.bin"} <= {file.name for file in out.iterdir()}


def test_06_decimal_commas(example, small_map, export, check_task_data, monkeypatch):
    # Few machines have a German locale installed, so its conventions are stood in for.
    german = {**locale.localeconv(), "decimal_point": ",", "thousands_sep": "."}
    monkeypatch.setattr(locale, "localeconv", lambda: german)
    assert locale.str(52.1) == "52,1"
    check_task_data(export(small_map) / "TASKDATA")
    reading = read_map(example({'GRD A="52.0"': 'GRD A="52,0"', 'C="52.00018"': 'C="52,00018"'}))
    assert reading.taskmap.layout.south == 52
    assert "decimal commas" in reading.warnings[0]


def test_07_no_exponent_and_at_most_nine_decimals(export, check_task_data):
    frame = LocalFrame(0.00005, 42.534354300000004)
    taskmap = lattice_map(shapely.box(0, 0, 30, 30), [[150]], 30, frame)
    root = check_task_data(export(taskmap, isoxml_version="4.3") / "TASKDATA")
    assert root.xpath("//PNT[@C='42.534354300'][@D='0.000050000']")
    assert not re.search(r"\de[-+]?\d", etree.tostring(root).decode(), re.I)


@pytest.mark.parametrize("file_format", ["isoxml", "shapefile", "geojson", "geotiff"])
def test_08_a_hole_survives(export, file_format):
    boundary = shapely.box(0, 0, 100, 100).difference(shapely.box(40, 40, 60, 60))
    folder = export(lattice_map(boundary, [[150]], 100), file_format)
    assert read_map(folder).taskmap.field.boundary.area == pytest.approx(9600, abs=2)
    assert [rate_at(folder, 50, 50), rate_at(folder, 30, 50)] == [0, 150]


def test_08_a_terminal_s_three_holes_are_read(data):
    fields, _ = read_partfields(data / "taskmaps/agco-sprayer-grid2-tlg")
    assert [len(part.interiors) for part in fields[1].boundary.geoms] == [3]


def test_09_ring_order_and_a_one_point_ring(example):
    corners = [(52.00005, 5.0001), (52.00005, 5.0002), (52.0001, 5.0002), (52.0001, 5.0001)]
    hole = "".join(f'<PNT A="2" C="{lat}" D="{lon}"/>' for lat, lon in corners)
    rings = f'<LSG A="2">{hole}</LSG><LSG A="2"><PNT A="2" C="52" D="5"/></LSG><LSG A="1">'
    swapped = f'<LSG A="1">{hole}</LSG><LSG A="2">'
    for text, said in [(rings, "encloses no ground"), (swapped, "swapped back")]:
        reading = read_map(example({'<LSG A="1">': text}))
        field = reading.taskmap.field
        assert (field.holes.area, field.boundary.area) == pytest.approx((38.2, 572.5), abs=0.5)
        assert said in reading.warnings[0]


@pytest.mark.parametrize("file_format", ["isoxml", "shapefile", "geojson", "geotiff"])
def test_10_north_and_east_are_not_swapped(export, file_format):
    ell = shapely.box(0, 0, 300, 100).difference(shapely.box(100, 50, 300, 100))
    rates = np.zeros((30, 10))
    rates[29, 0] = 200
    folder = export(lattice_map(ell, rates, 10), file_format)
    assert [rate_at(folder, *place) for place in [(295, 5), (5, 95), (5, 5)]] == [200, 0, 0]


def test_11_broken_polygons_are_named_and_never_exported(geojson, export):
    bow_tie = shapely.Polygon([(0, 0), (40, 40), (40, 0), (0, 40)])
    spike = shapely.Polygon([(50, 0), (90, 0), (90, 40), (90, 90), (90, 40), (50, 40)])
    ring = shapely.box(100, 0, 140, 40).difference(shapely.box(110, 10, 130, 30))
    features = [(shape, {"rate": 100}) for shape in (bow_tie, spike, ring)]
    reading = read_map(geojson(*features), LITRES)
    assert re.search(r"2 features \(1, 2\).*repaired", reading.warnings[0])
    shapes, rates = pyshp(export(reading.taskmap, "shapefile"))
    assert shapely.is_valid(shapes).all()
    sprayed_m2 = shapely.area(FRAME.shapes_to_local(shapes[rates > 0])).sum()
    assert sprayed_m2 == pytest.approx(800 + 1600 + 1200, abs=3)


def test_12_the_default_is_a_grid_even_from_polygons(geojson, export):
    taskmap = read_map(geojson((shapely.box(0, 0, 20, 10), {"rate": 80})), LITRES).taskmap
    folder = export(taskmap) / "TASKDATA"
    grid = etree.parse(folder / "TASKDATA.XML").find("TSK/GRD")
    assert (np.fromfile(folder / f"{grid.get('G')}.bin", "<i4") == 800_000).sum() == 19 * 9


def test_13_log_dates_and_optional_fields(example, data):
    folder = example({"</TSK>": '<TLG A="TLG00001" C="1"/></TSK>'})
    header = '<TIM A="" D="4"><PTN A="" B="" D="4" G=""/><DLV A="0002" B="" C="DET1"/></TIM>'
    (folder / "TLG00001.XML").write_text(header)
    record = struct.pack("<IHiiBBBi", 73638908, 12546, 520_000_000, -50_000_000, 9, 1, 0, 7)
    (folder / "TLG00001.BIN").write_bytes(record + record[:-2])
    logs, warnings = read_timelogs(folder)
    (log,) = logs["TSK1"]
    assert (str(*log.local_times), *log.lon_deg, *log.columns[0].raw) == (
        "2014-05-08T20:27:18.908",
        -5,
        7,
    )
    assert "cut off" in warnings[0]
    for name, records in [("agco-sprayer-grid2-tlg", 1980), ("kverneland-grid2-tlg", 373)]:
        found, warnings = read_timelogs(data / "taskmaps" / name)
        logs = [log for task in found.values() for log in task]
        assert (sum(map(len, logs)), warnings) == (records, ())
        # Both were driven on the test field in Iowa; a shifted byte would throw that far off.
        assert [logs[-1].lon_deg[-1], logs[-1].lat_deg[-1]] == pytest.approx(
            [-93.82, 41.85], abs=0.01
        )


def test_14_a_ring_can_be_cut_into_polygons_without_holes(export):
    rates = np.zeros((9, 9))
    rates[2:7, 2:7], rates[3:6, 3:6] = 120, 0
    taskmap = lattice_map(shapely.box(0, 0, 90, 90), rates, 10)
    shapes, rates = pyshp(export(taskmap, "shapefile", terminal="trimble-gfx"))
    areas_m2 = shapely.area(FRAME.shapes_to_local(shapes))
    assert not shapely.get_num_interior_rings(shapes).any()
    assert [areas_m2[rates == rate].sum() for rate in (120, 0)] == pytest.approx(
        [1600, 6500], abs=0.3
    )


def test_15_short_patches_and_too_many_polygons_get_a_warning(geojson, cli):
    for length_m, short in [(5, 1), (12, 0)]:
        patch = shapely.box(12, 20, 15, 20 + length_m)
        path = geojson((shapely.box(0, 0, 48, 60), {"l_ha": 0}), (patch, {"l_ha": 40}))
        figures = cli("inspect", path, "--speed", 20, "--settle", 2, "--json").json
        assert figures["boom_coverage"]["short_patches"] >= short
        assert any("shorter than the 11 m" in text for text in figures["warnings"]) == short
    stripes = lattice_map(shapely.box(0, 0, 1001, 1), np.resize([35, 40], (1001, 1)), 1)
    delivery = prepare_delivery(stripes, ExportOptions(terminal="case-pro-700"))
    assert "at most 1,000 polygons" in delivery.warnings[0]
    assert 990 < len(rendering_of(delivery).polygons) <= 1000


def test_16_area_is_given_for_whole_boom_and_for_sections(export, cli):
    rates = np.zeros((24, 30))
    rates[5, 10:20] = 150
    folder = export(lattice_map(shapely.box(0, 0, 72, 90), rates, 3), "shapefile")
    figures = cli("inspect", folder, "--boom", 36, "--terminal", "ag-leader", "--json").json
    areas_m2 = [figures["boom_coverage"][key] * 1e4 for key in ("by_section_ha", "whole_boom_ha")]
    assert areas_m2 == pytest.approx([3 * 30, 36 * 30], rel=0.05)
    assert "0.108 ha with the whole boom" in figures["objections"][0]


def test_17_a_projected_many_part_map_is_made_fit_for_a_terminal(cli, geojson, tmp_path):
    x_m, y_m = np.divmod(np.arange(271), 17)
    patches = shapely.buffer(
        shapely.points(500_010 + 20 * x_m, 6_200_010 + 20 * y_m), 5, quad_segs=49
    )
    source, boundary = tmp_path / "weeds.shp", tmp_path / "edge.shp"
    field = shapely.box(499_950, 6_199_950, 500_400, 6_200_400)
    for path, shape in [(source, shapely.MultiPolygon(list(patches))), (boundary, field)]:
        kinds = {"driver": "ESRI Shapefile", "geometry_type": "MultiPolygon", "crs": "EPSG:32720"}
        raw.write(path, np.array([shape.wkb], object), [np.array([90.0])], ["dosis"], **kinds)
    flags = [source, "--rate-unit", "l/ha", "--terminal", "case-pro-700", "--json"]
    objections = " ".join(cli("inspect", *flags).json["objections"])
    assert all(words in objections for words in ("leave gaps", "not WGS 84", "several polygons"))
    for name, more, whole in [
        ("hull", [], shapely.MultiPolygon(list(patches)).convex_hull),
        ("field", ["--boundary", boundary], field),
    ]:
        assert cli("export", *flags, "--out", tmp_path / name, *more).code == 0
        shapes, rates = pyshp(tmp_path / name)
        assert {shape.geom_type for shape in shapes} == {"Polygon"}
        assert shapely.total_bounds(shapes) == pytest.approx([-63, -34.34, -63, -34.34], abs=0.01)
        assert shapely.get_num_coordinates(shapes).sum() < 53_000 / 2
        areas_m2 = shapely.area(LocalFrame(-63, -34.34).shapes_to_local(shapes))
        assert areas_m2.sum() == pytest.approx(whole.area, rel=0.002)
        assert areas_m2[rates == 90].sum() == pytest.approx(shapely.area(patches).sum(), rel=0.02)


def test_18_two_hundred_litres_are_these_four_bytes(export):
    taskmap = lattice_map(shapely.box(0, 0, 10, 10), [[200]], 10)
    cells = (export(replace(taskmap, label_rate=200)) / "TASKDATA/GRD00001.bin").read_bytes()
    words = {cells[at : at + 4].hex(" ") for at in range(0, len(cells), 4)}
    assert words - {"00 00 00 00"} == {"80 84 1e 00"}


@pytest.mark.parametrize(
    ("total_l", "loads"),
    [
        (0.2, {"Load 1": 0.2}),
        (600.3, {"Load 1": 600}),
        (700, {"Load 1": 600, "Load 2": 100}),
        (1200, {"Loads 1 to 2, each": 600}),
        (1850, {"Loads 1 to 3, each": 600, "Load 4": 50}),
    ],
)
def test_a_mix_is_divided_into_full_loads_and_no_dribble(total_l, loads):
    assert {load.title: load.mix_l for load in tank_loads(total_l, 600)} == loads
