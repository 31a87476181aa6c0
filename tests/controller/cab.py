"""Drives the core on a virtual clock, with exact positions and a console that obeys at once."""

import cmath
import math
from functools import reduce
from operator import xor

from controller import AlarmChange, Controller, Sample, Settings
from tests.controller.peers import PEERS

SPEED_M_S = 12 / 3.6
NORTH, EAST, SOUTH, WEST = 1j, 1, -1j, -1


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def gga(frame, point, time_s, quality=4, hdop=0.8, decimals=8):
    def angle(degrees, width, sides):
        whole, minutes = divmod(round(abs(float(degrees)) * 60, decimals), 60)
        return (
            f"{whole:0{width}.0f}{minutes:0{decimals + 3}.{decimals}f},{sides[bool(degrees < 0)]}"
        )

    lon, lat = frame.from_local(point.real, point.imag)
    minutes, seconds = divmod(round(time_s % 86_400, 2), 60)
    stamp = f"{minutes // 60 % 24:02.0f}{minutes % 60:02.0f}{seconds:05.2f}"
    place = f"{angle(lat, 2, 'NS')},{angle(lon, 3, 'EW')}"
    return sentence(f"GNGGA,{stamp},{place},{quality},12,{hdop},50.0,M,45.0,M,,")


class Cab:
    """`trace` has (time, true position, each section's rate) for each write to the console."""

    def __init__(self, taskmap, protocol="isobus", *, at=36 + 5j, hz=10, peer=None, **settings):
        units = "l/ha" if protocol == "raven" else None
        settings = {"look_ahead_s": 0.0, "console_units": units} | settings
        if protocol.startswith("aog-rc"):
            settings = {"valve": "standard", "inverted_relays": ()} | settings
        self.core = Controller(taskmap, Settings.for_map(taskmap, protocol, **settings))
        self.frame, self.peer = taskmap.field.frame, peer or PEERS[protocol]()
        self.position, self.facing, self.interval_s = complex(at), NORTH, 1 / hz
        self.now_s, self.clock_s, self.clock_rate = 0.0, 43_200.0, 1.0
        self.gps = self.fix
        self.console_hears = self.console_speaks = True
        self.events, self.sent, self.trace = [], [], []
        self._velocity, self._yaw, self._next_fix_s = 0j, 0.0, 0.0

    def fix(self, **changes):
        return gga(self.frame, **({"point": self.position, "time_s": self.clock_s} | changes))

    def drive(self, metres, facing=None, *, speed_m_s=SPEED_M_S, radius_m=math.inf):
        """Negative metres are in reverse; a positive radius turns left."""
        self.facing = facing or self.facing
        speed = math.copysign(speed_m_s, metres)
        self._velocity, self._yaw = speed * self.facing, speed / radius_m
        return self._run(abs(metres) / speed_m_s)

    def roll(self, seconds):
        return self.drive(seconds * SPEED_M_S)

    def stand(self, seconds):
        self._velocity, self._yaw = 0j, 0.0
        return self._run(seconds)

    def poll(self):
        output = self.core.poll(self.now_s)
        assert self.core.next_poll_s > self.now_s
        self.events += [(self.now_s, event) for event in output.events]
        answer = b""
        if output.to_console:
            self.sent.append((self.now_s, output.to_console))
            if self.console_hears:
                answer = self.peer.hear(output.to_console)
                self.trace.append((self.now_s, self.position, self.peer.spraying))
        answer += self.peer.speak(self.now_s)
        if answer and self.console_speaks:
            self.core.receive_console(answer, self.now_s)

    def _run(self, seconds):
        end_s = self.now_s + seconds
        while self.now_s < end_s - 1e-9:
            if self.now_s >= self._next_fix_s - 1e-9:
                self._next_fix_s += self.interval_s
                if data := self.gps():
                    self.core.receive_gps(data, self.now_s)
            self.poll()
            next_s = min(self.core.next_poll_s, self._next_fix_s, end_s)
            step_s, self.now_s = next_s - self.now_s, next_s
            half_turn = cmath.exp(0.5j * self._yaw * step_s)
            self.position += self._velocity * half_turn * step_s
            self._velocity, self.facing = self._velocity * half_turn**2, self.facing * half_turn**2
            self.clock_s += step_s * self.clock_rate
        return self

    @property
    def spraying(self):
        return self.peer.spraying

    @property
    def alarms(self):
        return {alarm for alarm, _ in self.core.status(self.now_s).alarms}

    @property
    def raised(self):
        return [e.alarm for _, e in self.events if isinstance(e, AlarmChange) and e.raised]

    @property
    def samples(self):
        return [event for _, event in self.events if isinstance(event, Sample)]

    def bytes_since(self, since_s=0.0):
        return b"".join(data for at_s, data in self.sent if at_s >= since_s)

    def first(self, condition, since_s=0.0):
        """Time and place at which the sections' rates first met a condition."""
        return next((t, at) for t, at, rates in self.trace if t >= since_s and condition(rates))
