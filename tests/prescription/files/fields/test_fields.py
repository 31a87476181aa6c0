"""Boundaries, no-spray zones and buffers."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from prescription.base.errors import InputError
from prescription.base.messages import Remarks
from prescription.files.fields.buffers import buffered
from prescription.files.fields.reading import field_of, read_field
from prescription.files.options import FieldOptions
from prescription.pipeline.job import Job

UTM = "EPSG:32613"
DITCH = shapely.LineString([(-10, 30), (260, 30)])
WELL = shapely.Point(50, 150)


def test_a_farm_needs_a_field_and_says_where_the_samples_are(site):
    south = shapely.box(0, -300, 100, -100), {"Name": "Süd", "id": 7, "Farm": "Elm", "Client": "Co"}
    path = site.geojson((site.polygon, {"Name": "North", "id": 3}), south)
    with pytest.raises(InputError, match=r"2 fields: 'North', 'Süd'.*centre on 'North'.*--field"):
        site.read(boundary=path)
    with pytest.raises(InputError, match="Did you mean 'North'"):
        site.field(path, field="Nort")
    for wanted in ("sud", "7"):
        field = site.field(path, field=wanted).field
        assert (field.name, field.farm, field.customer) == ("Süd", "Elm", "Co")
        assert field.area_ha == pytest.approx(2)
    for wanted in ("all", "North, Süd"):
        assert site.field(path, field=wanted).field.area_ha == pytest.approx(5.96)


def test_areas_of_one_name_are_parts_of_one_field(site, said):
    parts = [(shape, {"name": "A"}) for shape in (site.polygon, shapely.box(400, 0, 600, 200))]
    reading = site.read(boundary=site.geojson(*parts), name="=Home", farm="Elm")
    field = reading.field
    assert (field.name, field.farm, len(field.boundary.geoms)) == ("=Home", "Elm", 2)
    assert said(reading.warnings, "of the field lies well beyond the samples")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_names_in_a_shapefile_that_states_no_encoding(site, encoding):
    path = site.shapefile("b", [site.polygon], "name", ["Côté"], encoding=encoding)
    assert site.field(path).field.name == "Côté"


def test_missing_companions_are_reported_and_the_folder_is_left_alone(site, said):
    path = site.shapefile("b", [site.polygon], "name", ["North"])
    for suffix in (".shx", ".prj"):
        path.with_suffix(suffix).unlink()
    before = sorted(site.folder.iterdir())
    reading = site.field(path)
    assert said(reading.notes, "no .shx")
    assert said(reading.warnings, "no .prj", "WGS 84")
    assert sorted(site.folder.iterdir()) == before


def test_a_shapefile_cut_short_is_refused(site):
    path = site.shapefile("b", [site.polygon], "name", ["North"])
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut short"):
        site.field(path)


def test_a_self_crossing_keeps_both_loops_and_reports_the_change(site, said):
    reading = site.field(site.geojson(shapely.Polygon([(0, 0), (300, 200), (300, 0), (0, 100)])))
    assert reading.field.area_ha == pytest.approx(2.5)
    assert said(reading.warnings, "from 1.500 ha to 2.500 ha (+10,000 m²)")


def test_a_track_that_overshoots_its_start_is_still_the_field(site):
    walk = shapely.LineString([(0, 0), (100, 0), (100, 100), (0, 100), (0, 1), (30, -1), (60, 1)])
    assert site.field(site.geojson(walk)).field.area_ha == pytest.approx(1, abs=0.005)


def test_corners_make_an_outline_but_samples_do_not(site):
    assert site.field(
        site.csv("lon,lat", site.to(site.outline[:-1]))
    ).field.area_ha == pytest.approx(4)
    with pytest.raises(InputError, match="only points"):
        site.field(site.csv())
    with pytest.raises(InputError, match="does not go round a field"):
        site.field(site.geojson(DITCH))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE k [<!ENTITY a "b">]><kml>&a;</kml>', "entities"),
        ("<OGRVRTDataSource><OGRVRTLayer name='a'/></OGRVRTDataSource>", "does not read"),
        ("<kml><NetworkLink><Link><href>b.kml</href></Link></NetworkLink></kml>", "not followed"),
        ("<kml><Placemark>", "not well-formed"),
        ('{"type": "gdal_streamed_alg"}', "no GeoJSON features"),
        ('{"type": "Polygon", "coordinates": [[[1, 2], [3', "not valid JSON"),
        ('{"type": "Polygon", "coordinates": [[1, 2], [3, 4]]}', "not valid GeoJSON"),
        ('{"type": "Point", "coordinates": [NaN, 2]}', "not valid GeoJSON"),
        ('{"type": "Feature", "geometry": null}', "no outline"),
        ('{"a":' * 200_000, "nested too deeply"),
        ("SQLite format 3\0 and no more", "damaged"),
    ],
    ids=lambda text: text[:25].replace("\0", ""),
)
def test_files_that_hold_no_boundary(site, content, message):
    with pytest.raises(InputError, match=message) as error:
        site.field(site.write("b.shp", content))
    assert error.value.setting == "boundary"


@given(
    st.lists(
        st.tuples(st.integers(0, 50), st.integers(0, 50)), min_size=2, max_size=8, unique=True
    ),
    st.floats(0.1, 100),
)
def test_a_buffer_errs_wide_and_only_just(corners, distance_m):
    line = shapely.LineString(corners)
    rim = buffered(line, distance_m).boundary
    assert rim.distance(line) >= distance_m
    assert (
        shapely.distance(shapely.points(shapely.get_coordinates(rim)), line).max()
        < 1.02 * distance_m + 0.003
    )


def test_buffers_widen_zones_and_holes(site):
    zones = [site.geojson(DITCH, name="d.json"), site.shapefile("w", [WELL], "name", ["Well"], UTM)]
    field = site.field(no_spray=zones, buffer=5).field
    assert not field.may_spray([200, 50, 55.01], [34.99, 145.01, 70]).any()
    assert field.may_spray([200, 50, 54.95, 0.1], [35.05, 144.95, 70, 100]).all()
    for shape in (DITCH, WELL, shapely.Polygon(site.hole)):
        assert field.sprayable.distance(shape) >= 5


def test_an_edge_buffer_leaves_holes_alone(site):
    field = site.field(edge_buffer="10 ft").field
    assert field.may_spray([3.04, 3.07, 59.9], [100, 100, 70]).tolist() == [False, True, True]


def test_a_line_or_a_point_needs_a_buffer(site):
    with pytest.raises(InputError, match="feature 1 is a line or a point") as error:
        site.field(no_spray=site.geojson(DITCH, name="d.json"))
    assert error.value.setting == "buffer"


def test_the_wider_of_a_features_own_buffer_and_the_flag_applies(site):
    zones = site.geojson((DITCH, {"buffer_m": 1}), (WELL, {"Buffer": "100 ft"}), name="z.json")
    ground = site.field(no_spray=zones, buffer=3).field.sprayable
    assert [ground.distance(DITCH), ground.distance(WELL)] == pytest.approx([3, 30.48], rel=0.004)


def test_a_line_round_a_pond_is_the_pond_but_one_round_the_field_is_not(site):
    pond, moat = WELL.buffer(20).exterior.coords, site.outline
    zones = site.geojson(shapely.LineString(pond), shapely.LineString(moat), name="z.json")
    assert site.field(no_spray=zones, buffer=1).field.may_spray([50, 200], [150, 50]).tolist() == [
        False,
        True,
    ]


def test_a_well_in_local_metres_is_not_mistaken_for_degrees(site):
    well = site.geojson(shapely.Point(50, 30), name="w.json", crs=None)
    field = site.field(no_spray=well, buffer=5, origin=(-106.63, 52.13)).field
    assert not field.may_spray(50, 30)


def test_wells_in_a_sheet(site):
    wells = site.csv(
        "well,Latitude,Longitude,buffer_ft", [("A", *site.to([(50, 150)])[0, ::-1], 50)]
    )
    assert site.field(no_spray=wells).field.sprayable.distance(WELL) == pytest.approx(
        15.24, rel=0.004
    )


def test_zones_that_protect_nothing_are_never_passed_over(site, said):
    nearby = site.geojson(shapely.box(900, 0, 950, 50), name="z.json")
    assert said(site.field(no_spray=nearby).warnings, "Nothing in", "touches the field")
    with pytest.raises(InputError, match="nowhere near the field"):
        site.field(no_spray=site.geojson(shapely.box(9e4, 0, 9.1e4, 50), name="z.json"))
    with pytest.raises(InputError, match="does not say what they are"):
        site.field(no_spray=site.geojson(WELL.buffer(5), name="z.json", crs=UTM))
    unsigned = shapely.transform(site.moved(WELL.buffer(5)), np.abs)
    reading = site.field(no_spray=site.geojson(unsigned, name="z.json", crs=None))
    assert not reading.field.may_spray(50, 150)
    assert said(reading.warnings, "wrong sign")


def test_a_field_that_is_all_buffer_is_refused(site):
    with pytest.raises(InputError, match="cover all of"):
        site.field(edge_buffer=200)


def test_a_named_pond_in_the_boundary_file_is_kept_clear(site, said):
    path = site.geojson((site.polygon, {"name": "North"}), (WELL.buffer(9), {"name": "Pond"}))
    assert said(site.field(path, field="North").warnings, "no spray goes on 'Pond'")
    assert not site.field(path, field="North,Pond").field.may_spray(50, 150)


def test_one_geopackage_may_hold_the_field_and_its_zones(site):
    path = site.by_gdal("p.gpkg", [site.polygon], "name", ["North"], layer="field")
    site.by_gdal("p.gpkg", [WELL.buffer(5)], "name", ["Pond"], layer="no_spray", append=True)
    site.by_gdal("p.gpkg", [DITCH], "name", ["Ditch"], layer="ditches", append=True)
    places = [50, 200, 200], [150, 30, 60]
    sprayed = site.field(path, spray_inside="Ditch").field.may_spray(*places)
    assert sprayed.tolist() == [False, True, True]
    field = site.field(path, no_spray=path, buffer=2).field
    assert field.may_spray(*places).tolist() == [False, False, True]


def test_a_job_brings_its_own_crs_and_code_page(site):
    path = site.geojson((site.polygon, {"name": "NAME"}), crs=UTM)
    site.write(path.name, path.read_text().replace("NAME", "Łąka"), "cp1250")
    job = Job.parse({"boundary": path, "crs": UTM, "encoding": "cp1250"})
    assert read_field(job).field.name == "Łąka"


def test_a_shapefiles_code_page_comes_from_the_user_or_its_header(site, said):
    path = site.shapefile("b", [site.polygon], "name", ["Łąka"], encoding="cp1250")
    assert said(site.field(path).notes, "read as cp1252", "--encoding")
    assert read_field(Job(boundary=path, encoding="cp1250")).field.name == "Łąka"
    dbf = path.with_suffix(".dbf").read_bytes()
    site.write("b.dbf", dbf[:29] + b"\xc8" + dbf[30:])  # dBASE's code for Windows-1250.
    assert site.field(path).field.name == "Łąka"


def test_corners_in_a_projection_in_feet_are_not_converted_twice(site):
    feet = "+proj=utm +zone=13 +datum=WGS84 +units=ft"
    path = site.csv("Easting (ft),Northing (ft)", site.to(site.outline, feet))
    assert site.field(path, crs=feet).field.boundary.bounds == (0, 0, 250, 200)


def test_corners_with_decimal_commas_take_the_flag(site):
    rows = [(f"{x + 1},500", f"{y + 1},500") for x, y in site.outline]
    given = {"boundary": site.csv("x;y", rows, separator=";"), "origin": site.origin}
    with pytest.raises(InputError, match="--decimal"):
        read_field(Job.parse(given))
    field = read_field(Job.parse(given | {"decimal": "comma"})).field
    assert field.boundary.bounds == (1.5, 1.5, 251.5, 201.5)


def test_no_zone_in_a_zip_is_overlooked(site, said):
    members = {
        "ditch.geojson": site.geojson(DITCH, name="d.json"),
        "wells.csv": site.csv("lon,lat", site.to([(50, 150)])),
        "ponds.json": '{"type": "Polygon", "coordinates": [[[1, 2], [3',
        "README.txt": "Made in May.\nAsk Jo.\n",
    }
    reading = site.field(no_spray=site.zip("z.zip", members), buffer=3)
    assert not reading.field.may_spray([200, 50], [30, 150]).any()
    assert len(reading.warnings) == 1
    assert said(reading.warnings, "Passed over", "ponds.json")


def test_a_last_zone_without_a_name_is_no_footnote(site):
    first, last = (site.moved(shape).wkt for shape in (DITCH, WELL))
    path = site.write("z.csv", f'WKT,name\n"{first}",Ditch\n"{last}",\n')
    assert not site.field(no_spray=path, buffer=3).field.may_spray(50, 150)


def test_a_buffer_attribute_that_is_not_understood_is_pointed_out(site, said):
    zones = site.geojson((WELL, {"buffer_rods": 30}), name="z.json")
    assert said(site.field(no_spray=zones, buffer=3).warnings, "'buffer_rods' is not used")


def test_a_zone_with_a_lost_sign_is_not_taken_for_local_metres(site):
    well = site.geojson(shapely.transform(site.moved(WELL), np.abs), name="w.json", crs=None)
    field = site.field(no_spray=well, buffer=5, origin=(-106.63, 52.13)).field
    assert field.may_spray([50, 106.6], [150, 52.1]).tolist() == [False, True]


def test_a_hole_stays_one_under_its_own_outline_or_a_second_copy_of_the_field(site, said):
    for other in (shapely.Polygon(site.hole), shapely.Polygon(site.outline).buffer(-5)):
        reading = site.field(site.geojson(site.polygon, other))
        assert reading.field.area_ha == pytest.approx(3.96)
        assert said(reading.warnings, "has an outline of")
    island = site.field(site.geojson(site.polygon, shapely.box(65, 65, 75, 75))).field
    assert island.area_ha == pytest.approx(3.97)


def test_a_heap_of_overlapping_areas_is_refused(site):
    heap = shapely.GeometryCollection([shapely.box(i, 0, i + 9, 9) for i in range(301)])
    with pytest.raises(InputError, match=r"301 areas.*limit for one field is 300"):
        site.field(site.geojson(heap, crs=None), origin=(-106.63, 52.13))


def test_a_field_keeps_the_zones_that_it_had(site):
    field = site.field(no_spray=site.geojson(WELL, name="w.json"), buffer=5).field
    again = field_of(FieldOptions(edge_buffer=2), Remarks(), field)
    assert not again.may_spray([50, 1], [150, 100]).any()


def test_repairs_are_told_in_the_users_units(site, said):
    crossed = site.geojson(shapely.Polygon([(0, 0), (300, 200), (300, 0), (0, 100)]))
    warnings = read_field(Job(boundary=crossed, units="us")).warnings
    assert said(warnings, "from 3.707 ac to 6.178 ac (+107,639 ft²)")
    walked = site.geojson(shapely.LineString(site.outline[:-1]))
    assert said(read_field(Job(boundary=walked, units="us")).warnings, "line of 656.2 ft")


def test_buffers_and_errors_are_told_in_the_users_units(site, said):
    notes = read_field(Job(boundary=site.geojson(), edge_buffer=3.048, units="us")).notes
    assert said(notes, "A strip of 10 ft") and said(notes, "9.79 ac")
    with pytest.raises(InputError, match="more than 62 miles from --origin") as caught:
        read_field(Job(boundary=site.geojson(), units="us"), origin=(13, 58))
    assert "origin" in {part.setting for part in caught.value.message.parts()}


def test_side_files_as_an_editor_leaves_them(site):
    path = site.shapefile("b", [site.polygon], "name", ["Süd"], UTM)
    site.write("b.prj", path.with_suffix(".prj").read_text(), "utf-16")
    site.write("b.cpg", "")
    field = site.field(path).field
    assert (field.name, field.boundary.bounds) == ("Süd", (0, 0, 250, 200))
