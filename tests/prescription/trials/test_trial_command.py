"""`weedrx trial`: lay out, harvest a field whose truth is known, and analyse."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from matplotlib.colors import to_hex

from benchmarks import generated_trials as truth
from prescription.base.drawing import UNSPRAYED
from prescription.base.frame import LocalFrame
from prescription.files.tables.writing import write_csv
from prescription.taskmap import read_map
from prescription.trials import TrialOptions, lay_out_trial
from prescription.trials.strips import models, plots

FRAME = LocalFrame(13.1, 55.7)
OUTLINE = shapely.box(0, 0, 170, 330).difference(shapely.box(70, 150, 90, 170))
DITCH = shapely.box(0, 250, 60, 256)
NITROGEN = ("--rates", "0,60,120,180", "--recommended", 100)
PRICES = (
    "--yield-unit",
    "t/ha",
    "--crop-price",
    truth.PRICE_PER_T,
    "--input-price",
    truth.COST_PER_KG,
)


def write_shapes(path, **shapes):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": FRAME.shapes_from_local(shape).__geo_interface__,
        }
        for name, shape in shapes.items()
    ]
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def rates_on(folder, x_m, y_m):
    """What the terminal's own file gives."""
    taskmap = read_map(Path(folder) / "TASKDATA").taskmap
    return taskmap.rates_at(*taskmap.field.frame.to_local(*FRAME.from_local(x_m, y_m)))


@pytest.fixture
def lay_out(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_shapes("field.geojson", Home=OUTLINE)
    write_shapes("ditch.geojson", ditch=DITCH)
    field = ["--boundary", "field.geojson", "--no-spray", "ditch.geojson", "--boom", 12]
    return lambda *flags, out="plan": cli("trial", *field, "--heading", 0, *flags, "--out", out)


def harvest(response_at, step_m=12.0):
    x_m, y_m = (
        axis.ravel() for axis in np.meshgrid(np.arange(6, 170, 12), np.arange(3, 330, step_m))
    )
    yields = response_at(rates_on("plan", x_m, y_m), y_m)
    yields += np.random.default_rng(0).normal(0, 0.05, len(x_m))
    write_csv(
        Path("yield.csv"),
        ["lon", "lat", "Yield"],
        zip(*FRAME.from_local(x_m, y_m), yields, strict=True),
    )


@pytest.fixture
def analyse(cli, tmp_path):
    """On a small generated trial in plain metres. Keywords replace or add columns."""
    trial = truth.strip_trial(
        truth.curves_with([80, 160]), 0, replicates=2, segments=10, sd_t_ha=0.1
    )

    def run(*flags, prices=PRICES, **changes):
        own = {
            "x": trial.xy_m[:, 0],
            "y": trial.xy_m[:, 1],
            "rate": trial.rate,
            "yield": trial.yield_t_ha,
        }
        columns = own | {name: change(trial) for name, change in changes.items()}
        write_csv(tmp_path / "y.csv", list(columns), zip(*columns.values(), strict=True))
        return cli("trial", tmp_path / "y.csv", *prices, *flags)

    return run


def test_a_nitrogen_trial_goes_from_layout_to_the_best_rates(cli, lay_out, monkeypatch):
    plan = lay_out(*NITROGEN, "--nitrogen-share", 0.5, "--json").json
    drawn = [strip["rate"] for strip in plan["strips"]]
    assert [sorted(drawn[at : at + 4]) for at in (0, 4, 8)] == [[0, 60, 120, 180]] * 3
    assert drawn[:4] != drawn[4:8]
    assert rates_on("plan", np.arange(18, 160, 12), 100).tolist() == [2 * rate for rate in drawn]
    assert rates_on("plan", [5, 80, 80, 30], [100, 5, 160, 253]).tolist() == [200, 200, 0, 0]

    curves = truth.curves_with([70, 150])
    harvest(
        lambda kg, y_m: np.sum(curves[(y_m > 165) * 1] * (kg[:, None] / 2) ** [0, 1, 2], axis=1),
        1.0,
    )
    write_shapes(
        "zones.geojson", south=shapely.box(0, 0, 170, 165), north=shapely.box(0, 165, 150, 330)
    )
    monkeypatch.setattr(models, "_SEGMENTS", 250)
    flags = ["--layout", "plan", "--zones", "zones.geojson", *PRICES, "--out", "result", "--json"]
    found = cli("trial", "yield.csv", *flags).json
    best = {site["name"]: site["rate"] for site in found["sites"]}
    assert best == pytest.approx({"south": 70, "north": 150}, abs=2)
    assert found["points"] > 2000 > found["points_fitted"]
    assert "averaged along their strips" in " ".join(found["notes"])
    assert found["conclusions"][0].startswith("Varying the rate by site")
    # The layout's keep-out ground and fertiliser carry over without being named again.
    wanted = 2 * np.array([best["south"], best["north"], found["uniform"]["rate"], 0, 0])
    assert rates_on("result", [40, 40, 165, 80, 30], [60, 300, 300, 160, 253]) == pytest.approx(
        wanted, abs=0.1
    )
    assert Path("result/report.html").read_text(encoding="utf-8").count("data:image/png") == 4


def test_a_herbicide_trial_is_in_tank_mix_and_never_above_label(cli, lay_out):
    flags = ["--input", "herbicide", "--herbicide", "tralkoxydim", "--carrier", 200]
    assert lay_out(*flags).code == 0
    taskmap = read_map(Path("plan")).taskmap
    assert (taskmap.rate_unit, taskmap.metered, taskmap.label_rate) == ("l/ha", "tank mix", 200)
    assert np.unique(taskmap.rates).tolist() == [0, 100, 150, 200]

    # In the south more than the label dose would pay; in the north no dose does.
    harvest(lambda litres, y_m: 4 + (y_m < 165) * (litres / 100 - 0.02 * (litres / 100) ** 2))
    # By harvest the folder has moved away from the field's files.
    Path("archive").mkdir()
    Path("plan").rename("archive/plan")
    flags = ["--layout", "archive/plan", "--sites", 2, *PRICES[:4], "--out", "result", "--json"]
    found = cli("trial", "yield.csv", *flags).json
    assert sorted(site["rate"] for site in found["sites"]) == [0, 1]
    assert rates_on("result", [40, 40], [60, 300]).tolist() == [200, 0]
    field = read_map(Path("result")).taskmap.field
    assert field.area_ha == pytest.approx(taskmap.field.area_ha)
    assert field.exclusions.area == pytest.approx(400 + 360, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--input", "herbicide", "--rates", "0,0.5,1.2"], "above the label dose"),
        (["--input", "herbicide", "--rates", "0,0.25,1"], "One tank cannot give 0.25"),
        (["--rates", "0,100", "--recommended", 100], "3 to 20 rates"),
        (["--rates", "0,60,120"], "--recommended"),
        ([*NITROGEN, "--replicates", 4], "room for 12"),
        ([*NITROGEN, "--headland", 200], "room for 0"),
        ([*NITROGEN, "--levels", 2], "merge rates"),
        ([*NITROGEN, "--herbicide", "diclofop"], "--input herbicide"),
    ],
)
def test_a_layout_that_cannot_work_is_refused(lay_out, flags, words):
    run = lay_out(*flags)
    assert run.code == 2
    assert words in run.stderr
    assert not Path("plan").exists()


