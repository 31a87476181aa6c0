"""The loop that joins the core to ports, a clock and a log."""

from __future__ import annotations

import contextlib
import itertools
import queue
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from controller.computer import kept_awake, now_s, sole_driver_of, stopping_on_signals
from controller.consoles import PROTOCOLS
from controller.core import Controller
from controller.events import AlarmChange, Event, Sample, Status
from controller.network import is_bus, open_receiver
from controller.ports import Port, adapter_port, open_or_explain, shares_adapter
from controller.position.can_bus import CanPositionDecoder
from controller.records import log as logs
from controller.supervisor import Alarm, State
from controller.warnings import exit_warnings, other_map_warning, resumed_notice
from controller.wiring import check_wiring, open_console
from prescription.base.messages import Message

GPS_BAUD = 38400
RECENT_EVENTS = 6000
STALE_STATUS_S = 1.0
GPS_SILENT_S = 4.0
"""A receiver's link is opened again after this silence, and a console's after its own time-out."""

_STATUS_EVERY_S = 0.1
_LONGEST_INTAKE_S = 0.05
_CONSOLE_GRACE_S = 2.0
# RMC or 129029 brings the date at least once a second.
_WAIT_FOR_DATE_S = 1.5
_SAMPLES_AT_ONCE = 300
_AWAKE_CHECK_AFTER_S = 1.0
_STALE = Message("The controller has stopped running. Shut the boom by hand.")


