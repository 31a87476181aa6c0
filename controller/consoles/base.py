"""The base class of console drivers, with the safety rules that they all share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, ClassVar

from controller.settings import Settings
from controller.supervisor import Alarm
from controller.values import value
from prescription.base.messages import Message, joined
from prescription.base.units import LENGTH
from prescription.taskmap.sprayer import MAX_BOOM_M, MAX_SECTIONS, MIN_SECTION_M

_SAME_WIDTH_M, _SAME_BOOM_M = 0.02, 0.1


@value
class Command:
    """What a console is to do.

    Attributes:
        open: For each section, from the driver's left.
        rates_l_ha: For each section, open or not. Sections of one channel have the same.
        speed_m_s: Forward speed, if it is known.
        speed_ratios: In a turn, the factor on each section's flow, if flows are sent.
        ground_ratios: Each section's speed over the centre's, since those factors may be capped.
    """

    open: tuple[bool, ...]
    rates_l_ha: tuple[float, ...]
    speed_m_s: float | None
    speed_ratios: tuple[float, ...] | None = None
    ground_ratios: tuple[float, ...] | None = None

    @classmethod
    def all_off(cls, sections: int, speed_m_s: float | None = None) -> Command:
        """Every section shut and every rate 0."""
        return cls((False,) * sections, (0.0,) * sections, speed_m_s)

    @property
    def is_all_off(self) -> bool:
        """Whether every section is shut and every rate 0."""
        return not (any(self.open) or any(self.rates_l_ha))


@dataclass(frozen=True, slots=True)
class KnownSprayer:
    """An ISOBUS sprayer that has connected, with all that a later run needs to shut its boom.

    Attributes:
        name: As it calls itself.
        iso_name: Its 64-bit NAME, which stays the same when its address changes.
        controls: The element number, DDI and number of sections of each switch and rate.
    """

    name: str
    iso_name: int
    controls: tuple[tuple[int, int, int], ...]


@dataclass(frozen=True, slots=True)
class MachineTotals:
    """A reading of the sprayer's own counters, where it has them. They may be reset at any time."""

    volume_l: int | None
    area_m2: int | None


