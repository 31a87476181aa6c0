"""The blocks near some weeds."""

import dataclasses

import numpy as np
import pytest
import shapely

from prescription.decision import spots
from prescription.decision.passes import MAX_BLOCKS, from_the_side, lay_blocks
from prescription.density.cells import Cells
from prescription.taskmap import Blocks, Passes, Sprayer


@pytest.mark.parametrize("margin_m", [0.0, 0.4, 3.0])
def test_looking_only_at_rims_finds_the_same_blocks_as_every_cell(small_map, margin_m):
    cells = Cells.of(small_map.field, 0.25)
    x_m, y_m = cells.centres_m
    chosen = np.sin(x_m / 11) + np.cos(y_m / 7) > -0.2
    passes = Passes(70.0, 80.0, 33.0, 24.0)
    blocks = Blocks(passes, np.arange(-120.0, 121, 1.5), np.arange(-120.0, 121, 1.0))
    centres_m = np.tile(np.column_stack([x_m, y_m])[chosen], 2)
    expected = spots.near_boxes(blocks, centres_m + np.repeat([-0.125, 0.125], 2), margin_m)
    assert (spots.near_cells(blocks, cells, chosen, margin_m) == expected).all()


@pytest.mark.parametrize("heading_deg", [0, 20, 45])
def test_default_spots_fit_the_limit_on_blocks_at_any_heading(small_map, heading_deg):
    square = shapely.MultiPolygon([shapely.box(0, 0, 800, 800)])
    field = dataclasses.replace(small_map.field, boundary=square)
    sprayer, passes = Sprayer.of("pwm", sections=48), from_the_side(field, heading_deg, 24.0)
    length_m = spots.spot_length_m(field, passes, sprayer, None, 0.1)
    assert (
        MAX_BLOCKS / 2 < np.prod(lay_blocks(field, passes, sprayer, length_m).shape) <= MAX_BLOCKS
    )
