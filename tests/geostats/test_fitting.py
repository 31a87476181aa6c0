import numpy as np
import pytest
from scipy.stats import multivariate_normal

import geostats as gs
from geostats import GeostatsError, Model, Samples


def lattice(side, spacing_m=20.0):
    return np.indices((side, side)).reshape(2, -1).T * spacing_m


def draw(model, xy_m, seed):
    lower = np.linalg.cholesky(Model.parse(model).between(xy_m, xy_m))
    return lower @ np.random.default_rng(seed).standard_normal(len(xy_m))


def survey(model, side, seed):
    return Samples(lattice(side), draw(model, lattice(side), seed))


def test_variogram_of_a_transect_worked_by_hand():
    samples = Samples([[0, 0], [10, 0], [20, 0], [30, 0]], [1, 3, 2, 6])
    found = gs.variogram(samples, lags=[0, 10, 20])
    assert found.pairs.tolist() == [3, 2]
    assert found.semivariance == pytest.approx([(4 + 1 + 16) / 6, (1 + 9) / 4])
    noisy = samples.with_values(samples.values, error_variance=0.5)
    assert gs.variogram(noisy, lags=[0, 10, 20]).semivariance == pytest.approx([3, 2])
    assert gs.variogram(samples.indicator(2), lags=[0, 10]).semivariance == pytest.approx([0.5])
    other = Samples([[30, 0], [20, 0], [10, 0], [0, 0], [5, 5]], [0, 1, 1, 4, 99])
    cross = gs.variogram(samples, other, lags=[0, 10])
    assert cross.semivariance == pytest.approx([(2 * -3 + 0 + 4 * -1) / 6])


def test_variogram_of_very_many_samples_uses_a_subset():
    random = np.random.default_rng(0)
    samples = Samples(random.uniform(0, 1000, (50_000, 2)), random.normal(0, 2, 50_000))
    found = gs.variogram(samples, lags=3, cutoff_m=60)
    assert found.semivariance == pytest.approx([4, 4, 4], rel=0.1)


@pytest.mark.parametrize(
    ("text", "kinds", "anisotropic"),
    [
        ("0.1 nug + 0.4 sph(40) + 0.5 sph(200)", "nug + sph + sph", False),
        ("0.2 nug + 0.8 exp(90, azimuth=120, ratio=0.4)", "exp", True),
        ("0.2 nug + 0.8 mat(30, shape=1.2)", "matern", False),
        ("0.2 nug + 0.01 pow(1, shape=0.7)", "pow", False),
    ],
)
def test_least_squares_recovers_an_exact_variogram(text, kinds, anisotropic):
    distance_m, azimuth_deg = np.tile(np.arange(10.0, 300, 10), 4), np.repeat([0, 45, 90, 135], 29)
    angle = np.radians(azimuth_deg)
    gamma = Model.parse(text).semivariance(distance_m * np.sin(angle), distance_m * np.cos(angle))
    exact = gs.Variogram(distance_m, gamma, np.full(len(gamma), 100), azimuth_deg)
    assert f"{gs.fit_variogram(exact, kinds, anisotropic=anisotropic).model:.3g}" == text


def test_likelihood_is_that_of_the_multivariate_normal():
    plain = survey("0.2 nug + 1 exp(40)", 8, 0)
    noise = np.linspace(0, 0.4, 64)
    samples = plain.with_values(plain.values, error_variance=noise)
    fit = gs.fit_variogram(samples, "exp", anisotropic=True, mean=0.3)
    matrix = fit.model.between(samples.xy_m, samples.xy_m) + np.diag(noise)
    expected = multivariate_normal(np.full(64, 0.3), matrix).logpdf(samples.values)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)
    for factor in (0.97, 1.03):
        other = fit.model.scaled(factor).between(samples.xy_m, samples.xy_m) + np.diag(noise)
        assert multivariate_normal(np.full(64, 0.3), other).logpdf(samples.values) < expected


def test_pooled_samples_keep_the_relation_of_value_and_drift():
    pooled = Samples([[0, 0], [0, 0], [9, 0]], [2, 6, 4], drift=[1, 3, 2]).pooled()
    assert pooled.values == pytest.approx(2 * pooled.drift[:, 0])


