import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from geostats import Model, threads
from prescription.base.errors import InputError
from prescription.density import estimate_density, score_map
from prescription.density.estimate import estimate_from_counts
from prescription.density.generated import STONY_PLAIN, VIKING, count_survey, lattice, true_density
from prescription.density.options import DensityOptions
from prescription.pipeline.report.methods import counts_section

PATCHY = replace(STONY_PLAIN, model=Model.parse("0.2 nug + 0.8 sph(120)"))


@pytest.fixture(scope="module")
def cells(cells_of):
    return cells_of(shapely.box(0, 0, 360, 300).difference(shapely.box(200, 180, 360, 300)), 4.0)


def generated(cells, seed, quadrat_m2=0.25, infestation=PATCHY):
    truth = true_density(infestation, cells.grid, seed)
    return truth, count_survey(
        truth, cells.grid, lattice(cells.grid.bounds_m, 30), quadrat_m2, seed
    )


def drawn_m2(density, count, seed=0):
    return density.levels_m2[np.array(list(density.realizations(count, seed)))]


@pytest.fixture(scope="module")
def real(data, cells_of, survey_of):
    def read(name, quadrat_m2):
        table = np.genfromtxt(data / f"surveys/weed_{name}.csv", delimiter=",", names=True)
        survey = survey_of(np.c_[table["x"], table["y"]], table["count"], quadrat_m2)
        return survey, cells_of(shapely.MultiPoint(survey.xy_m).convex_hull.buffer(10), 4.0)

    return read


@pytest.mark.parametrize(
    ("name", "quadrat_m2", "two_stage"),
    [
        ("bjertorp", 0.375, False),
        ("viola1995", 0.25, False),
        ("viola1995", 0.25, True),
        ("viola1995", None, False),
    ],
)
def test_real_surveys_keep_their_mean_and_beat_it(real, name, quadrat_m2, two_stage):
    survey, cells = real(name, quadrat_m2)
    estimate = estimate_from_counts(survey, cells, DensityOptions(two_stage=two_stage))
    summary = json.loads(json.dumps(estimate.summary(), allow_nan=False))
    assert summary["mapped_mean_m2"] == pytest.approx(survey.density_m2.mean(), rel=0.15)
    assert summary["cross_validation"]["skill"] > 0.3
    assert summary["method"] == ("two stages" if two_stage else "one stage")
    assert two_stage or 0.72 < estimate.coverage < 0.88
    assert not estimate.warnings
    assert drawn_m2(estimate.density, 40).mean() == pytest.approx(estimate.mapped_mean_m2, rel=0.05)


def test_row_order_and_threads_change_nothing(cells, monkeypatch):
    _, survey = generated(cells, 1)
    twice = np.r_[np.arange(120), np.arange(10)]
    found_m2 = np.r_[survey.density_m2, survey.density_m2[50:60]]

    def mapped(order, cores):
        monkeypatch.setattr(threads, "usable_cores", lambda: cores)
        columns = survey.xy_m[twice], found_m2, np.linspace(0.1, 0.3, 130), np.arange(130)
        shuffled = type(survey)("weed", *(column[order] for column in columns))
        density = estimate_from_counts(shuffled, cells).density
        return np.vstack([density.mean_m2, drawn_m2(density, 3)])

    order = np.random.default_rng(0).permutation(130)
    np.testing.assert_array_equal(mapped(np.arange(130), 1), mapped(order, 3))


def test_intervals_hold_the_truth_and_realizations_follow_them(cells):
    inside = []
    for seed in range(8):
        truth, survey = generated(cells, seed)
        density, true_m2 = estimate_from_counts(survey, cells).density, truth[cells.inside]
        low_m2, high_m2 = density.quantile_m2(0.1), density.quantile_m2(0.9)
        inside.append(np.mean((low_m2 <= true_m2) & (true_m2 <= high_m2)))
    assert 0.75 < np.mean(inside) < 0.85
    drawn = drawn_m2(density, 300)
    assert np.mean((low_m2 <= drawn) & (drawn <= high_m2)) == pytest.approx(0.81, abs=0.03)
    assert np.abs((drawn > 50).mean(axis=0) - density.chance_above(50)).mean() < 0.03
    assert not np.array_equal(drawn[0], drawn_m2(density, 1, seed=1)[0])


