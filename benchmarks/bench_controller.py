"""Time from a fix to its command on a hard map."""

from __future__ import annotations

import gc
import math
import time

import numpy as np
import shapely

from benchmarks.harness import Figure, report
from controller import State
from prescription.taskmap import Field, LocalFrame, TaskMap, Zones
from tests.controller.cab import SPEED_M_S, Cab, sentence
from tests.controller.peers import IsobusPeer

SIDE_M, POLYGONS, SECTIONS = 800.0, 20_000, 48


def hard_map() -> TaskMap:
    """64 ha of irregular polygons with random rates, and 60 round no-spray zones."""
    random, square = np.random.default_rng(0), shapely.box(0, 0, SIDE_M, SIDE_M)
    seeds = shapely.multipoints(random.uniform(0, SIDE_M, (POLYGONS, 2)))
    polygons = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), square)
    ponds = shapely.buffer(shapely.points(random.uniform(0, SIDE_M, (60, 2))), 6, quad_segs=32)
    no_spray = shapely.MultiPolygon(list(shapely.get_parts(shapely.union_all(ponds))))
    field = Field("Hard", LocalFrame(13.1, 58.3), shapely.MultiPolygon([square]), no_spray)
    rates = random.choice([0.0, 80, 100, 120, 150, 200], POLYGONS)
    return TaskMap("Hard", field, Zones(polygons), rates, "l/ha")


def fix_to_command_ms(taskmap: TaskMap) -> list[float]:
    """From the bytes of GGA and RMC going in to the bytes for the console coming out."""
    delays = {"look_ahead_s": 0.4, "on_look_ahead_s": 0.35, "off_look_ahead_s": 0.25}
    cab = Cab(taskmap, at=12 + 30j, peer=IsobusPeer(SECTIONS), **delays)
    rmc = sentence(f"GNRMC,120000.00,A,5818.0,N,01306.0,E,{SPEED_M_S / 0.514444:.3f},0,010626,,,R")
    cab.gps = lambda: cab.fix() + rmc
    core, starts_s, times_ms = cab.core, [], []
    receive, poll = core.receive_gps, core.poll

    def timed_receive(data: bytes, now_s: float) -> None:
        starts_s.append(time.perf_counter())
        receive(data, now_s)

    def timed_poll(now_s: float) -> object:
        output = poll(now_s)
        if starts_s:
            elapsed_ms = (time.perf_counter() - starts_s.pop()) * 1000
            times_ms.extend([elapsed_ms] * (core.state is State.SPRAYING))
        return output

    core.receive_gps, core.poll = timed_receive, timed_poll
    gc.freeze()  # As `weedrx spray` does.
    for radius_m in (-12, 12, -12):
        cab.drive(SIDE_M - 60).drive(12 * math.pi, radius_m=radius_m)
    assert len(core.settings.sections_m) == SECTIONS and len(times_ms) > 5000
    return times_ms


def main() -> None:
    times_ms = fix_to_command_ms(hard_map())
    report(
        f"Controller: ISOBUS, {SECTIONS} sections, {POLYGONS:,} polygons",
        [
            Figure("Fix to command, median, ms", np.median(times_ms)),
            Figure("Fix to command, 99th percentile, ms", np.percentile(times_ms, 99), at_most=10),
            Figure("Fix to command, worst, ms", max(times_ms)),
        ],
    )


if __name__ == "__main__":
    main()
