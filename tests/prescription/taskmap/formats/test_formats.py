"""Shapefile, GeoJSON, GeoTIFF, KML and map.gpkg, read back by other libraries and by us."""

import json
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
import rasterio
import shapefile
import shapely
from lxml import etree
from pyogrio import raw
from rasterio.transform import Affine

from prescription.base.errors import InputError
from prescription.base.output.names import file_stem
from prescription.taskmap import (
    Field,
    MapOptions,
    ProfitCurves,
    Sprayer,
    prepare_delivery,
    read_map,
)
from prescription.taskmap.formats.gpkg import read_only_uri, write_gpkg
from prescription.taskmap.model import require_sprayable
from prescription.taskmap.options import ExportOptions
from prescription.taskmap.rates import find_unit
from prescription.taskmap.terminals.build_files import write_delivery

FIXTURES = Path(__file__).parent / "fixtures"
READABLE = ["isoxml", "shapefile", "geojson", "geotiff"]
NAME = 'Å & <b> "nörd" l\'été'
GAL_AC = 9.353956228956229


def rates_on_globe(taskmap, lon, lat):
    return taskmap.rates_at(*taskmap.field.frame.to_local(lon, lat))


def test_isoxml_and_shapefile_agree_on_an_asymmetric_field(patchy, tmp_path):
    delivery = prepare_delivery(patchy())
    write_delivery(delivery, tmp_path)
    grid = etree.parse(tmp_path / "TASKDATA/TASKDATA.XML").find("TSK/GRD")
    south, west, height, width, columns, rows = (float(grid.get(key)) for key in "ABCDEF")
    row, column = np.indices((int(rows), int(columns))).reshape(2, -1) + 0.5
    centres = shapely.points(west + column * width, south + row * height)
    from_grid = np.fromfile(tmp_path / "TASKDATA/GRD00001.bin", "<i4") / 10_000
    assert (from_grid == delivery.exported.rates).all()
    with shapefile.Reader(tmp_path / "shapefile/Ell.shp") as reader:
        assert reader.shapeType == shapefile.POLYGON
        assert list(reader.fields[1]) == ["RATE", "N", 10, 2]
        shapes = [shapely.geometry.shape(shape) for shape in reader.shapes()]
        rates = np.array([record["RATE"] for record in reader.records()])
    from_shapes = np.zeros(len(centres))
    cell, shape = shapely.STRtree(shapes).query(centres, "within")
    from_shapes[cell] = rates[shape]
    field = patchy().field
    clear = shapely.distance(field.frame.shapes_to_local(centres), field.sprayable.boundary) > 0.8
    assert (from_grid > 0).sum() > 1500
    assert (from_grid != from_shapes)[clear].sum() <= 2  # Centres within a millimetre of an edge.


@pytest.mark.parametrize("units", ["metric", "us"])
@pytest.mark.parametrize("file_format", READABLE)
@pytest.mark.parametrize(("metered", "label"), [("tank mix", 93.5367), ("product", 0.49427)])
def test_rates_come_back_with_their_unit_and_never_over_the_label(
    small_map, export, file_format, units, metered, label
):
    rates = np.where(small_map.rates == 100, 0.1, small_map.rates / 200) * label
    taskmap = replace(small_map, rates=rates, label_rate=label, metered=metered)
    reading = read_map(export(taskmap, file_format, units=units))
    back = reading.taskmap
    assert (back.rate_unit, back.metered, reading.warnings) == ("l/ha", metered, ())
    assert back.rates.max() <= label
    lon, lat = taskmap.field.frame.from_local([20, 60, 40, 135, 90, 10], [20, 20, 150, 10, 60, 125])
    expected = np.array([0.1, 0.75, 1, 0, 0, 0]) * label
    assert rates_on_globe(back, lon, lat) == pytest.approx(expected, rel=1e-3)
    assert back.field.exclusions.area == pytest.approx(600, abs=3)


def test_ten_gallons_an_acre_are_written_as_ten(small_map, export):
    label = 10 * GAL_AC
    taskmap = replace(small_map, rates=small_map.rates / 200 * label, label_rate=label)
    with shapefile.Reader(export(taskmap, "shapefile", units="us") / "Ell.shp") as reader:
        pairs = {(record["RATE"], record["GAL_AC"]) for record in reader.records()}
    assert pairs == {(0, 0), (5, 5), (7.5, 7.5), (10, 10)}


