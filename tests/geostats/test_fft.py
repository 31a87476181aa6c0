import numpy as np
import pytest

from geostats import Grid, Model, Samples, fft, krige, simulate

GRID = Grid(0.0, 0.0, 36, 25)
MOSTLY_NUGGET = "0.8 nug + 0.2 sph(30)"


def scattered(grid, count, error_variance):
    rng = np.random.default_rng(0)
    rows, columns = np.divmod(rng.choice(grid.rows * grid.columns, count, False), grid.columns)
    values = np.sin(columns / 6) + rng.normal(0, 0.2, count)
    return Samples(np.c_[columns, rows] + 0.5, values, error_variance=error_variance)


def test_fine_waves_give_way_to_white_noise_only_under_a_large_nugget():
    kept = {
        text: fft.embeddings(Model.parse(text), GRID)(GRID.shape)
        for text in (MOSTLY_NUGGET, "1 sph(30)")
    }
    assert len(kept[MOSTLY_NUGGET].rows) < kept[MOSTLY_NUGGET].height / 2
    assert kept[MOSTLY_NUGGET].white_variance == pytest.approx(0.8, rel=0.011)
    assert len(kept["1 sph(30)"].rows) == kept["1 sph(30)"].height


@pytest.mark.parametrize(
    "text", [MOSTLY_NUGGET, "1 sph(14, azimuth=40, ratio=0.4)", "1 gau(9)", "1 exp(25)", "2 nug"]
)
def test_realizations_have_the_covariance_of_the_model_and_do_not_wrap(text):
    model = Model.parse(text)
    fields = np.array(list(simulate(None, model, GRID, count=1000, seed=1, mean=5.0)), float) - 5
    for north, east in ((0, 1), (1, 0), (3, 3), (3, -3), (0, 10), (0, 35), (24, 0)):
        shifted = np.roll(fields, (-north, -east), axis=(1, 2))
        pairs = (fields - shifted)[:, : 25 - north, max(-east, 0) : 36 - max(east, 0)]
        wanted = model.semivariance(float(east), float(north))
        assert np.mean(pairs**2) / 2 == pytest.approx(wanted, rel=0.1)
    assert np.mean(fields**2) == pytest.approx(model.sill, rel=0.1)
    # The two fields of one transform are independent.
    assert abs(np.mean(fields[::2] * fields[1::2])) < 0.1


@pytest.mark.parametrize(
    ("model", "mean", "error_variance"),
    [(MOSTLY_NUGGET, None, 0.3), ("1 sph(12)", 2.0, 0.0), ("0.0001 nug + 1 gau(6)", None, 0.0)],
)
def test_mean_and_variance_approach_kriging(model, mean, error_variance):
    samples = scattered(GRID, 20, error_variance)
    fields = np.array(list(simulate(samples, model, GRID, count=1000, seed=2, mean=mean)))
    kriged = krige(samples, model, GRID, mean=mean)
    assert (np.abs(fields.mean(0) - kriged.estimate) < 0.15 * kriged.variance**0.5 + 1e-4).all()
    np.testing.assert_allclose(fields.var(0), kriged.variance, rtol=0.22, atol=1e-6)


def test_a_survey_too_large_for_one_system_is_conditioned_in_patches(monkeypatch):
    grid, model = Grid(0.0, 0.0, 70, 50), "0.1 nug + 0.9 sph(15)"
    samples = scattered(grid, 900, 0.1)
    whole = np.array(list(simulate(samples, model, grid, count=4, seed=3, mean=0.0)))
    monkeypatch.setattr(fft, "_MOST_SAMPLES_AT_ONCE", 700)
    in_patches = np.array(list(simulate(samples, model, grid, count=4, seed=3, mean=0.0)))
    assert 0 < np.abs(in_patches - whole).max() < 0.05


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2)])
@pytest.mark.parametrize("model", [MOSTLY_NUGGET, "1 sph(5)", "1 sph(0.1)"])
def test_the_smallest_grids(shape, model):
    samples = Samples([(0.2, 0.7)], [3.0])
    (field,) = simulate(samples, model, Grid(0.0, 0.0, *shape), mean=0.0)
    assert field[0, 0] == pytest.approx(3.0)
    assert np.isfinite(field).all()


@pytest.mark.parametrize("shape", [(6, 8), (7, 9), (6, 9), (1, 1), (3, 2)])
def test_half_of_the_eigenvalues_gives_them_all(shape):
    covariance = np.random.default_rng(0).normal(size=shape)
    whole = np.fft.fft2(covariance).real
    values = fft._Eigenvalues(np.fft.rfft2(covariance).real, shape[1])
    np.testing.assert_allclose(values.rows(np.arange(shape[0])), whole, atol=1e-12)
    np.testing.assert_allclose(values.row_sums(np.abs), np.abs(whole).sum(axis=1))


@pytest.mark.parametrize("text", [MOSTLY_NUGGET, "0.9 nug + 0.1 gau(40, azimuth=30, ratio=0.5)"])
def test_few_waves_are_summed_as_by_a_fourier_transform(text, monkeypatch):
    samples = scattered(GRID, 20, 0.3)
    directly = list(simulate(samples, text, GRID, count=3, seed=1))
    monkeypatch.setattr(fft, "_FEW_WAVES", 0)
    transformed = list(simulate(samples, text, GRID, count=3, seed=1))
    np.testing.assert_allclose(directly, transformed, atol=1e-5)
    assert not np.array_equal(directly, transformed)
