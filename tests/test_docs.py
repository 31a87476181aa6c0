"""The manual is short and true: its commands and examples run, and its links lead somewhere.

A `console` or `python` block is run, in a folder that holds what the README's commands made. A
block whose first line names a file, as in "toml north.toml", is saved as that file. The commands
of an `sh` block need hardware or the reader's own files, and are only parsed.
"""

import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
import typer.main

from prescription.pipeline import demo
from prescription.taskmap import Field, TaskMap, Zones, prepare_delivery, write_stick
from tools.reference import PAGE, reference
from weedrx.cli import main, make_app

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
GUIDES = [page for page in PAGES if page.parent.name not in ("methods", "reference")]
ENDLESS = {"check", "gps", "rig", "serve", "spray"}
"""Commands that wait for a machine or a person."""

SMALL_DEMO = {
    "_OUTLINE": [(0, 0), (120, 0), (120, 112), (0, 112)],
    "_DITCH": [(100, 0), (120, 20)],
    "_SPACING_M": 16.0,
    "_JOB": demo._JOB + "realizations = 11\n",
    "_PICTURE": replace(demo._PICTURE, size_m=(30.0, 18.0), patch_m=4.0),
    "_PICTURE_OUTLINE": [(1, 1), (29, 1), (29, 17), (1, 17)],
    "_PICTURE_DITCH": [(0, 14), (3, 17)],
}


def name(page):
    return page.relative_to(ROOT).with_suffix("").as_posix()


def blocks(page):
    return re.findall(r"(?ms)^```(\w*) ?(\S*)\n(.*?)^```$", page.read_text(encoding="utf-8"))


def commands(page, *kinds):
    return [line for kind, _, text in blocks(page) if kind in kinds for line in arguments(text)]


def arguments(text):
    lines = [line.partition(" > ")[0] for line in text.replace("\\\n", " ").splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("weedrx ")]


def run(line):
    in_this_process = ["--workers", "1"] if line[0] in ("batch", "study") else []
    with pytest.raises(SystemExit) as stop:
        main(line + in_this_process)
    assert not stop.value.code, shlex.join(line)


def write_kml(path, **boxes_m):
    marks = ""
    for title, box_m in boxes_m.items():
        ring = demo.FRAME.shapes_from_local(shapely.box(*box_m)).exterior
        points = " ".join(f"{lon},{lat}" for lon, lat in ring.coords)
        marks += (
            f"<Placemark><name>{title}</name><Polygon><outerBoundaryIs><LinearRing><coordinates>"
            f"{points}</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark>"
        )
    Path(path).write_text(f"<kml><Document>{marks}</Document></kml>")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """What the README's commands make, on smaller fields, and what the recipes ask for."""
    folder = tmp_path_factory.mktemp("manual")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("WEEDRX_DEBUG", "1")
        for key, value in SMALL_DEMO.items():
            patch.setattr(demo, key, value)
        for line in commands(README, "console"):
            run(line)
        write_kml("field.kml", North=(0, 0, 96, 96))
        write_kml("patches.kml", low=(5, 5, 20, 20), medium=(30, 30, 45, 50), high=(60, 60, 85, 80))
        write_kml("area.kml", Wet=(10, 10, 40, 40))
    field = Field("Other", demo.FRAME, shapely.MultiPolygon([shapely.box(0, 0, 96, 96)]))
    halves = Zones(shapely.box([0, 48], 0, [48, 96], 96))
    other = TaskMap("other", field, halves, np.array([90.0, 120.0]), "l/ha")
    delivery = prepare_delivery(other, units="us", file_format="shapefile")
    write_stick([delivery], folder / "other")
    shutil.make_archive(folder / "other", "zip", folder / "other")
    return folder


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES[1:] if {"console", "python"} & {block[0] for block in blocks(page)}],
    ids=name,
)
def test_the_examples_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "manual"))
    monkeypatch.setenv("WEEDRX_DEBUG", "1")
    names = {}
    for kind, file, text in blocks(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "console":
            for line in arguments(text):
                run(line)


def test_every_other_command_parses():
    known = typer.main.get_command(make_app()).commands
    assert all(f"weedrx {key}" in it.help.partition("Example")[2] for key, it in known.items())
    for page in PAGES:
        for key, *rest in commands(page, "sh"):
            known[key].make_context(key, rest)


@pytest.mark.parametrize("page", GUIDES, ids=name)
def test_a_guide_runs_all_that_it_can_and_gives_the_antennas_place(page):
    for line in commands(page, "sh"):
        assert line[0] in ENDLESS, line
        assert line[0] != "spray" or "--antenna-ahead" in line, line


def test_the_guides_are_short():
    words = {page: len(page.read_text(encoding="utf-8").split()) for page in GUIDES}
    assert sum(words.values()) < 7000
    assert max(count for page, count in words.items() if page.parent.name == "recipes") <= 500


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    text = README.read_text(encoding="utf-8")
    assert [name(page) for page in PAGES[1:] if f"({name(page)}.md)" not in text] == []


def test_the_reference_is_up_to_date():
    assert PAGE.read_text(encoding="utf-8") == reference(), "Run `make docs`."
