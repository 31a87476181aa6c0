"""Hurley's models, against nlme, plain dense algebra and generated trials."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from benchmarks import generated_trials as truth
from prescription.trials.strips import harvest
from prescription.trials.strips.error_model import ErrorFit, ErrorModel, indicators
from prescription.trials.strips.models import compare_models
from prescription.trials.strips.returns import best_returns

PRICES = {"price_per_t": truth.PRICE_PER_T, "cost": truth.COST_PER_KG, "recommended": 140.0}
CANDIDATES = np.arange(-50.0, 300)


@pytest.mark.parametrize("name", ["iid", "gau", "gau_hetero"])
def test_las_rosas_equals_nlme(data, name):
    cases = json.loads((data / "oracles/cases.json").read_text())
    case = next(case for case in cases if case["id"] == f"lasrosas1999_{name}")
    rows = np.genfromtxt(data / "oracles" / case["input"], delimiter=",", names=True)
    count, xy_m, scale = len(rows), np.column_stack([rows["x"], rows["y"]]), 6.0
    design = np.column_stack([np.ones(count), *(rows[column] for column in case["drift"])])
    effects = design[:, 3:] if "group" in case else design[:, :0]
    spatial, none = "type" in case, np.zeros(count, int)
    free = np.array([True, spatial, spatial, False, False, *[True] * effects.shape[1]])
    squared_m2 = cdist(xy_m, xy_m, "sqeuclidean")
    model = ErrorModel(rows["yield"] / scale, design, squared_m2, none, none, effects, free)
    start = np.append([0.5, 0 if spatial else -12, 3.5 if spatial else 0, 0, 0], effects[0] * 0)
    fit, wanted = model.maximise(start, 1e-9), case["result"]
    assert fit.log_likelihood - count * np.log(scale) == pytest.approx(wanted["loglik"], abs=1e-4)
    assert scale * fit.coefficients == pytest.approx(list(wanted["beta"].values()), rel=1e-3)
    errors = scale * np.sqrt(fit.covariance.diagonal() * count / (count - 6))
    assert errors == pytest.approx(list(wanted["se"].values()), rel=1e-3)
    if spatial:
        assert np.exp(fit.parameters[2]) == pytest.approx(wanted["range"], rel=1e-3)


@pytest.mark.parametrize("restricted", [False, True])
def test_the_full_model_is_equation_8_and_its_gradient_is_true(restricted):
    trial = truth.strip_trial(truth.curves_with([100, 150]), 0, replicates=2, segments=6)
    treatment = np.unique(trial.rate, return_inverse=True)[1]
    effects = np.column_stack([trial.site, indicators(trial.strip)[:, :2]])
    design, distance_m = np.vander(trial.rate / 100, 3), cdist(trial.xy_m, trial.xy_m)
    groups = treatment, trial.strip
    model = ErrorModel(
        trial.yield_t_ha, design, distance_m**2, *groups, effects, np.ones(8, bool), restricted
    )
    at = np.array([0.3, np.log(0.5), np.log(25), 0.05, 0.15, 0.2, -0.3, 0.1])
    fit = ErrorFit(model, at)
    bracket = 0.3 * np.eye(72) + 0.5 * np.exp(-((distance_m / 25) ** 2))
    bracket += 0.05 * (trial.rate[:, None] == trial.rate) + 0.15 * (
        trial.strip[:, None] == trial.strip
    )
    covariance = bracket * np.outer(np.exp(effects @ at[5:]), np.exp(effects @ at[5:]))
    wanted = stats.multivariate_normal.logpdf(
        trial.yield_t_ha, design @ fit.coefficients, covariance
    )
    precision = design.T @ np.linalg.solve(covariance, design)
    wanted -= restricted * np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
    assert fit.log_likelihood == pytest.approx(wanted)
    slopes = [
        (ErrorFit(model, at + step).log_likelihood - ErrorFit(model, at - step).log_likelihood)
        / 2e-6
        for step in 1e-6 * np.eye(8)
    ]
    assert fit.gradient() == pytest.approx(slopes, abs=1e-4)


def test_the_models_have_the_parameters_of_the_papers_table_2():
    trial = truth.strip_trial(truth.curves_with([100, 160]), 1, segments=16)
    site = trial.strip // 18 * 3 + np.minimum(trial.xy_m[:, 1] // 80, 2).astype(int)
    found = compare_models(replace(trial, site=site, site_names="abcdef"))
    counts = {number: model.parameters for number, model in found.models.items()}
    # For 4 and 5 the paper lists 58 and 48, but its 6 sites and 34 free strips make 18 + 4 + 40.
    assert counts == {1: 19, 2: 21, 3: 32, 4: 62, 5: 52}
    errors = found.responses.errors()
    assert errors["range_m"] == pytest.approx(truth.RANGE_M, rel=0.2)
    assert errors["strip"] == pytest.approx(truth.STRIP, abs=0.1)
    assert errors["sd_t_ha"] == pytest.approx(truth.SD_T_HA, rel=0.25)


def test_known_optima_and_gains_are_recovered():
    curves = truth.curves_with([70, 120, 180])
    comparison = compare_models(truth.strip_trial(curves, 2, replicates=3, sd_t_ha=0.1))
    found = best_returns(comparison.responses, CANDIDATES, **PRICES)
    assert [best.rate for best in found.sites] == pytest.approx([70, 120, 180], abs=5)
    assert all(best.interval[1] - best.interval[0] < 25 for best in found.sites)
    best_uniform = found.shares @ [70, 120, 180]
    assert found.uniform.rate == pytest.approx(best_uniform, abs=3)
    usual, uniform, variable = (
        truth.true_return(curves, found.shares, plan)
        for plan in (140, best_uniform, [70, 120, 180])
    )
    wanted = [uniform - usual, variable - uniform, variable - usual]
    assert [gain.expected for gain in found.gains.values()] == pytest.approx(wanted, abs=2.5)
    assert comparison.sites_differ.p_value < 1e-6


def test_advice_stays_within_the_rates_tested():
    trial = truth.strip_trial(truth.curves_with([-40, 280]), 3, replicates=2, sd_t_ha=0.1)
    found = best_returns(compare_models(trial).responses, CANDIDATES, **PRICES)
    assert [(best.rate, *best.interval) for best in found.sites] == [(0, 0, 0), (202, 202, 202)]


def test_noise_between_like_sites_is_not_sold_as_gain():
    trial = truth.strip_trial(truth.curves_with([130] * 8), 4, replicates=3, segments=16)
    found = best_returns(compare_models(trial).responses, CANDIDATES, **PRICES)
    gain = found.gains["uniform_to_variable"]
    assert gain.interval[0] < gain.expected < gain.fitted / 2
    assert gain.interval[0] < 0 < gain.fitted


def test_with_independent_errors_the_f_test_is_that_of_least_squares():
    trial = truth.strip_trial(truth.curves_with([110, 150]), 0, replicates=2, segments=6)
    powers, none = np.vander(trial.rate / 100, 3), np.zeros(72, int)
    design, free = np.hstack([powers, powers * trial.site[:, None]]), np.arange(5) == 0
    apart_m2 = 1e4 * (1 - np.eye(72))
    model = ErrorModel(trial.yield_t_ha, design, apart_m2, none, none, design[:, :0], free, True)
    found = model.maximise(np.array([1.0, -12, 0, 0, 0]), 1e-12).f_test(np.eye(6)[3:5])
    narrow, wide = (
        np.linalg.lstsq(columns, trial.yield_t_ha)[1][0]
        for columns in (design[:, [0, 1, 2, 5]], design)
    )
    ratio = (narrow - wide) / 2 / (wide / 66)
    assert (found.statistic, *found.degrees_of_freedom) == pytest.approx((ratio, 2, 66), 1e-4)
    assert found.p_value == pytest.approx(stats.f.sf(ratio, 2, 66), 1e-3)


def test_like_sites_that_fool_the_likelihood_ratio_are_not_said_to_differ():
    trial = truth.strip_trial(truth.curves_with([130] * 3), 1026, replicates=4, segments=9)
    found = compare_models(trial)
    assert found.tests[-1].p_value < 0.05 < found.sites_differ.p_value


def test_a_small_change_of_rate_may_gain_as_well_as_lose():
    trial = truth.strip_trial(truth.curves_with([130]), 6, replicates=2, segments=8)
    responses = compare_models(trial).responses
    best = best_returns(responses, CANDIDATES, **PRICES).uniform.rate
    gains = [
        best_returns(responses, CANDIDATES, **PRICES | {"recommended": rate}).gains
        for rate in (best, best - 3)
    ]
    none, small = (gain["recommended_to_uniform"] for gain in gains)
    assert (none.expected, *none.interval) == (0, 0, 0)
    assert small.interval[1] > small.fitted + 1.9 * small.standard_error


def test_finer_sites_are_used_if_they_fit_better():
    trial = truth.strip_trial(
        truth.curves_with([60, 170, 80, 190]), 5, replicates=2, segments=16, sd_t_ha=0.2
    )
    found = compare_models(replace(trial, site=trial.site // 2, site_names="ab"), split=2)
    assert list(found.models) == [1, 2, 3, 4, 5, 6, 7, 8]
    assert found.responses.harvest.site_names == ["a.1", "a.2", "b.1", "b.2"]
    assert (found.responses.harvest.site == trial.site).all()


@settings(max_examples=15)
@given(st.floats(0, 360), st.sampled_from([1, 3]), st.sampled_from([0, 0.7]))
def test_strips_are_found_at_any_heading(heading_deg, passes, gps_error_m):
    generator = np.random.default_rng(passes)
    lane, step = np.indices((8 * passes, 40)).reshape(2, -1)
    across_m, along_m = np.array([7 * lane, 12 * step]) + generator.normal(
        0, gps_error_m, (2, len(lane))
    )
    sin, cos = np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))
    xy_m = np.column_stack([across_m * cos + along_m * sin, along_m * cos - across_m * sin]) + 6e6
    strip = harvest.find_strips(xy_m, np.array([0, 1, 2, 3, 2, 0, 3, 1])[lane // passes])
    assert len(set(zip(strip, lane // passes, strict=True))) == strip.max() + 1 == 8
    assert (harvest.heading_of(xy_m, strip) - heading_deg + 90) % 180 == pytest.approx(90, abs=0.5)


def test_the_f_test_does_not_depend_on_the_order_of_the_sites():
    trial = truth.strip_trial(truth.curves_with([100, 130, 150]), 1, replicates=3, segments=9)
    responses = compare_models(trial).responses
    found = responses.differ()
    for pairs in ([[1, 0, -1], [0, -1, 1]], [[1, -1, 0], [1, 0, -1]]):
        # Each set of differences is the one that neighbours give in another order of the sites.
        other = responses.fit.f_test(np.kron(pairs, np.eye(3)[1:]))
        assert other.statistic == pytest.approx(found.statistic)
        assert other.degrees_of_freedom == pytest.approx(found.degrees_of_freedom)
