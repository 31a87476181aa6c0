"""Every shape in a boundary file becomes field, keep-out ground or guidance, or is named."""

import math
from pathlib import Path

import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import LineString, Point, box

from prescription.base.errors import InputError
from prescription.base.frame import LocalFrame
from prescription.files.formats.isoxml_fields import read_partfields
from tests.prescription.user_files import KML, Site

CASES = Path(__file__).parents[3] / "cases"
MID = -106.6318095, 52.1318987
NORTH = box(0, 0, 300, 200), {"name": "North"}
POND = box(100, 100, 140, 140)


def sprays_mid(field):
    return bool(field.may_spray(*field.frame.to_local(*MID)))


def heading_deg(line):
    (x_a, y_a), (x_b, y_b) = line.points_m
    return math.degrees(math.atan2(x_b - x_a, y_b - y_a))


def test_an_obstacle_drawn_as_cnh_does(site):
    reading = site.field(CASES / "field-reports/obstacle-area")
    assert not sprays_mid(reading.field)
    assert reading.field.sprayable.area == pytest.approx(58_400, abs=10)
    assert not reading.warnings


def test_an_obstacle_point_takes_the_buffer_or_asks_for_one(site):
    path = CASES / "field-reports/obstacle-point"
    reading = site.field(path, buffer=5)
    assert not sprays_mid(reading.field)
    assert reading.field.no_spray.area == pytest.approx(79, abs=0.5)
    assert not reading.warnings
    with pytest.raises(InputError, match=r"obstacle 1.*--buffer"):
        site.field(path)


@pytest.mark.parametrize("wanted", [None, "North", "all"])
def test_agopengps_kml(site, said, wanted):
    reading = site.field(CASES / "field-reports/agopengps-kml/Field.kml", field=wanted)
    field = reading.field
    assert (field.name, len(field.holes.geoms), sprays_mid(field)) == ("North", 1, False)
    assert field.sprayable.area == pytest.approx(58_400, abs=10)
    assert [(it.name, round(heading_deg(it))) for it in field.guidance] == [("AB 0", 0)]
    assert said(reading.warnings, "'Sections'", "not used")


@pytest.mark.parametrize("wanted", [None, "NE 14-32-2 W3", "NE 14-32-2 W3,Slough", "all"])
def test_a_slough_is_kept_clear_and_the_field_keeps_its_name(site, wanted):
    field = site.field(CASES / "first-use/field.kml", field=wanted).field
    assert field.name == "NE 14-32-2 W3"
    assert not field.may_spray(*field.frame.to_local(-106.193, 51.8038))


def test_the_ab_line_of_task_data(site):
    field = site.field(CASES / "field-reports/ab-line").field
    (line,) = field.guidance
    assert (line.name, round(heading_deg(line))) == ("AB 1", 0)
    assert field.frame.from_local(*line.points_m[0])[0] == pytest.approx(-106.6338248, abs=2e-8)


def test_the_guidance_of_a_real_cnh_display(site, said, data):
    reading = site.field(data / "taskmaps/cnh-boundary-guidance")
    lines = {line.name: line for line in reading.field.guidance}
    assert [line.is_straight for line in lines.values()] == [False, True, True, False, True, True]
    assert heading_deg(lines["Heading_100924_1"]) == pytest.approx(47.43, abs=0.01)
    assert said(reading.warnings, "'Field_100924_1' is a spiral")
    assert len(reading.warnings) == 1


@settings(max_examples=25)
@given(
    x_m=st.integers(-19, 279),
    name=st.sampled_from(["", "North", "Willows", "Untitled Polygon"]),
    walked=st.booleans(),
    first=st.booleans(),
    wanted=st.sampled_from([None, "North", "all"]),
)
def test_an_inner_outline_is_kept_clear_with_its_buffer(
    tmp_path_factory, x_m, name, walked, first, wanted
):
    site, pond = Site(tmp_path_factory.mktemp("inner")), box(x_m, 80, x_m + 40, 120)
    rows = [NORTH, (LineString(pond.exterior) if walked else pond, {"name": name})]
    field = site.field(site.geojson(*rows[:: -1 if first else 1]), field=wanted, buffer=4).field
    assert field.name == "North"
    assert field.sprayable.distance(pond) >= 4
    assert field.sprayable.area == pytest.approx(NORTH[0].difference(pond.buffer(4)).area, abs=5)


