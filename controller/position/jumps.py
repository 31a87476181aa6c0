"""Keep account of sudden steps in a receiver's error, until they are undone or accepted."""

from __future__ import annotations

import math

JUMP_M = 1.5
"""A greater step, beyond what noise and the kind of fix explain, is a jump."""
SHUT_FOR_S = 60.0
"""How long everything stays shut while waiting for a jump to be undone."""

_SETTLE_S, _SHOWN_S = 0.5, 10.0
# A step back undoes a jump if it leaves no more than this share of it.
_UNDONE_SHARE = 0.25


class Jumps:
    """How far the positions have stepped away from the track that they were on.

    Nothing tells which of the two tracks is true, so both must be kept off keep-out ground.

    Attributes:
        offset: From the old track to the present one; 0 if they agree.
        jumped: Whether that is more than a small step.
        error_m: What the kind of fix may be out by, and so may step by without jumping.
    """

    def __init__(self) -> None:
        self.offset, self.jumped, self.error_m = 0j, False, 0.0
        self._stepped_s = self._shut_until_s = -math.inf
        self._before = 0j, False, -math.inf

    def shuts(self, time_s: float) -> bool:
        """Whether nothing may spray."""
        return time_s < self._shut_until_s

    def shows(self, time_s: float) -> bool:
        """Whether there is a jump, or was one so lately that the operator should still see it."""
        return self.jumped or time_s < self._shut_until_s + _SHOWN_S

    def step(self, time_s: float, by: complex, slack_m: float, *, follows_another: bool) -> None:
        """Take a step, which was measured to within `slack_m`."""
        if not follows_another:
            self._before = self.offset, self.jumped, self._shut_until_s
        was_m, self._stepped_s = abs(self.offset), time_s
        self.offset += by
        if abs(self.offset) < _UNDONE_SHARE * was_m:
            self.offset = 0j if abs(self.offset) < JUMP_M + slack_m else self.offset
        if abs(self.offset) > JUMP_M + slack_m + self.error_m:
            if not self.jumped or abs(by) > JUMP_M:
                self.jumped, self._shut_until_s = True, time_s + SHUT_FOR_S
        elif self.jumped and abs(self.offset) < _UNDONE_SHARE * was_m:
            self.jumped, self._shut_until_s = False, time_s + _SETTLE_S

    def retract(self) -> None:
        """Take back the last run of steps, which turned out to be the machine's own motion."""
        self.offset, self.jumped, self._shut_until_s = self._before

    def fade(self, time_s: float) -> None:
        """Forget a small step that has lasted."""
        if not self.jumped and time_s > self._stepped_s + SHUT_FOR_S:
            self.offset = 0j

    def accept(self) -> None:
        """Take the present track as the true one."""
        self.offset, self.jumped, self._shut_until_s = self._before = 0j, False, -math.inf
