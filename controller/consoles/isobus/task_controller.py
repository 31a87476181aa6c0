"""Driving an ISOBUS sprayer: rates, section states and ground speed out; actual values in."""

from __future__ import annotations

import math
import struct

from controller.consoles.base import Command, Console, Lines
from controller.consoles.isobus.descriptor import (
    ACTUAL_STATE,
    TARGET_STATE,
    Implement,
    PoolError,
    Variable,
)
from controller.consoles.isobus.server import ADDRESS, PROCESS_DATA, TIMEOUT_S, Server
from controller.consoles.isobus.transport import EVERYONE, Frame
from controller.settings import Settings
from controller.supervisor import Alarm

UNITS_PER_L_HA = 10_000
GROUND_SPEED = 0xFE49
SPEED_EVERY_S = 0.1
# The speed goes out this much early or late if that lets it ride on a fix. A wider allowance lets
# the implement's reports pull it out of step, and then it needs a wake-up of its own each time.
_SPEED_EARLY_S, _SPEED_LATE_S = 0.005, 0.01
REPORT_EVERY_MS = 500
# Every command is repeated this often, since a frame may be lost without anyone knowing.
REPEAT_EVERY_S = 1.0
# What goes out at once, so that shutting a section never queues for long at 115200 baud.
BURST_FRAMES = 16

_REQUEST_VALUE, _VALUE, _REPORT_BY_TIME, _REPORT_ON_CHANGE = 2, 3, 4, 8


def process_data(client: int, command: int, variable: Variable, value: int) -> Frame:
    """A process data frame from the task controller. `value` may be signed or not."""
    element, ddi = variable
    data = struct.pack("<HHI", command | element << 4, ddi, value & 0xFFFFFFFF)
    return Frame.of(5, PROCESS_DATA, client, ADDRESS, data)


def speed_frame(speed_m_s: float, distance_m: float) -> Frame:
    """Ground-based speed and distance."""
    mm_s, mm = min(round(abs(speed_m_s) * 1000), 0xFAFF), round(distance_m * 1000) % 0xFB000000
    data = struct.pack("<HIBB", mm_s, mm, 0xFF, 0xFC | (speed_m_s >= 0))
    return Frame.of(3, GROUND_SPEED, EVERYONE, ADDRESS, data)


