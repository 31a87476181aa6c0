"""Join the receiver, console, boom and serial lines into one machine, with no I/O and no clock."""

from __future__ import annotations

import itertools
import math
import re
from collections import deque
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from hardware_sim.boom import Boom
from hardware_sim.devices import DEVICES
from hardware_sim.faults import with_fix_faults, with_noise
from hardware_sim.scenario import Scenario

_MOST_BACKLOG_S = 4.0

_FIX_FAULTS = frozenset({"gps-no-fix", "gps-poor-fix", "gps-jump"})
_CUT_OFF = frozenset({"console-unplugged", "console-restart", "console-cut"})
_DEAF = _CUT_OFF | {"console-blocked"}
_MUTE = _CUT_OFF | {"console-silent"}
_NO_MORE = math.inf, b""
_MOST_HELD = 600


class SerialLine:
    """Bytes arrive when their last bit has crossed. What a full buffer cannot hold is lost.

    Attributes:
        next_s: When the next bytes arrive.
    """

    def __init__(self, baud: int, *, stop_bits: int = 1, frame_end: bytes = b"") -> None:
        """Bytes up to each `frame_end` arrive without waiting for the rest of their write."""
        self.next_s = math.inf
        self._byte_s = (9 + stop_bits) / baud
        end = re.escape(frame_end)
        self._pieces = re.compile(b"[^%s]*%s|.+" % (end, end) if end else b".+", re.DOTALL).findall
        self._free_s = 0.0
        self._crossing: deque[tuple[float, bytes]] = deque()

    def send(self, data: bytes, now_s: float) -> None:
        """Start sending as soon as the line is free."""
        free_s = self._free_s if self._free_s > now_s else now_s
        for piece in self._pieces(data):
            if free_s < now_s + _MOST_BACKLOG_S:
                free_s += len(piece) * self._byte_s
                self._crossing.append((free_s, piece))
        self._free_s = free_s
        if self._crossing:
            self.next_s = self._crossing[0][0]

    def take(self) -> bytes:
        """The bytes that arrive at `next_s`."""
        _, data = self._crossing.popleft()
        self.next_s = self._crossing[0][0] if self._crossing else math.inf
        return data


