"""What both cab screens say of a snapshot. A value that is stale is shown as unknown."""

from __future__ import annotations

import math
import time

import numpy as np

from controller import Alarm, Controller, State, Status
from controller.position.nmea import QUALITY_NAMES
from prescription.base.field import M2_PER_HA
from prescription.base.messages import Message
from prescription.base.units import AREA, SPEED, VOLUME, UnitSystem

UNKNOWN = "?"
MANUAL_STEP = 0.05
"""One step of the manual rate, as a share of the map's greatest."""

STATE_HINTS = {
    State.NO_HEADING: "Drive forward. All is off until that shows which way the machine faces.",
    State.PAUSED: "All off until you press r, or Resume on the cab screen.",
    State.READING_LOGS: "All off until the ground that was sprayed earlier is known.",
    State.STANDING: "All off until the machine moves.",
    State.REVERSING: "All off until the machine moves forward.",
}
"""For the states that stop the spray with no alarm to say why."""

# For the alarms whose messages give only the cause.
_REMEDIES = {
    Alarm.FAILURE: "Shut the boom by hand, and start weedrx again.",
    Alarm.STALLED: "Check the ground that the boom crossed meanwhile.",
    Alarm.FIX_LOST: "Stop, and check the receiver's power, cable and view of the sky.",
    Alarm.FIX_POOR: "Stop until the fix is good, and check the corrections.",
    Alarm.FIX_STALE: "Stop, and check the receiver and its baud rate.",
    Alarm.OFF_MAP: "Spraying starts when you drive into the field.",
    Alarm.ROLL: "On a slope, keep further from keep-out ground.",
    Alarm.BOOM_SHUT: "Steer clear of it.",
    Alarm.COMMAND_REFUSED: "Check its limits against the map's rates.",
    Alarm.TANK_LOW: "Refill it, and then mark it as refilled.",
    Alarm.LOG: "Make room on the disk, or put it back.",
}

_POINTS = 60_000
_COUNT_EVERY_S = 2.0
# The plastic number, whose powers spread points evenly with no rows that blocks could line up with.
_PLASTIC = 1.324717957244746


def alarm_text(alarm: Alarm, message: str, units: UnitSystem) -> str:
    """An alarm's message, with what to do about it."""
    text = Message("{message}", message=message).replaced(units=units)
    return f"{text} {_REMEDIES[alarm]}" if alarm in _REMEDIES else text


def knows_boom(status: Status) -> bool:
    """Whether the sections can be taken to be doing what they were told."""
    return status.boom_is_known and status.state is not State.STALLED


def fix_text(status: Status) -> str:
    """The kind of fix."""
    if status.state is State.STALLED:
        return UNKNOWN
    if Alarm.FIX_POOR in dict(status.alarms):
        return "Poor GPS"
    return QUALITY_NAMES[status.fix.quality] if status.fix and status.fix_is_current else "No GPS"


def speed_text(status: Status, units: UnitSystem) -> str:
    """The speed."""
    if status.speed_m_s is None or status.state is State.STALLED:
        return UNKNOWN
    return SPEED.show(status.speed_m_s * 3.6, units)


def tank_text(status: Status, units: UnitSystem) -> str:
    """What is left in the tank. A boom that is out of reach may be emptying it uncounted."""
    if status.tank_left_l is None:
        return "not set"
    return VOLUME.show(status.tank_left_l, units, ",.0f") if knows_boom(status) else UNKNOWN


class WorkLeft:
    """Counts the ground that the map gives a rate and that is yet to be sprayed, at set points."""

    def __init__(self, core: Controller) -> None:
        taskmap = core.taskmap
        west, south, east, north = taskmap.field.boundary.bounds
        steps = np.arange(_POINTS)
        x_m = west + (east - west) * ((0.5 + steps / _PLASTIC) % 1)
        y_m = south + (north - south) * ((0.5 + steps / _PLASTIC**2) % 1)
        rates_l_ha = np.where(taskmap.field.may_spray(x_m, y_m), taskmap.rates_at(x_m, y_m), 0)
        self._x_m, self._y_m, self._rates_l_ha = (v[rates_l_ha > 0] for v in (x_m, y_m, rates_l_ha))
        self._point_ha = (east - west) * (north - south) / M2_PER_HA / _POINTS
        self._core, self._counted_s, self._left = core, -math.inf, (0.0, 0.0)

    def texts(self, units: UnitSystem) -> tuple[str, str]:
        """The area left, and the volume that the map asks for on it."""
        if time.monotonic() > self._counted_s + _COUNT_EVERY_S:
            self._counted_s = time.monotonic()
            rates_l_ha = self._rates_l_ha[~self._core.sprayed_at(self._x_m, self._y_m)]
            self._left = len(rates_l_ha) * self._point_ha, rates_l_ha.sum() * self._point_ha
        area_ha, volume_l = self._left
        return AREA.show(area_ha, units, ",.2f"), VOLUME.show(volume_l, units, ",.0f")
