import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from pyogrio import raw
from pyproj import Transformer
from rasterio.transform import Affine

from hardware_sim import ReplayOptions, replay
from prescription import InputError, Job, build_batch, prescribe
from prescription.pipeline import steps
from prescription.taskmap import ExportOptions, prepare_delivery, read_map

CASES = Path(__file__).parents[2] / "cases" / "first-use"
BOUNDARY, SCORES, PATCHES = (CASES / it for it in ("long-acre.kml", "scores.csv", "patches.kml"))
RATES = "None=0,LOW=0,medium=60%,high=100%"
WEST, NORTH, UTM = 700_000, 6_600_000, "EPSG:32755"
NOZZLES = {"sections": 48, "margin": 0.1, "heading": 25}


def rates_at(taskmap, x, y, crs="EPSG:4326"):
    return taskmap.rates_at(*taskmap.field.frame.to_local(np.array(x), np.array(y), crs))


def write_raster(path, values, pixel_m, **more):
    height, width = values.shape
    place = {"crs": UTM, "transform": Affine(pixel_m, 0, WEST, 0, -pixel_m, NORTH)}
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, dtype=values.dtype, **place, **more
    ) as file:
        file.write(values, 1)
    return path


def write_patches(path, patches):
    """Boxes in metres from the rasters' corner, each with its properties."""
    to_degrees = Transformer.from_crs(UTM, 4326, always_xy=True).transform
    features = []
    for box, properties in patches:
        ring = shapely.get_coordinates(shapely.box(*box)) * [1, -1] + [WEST, NORTH]
        shape = {"type": "Polygon", "coordinates": [np.column_stack(to_degrees(*ring.T)).tolist()]}
        features.append({"type": "Feature", "properties": properties, "geometry": shape})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def at(result, *places):
    east, south = np.transpose(places)
    return rates_at(result.taskmap, WEST + east, NORTH - south, UTM).tolist()


@pytest.fixture
def field(tmp_path):
    return write_patches(tmp_path / "field.geojson", [((0, 0, 60, 60), {"name": "Home"})])


@pytest.fixture
def fallow(tmp_path):
    """A mask of 40 weeds of 10 cm, and their places."""
    rows, columns = np.random.default_rng(1).integers(40, 1160, (2, 40))
    mask = np.zeros((1200, 1200), np.uint8)
    for row, column in zip(rows, columns, strict=True):
        mask[row : row + 2, column : column + 2] = 1
    places = WEST + 0.05 * (columns + 1), NORTH - 0.05 * (rows + 1)
    return write_raster(tmp_path / "mask.tif", mask, 0.05), places


def scored_places():
    rows = [line.split(",") for line in SCORES.read_text().splitlines()[1:]]
    lat, lon, _, score = np.transpose(rows)
    return lon.astype(float), lat.astype(float), score


def test_scores_get_a_rate_for_each_class(cli, tmp_path):
    out = tmp_path / "out"
    run = cli(
        "build", SCORES, "--boundary", BOUNDARY, "--class-rates", RATES, "--out", out, "--json"
    )
    summary = json.loads(run.stdout)
    assert summary["method"] == "rule"
    assert summary["mean_density_m2"] is None
    assert "profit_per_ha" not in summary["plans"]["map"]
    assert 0.25 < summary["product_saved_share"] < 0.7
    assert summary["weeds_unsprayed_share"] < 0.25
    lon, lat, score = scored_places()
    rates = rates_at(read_map(out / "TASKDATA").taskmap, lon, lat)
    assert (rates[score == "High"] == 100).all()
    assert (rates[score == "Medium"] >= 60).all()
    assert (rates[score == "None"] == 0).mean() > 0.8
    for file in (file for file in out.rglob("*") if file.is_file() and file.name != "job.toml"):
        assert b"tralkoxydim" not in file.read_bytes().lower(), file
    again = prescribe(Job.parse(file=out / "job.toml"))
    assert np.array_equal(again.taskmap.rates, read_map(out).taskmap.rates)


@pytest.mark.parametrize(
    ("rule", "sprayed"),
    [
        ({"spray_above": "any"}, ["Low", "Medium", "High"]),
        ({"spray_above": "Medium"}, ["High"]),
        ({"spray_above": 10, "classes": "none=0,low=1-5,medium=6-20,high=21-99"}, ["Medium"]),
    ],
)
def test_a_sample_that_passed_is_always_sprayed(rule, sprayed):
    settings = {"survey": SCORES, "boundary": BOUNDARY, "cell": 4}
    lon, lat, score = scored_places()
    rates = rates_at(
        prescribe(Job.parse(settings | rule | {"spray_chance": 0.6})).taskmap, lon, lat
    )
    assert rates[np.isin(score, sprayed)].all()
    assert (rates[score == "None"] == 0).mean() > 0.5


