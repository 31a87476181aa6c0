"""Make up for the lag of a sprayer's metering while its sections speed up or slow down."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from controller.position.pose import SLOW_FIXES_S, STANDING_M_S, Pose
from controller.settings import Settings

# The share of the look-ahead that is the machine's own; the rest is the receiver's latency.
_MACHINE_SHARE = 0.75
# An injected mix lags by far more than any change of speed lasts.
_LONGEST_LAG_S = 2.0
_WINDOW_S = 0.15
# A harder change is an error of measurement.
_HARDEST_M_S2 = 2.5
_STEP, _MOST = 0.05, 0.25


class SpeedTrend:
    """Says by how much each section's rate must lead its speed.

    A sprayer meters for the speed v that it had a lag T ago. While v changes at a m/s², the ground
    therefore gets (v - a T) / v of the rate, which is 15% out at 1.2 m/s, 0.7 m/s² and 0.25 s.

    Changes in the rate of turn are not led. A track shows them over half a second late, and with
    so much noise that leading them puts more ground off its rate than it brings on. A driver
    who slows in a turn is mostly tightening it, which keeps the outer sections' speed up. Their
    lead is therefore cut by the share by which they outrun the centre, as it would be at a steady
    sideways acceleration.
    """

    def __init__(self, settings: Settings, right_m: Sequence[float]) -> None:
        lag_s = _MACHINE_SHARE * settings.look_ahead_s
        self._lag_s = lag_s if settings.speed_compensation and lag_s < _LONGEST_LAG_S else 0.0
        self._right_m = right_m
        self._recent: deque[tuple[float, float]] = deque(maxlen=16)

    def gains(self, pose: Pose, pose_s: float) -> tuple[float, ...] | None:
        """The factor on each section's rate, or None if none needs one."""
        recent, (_, _, _, speed_m_s, yaw_rad_s) = self._recent, pose
        if not recent or pose_s > recent[-1][0] + 0.01:
            recent.append((pose_s, speed_m_s))
        while len(recent) > 2 and pose_s - recent[1][0] >= _WINDOW_S:
            recent.popleft()
        then_s, old_m_s = recent[0]
        if not (self._lag_s and 0 < pose_s - then_s < 2 * SLOW_FIXES_S):
            return None
        gain_m_s2 = (speed_m_s - old_m_s) / (pose_s - then_s)
        if not _STEP / 2 * speed_m_s < abs(gain_m_s2) * self._lag_s < _HARDEST_M_S2 * self._lag_s:
            return None
        gains = []
        for right_m in self._right_m:
            section_m_s = max(speed_m_s + yaw_rad_s * right_m, STANDING_M_S)
            share = min(max(2 - section_m_s / max(speed_m_s, STANDING_M_S), 0.0), 1.0)
            lead = share * gain_m_s2 * self._lag_s / section_m_s
            gains.append(1 + _STEP * round(min(max(lead, -_MOST), _MOST) / _STEP))
        return tuple(gains)
