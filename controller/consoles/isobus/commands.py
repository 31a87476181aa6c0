"""Turn a command for the boom into process data values, and those into frames."""

from __future__ import annotations

import struct

from controller.consoles.base import Command, KnownSprayer
from controller.consoles.isobus.descriptor import (
    ACTUAL_STATE,
    TARGET_RATE,
    TARGET_STATE,
    Variable,
)
from controller.consoles.isobus.implement import Implement
from controller.consoles.isobus.server import ADDRESS, PROCESS_DATA
from controller.consoles.isobus.transport import EVERYONE, Frame

UNITS_PER_L_HA = 10_000
GROUND_SPEED = 0xFE49
FASTEST_MM_S = 0xFAFF
"""A greater value in a speed message means an error, or that the speed is not available."""


def process_data(address: int, command: int, variable: Variable, value: int) -> Frame:
    """A process data frame from the task controller. `value` may be signed or not."""
    element, ddi = variable
    data = struct.pack("<HHI", command | element << 4, ddi, value & 0xFFFFFFFF)
    return Frame.of(5, PROCESS_DATA, address, ADDRESS, data)


def speed_frame(speed_m_s: float, distance_m: float) -> Frame:
    """Ground-based speed and distance."""
    mm_s = min(round(abs(speed_m_s) * 1000), FASTEST_MM_S)
    mm = round(distance_m * 1000) % 0xFB000000
    data = struct.pack("<HIBB", mm_s, mm, 0xFF, 0xFC | (speed_m_s >= 0))
    return Frame.of(3, GROUND_SPEED, EVERYONE, ADDRESS, data)


def values_for(implement: Implement, command: Command) -> dict[Variable, int]:
    """The value of each switch and rate. A command for another boom counts as all off."""
    if len(command.open) != implement.count:
        command = Command.all_off(implement.count)
    is_open = command.open
    values = {
        variable: _shut(variable, len(sections))
        | sum(is_open[at] << 2 * bit for bit, at in enumerate(sections))
        for variable, sections in implement.switches.items()
    }
    values |= dict.fromkeys(implement.masters, int(not command.is_all_off))
    for variable, sections in implement.rates.items():
        counted = [at for at in sections if is_open[at]] or sections
        total_l_ha = sum(command.rates_l_ha[at] for at in counted)
        values[variable] = round(total_l_ha / len(counted) * UNITS_PER_L_HA)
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
