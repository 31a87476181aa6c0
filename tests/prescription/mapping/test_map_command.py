import json

import numpy as np
import pytest
import rasterio
from PIL import Image
from pyproj import Transformer
from scipy.stats import lognorm, ncx2

GRID_X, GRID_Y = np.indices((5, 5)).reshape(2, -1) * 20
NESTED = "0.05 nug + 0.25 sph(600, azimuth=30, ratio=0.5) + 0.35 exp(500, azimuth=50, ratio=0.4)"


def read(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))


@pytest.fixture
def estimate(cli, table, tmp_path):
    """Run `map --at` and return the CSV and the JSON."""

    def run(survey, x, y, *flags):
        out, at = tmp_path / "out.csv", table("at.csv", x=x, y=y)
        result = cli("map", survey, "--at", at, "--out", out, "--force", "--json", *flags).json
        return read(out), result

    return run


@pytest.mark.parametrize(
    ("case", "flags"),
    [
        ("ok", ["--model", NESTED]),
        ("sk", ["--model", NESTED, "--mean", "5.9"]),
        ("block_ok", ["--model", NESTED, "--block", "40"]),
        ("uk", ["--model", NESTED, "--drift", "x,y"]),
        ("ok_nmax16", ["--model", "0.05 Nug + 0.59 Sph(900)", "--neighbours", "16"]),
        ("ked", ["--model", "0.05 nug + 0.17 exp(340, az=40, ratio=0.6)", "--drift", "sqrt_dist"]),
    ],
)
def test_estimates_at_points_equal_r(cli, data, tmp_path, case, flags):
    inputs, out = data / "oracles/inputs", tmp_path / "out.csv"
    at = inputs / "meuse_targets.csv"
    assert (
        cli("map", inputs / "meuse.csv", "--value", "z", "--at", at, "--out", out, *flags).code == 0
    )
    found, expected = read(out), read(data / f"oracles/expected/meuse_{case}.csv")
    assert found.dtype.names == ("x", "y", "estimate", "variance")
    for name in found.dtype.names:
        np.testing.assert_allclose(found[name], expected[name], 0, 1e-9 * expected[name].max())


def test_log_transform_is_lognormal_kriging_of_rs_answer(data, estimate):
    expected = read(data / "oracles/expected/bjertorp_sk.csv")
    model = "0.08 nug + 0.35 sph(110, az=25, ratio=0.6) + 0.5 exp(120, az=100, ratio=0.75)"
    flags = ["--value", "count", "--transform", "log", "--mean", "4.05", "--model", model]
    survey = data / "oracles/inputs/bjertorp.csv"
    found, _ = estimate(survey, expected["x"], expected["y"], *flags, "--threshold", 50)
    truth = lognorm(np.sqrt(expected["variance"]), scale=np.exp(expected["estimate"]))
    np.testing.assert_allclose(found["estimate"], truth.mean())
    np.testing.assert_allclose(found["variance"], truth.var())
    np.testing.assert_allclose(found["chance_above"], truth.sf(50))


@pytest.mark.parametrize("chance", ["gaussian", "indicator"])
def test_normal_scores_of_mostly_zeros_keep_the_mean_and_the_share(data, estimate, chance):
    path = data / "surveys/weed_viola1995.csv"
    viola, flags = read(path), ["--transform", "normal-score", "--threshold", 0, "--chance", chance]
    found, _ = estimate(path, viola["x"] + 5, viola["y"] - 5, *flags)
    assert found["estimate"].mean() == pytest.approx(viola["count"].mean(), rel=0.12)
    assert found["chance_above"].mean() == pytest.approx(np.mean(viola["count"] > 0), abs=0.04)
    exact, _ = estimate(path, viola["x"], viola["y"], *flags)
    np.testing.assert_allclose(exact["estimate"], viola["count"], atol=1e-9)
    np.testing.assert_allclose(exact["chance_above"], viola["count"] > 0, atol=1e-9)


