import csv
import json

import numpy as np
import pytest

from benchmarks.fields import as_flags, write_stony_plain
from prescription.scouting import StudyOptions, study_scouting

SMALL = ("study", "--area", 1, "--fields", 4, "--json")
HERE = ("--workers", 1)


def test_results_depend_neither_on_workers_nor_on_the_other_designs(cli):
    alone = cli(*SMALL, *HERE, "--designs", "random:12").json
    together = cli(*SMALL, "--workers", 2, "--designs", "grid:5,random:12").json
    assert alone["designs"] == together["designs"][1:]
    assert alone["without_counts"] == together["without_counts"]


def test_cheap_counts_pay_when_seasons_differ_and_dear_ones_do_not(cli):
    flags = (*SMALL, *HERE, "--designs", "grid:20", "--season-cv", 2)
    cheap, dear = cli(*flags, "--visit-cost", 0, "--count-cost", 0.01).json, cli(*flags).json
    assert cheap["conclusions"][0].startswith("Count 20 places (grid) and spray")
    assert dear["conclusions"][0].startswith("Do not scout")
    gains = [study["designs"][0]["map"]["gain_per_ha"]["mean"] for study in (cheap, dear)]
    assert gains[0] - gains[1] == pytest.approx(260 - 0.2)
    design = dear["designs"][0]
    assert design["inefficiency_m2"]["mean"] == pytest.approx(13 * design["m2"]["mean"])


def test_a_job_file_gives_the_prices_and_flags_win(cli, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text('survey = "gone.csv"\ncrop_price = 200\ncrop_yield = 9\ncell = 0.1\n')
    flags = ("--designs", "grid:5", "--mean", 0.001, "--crop-yield", 5)
    study = cli(*SMALL, *HERE, *flags, "--job", job).json
    assert study["recommended"]["profit_per_ha"]["mean"] == pytest.approx(1000, abs=0.1)
    assert study["cell_m"] == 2


def test_a_nearly_clean_field_is_left_alone(cli):
    study = cli(*SMALL, *HERE, "--designs", "grid:5", "--mean", 0.001).json
    assert study["conclusions"][0] == "Do not scout: leave it unsprayed."
    assert study["designs"][0]["mean_bias"]["mean"] == -1


def test_a_pilot_and_its_build_give_the_field_and_the_weeds(cli, tmp_path):
    job, _ = write_stony_plain(tmp_path, 1, area_ha=1)
    x_m, y_m = (axis.ravel() for axis in np.meshgrid(*[np.arange(7, 100, 14)] * 2))
    rows = "".join(f"{x},{y},{x}\n" for x, y in zip(x_m, y_m, strict=True))
    job["survey"].write_text("x,y,count\n" + rows)
    flags = ("study", *HERE, "--fields", 3, "--designs")
    pilot = cli(*flags, "grid:6", "--json", "--pilot", *as_flags(job)).json
    assert (pilot["area_ha"], pilot["mean_m2"]) == pytest.approx((1, 49), rel=0.02)

    assert cli("build", *as_flags(job), "--realizations", 11, "--out", tmp_path / "b").code == 0
    out = tmp_path / "study"
    shown = cli(*flags, "guided:6", "--earlier", tmp_path / "b", "--units", "us", "--out", out)
    assert "CAD/ac" in shown.stdout
    assert "CAD/ha" not in shown.stdout
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["area_ha"], summary["mean_m2"]) == pytest.approx((1, 49), rel=0.05)
    assert summary["without_counts"]["earlier_map"]["profit_per_ha"]["mean"] > 250
    assert (summary["persistence"], summary["at_lower_persistence"]["persistence"]) == (0.7, 0.4)
    assert "correlation of 0.4" in " ".join(shown.stdout.split())
    with (out / "runs.csv").open() as file:
        profits = [float(row["map_profit_per_ha"]) - 218 for row in csv.DictReader(file)]
    mapped = summary["designs"][0]["map"]["profit_per_ha"]["mean"]
    assert np.mean(profits) == pytest.approx(mapped, abs=0.1)
    assert (out / "report.html").read_text(encoding="utf-8").count("data:image/png") == 3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--designs zigzag", "zig-zag"),
        ("--designs grid:many", "like grid:100"),
        ("--points 1", "2 to 5,000"),
        ("--designs guided:20", "--earlier"),
        ("--preset viking --pilot counts.csv", "Keep one"),
        ("--boundary field.geojson --area 3", "Leave out --area"),
        ("--persistence 0.5", "--earlier"),
        ("--earlier nowhere", "there is no nowhere"),
        ("--area 0.1 --cell 10", "smaller --cell"),
        ("--area 1 --min-control 0.99 --workers 1", "cannot be met"),
    ],
)
def test_bad_settings_are_explained_and_nothing_is_written(cli, tmp_path, flags, words):
    run = cli("study", *flags.split(), "--out", tmp_path / "out")
    assert run.code == 2
    assert words in run.stderr
    assert not (tmp_path / "out").exists()


def test_the_function_agrees_with_the_command(cli):
    options = StudyOptions.parse({"area": 1, "fields": 4, "designs": "grid:5"})
    study = study_scouting(options, workers=1)
    printed = cli(*SMALL, *HERE, "--designs", "grid:5").json
    assert study.summary() == printed
    best = printed["recommended"]
    assert (study.design, study.points, study.spray) == (
        best["design"],
        best["points"],
        best["spray"],
    )
    assert np.mean(study.runs["m1"]) == pytest.approx(printed["designs"][0]["m1"]["mean"])
