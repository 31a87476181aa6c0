"""One survey and its field, and writers of files that owe nothing to the readers."""

import json
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import shapefile
import shapely
from pyogrio import raw
from pyproj import CRS, Transformer

from prescription.files.options import FieldOptions
from prescription.survey import read_field, read_survey
from prescription.survey.options import SurveyOptions

LOCAL = "+proj=tmerc +lon_0=-106.63 +lat_0=52.13 +datum=WGS84"
UTM = "EPSG:32613"
KML = (
    '<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>{}</Document></kml>'
)
GPX = '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{}</gpx>'


@cache
def transformer(crs):
    return Transformer.from_crs(LOCAL, crs, always_xy=True)


@dataclass
class Site:
    """An L-shaped field of 3.96 ha with a hole, and 24 counts in it, in metres from `origin`."""

    folder: Path
    origin = "-106.63,52.13"
    outline = ((0, 0), (250, 0), (250, 100), (150, 100), (150, 200), (0, 200), (0, 0))
    hole = ((60, 60), (60, 80), (80, 80), (80, 60), (60, 60))
    xy = np.array([(10 + 24 * (i % 6) + i / 4, 15 + 50 * (i // 6) + i % 5) for i in range(24)])
    counts = (0, 3, 12, 0, 7, 1, 0, 0, 25, 4, 2, 9, 0, 60, 31, 5, 0, 1, 8, 0, 14, 2, 6, 120)

    @property
    def polygon(self):
        return shapely.Polygon(self.outline, [self.hole])

    @property
    def rows(self):
        """(longitude, latitude, count) of each sample."""
        return [(*p, n) for p, n in zip(self.to(self.xy).tolist(), self.counts, strict=True)]

    def to(self, xy, crs="EPSG:4326"):
        return np.array([transformer(crs).transform(x, y) for x, y in xy])

    def moved(self, shape, crs="EPSG:4326"):
        return shapely.transform(shape, lambda xy: self.to(xy, crs))

    def write(self, name, content, encoding="utf-8"):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    def csv(self, header="lon,lat,count", rows=None, name="survey.csv", separator=","):
        lines = (separator.join(map(str, row)) for row in (self.rows if rows is None else rows))
        return self.write(name, "\n".join([header, *lines]) + "\n")

    def geojson(self, *features, name="boundary.geojson", crs="EPSG:4326", **members):
        """Features are local shapes, or (shape, properties). With no CRS they stay local."""
        pairs = [f if isinstance(f, tuple) else (f, {}) for f in features or [self.polygon]]
        listed = [
            {
                "type": "Feature",
                "properties": properties,
                "geometry": (self.moved(shape, crs) if crs else shape).__geo_interface__,
            }
            for shape, properties in pairs
        ]
        return self.write(
            name, json.dumps({"type": "FeatureCollection", "features": listed, **members})
        )

    def shapefile(self, name, shapes, column, values, crs="EPSG:4326", encoding="utf-8"):
        path = self.folder / f"{name}.shp"
        with shapefile.Writer(path, encoding=encoding) as writer:
            writer.field(column, *(("C", 40) if isinstance(values[0], str) else ("N", 12, 2)))
            for shape, value in zip(shapes, values, strict=True):
                moved = self.moved(shape, crs)
                if moved.geom_type == "Point":
                    writer.point(moved.x, moved.y)
                else:
                    writer.shape(moved.__geo_interface__)
                writer.record(value)
        path.with_suffix(".prj").write_text(CRS(crs).to_wkt("WKT1_ESRI"))
        return path

    def by_gdal(self, name, shapes, column, values, crs="EPSG:4326", **options):
        path = self.folder / name
        wkb = shapely.to_wkb([self.moved(shape, crs) for shape in shapes])
        kind = np.array(values, object if isinstance(values[0], str) else None)
        geometry_type = shapes[0].geom_type
        raw.write(path, wkb, [kind], [column], crs=crs, geometry_type=geometry_type, **options)
        return path

    def zip(self, name, members):
        with zipfile.ZipFile(self.folder / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for inner, content in members.items():
                archive.writestr(
                    inner, content.read_bytes() if isinstance(content, Path) else content
                )
        return self.folder / name

    def read(self, path=None, **settings):
        settings = {"quadrat": 0.25, **settings}
        options = [
            group.parse({key: settings[key] for key in settings if key in group.model_fields})
            for group in (SurveyOptions, FieldOptions)
        ]
        return read_survey(path or self.csv(), *options)

    def field(self, boundary=None, *, crs=None, origin=None, **settings):
        options = FieldOptions.parse({"boundary": boundary or self.geojson(), **settings})
        return read_field(options, crs=crs, origin=origin)

    def check(self, reading, within_m=0.0011):
        """The reading holds exactly this survey."""
        (survey,) = reading.surveys
        order = np.lexsort(self.xy.T)
        assert (reading.field.frame.lon_deg, reading.field.frame.lat_deg) == (-106.63, 52.13)
        np.testing.assert_allclose(survey.xy_m, self.xy[order], atol=within_m, rtol=0)
        np.testing.assert_allclose(survey.density_m2, np.array(self.counts)[order] * 4)


def zipped(site, shp):
    parts = {f"export/{p.name.upper()}": p for p in site.folder.glob(f"{shp.stem}.*")}
    return site.zip("all.zip", {**parts, "__MACOSX/._x.shp": "junk", "README.txt": "Hello."})


def without(shp, suffix):
    shp.with_suffix(suffix).unlink()
    return shp


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.fixture
def said():
    """Whether any of some notes or warnings holds all of these pieces of text."""
    return lambda lines, *pieces: any(all(piece in line for piece in pieces) for line in lines)
