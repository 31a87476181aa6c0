"""Drives a sprayer from a task map. Importing this loads no SciPy, Matplotlib or geostats."""

from controller.core import Controller
from controller.events import (
    AlarmChange,
    BoomChange,
    Event,
    Notice,
    Output,
    Sample,
    StateChange,
    Status,
)
from controller.position.nmea import Fix
from controller.service import Service
from controller.settings import Settings
from controller.supervisor import Alarm, State

__all__ = [
    "Alarm",
    "AlarmChange",
    "BoomChange",
    "Controller",
    "Event",
    "Fix",
    "Notice",
    "Output",
    "Sample",
    "Service",
    "Settings",
    "State",
    "StateChange",
    "Status",
]
