"""`weedrx detect`, and builds from a picture, as users run them."""

import json
import re
import shutil

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer
from scipy import ndimage

from prescription.imagery.detection.generated import WEED, Scene, paint, write_picture
from prescription.taskmap import read_map

WEST, NORTH, UTM = 500_000, 5_600_000, "EPSG:32632"
SCENE = Scene(size_m=(16, 12), row_spacing_m=0.5, weeds_m2=25, stray_m2=0)
NOZZLES = ("--sprayer", "pwm", "--boom", 6, "--sections", 12, "--policy", "on-off")
to_lon_lat = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform


@pytest.fixture(scope="module")
def painted():
    return paint(SCENE)


@pytest.fixture
def picture(painted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_picture(tmp_path / "ortho.tif", painted[0], SCENE.pixel_m).name


def write_shapes(path, shapes, rows=None):
    """Shapes in metres east and south of the picture's corner, as GeoJSON."""

    def placed(xy):
        return np.column_stack(to_lon_lat(WEST + xy[:, 0], NORTH - xy[:, 1]))

    geometries = [it.__geo_interface__ for it in shapely.transform(np.array(shapes), placed)]
    features = [
        {"type": "Feature", "properties": row, "geometry": geometry}
        for geometry, row in zip(geometries, rows or [{}] * len(shapes), strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def marked_places(truth):
    """Eight weedy and then eight clean points."""
    cover = ndimage.uniform_filter((truth == WEED).astype(float), 25)[12::25, 12::25]
    random = np.random.default_rng(0)
    cells = [random.choice(np.argwhere(it), 8, False) for it in (cover > 0.06, cover < 1e-9)]
    return shapely.points(np.concatenate(cells)[:, ::-1] * 0.5 + 0.25)


def test_detect_writes_the_weeds_on_the_pictures_grid(cli, picture):
    found = cli("detect", picture, "--detect", "rows", "--out", "weeds.tif", "--json").json
    with rasterio.open("weeds.tif") as weeds, rasterio.open(picture) as original:
        assert (weeds.shape, weeds.crs, weeds.nodata) == (original.shape, original.crs, 255)
        assert weeds.transform == original.transform
        classes = weeds.read(1)
    assert found["weed_cover"] == pytest.approx((classes == 1).mean())
    assert found["plants"] == ndimage.label(classes == 1, np.ones((3, 3)))[1]
    assert (found["unseen_ha"], round(found["row_spacing_m"], 2)) == (0, 0.5)
    assert any("stand in a crop row" in warning for warning in found["warnings"])
    assert "--force" in cli("detect", picture, "--detect", "rows", "--out", "weeds.tif").stderr
    assert cli("detect", picture, "--detect", "rows", "--out", picture, "--force").code == 2


def test_the_part_of_a_field_that_was_not_flown_is_unseen(cli, picture, tmp_path):
    field = write_shapes(tmp_path / "field.geojson", [shapely.box(6, 1, 26, 11)])
    flags = "--detect", "green", "--boundary", field, "--out", "weeds.tif", "--json"
    found = cli("detect", picture, *flags).json
    assert (found["seen_ha"], found["unseen_ha"]) == pytest.approx((0.01, 0.01), rel=0.01)
    assert any("If a crop is up" in warning for warning in found["warnings"])
    write_shapes(field, [shapely.box(60, 1, 90, 30)])
    assert "shows nothing of the field" in cli("detect", picture, *flags, "--force").stderr


@pytest.mark.parametrize(
    "command", [("detect",), ("build",), ("build", "--band-means", "cover", "--full-density", 9)]
)
def test_a_picture_without_a_method_is_offered_the_three(cli, picture, command):
    run = cli(command[0], picture, *command[1:], "--out", "out.tif")
    assert run.code == 2
    assert re.search("colour picture.*detect green.*detect rows.*detect examples", run.stderr, re.S)


def test_real_rasters_are_recognised_for_what_they_are(cli, data, tmp_path):
    folder, out = data / "imagery", ("--out", tmp_path / "out.tif")
    five = folder / "unlabelled" / "five-band-float.tif"
    assert re.search("multispectral.*--bands", cli("build", five, *out).stderr, re.S)
    bands = "--bands", "blue,green,red,rededge,nir"
    assert cli("detect", five, "--detect", "green", *bands, *out, "--json").json["plants"] > 3
    rgb = folder / "unlabelled" / "rgb-untagged-alpha.tif"
    found = cli("detect", rgb, "--detect", "green", *out, "--force", "--json").json
    assert found["unseen_ha"] / (found["seen_ha"] + found["unseen_ha"]) == pytest.approx(0.59, 0.02)
    classes = tmp_path / "classes.png"
    classes.symlink_to(folder / "classified" / "sorghum-unet-colours.png")
    classes.with_suffix(".pgw").write_text(f"0.001\n0\n0\n-0.001\n{WEST}\n{NORTH}\n")
    assert "orange #ff7f0e" in cli("build", classes, "--crs", UTM, "--out", "x").stderr


def test_an_index_is_not_taken_for_cover_with_no_data(cli, tmp_path):
    ndvi = np.random.default_rng(0).uniform(-0.3, 0.8, (1, 40, 40)).astype("f4")
    path = write_picture(tmp_path / "ndvi.tif", ndvi, 0.5)
    run = cli("build", path, "--band-means", "cover", "--full-density", 9, "--out", tmp_path / "a")
    assert "--index-threshold" in run.stderr
    assert "--no-data" not in run.stderr


def test_coarse_pixels_are_warned_of(cli, picture):
    flags = "--detect", "green", "--out", "weeds.tif", "--force"
    assert "too coarse" in cli("detect", picture, *flags, "--min-size", 5).stderr
    assert "too coarse" not in cli("detect", picture, *flags, "--min-size", 30).stderr


def test_a_known_point_moves_the_picture(cli, picture):
    shown, true = (WEST + 3, NORTH - 4), (WEST + 4.5, NORTH - 6)
    for moved in (
        ("--shift", "1.5,-2"),
        ("--known-point", ",".join(map(str, (*shown, *to_lon_lat(*true))))),
    ):
        cli("detect", picture, "--detect", "green", *moved, "--out", "weeds.tif", "--force")
        with rasterio.open("weeds.tif") as weeds:
            assert weeds.transform @ (0, 0) == pytest.approx((WEST + 1.5, NORTH - 2), abs=0.005)


@pytest.mark.parametrize("form", ["points", "polygons", "flags", "table"])
def test_examples_come_in_any_form(cli, picture, painted, tmp_path, form):
    points, path = marked_places(painted[1]), tmp_path / "marks.geojson"
    if form == "table":
        rows = [
            f"{WEST + it.x},{NORTH - it.y},{'Weeds' if n < 8 else 'no weeds'}"
            for n, it in enumerate(points)
        ]
        (path := tmp_path / "marks.csv").write_text("\n".join(["x,y,note", *rows]))
    elif form == "flags":
        write_shapes(path, points, [{"id": n, "clean": n >= 8} for n in range(16)])
    else:
        shapes = shapely.buffer(points, 0.15) if form == "polygons" else points
        write_shapes(path, shapes, [{"class": "weedy" if n < 8 else "clean"} for n in range(16)])
    flags = "--detect", "examples", "--examples", path, "--out", "weeds.tif", "--json"
    found = cli("detect", picture, *flags).json
    assert found["examples"]["auc"] > 0.9
    assert found["weed_cover"] == pytest.approx((painted[1] == WEED).mean(), rel=0.5)


def test_examples_that_cannot_be_read_say_why(cli, picture, painted, tmp_path):
    points, path = marked_places(painted[1]), tmp_path / "marks.geojson"
    flags = "--detect", "examples", "--examples", path, "--out", "weeds.tif"
    for kinds, problem in (
        (["a"] * 16, "says which examples are weedy"),
        (["weedy"] * 8 + ["clean"] * 7 + ["stone"], "holds 'stone'"),
        (["weedy"] * 14 + ["clean"] * 2, "at least 3 of each"),
    ):
        write_shapes(path, points, [{"kind": kind} for kind in kinds])
        assert problem in " ".join(cli("detect", picture, *flags).stderr.split())
    assert not (tmp_path / "weeds.tif").exists()


def test_a_build_from_a_picture_sprays_its_weeds_and_shows_them(cli, picture, painted, tmp_path):
    flags = "--detect", "rows", *NOZZLES, "--cell", 0.5, "--block-length", 1, "--margin", 0.5
    summary = cli("build", picture, *flags, "--crop-price", 900, "--out", "a", "--json").json
    assert any("likely error of position" in warning for warning in summary["warnings"])
    found = summary["density"]["weeds"]["detection"]
    assert summary["mean_density_m2"] == pytest.approx(found["plants"] / 192, rel=0.1)
    taskmap = read_map(tmp_path / "a").taskmap
    south, east = np.indices(painted[1].shape)[:, 5::10, 5::10] * SCENE.pixel_m
    places = taskmap.field.frame.to_local(WEST + east.ravel(), NORTH - south.ravel(), UTM)
    sprayed = taskmap.rates_at(*places).reshape(east.shape) > 0
    assert sprayed[painted[1][5::10, 5::10] == WEED].mean() > 0.9 > 0.6 > sprayed.mean()
    report = (tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    assert all(f"from {kind} ground" in report for kind in ("weedy", "doubtful", "clean"))
    assert "Margin and least size" in report
    again = cli("build", "--job", "a/job.toml", "--out", "b", "--json").json
    assert again["tank_mix_l"] == summary["tank_mix_l"]
    assert (tmp_path / "a/weeds.tif").read_bytes() == (tmp_path / "b/weeds.tif").read_bytes()


def test_a_batch_takes_pictures(cli, picture, tmp_path):
    (tmp_path / "farm" / "north").mkdir(parents=True)
    shutil.copy(picture, tmp_path / "farm" / "north" / "survey.tif")
    (tmp_path / "job.toml").write_text('detect = "rows"\nboom = 6\nsections = 6\n')
    assert cli("batch", "farm", "--job", "job.toml", "--out", "out", "--json").json["built"] == [
        "north"
    ]
    assert (tmp_path / "out" / "north" / "weeds.tif").exists()


def test_the_rule_sprays_a_pictures_weeds_and_its_unseen_ground(cli, painted, tmp_path):
    bands, truth = painted[0].copy(), painted[1]
    is_clean = ndimage.maximum_filter(truth == WEED, 201, mode="constant", cval=True) == 0
    row, column = np.argwhere(is_clean)[0]
    bands[:, row - 50 : row + 50, column - 50 : column + 50] //= 10
    path, out = write_picture(tmp_path / "a.tif", bands, SCENE.pixel_m), tmp_path / "a"
    rule = "--spray-above", "any", "--margin", 0.2, "--position-error", 0.03
    summary = cli(
        "build", path, "--detect", "rows", *NOZZLES[:-2], *rule, "--out", out, "--json"
    ).json
    assert summary["product_saved_share"] > 0.4
    assert not any("position" in warning for warning in summary["warnings"])
    taskmap = read_map(out).taskmap
    south, east = np.column_stack([np.nonzero(truth == WEED), (row, column)]) * SCENE.pixel_m
    rates = taskmap.rates_at(*taskmap.field.frame.to_local(WEST + east, NORTH - south, UTM))
    assert (rates > 0).mean() > 0.95
    assert rates[-1] > 0


def test_the_drone_demo_runs_through_to_a_replay(cli, tmp_path):
    done = cli("demo", "--drone", tmp_path / "demo", "--json").json
    assert 0.5 < done["build"]["product_saved_share"] < 0.95
    assert done["replay"]["applied_l"] == pytest.approx(done["replay"]["prescribed_l"], rel=0.2)
    assert done["replay"]["keep_out_sprayed_m2"] == 0
