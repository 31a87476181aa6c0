"""One survey saved in every form: each must give the same map."""

import io

import numpy as np
import openpyxl
import pytest
import shapely
from odf import opendocument, table, text

from tests.prescription.user_files import GPX, KML, UTM, zipped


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
    reading = site.read(path, **settings)
    site.check(reading, within_m=0)
    assert reading.field.boundary.equals_exact(expected, 0)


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
    assert (
        grid(
            "other",
            qfield(site)[0],
            site.shapefile("b", [site.polygon], "name", ["North"], UTM),
            "--quadrat",
            0.05,
        )
        == plain
    )