def test_lone_high_counts_are_sprayed_and_a_lower_chance_sprays_more(tmp_path):
    places = [(x, y) for x in range(15, 150, 30) for y in range(15, 150, 30)]
    rows = (f"{x},{y},{100 * ((x, y) == (45, 75))}\n" for x, y in places)
    (path := tmp_path / "counts.csv").write_text("x,y,count\n" + "".join(rows))
    settings = {"survey": path, "origin": "5,52", "quadrat": 0.25, "spray_above": 20, "cell": 2}
    usual = prescribe(Job.parse(settings))
    assert usual.taskmap.rates_at([45, 45, 130], [75, 88, 20]).tolist() == [100, 100, 0]
    cautious = prescribe(Job.parse(settings | {"spray_chance": 0.001}), reuse=usual)
    assert cautious.summary()["product_saved_share"] < usual.summary()["product_saved_share"]


def test_cover_at_points_takes_a_threshold_of_cover(tmp_path):
    rows = (f"{x},{y},{x / 5}\n" for x in range(0, 101, 20) for y in range(0, 101, 20))
    (path := tmp_path / "walk.csv").write_text("x,y,Weed cover %\n" + "".join(rows))
    found = prescribe(
        Job.parse({"survey": path, "origin": "5,52", "spray_above": "10%", "cell": 2})
    )
    assert found.taskmap.rates_at([5, 90], [50, 50]).tolist() == [0, 100]
    assert found.summary()["mean_density_m2"] is None


def test_drawn_patches_get_their_class_rates_and_a_margin(cli, tmp_path):
    out, flags = tmp_path / "out", ("--class-rates", RATES, "--margin", "3", "--sprayer", "pwm")
    assert cli("build", PATCHES, "--boundary", BOUNDARY, *flags, "--out", out).code == 0
    taskmap = read_map(out).taskmap
    _, _, shapes, (names, *_) = raw.read(PATCHES, columns=["Name"])
    patches = taskmap.field.frame.shapes_to_local(shapely.force_2d(shapely.from_wkb(shapes)))
    for name, patch in zip(names, patches, strict=True):
        rate = {"High": 100, "Medium": 60, "Low": 0}[name]
        near, far = (shapely.get_coordinates(patch.buffer(by_m)).T for by_m in (2.9, 9))
        assert (taskmap.rates_at(*near)[taskmap.field.may_spray(*near)] == rate).all()
        assert taskmap.rates_at(*patch.centroid.coords[0]) == rate
        assert not taskmap.rates_at(*far).any()


@pytest.mark.parametrize(
    ("properties", "rule"),
    [
        ([{"id": 2, "Score": 1}, {"id": 1, "Score": 2}], {"class_rates": "1=0,2=100%"}),
        ([{"x": "Low 1"}, {"x": "HIGH patch"}], {"class_rates": "low=0,high=100 l/ha"}),
        ([{"class": "None"}, {"class": "heavy"}], {"spray_above": "any"}),
        ([{"class": "low"}, {"class": "high"}], {"spray_above": "low"}),
        ([{"density": 5}, {"density": 6}], {"spray_above": 5}),
        ([{"density": 5}, {"density": 6}], {"spray_above": "0.5", "units": "us"}),
        ([{"cover": 5}, {"cover": 6}], {"spray_above": "5%"}),
        ([{"c": "low"}, {"c": "high"}], {"spray_above": 8, "classes": "low=1-5,high=6+"}),
    ],
)
def test_patches_are_told_apart(properties, rule, field, tmp_path):
    boxes = (5, 5, 15, 15), (35, 35, 45, 45)
    path = write_patches(tmp_path / "patches.geojson", zip(boxes, properties, strict=True))
    found = prescribe(Job.parse({"survey": path, "boundary": field} | rule))
    assert at(found, (10, 10), (40, 40), (10, 50)) == [0, 100, 0]


def test_patches_carry_classes_and_a_background_by_profit_too(field, tmp_path):
    path = write_patches(tmp_path / "patches.geojson", [((5, 5, 35, 35), {"level": "High"})])
    settings = {"survey": path, "boundary": field, "classes": "low=1-9,high=50-150"}
    by_profit = settings | {"detections": "patches", "background": 4, "realizations": 11}
    density = prescribe(Job.parse(by_profit)).summary()["mean_density_m2"]
    assert density == pytest.approx(100 / 4 + 4 * 3 / 4, rel=0.02)
    by_rule = settings | {"class_rates": "low=50%,high=100%", "sprayer": "pwm", "background": 4}
    assert at(prescribe(Job.parse(by_rule)), (20, 20), (50, 50)) == [100, 50]


