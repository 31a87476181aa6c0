"""Join the receiver, console, boom and serial lines into one machine, with no I/O and no clock."""

from __future__ import annotations

import math
from collections import deque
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
        self._frame_end = frame_end
        self._free_s = 0.0
        self._crossing: deque[tuple[float, bytes]] = deque()

    def send(self, data: bytes, now_s: float) -> None:
        """Start sending as soon as the line is free."""
        start = 0
        while start < len(data) and self._free_s < now_s + _MOST_BACKLOG_S:
            end = (data.find(self._frame_end, start) + 1 if self._frame_end else 0) or len(data)
            self._free_s = max(self._free_s, now_s) + (end - start) * self._byte_s
            self._crossing.append((self._free_s, data[start:end]))
            self.next_s = self._crossing[0][0]
            start = end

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
        self._burst = next(self._bursts, _NO_MORE)
        self._last_fix = b""
        self._held: deque[bytes] = deque(maxlen=_MOST_HELD)
        self._random = np.random.default_rng([scenario.options.seed, 3])
        times_s = {time_s for fault in scenario.faults for time_s in (fault.start_s, fault.end_s)}
        self._fault_times_s = deque([*sorted(times_s), math.inf])

    @property
    def gps_plugged(self) -> bool:
        """Whether the receiver's port exists."""
        return "gps-unplugged" not in self.active

    @property
    def console_plugged(self) -> bool:
        """Whether the console's port exists."""
        return "console-unplugged" not in self.active

    def send(self, data: bytes, now_s: float) -> None:
        """Write to the console's port."""
        self._inward.send(data, now_s)
        self.next_s = min(self.next_s, self._inward.next_s)

    def advance(self, now_s: float) -> tuple[bytes, bytes]:
        """Advance to `now_s`, and return the bytes from the receiver and from the console."""
        gps = console = b""
        while (at_s := self.next_s) <= now_s:
            if at_s == self._fault_times_s[0]:
                self._change_faults(self._fault_times_s.popleft())
            elif at_s == self._inward.next_s:
                data = self._inward.take()
                if not self.active & _DEAF:
                    self._answer(self._device.receive(data, at_s), at_s)
            elif at_s == self._burst[0]:
                self._gps.send(self._as_sent(self._burst[1]), at_s)
                self._burst = next(self._bursts, _NO_MORE)
            elif at_s == self._gps.next_s:
                gps += self._as_received(self._gps.take())
            elif at_s == self._device.next_s:
                self._answer(self._device.tick(at_s), at_s)
            elif at_s == self._outward.next_s:
                console += self._outward.take() * self.console_plugged
            self.next_s = min(
                self._fault_times_s[0],
                self._inward.next_s,
                self._burst[0],
                self._gps.next_s,
                self._device.next_s,
                self._outward.next_s,
            )
        return gps, console

    def _answer(self, data: bytes, now_s: float) -> None:
        if data and not self.active & _CUT_OFF and "console-silent" not in self.active:
            noisy = "console-noise" in self.active
            self._outward.send(with_noise(data, self._random) if noisy else data, now_s)

    def _as_sent(self, burst: bytes) -> bytes:
        if self.active & _FIX_FAULTS:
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
        if "console-restart" in before ^ self.active:
            # A new console shuts the boom; while the power is off, it neither hears nor speaks.
            self._device = self._kind(self.boom, self._scenario.installation, now_s)
        count = len(self._scenario.sprayer.sections_m)
        blocked = set(range(count)) if "no-flow" in self.active else set()
        blocked |= {count // 2} if "blocked-section" in self.active else set()
        self.boom.set_faults(now_s, blocked=frozenset(blocked), no_speed="no-speed" in self.active)
