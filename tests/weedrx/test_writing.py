"""No command loses a user's file."""

import inspect
import io
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from pyogrio import raw

from hardware_sim import ReplayOptions
from hardware_sim import folder as run_folder
from hardware_sim.simulation import run_replay
from prescription import Job
from prescription.imagery.detection.generated import Scene, paint, write_picture
from prescription.pipeline import demo
from prescription.taskmap import read_map
from prescription.taskmap.terminals.profiles import Terminal
from weedrx.cli import COMMANDS, make_app
from weedrx.web.workspace import Workspace

TESTS = Path(__file__).parent.parent
STORED = TESTS / "stored/version-1"
QUICK = "--cell 10 --sprayer pwm --crop-price 9000 --realizations 11"
BUILD = f"build counts.csv {QUICK}"
FIELD = "--boundary boundary.geojson"
TWO = "--terminal john-deere --terminal fendt"
WRITERS = {
    "demo": ["OUT"],
    "init": ["counts.csv --out OUT/job.toml"],
    "build": [f"counts.csv {QUICK} {FIELD} {TWO} --threshold 5 --out OUT"],
    "batch": [f"fields.csv {QUICK} --workers 1 --out OUT"],
    "detect": ["ortho.tif --detect green --out OUT/weeds.tif"],
    "check": [],  # It needs a rig and answers, so it has a test of its own.
    "inspect": ["map --draw OUT/map.png"],
    "edit": ["map --area area.geojson --rate 0 --out OUT"],
    "export": [
        f"map {TWO} --out OUT",
        "map --format isoxml --zip --out OUT",
        *(f"map --format {name} --out OUT" for name in ("geojson", "geotiff", "kml")),
    ],
    "replay": ["map --duration 15 --out OUT"],
    "rig": ["map --sockets --no-wait --duration 1 --headlands 0 --out OUT"],
    "record": ["logs --out OUT"],
    "plan": ["boundary.geojson --points 9 --out OUT"],
    "study": ["--area 1 --fields 4 --workers 1 --designs grid:5 --out OUT"],
    "variogram": ["counts.csv --out OUT", "counts.csv --out OUT/lags.csv"],
    "map": ["counts.csv --cell 20 --threshold 5 --out OUT", "counts.csv --cell 20 --out OUT/m.csv"],
    "presets": ["--product-name X --product-rate 1l/ha --out OUT/x.toml"],
    "scales": ["nests.csv --value count --stages station,pair --out OUT"],
    "trial": [f"{FIELD} --boom 12 --rates 0,60,120 --recommended 120 --out OUT"],
    "dose-fit": [
        "pots.csv --dose dose --response weight --label-dose 40 --herbicide tralkoxydim --out OUT"
    ],
}
# These take no --force. `spray` only ever starts a new log, and `serve` has a test below.
OTHERS = {"terminals", "gps", "spray", "serve"}


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("[!.]*") if path.is_file()}


def put(path, text="mine"):
    (path := Path(path)).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


@pytest.fixture(scope="module")
def log_text(small_map):
    run_replay(small_map, ReplayOptions(duration=20), log=(log := io.BytesIO()))
    return log.getvalue().decode()


@pytest.fixture
def run(cli, tmp_path, monkeypatch, request, log_text):
    """Runs a command line in a folder of inputs."""
    monkeypatch.chdir(tmp_path)
    for name in ("counts.csv", "boundary.geojson"):
        shutil.copy(TESTS / "cases/robustness" / name, name)
    shutil.copytree(STORED / "build", "map")
    field = read_map("map").taskmap.field
    put("area.geojson", shapely.to_geojson(field.frame.shapes_from_local(field.boundary)))
    put("logs/spray-1.jsonl", log_text)
    # The demo's files are what matters here, and not its detail or its long replay.
    monkeypatch.setattr(demo, "_JOB", demo._JOB + "cell = 10\nrealizations = 11\n")
    short = partial(run_folder.replay_to_folder, options=ReplayOptions(duration=5))
    if "demo" in request.node.name:
        monkeypatch.setattr(run_folder, "replay_to_folder", short)
    if "detect" in request.node.name:
        scene = Scene(size_m=(6, 6), row_spacing_m=None)
        write_picture(Path("ortho.tif"), paint(scene)[0], scene.pixel_m)
    put("fields.csv", "name,survey,boundary\nNorth,counts.csv,boundary.geojson\n")
    nests = (f"{n // 4},{n // 2 % 2},{n // 4 * 3 + n * 7 % 5}\n" for n in range(32))
    put("nests.csv", "station,pair,count\n" + "".join(nests))
    doses = [0, 2, 5, 10, 20, 40, 80] * 3
    pots = (f"{d},{8 / (1 + (d / 10) ** 2) + 0.2 + n % 4 / 20}\n" for n, d in enumerate(doses))
    put("pots.csv", "dose,weight\n" + "".join(pots))
    return lambda line: cli(*line.split())