def test_a_fallow_mask_gets_small_spots_on_every_weed(cli, fallow, tmp_path):
    (path, places), out = fallow, tmp_path / "out"
    flags = "--spray-above", "any", "--margin", "0.1", "--sections", "48", "--heading", "25"
    summary = json.loads(cli("build", path, *flags, "--out", out, "--json").stdout)
    assert summary["weeds_unsprayed_share"] == 0
    assert summary["blocks"]["length_m"] == 0.5
    # A disc of 0.3 m touches between one and four blocks of 0.5 m.
    assert 40 * 0.25 < summary["plans"]["map"]["sprayed_ha"] * 10_000 < 40 * 1.0
    for part in ("map.gpkg", "TASKDATA", "shapefile"):
        assert rates_at(read_map(out / part).taskmap, *places, UTM).all(), part


def test_a_slider_does_not_read_the_mask_again(fallow, monkeypatch):
    settings = {"survey": fallow[0], "spray_above": "any"} | NOZZLES
    first = prescribe(Job.parse(settings))
    monkeypatch.delattr(steps, "read_weeds")
    wider = prescribe(Job.parse(settings | {"margin": 1}), reuse=first)
    fewer = prescribe(Job.parse(settings | {"spray_above": "3%"}), reuse=wider)
    assert wider.taskmap.rates.sum() > 4 * first.taskmap.rates.sum()
    assert fewer.summary()["weeds_unsprayed_share"] == 1


@pytest.mark.parametrize(
    ("machine", "length_m"),
    [({"speed": 8, "sections": 96}, 0.25), ({"sections": 96}, 0.5), ({"sections": 8}, 1.75)],
)
def test_spots_are_no_shorter_than_the_valve_can_make(fallow, machine, length_m):
    settings = {"survey": fallow[0], "spray_above": "any", "block_length": 0.25} | machine
    found = prescribe(Job.parse(settings))
    assert found.summary()["blocks"]["length_m"] == length_m
    assert found.summary()["weeds_unsprayed_share"] == 0


def test_weeds_get_their_rate_from_pulsed_nozzles_in_a_replay(tmp_path):
    rows, columns = np.random.default_rng(1).integers([[150], [10]], [[450], [110]], (2, 20))
    mask = np.zeros((600, 120), np.uint8)
    mask[rows, columns] = 1
    machine = {"sprayer": "pwm", "boom": 12, "sections": 24, "heading": 0, "margin": 0.1}
    survey = write_raster(tmp_path / "mask.tif", mask, 0.1)
    job = {"survey": survey, "spray_above": "any"} | machine
    unstated = prescribe(Job.parse(job))
    assert any("--settle" in warning for warning in unstated.warnings)
    assert (unstated.taskmap.rates > 0).sum() * 0.25 < 20 * 0.8
    taskmap = prescribe(Job.parse(job | {"settle": 0.55})).taskmap
    run = replay(taskmap, ReplayOptions(headlands=0))
    places = WEST + 0.1 * (columns + 0.5), NORTH - 0.1 * (rows + 0.5)
    x_m, y_m = taskmap.field.frame.to_local(*places, UTM)
    west, south, east, _ = run.bounds_m
    cell_m = (east - west) / run.applied_l_ha.shape[1]
    cells = ((y_m - south) / cell_m).astype(int), ((x_m - west) / cell_m).astype(int)
    assert np.percentile(run.applied_l_ha[cells], 15) > 90
    assert (taskmap.rates > 0).sum() * 0.25 < 20 * 2.6


def test_cover_has_classes_and_unseen_ground_is_sprayed(tmp_path):
    cover = np.zeros((60, 60), np.float32)
    cover[5:15, 5:15], cover[25:35, 25:35], cover[45:55, 45:55] = 0.01, 0.05, 0.3
    cover[45:50, 5:10] = np.nan
    settings = {"survey": write_raster(tmp_path / "cover.tif", cover, 1.0), "sprayer": "pwm"}
    places = (10, 10), (30, 30), (50, 50), (7, 47), (50, 10)
    classes = prescribe(Job.parse(settings | {"class_rates": "0-2%=0,2-10%=60%,10%+=100%"}))
    assert at(classes, *places) == [0, 60, 100, 100, 0]
    assert at(prescribe(Job.parse(settings | {"spray_above": "5%"})), *places) == [
        0,
        0,
        100,
        100,
        0,
    ]


