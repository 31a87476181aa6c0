"""The least that each kind of console must say and understand, written apart from the drivers."""

import re
import struct
from functools import reduce
from operator import xor

HARDI_BOOM = "6A,24.00,08,06,06,06,06,06,06,06,06,12,12,12,12,12,A"


def hardi(header, payload):
    checksum = reduce(xor, (header + payload).encode())
    return f"\x01{header}\x02{payload}\x03{checksum:02X}\x04".encode()


class Peer:
    """`open` and `rates_l_ha` are what it was last told; `flow` scales what it reports."""

    def __init__(self, sections=8):
        self.open, self.rates_l_ha = [False] * sections, [0.0] * sections
        self.flow = 1.0
        self.spoke_s = -9.0

    @property
    def spraying(self):
        return [rate * is_open for rate, is_open in zip(self.rates_l_ha, self.open, strict=True)]

    def set_rate(self, rate_l_ha):
        self.rates_l_ha = [rate_l_ha] * len(self.open)

    def speak(self, now_s):
        if now_s < self.spoke_s + 0.2:
            return b""
        self.spoke_s = now_s
        return self.report()

    def report(self):
        return b""


class HardiPeer(Peer):
    boom = HARDI_BOOM

    def hear(self, data):
        answer = b""
        for code, rest in re.findall(rb"\x02(6.),?(.*?)\x03", data):
            if code == b"6A":
                answer += hardi("A0D", self.boom)
            elif code == b"68":
                self.set_rate(round(float(rest) * 10_000))
            elif code == b"6C":
                self.open = [state == b"1" for state in rest.split(b",")][: len(self.open)]
            elif code == b"69":
                rate = self.rates_l_ha[0] / 10_000
                answer += hardi("A0D", f"69,{rate:.5f},{rate * self.flow:.5f},A")
        return answer


class RavenPeer(Peer):
    def hear(self, data):
        for tenths in re.findall(rb"\$R,RC,(\d+)\r\n", data):
            self.set_rate(int(tenths) / 10)
            self.open = [tenths != b"0"] * len(self.open)
        actual = round(self.rates_l_ha[0] * self.flow * 10)
        return b"$R036E,AR,%d\r\n" % actual if b"$R,DR" in data else b""


class AogPeer(Peer):
    """One flow loop, on a 24 m boom at 12 km/h."""

    flow_l_min = 0.0
    relay_bytes = 10

    def hear(self, data):
        assert len(data) <= 50
        while data:
            size = {0xF4: 14, 0xF5: self.relay_bytes}[data[0]]
            frame, data = data[:size], data[size:]
            assert sum(frame[:-1]) % 256 == frame[-1]
            if size == 14:
                self.flow_l_min = int.from_bytes(frame[3:6], "little") / 1000
            else:
                self.open = [bool(frame[3] >> bit & 1) for bit in range(8)]
        self.set_rate(self.flow_l_min * 600 / (12 * 3 * (sum(self.open) or 8)))
        return b""

    def report(self):
        flow = round(self.flow_l_min * self.flow * 1000).to_bytes(3, "little")
        values = [144, 126, 0, *flow, 0, 0, 0, 0, 0, 129]
        return ",".join(map(str, [*values, sum(values) % 256])).encode() + b"\r\n"


class AogUdpPeer(AogPeer):
    relay_bytes = 11

    def report(self):
        flow = round(self.flow_l_min * self.flow * 1000).to_bytes(3, "little")
        values = [144, 126, 0, *flow, 0, 0, 0, 0, 0, 1, 0, 0]
        return bytes([*values, sum(values) % 256])


def slcan(identifier, data):
    data = bytes.fromhex(data) if isinstance(data, str) else data
    return f"T{identifier:08X}{len(data)}{data.hex().upper()}\r".encode()


def can_frames(data):
    found = re.findall(rb"T(\w{8})\d(\w*)\r", data)
    return [(int(identifier, 16), bytes.fromhex(text.decode())) for identifier, text in found]


