"""Ratings, aimed samples, weak and one-sided patterns, and an earlier map."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fields import clean_patches, field_a
from prescription.density.earlier import EarlierMap
from prescription.density.estimate import estimate_from_counts
from prescription.density.generated import lattice
from prescription.pipeline.report.methods import counts_section
from prescription.survey.samples import Ratings, Survey


@pytest.fixture(scope="module")
def cells(cells_of):
    return cells_of((0, 0, 300, 300), 5.0)


def rated(bounds):
    """Rings of rising classes round (90, 90)."""
    xy_m = lattice((0, 0, 300, 300), 30.0)
    rank = (np.hypot(*(xy_m - 90).T)[:, None] < [50, 80, 110]).sum(axis=1)
    bounds_m2 = np.array(bounds, float)[rank]
    ratings = Ratings(("none", "low", "medium", "high"), rank, bounds_m2)
    return Survey("weed", xy_m, bounds_m2.mean(axis=1), None, np.arange(100), ratings)


def counted(cells, survey_of, true_m2, places, seed=0):
    plants = np.random.default_rng(seed).poisson(true_m2[places])
    return survey_of(np.column_stack(cells.centres_m)[places], plants, 1.0)


def field_means(density):
    return np.array([density.levels_m2[it].mean() for it in density.realizations(100, 0)])


def test_a_wide_class_widens_the_doubt_about_the_whole_field(cells):
    wide, narrow = (
        estimate_from_counts(rated([(0, 0), (1, 10), (11, 50), top]), cells).density
        for top in ((51, 250), (150, 151))
    )
    means_m2, sure_m2 = field_means(wide), field_means(narrow)
    assert means_m2.std() / means_m2.mean() > 1.3 * sure_m2.std() / sure_m2.mean()
    assert means_m2.mean() == pytest.approx(wide.mean_m2.mean(), rel=0.1)


def test_a_rated_cell_lies_within_its_class(cells):
    survey = rated([(0, 0), (0, 10), (11, 50), (51, 250)])
    estimate = estimate_from_counts(survey, cells)
    density, (low_m2, high_m2) = estimate.density, survey.ratings.bounds_m2.T
    drawn_m2 = density.levels_m2[next(density.realizations(1, 0))]
    for values in (density.quantile_m2(0.02), density.quantile_m2(0.98), drawn_m2):
        found_m2 = cells.raster(values)[cells.grid.cell_of(survey.xy_m)]
        assert ((found_m2 >= 0.96 * low_m2) & (found_m2 <= 1.04 * high_m2)).all()
        assert ((found_m2 > 0) == (high_m2 > 0)).all()
    assert "rated at 100 places" in counts_section(estimate, "metric")


def test_one_class_everywhere_is_still_uncertain(cells):
    density = estimate_from_counts(rated([(1, 100)] * 4), cells).density
    assert np.ptp(density.mean_m2) == 0
    assert 1 < density.quantile_m2(0.1)[0] < 25 < 60 < density.quantile_m2(0.9)[0] <= 100


def test_aimed_counts_move_weeds_and_add_none(cells, survey_of):
    true_m2, order = field_a(1), np.random.default_rng(1).permutation(3600)
    extra = order[30:][true_m2[order[30:]] > np.quantile(true_m2, 0.9)][:15]
    survey = counted(cells, survey_of, true_m2, np.append(order[:30], extra))
    planned, unmarked, marked = (
        estimate_from_counts(it, cells).density.mean_m2
        for it in (
            counted(cells, survey_of, true_m2, order[:30]),
            survey,
            replace(survey, aimed=np.arange(45) >= 30),
        )
    )
    assert unmarked.mean() > 1.3 * planned.mean()
    assert marked.mean() == pytest.approx(planned.mean(), rel=0.12)
    assert marked[extra - 1].mean() > 1.2 * planned[extra - 1].mean()
    all_aimed = estimate_from_counts(replace(survey, aimed=np.ones(45, bool)), cells)
    assert any("overstates" in text for text in all_aimed.warnings)


def test_counts_that_cannot_show_a_pattern_still_lean_towards_it(cells, survey_of):
    likeness = []
    for seed in range(12):
        places = np.random.default_rng(seed).permutation(3600)[:25]
        estimate = estimate_from_counts(counted(cells, survey_of, field_a(seed), places), cells)
        if not estimate.shows_pattern:
            assert any("25 samples cannot show a pattern" in text for text in estimate.warnings)
            mapped = estimate.density.mean_m2
            likeness += [] if estimate.flat else [np.corrcoef(mapped, field_a(seed))[0, 1]]
    assert len(likeness) >= 3
    assert np.mean(likeness) > 0.15


def test_patchy_clean_ground_is_told_from_a_symmetric_pattern(cells, survey_of):
    def asymmetry(true_m2):
        places = np.random.default_rng(0).permutation(3600)[:260]
        estimate = estimate_from_counts(counted(cells, survey_of, true_m2, places), cells)
        return estimate.field.asymmetry[1]

    assert np.mean([asymmetry(clean_patches(seed)) for seed in range(3)]) < -0.35
    assert abs(np.mean([asymmetry(field_a(seed)) for seed in range(3)])) < 0.2


def test_an_earlier_map_is_believed_as_far_as_the_samples_bear_it_out(cells, survey_of):
    true_m2, places = field_a(3), np.random.default_rng(3).permutation(3600)[:60]
    survey = counted(cells, survey_of, true_m2, places)
    right, wrong = (
        estimate_from_counts(survey, cells, earlier=EarlierMap(cells, cells.raster(it), True, 1, 0))
        for it in (true_m2, 1 / true_m2)
    )
    assert wrong.earlier_weight < 0.02 < 0.6 < right.earlier_weight
    assert np.corrcoef(np.log(right.density.mean_m2), np.log(true_m2))[0, 1] > 0.85


@pytest.mark.parametrize("heading_deg", [0, 90, 45, 117, 200])
@pytest.mark.parametrize("age_years", [1, 4])
def test_a_patch_grows_along_the_passes_by_its_age(cells_of, heading_deg, age_years):
    cells = cells_of((-20, -20, 20, 20), 0.5)
    x_m, y_m = np.subtract(cells.centres_m, 0.25)
    mapped = cells.raster(1.0 * ((x_m == 0) & (y_m == 0)))
    weedy = EarlierMap(cells, mapped, False, age_years, heading_deg).weedy
    sin, cos = np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))
    beyond_m = np.maximum(np.abs(x_m * sin + y_m * cos) - 3 * age_years, 0)
    distance_m = np.hypot(beyond_m, x_m * cos - y_m * sin)
    assert weedy[distance_m < 1.5].all()
    assert not weedy[distance_m > 2.8].any()
