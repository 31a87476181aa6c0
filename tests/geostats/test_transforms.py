import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from geostats import GeostatsError, NormalScores, declustering_weights


def test_tied_zeros_share_the_mean_score_of_their_interval():
    values = np.r_[np.zeros(71), np.arange(1, 30)]
    wanted = stats.truncnorm(-np.inf, stats.norm.ppf(0.71)).mean()
    np.testing.assert_allclose(NormalScores.fit(values).scores(values)[:71], wanted)


@given(st.lists(st.integers(0, 20), min_size=1, max_size=50), st.randoms())
def test_order_does_not_matter_and_the_way_back_is_exact(values, random):
    transform = NormalScores.fit(values)
    scores = transform.scores(values)
    shuffled = random.sample(values, len(values))
    np.testing.assert_array_equal(NormalScores.fit(shuffled).scores(values), scores)
    np.testing.assert_array_equal(transform.values(scores), values)
    assert scores.mean() == pytest.approx(0, abs=1e-9)


def test_standard_normal_scores_give_back_the_weighted_mean_and_variance():
    rng = np.random.default_rng(0)
    values, weights = rng.lognormal(2, 1.3, 200), rng.uniform(0.3, 2, 200)
    mean, variance = NormalScores.fit(values, weights).moments(0.0, 1.0)
    assert mean == pytest.approx(np.average(values, weights=weights), rel=1e-3)
    assert variance == pytest.approx(np.cov(values, aweights=weights, ddof=0), rel=3e-3)


def test_moments_of_a_large_lognormal_sample_are_those_of_the_lognormal():
    transform = NormalScores.fit(np.exp(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)))
    centre, spread2 = np.array([-1.0, 0.0, 0.8, 0.3]), np.array([0.5, 0.9, 0.1, 0.0])
    mean, variance = transform.moments(centre, spread2)
    np.testing.assert_allclose(mean, np.exp(centre + spread2 / 2), rtol=3e-3)
    np.testing.assert_allclose(variance, mean**2 * np.expm1(spread2), rtol=0.03, atol=1e-9)


def test_a_lattice_gets_equal_weights_and_a_cluster_counts_about_once():
    lattice = 20.0 * np.indices((10, 6)).reshape(2, -1).T
    np.testing.assert_allclose(declustering_weights(lattice), 1.0)
    cluster = lattice[33] + np.random.default_rng(0).normal(0, 0.5, (29, 2))
    weights = declustering_weights(np.r_[lattice, cluster])
    assert (weights[33] + weights[60:].sum()) / weights[0] == pytest.approx(1, abs=0.3)
    np.testing.assert_allclose(declustering_weights(np.r_[lattice, cluster][::-1]), weights[::-1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: NormalScores.fit([]),
        lambda: NormalScores.fit([1, np.nan]),
        lambda: NormalScores.fit([1, 2], [1, 0]),
        lambda: declustering_weights([1, 2, 3]),
        lambda: declustering_weights([(0, 0)], 0.0),
    ],
)
def test_refusals(call):
    with pytest.raises(GeostatsError):
        call()
