"""GML and Esri JSON."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyogrio import raw

from prescription.base.errors import InputError
from prescription.files.layers import read_layers

CASES = Path(__file__).parents[3] / "cases" / "field-reports"
DIALECTS = [
    {"FORMAT": "GML2"},
    {"FORMAT": "GML3"},
    {"FORMAT": "GML3", "SRSNAME_FORMAT": "SHORT"},
    {"FORMAT": "GML3Deegree"},
    {"FORMAT": "GML3.2"},
    {"FORMAT": "GML3.2", "SRSNAME_FORMAT": "OGC_URL"},
]
SQUARE = "<g:LinearRing><g:posList>0 0 9 0 9 9 0 9 0 0</g:posList></g:LinearRing>"


def wfs(*features, about=""):
    members = "".join(f"<w:member><p:parcel>{it}</p:parcel></w:member>" for it in features)
    return (
        '<w:FeatureCollection xmlns:w="http://www.opengis.net/wfs/2.0" xmlns:p="urn:p" '
        'xmlns:g="http://www.opengis.net/gml/3.2" xmlns:x="http://www.w3.org/1999/xlink" '
        f"{about}>{members}</w:FeatureCollection>"
    )


def area(ring=SQUARE, srs="EPSG:25832"):
    polygon = f'<g:Polygon srsName="{srs}"><g:exterior>{ring}</g:exterior></g:Polygon>'
    return f"<p:geometry>{polygon}</p:geometry>"


def only(path):
    (layer,) = read_layers(path, setting="boundary")
    return layer


def test_gml_is_read_bare_in_a_folder_and_in_a_zip_and_nothing_is_written(site):
    bare = site.write("in/parcels.xml", (CASES / "gml" / "parcels.gml").read_bytes())
    for path in (CASES / "gml", bare, bare.parent, site.zip("a.zip", {"x/parcels.gml": bare})):
        field = site.field(path).field
        assert (field.name, round(field.area_ha, 2)) == ("North", 6.00)
        assert (field.frame.lon_deg, field.frame.lat_deg) == (-106.63, 52.13)
    assert list(bare.parent.iterdir()) == [bare]


@pytest.mark.parametrize("dialect", DIALECTS, ids=lambda it: "-".join(it.values()))
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32613", "EPSG:3035"])
def test_gml_that_gdal_wrote(site, dialect, crs):
    shape = shapely.MultiPolygon([site.polygon, shapely.box(300, 0, 320, 50)])
    layer = only(site.by_gdal("f.gml", [shape], "name", ["Süd"], crs, dataset_options=dialect))
    assert (layer.crs, layer.table.texts("name"), layer.table.warnings) == (crs, ["Süd"], ())
    assert layer.shapes[0].equals_exact(site.moved(shape, crs), 1e-7)


@pytest.mark.parametrize("dialect", [DIALECTS[0], DIALECTS[4]], ids=["2", "3.2"])
@pytest.mark.parametrize(
    "text",
    [
        "POINT Z (1 2 3)",
        "LINESTRING Z (1 2 3, 4 5 6)",
        "MULTIPOINT (1 2, 3 4)",
        "MULTILINESTRING ((1 2, 3 4), (5 6, 7 9))",
        "GEOMETRYCOLLECTION (POINT (1 2), POLYGON ((0 0, 5 0, 5 3, 0 0)))",
    ],
)
def test_every_kind_of_geometry_that_gdal_writes(tmp_path, dialect, text):
    shape, path = shapely.from_wkt(text), tmp_path / "a.gml"
    options = {"crs": "EPSG:4326", "geometry_type": "Unknown", "dataset_options": dialect}
    raw.write(path, shapely.to_wkb([shape]), [], [], **options)
    (read,) = only(path).shapes
    assert shapely.get_parts(read).tolist() == shapely.get_parts(shapely.force_2d(shape)).tolist()


def test_arcs_and_the_german_registers_name_for_utm(site):
    pieces = (
        "<g:Arc><g:posList>100 0 0 100 -100 0</g:posList></g:Arc>",
        "<g:LineStringSegment><g:pos>-100 0</g:pos><g:pos>100 0</g:pos></g:LineStringSegment>",
    )
    curves = "".join(
        f"<g:curveMember><g:Curve><g:segments>{it}</g:segments></g:Curve></g:curveMember>"
        for it in pieces
    )
    layer = only(
        site.write("a.gml", wfs(area(f"<g:Ring>{curves}</g:Ring>", "urn:adv:crs:ETRS89_UTM32")))
    )
    assert layer.crs == "EPSG:25832"
    assert layer.shapes[0].area == pytest.approx(np.pi * 100**2 / 2, rel=1e-4)
    assert layer.shapes[0].bounds == pytest.approx((-100, 0, 100, 100))


def test_what_a_collection_has_and_is_not_used_is_named(site, said):
    label = '<p:label><g:Point srsName="EPSG:25832"><g:pos>4 4</g:pos></g:Point></p:label>'
    text = wfs(label + area(), "<p:name>B</p:name>", about='numberMatched="9" numberReturned="3"')
    text = text.replace("<w:member>", '<w:member x:href="other.gml#a"/><w:member>', 1)
    site.write("other.gml", wfs(area()))
    layer = only(site.write("a.gml", text))
    assert [shape and shape.area for shape in layer.shapes] == [81, None]
    for words in ("'label' is not used", "links to 1 feature", "one page", "(2) with no geometry"):
        assert said(layer.table.warnings, words)


def test_inspire_parcels_are_not_one_field_for_sharing_a_crop(site, said):
    about = "<g:name>Grass</g:name><p:inspireId><p:localId>{}</p:localId></p:inspireId>"
    register = f'<p:LandUseDataSet>{area()}<p:member x:href="#a"/></p:LandUseDataSet>'
    text = wfs(*(about.format(name) + area() for name in "AB"))
    text = text.replace("<w:member>", f"<w:member>{register}</w:member><w:member>", 1)
    layer = only(site.write("a.gml", text))
    assert layer.table.texts("name") == ["A", "B"]
    assert len(layer.table.warnings) == 1
    assert said(layer.table.warnings, "extent of the whole data set")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (wfs(), "GML with no features"),
        (wfs(area(srs="urn:nowhere")), "'urn:nowhere' is not known"),
        (wfs(area(SQUARE.replace("9 9", "9"))), "9 numbers do not make positions"),
        (wfs(area("<g:Clothoid/>")), "does not read <Clothoid>"),
        (wfs(area('<g:Ring><g:curveMember x:href="b.gml#c"/></g:Ring>')), "not followed"),
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "b.txt">]>' + wfs("&e;"), "does not expand"),
        ("<ExceptionReport><E>No such layer</E></ExceptionReport>", "error message, 'No such"),
        ('{"error": {"code": 400, "message": "Invalid query"}}', "error message, 'Invalid q"),
        ('{"type": "Topology", "objects": {}}', "is TopoJSON"),
        ('{"geometryType": "esriGeometryPoint", "features": []}', "Esri JSON with no features"),
        ('{"rings": [[[0, 0], [1]]]}', "feature 1 is not valid Esri JSON"),
        ('{"rings": [[[0, 0], [0, 9], [1e300, 1]]]}', "not valid Esri JSON"),
        ('{"attributes": [[1, 2]], "geometry": {"x": 1, "y": 2}}', "not valid Esri JSON"),
        ('{"x": 1, "y": 2, "spatialReference": {"wkid": 7}}', "is not known"),
    ],
    ids=range(14),
)
def test_refusals_give_the_true_reason(site, text, reason):
    with pytest.raises(InputError, match=reason):
        read_layers(site.write("download", text))


def esri(*geometries, **about):
    features = [{"attributes": {"name": "North"}, "geometry": it} for it in geometries]
    return json.dumps({"geometryType": "esriGeometryPolygon", "features": features, **about})


@pytest.mark.parametrize(
    ("stated", "crs"),
    [
        ({"wkid": 4326}, "EPSG:4326"),
        ({"wkid": 102100}, "EPSG:3857"),
        ({"wkid": 999999, "latestWkid": 32613}, "EPSG:32613"),
        ("wkt", "EPSG:32613"),
    ],
)
def test_esri_json_in_each_way_of_naming_its_system(site, stated, crs):
    if stated == "wkt":
        shp = site.shapefile("a", [site.polygon], "n", [1], crs)
        stated = {"wkt": shp.with_suffix(".prj").read_text()}
    rings = [site.to(ring, crs).tolist() for ring in (site.hole, site.outline)]
    field = site.field(site.write("a.json", esri({"rings": rings}, spatialReference=stated))).field
    assert field.name == "North"
    assert field.boundary.geoms[0].normalize().equals_exact(site.polygon.normalize(), 0.01)


BOXES = st.tuples(*[st.integers(0, 12)] * 2, *[st.integers(1, 9)] * 2).map(
    lambda it: shapely.box(it[0], it[1], it[0] + it[2], it[1] + it[3])
)


@given(st.lists(BOXES, min_size=1, max_size=5), st.randoms())
def test_esri_rings_give_the_ground_that_was_drawn(tmp_path, boxes, random):
    ground = boxes[0]
    for box in boxes[1:]:
        ground = ground.symmetric_difference(box)
    parts = shapely.get_parts(shapely.orient_polygons(ground, exterior_cw=True))
    rings = [list(ring.coords) for ring in shapely.get_rings(parts)]
    random.shuffle(rings)
    (path := tmp_path / "a.json").write_text(esri({"rings": rings}))
    (shape,) = only(path).shapes
    assert shape is None if ground.is_empty else shape.equals(ground)


@pytest.mark.parametrize(
    "geometry",
    [
        {"x": 1.5, "y": 2},
        {"points": [[1, 2], [3, 4]]},
        {"paths": [[[1, 2], [3, 4]], [[5, 6], [7, 9]]]},
        {"rings": [[[0, 0], [0, 9], [9, 9], [0, 0]], [[1, 3], [5, 8], [1, 8], [1, 3]]]},
    ],
)
def test_esri_json_is_read_as_gdal_reads_it(site, geometry):
    kinds = {"x": "Point", "points": "Multipoint", "paths": "Polyline", "rings": "Polygon"}
    kind = "esriGeometry" + kinds[next(iter(geometry))]
    path = site.write("a.json", esri(geometry, geometryType=kind, fields=[]))
    (theirs,) = shapely.from_wkb(raw.read(path)[2])
    assert shapely.get_parts(only(path).shapes).tolist() == shapely.get_parts(theirs).tolist()


def test_esri_pivots_stray_holes_and_pages(site, said):
    pivot = {"curveRings": [[[400, 0], {"a": [[400, 0], [0, 0], 0, 1]}]]}
    clockwise, across_edge = shapely.box(0, 0, 10, 10, ccw=False), shapely.box(8, 4, 12, 6)
    notched = {"rings": [list(it.exterior.coords) for it in (clockwise, across_edge)]}
    layer = only(site.write("a.json", esri(pivot, notched, None, exceededTransferLimit=True)))
    assert shapely.area(layer.shapes[:2]) == pytest.approx([np.pi * 400**2, 96], rel=1e-4)
    assert said(layer.table.warnings, "one page")
    assert said(layer.table.warnings, "(3) with no geometry")


@given(st.data())
def test_damaged_text_is_read_or_refused(tmp_path, data):
    rings = [[[0, 0], [0, 9], {"c": [[9, 0], [7, 7]]}, [0, 0]], [[1, 1], [2, 1], [2, 2], [1, 1]]]
    whole = (wfs(area()), esri({"curveRings": rings}, spatialReference={"wkid": 4326}))
    text = data.draw(st.sampled_from(whole))
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 6))
    put = data.draw(st.sampled_from(["", "0", " ", "null", "[]", "{}", '"a"', "1e999", "-"]))
    (path := tmp_path / "a").write_text(text[:at] + put + text[at + cut :])
    try:
        layers = read_layers(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        shapes = [shape for it in layers if it.shapes is not None for shape in it.shapes]
        assert np.isfinite(shapely.get_coordinates(shapes)).all()
