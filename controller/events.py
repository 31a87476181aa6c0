"""The events, output and status that the controller reports."""

from __future__ import annotations

from dataclasses import dataclass

from controller.consoles.base import KnownSprayer, MachineTotals
from controller.position.nmea import Fix
from controller.supervisor import Alarm, State
from controller.values import value


@value
class Sample:
    """What the boom is doing, from this moment until the next sample.

    Attributes:
        utc_s: POSIX time by the receiver; only the time of day, if it has given no date.
        x_m: The boom's centre, in the map's local metres.
        y_m: Likewise.
        heading_deg: Where the machine faces, clockwise from north.
        speed_m_s: Negative in reverse.
        quality: GGA's kind of fix.
        sections_m: Width of each section, from the driver's left.
        targets_l_ha: The commands that have by now reached the nozzles; 0 for a shut section.
        reported_l_ha: What the console last said of each section, where it says anything.
        flow_fault: Whether the reported rate has stopped following the target.
    """

    utc_s: float
    x_m: float
    y_m: float
    heading_deg: float
    speed_m_s: float
    quality: int
    sections_m: tuple[float, ...]
    targets_l_ha: tuple[float, ...]
    reported_l_ha: tuple[float | None, ...]
    flow_fault: bool = False

    @property
    def applied_l_ha(self) -> tuple[float, ...]:
        """The best estimate: the targets, or the console's figures while the flow is at fault.

        Reports come up to seconds late, so they would blur every edge if they were always used.
        """
        if not self.flow_fault:
            return self.targets_l_ha
        pairs = zip(self.targets_l_ha, self.reported_l_ha, strict=True)
        return tuple(target if reported is None else reported for target, reported in pairs)


@dataclass(frozen=True, slots=True)
class StateChange:
    """The controller has entered a state."""

    state: State


@dataclass(frozen=True, slots=True)
class AlarmChange:
    """An alarm was raised, or has cleared."""

    alarm: Alarm
    raised: bool
    message: str


@dataclass(frozen=True, slots=True)
class BoomChange:
    """The console has described its boom, which is used from now on."""

    sections_m: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Notice:
    """A message for the screen and the log."""

    message: str


SIMULATED = Notice("This is a practice run on a simulated machine. Nothing is sprayed.")
"""Comes before the first sample of a run against the rig."""

Event = Sample | StateChange | AlarmChange | BoomChange | Notice | KnownSprayer | MachineTotals


@value
class Output:
    """The result of one poll: bytes to write at once, and what has happened."""

    to_console: bytes
    events: tuple[Event, ...]


@dataclass(frozen=True, slots=True)
class Status:
    """A snapshot for a screen. Position, heading and speed are None while they are unknown.

    Attributes:
        alarms: Each raised alarm with its message.
        fix: The newest fix, however old or poor.
        x_m: The boom's centre, in the map's local metres.
        targets_l_ha: What each section is being told; 0 if it is shut.
        actuals_l_ha: What the console reports for each, where it reports anything.
        manual_l_ha: The rate that the operator has set in place of the map's.
        greatest_l_ha: The map's greatest rate, which nothing exceeds.
        applied_l: Since the start.
        all_off_confirmed: Once a shutdown has finished, whether the console then answered and
            reported no spray.
        fix_is_current: Whether `fix` is still what the receiver says.
        boom_is_known: False while the console cannot be reached or does not obey, so that the
            sections may be doing anything.
        simulated: Whether the machine is the rig's.
    """

    state: State
    alarms: tuple[tuple[Alarm, str], ...]
    fix: Fix | None
    x_m: float | None
    y_m: float | None
    heading_deg: float | None
    speed_m_s: float | None
    sections_m: tuple[float, ...]
    targets_l_ha: tuple[float, ...]
    actuals_l_ha: tuple[float | None, ...]
    paused: bool
    manual_l_ha: float | None
    greatest_l_ha: float
    applied_l: float
    applied_ha: float
    tank_left_l: float | None
    all_off_confirmed: bool | None = None
    fix_is_current: bool = True
    boom_is_known: bool = True
    simulated: bool = False
