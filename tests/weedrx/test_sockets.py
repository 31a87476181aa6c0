"""`spray` and `check` as processes against the rig on sockets, which Windows has too."""

import contextlib
import dataclasses
import io
import json
import shlex
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import httpx
import pytest

from controller.records.log import was_paused
from hardware_sim.machine import Machine
from hardware_sim.options import RigOptions
from hardware_sim.rig import Rig
from hardware_sim.routes.route import Route
from prescription.taskmap.formats.gpkg import write_gpkg
from tests.promised import PROMISED, missing_from
from weedrx.cli import expand_wildcards
from weedrx.spray_options import SprayOptions
from weedrx.views import check as questions

WEEDRX = [sys.executable, "-m", "weedrx"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@contextlib.contextmanager
def running(work):
    stop = threading.Event()
    thread = threading.Thread(target=work, args=[stop])
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_a_practice_run_is_driven_from_the_tablet_and_recorded_as_one(cli, small_map, tmp_path):
    write_gpkg(taskmap := dataclasses.replace(small_map, units="us"), tmp_path / "map.gpkg")
    route = Route.along([(48, 2), (48, 158)], 1.0, 24, wait_s=1.0)
    options = RigOptions(protocol="hardi", speed=3.6, fix_rate=5)
    with Rig(taskmap, options, sockets=True, route=route) as rig, running(rig.run):
        command = [*WEEDRX, "spray", tmp_path / "map.gpkg", *rig.spray_flags(), "--json"]
        command += ["--log", tmp_path / "log", "--tank", "1000", "--web", "--web-port", "0"]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, **PIPES) as spray:
            try:
                address = next(line for line in spray.stderr if "cab screen" in line).split()[-1]
                with httpx.Client(base_url=address + "api", trust_env=False, timeout=60) as tablet:
                    drive(tablet)
                result = json.loads(spray.communicate(timeout=60)[0])
            finally:
                spray.kill()
    assert (spray.returncode, result["all_off_confirmed"], result["simulated"]) == (0, True, True)
    assert result["log_saved"] and not missing_from(result, "spray")
    assert was_paused(tmp_path / "log")
    (record,) = cli("record", tmp_path / "log", "--json").json["records"]
    assert record["simulated"] and record["applied_l"] > 0
    assert "The tank was refilled" in next((tmp_path / "log").glob("*.jsonl")).read_text()


def drive(tablet):
    def status_once(holds):
        deadline_s = time.monotonic() + 100
        while not holds(status := tablet.get("status").json()):
            assert time.monotonic() < deadline_s, status
            time.sleep(0.1)
        return status

    status = status_once(lambda it: it["state"] == "spraying" and it["applied"] != "0.0 gal")
    assert (status["rate_unit"], status["tank"], status["simulated"]) == ("gal/ac", "264 gal", True)
    # The field's 18,720 m², less 600 of keep-out ground and 960 at rate 0, is 4.24 acres.
    assert float(status["area_left"].removesuffix(" ac")) == pytest.approx(4.24, abs=0.05)
    paths = tablet.get(tablet.base_url.join("/openapi.json")).json()["paths"]
    offered = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert set(PROMISED["cab_routes"]) <= offered
    for name in ("field", "status"):
        assert not missing_from(tablet.get(name).json(), f"GET /api/{name}")
    assert tablet.post("manual", json={"rate": -1}).status_code == 422
    tablet.post("manual", json={"rate": 10})
    assert status_once(lambda it: it["manual"])["manual_rate"] == pytest.approx(10)
    tablet.post("refill")
    tablet.post("turn-round")
    status_once(lambda it: it["state"] == "reversing")
    tablet.post("stop")


def check(small_map, out, *answers):
    route = Route.along([(48, 2), (48, 158)], 3.0, 24)
    options = RigOptions(protocol="hardi", sections=1)
    with (
        Rig(small_map, options, sockets=True, route=route) as rig,
        running(lambda stop: rig.stand(stop, print)),
    ):
        command = [*WEEDRX, "check", *rig.check_flags(), "--units", "us", "--out", out, "--json"]
        return subprocess.run(command, input="\n".join(answers) + "\n", timeout=120, **PIPES)


BEFORE_WATER = ("no", "ten", "10", "-1", "no", "10")


def test_check_writes_settings_that_spray_reads(small_map, tmp_path):
    with_water = ("y", "y", "y", "", "what?", "1", "no", "y")
    run = check(small_map, tmp_path / "sprayer.toml", *BEFORE_WATER, *with_water)
    assert (run.returncode, json.loads(run.stdout)["all_off_confirmed"]) == (0, True), run.stderr
    assert not missing_from(json.loads(run.stdout), "check")
    options = SprayOptions.parse(file=tmp_path / "sprayer.toml")
    settings = options.settings(small_map)
    assert (settings.protocol, options.log) == ("hardi", tmp_path / "logs")
    assert settings.sections_m == pytest.approx([24])
    assert (settings.antenna_ahead_m, settings.antenna_right_m) == pytest.approx((3.048, -0.3048))


