"""AgOpenGPS field folders, and the geoshapes of ODK and KoboToolbox."""

import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod, Transformer

from prescription.base.errors import InputError
from prescription.decision.passes import on_line, usable_lines
from prescription.files.layers import read_layers
from prescription.files.tables.layer import written_layers

CASES = Path(__file__).parents[3] / "cases" / "field-reports"
FIELD = "2026-May-28\n$FieldDir\n{}\n$Offsets\n0,0\nConvergence\n0\nStartFix\n{}\n"
TRACKS = (
    "$TrackLines\nUp\n0\n12.000,0.000\n12.000,50.000\n0.5\n2\nTrue\n0\n"
    "Bend\n1\n0,0\n9,9\n0\n4\nFalse\n3\n0.0,0.0,1\n5.0,1.0,1\n9.0,9.0,1\n"
    "Pivot\n0\n50,50\n0,0\n0\n64\nTrue\n0\n"
)


def ring(points, switches="False\n"):
    return f"{switches}{len(points)}\n" + "".join(f"{x:.3f},{y:.3f},0.00000\n" for x, y in points)


def field_folder(site, name="Home", fix="52.13,-106.63", stated="FieldNew", **files):
    boundary = "$Boundary\n" + ring(site.outline[:-1]) + ring(site.hole[:-1], "True\nTrue\n")
    for stem, text in {"Field": FIELD.format(stated, fix), "Boundary": boundary, **files}.items():
        path = site.write(f"{name}/{stem}.txt", text.replace("\n", "\r\n"), "utf-8-sig")
    return path.parent


def by_name(path):
    return {layer.name: layer for layer in read_layers(path)}


def assert_at(site, shape, xy_m):
    np.testing.assert_allclose(shapely.get_coordinates(shape), site.to(xy_m), atol=3e-7, rtol=0)


@pytest.mark.parametrize("name", ["agopengps-text", "agopengps-text/Boundary.txt", "geoshape.csv"])
def test_the_reported_files(site, name):
    reading = site.field(CASES / name)
    assert (reading.field.name, round(reading.field.area_ha, 2)) == ("North", 6.00)
    assert reading.field.frame.from_local(*reading.field.boundary.centroid.coords[0]) == (
        pytest.approx((-106.6318095, 52.1318987), abs=1e-6)
    )
    assert reading.warnings == ()


def test_a_whole_folder(site, said):
    flags = "$Flags\n2\n52.131,-106.629,68,111,0,0,1,well, capped\n52.1305,-106.629,68,55,0,2\n"
    stale = "Old,90,0,0\n"
    folder = field_folder(site, TrackLines=TRACKS, Flags=flags, ABLines=stale, Sections="1\n2,3\n")
    site.write("Home/Field.kml", (CASES / "agopengps-kml" / "Field.kml").read_bytes())
    zipped = site.zip("a.zip", {f"Home/{it.name}": it for it in folder.iterdir()})
    for path in (folder, zipped):
        boundary, guidance, spots = read_layers(path)
        assert (boundary.name, guidance.name, spots.name) == ("boundary", "guidance", "flags")
        assert boundary.table.texts("name") == ["Home"]
        assert_at(site, boundary.shapes[0], [*site.outline, *site.hole])
        assert guidance.table.texts("name") == ["Up", "Bend", "Pivot"]
        assert_at(site, guidance.shapes[0], [(12.5, 0), (12.5, 50)])
        assert_at(site, guidance.shapes[1], [(0, 0), (5, 1), (9, 9)])
        assert spots.table.texts("name") == ["well, capped", "flag 2"]
        assert spots.shapes[0] == shapely.Point(-106.629, 52.131)
        assert_at(site, guidance.shapes[2].centroid, [(50, 50)])
    assert list(by_name(folder / "Flags.txt")) == ["flags"]


def test_a_folder_with_its_exports_is_one_field_with_its_line(site):
    folder = field_folder(site, TrackLines=TRACKS)
    (folder / "zISOXML").mkdir()
    task = CASES / "linked-shapefile" / "TASKDATA" / "TASKDATA.XML"
    for version in ("v3", "v4"):
        site.write(f"Home/zISOXML/{version}/TASKDATA.XML", task.read_bytes())
    site.write("Home/Field.kml", (CASES / "agopengps-kml" / "Field.kml").read_bytes())
    field = site.field(folder).field
    assert (field.name, round(field.area_ha, 2)) == ("Home", 3.96)
    assert [line.name for line in field.guidance if line.is_straight] == ["Up"]


def test_version_6_drives_half_a_boom_beside_its_line(site):
    field = site.field(field_folder(site, TrackLines=TRACKS), origin=(-106.63, 52.13)).field
    line, *_ = usable_lines(field)
    passes = on_line(field, line, 24)
    assert passes.x_m == pytest.approx(12.5 + 12, abs=0.05)
    assert passes.line_among(field.guidance) == line
    older = field_folder(site, "Old", ABLines="Up,0,12,0\n")
    (line,) = usable_lines(site.field(older, origin=(-106.63, 52.13)).field)
    assert on_line(field, line, 24).x_m == pytest.approx(12, abs=0.05)


def test_the_older_files_of_lines_and_decimal_commas(site):
    curves = "$CurveLines\nBend\n0.3\n2\n0.0,0.0,1\n5.0,1.0,1\n"
    files = {"ABLines": "Along, road,90,5.5,7\n", "CurveLines": curves}
    guidance = by_name(field_folder(site, fix="52,13,-106,63", **files))["guidance"]
    assert guidance.table.texts("name") == ["Along, road", "Bend"]
    assert_at(site, guidance.shapes[0], [(5.5, 7), (105.5, 7)])


