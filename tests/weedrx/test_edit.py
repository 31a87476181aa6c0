"""Hand edits, in a build and on any map."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from prescription import InputError
from prescription.taskmap import Sprayer, Zones, read_map
from prescription.taskmap.editing import with_edits
from prescription.taskmap.edits import Edit, edits_geojson
from prescription.taskmap.grid import to_grid
from prescription.taskmap.polygons import traced

CASES = Path(__file__).parents[1] / "cases/robustness"
BUILD = "build counts.csv --boundary boundary.geojson --cell 5 --sprayer pwm --spray-above 1000"


def edit(taskmap, box, rate):
    return Edit(taskmap.field.frame.shapes_from_local(shapely.box(*box)), rate)


@pytest.fixture(scope="module", params=["blocks", "grid", "zones"])
def any_map(request, small_map):
    shapes, rates = traced(small_map.layout, small_map.rates)
    zones = replace(small_map, layout=Zones(shapes), rates=rates)
    return {"blocks": small_map, "grid": to_grid(small_map, 8), "zones": zones}[request.param]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(west=st.floats(-20, 60), south=st.floats(-20, 130), side=st.floats(25, 90))
def test_an_edit_sets_its_area_and_spares_keep_out_and_far_ground(any_map, west, south, side):
    box = (west, south, west + side, south + side)
    edited, _ = with_edits(any_map, [edit(any_map, box, "60%")])
    x_m, y_m = np.random.default_rng(0).uniform(-10, 170, (2, 3000))
    old, new = any_map.rates_at(x_m, y_m), edited.rates_at(x_m, y_m)
    inside = shapely.contains_xy(shapely.box(*box).buffer(-0.1), x_m, y_m)
    far = ~shapely.contains_xy(shapely.box(*box).buffer(11), x_m, y_m)
    open_ground = any_map.field.may_spray(x_m, y_m)
    assert (new[inside & (old > 0)] == 120).all()
    assert (new[far] == old[far]).all()
    assert not new[~open_ground].any()


def test_later_edits_win(any_map):
    edits = [edit(any_map, (10, 10, 70, 70), "0"), edit(any_map, (40, 40, 70, 70), "16 gal/ac")]
    edited, _ = with_edits(any_map, edits)
    assert edited.rates_at([15, 55], [15, 55]) == pytest.approx([0, 149.66], abs=0.01)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("201 l/ha", "more than the label rate, 200 L/ha"),
        ("120%", "more than the label rate"),
        ("0.5 l/ha", "of tank mix, not of product"),
        ("100", "needs a unit"),
        ("100 kg/ha", "does not suit"),
        ("-5 l/ha", "is not a rate"),
        ("", "is not a rate"),
    ],
)
def test_a_bad_rate_is_refused(small_map, rate, words):
    with pytest.raises(InputError, match=words):
        with_edits(small_map, [edit(small_map, (10, 10, 30, 30), rate)])


def test_an_edit_of_another_field_is_refused(small_map):
    with pytest.raises(InputError, match="outside field 'Ell'"):
        with_edits(small_map, [Edit(shapely.box(-100, -40, -99, -39), "0")])


@pytest.mark.parametrize(
    ("changes", "box", "rate", "words"),
    [
        ({}, (70, 40, 110, 80), "100%", "400 m² of this edit is keep-out ground"),
        ({}, (10, 10, 30, 30), "6%", "below the minimum"),
        ({"sprayer": Sprayer.of("pressure")}, (10, 10, 15, 30), "100%", "one rate across"),
        ({"label_rate": None}, (10, 10, 30, 30), "300 l/ha", "states no label rate"),
    ],
)
def test_what_cannot_be_done_as_drawn_is_said(small_map, changes, box, rate, words):
    _, warnings = with_edits(replace(small_map, **changes), [edit(small_map, box, rate)])
    assert [words in text for text in warnings] == [True]


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Runs a command beside a build `b` that sprays nothing, and a square in its middle."""
    monkeypatch.chdir(tmp_path)
    for name in ("counts.csv", "boundary.geojson"):
        shutil.copy(CASES / name, name)
    assert cli(*f"{BUILD} --product-name Axial --product-rate 1l/ha --out b".split()).code == 0
    field = read_map("b").taskmap.field
    square = field.frame.shapes_from_local(field.boundary.centroid.buffer(20, cap_style="square"))
    Path("a.geojson").write_text(edits_geojson([Edit(square, "80%")]))
    return lambda line: cli(*line.split())


def middle(folder):
    taskmap = read_map(folder).taskmap
    return float(taskmap.rates_at(*taskmap.field.boundary.centroid.coords[0]))


def test_an_edited_build_is_a_build_whose_job_repeats_the_edit(run):
    assert run("edit b --area a.geojson --rate 100% --out e --json").json["rates"] == [100]
    assert run("edit e --area a.geojson --out e --force").code == 0
    Path("a.geojson").unlink()
    again = run("build --job e/job.toml --out again --json").json
    assert (middle("b"), middle("e"), middle("again")) == (0, 80, 80)
    assert again["tank_mix_l"] == json.loads(Path("e/summary.json").read_text())["tank_mix_l"]
    assert 0.16 * 80 <= again["tank_mix_l"] < 0.24 * 80
    assert "Axial" in Path("e/cab-note.txt").read_text()


def test_a_build_whose_inputs_are_gone_is_still_edited(run):
    Path("counts.csv").unlink()
    assert "cannot be repeated" in run("edit b --area a.geojson --out e").stderr
    assert middle("e") == 80
    assert read_map("e").taskmap.recipe == read_map("b").taskmap.recipe
    assert 'edits = "edits.geojson"' in Path("e/job.toml").read_text()


def test_another_programs_map_takes_a_label_rate(run):
    line = "edit b/shapefile --area a.geojson --out e"
    assert "--label-rate" in run(line).stderr
    assert run(f"{line} --rate 300l/ha --label-rate 200l/ha").code == 2
    assert not Path("e").exists()
    assert run(f"{line} --label-rate 200l/ha").code == 0
    assert middle("e") == middle("e/TASKDATA") == 160


def test_a_drawing_with_no_edits_changes_nothing(run):
    Path("a.geojson").write_text(edits_geojson([]))
    assert run(f"{BUILD} --edits a.geojson --out e --json").json["tank_mix_l"] == 0
