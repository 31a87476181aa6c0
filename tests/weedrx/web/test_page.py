"""The technician's page in a real browser: from a grower's files to the download."""

import json
import re
import shlex
import zipfile
from pathlib import Path

import pytest
from playwright.sync_api import expect

from prescription.imagery.detection.generated import Scene, paint, write_picture
from weedrx.web.app import make_app
from weedrx.web.guard import Access
from weedrx.web.server import serving

CASES = Path(__file__).parents[2] / "cases" / "first-use"
MARKUP = '<img src=x onerror="alert(1)">&amp;'
MOST_VALUES = 12

# Keeps every error and every flag's name that is ever in the page, however briefly.
WATCH = """
window.blemishes = new Set();
new MutationObserver(() => {
  for (const alert of document.querySelectorAll("[role=alert]")) {
    if (alert.textContent) blemishes.add(alert.textContent);
  }
  const flag = document.body?.textContent.match(/.{0,40}--[a-z].{0,40}/);
  if (flag) blemishes.add(flag[0]);
}).observe(document, { subtree: true, childList: true, characterData: true });
"""


class User:
    """Works the page, and counts the values that it types or chooses."""

    def __init__(self, page, address, folder):
        self.page, self.address, self.folder, self.values = page, address, folder, 0

    def start(self, title, *files):
        self.page.click("#new")
        self.page.fill("#new-title", title)
        self.page.press("#new-title", "Enter")
        self.values += 1
        self.page.wait_for_function("(id) => jobs.value.startsWith(id)", arg=title[:4])
        self.job = self.folder / "jobs" / self.page.input_value("#jobs")
        expect(self.page.locator("#welcome")).to_be_visible()
        if files:
            self.page.set_input_files("#files", [CASES / name for name in files])

    def step(self, name):
        self.page.click(f"#tab-{name}")

    def type(self, **texts):
        for key, text in texts.items():
            box = f"#{key}" if not key[-1].isdigit() else f"#{key[:-1]}-{key[-1]}"
            self.page.fill(box, text)
            self.page.press(box, "Tab")
            self.values += 1

    def tick(self, *titles):
        for title in titles:
            self.page.get_by_label(title, exact=True).click()
            self.values += 1

    def choose(self, key, title):
        self.page.select_option(f"#{key}", label=title)
        self.values += 1

    def click_map(self, *places):
        box = self.page.locator("#map").bounding_box()
        for across, down in places:
            self.page.mouse.click(box["x"] + across * box["width"], box["y"] + down * box["height"])

    def outline(self, left, top, right, bottom):
        self.click_map((left, top), (right, top), (right, bottom), (left, bottom), (left, top))

    def settle(self):
        self.step("export")
        expect(self.page.locator("#download")).to_have_attribute("href", re.compile("stick.zip"))

    def download(self):
        """The files for the USB drive, after a job that went without a hitch."""
        self.settle()
        with self.page.expect_download() as download:
            self.page.click("#download")
        assert self.page.evaluate("[...blemishes]") == []
        assert self.values <= MOST_VALUES
        with zipfile.ZipFile(download.value.path()) as stick:
            return {name: stick.read(name) for name in stick.namelist()}

    def drawn(self, kind):
        files = self.job.glob(f"inputs/*/drawn-{kind}.geojson")
        return max(files, key=lambda path: path.stat().st_mtime_ns)

    def summary(self):
        return json.loads((self.job / "summary.json").read_text())


@pytest.fixture
def user(page, tmp_path):
    # With a job in the folder, the demo is not made and built for each test.
    (tmp_path / "jobs" / "empty").mkdir(parents=True)
    (tmp_path / "jobs" / "empty" / "draft.toml").touch()
    access = Access.on("127.0.0.1", max_upload_bytes=20_000_000)
    with serving(make_app(tmp_path / "jobs", access), access, 0) as address:
        page.add_init_script(WATCH)
        page.goto(address)
        expect(page.locator("#welcome")).to_be_visible()
        yield User(page, address, tmp_path)


@pytest.fixture
def by_command(cli, tmp_path, monkeypatch):
    """What a command puts on the USB drive."""
    monkeypatch.chdir(CASES)

    def run(line, *paths):
        out = tmp_path / "by-command"
        assert cli(*shlex.split(line), *paths, "--out", out, "--json").json
        root = out / "stick" if (out / "stick").is_dir() else out
        patterns = ["TASKDATA/*", "shapefile/*", "cab-note.txt"] if root == out else ["**/*"]
        files = (file for pattern in patterns for file in root.glob(pattern) if file.is_file())
        return {file.relative_to(root).as_posix(): file.read_bytes() for file in files}

    return run


