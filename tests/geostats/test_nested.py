"""Nested designs, against lme4, the analysis of variance and plain dense algebra."""

import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.generated_trials import nested_stages, nested_values
from benchmarks.papers import metcalfe
from geostats import GeostatsError, Nesting, correlate_scales, fit_components
from geostats.nested import NestedLikelihood

PAIRS = Nesting.of(nested_stages("a a b b", 15))
MATRICES = [np.array([[2, 1.2], [1.2, 1]]), np.eye(2), np.array([[0.3, -0.2], [-0.2, 0.4]])]


@pytest.mark.parametrize("name", ["nested_a", "nested_b", "nested_pastes"])
def test_components_equal_lme4s(data, name):
    case = next(c for c in json.loads((data / "oracles/cases.json").read_text()) if c["id"] == name)
    rows = list(csv.DictReader((data / "oracles" / case["input"]).read_text().splitlines()))
    nesting = Nesting.of([[row[stage] for row in rows] for stage in case["stages"]])
    fit, wanted = fit_components([float(row[case["z"]]) for row in rows], nesting), case["result"]
    assert fit.variances == pytest.approx(wanted["components"], abs=1e-5)
    assert fit.accumulated == pytest.approx(wanted["accumulated"], abs=1e-5)
    assert fit.log_likelihood == pytest.approx(wanted["loglik"], abs=1e-6)
    assert [fit.mean, fit.mean_standard_error] == pytest.approx([wanted["mean"], wanted["se_mean"]])


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), min_size=3, max_size=25))
def test_the_sweep_equals_dense_algebra_on_any_design(labels):
    coarse, fine = np.array(labels).T
    count = len(labels)
    together = coarse[:, None] == coarse
    shared = [together, together & (fine[:, None] == fine), np.eye(count)]
    basis = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
    parts = [np.kron(unit, same) for same in shared for unit in basis]
    parameters = np.array([2, 0.7, 1, -0.01, 0.005, 0.5, 0.8, -0.3, 0.9])
    values = np.random.default_rng(count).normal(size=(count, 2))
    inverse = np.linalg.inv(np.tensordot(parameters, parts, 1))
    design, z = np.kron(np.eye(2), np.ones((count, 1))), values.T.ravel()
    precision = design.T @ inverse @ design
    p = inverse - inverse @ design @ np.linalg.solve(precision, design.T @ inverse)
    deviance = (2 * count - 2) * np.log(2 * np.pi) + z @ p @ z
    deviance += np.linalg.slogdet(precision)[1] - np.linalg.slogdet(inverse)[1]

    likelihood = NestedLikelihood(Nesting.of([coarse, fine]), values)
    sweep = likelihood.at(parameters)
    assert sweep.log_likelihood == pytest.approx(-deviance / 2)
    slopes = [(z @ p @ part @ p @ z - np.vdot(p, part)) / 2 for part in parts]
    assert sweep.gradient == pytest.approx(slopes, abs=1e-9)
    information = [[np.trace(p @ a @ p @ b) / 2 for a in parts] for b in parts]
    assert likelihood.information(parameters) == pytest.approx(np.array(information), abs=1e-9)


def mean_products(values):
    """Of the balanced design PAIRS, coarse to fine."""
    cube = values.reshape(15, 2, 2, -1)
    means = [cube.mean(axis=(0, 1, 2), keepdims=True), cube.mean(axis=(1, 2), keepdims=True)]
    means += [cube.mean(axis=2, keepdims=True), cube]
    for above, below, freedom in zip(means, means[1:], (14, 15, 30), strict=False):
        step = np.broadcast_to(below - above, cube.shape).reshape(60, -1)
        yield step.T @ step / freedom


def test_negative_components_of_a_balanced_design_are_those_of_the_analysis_of_variance():
    values = nested_values(PAIRS, [1.0, -0.3, 1.0], np.random.default_rng(1))
    top, middle, residual = (square.item() for square in mean_products(values))
    fit = fit_components(values[:, 0], PAIRS, negative=True)
    assert fit.variances == pytest.approx(
        [(top - middle) / 4, (middle - residual) / 2, residual], 1e-5
    )
    assert fit.variances[1] < 0
    assert fit.standard_errors[2] == pytest.approx(residual * (2 / 30) ** 0.5, 1e-5)
    assert fit.accumulated[1] == fit.accumulated[2]
    assert fit_components(values[:, 0], PAIRS).variances[1] == 0


@pytest.mark.parametrize("negative", [False, True])
def test_covariances_of_a_balanced_design_are_those_of_the_mean_products(negative):
    values = nested_values(PAIRS, MATRICES, np.random.default_rng(3)) * [1, 1000]
    top, middle, residual = mean_products(values)
    found = correlate_scales(*values.T, PAIRS, negative=negative)
    for at, wanted in zip(
        found, [(top - middle) / 4, (middle - residual) / 2, residual], strict=True
    ):
        assert at.variances == pytest.approx(wanted.diagonal(), 1e-3)
        r = wanted[0, 1] / np.sqrt(wanted.diagonal().prod())
        assert at.correlation == pytest.approx(r, abs=1e-3)
    # The finest scale is a plain sample of 30 differences.
    assert found[2].p_value == pytest.approx(stats.chi2.sf(-30 * np.log(1 - r * r), 1), 1e-3)
    half = 1.96 / 28**0.5 if negative else np.arccosh(np.exp(3.8415 / 60))
    assert found[2].interval == pytest.approx(
        np.tanh(np.arctanh(r) + half * np.array([-1, 1])), abs=3e-3
    )


@pytest.mark.parametrize("negative", [False, True])
def test_no_correlation_where_a_component_is_not_positive(negative):
    matrices = [MATRICES[0], np.diag([1, -0.18]), MATRICES[2]]
    values = nested_values(PAIRS, matrices, np.random.default_rng(3))
    coarse, middle, _ = correlate_scales(*values.T, PAIRS, negative=negative)
    assert (middle.correlation, middle.interval, middle.p_value) == (None, None, None)
    assert coarse.correlation > 0


def test_equal_neighbours_give_a_residual_near_zero():
    values = np.repeat(np.random.default_rng(0).normal(size=30), 2)
    top, middle, _ = (square.item() for square in mean_products(values))
    wanted = [max(top - middle, 0) / 4, min(middle / 2, values[::2].var(ddof=1)), 0]
    assert fit_components(values, PAIRS).variances == pytest.approx(wanted, abs=1e-3)


def test_metcalfes_table_5_is_recovered():
    found = metcalfe.estimates(30, negative=True)
    assert len(found) == 30
    errors = metcalfe.STANDARD_ERRORS / 30**0.5
    assert (np.abs(found.mean(axis=0) - metcalfe.COMPONENTS) < 3 * errors).all()


@pytest.mark.parametrize(
    ("values", "stages", "words"),
    [
        ([1, 1, 1, 1], ["aabb"], "no variance"),
        ([1, 2, 3, np.nan], ["aabb"], "finite"),
        ([1, 2, 3, 4], ["aabb", "ccdd"], "Scale 2 of 3"),
        ([1, 2, 3, 4], ["aabb", "ccd"], "one label for every sample"),
    ],
)
def test_what_cannot_be_fitted_is_refused(values, stages, words):
    with pytest.raises(GeostatsError, match=words):
        fit_components(values, Nesting.of(stages))
