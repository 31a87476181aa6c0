"""`weedrx inspect`, `export` and `terminals`."""

import json

import numpy as np
import pytest
import shapefile
import shapely
from PIL import Image

from prescription.taskmap import prepare_delivery, read_map
from prescription.taskmap.formats.isoxml.as_applied import AppliedRun, write_applied
from prescription.taskmap.terminals.build_files import write_delivery

IN_THE_HOLE, AT_200 = "13.10153,58.30054", "13.10068,58.30135"


@pytest.fixture(scope="module")
def built(small_map, tmp_path_factory):
    folder = tmp_path_factory.mktemp("build")
    write_delivery(prepare_delivery(small_map), folder)
    return folder


@pytest.mark.parametrize(
    "part", ["", "map.gpkg", "TASKDATA", "TASKDATA/TASKDATA.XML", "shapefile", "shapefile/Ell.dbf"]
)
def test_inspect_takes_every_part_of_a_build(cli, built, part):
    figures = cli("inspect", built / part, "--at", AT_200, "--json").json
    keys = ("rate_unit", "min_rate", "max_rate", "rate", "warnings")
    assert [figures[key] for key in keys] == ["l/ha", 0, 200, 200, []]
    assert figures["area_ha"] == pytest.approx(1.832, abs=0.001)
    assert figures["total"] == pytest.approx(254, rel=0.03)
    assert cli("inspect", built / part, "--at", IN_THE_HOLE, "--json").json["rate"] == 0


def test_inspect_speaks_us_units_and_draws(cli, built, tmp_path):
    picture = tmp_path / "map.png"
    run = cli("inspect", built, "--units", "us", "--draw", picture, "--at", "58.3,13.1")
    assert "0 gal/ac to 21.38 gal/ac of tank mix" in run.stdout
    assert "4.53 ac" in run.stdout
    assert "Longitude comes first" in run.stderr
    assert len(Image.open(picture).getcolors(10**6)) > 100
    assert cli("inspect", built, "--draw", picture).code == 2


def test_inspect_lists_tasks_and_logs_and_quotes_the_file(cli, data):
    folder = data / "taskmaps/agco-sprayer-grid2-tlg"
    first = cli("inspect", folder, "--json").json
    assert [task["id"] for task in first["tasks"]] == ["TSK1", "TSK2", "TSK3", "TSK4"]
    assert (first["rate_unit"], first["max_rate"]) == ("kg/ha", 196.15)
    assert "--task" in first["warnings"][0]
    last = cli("inspect", folder, "--task", "TSK4", "--at=-93.8257,41.8488", "--json").json
    assert (last["rate"], last["keep_out"]) == (93.5408, True)
    assert [log["records"] for log in last["logs"]] == [4, 1837, 139]
    assert "TLG00015" in cli("inspect", folder, "--task", "TSK4").stdout


def test_inspect_describes_a_task_that_has_only_logs(cli, small_map, tmp_path):
    times = np.array(["2025-05-01T10:00:00", "2025-05-01T10:00:01"], "M8[ms]")
    rates = np.array([[90.0], [110.0]])
    run = AppliedRun(times, *np.ones((3, 2)), rates > 0, rates, rates)
    about = {"name": "Done", "field": small_map.field, "product": "Mix", "sections_m": [24]}
    write_applied(tmp_path / "TASKDATA", [run], applied_l=1, sprayed_m2=72, **about)
    figures = cli("inspect", tmp_path, "--json").json
    assert [figures[key] for key in ("rate_unit", "min_rate", "max_rate")] == ["l/ha", 90, 110]
    assert "90 L/ha to 110 L/ha" in cli("inspect", tmp_path).stdout
    refused = cli("export", tmp_path, "--format", "kml", "--out", tmp_path / "out")
    assert (refused.code, "only logs" in refused.stderr) == (2, True)


