import numpy as np
import pytest
import rasterio
from pyproj import Transformer

from geostats import Grid
from prescription.base.errors import InputError
from prescription.base.frame import LocalFrame
from prescription.density.covariates.reading import read_covariates
from prescription.mapping import KrigingOptions, map_variable

BOUNDS = (0, 0, 200, 200)
XY = np.random.default_rng(0).uniform(5, 195, (120, 2))
X, Y = XY.T


def plane(x, y):
    return 100 + 0.03 * x + 0.04 * y


def ridges(x, y):
    return 3 * np.sin(x / 7) * np.cos(y / 9)


@pytest.mark.parametrize("profile", [{}, {"driver": "AAIGrid", "name": "terrain.asc"}])
def test_a_raster_and_its_slope_are_read_at_points_and_cells(raster, profile):
    found = read_covariates([raster(plane, **profile)], None, BOUNDS, slope=True)
    assert found.names == ("terrain", "slope of terrain")
    assert found.at(XY)[:, 0] == pytest.approx(plane(X, Y), abs=1e-3)
    assert found.at(XY)[:, 1] == pytest.approx(np.full(120, 0.05), abs=1e-4)
    cells = found.on(Grid(0, 0, 20, 10, 10.0))["terrain"]
    assert [cells[0, 0], cells[9, 19]] == pytest.approx([plane(5, 5), plane(195, 95)], abs=1e-3)
    assert found.warnings == found.gaps(XY) == ()


def test_a_raster_in_degrees_is_projected_and_its_slope_is_per_metre(raster):
    frame = LocalFrame(10.0, 52.0)
    path = raster(
        lambda lon, lat: plane(*frame.to_local(lon, lat)),
        west=9.999,
        north=52.004,
        pixel=5e-5,
        crs="EPSG:4326",
    )
    values, slopes = read_covariates([path], frame.crs, BOUNDS, slope=True).at(XY).T
    assert values == pytest.approx(plane(X, Y), abs=0.03)
    assert slopes == pytest.approx(np.full(120, 0.05), abs=0.003)


@pytest.mark.parametrize(
    ("hole", "profile"),
    [(-9999, {"nodata": -9999}), (-9999, {}), (np.nan, {}), (0, {"nodata": 0, "dtype": "uint16"})],
)
def test_unseen_ground_takes_the_nearest_value_and_is_reported(raster, hole, profile):
    path = raster(lambda x, y: np.where(x > 150, hole, 100 + x), **profile)
    found = read_covariates([path], None, BOUNDS, slope=True)
    assert found.at(np.array([[180.0, 50.0]]))[0] == pytest.approx([249, 1], abs=1e-3)
    assert f"no data at {np.sum(X > 151)} of the 120 samples" in found.gaps(XY)[0]


@pytest.mark.parametrize("kind", ["alpha", "inner mask", "mask file"])
def test_masked_ground_is_unseen(raster, kind):
    def grey(x, y):
        return np.where(x > 150, 0, 50 + x)

    alpha = [lambda x, y: 255 * (x < 150)] if kind == "alpha" else []
    path = raster(grey, *alpha, dtype="uint8", alpha="YES" if alpha else "NO")
    if not alpha:
        inner = kind == "inner mask"
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inner), rasterio.open(path, "r+") as file:
            file.write_mask(file.read(1) > 0)
    found = read_covariates([path], None, BOUNDS).at(np.array([[180.0, 50.0], [21.0, 50.0]]))
    assert found[:, 0] == pytest.approx([199, 71])


def test_bands_are_chosen_after_a_colon(raster):
    path = raster(ridges, plane)
    found = read_covariates([f"{path}:2"], None, BOUNDS)
    assert found.at(XY)[:, 0] == pytest.approx(plane(X, Y), abs=1e-3)


