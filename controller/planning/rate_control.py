"""Turn the sections' targets into console commands, and check that the flow follows them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from controller.consoles.base import Command, Console
from controller.planning.look_ahead import Targets
from controller.planning.step_lead import StepLead
from controller.settings import Settings
from controller.supervisor import Alarm
from prescription.base.errors import InputError
from prescription.taskmap import TaskMap
from prescription.taskmap.model import require_sprayable

WORST_ROUNDING = 0.05

FLOW_TOLERANCE = 0.2
# A report may be wrong for this long beyond the look-ahead before it raises an alarm.
ALARM_DELAY_S = 3.0


def check_rates(taskmap: TaskMap, console: Console) -> None:
    """Refuse a map whose rates are too high or too fine for the console's protocol."""
    require_sprayable(taskmap)
    rates = taskmap.rates[taskmap.rates > 0]
    if not rates.size:
        return
    if rates.max() > console.max_rate_l_ha:
        raise InputError(
            "Map {name!r} asks for {rate:,g} L/ha, and {console} can be told "
            "at most {limit:,.0f} L/ha. Check the map's unit ({--rate-unit}).",
            name=taskmap.name,
            rate=rates.max(),
            console=console.name,
            limit=console.max_rate_l_ha,
        )
    # A few slivers of a low rate should not bar a map of tank mix.
    small = float(rates.min() if taskmap.metered == "product" else np.median(rates))
    if console.rate_step_l_ha / 2 > WORST_ROUNDING * small:
        raise InputError(
            "Map {name!r} has rates of {small:.3g} L/ha, but {console} takes rates "
            "in steps of {rate_step_l_ha:.3g} L/ha, which could be more than "
            "{worst_rounding:.0%} out. Use {--protocol} isobus or aog-rc, or a map of tank mix.",
            "protocol",
            name=taskmap.name,
            small=small,
            console=console.name,
            rate_step_l_ha=console.rate_step_l_ha,
            worst_rounding=WORST_ROUNDING,
        )


class RateController:
    """Reduces the sections' targets to the console's rate channels, and never exceeds the map.

    Attributes:
        withholds: Whether keep-out ground shuts a boom with no sections that should be spraying.
        meant: What the last command is meant to put on the ground. The command itself also makes
            up for the lag of the machine's metering at a step, and while the speed changes. Where
            a flow is capped for a turn, this is the lesser rate that it gives.
    """

    def __init__(self, console: Console, settings: Settings, taskmap: TaskMap) -> None:
        greatest_l_ha = float(taskmap.rates.max(initial=0))
        least_l_ha = float(taskmap.rates.min(initial=greatest_l_ha, where=taskmap.rates > 0))
        self._lead = StepLead(console, settings, least_l_ha, greatest_l_ha)
        self._console, self._widths_m = console, settings.sections_m
        self._rule, self._scales = settings.shared_rate, settings.turn_compensation
        # The allowance lets 93.54 L/ha, which is 10 gal/ac to five digits, count as a whole step.
        self._most_steps = math.floor(greatest_l_ha / console.rate_step_l_ha * (1 + 1e-6))
        self._greatest_l_ha = greatest_l_ha
        self.withholds = False
        self._targets: Targets | None = None
        self._reports_used: int | None = None
        self._command = self._aim = self.meant = Command.all_off(len(self._widths_m))

    def command(self, targets: Targets, speed_m_s: float, now_s: float) -> tuple[Command, float]:
        """The command that comes nearest to the targets, and when it will change if they do not."""
        if targets is not self._targets and targets != self._targets:
            self._targets = targets
            if self._console.switches_sections:
                self._command, self._aim = self._by_channel(targets)
                self._lead.aim(self._aim, now_s)
                self.meant, self._reports_used = self._aim, None
            else:
                self._command = self.meant = self._whole_boom(targets)
        last, console = self._command, self._console
        if console.takes_flows and self._reports_used != console.flow_reports:
            self._reports_used = console.flow_reports
            if last.speed_ratios != last.ground_ratios:
                self.meant = self._while_capped()
        if last.speed_m_s != speed_m_s:
            self._command = Command(
                last.open, last.rates_l_ha, speed_m_s, last.speed_ratios, last.ground_ratios
            )
        return self._lead.applied_to(self._command, now_s), self._lead.next_s

    def _by_channel(self, targets: Targets) -> tuple[Command, Command]:
        # A shut channel keeps a rate, so that its pressure is right when it opens.
        rates, ratios = list(self._aim.rates_l_ha), [1.0] * len(self._widths_m)
        sent, ground = rates.copy(), ratios.copy()
        for channel in self._console.channels:
            spraying = [section for section in channel if targets.open[section]]
            counted = spraying or [section for section in channel if targets.rates_l_ha[section]]
            if not counted:
                continue
            rate, ratio, turn = self._shared(targets.rates_l_ha, counted), 1.0, 1.0
            if spraying and targets.speed_ratios:
                turn = self._mean(targets.speed_ratios, spraying)
                # The turn may end before the flow can follow, so this too stays within the map.
                ratio = min(turn, self._greatest_l_ha / rate)
            if self._scales:
                rate, ratio, turn = rate * ratio, 1.0, 1.0
            rate = sent_rate = self._rounded(rate)
            if spraying and targets.speed_gains:
                gain = self._mean(targets.speed_gains, spraying)
                sent_rate = self._rounded(min(rate * gain, self._greatest_l_ha / max(ratio, 1)))
            if spraying and targets.least_ratios and sent_rate:
                least = self._mean(targets.least_ratios, spraying)
                ratio = min(ratio, least * self._greatest_l_ha / sent_rate)
            for section in channel:
                rates[section], sent[section], ratios[section] = rate, sent_rate, ratio
                ground[section] = turn
        command = Command(targets.open, tuple(sent), None, tuple(ratios), tuple(ground))
        return command, Command(targets.open, tuple(rates), None)

    def _while_capped(self) -> Command:
        """The rates aimed at, less what a capped flow holds back.

        Nozzles pass no less than they do at their least pressure, so the flow may not fall as far
        as it is told. Between the capped rate and the aim, the meter decides.
        """
        aim, command = self._aim, self._command
        rates = []
        for rate, flow, speed, reported in zip(
            aim.rates_l_ha,
            command.speed_ratios or (),
            command.ground_ratios or (),
            self._console.reported_l_ha,
            strict=True,
        ):
            capped = max(rate * flow / speed, reported or 0.0)
            rates.append(self._rounded(capped) if capped < rate else rate)
        return Command(aim.open, tuple(rates), None)

    def _whole_boom(self, targets: Targets) -> Command:
        count = len(self._widths_m)
        wanting = [section for section in range(count) if targets.open[section]]
        mostly_covered = self._mean(targets.covered, range(count)) > 0.5
        self.withholds = targets.touches_keep_out and bool(wanting) and not mostly_covered
        if targets.touches_keep_out or mostly_covered or not wanting:
            return Command.all_off(count)
        rate = self._rounded(self._shared(targets.rates_l_ha, wanting))
        return Command((True,) * count, (rate,) * count, None)

    def _shared(self, rates: Sequence[float], sections: Sequence[int]) -> float:
        if self._rule == "mean":
            return self._mean(rates, sections)
        return (min if self._rule == "min" else max)(rates[section] for section in sections)

    def _mean(self, values: Sequence[float], sections: Sequence[int]) -> float:
        if len(sections) == 1:
            return values[sections[0]]
        widths_m = self._widths_m
        total = sum(values[section] * widths_m[section] for section in sections)
        return total / sum(widths_m[section] for section in sections)

    def _rounded(self, rate_l_ha: float) -> float:
        step = self._console.rate_step_l_ha
        return min(min(round(rate_l_ha / step), self._most_steps) * step, self._greatest_l_ha)