def test_las_rosas_needs_a_year_and_its_strips_are_found(cli, data, tmp_path):
    header, *lines = (data / "surveys/lasrosas_corn.csv").read_text().splitlines()
    (tmp_path / "some.csv").write_text("\n".join([header, *lines[::5]]))
    flags = [
        tmp_path / "some.csv",
        "--rate-column",
        "nitro",
        "--zones",
        "topo",
        "--yield-unit",
        "q/ha",
    ]
    flags += ["--crop-price", 68.5, "--input-price", 0.4348, "--json"]
    assert "--where year=1999" in cli("trial", *flags).stderr
    found = cli("trial", *flags, "--where", "year=1999").json
    named = cli("trial", *flags, "--where", "year=1999", "--strip", "rep,nf").json
    assert found["strips"] == named["strips"] == 18
    scores = [[model["log_likelihood"] for model in run["models"]] for run in (found, named)]
    assert scores[0] == pytest.approx(scores[1], abs=0.01)
    assert [site["name"] for site in found["sites"]] == ["E", "HT", "LO", "W"]
    # The hilltop's strips yield 4.6 to 5.9 t/ha, though its fitted constant is far higher.
    assert 4.5 < found["sites"][1]["yield_t_ha"] < 6
    assert "longitude and latitude" in " ".join(found["notes"])


