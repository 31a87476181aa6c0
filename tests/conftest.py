"""What all tests share: outside data and tools, a command-line runner and a small map."""

import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

# Test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
import shapely
from hypothesis import HealthCheck, settings

from prescription.taskmap import Blocks, Field, LocalFrame, Passes, Recipe, Sprayer, TaskMap
from weedrx.cli import main

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


def _need(found, what):
    if not found:
        if os.environ.get("CI") == "true":
            pytest.fail(f"CI needs {what}")
        pytest.skip(f"needs {what}")
    return found


@pytest.fixture(scope="session")
def data():
    """The folder of other people's data, which is read in place and never copied."""
    folder = Path(os.environ.get("WEEDRX_TEST_DATA", ROOT.parent / "shared" / "data"))
    _need(folder.is_dir(), "the reference data (set WEEDRX_TEST_DATA)")
    return folder


@pytest.fixture(scope="session")
def node():
    """Node.js, with the packages of tests/node installed."""
    _need((ROOT / "tests/node/node_modules/isoxml").is_dir(), "Node.js and npm isoxml")
    return _need(shutil.which("node"), "Node.js")


@pytest.fixture(scope="session")
def chromium():
    """The path of a Chromium browser."""
    names = ("chromium", "chromium-browser", "google-chrome")
    return _need(next(filter(None, map(shutil.which, names)), None), "Chromium")


@dataclass(frozen=True)
class Run:
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.code == 0, self.stderr
        return json.loads(self.stdout)


@pytest.fixture
def cli(capfd, monkeypatch):
    """Run `weedrx` in this process. An unexpected exception fails the test."""
    monkeypatch.setenv("WEEDRX_DEBUG", "1")

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def small_map():
    """An L-shaped 1.9 ha field with a hole and a no-spray strip; passes run north.

    Rates are 100 L/ha west of x = 48 m and 150 east of it, but 200 north of y = 100 m and 0 in
    the south-east corner (x > 120 m, y < 40 m).
    """
    outline = [(0, 0), (144, 0), (144, 100), (72, 100), (72, 160), (0, 160)]
    boundary = shapely.Polygon(outline, [shapely.box(80, 50, 100, 70).exterior.coords])
    no_spray = shapely.MultiPolygon([shapely.box(0, 120, 20, 130)])
    field = Field("Ell", LocalFrame(13.1, 58.3), shapely.MultiPolygon([boundary]), no_spray)
    passes = Passes(12.0, 0.0, 0.0, 24.0)
    blocks = Blocks(passes, np.arange(-12.0, 133, 3), np.arange(0.0, 161, 10))
    x_m, y_m = blocks.from_index(*(np.indices(blocks.shape).reshape(2, -1) + 0.5))
    rates = np.select([y_m > 100, (x_m > 120) & (y_m < 40), x_m > 48], [200.0, 0.0, 150.0], 100.0)
    return TaskMap(
        "Ell",
        field,
        blocks,
        rates,
        "l/ha",
        metered="tank mix",
        product="tralkoxydim tank mix",
        label_rate=200.0,
        recipe=Recipe("tralkoxydim", "barley", 197.7, 0.494, 200.0),
        sprayer=Sprayer.of("pwm"),
        passes=passes,
    )


@pytest.fixture(scope="session", autouse=True)
def _leave_the_computers_sleep_alone(tmp_path_factory):
    """`spray` finds stand-ins for the programs that keep a computer awake."""
    folder = tmp_path_factory.mktemp("programs")
    for name in ("systemd-inhibit", "caffeinate"):
        (folder / name).write_text("#!/bin/sh\nexec cat\n")
        (folder / name).chmod(0o755)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(folder), prepend=os.pathsep)
        yield