class FlowMonitor:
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
        self._all_well: object = None
        self.alarms: dict[Alarm, str] = {}

    def commanded(self, meant: Command, now_s: float) -> None:
        """Record what is meant by the command that is being sent to the console."""
        history, last = self._history, self._history[-1][1]
        if meant.open != last.open or meant.rates_l_ha != last.rates_l_ha:
            history.append((now_s, meant))
            while history[1][0] < now_s - self._memory_s:
                history.popleft()

    def targets_l_ha(self, now_s: float) -> tuple[float, ...]:
        """The rate that each section should be delivering by now."""
        settings, (last_s, last) = self._settings, self._history[-1]
        if self._steady[0] is last and last_s <= now_s - self._memory_s:
            return self._steady[1]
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
        """The console's reported rate for each section, or 0 if it is or should be shut."""
        console = self._console
        if console.sections_m != self._settings.sections_m:  # Its reports are of a new boom.
            return (None,) * len(targets_l_ha)
        states = console.reported_open or targets_l_ha
        if all(states):
            return tuple(console.reported_l_ha)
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
        seen = targets_l_ha, tuple(console.reported_l_ha), states and tuple(states), turning
        if seen == self._all_well:
            return
        for section, target in enumerate(targets_l_ha):
            if (reported := console.reported_l_ha[section]) is None:
                flow_s[section] = 0.0
            elif target and not (turning and reported):  # Or else nothing is proved, or cleared.
                wrong = abs(reported - target) > FLOW_TOLERANCE * target
                flow_s[section] = flow_s[section] + elapsed_s if wrong else 0.0
            wrong = states is not None and states[section] != (target > 0)
            switch_s[section] = switch_s[section] + elapsed_s if wrong else 0.0
        self.alarms = {}
        self._all_well = seen if elapsed_s and not (any(flow_s) or any(switch_s)) else None
        if max(flow_s) > ALARM_DELAY_S + self._settings.look_ahead_s:
            section = flow_s.index(max(flow_s))
            where = f" (section {section + 1})" if len(console.channels) > 1 else ""
            self.alarms[Alarm.FLOW] = (
                f"The reported rate does not follow the target{where}. Check the pump, the tank, "
                "the console's speed signal, and that the nozzles suit this speed."
            )
        if max(switch_s) > ALARM_DELAY_S:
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
