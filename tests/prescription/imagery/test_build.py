import numpy as np
import pytest

from benchmarks.bench_drone import metre_grids, recovered
from geostats.grid import Grid
from prescription import Job, prescribe
from prescription.density.generated import STONY_PLAIN, true_density
from prescription.pipeline.steps import run_steps

SPOT = {"sprayer": "pwm", "sections": 48, "block_length": 2, "policy": "on-off", "emergence": -14}


def test_true_raster_recovers_most_of_the_gap():
    truth_m2 = true_density(STONY_PLAIN, Grid(0, 0, 144, 144), 2)
    shares, promised_over_true = recovered(truth_m2, *metre_grids(144)["UTM"])
    assert 80 < shares["TASKDATA"] < 100
    assert 80 < shares["shapefile"] < 100
    assert abs(promised_over_true) < 1


def test_nozzles_spray_the_patch_and_its_margin(site, patch):
    job = SPOT | {"survey": site.raster(4 * patch), "band_means": "density", "application_cost": 0}
    tight, wide = (run_steps(Job.parse(job | {"margin": margin})) for margin in (0, 3))
    assert tight.plans["map"].sprayed_ha == pytest.approx(0.03, rel=0.2)
    assert wide.plans["map"].sprayed_ha == pytest.approx(0.026 * 2.1, rel=0.15)
    assert wide.profit.outcomes["none"].profit_per_ha == tight.profit.outcomes["none"].profit_per_ha
    assert wide.profit.outcomes["map"].profit_per_ha < tight.profit.outcomes["map"].profit_per_ha
    whole, sections, nozzles = tight.profit.comparisons.hardware
    assert (whole.name, nozzles.name) == ("Whole boom", "48 single nozzles (yours)")
    assert whole.profit_per_ha < sections.profit_per_ha <= nozzles.profit_per_ha + 1e-3


@pytest.mark.parametrize("rule", [{}, {"spray_above": 1}])
def test_a_new_margin_keeps_the_weeds_and_gives_what_a_fresh_build_does(site, patch, rule):
    job = (
        SPOT
        | rule
        | {"survey": site.raster(4 * patch), "band_means": "density", "realizations": 11}
    )
    first = last = prescribe(Job.parse(job | {"margin": 1}))
    for margin in (3, 0):
        last = prescribe(Job.parse(job | {"margin": margin}), reuse=last)
        assert last.densities["weeds"] is first.densities["weeds"]
        assert last.summary() == prescribe(Job.parse(job | {"margin": margin})).summary()


def test_build_shows_the_fit_and_repeats_from_its_job_file(cli, site, patch):
    patch[2:8, 40:50] = np.nan
    x_m = np.arange(3, 57, 2.5)
    counts = site.counts(x_m, np.full(len(x_m), 27), np.where(abs(x_m - 20) < 10, 30, 1))
    out = site.folder / "out"
    flags = "--band-means", "mask", "--ground-counts", counts, "--quadrat", 0.25, "--json"
    summary = cli("build", site.raster(patch, name="a&b.tif"), *flags, "--out", out).json
    details = summary["density"]["weeds"]
    assert details["calibration"]["background_m2"] == pytest.approx(4, rel=0.1)
    assert details["calibration"]["factor_m2"] == pytest.approx(116, rel=0.1)
    assert (details["unseen_fill"], details["unseen_ha"]) == ("krige", pytest.approx(0.006, 0.2))
    page = (out / "report.html").read_text(encoding="utf-8")
    for words in ("against 22 ground counts", "filled by kriging", "Whole boom", "a&amp;b.tif"):
        assert words in page
    repeated = prescribe(Job.parse({}, file=out / "job.toml")).summary()
    assert repeated["plans"] == summary["plans"]


@pytest.mark.parametrize(("density_m2", "plan"), [(0, "none"), (300, "label")])
def test_even_field_with_a_gap_needs_no_map(site, density_m2, plan):
    values = np.full((30, 30), density_m2, np.float32)
    values[10:15, 10:15] = np.nan
    rx = run_steps(Job(survey=site.raster(values), band_means="density", position_error=1))
    assert rx.weeds.mean_m2 == pytest.approx(density_m2)
    assert rx.recommended == plan


def test_missing_flags_are_named(cli, site, patch):
    out, counts = site.folder / "out", site.counts(range(8), range(8), range(8))
    raster = cli("build", site.raster(patch), "--out", out)
    table = cli("build", counts, "--band-means", "density", "--out", out)
    assert (raster.code, table.code) == (2, 2)
    assert "--band-means" in raster.stderr
    assert "--detections" in table.stderr
    assert not out.exists()