def test_every_command_is_listed_as_one_that_writes_or_not():
    assert {*WRITERS, *OTHERS} == {name for names in COMMANDS.values() for name in names}
    for command in make_app().registered_commands:
        parameters = inspect.signature(command.callback).parameters
        assert bool({"force", "out"} & set(parameters)) == (command.name in WRITERS)


@pytest.mark.parametrize("line", [f"{name} {rest}" for name in WRITERS for rest in WRITERS[name]])
def test_no_command_changes_a_byte_of_a_users_file(run, line):
    def write(folder):
        return run(line.replace("OUT", folder) + " --force")

    assert (first := write("own")).code == 0, first.stderr
    names = [path.relative_to("own") for path in files("own")]
    assert names

    # The user's files under all of the names at once, and then under each by itself.
    for number, seeded in enumerate([names, *([name] for name in names)]):
        # A map goes round a user's file by taking another name, which costs a whole run.
        is_slow = {"shapefile", "stick", "TASKDATA"} & set(seeded[0].parts)
        if number and is_slow and (seeded[0].suffix not in (".shp", ".XML") or line == "demo OUT"):
            continue
        for name in seeded:
            put(f"user{number}" / name, f"my own {name}")
        theirs = files(f"user{number}")
        result = write(f"user{number}")
        assert theirs.items() <= files(f"user{number}").items()
        if result.code:
            assert any(name.name in result.stderr for name in seeded), result.stderr
            assert "--force" not in result.stderr
            assert line.startswith(("batch", "demo")) or files(f"user{number}") == theirs

    # Its own output is replaced, and the user's files in the same folders stay.
    for folder in {name.parent for name in names if "TASKDATA" not in name.parts}:
        put("own" / folder / "mine.txt")
    before = files("own")
    assert (again := write("own")).code == 0, again.stderr
    after = files("own")
    assert {path for path in after if path.suffix != ".bin"} == {
        path for path in before if path.suffix != ".bin"
    }
    assert all(after[path] == b"mine" for path in after if path.name == "mine.txt")


def refused(run, line, folder, name):
    before, result = files(folder), run(line)
    assert (result.code, files(folder)) == (2, before)
    assert name in result.stderr
    assert "--force" not in result.stderr


@pytest.mark.parametrize("force", ["", "--force"])
def test_a_record_never_replaces_a_terminals_tasks(run, force):
    put(
        "stick/TASKDATA/TASKDATA.XML",
        '<ISO11783_TaskData><TSK A="TSK1" G="4"/></ISO11783_TaskData>',
    )
    put("stick/TASKDATA/TLG00001.bin")
    refused(run, f"record logs --out stick {force}", "stick", "TASKDATA.XML")
    refused(run, f"record logs --out map {force}", "map", "TASKDATA")


def test_a_replay_keeps_the_real_logs_beside_its_own(run):
    shutil.copytree("logs", "day/log")
    logs = files("day")
    for _ in range(2):
        assert run("replay map --duration 5 --out day --force").code == 0
    assert logs.items() <= files("day").items()


def test_a_build_keeps_its_boundary_and_an_old_map_in_its_subfolders(run):
    meta, _, shapes, _ = raw.read("boundary.geojson")
    for path in ("farm/shapefile/boundary.shp", "farm/stick/Rx/boundary.shp"):
        Path(path).parent.mkdir(parents=True)
        raw.write(path, shapes, [], [], geometry_type="Polygon", crs=meta["crs"])
    theirs = files("farm")
    for _ in range(2):
        line = f"{BUILD} --boundary farm/shapefile/boundary.shp --name boundary --out farm --force"
        assert run(f"{line} --terminal john-deere").code == 0
    assert theirs.items() <= files("farm").items()
    assert Path("farm/shapefile/boundary_2.shp").exists()
    assert "Rx/boundary_2.shp" in Path("farm/cab-note.txt").read_text("utf-8")


def test_a_build_never_replaces_its_raster_even_one_that_weedrx_wrote(run):
    refused(run, "build map/density.tif --band-means density --out map --force", "map", "density")
    put("job.toml", 'survey = "map/density.tif"\nband_means = "density"')
    refused(run, "build --job job.toml --out map --force", "map", "files to be read")
    with rasterio.open("map/density.tif") as raster:
        assert np.nanmean(raster.read(1)) == pytest.approx(54.2, abs=0.1)


def test_a_batch_never_replaces_its_list(run):
    refused(run, "batch fields.csv --out . --force", ".", "fields.csv")


def test_a_job_file_that_is_read_keeps_its_comments(run):
    text = '# Mine\nsurvey = "counts.csv"\nboundary = "boundary.geojson"\ncell = 10\n'
    put("job.toml", text)
    assert run("build --job job.toml --out . --force").code == 0
    assert not Path("job-as-built.toml").exists()
    assert "job-as-built.toml" in run("build --job job.toml --carrier 200 --out . --force").stderr
    assert "\ncarrier = 200" in Path("job-as-built.toml").read_text("utf-8")
    assert Path("job.toml").read_text("utf-8") == text
    refused(run, f"{BUILD} --out . --force", ".", "job.toml")


