import numpy as np
import pytest
from rasterio.transform import Affine
from scipy import stats

from geostats.grid import Grid
from prescription.base.errors import InputError
from prescription.base.messages import Remarks
from prescription.density.generated import STONY_PLAIN, true_density
from prescription.imagery.calibration import fit_calibration
from prescription.imagery.uncertainty import displaced
from prescription.survey import Survey


@pytest.fixture(scope="module")
def truth():
    return true_density(STONY_PLAIN, Grid(0, 0, 120, 120), 3)


def field_means(density, count=200):
    return np.array([density.levels_m2[at].mean() for at in density.realizations(count, 0)])


def test_exact_map_has_no_spread(site, truth):
    means = field_means(site.estimate(site.raster(truth), "density").density, 11)
    assert means == pytest.approx(truth.mean(), rel=0.01)
    assert means.std() < 0.001 * truth.mean()


def test_error_of_the_factor_moves_the_whole_field(site, truth):
    density = site.estimate(site.raster(truth / 1000), "cover", full_density=1000).density
    means = field_means(density)
    assert density.mean_m2.mean() == pytest.approx(truth.mean(), rel=0.01)
    assert means.mean() == pytest.approx(density.mean_m2.mean(), rel=0.005)
    assert means.std() / means.mean() == pytest.approx(0.3, rel=0.03)
    assert np.median(density.sd_m2 / density.mean_m2) == pytest.approx(0.3, rel=0.03)
    assert np.array_equal(means, field_means(density))


def test_realizations_follow_each_cells_distribution(site, truth):
    values = truth[:40, :40].copy()
    values[10:25, 10:25] = np.nan
    options = {"position_error": 1.5, "missed": 0.2, "calibration_error": 0.1}
    density = site.estimate(site.raster(values), "density", **options).density
    drawn = np.array([np.log1p(density.levels_m2)[at] for at in density.realizations(400, 1)])
    mean, square = (density.expect(np.log1p(density.levels_m2) ** power) for power in (1, 2))
    sd = np.sqrt(square - mean**2)
    assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < 0.25
    assert drawn.std(axis=0) == pytest.approx(sd, rel=0.25)


@pytest.mark.parametrize("sd_cells", [0.2, 1.0, 3.0])
def test_position_error_against_thrown_points(sd_cells):
    values = np.zeros((61, 61))
    values[30, 30] = 1
    random = np.random.default_rng(0)
    thrown = 30 + random.random((2, 400_000)) + random.normal(0, sd_cells, (2, 400_000))
    landed = np.histogram2d(*thrown, np.arange(62))[0] / 400_000
    mean, variance = displaced(values, sd_cells)
    assert mean == pytest.approx(landed, abs=0.002)
    assert variance == pytest.approx(landed * (1 - landed), abs=0.002)


def test_missed_weeds_are_added_mostly_near_the_found(site, patch):
    density = site.estimate(site.raster(patch), "density", missed=0.2).density
    assert density.mean_m2.mean() == pytest.approx(10 / 0.8, rel=0.02)
    beside, far = site.at(density, [32, 57], [27, 3])
    assert beside > 2 * far
    assert far == pytest.approx(1.25, rel=0.03)


def test_margin_grows_the_target_and_not_the_weeds(site, patch):
    estimate = site.estimate(site.raster(patch), "density", margin=3)
    assert estimate.density.mean_m2.mean() == pytest.approx(10, rel=0.02)
    x_m, y_m = [32, 34.9, 8, 20, 20, 34], [27, 27, 27, 18, 15.1, 16]
    assert site.at(estimate.target, x_m, y_m) == pytest.approx([80, 0, 80, 80, 0, 0])