def test_us_units_give_the_same_advice(analyse):
    metric = analyse("--sites", 2, "--recommended", 112.085, "--json").json
    prices = ["--units", "us", "--yield-unit", "bu/ac", "--bushel", 56]
    prices += ["--crop-price", 2.4947, "--input-price", 0.16964, "--recommended", 100]
    columns = {"rate": lambda t: t.rate / 1.120851, "yield": lambda t: t.yield_t_ha / 0.0627677}
    us = analyse("--sites", 2, "--json", prices=prices, **columns).json
    assert [site["rate"] for site in us["sites"]] == pytest.approx(
        [site["rate"] for site in metric["sites"]], abs=0.6
    )
    for step, gain in metric["gains_per_ha"].items():
        assert us["gains_per_ha"][step]["fitted"] == pytest.approx(gain["fitted"], abs=0.05)
    assert "lb N/ac" in us["conclusions"][0]


def test_three_rates_leave_no_treatment_effect(analyse):
    rate = {"rate": lambda t: np.where(np.isin(t.rate, [0, 101, 202]), t.rate, np.nan)}
    found = analyse("--sites", 1, "--json", **rate).json
    assert found["errors"]["treatment"] == 0
    assert [test["full"] for test in found["tests"]] == [2, 3, 4]
    assert found["conclusions"][0].startswith("The best rate is")


def test_applied_rates_are_rounded_and_bad_points_reported(analyse):
    flags = ["--sites", 2, "--rates", "0,67,101,134,168,202", "--json"]
    columns = {
        "rate": lambda t: [30, *(t.rate * np.linspace(0.98, 1.02, 120))[1:]],
        "yield": lambda t: [*t.yield_t_ha[:-3], "", 0, 999],
    }
    found = analyse(*flags, **columns).json
    assert found["points"] == 116
    assert [warning.partition("left out ")[2][:16] for warning in found["warnings"]] == [
        "2 rows (119, 120",
        "1 row (2) with a",
        "1 row (121) with",
    ]
    assert [site["rate"] for site in found["sites"]] == pytest.approx([80, 160], abs=10)


@pytest.mark.parametrize(
    ("flags", "keys", "words"),
    [
        ([], {"prices": []}, "--yield-unit (t/ha"),
        ([], {"yield": lambda t: t.yield_t_ha * 1000}, "Check --yield-unit"),
        ([], {"yield": lambda t: 5 + t.rate / 100}, "no scatter"),
        ([], {"rate": lambda t: t.rate + np.arange(120) / 99}, "planned ones with --rates"),
        ([], {"rate": lambda t: np.random.default_rng(0).permutation(t.rate)}, "--strip"),
        (["--strip", "rate"], {}, "needs repeats"),
        (["--sites", 30], {}, "fewer or larger sites"),
        (["--sites", "many"], {}, "as 6 or as 3x2"),
        (["--recommended", 250], {}, "outside the rates tested"),
        (["--input", "herbicide"], {}, "--label-dose"),
        (["--zones", "soil"], {}, "no column 'soil'"),
        (["--trim", 500], {}, "leaves nothing"),
    ],
)
def test_an_analysis_that_cannot_work_is_refused(analyse, flags, keys, words):
    run = analyse(*flags, **keys)
    assert run.code == 2
    assert words in run.stderr


def test_a_trial_says_that_it_does_not_follow_a_curve(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bend = shapely.LineString([(20, 0), (35, 110), (35, 220), (20, 330)])
    write_shapes("field.geojson", **{"Home": OUTLINE, "Guidance bend": bend})
    line = ["trial", "--boundary", "field.geojson", "--boom", 12, *NITROGEN, "--out", "plan"]
    named = cli(*line, "--ab-line", "Guidance bend")
    assert named.code == 2 and "'Guidance bend' is not straight" in named.stderr
    assert "curved guidance: 'Guidance bend'. Drive at 0.0°" in cli(*line).stderr


def test_rate_0_has_the_colour_that_it_has_in_a_report(lay_out):
    settings = {"boundary": "field.geojson", "boom": 12, "rates": "0,60,120", "recommended": 100}
    findings = lay_out_trial(TrialOptions.parse(settings))
    (layout,) = findings.draw().values()
    assert to_hex(layout.axes[0].collections[0].get_facecolor()[0]) == UNSPRAYED
    (image,) = plots._taskmap(findings.delivery, "metric").axes[0].images
    assert to_hex(image.to_rgba(0.0)) == UNSPRAYED != to_hex(image.to_rgba(60.0))