def test_names_stay_text_in_every_format(small_map, export, tmp_path):
    field = replace(small_map.field, name=NAME, farm=NAME, customer=NAME)
    taskmap = replace(small_map, name=NAME, product=NAME, field=field)
    folders = {name: export(taskmap, name) for name in [*READABLE, "kml"]}
    for name in READABLE:
        back = read_map(folders[name]).taskmap
        assert (back.name, back.product) == (NAME, NAME)
    root = etree.parse(folders["isoxml"] / "TASKDATA/TASKDATA.XML")
    assert root.xpath("CTR/@B | FRM/@B | PFD/@C | PDT/@B | TSK/@B") == [NAME] * 5
    with shapefile.Reader(next(folders["shapefile"].glob("A_b_nord_l_ete.shp"))) as reader:
        assert reader.record(0)["NAME"] == NAME
    assert json.loads(next(folders["geojson"].glob("[!.]*")).read_bytes())["name"] == NAME
    assert etree.parse(next(folders["kml"].glob("[!.]*"))).findtext("{*}Document/{*}name") == NAME
    with rasterio.open(next(folders["geotiff"].glob("[!.]*"))) as image:
        assert image.tags()["NAME"] == NAME
    write_gpkg(taskmap, tmp_path / "map.gpkg")
    assert raw.read(tmp_path / "map.gpkg", layer="boundary")[3][0].tolist() == [NAME]


@pytest.mark.parametrize(
    "name", ["../../up", "a\x00b\x1b", "北田", "CON", "é" * 300, ""], ids=range(6)
)
def test_awkward_names_make_plain_files_and_valid_xml(small_map, export, check_task_data, name):
    taskmap = replace(small_map, name=name, field=replace(small_map.field, name=name))
    check_task_data(export(taskmap) / "TASKDATA")
    for file_format in ("shapefile", "kml", "geotiff"):
        files = list(export(taskmap, file_format).glob("[!.]*"))
        assert files
        assert all(file.name.isascii() and len(file.name) < 40 for file in files)
        assert "CON" not in [file.stem for file in files]


def test_gdal_finds_the_rates_in_our_geotiff_geojson_and_kml(small_map, export):
    lon, lat = small_map.field.frame.from_local([20, 40, 135, 90], [20, 150, 10, 60])
    with rasterio.open(export(small_map, "geotiff") / "Ell.tif") as image:
        assert [value[0] for value in image.sample(zip(lon, lat, strict=True))] == [100, 200, 0, 0]
        assert image.units == ("l/ha",)
    _, _, shapes, (rates, units, *_) = raw.read(export(small_map, "geojson") / "Ell.geojson")
    shapes = shapely.from_wkb(shapes)
    assert shapely.is_ccw(shapely.get_exterior_ring(shapes)).all()
    found = shapely.STRtree(shapes).query(shapely.points(lon, lat), "within")[1]
    assert (rates[found].tolist(), set(units)) == ([100, 200, 0, 0], {"l/ha"})
    (shape,) = raw.read(export(small_map, "kml") / "Ell.kml", layer="200 L/ha")[2]
    assert shapely.contains_xy(shapely.from_wkb(shape), lon, lat).tolist() == [0, 1, 0, 0]


def tiff(path, bands, transform=None, **more):
    bands = np.array(bands, more.pop("dtype", "float32"), ndmin=3)
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    place = {"crs": "EPSG:32633", "transform": transform or Affine(10, 0, 500_000, 0, -10, 6e6)}
    with rasterio.open(path, "w", "GTiff", dtype=bands.dtype, **size, **(place | more)) as image:
        image.write(bands)
    return path


def test_another_program_s_geotiff(tmp_path):
    path = tiff(tmp_path / "a.tif", [[10.1, 20, -9999], [0, np.nan, 30]], nodata=-9999)
    with pytest.raises(InputError, match="--rate-unit"):
        read_map(path)
    reading = read_map(path, MapOptions(rate_unit="gal/ac"))
    taskmap = reading.taskmap
    places = [500_005, 500_025, 500_025, 500_015], [5_999_995, 5_999_995, 5_999_985, 5_999_985]
    rates = taskmap.rates_at(*taskmap.field.frame.to_local(*places, "EPSG:32633"))
    assert rates == pytest.approx(np.array([10.1, 0, 30, 0]) * GAL_AC, rel=1e-12)
    assert taskmap.field.boundary.area == pytest.approx(500, rel=1e-3)
    assert "not a number" in reading.warnings[0]