def test_kriging_beats_the_uniform_fill_and_knows_its_error(site, truth):
    values = truth.copy()
    values[:, 20:110][:, np.arange(90) % 18 < 6] = np.nan
    values[[0, -1]] = truth[[0, -1]]
    path = site.raster(values, crs=None, transform=Affine(1, 0, 0, 0, -1, 120))
    gaps, hidden, errors = np.isnan(values).ravel(), truth[np.isnan(values)], {}
    for fill in ("krige", "uniform"):
        estimate = site.estimate(path, "density", origin="10,52", unseen=fill)
        density = estimate.density
        low, high = (density.quantile_m2(share)[gaps] for share in (0.1, 0.9))
        assert estimate.fill == fill
        assert np.mean((low <= hidden) & (hidden <= high)) == pytest.approx(0.8, abs=0.05)
        errors[fill] = np.mean(np.abs(density.mean_m2[gaps] - hidden))
    assert errors["krige"] < 0.7 * errors["uniform"]
    assert density.mean_m2[gaps] == pytest.approx(np.nanmean(values), rel=0.01)


def test_gap_in_a_mask_follows_its_surroundings(site):
    y_m, x_m = np.indices((90, 90))
    mask = ((np.hypot(x_m - 25, y_m - 25) < 15) | (np.hypot(x_m - 70, y_m - 30) < 9)).astype(
        "uint8"
    )
    mask[22:28, 22:28] = mask[65:71, 40:46] = 255
    density = site.estimate(site.raster(mask, nodata=255), "mask", full_density=100).density
    in_patch, in_the_clear = site.at(density, [25, 43], [25, 68])
    assert in_patch > 85
    assert in_the_clear < 3


def counted(cover, random, count):
    """Counts in 0.5 m² where density is 5 + 400 x cover, with a scatter of 40%."""
    column = random.choice(cover.size, count)
    true_m2 = (5 + 400 * cover[column]) * random.gamma(6.25, 0.16, count)
    xy_m = np.column_stack([column + 0.5, np.full(count, 0.5)])
    return Survey("weed", xy_m, random.poisson(true_m2 / 2) * 2.0, np.full(count, 0.5), column)


def fit(survey, cover, remarks=None):
    return fit_calibration(
        survey, "c.csv", cover[None], Grid(0, 0, cover.size, 1), remarks or Remarks()
    )


def test_calibration_finds_the_line_and_scatter_beyond_counting(truth):
    cover = truth.ravel().astype(float) / 1000
    found = fit(counted(cover, np.random.default_rng(0), 4000), cover)
    assert (found.background_m2, found.factor_m2) == pytest.approx((5, 400), rel=0.05)
    assert found.scatter == pytest.approx(0.4, rel=0.05)
    assert found.scatter_range == pytest.approx(stats.gamma.ppf([0.1, 0.9], 6.25) / 6.25, rel=0.05)


def test_calibration_knows_its_own_error(truth):
    cover, random = truth.ravel().astype(float) / 1000, np.random.default_rng(1)
    fits = [fit(counted(cover, random, 30), cover) for _ in range(60)]
    errors = [
        (f.background_m2 + f.factor_m2 * cover.mean()) / (5 + 400 * cover.mean()) for f in fits
    ]
    assert np.mean([f.shared_error for f in fits]) == pytest.approx(np.std(errors), rel=0.25)


def test_counts_unrelated_to_the_map_draw_a_warning(truth):
    cover, remarks = truth.ravel().astype(float) / 1000, Remarks()
    survey = counted(cover, np.random.default_rng(0), 40)
    fit(survey, np.random.default_rng(1).permutation(cover), remarks)
    assert "do not rise clearly" in remarks.warnings[0]


@pytest.mark.parametrize(
    ("x_m", "counts", "message"),
    [(120, 5, "Only 0 of the 8"), (12, 0, "all are 0"), (35, 5, "the same at all")],
)
def test_useless_counts_are_refused(site, patch, x_m, counts, message):
    path = site.counts(x_m + np.arange(8), np.full(8, 27), [counts] * 8)
    with pytest.raises(InputError, match=message):
        site.estimate(site.raster(patch), "mask", ground_counts=path, quadrat=1)
