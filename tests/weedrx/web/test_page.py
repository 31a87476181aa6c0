"""The technician's page, in a real browser."""

import json
import re
import zipfile

import pytest
from playwright.sync_api import expect

from weedrx.web.app import make_app
from weedrx.web.guard import Access
from weedrx.web.server import serving

MARKUP = '<img src=x onerror="alert(1)">&amp;'


@pytest.fixture
def address(tmp_path):
    access = Access.on("127.0.0.1", max_upload_bytes=1_000_000)
    with serving(make_app(tmp_path / "jobs", access), access, 0) as address:
        yield address


def enter(page, key, text):
    page.fill(f"#{key}", text)
    page.press(f"#{key}", "Tab")


def settled(page, action):
    """Do something that changes the job, and wait for the build that follows it."""
    with page.expect_response(re.compile("summary.json")):
        action()
    expect(page.locator("#download")).to_have_attribute("href", re.compile("stick.zip"))


def test_the_demo_field_opens_and_follows_a_price_and_a_drawn_zone(page, look, address, tmp_path):
    page.goto(address)
    expect(page.locator("#headline")).to_have_text("Demo field: Spray the map.")
    expect(page.locator("#notes")).to_contain_text("survey.csv: used 207 rows")
    look("app")
    page.click("[data-layer=density]")
    expect(page.locator("#legend")).to_contain_text("plants/m²")
    page.wait_for_function("() => document.querySelector('img.pixels').naturalWidth > 500")

    def summary():
        return json.loads((tmp_path / "jobs/demo/summary.json").read_text())

    before = summary()
    settled(page, lambda: enter(page, "crop_price", "220"))
    unsprayed = 2 * before["plans"]["none"]["profit_per_ha"]
    expect(page.locator("#plans td").first).to_have_text(f"{unsprayed:.1f}")

    page.click("#draw")
    box = page.locator("#map").bounding_box()
    for across, down in ((0.25, 0.55), (0.35, 0.55), (0.35, 0.62), (0.25, 0.62)):
        page.mouse.click(box["x"] + across * box["width"], box["y"] + down * box["height"])
    settled(page, lambda: page.click("#draw"))
    assert 0.1 < before["sprayable_ha"] - summary()["sprayable_ha"] < 1


def test_a_real_survey_gives_the_command_lines_task_map(page, look, address, cli, data, tmp_path):
    survey = data / "surveys" / "weed_bjertorp.csv"
    page.goto(address)
    page.fill("#new-title", "Bjertorp")
    page.click("text=New job")
    expect(page.locator("#jobs")).to_have_value("Bjertorp")

    (tmp_path / "bad.csv").write_text("lon,lat,plants_per_m2\n13.1,58.3,4\n13.2,58.3,7\n")
    page.set_input_files("#file-survey", tmp_path / "bad.csv")
    refusal = cli("build", tmp_path / "bad.csv", "--out", tmp_path / "none").stderr
    cause = refusal.split("Error: ")[1].strip().replace(str(tmp_path / "bad.csv"), "bad.csv")
    expect(page.locator("#problem-survey")).to_contain_text(cause.partition("--")[0])
    enter(page, "boom", "wide")
    expect(page.locator("#problem-boom")).to_contain_text("'wide' is not a number")
    look("errors")

    page.click("text=More settings")
    page.click("summary:text-is('Field')")
    page.click("summary:text-is('Risk')")
    page.set_input_files("#file-survey", survey)
    settings = {"value": "count", "quadrat": "0.375", "origin": "13.1,58.3", "boom": "36"}
    settings |= {"name": MARKUP, "realizations": "11"}
    for key, text in settings.items():
        enter(page, key, text)
    settled(page, lambda: page.click("#build"))
    expect(page.locator("#headline")).to_contain_text(MARKUP)
    with page.expect_download() as download:
        page.click("#download")

    flags = [f"--{key}={text}" for key, text in settings.items()]
    assert cli("build", survey, *flags, "--out", tmp_path / "out").code == 0
    with zipfile.ZipFile(download.value.path()) as stick:
        for file in (tmp_path / "out" / "TASKDATA").iterdir():
            assert stick.read(f"TASKDATA/{file.name}") == file.read_bytes()


def test_the_replay_plays_on_the_map(page, look, address, tmp_path):
    lines = [f"{10 + x * 2e-4},{52 + y * 1e-4},{40 * x}" for x in range(5) for y in range(5)]
    (tmp_path / "small.csv").write_text("\n".join(["lon,lat,plants_per_m2", *lines]))
    page.request.post(f"{address}api/jobs", data={"title": "small"})
    page.goto(address)
    settled(
        page,
        lambda: (
            page.set_input_files("#file-survey", tmp_path / "small.csv"),
            page.click("#build"),
        ),
    )
    page.click("#replay")
    page.wait_for_function(
        """() => {
        const canvas = document.querySelector('#map canvas');
        const pixels = canvas?.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
        return pixels?.data.some((value) => value > 0);
    }""",
        polling=500,
    )
    look("replay")
    expect(page.locator("#clock")).to_contain_text("min")


def test_a_setting_in_a_message_is_a_link_to_its_box(page, address, tmp_path):
    lines = [f"{10 + x * 2e-4},{52 + y * 1e-4},{x},{y}" for x in range(5) for y in range(5)]
    (tmp_path / "two.csv").write_text("\n".join(["lon,lat,kochia,cleavers", *lines]))
    page.request.post(f"{address}api/jobs", data={"title": "two"})
    page.goto(address)
    page.set_input_files("#file-survey", tmp_path / "two.csv")
    page.locator(".setting .problem a", has_text="Count column").first.click()
    expect(page.locator("#value")).to_be_focused()
    assert "--" not in page.locator("#settings").text_content()
