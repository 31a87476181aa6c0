"""Run the controller against the simulated machine on a virtual clock, and tune its look-ahead."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, BinaryIO

from controller import Alarm, AlarmChange, Controller, Event, Settings, State
from controller.core import Foresight
from controller.records.log_format import LogEncoder
from hardware_sim.boom import DELAYS
from hardware_sim.faults import COMPUTER_FAULTS
from hardware_sim.machine import Machine
from hardware_sim.options import ReplayOptions
from hardware_sim.routes.route import Route
from hardware_sim.scenario import Scenario
from hardware_sim.scoring.scorer import ScoredRun, Scorer
from prescription.base.errors import InputError
from prescription.base.progress import Progress, silent
from prescription.base.side_work import Resident, SideWork
from prescription.taskmap import TaskMap

_ENOUGH_CHANGES = 20
_TRUSTED_WITHIN_S = 1.0
_LONGEST_CONNECTION_S = 60
# A shorter run is over before a second process could start and catch up.
_LONG_RUN_S = 1500.0
_FIX_BYTES = 170
_MEAN_PLUMBING_SHARE = 0.75

START = datetime(2030, 5, 20, 9, tzinfo=UTC)
"""When every replay pretends to start, so that the same inputs give the same files."""

_START_S = START.timestamp()
_NO_FORESIGHT: tuple[float, Any] = math.inf, None


@dataclass(frozen=True)
class LookAhead:
    """Seconds from a fix until a rate has half changed, a section has opened, and one has shut."""

    rate_s: float
    on_s: float
    off_s: float


def recommend_look_ahead(run: ScoredRun, used: LookAhead) -> LookAhead:
    """The look-ahead used, plus the median lateness of the changes that it gave.

    The sum of the machine's delays stands in where the run held too few changes, or where they
    were so far out that one could be taken for another.
    """
    late_s = run.late_s

    def best_s(kind: str, used_s: float, summed_s: float) -> float:
        count, median_s = late_s[kind]
        measured = count >= _ENOUGH_CHANGES and abs(summed_s - used_s) < _TRUSTED_WITHIN_S
        return round(max(used_s + median_s, 0.0) if measured else summed_s, 2)

    summed = _summed_delays(run)
    if run.scenario.sprayer.kind == "injection" or run.scenario.options.protocol == "raven":
        # A change in the mix arrives at no one time, and a boom with no sections opens for the
        # first of them: neither is a guide to the delays.
        return summed
    return LookAhead(
        best_s("rate", used.rate_s, summed.rate_s),
        best_s("on", used.on_s, summed.on_s),
        best_s("off", used.off_s, summed.off_s),
    )


def _summed_delays(run: ScoredRun) -> LookAhead:
    options, sprayer = run.scenario.options, run.scenario.sprayer
    delays = DELAYS[sprayer.kind]
    wires_s = options.latency + _FIX_BYTES * 10 / options.gps_baud
    half_way_s = delays.lag_s * math.log(2)
    plumbing_s = _MEAN_PLUMBING_SHARE * sprayer.settle_s * (sprayer.kind == "injection")
    return LookAhead(
        round(wires_s + delays.dead_s + half_way_s + plumbing_s, 2),
        round(wires_s + delays.open_s + half_way_s * (sprayer.kind == "pwm"), 2),
        round(wires_s + delays.shut_s, 2),
    )


@dataclass(frozen=True)
class AlarmCount:
    """How often the controller raised an alarm, and when and with what words it first did."""

    alarm: Alarm
    count: int
    first_s: float
    message: str


@dataclass(frozen=True, eq=False)
class ReplayedRun(ScoredRun):
    """What the controller and the machine together did to a field.

    Attributes:
        wall_s: Time taken to plan, drive and score.
        look_ahead: As used.
        recommended: The look-ahead that would suit this machine.
        alarms: Those that the controller raised.
    """

    wall_s: float
    look_ahead: LookAhead
    recommended: LookAhead
    alarms: tuple[AlarmCount, ...]


def run_replay(
    taskmap: TaskMap,
    options: ReplayOptions | None = None,
    *,
    route: Route | None = None,
    log: BinaryIO | None = None,
    progress: Progress = silent,
    side: SideWork | None = None,
) -> ReplayedRun:
    """Spray a map with a simulated machine. Every byte passes through the real protocol.

    Args:
        taskmap: In litres a hectare.
        options: By default the map's own machine, with ISOBUS and an RTK receiver.
        route: A route of your own, in the field's local metres, in place of a planned one.
        log: A file for the controller's own as-applied log.
        progress: Told how many simulated seconds are done.
        side: Is started if the run is long, and takes what does not wait on the console.
    """
    began_s = time.perf_counter()
    options = options or ReplayOptions()
    progress("Planning the route", 0, 1)
    side = side or SideWork()
    if _is_surely_long(taskmap, options):
        side.start(preload=__name__)  # It takes longer to start than the route does to plan.
    scenario = Scenario.of(taskmap, options, route)
    settings = settings_for(scenario, options)
    if options.descriptor:
        _check_it_can_be_driven(scenario, settings)
    if (end_s := scenario.route.duration_s) > _LONG_RUN_S:
        side.start(preload=__name__)
    # Faults tie the receiver's bytes to the rest of the machine.
    is_foreseen = side.is_apart and not scenario.faults
    foresights = side.ahead(_foresights, scenario, settings) if is_foreseen else None
    side.load_imports()
    core, machine = Controller(taskmap, settings), Machine(scenario, START)
    book = _Logbook(core, log, side) if log else None
    loop, scorer = _ClosedLoop(core, machine, book), Scorer(scenario, machine.boom, side=side)
    if foresights:
        loop.run_until(_LONGEST_CONNECTION_S)
        loop.replace_receiver(foresights)
    while scorer.next_s < end_s:
        loop.run_until(scorer.next_s)
        progress("Spraying", round(scorer.next_s), round(end_s))
        scorer.update(scorer.next_s)
        if book:
            book.flush()
    loop.run_until(end_s)
    progress("Scoring", 0, 1)
    run = scorer.finish(end_s)
    loop.stop(end_s)
    if book:
        book.flush()
        side.wait()
    settings = core.settings
    used = LookAhead(settings.look_ahead_s, settings.on_look_ahead_s, settings.off_look_ahead_s)
    return ReplayedRun(
        **vars(run),
        wall_s=time.perf_counter() - began_s,
        look_ahead=used,
        recommended=recommend_look_ahead(run, used),
        alarms=tuple(loop.alarms.values()),
    )


def settings_for(scenario: Scenario, options: ReplayOptions) -> Settings:
    """Return the controller settings that match the simulated machine."""
    return Settings.for_map(
        scenario.taskmap,
        options.protocol,
        sprayer=scenario.sprayer,
        antenna_right_m=scenario.antenna_right_m,
        use_boom=options.use_boom,
        units=options.units,
        console_units=options.console_units,
        rate_loops=scenario.installation.rate_loops,
        valve=scenario.installation.valve,
        inverted_relays="all" if scenario.installation.inverted_relays else (),
        **options.mounting_settings(),
        **options.control_settings(),
    )


def _is_surely_long(taskmap: TaskMap, options: ReplayOptions) -> bool:
    """Whether the map's own machine needs a long run for its field, even with no turns."""
    sprayer, is_other = taskmap.sprayer, options.boom or options.speed or options.nmea
    if sprayer is None or is_other or options.duration:
        return False
    return taskmap.field.boundary.area / (sprayer.boom_m * sprayer.speed_m_s) > _LONG_RUN_S


