"""Fitting a map to limits: what it picks, what it says it cost, and what it never breaks."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from prescription.base.errors import InputError
from prescription.taskmap import (
    Blocks,
    Field,
    MapOptions,
    Passes,
    ProfitCurves,
    TaskMap,
    Zones,
    prepare_delivery,
    read_map,
    write_stick,
)
from prescription.taskmap.options import ExportOptions
from prescription.taskmap.pieces import piece_areas_m2
from prescription.taskmap.polygons import traced
from prescription.taskmap.terminals.delivery import rendering_of


def fitted(taskmap, file_format="shapefile", **options):
    return prepare_delivery(taskmap, ExportOptions(**options), file_format=file_format)


def strip(frame, rates, lengths_m):
    """Blocks 10 m wide in a row."""
    edges_m = np.append(0.0, np.cumsum(lengths_m))
    field = Field("Strip", frame, shapely.MultiPolygon([shapely.box(0, 0, 10, edges_m[-1])]))
    blocks = Blocks(Passes(0, 0, 0, 10), np.array([0.0, 10]), edges_m)
    return TaskMap("Strip", field, blocks, np.array(rates, float), "l/ha")


def profit(taskmap, source):
    """The expected profit of a map, summed over points 0.5 m apart, by the curves of `source`."""
    x_m, y_m = (np.indices((288, 320)).reshape(2, -1) + 0.5) / 2
    on_ground = source.field.may_spray(x_m, y_m)
    x_m, y_m = x_m[on_ground], y_m[on_ground]
    level = np.searchsorted(source.curves.rates, taskmap.rates_at(x_m, y_m))
    return source.curves.profit_per_ha[source.layout.locate(x_m, y_m), level].sum() * 0.25e-4


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_levels_are_the_best_of_all_possible_sets(patchy, count):
    taskmap = patchy()
    profits, areas_m2 = taskmap.curves.profit_per_ha, piece_areas_m2(taskmap)
    sets = itertools.combinations(range(1, profits.shape[1]), count - 1)
    best = max(profits[:, [0, *chosen]].max(axis=1) @ areas_m2 for chosen in sets)
    result = fitted(taskmap, levels=count).taskmap
    level = np.searchsorted(taskmap.curves.rates, result.rates)
    assert profits[np.arange(len(level)), level] @ areas_m2 == pytest.approx(best, rel=1e-12)
    assert len({0, *result.rates}) == count


def test_without_curves_levels_minimise_the_rate_error(small_map):
    taskmap = strip(small_map.field.frame, [100, 110, 0, 190, 200], [10, 30, 10, 5, 50])
    delivery = fitted(taskmap, levels=3)
    assert delivery.taskmap.rates.tolist() == [110, 110, 0, 200, 200]
    assert (delivery.cost.changed_ha, delivery.cost.mean_change) == pytest.approx((0.015, 10))
    assert delivery.cost.profit_lost is None
    assert "cost in money is not known" in delivery.warnings[0]


def test_levels_of_a_map_with_a_thousand_rates_are_near_the_best(small_map):
    taskmap = strip(small_map.field.frame, np.linspace(100, 200, 1000), np.ones(1000))
    rates = fitted(taskmap, levels=5).taskmap.rates
    assert np.unique(rates) == pytest.approx([112.5, 137.5, 162.5, 187.5], abs=1)


def test_a_small_patch_joins_the_neighbour_that_loses_least_money(small_map):
    taskmap = strip(small_map.field.frame, [100, 120, 200], [50, 2, 50])
    assert fitted(taskmap, min_patch=100).taskmap.rates.tolist() == [100, 100, 200]
    profits = np.array([[0.0, 9, 8, 0], [0, 0, 50, 45], [0, 1, 2, 9]])
    curves = ProfitCurves(np.array([0.0, 100, 120, 200]), profits, "EUR")
    delivery = fitted(replace(taskmap, curves=curves), min_patch=100)
    assert delivery.taskmap.rates.tolist() == [100, 200, 200]
    assert delivery.cost.profit_lost == pytest.approx(5 * 20 / 10_000)


def test_a_zero_in_another_program_s_map_is_never_raised(small_map):
    taskmap = strip(small_map.field.frame, [100, 0, 100, 120], [50, 1, 50, 2])
    assert fitted(taskmap, min_patch=100).taskmap.rates.tolist() == [100, 0, 100, 100]
    delivery = fitted(taskmap, max_polygons=2)
    assert delivery.taskmap.rates[1] == 0
    assert "now gets nothing" in delivery.warnings[0]


def test_a_grid_s_zeros_along_a_slanted_boundary_do_not_cost_it_its_rates(small_map, export):
    ground = shapely.Polygon([(0, 0), (100, 30), (70, 130), (-30, 100)])
    field = Field("Slant", small_map.field.frame, shapely.MultiPolygon([ground]))
    flat = TaskMap("Slant", field, Zones(np.array([ground])), [100], "l/ha")
    delivery = fitted(read_map(export(flat, grid_edge="centre")).taskmap, max_polygons=10)
    assert delivery.polygon_total == pytest.approx(100 * field.area_ha, rel=1e-3)


def test_a_limit_that_only_a_map_of_nothing_would_meet_is_refused(small_map):
    taskmap = strip(small_map.field.frame, [0, 100, 0], [1, 50, 1])
    with pytest.raises(InputError, match="would have to be 0 everywhere"):
        fitted(taskmap, max_polygons=2)


def test_zones_merge_too_and_scattered_ones_drop_out_smallest_first(geojson):
    boxes = [shapely.box(20 * at, 0, 20 * at + size, 10) for at, size in enumerate([9, 2, 8, 3])]
    path = geojson(
        *((box, {"rate": 100}) for box in boxes), (shapely.box(9, 0, 10, 10), {"rate": 90})
    )
    taskmap = read_map(path, MapOptions(rate_unit="l/ha")).taskmap
    delivery = fitted(taskmap, max_polygons=4)
    assert delivery.taskmap.rates_at([5, 9.5, 21, 44], 5).tolist() == [100, 100, 0, 100]


LIMITS = [
    {},
    {"levels": 3},
    {"min_patch": 150},
    {"max_polygons": 40},
    {"max_polygons": 60, "holes": False, "max_vertices": 30, "levels": 4},
]


@pytest.mark.parametrize("kind", ["pwm", "pressure"])
@pytest.mark.parametrize("limits", LIMITS, ids=str)
def test_fitted_polygons_keep_every_rule_and_the_cost_is_true(patchy, kind, limits):
    taskmap = patchy(kind)
    field, delivery = taskmap.field, fitted(taskmap, **limits)
    polygons = rendering_of(delivery).polygons
    shapes_m = field.frame.shapes_to_local(polygons.shapes)
    assert shapely.is_valid(polygons.shapes).all()
    assert {shape.geom_type for shape in shapes_m} == {"Polygon"}
    whole = shapely.Polygon(field.boundary.geoms[0].exterior)
    assert (
        shapely.union_all(shapes_m).symmetric_difference(whole).area < 1
    )  # A millimetre all round.
    assert shapely.area(shapes_m).sum() == pytest.approx(whole.area, abs=1)
    assert not shapely.intersects(shapes_m[polygons.rates > 0], field.exclusions).any()
    assert set(polygons.rates) <= set(taskmap.curves.rates)
    assert len(polygons) <= limits.get("max_polygons", np.inf)
    assert polygons.vertices.max() <= limits.get("max_vertices", np.inf)
    assert limits.get("holes", True) or not shapely.get_num_interior_rings(shapes_m).any()
    inner = shapely.get_coordinates(shapely.point_on_surface(shapes_m))
    clear = polygons.ground == 0
    assert (delivery.taskmap.rates_at(*inner.T) == polygons.rates)[clear].all()
    lost = profit(taskmap, taskmap) - profit(delivery.taskmap, taskmap)
    assert (delivery.cost.profit_lost or 0) == pytest.approx(lost, rel=0.03)
    if kind == "pressure":
        rates = np.where(piece_areas_m2(taskmap) > 0, delivery.taskmap.rates, 0)
        across = rates.reshape(-1, 8, taskmap.layout.shape[1])
        assert ((across == 0) | (across == across.max(axis=1, keepdims=True))).all()


def test_a_coarser_grid_says_what_it_cost_and_beats_taking_each_centre(patchy):
    taskmap = patchy()
    fine, coarse = fitted(taskmap, "isoxml"), fitted(taskmap, "isoxml", max_cells=20)
    lost = profit(fine.exported, taskmap) - profit(coarse.exported, taskmap)
    assert coarse.cost.profit_lost == pytest.approx(lost, rel=0.15)
    assert "coarsened to 19 × 20 cells" in coarse.warnings[0]
    grid = coarse.exported.layout
    centres = taskmap.rates_at(*grid.from_index(*(np.indices(grid.shape).reshape(2, -1) + 0.5)))
    by_centre = replace(coarse.exported, rates=np.where(coarse.exported.rates > 0, centres, 0))
    assert profit(coarse.exported, taskmap) > profit(by_centre, taskmap)


def test_coarse_cells_do_not_spread_scattered_patches(geojson):
    patches = shapely.buffer(shapely.points(np.indices((7, 7)).reshape(2, -1).T * 23), 6)
    taskmap = read_map(geojson(*((patch, {"l_ha": 100}) for patch in patches))).taskmap
    hull = shapely.MultiPolygon([taskmap.field.boundary.convex_hull.buffer(6)])
    taskmap = replace(taskmap, field=replace(taskmap.field, boundary=hull), has_boundary=True)
    # How the cells happen to fall on so regular a pattern evens out over several sizes.
    grids = [fitted(taskmap, "isoxml", max_cells=cells).exported for cells in (38, 40, 42, 44)]
    sprayed_m2 = [piece_areas_m2(grid)[grid.rates > 0].sum() for grid in grids]
    assert np.mean(sprayed_m2) == pytest.approx(shapely.area(patches).sum(), rel=0.05)


def test_a_limit_on_file_size_is_met(patchy, export, tmp_path):
    profile = tmp_path / "small.toml"
    profile.write_text('label = "Small"\nformats = ["shapefile", "isoxml"]\nmax_megabytes = 0.04')
    more = {"terminal": str(profile), "isoxml_map": "polygons", "isoxml_version": "4.3"}
    for file_format, pattern in [("shapefile", "Ell.*"), ("isoxml", "TASKDATA/*")]:
        files = export(patchy(), file_format, **more).glob(pattern)
        assert 20_000 < sum(file.stat().st_size for file in files) <= 40_000


def test_a_map_within_the_limits_of_both_size_and_polygons_is_left_alone(small_map):
    delivery = fitted(small_map, terminal="vaderstad-seed-hawk", max_polygons=500)
    assert (delivery.taskmap.rates == small_map.rates).all()


def test_a_limit_that_cannot_be_met_is_refused(patchy):
    with pytest.raises(InputError, match="still needs 3 polygons"):
        fitted(patchy(), max_polygons=2)


@given(
    arrays(
        np.float64,
        st.tuples(st.integers(1, 9), st.integers(1, 9)),
        elements=st.sampled_from([0.0, 1, 2]),
        fill=st.nothing(),
    )
)
def test_traced_patches_are_a_valid_coverage_of_the_right_cells(rates):
    blocks = Blocks(Passes(0, 0, 0, 1), *(np.arange(side + 1.0) for side in rates.shape))
    shapes, levels = traced(blocks, rates.ravel())
    assert shapely.is_valid(shapes).all()
    assert shapely.coverage_is_valid(shapes)
    for level in set(levels):
        lane, step = np.nonzero(rates == level)
        cells = shapely.union_all(shapely.box(lane, step, lane + 1, step + 1))
        assert shapely.union_all(shapes[levels == level]).equals(cells)
        assert shapely.get_num_geometries(cells) == (levels == level).sum()


def test_warnings_are_in_the_users_units_and_keep_their_quantities(small_map):
    taskmap = strip(small_map.field.frame, [100, 50, 100], [100, 1, 100])
    (warning,) = prepare_delivery(
        taskmap, ExportOptions(min_patch=20), "us", file_format="shapefile"
    ).warnings
    assert "patches of 215 ft² or more" in warning
    assert "by 5.345 gal/ac on average" in warning
    assert "by 50 L/ha on average" in warning.replaced(units="metric")


def test_a_large_grid_is_a_note_unless_a_terminal_is_named(small_map, tmp_path):
    taskmap = strip(small_map.field.frame, [100], [400])
    plain = fitted(taskmap, "isoxml")
    (note,) = (note for note in plain.notes if "350 a side" in note)
    assert all(words in note for words in ("--terminal", "fendt", "isobus"))
    assert "john-deere" not in note
    assert not any("a side" in warning for warning in plain.warnings)
    (cab_note,) = (it for it in write_stick([plain], tmp_path).files if it.suffix == ".txt")
    assert "350" not in cab_note.read_text()

    isobus = fitted(taskmap, "isoxml", terminal="isobus")
    assert not any("a side" in text for text in (*isobus.notes, *isobus.warnings))

    (profile := tmp_path / "own.toml").write_text('label = "Own"\nformats = ["isoxml"]\n')
    own = fitted(taskmap, "isoxml", terminal=str(profile))
    assert any("350 a side" in warning for warning in own.warnings)
