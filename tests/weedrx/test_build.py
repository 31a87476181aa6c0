"""`weedrx build` as a technician uses it. Its files are read back by other software."""

import base64
import csv
import json
import re
import shutil
import tomllib

import numpy as np
import pytest
import rasterio
import shapefile
import shapely
from lxml import etree, html
from pyproj import Transformer

from prescription import Job, build, prescribe
from prescription.pipeline.demo import write_demo_inputs

REAL = ("--value", "count", "--origin", "13.1,58.3")
QUICK = ("--realizations", 11, "--cell", 3)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's job file, with its build beside it."""
    job_file = write_demo_inputs(tmp_path_factory.mktemp("demo"))
    return job_file, build(Job.parse({"out": job_file.parent / "out"}, file=job_file))


def varied(demo, **settings):
    job_file, rx = demo
    job = Job.parse(settings | {"realizations": 11}, file=job_file)
    return prescribe(job, reuse=rx)


def grid_of(folder):
    """(L/ha, longitudes, latitudes) of the ISO-XML grid's cells, decoded by hand."""
    task = etree.parse(folder / "TASKDATA" / "TASKDATA.XML").find("TSK")
    grid = task.find("GRD")
    data = (folder / "TASKDATA" / f"{grid.get('G')}.bin").read_bytes()
    if grid.get("I") == "1":
        zones = {int(z.get("A")): int(z.find("PDV").get("B")) for z in task.iter("TZN")}
        raw = np.array([zones[code] for code in data])
    else:
        raw = np.frombuffer(data, "<i4")
    row, column = np.divmod(np.arange(raw.size), int(grid.get("E")))
    south, west, height, width = (float(grid.get(key)) for key in "ABCD")
    return raw / 10_000, west + (column + 0.5) * width, south + (row + 0.5) * height


def text_of(folder):
    return " ".join(html.parse(folder / "report.html").find("body").text_content().split())


def test_the_demo_raises_no_doubt_about_its_own_ditch(demo):
    assert not [warning for warning in demo[1].warnings if "ditch" in warning.lower()]


def test_the_cab_note_writes_the_litre_one_way(cli, demo, tmp_path):
    product = ("--product-name", "Axial", "--product-rate", "1.2l/ha", "--spray-above", "any")
    folder = demo[0].parent
    field = ("--boundary", folder / "boundary.geojson", "--quadrat", 0.5)
    cli("build", folder / "survey.csv", *field, *product, *QUICK, "--out", tmp_path / "out")
    note = " ".join((tmp_path / "out/cab-note.txt").read_text(encoding="utf-8").split())
    assert "The label dose is 1.2L/ha." in note


def test_density_maps_are_reused_only_for_the_same_field(demo):
    first = demo[1]
    assert varied(demo, crop_price=150).densities is first.densities
    wider = varied(demo, buffer=20)
    assert wider.taskmap.field.no_spray.area > 2 * first.taskmap.field.no_spray.area


def test_the_folder_is_whole_and_the_report_needs_nothing_else(demo):
    out = demo[1].job.out
    expected = {"TASKDATA", "shapefile", "map.gpkg", "summary.json", "job.toml", "report.html"}
    assert expected | {"density.tif", "uncertainty.tif", "dose.tif"} <= {
        path.name for path in out.iterdir()
    }
    links = html.parse(out / "report.html").xpath("//@src | //@href")
    assert len(links) >= 4
    assert all(base64.b64decode(link.split(",")[1])[1:4] == b"PNG" for link in links)
    order = ["What goes in the tank", "below label", "Four plans", "How sure", "Defaults to"]
    places = [text_of(out).index(words) for words in [*order, "Profit against dose"]]
    assert places == sorted(places)


def test_the_summary_describes_the_grid_on_the_stick(demo):
    out = demo[1].job.out
    summary = json.loads((out / "summary.json").read_text())
    rate_l_ha, _, _ = grid_of(out)
    assert rate_l_ha.max() <= 150
    assert rate_l_ha[rate_l_ha > 0].min() >= 60
    assert rate_l_ha.sum() / 10_000 == pytest.approx(summary["tank_mix_l"], rel=0.01)
    assert summary["mean_rate"] * summary["area_ha"] == pytest.approx(summary["tank_mix_l"], 1e-3)
    # 197.7 g/ha of a 400 g/L product in 150 L/ha.
    assert summary["product_l"] == pytest.approx(summary["tank_mix_l"] * 197.7 / 400 / 150)
    plans = summary["plans"]
    assert (plans["none"]["mean_dose"], plans["label"]["mean_dose"]) == (0, 1)
    assert plans["map"]["profit_per_ha"] > plans["uniform"]["profit_per_ha"]
    assert plans["uniform"]["profit_per_ha"] > plans["label"]["profit_per_ha"]


