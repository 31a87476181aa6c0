"""All that the rest of the controller knows of the position, as of the receiver's last bytes."""

from __future__ import annotations

from controller.position.nmea import Fix
from controller.position.pose import Pose
from controller.supervisor import Alarm
from controller.values import value

Complaint = tuple[Alarm, str]


@value
class Sighting:
    """What a `GnssReceiver` and its `Tracker` make of the bytes so far.

    Attributes:
        fix: The newest fix, good enough or not.
        fixes: How many have reached the tracker.
        breaks: How often the track has broken, by a gap or a jump.
        is_simulated: Whether the receiver has said that it is the rig's.
        arrived_s: When the newest fix arrived.
        interval_s: The usual time between fixes.
        pose_time_s: When it would have arrived had it been prompt.
        pose_utc_s: POSIX time by the receiver then; only the time of day, if it gave no date.
        lost_at_s: When it will count as lost, unless another comes.
        fault: What is wrong with it until then.
        silence: What is wrong after that.
        cautions: The alarms that do not stop the spray.
        pose: Of the ground under the antenna's mount. None until the heading is known.
        error_m: How far out a fix of this kind may be.
        skew_rad: How far out the heading may be.
        unseen_rad_m: The curvature that the machine may be on without the track showing it yet.
        step_s: The time between the last two fixes.
        turn_age_s: How old the evidence for the rate of turn is.
        jumped_by: From the track before a jump or a step to the present one.
        shut_by_jump: Whether nothing may spray until the position comes back from it.
        facing_proved: If false, the machine may face the other way.
        facing_is_guess: Whether an ordinary reverse would explain all that speaks for its facing.
        facing_contested: Whether something speaks against it.
    """

    fix: Fix | None
    fixes: int
    breaks: int
    is_simulated: bool
    arrived_s: float
    interval_s: float
    pose_time_s: float
    pose_utc_s: float
    lost_at_s: float
    fault: Complaint | None
    silence: Complaint
    cautions: tuple[Complaint, ...]
    pose: Pose | None
    error_m: float
    skew_rad: float
    unseen_rad_m: float
    step_s: float
    turn_age_s: float
    jumped_by: complex
    shut_by_jump: bool
    facing_proved: bool
    facing_is_guess: bool
    facing_contested: bool

    def utc_s(self, now_s: float) -> float:
        """POSIX time by the receiver; only the time of day, if it has given no date."""
        return self.pose_utc_s + now_s - self.pose_time_s

    def alarms(self, now_s: float) -> dict[Alarm, str]:
        """Return the alarms about the position."""
        if first := self.silence if now_s >= self.lost_at_s else self.fault:
            return dict((first, *self.cautions))
        return dict(self.cautions) if self.cautions else {}
