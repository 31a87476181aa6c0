"""The controller, with no I/O and no clock of its own: bytes and time in, bytes and events out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise

from controller.consoles import PROTOCOLS
from controller.consoles.base import Command, KnownSprayer
from controller.events import (
    SIMULATED,
    AlarmChange,
    BoomChange,
    Event,
    Notice,
    Output,
    Sample,
    StateChange,
    Status,
)
from controller.planning.coverage import Coverage
from controller.planning.keep_out import KeepOut
from controller.planning.look_ahead import PLAN_S, Outlook, Schedule, SectionPlanner
from controller.planning.rate_control import FlowMonitor, RateController, check_rates
from controller.position import nmea
from controller.position.mounting import Mounting, Whereabouts
from controller.position.pose import Pose
from controller.position.receiver import GnssReceiver
from controller.position.sighting import Sighting
from controller.records.log_format import UNDATED_BELOW_S
from controller.records.sampler import Sampler
from controller.settings import Settings
from controller.shutdown import Shutdown
from controller.supervisor import Alarm, Hold, State, state_of
from controller.warnings import boom_width_warnings
from prescription.base.arrays import Bools, Floats
from prescription.base.messages import Message
from prescription.base.units import VOLUME_RATE
from prescription.taskmap import TaskMap

TANK_LOW_SHARE = 0.1
STALL_S = 0.5
"""A poll that comes this much later than it was due means that the computer stood still."""

_NO_FIX = frozenset({Alarm.GPS_UNPLUGGED, Alarm.FIX_LOST, Alarm.FIX_STALE})
# A receiver is given this long to send a fix before its silence is an alarm.
_FIRST_FIX_S = 3.0
# After a stall, old bytes must drain before any can be trusted.
_OFF_AFTER_STALL_S, _STALL_SHOWN_S = 1.0, 15.0
# Along an edge, a cause may come and go with every fix. Its alarm outlasts it, and so sounds once.
_FLICKER_S = 10.0
# Judgement: firm braking in a field, and how late a fix may come without meaning anything.
_BRAKING_M_S2, _JITTER_S = 1.0, 0.15
# Python 3.11 is slow to look up a member of an enum, and every poll needs this one.
_SPRAYING = State.SPRAYING


Foresight = tuple[Sighting, int, list[Outlook]]
"""What some bytes of the receiver's show, which planner looked, and its outlooks until the next."""


