"""A build says little on the command line, and its report starts with one page to print."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import shapely

from prescription.pipeline.report.gravity import first_sentences, gravest_first, tally

CASES = Path(__file__).parents[1] / "cases/robustness"
LABEL = "--crop wheat --weed wild-oat --crop-price 250 --crop-yield 5 --control 95%"
PRODUCTS = "".join(f" --product-name Product{n} --product-rate {n}l/ha" for n in range(1, 6))
BUILDS = {
    "example": "--realizations 11",
    "profit": f"{LABEL} --product-name Axial --product-rate 1l/ha --product-price 40",
    "crowded": f"{PRODUCTS} --spray-above 3 --tank-size 20 --policy on-off --block-length 0.3m "
    f"--position-lost spray --max-cells 20 --min-patch 400 --units us --name {'Long-name' * 9}",
}


@pytest.fixture(params=BUILDS)
def built(request, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("counts.csv", "boundary.geojson"):
        shutil.copy(CASES / name, name)
    line = f"build counts.csv --boundary boundary.geojson --cell 5m --out b {BUILDS[request.param]}"
    run = cli(*line.split())
    assert run.code == 0, run.stderr
    return run


def test_a_build_is_brief_and_counts_the_warnings_that_it_leaves_out(built):
    summary = json.loads(Path("b/summary.json").read_text(encoding="utf-8"))
    assert len((built.stdout + built.stderr).split()) <= 150
    assert "..." not in built.stderr
    more = re.search(r"Warning: (\d+) more", built.stderr)
    assert built.stderr.count("Warning: ") + (int(more[1]) - 1 if more else 0) == len(
        summary["warnings"]
    )
    page = Path("b/report.html").read_text(encoding="utf-8")
    first = page.partition('id="plan"')[2].partition('id="appendix"')[0]
    assert not re.search(r"--[a-z]", json.dumps(summary["wording"]) + first)


def test_the_plan_prints_on_one_page(built, chromium, tmp_path):
    page = Path("b/report.html").read_text(encoding="utf-8")
    # A4 is the narrower sheet and Letter the shorter, so what fits on this fits on both.
    style = "<style>@page { size: 210mm 11in } #appendix, footer { display: none }</style>"
    (file := tmp_path / "first.html").write_text(page + style, encoding="utf-8")
    flags = ["--headless", "--no-sandbox", f"--user-data-dir={tmp_path / 'profile'}"]
    line = [chromium, *flags, f"--print-to-pdf={tmp_path / 'first.pdf'}", file.as_uri()]
    subprocess.run(line, check=True, capture_output=True, timeout=120)
    assert len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "first.pdf").read_bytes())) == 1


def test_warnings_on_keep_out_ground_and_the_label_come_first():
    said = ["The grid is large.", "Row 3 was left out.", "Below label.", "Keep-out ground moved."]
    assert gravest_first(said) == said[::-1]
    assert tally(said[:3]) == "3 more: 1 on the label, 1 on the input, 1 on other things"
    assert (tally(said[:1]), tally(said[2:3])) == ("1 more", "1 more on the label")


def test_a_long_warning_is_cut_only_between_sentences():
    first = "Field 'St. Mary' has 3.5 ha that no sample of Smith et al. (2004) is near."
    text = f"{first} Count there. --margin widens the spots."
    shown = [first_sentences(text, most) for most in (3, 18, 21, 22)]
    assert shown == [first, f"{first} Count there.", f"{first} Count there.", text]


def test_a_report_calls_files_by_name_and_tells_namesakes_apart(cli, tmp_path):
    files = {"counts.csv": "file-1/north.csv", "boundary.geojson": "file-2/north.geojson"}
    for source, name in files.items():
        (tmp_path / "uploads" / name).parent.mkdir(parents=True)
        shutil.copy(CASES / source, tmp_path / "uploads" / name)
    survey, boundary = (tmp_path / "uploads" / name for name in files.values())
    (zone := tmp_path / "uploads" / "north.geojson").write_text(
        json.dumps({"type": "Point", "coordinates": centre_of(boundary)})
    )
    flags = ["--boundary", boundary, "--no-spray", zone, "--buffer", 3, "--spray-above", 3]
    assert cli("build", survey, *flags, "--cell", 5, "--out", tmp_path / "b").code == 0
    page = (tmp_path / "b/report.html").read_text(encoding="utf-8")
    assert "uploads" not in page
    assert "<li>north.csv" in page and f"<li>{Path(files['boundary.geojson'])}" in page


def centre_of(path):
    return shapely.from_geojson(path.read_text(encoding="utf-8")).centroid.coords[0]


def test_an_export_that_takes_more_than_the_report_says_why(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    patch = shapely.Point(centre_of(CASES / "boundary.geojson")).buffer(0.0002)
    Path("patches.geojson").write_text(shapely.to_geojson(patch))
    flags = ["--boundary", CASES / "boundary.geojson", "--spray-above", "any", "--out", "b"]
    built_l = cli("build", "patches.geojson", *flags, "--json").json["tank_mix_l"]
    assert "report" not in cli("export", "b", "--format", "isoxml", "--out", "same").stderr
    said = cli("export", "b", "--terminal", "isobus", "--grid-cell", 5, "--out", "usb").stderr
    amounts = re.search(r"takes (\S+) L of tank mix, and the build's report says (\S+) L", said)
    assert float(amounts[1]) > float(amounts[2]) == pytest.approx(built_l, abs=0.5)
    assert "touches a spot is sprayed whole" in said
    note = " ".join(next(Path("usb").glob("cab-note*")).read_text(encoding="utf-8").split())
    assert f"takes {amounts[1]} L" in note and "If a report differs, go by this note" in note
