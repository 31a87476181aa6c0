"""--field finds the right field, and only it."""

from pathlib import Path

import pytest
import shapely
from shapely import box

from prescription.base.errors import InputError

CASES = Path(__file__).parents[3] / "cases" / "field-reports"
EAST, FAR = box(260, 0, 360, 100), box(1500, 0, 1550, 100)


def area_ha(site, path, wanted=None):
    return round(site.field(path, field=wanted).field.area_ha, 2)


def test_of_two_places_with_one_name_the_counts_choose(site, said):
    counts, path = CASES / "counts.csv", CASES / "same-name.kml"
    reading = site.read(counts, boundary=path, field="26")
    assert reading.field.area_ha == pytest.approx(6, abs=0.005)
    assert said(reading.warnings, "left out 26@2 (0.36 ha at -106.6117,52.1394)")


def test_without_counts_the_user_chooses_among_places(site):
    path = CASES / "same-name.kml"
    with pytest.raises(InputError, match=r"250 m apart: 26@1 \(6.00 ha.*--field 26@1"):
        site.field(path, field="26")
    assert [area_ha(site, path, it) for it in ("26@1", "26@2", "26@1,26@2")] == [6, 0.36, 6.36]
    with pytest.raises(InputError, match="2 places for '26', and no number 3"):
        site.field(path, field="26@3")


def test_counts_in_both_places_choose_neither(site):
    path = site.geojson((site.polygon, {"name": "A"}), (FAR, {"name": "A"}))
    counts = site.csv(rows=[*site.rows, (*site.to([(1520, 50)])[0], 4)])
    with pytest.raises(InputError, match=r"A@1 .*with counts.*A@2 .*with counts"):
        site.read(counts, boundary=path)


def test_unnamed_areas_far_apart_are_joined_only_when_asked(site):
    path = site.geojson(site.polygon, FAR)
    with pytest.raises(InputError, match=r'no name that are more than.*--field "@1"'):
        site.field(path)
    assert [area_ha(site, path, it) for it in ("@2", "all")] == [0.5, 4.46]


def test_one_shape_in_parts_far_apart(site, said):
    path = site.geojson((shapely.MultiPolygon([site.polygon, FAR]), {"name": "A"}))
    assert site.read(boundary=path).field.area_ha == pytest.approx(3.96)
    assert said(site.field(path).warnings, "one shape", "All are used")
    assert area_ha(site, path, "A@1,A@2") == 4.46


def test_a_chain_of_near_parts_is_one_field(site, said):
    parts = [site.polygon, *(box(x, 0, x + 100, 100) for x in (700, 400))]
    reading = site.read(boundary=site.geojson(*((it, {"name": "A"}) for it in parts)))
    assert reading.field.area_ha == pytest.approx(5.96)
    assert said(reading.warnings, "No count was made on or near 2 of the field's 3 parts (2.00 ha)")


@pytest.mark.parametrize("column", ["CLIENT_NAM", "Grower", "farm_id"])
@pytest.mark.parametrize("wanted", [None, "Home"])
def test_neighbours_of_different_clients_are_never_joined(site, column, wanted):
    rows = (site.polygon, {"name": "Home", column: "Ames"}), (EAST, {"name": "Home", column: "Bo"})
    path = site.geojson(*rows)
    with pytest.raises(InputError, match=f"different clients.*{column} 'Ames'.*{column} 'Bo'"):
        site.read(boundary=path, field=wanted)
    assert area_ha(site, path, f"Home,{column}=bo") == 1


def test_a_number_in_two_columns_is_refused(site):
    path = CASES / "parcels.geojson"
    with pytest.raises(InputError, match=r"'ILOT' \(1 outline\), 'NUMERO' \(3.*--field ILOT=1"):
        site.field(path, field="1")
    field = site.field(path, field="ILOT=1").field
    assert (field.name, round(field.area_ha, 2)) == ("ILOT 1", 6)
    wanted = "3", "ilot = 3, numero = 2", "ILOT=1,ILOT=2"
    assert [area_ha(site, path, it) for it in wanted] == [5, 2, 10]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        (None, "4 numbered parcels"),
        ("NUMERO=1", "different clients, farms or blocks: NUMERO=1@1 .ILOT '1'"),
        ("PPH", "in column 'CULTURE' .2 outlines"),
        ("BLOC=1", "no column 'BLOC'. Its columns are: 'ILOT', 'NUMERO'"),
        ("ILOT=9", "no '9' in column 'ILOT'. Choose from: '1', '2', '3'"),
        ("ILOT=1,NUMERO=2", "no outline that fits all"),
        ("9", "no field '9'. Choose with --field COLUMN=VALUE"),
        (",", "no field ','"),
    ],
)
def test_a_refusal_gives_its_reason(site, wanted, message):
    with pytest.raises(InputError, match=message) as error:
        site.field(CASES / "parcels.geojson", field=wanted)
    assert error.value.setting == "field"


