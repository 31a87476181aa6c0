"""The direction of the passes: the field's own AB line, or else the fewest turns."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
import shapely.affinity
from hypothesis import given
from hypothesis import strategies as st

from prescription import InputError, Job
from prescription.base.field import Field, GuidanceLine, polygons_of
from prescription.base.frame import LocalFrame
from prescription.decision.passes import Outline, from_the_side, guidance_remarks, passes_of

ALONG = GuidanceLine("Long way", ((7.0, 0.0), (7.0, 100.0)))
ACROSS = GuidanceLine("Road, east", ((0.0, 5.0), (100.0, 5.0)))
CURVE = GuidanceLine("Creek", ((0.0, 0.0), (9.0, 50.0), (0.0, 100.0)))
# Four teeth 48 m wide and 400 m long, on a back 600 m long.
COMB = shapely.union_all(
    [shapely.box(0, 0, 600, 48), *(shapely.box(x, 0, x + 48, 400) for x in (0, 184, 368, 552))]
)
STRIPS = shapely.union_all([shapely.box(x, 0, x + 48, 150) for x in range(0, 600, 60)])


def field_of(shape=None, *lines):
    ground = polygons_of(shape or shapely.box(0, 0, 120, 600))
    return Field("Home", LocalFrame(13.1, 58.3), ground, guidance=lines)


def off_by_deg(passes, heading_deg):
    return abs((passes.heading_deg - heading_deg + 90) % 180 - 90)


def said(field, **settings):
    job = Job.parse(settings)
    return guidance_remarks(field, job, passes_of(field, job, 24))


@given(st.floats(0, 360), st.floats(1.5, 6), st.floats(40, 300))
def test_long_sides_that_wander_beat_a_short_straight_end(turn_deg, wander_m, wavelength_m):
    y_m = np.arange(0, 601, 10)
    x_m = wander_m * np.sin(2 * np.pi * y_m / wavelength_m)
    ground = shapely.Polygon([*zip(x_m, y_m, strict=True), *zip(120 - x_m, y_m[::-1], strict=True)])
    field = field_of(shapely.affinity.rotate(ground, -turn_deg))
    assert off_by_deg(passes_of(field, Job(), 24), turn_deg) < 5


@pytest.mark.parametrize("ground", [COMB, STRIPS], ids=["comb", "strips"])
def test_runs_count_and_not_the_width_of_the_whole(ground):
    assert off_by_deg(passes_of(field_of(ground), Job(), 24), 0) < 0.01


@pytest.mark.parametrize("heading_deg", [0, 20, 65, 90])
def test_runs_are_the_pieces_that_swaths_cut_a_field_into(heading_deg):
    ground = (COMB | shapely.box(700, 0, 900, 300)) - shapely.box(750, 100, 850, 200)
    field = field_of(ground)
    passes = from_the_side(field, heading_deg, 24)
    inner = ground.buffer(-1.5, join_style="mitre")
    turned = shapely.transform(inner, lambda xy: np.column_stack(passes.to_track(*xy.T)))
    left_m = np.arange(50) * 24 - 12
    swaths = shapely.intersection(turned, shapely.box(left_m, -2000, left_m + 24, 2000))
    assert Outline.of(field, 24).runs(passes) == sum(len(polygons_of(s).geoms) for s in swaths)


def test_a_straight_side_wins_a_near_tie():
    ground = shapely.Point(0, 0).buffer(300, 64) & shapely.box(-999, -999, 280, 999)
    passes = passes_of(field_of(ground), Job(), 24)
    assert (off_by_deg(passes, 0), passes.x_m) == pytest.approx((0, 268), abs=0.5)


def test_the_field_s_one_line_is_a_pass_even_the_short_way():
    field = field_of(None, ACROSS)
    passes = passes_of(field, Job(), 24)
    assert (passes.y_m, passes.heading_deg) == (5, 90)
    assert said(field).notes == ["Passes follow the field's AB line 'Road, east', at 90°."]
    assert not said(field).warnings


def test_several_lines_are_listed_and_one_is_chosen_by_name():
    field = field_of(None, ACROSS, ALONG)
    (warning,) = said(field).warnings
    assert "'Road, east' (90.0°), 'Long way' (0.0°). Passes follow 'Long way'" in warning
    assert passes_of(field, Job.parse({"ab_line": "road, EAST"}), 24).heading_deg == 90
    assert not said(field, ab_line="Long way").warnings
    with pytest.raises(InputError, match=r"'North' is not an AB line.*'Long way' \(0.0°\)"):
        said(field, ab_line="North")


def test_a_line_that_is_stored_under_two_names_is_one_choice():
    field = field_of(None, ALONG, replace(ALONG, name="Copy"))
    assert not said(field).warnings
    assert "'Copy'" in said(field, ab_line="Copy").notes[0]


def test_lines_of_one_name_are_told_apart():
    field = field_of(None, replace(ACROSS, name="1"), replace(ALONG, name="1"))
    with pytest.raises(InputError, match=r"fits several lines.*'1 #1'.*'1 #2'"):
        said(field, ab_line=1)
    assert passes_of(field, Job(ab_line="1 #1"), 24).heading_deg == 90


def test_a_curve_is_followed_but_not_a_far_line_or_a_knot():
    far = GuidanceLine("Other farm", ((30_000.0, 0.0), (30_100.0, 0.0)))
    knot = GuidanceLine("Knot", ((0.0, 0.0), (50.0, 50.0), (50.0, 0.0), (0.0, 50.0)))
    field = field_of(None, CURVE, far, knot)
    assert said(field).notes == ["Passes follow the field's curve 'Creek'."]
    knotted, unfit = said(field).warnings
    assert "'Knot'" in knotted and "'Other farm'" in unfit
    with pytest.raises(InputError, match="'Knot' is too short, too far away or crosses itself"):
        said(field, ab_line="Knot")


def test_the_user_s_heading_and_points_win():
    field = field_of(None, ACROSS)
    lon, lat = field.frame.from_local([0, 50], [0, 50])
    for settings in ({"heading": 45}, {"ab_line": f"{lon[0]},{lat[0]},{lon[1]},{lat[1]}"}):
        assert passes_of(field, Job.parse(settings), 24).heading_deg == pytest.approx(45)
        assert "and not the field's own 'Road, east'" in said(field, **settings).notes[0]


@pytest.mark.parametrize("text", ["13.1,58.3,13.2", "1,2,3,4,5", "nan,1,2,3", " "])
def test_too_few_coordinates_are_not_taken_for_a_name(text):
    with pytest.raises(InputError, match="Write it as LON,LAT,LON,LAT"):
        Job.parse({"ab_line": text})