def test_a_part_of_one_shape_that_crosses_its_edge_is_left_out(site):
    shape = shapely.MultiPolygon([NORTH[0], box(-5, 80, 35, 120)])
    assert site.field(site.geojson(shape)).field.area_ha == pytest.approx(5.86)


def test_an_inner_outline_is_sprayed_on_purpose(site, said):
    path = site.geojson(NORTH, (POND, {"name": "Trial"}), (box(10, 10, 30, 30), {}))
    assert said(site.field(path).warnings, "'Trial' (1,600 m²), feature 3 (400 m²)")
    areas = [
        site.field(path, spray_inside=it).field.area_ha for it in ("trial", "feature 3", "all")
    ]
    assert areas == pytest.approx([5.96, 5.84, 6])
    assert site.field(path, field="Trial").field.area_ha == pytest.approx(0.16)
    with pytest.raises(InputError, match=r"no shape 'Plot'.*It has: 'Trial', feature 3"):
        site.field(path, spray_inside="Plot")


def test_corners_with_a_drawn_pond(site):
    corners = map(Point, NORTH[0].exterior.coords[:-1])
    field = site.field(site.geojson(*corners, (POND, {"name": "Pond"}))).field
    assert field.area_ha == pytest.approx(5.84)


def test_a_lake_may_fill_most_of_a_field(site):
    path = site.geojson(NORTH, (box(5, 5, 295, 195), {"name": "Lake"}))
    assert site.field(path, field="North").field.area_ha == pytest.approx(0.49)


def test_a_pin_that_labels_the_field_is_no_creek(site):
    named = {"name": "Creek", "buffer_m": 0}
    path = site.geojson((NORTH[0], named), (Point(50, 50), named))
    assert site.field(path, buffer=5).field.no_spray.is_empty


def test_a_walked_field_with_a_drawn_pond(site):
    path = site.geojson((LineString(NORTH[0].exterior), NORTH[1]), (POND, {"name": "Willows"}))
    field = site.field(path).field
    assert (field.name, field.area_ha) == ("North", pytest.approx(5.84))


@pytest.mark.parametrize(
    "others",
    [
        {"West": box(0, 0, 150, 200), "East": box(150, 0, 300, 200)},
        {"North 2023": box(2, 2, 300, 200)},
        {"Headland": box(24, 24, 276, 176)},
    ],
    ids=list,
)
def test_divisions_and_copies_of_the_field_are_named_and_sprayed(site, said, others):
    path = site.geojson(NORTH, *((shape, {"name": name}) for name, shape in others.items()))
    reading = site.field(path, field="North")
    assert reading.field.sprayable.area == pytest.approx(60_000)
    assert said(reading.warnings, "not used", *others)


def test_a_careless_neighbour_takes_nothing_but_a_ditch_beside_the_field_does(site):
    neighbour = box(299, 0, 600, 200), {"name": "Creek field"}
    ditch = box(0, -6, 300, -2), {"name": "North", "type": "Ditch"}
    field = site.field(site.geojson(NORTH, neighbour, ditch), field="North", buffer=5).field
    assert field.may_spray([299.5, 50, 50, 50], [100, 3.1, 2.9, -4]).tolist() == [1, 1, 0, 0]


def test_points_and_lines_beside_the_outline(site, said):
    path = site.geojson(
        NORTH,
        (Point(50, 50), {"name": "Old well"}),
        (LineString([(0, 150), (300, 150)]), {"name": "Ditch 2"}),
        (Point(200, 50), {"name": "Soil pit"}),
    )
    with pytest.raises(InputError, match=r"'Old well', 'Ditch 2'.*Give --buffer.*--spray-inside"):
        site.field(path)
    assert said(site.field(path, spray_inside="all").warnings, "not used: 'Soil pit'")
    field = site.field(path, buffer=3).field
    assert field.may_spray([52, 9, 200], [50, 152, 50]).tolist() == [False, False, True]


@pytest.mark.parametrize("column", ["buffer_m", "abstand", "ZNT", "Rayon (m)", "exclusion_m"])
def test_a_point_brings_its_own_buffer(site, column):
    path = site.geojson(NORTH, (Point(50, 50), {"name": "Nest", column: 8}))
    assert site.field(path).field.sprayable.distance(Point(50, 50)) == pytest.approx(8, abs=0.05)


