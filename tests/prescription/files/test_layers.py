"""What a file or folder holds is read, or named."""

import json
import shutil
import tempfile
from pathlib import Path

import openpyxl
import pytest
import shapely

from prescription.base.errors import InputError
from prescription.files import archive
from prescription.files.layers import read_layers
from tests.prescription.user_files import GPX, KML

CASES = Path(__file__).parents[2] / "cases"
POINT = "<Point><coordinates>1,2</coordinates></Point>"
RING = "<LinearRing><coordinates>0,0 1,0 1,1 0,0</coordinates></LinearRing>"
FEATURE = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}}


def kml(more):
    return KML.format(f"<Placemark>{POINT}</Placemark>{more}")


def collection(*more):
    return json.dumps({"type": "FeatureCollection", "features": [FEATURE, *more]})


def warnings_of(path):
    return [text for it in read_layers(path, setting="no_spray") for text in it.table.warnings]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (kml("<NetworkLink><Link><href>ponds.kml</href></Link></NetworkLink>"), "'ponds.kml'"),
        (kml("<GroundOverlay><name>Drains</name></GroundOverlay>"), "'Drains'"),
        (kml(POINT), "1 shape outside any placemark"),
        (kml("<Placemark><name>Well</name></Placemark>"), "1 feature (2) with no geometry"),
        (kml("<Placemark><Point><coordinates/></Point></Placemark>"), "(2) with no geometry"),
        (GPX.format('<wpt lon="1" lat="2"/><trk><trkseg/></trk>'), "(1) with no geometry"),
        (collection({"type": "Feature", "geometry": None}), "(2) with no geometry"),
        (collection({"type": "Feature", "properties": {}}), "(2) with no geometry"),
        (collection(7, {"shape": []}), "2 items that cannot be a feature"),
    ],
    ids=range(9),
)
def test_what_gives_no_shape_is_named(site, said, text, words):
    assert said(warnings_of(site.write("a", text)), words)


def test_kml_rings_and_models_beside_other_shapes_are_read(site):
    model = "<Model><Location><longitude>5</longitude><latitude>6</latitude></Location></Model>"
    text = KML.format(f"<Placemark><MultiGeometry>{POINT}{RING}{model}</MultiGeometry></Placemark>")
    (layer,) = read_layers(site.write("a.kml", text))
    assert layer.shapes[0].wkt == (
        "GEOMETRYCOLLECTION (POINT (1 2), LINESTRING (0 0, 1 0, 1 1, 0 0), POINT (5 6))"
    )


@pytest.mark.parametrize("second", [f"<outerBoundaryIs>{RING}</outerBoundaryIs>", RING])
def test_a_kml_polygon_with_a_ring_too_many_is_refused(site, second):
    polygon = f"<Polygon><outerBoundaryIs>{RING}</outerBoundaryIs>{second}</Polygon>"
    with pytest.raises(InputError, match=r"line 1: .*a polygon has"):
        read_layers(site.write("a.kml", kml(f"<Placemark>{polygon}</Placemark>")))


def wells(site, name, count):
    return site.shapefile(name, [shapely.Point(n, 0) for n in range(count)], "n", [1] * count)


def test_a_dbf_of_another_length_is_refused(site):
    with pytest.raises(InputError, match=r"has 3 shapes, but its \.dbf file has 1 row"):
        site.field(no_spray=[CASES / "outside-assumptions" / "short-dbf.shp"])
    two, three = wells(site, "two", 2), wells(site, "three", 3).with_suffix(".dbf")
    shutil.copy(three, two.with_suffix(".dbf"))
    with pytest.raises(InputError, match=r"has 2 shapes, but its \.dbf file has 3 rows"):
        read_layers(two)
    three.write_bytes(three.read_bytes()[:-9])
    with pytest.raises(InputError, match=r"\.dbf file of .* is cut short"):
        read_layers(three)