class Console(ABC):
    """Turns commands into one protocol's bytes, and its bytes into reports. It does no I/O.

    This class holds the safety rules that all protocols share: all off goes out ahead of anything
    else, a console that is not answering is told nothing but all off, and one that comes back is
    told all off before it is told anything else.

    Attributes:
        name: For messages, such as "a Hardi console".
        baud: The port's usual speed.
        timeout_s: The silence after which the console is lost.
        start_up_s: How long it may take to speak at first, before that is cause for alarm.
        wire_delay_s: The longest that shutting a section waits for its turn on the line.
        switches_sections: If false, only a rate of 0 stops the spray.
        takes_flows: Whether it is sent flows, which rest on each section's speed, for rates.
        rate_step_l_ha: The resolution of a rate on the wire.
        fitted: The settings, with what the console has said of its boom in place of guesses.
        sections_m: The boom being driven.
        channels: The sets of sections that share a rate.
        reported_l_ha: The actual rate of each section's channel, where the console has given it.
        reported_open: The state of each section, if the console has given them.
        flow_reports: How often it has reported a rate or a flow.
        heard_s: When it last answered.
        notices: Things to tell the operator once.
        records: Things to log.
        next_due_s: When `transmit` next has something to send, even with no new command.
    """

    name: ClassVar[str]
    baud: ClassVar[int]
    stop_bits: ClassVar[int] = 1
    timeout_s: ClassVar[float]
    start_up_s: ClassVar[float] = 3.0
    wire_delay_s: ClassVar[float] = 0.0
    switches_sections: ClassVar[bool] = True
    takes_flows: ClassVar[bool] = False
    rate_step_l_ha: float
    max_rate_l_ha: float

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.plugged = True
        self.has_answered = False
        self.flow_reports = 0
        self.heard_s = self.lost_at_s = self.next_due_s = -math.inf
        self.notices: deque[str] = deque(maxlen=20)
        self.records: deque[KnownSprayer | MachineTotals] = deque(maxlen=20)
        self._mismatch: str | None = None
        self._boom_notice = ""
        self._all_off: deque[bytes] = deque()
        self._line_free_s = -math.inf
        self._was_ready, self._was_off = False, True
        self._use_boom(settings.sections_m)

    @property
    def has_section_rates(self) -> bool:
        """Whether the boom has several sections, each with a rate of its own."""
        return len(self.channels) == len(self.sections_m) > 1

    @abstractmethod
    def receive(self, data: bytes, now_s: float) -> None:
        """Take bytes from the console, however they are cut up or damaged."""

    @abstractmethod
    def all_off_frames(self) -> list[bytes]:
        """Return the frames that stop the spray, most effective first, to send `gap_s` apart."""

    @abstractmethod
    def _routine(self, command: Command, now_s: float) -> bytes:
        """Return the routine bytes that are due now, and set `next_due_s`."""

    @abstractmethod
    def _sent_all_off(self, now_s: float) -> None:
        """Note that the console has just been told all off."""

    def remember(self, sprayer: KnownSprayer) -> None:  # noqa: B027
        """Note the sprayer that an earlier run drove, if this protocol has a use for that."""

    def resume(self) -> None:  # noqa: B027
        """Note that the operator wants to spray again."""

    def ask_for_report(self) -> None:  # noqa: B027
        """Ask soon what the boom is doing, if the console does not say so by itself."""

    def reports_spray(self) -> bool:
        """Whether its latest word is of an open section or, if it tells of none, of a flow."""
        return any(self.reported_l_ha if self.reported_open is None else self.reported_open)

    def reported_flow(self) -> float | None:
        """A figure in proportion to the boom's flow at a steady speed, if it has given one."""
        rates = [rate for rate in self.reported_l_ha if rate is not None]
        return sum(rates) / len(rates) if rates else None

    def gap_s(self, frame: bytes) -> float:
        """How long the line must be left alone after a frame."""
        return len(frame) * (9 + self.stop_bits) / (self.settings.console_baud or self.baud)

    def ready(self, now_s: float) -> bool:
        """Whether the console is there and can be driven."""
        return self.plugged and not self._mismatch and now_s < self.lost_at_s

    def alarms(self, now_s: float) -> dict[Alarm, str]:
        """Return the alarms about the console."""
        if not self.plugged:
            return {Alarm.CONSOLE_UNPLUGGED: "The console's port is gone. Shut the boom by hand."}
        if self._mismatch:
            return {Alarm.CONSOLE_UNFIT: self._mismatch}
        if self.ready(now_s):
            return {}
        advice = "Shut the boom by hand." if self.has_answered else "Check its cable and settings."
        return {Alarm.CONSOLE_SILENT: f"The console does not answer. {advice}"}

    def unplug(self) -> None:
        """Note that the port has failed."""
        self.plugged = self._was_ready = False
        self.lost_at_s = -math.inf
        self._forget_reports()

    def plug(self) -> None:
        """Note that the port is open, and resend all off in case the console kept spraying."""
        if not self.plugged:
            self.plugged = True
            self.repeat_all_off()

    @property
    def all_off_pending(self) -> bool:
        """Whether some of an all-off has yet to be sent."""
        return bool(self._all_off)

    def repeat_all_off(self) -> None:
        """Send all off next, even if it has been sent."""
        self._all_off = deque(self.all_off_frames())

    def transmit(self, command: Command, now_s: float) -> bytes:
        """The bytes to write now, so as to bring the console to `command`."""
        ready = self.ready(now_s)
        if not ready:
            command = Command.all_off(len(self.sections_m), command.speed_m_s)
        is_off = True not in command.open and command.is_all_off
        if (is_off and not self._was_off) or (ready and not self._was_ready):
            self.repeat_all_off()
        if self._was_ready and not ready:
            self._forget_reports()
        self._was_ready, self._was_off = ready, is_off
        if now_s < self._line_free_s:
            self.next_due_s = self._line_free_s
            return b""
        if self._all_off:
            data = self._all_off.popleft()
            self._sent_all_off(now_s)
            self.next_due_s = now_s
        else:
            data = self._routine(command, now_s)
        if data:
            self._line_free_s = now_s + self.gap_s(data)
            if self.next_due_s < self._line_free_s:
                self.next_due_s = self._line_free_s
        return data

    def _heard(self, now_s: float) -> None:
        if now_s >= self.lost_at_s and self.has_answered:
            self._was_ready = False  # It was lost, even if no poll came to see that.
        self.has_answered, self.heard_s, self.lost_at_s = True, now_s, now_s + self.timeout_s

    def _use_boom(self, sections_m: tuple[float, ...], **stated: Any) -> None:
        assumed = tuple(name for name in self.settings.assumed if name not in stated)
        self.fitted = replace(self.settings, sections_m=sections_m, assumed=assumed, **stated)
        self.sections_m = sections_m
        self.channels: tuple[tuple[int, ...], ...] = (tuple(range(len(sections_m))),)
        self._forget_reports()

    def _in_units(self, text: str) -> str:
        return Message("{text}", text=text).replaced(units=self.settings.units)

    def _forget_reports(self) -> None:
        self.reported_l_ha: list[float | None] = [None] * len(self.sections_m)
        self.reported_open: list[bool] | None = None

    def _check_described_boom(
        self,
        count: int,
        sections_m: tuple[float, ...] | None,
        title: str = "The console",
        **stated: Any,
    ) -> None:
        """Compare the boom that the console describes with the settings, and adopt or refuse it.

        `stated` holds any other settings that the console's own figures replace.
        """
        given_m, is_fixed = self.settings.sections_m, self.settings.boom_is_fixed
        problem = _beyond_limits(count, sections_m, is_fixed=is_fixed)
        self._mismatch = problem or _disagreement(self.settings, count, sections_m)
        if self._mismatch:
            self._mismatch = self._in_units(f"{title} " + self._mismatch)
        elif sections_m is None or _same_boom(sections_m, given_m):
            self._use_boom(given_m, **stated)
        else:
            listed_m = sections_m[:1] if len(set(sections_m)) == 1 else sections_m
            widths = joined((Message("{w:.3g}", w=LENGTH.of(w)) for w in listed_m), ", ")
            used = Message("the widths in {--sections} overrule it" if is_fixed else "using it")
            template = "{title} describes sections of {widths}; {used}."
            notice = self._in_units(Message(template, title=title, widths=widths, used=used))
            if notice != self._boom_notice:
                self.notices.append(notice)
            self._boom_notice = notice
            self._use_boom(given_m if is_fixed else sections_m, **stated)


