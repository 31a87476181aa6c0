"""Show the cab screen in a terminal and read its keys, each on a thread of its own."""

from __future__ import annotations

import contextlib
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator

from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from controller import Alarm, AlarmChange, Event, Notice, Service, State, StateChange, Status
from controller.position.nmea import QUALITY_NAMES
from prescription.base.units import AREA, VOLUME, VOLUME_RATE, UnitSystem
from weedrx.printing import stderr
from weedrx.views.cab_readings import (
    MANUAL_STEP,
    STATE_HINTS,
    UNKNOWN,
    WorkLeft,
    alarm_text,
    fix_text,
    knows_boom,
    speed_text,
    tank_text,
)

Keys = Callable[[float], str]
"""Waits at most so many seconds, and returns what was typed."""


def no_keys(wait_s: float) -> str:
    """For when there is no keyboard."""
    time.sleep(wait_s)
    return ""


if sys.platform == "win32":
    import ctypes
    import msvcrt

    _QUICK_EDIT, _EXTENDED_FLAGS = 0x40, 0x80

    @contextlib.contextmanager
    def keyboard() -> Iterator[Keys]:
        """Keys as they are pressed, without echo."""

        def keys(wait_s: float) -> str:
            deadline_s = time.monotonic() + wait_s
            while not msvcrt.kbhit() and time.monotonic() < deadline_s:
                time.sleep(0.01)
            key = msvcrt.getwch() if msvcrt.kbhit() else ""
            # An arrow key comes as a prefix and a letter, which must not count as that letter.
            return msvcrt.getwch()[:0] if key in ("\x00", "\xe0") else key

        if not (sys.stdin and sys.stdin.isatty()):
            yield no_keys
            return
        # With QuickEdit, one click in the window would freeze the screen.
        kernel, mode = ctypes.WinDLL("kernel32"), ctypes.c_uint32()
        console = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))
        if has_mode := kernel.GetConsoleMode(console, ctypes.byref(mode)):
            kernel.SetConsoleMode(console, mode.value & ~_QUICK_EDIT | _EXTENDED_FLAGS)
        try:
            yield keys
        finally:
            if has_mode:
                kernel.SetConsoleMode(console, mode.value | _EXTENDED_FLAGS)

else:
    import select
    import termios
    import tty

    @contextlib.contextmanager
    def keyboard() -> Iterator[Keys]:
        """Keys as they are pressed, without echo."""
        if not _owns_terminal():
            yield no_keys
            return
        terminal = sys.stdin.fileno()

        def keys(wait_s: float) -> str:
            if not select.select([terminal], [], [], wait_s)[0]:
                return ""
            typed = os.read(terminal, 64).decode(errors="ignore") or no_keys(wait_s)
            # The letters in a function key's escape sequence are not key presses.
            return typed.partition("\x1b")[0]

        before = termios.tcgetattr(terminal)
        tty.setcbreak(terminal)
        modes = termios.tcgetattr(terminal)
        modes[tty.IFLAG] &= ~termios.IXON  # Ctrl-S would freeze the screen.
        termios.tcsetattr(terminal, termios.TCSANOW, modes)
        try:
            yield keys
        finally:
            with contextlib.suppress(termios.error):
                termios.tcsetattr(terminal, termios.TCSANOW, before)

    def _owns_terminal() -> bool:
        if not (sys.stdin and sys.stdin.isatty()):
            return False
        try:
            # A background job that touches the terminal is suspended, with the boom still on.
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
        except OSError:
            return True  # It is not the controlling terminal, so there is no job control.


KEYS = "space: pause  r: resume  m: manual  +/-: rate  t: refilled  h: flip  q: quit"

REDRAW_EVERY_S = 0.25
_KEYS_WAIT_S = 0.1

_SNAPSHOT_LAG_S = 1.0

_STATE_STYLES = {
    State.SPRAYING: "bold black on green",
    State.FAILED: "bold white on red",
    State.STALLED: "bold white on red",
    State.NO_CONSOLE: "bold white on red",
    State.NO_FIX: "bold white on red",
}

_LABEL_COLUMNS, _SECTION_COLUMNS = 15, 7


