"""The loop that joins the core to ports, a clock and a log."""

from __future__ import annotations

import contextlib
import itertools
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from controller.consoles import PROTOCOLS
from controller.core import Controller
from controller.events import Event, Status
from controller.ports import CanLink, Link, Port, SerialLink, open_or_explain
from controller.records.log import LogWriter, last_sprayer, recent_logs
from controller.supervisor import Alarm
from prescription.base.errors import InputError

GPS_BAUD = 38400
RECENT_EVENTS = 6000

_STATUS_EVERY_S = 0.1
_LONGEST_STOP_S = 1.5
_LONGEST_INTAKE_S = 0.05
# Ctrl-Z is among them: a suspended controller would leave the boom spraying.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
# On Windows, time.monotonic ticks only every 16 ms.
_now_s = time.perf_counter


class Service:
    """Runs a controller in real time.

    `run` is the control loop. Every other member may be used from any thread and never makes the
    loop wait: screens read `status` and `events_since`, and orders queue with the incoming bytes.

    Args:
        core: The controller. Other threads may use only its `taskmap` and `sprayed_at`.
        gps: The receiver's port: anything that `serial.serial_for_url` opens.
        console: The console's. For ISOBUS, an slcan adapter's, or `can:INTERFACE:CHANNEL`.
        log_folder: Where a new log is started.
        gps_baud: The speed of the receiver's line.
        fresh: Spray again the ground that the last day's logs there show as sprayed.

    Attributes:
        status: The latest snapshot, replaced whole about ten times a second.
        resumed_logs: The earlier logs whose ground gets no second dose.
        log_path: The log, once `run` has opened the ports.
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
    ) -> None:
        if gps == console:
            raise InputError(
                f"The receiver and the console are both given as {gps}. Each needs its own port.",
                "console",
            )
        self._earlier = [] if fresh else recent_logs(log_folder, core.taskmap)
        self.resumed_logs = tuple(log.path for log in self._earlier)
        if core.settings.protocol == "isobus" and (sprayer := last_sprayer(log_folder)):
            core.remember(sprayer)
        self.core = core
        self.status: Status = core.status(_now_s())
        self.log_path: Path | None = None
        self._gps_name, self._console_name = gps, console
        self._log_folder, self._gps_baud = log_folder, gps_baud
        self._inbox: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._recent: deque[tuple[int, Event]] = deque(maxlen=RECENT_EVENTS)
        self._numbers = itertools.count(1)
        self._stopping = False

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
        core, earlier = self.core, self._earlier
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._stopping_on_signals())
            console = self._connect(
                self._console_name, "console", self._open_console, core.receive_console
            )
            stack.callback(console.close)
            log = None
            try:
                if earlier:  # That run may have died spraying, and reading its log takes a while.
                    self._write_all_off(console)
                for samples in earlier:
                    core.restore(itertools.takewhile(lambda _: not self._stopping, samples))
                gps = self._connect(self._gps_name, "gps", self._open_gps, core.receive_gps)
                stack.callback(gps.close)
                log = LogWriter(self._log_folder, core.taskmap, core.settings)
                stack.callback(log.close)
                self.log_path = log.path
                self._control(console, log)
            except BaseException as error:
                self._write_all_off(console)
                if log:
                    with contextlib.suppress(Exception):
                        core.set_alarm(Alarm.FAILURE, f"{type(error).__name__}: {error}")
                        self._shut_down(console, log)
                raise

    def _control(self, console: Port, log: LogWriter) -> None:
        core, status_due_s = self.core, 0.0
        while not self._stopping:
            self._drain_inbox(core.next_poll_s)
            now_s = self._step(console, log)
            if now_s >= status_due_s:
                core.set_alarm(Alarm.LOG, log.problem)
                self.status, status_due_s = core.status(now_s), now_s + _STATUS_EVERY_S
        self._shut_down(console, log)

    def _drain_inbox(self, until_s: float) -> None:
        """Wait for input, then handle all that is queued, so that only the newest fix is used."""
        with contextlib.suppress(queue.Empty):
            self._inbox.get(timeout=max(until_s - _now_s(), 0.0))()
            deadline_s = _now_s() + _LONGEST_INTAKE_S
            while _now_s() < deadline_s:
                self._inbox.get_nowait()()

    def _step(self, console: Port, log: LogWriter) -> float:
        now_s = _now_s()
        output = self.core.poll(now_s)
        console.write(output.to_console)
        log.append(output.events)
        self._recent.extend([(next(self._numbers), event) for event in output.events])
        return now_s

    def _shut_down(self, console: Port, log: LogWriter) -> None:
        core, deadline_s = self.core, _now_s() + _LONGEST_STOP_S
        core.shutdown()
        while self._step(console, log) < deadline_s and not core.finished:
            time.sleep(max(core.next_poll_s - _now_s(), 0.0))
        self.status = core.status(_now_s())

    def _write_all_off(self, console: Port) -> None:
        """Stop the spray by the shortest way, since the core may be what failed."""
        for frame, pause_s in self.core.emergency_stop():
            console.write(frame)
            time.sleep(pause_s)

    def _open_gps(self) -> Link:
        return SerialLink(self._gps_name, self._gps_baud)

    def _open_console(self) -> Link:
        settings = self.core.settings
        console = PROTOCOLS[settings.protocol]
        baud = settings.console_baud or console.baud
        if settings.protocol == "isobus":
            return CanLink(self._console_name, baud)
        return SerialLink(self._console_name, baud, console.stop_bits)

    def _connect(
        self,
        name: str,
        setting: str,
        open_link: Callable[[], Link],
        receive: Callable[[bytes, float], None],
    ) -> Port:
        core = self.core

        def on_plug(plugged: bool) -> None:
            if setting == "console":
                tell = core.console_plugged if plugged else core.console_unplugged
                self._inbox.put(partial(tell, _now_s()))
            elif plugged:
                on_data(b"")
            else:
                self._inbox.put(partial(core.gps_unplugged, _now_s()))

        def on_data(data: bytes) -> None:
            self._inbox.put(partial(receive, data, _now_s()))

        link = open_or_explain(open_link, name, setting)
        return Port(link, open_link, on_data=on_data, on_plug=on_plug)

    @contextlib.contextmanager
    def _stopping_on_signals(self) -> Iterator[None]:
        is_main = threading.current_thread() is threading.main_thread()
        numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
            numbers.remove(signal.SIGHUP)  # Started with nohup.
        before = {
            number: signal.signal(number, lambda *_: self.stop()) for number in numbers if is_main
        }
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
