"""The state table. Only SPRAYING opens anything; every other state commands all off."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum


class Alarm(StrEnum):
    """Something that the operator must know. Those in `STATE_TABLE` also stop the spray."""

    FAILURE = "failure"
    STALLED = "stalled"
    CONSOLE_UNPLUGGED = "console unplugged"
    CONSOLE_SILENT = "console silent"
    CONSOLE_UNFIT = "console unfit"
    NOT_AUTOMATIC = "not automatic"
    GPS_UNPLUGGED = "receiver unplugged"
    FIX_LOST = "fix lost"
    FIX_POOR = "fix poor"
    FIX_STALE = "fix stale"
    OFF_MAP = "off the map"
    FIX_LATE = "fix late"
    FIX_JUMPED = "fix jumped"
    CORRECTIONS = "old corrections"
    ROLL = "no roll"
    FACING = "facing in doubt"
    HEADING = "heading"
    BOOM_SHUT = "boom shut"
    FLOW = "flow"
    SECTIONS = "sections"
    LEFT_ON = "left on"
    COMMAND_REFUSED = "command refused"
    NO_FEEDBACK = "no feedback"
    TANK_LOW = "tank low"
    LOG = "log"


class Hold(StrEnum):
    """An ordinary reason for not spraying, which is no cause for alarm."""

    SHUTDOWN = "shutdown"
    JUMP = "jump"
    STALL = "stall"
    PAUSE = "pause"
    READING_LOGS = "reading logs"
    NO_HEADING = "no heading"
    STANDING = "standing"
    REVERSING = "reversing"


class State(StrEnum):
    """What the controller is doing."""

    FAILED = "failed"
    STOPPED = "stopped"
    STALLED = "stalled"
    NO_CONSOLE = "no console"
    NO_FIX = "no fix"
    PAUSED = "paused"
    READING_LOGS = "reading logs"
    NO_HEADING = "no heading"
    OFF_MAP = "off the map"
    STANDING = "standing"
    REVERSING = "reversing"
    SPRAYING = "spraying"


@dataclass(frozen=True)
class Rule:
    """While `cause` holds, and no cause above it, the controller is in `state`."""

    cause: Alarm | Hold
    state: State
    ends_when: str


STATE_TABLE = (
    Rule(Alarm.FAILURE, State.FAILED, "the program is started again"),
    Rule(Hold.SHUTDOWN, State.STOPPED, "the program is started again"),
    Rule(Hold.STALL, State.STALLED, "the computer has run for a second again"),
    Rule(Alarm.CONSOLE_UNPLUGGED, State.NO_CONSOLE, "its port opens again"),
    Rule(Alarm.CONSOLE_UNFIT, State.NO_CONSOLE, "it describes a boom that can be driven"),
    Rule(Alarm.CONSOLE_SILENT, State.NO_CONSOLE, "it answers, and has been sent all off"),
    Rule(Alarm.NOT_AUTOMATIC, State.NO_CONSOLE, "the sprayer is in automatic again"),
    Rule(Alarm.GPS_UNPLUGGED, State.NO_FIX, "its port opens again"),
    Rule(Alarm.FIX_LOST, State.NO_FIX, "a good fix comes"),
    Rule(Alarm.FIX_POOR, State.NO_FIX, "a good fix comes"),
    Rule(Alarm.FIX_STALE, State.NO_FIX, "a fresh fix comes"),
    Rule(Hold.JUMP, State.NO_FIX, "the position comes back or is accepted, or 60 s pass"),
    Rule(Hold.PAUSE, State.PAUSED, "the operator resumes"),
    Rule(Hold.READING_LOGS, State.READING_LOGS, "the last day's sprayed ground is marked"),
    Rule(Hold.NO_HEADING, State.NO_HEADING, "the machine has driven half a metre or so"),
    Rule(Alarm.OFF_MAP, State.OFF_MAP, "a section is about to enter the field"),
    Rule(Hold.STANDING, State.STANDING, "the machine moves faster than 0.5 km/h"),
    Rule(Hold.REVERSING, State.REVERSING, "the machine moves forward"),
)


def state_of(causes: Collection[Alarm | Hold]) -> State:
    """The state of the first rule whose cause holds."""
    for rule in STATE_TABLE if causes else ():
        if rule.cause in causes:
            return rule.state
    return State.SPRAYING
