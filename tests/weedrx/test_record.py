import dataclasses
from csv import DictReader

import numpy as np
import pytest
import rasterio
import shapefile
import shapely
from lxml import etree

from controller import Alarm, AlarmChange, Sample, Settings
from controller.events import SIMULATED
from controller.records.application import read_applications
from controller.records.log import LogWriter
from prescription.taskmap.formats.gpkg import write_gpkg
from prescription.taskmap.formats.isoxml.timelog import read_timelogs
from prescription.taskmap.recipe import Ingredient
from weedrx.record_options import RecordOptions, record_warnings

NOON_S = 1_780_315_200.0


def write_pass(folder, taskmap, x_m, start_s=NOON_S, first=(), **changes):
    """North from y = 10 to 40 m at 3 m/s: 100 L/ha on the left half, 150 on the right."""
    log = LogWriter(folder, taskmap, Settings.for_map(taskmap, "isobus"))
    log.append(first)
    for step in range(101):
        rates = (100.0,) * 4 + (150.0,) * 4 if step < 100 else (0.0,) * 8
        reported = tuple(0.9 * rate for rate in rates)
        place = x_m, 10 + 0.3 * step, 0.0, 3.0
        sample = Sample(start_s + step / 10, *place, 4, (3.0,) * 8, rates, reported)
        log.append([dataclasses.replace(sample, **changes)])
    log.close()
    return log.path


def test_a_restarted_job_makes_one_record_and_three_maps(cli, data, small_map, tmp_path):
    write_pass(tmp_path, small_map, 9)  # 3 m of the boom hangs outside the field,
    write_pass(tmp_path, small_map, 30, NOON_S + 60)  # and 3 m overlaps.
    name = '=<b>"Achieve" & co'
    result = cli("record", tmp_path, "--product-name", name, "--eppo", "HORVX", "--json").json
    (record,) = result["records"]
    assert record["applied_l"] == pytest.approx(18)
    assert record["reported_l"] == pytest.approx(16.2)
    assert record["product_l"] == pytest.approx(18 * 0.494 / 200)
    assert record["treated_area_ha"] == pytest.approx(0.135, rel=0.02)
    assert record["dose_l_ha"] == pytest.approx(0.494 * 18 / 0.135 / 200, rel=0.02)
    assert record["sprayed_twice_ha"] == pytest.approx(0.009, rel=0.02)
    assert record["keep_out_sprayed_m2"] == pytest.approx(90, rel=0.02)
    assert "--authorisation" in result["warnings"][0] and "--eppo" not in result["warnings"][0]

    out = tmp_path / "record"
    places = np.transpose(small_map.field.frame.from_local([-2, 15, 19.5, 40, 40], [20] * 4 + [45]))
    with rasterio.open(out / "as-applied.tif") as image:
        assert [rate for (rate,) in image.sample(places)] == [100, 150, 250, 150, 0]
    with shapefile.Reader(out / "shapefile/as-applied.shp") as shapes:
        patches = [(shapely.geometry.shape(item.shape), item.record["RATE"]) for item in shapes]
    found = [next(r for shape, r in patches if shapely.contains_xy(shape, *at)) for at in places]
    assert found == [100, 150, 250, 150, 0]
    schema = etree.XMLSchema(file=next(data.glob("xsd/*TaskFile_V3-3.xsd")))
    schema.assertValid(etree.parse(out / "TASKDATA/TASKDATA.XML"))
    (logs,) = read_timelogs(out / "TASKDATA")[0].values()
    assert [len(log) for log in logs] == [101, 101]
    assert next(c.raw[0] for c in logs[0].columns if c.ddi == 2) == 1_250_000

    with (out / "record.csv").open(encoding="utf-8") as file:
        (row,) = DictReader(file)
    assert (row["product"], row["crop"], row["eppo_code"]) == ("'" + name, "barley", "HORVX")
    assert "=&lt;b&gt;" in (out / "record.html").read_text("utf-8")
    assert cli("record", tmp_path).code == 2


