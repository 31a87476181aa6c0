import numpy as np
import pytest

from hardware_sim.boom import Boom
from hardware_sim.routes.route import STEP_S, Route
from prescription.taskmap import Sprayer


@pytest.fixture
def straight():
    """Makes a route at a steady 12 km/h from the start."""

    def make(seconds=60.0, x_m=0.0, y_m=0.0, heading_deg=0.0):
        along_m = np.arange(round(seconds / STEP_S) + 1) * STEP_S * 12 / 3.6
        heading = np.radians(heading_deg)
        return Route(
            x_m + along_m * np.sin(heading),
            y_m + along_m * np.cos(heading),
            np.full_like(along_m, heading),
        )

    return make


@pytest.fixture
def boom_of(straight):
    """Makes a 24 m boom with nozzles for 100 to 200 L/ha."""

    def make(kind="pwm", sections=8, route=None):
        sprayer = Sprayer.of(kind, boom_m=24, sections=sections)
        return Boom.of(sprayer, route or straight(120), (100.0, 200.0))

    return make