class TaskController(Console):
    """Drives the first implement that describes a sprayer. Its bytes are slcan frame lines."""

    name = "an ISOBUS implement"
    baud = 115200
    timeout_s = TIMEOUT_S
    start_up_s = 15.0  # An implement listens for 6 s, and then uploads its pool.
    wire_delay_s = 0.04
    rate_step_l_ha = 1 / UNITS_PER_L_HA
    max_rate_l_ha = 9999.0

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        sections = max(len(settings.sections_m), 16) if settings.boom_is_fixed else 254
        self._server = Server(min(sections, 254), self._take_pool)
        self._lines = Lines()
        self._client = EVERYONE
        self._implement: Implement | None = None
        self._set_up: list[Frame] = []
        self._command: Command | None = None
        self._wanted: dict[Variable, int] = {}
        self._sent: dict[Variable, int] = {}
        self._repeat_s = self._speed_due_s = self._speed_sent_s = -math.inf
        self._distance_m = 0.0

    def receive(self, data: bytes, now_s: float) -> None:
        """Take slcan lines from the bus."""
        for line in self._lines.feed(data):
            if not (frame := Frame.from_line(line)):
                continue
            pgn = frame.pgn
            if pgn == GROUND_SPEED and frame.source != ADDRESS:
                self._speed_due_s = now_s + 1.0  # The tractor's is better.
            self._server.receive(frame, now_s)
            mine = pgn == PROCESS_DATA and frame.destination in (ADDRESS, EVERYONE)
            if mine and self._implement and frame.source == self._client and len(frame.data) == 8:
                if now_s >= self.lost_at_s:
                    self._set_up = self._set_up_frames(self._implement)
                self._heard(now_s)
                self._read_value(self._implement, frame.data)
        if self._server.outranked:
            self._mismatch = (
                "Another task controller holds this one's address. Turn off the terminal's task "
                "controller, and start weedrx again."
            )

    def alarms(self, now_s: float) -> dict[Alarm, str]:
        """Return the alarms about the implement."""
        alarms = super().alarms(now_s)
        if Alarm.CONSOLE_SILENT in alarms and self._implement is None:
            alarms[Alarm.CONSOLE_SILENT] = (
                "No sprayer has connected. One may take 15 s after either end starts."
                if self._server.rival is None
                else "No sprayer has connected, and another task controller is on the bus. "
                "Turn off the terminal's."
            )
        return alarms

    def unplug(self) -> None:
        """Note that the adapter has gone."""
        super().unplug()
        self._server.restart()

    def all_off_frames(self) -> list[bytes]:
        """All sections off, then every rate 0. An implement that has not connected has neither."""
        values = self._values(Command.all_off(len(self.sections_m)))
        lines = [process_data(self._client, _VALUE, *item).line for item in values.items()]
        return [
            b"".join(lines[at : at + BURST_FRAMES]) for at in range(0, len(lines), BURST_FRAMES)
        ]

    def transmit(self, command: Command, now_s: float) -> bytes:
        """Return pending answers and the status at once, then the frames for the command."""
        server = self._server
        if self.plugged:
            server.tick(now_s)
        data = super().transmit(command, now_s)
        if server.outbox:
            answers = b"".join([frame.line for frame in server.outbox])
            server.outbox.clear()
            # They take their time on the line too, or later commands would queue and grow old.
            self._line_free_s = max(self._line_free_s, now_s) + self.gap_s(answers)
            data = answers + data
        self.next_due_s = min(self.next_due_s, server.status_due_s)
        return data

    def _sent_all_off(self, now_s: float) -> None:
        self._sent = self._values(Command.all_off(len(self.sections_m)))

    def _routine(self, command: Command, now_s: float) -> bytes:
        if self._server.outranked or self._implement is None:
            self.next_due_s = math.inf
            return b""
        last = self._command
        if last is None or (command.open, command.rates_l_ha) != (last.open, last.rates_l_ha):
            self._command, self._wanted = command, self._values(command)
        frames, self._set_up = self._set_up[:BURST_FRAMES], self._set_up[BURST_FRAMES:]
        if not self._set_up:
            frames += self._changes(now_s)
        if command.speed_m_s is not None and now_s >= self._speed_due_s - _SPEED_EARLY_S:
            self._distance_m += abs(command.speed_m_s) * min(now_s - self._speed_sent_s, 1.0)
            self._speed_sent_s, self._speed_due_s = now_s, now_s + SPEED_EVERY_S
            frames.append(speed_frame(command.speed_m_s, self._distance_m))
        busy = self._set_up or self._sent != self._wanted
        self.next_due_s = now_s if busy else self._speed_due_s + _SPEED_LATE_S
        return b"".join([frame.line for frame in frames])

    def _changes(self, now_s: float) -> list[Frame]:
        wanted, sent = self._wanted, self._sent
        if now_s >= self._repeat_s and sent == wanted:
            self._repeat_s = now_s + REPEAT_EVERY_S
            sent.clear()
        if sent == wanted or self._implement is None:
            return []
        switches = self._implement.switches

        def urgency(variable: Variable) -> float:
            if variable not in sent:
                return 0.0 if variable not in switches else -0.5
            return -math.inf if variable in switches else -abs(wanted[variable] - sent[variable])

        changed = [variable for variable, value in wanted.items() if sent.get(variable) != value]
        chosen = sorted(changed, key=urgency)[:BURST_FRAMES]
        sent.update({variable: wanted[variable] for variable in chosen})
        return [process_data(self._client, _VALUE, key, wanted[key]) for key in chosen]

    def _values(self, command: Command) -> dict[Variable, int]:
        if self._implement is None:
            return {}
        is_open = command.open if len(command.open) == self._implement.count else ()
        values = {}
        for variable, sections in self._implement.switches.items():
            word = sum(bool(is_open and is_open[at]) << 2 * bit for bit, at in enumerate(sections))
            if variable[1] not in (TARGET_STATE, ACTUAL_STATE):
                word |= -1 << 2 * len(sections)  # Both bits set: not installed.
            values[variable] = word
        for variable, sections in self._implement.rates.items():
            counted = is_open and ([at for at in sections if is_open[at]] or sections)
            total_l_ha = sum(command.rates_l_ha[at] for at in counted)
            values[variable] = round(total_l_ha / max(len(counted), 1) * UNITS_PER_L_HA)
        return values

    def _take_pool(self, client: int, found: Implement | PoolError | None) -> None:
        if client != self._client and self._implement and not self._mismatch:
            return  # Another implement, which is none of our business.
        self._implement = self._command = self._mismatch = None
        self._client, self.lost_at_s, self._sent = client, -math.inf, {}
        self._all_off.clear()
        if isinstance(found, PoolError):
            self._mismatch = f"The implement cannot be driven: {found}."
        elif found:
            self._implement = found
            self._check_described_boom(found.count, found.sections_m)
            if self._mismatch:
                return
            self.channels = found.channels
            rates = "one rate" if len(found.channels) == 1 else f"{len(found.channels)} rates"
            self.notices.append(f"Connected to {found.name!r}: {found.count} sections, {rates}.")
            if found.other_products:
                self.notices.append(f"Left alone: {', '.join(found.other_products)}.")

    def _set_up_frames(self, implement: Implement) -> list[Frame]:
        if self._mismatch:
            return []
        client = self._client
        # These go out ahead of the all-off, which the implement would otherwise ignore.
        self._server.outbox += [process_data(client, _VALUE, mode, 1) for mode in implement.modes]
        return [
            *(
                process_data(client, _REPORT_BY_TIME, variable, REPORT_EVERY_MS)
                for variable in implement.actual_rates
            ),
            *(process_data(client, _REPORT_ON_CHANGE, key, 1) for key in implement.states),
            *(process_data(client, _REQUEST_VALUE, key, -1) for key in implement.states),
        ]

    def _read_value(self, implement: Implement, data: bytes) -> None:
        head, ddi, value = struct.unpack("<HHi", data)
        if head & 0x0F != _VALUE or self._mismatch:
            return
        variable = head >> 4, ddi
        for section in implement.actual_rates.get(variable, ()):
            self.reported_l_ha[section] = value / UNITS_PER_L_HA if value >= 0 else None
        for bit, section in enumerate(implement.states.get(variable, ())):
            self.reported_open = self.reported_open or [False] * implement.count
            self.reported_open[section] = value >> 2 * bit & 3 == 1
