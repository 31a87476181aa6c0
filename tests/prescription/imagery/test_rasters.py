import http.server
import threading
import zipfile

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.enums import ColorInterp
from rasterio.transform import Affine
from rasterio.warp import calculate_default_transform, reproject

from benchmarks.bench_drone import metre_grids
from prescription.base.errors import InputError
from prescription.imagery import gridding
from prescription.imagery.options import DenseMapOptions, is_dense

# In the patch, and at its mirror images east-west, north-south and across the diagonal.
PROBES = [20, 40, 20, 27], [27, 27, 13, 17]


def assert_patch(site, estimate, plants=80 * 300, rel=0.02):
    density = estimate.density
    assert site.at(density, *PROBES) == pytest.approx([80, 0, 0, 0], abs=0.4)
    assert density.mean_m2.sum() * density.cells.grid.cell_m**2 == pytest.approx(plants, rel=rel)


def finer(values, times):
    return values.repeat(times, 0).repeat(times, 1)


def refusal(site, path, meaning="density", **settings):
    with pytest.raises(InputError) as caught:
        site.estimate(path, meaning, **settings)
    return str(caught.value)


def test_footprint_of_a_whole_raster_is_its_edge(site, patch):
    estimate = site.estimate(site.raster(patch), "density")
    assert_patch(site, estimate, rel=0.005)
    assert "seen footprint" in estimate.warnings[0]
    assert estimate.density.cells.field.area_ha == pytest.approx(0.24, rel=1e-3)


def test_metre_pixels_in_degrees_are_not_blurred(site):
    values = np.random.default_rng(1).lognormal(3, 1, (31, 50)).astype(np.float32)
    crs, transform = metre_grids(31)["degrees"]
    density = site.estimate(site.raster(values, crs=crs, transform=transform), "density").density
    assert density.mean_m2 == pytest.approx(values.ravel(), rel=0.005)


def test_no_lone_weed_is_lost_where_the_grids_are_turned(site):
    values = np.zeros((99, 99), np.uint8)
    values[2:-2:4, 2:-2:4] = 100
    density = site.estimate(site.raster(values), "density").density
    y_m, x_m = np.add(np.nonzero(values), 0.5)
    assert site.at(density, x_m, y_m).min() > 10


def test_raster_in_local_metres_keeps_every_pixel(site):
    values = np.random.default_rng(1).lognormal(3, 1, (30, 50)).astype(np.float32)
    path = site.raster(values, crs=None, transform=Affine(1, 0, 0, 0, -1, 30))
    density = site.estimate(path, "density", origin="10,52").density
    assert density.mean_m2 == pytest.approx(values.ravel(), rel=0.005)
    assert density.mean_m2.mean() == pytest.approx(values.mean(), rel=1e-6)


@pytest.mark.parametrize("times", [2, 3, 7, 25])
@pytest.mark.parametrize("layout", [{}, {"tiled": True, "blockxsize": 48, "blockysize": 32}])
def test_fine_pixels_are_averaged_exactly_over_many_windows(site, monkeypatch, times, layout):
    monkeypatch.setattr(gridding, "_WINDOW_BYTES", 5000)
    values = np.random.default_rng(times).integers(0, 256, (9 * times, 14 * times), np.uint8)
    transform = Affine(1 / times, 0, 0, 0, -1 / times, 9)
    path = site.raster(values, crs=None, transform=transform, nodata=7, **layout)
    found = site.estimate(path, "density", origin="10,52").observation.values
    cells = np.ma.masked_equal(values, 7).reshape(9, times, 14, times)
    assert found == pytest.approx(cells.mean(axis=(1, 3)).data, rel=1e-6)