@pytest.mark.parametrize(
    ("bands", "more", "said"),
    [
        ([[1, -2]], {}, "row 1, column 2: -2 is no rate"),
        ([[1, np.inf]], {}, "inf is no rate"),
        ([[[1]], [[2]]], {}, "--product"),
        ([[1]], {"crs": None}, "does not say where"),
        ([[1]], {"transform": Affine(9, 1, 5e5, 1, -9, 6e6)}, "rotated"),
        ([[1]], {"transform": Affine(1e-20, 0, 5e5, 0, -9, 6e6)}, "under a millimetre"),
        ([[7]], {"nodata": 7}, "holds no data"),
    ],
)
def test_a_faulty_geotiff_is_refused(tmp_path, bands, more, said):
    with pytest.raises(InputError, match=said):
        read_map(tiff(tmp_path / "a.tif", bands, **more), MapOptions(rate_unit="l/ha"))


@pytest.mark.parametrize("suffix", [".tif", ".shp", ".gpkg", ".geojson"])
def test_a_virtual_file_in_disguise_is_not_followed(tmp_path, geojson, suffix):
    real = geojson((shapely.box(0, 0, 9, 9), {"rate": 5}))
    text = f'<OGRVRTDataSource><OGRVRTLayer name="{real.stem}"><SrcDataSource>{real}'
    text += "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    (path := tmp_path / f"map{suffix}").write_text(text)
    with pytest.raises(InputError):
        read_map(path, MapOptions(rate_unit="l/ha"))


BOX = shapely.box(0, 0, 30, 30)


@pytest.mark.parametrize(
    ("properties", "rate", "unit"),
    [
        ({"id": 7, "Rate (gal/ac)": 10}, 10 * GAL_AC, "l/ha"),
        ({"Tgt_Rate": "12,5", "Unit": "Litres per hectare"}, 12.5, "l/ha"),
        ({"Rate (UK gal/ac)": 10}, 112.336, "l/ha"),
        ({"Dose (L ha⁻¹)": 90}, 90, "l/ha"),
        ({"RATE": 2, "LB_AC": 2, "zone": 1}, 2.2417, "kg/ha"),
        ({"Corn": 30_000, "units": "seeds/acre", "area": 3}, 74_131.6, "count/ha"),
    ],
)
def test_a_unit_that_the_file_states_is_used(geojson, properties, rate, unit):
    taskmap = read_map(geojson((BOX, properties))).taskmap
    assert (*taskmap.rates, taskmap.rate_unit) == (pytest.approx(rate, 1e-5), unit)


@pytest.mark.parametrize(
    ("features", "said"),
    [
        ([{"rate": 150}], "never guesses"),
        ([{"rate": 150, "unit": "oz/ac"}], "'oz/ac', which is no unit"),
        ([{"rate": 150, "l_ha": 15}], "never guesses"),
        ([{"rate": 1, "unit": "l/ha"}, {"rate": 2, "unit": "gal/ac"}], "mixes the units"),
        ([{"rate": 1, "unit": "l/ha"}, {"rate": -1, "unit": "l/ha"}], "feature 2: the rate -1"),
        ([{"l_ha": 1}, {"l_ha": 1}, {"l_ha": "high"}], "feature 3: 'high'"),
        ([{"l_ha": 1}, {"l_ha": float("inf")}], "not a finite number"),
        ([{"AppliedRate": 1, "TargetRate": 2}], "--rate-column"),
    ],
)
def test_doubtful_rates_and_units_are_refused(geojson, features, said):
    shapes = [shapely.box(10 * at, 0, 10 * at + 10, 10) for at in range(len(features))]
    with pytest.raises(InputError, match=said):
        read_map(geojson(*zip(shapes, features, strict=True)))


def test_where_polygons_overlap_the_smaller_counts(geojson):
    features = [(shapely.box(0, 0, 9, 9), {"l_ha": 0}), (BOX, {"l_ha": 100})]
    features += [(shapely.box(20, 20, 25, 25), {"l_ha": None})]
    for order in (features, features[::-1]):
        reading = read_map(geojson(*order))

        assert reading.taskmap.rates_at([5, 15, 22], [5, 15, 22]).tolist() == [0, 100, 0]
        assert "overlap by 106 m²" in reading.warnings[1]


