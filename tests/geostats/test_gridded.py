import numpy as np
import pytest

from geostats import GeostatsError, Grid, Model, Samples, krige, simulate, threads
from geostats.gridded import krige_by_tiles
from geostats.systems import Observations, split_grid

GRID = Grid(-30.0, 10.0, 150, 97, 2.0)


def tiled(samples, model, grid, mean=None):
    return krige_by_tiles(Observations.of(samples, mean), Model.parse(model), grid)


def exact(samples, model, grid, rows, columns, mean=None):
    """By the point kriging that is checked against gstat."""
    targets = np.c_[grid.x_m[columns], grid.y_m[rows]]
    return krige(samples, model, targets, mean=mean, neighbours="all")


@pytest.mark.parametrize(
    ("model", "mean", "error_variance"),
    [
        ("0.04 nug + 0.78 sph(15) + 0.18 sph(410)", None, 0.0),
        ("1 sph(90)", 0.3, 0.0),
        ("0.1 nug + 0.9 exp(40, azimuth=30, ratio=0.3)", None, 0.2),
        ("0.001 nug + 1 gau(50)", None, 0.0),
        ("0.2 nug + 1 sph(200, azimuth=70, ratio=0.02)", 0.0, 0.0),
        ("0.1 nug + 1 mat(30, shape=1.2) + 0.5 sph(60, azimuth=90, ratio=inf)", None, 0.0),
        ("1 nug", None, 0.5),
    ],
)
def test_tiles_agree_with_kriging_each_cell(model, mean, error_variance):
    rng = np.random.default_rng(1)
    xy_m = rng.uniform((-60, 0), (290, 220), (60, 2))
    xy_m[0] = GRID.x_m[7], GRID.y_m[5]
    samples = Samples(xy_m, rng.normal(size=60), error_variance=error_variance)
    rows, columns = np.c_[(5, 7), rng.integers(0, GRID.shape, (1500, 2)).T]
    found = tiled(samples, model, GRID, mean=mean)
    wanted = exact(samples, model, GRID, rows, columns, mean)
    np.testing.assert_allclose(found.estimate[rows, columns], wanted.estimate, atol=3e-3)
    np.testing.assert_allclose(found.variance[rows, columns], wanted.variance, atol=1e-3)


def test_the_fixed_job_gives_the_figures_of_four_other_programs(data):
    table = np.loadtxt(data / "benchmark/scores.csv", delimiter=",", skiprows=1)
    model = "0.04 nug + 0.78 sph(15) + 0.18 sph(410)"
    found = krige(Samples(table[:, :2], table[:, 2]), model, Grid(0, 0, 800, 800))
    assert found.estimate.mean() == pytest.approx(0.000054, abs=3e-6)
    assert found.estimate.var() == pytest.approx(0.183477, abs=3e-6)


def test_patches_of_a_large_survey_are_close_to_one_system_and_ignore_threads(monkeypatch):
    grid, model, rng = Grid(0, 0, 90, 80), "0.2 nug + 0.8 sph(25)", np.random.default_rng(2)
    rows, columns = np.divmod(rng.choice(7200, 1300, replace=False), 90)
    truth = next(simulate(None, model, grid, seed=3))
    samples = Samples(np.c_[columns, rows][:1000] + 0.5, truth[rows, columns][:1000])
    monkeypatch.setattr(threads, "usable_cores", lambda: 1)
    one = tiled(samples, model, grid)
    monkeypatch.setattr(threads, "usable_cores", lambda: 3)
    three = tiled(samples, model, grid)
    np.testing.assert_array_equal(one.estimate, three.estimate)
    wanted = exact(samples, model, grid, rows, columns)
    assert np.abs(one.estimate[rows, columns] - wanted.estimate).max() < 0.05
    np.testing.assert_allclose(one.variance[rows, columns], wanted.variance, atol=3e-3)


def test_patches_cover_each_cell_and_own_each_sample_once():
    rng = np.random.default_rng(3)
    xy_m = np.r_[rng.normal(60, 6, (1500, 2)), rng.uniform(-80, 320, (700, 2))]
    cells, owners = np.zeros(GRID.shape, int), np.zeros(len(xy_m), int)
    for subgrid in split_grid(GRID, xy_m):
        cells[subgrid.rows, subgrid.columns] += 1
        owners[subgrid.samples[subgrid.own]] += 1
        assert len(subgrid.samples) <= 700
    assert (cells == 1).all()
    assert (owners == 1).all()


@pytest.mark.parametrize(
    ("model", "grid", "message"),
    [
        ("1 pow(10, shape=1)", GRID, "levels off"),
        ("1 sph(10)", Grid(0, 0, 100_000, 100_000, 0.1), "cells of 1.3 m or more"),
        ("1 gau(1e7)", GRID, "Add a nugget"),
    ],
)
def test_refusals(model, grid, message):
    with pytest.raises(GeostatsError, match=message):
        tiled(Samples([(0, 0), (5, 0), (0, 9)], [1, 2, 3]), model, grid)