def _check_it_can_be_driven(scenario: Scenario, settings: Settings) -> None:
    """Let an imitated machine connect, and refuse it if the controller does."""
    machine = Machine(replace(scenario, faults=()), START)
    loop = _ClosedLoop(Controller(scenario.taskmap, settings), machine, None)
    for end_s in range(1, _LONGEST_CONNECTION_S):
        loop.run_until(end_s)
        if loop.core.state is not State.NO_CONSOLE:
            return
        if Alarm.CONSOLE_UNFIT in loop.alarms:
            break
    alarms = dict(loop.core.status(end_s).alarms)
    causes = Alarm.CONSOLE_UNFIT, Alarm.CONSOLE_SILENT, Alarm.NOT_AUTOMATIC
    reason = next(alarms[cause] for cause in causes if cause in alarms)
    raise InputError("{path}: {reason}", path=scenario.options.descriptor, reason=reason)


def _foresights(scenario: Scenario, settings: Settings) -> Iterator[tuple[float, Foresight]]:
    """Let a twin of the controller meet the console and learn its boom, and then run ahead."""
    twin, machine = Controller(scenario.taskmap, settings), Machine(scenario, START)
    _ClosedLoop(twin, machine, None).run_until(_LONGEST_CONNECTION_S)
    end_s = scenario.route.duration_s
    return twin.foresee(itertools.takewhile(lambda at: at[0] < end_s, machine.detach_receiver()))