def test_the_mean_of_a_field_is_as_uncertain_as_the_mean_of_its_sample(cells):
    _, survey = generated(cells, 0, infestation=replace(VIKING, model=Model(1.0)))
    means_m2 = drawn_m2(estimate_from_counts(survey, cells).density, 200).mean(axis=1)
    assert means_m2.std() == pytest.approx(survey.density_m2.std() / 120**0.5, rel=0.25)


def test_exact_densities_are_honoured(cells):
    _, survey = generated(cells, 2, quadrat_m2=None)
    density = estimate_from_counts(survey, cells).density
    places = cells.grid.cell_of(survey.xy_m)
    sampled = cells.inside[places]
    for values_m2 in (density.mean_m2, *drawn_m2(density, 2)):
        found_m2 = cells.raster(values_m2)[places]
        np.testing.assert_allclose(found_m2[sampled], survey.density_m2[sampled], rtol=0.032)


def test_a_zero_count_does_not_prove_the_ground_clean(real):
    survey, cells = real("viola1995", 0.25)
    mean_m2 = cells.raster(estimate_from_counts(survey, cells).density.mean_m2)
    at_zeros_m2 = mean_m2[cells.grid.cell_of(survey.xy_m)][survey.density_m2 == 0]
    assert at_zeros_m2.min() > 0
    assert at_zeros_m2.max() > 2


def test_extra_counts_in_a_patch_do_not_raise_the_mean(cells):
    truth, plain = generated(cells, 3)
    worst_m = plain.xy_m[plain.density_m2.argmax()]
    extra_m = worst_m + lattice((-16, -16, 16, 16), 4.0)
    survey = count_survey(truth, cells.grid, np.r_[plain.xy_m, extra_m], 0.25, 3)
    assert survey.density_m2.mean() > 1.5 * plain.density_m2.mean()
    wanted_m2 = estimate_from_counts(plain, cells).mapped_mean_m2
    assert estimate_from_counts(survey, cells).mapped_mean_m2 == pytest.approx(wanted_m2, rel=0.15)


def test_nothing_is_simulated_until_it_is_asked_for(cells, monkeypatch):
    monkeypatch.setattr(score_map, "Simulator", None)
    density = estimate_from_counts(generated(cells, 1)[1], cells).density
    with pytest.raises(TypeError):
        density.realizations(1, 0)


def test_a_given_model_keeps_its_shape_whatever_its_sill(cells):
    model = Model.parse("2000 nug + 8000 exp(50, azimuth=10, ratio=0.5)")
    summary = estimate_density(generated(cells, 1)[1], cells, model=model).summary
    assert summary["variogram"] == "0.2 nug + 0.8 exp(50, azimuth=10, ratio=0.5)"
    assert summary["variogram_source"] == "given"


def test_a_nested_survey_shows_the_patches_that_a_lattice_cannot(cells_of):
    cells = cells_of((0, 0, 360, 300), 1.0)
    truth, survey = generated(cells, 4, 1.0, STONY_PLAIN)
    steps_m = np.array([(0, 0), (2, 0), (2, 5), (12, 5)])
    nests_m = (lattice(cells.grid.bounds_m, 45)[:, None] + steps_m).reshape(-1, 2)
    nested = count_survey(truth, cells.grid, nests_m, 1.0, 4)
    alone, helped = (estimate_density(survey, cells, variogram_from=s) for s in (None, nested))
    assert helped.model.structures[0].range_m == pytest.approx(15, abs=7)
    errors = [np.mean((e.density.mean_m2 - truth.ravel()) ** 2) for e in (alone, helped)]
    assert errors[1] < errors[0]


