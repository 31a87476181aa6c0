"""AOG_RC rate modules, in the serial generation of their firmware (2024).

A module regulates a flow, not a rate, so the flow is worked out here from speed and open width.
"""

from __future__ import annotations

import math
import struct

from controller.consoles.base import Command, Console, Lines
from controller.settings import Settings
from prescription.base.errors import InputError

MAX_LOOPS = 16
RELAYS_PER_MODULE = 16
MAX_24_BITS = 0xFFFFFF
REPEAT_EVERY_S = 0.2
# A module throws away all that it has not read once more than 50 bytes wait.
BURST_BYTES, BURST_EVERY_S = 28, 0.04

_RATE, _RELAYS, _FEEDBACK = 32500, 32501, 32400
_MASTER_ON, _AUTO = 0x10, 0x40
_FLOW_CHANGE = 0.01


def rate_frame(loop: int, flow_l_min: float, pulses_per_l: float, *, master: bool) -> bytes:
    """The target of one flow loop, of which a module has two. Too great a flow is capped."""
    return _with_sum(
        struct.pack("<HB", _RATE, loop // 2 * 16 + loop % 2)
        + min(round(flow_l_min * 1000), MAX_24_BITS).to_bytes(3, "little")
        + round(pulses_per_l * 1000).to_bytes(3, "little")
        + bytes([_AUTO | _MASTER_ON * master, 0, 0, 0])
    )


def relay_frame(module: int, states: list[bool]) -> bytes:
    """The section relays of one module."""
    bits = sum(state << relay for relay, state in enumerate(states))
    return _with_sum(struct.pack("<HBHHH", _RELAYS, module * 16, bits, 0, 0))


def _with_sum(body: bytes) -> bytes:
    return body + bytes([sum(body) & 0xFF])


class AogRc(Console):
    """Keeps each loop's flow and each module's relays up to date, a few bytes at a time."""

    name = "an AOG_RC module"
    baud = 38400
    timeout_s = 4.0
    wire_delay_s = BURST_EVERY_S
    rate_step_l_ha = 0.001
    max_rate_l_ha = 9999.0

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        count, loops = len(settings.sections_m), settings.rate_loops
        if not 1 <= loops <= min(count, MAX_LOOPS) or count % loops:
            raise InputError(
                f"{count} sections cannot be shared evenly among {loops} flow loops "
                f"(at most {MAX_LOOPS}). Correct --rate-loops.",
                "rate_loops",
            )
        if not 0 < settings.meter_pulses_per_l * 1000 <= MAX_24_BITS:
            raise InputError("A flow meter gives up to 16,777 pulses per litre.", "meter_pulses")
        each = count // loops
        self.channels = tuple(tuple(range(at, at + each)) for at in range(0, count, each))
        self._modules = [slice(at, at + 2 * each) for at in range(0, count, 2 * each)]
        if min(count, 2 * each) > RELAYS_PER_MODULE:
            raise InputError(
                f"An AOG_RC module switches at most {RELAYS_PER_MODULE} sections, and has two flow "
                f"loops. Correct --sections ({count}) or --rate-loops ({loops}).",
                "sections",
            )
        self._lines = Lines()
        self._module_heard_s = [-math.inf] * len(self._modules)
        self._litres_per_min_at_1_l_ha = [0.0] * loops
        # For each loop and then each module: what was last sent, and when.
        self._sent: list[tuple[object, float]] = [(None, -math.inf)] * (loops + len(self._modules))

    def receive(self, data: bytes, now_s: float) -> None:
        """Take lines of decimal bytes from the modules."""
        for line in self._lines.feed(data):
            try:
                values = bytes(int(number) for number in line.strip().rstrip(b",").split(b","))
            except ValueError:
                continue
            if len(values) in (13, 15) and values == _with_sum(values[:-1]):
                self._read(values, now_s)

    def all_off_frames(self) -> list[bytes]:
        """Master off for each module, which alone releases its relays, and then the rest."""
        loops, pulses_per_l = len(self.channels), self.settings.meter_pulses_per_l
        order = [*range(0, loops, 2), *range(1, loops, 2)]
        frames = [rate_frame(loop, 0.0, pulses_per_l, master=False) for loop in order]
        frames += [relay_frame(module, []) for module in range(len(self._modules))]
        return [b"".join(frames[at : at + 2]) for at in range(0, len(frames), 2)]

    def gap_s(self, frame: bytes) -> float:
        """A module must have read one burst before the next comes."""
        return BURST_EVERY_S

    def _sent_all_off(self, now_s: float) -> None:
        self._sent = [(None, now_s)] * len(self._sent)

    def _routine(self, command: Command, now_s: float) -> bytes:
        wanted = self._wanted(command)
        loops = len(self.channels)
        due_s = [
            sent_s if _differs(value, sent) else sent_s + REPEAT_EVERY_S
            for value, (sent, sent_s) in zip(wanted, self._sent, strict=True)
        ]

        def urgency(item: int) -> tuple[bool, float]:
            switches = item >= loops and wanted[item] != self._sent[item][0]
            return not switches, due_s[item]

        due = sorted((item for item, at_s in enumerate(due_s) if at_s <= now_s), key=urgency)
        self.next_due_s = min(due_s)
        data = b""
        for item in sorted(due[: BURST_BYTES // 14]):
            self._sent[item] = wanted[item], now_s
            if item < loops:
                master = any(command.open[self._modules[item // 2]])
                pulses_per_l = self.settings.meter_pulses_per_l
                data += rate_frame(item, self._flow(command, item), pulses_per_l, master=master)
            else:
                data += relay_frame(item - loops, list(command.open[self._modules[item - loops]]))
        return data

    def _wanted(self, command: Command) -> list[object]:
        km_h = max(command.speed_m_s or 0.0, 0.0) * 3.6
        ratios = command.speed_ratios or (1.0,) * len(self.sections_m)
        for loop, channel in enumerate(self.channels):
            width_m = sum(self.sections_m[at] * ratios[at] for at in channel if command.open[at])
            self._litres_per_min_at_1_l_ha[loop] = km_h * width_m / 600
        flows: list[object] = [self._flow(command, loop) for loop in range(len(self.channels))]
        return flows + [command.open[module] for module in self._modules]

    def _flow(self, command: Command, loop: int) -> float:
        return command.rates_l_ha[self.channels[loop][0]] * self._litres_per_min_at_1_l_ha[loop]

    def _read(self, values: bytes, now_s: float) -> None:
        module, sensor = divmod(values[2], 16)
        if int.from_bytes(values[:2], "little") != _FEEDBACK or module >= len(self._modules):
            return
        self._module_heard_s[module] = now_s
        # The boom is there only while every one of its modules is.
        if (oldest_s := min(self._module_heard_s)) + self.timeout_s > now_s:
            self._heard(now_s)
            self.lost_at_s = oldest_s + self.timeout_s
        if sensor < 2 and (loop := 2 * module + sensor) < len(self.channels):
            flow_l_min = int.from_bytes(values[3:6], "little") / 1000
            per_l_ha = self._litres_per_min_at_1_l_ha[loop]
            for section in self.channels[loop]:
                self.reported_l_ha[section] = flow_l_min / per_l_ha if per_l_ha else 0.0


def _differs(value: object, sent: object) -> bool:
    if isinstance(value, float) and isinstance(sent, float):
        return abs(value - sent) > _FLOW_CHANGE * sent
    return value != sent
