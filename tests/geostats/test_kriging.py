import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geostats as gs
from geostats import GeostatsError, Grid, Model, Samples

MODEL = Model.parse("0.1 nug + 0.9 exp(30, azimuth=40, ratio=0.6)")
TARGETS = np.random.default_rng(9).uniform(0, 100, (12, 2))


def scattered(count=40, seed=0, side_m=100, **options):
    random = np.random.default_rng(seed)
    xy_m = random.uniform(0, side_m, (count, 2))
    values = np.sin(xy_m[:, 0] / 20) + np.cos(xy_m[:, 1] / 15) + random.normal(0, 0.3, count)
    return Samples(xy_m, values, **options)


def textbook(samples, model, target):
    """Ordinary kriging in terms of semivariances, which also suits a model without a sill."""
    x_m, y_m = samples.xy_m.T
    gamma = model.semivariance(x_m[:, None] - x_m, y_m[:, None] - y_m)
    matrix = np.pad(gamma - np.diag(samples.error_variance), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    right = np.append(model.semivariance(x_m - target[0], y_m - target[1]), 1)
    weights = np.linalg.solve(matrix, right)
    return weights[:-1] @ samples.values, weights @ right


@pytest.mark.parametrize("neighbours", [40, 10])
@pytest.mark.parametrize(
    "model", [MODEL, "0.1 nug + 0.3 pow(10, shape=1.9)", "0.3 pow(10, shape=0.5) + 1 sph(20)"]
)
def test_error_variances_and_power_models_follow_the_textbook(model, neighbours):
    samples = scattered(error_variance=np.linspace(0, 0.5, 40))
    found = gs.krige(samples, model, TARGETS, neighbours=neighbours)
    for target, *actual in zip(TARGETS, found.estimate, found.variance, strict=True):
        nearest = samples[np.argsort(np.hypot(*(samples.xy_m - target).T))[:neighbours]]
        assert actual == pytest.approx(textbook(nearest, Model.parse(model), target), abs=1e-7)


@given(st.integers(0, 999), st.integers(1, 30), st.sampled_from(["all", 5]))
def test_exact_samples_are_returned(seed, count, neighbours):
    samples = scattered(count, seed)
    found = gs.krige(samples, MODEL, samples.xy_m, neighbours=neighbours)
    np.testing.assert_allclose(found.estimate, samples.values, atol=1e-9)
    assert not found.variance.any()
    assert found.chance_above(samples.values[0]).tolist() == list(
        samples.values > samples.values[0]
    )


@pytest.mark.parametrize("neighbours", ["all", 12])
def test_leave_one_out_equals_leaving_each_out(neighbours):
    samples = scattered(error_variance=np.linspace(0, 0.5, 40), drift=np.arange(40) % 7)
    found = gs.cross_validate(samples, MODEL, neighbours=neighbours)
    for row in range(0, 40, 7):
        one, others = samples[row : row + 1], samples[np.arange(40) != row]
        alone = gs.krige(others, MODEL, one.xy_m, drift=one.drift, neighbours=neighbours)
        assert found.estimate[row] == pytest.approx(alone.estimate[0])
        assert found.variance[row] == pytest.approx(alone.variance[0] + one.error_variance[0])


def test_a_repeated_sample_does_not_predict_its_twin():
    samples = scattered()
    doubled = gs.cross_validate(samples[np.tile(np.arange(40), 2)], MODEL)
    assert doubled.rmse == pytest.approx(gs.cross_validate(samples, MODEL).rmse)


def test_a_drift_that_is_constant_nearby_is_still_solved():
    samples = scattered(200)
    samples = samples.with_drift(samples.xy_m[:, 0] > 50)
    found = gs.krige(samples, MODEL, [5, 50], drift=[0], neighbours=10)
    plain = gs.krige(samples.with_drift(None), MODEL, [5, 50], neighbours=10)
    assert found.estimate == pytest.approx(plain.estimate, abs=1e-4)


@pytest.mark.parametrize("with_drift", [False, True])
def test_the_fast_route_on_a_grid_agrees_with_the_exact_one(with_drift):
    grid, samples, drift = Grid(0, 0, 160, 130, 0.8), scattered(), None
    if with_drift:
        samples = samples.with_drift(np.sqrt(samples.xy_m))
        drift = np.sqrt(grid.centres_m)
    fast, exact = (gs.krige(samples, MODEL, grid, drift=drift, neighbours=n) for n in ("auto", 40))
    assert fast.estimate.shape == (130, 160)
    np.testing.assert_allclose(fast.estimate, exact.estimate, atol=3e-3)
    np.testing.assert_allclose(fast.variance, exact.variance, atol=3e-3)


def test_ten_thousand_samples_need_little_memory_and_share_one_drift():
    plain = scattered(10_000, side_m=800)
    wave = np.sin(plain.xy_m[:, 0])
    samples = Samples(plain.xy_m, plain.values + 5 * wave, drift=wave)
    targets = np.random.default_rng(1).uniform(0, 800, (1000, 2))
    tracemalloc.start()
    found = gs.krige(samples, "0.1 nug + 1 exp(150)", targets, drift=np.sin(targets[:, 0]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    truth = np.sin(targets[:, 0] / 20) + np.cos(targets[:, 1] / 15) + 5 * np.sin(targets[:, 0])
    assert np.std(found.estimate - truth) < 0.15
    assert peak < 200e6


def test_zero_counts_come_back_as_zero():
    samples = scattered().indicator(0)
    assert gs.krige(samples, MODEL, samples.xy_m).estimate.min() == 0


def test_repeated_places_are_pooled():
    samples = Samples([[0, 0], [0, 0], [50, 0], [0, 50]], [4, 9, 0, 2])
    found = gs.krige(samples, "10 sph(100)", [0, 0])
    assert found.estimate == pytest.approx([6.5])
    assert found.notes == ("4 samples lie at 3 places, and were pooled.",)


def test_pooling_weighs_by_precision():
    xy_m = [[5, 5], [0, 0], [5, 5], [0, 0]]
    pooled = Samples(xy_m, [1, 2, 5, 9], error_variance=[1, 0, 3, 1]).pooled()
    assert pooled.xy_m.tolist() == [[5, 5], [0, 0]]
    assert pooled.values == pytest.approx([2, 2])
    assert pooled.error_variance == pytest.approx([0.75, 0])


@pytest.mark.parametrize("gap_m", [1e-7, 0.01, 0.1, 1.0])
@pytest.mark.parametrize("sill", [1, 400])
def test_near_twins_under_a_gaussian_model_do_not_swing(gap_m, sill):
    samples = Samples([[0, 0], [gap_m, 0], [50, 0], [0, 50]], [0, 40, 0, 2])
    found = gs.krige(samples, f"{sill} gau(100)", Grid(0, 0, 50, 50))
    # Unguarded, the estimates reach tens of thousands.
    assert np.abs(found.estimate).max() < 40
    assert len(found.notes) == 1


def test_a_smooth_model_that_suits_its_samples_is_left_alone():
    xy_m = np.indices((5, 5)).reshape(2, -1).T * 20.0
    found = gs.krige(Samples(xy_m, np.sin(xy_m[:, 0] / 30)), "1 gau(40)", [30, 30])
    assert found.notes == ()
    assert found.estimate == pytest.approx([np.sin(1)], abs=0.01)


def test_a_fitted_model_is_not_steadied_however_high_its_sill():
    x_m = np.arange(12) * 10.0
    samples = Samples(np.column_stack([x_m, 0 * x_m]), np.log(np.sin(x_m / 80) + 0.06))
    model = gs.fit_variogram(samples, "mat").model
    assert model.sill > 100 * samples.values.var()
    assert gs.krige(samples, model, [5, 0]).notes == ()


def test_chance_and_quantile_are_those_of_the_normal():
    found = gs.Prediction(np.array([10.0]), np.array([4.0]))
    assert found.chance_above(12) == pytest.approx([0.158655], abs=1e-6)
    assert found.quantile(0.975) == pytest.approx([10 + 2 * 1.959964])


def test_a_fitted_coregionalisation_beats_kriging_alone_on_real_counts(data):
    table = np.genfromtxt(data / "oracles/inputs/bjertorp.csv", delimiter=",", names=True)
    xy_m, kept = np.column_stack([table["x"], table["y"]]), np.arange(100) % 2 == 0
    counts, image = Samples(xy_m, table["z"]), Samples(xy_m, table["log_image"])
    model = gs.fit_coregionalisation([counts[kept], image])
    alone = gs.krige(counts[kept], model[0], xy_m[~kept])
    for neighbours in ("all", 16):
        joint = gs.cokrige([counts[kept], image], model, xy_m[~kept], neighbours=neighbours)[0]
        errors = [np.std(found.estimate - table["z"][~kept]) for found in (joint, alone)]
        assert errors[0] < 0.7 * errors[1]
        assert (joint.variance < alone.variance).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: gs.krige(s, "1 pow(1, shape=1)", TARGETS, mean=0), "no sill"),
        (lambda s: gs.krige(s.with_drift(s.xy_m), MODEL, TARGETS), "2 drift columns"),
        (lambda s: gs.krige(s, MODEL, TARGETS, neighbours=0), "1 or more"),
        (lambda s: gs.krige(s, MODEL, TARGETS, block_m=0), "above 0 m"),
        (lambda s: gs.krige(s, MODEL, Grid(0, 0, 10**5, 10**5)), "Use cells of"),
        (lambda s: gs.krige(s, MODEL, Grid(0, 0, 10**5, 10**5), block_m=1), "Use cells of"),
        (lambda s: gs.krige(scattered(10_001), MODEL, TARGETS, neighbours="all"), "too many"),
        (lambda s: gs.Coregionalisation("1 nug", [[[1, 2], [2, 1]]]), "cannot exceed"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(GeostatsError, match=message):
        call(scattered())
