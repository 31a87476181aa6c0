import math

import numpy as np
import pytest

from hardware_sim.routes.manoeuvres import Trailer, on_clock, reversing_clock, with_swerves
from hardware_sim.routes.route import STEP_S, Route

STRAIGHT = Route.along([(0, 0), (0, 300)], 12 / 3.6, 24)


def test_a_trailer_settles_on_the_circle_that_its_drawbar_touches():
    angle = np.arange(600) * STEP_S * 3 / 15
    axle = Route(-15 * np.cos(angle), 15 * np.sin(angle), angle)
    boom = Trailer(6.5, 1.5).towed_by(axle.behind(7.5))
    assert math.hypot(boom.x_m[-1], boom.y_m[-1]) == pytest.approx(
        math.sqrt(15**2 + 1**2 - 5**2 + 1.5**2), abs=0.01
    )
    assert np.abs(boom.behind(-1.5).sideways_m_s[1:-1]).max() < 0.01


@pytest.mark.parametrize("start_s", [0, 40])
def test_a_reverse_goes_back_along_the_track_and_the_route_is_still_finished(start_s):
    route = on_clock(STRAIGHT, reversing_clock(STRAIGHT.duration_s, [(start_s, 20)]))
    backed_m = -route.speed_m_s[route.speed_m_s < 0].sum() * STEP_S
    assert 22 < backed_m < 34
    assert (route.speed_m_s[np.abs(route.speed_m_s) > 0.1][0] < 0) == (start_s == 0)
    assert np.abs(np.diff(route.speed_m_s)).max() / STEP_S < 2
    assert (route.y_m.min(), route.y_m[-1]) == pytest.approx((0, 300), abs=0.1)


def test_a_swerve_is_steered_and_not_slid():
    route = with_swerves(STRAIGHT, [(30, 15)])
    assert (route.x_m.min(), route.x_m.max(), route.x_m[-1]) == pytest.approx((-1, 1, 0), abs=0.4)
    assert np.abs(route.sideways_m_s).max() < 0.01