@pytest.mark.parametrize("name", ["", "7", "AB_143,6 19.19.53"])
def test_any_name_of_a_track(site, name):
    guidance = by_name(field_folder(site, TrackLines=TRACKS.replace("Up", name)))["guidance"]
    assert guidance.table.texts("name") == [name, "Bend", "Pivot"]


def test_a_field_that_counts_from_utm_offsets(site, said):
    grid = Transformer.from_crs(4326, 32613, always_xy=True)
    east, north = map(round, grid.transform(-106.63, 52.13))
    angle = math.atan(math.sin(math.radians(52.13)) * math.tan(math.radians(-106.63 + 105)))
    about = FIELD.format("Old", "52.2,-106.7").replace("0,0", f"{east},{north},13")
    layer = by_name(field_folder(site, Field=about.replace("ce\n0", f"ce\n{angle}")))["boundary"]
    # Its axes point true north, and its origin is rounded to a metre.
    np.testing.assert_allclose(layer.shapes[0].exterior.coords, site.to(site.outline), atol=1e-5)
    assert said(layer.table.warnings, "older AgOpenGPS")


def test_several_folders_are_several_fields(site):
    field_folder(site, "Home", stated="Home")
    field_folder(site, "Copy", "52.14,-106.63", stated="Home")
    with pytest.raises(InputError, match="'Copy', 'Home'"):
        site.field(site.folder)
    assert site.field(site.folder, field="Copy").field.frame.lat_deg == 52.14


def test_an_inner_ring_over_the_edge_adds_no_ground(site):
    rings = ring([(0, 0), (100, 0), (100, 100), (0, 100)])
    rings += ring([(90, 40), (120, 40), (120, 60), (90, 60)])
    field = site.field(field_folder(site, Boundary="$Boundary\n" + rings)).field
    assert field.area_ha == pytest.approx(0.98, abs=1e-4)


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({"Boundary": "$Boundary\n"}, "AgOpenGPS field that has no boundary"),
        ({"Boundary": "$Boundary\nFalse\n4\n0,0,0\n9,0,0\n9,9,0\n"}, "Boundary.txt is cut short"),
        ({"Boundary": "$Boundary\nFalse\n3\n0,0,0\n9,x,0\n9,9,0\n"}, "line 5: '9,x,0' is not"),
        ({"Field": "today\n$FieldDir\nA\n"}, "no StartFix"),
        ({"Field": FIELD.format("A", "152.1,7.1")}, "not a latitude and a longitude"),
        ({"Field": "Notes"}, "without the Field.txt"),
    ],
)
def test_faulty_folders(site, files, reason):
    with pytest.raises(InputError, match=reason):
        read_layers(field_folder(site, **files))


@given(st.floats(-70, 70), st.floats(-170, 170), st.floats(20, 900), st.floats(20, 900))
def test_metres_are_metres_anywhere(site, lat, lon, east_m, north_m):
    boundary = "$Boundary\n" + ring([(0, 0), (east_m, 0), (0, north_m)])
    folder = field_folder(site, fix=f"{lat!r},{lon!r}", Boundary=boundary)
    origin, east, north, _ = by_name(folder)["boundary"].shapes[0].exterior.coords
    assert origin == pytest.approx((lon, lat))
    for corner, expected in ((east, (90, east_m)), (north, (0, north_m))):
        azimuth, _, metres = Geod(ellps="WGS84").inv(*origin, *corner)
        assert (azimuth, metres) == pytest.approx(expected, abs=0.02)


def geoshape(site, xy_m, tail=" 512.0 3.9", between=";"):
    return between.join(f"{lat:.8f} {lon:.8f}{tail}" for lon, lat in site.to(xy_m))


@given(
    st.sampled_from(["{},{}", '"{}";"{}"', "{}\t{}", "{1}", '"{1}"']),
    st.sampled_from(["", " 0 0", " -3.5 1.0E-4", " 512.25"]),
    st.sampled_from([";", "; "]),
    st.integers(1, 3),
)
def test_geoshapes_in_any_dress(site, row, tail, between, rows):
    cell = geoshape(site, site.outline, tail, between)
    lines = [row.format("name", "outline"), *[row.format("North field", cell)] * rows]
    (sheet,) = read_layers(site.write("a.csv", "\n".join(lines) + "\n"))
    (layer,) = written_layers(sheet)
    assert [shape.geom_type for shape in layer.shapes] == ["Polygon"] * rows
    assert_at(site, layer.shapes[-1], site.outline)


def test_a_workbook_of_geoshapes_and_geotraces_as_no_spray(site):
    book = openpyxl.Workbook()
    for row in (["walk"], [geoshape(site, site.hole)], [geoshape(site, [(0, 30), (250, 30)])]):
        book.active.append(row)
    book.save(path := site.folder / "a.xlsx")
    field = site.field(no_spray=[path], buffer=2).field
    assert field.may_spray([200, 200, 59, 57], [31, 33, 70, 70]).tolist() == [0, 1, 0, 1]


def test_each_question_of_a_form_is_a_layer(site):
    cells = geoshape(site, site.outline), geoshape(site, site.hole)
    path = site.write("a.csv", "name,g-boundary,g-obstacle\nNorth,{},{}\n".format(*cells))
    layers = written_layers(read_layers(path)[0])
    assert [layer.name.rpartition("/")[2] for layer in layers] == ["boundary", "obstacle"]
    assert_at(site, layers[1].shapes[0], site.hole)
    assert site.field(path).field.may_spray([70, 90], [70, 70]).tolist() == [False, True]


def test_a_faulty_geoshape_is_refused_by_its_row(site):
    good = geoshape(site, site.outline)
    with pytest.raises(InputError, match=r"row 3: the geoshape in column 'walk' has '52.1' where"):
        site.field(site.write("a.csv", f"name,walk\nA,{good}\nB,{good};52.1\n"))
