"""Score a run as it goes, from the true position and flow alone, and record its track."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from hardware_sim.boom import Boom, Flows, section_centres_m
from hardware_sim.faults import Fault
from hardware_sim.scenario import Scenario
from hardware_sim.scoring.deposition import DepositGrid
from hardware_sim.scoring.score import (
    RateChangeTimer,
    Score,
    change_window_s,
    prescribed_on,
    score,
    trespasses,
)
from prescription.base.arrays import Floats
from prescription.base.side_work import Resident, SideWork

FORMAT_VERSION = 1

_LEAST_INTERVAL_S = 0.5
_MOST_SAMPLES, _MOST_RATES = 10_000, 160_000
_LEAST_SPEED_M_S = 0.05

_BATCH_S = 120.0
_AFTER_FAULT_S = 15.0
_ENDED_WITHIN_S = 2.0


class Track:
    """The rate under the centre of each section, at evenly spaced times."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        duration_s = scenario.route.duration_s
        self._centres_m = section_centres_m(scenario.sprayer)
        most = min(_MOST_SAMPLES, _MOST_RATES // len(self._centres_m))
        self._interval_s = math.ceil(duration_s / most / _LEAST_INTERVAL_S) * _LEAST_INTERVAL_S
        self._time_s = np.arange(0, duration_s + 1e-6, self._interval_s)
        self._applied = np.zeros((len(self._time_s), len(self._centres_m)))
        self._count = 0

    def extend(self, flows: Flows, until_s: float) -> None:
        """Add the samples since the last call."""
        new = slice(self._count, int(np.searchsorted(self._time_s, until_s, "right")))
        time_s = self._time_s[new, None]
        speed_m_s = np.abs(self._scenario.route.speed_at(time_s, self._centres_m))
        flow = flows.at(time_s, np.arange(len(self._centres_m)))
        self._applied[new] = flow / np.maximum(speed_m_s, _LEAST_SPEED_M_S)
        self._count = new.stop

    def as_json(self) -> dict[str, Any]:
        """Columns of equal length. Rates have one value for each section, from the left."""
        taskmap, route = self._scenario.taskmap, self._scenario.route
        time_s = self._time_s[: self._count]
        lon, lat = taskmap.field.frame.from_local(*route.place(time_s))
        prescribed = taskmap.rates_at(*route.place(time_s[:, None], self._centres_m))
        decimals = max(3 - math.floor(math.log10(self._scenario.rates_l_ha[1])), 0)
        heading_deg = np.degrees(route.at(route.heading_rad, time_s)).round(1) % 360
        return {
            "version": FORMAT_VERSION,
            "interval_s": self._interval_s,
            "sections_m": list(self._scenario.sprayer.sections_m),
            "rate_unit": taskmap.rate_unit,
            "time_s": time_s.tolist(),
            "lon": lon.round(7).tolist(),
            "lat": lat.round(7).tolist(),
            "heading_deg": heading_deg.round(1).tolist(),
            "speed_m_s": route.speed_at(time_s).round(2).tolist(),
            "applied": self._applied[: self._count].round(decimals).tolist(),
            "prescribed": prescribed.round(decimals).tolist(),
        }


@dataclass(frozen=True)
class Reaction:
    """What the console was told during a fault. Times are from the fault's start.

    Attributes:
        fault: The fault.
        all_off_after_s: When the all-off came that still held at the fault's end, or else the
            first one in the 15 s after it; 0 if the boom was off throughout; None if none came.
        resumed_after_s: When it was next told to spray, if within those 15 s.
    """

    fault: Fault
    all_off_after_s: float | None
    resumed_after_s: float | None


@dataclass(frozen=True, eq=False)
class ScoredRun:
    """The result of a simulated run.

    Attributes:
        scenario: What was simulated.
        simulated_s: For how long.
        score: Applied against prescribed.
        late_s: For each kind of change, the number made and their median lateness.
        reactions: One for each fault that began.
        greatest_command_l_ha: The greatest rate that the console was given.
        applied_l_ha: A raster over `bounds_m`, with row 0 in the south.
        prescribed_l_ha: The same of the map, with NaN on keep-out ground.
        bounds_m: West, south, east and north, in the field's local metres.
        cell_m: The rasters hold one sample point in each cell of this size.
        track: The boom's way, thinned.
        trespasses: A row of x, y and time for each sample point of keep-out ground with spray.
    """

    scenario: Scenario
    simulated_s: float
    score: Score
    late_s: dict[str, tuple[int, float]]
    reactions: tuple[Reaction, ...]
    greatest_command_l_ha: float
    applied_l_ha: Floats
    prescribed_l_ha: Floats
    bounds_m: tuple[float, float, float, float]
    cell_m: float
    track: Track
    trespasses: Floats


class _Ground:
    """What the flows have done to the field. It never looks at the boom, and so may lag behind."""

    def __init__(self, scenario: Scenario) -> None:
        taskmap, sprayer, route = scenario.taskmap, scenario.sprayer, scenario.route
        shapely.prepare(taskmap.field.sprayable)  # A shape's index is lost between processes.
        self._scenario, self._deposits = scenario, DepositGrid(taskmap.field, sprayer, route)
        self._edges = RateChangeTimer(taskmap, sprayer, route, self._deposits)
        self._track = Track(scenario)

    @cached_property
    def _prescribed(self) -> Floats:
        return prescribed_on(self._deposits, self._scenario.taskmap)

    def prepare(self) -> None:
        """Do now what `finish` would otherwise have to."""
        _ = self._prescribed

    def add(self, flows: Flows, until_s: float) -> None:
        self._deposits.deposit(flows, until_s)
        self._edges.measure(flows, until_s)
        self._track.extend(flows, until_s)

    def finish(
        self, now_s: float, applied_l: float, greatest_l_ha: float, reactions: tuple[Reaction, ...]
    ) -> ScoredRun:
        scenario, deposits, prescribed = self._scenario, self._deposits, self._prescribed
        changes = self._edges.changes()
        cut_short = scenario.cut_short or now_s < scenario.route.duration_s - _ENDED_WITHIN_S
        return ScoredRun(
            scenario,
            now_s,
            score(
                deposits,
                prescribed,
                scenario.taskmap,
                applied_l,
                changes,
                cut_short=cut_short,
                planned=scenario.planned,
            ),
            changes.late_s,
            reactions,
            greatest_l_ha,
            deposits.applied_l_ha,
            prescribed,
            deposits.bounds_m,
            deposits.cell_m,
            self._track,
            trespasses(deposits, prescribed),
        )


class Scorer:
    """Scores in batches, so that the boom need keep only its last minutes of flow.

    Attributes:
        next_s: When to call `update` again.
    """

    def __init__(
        self,
        scenario: Scenario,
        boom: Boom,
        batch_s: float = _BATCH_S,
        side: SideWork | None = None,
    ) -> None:
        self.next_s = self._batch_s = batch_s
        self._scenario, self._boom = scenario, boom
        self._ground = Resident(side or SideWork(), _Ground, scenario)
        if side and side.is_apart:
            self._ground.tell(_Ground.prepare)
        self._seen_s = 0.0
        self._reactions: dict[Fault, Reaction] = {}

    def replace_boom(self, boom: Boom) -> None:
        """Score another boom instead. Call this only before the first `update`."""
        self._boom = boom

    def update(self, now_s: float) -> None:
        """Score the boom's work up to `now_s`."""
        self._boom.advance(now_s)
        since_s = self._seen_s - 2 * change_window_s(self._scenario.sprayer) - 1
        self._ground.tell(_Ground.add, self._boom.flows_since(since_s), now_s)
        for fault in self._scenario.faults:
            if fault.start_s < now_s and self._seen_s < fault.end_s + _AFTER_FAULT_S:
                self._reactions[fault] = self._reaction(fault)
        self._seen_s, self.next_s = now_s, now_s + self._batch_s

    def finish(self, now_s: float) -> ScoredRun:
        """Score the field as it is now."""
        self.update(now_s)
        boom, reactions = self._boom, tuple(self._reactions.values())
        totals = boom.applied_l, boom.greatest_command_l_ha
        run = self._ground.ask(_Ground.finish, now_s, *totals, reactions)
        return replace(run, scenario=self._scenario)

    def _reaction(self, fault: Fault) -> Reaction:
        off_s = None
        for time_s, on in self._boom.switchings:
            after_s = max(time_s - fault.start_s, 0.0)
            if after_s >= fault.duration_s + _AFTER_FAULT_S:
                break
            if on and off_s is not None and time_s > fault.end_s:
                return Reaction(fault, off_s, after_s)
            off_s = None if on else after_s
        return Reaction(fault, off_s, None)
