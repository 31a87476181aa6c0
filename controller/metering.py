"""From what each section should get to what a particular console can be told."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from controller.consoles import Command, Console
from controller.planner import Targets
from controller.settings import Settings
from prescription.taskmap import InputError, TaskMap, require_sprayable

WORST_ROUNDING = 0.05


def check_rates(taskmap: TaskMap, console: Console) -> None:
    """Refuse a map whose rates the console cannot be told."""
    require_sprayable(taskmap)
    rates = taskmap.rates[taskmap.rates > 0]
    if not rates.size:
        return
    if rates.max() > console.max_rate_l_ha:
        raise InputError(
            f"Map {taskmap.name!r} asks for {rates.max():,g} L/ha, and {console.name} can be told "
            f"at most {console.max_rate_l_ha:,.0f} L/ha. Check the map's unit (--rate-unit)."
        )
    # A few slivers of a low rate should not bar a map of tank mix.
    small = float(rates.min() if taskmap.metered == "product" else np.median(rates))
    if console.rate_step_l_ha / 2 > WORST_ROUNDING * small:
        raise InputError(
            f"Map {taskmap.name!r} has rates of {small:.3g} L/ha, but {console.name} takes rates "
            f"in steps of {console.rate_step_l_ha:.3g} L/ha, which could be more than "
            f"{WORST_ROUNDING:.0%} out. Use --protocol isobus or aog-rc, or a map of tank mix.",
            "protocol",
        )


class Meter:
    """Reduces the sections' targets to the console's rate channels, and never exceeds the map."""

    def __init__(self, console: Console, settings: Settings, greatest_l_ha: float) -> None:
        self._console, self._widths_m = console, settings.sections_m
        self._rule, self._scales = settings.shared_rate, settings.turn_compensation
        # The allowance lets 93.54 L/ha, which is 10 gal/ac to five digits, count as a whole step.
        self._most_steps = math.floor(greatest_l_ha / console.rate_step_l_ha * (1 + 1e-6))
        self._greatest_l_ha = greatest_l_ha
        self._last: tuple[Targets, tuple[bool, ...], tuple[float, ...]] | None = None

    def command(self, targets: Targets, speed_m_s: float) -> Command:
        """The command that comes nearest to the targets."""
        if self._last is None or self._last[0] != targets:
            fit = self._by_channel if self._console.switches_sections else self._whole_boom
            self._last = (targets, *fit(targets))
        ratios = None if self._scales else targets.speed_ratios
        return Command(self._last[1], self._last[2], speed_m_s, ratios)

    def _by_channel(self, targets: Targets) -> tuple[tuple[bool, ...], tuple[float, ...]]:
        # A shut channel keeps a rate, so that its pressure is right when it opens.
        rates = list(self._last[2]) if self._last else [0.0] * len(self._widths_m)
        ratios = targets.speed_ratios if self._scales else None
        for channel in self._console.channels:
            if spraying := [section for section in channel if targets.open[section]]:
                ratio = self._mean(ratios, spraying) if ratios else 1.0
                rate = self._rounded(self._shared(targets.rates_l_ha, spraying) * ratio)
            elif coming := [section for section in channel if targets.rates_l_ha[section]]:
                rate = self._rounded(self._shared(targets.rates_l_ha, coming))
            else:
                continue
            for section in channel:
                rates[section] = rate
        return targets.open, tuple(rates)

    def _whole_boom(self, targets: Targets) -> tuple[tuple[bool, ...], tuple[float, ...]]:
        count = len(self._widths_m)
        wanting = [section for section in range(count) if targets.open[section]]
        mostly_covered = self._mean(targets.covered, range(count)) > 0.5
        if targets.touches_keep_out or mostly_covered or not wanting:
            return (False,) * count, (0.0,) * count
        return (True,) * count, (self._rounded(self._shared(targets.rates_l_ha, wanting)),) * count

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