def test_seed_and_fertiliser_are_never_sprayed_as_litres(data, small_map):
    require_sprayable(small_map)
    for name in ("cropsat-grid2", "shp-rx-zones"):
        for options in (None, MapOptions(rate_unit="l/ha")):
            reading = read_map(data / "taskmaps" / name, options)
            assert bool(reading.warnings) == bool(options)
            with pytest.raises(InputError, match="kg/ha"):
                require_sprayable(reading.taskmap)


def test_units_have_their_defined_sizes():
    sizes = {"GPA": 9.353956, "fl oz/ac": 0.07307778, "L/acre": 2.471054, "lbs/ac": 1.120851}
    assert {text: find_unit(text).size for text in sizes} == pytest.approx(sizes, 1e-6)


def assert_same(one, other):
    for key, value in vars(one).items():
        twin = vars(other)[key] if key in vars(other) else getattr(other, key)
        if isinstance(value, np.ndarray):
            assert (value.dtype, value.tolist()) == (twin.dtype, twin.tolist())
        elif hasattr(value, "__dataclass_fields__"):
            assert_same(value, twin)
        elif not key.startswith("_"):
            assert value == twin


def test_a_geopackage_gives_back_the_exact_map(patchy, geojson, tmp_path):
    single = replace(patchy().curves, profit_per_ha=patchy().curves.profit_per_ha.astype("f4"))
    zones = read_map(geojson((BOX, {"kg_ha": 0.1}))).taskmap
    for taskmap in [replace(patchy(), curves=single), prepare_delivery(patchy()).exported, zones]:
        write_gpkg(taskmap, path := tmp_path / "50% #1!.gpkg")
        assert_same(read_map(path).taskmap, taskmap)


def test_a_recipe_of_format_version_2_stays_readable():
    recipe = read_map(FIXTURES / "version-2" / "map.gpkg").taskmap.recipe
    amounts = {item.name: amount for item, amount in recipe.amounts(1000)}
    assert amounts == pytest.approx({"Dry": 0.1, "Wetter": 5})
    assert (recipe.cautions, recipe.tank_l, recipe.advice) == (("Not in frost.",), 600, "")