def test_rows_marked_as_deleted_are_named(site, said):
    dbf = wells(site, "a", 3).with_suffix(".dbf")
    data = bytearray(dbf.read_bytes())
    data[int.from_bytes(data[8:10], "little")] = ord("*")
    dbf.write_bytes(data)
    assert said(warnings_of(dbf), "1 shape that its .dbf marks as deleted")


def test_a_sheet_that_cannot_be_read_is_named(site, said):
    book = openpyxl.Workbook()
    sheets = {"wells": ["1;2;3"], "ponds": ["1;2;3", "4;5;6", "7;8;9;5"]}
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in ("lon;lat;n", *lines):
            sheet.append([line])
    book.save(path := site.folder / "a.xlsx")
    (warning,) = warnings_of(path)
    assert said([warning], "Passed over a sheet", "'ponds'")


def test_other_members_of_a_zip_are_named(site, said):
    others = {"ponds.dxf": "0", "wells.dbf": "x", "old.zip": "cut", "logo.png": "x", "a.xsd": "<"}
    (warning,) = warnings_of(site.zip("a.zip", {"a.geojson": collection(), **others}))
    assert said([warning], "ponds.dxf (a CAD drawing)", "wells.dbf (part of", "old.zip")
    assert "logo" not in warning


@pytest.mark.parametrize(
    ("members", "reason"),
    [
        ({"a.tab": "!table", "a.dat": "x"}, r"holds a\.tab \(a MapInfo layer\)"),
        ({"a.dbf": "x", "a.prj": "x"}, r"whose \.shp is missing"),
        ({"plan.pdf": "x"}, r"holds plan\.pdf, and nothing that weedrx reads"),
        ({".DS_Store": "x"}, "is empty"),
    ],
)
def test_a_folder_or_zip_of_unread_files_says_which(site, members, reason):
    for name, text in members.items():
        site.write(f"in/{name}", text)
    for path in (site.folder / "in", site.zip("a.zip", members)):
        with pytest.raises(InputError, match=reason):
            read_layers(path)


def test_a_zip_in_a_zip(site):
    shp = site.shapefile("north", [site.polygon], "name", ["North"])
    parts = {it.name: it for it in site.folder.glob(f"{shp.stem}.*")}
    inner = site.zip("inner.zip", parts)
    in_folder = site.write("in/inner.zip", inner.read_bytes()).parent
    with_copy = site.zip("both.zip", {"inner.zip": inner, **parts})
    for path in (site.zip("outer.zip", {"inner.zip": inner}), in_folder, with_copy):
        reading = site.field(path)
        assert (round(reading.field.area_ha, 2), reading.warnings) == (3.96, ())
    task = CASES / "field-reports" / "linked-shapefile" / "TASKDATA" / "TASKDATA.XML"
    mailed = site.zip("mail.zip", {"t.zip": site.zip("t.zip", {"TASKDATA/TASKDATA.XML": task})})
    assert round(site.field(mailed).field.area_ha, 2) == 6.00


def test_zips_in_a_zip_share_its_limit(site, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 50_000)
    inner = site.zip("inner.zip", {"a.csv": "0" * 30_000})
    with pytest.raises(InputError, match=r"outer\.zip unpacks to"):
        read_layers(site.zip("outer.zip", {"a.zip": inner, "b.zip": inner}))


def test_no_message_names_a_temporary_folder(site, monkeypatch):
    (scratch := site.folder / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    task = (CASES / "field-reports" / "linked-shapefile" / "TASKDATA" / "TASKDATA.XML").read_text()
    task = task.replace("</PFD>", '<LSG A="9"/></PFD>')
    (warning,) = site.field(site.zip("t.zip", {"TASKDATA/TASKDATA.XML": task})).warnings
    assert str(Path("t.zip", "TASKDATA", "TASKDATA.XML")) in warning
    inner = site.zip("inner.zip", {"a.gpkg": b"SQLite format 3\0" + bytes(200)})
    with pytest.raises(InputError, match=r"inner\.zip/a\.gpkg") as refusal:
        read_layers(site.zip("outer.zip", {"inner.zip": inner}))
    assert "scratch" not in warning + str(refusal.value)