def test_each_spraying_gets_its_own_record_and_damage_is_reported(cli, small_map, tmp_path):
    write_pass(tmp_path, small_map, 30, flow_fault=True)
    later = write_pass(tmp_path, small_map, 30, NOON_S + 14 * 86_400)
    later.write_bytes(later.read_bytes() + b'{"utc_s":17')
    result = cli("record", tmp_path, "--out", tmp_path / "out", "--bbch", 230, "--json").json
    assert "--bbch '230' is not of the usual form" in result["warnings"][-1]
    assert [record["applied_l"] for record in result["records"]] == pytest.approx([8.1, 9])
    assert len(list(tmp_path.glob("out/2026-06-*/record.html"))) == 2
    assert "line 103" in result["warnings"][0]


def test_what_cannot_be_recorded(cli, small_map, tmp_path):
    assert "holds no log" in cli("record", tmp_path).stderr
    (tmp_path / "notes.txt").write_text("notes")
    assert "is not a log" in cli("record", tmp_path / "notes.txt").stderr
    run = cli("record", write_pass(tmp_path, small_map, 30, targets_l_ha=(0.0,) * 8))
    assert run.code == 2 and "Nothing was sprayed" in run.stderr
    assert not (tmp_path / "record").exists()


def record_of(cli, folder, *flags):
    result = cli("record", folder, "--force", "--json", *flags).json
    page = (folder / "record/record.html").read_text("utf-8")
    return result["records"][0], " ".join(result["warnings"]), page


def test_each_product_is_recorded_with_the_people_weather_and_buffers(cli, small_map, tmp_path):
    products = (
        Ingredient("Axial", 0.6),
        Ingredient("Ally SX", 0.03, "kg/ha"),
        Ingredient("Adigor", 0.5, "l/100 l"),
    )
    recipe = dataclasses.replace(small_map.recipe, products=products)
    field = dataclasses.replace(small_map.field, buffers_m=(5.0, 10.0), edge_buffer_m=2.0)
    write_pass(tmp_path, dataclasses.replace(small_map, recipe=recipe, field=field), 30)
    flags = ["--authorisation", "111", "--authorisation", "222", "--wind-speed", "5 mph"]
    flags += ["--customer", "A. Lee", "--customer-contact", "1 Mill Lane, Ely"]
    record, warnings, page = record_of(cli, tmp_path, *flags)
    # 9 L of a mix of which 200 L treat a hectare, on 24 m by 30 m.
    amounts = [(it["product_l"], it["product_kg"]) for it in record["products"]]
    assert amounts == [(0.027, None), (None, 0.00135), (0.045, None)]
    assert record["products"][1]["dose_kg_ha"] == pytest.approx(0.00135 / 0.072, rel=0.02)
    assert record["treated_share"] == pytest.approx(720 / field.boundary.area, rel=0.02)
    assert record["wind_speed_km_h"] == pytest.approx(8.04672)
    assert "--authorisation" in warnings and "active ingredient" not in warnings
    for text in ("1 Mill Lane, Ely", "5 m to 10 m", "1.35 g", "Boom sprayer"):
        assert text in page
    assert "rates are added" not in page
    with (tmp_path / "record/record.csv").open(encoding="utf-8") as file:
        rows = [(r["product"], r["authorisation_number"], r["customer"]) for r in DictReader(file)]
    assert rows == [
        ("Axial", "111", "A. Lee"),
        ("Ally SX", "222", "A. Lee"),
        ("Adigor", "", "A. Lee"),
    ]