def test_counts_of_two_weeds_round_a_slough(user, page, look, by_command):
    user.start("Saskatchewan", "counts.csv", "field.kml")
    # Both questions come at once, over a map that already shows the field.
    expect(page.locator(".setting.asked")).to_have_count(2)
    expect(page.locator("[data-key=value] .tick")).to_have_text(["Wild oats", "Kochia"])
    look("questions")
    user.tick("Wild oats", "Kochia")
    user.type(quadrat="0.25")
    user.tick("Above a threshold")
    user.type(spray_above="40")
    user.step("field")
    expect(page.get_by_label("Slough")).not_to_be_checked()
    user.step("product")
    user.type(product0="Axial Xtreme", rate0="1.2")
    user.step("sprayer")
    user.type(boom="30")
    user.step("export")
    user.choose("terminal", "John Deere GS3 2630, Gen 4, G5")
    assert user.download() == by_command(
        "build counts.csv --boundary field.kml --value 'Wild oats,Kochia' --quadrat 0.25 "
        "--spray-above 40 --product-name 'Axial Xtreme' --product-rate '1.2 L/ha' --boom 30 "
        "--terminal john-deere"
    )
    look("export")

    user.start("Next field")
    user.step("sprayer")
    expect(page.locator("#boom")).to_have_value("30")
    user.step("product")
    expect(page.locator("#product-0")).to_have_value("")
    page.click("text=Axial Xtreme 1.2 L/ha")
    expect(page.locator("#rate-0")).to_have_value("1.2")


@pytest.mark.parametrize("weeds", ["scores.csv", "patches.kml"])
def test_black_grass_at_a_rate_for_each_class(user, page, look, by_command, weeds):
    user.start("Long Acre", weeds, "long-acre.kml")
    user.tick("At a rate for each class")
    expect(page.locator(".classes label > span:first-child")).to_have_text(
        ["Low", "Medium", "High"]
    )
    user.type(class0="0", class1="60")
    user.step("product")
    user.type(product0="Atlantis OD", rate0="1.2", carrier="200")
    assert user.download() == by_command(
        f"build {weeds} --boundary long-acre.kml --class-rates low=0,medium=60%,high=100% "
        "--product-name 'Atlantis OD' --product-rate '1.2 L/ha' --carrier 200"
    )
    rows = page.locator("#legend .row span")
    expect(rows).to_contain_text(["200 L/ha", "120 L/ha", "No spray"])
    user.step("weeds")
    look(weeds[:-4])


def test_waterhemp_by_profit_in_us_units(user, page, look, by_command):
    user.start("Iowa", "waterhemp.csv")
    user.choose("units", "US units")
    user.tick("Where it pays, from prices and yield")
    user.step("product")
    user.type(product0="Liberty", rate0="32", price0="70", control="90%")
    user.type(crop="Soybean", crop_price="10.5", crop_yield="62")
    assert user.download() == by_command(
        "build waterhemp.csv --units us --product-name Liberty --product-rate '32 fl oz/ac' "
        "--product-price 70 --control 90% --crop Soybean --crop-price 10.5 --crop-yield 62"
    )
    expect(page.locator("#figures")).to_contain_text("gal")
    user.step("product")
    look("profit")


def test_green_weeds_in_a_picture_of_fallow(user, page, look, by_command, tmp_path):
    scene, picture = Scene(size_m=(24.0, 18.0), seed=2), tmp_path / "fallow.tif"
    bands, corner = paint(scene)[0], (500_000.0, 6_500_000.0)
    write_picture(picture, bands, scene.pixel_m, crs="EPSG:32755", corner=corner)
    user.start("Fallow", picture)
    page.wait_for_function("() => document.querySelector('.layer-picture')?.naturalWidth > 300")
    user.tick("Every green plant (fallow, stubble)")
    user.type(margin="0.3")
    user.step("sprayer")
    user.tick("Pulsing nozzles (PWM): a rate for each section")
    user.type(boom="12", sections="24")
    assert user.download() == by_command(
        "build --detect green --spray-above any --margin 0.3 --sprayer pwm --boom 12 --sections 24",
        picture,
    )
    expect(page.locator(".layer-found")).to_be_visible()
    user.step("weeds")
    look("picture")


