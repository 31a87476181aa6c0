"""The manual is true: its commands and examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from hardware_sim import ReplayOptions
from hardware_sim.folder import replay_to_folder
from prescription import Job, build
from prescription.pipeline.demo import write_demo_inputs
from tools.reference import PAGE, reference
from weedrx.cli import COMMANDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *kinds):
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"))
    return [(kind, text) for kind, text in found if kind in kinds]


def commands(text):
    return [line.removeprefix("$ ") for line in text.replace("\\\n", " ").splitlines()]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """What `weedrx demo demo` leaves, but with a shorter replay."""
    folder = tmp_path_factory.mktemp("demo")
    rx = build(Job.parse({"out": folder / "build"}, file=write_demo_inputs(folder)))
    replay_to_folder(rx.taskmap, folder / "replay", ReplayOptions(duration=90))
    return folder


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "console", "python")], ids=lambda p: p.stem
)
def test_the_examples_run(page, demo, cli, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, text in blocks(page, "console", "python"):
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
            continue
        for line in commands(text):
            if line.startswith("weedrx "):
                run = cli(*shlex.split(line, comments=True)[1:])
                assert run.code == 0, f"{line}\n{run.stderr}"
            elif line.startswith("printf "):
                subprocess.run(line, shell=True, check=True)


def test_commands_that_need_hardware_or_other_files_use_real_flags(cli):
    helps = {name: cli(name, "--help-all").stdout for names in COMMANDS.values() for name in names}
    assert all("weedrx " + name in text.partition("Example")[2] for name, text in helps.items())
    for page in PAGES:
        lines = (line for _, text in blocks(page, "sh") for line in commands(text))
        for line in (line for line in lines if line.startswith("weedrx ")):
            for flag in re.findall(r" (--[a-z0-9-]+)", line):
                assert re.search(rf"{flag}[\s,]", helps[line.split()[1]]), f"{page.name}: {line}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_reference_is_up_to_date():
    assert PAGE.read_text(encoding="utf-8") == reference(), "Run `make docs`."
