"""Room that is left round keep-out ground for steering that the controller has not yet seen."""

import numpy as np
import pytest

from controller import Settings
from controller.planning.keep_out import KeepOut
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
    ],
)
def test_a_no_spray_zone_gets_room_for_swing_and_slow_fixes(small_map, machine, margin_m):
    def left_section_sprays(clear_m):
        """Halfway past the zone, which reaches x = 20 m."""
        start = complex(32 + clear_m, 105 + machine.get("antenna_ahead_m", 0))
        return bool(Cab(small_map, at=start, **machine).drive(20).spraying[0])

    assert left_section_sprays(margin_m + 0.05)
    assert not left_section_sprays(margin_m - 0.05)


@pytest.mark.parametrize("hz", [1, 10])
def test_the_outer_section_stays_on_along_the_boundary(small_map, hz):
    assert Cab(small_map, at=12 + 10j, hz=hz, antenna_ahead_m=4.5).drive(30).spraying[0]


def barred(taskmap, pose, interval_s):
    keep_out = KeepOut(taskmap.field, Settings.for_map(taskmap, "isobus"))
    return any(keep_out.blocked(pose, 1j * np.linspace(12, -12, 9), 0.0, 0.5, interval_s)[0])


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
