"""The variables of a simulated ISOBUS sprayer: what setting each does, and what each reads."""

from __future__ import annotations

import math
from dataclasses import replace

from hardware_sim.boom import Boom
from hardware_sim.devices.isobus_descriptor import WIDTHS, Ddi, Part, Variable
from hardware_sim.devices.isobus_wiring import Wiring

_COUNTS_PER_L_HA = 10_000
_MOST_COUNTS = 2**31 - 1
_M2_PER_HA = 10_000
_MODES = (Ddi.SECTION_CONTROL, Ddi.PRESCRIPTION_CONTROL)
_TOTALS = (Ddi.TOTAL_VOLUME, Ddi.TOTAL_AREA)
_SINGLE_STATES = (Ddi.WORK_STATE, Ddi.TARGET_WORK_STATE)
# A real machine's counters do not start from nothing.
_EARLIER_L, _EARLIER_M2 = 5210, 347_000


class Variables:
    """A machine that starts in manual mode, in which it ignores commands without a word."""

    def __init__(self, wiring: Wiring, boom: Boom, now_s: float) -> None:
        self._descriptor, self._boom = wiring.descriptor, boom
        self._parts = parts = wiring.descriptor.parts
        self._switches, self._feeds, self._meters = (
            wiring.switches(),
            wiring.feeds(),
            wiring.meters(),
        )
        self._masters = {
            (part.number, Ddi.TARGET_WORK_STATE): sections
            for part, sections in wiring.below().items()
            if part.takes(Ddi.TARGET_WORK_STATE) and part not in wiring.sections
        }
        self._set = {
            (n, ddi): 0 for n, part in parts.items() for ddi in part.variables if ddi in _MODES
        }
        self._switch_orders = 0
        self._widths_m = {
            part: sum(boom.sprayer.sections_m[section] for section in fed)
            for part, fed in self._feeds.items()
        }
        self._rates: dict[Variable, list[int]] = {
            (n, Ddi.TARGET_RATE): self._meters.get(p, []) for n, p in parts.items()
        }
        self._flow_meters: dict[Variable, range] = {
            (part.number, Ddi.ACTUAL_RATE): range(fed[0], fed[-1] + 1)
            for part, fed in self._feeds.items()
        }
        self._modes = {
            variable: _mode_above(parts[variable[0]], mode)
            for mode, variables in (
                (Ddi.SECTION_CONTROL, (*self._switches, *self._masters)),
                (Ddi.PRESCRIPTION_CONTROL, self._rates),
            )
            for variable in variables
        }
        self._valves = [False for _ in boom.sprayer.sections_m]
        self._rates_l_ha = [0.0 for _ in self._valves]
        self._counted_l, self._area_m2, self._mean_l_ha = boom.applied_l, 0.0, math.inf
        for part in reversed(self._feeds):
            for ddi, name in ((Ddi.TURN_ON_TIME, "open_s"), (Ddi.TURN_OFF_TIME, "shut_s")):
                if 0 < part.constants.get(ddi, 0) <= 15_000:
                    boom.delays = replace(boom.delays, **{name: part.constants[ddi] / 1000})
        boom.set_rates(now_s, self._rates_l_ha)

    def can_change(self, variable: Variable) -> bool:
        """Whether a variable's value ever changes by itself."""
        ddi = variable[1]
        return variable in self._switches or ddi in (Ddi.ACTUAL_RATE, Ddi.WORK_STATE, *_MODES)

    def switching_state(self, now_s: float) -> object:
        """A value that stays the same for as long as every mode, switch and valve does."""
        return self._switch_orders, self._boom.valves(now_s)

    def leave_automatic(self) -> None:
        """Go to manual mode, and keep spraying as last told."""
        self._switch_orders += 1
        self._set |= {variable: 0 for variable in self._set if variable[1] in _MODES}

    def write(self, variable: Variable, value: int, now_s: float) -> None:
        """Set a variable that can be set."""
        if (mode := self._modes.get(variable)) and self._set[mode] != 1:
            return
        is_new, self._set[variable] = self._set.get(variable) != value, value
        if (sections := self._rates.get(variable)) is not None:
            if is_new:
                for section in sections:
                    self._rates_l_ha[section] = value / _COUNTS_PER_L_HA
                self._boom.set_rates(now_s, self._rates_l_ha)
            return
        self._switch_orders += is_new
        if variable in self._modes:
            for pair, section in enumerate(self._switches.get(variable, ())):
                if (state := value >> 2 * pair & 3) < 2:
                    self._valves[section] = state == 1
            held = {s for key, fed in self._masters.items() if self._set.get(key) != 1 for s in fed}
            valves = self._valves
            self._boom.set_valves(
                now_s, [on and s not in held for s, on in enumerate(valves)] if held else valves
            )

    def read(self, variable: Variable, now_s: float) -> int:
        """The value of a variable that the pool has."""
        if variable in self._flow_meters and variable not in self._set:
            counts = self._boom.rate_l_ha(now_s, self._flow_meters[variable]) * _COUNTS_PER_L_HA
            return round(counts) if counts < _MOST_COUNTS else _MOST_COUNTS
        part, ddi = self._parts[variable[0]], variable[1]
        if (sections := self._switches.get(variable)) is not None and ddi < Ddi.TARGET_WORK_STATE:
            valves = self._boom.valves(now_s)
            word = sum(valves[section] << 2 * pair for pair, section in enumerate(sections))
            return word if ddi in _SINGLE_STATES else word | -1 << 2 * len(sections)
        if variable in self._set:
            return self._set[variable]
        if part in self._feeds and (value := self._measured(part, ddi, now_s)) is not None:
            return value
        return self._descriptor.recorded.get(variable, 0)

    def _measured(self, part: Part, ddi: int, now_s: float) -> int | None:
        boom = self._boom
        width_m = self._widths_m[part]
        if ddi in _TOTALS:
            self._count(now_s)
            share = width_m / boom.sprayer.boom_m
            is_volume = ddi == Ddi.TOTAL_VOLUME
            total = _EARLIER_L + boom.applied_l if is_volume else _EARLIER_M2 + self._area_m2
            return int(total * share)
        if ddi == Ddi.WORK_STATE:
            return int(any(boom.valves(now_s)))
        if ddi in WIDTHS and (part.number, ddi) not in self._descriptor.recorded:
            return round(width_m * 1000)
        return self._delay_ms(ddi)

    def _delay_ms(self, ddi: int) -> int | None:
        """The time until the flow has half changed. That of an injected product is not known."""
        delays, kind = self._boom.delays, self._boom.sprayer.kind
        half_way_s = delays.lag_s * math.log(2)
        seconds: dict[int, float] = {
            Ddi.TURN_ON_TIME: delays.open_s + half_way_s * (kind == "pwm"),
            Ddi.TURN_OFF_TIME: delays.shut_s,
            Ddi.RATE_LATENCY: (delays.dead_s + half_way_s) * (kind != "injection"),
        }
        return round(seconds[ddi] * 1000) if ddi in seconds else None

    def _count(self, now_s: float) -> None:
        """Add the area that the volume since the last reading covers at the present rate."""
        boom = self._boom
        boom.advance(now_s)
        self._mean_l_ha = boom.rate_l_ha(now_s, range(len(self._valves))) or self._mean_l_ha
        self._area_m2 += (boom.applied_l - self._counted_l) / self._mean_l_ha * _M2_PER_HA
        self._counted_l = boom.applied_l


def _mode_above(part: Part, mode: int) -> Variable | None:
    """The mode that must be in automatic for a part to obey, if there is one."""
    owner = next((above for above in part.upward if mode in above.variables), None)
    return (owner.number, mode) if owner and owner.takes(mode) else None
