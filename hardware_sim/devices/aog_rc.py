"""AOG_RC rate modules with the serial firmware of February 2024, or the UDP one of August 2026."""

from __future__ import annotations

import math
from typing import ClassVar

from hardware_sim.boom import Boom
from hardware_sim.devices.base import Device, Installation
from prescription.base.errors import InputError

MOST_LOOPS = 16

_RATE, _RELAYS, _FEEDBACK = b"\xf4\x7e", b"\xf5\x7e", b"\x90\x7e"
_CONTROL_TYPES = {0: "standard", 1: "fast-close", 2: "motor", 5: "timed-fast-close"}
_RESET, _MASTER, _AUTO = 0x01, 0x10, 0x40
_PINS_VALID = 0x80
_MOST_WAITING = 50
_RELAYS_PER_MODULE = 16
_FEEDBACK_S = 0.2
_SILENCE_S = 4.0


class AogRcDevice(Device):
    """Flow loops, two to a module, and a relay for each section.

    Loop k is sensor k % 2 of module k // 2, and a module's first relay is its first section.
    """

    baud = 38400
    lengths: ClassVar[dict[bytes, int]] = {_RATE: 14, _RELAYS: 10}
    most_waiting: ClassVar[float] = _MOST_WAITING

    def __init__(self, boom: Boom, installation: Installation, now_s: float) -> None:
        super().__init__(boom, installation, now_s)
        count, loops = len(self._sections), installation.rate_loops
        if (
            count % loops
            or loops > MOST_LOOPS
            or count // loops * min(loops, 2) > _RELAYS_PER_MODULE
        ):
            raise InputError(
                "{count} sections do not fit {loops} AOG_RC rate loops: each of at most "
                "{limit} loops needs as many sections as the others, and a module of two "
                "loops has {relays_per_module} relays. Change {--rate-loops} or {--sections}.",
                "rate_loops",
                count=count,
                loops=loops,
                limit=MOST_LOOPS,
                relays_per_module=_RELAYS_PER_MODULE,
            )
        self.next_s = now_s + _FEEDBACK_S
        size = count // loops
        self._loops = [range(first, first + size) for first in range(0, count, size)]
        self._true_pulses_per_l = installation.meter_pulses_per_l
        self._pulses_per_l = [self._true_pulses_per_l] * loops
        self._targets_l_min = [0.0] * loops
        self._totals_l = [0.0] * loops
        self._heard_s = [-math.inf] * loops
        self._relays = [0] * math.ceil(loops / 2)
        self._running = [False] * len(self._relays)
        self._powered, self._inverted = self._relays.copy(), self._relays.copy()
        self._installation, self._regulates = installation, [True] * loops
        self._flows_l_min = [0.0] * loops

    def receive(self, data: bytes, now_s: float) -> bytes:
        """Obey each whole frame. The firmware throws away a burst of more than 50 bytes."""
        waiting = self._unread + data
        if len(waiting) > self.most_waiting:
            waiting = b""
        while len(waiting) >= (length := self.lengths.get(waiting[:2], 2)):
            if (
                waiting[:2] in self.lengths
                and sum(waiting[: length - 1]) & 0xFF == waiting[length - 1]
            ):
                self._obey(waiting[:length], now_s)
                waiting = waiting[length:]
            else:
                waiting = waiting[1:]
        self._unread = waiting
        self._drive(now_s)
        return b""

    def tick(self, now_s: float) -> bytes:
        """Feedback for each loop."""
        self.next_s = now_s + _FEEDBACK_S
        self._drive(now_s)
        frames = []
        for number, loop in enumerate(self._loops):
            module, sensor = divmod(number, 2)
            flow_l_min = self._boom.flow_l_min(now_s, loop) / self._meter_error(number)
            self._totals_l[number] += flow_l_min * _FEEDBACK_S / 60
            counts = _three_bytes(flow_l_min * 1000) + _three_bytes(self._totals_l[number] * 10)
            start = _FEEDBACK + bytes([module << 4 | sensor]) + counts + bytes(2)
            frames.append(self._feedback(start, number, flow_l_min, now_s))
        return b"".join(frames)

    def _feedback(self, start: bytes, number: int, flow_l_min: float, now_s: float) -> bytes:
        commanded = sum(alive << bit for bit, alive in enumerate(self._alive(number // 2, now_s)))
        frame = start + bytes([_PINS_VALID | commanded])
        return ",".join(map(str, [*frame, sum(frame) & 0xFF])).encode() + b"\r\n"

    def _obey(self, frame: bytes, now_s: float) -> None:
        module, sensor = divmod(frame[2], 16)
        number = 2 * module + sensor
        if sensor > 1 or number >= len(self._loops):
            return
        if frame[:2] == _RELAYS:
            self._relays[module] = int.from_bytes(frame[3:5], "little")
            self._powered[module] = int.from_bytes(frame[5:7], "little")
            self._inverted[module] = int.from_bytes(frame[7:9], "little")
            return
        self._targets_l_min[number] = int.from_bytes(frame[3:6], "little") / 1000
        self._pulses_per_l[number] = int.from_bytes(frame[6:9], "little") / 1000
        self._heard_s[number] = now_s
        self._regulates[number] = _CONTROL_TYPES.get(frame[9] >> 1 & 7) == self._installation.valve
        self._running[module] = frame[9] & (_MASTER | _AUTO) == _MASTER | _AUTO
        if frame[9] & _RESET:
            self._totals_l[number] = 0.0

    def _alive(self, module: int, now_s: float) -> list[bool]:
        return [now_s - heard_s < _SILENCE_S for heard_s in self._heard_s[2 * module :][:2]]

    def _meter_error(self, number: int) -> float:
        """True flow over measured flow, if the host has the calibration wrong."""
        return self._pulses_per_l[number] / self._true_pulses_per_l or 1.0

    def _energised(self, module: int, now_s: float) -> int:
        held = self._running[module] and any(self._alive(module, now_s))
        return (self._relays if held else self._inverted)[module] | self._powered[module]

    def _drive(self, now_s: float) -> None:
        valves, shuts = [], self._installation.inverted_relays
        for number, loop in enumerate(self._loops):
            module, sensor = divmod(number, 2)
            relays = self._energised(module, now_s) >> sensor * len(loop)
            valves += [bool(relays >> bit & 1) != shuts for bit in range(len(loop))]
            applies = self._running[module] and self._alive(module, now_s)[sensor]
            if not self._regulates[number]:
                continue  # Assumed: under another type's control law, it stays where it is.
            if applies or self._installation.valve == "standard":
                self._flows_l_min[number] = self._targets_l_min[number] * self._meter_error(number)
            else:
                self._flows_l_min[number] = 0.0
        self._boom.set_flows(now_s, self._loops, self._flows_l_min)
        self._boom.set_valves(now_s, valves)


class AogRcUdpDevice(AogRcDevice):
    """The same on 10 Mbit/s Ethernet. Master off no longer releases the relays."""

    baud = 10_000_000
    lengths: ClassVar[dict[bytes, int]] = {_RATE: 14, _RELAYS: 11}
    most_waiting = math.inf

    def _feedback(self, start: bytes, number: int, flow_l_min: float, now_s: float) -> bytes:
        tenths_hz = round(flow_l_min * self._pulses_per_l[number] / 6) & 0xFFFF
        commanded = self._alive(number // 2, now_s)[number % 2]
        frame = start + bytes([commanded]) + tenths_hz.to_bytes(2, "little")
        return frame + bytes([sum(frame) & 0xFF])

    def _energised(self, module: int, now_s: float) -> int:
        if any(self._alive(module, now_s)):
            return self._relays[module]
        return self._powered[module] | self._inverted[module]


def _three_bytes(value: float) -> bytes:
    return (round(value) & 0xFFFFFF).to_bytes(3, "little")
