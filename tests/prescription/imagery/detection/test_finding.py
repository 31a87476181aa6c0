"""The three methods, on generated pictures whose weeds are known."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from prescription.base.errors import InputError
from prescription.base.messages import Remarks
from prescription.files.raster import open_raster
from prescription.imagery.detection import finding
from prescription.imagery.detection.blobs import Blobs, opened
from prescription.imagery.detection.examples import Examples, auc
from prescription.imagery.detection.generated import CROP, WEED, Scene, paint, write_picture
from prescription.imagery.detection.options import DetectionOptions
from prescription.imagery.detection.picture import Picture
from prescription.imagery.detection.review import review
from prescription.imagery.detection.scratch import Box, Scratch, merged

EIGHT = np.ones((3, 3))
FALLOW = Scene(size_m=(8, 6))
ROWS = Scene(size_m=(14, 12), row_spacing_m=0.5)
MASKS = arrays(bool, array_shapes(min_dims=2, max_dims=2, min_side=5, max_side=14))


@pytest.fixture
def run(tmp_path):
    def run(bands, pixel_m=0.02, *, layout=None, marked=None, outline=None, **given):
        path = bands
        if isinstance(bands, np.ndarray):
            path = write_picture(tmp_path / "picture.tif", bands, pixel_m, **layout or {})
        given["bands"] = given.pop("named", None)
        options, out = DetectionOptions(**{"detect": "green"} | given), tmp_path / "weeds.tif"
        run.remarks = Remarks()
        with open_raster(path) as raster:
            size, place = (pixel_m, pixel_m), (raster.crs, raster.transform)
            picture = Picture.of(raster, size, run.remarks, bands=options.bands, outline=outline)
            found = finding.find_weeds(picture, options, out, place, run.remarks, examples=marked)
        with rasterio.open(out) as raster:
            return found, raster.read(1)

    return run


def share_found(classes, truth):
    labels, count = ndimage.label(truth == WEED, EIGHT)
    return len(np.unique(labels[(classes == 1) & (labels > 0)])) / count


@settings(max_examples=60, derandomize=True, deadline=None)
@given(MASKS, st.integers(1, 5))
def test_blobs_and_opening_agree_with_scipy(mask, side):
    labels, count = ndimage.label(mask, EIGHT)
    blobs, ours = Blobs.of(mask), np.zeros(mask.shape, int)
    rows, columns, numbers = blobs.pixels()
    ours[rows, columns] = numbers + 1
    assert blobs.count == count
    assert (ours == labels).all()
    assert (labels[blobs.first_pixels] == np.arange(count) + 1).all()
    assert (opened(mask, side) == ndimage.binary_opening(mask, np.ones((side, side)))).all()


def test_scratch_gives_back_any_box():
    mask, whole = np.random.default_rng(0).random((70, 90)) < 0.3, Box(0, 0, 70, 90)
    with Scratch(bool, [True], tile=32) as scratch:
        for box in whole.tiles(32, 32):
            scratch.put(box, [mask[box.within(whole)]])
        assert (scratch.get(Box(5, 11, 60, 75), 0) == mask[5:65, 11:86]).all()
        assert scratch.get(Box(-9, -9, 9, 50), 0).all()


SOILS = {
    "brown": {},
    "black": {"soil": (55, 48, 44)},
    "sand": {"soil": (205, 185, 150)},
    "grey": {"soil": (125, 124, 118)},
    "green cast": {"soil": (112, 121, 102)},
    "stubble": {"straw": 0.5},
    "dusk": {"light": 0.4},
    "clouds": {"clouds": 0.55},
    "fine": {"pixel_m": 0.004, "size_m": (2.5, 2), "stray_m2": 4},
    "coarse": {"pixel_m": 0.05, "weed_radius_m": 0.12},
}


@pytest.mark.parametrize("kind", SOILS)
def test_green_finds_plants_and_leaves_bare_ground_clean(run, kind):
    scene = replace(FALLOW, **SOILS[kind])
    bands, truth = paint(scene)
    _, classes = run(bands, scene.pixel_m)
    assert share_found(classes, truth) >= 0.95
    assert (classes[~ndimage.binary_dilation(truth > 0, EIGHT)] != 0).mean() < 0.002
    found, _ = run(paint(replace(scene, weeds_m2=0, stray_m2=0))[0], scene.pixel_m)
    assert found.weed_cover < 1e-4


def test_red_flags_do_not_hide_the_plants(run):
    bands, truth = paint(FALLOW)
    bands[:, :, ::12] = np.uint8([230, 40, 30])[:, None, None]
    assert share_found(run(bands)[1], truth) >= 0.9


def test_a_patch_with_no_soil_showing_is_all_weed(run):
    bands = paint(FALLOW, nir=True)[0]
    bands[:, 20:280, 20:280] = np.uint8([80, 130, 60, 215])[:, None, None]
    for named in "red,green,blue,nir", "red,green,blue,other":
        assert (run(bands, named=named)[1][20:280, 20:280] == 1).all()


def test_least_size_is_in_square_centimetres_and_holds_across_seams(run):
    bands = paint(Scene(size_m=(11, 0.8), pixel_m=0.01, weeds_m2=0, stray_m2=0))[0]
    leaf = np.uint8([70, 140, 60])[:, None, None]
    bands[:, 10:15, 1022:1027] = bands[:, 30:35, 510:515] = bands[:, 50:54, 1022:1026] = leaf
    found, classes = run(bands, 0.01, min_size=25)
    assert (found.plants, (classes == 1).sum()) == (2, 50)
    assert found.too_small_m2 >= 16e-4
    assert run(bands, 0.01, min_size=26)[0].plants == 0


def test_neither_windows_nor_the_files_layout_change_the_result(run, monkeypatch):
    bands = paint(replace(ROWS, size_m=(24, 12)))[0]
    found, classes = run(bands, detect="rows")
    assert found.plants == ndimage.label(classes == 1, EIGHT)[1]
    monkeypatch.setattr(finding, "_WINDOW", 128)
    again, in_pieces = run(bands, detect="rows", layout={"tiled": False, "blockysize": 7})
    assert (in_pieces == classes).all()
    assert again.plants == found.plants


CROPS = {
    "straight": {},
    "north": {"heading_deg": 0},
    "bent": {"bend_m": 30},
    "headland": {"headland_m": 5},
    "gappy": {"gaps": 0.4},
    "maize": {"row_spacing_m": 0.76, "crop_radius_m": 0.11},
    "narrow": {"row_spacing_m": 0.25, "crop_radius_m": 0.03, "plant_spacing_m": 0.05},
}


@pytest.mark.parametrize("kind", CROPS)
def test_rows_spare_the_crop_and_find_weeds_between(run, kind):
    scene = replace(ROWS, **CROPS[kind])
    bands, truth = paint(scene)
    found, classes = run(bands, detect="rows")
    assert found.row_spacing_m == pytest.approx(scene.row_spacing_m, rel=0.03)
    assert (classes[truth == CROP] == 1).mean() < 0.025
    far_from_crop = np.where(ndimage.binary_dilation(truth == CROP, iterations=5), 0, truth)
    assert share_found(classes, far_from_crop) >= 0.75


def test_without_rows_all_green_is_weed(run):
    bands, truth = paint(replace(ROWS, row_spacing_m=None, weeds_m2=30))
    bands[:, 200:212] = np.uint8([70, 140, 60])[:, None, None]  # One green line is no row crop.
    found, classes = run(bands, detect="rows")
    assert found.row_spacing_m is None
    assert share_found(classes, truth) >= 0.97


def test_ground_beside_the_crop_has_no_rows(run):
    bands, truth = paint(ROWS)
    bare, wild = paint(replace(ROWS, row_spacing_m=None, stray_m2=3))
    bands[..., 350:], truth[:, 350:], truth[:, :420] = bare[..., 350:], wild[:, 350:], 0
    found, classes = run(bands, detect="rows")
    assert found.rowless_m2 > 0
    assert share_found(classes, truth) >= 0.95


def examples_on(weedy, clean):
    """Eight points of each kind, in the middle of cells of 25 pixels."""
    random = np.random.default_rng(1)
    cells = np.concatenate([random.choice(np.argwhere(it), 8, False) for it in (weedy, clean)])
    return Examples("marks", shapely.points(cells[:, ::-1] * 25 + 12), np.arange(16) < 8)


def test_examples_find_the_weedy_ground_in_a_row_crop(run):
    bands, truth = paint(replace(ROWS, weeds_m2=20))
    cover = merged(truth == WEED, 25, 25)
    marked = examples_on(cover > 0.06, cover == 0)
    found, classes = run(bands, detect="examples", examples="marks", marked=marked)
    assert found.validation.auc > 0.9
    assert auc(merged(classes == 1, 25, 25).ravel(), cover.ravel() >= 0.02) > 0.9


def test_examples_find_a_patch_that_is_not_green(run):
    bands = paint(replace(FALLOW, soil=(70, 130, 60), straw=0))[0]
    is_patch = np.zeros(bands.shape[1:], bool)
    is_patch[50:200, 100:250] = True
    bands[0, is_patch] += 90
    share = merged(is_patch, 25, 25)
    marked = examples_on(share > 0.99, share == 0)
    found, classes = run(bands, detect="examples", examples="marks", marked=marked)
    assert found.whole_spots
    assert ((classes == 1) == is_patch).mean() > 0.95


def test_examples_that_mean_nothing_are_shown_up(run):
    anywhere = np.ones((12, 16), bool)
    marked = examples_on(anywhere, anywhere)
    found, _ = run(paint(FALLOW)[0], detect="examples", examples="marks", marked=marked)
    assert found.validation.auc < 0.75
    assert len(found.validation.wrong) >= 4


def hidden(form, bands, folder):
    """The picture with its left quarter hidden, as one program or another does that."""
    alpha, path = np.full_like(bands[:1], 255), folder / "hidden.tif"
    alpha[..., :100] = 0
    if form in ("alpha", "untagged alpha"):
        kind = {"alpha": "yes" if form == "alpha" else "unspecified", "photometric": "rgb"}
        return write_picture(path, np.concatenate([bands, alpha]), 0.02, **kind)
    if form == "mask":
        with rasterio.open(write_picture(path, bands, 0.02), "r+") as raster:
            raster.write_mask(alpha[0])
        return path
    fill = {"black": 0, "white": 255, "no-data": 77, "nan": np.nan, "-9999": -9999}.get(form)
    bands = bands.astype("f4") / 255 if form in ("nan", "-9999") else bands
    bands[..., :100] = bands[..., :100] // 9 if form == "shadow" else fill
    tag = 77 if form == "no-data" else None
    return write_picture(path, bands, 0.02, nodata=tag, photometric="rgb")


@pytest.mark.parametrize(
    "form",
    ["alpha", "untagged alpha", "mask", "no-data", "black", "white", "nan", "-9999", "shadow"],
)
def test_hidden_ground_is_unseen_and_never_clean(run, tmp_path, form):
    bands, truth = paint(replace(FALLOW, stray_m2=1))
    _, classes = run(hidden(form, bands, tmp_path))
    assert (classes[:, :100] == 255).mean() > 0.99
    assert (classes[:, :100] == 0).mean() < 0.002
    assert not (classes[:, 100:] == 255).any()
    assert share_found(classes[:, 100:], truth[:, 100:]) > 0.9


def test_ground_outside_the_field_is_unseen(run):
    found, classes = run(paint(FALLOW)[0], outline=shapely.Polygon([(0, 0), (400, 0), (0, 300)]))
    assert found.seen_m2 == pytest.approx(24, rel=0.01)
    assert classes[-1, -1] == 255


def test_bands_go_by_their_names_or_are_asked_for(run):
    bands, truth = paint(FALLOW, nir=True)
    five = bands[[2, 1, 0, 1, 3]].astype("u2") * 200
    titles = "Blue", "Green", "Red (668 nm)", "Red edge", "NIR"
    found, classes = run(five, layout={"names": titles})
    assert found.bands == ("nir", "red")
    assert share_found(classes, truth) > 0.95
    assert (run(five, named="b,g,r,rededge,nir")[1] == classes).all()
    for unnamed in five, bands:  # GDAL tags the fourth of four bytes as alpha, whatever it holds.
        with pytest.raises(InputError, match="does not say which light"):
            run(unnamed)
    with pytest.raises(InputError, match="names 2 bands"):
        run(five, named="nir,red")


def test_an_index_takes_a_threshold(run):
    bands, _ = paint(FALLOW, nir=True)
    red, nir = bands[[0, 3]].astype("f4")
    ndvi = ((nir - red) / (nir + red))[None]
    with pytest.raises(InputError, match=r"as in --index-threshold 0\.2"):
        run(ndvi)
    assert ((run(ndvi, index_threshold=0.3, min_size=0)[1] == 1) == (ndvi[0] > 0.3)).all()


def test_a_classified_picture_lists_its_colours_and_takes_the_weeds(run):
    truth = paint(replace(FALLOW, row_spacing_m=0.5))[1]
    painted = np.uint8([(0, 0, 0), (31, 119, 180), (255, 127, 14)])[truth].transpose(2, 0, 1)
    with pytest.raises(InputError, match=r"blue #1f77b4 .* orange #ff7f0e"):
        run(painted)
    for colour in "orange", "#FF7F0E", "255,127,14":
        assert (run(painted, detect=None, weed_colour=colour)[1] == (truth == WEED)).all()
    with pytest.raises(InputError, match="'red' does not name one colour"):
        run(painted, detect=None, weed_colour="red")


def test_a_picture_past_the_limit_is_refused_unread(run, tmp_path):
    profile = {"tiled": True, "sparse_ok": True, "blockxsize": 4096, "blockysize": 4096}
    where = "EPSG:32632", rasterio.Affine(0.02, 0, 5e5, 0, -0.02, 56e5)
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 150_000, 150_000, 3, *where, "uint8", **profile
    ):
        pass
    with pytest.raises(InputError, match="the limit is 20,000,000,000"):
        run(tmp_path / "a.tif")


def test_the_review_shows_what_margin_and_size_would_do(run, tmp_path):
    bands = paint(Scene(size_m=(10, 10), weeds_m2=0, stray_m2=0))[0]
    bands[:, 110:116, 110:116] = bands[:, 361:363, 361:363] = np.uint8([70, 140, 60])[:, None, None]
    bands[:, 260, 40] = 70, 140, 60
    found, _ = run(bands)
    with open_raster(tmp_path / "picture.tif") as raster:
        picture = Picture.of(raster, (0.02, 0.02), Remarks())
        seen = review(picture, found, tmp_path / "weeds.tif", margin_m=0.3, shift_m=1)
    outcomes = {(round(it.min_size_cm2), it.margin_m): it for it in seen.outcomes}
    assert [crop.kind for crop in seen.crops] == ["weedy", "doubtful", "clean"]
    assert outcomes[16, 0].sprayed == pytest.approx(2 * 0.25 / 100, rel=0.15)
    assert (outcomes[16, 0].covered, outcomes[64, 0].covered, outcomes[256, 0].covered) == (
        1,
        0.5,
        0,
    )
    assert (outcomes[16, 0.3].covered_if_shifted, outcomes[16, 2].covered_if_shifted) == (0, 1)
