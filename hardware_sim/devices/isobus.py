"""An ISOBUS sprayer behind a serial CAN adapter (slcan).

It behaves as the example sprayer of AgIsoStack++ was seen to: it waits 6 s after power-up,
acknowledges success with FF, disconnects when it is refused, and keeps spraying when the task
controller falls silent. After a restart it comes back at another address.
"""

from __future__ import annotations

import math
import re
import struct
from binascii import unhexlify
from enum import Enum, auto
from functools import lru_cache

from hardware_sim.boom import Boom
from hardware_sim.devices.base import Device, Installation
from hardware_sim.devices.isobus_descriptor import (
    BY_TIME,
    ON_CHANGE,
    SETTABLE,
    Ddi,
    Variable,
    descriptor_of,
)
from hardware_sim.devices.isobus_variables import Variables
from hardware_sim.devices.isobus_wiring import Wiring

Pdu = tuple[int, bytes]
"""A PDU format and its eight data bytes."""

TP_CONTROL, TP_DATA, ETP_CONTROL, ETP_DATA = 0xEC, 0xEB, 0xC8, 0xC7

_PROCESS_DATA_PGN = b"\x00\xcb\x00"
_MOST_TP_BYTES = 1785
_WINDOW = 16

_FIRST_ADDRESS, _EVERYONE, _NOBODY = 0x80, 0xFF, 0xFE
_PROCESS_DATA, _REFUSAL, _REQUEST, _CLAIM, _BROADCAST = 0xCB, 0xE8, 0xEA, 0xEE, 0xFE
_WORKING_SET_MASTER = 0x0D
_CLAIM_PGN = b"\x00\xee\x00"
_TASK_CONTROLLER_FUNCTION = 130
_ASK_VALUE, _VALUE, _EVERY_MS, _ON_CHANGE, _SET_AND_ACKNOWLEDGE = 0x2, 0x3, 0x4, 0x8, 0xA
_ACKNOWLEDGE, _STATUS = 0xD, 0xE
_SUCCESS, _BAD_DDI, _BAD_TRIGGER, _NOT_SETTABLE, _BAD_VALUE = 0xFF, 0x04, 0x08, 0x10, 0x40

_START_UP_S = 6.0
_HEARTBEAT_S = 2.0
_PATIENCE_S = 2.0
_SILENCE_S = 6.0
_TICK_S = 0.1

_CAN_LINE = re.compile(rb"T([0-9A-Fa-f]{8})([0-8])([0-9A-Fa-f]*)\Z")
_PROCESS_VALUE = struct.Struct("<HHi")
# Most frames are repeats, so this many are kept ready in each direction.
_REMEMBERED = 512
_ADAPTER_LINE = re.compile(rb"[CO]|S\d|")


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


_WORKING = _Step.WORK


