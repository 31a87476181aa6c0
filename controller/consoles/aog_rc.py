"""AOG_RC rate modules: by UDP with today's firmware, and by serial line with that of 2024.

A module regulates a flow, not a rate, so the flow is worked out here from speed and open width.
Every frame also overwrites the module's valve type or its kinds of relay, and neither can be read
back, so both must be given. By serial line, settings that lack them keep their released meaning,
a standard valve and no inverted relay, and the operator is warned.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from controller.consoles.base import Command, Console, Lines
from controller.settings import Settings
from prescription.base.errors import InputError
from prescription.base.messages import flag

MAX_LOOPS = 16
RELAYS_PER_MODULE = 16
MAX_24_BITS = 0xFFFFFF
REPEAT_EVERY_S = 0.2
# A module throws away all that it has not read once more than 50 bytes wait.
BURST_FRAMES, BURST_EVERY_S = 2, 0.04
VALVE_TYPES = {"standard": 0, "fast-close": 1, "motor": 2, "timed-fast-close": 5}

_RATE, _RELAYS, _FEEDBACK = 32500, 32501, 32400
_MASTER_ON, _AUTO = 0x10, 0x40
_FLOW_CHANGE = 0.01
_RATE_BYTES, _UDP_RELAY_BYTES, _UDP_FEEDBACK_BYTES = 14, 11, 15
_NO_RELAY = 0xFF
_TRICKLE_L_MIN = 0.1


@dataclass(frozen=True)
class Relays:
    """What one module's relays are, as masks with its first relay in the lowest bit.

    Attributes:
        inverted: Those that are energised to shut.
        power: Those that are always on.
        master: Those that open with any section.
        two_wire: The index of one that drives a two-wire valve among three-wire ones.
    """

    inverted: int = 0
    power: int = 0
    master: int = 0
    two_wire: int = _NO_RELAY


def rate_frame(
    loop: int, flow_l_min: float, pulses_per_l: float, *, master: bool, valve: str
) -> bytes:
    """The target of one flow loop, of which a module has two. Too great a flow is capped."""
    return _with_sum(
        struct.pack("<HB", _RATE, loop // 2 * 16 + loop % 2)
        + min(round(flow_l_min * 1000), MAX_24_BITS).to_bytes(3, "little")
        + round(pulses_per_l * 1000).to_bytes(3, "little")
        + bytes([_AUTO | _MASTER_ON * master | VALVE_TYPES[valve] << 1, 0, 0, 0])
    )


def relay_frame(
    module: int, states: Sequence[bool], relays: Relays, *, master: bool, udp: bool
) -> bytes:
    """The relays of one module. It uses the masks only on its own, so they are applied here."""
    opened = sum(state << relay for relay, state in enumerate(states)) | relays.master * master
    bits = (opened ^ relays.inverted) | relays.power
    body = struct.pack("<HBHHH", _RELAYS, module * 16, bits, relays.power, relays.inverted)
    return _with_sum(body + bytes([relays.two_wire] * udp))


def datagrams(data: bytes) -> Iterator[bytes]:
    """Cut what `AogRcUdp` transmits into its frames."""
    while data:
        size = _RATE_BYTES if int.from_bytes(data[:2], "little") == _RATE else _UDP_RELAY_BYTES
        yield data[:size]
        data = data[size:]


def _relays_of(settings: Settings, sections: Sequence[int]) -> list[Relays]:
    """The relays of each module, given how many sections each has. Relay 17 is on the second."""
    used = {
        module * RELAYS_PER_MODULE + relay + 1
        for module, count in enumerate(sections)
        for relay in range(count)
    }
    inverted = used if settings.inverted_relays == "all" else set(settings.inverted_relays or ())
    power, master = set(settings.power_relays), set(settings.master_relays)
    two_wire = {settings.two_wire_relay} - {None}
    most = len(sections) * RELAYS_PER_MODULE
    for name, numbers, allowed, rule in (
        ("power_relays", power, set(range(1, most + 1)) - used, "is not a section's"),
        ("master_relays", master, set(range(1, most + 1)) - used - power, "has no other job"),
        ("inverted_relays", inverted, used | master, "is a section's or a master valve's"),
        ("two_wire_relay", two_wire, master, "is a master valve's"),
    ):
        if wrong := numbers - allowed:
            raise InputError(
                "{flag} names relay {relay}, but takes only one from 1 to {most} that {rule}. "
                "Each module's sections are on its first relays.",
                name,
                flag=flag(name),
                relay=next(iter(wrong)),
                most=most,
                rule=rule,
            )

    def mask(numbers: Collection[object], module: int) -> int:
        first = module * RELAYS_PER_MODULE + 1
        return sum(1 << at for at in range(RELAYS_PER_MODULE) if first + at in numbers)

    return [
        Relays(
            mask(inverted, module),
            mask(power, module),
            mask(master, module),
            two_wire=(mask(two_wire, module).bit_length() - 1) & _NO_RELAY,
        )
        for module in range(len(sections))
    ]


def _with_sum(body: bytes) -> bytes:
    return body + bytes([sum(body) & 0xFF])


class AogRc(Console):
    """Keeps each loop's flow and each module's relays up to date, a few bytes at a time."""

    name = "an AOG_RC module"
    baud = 38400
    timeout_s = 4.0
    wire_delay_s = BURST_EVERY_S
    takes_flows = True
    rate_step_l_ha = 0.001
    max_rate_l_ha = 9999.0
    is_udp = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        count, loops = len(settings.sections_m), settings.rate_loops
        if not 1 <= loops <= min(count, MAX_LOOPS) or count % loops:
            raise InputError(
                "{count} sections cannot be shared evenly among {loops} flow loops "
                "(at most {limit}). Correct {--rate-loops}.",
                "rate_loops",
                count=count,
                loops=loops,
                limit=MAX_LOOPS,
            )
        if not 0 < settings.meter_pulses_per_l * 1000 <= MAX_24_BITS:
            raise InputError("A flow meter gives up to 16,777 pulses per litre.", "meter_pulses")
        each = count // loops
        self.channels = tuple(tuple(range(at, at + each)) for at in range(0, count, each))
        self._modules = [slice(at, at + 2 * each) for at in range(0, count, 2 * each)]
        if min(count, 2 * each) > RELAYS_PER_MODULE:
            raise InputError(
                "An AOG_RC module switches at most {relays_per_module} sections, and has two flow "
                "loops. Correct {--sections} ({count}) or {--rate-loops} ({loops}).",
                "sections",
                relays_per_module=RELAYS_PER_MODULE,
                count=count,
                loops=loops,
            )
        valve = settings.valve or (None if self.is_udp else "standard")
        if valve not in VALVE_TYPES or (self.is_udp and settings.inverted_relays is None):
            raise InputError(
                "Every command tells an AOG_RC module what its valve and relays are, and a wrong "
                "guess could open the boom at all off. Copy both from the Rate Controller app: "
                "give {--valve} (standard, fast-close, timed-fast-close or motor) and "
                "{--inverted-relays} (none, all, or their numbers). If it has any, give "
                "{--power-relays} and {--master-relays} too.",
                "inverted_relays" if valve in VALVE_TYPES else "valve",
            )
        self._valve = str(valve)
        self._relays = _relays_of(settings, [len(range(count)[part]) for part in self._modules])
        self._flows_l_min, self._flows_at_off_l_min = [0.0] * loops, [0.0] * loops
        self._lines = Lines()
        self._module_heard_s = [-math.inf] * len(self._modules)
        self._command = Command.all_off(count)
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
        """Master off releases the relays in 2024's firmware. Today's must be told each relay."""
        loops = len(self.channels)
        order = [*range(0, loops, 2), *range(1, loops, 2)]
        rates = [self._rate_frame(loop, 0.0, master=False) for loop in order]
        relays = [self._relay_frame(module, ()) for module in range(len(self._modules))]
        frames = relays + rates if self.is_udp else rates + relays
        starts = range(0, len(frames), BURST_FRAMES)
        return [b"".join(frames[at : at + BURST_FRAMES]) for at in starts]

    def reports_spray(self) -> bool:
        """A module reports no relay, so its flows must have halved since all off."""
        pairs = zip(self._flows_l_min, self._flows_at_off_l_min, strict=True)
        return any(now > max(before / 2, _TRICKLE_L_MIN) for now, before in pairs)

    def reported_flow(self) -> float | None:
        """The litres a minute, which unlike a rate are known while the sections are shut."""
        return sum(self._flows_l_min)

    def gap_s(self, frame: bytes) -> float:
        """A module must have read one burst before the next comes."""
        return self.wire_delay_s

    def _rate_frame(self, loop: int, flow_l_min: float, *, master: bool) -> bytes:
        pulses_per_l = self.settings.meter_pulses_per_l
        return rate_frame(loop, flow_l_min, pulses_per_l, master=master, valve=self._valve)

    def _relay_frame(self, module: int, states: tuple[bool, ...]) -> bytes:
        own = states[self._modules[module]]
        return relay_frame(module, own, self._relays[module], master=any(states), udp=self.is_udp)

    def _is_master_on(self, module: int, states: tuple[bool, ...]) -> bool:
        """A module with a master valve must run while any module's section is open."""
        return any(states if self._relays[module].master else states[self._modules[module]])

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
        if any(command.open):
            self._flows_at_off_l_min = self._flows_l_min.copy()
        for item in sorted(due[:BURST_FRAMES]):
            self._sent[item] = wanted[item], now_s
            if item < loops:
                master = self._is_master_on(item // 2, command.open)
                data += self._rate_frame(item, self._flow(command, item), master=master)
            else:
                data += self._relay_frame(item - loops, command.open)
        return data

    def _wanted(self, command: Command) -> list[object]:
        self._command = command
        flows: list[object] = [self._flow(command, loop) for loop in range(len(self.channels))]
        return flows + [
            (command.open[part], self._is_master_on(module, command.open))
            for module, part in enumerate(self._modules)
        ]

    def _flow(self, command: Command, loop: int) -> float:
        rate_l_ha = command.rates_l_ha[self.channels[loop][0]]
        return rate_l_ha * self._hectares_per_min(command, loop, command.speed_ratios)

    def _hectares_per_min(
        self, command: Command, loop: int, ratios: tuple[float, ...] | None
    ) -> float:
        km_h = max(command.speed_m_s or 0.0, 0.0) * 3.6
        spraying = [at for at in self.channels[loop] if command.open[at]]
        width_m = sum([self.sections_m[at] * (ratios[at] if ratios else 1.0) for at in spraying])
        return km_h * width_m / 600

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
            self._flows_l_min[loop] = flow_l_min = int.from_bytes(values[3:6], "little") / 1000
            self.flow_reports += loop == len(self.channels) - 1
            ha_min = self._hectares_per_min(self._command, loop, self._command.ground_ratios)
            for section in self.channels[loop]:
                self.reported_l_ha[section] = flow_l_min / ha_min if ha_min else 0.0


class AogRcUdp(AogRc):
    """The same over a network. `datagrams` cuts what it transmits into frames."""

    wire_delay_s = 0.02
    is_udp = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._tail = b""

    def receive(self, data: bytes, now_s: float) -> None:
        """Take the modules' datagrams, however they are joined or cut."""
        buffer, header = self._tail + data, _FEEDBACK.to_bytes(2, "little")
        at = 0
        while 0 <= (found := buffer.find(header, at)) <= len(buffer) - _UDP_FEEDBACK_BYTES:
            values, at = buffer[found : found + _UDP_FEEDBACK_BYTES], found + 1
            if values == _with_sum(values[:-1]):
                at = found + _UDP_FEEDBACK_BYTES
                # A module broadcasts even if it hears nothing, and then clears this bit.
                if values[11] & 1:
                    self._read(values, now_s)
        self._tail = buffer[at:][1 - _UDP_FEEDBACK_BYTES :]


def _differs(value: object, sent: object) -> bool:
    if isinstance(value, float) and isinstance(sent, float):
        return abs(value - sent) > _FLOW_CHANGE * sent
    return value != sent
