"""Watching a machine at work: it sees the true position and the true flow, and nothing else."""

from __future__ import annotations

from dataclasses import dataclass

from hardware_sim.boom import Boom
from hardware_sim.edges import EdgeTimer
from hardware_sim.faults import Fault
from hardware_sim.painting import Canvas
from hardware_sim.scenario import Scenario
from hardware_sim.scoring import Score, prescribed_on, score
from hardware_sim.track import Track
from prescription.arrays import Floats

_BATCH_S = 30.0
_AFTERMATH_S = 15.0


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
    """What a machine did to a field.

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


class Referee:
    """Paints and times in batches, so that the boom need keep only its last minute.

    Attributes:
        next_s: When to call `look` again.
    """

    def __init__(self, scenario: Scenario, boom: Boom, batch_s: float = _BATCH_S) -> None:
        self.next_s = self._batch_s = batch_s
        self._scenario, self._boom = scenario, boom
        self._canvas = Canvas(scenario.taskmap.field, scenario.sprayer, scenario.route)
        self._edges = EdgeTimer(scenario.taskmap, scenario.sprayer, scenario.route, self._canvas)
        self._track = Track(scenario)
        self._seen_s = 0.0
        self._reactions: dict[Fault, Reaction] = {}

    def start_again(self, boom: Boom) -> None:
        """Watch another boom instead. Only before the first `look`."""
        self._boom = boom

    def look(self, now_s: float) -> None:
        """Catch up with the boom."""
        self._boom.advance(now_s)
        flows = self._boom.flows_since(self._seen_s - 2 * self._edges.window_s - 1)
        self._canvas.paint(flows, now_s)
        self._edges.measure(flows, now_s - self._edges.window_s)
        self._track.extend(flows, now_s)
        for fault in self._scenario.faults:
            if fault.start_s < now_s and self._seen_s < fault.end_s + _AFTERMATH_S:
                self._reactions[fault] = self._reaction(fault)
        self._seen_s, self.next_s = now_s, now_s + self._batch_s

    def finish(self, now_s: float) -> ScoredRun:
        """Score the field as it is now."""
        self.look(now_s)
        canvas, taskmap, boom = self._canvas, self._scenario.taskmap, self._boom
        prescribed, changes = prescribed_on(canvas, taskmap), self._edges.changes()
        return ScoredRun(
            self._scenario,
            now_s,
            score(canvas, prescribed, taskmap, boom.applied_l, changes),
            changes.late_s,
            tuple(self._reactions.values()),
            boom.greatest_command_l_ha,
            canvas.applied_l_ha,
            prescribed,
            canvas.bounds_m,
            canvas.cell_m,
            self._track,
        )

    def _reaction(self, fault: Fault) -> Reaction:
        off_s = None
        for time_s, on in self._boom.switchings:
            after_s = max(time_s - fault.start_s, 0.0)
            if after_s >= fault.duration_s + _AFTERMATH_S:
                break
            if on and off_s is not None and time_s > fault.end_s:
                return Reaction(fault, off_s, after_s)
            off_s = None if on else after_s
        return Reaction(fault, off_s, None)