@pytest.mark.parametrize("model", [None, "0.3 nug + 0.7 sph(100)"])
def test_only_a_covariate_that_helps_is_used(cells, model):
    truth, survey = generated(cells, 5)
    rng = np.random.default_rng(5)
    layers = {
        "<last year>": truth * rng.lognormal(0, 0.5, truth.shape),
        "noise": rng.normal(size=truth.shape),
        "level": np.ones(truth.shape),
        "elsewhere": np.full(truth.shape, np.nan),
    }
    layers["<last year>"][:8] = np.nan
    options = DensityOptions(model=model)
    plain, helped = (
        estimate_from_counts(survey, cells, options, covariates=c) for c in ({}, layers)
    )
    assert [trial.names for trial in helped.drift_checks if trial.used] == [("<last year>",)]
    errors = [np.mean((e.density.mean_m2 - truth[cells.inside]) ** 2) for e in (plain, helped)]
    assert errors[1] < 0.7 * errors[0]
    assert np.corrcoef(drawn_m2(helped.density, 60).mean(0), helped.density.mean_m2)[0, 1] > 0.98
    for name, text in zip(("last year", "level", "elsewhere"), helped.warnings, strict=True):
        assert name in text
    assert "&lt;last year&gt;" in counts_section(helped, "us")


def test_two_stages_fall_back_to_one_without_zeros(cells):
    estimate = estimate_from_counts(
        generated(cells, 1, None)[1], cells, DensityOptions(two_stage=True)
    )
    assert estimate.presence is None
    assert "made in one stage" in estimate.warnings[0]


def test_samples_just_outside_count_and_distant_ones_are_reported(cells_of, survey_of):
    xy_m = np.r_[lattice((-40, -40, 140, 140), 20), [(900, 0)]]
    estimate = estimate_from_counts(
        survey_of(xy_m, xy_m[:, 0] + 40, 1.0), cells_of((0, 0, 100, 100))
    )
    assert len(estimate.counts) == 81
    assert "1 of the 82 samples, such as row 83" in estimate.warnings[0]
    assert (
        np.corrcoef(drawn_m2(estimate.density, 20).mean(0), estimate.density.mean_m2)[0, 1] > 0.95
    )


@pytest.mark.parametrize(
    ("arguments", "setting"),
    [
        (lambda _: {"options": DensityOptions(model="spherical")}, "model"),
        (lambda _: {"options": DensityOptions(model="1 pow(10, shape=1)")}, "model"),
        (lambda _: {"options": DensityOptions.parse({"slope": True})}, "slope"),
        (
            lambda _: {"options": DensityOptions.parse({"model": "1 nug", "variogram_from": "a"})},
            "model",
        ),
        (lambda s: {"variogram_survey": replace(s, density_m2=0 * s.density_m2)}, "variogram_from"),
        (lambda _: {"covariates": {"soil": np.ones((3, 3))}}, "covariate"),
        (lambda s: {"survey": replace(s, xy_m=s.xy_m + 5000)}, "boundary"),
    ],
)
def test_refusals_name_their_setting(cells, arguments, setting):
    _, survey = generated(cells, 1)
    with pytest.raises(InputError) as refusal:
        estimate_from_counts(**{"survey": survey, "cells": cells, **arguments(survey)})
    assert refusal.value.setting == setting


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(
            st.integers(-5, 45), st.integers(-5, 45), st.integers(0, 3) | st.integers(0, 10**6)
        ),
        min_size=1,
        max_size=30,
    ),
    st.sampled_from([None, 0.01, 1.0]),
    st.booleans(),
)
@pytest.mark.filterwarnings("error")
def test_any_counts_give_proper_distributions(cells_of, survey_of, rows, quadrat_m2, two_stage):
    survey = survey_of(np.array(rows)[:, :2], np.array(rows)[:, 2], quadrat_m2)
    options = DensityOptions(two_stage=two_stage)
    estimate = estimate_from_counts(survey, cells_of((0, 0, 40, 40)), options)
    density = estimate.density
    assert density.probabilities.min() >= 0
    np.testing.assert_allclose(density.probabilities.sum(axis=1), 1)
    assert drawn_m2(density, 1).shape == (1, 400)
    assert density.mean_m2.max() <= 3 * survey.density_m2.max()
    json.dumps(estimate.summary(), allow_nan=False)