@pytest.mark.parametrize(("threshold", "fault"), [(0, "many values equal 0"), (2.5, "are skewed")])
def test_chances_that_assume_too_much_are_flagged(data, estimate, threshold, fault):
    flags = ["--model", "1 nug + 3 exp(50)", "--threshold", threshold]
    _, result = estimate(data / "surveys/weed_viola1995.csv", [50], [50], *flags)
    assert fault in result["warnings"][-1]


@pytest.mark.parametrize(("model", "fault"), [("0.01 nug", "too low"), ("16 nug", "far above")])
def test_a_poor_return_from_logarithms_is_flagged(data, estimate, model, fault):
    flags = ["--model", model, "--transform", "log"]
    _, result = estimate(data / "surveys/weed_viola1995.csv", [50], [50], *flags)
    assert fault in result["warnings"][-1]


def test_negative_values_and_measurement_error(table, estimate):
    survey = table(x=[0, 0, 500], y=[0, 0, 0], anomaly=[-4, -8, -5], noise=[1, 3, 1])
    flags = ["--value", "anomaly", "--model", "3 sph(50)", "--mean=-1", "--error-variance", "noise"]
    found, result = estimate(survey, [0], [0], *flags)
    # The two pool to -5 with variance 0.75, and 3 / 3.75 of the departure from -1 is kept.
    assert (found["estimate"][0], found["variance"][0]) == pytest.approx((-4.2, 0.6))
    assert not any("below zero" in warning for warning in result["warnings"])


def test_repeated_places(table, estimate):
    survey = table(x=[0, 0, 50, 0], y=[0, 0, 0, 50], count=[4, 9, 0, 2])
    found, result = estimate(survey, [0, 25], [0, 25], "--model", "10 sph(100)")
    assert found["estimate"][0] == pytest.approx(6.5)
    assert "4 samples lie at 3 places, and were pooled." in result["warnings"]


def test_near_twins_under_a_gaussian_model(table, estimate):
    survey = table(x=[0, 0.01, 50, 0], y=[0, 0, 0, 50], count=[0, 40, 0, 2])
    found, _ = estimate(survey, GRID_X / 2, GRID_Y / 2, "--model", "300 gau(100)")
    assert found["estimate"][0] == pytest.approx(20)
    assert np.abs(found["estimate"]).max() < 40


@pytest.mark.parametrize(("count", "transform"), [(0, "log"), (7, "none"), (7, "normal-score")])
def test_constant_data(table, cli, tmp_path, count, transform):
    survey = table(x=GRID_X, y=GRID_Y, count=[count] * 25)
    out = tmp_path / ("map" if count == 0 else "map.tif")
    result = cli("map", survey, "--transform", transform, "--cell", 2, "--out", out, "--json").json
    assert (result["min_estimate"], result["max_estimate"]) == pytest.approx((count, count))
    assert result["warnings"] == [f"Every value is {count}, so there is no variation to map."]


def test_longitude_and_latitude_agree_with_utm(table, cli, tmp_path):
    east, north = GRID_X + 500_000.0, GRID_Y + 5_760_000.0
    lon, lat = Transformer.from_crs(32632, 4326, always_xy=True).transform(east, north)
    values, results = np.sin(GRID_X / 25) + GRID_Y / 40, []
    for x, y in [("lon", lon), ("lat", lat)], [("x", east), ("y", north)]:
        survey = table(**{x[0]: x[1], y[0]: y[1]}, ph=values)
        at = table("at.csv", **{name: (axis[1:] + axis[:-1]) / 2 for name, axis in (x, y)})
        out = tmp_path / f"{x[0]}.csv"
        assert cli("map", survey, "--model", "1 exp(40)", "--at", at, "--out", out).code == 0
        results.append(read(out))
    assert results[0]["x"] == pytest.approx((lon[1:] + lon[:-1]) / 2, abs=1e-12)
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(results[0][name], results[1][name], atol=1e-3)


def test_missing_counts_are_dropped_and_listed(table, estimate):
    survey = table(x=GRID_X, y=GRID_Y, count=np.where(np.arange(25) == 7, np.nan, GRID_X))
    found, result = estimate(survey, [20], [40])
    assert found["estimate"][0] == pytest.approx(20, abs=2)
    assert result["samples"] == 24
    assert "left out 1 row (9) with no 'count'" in result["warnings"][0]


