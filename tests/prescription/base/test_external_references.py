"""Input must not make PROJ, GDAL or SQLite open another file."""

import contextlib
import sqlite3

import numpy as np
import pytest
import rasterio
import shapely
from pyogrio import raw
from pyproj import CRS
from rasterio.transform import Affine

from prescription import InputError
from prescription.base.external_references import check_crs, check_header
from prescription.files.layers import read_layers
from prescription.files.positions.crs import checked
from prescription.files.raster import open_raster

LONLAT = "+proj=longlat +ellps=GRS80"
WKT = (
    'GEOGCS["x",DATUM["x",SPHEROID["GRS 1980",6378137,298.257222101],'
    'EXTENSION["PROJ4_GRIDS","{}"]],PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]]'
)


@pytest.mark.parametrize(
    "text",
    [
        "+init=/any/file:1",
        "init = secret:1",
        "+init=epsg:4326/x:1",
        f"{LONLAT} +nadgrids=@null, /any/file",
        f'{LONLAT} +geoidgrids="/any/a file"',
        f"{LONLAT} +nadgrids=sub/../../file",
        f"{LONLAT} +nadgrids=C:\\file",
        f"{LONLAT} +nadgrids=~/file",
        "+proj=tinshift +file=./file",
        WKT.format("/any/file"),
        r'{"proj": "longlat", "nadgrids": "\u002fany"}',
        '{"init": "secret:1"}',
    ],
)
def test_a_system_that_names_a_file_is_refused(text):
    with pytest.raises(InputError, match="names another file"):
        checked(text)


@pytest.mark.filterwarnings("ignore:You will likely lose")
@pytest.mark.parametrize("code", [4326, 3857, 32613, 27700, 2263, 7405])
def test_ordinary_systems_pass_in_every_form(code):
    crs = CRS(code)
    texts = [crs.to_wkt(), crs.to_wkt("WKT1_GDAL"), crs.to_json(), crs.to_proj4()]
    for text in (*texts, f"+init=epsg:{code}", WKT.format("egm96_15.gtx")):
        assert check_crs(text, "It") is None


def point_file(path):
    raw.write(
        path, shapely.to_wkb([shapely.Point(1, 2)]), [], [], geometry_type="Point", crs="EPSG:4326"
    )
    return path


def test_a_prj_that_names_a_file_is_refused(tmp_path):
    path = point_file(tmp_path / "a.shp")
    path.with_suffix(".prj").write_text(WKT.format(tmp_path / "other"))
    with pytest.raises(InputError, match="names another file"):
        read_layers(path)


def test_a_geopackage_that_reaches_out_is_refused(tmp_path):
    path = point_file(tmp_path / "a.gpkg")
    assert len(read_layers(path)) == 1
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE gpkg_spatial_ref_sys SET definition = ?", [WKT.format(tmp_path)])
    with pytest.raises(InputError, match="names another file"):
        read_layers(path)

    path = point_file(tmp_path / "b.gpkg")
    link = f"CREATE VIRTUAL TABLE v USING VirtualText('{tmp_path / 'other.csv'}', 'UTF-8')"
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA writable_schema = 1")
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [link])
    with pytest.raises(InputError, match="links to another file"):
        read_layers(path)


def test_a_raster_with_overviews_elsewhere_is_refused(tmp_path):
    where = {"crs": "EPSG:32613", "transform": Affine(1, 0, 4e5, 0, -1, 5.7e6)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 4, 4, 1, dtype="uint8", **where) as raster:
        raster.write(np.ones((1, 4, 4), "uint8"))
        raster.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(tmp_path / "other.tif"))
    with pytest.raises(InputError, match="names another file"), open_raster(tmp_path / "a.tif"):
        pass


@pytest.mark.parametrize("form", [{}, {"BIGTIFF": "YES"}, {"ENDIANNESS": "BIG"}, None])
def test_a_system_in_a_header_is_refused_before_gdal_reads_it(tmp_path, form):
    room, path = "Z" * 60, tmp_path / "a.tif"
    crs = CRS("+proj=tmerc +lon_0=7 +ellps=GRS80").to_wkt().replace("unknown", room, 1)
    if form is None:
        path = tmp_path / "a.fgb"
        point = shapely.to_wkb([shapely.Point(1, 2)])
        raw.write(path, point, [], [], geometry_type="Point", crs=crs)
    else:
        where = {"crs": crs, "transform": Affine(1, 0, 4e5, 0, -1, 5.7e6)}
        rasterio.open(path, "w", "GTiff", 4, 4, 1, dtype="uint8", **where, **form).close()
    check_header(path, "It")
    named = b'EXTENSION["PROJ4","+init=/any/file:1"]'.ljust(len(room))
    path.write_bytes(path.read_bytes().replace(room.encode(), named))
    with pytest.raises(InputError, match="names another file"):
        check_header(path, "It")
