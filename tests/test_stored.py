"""Files that users keep, as the second release wrote them. Every later release must open them."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely

from controller.records.log import was_paused
from controller.records.log_format import LogReader
from prescription import InputError
from prescription.files.tables.writing import write_csv
from prescription.taskmap import LocalFrame, read_map
from prescription.taskmap.formats.gpkg import write_gpkg
from tests.promised import keys_of
from weedrx.spray_options import SprayOptions

STORED = Path(__file__).parent / "stored"
FRAME = LocalFrame(10.0, 52.0)
"""The field is 72 m by 120 m from here. Its west patch has a well, and a garden edited to 0."""
PATCH, GARDEN, WELL, CLEAN = (20, 65), (10, 48), (18, 85), (60, 100)


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "version-2", tmp_path / "moved"))


def stored(name):
    return json.loads((STORED / "version-2" / name).read_bytes())


def rates_in(path, *places):
    taskmap = read_map(Path(path)).taskmap
    lon_lat = FRAME.from_local(*np.transpose(places))
    return taskmap.rates_at(*taskmap.field.frame.to_local(*lon_lat)).tolist()


def columns_of(path):
    return next(csv.reader(Path(path).read_text(encoding="utf-8").splitlines()))


def contents(gpkg):
    """Every value of a map file's header, by its keys, and every array and shape."""

    def values(item, *keys):
        if isinstance(item, dict | list):
            inner = item.items() if isinstance(item, dict) else enumerate(item)
            return {k: v for key, it in inner for k, v in values(it, *keys, key).items()}
        return {} if keys in (("version",), ("layers_sha256",)) else {keys: item}

    with closing(sqlite3.connect(gpkg)) as database:
        blobs = dict(database.execute("SELECT name, data FROM weedrx_map WHERE name != 'checksum'"))
    return values(json.loads(blobs.pop("header"))) | blobs


@pytest.mark.parametrize(
    "name", sorted(str(it.relative_to(STORED)) for it in STORED.rglob("*.gpkg"))
)
def test_nothing_in_a_stored_map_is_lost_when_it_is_opened(name):
    write_gpkg(read_map(Path(shutil.copy(STORED / name, "old.gpkg"))).taskmap, Path("new.gpkg"))
    assert contents("old.gpkg").items() <= contents("new.gpkg").items()


def test_an_edited_map_of_spots_keeps_its_margin_buffers_and_zero(cli):
    taskmap = read_map(Path("build")).taskmap
    field = taskmap.field
    assert (taskmap.margin_m, set(field.buffers_m), field.edge_buffer_m) == (2, {4}, 1)
    assert taskmap.zeroed.area == pytest.approx(14 * 15, rel=0.01)
    assert cli("export", "build", "--terminal", "display.toml", "--out", "usb").code == 0
    assert cli("build", "--job", "build/job.toml", "--out", "again").code == 0
    for path in ("build", "build/TASKDATA", "build/shapefile", "usb/Maps", "again"):
        assert rates_in(path, PATCH, GARDEN, WELL, CLEAN) == [150, 0, 0, 0], path
    summary, again = (
        stored("build/summary.json"),
        json.loads(Path("again/summary.json").read_bytes()),
    )
    assert keys_of(summary | {"messages": []}) <= keys_of(again)  # Messages may be reworded.
    (product,), (same,) = summary["products"], again["products"]
    assert same == product | {"amount": pytest.approx(product["amount"], rel=0.1)}


def test_the_manifest_tells_our_files_from_edited_ones(cli):
    line = ["build", "--job", "build/job.toml", "--out", "build", "--force"]
    note = (path := Path("build/cab-note.txt")).read_bytes()
    path.write_bytes(note.replace(b"frost", b"wind"))
    assert "cab-note.txt" in cli(*line).stderr and b"wind" in path.read_bytes()
    path.write_bytes(note)
    assert cli(*line).code == 0


