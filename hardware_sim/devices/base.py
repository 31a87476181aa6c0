"""The base class of simulated consoles."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from hardware_sim.boom import Boom
from hardware_sim.devices.isobus_wiring import Wiring

_LONGEST_FRAME = 256


@dataclass(frozen=True)
class Installation:
    """How a console was set up when it was fitted.

    Attributes:
        console_units: The unit in which a Raven console works: "l/ha" or "gal/ac".
        rate_loops: The flow meters of AOG_RC modules, over which the sections are split evenly.
        meter_pulses_per_l: The true calibration of those meters.
        valve: What regulates their flow.
        inverted_relays: Whether their section valves shut when the relay is energised.
        wiring: The real machine that an ISOBUS sprayer imitates, if any.
    """

    console_units: str = "l/ha"
    rate_loops: int = 1
    meter_pulses_per_l: float = 600.0
    wiring: Wiring | None = None
    valve: str = "standard"
    inverted_relays: bool = False


class Device(ABC):
    """A console that was switched on at `now_s`: bytes in, bytes out, and orders to a boom.

    Attributes:
        next_s: When it next wants `tick`.
    """

    baud: ClassVar[int]
    stop_bits: ClassVar[int] = 1
    frame_end: ClassVar[bytes] = b""

    def __init__(self, boom: Boom, installation: Installation, now_s: float) -> None:
        self.next_s = math.inf
        self._boom = boom
        self._sections = range(len(boom.sprayer.sections_m))
        self._unread = b""
        boom.set_valves(now_s, [False for _ in self._sections])

    @abstractmethod
    def receive(self, data: bytes, now_s: float) -> bytes:
        """Take bytes from the wire, and return the answer."""

    def tick(self, now_s: float) -> bytes:
        """Return the bytes that the console sends on its own timer."""
        return b""

    def _frames(self, data: bytes) -> list[bytes]:
        """The frames that `data` completes, without their last byte."""
        frames = (self._unread + data).split(self.frame_end)
        self._unread = frames.pop()[-_LONGEST_FRAME:]
        return frames
