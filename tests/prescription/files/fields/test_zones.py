"""Nothing in a no-spray file is dropped in silence, and what goes round ground keeps it clear."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely

from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.frame import LocalFrame
from prescription.files.fields.reading import read_field
from prescription.files.options import FieldOptions
from prescription.taskmap.editing import with_field
from tests.prescription.user_files import GPX

CASES = Path(__file__).parents[3] / "cases" / "robustness"
POND = 60, 140
WELLS = (50, 150), (200, 50), (110, 30)


def arc(degrees, radius_m=20, count=40, centre=POND):
    angles = np.radians(np.linspace(0, degrees, count))
    return centre + radius_m * np.column_stack([np.cos(angles), np.sin(angles)])


def lines(site, *paths):
    return site.geojson(*map(shapely.LineString, paths), name="z.json")


def sheet(site, places, header="name,lon,lat", more=(), name="z.csv", label="p"):
    more = [*more, *[()] * len(places)]
    rows = [(f"{label}{i}", *it, *more[i]) for i, it in enumerate(site.to(places).round(8))]
    return site.csv(header, rows, name)


@pytest.mark.parametrize(
    ("name", "buffer", "sprayable_ha", "warning"),
    [
        ("pond-walked.gpx", 1, 2.85, "gets no spray either"),
        ("pond-corners.csv", 1, 2.952, "gets no spray either"),
        ("pond-corners.csv", 0, 2.960, "gets no spray either"),
        ("wells-lost-minus.csv", 10, 2.937, "1 row (3)"),
        ("wells-blank.csv", 10, 2.968, "3 'w2'"),
        ("wells-radius.csv", 1, 2.937, None),
    ],
)
def test_files_that_once_lost_ground(site, said, name, buffer, sprayable_ha, warning):
    reading = site.field(CASES / "boundary.geojson", no_spray=CASES / name, buffer=buffer)
    within = 0.005 if name.endswith("gpx") else 0.001
    assert reading.field.sprayable.area / 1e4 == pytest.approx(sprayable_ha, abs=within)
    assert said(reading.warnings, warning) if warning else not reading.warnings


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "wells-ditto.csv").read_text(),
        'name,kind,lon,lat\na,",-106.6292,52.1304\nb,",-106.6278,52.1308\nc,x,-106.6297,52.1308\n',
        'name;lon;lat;note\na;-106,6292;52,1304;"old\nb;-106,6278;52,1308;6" pipe\n',
        'wkt,note\nPOINT (-106.6292 52.1304),"\nPOINT (-106.6278 52.1308),"\n',
        'name,x,y,note\na,50,150, "\nb,200,50, "\n',
    ],
)
def test_a_quote_that_swallows_rows_is_refused(site, text):
    with pytest.raises(InputError, match=r"row 2: a double quote.*ditto"):
        site.field(no_spray=site.write("z.csv", text), buffer=10)


def test_a_remark_of_several_lines_swallows_nothing(site):
    remarks = [('"capped in\n2019, or 2020"',), ('"\nsee map"',)]
    zones = sheet(site, WELLS[:2], "name,lon,lat,note", remarks)
    assert not site.field(no_spray=zones, buffer=2).field.may_spray([50, 200], [150, 50]).any()


@pytest.mark.parametrize(
    "spoil", [lambda x, y: (-x, y), lambda x, y: (x, -y), lambda x, y: (y, x)], ids="xys"
)
def test_one_row_with_a_usual_slip_is_put_back(site, said, spoil):
    rows = site.to(WELLS).tolist()
    rows[1] = spoil(*rows[1])
    reading = site.field(no_spray=site.csv("lon,lat", rows, "z.csv"), buffer=3)
    assert not reading.field.may_spray(*np.transpose(WELLS)).any()
    assert said(reading.warnings, "1 row (3)", "corrected")


@pytest.mark.parametrize(
    "row", ["w,-107.629,52.131", "w,-106.729,52.131", "w,,52.131", "w,0,0", "w,,", "w", "Total,1,2"]
)
@pytest.mark.parametrize("last", [True, False])
def test_a_row_that_keeps_nothing_clear_is_named(site, said, row, last):
    rows = ["name,lon,lat", "a,-106.6292,52.1304", "b,-106.6278,52.1305"]
    rows.insert(3 if last else 2, row)
    warnings = site.field(no_spray=site.write("z.csv", "\n".join(rows)), buffer=3).warnings
    number = 4 if last else 3
    assert said(warnings, f"1 row ({number})") or said(warnings, f"{number} '")


@pytest.mark.parametrize("cell", ["?x", "-1066292", "〃"])
def test_a_position_that_cannot_be_read_is_never_passed_over(site, said, cell):
    zones = site.write("z.csv", f"name,lon,lat\na,-106.6292,52.1304\nb,{cell},52.1305\n")
    try:
        told = site.field(no_spray=zones, buffer=3).warnings
    except InputError as error:
        told = [str(error)]
    assert said(told, "row 3") or said(told, "1 row (3)")


def test_the_rest_of_a_farms_map_draws_no_warning(site):
    ponds = [shapely.Point(x, 140).buffer(9) for x in (60, 3000, 5000)]
    assert not site.field(no_spray=site.geojson(*ponds, name="z.json")).warnings


@pytest.mark.parametrize(
    ("title", "cell", "metres"),
    [
        ("Abstand (m)", 10, 10),
        ("Radius", '"7,5 m"', 7.5),
        ("RADIUSFT", 50, 15.24),
        ("rayon en mètres", 12, 12),
        ("distancia (pies)", 50, 15.24),
        ("No-spray distance", "30 feet", 9.144),
        ("setback", "30'", 9.144),
        ("buffer_yd", 10, 9.144),
        ("afstand cm", 500, 5),
        ("ZNT", 20, 20),
        ("diameter_m", 8, 5),
        ("exclusion_m", 30, 30),
        ("zone_ft", 50, 15.24),
        ("keep away", 30, 30),
        ("Proximity", 30, 30),
    ],
)
def test_a_column_of_widths_is_used(site, title, cell, metres):
    reading = site.field(
        no_spray=sheet(site, WELLS[:1], f"name,lon,lat,{title}", [[cell]]), buffer=1
    )
    assert reading.field.sprayable.distance(shapely.Point(WELLS[0])) == pytest.approx(metres, 0.005)
    assert not reading.warnings


def test_a_ditto_mark_repeats_the_width_above(site):
    zones = sheet(site, WELLS, "name,lon,lat,radius", [[9], ['""""'], ["〃"]])
    ground = site.field(no_spray=zones).field.sprayable
    assert ground.distance(shapely.points(WELLS)) == pytest.approx([9] * 3, 0.005)