def test_shapefile_and_iso_xml_agree(demo):
    rate_l_ha, lon, lat = grid_of(demo[1].job.out)
    (path,) = (demo[1].job.out / "shapefile").glob("*.shp")
    with shapefile.Reader(path) as reader:
        shapes = [shapely.geometry.shape(shape) for shape in reader.shapes()]
        rates = np.array([record["RATE"] for record in reader.records()])
    point, zone = shapely.STRtree(shapes).query(shapely.points(lon, lat), "within")
    sprayed = rate_l_ha[point] > 0
    assert sprayed.sum() > 0.95 * np.count_nonzero(rate_l_ha)
    assert np.mean(np.isclose(rates[zone], rate_l_ha[point])[sprayed]) > 0.995


def test_the_rasters_lie_on_the_counts_and_spare_the_ditch(demo):
    folder, out = demo[0].parent, demo[1].job.out
    lon, lat, count = np.loadtxt(folder / "survey.csv", delimiter=",", skiprows=1).T
    ditch = shapely.from_geojson((folder / "ditch.geojson").read_text()).segmentize(1e-5)

    def sample(name, lon, lat):
        with rasterio.open(out / name) as raster:
            assert raster.res == (1, 1)
            assert raster.units[0]
            x, y = Transformer.from_crs(4326, raster.crs, always_xy=True).transform(lon, lat)
            return np.array([value[0] for value in raster.sample(zip(x, y, strict=True))])

    mapped = sample("density.tif", lon, lat)
    seen = np.isfinite(mapped)
    assert np.corrcoef(mapped[seen], count[seen])[0, 1] > 0.9
    assert np.nanmax(sample("dose.tif", *shapely.get_coordinates(ditch).T)) == 0
    assert np.nanmax(sample("dose.tif", lon, lat)) == 1


def test_the_job_file_repeats_the_build_whatever_the_row_order(demo, cli, tmp_path):
    out = demo[1].job.out
    header, *rows = (demo[0].parent / "survey.csv").read_text().splitlines()
    (tmp_path / "survey.csv").write_text("\n".join([header, *rows[::-1]]))
    again = cli(
        "build",
        tmp_path / "survey.csv",
        "--job",
        out / "job.toml",
        "--out",
        tmp_path / "o",
        "--json",
    ).json
    assert again["plans"] == json.loads((out / "summary.json").read_text())["plans"]
    assert (grid_of(tmp_path / "o")[0] == grid_of(out)[0]).all()
    assert tomllib.loads((out / "job.toml").read_text("utf-8"))["survey"] == "../survey.csv"


def test_injection_maps_hold_product_and_keep_the_water(demo):
    summary = varied(demo, sprayer="injection").summary()
    assert (summary["metered"], summary["label_rate"]) == ("product", 0.49425)
    assert summary["tank_mix_l"] == pytest.approx(150 * summary["plans"]["map"]["sprayed_ha"])
    assert any("lengthened from 10 m to 70 m" in warning for warning in summary["warnings"])


def test_on_off_never_goes_below_label(demo):
    rx = varied(demo, policy="on-off")
    assert set(rx.taskmap.rates) == {0, 150}
    assert not any("below label" in warning for warning in rx.warnings)


@pytest.mark.parametrize("sprayer", ["pressure", "injection"])
def test_the_uniform_plan_as_a_task_map_gives_its_dose_in_the_full_water(demo, sprayer):
    rx = varied(demo, policy="uniform", sprayer=sprayer, crop_price=95)
    summary, taskmap = rx.summary(), rx.taskmap
    uniform, mapped = summary["plans"]["uniform"], summary["plans"]["map"]
    assert 0.4 <= uniform["mean_dose"] < 1
    (rate,) = set(taskmap.rates) - {0}
    strength = taskmap.recipe.product_l_ha / taskmap.label_rate
    assert rate * strength == pytest.approx(uniform["mean_dose"] * 197.7 / 400, rel=1e-3)
    assert sprayer == "injection" or rate == pytest.approx(150)
    assert mapped["tank_mix_l"] == pytest.approx(150 * mapped["sprayed_ha"])
    assert mapped["product_l"] == pytest.approx(rate * strength * mapped["sprayed_ha"], rel=1e-3)
    assert summary["recommended"] == "uniform"


