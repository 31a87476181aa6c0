"""Inputs from the bug trackers of PyKrige and GSTools."""

import tracemalloc

import numpy as np
import pytest

from prescription.base.errors import InputError
from prescription.density import estimate as from_counts
from prescription.density.estimate import estimate_from_counts
from prescription.density.generated import STONY_PLAIN, count_survey, lattice, true_density
from prescription.density.options import DensityOptions
from prescription.pipeline.report.methods import counts_section

BOUNDS_M = (-10, -10, 90, 90)
POINTS_M = lattice(BOUNDS_M, 20.0)
with_and_without_quadrat = pytest.mark.parametrize("quadrat_m2", [None, 1.0])


@pytest.fixture(scope="module")
def cells(cells_of):
    return cells_of(BOUNDS_M)


@with_and_without_quadrat
def test_repeated_points_are_pooled(cells, survey_of, quadrat_m2):
    survey = survey_of([(0, 0), (0, 0), (50, 0), (0, 50)], [4, 9, 0, 2], quadrat_m2)
    estimate = estimate_from_counts(survey, cells, DensityOptions(model="1 sph(100)"))
    assert estimate.counts.density_m2[0] == 6.5
    assert "4 became 3" in estimate.notes[0]
    assert 4 < cells.raster(estimate.density.mean_m2)[5, 5] < 7


@with_and_without_quadrat
@pytest.mark.parametrize("apart_m", [0.01, 2.0])
def test_near_duplicates_under_a_smooth_model_stay_in_range(cells, survey_of, quadrat_m2, apart_m):
    survey = survey_of([(0, 0), (apart_m, 0), (50, 0), (0, 50)], [0, 40, 0, 2], quadrat_m2)
    mean_m2 = estimate_from_counts(
        survey, cells, DensityOptions(model="1 gau(100)")
    ).density.mean_m2
    assert 0 <= mean_m2.min() < mean_m2.max() < 41


@with_and_without_quadrat
def test_a_clean_field_is_a_normal_case(cells, survey_of, quadrat_m2):
    estimate = estimate_from_counts(survey_of(POINTS_M, np.zeros(25), quadrat_m2), cells)
    assert estimate.flat
    assert not estimate.density.mean_m2.any()
    assert not np.any(list(estimate.density.realizations(2, 0)))
    assert "mapped as clean" in counts_section(estimate, "metric")
    assert ("up to 0.12 plants per m²" in estimate.notes[0]) == bool(quadrat_m2)


@with_and_without_quadrat
def test_equal_counts_give_a_uniform_map(cells, survey_of, quadrat_m2):
    estimate = estimate_from_counts(survey_of(POINTS_M, np.full(25, 7), quadrat_m2), cells)
    density = estimate.density
    np.testing.assert_allclose(density.mean_m2, 7)
    assert "flat" in " ".join(estimate.notes + estimate.warnings)
    # 175 plants were counted, so their mean is known to one part in 13.
    means_m2 = [density.levels_m2[levels].mean() for levels in density.realizations(100, 0)]
    assert np.std(means_m2) == pytest.approx(7 / 175**0.5 if quadrat_m2 else 0, rel=0.25, abs=1e-9)


@with_and_without_quadrat
@pytest.mark.parametrize("model", [None, "1 sph(60)", "1 gau(60)"])
def test_a_lone_peak_gives_no_negative_density(cells, survey_of, quadrat_m2, model):
    survey = survey_of(POINTS_M, 200 * (np.arange(25) == 12), quadrat_m2)
    estimate = estimate_from_counts(survey, cells, DensityOptions(model=model))
    assert estimate.density.mean_m2.min() >= 0
    assert estimate.mapped_mean_m2 == pytest.approx(8, rel=0.3)


def test_thousands_of_points_need_no_matrix_of_all_pairs(cells_of):
    cells = cells_of((0, 0, 200, 200))
    truth = true_density(STONY_PLAIN, cells.grid, 0)
    survey = count_survey(truth, cells.grid, lattice(cells.grid.bounds_m, 3.6), 1.0, 0)
    tracemalloc.start()
    density = estimate_from_counts(
        survey, cells, DensityOptions(model=str(STONY_PLAIN.model))
    ).density
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Up to four threads each hold a few matrices of 700 samples.
    assert peak < 2 * 8 * len(survey.xy_m) ** 2
    assert np.corrcoef(density.mean_m2, truth.ravel())[0, 1] > 0.8


def test_too_many_places_are_refused_with_a_cell_size_that_works(cells, survey_of, monkeypatch):
    monkeypatch.setattr(from_counts, "MAX_PLACES", 16)
    with pytest.raises(InputError, match="--cell 25,"):
        estimate_from_counts(survey_of(POINTS_M, np.arange(25)), cells)


@with_and_without_quadrat
def test_a_flat_map_is_said_to_be_flat(cells, survey_of, quadrat_m2):
    estimate = estimate_from_counts(survey_of(POINTS_M, np.arange(25) % 2 * 10, quadrat_m2), cells)
    assert estimate.flat
    np.testing.assert_allclose(estimate.density.mean_m2, 4.8, rtol=0.01)
    assert any("no usable pattern" in text and "uniform rate" in text for text in estimate.warnings)
    assert "the map is flat" in counts_section(estimate, "metric")
