import json

import numpy as np
import pytest
from PIL import Image

from geostats import Model


@pytest.fixture
def meuse(cli, data):
    def run(*flags, value="z"):
        return cli("variogram", data / "oracles/inputs/meuse.csv", "--value", value, *flags)

    return run


def column(result, name):
    return [lag[name] for lag in result["lags"]]


def test_least_squares_is_close_to_gstats_on_nearly_the_same_lags(meuse, data):
    cases = {case["id"]: case for case in json.loads((data / "oracles/cases.json").read_text())}
    expected = cases["meuse_wls_sph_np_over_h2"]["result"]["gstat"]
    model = Model.parse(meuse("--fit", "wls", "--cutoff", 1500.25, "--json").json["model"])
    assert model.nugget == pytest.approx(expected["nugget"], abs=2e-3)
    assert model.structures[0].range_m == pytest.approx(expected["range"], rel=0.01)


def test_named_kinds_are_fitted_as_by_nlme(meuse):
    result = meuse("--model", "exp", "--drift", "sqrt_dist", "--json").json
    assert result["variable"] == "residuals of z"
    assert f"{Model.parse(result['model']):.3g}" == "0.0487 nug + 0.149 exp(193)"


def test_a_given_model_is_cross_validated_as_by_gstat(meuse):
    model = "0.05 nug + 0.17 exp(340, azimuth=40, ratio=0.6)"
    found = meuse("--model", model, "--drift", "sqrt_dist", "--json").json["cross_validation"]
    assert (found["rmse"], found["msdr"]) == pytest.approx((0.374950360819537, 1.03986456500238))


def test_indicator_and_cross_variograms(meuse):
    coded = meuse("--model", "1 nug", "--json", value="ind").json
    above = meuse("--model", "1 nug", "--indicator", np.log(500.5), "--json").json
    assert column(above, "semivariance") == column(coded, "semivariance")
    cross, plain = (meuse(*flags, "--json").json for flags in (["--cross", "z"], ["--fit", "wls"]))
    assert cross["model"] is None
    assert column(cross, "semivariance") == pytest.approx(column(plain, "semivariance"))


def test_directions_that_are_only_shown_do_not_change_the_fit(meuse):
    plain, shown = (meuse("--fit", "wls", "--json", *more) for more in ([], ["--directions", 90]))
    assert shown.json["model"] == plain.json["model"]


def test_a_ratio_above_one_reaches_furthest_across_its_azimuth(meuse):
    result = meuse("--model", "1 exp(100, azimuth=0, ratio=3)", "--json").json
    assert result["practical_range_m"] == pytest.approx(300 * np.log(20), rel=1e-4)


def test_directions_plot_and_table(meuse, tmp_path):
    run = meuse("--anisotropic", "--fit", "wls", "--lags", 8, "--out", tmp_path / "v")
    printed = Model.parse(run.stdout.split('--model "')[1].split('"')[0])
    assert printed.structures[0].azimuth_deg == pytest.approx(40, abs=15)  # Along the river.
    lags = np.genfromtxt(tmp_path / "v/variogram.csv", delimiter=",", names=True)
    assert set(lags["azimuth_deg"]) == {0, 45, 90, 135}
    assert Image.open(tmp_path / "v/variogram.png").width > 1000


@pytest.mark.parametrize("fit", ["reml", "wls"])
def test_a_clean_field_is_a_normal_case(cli, table, fit):
    x, y = np.indices((5, 5)).reshape(2, -1) * 20
    result = cli("variogram", table(x=x, y=y, count=[0] * 25), "--fit", fit, "--json").json
    assert result["model"] == "0 nug"
    assert not any(column(result, "semivariance"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cutoff", 1], "Raise the cutoff"),
        (["--directions", "north"], "--directions"),
        (["--model", "pow"], "least squares"),
        (["--cross", "lead"], "no column 'lead'"),
        (["--indicator", 6, "--transform", "log"], "0 or 1"),
        (["--fit", "wls", "--out", "plot.pdf"], "a folder, .png or .csv"),
    ],
)
def test_refusals(meuse, flags, message):
    run = meuse(*flags)
    assert run.code == 2
    assert message in run.stderr
