import numpy as np
import pytest
from scipy import stats

from geostats import Grid, Model, krige
from geostats.counts import model_uncertainty
from geostats.counts.latent import LatentField
from geostats.counts.marginal import SCORES, Tallies, chances, fit_marginal
from geostats.samples import Samples
from geostats.simulation import simulate

LOGNORMAL = np.exp(1.5 + SCORES)


def counted(xy_m, density_m2, area_m2, seed=0):
    plants = np.random.default_rng(seed).poisson(density_m2 * area_m2)
    return Tallies(xy_m, plants / area_m2, np.full(len(plants), area_m2))


def fitted(model, xy_m, seed, area_m2=2.0):
    grid = Grid(0.0, 0.0, 100, 100, 4.0)
    scores = next(simulate(None, model, grid, seed=seed))[grid.cell_of(xy_m)]
    counts = counted(xy_m, np.exp(2 + scores), area_m2, seed)
    density_at = fit_marginal(counts, np.ones(len(counts)))
    return LatentField.fit(counts, density_at, np.empty((len(counts), 0)))


def lattice(side):
    return (np.indices((side, side)).reshape(2, -1).T + 0.5) * 400 / side


def test_the_posterior_is_that_of_brute_force_integration():
    xy_m = np.array([(0, 0), (20, 0), (0, 25), (30, 30), (12, 10.0)])
    plants, model = np.array([0, 3, 0, 6]), Model.parse("0.2 nug + 0.8 sph(60)")
    counts = Tallies(xy_m[:4], plants / 0.25, np.full(4, 0.25))
    field = LatentField.fit(counts, LOGNORMAL, np.empty((4, 0)), model)

    # The prior variance of the mean is a constant added to the covariance.
    prior = model.between(xy_m, xy_m) + 1
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(5), prior, 400_000)
    each = stats.poisson.pmf(plants, 0.25 * np.exp(1.5 + draws[:, :4]))
    weights = each.prod(axis=1)
    samples = Samples(xy_m[:4], field.sites.score, error_variance=field.sites.error_variance)
    kriged = krige(samples, f"{model} + 1 sph(1e9)", xy_m, mean=0.0)
    np.testing.assert_allclose(kriged.estimate, np.average(draws, 0, weights), atol=0.03)
    wanted = np.cov(draws.T, aweights=weights).diagonal()
    np.testing.assert_allclose(kriged.variance, wanted, rtol=0.08)
    left_out = weights.sum() / (weights / each.T.clip(1e-300)).sum(axis=1)
    np.testing.assert_allclose(np.exp(field.sites.log_chance), left_out, rtol=0.1)


def test_counting_noise_is_taken_out_of_the_distribution():
    true_m2 = np.random.default_rng(1).lognormal(2, 0.5, 3000)
    counts = counted(np.zeros((3000, 2)), true_m2, 0.25)
    density_at = fit_marginal(counts, np.ones(3000))
    assert counts.density_m2.std() > 1.5 * true_m2.std()
    quantiles = np.interp([-1, 0, 1], SCORES, density_at)
    np.testing.assert_allclose(quantiles, np.exp([1.5, 2, 2.5]), rtol=0.12)
    assert chances(0.0, 1.0) @ density_at == pytest.approx(counts.density_m2.mean())


def test_clean_ground_beside_dense_patches_is_not_forced_into_a_lognormal():
    true_m2 = np.where(np.arange(400) < 280, 0.0, 80.0)
    density_at = fit_marginal(counted(np.zeros((400, 2)), true_m2, 0.5), np.ones(400))
    low, middle, high = np.interp(stats.norm.ppf([0.65, 0.78, 0.95]), SCORES, density_at)
    assert low < 0.2
    assert 55 < middle < high < 115


def test_repeats_add_up_plants_and_areas():
    xy_m = np.array([(5.0, 0), (0, 0), (5, 0)])
    pooled = Tallies(xy_m, np.array([4 / 0.25, 1.0, 9 / 1.0]), np.array([0.25, 1, 1])).pooled()
    np.testing.assert_allclose(pooled.density_m2, [1.0, 13 / 1.25])
    np.testing.assert_allclose(pooled.area_m2, [1.0, 1.25])