@settings(max_examples=15)
@given(pixel_m=st.floats(0.08, 2.5), turn_deg=st.floats(-180, 180), flipped=st.booleans())
def test_any_pixel_size_and_rotation_keeps_the_patch(site, pixel_m, turn_deg, flipped):
    side = int(100 / pixel_m)
    transform = (
        Affine.translation(site.west + 30, site.south + 20)
        @ Affine.rotation(turn_deg)
        @ Affine.scale(pixel_m, pixel_m if flipped else -pixel_m)
        @ Affine.translation(-side / 2, -side / 2)
    )
    x, y = transform @ np.meshgrid(np.arange(side) + 0.5, np.arange(side) + 0.5)
    inside = (np.abs(x - site.west - 20) < 10) & (np.abs(y - site.south - 27.5) < 7.5)
    path = site.raster(80 * inside[::-1].astype(np.uint8), transform=transform)
    estimate = site.estimate(path, "density", boundary=site.box(0, 0, 60, 40))
    assert_patch(site, estimate, 80 * inside.sum() * pixel_m**2, rel=0.1 if pixel_m > 0.7 else 0.02)
    assert not estimate.gaps


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "crs", ["EPSG:4326", "EPSG:3857", "EPSG:3402", "+proj=utm +zone=11 +units=ft"]
)
def test_other_systems_as_gdal_warps_them(site, patch, crs):
    with rasterio.open(site.raster(finer(patch, 5), 0.2)) as source:
        transform, *shape = calculate_default_transform(source.crs, crs, 300, 200, *source.bounds)
        warped = np.full(shape[::-1], np.nan, np.float32)
        where = {"dst_transform": transform, "dst_crs": crs, "dst_nodata": np.nan}
        reproject(rasterio.band(source, 1), warped, **where)
    path = site.raster(warped[::-1], name="warped.tif", crs=crs, transform=transform)
    assert_patch(site, site.estimate(path, "density", boundary=site.box(0, 0, 60, 40)))
    footprint = site.estimate(path, "density").density.cells.field
    assert footprint.area_ha == pytest.approx(0.24, rel=0.06)


def scaled(raster):
    raster.scales, raster.offsets = [0.01], [300]


def per_hectare(raster):
    raster.units = ["plants per ha"]


def in_thousands(raster):
    raster.units = ["1000 plants/ha"]


def named_per_acre(raster):
    raster.descriptions = ["plants per acre"]


def named(raster):
    raster.descriptions = "crop", "Wild oat"


