"""Follow a GNSS receiver: time and check each fix, and give a pose or an alarm."""

from __future__ import annotations

import cmath
import math
from collections import deque
from collections.abc import Sequence

from controller.position import nmea
from controller.position.nmea import (
    DAY_S,
    QUALITY_NAMES,
    Date,
    Fix,
    Heading,
    NmeaDecoder,
    NoFix,
    Roll,
    Speed,
    seconds_between,
)
from controller.position.pose import Projection, direction_of
from controller.position.sighting import Complaint, Sighting
from controller.position.tracker import Tracker
from controller.settings import Settings
from controller.supervisor import Alarm
from prescription.base.messages import Message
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
# With three satellites a receiver guesses its height, and may be tens of metres out.
_LEAST_SATELLITES = 4
# Judgement: corrections older than this no longer make a fix of its kind.
_OLDEST_CORRECTIONS_S = {2: 180.0, 4: 60.0, 5: 60.0}
_ROLL_LASTS_S = 2.5
# A position is frozen if it stays the same while a speed above this should have carried it so far.
_MOVING_M_S, _FROZEN_M = 1.0, 4.0

_UNPLUGGED = Alarm.GPS_UNPLUGGED, "The receiver's port is gone. Check its cable."
_SILENT = Alarm.FIX_LOST, "No fix is coming from the receiver."
_STALE = Alarm.FIX_STALE, "Fixes arrive too late to steer the sections by."


