"""Turn a command for the boom into process data values, and say when each is to be sent."""

from __future__ import annotations

import math
import struct
from binascii import hexlify
from functools import lru_cache

from controller.consoles.base import Command, KnownSprayer
from controller.consoles.isobus.connection import VALUE, ProcessData
from controller.consoles.isobus.descriptor import (
    ACTUAL_STATE,
    TARGET_RATE,
    TARGET_STATE,
    Variable,
)
from controller.consoles.isobus.implement import Implement
from controller.consoles.isobus.server import ADDRESS, PROCESS_DATA
from controller.consoles.isobus.transport import EVERYONE, REMEMBERED_FRAMES, Frame

UNITS_PER_L_HA = 10_000
GROUND_SPEED = 0xFE49
# What goes out at once, so that shutting a section never queues for long at 115200 baud.
BURST_FRAMES = 16
# Every command is repeated this often, since a frame may be lost without anyone knowing.
REPEAT_EVERY_S = 1.0
SPEED_EVERY_S = 0.1
FASTEST_MM_S = 0xFAFF
"""A greater value in a speed message means an error, or that the speed is not available."""

# The speed goes out this much early or late if that lets it ride on a fix. A wider allowance lets
# the implement's reports pull it out of step, and then it needs a wake-up of its own each time.
_SPEED_EARLY_S, _SPEED_LATE_S = 0.005, 0.01
_SPEED = struct.Struct("<HIBB")
_SPEED_LINE = Frame.of(3, GROUND_SPEED, EVERYONE, ADDRESS, b"").line[:10] + b"%s\r"


def process_data(address: int, command: int, variable: Variable, value: int) -> Frame:
    """A process data frame from the task controller. `value` may be signed or not."""
    element, ddi = variable
    data = struct.pack("<HHI", command | element << 4, ddi, value & 0xFFFFFFFF)
    return Frame.of(5, PROCESS_DATA, address, ADDRESS, data)


@lru_cache(REMEMBERED_FRAMES)
def process_data_line(address: int, message: ProcessData) -> bytes:
    """The same, as an slcan line."""
    return process_data(address, *message).line


class GroundSpeed:
    """Sends ground-based speed and distance, unless another device does.

    Attributes:
        earliest_s: From when the next `line` may be sent.
        latest_s: By when it should be.
    """

    def __init__(self) -> None:
        self.earliest_s = self.latest_s = self._sent_s = -math.inf
        self._distance_m = 0.0

    def hear(self, frame: Frame, now_s: float) -> None:
        """Take another device's speed message. If it holds a speed, that is the better one."""
        if int.from_bytes(frame.data[:2], "little") <= FASTEST_MM_S:
            self._wait_until(now_s + 1.0)

    def line(self, speed_m_s: float, now_s: float) -> bytes:
        """The message to send now, as an slcan line."""
        since_s, self._sent_s = now_s - self._sent_s, now_s
        self._distance_m += abs(speed_m_s) * (since_s if since_s < 1.0 else 1.0)
        self._wait_until(now_s + SPEED_EVERY_S)
        mm_s, mm = round(abs(speed_m_s) * 1000), round(self._distance_m * 1000) % 0xFB000000
        mm_s = mm_s if mm_s < FASTEST_MM_S else FASTEST_MM_S
        return _SPEED_LINE % hexlify(_SPEED.pack(mm_s, mm, 0xFF, 0xFC | (speed_m_s >= 0))).upper()

    def _wait_until(self, due_s: float) -> None:
        self.earliest_s, self.latest_s = due_s - _SPEED_EARLY_S, due_s + _SPEED_LATE_S


class Setpoints:
    """Keeps a sprayer's switches and rates up to date, the most urgent first.

    Attributes:
        command: The newest, or None if the values must be worked out again.
        wanted: The value that it gives each variable.
        sent: The value that each was last sent.
    """

    def __init__(self) -> None:
        self.command: Command | None = None
        self.wanted: dict[Variable, int] = {}
        self.sent: dict[Variable, int] = {}
        self._repeat_s = -math.inf

    def due(
        self, implement: Implement, command: Command, now_s: float
    ) -> tuple[list[ProcessData], bool]:
        """The messages to send now, and whether more are waiting."""
        last = self.command
        if len(command.open) != implement.count:
            command = Command.all_off(implement.count, command.speed_m_s)
        if last is None or command.rates_l_ha != last.rates_l_ha or command.open != last.open:
            self.command, self.wanted = command, values_for(implement, command)
        if self.sent == self.wanted:
            if now_s < self._repeat_s:
                return [], False
            self._repeat_s, self.sent = now_s + REPEAT_EVERY_S, {}
        return self._changes(implement), self.sent != self.wanted

    def _changes(self, implement: Implement) -> list[ProcessData]:
        wanted, sent = self.wanted, self.sent

        def urgency(variable: Variable) -> float:
            is_rate = variable in implement.rates
            if variable not in sent:
                return 0.0 if is_rate else -0.5
            return -abs(wanted[variable] - sent[variable]) if is_rate else -math.inf

        changed = [variable for variable, value in wanted.items() if sent.get(variable) != value]
        # Some room is left for questions, which a boom with many rates would crowd out for good.
        chosen = sorted(changed, key=urgency)[: BURST_FRAMES - 2]
        sent.update({variable: wanted[variable] for variable in chosen})
        return [(VALUE, variable, wanted[variable]) for variable in chosen]


def values_for(implement: Implement, command: Command) -> dict[Variable, int]:
    """The value of each switch and rate."""
    is_open, rates_l_ha, values = command.open, command.rates_l_ha, {}
    for variable, sections in implement.switches.items():
        word = _shut(variable, len(sections))
        for bit, at in enumerate(sections):
            word |= is_open[at] << 2 * bit
        values[variable] = word
    values |= dict.fromkeys(implement.masters, int(not command.is_all_off))
    for variable, sections in implement.rates.items():
        if len(sections) == 1:
            rate_l_ha = rates_l_ha[sections[0]]
        else:
            counted = [at for at in sections if is_open[at]] or sections
            rate_l_ha = sum([rates_l_ha[at] for at in counted]) / len(counted)
        values[variable] = round(rate_l_ha * UNITS_PER_L_HA)
    return values


def controls_of(implement: Implement) -> tuple[tuple[int, int, int], ...]:
    """The element, DDI and number of sections of all that must be set to stop the spray."""
    served = implement.switches | dict.fromkeys(implement.masters, ()) | implement.rates
    return tuple((*variable, len(sections)) for variable, sections in served.items())


def all_off_values(sprayer: KnownSprayer) -> dict[Variable, int]:
    """Every section off, then every rate 0."""
    return {(part, ddi): _shut((part, ddi), count) for part, ddi, count in sprayer.controls}


def _shut(variable: Variable, sections: int) -> int:
    is_word = variable[1] not in (TARGET_RATE, TARGET_STATE, ACTUAL_STATE)
    return -1 << 2 * sections if is_word else 0  # Both bits set: not installed.
