"""Drives a sprayer from a task map. Importing this loads no SciPy, Matplotlib or geostats."""

from controller.consoles import PROTOCOLS
from controller.core import Controller
from controller.events import (
    AlarmChange,
    BoomChange,
    Notice,
    Output,
    Sample,
    StateChange,
    Status,
)
from controller.service import Service
from controller.settings import Settings
from controller.supervisor import Alarm, State

__all__ = [
    "PROTOCOLS",
    "Alarm",
    "AlarmChange",
    "BoomChange",
    "Controller",
    "Notice",
    "Output",
    "Sample",
    "Service",
    "Settings",
    "State",
    "StateChange",
    "Status",
]