class FixClock:
    """Puts each fix on the computer's clock, taking the least delayed fix so far as on time.

    Attributes:
        stamp_s: The newest fix's time stamp, counted on through midnight.
        arrived_s: When it arrived.
        interval_s: The usual time between fixes.
        stale: Whether the newest fix was too old to use when it came.
        timeout_s: The silence after which the fix is lost.
        lag_s: How much more it was delayed than the least delayed fix.
        slip_s: The same, allowing only for the drift of a quartz clock.
    """

    def __init__(self) -> None:
        self.stamp_s = math.nan
        self.arrived_s = self._broke_s = -math.inf
        self.interval_s = self.lag_s = self.slip_s = 0.0
        self.timeout_s = TIMEOUT_INTERVALS * _FIRST_INTERVAL_S
        self._steps: deque[float] = deque(maxlen=5)
        self._usual_steps, self.stale = 0, False
        self._since_break: tuple[float, float] | None = None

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
        if broke:
            self._broke_s = now_s
        forgiven_s = 0.0 if broke or self.stale else _FOLLOW * waited_s
        lag_s = self.lag_s + waited_s - step_s - forgiven_s
        slip_s = self.slip_s + waited_s * (1 - _CLOCK_DRIFT) - step_s
        self.lag_s, self.slip_s = lag_s if lag_s > 0 else 0.0, slip_s if slip_s > 0 else 0.0
        self.stamp_s += step_s
        self.arrived_s = now_s
        if step_s > 0 and not self._keeps_pace(step_s):
            self._steps.append(step_s)
            self.interval_s = sorted(self._steps)[(len(self._steps) - 1) // 2]
            self.timeout_s = max(MIN_TIMEOUT_S, TIMEOUT_INTERVALS * self.interval_s)
        # The end of a backlog proves nothing of the receiver now, so it is allowed less.
        self.stale = self.lag_s > self.timeout_s and (
            self.lag_s > MIN_STALE_S or now_s - self._broke_s < self.interval_s / 2
        )
        if broke or self._since_break:
            self._watch_for_clock_step(broke, now_s)
        return True

    def _keeps_pace(self, step_s: float) -> bool:
        """Whether this step and the last few are all the usual one."""
        self._usual_steps = self._usual_steps + 1 if abs(step_s - self.interval_s) < 1e-4 else 0
        return self._usual_steps > len(self._steps)

    def _watch_for_clock_step(self, broke: bool, now_s: float) -> None:
        # A backlog drains and a saturated line falls further behind; only a stepped clock (a
        # restart, a leap second) leaves the delay steady.
        is_far_behind = self.stale and self.lag_s > MIN_STALE_S
        if broke:
            self._since_break = (now_s, self.lag_s) if is_far_behind else None
        elif self._since_break:
            since_s, lag_s = self._since_break
            if abs(self.lag_s - lag_s) > _STEADY_WITHIN_S:
                self._since_break = (now_s, self.lag_s) if is_far_behind else None
            elif now_s - since_s >= _STEADY_S:
                self.lag_s, self.stale, self._since_break = 0.0, False, None


class GnssReceiver:
    """Decodes a receiver's bytes, checks each fix, and passes the good ones to the tracker.

    Attributes:
        plugged: Whether the port is there.
    """

    def __init__(self, frame: LocalFrame, settings: Settings) -> None:
        axle_m = settings.axle_ahead_m
        self.tracker = Tracker(0.0 if axle_m is None else settings.antenna_ahead_m - axle_m)
        self.clock = FixClock()
        self.fix: Fix | None = None
        self.fixes = self.breaks = 0
        self.plugged = True
        self.error_m = 0.0
        self._errors_m = {kind: settings.position_error_of(kind) for kind in _GOOD_ENOUGH["any"]}
        self._projection, self._settings = Projection(frame), settings
        self._decoder = NmeaDecoder()
        self._fault: Complaint | None = None
        self._repeating = False
        self._midnight_s = self._moved_s = 0.0
        self._speed, self._heading = (-math.inf, Speed(0.0)), (-math.inf, 0.0)
        self._roll = -math.inf, 0.0
        self._old_corrections = False

    def receive(self, data: bytes, now_s: float) -> None:
        """Take bytes from the receiver."""
        self.take(self._decoder.feed(data), now_s)

    def take(self, messages: Sequence[nmea.Message], now_s: float) -> None:
        """Take messages that arrived together, from any kind of source."""
        self.plugged = True
        kinds = list(map(type, messages))
        if kinds.count(Fix) == 1 and NoFix not in kinds:
            # The speed, heading and roll that came with it belong to it.
            messages = list(messages)
            messages.append(messages.pop(kinds.index(Fix)))
        for message in messages:
            if type(message) is Fix:
                self._take(message, now_s)
            elif type(message) is Speed:
                self._speed = (now_s, message)
            elif type(message) is Date and self.fix:
                self._midnight_s = round((message.utc_s - self.clock.stamp_s) / DAY_S) * DAY_S
            elif type(message) is Heading:
                self._heading = (now_s, message.heading_deg + self._settings.heading_offset_deg)
            elif type(message) is Roll:
                self._roll = (now_s, message.roll_deg)
            elif type(message) is NoFix and message.quality:
                name = QUALITY_NAMES.get(message.quality, f"of quality {message.quality}")
                self._fault = Alarm.FIX_POOR, f"The position is {name}, not measured."
            elif type(message) is NoFix:
                self._fault = Alarm.FIX_LOST, "The receiver has no fix."

    def sighting(self) -> Sighting:
        """All that is known by now."""
        clock, tracker, facing = self.clock, self.tracker, self.tracker.facing
        fault, silence = self._fault or (_STALE if clock.stale else None), self._silence()
        if not self.plugged:
            fault = silence = _UNPLUGGED
        return Sighting(
            self.fix,
            self.fixes,
            self.breaks,
            self._decoder.is_from_rig,
            clock.arrived_s,
            clock.interval_s,
            clock.arrived_s - clock.lag_s,
            self._midnight_s + clock.stamp_s,
            clock.arrived_s + clock.timeout_s,
            fault,
            silence,
            tuple(self._cautions().items()),
            tracker.pose,
            self.error_m,
            tracker.skew_rad,
            tracker.unseen_rad_m,
            tracker.step_s,
            tracker.turn_age_s,
            tracker.jumps.offset,
            tracker.jumps.shuts(clock.stamp_s),
            facing.proved,
            facing.is_guess,
            facing.contested,
        )

    def _cautions(self) -> dict[Alarm, str]:
        alarms = {}
        if self.clock.slip_s > LATE_S:
            alarms[Alarm.FIX_LATE] = (
                "Fixes arrive later than they did, so the boom may be misplaced. Raise the "
                "receiver's baud rate, or turn off sentences other than GGA, RMC and HDT."
            )
        if self.tracker.jumps.shows(self.clock.stamp_s):
            alarms[Alarm.FIX_JUMPED] = self._jump_message()
        if self._old_corrections:
            alarms[Alarm.CORRECTIONS] = (
                "The receiver's corrections are old, so the fix counts as autonomous. Check the "
                "radio or the mobile link."
            )
        if self._settings.antenna_height_m and (
            -math.inf < self._roll[0] < self.clock.arrived_s - _ROLL_LASTS_S
        ):
            alarms[Alarm.ROLL] = (
                "The receiver has stopped giving roll. The machine is taken as level."
            )
        if self.tracker.heading_disagrees:
            alarms[Alarm.HEADING] = Message(
                "The receiver's heading lies across the track and is ignored. "
                "Check {--heading-offset}."
            )
        return alarms

    def _jump_message(self) -> str:
        if not self.tracker.jumps.jumped:
            return "The position jumped, and has come back."
        remedy = "If the screen matches the field, pause and resume to accept it."
        if self.tracker.jumps.shuts(self.clock.stamp_s):
            return f"The position jumped, so all is off until it comes back. {remedy}"
        return (
            "The position jumped and has not come back, so sections keep clear of keep-out ground "
            f"by the old position too. {remedy}"
        )

    def _silence(self) -> Complaint:
        if self._decoder.noise_bytes > NOISE_BYTES_FOR_A_HINT:
            return Alarm.FIX_LOST, (
                "The receiver's bytes are not NMEA. The baud rate is probably wrong: "
                "`weedrx gps PORT` finds it."
            )
        if self._repeating:
            return Alarm.FIX_STALE, "The receiver repeats an old fix."
        return self._fault or _SILENT

    def _take(self, fix: Fix, now_s: float) -> None:
        if not self.clock.accept(fix.time_s, now_s):
            # Some receivers stamp several fixes with the same whole second.
            self._repeating = now_s - self.clock.arrived_s > self.clock.interval_s
            return
        self._repeating, clock = False, self.clock
        fresh_since_s = now_s - 1.5 * clock.interval_s - 0.05
        speed = self._speed[1] if self._speed[0] >= fresh_since_s else None
        frozen = self._watch_for_freezing(fix, speed.speed_m_s if speed else 0.0, now_s)
        oldest_s = _OLDEST_CORRECTIONS_S.get(fix.quality, math.inf)
        self._old_corrections = (fix.correction_age_s or 0.0) > oldest_s
        quality = 1 if self._old_corrections else fix.quality
        self.fix, self._fault = fix, self._fault_of(fix, quality) or frozen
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
        tracker, stamp_s = self.tracker, self.clock.stamp_s
        was_m, self.error_m = self.error_m, self._errors_m[quality]
        tracker.jumps.error_m = was_m if was_m > self.error_m else self.error_m
        tracker.allow_for_rounding(fix.resolution_m)
        lean_m = self._lean_m(fix, now_s) if self._settings.antenna_height_m else 0.0
        self.breaks += not tracker.update(stamp_s, position, speed, facing, lean_m)
        if self.error_m < was_m and not tracker.jumps.jumped:
            tracker.jumps.offset = 0j  # A step to a better kind of fix is a step to the truth.

    def _lean_m(self, fix: Fix, now_s: float) -> float:
        """How far roll has carried the antenna to the right: its height times the roll's sine."""
        settings = self._settings
        if fix.roll_deg is not None:
            self._roll = (now_s, fix.roll_deg)
        if self._roll[0] < now_s - _ROLL_LASTS_S:
            return 0.0
        roll_deg = -self._roll[1] if settings.invert_roll else self._roll[1]
        return settings.antenna_height_m * math.sin(
            math.radians(roll_deg + settings.roll_offset_deg)
        )

    def _watch_for_freezing(self, fix: Fix, speed_m_s: float, now_s: float) -> Complaint | None:
        same = self.fix and self.fix.lon_deg == fix.lon_deg and self.fix.lat_deg == fix.lat_deg
        if not same or speed_m_s < _MOVING_M_S:
            self._moved_s = now_s
        if speed_m_s * (now_s - self._moved_s) <= _FROZEN_M:
            return None
        return Alarm.FIX_STALE, "The receiver reports a speed, but its position does not change."

    def _fault_of(self, fix: Fix, quality: int) -> Complaint | None:
        settings = self._settings
        if quality not in _GOOD_ENOUGH[settings.min_fix]:
            name = QUALITY_NAMES[quality]
            return Alarm.FIX_POOR, Message(
                "The fix is {name}, and {--min-fix} is {min_fix}.",
                name=name,
                min_fix=settings.min_fix,
            )
        if fix.satellites and fix.satellites < _LEAST_SATELLITES:  # Some senders always say 0.
            return Alarm.FIX_POOR, f"The fix rests on fewer than {_LEAST_SATELLITES} satellites."
        if fix.hdop is not None and fix.hdop > settings.max_hdop:
            return Alarm.FIX_POOR, f"Too few satellites: HDOP is over {settings.max_hdop:g}."
        if fix.resolution_m > COARSEST_M:
            return Alarm.FIX_POOR, TOO_COARSE
        return None
