"""Shut a sprayer that is still connected to an earlier run, without having its description.

Its description comes only once it has connected again, which takes some 8 s. Until then it obeys,
and what it reports shows where its controls are. Nothing but "off" is ever set.
"""

from __future__ import annotations

from controller.consoles.isobus.connection import REQUEST_VALUE, VALUE, ProcessData
from controller.consoles.isobus.descriptor import (
    ACTUAL_RATE,
    ACTUAL_STATES,
    TARGET_RATE,
    TARGET_STATES,
    Variable,
    device_class,
)
from controller.consoles.isobus.implement import OTHER_MACHINES, SPRAYER, TRACTOR
from controller.consoles.isobus.server import Client

# Every real sprayer seen has its boom among its first few elements.
_LIKELY_BOOMS = range(16)
_WORDS, _LOW_BITS, _NOT_INSTALLED = 16, 0x55555555, 3


def may_spray_on(client: Client) -> bool:
    """Whether a client is left over from an earlier run, and may be a sprayer."""
    return client.is_left_over and device_class(client.name or 0) not in (TRACTOR, *OTHER_MACHINES)


class LeftOn:
    """Finds and shuts the controls of one such client."""

    def __init__(self) -> None:
        self._meters: list[int] = []
        self._asked: set[Variable] = set()
        self._shut: set[Variable] = set()

    def questions(self, name: int | None) -> list[ProcessData]:
        """Ask for the sections' states, once its NAME or a rate shows that it sprays."""
        if name is None or not (self._meters or device_class(name) == SPRAYER):
            return []
        return self._ask([(part, ACTUAL_STATES) for part in (*self._meters, *_LIKELY_BOOMS)])

    def stop_rate(self, variable: Variable, value: int) -> list[ProcessData]:
        """Take a value. If it is a flow, set rate 0 on the element that reports it."""
        element, ddi = variable
        if ddi != ACTUAL_RATE or value <= 0:
            return []
        if element not in self._meters:
            self._meters.append(element)
        return [(VALUE, (element, TARGET_RATE), 0)]

    def stop_sections(self, variable: Variable, value: int) -> list[ProcessData]:
        """Take a value. If it is a word of states with one open, shut that word's sections."""
        absent = value & value >> 1 & _LOW_BITS
        if variable not in self._asked or variable in self._shut or value & _LOW_BITS == absent:
            return []
        self._shut.add(variable)
        # Older machines take commands in the variable that newer ones only report in.
        target = variable[0], variable[1] - ACTUAL_STATES + TARGET_STATES
        return [(VALUE, switch, absent * _NOT_INSTALLED) for switch in (target, variable)]

    def ask_for_more(self, variable: Variable, value: int) -> list[ProcessData]:
        """Take a value. If it is a full word of states, ask for the next."""
        element, ddi = variable
        is_last = value >> 30 & 3 == _NOT_INSTALLED or ddi == ACTUAL_STATES + _WORDS - 1
        return [] if is_last or variable not in self._asked else self._ask([(element, ddi + 1)])

    def _ask(self, variables: list[Variable]) -> list[ProcessData]:
        new = [variable for variable in dict.fromkeys(variables) if variable not in self._asked]
        self._asked.update(new)
        return [(REQUEST_VALUE, variable, -1) for variable in new]
