"""The cab screen in a real browser, on `weedrx spray` and a live rig."""

import dataclasses
import io
import os
import re
import socket
import subprocess
import sys
import threading
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from hardware_sim.options import RigOptions
from hardware_sim.rig import Rig
from hardware_sim.routes.route import Route
from prescription.base.drawing import UNSPRAYED
from prescription.taskmap.formats.gpkg import write_gpkg
from weedrx.web import cab


@pytest.fixture
def spraying(small_map, tmp_path):
    """The `spray` process, driving slowly north, the address of its screen, and the rig's stop."""
    taskmap = dataclasses.replace(small_map, name="<b>Ell</b>")
    write_gpkg(taskmap, tmp_path / "map.gpkg")
    route, stop = Route.along([(48, 2), (48, 158)], 1.0, 24), threading.Event()
    with Rig(taskmap, RigOptions(fix_rate=2, speed=3.6), sockets=True, route=route) as rig:
        machine = threading.Thread(target=rig.run, args=[stop])
        machine.start()
        command = [sys.executable, "-m", "weedrx", "spray", tmp_path / "map.gpkg"]
        command += [*rig.spray_flags(), "--log", tmp_path, "--tank", "1000"]
        command += ["--web", "--web-port", "0"]
        sleepy = os.environ | {"PATH": ""}  # Nothing is found that keeps the computer awake.
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=sleepy) as spray:
            try:
                lines = (line for line in spray.stderr if "cab screen" in line)
                yield spray, next(lines).split()[-1], stop
            finally:
                spray.kill()
                stop.set()
                machine.join()


def test_rate_0_is_grey_as_in_a_report_and_the_outside_is_clear(small_map):
    png = cab._map_picture(small_map, np.array([[130.0, 130.0]]), np.array([[20.0, 150.0]]))
    zero, outside = np.array(Image.open(io.BytesIO(png)).convert("RGBA"))[0]
    assert (f"#{bytes(zero).hex()}", outside[3]) == (f"{UNSPRAYED}ff", 0)


# As on a tablet under plain HTTP, with the beeps counted.
TABLET = """
delete Navigator.prototype.wakeLock;
window.beeps = 0;
OscillatorNode.prototype.start = () => window.beeps++;
OscillatorNode.prototype.stop = () => {};
"""


def test_the_screen_follows_the_rig_gives_orders_and_admits_faults(page, look, spraying):
    spray, address, stop = spraying
    page.add_init_script(TABLET)
    # A browser that asks and never reads must not hold anything up.
    with socket.create_connection(("127.0.0.1", urlsplit(address).port)) as dead:
        dead.sendall(b"GET /api/map.png HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n" * 500)
        page.goto(address)
        expect(page.locator("#state")).to_have_text("spraying")
        expect(page.locator("#name")).to_have_text("<b>Ell</b>")
        # Each section shows its target, then the rate that the simulated sprayer reports.
        sections = page.locator("#sections li")
        expect(sections.first).to_have_text(re.compile(r"^100(9\d|10\d)"))
        expect(sections.last).to_have_text(re.compile(r"^1501[45]\d"))
        expect(page.locator("#tank")).to_have_text(re.compile(r"^9\d\d L$"))
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("#warning")).to_contain_text("cannot be kept awake")
        page.click("#noted")
        expect(page.locator("#warning")).to_contain_text("auto-lock")
        expect(page.locator("#warning")).to_be_visible()
        look("cab")
        page.set_viewport_size({"width": 1024, "height": 400})
        assert page.locator("dl").evaluate("it => it.scrollHeight - it.clientHeight") <= 2

        page.click("#pause")
        expect(page.locator("#state")).to_have_text("paused")
        expect(sections).to_have_text(["off0"] * 8)
        page.click("#pause")
        expect(sections.first).to_have_text(re.compile(r"^100(9\d|10\d)"))

    for button in ("more", "manual", "less", "less"):
        page.click(f"#{button}")
    expect(page.locator("#manual-rate")).to_have_text("130 L/ha")
    expect(sections.first).to_have_text(re.compile("^130"))
    for button in ("more", "refill"):
        page.click(f"#{button}")
    expect(page.locator("#tank")).to_have_text("1,000 L")

    beeps = page.evaluate("beeps")
    stop.set()
    expect(sections).to_have_text(["?"] * 8)
    expect(page.locator("#fix")).to_have_text("No GPS")
    expect(page.locator("#alarms")).to_contain_text("Shut the boom by hand")
    expect(page.locator("#sound")).to_have_text("Silence")
    assert page.evaluate("beeps") > beeps
    look("cab-fault")

    spray.kill()
    expect(page.locator("#lost")).to_contain_text("may still be spraying")
    expect(page.locator("#lost")).to_be_visible()
    look("cab-lost")
