"""Growers' own weeds, crops and products, each from one command. The inputs are generated."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest

from prescription import Job, prescribe
from prescription.taskmap import read_map

CASES = Path(__file__).parents[1] / "cases" / "first-use"
QUICK = {"cell": 10, "realizations": 11, "grid_cell": 5}
SASKATCHEWAN = QUICK | {
    "survey": CASES / "counts.csv",
    "boundary": CASES / "field.kml",
    "value": "Wild oats,Kochia",
    "quadrat": 0.25,
}
IOWA = QUICK | {
    "survey": CASES / "waterhemp.csv",
    "units": "us",
    "cell": "10 m",
    "crop": "soybean",
    "crop_price": 10.5,
    "crop_yield": 62,
    "product_name": "Liberty",
    "product_rate": "32 fl oz/ac",
    "product_price": 88,
    "control": "90%",
}


def text_of(path):
    return " ".join(path.read_text(encoding="utf-8").split())


def rates_at_samples(taskmap, name, lon, lat, column):
    with (CASES / name).open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    x_m, y_m = taskmap.field.frame.to_local(*([float(r[k]) for r in rows] for k in (lon, lat)))
    inside = taskmap.field.may_spray(x_m, y_m)
    return np.array([row[column] for row in rows])[inside], taskmap.rates_at(x_m, y_m)[inside]


def test_black_grass_scores_with_a_saved_product_and_an_adjuvant(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save = "presets --out a.toml --product-name 'Atlantis OD' --product-rate '1.2 l/ha' "
    save += "--product-price 37.5 --control ALOMY=90% --crop wheat --min-carrier 200 "
    assert cli(*shlex.split(save + "--caution 'Not in frost.'")).code == 0
    flags = "--classes none=0,low=1-10,medium=11-50,high=51-250 --crop winter-wheat --crop-yield 9 "
    flags += "--crop-price 175 --product-name a.toml --product-name Wetter --product-rate 0.5% "
    flags += "--product-price 6 --tank-size 1000 --cell 10 --realizations 11 --out uk --json"
    found = cli(
        "build", CASES / "scores.csv", "--boundary", CASES / "long-acre.kml", *flags.split()
    )
    summary, taskmap = found.json, read_map("uk").taskmap
    assert (summary["example_only"], summary["recommended"]) == (False, "map")
    assert set(taskmap.rates) == {0, 200}
    scores, rates = rates_at_samples(taskmap, "scores.csv", "Longitude", "Latitude", "Black-grass")
    assert rates[np.isin(scores, ["Medium", "High"])].all()
    assert summary["product_saved_share"] > 0.05 > summary["weeds_unsprayed_share"]
    none = summary["plans"]["none"]
    assert none["profit_per_ha"] == pytest.approx(175 * none["yield_t_ha"])
    assert none["seed_return_per_ha"] == pytest.approx(4 * 175 * (9 - none["yield_t_ha"]), rel=1e-5)
    mix_l = summary["tank_mix_l"]
    assert [it["amount"] for it in summary["products"]] == pytest.approx(
        [0.006 * mix_l, mix_l / 200]
    )
    note = text_of(tmp_path / "uk" / "cab-note.txt")
    assert "Crop: winter wheat" in note and "Atlantis OD: Not in frost." in note
    assert "a full tank of 1,000 L: 6 L of Atlantis OD, 5 L of Wetter" in note
    assert ", the last, of" in note
    assert "survey" not in summary["verdict"]
    assert [it["name"] for it in summary["advice"]["herbicides"]] == ["Atlantis OD + Wetter"]


def test_wild_oats_are_sprayed_and_kochia_is_not_claimed():
    wheat = {"crop": "wheat", "crop_price": "8/bu", "crop_yield": "55 bu/ac"}
    product = {"product_name": "Axial", "product_rate": "0.5 L/ac", "product_price": "18/ac"}
    found = prescribe(Job.parse(SASKATCHEWAN | wheat | product | {"control": "wild-oat=95%"}))
    summary = found.summary()
    survival = {row["weed"]: row["survival_at_label"] for row in summary["species"]}
    assert survival == pytest.approx({"wild oat": 0.05, "kochia": 1})
    assert any("not said to control kochia" in warning for warning in found.warnings)
    counts, rates = rates_at_samples(found.taskmap, "counts.csv", "x", "y", "Wild oats")
    assert rates[counts.astype(int) >= 5].all()
    assert not summary["example_only"] and summary["recommended"] != "none"


def test_waterhemp_is_sprayed_wherever_it_was_found():
    found = prescribe(Job.parse(IOWA))
    counts, rates = rates_at_samples(
        found.taskmap, "waterhemp.csv", "lon", "lat", "waterhemp per sq ft"
    )
    assert (rates[counts != "0"] == found.taskmap.label_rate).all()
    assert found.summary()["species"][0]["weed"] == "waterhemp"
    assert "One rate" in found.taskmap.recipe.advice or found.summary()["recommended"] == "map"

    asked = IOWA | {"policy": "variable", "control": "99%", "yield_loss": "1% at 1"}
    lower = prescribe(Job.parse(asked), reuse=found)
    assert any("if the slope is 1" in warning for warning in lower.warnings)


def test_defaults_give_no_orders(tmp_path):
    settings = {key: IOWA[key] for key in ("survey", "units", *QUICK)}
    found = prescribe(Job.parse(settings))
    found.write(tmp_path / "out")
    summary, note = found.summary(), text_of(tmp_path / "out" / "cab-note.txt")
    assert summary["example_only"] and summary["verdict"].startswith("Example only")
    assert note.startswith("Example only") and "--crop-price" in note
    assert "'waterhemp per sq ft' was taken as wild oat" in note
    assert "No spray" in note


def test_a_high_count_that_gets_no_spray_is_listed(tmp_path):
    spots = {(45, 45), (135, 165), (255, 75)}
    grid = [(x, y) for x in range(15, 300, 30) for y in range(15, 210, 30)]
    rows = [f"{x},{y},{100 * ((x, y) in spots)}" for x, y in grid]
    (tmp_path / "counts.csv").write_text("\n".join(["x,y,count", *rows]))
    place = {"survey": tmp_path / "counts.csv", "origin": "0,52", "quadrat": 0.25}
    found = prescribe(Job.parse(QUICK | place | {"herbicide_cost": 80}))
    assert any("no spray at 3 high counts" in it and "400/m²" in it for it in found.warnings)