class _Logbook:
    """Gathers the controller's events, and writes them to its log in batches."""

    def __init__(self, core: Controller, file: BinaryIO, side: SideWork) -> None:
        self.events: list[Event] = []
        self.times_s: list[float] = []
        self._file, self._encoder = file, Resident(side, LogEncoder, core.taskmap, core.settings)
        file.write(LogEncoder(core.taskmap, core.settings).header(_START_S, simulated=True))

    def flush(self) -> None:
        self._encoder.tell(LogEncoder.events, self.events, self.times_s, then=self._file.write)
        self.events, self.times_s = [], []


class _ClosedLoop:
    """Passes bytes between a controller and a machine, and keeps the log and alarm counts."""

    def __init__(self, core: Controller, machine: Machine, book: _Logbook | None) -> None:
        self.core, self.machine, self._book = core, machine, book
        self.alarms: dict[Alarm, AlarmCount] = {}
        self._raised: set[Alarm] = set()
        self._now_s = 0.0
        self._foresights: Iterator[tuple[float, Foresight]] = iter(())
        self._foresight_s, self._foresight = _NO_FORESIGHT
        self._faults = machine.active
        self._stands_still, self._waiting = False, (b"", b"")

    def replace_receiver(self, foresights: Iterator[tuple[float, Foresight]]) -> None:
        """From now on, give the controller the receiver's bytes as its twin has read them."""
        self.machine.detach_receiver()
        self._foresights = foresights
        self._foresight_s, self._foresight = next(foresights, _NO_FORESIGHT)

    def run_until(self, end_s: float) -> None:
        core, machine, last_s = self.core, self.machine, math.nextafter(end_s, 0)
        while True:
            due_s = math.inf if self._stands_still else core.next_poll_s
            due_s = self._foresight_s if self._foresight_s < due_s else due_s
            due_s = self._now_s if due_s < self._now_s else due_s
            if due_s > last_s < machine.next_s:
                return
            now_s, gps, console = machine.next_news(due_s if due_s < last_s else last_s)
            self._now_s = now_s
            if machine.active is not self._faults:
                gps, console = self._follow_faults(gps, console, now_s)
                if self._stands_still:
                    continue
            if is_foreseen := now_s == self._foresight_s:
                core.receive_foresight(self._foresight)
                self._foresight_s, self._foresight = next(self._foresights, _NO_FORESIGHT)
            elif gps:
                core.receive_gps(gps, now_s)
            if console:
                core.receive_console(console, now_s)
            if is_foreseen or gps or console or now_s >= core.next_poll_s:
                self._poll(now_s)

    def stop(self, now_s: float) -> None:
        """Let the controller close its record."""
        self.core.shutdown()
        self._poll(now_s)

    def _follow_faults(self, gps: bytes, console: bytes, now_s: float) -> tuple[bytes, bytes]:
        """Keep what comes during a stall, and return it all when the computer runs again."""
        active = self.machine.active
        if "sleep" not in active:
            gps, console = self._waiting = self._waiting[0] + gps, self._waiting[1] + console
        self._stands_still = not active.isdisjoint(COMPUTER_FAULTS)
        if not self._stands_still:
            self._waiting = b"", b""
            self._follow_plugs(now_s)
        return gps, console

    def _follow_plugs(self, now_s: float) -> None:
        changed, self._faults = self._faults ^ self.machine.active, self.machine.active
        if not self.machine.gps_plugged:
            self.core.gps_unplugged(now_s)
        if not self.machine.console_plugged:
            self.core.console_unplugged(now_s)
        elif "console-unplugged" in changed:
            self.core.console_plugged(now_s)

    def _poll(self, now_s: float) -> None:
        output = self.core.poll(now_s)
        if output.to_console:
            self.machine.send(output.to_console, now_s)
        for event in output.events:
            if isinstance(event, AlarmChange):
                self._count(event, now_s)
            if book := self._book:
                book.events.append(event)
                book.times_s.append(_START_S + now_s)

    def _count(self, change: AlarmChange, now_s: float) -> None:
        alarm = change.alarm
        if not change.raised:
            self._raised.discard(alarm)
        elif alarm not in self._raised:
            self._raised.add(alarm)
            so_far = self.alarms.get(alarm) or AlarmCount(alarm, 0, now_s, change.message)
            self.alarms[alarm] = replace(so_far, count=so_far.count + 1)
