"""Work out which end of the machine is its front, and how sure that is.

One antenna shows the way of travel only. The first motion is taken as forward and each cusp in the
track as a change of gear. That belief is proved by driving further forward than anyone reverses.
"""

from __future__ import annotations

from typing import NamedTuple

from controller.position.pose import Pose, dot

# The distances are judgement.
PROOF_M = 300.0
"""Forward travel that proves the facing. No reverse overturns it after that."""
# An unproved facing is overturned by a reverse of this length, and of so many times the travel
# that speaks for it.
_OVERTURNS_M, _OVERTURNS_TIMES = 40.0, 3.0
# A longer reverse puts even a proved facing in doubt, since a change of gear may have been missed.
_LONG_REVERSE_M = 100.0
# No machine turns through a right angle in so short a way.
_TOO_SHORT_TO_TURN_M = 5.0
_LONGEST_STRAIGHT_GAP_S = 30.0
_SAME_LINE_M = 3.0
_COS_45 = 0.7


class _LastSeen(NamedTuple):
    time_s: float
    pose: Pose


class Facing:
    """The believed front and gear, and the travel that speaks for and against them.

    Attributes:
        front: A unit vector, or None until there is a belief.
        reversing: Whether the machine is believed to be in reverse.
        proved: If false, the machine may face the other way.
        contested: Whether something speaks against the belief, so that the operator should look.
    """

    def __init__(self) -> None:
        self.front: complex | None = None
        self.reversing = self.proved = self.contested = False
        self._forward_m = self._backed_m = self._guessed_for_m = 0.0
        self._last_seen: _LastSeen | None = None

    @property
    def is_guess(self) -> bool:
        """Whether so little speaks for the belief that an ordinary reverse would explain it."""
        return self.contested or self._forward_m < _OVERTURNS_M

    def measure(self, front: complex) -> None:
        """Take the front from two antennas."""
        self.front, self._last_seen = front, None
        self._believe(PROOF_M)

    def turn_round(self) -> None:
        """Take the operator's word that the machine faces the other way."""
        if self.front is not None:
            self.front, self.reversing = -self.front, not self.reversing
            self._believe(_LONG_REVERSE_M)

    def travel(self, metres: float) -> None:
        """Count some travel in the present gear."""
        if self.front is None or (self.proved and not (self.reversing or self._backed_m)):
            return
        if self.reversing:
            self._backed_m += metres
        else:
            self._forward_m += max(metres - self._backed_m, 0.0)
            self._backed_m = max(self._backed_m - metres, 0.0)
            self._guessed_for_m -= metres
        overturns_m = max(_OVERTURNS_M, _OVERTURNS_TIMES * self._forward_m)
        if self._forward_m < PROOF_M and self._backed_m > overturns_m:
            self.front, self.reversing = -self.front, False
            self._believe(_OVERTURNS_M, guessed=True)
        self._judge()

    def lose(self, time_s: float, pose: Pose | None) -> None:
        """Note that the track has broken after this pose."""
        if pose and self._last_seen is None:
            self._last_seen = _LastSeen(time_s, pose)
        self.front = None

    def find(self, time_s: float, position: complex, course: complex, speed_m_s: float) -> None:
        """Choose the front when a way of travel is first seen, at the start or after a break."""
        last_seen, self._last_seen = self._last_seen, None
        if last_seen is None:
            self.front, self.reversing = course, False
            return
        before, gap_s = last_seen.pose, max(time_s - last_seen.time_s, 0.0)  # Clocks step back.
        moved = position - before.position
        travel = -before.facing if self.reversing else before.facing
        speeds_m_s = abs(before.velocity), speed_m_s
        too_short = max(gap_s * max(*speeds_m_s, 1.0), abs(moved)) < _TOO_SHORT_TO_TURN_M
        parked = not before.velocity and abs(moved) < _SAME_LINE_M
        went_on = dot(course, travel) > _COS_45 and dot(moved, travel) > _COS_45 * abs(moved)
        no_time_to_turn = gap_s < _LONGEST_STRAIGHT_GAP_S and (
            abs(moved) > _COS_45 * gap_s * sum(speeds_m_s) / 2
        )
        along = dot(course, before.facing)
        same_line = abs(along) > _COS_45 and abs(dot(moved, 1j * travel)) < _SAME_LINE_M
        if too_short or (parked and same_line) or (went_on and no_time_to_turn):
            self.reversing = along < 0
        elif went_on or same_line:
            self.reversing = along < 0
            self._believe(min(self._forward_m, _LONG_REVERSE_M), guessed=True)
        else:
            self.reversing = False
            self._believe(0.0, guessed=True)
        self.front = -course if self.reversing else course

    def _believe(self, worth_m: float, *, guessed: bool = False) -> None:
        self._forward_m, self._backed_m = worth_m, 0.0
        self._guessed_for_m = _OVERTURNS_M if guessed else 0.0
        self._judge()

    def _judge(self) -> None:
        outweighed = self._backed_m > min(self._forward_m + 1.0, _LONG_REVERSE_M)
        self.contested = outweighed or self._guessed_for_m > 0
        self.proved = self._forward_m >= PROOF_M and not outweighed
