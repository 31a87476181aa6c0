import json
import sys
from datetime import UTC, datetime
from itertools import islice

import numpy as np
import pytest

from benchmarks.bench_replay import spray_on_rig
from controller.records.log import last_days_logs, last_sample_times
from hardware_sim.devices.receiver import Receiver
from hardware_sim.options import RigOptions
from hardware_sim.rig import Rig
from hardware_sim.routes.route import Route
from prescription.base.errors import WeedrxError
from prescription.taskmap.formats.gpkg import write_gpkg
from weedrx.spray_options import SprayOptions


@pytest.fixture(scope="module")
def map_path(small_map, tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "map.gpkg"
    write_gpkg(small_map, path)
    return path


def test_replay_writes_a_page_a_score_a_track_and_a_log(cli, map_path, tmp_path):
    out, faults = tmp_path / "out", ("--fault", "gps-silent@25+4", "--fault", "gps-noise,no-flow@1")
    result = cli("replay", map_path, "--out", out, "--duration", 40, *faults, "--json").json
    contract = "share_within_10pct applied_l prescribed_l keep_out_sprayed_m2 simulated_s wall_s"
    assert set(contract.split()) <= set(result)
    assert result == json.loads((out / "score.json").read_text())
    assert [fault["name"] for fault in result["faults"]] == ["no-flow", "gps-noise", "gps-silent"]
    assert 0.3 < result["faults"][2]["all_off_after_s"] < 0.7
    page = (out / "replay.html").read_text(encoding="utf-8")
    assert f"--look-ahead {result['recommended_look_ahead_s']:g} " in page
    assert f"{result['share_within_10pct']:.1%}" in page
    assert (out / "replay.png").read_bytes().startswith(b"\x89PNG")

    track = json.loads((out / "track.json").read_text())
    swept_ha = np.multiply(track["speed_m_s"], track["interval_s"]) * 3 / 10_000
    assert (track["version"], np.shape(track["applied"])) == (1, (81, 8))
    assert swept_ha @ np.sum(track["applied"], 1) == pytest.approx(result["applied_l"], rel=0.15)

    recorded = cli("record", out / "log", "--out", tmp_path / "record", "--json").json
    assert recorded["applied_l"] == pytest.approx(result["applied_l"], rel=0.1)
    assert recorded["records"][0]["simulated"] and "simulated run" in recorded["warnings"][0]
    assert "Nothing was sprayed" in (tmp_path / "record/record.html").read_text(encoding="utf-8")
    times_s = last_sample_times(out / "log")
    assert list(last_days_logs(times_s, max(times_s.values()))) == []
    assert "--force" in cli("replay", map_path, "--out", out).stderr


def test_replay_follows_a_recorded_log(cli, small_map, map_path, tmp_path):
    route = Route.along([(24, 5), (24, 95)], 2.5, 24, wait_s=0)
    bursts = Receiver(rate_hz=5).bursts(route, small_map.field.frame, datetime.now(UTC), 0)
    log = tmp_path / "drive.nmea"
    log.write_bytes(b"".join(burst for _, burst in islice(bursts, 5 * round(route.duration_s))))
    run = cli("replay", map_path, "--out", tmp_path / "out", "--nmea", log, "--units", "us")
    result = json.loads((tmp_path / "out/score.json").read_text())
    assert "positions from drive.nmea, 5.59 mph" in run.stdout
    assert result["covered_ha"] == pytest.approx(24 * 90 / 10_000, rel=0.01)
    assert result["applied_l"] == pytest.approx(100 * result["covered_ha"], rel=0.05)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--protocol", "hardi", "--sections", "24"], "at most 13 sections"),
        (["--fault", "flat-tyre"], "no fault called 'flat-tyre'"),
        (["--receiver", "rkt"], "rtk"),
        (["--nmea", "nowhere.log"], "Cannot read nowhere.log"),
    ],
)
def test_bad_input_is_explained_and_leaves_nothing(cli, map_path, tmp_path, flags, words):
    run = cli("replay", map_path, "--out", tmp_path / "out", *flags)
    assert (run.code, run.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert words in run.stderr


def test_the_rigs_flags_set_spray_up_for_its_machine(small_map):
    given = {"protocol": "raven", "console_units": "gal/ac", "sprayer": "pressure", "units": "us"}
    options = RigOptions.parse(given | {"sections": "4m,8m,8m", "antenna_ahead": "2.5m"})
    with Rig(small_map, options, sockets=True, route=Route(*np.zeros((3, 2)))) as rig:
        words = rig.spray_flags()
    flags = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    settings = SprayOptions.parse(flags | {"log": "log"}).settings(small_map)
    assert flags["units"] == "us"
    assert flags["gps"].startswith("socket://127.0.0.1:")
    assert (settings.sections_m, settings.antenna_ahead_m) == ((4, 8, 8), 2.5)
    assert (settings.console_units, settings.on_look_ahead_s > 1) == ("gal/ac", True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a signal that can be caught")
def test_spray_and_rig_as_two_processes_agree_with_replay(cli, map_path, tmp_path):
    short = "--duration", "24", "--fix-rate", "2"
    real = spray_on_rig(map_path, tmp_path, *short)
    virtual = cli("replay", map_path, "--out", tmp_path / "replay", "--json", *short).json
    # Loose, for a loaded computer; benchmarks/bench_replay.py holds them to 1%.
    assert real["applied_l"] == pytest.approx(virtual["applied_l"], rel=0.15)
    assert virtual["applied_l"] > 5
    assert real["covered_ha"] == virtual["covered_ha"]


def test_a_rig_that_nothing_connects_to_ends_with_its_duration(cli, map_path):
    with pytest.raises(WeedrxError, match="within the --duration of 1 s"):
        cli("rig", map_path, "--sockets", "--duration", 1, "--headlands", 0)