def test_files_of_format_version_1_stay_readable():
    for name in ("map.gpkg", "map.tif", "map.geojson"):
        taskmap = read_map(FIXTURES / "version-1" / name).taskmap
        lon, lat = [13.10034, 13.10068, 13.10153], [58.30018, 58.30135, 58.30054]
        assert rates_on_globe(taskmap, lon, lat).tolist() == [100, 200, 0]
        assert (taskmap.name, taskmap.metered) == ("Ell", "tank mix")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("UPDATE rates SET rate = 0 WHERE rate = 100", "were edited"),
        ("INSERT INTO no_spray (geom) SELECT geom FROM boundary", "were edited"),
        ("UPDATE weedrx_map SET data = zeroblob(length(data)) WHERE name = 'rates'", "checksum"),
        ("DELETE FROM weedrx_map WHERE name = 'boundary'", "damaged"),
        ("""UPDATE weedrx_map SET data = '{"version": 3}' WHERE name = 'header'""", "Upgrade"),
    ],
)
def test_a_changed_geopackage_is_refused(small_map, tmp_path, change, said):
    write_gpkg(small_map, path := tmp_path / "map.gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(change)
    with pytest.raises(InputError, match=said):
        read_map(tmp_path)


def test_the_layers_of_a_geopackage_serve_a_gis_and_can_be_saved_as_a_map(small_map, tmp_path):
    write_gpkg(small_map, tmp_path / "map.gpkg")
    about, _, shapes, columns = raw.read(tmp_path / "map.gpkg", layer="rates")
    kinds = {"driver": "GPKG", "geometry_type": "Polygon", "crs": about["crs"]}
    for layer, factor in [("half", 0.5), ("same", 1)]:
        values = [columns[0] * factor, *columns[1:]]
        raw.write(tmp_path / "edited.gpkg", shapes, values, about["fields"], layer=layer, **kinds)
    back = read_map(tmp_path / "edited.gpkg", MapOptions(task="half")).taskmap
    assert back.rates_at([20, 40, 90], [20, 150, 60]).tolist() == [50, 100, 0]


def test_the_same_map_is_the_same_bytes(patchy, fresh):
    contents = []
    for folder in (fresh(), fresh()):
        folder.mkdir()
        write_delivery(prepare_delivery(patchy(), ExportOptions(terminal="case-pro-700")), folder)
        files = [file for file in folder.rglob("[!.]*") if file.is_file()]
        contents.append({file.relative_to(folder): file.read_bytes() for file in files})
    assert len(contents[0]) == 14
    assert contents[0] == contents[1]


def test_reading_any_map_loads_none_of_the_science(small_map, export, tmp_path):
    write_gpkg(small_map, tmp_path / "map.gpkg")
    paths = [tmp_path / "map.gpkg", *(export(small_map, name) for name in READABLE)]
    script = (
        "import sys; from prescription.taskmap import read_map; list(map(read_map, sys.argv[1:]));"
        "print(*{'scipy', 'matplotlib', 'numba', 'geostats'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, ""), done.stderr


def test_our_map_stays_under_the_label_through_a_file_that_holds_none(small_map, export):
    # 140 L/ha is 14.9669 gal/ac.
    for label, kind, highest in [(140, "isoxml", 14.966), (10 * GAL_AC, "geojson", 10)]:
        taskmap = replace(small_map, rates=small_map.rates / 200 * label, label_rate=label)
        back = read_map(export(taskmap, kind, units="us")).taskmap
        assert (back.label_rate, back.field.farm) == (None, "")
        with shapefile.Reader(export(back, "shapefile", units="us") / "Ell.shp") as reader:
            assert max(record["RATE"] for record in reader.records()) == highest


def test_the_grid_s_loss_beside_keep_out_ground_is_counted_and_said(small_map):
    # Of 48 m by 96 m, 6 m cells leave 42 m by 90 m inside, and a ditch takes a column of those.
    ditch = shapely.MultiPolygon([shapely.box(20, -1, 21, 101)])
    field = Field("Plot", small_map.field.frame, shapely.MultiPolygon([shapely.box(0, 2, 48, 98)]))
    taskmap = replace(
        small_map, field=replace(field, no_spray=ditch), sprayer=Sprayer.of("pwm", sections=4)
    )
    delivery = prepare_delivery(taskmap, ExportOptions(grid_cell=6))
    assert delivery.polygon_total == pytest.approx(47 * 0.96, abs=0.1)
    assert delivery.grid_total == pytest.approx(36 * 0.9, abs=0.1)
    area_ha, percent = re.search(
        r"0: (\S+) ha, up to 8.5 m wide, which is (\S+)%", *delivery.warnings
    ).groups()
    assert (float(area_ha), float(percent)) == pytest.approx((0.1272, 28.2), rel=0.15)
    assert prepare_delivery(taskmap, ExportOptions(grid_cell=0.3)).warnings == ()


def test_a_map_made_in_python_is_checked(small_map):
    assert replace(small_map, rates=[1] * small_map.layout.size).rates.dtype == np.float64
    assert Sprayer.of(sections=[3, 4, 3]).sections_m == (3, 4, 3)
    for change, said in [
        ({"rate_unit": "gal/ac"}, "must be one of 'l/ha'"),
        ({"label_rate": np.nan}, "label rate"),
        ({"curves": ProfitCurves(np.zeros(2), np.zeros((1, 2)), "EUR")}, "for each piece"),
    ]:
        with pytest.raises(InputError, match=said):
            replace(small_map, **change)


def test_latin_letters_are_spelt_out_in_file_names():
    names = ["Große Mühle", "Østre Æng", "Łąka"]
    assert list(map(file_stem, names)) == ["Grosse_Muhle", "Ostre_Aeng", "Laka"]


def test_sqlite_is_given_no_host_for_a_windows_share():
    assert read_only_uri(PureWindowsPath(r"\\nas\a b\m")) == "file:////nas/a%20b/m?mode=ro"
    assert read_only_uri(PureWindowsPath(r"C:\m")) == "file:///C:/m?mode=ro"


def test_a_vast_geotiff_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("prescription.taskmap.formats.geotiff.MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="over the limit"):
        read_map(tiff(tmp_path / "a.tif", [[1]]))
