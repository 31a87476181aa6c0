"""One sprayer's connection: what it is asked, and what its answers say of its boom and modes."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from controller.consoles.isobus.descriptor import (
    ANTENNA,
    BY_TIME,
    CONNECTOR,
    OFFSET_RIGHT,
    ON_CHANGE,
    SECTION_CONTROL,
    WIDTHS,
    Element,
    Pool,
    PoolError,
    Variable,
)
from controller.consoles.isobus.geometry import DELAYS, Figures, Layout, variables_of
from controller.consoles.isobus.implement import Boom, Implement, describe, find_booms
from prescription.base.messages import Message, counted, joined
from prescription.base.units import LENGTH

REQUEST_VALUE, VALUE, REPORT_BY_TIME, REPORT_ON_CHANGE = 2, 3, 4, 8
REPORT_EVERY_MS = 500
ASK_EVERY_S = 1.0
# An implement that has given no new answer for this long is taken to have no more.
ANSWER_WAIT_S = 3.0

_MANUAL_OR_ERROR, _AUTOMATIC = (0, 2), 1
# A report on change may be lost, so a few of those variables are also asked for each time.
_CHECKED_EACH_TIME = 2

ProcessData = tuple[int, Variable, int]
"""A process data command, its variable and its value."""


@dataclass(frozen=True)
class Description:
    """All that a sprayer has said of the boom that is to be driven.

    Attributes:
        delays_s: By the name of the look-ahead that each is part of.
        behind_antenna_m: From the boom forward to the implement's own antenna, if it has one.
        behind_hitch_m: Likewise to its hitch.
        antenna_right_m: From the machine's centre line right to its own antenna.
        stated_right_m: Likewise to the boom, if its own element says so as well as its sections.
    """

    layout: Layout
    delays_s: dict[str, float]
    behind_antenna_m: float | None
    behind_hitch_m: float | None
    antenna_right_m: float
    stated_right_m: float | None


class Connection:
    """Asks a sprayer for its geometry, puts it in automatic, and subscribes to its reports.

    Raises `PoolError` if the pool has nothing that can be driven.

    Args:
        use_boom: Which boom to drive, from 1, if the user has chosen.

    Attributes:
        implement: The boom's variables, once it is clear which boom that is. Until there is a
            `description`, they are good only for all off.
        description: What has been learnt, or why no boom can be chosen. None while answers are due.
        urgent: Messages to send ahead of all off.
        queue: Messages to send when the line has room.
        in_manual: The modes that the sprayer says are not in automatic.
        totals: The newest value of each counter.
    """

    def __init__(self, pool: Pool, use_boom: int | None) -> None:
        self.pool = pool
        self._answers: dict[Variable, int] = {}
        self._figures = Figures(pool, self._answers)
        self._booms = booms = find_booms(pool)
        if use_boom is not None:
            if use_boom > len(booms):
                template = "it has only {booms} to spray with. Correct {--use-boom}"
                raise PoolError(template, booms=counted(len(booms), "boom"))
            self._booms = booms = [booms[use_boom - 1]]
        self._sections = sections = [section for boom in booms for section in boom.sections]
        whole = describe(pool, sections)
        self.implement: Implement | None = whole if len(booms) == 1 else None
        self.description: Description | PoolError | None = None
        self.urgent: list[ProcessData] = []
        self.queue: deque[ProcessData] = deque()
        self.totals: dict[Variable, int] = {}
        self._needed = [
            *variables_of(sections, (*WIDTHS, OFFSET_RIGHT)),
            *variables_of(dict.fromkeys(whole.parts), tuple(DELAYS.values())),
        ]
        self._questions = dict.fromkeys(
            [*self._figures.position_variables(sections), *self._needed]
        )
        self.in_manual: set[Variable] = set()
        self._has_been_automatic: set[Variable] = set()
        self._checks: Iterator[Variable] = iter(())
        self._polled: list[Variable] = []
        self._ask_s, self._give_up_s = -math.inf, math.nan
        self._has_news, self._has_given_up = True, False

    @property
    def manual(self) -> list[str]:
        """The names of the controls that the sprayer says are not in automatic."""
        names = {"section" if ddi == SECTION_CONTROL else "rate" for _, ddi in self.in_manual}
        return sorted(names, reverse=True)

    def start(self, now_s: float) -> None:
        """Ask for everything, as after activation or a break in the link."""
        self.queue.clear()
        self._ask_s = now_s + ASK_EVERY_S
        self._take_control()
        self._request(self._questions)
        self._subscribe(self._questions, ON_CHANGE)

    def ask_for_automatic(self) -> None:
        """Ask again for the modes that are in manual, even if the operator put them there."""
        self._has_been_automatic.clear()
        self.urgent += self._mode_orders(sorted(self.in_manual))

    def request_states(self) -> None:
        """Ask for the sections' states, which are otherwise sent only when they change."""
        self._request(self.implement.states if self.implement else ())

    def read(self, variable: Variable, value: int, now_s: float) -> None:
        """Take a value that the sprayer has sent."""
        if variable in self._questions:
            is_shut = variable[1] in WIDTHS and value <= 0 and variable in self._answers
            if self._answers.get(variable) != value and not is_shut:
                if variable not in self._answers and not math.isnan(self._give_up_s):
                    self._give_up_s = now_s + ANSWER_WAIT_S
                self._answers[variable], self._has_news = value, True
        elif self.implement and variable in self.implement.totals:
            self.totals[variable] = value
        elif self.implement and variable in self.implement.modes:
            (self.in_manual.add if value & 3 in _MANUAL_OR_ERROR else self.in_manual.discard)(
                variable
            )
            if value & 3 == _AUTOMATIC:
                self._has_been_automatic.add(variable)

    def tick(self, now_s: float) -> bool:
        """Queue what is due. Returns whether the `description` has changed."""
        if self._has_given_up and now_s < self._ask_s and not self._has_news:
            return False
        if not self.queue and math.isnan(self._give_up_s):
            self._give_up_s = now_s + ANSWER_WAIT_S
        if now_s >= self._give_up_s and not self._has_given_up:
            self._has_given_up = self._has_news = True
        if now_s >= self._ask_s and not self.queue:
            self._ask_s = now_s + ASK_EVERY_S
            self._ask_again()
        if not self._has_news:
            return False
        self._has_news, before = False, self.description
        if self._has_given_up or all(variable in self._answers for variable in self._needed):
            self._work_out()
        return self.description != before

    def _work_out(self) -> None:
        figures = self._figures
        layout = figures.layout(self._sections)
        if len(self._booms) > 1 and not (
            layout.is_placed and layout.widths_m and figures.are_in_one_row(self._sections)
        ):
            self.description = PoolError(
                "it has {count} booms ({booms}). Choose one with {--use-boom}",
                count=len(self._booms),
                booms=joined(map(self._boom_in_words, itertools.count(1), self._booms), "; "),
            )
            return
        before, self.implement = self.implement, describe(self.pool, layout.sections)
        if before is None:
            self._take_control()
        elif before.states.keys() != self.implement.states.keys():
            self._watch(self.implement)
        self.description = Description(
            layout,
            figures.delays_s(self.implement.parts),
            figures.behind_m(self._sections[0], ANTENNA),
            figures.behind_m(self._sections[0], CONNECTOR),
            figures.antenna_right_m(),
            figures.stated_right_m(self._sections),
        )

    def _boom_in_words(self, number: int, boom: Boom) -> str:
        widths_m = self._figures.layout(boom.sections).widths_m
        size: str = counted(len(boom.sections), "section")
        if widths_m:
            size = Message("{width:.4g} in {size}", width=LENGTH.of(sum(widths_m)), size=size)
        purpose = describe(self.pool, boom.sections).purpose
        words = [boom.name and repr(boom.name), size, purpose and f"for {purpose}"]
        return f"{number}: " + joined(filter(None, words), ", ")

    def _take_control(self) -> None:
        if self.implement:
            # The implement would ignore all off until it is in automatic.
            left_in_manual = self.in_manual & self._has_been_automatic
            modes = [mode for mode in self.implement.modes if mode not in left_in_manual]
            self.urgent += self._mode_orders(modes)
            self._watch(self.implement)

    def _watch(self, implement: Implement) -> None:
        self._polled = [
            *self._subscribe(implement.actual_rates, BY_TIME),
            *self._subscribe([*implement.modes, *implement.states], ON_CHANGE),
            *implement.totals,
        ]
        self._request(implement.totals)
        self._checks = itertools.cycle(implement.modes)

    def _ask_again(self) -> None:
        if not (isinstance(self.description, Description) and self.description.layout.widths_m):
            self._request(
                variable
                for variable in self._needed
                if variable not in self._answers
                or (variable[1] in WIDTHS and self._answers[variable] <= 0)
            )
        # A sprayer refuses automatic until it is ready. One that has left automatic may have been
        # switched by its operator, who is not overruled.
        self.queue += self._mode_orders(sorted(self.in_manual - self._has_been_automatic))
        checked = itertools.islice(self._checks, _CHECKED_EACH_TIME)
        self._request(dict.fromkeys([*self._polled, *sorted(self.in_manual), *checked]))

    def _mode_orders(self, modes: Sequence[Variable]) -> list[ProcessData]:
        return [(VALUE, mode, _AUTOMATIC) for mode in modes if self._owner(mode).variables[mode[1]]]

    def _request(self, variables: Iterable[Variable]) -> None:
        self.queue += [(REQUEST_VALUE, variable, -1) for variable in variables]

    def _subscribe(self, variables: Iterable[Variable], trigger: int) -> list[Variable]:
        """Returns the variables that do not offer the trigger."""
        command, value = (
            (REPORT_BY_TIME, REPORT_EVERY_MS) if trigger == BY_TIME else (REPORT_ON_CHANGE, 1)
        )
        rest = []
        for variable in variables:
            if self._owner(variable).triggers[variable[1]] & trigger:
                self.queue.append((command, variable, value))
            else:
                rest.append(variable)
        return rest

    def _owner(self, variable: Variable) -> Element:
        return self.pool.elements[variable[0]]
