"""Generated task maps for the simulator's benchmarks."""

from __future__ import annotations

import dataclasses
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter

from prescription import Job, prescribe
from prescription.base.field import guidance_lines, polygons_of
from prescription.decision.passes import lay_blocks, passes_of
from prescription.pipeline.demo import write_demo_inputs
from prescription.taskmap import Blocks, Field, LocalFrame, Passes, Sprayer, TaskMap

_PATCH_M = 8.0
_SPRAYED_SHARE = 0.4


@cache
def demo_map(kind: str) -> TaskMap:
    """The demo field as `weedrx build` maps it for a kind of boom."""
    # The demo's blocks of 10 m suit the quicker booms; injection takes 67 m to settle.
    given = {"sprayer": kind, "realizations": 11, "block_length": 70 if kind == "injection" else 10}
    with tempfile.TemporaryDirectory() as folder:
        return prescribe(Job.parse(given, file=write_demo_inputs(Path(folder)))).taskmap


def patchy_map(kind: str) -> TaskMap:
    """The demo field with the label rate on 40% of it, in patches about 20 m across."""
    blocks, own = demo_map("pwm").layout, demo_map(kind)
    rates = own.label_rate * (_noise(blocks, seed=1) < _SPRAYED_SHARE)
    return dataclasses.replace(own, layout=blocks, rates=rates, curves=None)


def square_map(side_m: float, sprayer: Sprayer, seed: int = 0) -> TaskMap:
    """A square field with a pond, and rates of 100 to 200 L/ha that change from block to block."""
    pond = shapely.Point(0.6 * side_m, 0.5 * side_m).buffer(side_m / 16)
    boundary = shapely.MultiPolygon([shapely.box(0, 0, side_m, side_m).difference(pond)])
    passes = Passes(sprayer.boom_m / 2, 0.0, 0.0, sprayer.boom_m)
    across_m = np.arange(0, side_m + sprayer.boom_m, sprayer.sections_m[0]) - passes.x_m
    blocks = Blocks(passes, across_m, np.arange(0, side_m + 10, 10.0))
    rates = 100 + 20 * np.round(5 * _noise(blocks, seed))
    field = Field("Square", LocalFrame(-113.95, 53.42), boundary)
    return TaskMap(
        "Square", field, blocks, rates, "l/ha", "tank mix", sprayer=sprayer, passes=passes
    )


def guided_map(ground: shapely.Geometry, line: shapely.LineString) -> TaskMap:
    """Rates as in `square_map`, in blocks for a PWM boom along a guidance line."""
    sprayer, lines = Sprayer.of("pwm"), guidance_lines([("Line", line)])
    field = Field("Guided", LocalFrame(13, 58), polygons_of(ground), guidance=lines)
    passes = passes_of(field, Job(), sprayer.boom_m)
    blocks = lay_blocks(field, passes, sprayer, 10)
    rates = 100 + 20 * np.round(5 * _noise(blocks, 0))
    return TaskMap(
        "Guided", field, blocks, rates, "l/ha", "tank mix", sprayer=sprayer, passes=passes
    )


def _noise(blocks: Blocks, seed: int) -> np.ndarray:
    """A smooth pattern, as each block's rank between 0 and 1."""
    sizes_m = np.diff(blocks.across_edges_m).mean(), np.diff(blocks.along_edges_m).mean()
    white = np.random.default_rng(seed).normal(size=blocks.shape)
    smooth = gaussian_filter(white, [_PATCH_M / size_m for size_m in sizes_m]).ravel()
    return smooth.argsort().argsort() / smooth.size
