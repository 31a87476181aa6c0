"""A datum is shifted properly, or its file is refused."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from pyogrio import raw
from pyproj import CRS, Transformer
from pyproj.crs import BoundCRS
from pyproj.crs.coordinate_operation import ToWGS84Transformation

from prescription.base.datums import shift_at
from prescription.base.errors import InputError
from prescription.base.frame import WGS84, LocalFrame, transform
from prescription.files.options import PointOptions
from prescription.files.positions.points import read_points
from prescription.pipeline.demo import write_demo_inputs

CASE = Path(__file__).parents[2] / "cases" / "outside-assumptions" / "unknown-datum.shp"
NO_SHIFT = "+proj=utm +zone=13 +ellps=clrk66"
OWN_SHIFT = f"{NO_SHIFT} +towgs84=-7,162,188"
POND = shapely.box(40, 120, 80, 160)


def test_a_shift_that_is_left_in_the_datums_name_is_honoured():
    about, _, wkb, _ = raw.read(CASE)
    xy = shapely.get_coordinates(shapely.from_wkb(wkb)).T
    right = Transformer.from_crs(OWN_SHIFT, WGS84, always_xy=True).transform(*xy)
    np.testing.assert_allclose(transform(about["crs"], WGS84, *xy), right, atol=1e-8, rtol=0)


def test_a_shift_of_unknown_accuracy_is_refused_on_the_field_that_it_nearly_fits(cli, tmp_path):
    survey = write_demo_inputs(tmp_path).with_name("survey.csv")
    field = ["--boundary", survey.with_name("boundary.geojson"), "--quadrat", "0.5"]
    run = cli("build", survey, *field, "--no-spray", CASE, "--buffer", "5", "--out", tmp_path / "o")
    assert run.code == 2
    assert "no shift of known accuracy" in " ".join(run.stderr.split())


@pytest.mark.parametrize("name", ["z.shp", "z.gpkg"])
@pytest.mark.parametrize("terms", ["-7,162,188", "-7.5,162.05,188.1", "0,0,0"])
def test_a_long_shift_of_unknown_accuracy_is_refused(site, name, terms):
    path = site.by_gdal(name, [POND], "name", ["Pond"], f"{NO_SHIFT} +towgs84={terms}")
    with pytest.raises(InputError, match="no shift of known accuracy"):
        site.field(no_spray=path)


@pytest.mark.parametrize("name", ["z.shp", "z.gpkg"])
@pytest.mark.parametrize("terms", ["0,0,0", "1,-2,1"])
def test_a_zone_with_a_short_shift_of_its_own_lands_in_its_place(site, said, name, terms):
    crs = f"+proj=utm +zone=13 +ellps=GRS80 +towgs84={terms}"
    reading = site.field(no_spray=site.by_gdal(name, [POND], "name", ["Pond"], crs))
    assert reading.field.no_spray.hausdorff_distance(POND) < 0.02
    assert said(reading.warnings, "shift that it carries")


@pytest.mark.parametrize(("terms", "is_proper"), [((-7, 162, 188), True), ((0, 0, 0), False)])
def test_a_shift_beside_a_known_datum_must_agree_with_it(terms, is_proper):
    nad27 = CRS("EPSG:26713")
    own = BoundCRS(nad27, WGS84, ToWGS84Transformation(nad27.geodetic_crs, *terms))
    assert shift_at(own.to_wkt(), 388_400, 5_776_700).is_proper == is_proper


@pytest.mark.parametrize(
    "crs", [NO_SHIFT, "+proj=longlat +ellps=intl", f"{NO_SHIFT} +towgs84=7,5.2,8"]
)
def test_a_datum_with_no_shift_is_refused(site, cli, crs):
    path = site.by_gdal("z.shp", [POND], "RATE", [100.0], crs)
    for settings in ({"boundary": path}, {"no_spray": path}):
        with pytest.raises(InputError, match=r"z\.shp is in the datum.*no shift.*WGS 84"):
            site.field(**settings)
    run = cli("inspect", path, "--rate-unit", "l/ha")
    assert run.code == 2
    assert "no shift" in run.stderr


def test_a_raster_map_with_no_shift_is_refused(site, cli):
    where = {"crs": NO_SHIFT, "transform": rasterio.Affine(3, 0, 388_400, 0, -3, 5_776_700)}
    with rasterio.open(
        site.folder / "m.tif", "w", "GTiff", 4, 4, 1, dtype="uint8", **where
    ) as file:
        file.write(np.full((1, 4, 4), 100, np.uint8))
    assert "no shift" in cli("inspect", site.folder / "m.tif", "--rate-unit", "l/ha").stderr


def test_points_that_never_meet_a_receiver_need_no_shift(site):
    path = site.csv("x,y,value", [(388_400 + 9 * i, 5_776_700 + i * i, i) for i in range(9)])
    assert len(read_points(path, PointOptions(crs=NO_SHIFT)).xy_m) == 9


@pytest.mark.parametrize(
    ("crs", "buffer", "warnings", "notes"),
    [
        ("EPSG:26713", 0, 1, 0),
        ("EPSG:26713", 5, 1, 0),
        ("EPSG:26713", 30, 0, 0),
        ("EPSG:26913", 0, 0, 1),
        ("EPSG:26913", 1, 1, 0),
        ("EPSG:26913", 5, 0, 0),
        ("EPSG:32613", 0, 0, 0),
        ("EPSG:3857", 0, 0, 0),
    ],
)
def test_a_shift_that_the_buffer_may_not_cover_gets_one_line(site, crs, buffer, warnings, notes):
    boundary = site.by_gdal("b.shp", [site.polygon], "name", ["North"], crs)
    pond = site.by_gdal("z.shp", [POND], "name", ["Pond"], crs)
    reading = site.field(boundary, no_spray=pond, buffer=buffer, edge_buffer=buffer)
    found = [sum("known corner" in it for it in told) for told in (reading.warnings, reading.notes)]
    assert found == [warnings, notes]


@pytest.mark.parametrize(("crs", "is_warned"), [("EPSG:26713", True), ("EPSG:26913", False)])
def test_a_map_in_an_old_datum_draws_a_warning(site, cli, crs, is_warned):
    path = site.by_gdal("m.shp", [POND], "RATE", [100.0], crs)
    warnings = cli("inspect", path, "--rate-unit", "l/ha", "--json").json["warnings"]
    assert any("known corner" in it for it in warnings) == is_warned


@pytest.mark.parametrize(("lat_deg", "side_m"), [(0, 1), (-35, 800), (70, 20_000), (84, 4000)])
def test_a_lattice_is_projected_as_its_points_are_to_a_micrometre(lat_deg, side_m):
    frame, x_m, y_m = (
        LocalFrame(20, lat_deg),
        np.linspace(-500, side_m, 41),
        np.arange(side_m)[::97],
    )
    found = frame.to_local(*frame.lattice_from_local(x_m, y_m, WGS84))
    np.testing.assert_allclose(found, np.meshgrid(x_m, y_m), rtol=0, atol=1e-6)