def test_an_uncertain_season_widens_the_spread_and_herbicides_are_ranked(demo):
    certain, unsure = (
        varied(demo, uncertain_season=flag, compare=rivals).summary()
        for flag, rivals in ((False, ("diclofop", "fenoxaprop")), (True, ()))
    )
    narrow, wide = (
        plan["profit_p90_per_ha"] - plan["profit_p10_per_ha"]
        for plan in (certain["plans"]["map"], unsure["plans"]["map"])
    )
    assert wide > 10 * narrow
    ranking = [rival["name"] for rival in certain["advice"]["herbicides"]]
    assert ranking == ["tralkoxydim", "fenoxaprop", "diclofop"]
    assert [rival["name"] for rival in unsure["advice"]["herbicides"]] == ["tralkoxydim"]


def test_us_units_and_markup_in_names(demo, cli, tmp_path):
    name = '<script>alert("x")</script> & $\\frac$'
    run = cli(
        "build", "--job", demo[0], "--out", tmp_path, "--units", "us", "--carrier", 15,
        "--currency", "<$>", "--name", name, *QUICK,
    )  # fmt: skip
    assert run.code == 0, run.stderr
    assert name in run.stdout
    assert not html.parse(tmp_path / "report.html").xpath("//script")
    decision = text_of(tmp_path).split("Profit against dose")[0]
    assert all(words in decision for words in (name, "15 gal/ac", "bu/ac", "<$>/ac", "/ft²"))
    assert grid_of(tmp_path)[0].max() == pytest.approx(140.309, abs=0.01)
    assert not re.findall(r"\d (?:m|m²|ha|L|L/ha)\b", run.stderr + run.stdout)


@pytest.mark.parametrize(
    ("name", "quadrat_m2", "verdict"),
    [("weed_bjertorp.csv", 0.375, "Spray "), ("weed_viola1995.csv", 0.25, "Spraying hardly pays")],
)
def test_real_surveys(cli, data, tmp_path, name, quadrat_m2, verdict):
    survey = data / "surveys" / name
    summary = cli("build", survey, *REAL, "--quadrat", quadrat_m2, "--out", tmp_path, "--json").json
    counts = [float(row["count"]) for row in csv.DictReader(survey.read_text().splitlines())]
    assert summary["samples"] == len(counts)
    assert summary["mean_density_m2"] == pytest.approx(np.mean(counts) / quadrat_m2, rel=0.15)
    assert summary["example_only"] and f"On the example figures: {verdict}" in summary["verdict"]
    assert verdict in text_of(tmp_path)
    assert any("boundary" in warning for warning in summary["warnings"])
    assert "--crop-price" in text_of(tmp_path)
    # Each rival is named once, and an empty map is called what it is.
    certainty, _ = summary["wording"]["certainty"]
    assert certainty.startswith("The map beats" if summary["tank_mix_l"] else "Not spraying beats")


@pytest.fixture
def counts(tmp_path):
    """Arguments for a 1 ha grid of counts, given as a function of the position in metres."""

    def write(count):
        rows = [f"{x},{y},{count(x, y)}" for x in range(0, 90, 15) for y in range(0, 90, 15)]
        (tmp_path / "counts.csv").write_text("\n".join(["x,y,count", *rows]))
        return tmp_path / "counts.csv", *REAL, *QUICK, "--out", tmp_path / "out", "--json"

    return write