class IsobusDevice(Device):
    """The machine of the installation's descriptor, or else one that is made to fit the boom.

    Attributes:
        variables: Its modes, valves and meters.
    """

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
        self._address = _FIRST_ADDRESS + (1 + int(now_s) % 7 if now_s else 0)
        self._wiring = installation.wiring or Wiring.of(descriptor_of(boom.sprayer))
        self._name, self._parts = self._wiring.descriptor.name, self._wiring.descriptor.parts
        self.variables = Variables(self._wiring, boom, now_s)
        self._timed: dict[Variable, tuple[float, float]] = {}
        self._timed_due_s = math.inf
        self._watched: dict[Variable, int | None] = {}
        self._watched_state: object = None
        self._watches_rate = False

    def receive(self, data: bytes, now_s: float) -> bytes:
        """Answer the adapter's own commands, and the frames that it puts on the bus."""
        answers = b""
        for line in self._frames(data):
            if (frame := _frame_of(line)) is None:
                answers += b"\r" if _ADAPTER_LINE.fullmatch(line) else b"\a"
                continue
            pdu_format, target, source, payload = frame
            if target != self._address and target != _EVERYONE:
                continue
            if pdu_format != _PROCESS_DATA:
                answers += self._hear(pdu_format, target, source, payload, now_s)
            elif source == self._controller and len(payload) == 8:
                frames = self._process(payload, now_s)
                answers += self._to_controller(frames) if frames else b""
        return answers

    def tick(self, now_s: float) -> bytes:
        """Claim an address, connect or reconnect, and send heartbeats and reports."""
        self.next_s = now_s + _TICK_S
        lines = b""
        if not self._claimed or (self._controller is None and self._is_overdue(now_s)):
            self._claimed, self._asked_s = True, now_s
            lines = _line(_REQUEST, _EVERYONE, _CLAIM_PGN, _NOBODY) + self._claim()
        if now_s - self._status_s > _SILENCE_S or now_s < self._ready_s:
            self._step = _Step.STATUS
            return lines
        frames: list[Pdu] = []
        if self._step is not _WORKING and (self._step is _Step.STATUS or self._is_overdue(now_s)):
            lines += _line(_BROADCAST, _WORKING_SET_MASTER, _padded(b"\x01"), self._address)
            frames = self._connect(now_s)
        if now_s >= self._heartbeat_s + _HEARTBEAT_S:
            self._heartbeat_s = now_s
            frames.insert(0, (_PROCESS_DATA, b"\xff\xff\xff\xff\x01\x00\x00\x00"))
        if now_s >= self._timed_due_s - 1e-6:
            frames += self._timed_reports(now_s)
        if self._watched:
            frames += self._changes(now_s)
        return lines + self._to_controller(frames) if frames else lines

    def _claim(self) -> bytes:
        return _line(_CLAIM, _EVERYONE, self._name, self._address)

    def _is_overdue(self, now_s: float) -> bool:
        return now_s - self._asked_s > _PATIENCE_S

    def _hear(self, pdu_format: int, target: int, source: int, data: bytes, now_s: float) -> bytes:
        if pdu_format == _REQUEST and data[:3] == _CLAIM_PGN:
            return self._claim()
        if len(data) != 8:
            return b""
        if pdu_format == _CLAIM and data[5] == _TASK_CONTROLLER_FUNCTION and source != _NOBODY:
            self._controller = source
        if source != self._controller:
            return b""
        if pdu_format in (TP_CONTROL, ETP_CONTROL) and self._step is _Step.RECEIPT:
            self._asked_s = now_s
            return self._to_controller(self._upload.answer(pdu_format, data), priority=7)
        if (pdu_format, target, data[0], data[5:]) == (
            _REFUSAL,
            self._address,
            1,
            _PROCESS_DATA_PGN,
        ):
            self._step, self._ready_s = _Step.STATUS, now_s + _START_UP_S
        return b""

    def _process(self, data: bytes, now_s: float) -> list[Pdu]:
        head, ddi, value = _PROCESS_VALUE.unpack(data)
        command, variable = head & 0xF, (head >> 4, ddi)
        if command == _STATUS:
            self._status_s = now_s
        elif command < _ASK_VALUE:
            return self._handshake(data, now_s)
        elif self._step is _WORKING and command <= _SET_AND_ACKNOWLEDGE:
            answer = self._obey(command, variable, value, now_s)
            if command == _ASK_VALUE and answer == _SUCCESS:
                return [_message(_VALUE, variable, self.variables.read(variable, now_s))]
            if answer != _SUCCESS or command == _SET_AND_ACKNOWLEDGE:
                return [_message(_ACKNOWLEDGE, variable, answer - 0x100)]
        return []

    def _connect(self, now_s: float) -> list[Pdu]:
        self._timed, self._watched, self._watches_rate = {}, {}, False
        self.variables.leave_automatic()
        return self._ask(_Step.VERSION, b"\x00", now_s)

    def _ask(self, step: _Step, question: bytes, now_s: float) -> list[Pdu]:
        self._step, self._asked_s = step, now_s
        return [(_PROCESS_DATA, _padded(question))]

    def _handshake(self, data: bytes, now_s: float) -> list[Pdu]:
        match self._step, data[0], data[1]:
            case _, 0x00, _:
                sizes = min(len(self._wiring.sections), 255), min(len(self._wiring.meters()), 255)
                return [(_PROCESS_DATA, bytes([0x10, 4, 0xFF, 0x15, 0, 1, *sizes]))]
            case _Step.VERSION, 0x10, version:
                self._pool = self._wiring.descriptor.pool(version)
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
        number, ddi = variable
        if number not in self._parts or ddi not in (part := self._parts[number]).variables:
            return _BAD_DDI
        flags, triggers = part.variables[ddi]
        if command in (_VALUE, _SET_AND_ACKNOWLEDGE):
            if not flags & SETTABLE:
                return _NOT_SETTABLE
            if value < 0 and ddi == Ddi.TARGET_RATE:
                return _BAD_VALUE
            self.variables.write(variable, value, now_s)
        elif command == _EVERY_MS and triggers & BY_TIME:
            self._timed[variable], self._timed_due_s = (value / 1000, now_s), now_s
        elif command == _ON_CHANGE and triggers & ON_CHANGE:
            if self.variables.can_change(variable):
                self._watched[variable] = self._watched_state = None
                self._watches_rate |= ddi == Ddi.ACTUAL_RATE
        elif command != _ASK_VALUE:
            return _BAD_TRIGGER
        return _SUCCESS

    def _timed_reports(self, now_s: float) -> list[Pdu]:
        frames, next_s = [], math.inf
        for variable, (interval_s, due_s) in self._timed.items():
            if interval_s <= 0:
                continue
            if now_s >= due_s - 1e-6:
                self._timed[variable] = interval_s, (due_s := now_s + interval_s)
                frames.append(_message(_VALUE, variable, self.variables.read(variable, now_s)))
            if due_s < next_s:
                next_s = due_s
        self._timed_due_s = next_s
        return frames

    def _changes(self, now_s: float) -> list[Pdu]:
        frames: list[Pdu] = []
        state = self.variables.switching_state(now_s)
        if state == self._watched_state and not self._watches_rate:
            return frames
        self._watched_state = state
        for variable, reported in self._watched.items():
            if (value := self.variables.read(variable, now_s)) != reported:
                self._watched[variable] = value
                frames.append(_message(_VALUE, variable, value))
        return frames

    def _to_controller(self, frames: list[Pdu], priority: int = 6) -> bytes:
        lines, target = b"", self._controller or 0
        for kind, data in frames:
            lines += _line(kind, target, data, self._address, priority)
        return lines


@lru_cache(_REMEMBERED)
def _frame_of(line: bytes) -> tuple[int, int, int, bytes] | None:
    """The PDU format, target, source and data of the frame that ends an slcan line."""
    if not (match := _CAN_LINE.search(line)):
        return None
    identifier, size, data = match.groups()
    if len(data) != 2 * int(size):
        return None
    _, pdu_format, target, source = unhexlify(identifier)
    return pdu_format, target, source, unhexlify(data)


def _padded(data: bytes) -> bytes:
    return data.ljust(8, b"\xff")


@lru_cache(_REMEMBERED)
def _message(command: int, variable: Variable, value: int) -> Pdu:
    element, ddi = variable
    return _PROCESS_DATA, struct.pack("<HHI", element << 4 | command, ddi, value & 0xFFFFFFFF)


@lru_cache(_REMEMBERED)
def _line(pdu_format: int, target: int, data: bytes, source: int, priority: int = 6) -> bytes:
    identifier = priority << 26 | pdu_format << 16 | target << 8 | source
    return f"T{identifier:08X}{len(data)}{data.hex().upper()}\r".encode()
