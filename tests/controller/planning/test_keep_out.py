"""Room that is left round keep-out ground for steering that the controller has not yet seen."""

import numpy as np
import pytest

from controller import Settings
from controller.planning.keep_out import KeepOut
from controller.position.mounting import Whereabouts
from controller.position.pose import Pose, direction_of
from tests.controller.cab import Cab


@pytest.mark.parametrize(
    ("machine", "margin_m"),
    [
        ({}, 0.0),
        ({"antenna_ahead_m": 4.5}, 0.45),
        ({"antenna_ahead_m": -4.0}, 0.4),
        ({"antenna_ahead_m": 4.5, "axle_ahead_m": 2.0}, 0.2),
        ({"hz": 1}, 1.0),
        ({"hz": 2, "antenna_ahead_m": 2.0}, 1.2),
        ({"position_error_m": 0.7}, 0.7),
        ({"antenna_ahead_m": 7.0, "hitch_ahead_m": 6.0, "trailer_axle_ahead_m": 1.5}, 0.25),
    ],
)
@pytest.mark.parametrize(("edge_m", "y_m"), [(20, 125), (0, 85)], ids=["zone", "boundary"])
def test_keep_out_ground_gets_room_for_swing_and_doubt(small_map, machine, margin_m, edge_m, y_m):
    def left_section_sprays(clear_m):
        start = complex(edge_m + 12 + clear_m, y_m - 30 + machine.get("antenna_ahead_m", 0))
        return bool(Cab(small_map, at=start, **machine).drive(30).spraying[0])

    assert left_section_sprays(margin_m + 0.05)
    assert not left_section_sprays(margin_m - 0.05)


@pytest.mark.parametrize(("quality", "margin_m"), [(5, 0.3), (2, 1.0), (9, 1.0), (1, 2.5)])
def test_the_room_follows_the_kind_of_fix(small_map, quality, margin_m):
    for clear_m in (margin_m - 0.05, margin_m + 0.05):
        cab = Cab(small_map, at=12 + clear_m + 20j)
        cab.gps = lambda cab=cab: cab.fix(quality=quality)
        assert cab.drive(5).peer.open == [clear_m > margin_m] + [True] * 7


def barred(taskmap, pose, interval_s, **doubt):
    keep_out = KeepOut(taskmap.field, Settings.for_map(taskmap, "isobus"))
    edges = 1j * np.linspace(12, -12, 9)
    return any(keep_out.barred(Whereabouts(pose, **doubt), edges, 0.0, 0.5, interval_s).sections)


def test_between_slow_fixes_a_turn_away_from_a_zone_may_have_ended(small_map):
    # Turning left holds the left tip back; going straight on takes it into the zone at y = 120 m.
    north = direction_of(0)
    turning = Pose(30 + 115j, north, 3 * north, 3.0, yaw_rad_s=0.25)
    assert not barred(small_map, turning, 0.1)
    assert barred(small_map, turning, 1.0)


def test_between_slow_fixes_a_tip_may_be_nearer_the_boundary_ahead(small_map):
    north = direction_of(0)
    straight = Pose(40 + 157j, north, 3 * north, 3.0, yaw_rad_s=0.0)
    assert not barred(small_map, straight, 0.1)
    assert barred(small_map, straight, 1.0)


def test_a_turn_that_the_track_shows_late_may_have_ended(small_map):
    # Had it ended 1 s ago, the left tip would be 3 m further on, and at the zone at y = 120 m.
    north = direction_of(0)
    turning = Pose(30 + 116.5j, north, 3 * north, 3.0, yaw_rad_s=0.25)
    assert not barred(small_map, turning, 0.1)
    assert barred(small_map, turning, 0.1, turn_age_s=1.0)


def test_a_slow_boom_may_gain_speed_before_a_valve_shuts(small_map):
    # At 0.3 m/s it covers 0.1 m in the 0.35 s that shutting takes, and 0.2 m if it pulls away.
    north = direction_of(0)
    assert barred(small_map, Pose(30 + 119.8j, north, 0.3 * north, 0.3, 0.0), 0.1)
    assert not barred(small_map, Pose(30 + 119.5j, north, 0.3 * north, 0.3, 0.0), 0.1)


def test_a_turn_too_slow_to_show_in_the_track_still_swings_the_boom(small_map):
    # Turning right through 60° at a crawl carries the left tip from y = 111 m into the zone.
    cab = Cab(small_map, at=25 + 91j).drive(20)
    cab.drive(0.35, speed_m_s=0.1, radius_m=-0.33)
    began_s = cab.now_s
    cab.drive(0.3, speed_m_s=0.3)
    assert not any(rates[0] for time_s, _, rates in cab.trace if time_s > began_s)
    assert any(any(rates) for time_s, _, rates in cab.trace if time_s > began_s)