def test_check_ends_all_off_and_writes_nothing_when_the_answers_run_out(small_map, tmp_path):
    run = check(small_map, tmp_path / "sprayer.toml", *BEFORE_WATER, "y", "y")
    result = json.loads(run.stdout)
    assert (run.returncode, result["passed"], result["all_off_confirmed"]) == (1, False, True)
    assert not any(tmp_path.iterdir())


def test_check_asks_again_for_a_port_and_offers_its_answers(cli, monkeypatch, tmp_path):
    usable = SimpleNamespace(problems=[], has_heading=True, has_roll=False)
    monkeypatch.setattr(questions.Interview, "_receiver", lambda _: usable)
    monkeypatch.setattr(questions, "_forget_typed_ahead", lambda: None)
    monkeypatch.chdir(tmp_path)

    def typing(*answers):
        monkeypatch.setattr(sys, "stdin", keyboard := io.StringIO("\n".join(answers)))
        keyboard.isatty = lambda: True

    typing("150", "12", "no", "15 ft", "-0.5", "no", "loop://", "no")
    first = cli("check", "--gps", "g", "--console", "mistyped", "--protocol", "hardi")
    assert first.code == 1 and "Cannot open mistyped" in first.stderr
    typing("no", "no")
    again = cli(*shlex.split(first.stdout.splitlines()[1].replace("\\", "/"))[1:])
    assert again.stdout == first.stdout and "Rinse the sprayer" in again.stderr
    assert "--antenna-right=-0.5" in again.stdout


def test_wildcards_are_expanded_as_a_shell_would(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b2.csv", "b1.csv", "[x].csv", "x.csv"):
        (tmp_path / name).touch()
    given = ["b*", "[x].cs?", "[x].csv", "none*", "--name=*", "udp://h:1?listen=2"]
    assert expand_wildcards(given) == ["b1.csv", "b2.csv", "[x].csv", *given[2:]]


@pytest.mark.skipif(sys.platform != "win32", reason="other systems' shells expand wildcards")
def test_windows_takes_wildcards(small_map, tmp_path):
    write_gpkg(small_map, tmp_path / "map.gpkg")
    run = subprocess.run([*WEEDRX, "inspect", tmp_path / "m*", "--json"], input="", **PIPES)
    assert json.loads(run.stdout)["max_rate"] == 200


# Windows calls CtrlRoutine on a new thread when a window closes, and ends the process after it.
CLOSED_WHEN_A_FILE_APPEARS = """
import ctypes, os, threading, time
from weedrx.cli import main

def close():
    while not os.path.exists("close"):
        time.sleep(0.1)
    ctypes.WinDLL("kernel32").CtrlRoutine(2)
    os._exit(0)

threading.Thread(target=close, daemon=True).start()
main()
"""


@pytest.mark.skipif(sys.platform != "win32", reason="other systems send SIGHUP")
def test_closing_the_window_on_windows_shuts_the_boom_and_saves_the_log(
    small_map, tmp_path, monkeypatch
):
    booms = []

    def watched(*arguments):
        booms.append((machine := Machine(*arguments)).boom)
        return machine

    def is_told_to_spray():
        return bool(booms) and booms[-1].switchings[-1][1]

    monkeypatch.setattr("hardware_sim.rig.Machine", watched)
    write_gpkg(small_map, tmp_path / "map.gpkg")
    route = Route.along([(48, 2), (48, 158)], 1.0, 24, wait_s=1.0)
    options = RigOptions(protocol="hardi", speed=3.6, fix_rate=5)
    with Rig(small_map, options, sockets=True, route=route) as rig, running(rig.run):
        command = [sys.executable, "-c", CLOSED_WHEN_A_FILE_APPEARS, "spray", "map.gpkg"]
        command += [*rig.spray_flags(), "--log", "log"]
        with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.DEVNULL, **PIPES) as spray:
            try:
                deadline_s = time.monotonic() + 100
                while not is_told_to_spray():
                    assert time.monotonic() < deadline_s
                    time.sleep(0.1)
                (tmp_path / "close").touch()
                spray.communicate(timeout=60)
            finally:
                spray.kill()
        assert not is_told_to_spray()
    assert '"stopped"' in next((tmp_path / "log").glob("*.jsonl")).read_text()
