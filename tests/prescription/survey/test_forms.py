"""One survey, and one boundary, saved in every form: each must give the same map."""

import io
import json

import numpy as np
import openpyxl
import pytest
import shapely
from odf import opendocument, table, text

UTM = "EPSG:32613"
KML = (
    '<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>{}</Document></kml>'
)
GPX = '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{}</gpx>'


def sexagesimal(degrees, letters, pattern):
    whole, minutes = divmod(abs(degrees) * 60, 60)
    return pattern.format(
        h=letters[degrees < 0], d=int(whole), dm=minutes, m=int(minutes), s=minutes % 1 * 60
    )


def angles(site, pattern, separator=","):
    rows = [
        (sexagesimal(lat, "NS", pattern), sexagesimal(lon, "EW", pattern), n)
        for lon, lat, n in site.rows
    ]
    return site.csv(separator.join(["Lat", "Long", "count"]), rows, separator=separator), {}


def projected(site, crs, header="Easting,Northing,count"):
    rows = [(*xy, n) for xy, n in zip(site.to(site.xy, crs), site.counts, strict=True)]
    return site.csv(header, rows)


def german(site):
    lines = [f"{i};{lat};{lon};{n * 4:.1f}" for i, (lon, lat, n) in enumerate(site.rows, 1)]
    body = "\r\n".join(lines).replace(".", ",")
    title = "Bonitur Schlag Süd;;;\r\n;;;\r\nPunkt;Breite;Länge;Pflanzen/m²\r\n"
    return site.write("b.csv", f"{title}{body}\r\nSumme;;;1240\r\n", "cp1252"), {"quadrat": None}


def xlsx(site):
    book = openpyxl.Workbook()
    book.active.append(["Counted by the summer crew"])
    sheet = book.create_sheet("Counts")
    for row in (["North field"], [], ["Longitude", "Latitude", "Count"], *site.rows):
        sheet.append([None, *row])
    sheet.append([None, "Total", None, sum(site.counts)])
    book.save(data := io.BytesIO())
    return site.write("s.xlsx", data.getvalue()), {}


def ods(site):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Counts")
    for values in (("lon", "lat", "count"), *site.rows):
        sheet.addElement(row := table.TableRow())
        for value in values:
            kind = {} if isinstance(value, str) else {"valuetype": "float", "value": value}
            row.addElement(cell := table.TableCell(**(kind or {"valuetype": "string"})))
            cell.addElement(text.P(text=str(value)))
    book.spreadsheet.addElement(sheet)
    book.save(site.folder / "s.ods")
    return site.folder / "s.ods", {}


def points(site):
    return shapely.points(site.xy), "count", site.counts


def zipped(site, shp):
    parts = {f"export/{p.name.upper()}": p for p in site.folder.glob(f"{shp.stem}.*")}
    return site.zip("all.zip", {**parts, "__MACOSX/._x.shp": "junk", "README.txt": "Hello."})


def without(shp, suffix):
    shp.with_suffix(suffix).unlink()
    return shp


def placemarks(site, inner):
    marks = (
        f"<Placemark><name>{i}</name>{inner.format(n=n)}<Point><coordinates>{lon},{lat},0"
        "</coordinates></Point></Placemark>"
        for i, (lon, lat, n) in enumerate(site.rows, 1)
    )
    return KML.format(f"<Folder><name>Trip</name><Folder>{''.join(marks)}</Folder></Folder>")


def waypoints(site, inner):
    marks = (
        f'<wpt lat="{lat}" lon="{lon}"><ele>480</ele>{inner.format(i=i, n=n)}<sym>Flag</sym></wpt>'
        for i, (lon, lat, n) in enumerate(site.rows, 1)
    )
    return site.write("w.gpx", GPX.format("".join(marks)))


def joined(site):
    sheet = site.csv("Waypoint,Wild oat", [*enumerate(site.counts, 1)][::-1], "counts.csv")
    return waypoints(site, "<name>{i:03}</name>"), {"join": sheet}


def qfield(site):
    site.by_gdal("p.gpkg", [site.polygon], "name", ["North"], UTM, layer="field")
    return site.by_gdal("p.gpkg", *points(site), UTM, layer="counts", append=True), {}