class Controller:
    """Drives one console from one map.

    Hand it bytes as they come, then call `poll`, and call that again by `next_poll_s`. Times are
    seconds on any clock that never runs backward.

    Attributes:
        taskmap: The map.
        settings: Those given, with the console's own boom and delays once those have been adopted.
        state: As of the last poll.
        next_poll_s: When there will be something to do, even if no bytes come.
    """

    def __init__(self, taskmap: TaskMap, settings: Settings) -> None:
        self.taskmap, self.settings = taskmap, settings
        self._console = PROTOCOLS[settings.protocol](settings)
        check_rates(taskmap, self._console)
        self._coverage = Coverage(taskmap.field.boundary.bounds)
        self.state = State.NO_CONSOLE
        self.next_poll_s = -math.inf
        self._greatest_l_ha = float(taskmap.rates.max(initial=0))
        self._keep_out = KeepOut(taskmap.field, settings)
        self._receiver = GnssReceiver(taskmap.field.frame, settings)
        self._seen = self._receiver.sighting()
        self._holds: set[Hold] = set()
        self._outside_alarms: dict[Alarm, str] = {}
        self._alarms: dict[Alarm, str] = {}
        self._events: list[Event] = []
        self._manual_l_ha: float | None = None
        self._started_s = math.nan
        self._sampler = Sampler(self._coverage, self._events.append)
        self._applied_at_refill_l = 0.0
        self._breaks = self._planners = self._planned_fix = 0
        self._planned_s = -math.inf
        self._foreseen: list[Outlook] = []
        self._polled_s, self._stalled_until_s, self._stall_s = math.inf, -math.inf, 0.0
        self._held_by_facing_s = self._withheld_s = -math.inf
        self._shutdown: Shutdown | None = None
        self._fit_boom()
        taskmap.rates_at(0.0, 0.0)  # Builds the map's index now, rather than at the first fix.

    def receive_gps(self, data: bytes, now_s: float) -> None:
        """Take bytes from the receiver."""
        self._receiver.receive(data, now_s)
        self._see(self._receiver.sighting())

    def receive_position(self, messages: Sequence[nmea.Message], now_s: float) -> None:
        """Take what a receiver has said by other means than NMEA 0183, as on a CAN bus."""
        self._receiver.take(messages, now_s)
        self._see(self._receiver.sighting())

    def foresee(self, arrivals: Iterable[tuple[float, bytes]]) -> Iterator[tuple[float, Foresight]]:
        """Read the receiver's bytes and look ahead, for a twin's `receive_foresight`.

        This part of the work depends on no console, so a replay does it on another core. The twin
        must have had the same inputs until now, and no operator may work it. This controller is
        good for nothing else afterwards.
        """
        for (at_s, data), (next_s, _) in pairwise(chain(arrivals, [(math.inf, b"")])):
            self.receive_gps(data, at_s)
            seen, outlooks = self._seen, []
            due_s = at_s if seen.fixes != self._planned_fix else max(self._planned_s + PLAN_S, at_s)
            while due_s < next_s and (where := self._locate_boom(seen.alarms(due_s))):
                self._planned_fix, self._planned_s = seen.fixes, due_s
                outlooks.append(self._look(where, due_s))
                due_s += PLAN_S
            yield at_s, (seen, self._planners, outlooks)

    def receive_foresight(self, foresight: Foresight) -> None:
        """Take the receiver's bytes as a twin has read them in `foresee`."""
        seen, planner, outlooks = foresight
        self._see(seen)
        self._foreseen = outlooks if planner == self._planners else []

    def receive_console(self, data: bytes, now_s: float) -> None:
        """Take bytes from the console."""
        self._console.plug()
        self._console.receive(data, now_s)

    def gps_unplugged(self, now_s: float) -> None:
        """Note that the receiver's port has failed. Any further bytes clear this."""
        self._receiver.plugged, self.next_poll_s = False, now_s
        self._seen = self._receiver.sighting()

    def console_unplugged(self, now_s: float) -> None:
        """Note that the console's port has failed."""
        self._console.unplug()
        self.next_poll_s = now_s

    def console_plugged(self, now_s: float) -> None:
        """Note that the console's port is open again."""
        self._console.plug()
        self.next_poll_s = now_s

    def pause(self) -> None:
        """Shut everything until `resume`."""
        self._holds.add(Hold.PAUSE)

    def resume(self) -> None:
        """End a pause, and ask an ISOBUS sprayer that has left automatic mode to return to it."""
        if Hold.PAUSE in self._holds and self._receiver.tracker.jumps.jumped:
            self._receiver.tracker.jumps.accept()
            self._seen = self._receiver.sighting()
            self._events.append(Notice("The position after the jump is taken as true."))
        self._holds.discard(Hold.PAUSE)
        self._console.resume()

    def set_manual_rate(self, rate_l_ha: float | None) -> None:
        """Spray one rate, at most the map's greatest, in place of the map; None returns to it.

        Keep-out ground and sprayed ground still get nothing.
        """
        if rate_l_ha is not None:
            rate_l_ha = min(rate_l_ha, self._greatest_l_ha) if rate_l_ha > 0 else 0.0
        self._manual_l_ha, self._planned_s = rate_l_ha, -math.inf
        rate = "the map's rates"
        if rate_l_ha is not None:
            rate = f"a manual rate of {VOLUME_RATE.show(rate_l_ha, self.settings.units, '.4g')}"
        self._events.append(Notice(f"Spraying {rate}."))

    def turn_round(self) -> None:
        """Correct a heading that is 180° out, as after starting in reverse with one antenna."""
        self._receiver.tracker.facing.turn_round()
        self._seen = self._receiver.sighting()

    def refill(self) -> None:
        """Note that the tank has been refilled."""
        self._applied_at_refill_l = self._sampler.applied_l
        self._events.append(Notice("The tank was refilled."))

    def tell(self, message: str) -> None:
        """Put a notice on the screens and in the log."""
        self._events.append(Notice(message))

    def set_reading_logs(self, is_reading: bool) -> None:
        """Stay off while earlier runs are being restored."""
        (self._holds.add if is_reading else self._holds.discard)(Hold.READING_LOGS)
        self._start_planning()  # What was looked up before knows nothing of the restored ground.

    def utc_s(self, now_s: float) -> float | None:
        """POSIX time by the receiver, once it has given a date."""
        utc_s = self._seen.utc_s(now_s)
        return utc_s if utc_s > UNDATED_BELOW_S else None

    def set_alarm(self, alarm: Alarm, message: str | None) -> None:
        """Raise an alarm for a fault outside the core, or with None clear it."""
        if message is None:
            self._outside_alarms.pop(alarm, None)
        else:
            self._outside_alarms[alarm] = message

    def shutdown(self) -> None:
        """Command all off for good. Keep polling, and passing on its answers, until `finished`."""
        self._holds.add(Hold.SHUTDOWN)
        self._shutdown = Shutdown(self._console)

    @property
    def finished(self) -> bool:
        """Whether a shutdown has been confirmed by the console, or has waited long enough."""
        return self._shutdown is not None and self._shutdown.finished

    def emergency_stop(self) -> list[tuple[bytes, float]]:
        """Return the all-off frames, and the pause after each, without relying on `poll`."""
        return [(frame, self._console.gap_s(frame)) for frame in self._console.all_off_frames()]

    def sprayed_at(self, x_m: Floats, y_m: Floats) -> Bools:
        """Whether each local point has been sprayed. Any thread may ask."""
        return self._coverage.covers_by_now(x_m, y_m)

    def restore(self, samples: Iterable[Sample]) -> None:
        """Mark the ground of an earlier run as sprayed."""
        self._coverage.flush()
        for sample in samples:
            self._coverage.add(sample)
        self._coverage.flush()

    def remember(self, sprayer: KnownSprayer) -> None:
        """Note the sprayer of an earlier run, which gets all off as soon as it is found."""
        self._console.remember(sprayer)

    def poll(self, now_s: float) -> Output:
        """Decide, and return what must be written to the console."""
        if not 0 <= now_s - self._polled_s <= PLAN_S + STALL_S or self._holds:
            self._watch_for_stall(now_s)
        self._polled_s, seen, console = now_s, self._seen, self._console
        self._follow_console()
        alarms = seen.alarms(now_s)
        where = self._locate_boom(alarms)
        pose = where.pose if where else None
        holds = self._follow_pose(where, now_s)
        self._add_other_alarms(alarms, pose, now_s)
        if alarms or holds or self._alarms or self.state is not _SPRAYING:
            self._announce(state_of({*alarms, *holds}), alarms, now_s)
        self._command, change_s = self._decide(pose, now_s)
        spraying = self.state is _SPRAYING
        self._meant = self._rate_control.meant if spraying else self._command
        self._flow.commanded(self._meant, now_s)
        if self._shutdown:
            self._shutdown.step(now_s)
        to_console = console.transmit(self._command, now_s)
        next_s = now_s + PLAN_S
        for due_s in change_s, console.next_due_s, seen.lost_at_s, console.lost_at_s:
            if due_s < next_s and due_s > now_s:
                next_s = due_s
        self.next_poll_s = next_s
        events = tuple(self._events)
        self._events.clear()
        return Output(to_console, events)

    def status(self, now_s: float) -> Status:
        """A snapshot, as of the last poll."""
        sample = self._sampler.newest
        return Status(
            state=self.state,
            alarms=tuple(self._alarms.items()),
            fix=self._seen.fix,
            x_m=sample.x_m if sample else None,
            y_m=sample.y_m if sample else None,
            heading_deg=sample.heading_deg if sample else None,
            speed_m_s=sample.speed_m_s if sample else None,
            sections_m=self.settings.sections_m,
            targets_l_ha=tuple(map(float.__mul__, self._meant.rates_l_ha, self._meant.open)),
            actuals_l_ha=self._flow.reported_l_ha(self._flow.targets_l_ha(now_s)),
            paused=Hold.PAUSE in self._holds,
            manual_l_ha=self._manual_l_ha,
            greatest_l_ha=self._greatest_l_ha,
            applied_l=self._sampler.applied_l,
            applied_ha=self._sampler.applied_ha,
            tank_left_l=self._tank_left_l(),
            all_off_confirmed=self._shutdown.confirmed if self._shutdown else None,
            fix_is_current=self._seen.fix is not None and _NO_FIX.isdisjoint(self._alarms),
            boom_is_known=self._console.ready(now_s) and Hold.STALL not in self._holds,
            simulated=self._seen.is_simulated,
        )

    def _see(self, sighting: Sighting) -> None:
        if sighting.is_simulated and not self._seen.is_simulated:
            self._events.append(SIMULATED)
        self._seen = sighting

    def _fit_boom(self) -> None:
        settings, console = self.settings, self._console
        self._start_planning()
        self._rate_control = RateController(console, settings, self.taskmap)
        self._flow = FlowMonitor(console, settings)
        self._command = self._meant = Command.all_off(len(settings.sections_m))
        self._sampler.fit(settings, self._flow)
        self._channels = console.channels
        self._mounting = Mounting(settings)
        self._located: tuple[int, Whereabouts] | None = None

    def _start_planning(self) -> None:
        self._planner = SectionPlanner(
            self.taskmap, self.settings, self._keep_out, self._coverage, self._console
        )
        self._schedule, self._planned_s, self._planned_fix = Schedule((), False), -math.inf, 0
        self._planners += 1
        self._foreseen = []

    def _watch_for_stall(self, now_s: float) -> None:
        """After a stall or a sleep, end the track where it was last known, and command all off."""
        if math.isnan(self._started_s):
            self._started_s = now_s
        if (gap_s := now_s - self._polled_s) > PLAN_S + STALL_S:
            self._stalled_until_s, self._stall_s = now_s, gap_s
            self._sampler.end_track(self._seen)
            self._holds.add(Hold.STALL)
            self._console.repeat_all_off()
        elif now_s >= self._stalled_until_s + _OFF_AFTER_STALL_S:
            self._holds.discard(Hold.STALL)

    def _follow_console(self) -> None:
        console = self._console
        while console.notices:
            self._events.append(Notice(console.notices.popleft()))
        while console.records:
            self._events.append(console.records.popleft())
        if console.fitted is not self.settings and console.fitted != self.settings:
            self._sampler.end_track(self._seen)
            before, self.settings = self.settings, console.fitted
            if console.sections_m != before.sections_m:
                self._events.append(BoomChange(console.sections_m))
                self._events += map(Notice, boom_width_warnings(self.taskmap, console.sections_m))
            if self.settings.antenna_ahead_m != before.antenna_ahead_m:
                self._keep_out = KeepOut(self.taskmap.field, self.settings)
            self._fit_boom()
        elif console.channels != self._channels:
            self._fit_boom()
        self.settings = console.fitted

    def _locate_boom(self, alarms: dict[Alarm, str]) -> Whereabouts | None:
        """Where the boom was at the newest fix, unless a stall or the receiver's alarms void it."""
        seen, antenna = self._seen, self._seen.pose
        if antenna is None or (alarms and state_of(alarms) is not _SPRAYING):
            return None
        if self._holds and Hold.STALL in self._holds:
            return None
        if self._located is None or self._located[0] != seen.fixes:
            self._located = seen.fixes, self._mounting.locate(antenna, seen)
        return self._located[1]

    def _follow_pose(self, where: Whereabouts | None, now_s: float) -> set[Hold]:
        """Plan and sample if either is due, and return the reasons for not spraying."""
        seen, jumped = self._seen, self._seen.shut_by_jump
        is_blind = where is None or (self._holds and Hold.SHUTDOWN in self._holds)
        if is_blind or jumped or seen.breaks != self._breaks:
            self._breaks = seen.breaks
            self._sampler.end_track(seen, now_s)
        if where is None or is_blind:
            self._planned_s = -math.inf
            return {*self._holds, Hold.JUMP if jumped else Hold.NO_HEADING}
        pose = where.pose
        if seen.fixes != self._planned_fix or now_s >= self._planned_s + PLAN_S:
            self._planned_fix, self._planned_s = seen.fixes, now_s
            outlook = self._foreseen.pop(0) if self._foreseen else self._look(where, now_s)
            self._schedule = self._planner.plan(now_s, outlook)
            if not jumped:
                self._sampler.sample(pose, seen, now_s)
        if jumped:
            return {*self._holds, Hold.JUMP}
        if pose.speed_m_s > 0:
            return self._holds
        return {*self._holds, Hold.REVERSING if pose.speed_m_s < 0 else Hold.STANDING}

    def _look(self, where: Whereabouts, now_s: float) -> Outlook:
        seen = self._seen
        return self._planner.look(
            now_s, where, seen.pose_time_s, seen.interval_s, self._manual_l_ha
        )

    def _add_other_alarms(self, alarms: dict[Alarm, str], pose: Pose | None, now_s: float) -> None:
        if (others := self._console.alarms(now_s)) or self._flow.alarms or self._outside_alarms:
            alarms |= others | self._flow.alarms | self._outside_alarms
        if now_s < self._stalled_until_s + _STALL_SHOWN_S:
            alarms[Alarm.STALLED] = Message(
                "The computer stood still or slept for {seconds:,.1f} s. The boom may have gone on "
                "as it was last told, and the log has a gap there.",
                seconds=self._stall_s,
            )
        if pose and self._schedule.off_map:
            alarms[Alarm.OFF_MAP] = "The boom is outside the field."
        if pose and self._schedule.held_by_facing:
            self._held_by_facing_s = now_s
        is_held = now_s < self._held_by_facing_s + _FLICKER_S and not self._seen.facing_proved
        if pose and (is_held or self._seen.facing_contested):
            alarms[Alarm.FACING] = (
                "One antenna cannot yet tell which way the machine faces, so sections keep clear "
                "of keep-out ground either way. If the gear on the screen is wrong, turn the "
                "heading round."
            )
        if self._rate_control.withholds and self.state is _SPRAYING:
            self._withheld_s = now_s
        if now_s < self._withheld_s + _FLICKER_S and self.state is _SPRAYING:
            alarms[Alarm.BOOM_SHUT] = "The whole boom shuts while part of it is at keep-out ground."
        tank_l = self.settings.tank_l
        if tank_l and (self._tank_left_l() or 0.0) < TANK_LOW_SHARE * tank_l:
            alarms[Alarm.TANK_LOW] = f"Less than {TANK_LOW_SHARE:.0%} of the tank is left."

    def _announce(self, state: State, alarms: dict[Alarm, str], now_s: float) -> None:
        if state is not self.state:
            self.state = state
            self._events.append(StateChange(state))
        if self._seen.fix is None and now_s < self._started_s + _FIRST_FIX_S:
            alarms.pop(Alarm.FIX_LOST, None)
        if not self._console.has_answered and now_s < self._started_s + self._console.start_up_s:
            alarms.pop(Alarm.CONSOLE_SILENT, None)
            alarms.pop(Alarm.NO_FEEDBACK, None)
        if alarms != self._alarms:
            before, self._alarms = self._alarms, alarms
            self._events += [
                AlarmChange(alarm, False, text)
                for alarm, text in before.items()
                if alarm not in alarms
            ]
            self._events += [
                AlarmChange(alarm, True, text)
                for alarm, text in alarms.items()
                if before.get(alarm) != text
            ]

    def _decide(self, pose: Pose | None, now_s: float) -> tuple[Command, float]:
        """The command for now, and when it will next change."""
        plan_end_s = self._planned_s + PLAN_S
        if pose is None or self.state is not _SPRAYING:
            speed_m_s = pose.speed_m_s if pose else None
            return Command.all_off(len(self.settings.sections_m), speed_m_s), plan_end_s
        targets, speed_m_s = self._schedule.changes[0][1], self._metered_speed_m_s(pose, now_s)
        for change_s, later in self._schedule.changes[1:]:
            if now_s < change_s:
                plan_end_s = change_s
                break
            targets = later
        command, lead_s = self._rate_control.command(targets, speed_m_s, now_s)
        return command, lead_s if lead_s < plan_end_s else plan_end_s

    def _metered_speed_m_s(self, pose: Pose, now_s: float) -> float:
        """The speed that flows are worked out for.

        While a fix is overdue the driver may be braking unseen, and a stale speed would overdose.
        """
        seen = self._seen
        if (overdue_s := now_s - seen.arrived_s - seen.interval_s - _JITTER_S) <= 0:
            return pose.speed_m_s
        return max(pose.speed_m_s - _BRAKING_M_S2 * overdue_s, pose.speed_m_s / 4)

    def _tank_left_l(self) -> float | None:
        if self.settings.tank_l is None:
            return None
        return max(self.settings.tank_l - self._sampler.applied_l + self._applied_at_refill_l, 0.0)
