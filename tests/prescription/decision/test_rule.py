import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from prescription import InputError, Job
from prescription.decision import spots
from prescription.decision.rule import Scale
from prescription.imagery.marks import pixel_boxes
from prescription.taskmap import Blocks, Passes

seeds = st.integers(0, 10**6)
quick = settings(max_examples=25, deadline=None, derandomize=True)


def blocks_at(heading_deg):
    across_m = np.cumsum(np.tile([0.5, 1.5], 12)) - 12
    return Blocks(Passes(0, 0, heading_deg, 2), across_m, np.arange(-12, 12.1, 0.75))


def outlines(blocks):
    lane, step = np.indices(blocks.shape).reshape(2, -1, 1)
    corners = blocks.from_index(lane + np.array([0, 0, 1, 1]), step + np.array([0, 1, 1, 0]))
    return shapely.polygons(np.stack(corners, axis=-1))


@quick
@given(seeds, st.floats(0, 360), st.floats(0, 1.9))
def test_blocks_within_the_margin_are_on_and_no_others(seed, heading_deg, margin_m):
    blocks, xy_m = blocks_at(heading_deg), np.random.default_rng(seed).uniform(-14, 14, (6, 2))
    patch = shapely.Point(xy_m[0]).buffer(4).difference(shapely.Point(xy_m[0]).buffer(2.5))
    for shape, near in (
        (shapely.multipoints(xy_m), spots.near_boxes(blocks, np.tile(xy_m, 2), margin_m)),
        (patch, spots.near_shapes(blocks, np.array([patch]), margin_m)),
    ):
        away_m = shapely.distance(outlines(blocks), shape)
        assert near.ravel()[away_m < margin_m - 0.01].all()
        assert not near.ravel()[away_m > margin_m + 0.1].any()


@quick
@given(seeds, st.floats(0, 360), st.floats(0, 6), st.sampled_from(["1-4=50%,5+=100%", "any", "3"]))
def test_more_weeds_never_turn_a_block_off(seed, heading_deg, margin_m, text):
    random, blocks = np.random.default_rng(seed), blocks_at(heading_deg)
    rule = Job.parse({"class_rates" if "=" in text else "spray_above": text}).rule
    boxes_m = np.tile(random.uniform(-12, 12, (60, 2)), 2) + np.array([0, 0, 0.2, 0.2])
    few, added = random.exponential(4, (2, 60)) * (random.random((2, 60)) < 0.2)

    def doses(amounts):
        on = [
            step.dose * spots.near_boxes(blocks, boxes_m[amounts > step.above], margin_m)
            for step in rule.steps(Scale("density"))
        ]
        return np.max(on, axis=0)

    assert (doses(few + added) >= doses(few)).all()


def test_a_box_is_tight_round_the_weeds_of_its_piece():
    weed = np.zeros((7, 9), bool)
    weed[1, 2] = weed[2, 3] = weed[6, 8] = True
    assert pixel_boxes(weed, (11, 21), (5, 5)).tolist() == [
        [23, 12, 25, 14, 2],
        [29, 17, 30, 18, 1],
    ]


@pytest.mark.parametrize(
    ("text", "starts"),
    [("1-5=60%,6+=100%", [0, 5.5]), ("0-5=0,5-20=60%,20+=1", [5, 20]), ("10+=full", [10])],
)
def test_classes_named_by_their_ranges(text, starts):
    steps = Job.parse({"class_rates": text}).rule.steps(Scale("density"))
    assert [step.above for step in steps] == pytest.approx(starts, rel=1e-4)


@pytest.mark.parametrize(
    ("given_", "words"),
    [
        ({"class_rates": "low=60,high=100"}, "does not fit"),
        ({"class_rates": "low"}, "does not fit"),
        ({"class_rates": "low=0,Low=1"}, "once"),
        ({"class_rates": "high=120%"}, "more than the label rate"),
        ({"class_rates": "high=150 l/ha"}, "more than the label rate"),
        ({"class_rates": "low=100%,high=0"}, "though it has more weeds"),
        ({"class_rates": "low=0"}, "sprays no class"),
        ({"spray_above": "-1"}, "negative"),
        ({"spray_above": "150%"}, "100%"),
        ({"spray_above": "5 acres"}, "not a number"),
        ({"spray_above": "any", "class_rates": "high=1"}, "Keep one"),
    ],
)
def test_bad_rules_are_refused(given_, words):
    with pytest.raises(InputError, match=words):
        _ = Job.parse(given_).rule
