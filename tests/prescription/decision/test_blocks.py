"""Passes, blocks, and the doses that they get."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
import shapely.affinity
from hypothesis import given
from hypothesis import strategies as st

from prescription import InputError, Job
from prescription.decision import comparisons, passes
from prescription.taskmap import Sprayer

RULES = ("optimum", "density", "mean", "max")


def test_the_first_pass_lies_half_a_boom_inside_the_longest_edge(field):
    outline = shapely.Polygon([(0, 0), (300, 0), (250, 90), (40, 70)])
    for ring in (outline, outline.reverse(), outline.segmentize(7)):
        turned = shapely.affinity.rotate(ring, 30, origin=(0, 0))
        found = passes.passes_of(replace(field, boundary=shapely.MultiPolygon([turned])), Job(), 24)
        across_m, _ = found.to_track(*shapely.get_coordinates(turned).T)
        assert found.heading_deg % 180 == pytest.approx(60, abs=1e-3)
        assert across_m.min() == pytest.approx(-12, abs=1e-3)


def test_an_ab_line_is_the_centre_of_a_pass(field):
    lon, lat = field.frame.from_local([10, 40], [0, 30])
    found = passes.passes_of(field, Job(ab_line=(lon[0], lat[0], lon[1], lat[1])), 24)
    assert (found.x_m, found.y_m, found.heading_deg) == pytest.approx((10, 0, 45), abs=1e-6)
    with pytest.raises(InputError, match="longitude before latitude"):
        passes.passes_of(field, Job(ab_line=(lat[0], lon[0], lat[1], lon[1])), 24)


def test_uneven_sections_are_mirrored_on_the_way_back(field):
    sprayer = Sprayer.of(sections=(4.0, 8.0, 12.0))
    blocks = passes.lay_blocks(field, passes.passes_of(field, Job(heading=0), 24), sprayer, 10)
    assert np.diff(blocks.across_edges_m) == pytest.approx([4, 8, 12, 12, 8, 4])


@given(st.floats(0, 360), st.integers(1, 48), st.floats(2, 80))
def test_blocks_cover_the_field_at_any_heading(cells, heading, sections, length_m):
    route = passes.passes_of(cells.field, Job(heading=heading), 24)
    blocks = passes.lay_blocks(cells.field, route, Sprayer.of(sections=sections), length_m)
    assert blocks.locate(*cells.centres_m).min() >= 0


@pytest.mark.parametrize(
    ("kind", "wanted_m", "length_m"),
    [("pwm", None, 5), ("pwm", 2, 2), ("pressure", None, 10), ("pressure", 4, 12),
     ("injection", None, 70)],
)  # fmt: skip
def test_a_block_is_no_shorter_than_the_machine_can_follow(kind, wanted_m, length_m):
    assert passes.block_length_m(Sprayer.of(kind), wanted_m) == length_m


@pytest.mark.parametrize(
    ("settings", "floor", "uniform_floor"),
    [
        ({}, 0.2, 0.01),
        ({"sprayer": "pressure"}, 0.5, 0.01),
        ({"sprayer": "injection", "min_carrier": 90}, 0.1, 0.01),
        ({"min_dose": 0.33}, 0.33, 0.33),
        ({"carrier": 150, "min_carrier": 100}, 0.67, 0.01),
        ({"min_control": 0.8}, 0.76, 0.76),  # Four fifths die at twice the ED50.
        ({"policy": "on-off"}, 1, 0.01),
    ],
)
def test_the_floor_is_the_greatest_limit(patchy, choose, settings, floor, uniform_floor):
    allowed = choose(patchy, **settings).allowed
    assert (allowed.map[0], allowed.map[1], allowed.map[-1]) == (0, floor, 1)
    assert allowed.uniform[1] == uniform_floor


def test_control_beyond_the_label_dose_is_refused(patchy, choose):
    with pytest.raises(InputError, match=r"the label dose kills 87\.4%"):
        choose(patchy, min_control=0.95).allowed  # noqa: B018


def test_each_rule_agrees_with_working_out_every_block_alone(patchy, choose, cells):
    choice = choose(patchy, application_cost=0)
    economics, doses = choice.expectations.economics, choice.allowed.map
    block = choice.ground.blocks.locate(*cells.centres_m)

    def best(density_m2):
        return max(doses, key=lambda dose: economics.score([density_m2], dose).profit_per_ha)

    own = {level: best(np.array([level])) for level in patchy.levels_m2}
    for number in range(0, choice.ground.blocks.size, 7):
        density_m2 = patchy.mean_m2[block == number]
        optima = [own[level] for level in density_m2]
        found = {rule: choice.by_rule(rule).block_dose[number] for rule in RULES}
        assert found["optimum"] == best(density_m2)
        assert found["density"] == best(density_m2.mean(keepdims=True))
        assert found["max"] == max(optima)
        nearest = np.abs(doses - np.mean(optima)).min()
        assert abs(found["mean"] - np.mean(optima)) == pytest.approx(nearest, abs=1e-6)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kind", ["pressure", "injection"])
def test_a_shared_rate_is_one_across_the_boom(patchy, choose, kind, rule):
    choice = choose(patchy, sprayer=kind, aggregate=rule, settle=1, application_cost=0)
    by_pass = choice.block_dose.reshape(2, 8, -1)
    assert ((by_pass == 0) | (by_pass == by_pass.max(axis=1, keepdims=True))).all()
    assert 0 < np.count_nonzero(by_pass) < by_pass.size
    # Another rule may gain by shutting a section beside weedier ones, which the optimum never does.
    optimum = choice.by_rule("optimum")
    same_blocks = np.where(optimum.block_dose > 0, np.maximum(choice.block_dose, 0.5), 0)
    shared = same_blocks.reshape(by_pass.shape).max(axis=1, keepdims=True)
    rival = (shared * (optimum.block_dose.reshape(by_pass.shape) > 0)).ravel()
    assert choice.profit_per_ha(rival) <= optimum.profit_per_ha() + 1e-4


def test_under_the_max_rule_no_cell_gets_less_than_it_wants(patchy, choose):
    choice = choose(patchy, sprayer="pressure", aggregate="max", heading=25)
    assert (choice.by_cell(choice.block_dose) >= choice.cell_optimum).all()


@pytest.mark.parametrize("heading", [0, 37])
def test_nozzles_narrower_than_a_cell_leave_no_stripes(weeds, choose, heading):
    choice = choose(weeds(np.eye(6)[5]), sections=48, block_length=2, heading=heading)
    x_m, y_m = np.random.default_rng(0).uniform(0, [48, 60], (5000, 2)).T
    assert (choice.block_dose[choice.ground.blocks.locate(x_m, y_m)] == 1).all()


def test_patches_too_small_to_pay_for_the_trip_are_left(weeds, choose, cells):
    one_patch = weeds(np.eye(6), 5 * (cells.centres_m[1] < 5) * (cells.centres_m[0] < 6))
    assert choose(one_patch, application_cost=0).block_dose.any()
    assert not choose(one_patch, application_cost=12).block_dose.any()


def test_a_cost_for_seed_makes_thin_weeds_worth_spraying(weeds, choose):
    five_per_m2 = weeds(np.eye(6)[1])
    assert choose(five_per_m2).uniform_dose == 0
    assert choose(five_per_m2, survivor_cost=10).uniform_dose > 0.5


def test_caution_sprays_less_when_the_price_is_what_may_go_wrong(patchy, choose):
    choice = choose(patchy, crop_price_sd=40)
    cautious = choice.cautious_block_dose(1.0, count=41, seed=0)
    assert cautious.mean() < choice.block_dose.mean()
    assert choice.profit_per_ha(cautious) < choice.profit_per_ha()


def test_finer_hardware_earns_more_on_a_patchy_field(patchy, choose):
    rows = comparisons.compare_hardware(choose(patchy), Job(sprayer="pwm", heading=0))
    assert [row.name for row in rows] == ["Whole boom", "8 sections (yours)", "48 single nozzles"]
    assert rows[0].profit_per_ha + 1 < rows[1].profit_per_ha < rows[2].profit_per_ha


def test_the_input_with_the_widest_range_matters_most(patchy, choose):
    choice = choose(patchy)
    spread = choose(patchy, crop_yield_sd=4).expectations.economics
    first, *rest = comparisons.sensitivities(choice, spread)
    assert first.flag == "--crop-yield"
    assert first.mean_doses[0] < choice.mean_dose < first.mean_doses[1]
    assert len(rest) == 6
