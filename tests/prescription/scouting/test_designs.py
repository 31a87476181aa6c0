"""Every design on an awkward field, and what sets each apart."""

from dataclasses import replace
from itertools import combinations, permutations, product

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from prescription import InputError
from prescription.base.options import setting_of
from prescription.density.cells import Cells
from prescription.density.estimate import estimate_from_counts
from prescription.scouting.designs import unbalanced
from prescription.scouting.designs.area import EarlierMap, SamplingArea
from prescription.scouting.designs.placement import place
from prescription.scouting.options import DesignOptions, PlanOptions
from prescription.scouting.planning import length_m, walking_order
from prescription.survey import Survey


@pytest.fixture(scope="module")
def area(small_map):
    return SamplingArea.of(small_map.field)


def placed(design, area, count, seed=0, counts_so_far=None, **options):
    return place(
        design,
        area,
        count,
        np.random.default_rng(seed),
        DesignOptions.parse(options),
        earlier_map=EarlierMap(lambda xy_m: xy_m[:, 0]),
        counts_so_far=counts_so_far,
    )


@pytest.mark.parametrize(
    "design", [name for name in setting_of(PlanOptions, "design").choices if name != "next"]
)
@settings(max_examples=4)
@given(count=st.integers(12, 120), seed=st.integers(0, 99))
def test_exactly_that_many_distinct_points_on_sprayable_ground(
    area, small_map, design, count, seed
):
    points = placed(design, area, count, seed)
    assert points.xy_m.shape == (count, 2)
    assert small_map.field.may_spray(*points.xy_m.T).all()
    assert pdist(points.xy_m).min() > 1e-3
    assert points.weights is None or points.weights.sum() == pytest.approx(1)


def test_the_thesis_grid_is_19_by_19_at_42_m(small_map):
    square = shapely.MultiPolygon([shapely.box(0, 0, 800, 800)])
    field = replace(small_map.field, boundary=square, no_spray=shapely.MultiPolygon())
    for axis in placed("grid", SamplingArea.of(field), 361).xy_m.T:
        assert np.diff(np.unique(axis.round(3))) == pytest.approx([42] * 18, abs=0.1)


def test_a_minimum_distance_is_kept_or_refused(area):
    assert pdist(placed("minimum-distance", area, 25, min_distance=20).xy_m).min() >= 20
    with pytest.raises(InputError, match="fit 20 m apart"):
        placed("minimum-distance", area, 200, min_distance=20)


@pytest.mark.parametrize("design", ["random", "stratified", "guided"])
def test_weighting_strata_by_area_gives_the_true_mean(area, design):
    points = placed(design, area, 3000)
    estimate = np.average(points.xy_m[:, 0], weights=points.weights)
    assert estimate == pytest.approx(area.shape.centroid.x, abs=2)
    assert (points.xy_m[:, 0].mean() > estimate + 10) == (design == "guided")


def test_the_diagonals_of_a_rectangle(small_map):
    strip = shapely.MultiPolygon([shapely.box(-1, -1, 61, 241)])
    field = replace(small_map.field, boundary=strip, no_spray=shapely.MultiPolygon())
    across, along = (placed("diagonal", SamplingArea.of(field), 8).xy_m / [60, 240]).T
    assert np.minimum(abs(across - along), abs(1 - across - along)).max() < 1e-6


def test_unbalanced_groups_split_at_their_lags(area):
    points = placed("unbalanced", area, 60, distances="20,5,1")
    apart_m = cdist(points.xy_m, points.xy_m)
    finest = np.array(points.labels["stage_3"])
    pairs = (finest[:, None] == finest) & (apart_m > 0)
    assert pairs.any()
    assert apart_m[pairs] == pytest.approx(1)


@pytest.mark.parametrize("components", [[1, 1, 1, 1], [0.1, 0.1, 3, 0.2], [0, 0.1, 0.1, 2]])
def test_the_allocation_is_as_good_as_the_best_of_all(components):
    components, paths = np.array(components, float), list(product((0, 1), repeat=3))

    def error(station):
        return unbalanced.error_variances(station, 48, components).sum()

    every = (s for size in (4, 6, 8) for s in combinations(paths, size) if s[0] == (0, 0, 0))
    assert error(unbalanced.best_station(48, components)) <= 1.001 * min(map(error, every))


def test_the_next_points_go_where_nothing_was_counted(area, small_map):
    xy_m = placed("grid", area, 80).xy_m
    xy_m = xy_m[xy_m[:, 1] < 90]
    counts = np.random.default_rng(0).poisson(20 + 18 * np.sin(xy_m[:, 0] / 20))
    survey = Survey("w", xy_m, counts * 1.0, np.ones(len(xy_m)), np.arange(len(xy_m)))
    estimate = estimate_from_counts(survey, Cells.of(small_map.field, 3))
    new_m = placed("next", area, 3, counts_so_far=estimate).xy_m
    assert not estimate.flat
    assert (new_m[:, 1] > 100).all()
    assert pdist(new_m).min() > 10


def test_the_walk_is_near_the_shortest():
    xy_m = np.random.default_rng(2).uniform(0, 100, (8, 2))
    order = walking_order(xy_m)
    shortest_m = min(length_m(xy_m[[order[0], *rest]]) for rest in permutations(order[1:]))
    assert sorted(order) == list(range(8))
    assert length_m(xy_m[order]) < 1.1 * shortest_m
