"""Round the loop: plan, count a known field, build, and spray in the simulator."""

import csv
import json

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from prescription import InputError
from prescription.scouting import PlanOptions, plan_scouting
from prescription.survey import read_survey


@pytest.fixture
def boundary(small_map, tmp_path):
    shape = small_map.field.frame.shapes_from_local(small_map.field.boundary)
    feature = {"type": "Feature", "properties": {"name": "A & <B>"}}
    path = tmp_path / "field.geojson"
    path.write_text(json.dumps(feature | {"geometry": shape.__geo_interface__}))
    return path


def fill_in(sheet, frame):
    """Count a field whose west is nearly clean and whose east has 200 weeds per m²."""
    rows, random = list(csv.DictReader(sheet.read_text().splitlines())), np.random.default_rng(1)
    for row in rows[1:]:
        x_m, _ = frame.to_local(float(row["lon"]), float(row["lat"]))
        row["count"] = random.poisson(
            (1 + 200 / (1 + np.exp((70 - x_m) / 8))) * float(row["quadrat_m2"])
        )
    with sheet.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def test_plan_count_build_replay(cli, boundary, small_map, tmp_path):
    frame, walk, out = small_map.field.frame, tmp_path / "walk", tmp_path / "map"
    plan = cli(
        "plan", boundary, "--design", "stratified", "--points", 70, "--out", walk, "--json"
    ).json
    for name, layer in (("points.gpx", "waypoints"), ("points.kml", 0)):
        shapes = shapely.from_wkb(pyogrio.raw.read(walk / name, layer=layer)[2])
        assert shapely.get_coordinates(shapes[:70]).tolist() == plan["points"]

    fill_in(walk / "sheet.csv", frame)
    flags = "--boundary", boundary, "--sprayer", "pwm", "--realizations", 11, "--out", out
    built = cli("build", walk / "sheet.csv", *flags, "--json").json
    assert (built["samples"], built["recommended"]) == (69, "map")
    west, east = (",".join(map(str, frame.from_local(x_m, 30))) for x_m in (15, 125))
    assert cli("inspect", out, "--at", west, "--json").json["rate"] == 0
    assert cli("inspect", out, "--at", east, "--json").json["rate"] >= 80

    run = cli("replay", out, "--out", tmp_path / "run", "--json").json
    assert run["applied_l"] == pytest.approx(built["tank_mix_l"], rel=0.1)
    assert run["keep_out_sprayed_m2"] == 0

    def again(design, earlier):
        flags = "--design", design, "--points", 20, "--earlier", earlier, "--force"
        flags += "--out", tmp_path / design
        return frame.to_local(*np.transpose(cli("plan", boundary, *flags, "--json").json["points"]))

    assert np.mean(again("guided", out)[0] > 55) >= 0.8
    assert np.mean(again("guided", walk / "sheet.csv")[0] > 55) >= 0.8
    flags = "--design", "guided", "--threshold", 20, "--points", 20, "--earlier", out
    assert "above 20 plants per m²" in cli("plan", boundary, *flags, "--out", tmp_path / "g").stderr
    flags = "--design", "next", "--points", 20, "--earlier", out, "--out", tmp_path / "no"
    assert "needs the counts themselves" in cli("plan", boundary, *flags).stderr
    counted_m = shapely.multipoints(np.column_stack(frame.to_local(*np.transpose(plan["points"]))))
    gaps_m = shapely.distance(shapely.points(*again("next", walk / "sheet.csv")), counted_m)
    # Of 70 points scattered at random on this field, the nearest is typically 8 m away.
    assert np.median(gaps_m) > 10
    both, first = (
        read_survey(folder / "sheet.csv").surveys[0] for folder in (tmp_path / "next", walk)
    )
    assert sorted(both.density_m2) == pytest.approx(sorted(first.density_m2))


def test_a_plan_speaks_the_users_units_and_hands_its_keep_out_on(cli, boundary, tmp_path):
    flags = "--design", "square", "--points", 40, "--distances", 10, "--strata", 3
    run = cli(
        "plan", boundary, *flags, "--units", "us", "--edge-buffer", 9, "--out", tmp_path / "w"
    )
    assert "a partner 10 ft away" in run.stderr
    assert "--strata was not used" in run.stderr
    assert "--edge-buffer 9 --units us --out DIR" in run.stdout
    rows = list(csv.DictReader((tmp_path / "w/sheet.csv").read_text().splitlines()))
    assert sum(row["step_ft"] == "10.0" for row in rows) >= 18
    lon, lat = (np.array([float(row[axis]) for row in rows]) for axis in ("lon", "lat"))
    bearings = pyproj.Geod(ellps="WGS84").inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[0]
    off = (bearings - [float(row["bearing_deg"]) for row in rows[1:]] + 180) % 360 - 180
    assert np.abs(off).max() < 1
    (tmp_path / "s.csv").write_text(
        (tmp_path / "w/sheet.csv").read_text().replace(",,2.69", ",1,2.69")
    )
    assert read_survey(tmp_path / "s.csv").surveys[0].density_m2 == pytest.approx(4, rel=1e-4)


def test_an_unbalanced_sheet_goes_into_scales(cli, boundary, small_map, tmp_path):
    run = cli(
        "plan", boundary, "--design", "unbalanced", "--points", 60, "--out", tmp_path / "walk"
    )
    fill_in(tmp_path / "walk" / "sheet.csv", small_map.field.frame)
    components = cli(*run.stdout.split("Then: weedrx ")[1].split(), "--json").json["components"]
    assert len(components) == 5
    assert components[0] > 5 * max(components[2:])


def test_the_function_agrees_with_the_command(cli, boundary, tmp_path):
    settings = {"design": "nested", "points": 40, "distances": "10,3", "units": "us"}
    plan = plan_scouting(PlanOptions.parse({"boundary": boundary, **settings}))
    plan.write(tmp_path / "a")
    flags = [word for key, value in settings.items() for word in (f"--{key}", value)]
    assert cli("plan", boundary, *flags, "--out", tmp_path / "b", "--json").json == plan.summary()
    for name in ("sheet.csv", "points.gpx", "points.kml", "plan.png"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    assert plan.notes[-1].endswith("nests at 10, 3 ft.")
    assert set(plan.labels["stratum"]) == {"grid", "nest 10 ft", "nest 3 ft"}


def test_an_error_comes_in_us_units(boundary):
    settings = {"design": "square", "points": 40, "distances": 5000, "units": "us"}
    with pytest.raises(InputError, match="A step of 5000 ft does not fit"):
        plan_scouting(PlanOptions.parse({"boundary": boundary, **settings}))
