"""Follow a GNSS receiver: time and check each fix, and give a pose or an alarm."""

from __future__ import annotations

import cmath
import math
from collections import deque

from controller.position.nmea import (
    DAY_S,
    QUALITY_NAMES,
    Date,
    Fix,
    Heading,
    NmeaDecoder,
    NoFix,
    Speed,
    seconds_between,
)
from controller.position.pose import Projection, Tracker, direction_of
from controller.settings import Settings
from controller.supervisor import Alarm
from prescription.taskmap import LocalFrame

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

NOISE_BYTES_FOR_A_HINT = 400
# Three decimals of minutes pass, and two do not.
COARSEST_M = 2.0
TOO_COARSE = f"Positions are rounded to over {COARSEST_M:g} m. Set the receiver to more decimals."

# GGA's quality numbers are not a ranking.
_GOOD_ENOUGH = {"any": {1, 2, 3, 4, 5}, "differential": {2, 4, 5}, "rtk-float": {4, 5}, "rtk": {4}}
# The projection fails on the far side of the globe, and anything this far is off the map.
_FAR_M = 1e7
_JUMP_SHOWN_S = 10.0
# A position is frozen if it stays the same while a speed above this should have carried it so far.
_MOVING_M_S, _FROZEN_M = 1.0, 4.0