@pytest.mark.parametrize("kind", ["sph", "gau"])
def test_negative_estimates_point_to_a_transform_that_cures_them(table, estimate, kind):
    survey = table(x=GRID_X, y=GRID_Y, count=200 * (np.arange(25) == 12))
    x, y = np.indices((17, 17)).reshape(2, -1) * 5
    found, result = estimate(survey, x, y, "--model", f"1600 {kind}(60)")
    assert found["estimate"].min() < -4
    assert any("--transform log or normal-score" in warning for warning in result["warnings"])
    for transform in ("log", "normal-score"):
        found, _ = estimate(survey, x, y, "--model", f"0.1 {kind}(60)", "--transform", transform)
        assert found["estimate"].min() >= 0


def test_a_bad_point_is_named_by_its_row(table, cli, tmp_path):
    survey, at = table(x=GRID_X, y=GRID_Y, ph=GRID_X), table("at.csv", x=["gate"], y=[20])
    run = cli("map", survey, "--at", at, "--out", tmp_path / "out.csv")
    assert run.code == 2
    assert "at.csv, row 2: 'gate' in column 'x'" in run.stderr


def test_square_roots_come_back_as_the_square_of_a_normal_variable(table, estimate):
    flags = ["--transform", "sqrt", "--model", "4 nug", "--mean", 3, "--threshold", 25]
    found, _ = estimate(table(x=GRID_X, y=GRID_Y, count=GRID_X), [5], [5], *flags)
    truth = ncx2(1, 9 / 4, scale=4)
    expected = [truth.mean(), truth.var(), truth.sf(25)]
    assert list(found[0])[2:] == pytest.approx(expected, abs=1e-4)


def test_a_mistyped_position_is_pointed_out(table, estimate):
    survey = table(x=np.where(np.arange(25) == 3, 900, GRID_X), y=GRID_Y, ph=GRID_Y)
    _, result = estimate(survey, [10, 10_000], [10, 10], "--model", "900 sph(80)")
    assert "position of 1 row (5)" in result["warnings"][0]
    assert "say little about 1 row (3)" in result["warnings"][1]


def test_a_drift_that_holds_the_whole_pattern_draws_no_warning(table, estimate):
    survey = table(x=GRID_X, y=GRID_Y, ph=5 + GRID_X / 40 + np.arange(25) % 2 / 10)
    _, result = estimate(survey, [10], [10], "--drift", "x")
    assert not result["warnings"]
    assert "follows the drift alone" in result["notes"][-1]


def test_no_input_is_overwritten(table, cli):
    survey, at = table(x=GRID_X, y=GRID_Y, ph=GRID_X), table("at.csv", x=[5], y=[5])
    for command in (["map", "--at", at, "--out", at], ["variogram", "--out", survey]):
        assert "one of the files to be read" in cli(*command, survey, "--force").stderr


def test_ten_thousand_points(table, estimate):
    x, y = np.random.default_rng(0).uniform(0, 800, (2, 10_000))
    survey = table(x=x, y=y, height=np.sin(x / 50) * np.cos(y / 70))
    flags = ["--model", "0.3 exp(200)", "--neighbours", 12]
    found, _ = estimate(survey, GRID_X * 9 + 9, GRID_Y * 9 + 9, *flags)
    assert found["estimate"] == pytest.approx(
        np.sin(found["x"] / 50) * np.cos(found["y"] / 70), abs=0.03
    )


def test_a_checkerboard_gets_advice_to_spray_uniformly(table, estimate):
    found, result = estimate(table(x=GRID_X, y=GRID_Y, count=np.arange(25) % 2 * 10), [10], [30])
    assert found["estimate"] == pytest.approx([4.8])
    assert "no usable pattern" in result["warnings"][0]
    assert "uniform rate" in result["warnings"][1]


def boundary(path, ring):
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [[*ring, ring[0]]]}))
    return path