def test_a_map_without_a_recipe_takes_its_products_from_flags(cli, small_map, tmp_path):
    write_pass(tmp_path, dataclasses.replace(small_map, recipe=None), 30)
    flags = ["--product-name", "2,4-D", "--product-rate", "20 g/ha"]
    assert "--carrier" in cli("record", tmp_path, *flags).stderr
    assert "--product-name" in cli("record", tmp_path, *flags, "--product-rate", "1 l/ha").stderr
    record, *_ = record_of(cli, tmp_path, *flags, "--carrier", 100)
    assert (record["product"], record["product_kg"], record["product_l"]) == ("2,4-D", 0.0018, None)


@pytest.mark.parametrize(
    ("crop", "code", "words"),
    [
        ("barley", "ZEAMX", "is the code of maize, and that of barley is HORVX"),
        ("Barley", "AVEFA", "is the code of wild oat, and that of Barley is HORVX"),
        ("oats", "AVEFA", "that of oats is AVESA"),
        ("flax", "AVEFA", "which is a weed"),
        ("barley", "HORVW", None),
        ("winter wheat", "TRZAX", None),
        ("flax", "LIUUT", None),
    ],
)
def test_the_eppo_code_is_checked_against_the_crop(crop, code, words):
    options = RecordOptions(crop=crop, eppo=code, parcel="1")
    record = options.particulars().details | {"products": []}
    said = [text for text in record_warnings(record, options) if code in text]
    assert [words in text for text in said] == [True] * bool(words)


def test_a_practice_run_is_marked_and_kept_apart_in_the_builds_units(cli, small_map, tmp_path):
    taskmap = dataclasses.replace(small_map, units="us")
    write_pass(tmp_path, taskmap, 30, first=[SIMULATED])
    write_pass(tmp_path, taskmap, 30, NOON_S + 60)
    run = cli("record", tmp_path, "--wind-speed", 10, "--buffer", "30 ft")
    assert "--wind-speed is taken as 10 km/h, and recorded as 6.21 mph" in run.stderr
    assert "--buffer is taken" not in run.stderr
    practice, real = sorted(tmp_path.glob("record/2026*"))
    assert (
        "2.4 gal on 0.18 ac (simulated)" in run.stdout and "2.4 gal on 0.18 ac. See" in run.stdout
    )
    assert "active ingredient, tralkoxydim" in run.stderr and "--parcel" in run.stderr
    for name in ("record.html", "TASKDATA/TASKDATA.XML"):
        assert "simulated" in (practice / name).read_text("utf-8").lower()
        assert "simulated" not in (real / name).read_text("utf-8").lower()


def test_a_record_admits_that_a_lost_console_may_have_sprayed_on(cli, small_map, tmp_path):
    write_pass(tmp_path, small_map, 30, first=[AlarmChange(Alarm.CONSOLE_SILENT, True, "Lost.")])
    _, warnings, page = record_of(cli, tmp_path)
    assert "is not in this record" in warnings and "is not in this record" in page


@pytest.mark.parametrize(("next_log_s", "breaks_off"), [(10.1, False), (30, True)])
def test_a_log_that_ends_with_the_boom_on_is_noticed(small_map, tmp_path, next_log_s, breaks_off):
    write_pass(tmp_path, small_map, 30, targets_l_ha=(100.0,) * 8)
    assert read_applications(tmp_path)[0][0].breaks_off
    write_pass(tmp_path, small_map, 60, NOON_S + next_log_s)
    assert read_applications(tmp_path)[0][0].breaks_off == breaks_off


def test_replay_and_export_speak_the_builds_units(cli, small_map, tmp_path):
    write_gpkg(dataclasses.replace(small_map, units="us"), path := tmp_path / "map.gpkg")
    run = cli("replay", path, "--out", tmp_path / "run", "--duration", 2, "--speed", 16.1)
    assert "10 mph" in run.stdout and "gal" in run.stdout and "m²" not in run.stdout
    run = cli("export", path, "--format", "isoxml", "--out", tmp_path / "usb")
    assert "21.38 gal/ac" in run.stdout and "L/ha" not in run.stdout
