"""How old a fix is, judged from the receiver's time stamps and the computer's clock."""

from __future__ import annotations

import math
from collections import deque

from controller.nmea import seconds_between

MIN_TIMEOUT_S = 0.5
TIMEOUT_INTERVALS = 2.5
MIN_STALE_S = 1.0
LATE_S = 0.4

# Until a second fix shows the receiver's pace, it may be as slow as this. One fix sprays nothing.
_FIRST_INTERVAL_S = 1.0
# The two clocks may drift apart this fast without a fix counting as late.
_CLOCK_DRIFT = 0.0005
# The control loop follows a slow change of delay at this pace rather than extrapolate for ever.
_FOLLOW = 0.03
# After a break, a delay that holds this still for this long is a step of the receiver's clock.
_STEADY_S, _STEADY_WITHIN_S = 1.0, 0.15


class FixClock:
    """Puts each fix on the computer's clock, taking the promptest fix so far as on time.

    Attributes:
        stamp_s: The newest fix's time stamp, counted on through midnight.
        arrived_s: When it arrived.
        interval_s: The usual time between fixes.
        timeout_s: The silence after which the fix is lost.
        lag_s: How much later than the promptest it arrived.
        slip_s: The same, forgiving nothing but the drift of a quartz clock.
    """

    def __init__(self) -> None:
        self.stamp_s = math.nan
        self.arrived_s = -math.inf
        self.interval_s = self.lag_s = self.slip_s = 0.0
        self.timeout_s = TIMEOUT_INTERVALS * _FIRST_INTERVAL_S
        self._steps: deque[float] = deque(maxlen=5)
        self._since_break: tuple[float, float] | None = None

    @property
    def stale(self) -> bool:
        """Whether the newest fix was too old to use when it came."""
        return self.lag_s > MIN_STALE_S and self.lag_s > self.timeout_s

    def accept(self, time_of_day_s: float, now_s: float) -> bool:
        """Take a fix's time stamp. False if it only repeats the last."""
        if math.isnan(self.stamp_s):
            self.stamp_s, self.arrived_s = time_of_day_s, now_s
            return True
        step_s = seconds_between(self.stamp_s, time_of_day_s)
        if abs(step_s) < 1e-4:
            return False
        waited_s = now_s - self.arrived_s
        broke = step_s < 0 or waited_s > self.timeout_s
        forgiven_s = 0.0 if broke or self.stale else _FOLLOW * waited_s
        self.lag_s = max(self.lag_s + waited_s - step_s - forgiven_s, 0.0)
        self.slip_s = max(self.slip_s + waited_s * (1 - _CLOCK_DRIFT) - step_s, 0.0)
        self.stamp_s += step_s
        self.arrived_s = now_s
        if step_s > 0:
            self._steps.append(step_s)
            self.interval_s = sorted(self._steps)[(len(self._steps) - 1) // 2]
            self.timeout_s = max(MIN_TIMEOUT_S, TIMEOUT_INTERVALS * self.interval_s)
        self._watch_for_clock_step(broke, now_s)
        return True

    def _watch_for_clock_step(self, broke: bool, now_s: float) -> None:
        # A backlog drains and a saturated line falls further behind; only a stepped clock (a
        # restart, a leap second) leaves the delay steady.
        if broke:
            self._since_break = (now_s, self.lag_s) if self.stale else None
        elif self._since_break:
            since_s, lag_s = self._since_break
            if abs(self.lag_s - lag_s) > _STEADY_WITHIN_S:
                self._since_break = (now_s, self.lag_s) if self.stale else None
            elif now_s - since_s >= _STEADY_S:
                self.lag_s, self._since_break = 0.0, None
