import sys

import numpy as np
import pytest
from scipy import stats

import geostats as gs
from geostats import GeostatsError, Grid, Model, Samples, threads

GRID = Grid(100, 200, 36, 24, 2.0)
MODEL = Model.parse("0.1 nug + 0.9 sph(24, azimuth=90, ratio=0.5)")
ROWS, COLUMNS = np.divmod(np.random.default_rng(0).choice(36 * 24, 20, replace=False), 36)
XY_M = np.column_stack([GRID.x_m[COLUMNS], GRID.y_m[ROWS]])
VALUES = 3 + np.random.default_rng(1).normal(size=20)

both_methods = pytest.mark.parametrize("method", ["fft", "sequential"])


def semivariance(fields, rows, columns):
    height, width = fields.shape[1:]
    steps = fields[:, rows:, columns:] - fields[:, : height - rows, : width - columns]
    return np.mean(steps**2) / 2


@both_methods
@pytest.mark.parametrize("mean", [2.5, None])
def test_realizations_honour_exact_data_and_approach_kriging(method, mean):
    noise = np.tile([0.0, 0.5], 10)
    samples = Samples(XY_M, VALUES, error_variance=noise)
    fields = np.array(list(gs.simulate(samples, MODEL, GRID, count=1000, mean=mean, method=method)))
    assert np.abs(fields[:, ROWS, COLUMNS] - VALUES)[:, noise == 0].max() < 1e-3
    kriged = gs.krige(samples, MODEL, GRID, mean=mean)
    # Sampling alone gives root mean squares of about 0.027 and 0.033.
    assert np.sqrt(np.mean((fields.mean(axis=0) - kriged.estimate) ** 2)) < 0.06
    assert np.sqrt(np.mean((fields.var(axis=0) - kriged.variance) ** 2)) < 0.045
    at_noisy = fields.var(axis=0)[ROWS, COLUMNS][noise > 0]
    assert at_noisy == pytest.approx(kriged.variance[ROWS, COLUMNS][noise > 0], rel=0.2)


@both_methods
def test_realizations_reproduce_variogram_and_histogram(method):
    fields = np.array(list(gs.simulate(None, MODEL, GRID, count=300, mean=5, method=method)))
    for rows, columns in [(0, 1), (1, 0), (0, 5), (3, 0), (2, 2), (0, 15)]:
        expected = MODEL.semivariance(2 * columns, 2 * rows)
        assert semivariance(fields, rows, columns) == pytest.approx(expected, rel=0.04)
    assert stats.kstest(fields.ravel(), stats.norm(5, 1).cdf).statistic < 0.015


@pytest.mark.parametrize(
    "run",
    [
        lambda *given, **options: gs.simulate(given[0], MODEL, given[1], **options),
        lambda s, grid, **options: gs.simulate(s, MODEL, grid, method="sequential", **options),
        lambda s, grid, **options: gs.simulate_indicator(s, 3, grid, model=MODEL, **options),
    ],
)
def test_the_seed_alone_decides(run, monkeypatch):
    monkeypatch.setattr("geostats.sequential._STEPS_AT_ONCE", 100)
    samples, results = Samples(XY_M, VALUES), []
    for cores, count, seed in [(1, 3, 7), (4, 5, 7), (1, 3, 8)]:
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        results.append(np.array(list(run(samples, GRID, count=count, seed=seed)))[:3])
    assert np.array_equal(results[0], results[1])
    assert not np.array_equal(results[0], results[2])


@pytest.mark.parametrize("models", [1, 2])
def test_indicator_realizations_honour_classes_shares_and_variogram(models):
    grid, random = Grid(0, 0, 90, 90), np.random.default_rng(0)
    xy_m = np.indices((6, 6)).reshape(2, -1).T * 15 + 7.5
    values = random.permutation(np.repeat([0, 4, 30], [18, 9, 9]))
    model = Model.parse("0.2 nug + 0.8 exp(3)")
    fields = gs.simulate_indicator(
        Samples(xy_m, values), [0, 10], grid, model=[model] * models, count=12, neighbours=16
    )
    fields = np.array(list(fields))
    assert (fields[:, *grid.cell_of(xy_m)] == np.digitize(values, [0, 10], right=True)).all()
    assert np.bincount(fields.ravel()) / fields.size == pytest.approx([0.5, 0.25, 0.25], abs=0.03)
    for lag in (1, 3, 10):
        found = semivariance(1.0 * (fields > 0), 0, lag)
        assert found == pytest.approx(0.25 * model.semivariance(lag), rel=0.05)


def test_indicator_models_are_fitted_even_if_a_threshold_is_never_reached():
    field = next(gs.simulate_indicator(Samples(XY_M, VALUES), [3, 100], GRID))
    assert set(field.ravel()) == {0, 1}


def test_a_smooth_model_without_nugget_stays_finite():
    field = next(gs.simulate(None, "1 gau(20)", GRID, method="sequential"))
    assert np.abs(field).max() < 5
    assert semivariance(field[None], 0, 1) < 0.05


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: gs.simulate(s, "1 pow(1, shape=1)", GRID), "with a sill"),
        (lambda s: gs.simulate(s, MODEL, Grid(0, 0, 5, 5)), "misses 20"),
        (lambda s: gs.simulate(s.with_drift(XY_M), MODEL, GRID), "no drift"),
        (lambda s: gs.simulate(s, MODEL, Grid(0, 0, 4000, 4000), method="sequential"), "of 2.1 m"),
        (lambda s: gs.simulate_indicator(s, [2, 1], GRID), "rising order"),
        (lambda s: gs.simulate_indicator(s, [1, 2, 3], GRID, model=[MODEL] * 2), "1 model or 3"),
    ],
)
def test_refusals_come_at_once(call, message):
    with pytest.raises(GeostatsError, match=message):
        call(Samples(XY_M, VALUES))


def test_without_numba_the_same_fields_are_drawn(monkeypatch):
    grid, samples = Grid(100, 200, 9, 6, 8.0), Samples(XY_M[:6], VALUES[:6])

    def draw():
        gaussian = gs.simulate(samples, MODEL, grid, method="sequential", neighbours=8)
        return next(gaussian), next(gs.simulate_indicator(samples, 3, grid, model=MODEL))

    compiled = draw()
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.delitem(sys.modules, "geostats.sequential")
    monkeypatch.delattr(gs, "sequential")
    with pytest.warns(RuntimeWarning, match="Numba is not available"):
        plain = draw()
    assert plain[0] == pytest.approx(compiled[0], abs=1e-4)
    assert np.array_equal(plain[1], compiled[1])