@pytest.mark.parametrize(
    ("title", "cell"),
    [("distance to house", 80), ("distance", 4200), ("skydd", 30), ("halo_m", 30)],
)
def test_a_distance_that_is_no_buffer_is_pointed_out(site, said, title, cell):
    reading = site.field(
        no_spray=sheet(site, WELLS[:1], f"name,lon,lat,{title}", [[cell]]), buffer=1
    )
    assert said(reading.warnings, title, "is not used")
    assert reading.field.may_spray(53, 150)


SCATTER = np.random.default_rng(0).normal(0, 0.3, (3000, 2))
WALKS = {
    "stops 20 m short": [arc(300)],
    "small, and stops 18 m short": [arc(230, 10)],
    "overshoots": [arc(400)],
    "from the gate, stopping short": [[(140, 20), *arc(320)]],
    "from the gate and on to another": [[(140, 190), *arc(370), (140, 100)]],
    "through a neck": [[(140, 190), (85, 143), *arc(360)[1:-1], (85, 137), (140, 90)]],
    "three sides": [[(40, 120), (80, 120), (80, 160), (40, 160)]],
    "in two tracks": [arc(360)[:19], arc(360)[21:][::-1]],
    "dense and noisy": [arc(330, count=3000) + SCATTER],
}


@pytest.mark.parametrize("walk", WALKS)
def test_the_inside_of_a_walk_is_kept_clear(site, said, walk):
    reading = site.field(no_spray=lines(site, *WALKS[walk]), buffer=1)
    assert reading.field.may_spray([POND[0], 200], [POND[1], 50]).tolist() == [False, True]
    assert said(reading.warnings, "gets no spray either")
    for path in WALKS[walk]:
        assert reading.field.sprayable.distance(shapely.LineString(path)) >= 0.999