def test_a_batch_keeps_a_fields_job_file_and_the_users_files_on_its_stick(run):
    put("fields/North/job.toml", "# Mine\ncarrier = 200\n")
    shutil.copy("counts.csv", "fields/North/survey.csv")
    theirs = files("fields")
    for force in ("--force", ""):
        assert run(f"batch fields {QUICK} --workers 1 --out season {force}").code == 0
        if force:
            put("season/stick/mine.txt")
    assert Path("season/stick/mine.txt").exists()
    assert run(f"batch fields {QUICK} --workers 1 --out fields --force").code == 0
    assert theirs.items() <= files("fields").items()


def test_a_version_1_build_is_replaced_by_its_own_job(run):
    shutil.copytree(STORED, "old", copy_function=shutil.copyfile)
    job = Path("old/build/job.toml").read_bytes()
    assert run("build --job old/build/job.toml --name New --out old/build --force").code == 0
    assert Path("old/build/job.toml").read_bytes() == job
    assert {path.stem for path in Path("old/build/shapefile").iterdir()} == {"New"}


def test_a_version_1_file_is_replaced_only_if_its_content_shows_it_to_be_ours(run):
    Path("map/job.toml").touch()
    Path("map/summary.json").touch()
    for name in ("job.toml", "cab-note.txt"):
        shutil.copytree("map", f"edited-{name}")
        with Path(f"edited-{name}", name).open("a", encoding="utf-8") as file:
            file.write("# Ask Jo about the ditch.\n")
        refused(run, f"{BUILD} --out edited-{name} --force", f"edited-{name}", name)
    assert run(f"{BUILD} --out map --force").code == 0


@pytest.mark.parametrize("terminal", ["john-deere", "isobus"])
def test_a_version_1_stick_is_replaced_with_force(run, terminal):
    shutil.copytree(STORED / f"stick-{terminal}", "usb")
    before = files("usb")
    assert "--force" in run(f"export map --terminal {terminal} --out usb").stderr
    assert run(f"export map --terminal {terminal} --levels 2 --out usb --force").code == 0
    after, note = files("usb"), Path("usb/cab-note-Stored.txt")
    assert (len(after), after[note] == before[note]) == (len(before), False)


@pytest.mark.parametrize("forms", [("", "--zip"), ("--zip", "")], ids=str)
def test_a_zip_and_a_loose_map_do_not_share_a_note(run, forms):
    for form in forms * 2:
        assert run(f"export map --terminal fendt {form} --out usb --force").code == 0
    assert len(list(Path("usb").glob("cab-note*"))) == 2


def test_an_export_never_replaces_the_map_that_it_reads(run):
    assert run("export map --terminal fendt --out usb").code == 0
    refused(run, "export usb --terminal fendt --out usb --force", "usb", "files to be read")


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize(
    "pair", ["john-deere raven-viper-4", "john-deere fendt", "fendt isobus"], ids=str
)
def test_one_stick_serves_two_terminals_each_with_its_own_note(run, pair, together):
    flags = [f"--terminal {name}" for name in pair.split()]
    lines = [f"export map {one} --out usb" for one in ([" ".join(flags)] if together else flags)]
    for line in (*lines, *(f"{line} --force" for line in lines)):
        assert run(line).code == 0
    notes = [" ".join(path.read_text("utf-8").split()) for path in Path("usb").glob("cab-note*")]
    assert len(notes) == 2
    for terminal in map(Terminal.named, pair.split()):
        (note,) = (note for note in notes if terminal.trust in note)
        if terminal.formats[0] == "shapefile":
            assert Path("usb", terminal.folder, "Stored.shp").is_file()
            assert f"{terminal.folder}/Stored.shp" in note
        else:
            tasks = read_map("usb", first_will_do=True)
            names = [task.name for task in tasks.listed] or [tasks.taskmap.name]
            assert len(names) == (2 if pair == "fendt isobus" else 1)
            assert sum(f"task '{name}'" in note for name in names) == 1


def test_a_job_file_holds_one_terminal_or_several(run):
    assert run(f"{BUILD} {TWO} --out out").code == 0
    assert Job.parse(file="out/job.toml").terminal == ("john-deere", "fendt")
    assert Job.parse({"terminal": ["fendt"]}, file="out/job.toml").terminal == "fendt"
    assert Path("out/cab-note.txt").read_text("utf-8").count("Cab note:") == 2
    assert "nope" in run(f"{BUILD} --terminal fendt --terminal nope --out no").stderr


def test_check_refuses_a_users_settings_file_before_it_asks_anything(run):
    put("sprayer.toml")
    result = run("check --out sprayer.toml --force")
    assert (result.code, Path("sprayer.toml").read_text("utf-8")) == (2, "mine")
    assert "sprayer.toml" in result.stderr


def test_the_web_pages_tidy_away_only_their_own_files(tmp_path):
    folder = Workspace(tmp_path).create("North", Job())
    for name in ("replay/replay.html", "inputs/photos-2024/a.jpg"):
        put(folder.path / name)
    folder.finish(folder.load())
    assert list(files(tmp_path).values()) == [b"mine"] * 2
