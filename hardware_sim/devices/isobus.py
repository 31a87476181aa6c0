"""An ISOBUS sprayer behind a serial CAN adapter (slcan).

It behaves as the example sprayer of AgIsoStack++ was seen to: it waits 6 s after power-up,
acknowledges success with FF, and keeps spraying when the task controller falls silent.
"""

from __future__ import annotations

import math
import re
import struct
from enum import Enum, auto
from functools import lru_cache

from hardware_sim.boom import Boom
from hardware_sim.devices.base import Device, Installation
from hardware_sim.devices.isobus_descriptor import (
    BOOM_ELEMENT,
    NAME,
    SECTIONS_PER_WORD,
    Ddi,
    bins_of,
    pool_of,
)

Pdu = tuple[int, bytes]
"""A PDU format and its eight data bytes."""

TP_CONTROL, TP_DATA, ETP_CONTROL, ETP_DATA = 0xEC, 0xEB, 0xC8, 0xC7

_PROCESS_DATA_PGN = b"\x00\xcb\x00"
_MOST_TP_BYTES = 1785
_WINDOW = 16

_ADDRESS, _EVERYONE, _NOBODY = 0x80, 0xFF, 0xFE
_PROCESS_DATA, _REQUEST, _CLAIM, _BROADCAST = 0xCB, 0xEA, 0xEE, 0xFE
_WORKING_SET_MASTER = 0x0D
_CLAIM_PGN = b"\x00\xee\x00"
_TASK_CONTROLLER_FUNCTION = 130
_ASK_VALUE, _VALUE, _EVERY_MS, _ON_CHANGE, _SET_AND_ACKNOWLEDGE = 0x2, 0x3, 0x4, 0x8, 0xA
_ACKNOWLEDGE, _STATUS = 0xD, 0xE
_SUCCESS, _BAD_DDI, _BAD_TRIGGER, _NOT_SETTABLE, _BAD_VALUE = 0xFF, 0x04, 0x08, 0x10, 0x40
_COUNTS_PER_L_HA = 10_000

_START_UP_S = 6.0
_HEARTBEAT_S = 2.0
_PATIENCE_S = 2.0
_SILENCE_S = 6.0
_TICK_S = 0.1

_CAN_LINE = re.compile(rb"T([0-9A-Fa-f]{8})([0-8])((?:[0-9A-Fa-f]{2})*)\Z")
_ADAPTER_LINE = re.compile(rb"[CO]|S\d|")

Variable = tuple[int, int]
"""An element number and a DDI."""


class Upload:
    """One long process-data message on its way to the task controller."""

    def __init__(self, message: bytes) -> None:
        self._size = len(message)
        self._packets = [message[at : at + 7].ljust(7, b"\xff") for at in range(0, self._size, 7)]
        self._extended = self._size > _MOST_TP_BYTES

    def request(self) -> Pdu:
        """The request to send."""
        if self._extended:
            return ETP_CONTROL, b"\x14" + self._size.to_bytes(4, "little") + _PROCESS_DATA_PGN
        head = b"\x10" + self._size.to_bytes(2, "little") + bytes([len(self._packets), _WINDOW])
        return TP_CONTROL, head + _PROCESS_DATA_PGN

    def answer(self, pdu_format: int, data: bytes) -> list[Pdu]:
        """The packets that a clear-to-send asks for. Any other frame gets none."""
        clear_to_send = (ETP_CONTROL, 0x15) if self._extended else (TP_CONTROL, 0x11)
        if (pdu_format, data[0]) != clear_to_send or data[5:] != _PROCESS_DATA_PGN:
            return []
        sent = (int.from_bytes(data[2:5], "little") if self._extended else data[2]) - 1
        window = self._packets[sent:][: min(data[1], _WINDOW)] if sent >= 0 else []
        if not self._extended:
            return [(TP_DATA, bytes([n]) + packet) for n, packet in enumerate(window, sent + 1)]
        offset = bytes([0x16, len(window)]) + sent.to_bytes(3, "little", signed=True)
        packets = [(ETP_DATA, bytes([n]) + packet) for n, packet in enumerate(window, 1)]
        return [(ETP_CONTROL, offset + _PROCESS_DATA_PGN), *packets] if window else []


class _Step(Enum):
    """What the sprayer is waiting for."""

    STATUS = auto()
    VERSION = auto()
    LABEL = auto()
    LEAVE_TO_SEND = auto()
    RECEIPT = auto()
    ACTIVATION = auto()
    WORK = auto()


