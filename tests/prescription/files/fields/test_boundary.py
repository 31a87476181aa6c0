"""One boundary saved in every form: each must give the same field."""

import json

import pytest
import shapely

from tests.prescription.user_files import GPX, KML, UTM, without, zipped


def ring_text(site, ring):
    return " ".join(f"{lon},{lat},0" for lon, lat in site.to(ring))


def kml_polygon(site):
    rings = (
        f"<{side}BoundaryIs><LinearRing><coordinates>\n{ring_text(site, ring)}\n</coordinates>"
        f"</LinearRing></{side}BoundaryIs>"
        for side, ring in (("outer", site.outline), ("inner", site.hole))
    )
    corner = f"<Point><coordinates>{ring_text(site, [(0, 0)])}</coordinates></Point>"
    return KML.format(
        f"<Placemark><name>North</name><Polygon>{''.join(rings)}</Polygon></Placemark>"
        f"<Placemark><name>1</name>{corner}</Placemark>"
    )


def kml_paths(site):
    paths = (
        f"<Placemark><name>Untitled Path</name><LineString><coordinates>{ring_text(site, ring)}"
        "</coordinates></LineString></Placemark>"
        for ring in (site.outline[:3], site.outline[:1:-1], site.hole)
    )
    return site.write("b.kml", KML.format("".join(paths)))


def track(site):
    def segment(ring):
        stops = "".join(f'<trkpt lat="{lat}" lon="{lon}"/>' for lon, lat in site.to(ring))
        return f"<trkseg>{stops}</trkseg>"

    outline = segment(site.outline[:3]) + segment(site.outline[3:-1])
    tracks = f"<trk><name>28-MAY-26 10:02</name>{outline}</trk>"
    tracks += f"<trk><name>28-MAY-26 10:40</name>{segment(site.hole)}</trk>"
    return site.write("b.gpx", GPX.format(tracks))


def geopackage(site):
    site.by_gdal("p.gpkg", shapely.points(site.xy), "count", site.counts, UTM, layer="counts")
    return site.by_gdal("p.gpkg", *area(site), UTM, layer="field", append=True)


def area(site):
    return [site.polygon], "NAME", ["North"]


def farm(site):
    other = shapely.box(300, 0, 500, 200)
    return zipped(
        site, site.shapefile("farm", [other, site.polygon], "FIELD_NAME", ["South", "North"])
    )


def task_data(site, obstacle=None):
    def line(kind, ring):
        corners = "".join(f'<PNT A="2" C="{lat:.9f}" D="{lon:.9f}"/>' for lon, lat in site.to(ring))
        return f'<LSG A="{kind}">{corners}</LSG>'

    polygons = f'<PLN A="1">{line(1, site.outline)}{line(2, site.hole)}</PLN>'
    polygons += f'<PLN A="6">{line(1, obstacle)}</PLN>' if obstacle else ""
    return site.write(
        "TASKDATA/TASKDATA.XML",
        '<ISO11783_TaskData VersionMajor="3" VersionMinor="3" DataTransferOrigin="1">'
        f'<FRM A="FRM1" B="Elm"/><PFD A="PFD1" C="North" D="0" F="FRM1">{polygons}</PFD>'
        "</ISO11783_TaskData>",
    )


def test_the_names_and_obstacles_in_task_data_are_kept(site):
    field = site.field(task_data(site, [(10, 10), (20, 10), (20, 20), (10, 20)])).field
    assert (field.name, field.farm) == ("North", "Elm")
    assert field.no_spray.equals(shapely.box(10, 10, 20, 20))


NAMED_UTM = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32613"}}
BOUNDARIES = {
    "geojson": lambda s: (s.geojson(), {}),
    "bare geometry": lambda s: (s.write("b.json", shapely.to_geojson(s.moved(s.polygon))), {}),
    "reversed and unclosed": lambda s: (
        s.write(
            "b.json",
            json.dumps(
                {
                    "type": "Polygon",
                    "coordinates": [s.to(r[:0:-1]).tolist() for r in (s.outline, s.hole)],
                }
            ),
        ),
        {},
    ),
    "geojson naming utm": lambda s: (
        s.write(
            "b.json", json.dumps({**json.loads(s.geojson(crs=UTM).read_text()), "crs": NAMED_UTM})
        ),
        {},
    ),
    "geojson in utm": lambda s: (s.geojson(crs=UTM), {"crs": UTM}),
    "geojson in local metres": lambda s: (s.geojson(crs=None), {"origin": (-106.63, 52.13)}),
    "geojson with an origin": lambda s: (s.geojson(), {"origin": (-106.63, 52.13)}),
    "latitude first": lambda s: (
        s.write(
            "b.json",
            shapely.to_geojson(shapely.transform(s.moved(s.polygon), lambda xy: xy[:, ::-1])),
        ),
        {},
    ),
    "hole as its own feature": lambda s: (
        s.geojson(shapely.Polygon(s.hole), shapely.Polygon(s.outline)),
        {},
    ),
    "hole before the outline": lambda s: (s.geojson(shapely.Polygon(s.hole, [s.outline])), {}),
    "shapefile": lambda s: (s.shapefile("b", *area(s), UTM), {}),
    "shapefile by its dbf": lambda s: (s.shapefile("b", *area(s)).with_suffix(".dbf"), {}),
    "no shx": lambda s: (without(s.shapefile("b", *area(s)), ".shx"), {}),
    "no dbf": lambda s: (without(s.shapefile("b", *area(s)), ".dbf"), {}),
    "no prj": lambda s: (without(s.shapefile("b", *area(s)), ".prj"), {}),
    "no prj in utm": lambda s: (without(s.shapefile("b", *area(s), UTM), ".prj"), {"crs": UTM}),
    "folder": lambda s: (s.shapefile("b", *area(s)).parent, {}),
    "zip of a farm": lambda s: (farm(s), {"field": "north"}),
    "geopackage": lambda s: (geopackage(s), {}),
    "flatgeobuf": lambda s: (s.by_gdal("b.fgb", *area(s), "EPSG:3857"), {}),
    "kml": lambda s: (s.write("b.kml", kml_polygon(s)), {}),
    "kmz": lambda s: (s.zip("b.kmz", {"doc.kml": kml_polygon(s)}), {}),
    "kml paths": lambda s: (kml_paths(s), {}),
    "walked track": lambda s: (track(s), {}),
    "iso-xml": lambda s: (task_data(s), {}),
    "iso-xml folder": lambda s: (task_data(s).parent, {}),
    "iso-xml zip": lambda s: (s.zip("t.zip", {"TASKDATA/TASKDATA.XML": task_data(s)}), {}),
    "wkt": lambda s: (s.write("b.csv", f'WKT,name\n"{s.moved(s.polygon).wkt}",North\n'), {}),
}


@pytest.mark.parametrize("form", BOUNDARIES)
def test_every_form_of_a_boundary_gives_the_same_field(site, form):
    path, settings = BOUNDARIES[form](site)
    field = site.field(path, **settings).field
    assert (field.frame.lon_deg, field.frame.lat_deg) == (-106.63, 52.13)
    assert field.boundary.equals_exact(shapely.MultiPolygon([site.polygon]).normalize(), 0)