@pytest.mark.parametrize("spacing_m", [37.0, 40.0, 50.0])
@pytest.mark.parametrize("side", [8, 11, 16, 40])
def test_default_lags_do_not_split_the_step_of_a_grid_with_gps_error(side, spacing_m):
    random = np.random.default_rng(side)
    xy_m = lattice(side, spacing_m) + random.normal(0, 1, (side**2, 2))
    found = gs.variogram(Samples(xy_m, random.normal(size=side**2)))
    assert found.pairs[0] >= 2 * side * (side - 1)


def test_default_lags_of_scattered_samples_are_fifteen_equal_classes():
    random = np.random.default_rng(0)
    samples = Samples(random.uniform(0, 500, (80, 2)), random.normal(size=80))
    assert gs.variogram(samples).pairs.tolist() == gs.variogram(samples, lags=15).pairs.tolist()


@pytest.mark.parametrize("azimuths_deg", [None, 0])
def test_an_anisotropic_model_is_averaged_over_the_pairs_of_each_lag(azimuths_deg):
    model = Model.parse("1 exp(400, azimuth=0, ratio=0.1)")
    xy_m = np.random.default_rng(0).uniform(0, (300, 60), (90, 2))
    found = gs.variogram(Samples(xy_m, xy_m[:, 0]), lags=[30, 40], azimuths_deg=azimuths_deg)
    dx_m, dy_m = (np.subtract.outer(axis, axis) for axis in xy_m.T)
    own = np.abs(np.hypot(dx_m, dy_m) - 35) < 5
    if azimuths_deg is not None:
        own &= np.abs(dx_m) < np.tan(np.radians(22.5)) * np.abs(dy_m)
    wanted = model.semivariance(dx_m[own], dy_m[own]).mean()
    assert found.expected(model) == pytest.approx([wanted], rel=0.03)


def test_measurement_error_is_kept_out_of_the_nugget():
    truth = survey("1 exp(80)", 15, 2)
    noise = np.tile([0.05, 1.0, 3.0], 75)
    values = truth.values + np.random.default_rng(3).normal(0, np.sqrt(noise))
    assert gs.fit_variogram(truth.with_values(values)).model.nugget > 0.8
    assert gs.fit_variogram(truth.with_values(values, error_variance=noise)).model.nugget < 0.2


def test_anisotropy_is_taken_when_the_data_show_it():
    found = gs.fit_variogram(survey("0.1 nug + 1 exp(120, azimuth=60, ratio=0.25)", 16, 0)).model
    assert found.structures[0].azimuth_deg == pytest.approx(60, abs=12)
    assert found.structures[0].ratio < 0.45


def test_isotropic_fields_and_noise_seldom_get_more_than_they_have():
    fits = [gs.fit_variogram(survey("0.3 nug + 0.7 exp(50)", 10, seed)) for seed in range(20)]
    assert sum(fit.has_pattern for fit in fits) >= 18
    assert sum(part.ratio != 1 for fit in fits for part in fit.model.structures) <= 1
    assert sum(gs.fit_variogram(survey("1 nug", 8, seed)).has_pattern for seed in range(20)) <= 2


@pytest.mark.parametrize("seed", range(8))
def test_thirty_noisy_counts_give_a_sane_model(seed):
    random = np.random.default_rng(seed)
    xy_m = random.uniform(0, 300, (30, 2))
    counts = random.poisson(np.exp(1 + draw("0.1 nug + 1 exp(60)", xy_m, seed)))
    model = gs.fit_variogram(Samples(xy_m, counts)).model
    assert 0.5 < model.sill / counts.var() < 4
    assert all(part.ratio == 1 and part.reach_m() < 2000 for part in model.structures)


def test_the_choice_ignores_units_origin_and_order():
    samples = survey("0.3 nug + 0.7 exp(50)", 10, 0)
    moved = Samples(samples.xy_m + np.array([388_150, 5_776_900]), 1e4 * samples.values + 7)[::-1]
    expected = gs.fit_variogram(samples).model.scaled(1e8)
    assert f"{gs.fit_variogram(moved).model:.3g}" == f"{expected:.3g}"