def test_both_loops_of_a_figure_of_eight_are_kept_clear(site):
    eight = [(20, 120), (100, 160), (100, 120), (20, 160), (20, 120)]
    field = site.field(no_spray=lines(site, eight)).field
    assert field.may_spray([30, 90, 60], [140, 140, 155]).tolist() == [False, False, True]


DITCHES = {
    "bent": [[(10, 20), (100, 20), (140, 20), (140, 180)]],
    "winding": [[(x, 30 + 8 * np.sin(x / 9)) for x in range(0, 250, 2)]],
    "noisy": [np.linspace((10, 30), (240, 30), 3000) + SCATTER],
    "with a long last reach": [[(0, 30), (5, 31), (10, 30), (15, 32), (20, 30), (600, 30)]],
    "a grid": [[(0, y), (150, y)] for y in (110, 170)] + [[(x, 0), (x, 200)] for x in (30, 110)],
}


@pytest.mark.parametrize("ditch", DITCHES)
def test_a_ditch_keeps_only_its_buffer_clear(site, ditch):
    reading = site.field(no_spray=lines(site, *DITCHES[ditch]), buffer=2)
    inner = shapely.MultiLineString([np.array(it) for it in DITCHES[ditch]]).simplify(0.9)
    kept = reading.field.no_spray.difference(shapely.Polygon(site.hole).buffer(2.1))
    assert inner.buffer(3.2).contains(kept)
    assert not reading.warnings


@pytest.mark.parametrize(
    "path",
    [
        [(10, 10), (10, 95), (140, 95), (140, 10)],
        [(-2, -2), (252, -2), (252, 202), (-2, 202), (-2, -2)],
    ],
)
def test_ground_that_a_line_goes_round_and_is_sprayed_is_pointed_out(site, said, path):
    reading = site.field(no_spray=lines(site, path), buffer=1)
    assert reading.field.may_spray(100, 50)
    assert said(reading.warnings, "still sprayed")


SQUARE = np.array([(40, 120), (80, 120), (80, 160), (40, 160)])


@pytest.mark.parametrize(
    "places",
    [
        SQUARE,
        SQUARE[[0, 1, 3, 2]],
        arc(315, count=8),
        arc(315, count=8)[[3, 0, 6, 2, 7, 4, 1, 5]],
        [(10, 135), (130, 135), (130, 145), (10, 145), (10, 135)],
        [(200, 50), *SQUARE, SQUARE[0], (110, 30)],
        [*SQUARE, *(SQUARE + np.array((140, -100)))],
        (arc(330, count=300) + SCATTER[:300]).round(),
    ],
    ids=["corners", "crossed", "ring", "shuffled", "thin", "among wells", "two ponds", "a log"],
)
def test_the_inside_of_waypoints_is_kept_clear(site, said, places):
    reading = site.field(no_spray=sheet(site, places), buffer=1)
    assert reading.field.may_spray([POND[0], 120], [POND[1], 85]).tolist() == [False, True]
    assert said(reading.warnings, "points go round", "gets no spray either")


def test_waypoints_of_a_gpx_file_need_no_buffer_if_they_go_round_a_pond(site):
    stops = "".join(f'<wpt lon="{x}" lat="{y}"/>' for x, y in site.to(arc(300, count=6)))
    assert not site.field(no_spray=site.write("z.gpx", GPX.format(stops))).field.may_spray(*POND)