def test_guidance_goes_by_name_and_with_its_own_field(site):
    path = site.geojson(
        NORTH,
        (box(300, 0, 600, 200), {"name": "East"}),
        (LineString([(12, 0), (12, 100), (12, 200)]), {"name": "AB1"}),
        (LineString([(0, 9), (150, 40), (300, 9)]), {"type": "Guidance line"}),
        (LineString([(312, 0), (312, 200)]), {"name": "A-B east"}),
        (LineString([(0, 90), (300, 90)]), {"name": "Cable"}),
    )
    north, east = (site.field(path, field=it).field.guidance for it in ("North", "East"))
    assert [(it.name, it.is_straight) for it in north] == [("AB1", True), ("Line 2", False)]
    assert [(it.name, round(heading_deg(it))) for it in east] == [("A-B east", 0)]


def test_guidance_alone_is_no_boundary(site):
    with pytest.raises(InputError, match="guidance lines, and no outline"):
        site.field(site.geojson((LineString([(0, 0), (0, 99)]), {"name": "AB line"})))


def test_a_ring_in_the_fields_own_placemark(site):
    def ring(shape):
        pairs = (f"{lon},{lat}" for lon, lat in site.to(shape.exterior.coords))
        return f"<coordinates>{' '.join(pairs)}</coordinates>"

    shapes = (
        f"<Polygon><outerBoundaryIs><LinearRing>{ring(NORTH[0])}</LinearRing></outerBoundaryIs>"
        f"</Polygon><LineString>{ring(POND)}</LineString>"
    )
    text = KML.format(f"<Placemark><MultiGeometry>{shapes}</MultiGeometry></Placemark>")
    assert site.field(site.write("b.kml", text)).field.area_ha == pytest.approx(5.84)


def lsg(kind, shape, more=""):
    corners = Site(None).to(shapely.get_coordinates(shape))
    points = "".join(f'<PNT A="2" C="{lat:.9f}" D="{lon:.9f}"/>' for lon, lat in corners)
    return f'<LSG A="{kind}" {more}>{points}</LSG>'


def pln(kind, *lines):
    return f'<PLN A="{kind}" B="Thing">{"".join(lines)}</PLN>'


def pnt(kind, name, x_m, y_m):
    ((lon, lat),) = Site(None).to([(x_m, y_m)])
    return f'<PNT A="{kind}" B="{name}" C="{lat:.9f}" D="{lon:.9f}"/>'


def task_data(site, own, others="", link=""):
    return site.write(
        "TASKDATA/TASKDATA.XML",
        '<ISO11783_TaskData VersionMajor="4" VersionMinor="2">'
        f'<PFD A="PFD1" C="North" {link}>{pln(1, lsg(1, NORTH[0]))}{own}</PFD>{others}'
        "</ISO11783_TaskData>",
    )


def as_in_a_task_map(path):
    warnings = []
    field = read_partfields(path)[0][0].in_frame(LocalFrame(-106.63, 52.13), warnings.append)
    return field, warnings


OPEN_POND = LineString(POND.exterior.coords[:-1])
PONDS = {
    **{f"polygon {kind}": pln(kind, lsg(1, POND)) for kind in (1, 3, 4, 5, 7, 8, 11, 12, 99)},
    **{f"ring {kind}": pln(6, lsg(kind, OPEN_POND)) for kind in (1, 2, 5, 8, 9)},
    "obstacle line in the boundary": pln(1, lsg(9, POND)),
    "closed obstacle line": lsg(9, POND),
    "lone hole": lsg(2, POND),
    "closed fence": lsg(7, POND),
    "flagged ring": pln(7, lsg(8, POND)),
    "in a guidance group": f'<GGP A="GGP1">{pln(6, lsg(9, POND))}</GGP>',
}


@pytest.mark.parametrize("form", PONDS)
def test_every_way_to_draw_a_pond_in_task_data(site, form):
    path = task_data(site, PONDS[form])
    for field in (site.field(path).field, as_in_a_task_map(path)[0]):
        assert field.sprayable.symmetric_difference(NORTH[0].difference(POND)).area < 1


def test_headland_and_main_field_are_field(site):
    inner = box(24, 24, 276, 176)
    path = task_data(site, pln(9, lsg(1, inner)) + pln(10, lsg(1, NORTH[0]), lsg(2, inner)))
    assert site.field(path).field.sprayable.area == pytest.approx(60_000)


def test_an_obstacle_line_is_as_wide_as_it_says(site):
    path = task_data(site, lsg(9, LineString([(0, 50), (300, 50)]), 'C="6000"'))
    assert site.field(path).field.may_spray(9, [52.9, 53.1]).tolist() == [False, True]