def long_form(site):
    rows = [(x, y, s, c) for x, y, n in site.rows for s, c in (("Wild oat", n), ("Cleavers", 2))]
    return site.csv("lon,lat,species,count", rows), {"species": "wild OAT"}


def two_visits(site):
    rows = [
        (d, x, y, n + k) for k, d in ((0, "28.05.2026"), (5, "2.5.26")) for x, y, n in site.rows
    ]
    return site.csv("Date,lon,lat,count", rows), {"date": "2026-05-28"}


def rated(site):
    rows = [(x, y, f"c{n}") for x, y, n in site.rows]
    classes = ",".join(f"C{n}=0-{2 * n}" for n in set(site.counts))
    return site.csv("lon,lat,rating", rows), {"classes": classes}


def app(header, pattern):
    def write(site):
        utm = site.to(site.xy, UTM).round()
        lines = (
            [pattern.format(i=i, lon=lon, lat=lat, n=n, e=utm[i, 0], no=utm[i, 1])]
            for i, (lon, lat, n) in enumerate(site.rows)
        )
        return site.csv(header, lines), {}

    return write


SURVEYS = {
    "csv": lambda s: (s.csv(), {}),
    "rows reversed": lambda s: (s.csv(rows=s.rows[::-1]), {}),
    "german excel": german,
    "utf-16 with tabs": lambda s: (
        s.write("u.txt", s.csv().read_text().replace(",", "\t"), "utf-16"),
        {},
    ),
    "spaces": lambda s: (s.csv("# lon  lat  count", separator="   "), {}),
    "utm": lambda s: (projected(s, UTM), {"crs": "32613"}),
    "utm from the boundary": lambda s: (projected(s, UTM), {}),
    "utm with x north": lambda s: (projected(s, UTM, "Y,X,count"), {"crs": UTM}),
    "web mercator": lambda s: (projected(s, "EPSG:3857", "x,y,count"), {"crs": "EPSG:3857"}),
    "local metres": lambda s: (
        s.csv("x,y,count", np.column_stack([s.xy, s.counts])),
        {"origin": s.origin},
    ),
    "local feet": lambda s: (
        s.csv("x (ft),y (ft),count", np.column_stack([s.xy / 0.3048, s.counts])),
        {"origin": s.origin},
    ),
    "seconds": lambda s: angles(s, "{d}°{m:02}'{s:.6f}\"{h}"),
    "seconds in quotes": lambda s: angles(s, '"{h} {d}°{m:02}\'{s:.6f}""'),
    "minutes": lambda s: angles(s, "{h}{d} {dm:.8f}"),
    "nmea": lambda s: angles(s, "{d}{dm:011.8f},{h}", ";"),
    "nmea in four columns": lambda s: (
        s.write(
            "n.csv",
            angles(s, "{d}{dm:011.8f},{h}")[0].read_text().replace("Lat,Long", "lat,ns,lon,ew"),
        ),
        {},
    ),
    "swapped axes": lambda s: (s.csv("lat,lon,count"), {}),
    "no minus sign": lambda s: (s.csv(rows=[(-x, y, n) for x, y, n in s.rows]), {}),
    "wkt": app("WKT,fid,count", '"POINT Z ({lon} {lat} 480)",{i},{n}'),
    "west in the header": lambda s: (
        s.csv("Long (W),Lat (N),count", [(-x, y, n) for x, y, n in s.rows]),
        {},
    ),
    "one column": app("GPS,count", '"{lat}, {lon}",{n}'),
    "epicollect": app(
        "ec5_uuid,created_at,title,2_Count,lat_3_Location,long_3_Location,accuracy_3_Location,"
        "UTM_Northing_3_Location,UTM_Easting_3_Location,UTM_Zone_3_Location",
        "a{i},2026-05-28T10:{i:02}:00.000Z,{i},{n},{lat},{lon},4,{no},{e},13U",
    ),
    "arcgis": app(
        "OBJECTID,WildOat,ESRIGNSS_LATITUDE,ESRIGNSS_LONGITUDE,ESRIGNSS_H_RMS,x,y",
        "{i},{n},{lat},{lon},0.4,{e},{no}",
    ),
    "emlid": app(
        "Name,Easting,Northing,Elevation,Description,Longitude,Latitude,Easting RMS,Base longitude,"
        "Base latitude",
        "{i},{e},{no},480,{n},{lon},{lat},0.01,-106.7,52.2",
    ),
    "mobilemapper": lambda s: (
        s.write(
            "m.csv",
            s.shapefile("m", *points(s), UTM).with_suffix(".prj").read_text()
            + "\n"
            + projected(s, UTM).read_text(),
        ),
        {},
    ),
    "planned sheet": lambda s: (
        s.csv(
            "point,lon,lat,count,quadrat_m2,stratum,stage_1",
            [(i, *row, 0.25, i % 3, i // 6) for i, row in enumerate(s.rows, 1)],
        ),
        {"quadrat": None},
    ),
    "xlsx": xlsx,
    "ods": ods,
    "geojson": lambda s: (
        s.geojson(
            *((shapely.Point(p), {"count": n}) for p, n in zip(s.xy, s.counts, strict=True)),
            name="s.json",
        ),
        {},
    ),
    "shapefile": lambda s: (s.shapefile("s", *points(s), UTM), {}),
    "shapefile with a cut name": lambda s: (
        s.shapefile("s", points(s)[0], "plants_per", [4 * n for n in s.counts]),
        {"value": "plants_per_m2", "quadrat": None},
    ),
    "zipped shapefile": lambda s: (zipped(s, s.shapefile("s", *points(s))), {}),
    "geopackage": qfield,
    "kml by gdal": lambda s: (s.by_gdal("s.kml", *points(s), driver="LIBKML"), {}),
    "kml with html": lambda s: (
        s.write(
            "s.kml",
            placemarks(
                s,
                "<description><![CDATA[<table><tr><td>Scout</td><td>A</td></tr><tr><td><b>Count</b></td><td>{n}</td></tr></table>]]></description>",
            ),
        ),
        {},
    ),
    "kmz": lambda s: (
        s.zip(
            "s.kmz",
            {
                "doc.kml": placemarks(
                    s, '<ExtendedData><Data name="count"><value>{n}</value></Data></ExtendedData>'
                )
            },
        ),
        {},
    ),
    "gpx comment": lambda s: (
        waypoints(s, "<name>{i:03}</name><cmt>WO {n}</cmt><desc>WO {n}</desc>"),
        {},
    ),
    "gpx bare comment": lambda s: (waypoints(s, "<name>WP {i}</name><cmt>{n}</cmt>"), {}),
    "gpx comment by name": lambda s: (waypoints(s, "<desc>WO {n}</desc>"), {"value": "desc"}),
    "gpx with a no-break space": lambda s: (waypoints(s, "<cmt>WO\u00a0{n}</cmt>"), {}),
    "gpx name": lambda s: (waypoints(s, "<name>{n}</name>"), {"value": "name"}),
    "gpx and sheet": joined,
    "species in rows": long_form,
    "two visits": two_visits,
    "classes": rated,
}


@pytest.mark.parametrize("form", SURVEYS)
def test_every_form_of_a_survey_gives_the_same_samples(site, form):
    path, settings = SURVEYS[form](site)
    site.check(site.read(path, boundary=site.geojson(), **settings), within_m=0)


@pytest.mark.parametrize(
    "form", ["utm", "west in the header", "swapped axes", "geopackage", "rows reversed"]
)
def test_every_form_gives_the_same_hull(site, form):
    expected = site.read().field.boundary
    path, settings = SURVEYS[form](site)
    scouting = site.read(path, **settings)
    site.check(scouting, within_m=0)
    assert scouting.field.boundary.equals_exact(expected, 0)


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
    "geopackage": lambda s: (qfield(s)[0], {}),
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


def test_two_unlike_pairs_of_files_build_the_same_task_map(site, cli):
    def grid(name, survey, boundary, *flags):
        out = site.folder / name
        run = cli(
            "build", survey, "--boundary", boundary, "--realizations", 11, "--out", out, *flags
        )
        assert run.code == 0, run.stderr
        return (out / "TASKDATA/GRD00001.bin").read_bytes()

    plain = grid("plain", site.csv(), site.geojson(), "--quadrat", 0.05)
    assert len(set(plain)) > 3
    assert grid("other", qfield(site)[0], kml_paths(site), "--quadrat", 0.05) == plain
