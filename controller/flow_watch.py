"""What is leaving the nozzles: commands after their delay, checked against reports."""

from __future__ import annotations

import math
from collections import deque

from controller.consoles.base import Command, Console
from controller.settings import Settings
from controller.supervisor import Alarm

FLOW_TOLERANCE = 0.2
# A report may be wrong for this long beyond the look-ahead before it raises an alarm.
PATIENCE_S = 3.0


class FlowWatch:
    """Remembers recent commands, and watches whether the machine follows them."""

    def __init__(self, console: Console, settings: Settings) -> None:
        self._console, self._settings = console, settings
        self._memory_s = max(
            settings.look_ahead_s, settings.on_look_ahead_s, settings.off_look_ahead_s
        )
        self._history = deque([(-math.inf, Command.all_off(len(settings.sections_m)))])
        self._flow_wrong_s = [0.0] * len(settings.sections_m)
        self._switch_wrong_s = [0.0] * len(settings.sections_m)
        self._steady: tuple[Command | None, tuple[float, ...]] = None, ()
        self.alarms: dict[Alarm, str] = {}

    def commanded(self, command: Command, now_s: float) -> None:
        """Note what the console is being told."""
        history, last = self._history, self._history[-1][1]
        if command.open != last.open or command.rates_l_ha != last.rates_l_ha:
            history.append((now_s, command))
            while history[1][0] < now_s - self._memory_s:
                history.popleft()

    def targets_l_ha(self, now_s: float) -> tuple[float, ...]:
        """The rate that each section should be delivering by now."""
        settings = self._settings
        opened = self._sent_by(now_s - settings.on_look_ahead_s)
        closed = self._sent_by(now_s - settings.off_look_ahead_s)
        rated = self._sent_by(now_s - settings.look_ahead_s)
        if self._steady[0] is opened is closed is rated:
            return self._steady[1]
        both = min if settings.on_look_ahead_s >= settings.off_look_ahead_s else max
        targets = tuple(
            (rated.rates_l_ha[section] or opened.rates_l_ha[section] or closed.rates_l_ha[section])
            * is_open
            for section, is_open in enumerate(map(both, opened.open, closed.open))
        )
        if opened is closed is rated:
            self._steady = opened, targets
        return targets

    def reported_l_ha(self, targets_l_ha: tuple[float, ...]) -> tuple[float | None, ...]:
        """The console's figure for each section; 0 for one that is, or else should be, shut."""
        console = self._console
        states = console.reported_open or targets_l_ha
        return tuple(
            rate if is_open or rate is None else 0.0
            for rate, is_open in zip(console.reported_l_ha, states, strict=True)
        )

    def check(self, targets_l_ha: tuple[float, ...], elapsed_s: float, *, turning: bool) -> None:
        """Compare the reports with the targets that have held for `elapsed_s`.

        No boom holds its rate in a tight turn, so there only a lack of all flow counts.
        """
        console, flow_s, switch_s = self._console, self._flow_wrong_s, self._switch_wrong_s
        states = console.reported_open
        for section, target in enumerate(targets_l_ha):
            if (reported := console.reported_l_ha[section]) is None:
                flow_s[section] = 0.0
            elif target and not (turning and reported):  # Or else nothing is proved, or cleared.
                wrong = abs(reported - target) > FLOW_TOLERANCE * target
                flow_s[section] = flow_s[section] + elapsed_s if wrong else 0.0
            wrong = states is not None and states[section] != (target > 0)
            switch_s[section] = switch_s[section] + elapsed_s if wrong else 0.0
        self.alarms = {}
        if max(flow_s) > PATIENCE_S + self._settings.look_ahead_s:
            section = flow_s.index(max(flow_s))
            where = f" (section {section + 1})" if len(console.channels) > 1 else ""
            self.alarms[Alarm.FLOW] = (
                f"The reported rate does not follow the target{where}. Check the pump, the tank, "
                "the console's speed signal, and that the nozzles suit this speed."
            )
        if max(switch_s) > PATIENCE_S:
            section = switch_s.index(max(switch_s))
            self.alarms[Alarm.SECTIONS] = (
                f"Section {section + 1} does not switch as it is told. Check its valve, the "
                "master switch, and that the console is in automatic mode."
            )

    def _sent_by(self, time_s: float) -> Command:
        for sent_s, command in reversed(self._history):
            if sent_s <= time_s:
                return command
        return self._history[0][1]