class Service:
    """Runs a controller in real time.

    `run` is the control loop. Every other member may be used from any thread and never makes the
    loop wait: screens read `status` and `events_since`, and orders queue with the incoming bytes.

    Args:
        core: The controller. Other threads may use only its `taskmap` and `sprayed_at`.
        gps: The receiver: anything that `serial.serial_for_url` opens, a `tcp://`, `udp://` or
            `gpsd://` address, or a CAN bus, which may be the console's.
        console: The console's port. For ISOBUS, an slcan adapter's, or `can:INTERFACE:CHANNEL`.
        log_folder: Where a new log is started.
        gps_baud: The speed of the receiver's line.
        gps_address: The receiver's address, on a CAN bus that has several.
        fresh: Spray again the ground that the last day's logs there show as sprayed.

    Attributes:
        resumed_logs: The earlier logs whose ground gets no second dose, once the time is known.
        warnings: Those that came up after the start. Each is a notice too.
        log_path: The log, once `run` has opened the ports.
        log_failure: After `run`, what was not saved of the log, or None if all was.
    """

    def __init__(
        self,
        core: Controller,
        *,
        gps: str,
        console: str,
        log_folder: Path,
        gps_baud: int = GPS_BAUD,
        fresh: bool = False,
        gps_address: int | None = None,
    ) -> None:
        protocol = core.settings.protocol
        self._shares_bus = shares_adapter(gps, console)
        check_wiring(protocol, console, shared=self._shares_bus)
        self._bus_position = None
        if self._shares_bus or is_bus(gps):
            self._bus_position = CanPositionDecoder(time.time() - now_s(), gps_address)
        self._earlier_s = {} if fresh else logs.last_sample_times(log_folder)
        self._may_be_spraying = bool(self._earlier_s)
        if protocol == "isobus" and (sprayer := logs.last_sprayer(log_folder)):
            core.remember(sprayer)
        if logs.was_paused(log_folder):
            core.pause()
            core.tell(Message("The last run ended while paused, so this one is paused too."))
        self.core = core
        self.resumed_logs: tuple[Path, ...] = ()
        self.warnings: list[str] = []
        self.log_failure: str | None = None
        self._snapshot: tuple[Status, float | None] = core.status(now_s()), None
        self.log_path: Path | None = None
        self._gps_name, self._console_name = gps, console
        self._log_folder, self._gps_baud = log_folder, gps_baud
        self._inbox: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._recent: deque[tuple[int, Event]] = deque(maxlen=RECENT_EVENTS)
        self._numbers = itertools.count(1)
        self._stopping = self._is_reading_logs = False

    @property
    def status(self) -> Status:
        """The latest snapshot, of about ten a second. One that is overdue says so."""
        status, taken_s = self._snapshot
        if taken_s is None or now_s() - taken_s <= STALE_STATUS_S:
            return status
        return replace(status, state=State.STALLED, alarms=((Alarm.STALLED, _STALE),))

    def events_since(self, number: int) -> tuple[int, list[Event]]:
        """The recent events after event `number` (0 at first), and the number to ask with next.

        Their samples are the last ten minutes or so of coverage; `core.sprayed_at` has it all.
        """
        recent = self._recent.copy()
        newer = list(itertools.takewhile(lambda item: item[0] > number, reversed(recent)))
        return newer[0][0] if newer else number, [event for _, event in reversed(newer)]

    def pause(self) -> None:
        """Shut everything until `resume`."""
        self._inbox.put(self.core.pause)

    def resume(self) -> None:
        """End a pause."""
        self._inbox.put(self.core.resume)

    def set_manual_rate(self, rate_l_ha: float | None) -> None:
        """Spray one rate in place of the map's; None returns to the map."""
        self._inbox.put(partial(self.core.set_manual_rate, rate_l_ha))

    def refill(self) -> None:
        """Note that the tank has been refilled."""
        self._inbox.put(self.core.refill)

    def turn_round(self) -> None:
        """Correct a heading that is 180° out."""
        self._inbox.put(self.core.turn_round)

    def stop(self) -> None:
        """Make `run` command all off and return."""
        self._stopping = True
        self._inbox.put(lambda: None)

    def run(self) -> None:
        """Control until `stop` or a signal. However it ends, all off is commanded first."""
        core = self.core
        with contextlib.ExitStack() as stack:
            stack.enter_context(sole_driver_of(adapter_port(self._console_name)))
            stack.enter_context(stopping_on_signals(self.stop))
            console = self._connect_console()
            stack.callback(console.close)
            log = None
            try:
                if self._may_be_spraying:  # An earlier run may have died with the boom on.
                    self._write_all_off(console)
                if not self._shares_bus:
                    stack.callback(self._connect_gps().close)
                log = logs.LogWriter(self._log_folder, core.taskmap, core.settings)
                stack.callback(self._close_log, log)
                self.log_path = log.path
                self._control(console, log, stack.enter_context(kept_awake()))
            except BaseException as error:
                self._write_all_off(console)
                if log:
                    with contextlib.suppress(Exception):
                        core.set_alarm(Alarm.FAILURE, f"{type(error).__name__}: {error}")
                        self._shut_down(console, log)
                raise

    def _control(self, console: Port, log: logs.LogWriter, is_awake: Callable[[], bool]) -> None:
        core, status_due_s = self.core, 0.0
        chores = [self._resume_earlier_runs(), self._check_awake(is_awake)]
        while not self._stopping:
            # Chores come in small steps, so that the console is served between them.
            chores = [chore for chore in chores if next(chore, False)]
            self._drain_inbox(now_s() if self._is_reading_logs else core.next_poll_s)
            at_s = self._step(console, log)
            if at_s >= status_due_s:
                core.set_alarm(Alarm.LOG, log.problem)
                if self._bus_position:
                    core.set_alarm(Alarm.FIX_POOR, self._bus_position.problem(at_s))
                status, status_due_s = core.status(at_s), at_s + _STATUS_EVERY_S
                self._snapshot = status, at_s
                log.mark_paused(status.paused)
        self._shut_down(console, log)

    def _resume_earlier_runs(self) -> Iterator[bool]:
        """Stay off until the last day's ground is marked. The computer may not know the date."""
        core = self.core
        if not self._earlier_s:
            return
        core.set_reading_logs(True)
        while core.status(now_s()).fix is None:
            yield True
        deadline_s = now_s() + _WAIT_FOR_DATE_S
        while (utc_s := core.utc_s(now_s())) is None and now_s() < deadline_s:
            yield True
        self._is_reading_logs, others = True, []
        on_rig = core.status(now_s()).simulated
        for log in logs.last_days_logs(self._earlier_s, utc_s or time.time(), on_rig=on_rig):
            yield True
            if logs.is_of_map(log, core.taskmap):
                self.resumed_logs += (log.path,)
                samples = iter(log)
                last: list[Sample] = []
                while more := list(itertools.islice(samples, _SAMPLES_AT_ONCE)):
                    core.restore([*last, *more])
                    last = more[-1:]
                    yield True
            elif logs.is_on_ground_of(log, core.taskmap):
                others.append(log.path)
        if self.resumed_logs:
            core.tell(resumed_notice(self.resumed_logs))
        if others:
            self._warn(other_map_warning(others))
        self._is_reading_logs = False
        core.set_reading_logs(False)

    def _check_awake(self, is_awake: Callable[[], bool]) -> Iterator[bool]:
        deadline_s = now_s() + _AWAKE_CHECK_AFTER_S
        while now_s() < deadline_s:
            yield True
        if not is_awake():
            self._warn(
                Message(
                    "The computer cannot be kept awake, and a console goes on spraying while it "
                    "sleeps. Turn off sleep in its power settings."
                )
            )

    def _warn(self, warning: str) -> None:
        self.warnings.append(warning)
        self.core.tell(warning)

    def _drain_inbox(self, until_s: float) -> None:
        """Wait for input, then handle all that is queued, so that only the newest fix is used."""
        with contextlib.suppress(queue.Empty):
            self._inbox.get(timeout=max(until_s - now_s(), 0.0))()
            deadline_s = now_s() + _LONGEST_INTAKE_S
            while now_s() < deadline_s:
                self._inbox.get_nowait()()

    def _step(self, console: Port, log: logs.LogWriter) -> float:
        at_s = now_s()
        output = self.core.poll(at_s)
        console.write(output.to_console)
        log.append(output.events)
        self._recent.extend([(next(self._numbers), event) for event in output.events])
        return at_s

    def _shut_down(self, console: Port, log: logs.LogWriter) -> None:
        core = self.core
        core.shutdown()
        try:
            while True:
                at_s = self._step(console, log)
                self._snapshot = core.status(at_s), at_s
                if core.finished:
                    break
                self._drain_inbox(core.next_poll_s)
        finally:
            self._snapshot = self._snapshot[0], None
            log.mark_paused(self.status.paused)
        log.append(AlarmChange(Alarm.LEFT_ON, True, doubt) for doubt in exit_warnings(self.status))

    def _close_log(self, log: logs.LogWriter) -> None:
        log.close()
        self.log_path, self.log_failure = log.path, log.failure

    def _write_all_off(self, console: Port) -> None:
        """Stop the spray by the shortest way, since the core may be what failed."""
        for frame, pause_s in self.core.emergency_stop():
            console.write(frame)
            time.sleep(pause_s)

    def _connect_console(self) -> Port:
        core = self.core

        def receive(data: bytes, at_s: float) -> None:
            core.receive_console(data, at_s)
            if self._shares_bus:
                self._receive_gps(data, at_s)

        def plug(plugged: bool, at_s: float) -> None:
            core.console_unplugged(at_s)  # Whatever was agreed on the old link is void.
            if plugged:
                core.console_plugged(at_s)

        reopen = partial(open_console, self._console_name, core.settings)
        return Port(
            open_or_explain(reopen, self._console_name, "console"),
            reopen,
            on_data=lambda data: self._inbox.put(partial(receive, data, now_s())),
            on_plug=lambda plugged: self._inbox.put(partial(plug, plugged, now_s())),
            silent_s=PROTOCOLS[core.settings.protocol].timeout_s + _CONSOLE_GRACE_S,
            # A Raven console may be driven without ever speaking.
            is_missed=lambda: self.status.state is State.NO_CONSOLE,
        )

    def _connect_gps(self) -> Port:
        def on_data(data: bytes) -> None:
            self._inbox.put(partial(self._receive_gps, data, now_s()))

        def on_plug(plugged: bool) -> None:
            if plugged:
                on_data(b"")
            else:
                self._inbox.put(partial(self.core.gps_unplugged, now_s()))

        reopen = partial(open_receiver, self._gps_name, self._gps_baud)
        link = open_or_explain(reopen, self._gps_name, "gps")
        return Port(link, reopen, on_data=on_data, on_plug=on_plug, silent_s=GPS_SILENT_S)

    def _receive_gps(self, data: bytes, at_s: float) -> None:
        if self._bus_position:
            self.core.receive_position(self._bus_position.feed(data, at_s), at_s)
        else:
            self.core.receive_gps(data, at_s)