FORMS = {
    "0/1 mask": (lambda p: (p > 0).astype("uint8"), {}, "mask", {"full_density": 80}),
    "0/255 mask": (lambda p: 255 * (p > 0).astype("uint8"), {}, "mask", {"full_density": 80}),
    "float mask": (lambda p: p / 80, {}, "mask", {"full_density": 80}),
    "1-bit mask": (lambda p: (p > 0).astype("uint8"), {"nbits": 1}, "mask", {"full_density": 80}),
    "mask tagged 0": (lambda p: p.astype("uint8"), {"nodata": 0}, "mask", {"full_density": 80}),
    "class codes": (
        lambda p: np.where(p > 0, 2 + np.arange(60) % 2, np.arange(60) % 2).astype("int16"),
        {},
        "mask",
        {"full_density": 80, "weed_codes": "2,3"},
    ),
    "weed is 0": (
        lambda p: (p == 0).astype("uint8"),
        {},
        "mask",
        {"full_density": 80, "weed_codes": 0},
    ),
    "share": (lambda p: p / 200, {}, "cover", {"full_density": 200}),
    "per cent": (lambda p: (p / 2).astype("uint8"), {}, "cover", {"full_density": 200}),
    "byte": (
        lambda p: (p / 80 * 204).astype("uint8"),
        {},
        "probability",
        {"full_density": 100, "divide_by": 255},
    ),
    "per square foot": (lambda p: p / 80, {}, "cover", {"full_density": 7.43224, "units": "us"}),
    "scale and offset": (
        lambda p: (100 * p - 30000).astype("int16"),
        {"finish": scaled},
        "density",
        {},
    ),
    "unit": (lambda p: p * 1e4, {"finish": per_hectare}, "density", {}),
    "multiplier": (lambda p: p * 10.0, {"finish": in_thousands}, "density", {}),
    "unit in a name": (lambda p: p * 4046.856, {"finish": named_per_acre}, "density", {}),
    "band by name": (
        lambda p: np.stack([p + 5, p]),
        {"finish": named},
        "density",
        {"band": "wild OAT"},
    ),
    "band by number": (lambda p: np.stack([p + 5, p]), {}, "density", {"band": 2}),
    "tag overruled": (lambda p: p, {"nodata": 0}, "density", {"no_data": "none"}),
    "no CRS": (lambda p: p, {"crs": None}, "density", {"crs": "32612"}),
    "ASCII grid": (lambda p: p, {"driver": "AAIGrid", "name": "w.asc"}, "density", {}),
    "PNG": (lambda p: p.astype("uint8"), {"driver": "PNG", "name": "w.png"}, "density", {}),
    "BigTIFF": (
        lambda p: p,
        {"bigtiff": "yes", "endianness": "big", "name": "a #1?.dat"},
        "density",
        {},
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("times", [1, 8])
def test_every_form_gives_the_same_weeds(site, patch, form, times):
    stored, profile, meaning, options = FORMS[form]
    values = stored(patch).repeat(times, -1).repeat(times, -2)
    estimate = site.estimate(site.raster(values, 1 / times, **profile), meaning, **options)
    assert_patch(site, estimate)
    assert not estimate.gaps


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_world_file_gives_the_centre_of_the_first_pixel(site, patch):
    path = site.raster(patch[::5, ::5], transform=None, crs=None)
    assert "weeds.tfw" in refusal(site, path)
    lines = [5, 0, 0, -5, site.west + 2.5, site.south + 37.5]
    path.with_suffix(".TFW").write_text("\r\n".join(map(str, lines)).replace(".", ","), "utf-16")
    assert "--crs EPSG:N" in refusal(site, path)
    estimate = site.estimate(path, "density", boundary=site.box(0, 0, 60, 40))
    assert "UTM zone 12N" in estimate.warnings[0]
    assert site.at(estimate.density, [9, 11, 29, 31], [27] * 4) == pytest.approx([0, 80, 80, 0])


def unseen_forms(values, hole):
    def with_alpha(raster):
        raster.colorinterp = ColorInterp.gray, ColorInterp.alpha

    def masked(raster):
        raster.write_mask(~hole[::-1])

    def marked(code, dtype="float32"):
        return np.where(hole, code, values).astype(dtype)

    return {
        "NaN": (marked(np.nan), {}, {}),
        "tag": (marked(255, "uint8"), {"nodata": 255}, {}),
        "rounded tag": (marked(-1.1), {"nodata": -1.1}, {}),
        "untagged": (marked(-9999, "int16"), {}, {}),
        "untagged float": (marked(np.finfo("float32").min), {}, {}),
        "flag": (marked(-1), {}, {"no_data": -1}),
        "zero": (marked(0), {"nodata": 0}, {"no_data": 0}),
        "alpha": (np.stack([marked(3), 255 * ~hole]).astype("uint8"), {"finish": with_alpha}, {}),
        "inner mask": (marked(3), {"finish": masked}, {}),
        "outer mask": (marked(3), {"finish": masked}, {}),
    }


@pytest.mark.parametrize("form", unseen_forms(np.ones((1, 1)), np.ones((1, 1), bool)))
@pytest.mark.parametrize("times", [1, 5])
def test_unseen_ground_is_not_clean_ground(site, form, times):
    hole = np.zeros((20, 30), bool)
    hole[5:15, 8:18] = True
    values, profile, options = unseen_forms(50, finer(hole, times))[form]
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=form != "outer mask"):
        path = site.raster(values, 1 / times, **profile)
    estimate = site.estimate(path, "density", **options)
    assert estimate.observation.unseen_ha == pytest.approx(0.01, rel=0.05)
    assert estimate.density.mean_m2 == pytest.approx(50)
    assert "Unseen ground is not clean ground" in estimate.warnings[-1]


def test_crop_rows_cut_out_of_every_cell_leave_it_seen(site):
    values = np.tile(np.where(np.arange(200) % 5 < 3, np.nan, 50), (200, 1))
    estimate = site.estimate(site.raster(values, 0.1), "density", boundary=site.box(0, 0, 20, 20))
    assert not estimate.gaps
    assert estimate.density.mean_m2 == pytest.approx(50)


def test_raster_cut_to_the_field_may_tag_zero(site):
    values = np.pad(np.full((20, 30), 50, np.uint8), 5)
    path = site.raster(values, nodata=0)
    estimate = site.estimate(path, "density", boundary=site.box(5, 5, 35, 25))
    assert estimate.density.mean_m2 == pytest.approx(50)


def test_footprint_follows_the_seen_ground_and_takes_no_spray_zones(site, patch):
    patch[:20, 40:] = np.nan
    patch[5, 55] = 10  # A speck.
    ditch = site.box(0, 0, 5, 40, name="ditch.geojson")
    field = site.estimate(
        site.raster(patch), "density", no_spray=ditch, name="Top"
    ).density.cells.field
    assert (field.name, len(field.boundary.geoms)) == ("Top", 1)
    assert field.boundary.area == pytest.approx(2000, rel=0.02)
    assert field.sprayable.area == pytest.approx(1800, rel=0.02)


MASK = {"meaning": "mask", "full_density": 80}
REFUSALS = {
    "no meaning": (lambda p: p, {}, {"meaning": None}, "--band-means"),
    "no calibration": (lambda p: p, {}, {"meaning": "cover"}, "--full-density N.*--ground-counts"),
    "needless factor": (lambda p: p, {}, {"full_density": 3}, "already gives plants"),
    "picture": (lambda p: np.stack([p] * 3).astype("uint8"), {}, {}, "colour picture"),
    "bands": (lambda p: np.stack([p] * 2), {}, {}, "several bands: 1, 2.*--band"),
    "no such band": (lambda p: p, {}, {"band": 4}, "no band '4'"),
    "zero in doubt": (lambda p: p, {"nodata": 0}, {}, "--no-data none.*--no-data 0"),
    "weed in doubt": (lambda p: (p > 0) * np.uint8(255), {"nodata": 255}, MASK, "weed.*--no-data"),
    "classes": (lambda p: p + (np.arange(60) > 50), {}, MASK, "holds 1, 80.*--weed-codes"),
    "over 100": (lambda p: p * 3, {}, MASK | {"meaning": "cover"}, "--divide-by 255"),
    "negative code": (lambda p: p - 1, {}, {}, "--no-data=-1"),
    "index": (lambda p: p / 80 - 0.3, {}, MASK | {"meaning": "cover"}, "vegetation index"),
    "per hectare": (lambda p: p * 1e4, {}, {}, "--divide-by 10000"),
    "all unseen": (lambda p: p * np.nan, {}, {}, "all no-data"),
    "codes of densities": (lambda p: p, {}, {"weed_codes": 2}, "--band-means mask"),
    "not detections": (lambda p: p, {}, {"detections": "plants"}, "is a raster"),
    "a whole county": (lambda p: p, {"pixel_m": 500}, {}, "more than 16,000,000 cells"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals_name_the_remedy(site, patch, case):
    stored, profile, options, message = REFUSALS[case]
    with pytest.raises(InputError, match=message):
        site.estimate(site.raster(stored(patch), **profile), **{"meaning": "density"} | options)


def test_raster_of_another_field_is_refused_with_both_extents(site, patch):
    message = refusal(site, site.raster(patch), boundary=site.box(900, 0, 960, 40))
    assert "x 305000 to 305060" in message
    assert "x 305900 to 305960" in message


@pytest.mark.parametrize(
    ("side", "layout", "message"),
    [
        (
            150_000,
            {"tiled": True, "blockxsize": 4096, "blockysize": 4096},
            "limit is 20,000,000,000",
        ),
        (20_000, {"blockysize": 10_000, "compress": "deflate"}, "Save it in tiles"),
    ],
)
def test_rasters_past_the_limits_are_refused_unread(site, side, layout, message):
    path, transform = site.folder / "huge.tif", Affine(0.001, 0, site.west, 0, -0.001, site.south)
    shape = "GTiff", side, side, 1, site.crs, transform, "float32"
    rasterio.open(path, "w", *shape, sparse_ok=True, **layout).close()
    assert message in refusal(site, path)


@pytest.mark.parametrize(
    "profile", [{}, {"compress": "deflate"}, {"driver": "PNG", "name": "w.png"}]
)
@pytest.mark.parametrize("kept", [0.001, 0.6])
def test_file_cut_short_is_refused(site, profile, kept):
    noise = np.random.default_rng(0).integers(1, 200, (300, 300), np.uint8)
    path = site.raster(noise, 0.1, **profile)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"Copy or export it again|does not say where"):
        site.estimate(path, "density")


@pytest.mark.parametrize("name", ["weeds.vrt", "weeds.tif", "weeds.tif.msk", "weeds.tif.ovr"])
def test_formats_that_fetch_are_never_opened(site, patch, name):
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def parse_request(self):
            asked.append(self.raw_requestline)
            return False

    path = site.raster(patch)
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        (site.folder / name).write_text(
            '<VRTDataset rasterXSize="60" rasterYSize="40">'
            '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
            '<VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>'
            f"/vsicurl/http://127.0.0.1:{server.server_port}/a.tif</SourceFilename></SimpleSource>"
            "</VRTRasterBand></VRTDataset>"
        )
        if name.endswith(".ovr"):
            assert_patch(site, site.estimate(path, "density"))
        else:
            assert "is not a GeoTIFF" in refusal(
                site, path if "tif" in name else site.folder / name
            )
        server.shutdown()
    assert not asked


def test_a_zipped_raster_is_read_with_its_side_files(site, patch):
    site.raster(patch.astype("uint8"), name="weeds.png", driver="PNG")
    path = site.folder / "export.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for file in site.folder.glob("weeds.png*"):
            archive.write(file, f"Field 7/{file.name}")
        archive.writestr("legend.png", b"\x89PNG")
    assert is_dense(path, DenseMapOptions())
    assert_patch(site, site.estimate(path, "density"))
    with zipfile.ZipFile(path, "a") as archive:
        archive.write(site.raster(patch[::-1]), "ndvi.tif")
        archive.writestr("counts.csv", "")
    assert not is_dense(path, DenseMapOptions())
    assert "several rasters" in refusal(site, path)
    assert_patch(site, site.estimate(path, "density", sheet="weeds"))


def test_advice_on_calibrating_is_in_the_users_units(site, patch):
    assert "plants per ft²" in refusal(site, site.raster(patch), "mask", units="us")
