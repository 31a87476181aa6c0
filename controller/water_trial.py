"""The trial with water behind `weedrx check`, with no I/O and no clock of its own.

The steps are written in order as generators, which yield whenever they wait for the operator, the
console or the time. Water runs only for a set time after a yes, and never while a question waits.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from controller.consoles import PROTOCOLS
from controller.consoles.base import Command
from controller.settings import Settings
from controller.shutdown import Shutdown
from controller.supervisor import Alarm
from controller.water_findings import (
    Findings,
    Reports,
    half_change_s,
    section_problem,
    settled_change,
)
from prescription.base.messages import Message, counted
from prescription.base.units import LENGTH, SPEED

SECTION_OPEN_S = 5.0
POLL_EVERY_S = 0.02
# Judgement, as in the default look-aheads. A trial at rest cannot measure it.
RECEIVER_LATENCY_S = 0.1

_REPEATS = 4
_LOWER_RATE = 0.75
_SHORTEST_STEP_S, _LONGEST_STEP_S = 3.0, 12.0
_LONGEST_CONNECTION_S = 30.0
_STALL_S = 1.0

_YES_OR_NO = ("yes", "no")
_DELAY_WORDS = {
    "look_ahead": "change its rate",
    "on_look_ahead": "open",
    "off_look_ahead": "shut",
}

Result = TypeVar("Result")
Steps = Generator[None, None, Result]


@dataclass(frozen=True)
class Question:
    """What the operator is asked. The answer is one of `choices`, or a number up to `most`."""

    topic: str
    text: str
    choices: tuple[str, ...] = _YES_OR_NO
    default: str | None = None
    most: int = 0

    def read(self, typed: str) -> str | None:
        """The answer that was meant, or None if it is unclear. A choice may be cut short."""
        typed = typed.strip().lower()
        if typed.isascii() and typed.isdecimal() and len(typed) < 5:
            return str(int(typed)) if 1 <= int(typed) <= self.most else None
        meant = [choice for choice in self.choices if choice.startswith(typed)]
        return self.default if not typed else meant[0] if len(meant) == 1 else None


class _FailedError(Exception):
    """Ends the trial. Its argument says why."""


class WaterTrial:
    """Checks a boom's sections, and measures its delays, at one rate and a pretended speed.

    Hand it the console's bytes, and call `poll` every `POLL_EVERY_S` until it is `finished`.

    Attributes:
        question: What waits for `answer`, if anything.
        news: Things to tell the operator once.
        findings: Complete once it is finished.
    """

    def __init__(self, settings: Settings, *, rate_l_ha: float, speed_m_s: float) -> None:
        self.question: Question | None = None
        self.news: deque[str] = deque()
        self.findings = Findings()
        self._console = PROTOCOLS[settings.protocol](settings)
        self._rate_l_ha, self._speed_m_s = rate_l_ha, speed_m_s
        self._open: Sequence[int] = ()
        self._told_l_ha = 0.0
        self._answer = ""
        self._now_s = math.inf
        self._reports: deque[tuple[float, float]] = deque(maxlen=5000)
        self._may_send = False
        self._steps: Steps[None] | None = self._in_order()
        self._shutdown: Shutdown | None = None

    @property
    def finished(self) -> bool:
        """Whether it has ended, and the last all off has been handed out."""
        return self._steps is None and (self._shutdown is None or self._shutdown.finished)

    def receive(self, data: bytes, now_s: float) -> None:
        """Take bytes from the console."""
        console, before = self._console, self._console.flow_reports
        if self._may_send:
            console.receive(data, now_s)
        if console.flow_reports > before and (flow := console.reported_flow()) is not None:
            self._reports.append((now_s, flow))

    def plug(self, plugged: bool) -> None:
        """Note that the console's port has failed, or is open again."""
        self._console.unplug()
        if plugged:
            self._console.plug()

    def answer(self, typed: str) -> bool:
        """Answer the question. False if the answer is unclear, and the question still waits."""
        if not self.question or (answer := self.question.read(typed)) is None:
            return False
        self._answer, self.question = answer, None
        return True

    def stop(self, why: str = "The check was stopped before its end.") -> None:
        """Command all off for good. Keep polling until `finished`."""
        if self._steps is not None:
            self.findings.problems.append(self._in_units(why))
            self._end()

    def emergency_stop(self) -> list[tuple[bytes, float]]:
        """Return the all-off frames, and the pause after each, without relying on `poll`."""
        frames = self._console.all_off_frames() if self._may_send else []
        return [(frame, self._console.gap_s(frame)) for frame in frames]

    def poll(self, now_s: float) -> bytes:
        """Go on with the trial, and return what must be written to the console."""
        console = self._console
        if self._open and now_s > self._now_s + _STALL_S:
            self.stop("The computer stood still while water ran. Run the check again.")
        self._now_s = now_s
        while console.notices:
            self.news.append(console.notices.popleft())
        if self._open and (fault := self._console_fault()):
            self.stop(fault)
        if self._steps and not self.question:
            try:
                next(self._steps)
            except StopIteration:
                self._end()
            except _FailedError as failure:
                self.stop(failure.args[0])
        if self._shutdown:
            self._shutdown.step(now_s)
            self.findings.all_off_confirmed = self._shutdown.confirmed
        return console.transmit(self._command(), now_s) if self._may_send else b""

    def _end(self) -> None:
        self._steps = self.question = None
        self._open = ()
        if self._may_send:
            self._shutdown = Shutdown(self._console)

    def _command(self) -> Command:
        count = len(self._console.sections_m)
        if not self._open:
            return Command.all_off(count, None if self._shutdown else self._speed_m_s)
        is_open = tuple(at in self._open for at in range(count))
        return Command(is_open, (self._told_l_ha,) * count, self._speed_m_s)

    def _console_fault(self) -> str | None:
        console = self._console
        if not console.ready(self._now_s):
            return " ".join(console.alarms(self._now_s).values())
        if console.sections_m != self.findings.sections_m:
            return "The console has described another boom. Run the check again."
        return None

    def _in_units(self, text: str) -> str:
        return Message("{text}", text=text).replaced(units=self._console.settings.units)

    # The steps.

    def _in_order(self) -> Steps[None]:
        yield from self._require(
            Question(
                "water",
                "The check opens valves and takes no notice of the map or keep-out ground. Does "
                "the sprayer hold only clean water, with everyone clear of the boom and the "
                "master switch in reach?",
            ),
            "Nothing was sent to the console. Rinse the sprayer, fill it with water, and run the "
            "check again.",
        )
        self._may_send = True
        yield from self._connect()
        yield from self._start_pump()
        if self._console.switches_sections:
            yield from self._check_sections()
        else:
            yield from self._check_whole_boom()
        yield from self._measure_delays()
        yield from self._require(
            Question("stopped", "Everything is commanded off. Has every nozzle stopped?"),
            "The boom did not stop at all off. Shut it by hand, and find the valve that stays "
            "open.",
        )

    def _connect(self) -> Steps[None]:
        console, began_s = self._console, self._now_s
        self.news.append("Waiting for the console ...")
        console.repeat_all_off()
        yield from self._until(
            lambda: console.has_answered and console.ready(self._now_s), console.start_up_s
        )
        while not console.ready(self._now_s):
            alarms = console.alarms(self._now_s)
            limit_s = min(2 * console.start_up_s, _LONGEST_CONNECTION_S)
            if Alarm.CONSOLE_UNFIT in alarms or self._now_s > began_s + limit_s:
                raise _FailedError(" ".join(alarms.values()))
            yield
        self.findings.warnings += console.alarms(self._now_s).values()
        sections_m = console.sections_m
        boom = Message(
            "Is the boom {boom:.4g} wide, in {sections}?",
            boom=LENGTH.of(sum(sections_m)),
            sections=counted(len(sections_m), "section"),
        )
        yield from self._require(
            Question("boom", boom),
            Message("Correct the boom on the console, or give each width in {--sections}."),
        )
        self.findings.sections_m = sections_m

    def _start_pump(self) -> Steps[None]:
        speed = SPEED.of(self._speed_m_s * 3.6)
        is_module = self._console.settings.protocol.startswith("aog-rc")
        prepare = Message(
            "Start the pump, and turn the master switch on."
            if is_module
            else "Set the console's test speed to {speed:.3g}, since it sprays nothing at rest. "
            "Start the pump, and turn the master switch on.",
            speed=speed,
        )
        yield from self._require(
            Question("dry", prepare + " Everything is commanded off. Is every nozzle dry?"),
            Message("The boom sprays at all off. Shut it by hand. ")
            + (
                Message("Check {--inverted-relays}, and the valves.")
                if is_module
                else "Check that the console is in automatic, and its valves."
            ),
        )

    def _check_sections(self) -> Steps[None]:
        count, sprayed = len(self.findings.sections_m), self.findings.sprayed
        while (at := len(sprayed)) < count:
            yield from self._pulse([at], f"section {at + 1} of {count}")
            answer = yield from self._ask(
                Question(
                    "section",
                    f"Which section sprayed? Facing forward, count from 1 at the left to {count}.",
                    ("none", "several", "again"),
                    most=count,
                )
            )
            if answer != "again":
                sprayed.append(answer)
        if problem := section_problem(sprayed):
            raise _FailedError(problem)
        self.news.append("Every section answers in its place.")

    def _check_whole_boom(self) -> Steps[None]:
        yield from self._pulse(range(len(self.findings.sections_m)), "the whole boom")
        yield from self._require(
            Question("whole boom", "Did the whole boom spray, and then stop completely?"),
            "The console must spray at a rate, and stop at rate 0. Check that it is in automatic, "
            "with a test speed and every boom switch on. If rate 0 leaves a flow, weedrx cannot "
            "keep this sprayer off keep-out ground.",
        )

    def _pulse(self, sections: Sequence[int], what: str) -> Steps[None]:
        yield from self._require(
            Question("open", f"Open {what} for {SECTION_OPEN_S:g} s?", default="yes"),
            "The check was stopped before its end.",
        )
        self._spray(sections, self._rate_l_ha)
        yield from self._until(lambda: False, SECTION_OPEN_S)
        self._open = ()

    def _measure_delays(self) -> Steps[None]:
        findings, count = self.findings, len(self.findings.sections_m)
        advice = "The look-aheads keep their defaults: time them across a marked edge."
        if not self._reports:
            findings.warnings.append(f"The console reports no flow to time. {advice}")
            return
        question = Question(
            "delays",
            f"Open, change and shut the whole boom {_REPEATS} times, to measure its delays? That "
            "takes one to two minutes.",
            default="yes",
        )
        if (yield from self._ask(question)) == "no":
            findings.warnings.append(f"The delays were not measured. {advice}")
            return
        curves: dict[str, list[Reports | None]] = {key: [] for key in _DELAY_WORDS}
        rates_l_ha = [self._rate_l_ha, _LOWER_RATE * self._rate_l_ha]
        yield from self._until(lambda: False, _SHORTEST_STEP_S)
        for repeat in range(_REPEATS):
            self.news.append(f"Measuring, {repeat + 1} of {_REPEATS} ...")
            phase = (repeat + 0.5) / _REPEATS
            steps = {"on_look_ahead": rates_l_ha[0], "look_ahead": rates_l_ha[1]}
            for key, rate_l_ha in (steps | {"off_look_ahead": 0.0}).items():
                curves[key].append((yield from self._step(range(count), rate_l_ha, phase)))
            rates_l_ha.reverse()
        for key, words in _DELAY_WORDS.items():
            good = [curve for curve in curves[key] if curve]
            if len(good) < _REPEATS - 1:
                findings.warnings.append(
                    f"The time that the boom takes to {words} was not measured: the reported flow "
                    f"did not follow and settle within {_LONGEST_STEP_S:g} s. Check the pump, the "
                    "test speed, the flow meter, and that the nozzles suit this rate."
                )
            else:
                delay_s = half_change_s(good)
                self.news.append(f"The boom takes {delay_s:.2f} s to {words}.")
                findings.look_aheads_s[key] = round(delay_s + RECEIVER_LATENCY_S, 2)

    def _step(
        self, sections: Sequence[int], rate_l_ha: float, phase: float
    ) -> Steps[Reports | None]:
        """Command a rate, and return the share of the change made at each later report.

        Each repeat starts at another `phase` between two reports, so that together they time the
        change more finely than the console reports.
        """
        reports, last = self._reports, self._reports[-1]
        yield from self._until(lambda: reports[-1] is not last, _SHORTEST_STEP_S)
        gaps_s = np.diff([time_s for time_s, _ in list(reports)[-9:]])
        yield from self._until(lambda: False, phase * min(np.median([*gaps_s, 0.0]), 2.0))
        began_s, before = self._now_s, reports[-1][1]
        was_l_ha = self._told_l_ha if self._open else 0.0
        asked = before * (rate_l_ha / was_l_ha - 1) if was_l_ha else None
        self._spray(sections if rate_l_ha else (), rate_l_ha)
        while (elapsed_s := self._now_s - began_s) < _LONGEST_STEP_S:
            yield
            if elapsed_s >= _SHORTEST_STEP_S and reports[-1] is not last:
                last = reports[-1]
                since = [(time_s - began_s, flow) for time_s, flow in reports if time_s > began_s]
                if change := settled_change(since, before, asked):
                    return [(time_s, (flow - before) / change) for time_s, flow in since]
        return None

    def _spray(self, sections: Sequence[int], rate_l_ha: float) -> None:
        if fault := self._console_fault():
            raise _FailedError(fault)
        self._open, self._told_l_ha = sections, rate_l_ha

    def _ask(self, question: Question) -> Steps[str]:
        self._open = ()
        self.question = replace(question, text=self._in_units(question.text))
        yield
        return self._answer

    def _require(self, question: Question, otherwise: str) -> Steps[None]:
        if (yield from self._ask(question)) != "yes":
            raise _FailedError(otherwise)

    def _until(self, is_done: Callable[[], bool], longest_s: float) -> Steps[None]:
        end_s = self._now_s + longest_s
        while self._now_s < end_s and not is_done():
            yield