class IsobusDevice(Device):
    """A rate for each section if the boom can do that, and otherwise one for the boom."""

    baud = 115_200
    frame_end = b"\r"

    def __init__(self, boom: Boom, installation: Installation, now_s: float) -> None:
        super().__init__(boom, installation, now_s)
        self.next_s = now_s
        self._ready_s = now_s + _START_UP_S
        self._claimed = False
        self._controller: int | None = None
        self._status_s = self._heartbeat_s = -math.inf
        self._step, self._asked_s = _Step.STATUS, now_s
        self._pool = b""
        self._upload = Upload(b"")
        self._bins = bins_of(boom.sprayer)
        self._words = range(math.ceil(len(self._sections) / SECTIONS_PER_WORD))
        self._rates_l_ha = [0.0 for _ in self._sections]
        self._valves = [False for _ in self._sections]
        self._settings: dict[Variable, int] = {
            (BOOM_ELEMENT, Ddi.SECTION_CONTROL): 0,
            **{(BOOM_ELEMENT, Ddi.TARGET_SECTIONS + word): 0 for word in self._words},
            **{(element, Ddi.PRESCRIPTION_CONTROL): 0 for element in self._bins},
            **{(element, Ddi.TARGET_RATE): 0 for element in self._bins},
        }
        self._timed: dict[Variable, tuple[float, float]] = {}
        self._watched: dict[Variable, int | None] = {}
        boom.set_rates(now_s, self._rates_l_ha)

    def receive(self, data: bytes, now_s: float) -> bytes:
        """Answer the adapter's own commands, and the frames that it puts on the bus."""
        answers = []
        for line in self._frames(data):
            if (match := _CAN_LINE.search(line)) and len(match[3]) == 2 * int(match[2]):
                answers.append(
                    self._hear(int(match[1], 16), bytes.fromhex(match[3].decode()), now_s)
                )
            else:
                answers.append(b"\r" if _ADAPTER_LINE.fullmatch(line) else b"\a")
        return b"".join(answers)

    def tick(self, now_s: float) -> bytes:
        """Claim an address, connect or reconnect, and send heartbeats and reports."""
        self.next_s = now_s + _TICK_S
        lines = b""
        if not self._claimed or (self._controller is None and self._is_overdue(now_s)):
            self._claimed, self._asked_s = True, now_s
            lines = _line(_REQUEST, _EVERYONE, _CLAIM_PGN, _NOBODY) + _line(_CLAIM, _EVERYONE, NAME)
        if now_s - self._status_s > _SILENCE_S or now_s < self._ready_s:
            self._step = _Step.STATUS
            return lines
        frames: list[Pdu] = []
        if self._step is _Step.STATUS or (self._step is not _Step.WORK and self._is_overdue(now_s)):
            lines += _line(_BROADCAST, _WORKING_SET_MASTER, _padded(b"\x01"))
            frames = self._connect(now_s)
        if now_s >= self._heartbeat_s + _HEARTBEAT_S:
            self._heartbeat_s = now_s
            frames.insert(0, (_PROCESS_DATA, b"\xff\xff\xff\xff\x01\x00\x00\x00"))
        return lines + self._to_controller(frames + self._reports(now_s))

    def _is_overdue(self, now_s: float) -> bool:
        return now_s - self._asked_s > _PATIENCE_S

    def _hear(self, identifier: int, data: bytes, now_s: float) -> bytes:
        pdu_format, target, source = (identifier & 0xFFFFFF).to_bytes(3, "big")
        if target not in (_ADDRESS, _EVERYONE):
            return b""
        if pdu_format == _REQUEST and data[:3] == _CLAIM_PGN:
            return _line(_CLAIM, _EVERYONE, NAME)
        if len(data) != 8:
            return b""
        if pdu_format == _CLAIM and data[5] == _TASK_CONTROLLER_FUNCTION and source != _NOBODY:
            self._controller = source
        if source != self._controller:
            return b""
        if pdu_format in (TP_CONTROL, ETP_CONTROL) and self._step is _Step.RECEIPT:
            self._asked_s = now_s
            return self._to_controller(self._upload.answer(pdu_format, data), priority=7)
        if pdu_format != _PROCESS_DATA:
            return b""
        return self._to_controller(self._process(data, now_s))

    def _process(self, data: bytes, now_s: float) -> list[Pdu]:
        head, ddi, value = struct.unpack("<HHi", data)
        command, variable = head & 0xF, (head >> 4, ddi)
        if command == _STATUS:
            self._status_s = now_s
        elif command < _ASK_VALUE:
            return self._handshake(data, now_s)
        elif self._step is _Step.WORK and command <= _SET_AND_ACKNOWLEDGE:
            if command == _ASK_VALUE and (known := self._value(variable, now_s)) is not None:
                return [_message(_VALUE, variable, known)]
            answer = self._obey(command, variable, value, now_s)
            if answer != _SUCCESS or command == _SET_AND_ACKNOWLEDGE:
                return [_message(_ACKNOWLEDGE, variable, answer - 0x100)]
        return []

    def _connect(self, now_s: float) -> list[Pdu]:
        self._timed, self._watched = {}, {}
        self._settings = dict.fromkeys(self._settings, 0)
        return self._ask(_Step.VERSION, b"\x00", now_s)

    def _ask(self, step: _Step, question: bytes, now_s: float) -> list[Pdu]:
        self._step, self._asked_s = step, now_s
        return [(_PROCESS_DATA, _padded(question))]

    def _handshake(self, data: bytes, now_s: float) -> list[Pdu]:
        match self._step, data[0], data[1]:
            case _, 0x00, _:
                sizes = min(len(self._sections), 255), min(len(self._bins), 255)
                return [(_PROCESS_DATA, bytes([0x10, 4, 0xFF, 0x15, 0, 1, *sizes]))]
            case _Step.VERSION, 0x10, version:
                self._pool = pool_of(self._boom.sprayer, self._boom.delays, version)
                return self._ask(_Step.LABEL, b"\x01", now_s)
            case _Step.LABEL, 0x11, _:
                size = len(self._pool).to_bytes(4, "little")
                return self._ask(_Step.LEAVE_TO_SEND, b"\x41" + size, now_s)
            case _Step.LEAVE_TO_SEND, 0x51, 0:
                self._step, self._asked_s = _Step.RECEIPT, now_s
                self._upload = Upload(b"\x61" + self._pool)
                return [self._upload.request()]
            case _Step.RECEIPT, 0x71, 0:
                return self._ask(_Step.ACTIVATION, b"\x81", now_s)
            case _Step.ACTIVATION, 0x91, 0:
                self._step = _Step.WORK
        return []

    def _obey(self, command: int, variable: Variable, value: int, now_s: float) -> int:
        if command in (_VALUE, _SET_AND_ACKNOWLEDGE) and variable in self._settings:
            return self._set(variable, value, now_s)
        if self._value(variable, now_s) is None:
            return _BAD_DDI
        if command == _EVERY_MS:
            self._timed[variable] = value / 1000, now_s
        elif command == _ON_CHANGE:
            self._watched[variable] = None
        else:
            return _NOT_SETTABLE if command in (_VALUE, _SET_AND_ACKNOWLEDGE) else _BAD_TRIGGER
        return _SUCCESS

    def _set(self, variable: Variable, value: int, now_s: float) -> int:
        element, ddi = variable
        if ddi == Ddi.TARGET_RATE:
            if value < 0:
                return _BAD_VALUE
            if self._settings[element, Ddi.PRESCRIPTION_CONTROL] != 1:
                return _NOT_SETTABLE
            for section in self._bins[element]:
                self._rates_l_ha[section] = value / _COUNTS_PER_L_HA
            self._boom.set_rates(now_s, self._rates_l_ha)
        elif ddi >= Ddi.TARGET_SECTIONS:
            if self._settings[element, Ddi.SECTION_CONTROL] != 1:
                return _NOT_SETTABLE
            first = (ddi - Ddi.TARGET_SECTIONS) * SECTIONS_PER_WORD
            for pair, section in enumerate(self._sections[first : first + SECTIONS_PER_WORD]):
                if (state := value >> 2 * pair & 3) < 2:
                    self._valves[section] = state == 1
            self._boom.set_valves(now_s, self._valves)
        self._settings[variable] = value
        return _SUCCESS

    def _value(self, variable: Variable, now_s: float) -> int | None:
        element, ddi = variable
        if ddi == Ddi.ACTUAL_RATE and element in self._bins:
            counts = self._boom.rate_l_ha(now_s, self._bins[element]) * _COUNTS_PER_L_HA
            return min(round(counts), 2**31 - 1)
        if element == BOOM_ELEMENT and ddi - Ddi.ACTUAL_SECTIONS in self._words:
            first = (ddi - Ddi.ACTUAL_SECTIONS) * SECTIONS_PER_WORD
            return _condensed(*self._boom.valves(now_s)[first : first + SECTIONS_PER_WORD])
        if variable == (0, Ddi.WORK_STATE):
            return int(any(self._boom.valves(now_s)))
        return self._settings.get(variable)

    def _reports(self, now_s: float) -> list[Pdu]:
        frames = []
        for variable, (interval_s, due_s) in self._timed.items():
            if interval_s > 0 and now_s >= due_s - 1e-6:
                self._timed[variable] = interval_s, now_s + interval_s
                frames.append(_message(_VALUE, variable, self._value(variable, now_s) or 0))
        for variable, reported in self._watched.items():
            if (value := self._value(variable, now_s) or 0) != reported:
                self._watched[variable] = value
                frames.append(_message(_VALUE, variable, value))
        return frames

    def _to_controller(self, frames: list[Pdu], priority: int = 6) -> bytes:
        target = self._controller or 0
        return b"".join([_line(kind, target, data, priority=priority) for kind, data in frames])


@lru_cache(maxsize=256)
def _condensed(*valves: bool) -> int:
    """Two bits for each section, and 11 where there is none."""
    return -1 << 2 * len(valves) | sum(on << 2 * pair for pair, on in enumerate(valves))


def _padded(data: bytes) -> bytes:
    return data.ljust(8, b"\xff")


def _message(command: int, variable: Variable, value: int) -> Pdu:
    element, ddi = variable
    return _PROCESS_DATA, struct.pack("<HHI", element << 4 | command, ddi, value & 0xFFFFFFFF)


def _line(
    pdu_format: int, target: int, data: bytes, source: int = _ADDRESS, priority: int = 6
) -> bytes:
    identifier = priority << 26 | pdu_format << 16 | target << 8 | source
    return f"T{identifier:08X}{len(data)}{data.hex().upper()}\r".encode()