def test_range_and_nugget_are_recovered_through_heavy_counting_noise():
    models = [
        fitted("0.25 nug + 0.75 sph(100)", lattice(16), seed, 0.25).model for seed in range(5)
    ]
    for lag_m, wanted in ((25, 0.525), (50, 0.766), (150, 1.0)):
        found = np.mean([model.semivariance(lag_m, lag_m * 0.0) for model in models])
        assert found == pytest.approx(wanted, abs=0.12)


def test_noise_is_seldom_taken_for_a_pattern():
    assert sum(fitted("1 nug", lattice(9), seed).shows_pattern for seed in range(20)) <= 3


def test_structure_finer_than_the_lattice_stays_in_the_nugget():
    model = fitted("0.6 sph(12) + 0.4 sph(200)", lattice(14), 1).model
    assert model.nugget > 0.4
    assert min(part.range_m for part in model.structures) > 57


@pytest.mark.parametrize("side", [16, 27])
def test_anisotropy_is_found(side):
    model = fitted("0.1 nug + 0.9 sph(200, azimuth=60, ratio=0.25)", lattice(side), 2).model
    assert model.structures[-1].azimuth_deg == pytest.approx(60, abs=12)
    assert model.structures[-1].ratio < 0.5


def test_a_smooth_field_gets_a_smooth_model():
    model = fitted("0.02 nug + 0.98 gau(70)", lattice(14), 3, area_m2=20.0).model
    assert model.structures[0].kind == "gau"
    assert model.structures[0].range_m == pytest.approx(70, rel=0.25)


def test_pattern_uncertainty_is_that_of_kriging_with_each_rival_model():
    field = fitted("0.7 nug + 0.3 sph(150)", lattice(8), 5)
    scores, targets_m = field.observations, lattice(5) + 7
    samples = Samples(scores.xy_m, scores.values, error_variance=scores.error_variance)
    shape, mapped = Model.parse("1 sph(90)"), np.sin(targets_m[:, 0] / 80)
    mapped -= mapped.mean()
    pull = mapped @ shape.between(targets_m, scores.xy_m) / (mapped @ mapped)
    log_chances, slopes = model_uncertainty._weigh(shape, 1.1, scores, pull)
    wanted = []
    for share in model_uncertainty._SHARES[[20, 46, 70]]:
        # The prior variance of the mean is a constant added to the covariance.
        model = Model.parse(f"{1.1 * (1 - share)} nug + {1.1 * share} sph(90) + 1 sph(1e9)")
        matrix = model.between(scores.xy_m, scores.xy_m) + np.diag(scores.error_variance)
        prior = stats.beta(2, 2).logpdf(share) + np.log(share * (1 - share))
        height = stats.multivariate_normal(cov=matrix).logpdf(scores.values) + prior
        rival = krige(samples, model, targets_m, mean=0.0).estimate
        wanted.append([height, np.polyfit(mapped, rival, 1)[0]])
    heights, wanted_slopes = np.transpose(wanted)
    np.testing.assert_allclose(np.diff(log_chances[[20, 46, 70]]), np.diff(heights), atol=1e-3)
    np.testing.assert_allclose(slopes[[20, 46, 70]], wanted_slopes, atol=1e-4)


def test_a_pattern_from_few_counts_is_less_certain_but_not_overstated():
    few, many = (
        fitted("0.5 nug + 0.5 sph(150)", lattice(side), 1).uncertainty.pattern.slopes
        for side in (8, 22)
    )
    assert few.std() > 2 * many.std() > 0
    assert [few.mean(), many.mean()] == pytest.approx([1, 1], abs=0.05)


def test_the_empirical_variogram_is_free_of_counting_noise():
    field = fitted("0.2 nug + 0.8 sph(60)", lattice(25), 4, area_m2=0.1)
    assert np.mean(field.counts.density_m2 == 0) > 0.35
    found = field.empirical_variogram(140.0)
    wanted = Model.parse("0.2 nug + 0.8 sph(60)").semivariance(found.distance_m)
    np.testing.assert_allclose(found.semivariance, wanted, atol=0.2)