def test_a_map_lies_where_the_field_does(table, cli, tmp_path):
    east, north = GRID_X + 500_000.0, GRID_Y + 5_760_000.0
    to_degrees = Transformer.from_crs(32632, 4326, always_xy=True).transform
    corners = [to_degrees(500_000 + x, 5_760_000 + y) for x, y in [(-9, -9), (99, -9), (-9, 99)]]
    survey = table(x=east, y=north, **{"<b>$p_$": GRID_X + 10 * GRID_Y})
    flags = ["--crs", "EPSG:32632", "--boundary", boundary(tmp_path / "field.geojson", corners)]
    flags += ["--model", "0.01 nug + 1 pow(1, shape=1.9)", "--cell", 1, "--out", tmp_path / "map"]
    assert cli("map", survey, *flags, "--threshold", 300).code == 0
    places = [(500_060.5, 5_760_010.5), (500_010.5, 5_760_060.5), (500_080.5, 5_760_080.5)]
    for name, expected in [("estimate", [165.5, 615.5]), ("chance_above", [0, 1])]:
        with rasterio.open(tmp_path / f"map/{name}.tif") as file:
            assert file.crs.to_epsg() == 32632
            found = [value[0] for value in file.sample(places)]
        assert found == pytest.approx([*expected, np.nan], rel=0.02, abs=1e-6, nan_ok=True)
    page = (tmp_path / "map/map.html").read_text("utf-8")
    assert "Map of &lt;b&gt;$p_$" in page
    assert page.count("data:image/png") == 2
    summary = json.loads((tmp_path / "map/summary.json").read_text())
    assert (summary["version"], summary["estimates"]) == (1, pytest.approx(108**2 / 2, rel=0.02))

    assert "--force" in cli("map", survey, *flags).stderr
    assert cli("map", survey, *flags[:-1], tmp_path / "map.png").code == 0
    assert Image.open(tmp_path / "map.png").width > 1000


def test_a_boundary_elsewhere_is_refused_with_both_extents(table, cli, tmp_path):
    survey = table(lon=-106.63 + GRID_X / 7e4, lat=52.13 + GRID_Y / 1e5, count=GRID_X)
    far = boundary(tmp_path / "far.geojson", [(-106.5, 52.1), (-106.49, 52.1), (-106.5, 52.11)])
    run = cli("map", survey, "--boundary", far, "--out", tmp_path / "map")
    assert run.code == 2
    assert "x -106.63000 to" in run.stderr and "x -106.50000 to" in run.stderr


@pytest.mark.parametrize(
    ("columns", "flags", "message"),
    [
        ({"x": [0] * 25, "y": [0] * 25}, [], "GPS may have frozen"),
        ({"count": GRID_X - 20}, ["--transform", "log"], "row 2: -20 has no logarithm"),
        ({"count": [np.nan] * 25}, ["--value", "count"], "no numbers in column 'count'"),
        ({"count": [-3.4e38] * 25}, [], "too large to be a measurement"),
        ({}, ["--model", "1 sph(90,5)"], "--model: Cannot read '5'"),
        ({}, ["--model", "cubic"], "not a kind of structure"),
        ({}, ["--model", "0 nug"], "describes no data"),
        ({}, ["--transform", "log", "--model", "9000 sph(30)", "--cell", 5], "of the logarithms"),
        ({}, ["--cell", 0.001], "Use --cell 0.027 or more"),
        ({}, ["--cell", 1000], "Lower --cell"),
        ({}, ["--drift", "x,y", "--neighbours", 2, "--model", "1 nug"], "at least 3"),
        ({}, ["--slope"], "needs terrain"),
        ({}, ["--mean", 1, "--drift", "x"], "leave out --drift"),
        ({"ph": GRID_Y}, ["--drift", "ph"], "--covariate FILE:ph"),
        ({}, ["--error-variance=-1"], "0 or more"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(table, cli, tmp_path, columns, flags, message):
    survey = table(**{"x": GRID_X, "y": GRID_Y, "count": GRID_X, **columns})
    run = cli("map", survey, *flags, "--out", tmp_path / "map")
    assert run.code == 2
    assert message in run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["survey.csv"]