@pytest.mark.parametrize("count", [150, 3000])
def test_sampled_points_are_projected_and_interpolated(table, count):
    frame = LocalFrame(10.0, 52.0)
    x, y = np.random.default_rng(1).uniform(-10, 210, (2, count))
    lon, lat = frame.from_local(x, y)
    path = table("heights.csv", id=np.arange(count) + 1, lon=lon, lat=lat, height=plane(x, y))
    values, slopes = read_covariates([path], frame.crs, BOUNDS, slope=True).at(XY).T
    assert values == pytest.approx(plane(X, Y), abs=0.1)
    assert np.median(slopes) == pytest.approx(0.05, abs=0.002)


def test_refusals_name_the_remedy(raster, table, tmp_path):
    (tmp_path / "broken.tif").write_bytes(b"II*\0 and no more")
    two_columns = table(x=X, y=Y, count=X.round(), height=Y)
    cases = {
        tmp_path / "absent.tif": "There is no file",
        tmp_path / "broken.tif": "damaged or cut short",
        raster(plane, west=388_150, name="far.tif"): "x 388150 to 388390.*x 0 to 200",
        raster(plane, ridges, name="two.tif"): "as in two.tif:1",
        f"{tmp_path / 'two.tif'}:3": "no band '3'",
        raster(lambda x, y: 0 * x, nodata=0, name="empty.tif"): "only no-data",
        raster(plane, crs="EPSG:4326", north=52, pixel=1e-4, name="deg.tif"): "--crs or --origin",
        two_columns: "as in survey.csv:count",
        f"{two_columns}:hieght": "Did you mean",
        table("far.csv", x=X + 9000, y=Y, height=Y): "does not overlap",
    }
    for path, message in cases.items():
        with pytest.raises(InputError, match=message):
            read_covariates([path], None, BOUNDS)


def test_only_the_covariate_that_helps_is_used(raster, table, cli, tmp_path):
    random = np.random.default_rng(2)
    survey = table(x=X, y=Y, ph=6 + ridges(X, Y) + random.normal(0, 0.3, 120))
    noise = raster(lambda x, y: random.normal(size=x.shape), name="noise.tif")
    flat = raster(lambda x, y: 0 * x + 5, name="flat.tif")
    flags = [item for path in (noise, raster(ridges), flat) for item in ("--covariate", path)]
    result = cli("map", survey, *flags, "--cell", 4, "--out", tmp_path / "map.csv", "--json").json
    assert result["covariates_used"] == ["terrain"]
    rmse = {tuple(row["covariates"]): row["rmse"] for row in result["covariate_comparison"]}
    assert rmse["terrain",] == pytest.approx(0.3, abs=0.06)
    assert rmse[()] > 1
    assert any("'flat' is constant" in warning for warning in result["warnings"])
    x, y, estimate, _ = np.loadtxt(tmp_path / "map.csv", delimiter=",", skiprows=1).T
    assert np.std(estimate - ridges(x, y)) < 0.15


def test_a_raster_without_a_system_shares_that_of_the_survey(raster, table):
    west, south = Transformer.from_crs(4326, 32632, always_xy=True).transform(10, 52)
    path = raster(lambda x, y: ridges(x - west, y - south), west=west - 20, north=south + 220)
    survey = table(x=X + west, y=Y + south, ph=ridges(X, Y))
    options = KrigingOptions(crs="EPSG:32632", covariate=(path,), cell=10, model="1 nug")
    result = map_variable(survey, options)
    assert result.validation.rmse < 0.05
    assert any("taken to share the survey's" in warning for warning in result.warnings)


def test_elevation_and_slope_do_no_harm_on_the_real_census(data, table):
    census = np.genfromtxt(data / "surveys/bei_counts_10m.csv", delimiter=",", names=True)
    chosen = np.random.default_rng(0).permutation(len(census))
    seen, held = census[chosen[:300]], census[chosen[300:]]
    survey = table(x=seen["x"], y=seen["y"], count=seen["count"])
    plain = KrigingOptions(transform="normal-score", at=table("at.csv", x=held["x"], y=held["y"]))
    terrain = {"covariate": (f"{data / 'surveys/bei_counts_10m.csv'}:elev",), "slope": True}
    without, helped = (
        np.mean((map_variable(survey, options).estimate - held["count"]) ** 2)
        for options in (plain, plain.model_copy(update=terrain))
    )
    assert helped <= without