def test_an_earlier_map_alone_is_grown_along_the_passes(field, tmp_path):
    patch = write_patches(tmp_path / "patch.geojson", [((25, 25, 35, 35), {})])
    pond = write_patches(tmp_path / "pond.geojson", [((29, 29, 31, 31), {})])
    rule = {"spray_above": "any", "heading": 0, "sections": 48}
    last_year = Job.parse(rule | {"survey": patch, "boundary": field, "no_spray": [pond]})
    prescribe(last_year).write(tmp_path / "old")
    found = prescribe(Job.parse(rule | {"earlier": tmp_path / "old"}))
    assert at(found, (30, 39), (40, 30), (27, 27), (30, 30), (5, 5)) == [100, 0, 100, 0, 0]
    found.write(tmp_path / "new")


def test_an_earlier_mask_loses_no_weed(fallow):
    path, (x, y) = fallow
    found = prescribe(Job.parse({"earlier": path, "spray_above": "any", "heading": 0}))
    assert rates_at(found.taskmap, x, y, UTM).all()
    assert 0.2 < found.summary()["product_saved_share"] < 0.8


def test_nozzle_spots_by_profit_survive_a_coarse_terminal(fallow):
    settings = {"survey": fallow[0], "band_means": "mask", "full_density": 9000, "sprayer": "pwm"}
    found = prescribe(Job.parse(settings | NOZZLES | {"application_cost": 0, "realizations": 11}))
    coarse = prepare_delivery(found.taskmap, ExportOptions(max_cells=60)).exported
    sprayed = rates_at(found.taskmap, *fallow[1], UTM)
    assert sprayed.any()
    assert (rates_at(coarse, *fallow[1], UTM) >= sprayed).all()


def test_a_named_product_fills_the_tank_and_a_batch_needs_none(fallow, tmp_path):
    product = {"product_name": "Roundup", "product_rate": "2 l/ha", "spray_above": "any"}
    summary = prescribe(Job.parse({"survey": fallow[0]} | product)).summary()
    assert summary["product_l"] == pytest.approx(2 * summary["plans"]["map"]["sprayed_ha"])
    (tmp_path / "fields" / "Home").mkdir(parents=True)
    fallow[0].rename(tmp_path / "fields" / "Home" / "survey.tif")
    job = Job.parse({"spray_above": "any"})
    assert build_batch(tmp_path / "fields", tmp_path / "out", job, workers=1).built == ["Home"]


@pytest.mark.parametrize(
    ("survey", "rule", "words"),
    [
        (SCORES, {"class_rates": "low=0,high=100%"}, "medium"),
        (SCORES, {"spray_above": 5}, "--classes"),
        (SCORES, {"spray_above": "5%"}, "given as classes"),
        (PATCHES, {"class_rates": "low=0,high=100%"}, "'Medium' in column"),
        (PATCHES, {"spray_above": 5}, "--full-density"),
        (PATCHES, {"spray_above": "any", "sprayer": "injection"}, "--product-rate"),
    ],
)
def test_a_rule_that_does_not_fit_is_explained(survey, rule, words):
    with pytest.raises(InputError, match=words):
        prescribe(Job.parse({"survey": survey, "boundary": BOUNDARY, "cell": 8} | rule))


def test_with_no_product_the_cab_note_still_has_crop_cautions_and_loads(field, tmp_path):
    told = {"crop": "corn", "caution": "Not above 25 C", "tank_size": 20, "spray_above": "any"}
    prescribe(Job.parse(told | {"survey": field, "boundary": field})).write(tmp_path / "out")
    (note,) = (tmp_path / "out").glob("*.txt")
    for words in ("Crop: maize", "Not above 25 C", "Load 1, a full tank of 20", "No product was"):
        assert words in note.read_text()


def test_a_batch_adds_up_every_product(cli, field, tmp_path):
    table = tmp_path / "fields.csv"
    table.write_text("name,survey,boundary\n" + "".join(f"{n},{field},{field}\n" for n in "AB"))
    tank = ["--product-name", "Dry", "--product-rate", "20 g/ha"]
    tank += ["--product-name", "Wet", "--product-rate", "2 l/ha"]
    out = tmp_path / "out"
    run = cli("batch", table, "--spray-above", "any", *tank, "--workers", 1, "--out", out)
    totals = json.loads((out / "batch.json").read_text())
    assert totals["product_kg"] == {"Dry": pytest.approx(0.02 * 0.72, rel=0.05)}
    assert totals["product_l"] == {"Wet": pytest.approx(2 * 0.72, rel=0.05)}
    assert " g of Dry" in run.stdout
    assert "kg of Dry; " in (out / "fields.csv").read_text()


def test_a_cover_threshold_on_classes_names_the_rule_that_fits():
    with pytest.raises(InputError, match="Give --spray-above any"):
        prescribe(Job.parse({"survey": PATCHES, "boundary": BOUNDARY, "spray_above": "5%"}))
