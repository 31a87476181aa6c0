import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from geostats import Grid
from prescription.density import DensityMap
from prescription.density.generated import STONY_PLAIN, VIKING, lattice, true_density
from prescription.density.map import ladder, level_shares, nearest_level


@given(st.lists(st.floats(0, 500), min_size=1, max_size=20))
def test_binning_keeps_the_mean_and_rounding_is_within_three_per_cent(densities):
    levels_m2, density_m2 = ladder(500.0), np.array(densities)
    shares = level_shares(levels_m2, density_m2)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    np.testing.assert_allclose(shares @ levels_m2, density_m2, atol=1e-9)
    rounded_m2 = levels_m2[nearest_level(levels_m2, density_m2)]
    np.testing.assert_allclose(rounded_m2, density_m2, rtol=0.031, atol=0.0025)


def test_chances_and_quantiles_of_a_lognormal_with_clean_ground(cells_of):
    cells, levels_m2, law = cells_of((0, 0, 2, 2)), ladder(2000.0), stats.lognorm(1, scale=20)
    density_m2 = np.r_[np.zeros(5000), law.ppf((np.arange(5000) + 0.5) / 5000)]
    probabilities = level_shares(levels_m2, density_m2).mean(axis=0, keepdims=True)
    density = DensityMap(cells, levels_m2, probabilities, np.zeros(1, int), None)
    for threshold_m2 in (0, 5, 20, 100, 5000):
        assert density.chance_above(threshold_m2) == pytest.approx(
            law.sf(threshold_m2) / 2, abs=1e-3
        )
    assert density.quantile_m2(0.4) == 0
    assert density.quantile_m2(0.9) == pytest.approx(law.ppf(0.8), rel=0.04)


@pytest.mark.parametrize(
    ("infestation", "mean_m2", "variance_m4", "at_one_metre"),
    [(STONY_PLAIN, 65.4, 11064, 0.119), (VIKING, 34.9, 1014, 0.233)],
)
def test_generated_fields_have_the_published_figures(
    infestation, mean_m2, variance_m4, at_one_metre
):
    grid = Grid(0.0, 0.0, 800, 800)
    truth = true_density(infestation, grid, 1)
    assert truth.mean() == pytest.approx(mean_m2, rel=0.02)
    assert truth.var() == pytest.approx(variance_m4, rel=0.08)
    assert truth.max() == infestation.maximum_m2
    scores = np.log(truth) / infestation.mu_sigma[1]
    assert np.mean(np.diff(scores) ** 2) / 2 == pytest.approx(at_one_metre, rel=0.08)
    assert len(lattice(grid.bounds_m, 42.0)) == 361