@pytest.mark.parametrize(
    ("first", "second", "wanted"),
    [
        ({"Marknr": "3-0", "IMK_areal": 1.0}, {"Marknr": "4-0", "IMK_areal": "3.0"}, "3-0"),
        ({"Marknr": "3-0"}, {"Marknr": "30"}, "3 0"),
        ({"name": "1-12"}, {"name": "11-2"}, "1/12"),
        ({"name": "north"}, {"name": "North"}, "north"),
        ({"name": "7", "id": 1}, {"name": "8", "id": 7}, "7"),
        ({"name": "A", "id": 4, "ha": 1}, {"name": "B", "id": 5, "ha": 4}, "4"),
        ({"name": "A", "code": "n1"}, {"name": "N 1", "code": "n2"}, "n1"),
        ({"name": "Smith, east"}, {"name": "Smith"}, "Smith, east"),
        ({"name": "a=b@2"}, {"name": "a"}, "a=b@2"),
        ({"name": "007"}, {"name": "70"}, "7"),
        ({"farm_name": "Elm", "field_no": 1}, {"farm_name": "Elm", "field_no": 2}, "1"),
    ],
)
def test_a_name_takes_one_field_and_not_its_look_alike(site, first, second, wanted):
    assert area_ha(site, site.geojson((EAST, first), (site.polygon, second)), wanted) == 1


def test_a_loose_name_that_fits_two_fields_is_refused(site):
    path = site.geojson((EAST, {"name": "Côte"}), (site.polygon, {"name": "Coté"}))
    with pytest.raises(InputError, match="2 fields that 'cote' could mean"):
        site.field(path, field="cote")


def test_a_farms_outline_is_not_taken_for_a_field_with_a_pond(site):
    path = site.geojson((box(-99, -99, 900, 900), {"name": "Elm"}), (site.polygon, {"name": "A"}))
    with pytest.raises(InputError, match=r"2 fields.*centre on 'A'"):
        site.read(boundary=path)
    assert site.read(boundary=path, field="A").field.sprayable.area == pytest.approx(39_600)


@pytest.mark.parametrize(
    ("code", "short"),
    [
        ("https://data.example.org/0095/b2bd27c3/elu.LandUseObject/{}/MFA-2025", "106806035"),
        ("{}" + "abcdef0123" * 6, "106806035abc"),
    ],
)
def test_a_registers_long_codes_are_offered_in_a_form_that_can_be_pasted(site, code, short):
    path = site.geojson(
        (site.polygon, {"uri": code.format(106806035)}),
        (shapely.box(300, 0, 400, 90), {"uri": code.format(215853016)}),
    )
    with pytest.raises(InputError, match=rf"give --field {short}\. "):
        site.read(boundary=path)
    for wanted in (short, code.format(106806035)):
        field = site.field(path, field=wanted).field
        assert (field.name, round(field.area_ha, 2)) == (short, 3.96)
    with pytest.raises(InputError, match="Choose from"):
        site.field(path, field=short.replace("35", "36"))


def test_a_place_chosen_by_its_number_is_named_by_it(site):
    parcels = [(shapely.box(x, 0, x + 90, 90), {"Marknr": "3-0"}) for x in (0, 900)]
    assert site.field(site.geojson(*parcels), field="3-0@1").field.name == "3-0"


def test_a_sheet_with_one_named_outline(site):
    path = site.write("b.csv", 'name,wkt\nNorth,"POLYGON ((0 0, 300 0, 300 210, 0 210, 0 0))"\n')
    field = site.field(path, origin=(-106.63, 52.13)).field
    assert (field.name, field.area_ha) == ("North", pytest.approx(6.3))


def test_a_registers_neighbouring_parcels_are_not_joined_unasked(site):
    path = site.geojson(
        (shapely.box(250, 0, 400, 100), {"NUMERO_SI": 1, "NUMERO": 2}),
        (site.polygon, {"NUMERO_SI": 2, "NUMERO": 1}),
    )
    with pytest.raises(InputError, match=r"2 numbered parcels.*--field NUMERO_SI=2,NUMERO=1,"):
        site.read(boundary=path)
    assert site.field(path, field="NUMERO_SI=2,NUMERO=1").field.area_ha == pytest.approx(3.96, 1e-3)


def test_a_national_grid_that_fits_the_samples_is_offered(site):
    path = site.shapefile("b", [site.polygon], "name", ["North"], "EPSG:3347")
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match=r"Statistics Canada Lambert \(EPSG:3347\)"):
        site.read(boundary=path)
