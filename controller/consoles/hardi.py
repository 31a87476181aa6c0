"""Hardi HC5500: one rate and 13 section switches over RS-232.

The protocol was reverse-engineered by the AOG_Hardi_SectionControl project. Frames to the console
match its captures; the console's replies rest on its author's notes.
"""

from __future__ import annotations

import contextlib
import math
import re
from functools import reduce
from operator import xor

from controller.consoles.base import Command, Console
from controller.settings import Settings
from prescription.base.errors import InputError

SLOTS = 13
FRAME_EVERY_S = 0.04  # Five frames make the console's 5 Hz round.

_FRAME = re.compile(rb"\x01([AVN]0[CD])\x02([ -~]{0,200})\x03([0-9A-Fa-f]{2})\x04")
_LONGEST_FRAME = 210
_ROUND = ("68", "69", "6C", "6B", "6D")


def frame(header: str, payload: str) -> bytes:
    """A frame with its checksum."""
    checksum = reduce(xor, (header + payload).encode())
    return f"\x01{header}\x02{payload}\x03{checksum:02X}\x04".encode()


class Hardi(Console):
    """Requests the boom's description, then cycles through its set and read frames."""

    name = "a Hardi console"
    baud = 9600
    timeout_s = 1.0
    wire_delay_s = 2 * FRAME_EVERY_S
    rate_step_l_ha = 1.0
    max_rate_l_ha = 9999.0

    def __init__(self, settings: Settings) -> None:
        is_stated = settings.boom_is_fixed or settings.expected_sections
        if is_stated and len(settings.sections_m) > SLOTS:
            raise InputError(
                "A Hardi console switches at most {slots} sections, not "
                "{count}. Correct {--sections}.",
                "sections",
                slots=SLOTS,
                count=len(settings.sections_m),
            )
        super().__init__(settings)
        self._tail = b""
        self._boom: list[str] | None = None
        self._sent = self._frames(Command.all_off(0))
        self._step = 0
        self._cut_in = self._reports_rate = self._asks_sections = False
        self._asked_s = -math.inf

    def receive(self, data: bytes, now_s: float) -> None:
        """Take bytes from the console."""
        buffer, end = self._tail + data, 0
        for match in _FRAME.finditer(buffer):
            end = match.end()
            if reduce(xor, match[1] + match[2]) != int(match[3], 16):
                continue
            if match[1] == b"A0D":
                with contextlib.suppress(ValueError, IndexError, ZeroDivisionError):
                    self._read(*match[2].decode().split(","))
            if self._boom is not None:
                self._heard(now_s)
        self._tail = buffer[end:][-_LONGEST_FRAME:]

    def all_off_frames(self) -> list[bytes]:
        """All sections off, then rate 0."""
        frames = self._frames(Command.all_off(0))
        return [frames["6C"], frames["68"]]

    def ask_for_report(self) -> None:
        """Read the sections next."""
        self._asked_s, self._asks_sections = -math.inf, True

    def gap_s(self, frame: bytes) -> float:
        """Return the pause that the console needs between frames."""
        return max(FRAME_EVERY_S, super().gap_s(frame))

    def _sent_all_off(self, now_s: float) -> None:
        self._sent, self._step, self._cut_in = self._frames(Command.all_off(0)), 0, True

    def _routine(self, command: Command, now_s: float) -> bytes:
        self.next_due_s = now_s
        if not self.ready(now_s):
            return self._call(now_s)
        if self._asks_sections:
            self._asks_sections = False
            return frame("R0D", "6B")
        frames = self._frames(command)
        code = _ROUND[self._step]
        changed = [code for code in ("6C", "68") if frames[code] != self._sent[code]]
        # A change cuts into the round, but never twice running, so the round always goes on.
        self._cut_in = bool(changed) and code not in changed and not self._cut_in
        if self._cut_in:
            code = "68" if self._sent["68"] == _RATE_0 and "68" in changed else changed[0]
        else:
            self._step = (self._step + 1) % len(_ROUND)
        if code not in frames:
            return frame("R0D", code)
        self._sent[code] = frames[code]
        return frames[code]

    def _call(self, now_s: float) -> bytes:
        if now_s < self._asked_s + 1.0:
            self.next_due_s = self._asked_s + 1.0
            return b""
        self._asked_s = now_s
        if self.has_answered:  # It may still hear us, though we cannot hear it.
            self.repeat_all_off()
        return frame("R0D", "6A")

    def _frames(self, command: Command) -> dict[str, bytes]:
        states = [*command.open, *[False] * SLOTS][:SLOTS]
        rate_l_m2 = round(max(command.rates_l_ha, default=0.0)) / 10_000
        return {
            "68": frame("S0C", f"68,{rate_l_m2:.4f}"),
            "6C": frame("S0C", "6C," + ",".join("1" if state else "0" for state in states)),
        }

    def _read(self, code: str, *fields: str) -> None:
        count = len(self.sections_m)
        if code == "6A" and list(fields) != self._boom:
            self._read_boom(list(fields))
        elif code == "69" and 0 <= (actual_l_ha := float(fields[1]) * 10_000) < 10_000:
            # Unverified: that this number is the actual rate. A steady 0 proves nothing.
            self._reports_rate |= actual_l_ha > 0
            if self._reports_rate:
                self.reported_l_ha = [actual_l_ha] * count
                self.flow_reports += 1
        elif code == "6B" and len(fields) >= count:
            self.reported_open = [field == "1" for field in fields[:count]]

    def _read_boom(self, fields: list[str]) -> None:
        boom_m, count = float(fields[0]), int(fields[1])
        if not 1 <= count <= SLOTS:
            raise ValueError(count)
        # Unverified: the sizes seem to be numbers of nozzles. Only their proportions are used.
        sizes = [int(size) for size in fields[2 : 2 + count] if size.isdecimal()]
        known = len(sizes) == count and all(sizes)
        self._boom = fields
        self._check_described_boom(
            count, tuple(boom_m * n / sum(sizes) for n in sizes) if known else None
        )


_RATE_0 = frame("S0C", "68,0.0000")