def test_fifty_thousand_samples():
    grid = gs.Grid(0, 0, 500, 500, 4.0)
    field = next(gs.simulate(None, "0.3 nug + 0.7 exp(50)", grid))
    row, column = np.divmod(np.random.default_rng(0).choice(field.size, 50_000, False), 500)
    samples = Samples(np.column_stack([grid.x_m[column], grid.y_m[row]]), field[row, column])
    found = gs.fit_variogram(samples).model.semivariance([8, 50, 300])
    assert found == pytest.approx([0.403, 0.742, 0.998], rel=0.15)


def test_regression_of_many_samples_agrees_with_the_direct_formula():
    xy_m = lattice(30)
    dose = np.random.default_rng(0).uniform(0, 100, 900)
    values = 5 + 0.02 * dose + draw("0.3 nug + 0.7 exp(50)", xy_m, 1)
    found = gs.regress(Samples(xy_m, values, drift=dose))
    design = np.column_stack([np.ones(900), dose])
    solved = np.linalg.solve(found.model.between(xy_m, xy_m), design)
    np.testing.assert_allclose(found.covariance, np.linalg.inv(design.T @ solved), rtol=1e-6)
    np.testing.assert_allclose(found.coefficients, found.covariance @ solved.T @ values)
    assert found.model.semivariance([20, 50]) == pytest.approx([0.53, 0.74], rel=0.15)


@pytest.mark.parametrize("count", [0, 7])
def test_constant_data_give_a_uniform_map_and_say_why(count):
    samples = Samples(lattice(5), np.full(25, count))
    fit = gs.fit_variogram(samples)
    assert fit.notes == (f"Every value is {count}, so there is no variation to map.",)
    found = gs.krige(samples, fit, gs.Grid(0, 0, 200, 200))
    np.testing.assert_allclose(found.estimate, count)
    assert not found.variance.any()


@pytest.mark.parametrize("method", [gs.fit_variogram, gs.variogram, gs.regress])
def test_samples_at_one_place_suggest_a_frozen_gps(method):
    with pytest.raises(GeostatsError, match="GPS may have frozen"):
        method(Samples(np.zeros((5, 2)), [1, 4, 0, 7, 2]))


def test_a_checkerboard_has_no_usable_pattern():
    fit = gs.fit_variogram(Samples(lattice(5), 10 * (np.arange(25) % 2)))
    assert not fit.has_pattern
    assert "no usable pattern" in fit.notes[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: Samples(s.xy_m, np.r_[1, 2, np.nan, s.values[3:]]), "at index 2. Leave"),
        (lambda s: Samples(s.xy_m.T, s.values), "column_stack"),
        (lambda s: Samples(s.xy_m, s.values[1:]), "for 25 points"),
        (lambda s: Samples(s.xy_m, s.values, error_variance=-1), "0 or more"),
        (lambda s: gs.fit_variogram(s.with_drift(np.full(25, 0.1))), "constant or repeats"),
        (lambda s: gs.fit_variogram(s.with_drift(s.xy_m), mean=0), "exclude each other"),
        (lambda s: gs.fit_variogram(s, "pow"), "least squares"),
        (lambda s: gs.variogram(s, cutoff_m=5), "20 m apart. Raise the cutoff"),
        (lambda s: gs.fit_variogram(gs.variogram(s), anisotropic=True), "three or more"),
        (lambda s: gs.fit_variogram(gs.variogram(s), method="reml"), "samples themselves"),
        (lambda s: gs.fit_variogram(s, method="wls"), "give variogram"),
        (lambda s: gs.krige(s, gs.variogram(s), [0, 0]), "not Variogram"),
        (lambda s: Samples(s.xy_m, np.ma.masked_equal(range(25), 3)), "masked or .* index 3"),
        (lambda s: Model("1 sph(9)"), "use Model.parse"),
        (lambda s: gs.regress(s, None), "Name the kinds"),
        (lambda s: gs.simulate(s, "1 sph(9)", s.xy_m), "needs a Grid"),
        (lambda s: gs.variogram(s, s, estimator="cressie"), "only the classical"),
        (lambda s: gs.Grid(0, 0, 10.5, 10), "whole numbers"),
        (lambda s: gs.Grid.covering((0, 0, 9, 9), 0), "above 0 m"),
        (lambda s: gs.Grid.covering((0, 0, 9, np.nan)), "finite"),
        (lambda s: gs.regress(s[:4]), "too few"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(GeostatsError, match=message):
        call(survey("1 nug", 5, 0))
