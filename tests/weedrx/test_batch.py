"""`weedrx batch`, on local processes and on a real Dask cluster."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from lxml import etree

from prescription import Job
from prescription.pipeline.batch.listing import list_fields

QUICK = ("--quadrat", 0.5, "--realizations", 11, "--cell", 2, "--crop-price", 200)
WEEDRX = (sys.executable, "-m", "weedrx")


def write_field(folder, seed):
    """A 1.4 ha field of its own place and weeds."""
    folder.mkdir(parents=True)
    random = np.random.default_rng(seed)
    east, north = np.indices((6, 6)).reshape(2, -1)
    west, south = 10 + seed / 100, 52.0
    lon, lat = west + (east + 0.5) * 3e-4, south + (north + 0.5) * 1.8e-4
    rows = zip(lon, lat, random.poisson(3 * east**2), strict=True)
    lines = ["lon,lat,count", *(f"{x:.7f},{y:.7f},{count}" for x, y, count in rows)]
    (folder / "survey.csv").write_text("\n".join(lines))
    ring = [
        [west + x * 1.8e-3, south + y * 1.08e-3]
        for x, y in [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
    ]
    (folder / "boundary.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))


def write_farm(folder, count):
    for number in range(count):
        write_field(folder / f"f{number}", number)
    return [f"f{number}" for number in range(count)]


def tasks_on(stick):
    return [task.get("B") for task in etree.parse(stick / "TASKDATA" / "TASKDATA.XML").iter("TSK")]


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def test_a_bad_field_stops_nothing_and_a_rerun_builds_only_what_changed(cli, tmp_path):
    farm, out = tmp_path / "farm", tmp_path / "out"
    write_farm(farm, 3)
    good = (farm / "f1" / "survey.csv").read_text()
    (farm / "f1" / "survey.csv").write_text("lon,lat,count\n10,52,3\n")
    (farm / "f2" / "job.toml").write_text("carrier = 200")

    def batch():
        run = cli("batch", farm, "--out", out, *QUICK, "--workers", 1, "--json")
        return run.code, json.loads(run.stdout)

    code, first = batch()
    assert (code, first["built"], first["failed"]) == (1, ["f0", "f2"], ["f1"])
    assert "survey.csv" in first["fields"][1]["message"]
    assert not (out / "f1").exists()
    assert tasks_on(out / "stick") == ["f0", "f2"]
    assert [row["label_rate_l_ha"] for row in first["fields"]] == [100, None, 200]

    (farm / "f1" / "survey.csv").write_text(good)
    (farm / "f2" / "job.toml").write_text("carrier = 150")
    code, second = batch()
    assert (code, second["built"], second["skipped"]) == (0, ["f1", "f2"], ["f0"])
    assert tasks_on(out / "stick") == ["f0", "f1", "f2"]
    each = [json.loads((out / f"f{n}" / "summary.json").read_text())["product_l"] for n in range(3)]
    assert second["product_l"] == {"tralkoxydim": pytest.approx(sum(each), abs=1e-3)}
    assert min(each) > 0

    (out / "stick" / "TASKDATA" / "TLG00001.bin").write_bytes(b"log")
    assert cli("batch", farm, "--out", out, *QUICK).code == 2
    assert (out / "stick" / "TASKDATA" / "TLG00001.bin").exists()


def test_a_table_gives_settings_and_its_names_stay_text(cli, tmp_path):
    write_field(tmp_path / "a", 0)
    (tmp_path / "fields.csv").write_text(
        "Name;Survey;Boundary;Crop price;Sprayer;Remarks\n"
        "=1+1/../x;a/survey.csv;a/boundary.geojson;1.300,5;pwm;wet\n"
        "typo;a/survey.csv;;;pmw;\n"
    )
    run = cli("batch", tmp_path / "fields.csv", "--out", tmp_path / "out", *QUICK, "--workers", 1)
    assert run.code == 1
    assert "Did you mean 'pwm'" in run.stderr
    row, _ = csv.DictReader((tmp_path / "out/fields.csv").read_text("utf-8-sig").splitlines())
    assert not row["field"].startswith("=")
    assert "/" not in row["folder"]
    summary = json.loads((tmp_path / "out" / row["folder"] / "summary.json").read_text())
    assert (summary["field"], summary["blocks"]["sprayer"]) == ("=1+1/../x", "pwm")
    assert "crop_price = 1300.5" in (tmp_path / "out" / row["folder"] / "job.toml").read_text(
        "utf-8"
    )


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_a_killed_batch_leaves_no_half_written_field(cli, tmp_path):
    names, out = write_farm(tmp_path / "farm", 3), tmp_path / "out"
    arguments = ["batch", tmp_path / "farm", "--out", out, *QUICK]
    out.mkdir()
    batch = subprocess.Popen(list(map(str, [*WEEDRX, *arguments])), start_new_session=True)
    try:
        wait_for(lambda: list(out.glob(".*/new/map.gpkg")))
    finally:
        os.killpg(batch.pid, signal.SIGKILL)
        batch.wait()
    survivors = [name for name in names if (out / name).exists()]
    assert all((out / name / "fingerprint.json").exists() for name in survivors)
    again = cli(*arguments, "--workers", 1, "--json").json
    assert again["skipped"] == survivors
    assert sorted(again["built"] + survivors) == names
    assert [path.name for path in out.glob(".*")] == [".weedrx-files.json"]


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes on loopback."""
    pytest.importorskip("distributed")
    dask = shutil.which("dask", path=Path(sys.executable).parent)
    contact = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", str(contact)]
    quiet = {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
    processes = [subprocess.Popen([dask, "scheduler", "--port", "0", *local], **quiet)]
    try:
        worker = [dask, "worker", "--nthreads", "1", "--no-nanny", *local]
        processes += [subprocess.Popen(worker, **quiet) for _ in range(2)]
        wait_for(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
        yield json.loads(contact.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_result(cli, cluster, tmp_path):
    address, workers = cluster
    names = write_farm(tmp_path / "farm", 4)
    arguments = ["batch", tmp_path / "farm", *QUICK, "--json", "--out"]
    command = [*WEEDRX, *arguments, tmp_path / "far", "--scheduler", address]
    (tmp_path / "far").mkdir()

    def is_building(worker):
        maps = psutil.Process(worker.pid).memory_maps()
        return any("pyproj" in item.path for item in maps)

    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE) as batch:
        victim = wait_for(lambda: next(filter(is_building, workers), None))
        victim.kill()
        assert not (tmp_path / "far" / "batch.json").exists()
        far = json.loads(batch.communicate()[0])
    near = cli(*arguments, tmp_path / "near", "--workers", 1).json
    assert far["built"] == names
    assert far["fields"] == near["fields"]
    assert tasks_on(tmp_path / "far" / "stick") == names
    for grid in (tmp_path / "near" / "stick" / "TASKDATA").glob("GRD*"):
        assert grid.read_bytes() == (tmp_path / "far/stick/TASKDATA" / grid.name).read_bytes()


def test_a_study_on_a_cluster_gives_the_local_result(cli, cluster, tmp_path):
    study = ["study", "--area", 4, "--fields", 3, "--designs", "grid:20", "--json", "--out"]
    far = cli(*study, tmp_path / "far", "--scheduler", cluster[0]).json
    assert far == cli(*study, tmp_path / "near", "--workers", 1).json


def test_a_fields_own_zones_add_to_the_shared_ones(tmp_path):
    write_field(tmp_path / "f", 0)
    (tmp_path / "f" / "no-spray.kml").touch()
    (tmp_path / "f" / "job.toml").write_text('no_spray = "well.kml"')
    (entry,) = list_fields(tmp_path, Job(no_spray=(tmp_path / "ditches.shp",)))
    assert [path.name for path in entry.job.no_spray] == ["ditches.shp", "well.kml", "no-spray.kml"]


def test_a_ditch_in_a_fields_folder_is_taken_and_other_shapes_are_named(tmp_path):
    write_field(tmp_path / "f", 0)
    for name in ("ditch.kml", "tramlines.shp", "tramlines.dbf", "notes.txt"):
        (tmp_path / "f" / name).touch()
    (entry,) = list_fields(tmp_path, Job())
    assert [path.name for path in entry.job.no_spray] == ["ditch.kml"]
    taken, unused = entry.warnings
    assert "'ditch.kml' as no-spray" in taken
    assert "Did not use 'tramlines.shp'." in unused


def test_a_batch_into_its_own_folders_can_be_run_again_with_other_settings(cli, tmp_path):
    write_farm(tmp_path, 1)
    batch = "batch", tmp_path, "--out", tmp_path, *QUICK, "--workers", 1, "--force", "--json"
    assert cli(*batch).code == 0
    theirs = [tmp_path / "f0" / "TASKDATA" / name for name in ("Thumbs.db", "notes.txt")]
    for path in theirs:
        path.write_text("mine")
    run = cli(*batch, "--edge-buffer", 10)
    assert run.code == 0, run.stderr
    assert "Did not use" not in run.stdout
    summary = json.loads((tmp_path / "f0" / "summary.json").read_text())
    assert summary["sprayable_ha"] == pytest.approx(103.6 * 100.2 / 1e4, abs=0.005)
    assert [path.read_text() for path in theirs] == ["mine", "mine"]


def test_a_fields_own_job_file_still_counts_after_a_batch_into_its_folder(cli, tmp_path):
    write_farm(tmp_path, 1)
    field = tmp_path / "f0"
    files = field / "survey.csv", "--boundary", field / "boundary.geojson"
    assert cli("build", *files, *QUICK, "--edge-buffer", 7, "--out", field, "--force").code == 0
    assert cli("batch", tmp_path, "--out", tmp_path, "--workers", 1, "--force").code == 0
    assert [entry.job.edge_buffer for entry in list_fields(tmp_path, Job())] == [7]