def test_a_log_and_its_settings_give_the_stored_record(cli):
    log = LogReader(Path("logs/spray-1.jsonl"))
    assert len(list(log)) == log.path.read_bytes().count(b'{"utc_s"') and not log.damaged
    assert was_paused(Path("logs"))
    (again,) = cli("record", "logs", "--settings", "record.toml", "--out", "r", "--json").json[
        "records"
    ]
    record = stored("record/record.json")
    assert keys_of(record) <= keys_of(again)
    for key in record.keys() - {
        "version",
        "date",
        "start",
        "end",
        "products",
        "alarms",
        "warnings",
    }:
        is_measured = isinstance(record[key], float)
        assert again[key] == (pytest.approx(record[key], rel=0.05) if is_measured else record[key])
    assert set(columns_of("record/record.csv")) <= set(columns_of("r/record.csv"))


def test_the_settings_that_check_wrote_still_describe_the_sprayer():
    options = SprayOptions.parse(file=Path("sprayer.toml"))
    settings = options.settings(read_map(Path("build")).taskmap)
    assert (settings.protocol, options.gps_baud, options.log.name) == ("hardi", 38400, "logs")
    assert settings.sections_m == pytest.approx([24])
    lengths_m = settings.antenna_ahead_m, settings.antenna_right_m, options.axle_ahead
    assert lengths_m == pytest.approx((3.048, -0.3048, 3.048))


def test_a_batch_is_run_again_over_its_own_output(cli):
    flags = "--spray-above any --cell 4 --grid-cell 4 --product-name dry.toml --workers 1"
    again = cli("batch", "fields.csv", *flags.split(), "--out", "batch", "--json").json
    assert keys_of(stored("batch/batch.json")) <= keys_of(again)
    assert again["product_kg"] == pytest.approx(stored("batch/batch.json")["product_kg"], rel=0.1)
    columns = columns_of(STORED / "version-2/batch/fields.csv")
    assert columns_of("batch/fields.csv")[: len(columns)] == columns


def test_a_replay_still_writes_what_was_stored(cli):
    assert cli("replay", "build", "--duration", 25, "--headlands", 0, "--out", "again").code == 0
    for name in ("score.json", "track.json"):
        assert stored(f"run/{name}").keys() <= json.loads(Path("again", name).read_bytes()).keys()


def test_a_trial_is_analysed_from_its_stored_layout(cli):
    x_m, y_m = (it.ravel() for it in np.meshgrid(np.arange(3, 72, 6), np.arange(10, 112, 3)))
    rates = np.array(rates_in("trial/map.gpkg", *zip(x_m, y_m, strict=True)))
    yields = 5 + 0.03 * rates - 1e-4 * rates**2 + np.random.default_rng(0).normal(0, 0.05, len(x_m))
    rows = zip(*FRAME.from_local(x_m, y_m), yields, strict=True)
    write_csv(Path("yield.csv"), ["lon", "lat", "yield"], rows)
    prices = ["--yield-unit", "t/ha", "--crop-price", 200, "--input-price", 2]
    run = cli("trial", "yield.csv", "--layout", "trial", *prices, "--out", "result")
    assert run.code == 0, run.stderr
    # The last kilogram pays where 200 (0.03 - 0.0002 N) = 2.
    assert rates_in("result", (36, 60)) == [pytest.approx(100, abs=15)]


def test_found_weeds_are_built_from(cli):
    with rasterio.open("weeds.tif") as raster:
        assert raster.tags()["WEEDRX_VERSION"] == "1"
        area_ha = shapely.box(*raster.bounds).area / 1e4
    flags = ["--band-means", "mask", "--spray-above", "any", "--out", "spots", "--json"]
    built = cli("build", "weeds.tif", *flags).json
    assert built["area_ha"] == pytest.approx(area_ha, rel=0.1) and built["tank_mix_l"] > 0


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("build/job.toml", "build --job build/job.toml"),
        ("dry.toml", "build --job build/job.toml"),
        ("display.toml", "export build --terminal display.toml"),
        ("record.toml", "record logs --settings record.toml"),
    ],
)
def test_settings_of_a_later_version_are_refused(cli, name, line):
    Path(name).write_bytes(Path(name).read_bytes().replace(b"version = 1", b"version = 9"))
    run = cli(*line.split(), "--out", "new")
    assert run.code == 2 and "version" in run.stderr and not Path("new").exists()


def test_so_are_those_of_a_sprayer():
    (path := Path("sprayer.toml")).write_bytes(path.read_bytes().replace(b"n = 1", b"n = 9", 1))
    with pytest.raises(InputError, match="version"):
        SprayOptions.parse(file=path)
