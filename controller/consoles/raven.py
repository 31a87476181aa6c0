"""Raven SCS consoles: one rate over RS-232, with no unit, no checksum and no section switches.

The rate command is from Raven's manuals. Unverified: that the actual rate comes in tenths too,
and that a rate of 0 fully stops the flow.
"""

from __future__ import annotations

import math
import re

from controller.consoles.base import Command, Console, Lines
from controller.settings import Settings
from controller.supervisor import Alarm
from prescription.base.errors import InputError
from prescription.base.units import VOLUME_RATE

L_HA_PER_UNIT = {"l/ha": 1.0, "gal/ac": VOLUME_RATE.sizes["gal/ac"]}
ASK_EVERY_S = 2.0
# Some consoles beep at each rate, so changes are spaced and repeats are rare.
CHANGE_EVERY_S, REPEAT_EVERY_S, REPEAT_ZERO_EVERY_S = 0.3, 5.0, 1.0

_REPLY = re.compile(rb"\$R[^,]{4},([A-Z][A-Z0-9]),(.*)", re.DOTALL)
_ZERO_REPEATS = 2


class Raven(Console):
    """Sends the rate when it changes, and asks for the data strings now and then.

    A console says nothing unless its data logger is on, so one that has never answered is driven
    all the same, with an alarm. Once it has answered, silence means that it is lost.
    """

    name = "a Raven console"
    baud = 9600
    stop_bits = 2
    timeout_s = 5.0
    wire_delay_s = 0.02
    switches_sections = False

    def __init__(self, settings: Settings) -> None:
        if settings.console_units not in L_HA_PER_UNIT:
            raise InputError(
                "A Raven console takes a bare number, so the wrong unit gives 9.35 times the rate. "
                "Give {--console-units l/ha} or {--console-units gal/ac}, as the console is set.",
                "console_units",
            )
        super().__init__(settings)
        self.rate_step_l_ha = L_HA_PER_UNIT[settings.console_units] / 10
        self.max_rate_l_ha = 9999 * self.rate_step_l_ha  # Its display has four digits.
        self._lines = Lines()
        self._sent_tenths, self._repeats = 0, 0
        self._sent_s = self._asked_s = -math.inf
        self._holds_a_rate: bool | None = None
        self._asks_calibration = False

    def receive(self, data: bytes, now_s: float) -> None:
        """Take bytes from the console."""
        for line in self._lines.feed(data):
            if reply := _REPLY.search(line):
                self._heard(now_s)
                if reply[1] == b"C3" and (rates := reply[2].split(b",")[1:2]):
                    self._holds_a_rate = bool(re.search(rb"[1-9]", rates[0]))
                tenths = reply[2].split(b",")[0].strip()
                if reply[1] == b"AR" and tenths.isdigit() and len(tenths) < 7:
                    self.reported_l_ha = [int(tenths) * self.rate_step_l_ha] * len(self.sections_m)
                    self.flow_reports += 1

    def ready(self, now_s: float) -> bool:
        """Whether the console is there, as far as anyone can tell."""
        return super().ready(now_s) or (self.plugged and not self.has_answered)

    def alarms(self, now_s: float) -> dict[Alarm, str]:
        """Return the alarms about the console."""
        if self.plugged and not self.has_answered:
            return {
                Alarm.NO_FEEDBACK: "The console has not answered, so a pulled cable or a wrong "
                "flow would go unnoticed. Turn on its data logger (dLOG)."
            }
        return super().alarms(now_s)

    def all_off_frames(self) -> list[bytes]:
        """Return the frame for rate 0, since this console has no section switches."""
        return [b"$R,RC,0\r\n"]

    def ask_for_report(self) -> None:
        """Ask for the data, and for the calibration, which holds the rate that it was told."""
        self._asked_s, self._asks_calibration = -math.inf, True

    def reports_spray(self) -> bool:
        """Its rate 1, if it has given that, since the actual rate lags."""
        return super().reports_spray() if self._holds_a_rate is None else self._holds_a_rate

    def _sent_all_off(self, now_s: float) -> None:
        self._sent_tenths, self._sent_s, self._repeats = 0, now_s, 0

    def _routine(self, command: Command, now_s: float) -> bytes:
        tenths = round(command.rates_l_ha[0] / self.rate_step_l_ha) * any(command.open)
        if tenths != self._sent_tenths:
            wait_s = CHANGE_EVERY_S if tenths and self._sent_tenths else 0.0
        elif not tenths and self._repeats < _ZERO_REPEATS:
            wait_s = REPEAT_ZERO_EVERY_S  # With no checksum, a damaged stop goes unnoticed.
        else:
            wait_s = REPEAT_EVERY_S
        rate_due_s, ask_due_s = self._sent_s + wait_s, self._asked_s + ASK_EVERY_S
        self.next_due_s = min(rate_due_s, ask_due_s)
        if now_s >= rate_due_s:
            self._holds_a_rate = None
            self._repeats = self._repeats + 1 if tenths == self._sent_tenths else 0
            self._sent_tenths, self._sent_s = tenths, now_s
            return b"$R,RC,%d\r\n" % tenths
        if now_s >= ask_due_s:
            self._asked_s = now_s
            return b"$R,CR\r\n" * self._asks_calibration + b"$R,DR\r\n"
        return b""