def test_wells_are_not_the_corners_of_a_pond(site, said):
    wells = site.field(no_spray=sheet(site, SQUARE, label="Well "), buffer=2)
    assert wells.field.may_spray(*POND)
    assert not wells.warnings
    apart = [(20, 100), (120, 100), (120, 180), (20, 180)]
    unnamed = site.field(no_spray=sheet(site, apart), buffer=2)
    assert not unnamed.field.may_spray(*POND)
    assert said(unnamed.warnings, "gets no spray either", "name the points as wells")
    assert said(site.field(no_spray=sheet(site, apart[1:]), buffer=2).warnings, "still sprayed")
    trees = sheet(site, arc(315, count=8), label="Tree ")
    assert said(site.field(no_spray=trees, buffer=2).warnings, "still sprayed")
    assert not site.field(no_spray=sheet(site, apart, label="Ecke ")).field.may_spray(*POND)
    assert not site.field(no_spray=sheet(site, apart[1:], name="pond.csv")).field.may_spray(99, 160)


@pytest.mark.parametrize("corner", range(4))
@pytest.mark.parametrize("slip", [(0, 9), (1, 0), (0.01, 0), (2 * 106.629, 0)])
def test_a_zone_with_a_wild_corner_is_still_kept_clear(site, said, corner, slip):
    ring = site.to(SQUARE)
    ring[corner] = (-ring[corner, 0], ring[corner, 1]) if slip[0] > 90 else ring[corner] + slip
    reading = site.field(no_spray=site.geojson(shapely.Polygon(ring), name="z.json", crs=None))
    assert not reading.field.sprayable.intersects(shapely.Polygon(SQUARE).buffer(-0.1))
    assert said(reading.warnings, "corrected" if slip[0] > 90 else f"corner {corner + 1} lies")


def test_a_ditch_with_a_wild_corner_is_kept_clear_without_it_too(site, said):
    reading = site.field(no_spray=lines(site, [(0, 30), (50, 30), (99, 1e6), (150, 30)]), buffer=1)
    assert reading.field.may_spray([100, 100], [30, 90]).tolist() == [False, True]
    assert said(reading.warnings, "corner 3 lies 1,000.0 km")


def test_a_row_of_points_goes_round_nothing(site):
    row = np.linspace((10, 30), (190, 30), 10) + 3 * SCATTER[:10]
    assert not site.field(no_spray=sheet(site, row), buffer=1).warnings


def test_an_obstacle_without_a_buffer_is_named_unless_it_is_outside(site):
    path = site.by_gdal("p.gpkg", [site.polygon], "name", ["North"], layer="field")
    site.by_gdal("p.gpkg", [shapely.Point(-30, 9)], "name", ["Mast"], layer="keep_out", append=True)
    assert site.field(path).field.no_spray.is_empty
    site.by_gdal("p.gpkg", [shapely.Point(POND)], "name", ["Well"], layer="obstacles", append=True)
    with pytest.raises(InputError, match=r"'Well'.*Give --buffer"):
        site.field(path)
    ground = site.field(path, buffer=5).field.sprayable
    assert ground.distance(shapely.Point(POND)) == pytest.approx(5, 0.005)


def test_a_finished_map_keeps_its_guidance_or_takes_that_of_its_new_boundary(small_map):
    options = FieldOptions.parse({"boundary": CASES.parent / "field-reports" / "ab-line"})
    read = read_field(options).field
    frame = LocalFrame(read.frame.lon_deg + 0.001, read.frame.lat_deg)
    field = Field("F", frame, frame.shapes_to_local(read.boundary, read.frame.crs))
    (line,) = with_field(replace(small_map, field=field), options)[0].field.guidance
    back = frame.from_local(*np.transpose(line.points_m), read.frame.crs)
    np.testing.assert_allclose(np.transpose(back), read.guidance[0].points_m, atol=1e-3)
    own = replace(small_map, field=replace(field, guidance=(replace(line, name="Own"),)))
    assert with_field(own, options)[0].field.guidance == own.field.guidance