def test_a_map_drawn_from_nothing(user, page, look, by_command):
    user.start("Drawn")
    look("empty")
    user.type(place="52.401, -0.298")
    page.click("#go button")
    user.outline(0.3, 0.3, 0.6, 0.7)
    # The map zooms to the field once it has been read.
    expect(page.locator("body")).to_contain_text(re.compile(r"5\.\d+ ha"))
    page.click("[data-tool=patches]")
    user.outline(0.35, 0.35, 0.5, 0.55)
    page.click("[data-tool=zones]")
    user.outline(0.45, 0.45, 0.55, 0.6)
    page.click("#done")
    stick = user.download()
    assert stick == by_command(
        "build --spray-above any",
        *(user.drawn("patches"), "--boundary", user.drawn("boundary")),
        *("--no-spray", user.drawn("zones")),
    )
    for place, told in {(0.4, 0.4): "100 L/ha", (0.48, 0.5): "no-spray zone"}.items():
        user.click_map(place)
        expect(page.locator("#told").last).to_contain_text(told)

    # A corner of the boundary is dragged outwards.
    before_ha = user.summary()["area_ha"]
    page.click("[data-tool=boundary]")
    corners = page.locator(".handle:not(.side)")
    right, left = (corners.nth(at).bounding_box() for at in (2, 3))
    corners.nth(2).hover()
    page.mouse.down()
    page.mouse.move(right["x"] + 7 + (right["x"] - left["x"]) / 4, right["y"] + 7, steps=3)
    with page.expect_response(re.compile("/outcome")):
        page.mouse.up()
    assert user.summary()["area_ha"] / before_ha == pytest.approx(1 + 1 / 8, rel=0.02)
    look("drawing")

    page.click("#done")
    page.click("#replay")
    expect(page.locator("#clock")).to_contain_text("min")
    look("replay")


def test_another_programs_shapefile_is_painted_and_converted(user, page, look, by_command):
    user.start("Theirs", "other-rx.zip")
    user.choose("rate_unit", "gal/ac")
    user.choose("units", "US units")
    page.click("[data-tool=edits]")
    user.type(**{"paint-rate": "7"})
    user.outline(0.3, 0.3, 0.4, 0.45)
    user.outline(0.5, 0.5, 0.6, 0.6)
    expect(page.locator(".tag")).to_have_count(2)
    page.click("#undo")
    expect(page.locator(".tag")).to_have_count(1)
    look("paint")
    page.click("#done")
    user.step("export")
    user.choose("terminal", "Raven Viper 4")
    stick = user.download()
    (area,) = (
        it
        for it in user.job.glob("inputs/*/drawn-edits.geojson")
        if it.read_text().count("rate") == 1
    )
    assert stick == by_command(
        "edit other-rx.zip --rate-unit gal/ac --units us --terminal raven-viper-4 --area", area
    )
    expect(page.locator("#legend")).to_contain_text("7 gal/ac")


def test_errors_stand_by_their_boxes_and_leave_the_map_drawn(user, page, look, tmp_path):
    (tmp_path / "few.csv").write_text("lon,lat,plants_per_m2\n-0.298,52.401,4\n-0.297,52.402,7\n")
    user.start("Faulty", tmp_path / "few.csv", "long-acre.kml")
    expect(page.locator(".files .problem")).to_contain_text("few.csv has too few samples")
    user.step("field")
    expect(page.locator(".lead").first).to_contain_text("Long Acre, ")
    page.locator("summary:text-is('More')").first.click()
    page.click("summary:text-is('Field')")
    user.type(name=MARKUP)
    expect(page.locator(".lead").first).to_contain_text(MARKUP)
    user.step("sprayer")
    user.type(boom="wide")
    expect(page.locator("#problem-boom")).to_contain_text("'wide' is not a number")
    look("errors")
    user.step("export")
    expect(page.locator("#download")).not_to_have_attribute("href", re.compile("."))
    page.click(".missing >> text=Boom width")
    expect(page.locator("#boom")).to_be_focused()
    assert not any("--" in text for text in page.evaluate("[...blemishes]"))


def test_dropped_files_a_slider_and_a_freehand_stroke(user, page):
    user.start("Sliding")
    files = {name: (CASES / name).read_text() for name in ("patches.kml", "long-acre.kml")}
    page.evaluate(
        """(files) => {
        const dataTransfer = new DataTransfer();
        for (const name in files) dataTransfer.items.add(new File([files[name]], name));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }""",
        files,
    )
    user.settle()
    before_ha = user.summary()["plans"]["map"]["sprayed_ha"]
    user.step("weeds")
    page.focus("#margin-slider")
    for _ in range(5):  # Faster than the map can follow, and the last value must win.
        page.keyboard.press("PageUp")
    user.settle()
    assert "margin = 7.5" in (user.job / "job.toml").read_text()
    wider_ha = user.summary()["plans"]["map"]["sprayed_ha"]
    assert wider_ha > 1.2 * before_ha
    expect(page.locator("#figures")).to_contain_text(f"{wider_ha:.2f} ha")

    page.click("[data-tool=edits]")
    page.click("#brush >> text=Full")
    page.check("#freehand")
    page.mouse.move(760, 260)
    page.mouse.down()
    for place in ((860, 250), (870, 350), (770, 360)):
        page.mouse.move(*place, steps=4)
    page.mouse.up()
    expect(page.locator(".tag")).to_contain_text("100%")
    user.settle()
    assert user.summary()["plans"]["map"]["sprayed_ha"] > wider_ha + 0.3
