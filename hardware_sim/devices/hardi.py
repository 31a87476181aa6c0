"""A Hardi HC5500, after G. Gunics's notes on captured traffic.

Unverified, and assumed here: it keeps spraying when the host falls silent, rate 0 stops the flow,
the second number of object 69 is the actual rate, and object 6B gives the commanded states.
"""

from __future__ import annotations

import re
from functools import lru_cache, reduce
from operator import xor

from hardware_sim.boom import Boom
from hardware_sim.devices.base import Device, Installation
from prescription.base.errors import InputError

_SLOTS = 13
_NOZZLE_M = 0.5
_FRAME = re.compile(rb"\x01([A-Z]0[A-Z])\x02([ -~]*)\x03([0-9A-F]{2})\Z")
_SET_RATE = re.compile(r"68,(\d\.\d{4})")
_SET_SECTIONS = re.compile(rf"6C((?:,[01]){{{_SLOTS}}})")


class HardiDevice(Device):
    """One rate for the boom in steps of 1 L/ha, and up to 13 sections."""

    baud = 9600
    frame_end = b"\x04"

    def __init__(self, boom: Boom, installation: Installation, now_s: float) -> None:
        super().__init__(boom, installation, now_s)
        if len(self._sections) > _SLOTS:
            raise InputError(
                "A Hardi console switches at most {slots} sections, not {count}. "
                "Give fewer {--sections}, or {--protocol} isobus.",
                "sections",
                slots=_SLOTS,
                count=len(self._sections),
            )
        self._target_l_m2 = 0.0
        self._switches = ",0" * _SLOTS
        boom.set_rates(now_s, [0.0 for _ in self._sections])

    def receive(self, data: bytes, now_s: float) -> bytes:
        """Obey each set frame, and answer each read frame."""
        answers = []
        for header, payload in filter(None, map(_checked, self._frames(data))):
            if header == "S0C":
                self._set(payload, now_s)
            elif header == "R0D" and (values := self._read(payload, now_s)):
                answers.append(_answer(f"{payload}{values},A"))
        return b"".join(answers)

    def _set(self, payload: str, now_s: float) -> None:
        if match := _SET_RATE.fullmatch(payload):
            self._target_l_m2 = float(match[1])
            self._boom.set_rates(now_s, [round(self._target_l_m2 * 1e4) for _ in self._sections])
        elif match := _SET_SECTIONS.fullmatch(payload):
            self._switches = match[1]
            self._boom.set_valves(now_s, [match[1][2 * i + 1] == "1" for i in self._sections])

    def _read(self, name: str, now_s: float) -> str:
        if name == "69":
            actual_l_m2 = self._boom.rate_l_ha(now_s, self._sections) / 1e4
            return f",{self._target_l_m2:.5f},{actual_l_m2:.5f}"
        if name == "6A":
            sprayer = self._boom.sprayer
            nozzles = [max(round(width_m / _NOZZLE_M), 1) for width_m in sprayer.sections_m]
            slots = "".join(f",{count:02d}" for count in [*nozzles, *[12] * _SLOTS][:_SLOTS])
            return f",{sprayer.boom_m:05.2f},{len(nozzles):02d}{slots}"
        return {"6B": self._switches, "6D": ",L,00"}.get(name, "")


@lru_cache(maxsize=256)
def _checked(frame: bytes) -> tuple[str, str] | None:
    match = _FRAME.search(frame)
    if match and reduce(xor, match[1] + match[2]) == int(match[3], 16):
        return match[1].decode(), match[2].decode()
    return None


@lru_cache(maxsize=256)
def _answer(payload: str) -> bytes:
    text = payload.encode()
    return b"\x01A0D\x02%s\x03%02X\x04" % (text, reduce(xor, b"A0D" + text))