@contextlib.contextmanager
def cab_view(service: Service, units: UnitSystem) -> Iterator[None]:
    """Show the service while the block runs: live on a terminal, and elsewhere as lines."""
    done, left = threading.Event(), WorkLeft(service.core) if stderr.is_terminal else None

    # A terminal that has gone must not take the controller with it.
    def draw() -> None:
        with contextlib.suppress(OSError):
            _draw(service, left, units, done)

    def listen(keys: Keys) -> None:
        keypad = Keypad(service)
        with contextlib.suppress(OSError):
            while not done.is_set():
                for key in keys(_KEYS_WAIT_S):
                    keypad.press(key)

    with keyboard() if stderr.is_terminal else contextlib.nullcontext(no_keys) as keys:
        # Drawing can block without limit, and the pause key must work all the same.
        threads = [
            threading.Thread(target=draw, name="weedrx view", daemon=True),
            threading.Thread(target=listen, args=[keys], name="weedrx keys", daemon=True),
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join(2.0)


def _draw(
    service: Service, left: WorkLeft | None, units: UnitSystem, done: threading.Event
) -> None:
    live = Live(console=stderr, auto_refresh=False, transient=True, redirect_stdout=False)
    number, finishing, was_stalled = 0, False, False
    with live if stderr.is_terminal else contextlib.nullcontext():
        while not finishing:
            finishing = done.is_set()
            number, events = service.events_since(number)
            status = service.status
            # A control loop that is stuck sends no event to say so.
            if status.state is State.STALLED and not (was_stalled or events):
                events = [AlarmChange(Alarm.STALLED, True, dict(status.alarms)[Alarm.STALLED])]
            was_stalled = status.state is State.STALLED
            for event in events:
                _tell(event, units, live.is_started)
            if left:
                live.update(render(status, left, units, stderr.width), refresh=True)
            done.wait(REDRAW_EVERY_S)


def _tell(event: Event, units: UnitSystem, is_live: bool) -> None:
    match event:
        case AlarmChange(alarm, True, message):
            line = Text.assemble(
                (f"ALARM {alarm}: ", "bold red"), alarm_text(alarm, message, units)
            )
            stderr.bell()
        case AlarmChange(alarm, False):
            line = Text(f"Cleared: {alarm}.")
        case Notice(message):
            line = Text(message)
        case StateChange(state) if not is_live:
            line = Text(f"State: {state}. {STATE_HINTS.get(state, '')}".rstrip())
        case _:
            return
    stderr.print(Text.assemble((time.strftime("%H:%M:%S "), "dim"), line), soft_wrap=True)


class Keypad:
    """Turns keys into orders. Keys outrun the snapshots, so it keeps its manual rate a while."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._manual_l_ha: float | None = None
        self._set_s = -math.inf

    def press(self, key: str) -> None:
        """Do what a key stands for."""
        service, status = self._service, self._service.status
        is_recent = time.monotonic() < self._set_s + _SNAPSHOT_LAG_S
        manual_l_ha = self._manual_l_ha if is_recent else status.manual_l_ha
        match key.lower():
            case " " | "p":  # It never resumes, so that a second press in haste does no harm.
                service.pause()
            case "r":
                service.resume()
            case "m":
                start_l_ha = max(status.targets_l_ha) or status.greatest_l_ha
                self._set_manual_rate(start_l_ha if manual_l_ha is None else None)
            case "+" | "=" | "-" if manual_l_ha is not None:
                step_l_ha = (-MANUAL_STEP if key == "-" else MANUAL_STEP) * status.greatest_l_ha
                stepped_l_ha = round(manual_l_ha + step_l_ha, 9)  # So that 0 is reached exactly.
                self._set_manual_rate(min(max(stepped_l_ha, 0.0), status.greatest_l_ha))
            case "t":
                service.refill()
            case "h":
                service.turn_round()
            case "q":
                service.stop()

    def _set_manual_rate(self, rate_l_ha: float | None) -> None:
        self._manual_l_ha, self._set_s = rate_l_ha, time.monotonic()
        self._service.set_manual_rate(rate_l_ha)


def render(status: Status, left: WorkLeft, units: UnitSystem, width: int) -> RenderableType:
    """The screen for one snapshot."""
    manual = status.manual_l_ha
    banner = Text.assemble(
        (f" {status.state.upper()} ", _STATE_STYLES.get(status.state, "bold black on yellow")),
        "  map"
        if manual is None
        else (f"  MANUAL {VOLUME_RATE.show(manual, units, '.4g')}", "bold"),
        ("  SIMULATED" * status.simulated, "bold magenta"),
    )
    totals = f"Applied {VOLUME.show(status.applied_l, units)} on "
    totals += AREA.show(status.applied_ha, units, ",.2f")
    totals += "   Left {}, needing {}".format(*left.texts(units))
    if status.tank_left_l is not None:
        totals += f"   Tank {tank_text(status, units)}"
    return Group(
        banner,
        *([Text(STATE_HINTS[status.state])] if status.state in STATE_HINTS else []),
        Text(_position(status, units)),
        *_sections(status, units, max((width - _LABEL_COLUMNS) // _SECTION_COLUMNS, 1)),
        Text(""),
        Text(totals),
        *(
            Text(f"{alarm.upper()}: {alarm_text(alarm, message, units)}", "bold red")
            for alarm, message in status.alarms
        ),
        Text(KEYS, "dim"),
    )


def _position(status: Status, units: UnitSystem) -> str:
    parts, fix, kind = [], status.fix, fix_text(status)
    if fix and kind == QUALITY_NAMES[fix.quality] and fix.satellites is not None:
        kind += f", {fix.satellites} satellites"
    if (speed := speed_text(status, units)) != UNKNOWN:
        parts += [speed, f"heading {status.heading_deg:.0f}°"]
    return "   ".join([f"Fix: {kind}", *parts])


def _sections(status: Status, units: UnitSystem, per_row: int) -> Iterator[RenderableType]:
    def number(rate_l_ha: float | None) -> str:
        if rate_l_ha is None:
            return "-"
        return f"{round(VOLUME_RATE.convert(rate_l_ha, units), 4):.4g}"[:6]

    unit = VOLUME_RATE.unit(units)
    for first in range(0, len(status.sections_m), per_row):
        targets = status.targets_l_ha[first : first + per_row]
        table = Table.grid()
        table.add_column(width=_LABEL_COLUMNS)
        for _ in targets:
            table.add_column(justify="right", width=_SECTION_COLUMNS)
        table.add_row("Section", *(str(first + at + 1) for at in range(len(targets))), style="dim")
        cells = (Text(number(rate), "bold green") if rate else Text("off") for rate in targets)
        actuals = map(number, status.actuals_l_ha[first : first + per_row])
        for label, row in (("Target", cells), ("Actual", actuals)):
            unknown = [Text(UNKNOWN, "bold red")] * len(targets)
            table.add_row(f"{label} {unit}", *(row if knows_boom(status) else unknown))
        yield Text("")
        yield table