def make_pool(sections=8, *, condensed=True, rate_per_section=True, switchable=True):
    """A 24 m sprayer: boom 2, tank 3, sections from element 10 and their own bins from 400."""
    objects, ids = [b"DVC\0\0\x04Test\0" + bytes(8) + b"\0" + bytes(14)], iter(range(1000, 9999))

    def element(number, kind, parent, variables=(), properties=()):
        children = []
        for ddi, settable in variables:
            children.append(next(ids))
            objects.append(
                b"DPD" + struct.pack("<HHBBBh", children[-1], ddi, 2 * settable, 9, 0, -1)
            )
        for ddi, value in properties:
            children.append(next(ids))
            objects.append(b"DPT" + struct.pack("<HHiBh", children[-1], ddi, value, 0, -1))
        layout = f"<HBBHHH{len(children)}H"
        fields = number, kind, 0, number, parent, len(children), *children
        objects.append(b"DET" + struct.pack(layout, *fields))

    rate = [(1, True), (2, False), (158, True)]
    words = range((sections + 15) // 16) if condensed else ()
    states = [(first + word, first == 290) for first in (161, 290) for word in words]
    element(1, 1, 0)
    element(2, 2, 1, [(160, True), *states])
    if not rate_per_section:
        element(3, 3, 2, rate)
    width_mm = 24_000 // sections
    for index in range(sections):
        place = [(67, width_mm), (135, width_mm * index + width_mm // 2 - 12_000)]
        element(10 + index, 4, 2, [] if condensed else [(141, switchable)], place)
        if rate_per_section:
            element(400 + index, 3, 10 + index, rate)
    return b"".join(objects)


def upload(pool):
    """What a sprayer at address 80 sends to transfer a pool, in windows of 16 packets."""
    message = b"\x61" + pool
    packets = [message[at : at + 7].ljust(7, b"\xff") for at in range(0, len(message), 7)]
    lines = [slcan(0x18CBF780, struct.pack("<BI3s", 0x41, len(pool), b"\xff" * 3))]
    if len(message) <= 1785:
        start = struct.pack("<BHBB", 0x10, len(message), len(packets), 16)
        lines.append(slcan(0x1CECF780, start + b"\0\xcb\0"))
        return lines + [slcan(0x1CEBF780, bytes([n + 1]) + p) for n, p in enumerate(packets)]
    lines.append(slcan(0x1CC8F780, struct.pack("<BI", 0x14, len(message)) + b"\0\xcb\0"))
    for at in range(0, len(packets), 16):
        window = packets[at : at + 16]
        offset = bytes([0x16, len(window)]) + at.to_bytes(3, "little")
        lines.append(slcan(0x1CC8F780, offset + b"\0\xcb\0"))
        lines += [slcan(0x1CC7F780, bytes([n + 1]) + p) for n, p in enumerate(window)]
    return lines


ACTIVATE = slcan(0x18CBF780, "81 FF FF FF FF FF FF FF")
HEARTBEAT = slcan(0x18CBF780, "FF FF FF FF 01 00 00 00")


class IsobusPeer(Peer):
    def __init__(self, sections=8, **options):
        super().__init__(sections)
        self.pool, self.connected = make_pool(sections, **options), False
        self.per_section = options.get("rate_per_section", True)

    def hear(self, data):
        for identifier, body in can_frames(data):
            if identifier == 0x0CCBFFF7 and not self.connected:
                self.connected = True
                return b"".join(upload(self.pool)) + ACTIVATE
            head, ddi, value = struct.unpack("<HHI", body)
            if identifier == 0x14CB80F7 and head & 15 == 3:
                self._set(head >> 4, ddi, value)
        return b""

    def _set(self, element, ddi, value):
        if ddi == 1 and element == 3:
            self.set_rate(value / 10_000)
        elif ddi == 1:
            self.rates_l_ha[element - 400] = value / 10_000
        elif ddi == 141:
            self.open[element - 10] = value == 1
        elif 290 <= ddi <= 305:
            for index in range(16 * (ddi - 290), min(16 * (ddi - 289), len(self.open))):
                self.open[index] = value >> 2 * (index % 16) & 3 == 1

    def report(self):
        elements = range(400, 400 + len(self.open)) if self.per_section else [3]
        actuals = (
            struct.pack("<HHi", 3 | element << 4, 2, round(rate * self.flow * 10_000))
            for element, rate in zip(elements, self.rates_l_ha, strict=False)
        )
        lines = HEARTBEAT + b"".join(slcan(0x18CBF780, actual) for actual in actuals)
        return lines if self.connected else b""


PEERS = {
    "hardi": HardiPeer,
    "raven": RavenPeer,
    "aog-rc": AogPeer,
    "aog-rc-udp": AogUdpPeer,
    "isobus": IsobusPeer,
}