def _beyond_limits(
    count: int, sections_m: tuple[float, ...] | None, *, is_fixed: bool
) -> str | None:
    """What a console's boom has that no boom of weedrx's may have."""
    if count > MAX_SECTIONS:
        return f"has {count} sections, and weedrx drives at most {MAX_SECTIONS}."
    if sections_m and not is_fixed and not min(sections_m) >= MIN_SECTION_M:
        return Message(
            "has sections only {narrowest:.3g} wide, and weedrx drives none under {least:.2g}. "
            "Set it up with fewer, wider sections.",
            narrowest=LENGTH.of(min(sections_m)),
            least=LENGTH.of(MIN_SECTION_M),
        )
    if sections_m and not is_fixed and math.fsum(sections_m) > MAX_BOOM_M:
        return Message(
            "describes a boom of {boom:.4g}, and weedrx drives at most {most:.3g}. Check its "
            "set-up, or overrule it with each width in {--sections}.",
            boom=LENGTH.of(sum(sections_m)),
            most=LENGTH.of(MAX_BOOM_M),
        )
    return None


def _disagreement(
    settings: Settings, count: int, sections_m: tuple[float, ...] | None
) -> str | None:
    """What the console has that contradicts the settings, or else None."""
    needs_given_widths = settings.boom_is_fixed or sections_m is None
    expected = len(settings.sections_m) if needs_given_widths else settings.expected_sections
    if expected not in (None, count):
        ending = ", or leave it out." if sections_m else "."
        template = "has {count} sections, not {expected}. Correct {--sections}" + ending
        return Message(template, count=count, expected=expected)
    boom_m = None if settings.boom_is_fixed else settings.expected_boom_m
    if sections_m and boom_m and abs(sum(sections_m) - boom_m) > _SAME_BOOM_M:
        return Message(
            "describes a boom of {described:.4g}, not {expected:.4g}. Correct {--boom}, or "
            "overrule the console with each width in {--sections}.",
            described=LENGTH.of(sum(sections_m)),
            expected=LENGTH.of(boom_m),
        )
    return None


def _same_boom(first_m: tuple[float, ...], second_m: tuple[float, ...]) -> bool:
    """Whether every edge agrees, so that small differences cannot add up along the boom."""
    edges_m = zip(accumulate(first_m), accumulate(second_m), strict=False)
    return len(first_m) == len(second_m) and all(abs(a - b) < _SAME_WIDTH_M for a, b in edges_m)


class Lines:
    """Cuts a stream at CR and LF, and drops what is too long to be a line."""

    def __init__(self, longest: int = 256) -> None:
        self._tail, self._longest = b"", longest

    def feed(self, data: bytes) -> list[bytes]:
        """The lines that these bytes complete."""
        lines = (self._tail + data).replace(b"\n", b"\r").split(b"\r")
        self._tail = lines.pop()[-self._longest :]
        if b"" in lines or (lines and max(map(len, lines)) > self._longest):
            return [line[-self._longest :] for line in lines if line]
        return lines