@pytest.mark.parametrize(
    ("path", "place"),
    [
        (arc(180, 40, centre=(180, 0)), (180, 20)),
        (arc(180, 30, centre=(180, 4)), (180, 2)),
        ([(0, 45), (40, 40), (55, 30), (60, 0)], (20, 20)),
        ([(-5, 165), (35, 205)], (5, 195)),
    ],
    ids=["slough", "stopping short", "wet corner", "straight across a corner"],
)
def test_a_walk_from_edge_to_edge_keeps_the_small_piece_clear(site, said, path, place):
    reading = site.field(no_spray=lines(site, path), buffer=1)
    assert reading.field.may_spray(*np.transpose([place, POND])).tolist() == [False, True]
    assert said(reading.warnings, "cuts off", "gets no spray either")
    ditch = site.geojson((shapely.LineString(path), {"name": "Ditch"}), name="z.json")
    assert site.field(no_spray=ditch, buffer=1).field.may_spray(*place)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("cuts", [[(0, 30), (12, 40)], [(20, 40), (0, 16), (8, 30)]])
def test_overlapping_stretches_cut_off_what_the_whole_line_does(site, said, cuts, backwards):
    path = arc(180, 40, centre=(180, 0))
    first, *others = (path[start:stop] for start, stop in cuts)
    zones = lines(site, first[::-1] if backwards else first, *(it + 0.5 for it in others))
    reading = site.field(no_spray=zones, buffer=1)
    assert reading.field.may_spray(*np.transpose([(180, 20), POND])).tolist() == [False, True]
    assert said(reading.warnings, "lines cut off", "gets no spray either")


@pytest.mark.parametrize(("beyond_m", "kind"), [(2, "warnings"), (30, "notes")])
def test_a_ditch_round_a_corner_is_in_doubt_unless_it_runs_on(site, said, beyond_m, kind):
    path = shapely.LineString([(-beyond_m, 45), (40, 40), (55, 30), (60, -beyond_m)])
    reading = site.field(no_spray=site.geojson((path, {"name": "Ditch"}), name="z.json"), buffer=1)
    assert said(getattr(reading, kind), "cuts off", "still sprayed")


def test_a_closed_ring_in_the_field_is_kept_clear_at_any_size(site, said):
    corners = [(5, 5), (245, 5), (245, 95), (145, 95), (145, 195), (5, 195), (5, 5)]
    for zones in (sheet(site, corners), lines(site, corners)):
        reading = site.field(no_spray=zones, buffer=1)
        assert reading.field.may_spray([100, 2], [50, 50]).tolist() == [False, True]
        assert said(reading.warnings, "gets no spray either")


def test_each_row_has_its_own_unit_and_an_unknown_one_is_refused(site):
    header = "name,lon,lat,buffer,unit"
    zones = sheet(site, WELLS[:2], header, [(50, "ft"), (5, "m")])
    ground = site.field(no_spray=zones).field.sprayable
    assert ground.distance(shapely.points(WELLS[:2])) == pytest.approx([15.24, 5], 0.005)
    with pytest.raises(InputError, match="row 2: 'buffer' is in the unit 'chain'"):
        site.field(no_spray=sheet(site, WELLS[:1], header, [(2, "chain")]))


@pytest.mark.parametrize("label", ["Total", "Mean", "Somme pond"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_zone_named_like_a_total_is_kept_clear(site, label, count):
    rows = [(name, *it) for name, it in zip((label, "Well"), site.to(WELLS[:count]), strict=False)]
    shapes = [(name, f"POINT ({lon} {lat})") for name, lon, lat in rows]
    for header, cells in (("name,lon,lat", rows), ("name,wkt", shapes)):
        reading = site.field(no_spray=site.csv(header, cells, "z.csv"), buffer=3)
        assert not reading.field.may_spray(*np.transpose(WELLS[:count])).any()
        assert not reading.warnings


def test_each_fault_is_reported_once(site, said):
    blank = site.field(CASES / "boundary.geojson", no_spray=CASES / "wells-blank.csv", buffer=10)
    assert not said(blank.notes, "totals")
    path = site.geojson(shapely.Polygon(SQUARE), name="z.json")
    empty = '{"type": "Feature", "properties": {}, "geometry": null}, '
    site.write("z.json", path.read_text().replace('"features": [', '"features": [' + empty))
    assert len(site.field(no_spray=path).warnings) == 1
    ditch = shapely.LineString([(0, 30), (250, 30)]), {"width_m": 10}
    path = site.geojson(ditch, (shapely.Point(POND), {"radius": 20}), name="z.json")
    assert not site.field(no_spray=path).warnings