def test_a_count_far_above_all_others_is_pointed_out(cli, counts):
    summary = cli("build", *counts(lambda x, y: 5000 if x == y == 15 else x // 15), "--quadrat", 1)
    assert any("row 9" in line and "typing error" in line for line in summary.json["warnings"])


def test_a_map_that_sprays_at_a_loss_is_owned_up_to(cli, counts):
    patch = counts(lambda x, _: 90 * (x > 50))
    flags = ("--quadrat", 1, "--aggregate", "max", "--application-cost", 60)
    summary = cli("build", *patch, *flags).json
    assert summary["recommended"] == "none"
    assert re.search("The prescription map does spray, and would earn .* less", summary["verdict"])


def test_the_cab_note_gives_the_shapefiles_greater_volume(cli, counts, tmp_path):
    flags = ("--quadrat", 1, "--edge-buffer", 4, "--sections", 3, "--policy", "on-off")
    assert cli("build", *counts(lambda x, y: 200 + x + y), *flags).code == 0
    note = " ".join((tmp_path / "out" / "cab-note.txt").read_text().split())
    grid_l, shapefile_l = map(float, re.findall(r"takes ([\d.]+) L", note))
    polygons = cli("inspect", tmp_path / "out" / "shapefile", "--json").json
    assert grid_l < shapefile_l == pytest.approx(polygons["total"], rel=0.01)


def test_on_off_never_recommends_a_rate_below_label(cli, counts):
    even = counts(lambda x, _: 45 + x % 2)
    summary = cli("build", *even, "--quadrat", 1, "--crop-price", 120, "--policy", "on-off").json
    profit = {name: plan["profit_per_ha"] for name, plan in summary["plans"].items()}
    assert profit["uniform"] > max(profit["label"], profit["map"]) + 0.5
    assert summary["recommended"] == "label"


def test_a_field_across_the_180th_meridian_is_refused(cli, counts):
    run = cli("build", *counts(max), "--quadrat", 1, "--origin", "179.9996,-17")
    assert run.code == 2
    assert "180th meridian" in run.stderr


def test_a_boundary_in_degrees_may_lie_at_the_origin_of_the_globe(cli, counts, tmp_path):
    boundary = tmp_path / "plot.geojson"
    boundary.write_text(shapely.to_geojson(shapely.box(-1e-4, -1e-4, 8e-4, 8e-4)))
    run = cli("build", *counts(max), "--quadrat", 1, "--origin", "0,0", "--boundary", boundary)
    assert run.json["area_ha"] == pytest.approx(1, rel=0.01)


def test_us_users_are_asked_for_the_quadrat_in_square_feet(cli, counts):
    assert "Give --quadrat in ft²" in cli("build", *counts(max), "--units", "us").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--value", "wildoats"], "wild_oat"),
        (["--sections", "3,4"], "add up to 7 m, but the boom is 24 m"),
        (["--crop-yield", "none.tif"], "none.tif does not exist"),
        (["--crop", "barly"], "Did you mean 'barley'"),
        (["--boom", "2400"], "A boom of 2400 m is over the limit"),
        (["--terminal", "deere"], "^Error: .*Did you mean 'john-deere'"),
        (["--buffer", "900"], "cover all of field"),
        (["--weed", "wild-oat,wild-oat", *QUICK], "names 2 weeds, but the survey gives 1"),
    ],
)
def test_bad_settings_name_their_cause_and_write_nothing(demo, cli, tmp_path, arguments, message):
    run = cli("build", "--job", demo[0], "--out", tmp_path / "out", *arguments)
    assert (run.code, run.stdout) == (2, "")
    assert re.search(message, run.stderr)
    assert not any(tmp_path.iterdir())


def test_force_never_destroys_what_a_terminal_logged(demo, cli, tmp_path):
    shutil.copytree(demo[1].job.out / "TASKDATA", tmp_path / "TASKDATA")
    (tmp_path / "TASKDATA" / "TLG00001.bin").write_bytes(b"log")
    run = cli("build", "--job", demo[0], "--out", tmp_path, "--force")
    assert run.code == 2
    assert "TLG00001.bin" in run.stderr
    assert (tmp_path / "TASKDATA" / "TLG00001.bin").read_bytes() == b"log"


def test_earlier_output_needs_force(demo, cli):
    run = cli("build", "--job", demo[0], "--out", demo[1].job.out)
    assert run.code == 2
    assert "--force" in run.stderr


def test_repeated_list_flags_add_up(cli, tmp_path):
    random = np.random.default_rng(1)
    x, y = 12 * np.indices((6, 6)).reshape(2, -1)
    rows = np.column_stack([x, y, random.poisson(x / 3), random.poisson(y / 3)])
    np.savetxt(tmp_path / "a.csv", rows, "%d", ",", header="x,y,oat,rye", comments="")
    own = tmp_path / "rye.toml"
    own.write_text('name = "Wild oat"\nloss.barley = { initial_pct = 1 }')
    arguments = (
        "build", tmp_path / "a.csv", "--origin", "10,52", "--quadrat", 1,
        "--value", "oat", "--value", "rye", "--weed", "wild-oat", "--weed", own, *QUICK,
        "--out", tmp_path / "out", "--json",
    )  # fmt: skip
    summary = cli(*arguments).json
    assert "Took 'oat' as wild oat, 'rye' as Wild oat." in summary["notes"]
    oat, rye = summary["species"]
    assert (oat["name"], rye["weed"]) == ("oat", "Wild oat")
    assert rye["mean_density_m2"] == pytest.approx(rows[:, 3].mean(), rel=0.15)
    assert "Taken as" in text_of(tmp_path / "out")
