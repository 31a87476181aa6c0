"""Builds on fields whose edges or passes once went wrong."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from lxml import etree
from pyproj import Transformer

CASES = Path(__file__).parents[1] / "cases"
REPORTS, NOTCH = CASES / "field-reports", CASES / "robustness/boundary-notch.geojson"
EVERYWHERE = ("--sprayer", "pwm", "--crop-price", 9000, "--survivor-cost", 1000)


@pytest.fixture
def built(cli, tmp_path):
    def run(survey, boundary, *flags):
        out = ("--out", tmp_path / "out", "--realizations", 11, "--json")
        return cli("build", survey, "--boundary", boundary, *flags, *out).json

    return run


def boxes(sprayed, west, south, width, height):
    row, column = np.nonzero(sprayed)
    x, y = west + column * width, south + row * height
    return shapely.box(x, y, x + width, y + height)


def test_wide_sections_stay_inside_a_notch_and_all_plans_share_the_ground(built, tmp_path):
    flags = (*EVERYWHERE, "--boom", 36, "--sections", 3)
    summary = built(CASES / "robustness/counts.csv", NOTCH, *flags)
    field = shapely.geometry.shape(json.loads(NOTCH.read_bytes())["features"][0]["geometry"])
    grid = etree.parse(tmp_path / "out/TASKDATA/TASKDATA.XML").find("TSK/GRD")
    south, west, height, width, columns, rows = (float(grid.get(key)) for key in "ABCDEF")
    raw = np.fromfile(tmp_path / "out/TASKDATA/GRD00001.bin", "<i4").reshape(
        int(rows), int(columns)
    )
    cells = boxes(raw, west, south, width, height)
    shapely.prepare(field)
    assert shapely.contains(field, cells).all()
    assert shapely.area(cells).sum() > 0.98 * field.area
    with rasterio.open(tmp_path / "out/dose.tif") as image:
        doses = boxes(image.read(1)[::-1] > 0, *image.bounds[:2], *image.res)
        to_globe = Transformer.from_crs(image.crs, 4326, always_xy=True).transform
    assert len(doses) > 0.95 * len(cells)
    assert shapely.contains(field, shapely.transform(doses, to_globe, interleaved=False)).all()

    # Every block is on, so the map is the label plan, and must score as it does.
    assert summary["plans"]["map"] == summary["plans"]["label"]
    reached_ha = summary["sprayable_ha"] - summary["edges"]["strip_ha"]
    assert summary["plans"]["map"]["sprayed_ha"] == pytest.approx(reached_ha, rel=0.005)


@pytest.mark.parametrize("version", ["3.3", "4.3"])
def test_the_file_s_own_ab_line_is_followed_and_written_back(built, cli, tmp_path, version):
    summary = built(REPORTS / "counts.csv", REPORTS / "ab-line", "--cell", 3)
    assert (summary["blocks"]["heading_deg"] + 1) % 180 == pytest.approx(1, abs=0.01)
    assert summary["blocks"]["ab_line"] == "AB 1"
    assert "own AB line 'AB 1'" in (tmp_path / "out/cab-note.txt").read_text("utf-8")
    flags = ("--format", "isoxml", "--isoxml-version", version, "--out", tmp_path / "again")
    assert cli("export", tmp_path / "out", *flags).code == 0
    for folder in ("out", "again"):
        (line,) = etree.parse(tmp_path / folder / "TASKDATA/TASKDATA.XML").iterfind(
            ".//LSG[@A='5']"
        )
        assert line.get("B") == "AB 1"
        points = [(float(point.get("C")), float(point.get("D"))) for point in line]
        in_file = [(52.131, -106.6338248), (52.1327974, -106.6338248)]
        np.testing.assert_allclose(points, in_file, rtol=0, atol=1e-8)  # About a millimetre.


def test_a_line_chosen_by_name_is_kept_in_the_job_file(built, cli, tmp_path):
    built(REPORTS / "counts.csv", REPORTS / "ab-line", "--cell", 3, "--ab-line", "ab 1")
    again = cli("build", "--job", tmp_path / "out/job.toml", "--out", tmp_path / "again", "--json")
    assert 'ab_line = "ab 1"' in (tmp_path / "out/job.toml").read_text("utf-8")
    assert again.json["blocks"]["ab_line"] == "AB 1"


def test_passes_run_the_length_of_a_long_field(built):
    summary = built(REPORTS / "long-counts.csv", REPORTS / "long-field.geojson", "--cell", 3)
    assert abs((summary["blocks"]["heading_deg"] + 90) % 180 - 90) < 5
