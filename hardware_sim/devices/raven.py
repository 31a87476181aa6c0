"""A Raven SCS 450 with its data logger set to trigger every second, after Raven's manuals.

Unverified, and assumed here: rates in replies are ten times their value, switch bytes are raw,
rate 0 stops the flow, and the last rate persists when the host falls silent.
"""

from __future__ import annotations

import re

from hardware_sim.boom import Boom
from hardware_sim.devices.base import Device, Installation

_L_HA_PER_UNIT = {"l/ha": 1.0, "gal/ac": 9.354}
_BOOM_SWITCHES = 6
_TRIGGER_S = 1.0
_REQUEST = re.compile(rb"\$R,(?:RC,(\d{1,5})(?:,\d*)*|(CR|DR))\r\Z")


class RavenDevice(Device):
    """One rate for the boom, in the console's own unit. The driver leaves every section on."""

    baud = 9600
    stop_bits = 2
    frame_end = b"\n"

    def __init__(self, boom: Boom, installation: Installation, now_s: float) -> None:
        super().__init__(boom, installation, now_s)
        self.next_s = now_s + _TRIGGER_S
        self._l_ha_per_count = _L_HA_PER_UNIT[installation.console_units] / 10
        self._width_unit_m = 0.01 if installation.console_units == "l/ha" else 0.0254
        self._set_rate(0, now_s)
        boom.set_valves(now_s, [True for _ in self._sections])

    def receive(self, data: bytes, now_s: float) -> bytes:
        """Take a rate, or answer a request for the calibration or the data."""
        answers = []
        for match in filter(None, map(_REQUEST.search, self._frames(data))):
            if match[1]:
                self._set_rate(int(match[1]), now_s)
            else:
                answers.append(self._calibration() if match[2] == b"CR" else self._data(now_s))
        return b"".join(answers)

    def tick(self, now_s: float) -> bytes:
        """The actual rate and the data strings."""
        self.next_s = now_s + _TRIGGER_S
        actual = round(self._boom.rate_l_ha(now_s, self._sections) / self._l_ha_per_count)
        return _reply(f"AR,{actual}") + self._data(now_s)

    def _set_rate(self, counts: int, now_s: float) -> None:
        self._counts = counts
        self._boom.set_rates(now_s, [counts * self._l_ha_per_count for _ in self._sections])

    def _calibration(self) -> bytes:
        width = round(self._boom.sprayer.boom_m / _BOOM_SWITCHES / self._width_unit_m)
        all_booms_on, rate_1_chosen = "\xbf", "\x88"
        return (
            _reply(f"C1,{all_booms_on},{rate_1_chosen}{f',{width}' * _BOOM_SWITCHES},598")
            + _reply("C2,720,0")
            + _reply(f"C3,2123,{self._counts},0")
        )

    def _data(self, now_s: float) -> bytes:
        """Of these, only the volume and the clock are simulated."""
        hours, minutes = divmod(int(now_s / 60), 60)
        volume = round(self._boom.applied_l)
        texts = "D1,0,0", f"D2,{volume},{volume}", "D3,0,0", f"TD,{hours}:{minutes:02d},1/1/00,0"
        return b"".join(map(_reply, texts))


def _reply(text: str) -> bytes:
    return f"$R036E,{text}\r\n".encode("latin-1")
