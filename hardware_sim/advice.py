"""The look-ahead that would suit the simulated machine."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hardware_sim.boom import DELAYS
from hardware_sim.referee import ScoredRun

_ENOUGH_CHANGES = 20
_TRUSTED_WITHIN_S = 1.0
_FIX_BYTES = 170
_MEAN_PLUMBING_SHARE = 0.75


@dataclass(frozen=True)
class LookAhead:
    """Seconds from a fix until a rate has half changed, a section has opened, and one has shut."""

    rate_s: float
    on_s: float
    off_s: float


def recommend(run: ScoredRun, used: LookAhead) -> LookAhead:
    """The look-ahead used, plus the median lateness of the changes that it gave.

    The sum of the machine's delays stands in where the run held too few changes, or where they
    were so far out that one could be taken for another.
    """
    late_s = run.late_s

    def best_s(kind: str, used_s: float, summed_s: float) -> float:
        count, median_s = late_s[kind]
        measured = count >= _ENOUGH_CHANGES and abs(summed_s - used_s) < _TRUSTED_WITHIN_S
        return round(max(used_s + median_s, 0.0) if measured else summed_s, 2)

    summed = _summed_delays(run)
    if run.scenario.sprayer.kind == "injection" or run.scenario.options.protocol == "raven":
        # A change in the mix arrives at no one time, and a boom with no sections opens for the
        # first of them: neither is a guide to the delays.
        return summed
    return LookAhead(
        best_s("rate", used.rate_s, summed.rate_s),
        best_s("on", used.on_s, summed.on_s),
        best_s("off", used.off_s, summed.off_s),
    )


def _summed_delays(run: ScoredRun) -> LookAhead:
    options, sprayer = run.scenario.options, run.scenario.sprayer
    delays = DELAYS[sprayer.kind]
    wires_s = options.latency + _FIX_BYTES * 10 / options.gps_baud
    half_way_s = delays.lag_s * math.log(2)
    plumbing_s = _MEAN_PLUMBING_SHARE * sprayer.settle_s * (sprayer.kind == "injection")
    return LookAhead(
        round(wires_s + delays.dead_s + half_way_s + plumbing_s, 2),
        round(wires_s + delays.open_s + half_way_s * (sprayer.kind == "pwm"), 2),
        round(wires_s + delays.shut_s, 2),
    )