class FixClock:
    """Puts each fix on the computer's clock, taking the least delayed fix so far as on time.

    Attributes:
        stamp_s: The newest fix's time stamp, counted on through midnight.
        arrived_s: When it arrived.
        interval_s: The usual time between fixes.
        timeout_s: The silence after which the fix is lost.
        lag_s: How much more it was delayed than the least delayed fix.
        slip_s: The same, allowing only for the drift of a quartz clock.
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


class GnssReceiver:
    """Decodes a receiver's bytes, checks each fix, and passes the good ones to the tracker.

    Attributes:
        fix: The newest fix, good enough or not.
        fixes: How many have reached the tracker.
        breaks: How often the track has broken, by a gap or a jump.
        plugged: Whether the port is there.
    """

    def __init__(self, frame: LocalFrame, settings: Settings) -> None:
        axle_m = settings.axle_ahead_m
        self.tracker = Tracker(0.0 if axle_m is None else settings.antenna_ahead_m - axle_m)
        self.clock = FixClock()
        self.fix: Fix | None = None
        self.fixes = self.breaks = 0
        self.plugged = True
        self._projection, self._settings = Projection(frame), settings
        self._decoder = NmeaDecoder()
        self._fault: tuple[Alarm, str] | None = None
        self._repeating = False
        self._midnight_s = self._moved_s = 0.0
        self._speed = self._heading = (-math.inf, 0.0)

    @property
    def pose_time_s(self) -> float:
        """When, on the computer's clock, the newest fix would have arrived had it been prompt."""
        return self.clock.arrived_s - self.clock.lag_s

    @property
    def lost_at_s(self) -> float:
        """When the fix will count as lost, unless another comes."""
        return self.clock.arrived_s + self.clock.timeout_s

    def utc_s(self, now_s: float) -> float:
        """POSIX time by the receiver; only the time of day, if it has given no date."""
        return self._midnight_s + self.clock.stamp_s + now_s - self.pose_time_s

    def receive(self, data: bytes, now_s: float) -> None:
        """Take bytes from the receiver."""
        self.plugged = True
        messages = self._decoder.feed(data)
        kinds = list(map(type, messages))
        if kinds.count(Fix) == 1 and NoFix not in kinds:
            # The speed and heading that came with it belong to it.
            messages.append(messages.pop(kinds.index(Fix)))
        for message in messages:
            match message:
                case Fix():
                    self._take(message, now_s)
                case Speed(speed_m_s):
                    self._speed = (now_s, speed_m_s)
                case Heading(heading_deg):
                    self._heading = (now_s, heading_deg + self._settings.heading_offset_deg)
                case Date(utc_s) if self.fix:
                    self._midnight_s = round((utc_s - self.clock.stamp_s) / DAY_S) * DAY_S
                case NoFix(0):
                    self._fault = Alarm.FIX_LOST, "The receiver has no fix."
                case NoFix(quality):
                    name = QUALITY_NAMES.get(quality, f"of quality {quality}")
                    self._fault = Alarm.FIX_POOR, f"The position is {name}, not measured."

    def alarms(self, now_s: float) -> dict[Alarm, str]:
        """Return the alarms about the position."""
        alarms = {}
        if not self.plugged:
            alarms[Alarm.GPS_UNPLUGGED] = "The receiver's port is gone. Check its cable."
        elif now_s >= self.lost_at_s:
            alarms.update([self._silence()])
        elif self._fault:
            alarms.update([self._fault])
        elif self.clock.stale:
            alarms[Alarm.FIX_STALE] = "Fixes arrive too late to steer the sections by."
        if self.clock.slip_s > LATE_S:
            alarms[Alarm.FIX_LATE] = (
                "Fixes arrive later than they did, so the boom may be misplaced. Raise the "
                "receiver's baud rate, or turn off sentences other than GGA, RMC and HDT."
            )
        if 0 <= self.clock.stamp_s - self.tracker.jumped_s < _JUMP_SHOWN_S:
            alarms[Alarm.FIX_JUMPED] = (
                "The position jumped further than the machine can have moved, so it is or was "
                "wrong. Pause if the screen does not match the field."
            )
        if self.tracker.heading_disagrees:
            alarms[Alarm.HEADING] = (
                "The receiver's heading lies across the track and is ignored. "
                "Check --heading-offset."
            )
        return alarms

    def _silence(self) -> tuple[Alarm, str]:
        if self._decoder.noise_bytes > NOISE_BYTES_FOR_A_HINT:
            return Alarm.FIX_LOST, (
                "The receiver's bytes are not NMEA. The baud rate is probably wrong: "
                "`weedrx gps PORT` finds it."
            )
        if self._repeating:
            return Alarm.FIX_STALE, "The receiver repeats an old fix."
        return self._fault or (Alarm.FIX_LOST, "No fix is coming from the receiver.")

    def _take(self, fix: Fix, now_s: float) -> None:
        if not self.clock.accept(fix.time_s, now_s):
            # Some receivers stamp several fixes with the same whole second.
            self._repeating = now_s - self.clock.arrived_s > self.clock.interval_s
            return
        self._repeating = False
        fresh_since_s = now_s - 1.5 * self.clock.interval_s - 0.05
        speed_m_s = self._speed[1] if self._speed[0] >= fresh_since_s else None
        frozen = self._watch_for_freezing(fix, speed_m_s or 0.0, now_s)
        self.fix, self._fault = fix, self._fault_of(fix) or frozen
        if self._fault:
            return
        position = self._projection.to_local(fix.lon_deg, fix.lat_deg)
        if not abs(position) < _FAR_M:
            position = complex(_FAR_M)
        facing = None
        if self._heading[0] >= fresh_since_s:
            facing = direction_of(self._heading[1])
            if pose := self.tracker.pose:  # A heading that follows its GGA is a fix old by now.
                facing *= cmath.exp(1j * pose.yaw_rad_s * (now_s - self._heading[0]))
        self.fixes += 1
        self.tracker.allow_for_rounding(fix.resolution_m)
        self.breaks += not self.tracker.update(self.clock.stamp_s, position, speed_m_s, facing)

    def _watch_for_freezing(
        self, fix: Fix, speed_m_s: float, now_s: float
    ) -> tuple[Alarm, str] | None:
        same = self.fix and (self.fix.lon_deg, self.fix.lat_deg) == (fix.lon_deg, fix.lat_deg)
        if not same or speed_m_s < _MOVING_M_S:
            self._moved_s = now_s
        if speed_m_s * (now_s - self._moved_s) <= _FROZEN_M:
            return None
        return Alarm.FIX_STALE, "The receiver reports a speed, but its position does not change."

    def _fault_of(self, fix: Fix) -> tuple[Alarm, str] | None:
        settings = self._settings
        if fix.quality not in _GOOD_ENOUGH[settings.min_fix]:
            name = QUALITY_NAMES[fix.quality]
            return Alarm.FIX_POOR, f"The fix is {name}, and --min-fix is {settings.min_fix}."
        if fix.hdop is not None and fix.hdop > settings.max_hdop:
            return Alarm.FIX_POOR, f"Too few satellites: HDOP is over {settings.max_hdop:g}."
        if fix.resolution_m > COARSEST_M:
            return Alarm.FIX_POOR, TOO_COARSE
        return None