def test_inspect_says_what_a_terminal_would_object_to(cli, data):
    def objections(name, terminal):
        figures = cli("inspect", data / "taskmaps" / name, "--terminal", terminal, "--json").json
        return " ".join(figures["objections"])

    assert objections("nextfarming-grid2-spray", "isobus") == ""
    assert "only shapefile" in objections("nextfarming-grid2-spray", "john-deere")
    assert "version 4" in objections("farmdok-polygon-zones", "isobus")
    assert "polygon zones" in objections("farmdok-polygon-zones", "isobus")
    assert "have holes" in objections("shp-rx-zones", "trimble-gfx")
    assert "the limit is 100" in objections("shp-rx-zones", "agrotax-agfusion")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["inspect", "absent"], "There is no file or folder"),
        (["inspect", "{}/cab-note.txt"], "is not a map"),
        (["inspect", "{}", "--at", "13"], "LON,LAT"),
        (["inspect", "{}", "--at", "48.1,-98.7"], "longitude first, as -98.7,48.1."),
        (["inspect", "{}", "--task", "TSK7"], "TSK7"),
        (["inspect", "{}", "--rate-unit", "pints"], "not a unit of rate"),
        (["inspect", "{}", "--terminal", "jon-deere"], "Did you mean 'john-deere'"),
        (["inspect", "{}", "--draw", "a.jpg"], "a.png"),
        (["export", "{}", "--out", "out"], "--format"),
        (["export", "{}", "--out", "out", "--format", "dxf"], "dxf"),
        (["export", "{}", "--out", "out", "--format", "kml", "--levels", "1"], "--levels"),
        (["export", "{}", "--out", "{}", "--format", "kml"], "--force"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(
    cli, built, tmp_path, monkeypatch, arguments, said
):
    monkeypatch.chdir(tmp_path)
    run = cli(*(argument.format(built) for argument in arguments))
    assert (run.code, run.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert said in run.stderr


def test_export_puts_several_maps_on_a_used_stick(cli, built, data, tmp_path):
    (tmp_path / "holiday.jpg").touch()
    maps = built, data / "taskmaps/nextfarming-grid2-spray"
    result = cli(
        "export", *maps, "--terminal", "fendt", "--levels", 3, "--out", tmp_path, "--json"
    ).json
    assert result["maps"][0]["fitting"]["changed_ha"] == pytest.approx(0.412, abs=0.002)
    assert len(result["files"]) == 5
    assert [task["name"] for task in cli("inspect", tmp_path, "--json").json["tasks"]] == [
        "Ell",
        "BH-Feld",
    ]
    assert cli("export", built, "--terminal", "fendt", "--out", tmp_path).code == 2
    assert (tmp_path / "holiday.jpg").exists()


def test_export_adds_no_spray_ground_and_keeps_the_old(cli, built, small_map, tmp_path):
    well = small_map.field.frame.shapes_from_local(shapely.Point(30, 30))
    (tmp_path / "well.geojson").write_text(json.dumps(shapely.geometry.mapping(well)))
    flags = ["--no-spray", tmp_path / "well.geojson", "--buffer", 5, "--name", "New"]
    assert cli("export", built, "--format", "geojson", "--out", tmp_path / "out", *flags).code == 0
    back = read_map(tmp_path / "out/New.geojson").taskmap
    assert back.rates_at([34, 37, 10], [30, 30, 125]).tolist() == [0, 100, 0]


def test_terminals_lists_profiles_and_prints_one_that_can_be_used(cli, built, tmp_path):
    listed = {item["name"]: item for item in cli("terminals", "--json").json["terminals"]}
    assert (listed["case-pro-700"]["evidence"], listed["raven-crx"]["evidence"]) == (
        "second-hand",
        "manual",
    )
    assert "john-deere" in cli("terminals").stdout
    own = tmp_path / "own.toml"
    own.write_text(cli("terminals", "mueller").stdout.replace('"SHP"', '"Maps"'), encoding="utf-8")
    assert cli("export", built, "--terminal", own, "--out", tmp_path).code == 0
    assert (tmp_path / "Maps/Ell.shp").exists()


def test_a_build_keeps_its_units_unless_others_are_asked_for(cli, small_map, tmp_path):
    (built := tmp_path / "build").mkdir()
    write_delivery(prepare_delivery(small_map, units="us"), built)
    assert "21.38 gal/ac" in cli("inspect", built).stdout
    for flags, highest in [([], "21.38 gal/ac"), (["--units", "metric"], "200 L/ha")]:
        out = tmp_path / f"stick{len(flags)}"
        assert (
            highest in cli("export", built, "--terminal", "raven-crx", "--out", out, *flags).stdout
        )
        with shapefile.Reader(out / "Ell.shp") as reader:
            assert max(record["RATE"] for record in reader.records()) == float(highest.split()[0])
