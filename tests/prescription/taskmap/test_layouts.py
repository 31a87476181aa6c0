"""Finding the piece of a layout under a point."""

import numpy as np
import pytest
import shapely

from prescription.taskmap import Zones


@pytest.mark.parametrize("spread_m", [3, 40])
def test_zones_are_found_whether_points_lie_together_or_apart(spread_m):
    east, north = np.divmod(np.arange(900), 30)
    zones = Zones(shapely.box(east, north, east + 1, north + 1))
    x_m, y_m = np.random.default_rng(0).uniform(-1, spread_m, (2, 500))
    on_map = (np.minimum(x_m, y_m) > 0) & (np.maximum(x_m, y_m) < 30)
    assert (zones.locate(x_m, y_m) == np.where(on_map, x_m // 1 * 30 + y_m // 1, -1)).all()
    assert zones.locate(np.array([np.nan, 1.5]), np.array([0.5, 0.5])).tolist() == [-1, 30]
