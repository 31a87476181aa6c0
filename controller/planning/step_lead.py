"""Bring a section's flow to a new rate sooner, by asking for a larger step for a moment."""

from __future__ import annotations

import math
from typing import NamedTuple

from controller.consoles.base import Command, Console
from controller.settings import Settings

# Twice the step lasts one half-time. More would be briefer than a sprayer can be trusted to obey.
_OVERDRIVE = 2.0
# A shorter half-time is within the error of the look-aheads. A longer one is that of a regulating
# valve, whose own loop may overshoot.
_SHORTEST_HALF_S, _LONGEST_HALF_S = 0.05, 0.2
# In a step under this share of the new rate, the flow stays within 10% of one rate or the other.
_LEAST_STEP = 0.2
# With less room than this share of the step, a lead gains nothing.
_LEAST_ROOM = 0.05


class _Lead(NamedTuple):
    """A section has `before_l_ha` (0 is shut) until `start_s`, then `drive_l_ha` to `end_s`."""

    before_l_ha: float
    start_s: float
    drive_l_ha: float
    end_s: float


class StepLead:
    """Leads the steps of a boom that has a quick flow and a rate for each section, as with PWM.

    A flow closes on its setpoint u as exp(-t / T). From a rate a it therefore reaches b after
    T ln((u - a) / (u - b)), and is then told b. With u = a + 2 (b - a), a section that opens has
    90% of its rate after 0.6 T instead of 2.3 T. The setpoint stays within the map's rates, and
    starts late by as much as it is quicker, so that the change is still half done at its edge.

    A valve cuts a flow at once, so the half-time T ln 2 is what the look-ahead for a rate, or for
    opening, has over that for shutting. Nothing is led on look-aheads that show no such lag, or
    that neither the user nor the sprayer gave: a boom that is quicker than assumed would overshoot.

    Attributes:
        next_s: When the command will next change of itself.
    """

    def __init__(
        self, console: Console, settings: Settings, least_l_ha: float, greatest_l_ha: float
    ) -> None:
        self._least_l_ha, self._greatest_l_ha = least_l_ha, greatest_l_ha
        # The other consoles are sent flows for a regulating valve, or take commands too seldom.
        is_able = settings.protocol == "isobus" and console.has_section_rates
        may_lead = is_able and settings.speed_compensation
        self._rate_lag_s, self._opening_lag_s = _lags_s(settings) if may_lead else (0.0, 0.0)
        self._rates_l_ha = (0.0,) * len(settings.sections_m)
        self._leads: dict[int, _Lead] = {}
        self.next_s = math.inf

    def aim(self, meant: Command, now_s: float) -> None:
        """Take the states and rates that the sections are to have from now."""
        if not self._rate_lag_s:
            return
        before, after = self._rates_l_ha, tuple(map(float.__mul__, meant.rates_l_ha, meant.open))
        if after == before:
            return
        self._rates_l_ha = after
        for section, (old_l_ha, new_l_ha) in enumerate(zip(before, after, strict=True)):
            if new_l_ha == old_l_ha:
                continue
            # In the midst of a lead the flow is not known well enough to lead it again.
            last = self._leads.pop(section, None)
            if (last is None or last.end_s <= now_s) and (
                lead := self._lead(old_l_ha, new_l_ha, now_s)
            ):
                self._leads[section] = lead

    def applied_to(self, command: Command, now_s: float) -> Command:
        """The command with the leads that are in progress. It opens no section that was shut."""
        self.next_s = math.inf
        if not self._leads:
            return command
        self._leads = {at: lead for at, lead in self._leads.items() if now_s < lead.end_s}
        is_open, rates = list(command.open), list(command.rates_l_ha)
        for section, lead in self._leads.items():
            waits = now_s < lead.start_s
            self.next_s = min(self.next_s, lead.start_s if waits else lead.end_s)
            rate_l_ha = lead.before_l_ha if waits and lead.before_l_ha else lead.drive_l_ha
            speed_gain = rates[section] / self._rates_l_ha[section]
            rates[section] = min(rate_l_ha * speed_gain, self._greatest_l_ha)
            if waits and not lead.before_l_ha:
                is_open[section] = False
        flows, speeds = command.speed_ratios, command.ground_ratios
        return Command(tuple(is_open), tuple(rates), command.speed_m_s, flows, speeds)

    def _lead(self, old_l_ha: float, new_l_ha: float, now_s: float) -> _Lead | None:
        lag_s, step = self._rate_lag_s if old_l_ha else self._opening_lag_s, new_l_ha - old_l_ha
        if not (lag_s and new_l_ha) or abs(step) < _LEAST_STEP * new_l_ha:
            return None
        drive_l_ha = min(max(old_l_ha + _OVERDRIVE * step, self._least_l_ha), self._greatest_l_ha)
        steps = (drive_l_ha - old_l_ha) / step
        if not 1 + _LEAST_ROOM < steps <= _OVERDRIVE + 1e-9:
            return None
        start_s = now_s + lag_s * math.log(2 - 1 / steps)
        return _Lead(old_l_ha, start_s, drive_l_ha, start_s + lag_s * math.log(steps / (steps - 1)))


def _lags_s(settings: Settings) -> tuple[float, float]:
    """The time constants of the flow at a change of rate and on opening; 0 is not to be led."""
    assumed = set(settings.assumed)
    if "off_look_ahead_s" in assumed or assumed >= {"look_ahead_s", "on_look_ahead_s"}:
        return 0.0, 0.0
    rate_s = _lag_s(settings.look_ahead_s - settings.off_look_ahead_s)
    opening_s = min(_lag_s(settings.on_look_ahead_s - settings.off_look_ahead_s), rate_s)
    # Many sprayers state only their valves' delays. Opening is a step of the same flow, from 0.
    return opening_s if "look_ahead_s" in assumed else rate_s, opening_s


def _lag_s(half_s: float) -> float:
    is_quick = _SHORTEST_HALF_S < round(half_s, 3) <= _LONGEST_HALF_S
    return half_s / math.log(2) if is_quick else 0.0