class Machine:
    """A receiver, a console and a boom on their route. Time 0 is `start` (UTC).

    Attributes:
        next_s: When something next happens; call `advance` then.
        active: The names of the faults now in force.
        gps_plugged: Whether the receiver's port exists.
        console_plugged: Whether the console's does.
    """

    def __init__(self, scenario: Scenario, start: datetime) -> None:
        self.boom = Boom.of(scenario.sprayer, scenario.route, scenario.nozzles_l_ha)
        self.active: frozenset[str] = frozenset()
        self.next_s = 0.0
        self._scenario = scenario
        self._kind = kind = DEVICES[scenario.options.protocol]
        self._device = kind(self.boom, scenario.installation, 0.0)
        self._gps = SerialLine(scenario.options.gps_baud)
        self._inward = SerialLine(kind.baud, stop_bits=kind.stop_bits, frame_end=kind.frame_end)
        self._outward = SerialLine(kind.baud, stop_bits=kind.stop_bits)
        self._bursts = scenario.bursts(start)
        self._burst_s, self._burst = next(self._bursts, _NO_MORE)
        self._last_fix = b""
        self._held: deque[bytes] = deque(maxlen=_MOST_HELD)
        self._random = np.random.default_rng([scenario.options.seed, 3])
        times_s = {time_s for fault in scenario.faults for time_s in (fault.start_s, fault.end_s)}
        self._fault_times_s = iter(sorted(times_s))
        self._fault_s = next(self._fault_times_s, math.inf)
        self._planned_s = min(self._fault_s, self._burst_s)
        self.gps_plugged = self.console_plugged = self._hears = True

    def send(self, data: bytes, now_s: float) -> None:
        """Write to the console's port."""
        self._inward.send(data, now_s)
        if self._inward.next_s < self.next_s:
            self.next_s = self._inward.next_s

    def detach_receiver(self) -> Iterator[tuple[float, bytes]]:
        """Take the receiver out of a machine with no faults. Gives its bytes as they arrive."""
        line, bursts = self._gps, itertools.chain([(self._burst_s, self._burst)], self._bursts)
        self._gps, (self._burst_s, self._burst) = SerialLine(1), _NO_MORE
        self._planned_s = self._fault_s

        def arrivals() -> Iterator[tuple[float, bytes]]:
            for sent_s, burst in bursts:
                line.send(burst, sent_s)
                while line.next_s < math.inf:
                    yield line.next_s, line.take()

        return arrivals()

    def advance(self, now_s: float) -> tuple[bytes, bytes]:
        """Advance to `now_s`, and return the bytes from the receiver and from the console."""
        gps = console = b""
        while self.next_s <= now_s:
            _, from_gps, from_console = self.next_news(now_s)
            gps, console = gps + from_gps, console + from_console
        return gps, console

    def next_news(self, until_s: float) -> tuple[float, bytes, bytes]:
        """Advance until bytes arrive or the faults change, but no further than `until_s`.

        Returns the time reached, and the bytes from the receiver and from the console.
        """
        gps = console = b""
        at_s, inward, outward = self.next_s, self._inward, self._outward
        while at_s <= until_s:
            if at_s == self._planned_s:
                faults, gps = self.active, gps + self._do_planned(at_s)
                until_s = at_s if gps or self.active is not faults else until_s
            elif at_s == inward.next_s:
                data = inward.take()
                if self._hears and (answer := self._device.receive(data, at_s)):
                    self._answer(answer, at_s)
            elif at_s == self._device.next_s:
                if answer := self._device.tick(at_s):
                    self._answer(answer, at_s)
            elif at_s == outward.next_s:
                console, until_s = console + outward.take() * self.console_plugged, at_s
            # Written out, this takes a third of the time of `min`.
            at_s = inward.next_s if inward.next_s < outward.next_s else outward.next_s
            if self._device.next_s < at_s:
                at_s = self._device.next_s
            if self._planned_s < at_s:
                at_s = self._planned_s
        self.next_s = at_s
        return until_s, gps, console

    def _do_planned(self, now_s: float) -> bytes:
        """Change the faults, start to send a fix, or return one that has crossed its line."""
        data = b""
        if now_s == self._fault_s:
            self._change_faults(now_s)
        elif now_s == self._burst_s:
            self._gps.send(self._as_sent(self._burst), now_s)
            self._burst_s, self._burst = next(self._bursts, _NO_MORE)
        else:
            data = self._as_received(self._gps.take())
        self._planned_s = min(self._fault_s, self._burst_s, self._gps.next_s)
        return data

    def _answer(self, data: bytes, now_s: float) -> None:
        if self.active.isdisjoint(_MUTE):
            noisy = "console-noise" in self.active
            self._outward.send(with_noise(data, self._random) if noisy else data, now_s)

    def _as_sent(self, burst: bytes) -> bytes:
        if not self.active.isdisjoint(_FIX_FAULTS):
            burst = with_fix_faults(burst, self.active)
        if "gps-frozen" not in self.active:
            self._last_fix = burst
        if "gps-noise" in self.active:
            lines = self._last_fix.splitlines(keepends=True)
            return b"".join(with_noise(line, self._random) for line in lines)
        return self._last_fix

    def _as_received(self, data: bytes) -> bytes:
        if "gps-silent" in self.active or not self.gps_plugged:
            return b""
        self._held.append(data)
        if "gps-backlog" in self.active:
            return b""
        data = b"".join(self._held)
        self._held.clear()
        return data

    def _change_faults(self, now_s: float) -> None:
        before, faults = self.active, self._scenario.faults
        self.active = frozenset(f.name for f in faults if f.start_s <= now_s < f.end_s)
        self._fault_s = next(self._fault_times_s, math.inf)
        self.gps_plugged = "gps-unplugged" not in self.active
        self.console_plugged = "console-unplugged" not in self.active
        self._hears = self.active.isdisjoint(_DEAF)
        if "console-restart" in before ^ self.active:
            # A new console shuts the boom; while the power is off, it neither hears nor speaks.
            self._device = self._kind(self.boom, self._scenario.installation, now_s)
        count = len(self._scenario.sprayer.sections_m)
        blocked = set(range(count)) if "no-flow" in self.active else set()
        blocked |= {count // 2} if "blocked-section" in self.active else set()
        self.boom.set_faults(now_s, blocked=frozenset(blocked), no_speed="no-speed" in self.active)
