"""Maps to export, hand-made task data to read, and checks that use none of our readers."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import shapely
from lxml import etree

from prescription.taskmap import (
    Blocks,
    LocalFrame,
    Passes,
    ProfitCurves,
    Sprayer,
    prepare_delivery,
    write_stick,
)
from prescription.taskmap.options import ExportOptions

# Three columns and two rows. South row: 100, 150, 200 L/ha. North row: 0, 0, 250.
EXAMPLE_GRID = bytes.fromhex("40420f00 60e31600 80841e00 00000000 00000000 a0252600")
EXAMPLE_XML = """<?xml version="1.0" encoding="UTF-8"?>
<ISO11783_TaskData VersionMajor="3" VersionMinor="3" DataTransferOrigin="1"
    ManagementSoftwareManufacturer="Tests" ManagementSoftwareVersion="1">
<PFD A="PFD1" C="Plot" D="611"><PLN A="1"><LSG A="1">
<PNT A="2" C="52.0" D="5.0"/><PNT A="2" C="52.0" D="5.000444"/>
<PNT A="2" C="52.00018" D="5.000444"/><PNT A="2" C="52.00018" D="5.0"/>
</LSG></PLN></PFD>
<PDT A="PDT1" B="Mix"/>
<TSK A="TSK1" B="Plot spray" E="PFD1" G="1" J="3">
<TZN A="0"><PDV A="0001" B="0" C="PDT1"/></TZN>
<TZN A="3"><PDV A="0001" B="0" C="PDT1"/></TZN>
<GRD A="52.0" B="5.0" C="0.00009" D="0.000148" E="3" F="2" G="GRD00001" I="2" J="0"/>
</TSK>
</ISO11783_TaskData>
"""


@pytest.fixture
def fresh(tmp_path):
    """Gives a new path at each call."""
    numbers = count()
    return lambda: tmp_path / f"place{next(numbers)}"


@pytest.fixture
def example(fresh):
    """Makes a small TASKDATA folder, with some of its text replaced or another grid."""

    def make(changes=None, grid=EXAMPLE_GRID, encoding="utf-8"):
        folder, text = fresh() / "TASKDATA", EXAMPLE_XML
        for old, new in (changes or {}).items():
            text, hits = re.subn(old, new, text, count=1, flags=re.S)
            assert hits, old
        folder.mkdir(parents=True)
        (folder / "TASKDATA.XML").write_bytes(text.encode(encoding))
        if grid is not None:
            (folder / "GRD00001.bin").write_bytes(grid)
        return folder

    return make


@pytest.fixture
def export(fresh):
    """Writes maps in a format, and gives the folder."""

    def run(taskmaps, file_format="isoxml", *, units="metric", out=None, force=False, **options):
        out, zipped = out or fresh(), options.pop("zipped", False)
        deliveries = [
            prepare_delivery(taskmap, ExportOptions(**options), units, file_format=file_format)
            for taskmap in (taskmaps if isinstance(taskmaps, list) else [taskmaps])
        ]
        write_stick(deliveries, out, force=force, zipped=zipped)
        return out

    return run


@pytest.fixture
def geojson(fresh):
    """Makes a GeoJSON file of (shape in local metres, properties) near 13.1, 58.3."""

    def make(*features):
        frame, path = LocalFrame(13.1, 58.3), fresh().with_suffix(".geojson")
        items = [
            {
                "type": "Feature",
                "properties": properties,
                "geometry": shapely.geometry.mapping(frame.shapes_from_local(shape)),
            }
            for shape, properties in features
        ]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": items}))
        return path

    return make


@pytest.fixture(scope="session")
def patchy(small_map):
    """Makes a map of the small field with slanted passes, noisy rates and profit curves.

    A block's profit is a parabola about the rate that it wants.
    """

    @cache
    def make(kind="pwm", seed=0):
        passes = Passes(12.0, 0.0, 25.0, 24.0)
        blocks = Blocks(passes, np.arange(-84.0, 133, 3), np.arange(-10.0, 211, 5))
        rng = np.random.default_rng(seed)
        lane, step = np.indices(blocks.shape)
        sprayer = Sprayer.of(kind)
        noise = rng.normal(size=blocks.shape)
        if not sprayer.rate_per_section:
            lane, noise = lane // 8 * 8, noise[lane // 8, step]
        wanted = (130 + 50 * np.sin(lane / 7) * np.cos(step / 5) + 25 * noise).ravel()
        wanted[rng.random(blocks.size) < 0.1] = 0
        levels = np.array([0.0, *np.linspace(60, 200, 8)])
        profits = 300 - ((levels - wanted[:, None]) / 20) ** 2
        curves = ProfitCurves(levels, profits, "CAD")
        rates = levels[profits.argmax(axis=1)]
        return replace(
            small_map, layout=blocks, rates=rates, passes=passes, sprayer=sprayer, curves=curves
        )

    return make


@pytest.fixture(scope="session")
def schema(data):
    """Gives a schema by its file's name."""
    return cache(lambda name: etree.XMLSchema(file=str(data / "xsd" / f"ISO11783_{name}.xsd")))


@pytest.fixture
def check_task_data(schema):
    """Asserts that a folder passes its schema, and that references and sizes hold."""

    def check(folder):
        root = etree.parse(folder / "TASKDATA.XML").getroot()
        version = f"TaskFile_V{root.get('VersionMajor')}-{root.get('VersionMinor')}"
        schema(version).assertValid(root)
        ids = [e.get("A") for e in root.iter() if re.fullmatch(rf"{e.tag}-?\d+", e.get("A", ""))]
        assert len(ids) == len(set(ids))
        assert all(re.fullmatch(r"[A-Z]{3}[1-9]\d*|TLG\d{5}", name) for name in ids)
        values = {value for element in root.iter() for value in element.attrib.values()}
        links = {value for value in values if re.fullmatch(r"(?!GRD)[A-Z]{3}-?\d+", value)}
        assert links <= set(ids)
        for task in root.iter("TSK"):
            _check_zones_and_grid(task, folder)
        return root

    return check


def _check_zones_and_grid(task, folder):
    codes = [zone.get("A") for zone in task.iter("TZN")]
    assert len(codes) == len(set(codes))
    assert {task.get(key) for key in "HIJ"} - {None} <= set(codes)
    for grid in task.iter("GRD"):
        cells = (folder / f"{grid.get('G')}.bin").read_bytes()
        size = int(grid.get("E")) * int(grid.get("F")) * {"1": 1, "2": 4}[grid.get("I")]
        assert len(cells) == size == int(grid.get("H"))
        used = {str(code) for code in set(cells)} if grid.get("I") == "1" else {grid.get("J")}
        assert used <= set(codes)


@pytest.fixture
def npm_isoxml(node, fresh):
    """Asks npm isoxml about several (folder, points); see tests/node/probe.js."""

    def ask(questions):
        asked = [
            {"zip": shutil.make_archive(fresh(), "zip", folder), "points": points}
            for folder, points in questions
        ]
        script = Path(__file__).parents[2] / "node" / "probe.js"
        done = subprocess.run(
            [node, script], input=json.dumps(asked), capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return ask
