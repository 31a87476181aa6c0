"""The end of a run: repeat all off until the console confirms it, or the time is up."""

from __future__ import annotations

import math

from controller.consoles.base import Console

LONGEST_SILENCE_S = 1.5
LONGEST_STOP_S = 3.0
"""A console that answers gets this long for its valves. Windows allows a closing program 5 s."""

_REPEAT_EVERY_S = 0.4
# What arrives sooner than this after all off may have been sent before it.
_IN_FLIGHT_S = 0.15


class Shutdown:
    """Call `step` before each `transmit`, until `finished`.

    Attributes:
        confirmed: Whether the console answered after all off, and reported no spray. None until
            that is decided.
    """

    def __init__(self, console: Console) -> None:
        self.confirmed: bool | None = None
        self._console = console
        self._began_s = self._sent_s = self._repeat_s = math.inf
        self._repeats = 0
        console.repeat_all_off()

    @property
    def finished(self) -> bool:
        """Whether the outcome is known, and the last all off has been handed out."""
        return self.confirmed is not None and not self._console.all_off_pending

    def step(self, now_s: float) -> None:
        """Repeat all off if that is due, and decide if the console has said enough."""
        console = self._console
        self._began_s = min(self._began_s, now_s)
        if self.confirmed is not None:
            return
        if not console.all_off_pending and self._repeat_s == math.inf:
            self._sent_s, self._repeat_s = min(self._sent_s, now_s), now_s + _REPEAT_EVERY_S
            self._repeats += 1
            console.ask_for_report()
        has_answered = console.plugged and console.heard_s > self._sent_s + _IN_FLIGHT_S
        is_off = has_answered and not console.reports_spray()
        limit_s = LONGEST_STOP_S if has_answered else LONGEST_SILENCE_S
        if (is_off and self._repeats > 1) or now_s >= self._began_s + limit_s:
            self.confirmed = is_off
            console.repeat_all_off()
        elif now_s >= self._repeat_s:
            self._repeat_s = math.inf
            console.repeat_all_off()
