"""Turn a command for the boom into process data values, and those into frames."""

from __future__ import annotations

import struct
from binascii import hexlify
from functools import lru_cache

from controller.consoles.base import Command, KnownSprayer
from controller.consoles.isobus.connection import ProcessData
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
FASTEST_MM_S = 0xFAFF
"""A greater value in a speed message means an error, or that the speed is not available."""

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


def speed_line(speed_m_s: float, distance_m: float) -> bytes:
    """Ground-based speed and distance, as an slcan line."""
    mm_s, mm = round(abs(speed_m_s) * 1000), round(distance_m * 1000) % 0xFB000000
    mm_s = mm_s if mm_s < FASTEST_MM_S else FASTEST_MM_S
    return _SPEED_LINE % hexlify(_SPEED.pack(mm_s, mm, 0xFF, 0xFC | (speed_m_s >= 0))).upper()


def gives_speed(frame: Frame) -> bool:
    """Whether another device's speed message holds a speed."""
    return int.from_bytes(frame.data[:2], "little") <= FASTEST_MM_S


def values_for(implement: Implement, command: Command) -> dict[Variable, int]:
    """The value of each switch and rate. A command for another boom counts as all off."""
    if len(command.open) != implement.count:
        command = Command.all_off(implement.count)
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