def test_the_other_shapes_of_task_data_are_named(site, said):
    fence = lsg(7, LineString([(0, 50), (300, 50)]), 'B="Wire"')
    path = task_data(site, fence + pnt(3, "Gate", 0, 9) + pnt(5, "Mast", 50, 150))
    assert said(site.field(path, buffer=1).warnings, "not used: 'Wire', 'Gate'")
    field, warnings = as_in_a_task_map(path)
    assert field.may_spray([52.9, 53.1], 150).tolist() == [False, True]
    assert said(warnings, "obstacle 'Mast'", "3 m")
    assert said(warnings, "fence 'Wire', field access 'Gate'")


def test_another_fields_obstacles_lines_and_faults_are_its_own(site):
    crossed = LineString([(310, 0), (600, 200), (600, 0), (310, 200)])
    shapes = pln(1, lsg(1, crossed)) + pnt(5, "Well", 320, 100) + lsg(5, crossed)
    reading = site.field(task_data(site, "", f'<PFD A="PFD2">{shapes}</PFD>'), field="North")
    assert (reading.warnings, reading.field.guidance) == ((), ())
    assert reading.field.no_spray.is_empty


@pytest.mark.parametrize("link", ['I="PFD2"', ""])
def test_an_obstacle_in_the_field_counts_whoever_lists_it(site, link):
    path = task_data(site, "", f'<PFD A="PFD2">{pln(6, lsg(9, POND))}</PFD>', link)
    assert not site.field(path).field.may_spray(120, 120)


def test_guidance_of_versions_3_and_4(site, said):
    def pattern(kind, name, shape, more=""):
        return f'<GGP A="G"><GPN A="P" B="{name}" C="{kind}" {more}>{lsg(5, shape)}</GPN></GGP>'

    lines = (
        lsg(5, LineString([(0, 0), (50, 50)]), 'B="Main"'),
        pattern(2, "Main", Point(9, 9), 'G="120"'),
        pattern(4, "Circle", Point(150, 100), 'H="90000"'),
        pattern(1, "Half", Point(9, 9)),
        '<LSG A="5" B="Binary"><PNT A="2" J="PNT00001"/></LSG>',
    )
    reading = site.field(task_data(site, "".join(lines)))
    *straight, pivot = reading.field.guidance
    assert (pivot.kind, pivot.circle_m[2]) == ("pivot", pytest.approx(90, abs=0.01))
    found = {line.name: heading_deg(line) for line in straight}
    assert found == pytest.approx({"Main": 45, "Main (2)": 120}, abs=0.01)
    for words in ("'Half' has no direction", "'Binary' is not used"):
        assert said(reading.warnings, words)


def test_a_faulty_obstacle_bars_its_own_field_alone(site, said):
    east = pln(1, lsg(1, box(310, 0, 600, 200))) + '<PNT A="5" C="north" D="1"/>'
    path = task_data(site, '<PNT A="1" C="" D=""/>', f'<PFD A="PFD2" C="East">{east}</PFD>')
    assert said(site.field(path, field="North").warnings, "A shape was left out", "longitude")
    with pytest.raises(InputError, match=r"latitude .* is 'north'"):
        site.field(path, field="East")


def test_a_declared_guidance_curve_may_be_named_for_a_creek(site, tmp_path, said):
    def points(*places):
        return "".join(f'<PNT A="2" C="{52 + y / 1e3}" D="{10 + x / 1e3}"/>' for x, y in places)

    (tmp_path / "TASKDATA").mkdir()
    (tmp_path / "TASKDATA/TASKDATA.XML").write_text(
        '<ISO11783_TaskData VersionMajor="4" VersionMinor="2"><PFD A="PFD1" C="North" D="0">'
        f'<PLN A="1"><LSG A="1">{points((0, 0), (4, 0), (4, 2), (0, 2), (0, 0))}</LSG></PLN>'
        '<GGP A="GGP1"><GPN A="GPN1" B="Creek" C="3">'
        f'<LSG A="5">{points((0, 1), (2, 1.2), (4, 1))}</LSG></GPN></GGP></PFD></ISO11783_TaskData>'
    )
    field = (reading := site.field(tmp_path / "TASKDATA")).field
    assert said(reading.warnings, "taken as guidance", "not kept clear: 'Creek'")
    assert [line.name for line in field.guidance] == ["Creek"]
    assert field.no_spray.is_empty
