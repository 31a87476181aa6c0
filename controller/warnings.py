"""Warnings for the operator at start-up and at exit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from controller.consoles import PROTOCOLS
from controller.events import Status
from controller.settings import Settings
from controller.supervisor import Alarm
from prescription.base.messages import Message, listing
from prescription.base.units import LENGTH
from prescription.taskmap import TaskMap


def startup_warnings(taskmap: TaskMap, settings: Settings) -> list[str]:
    """Warn where the console, boom and map do not match, or where a setting is assumed."""
    console, made_for = PROTOCOLS[settings.protocol], taskmap.sprayer
    found = []
    if not console.switches_sections:
        found.append(
            "A Raven console cannot switch sections. The whole boom is set to rate 0 while any "
            "part of it meets keep-out ground, and sprays its whole width while any part has a "
            "rate, so a patchy map takes far more than it asks for (`weedrx replay` says how "
            "much). That rate 0 fully stops the flow is unverified: check it with water."
        )
    is_module = settings.protocol.startswith("aog-rc")
    if is_module and settings.meter_pulses_per_l == Settings.meter_pulses_per_l:
        found.append(
            Message(
                "The flow meter is taken to give {meter_pulses_per_l:g} pulses per litre. "
                "If it does not, every rate will be wrong: give {--meter-pulses}.",
                meter_pulses_per_l=settings.meter_pulses_per_l,
            )
        )
    if is_module and (settings.valve is None or settings.inverted_relays is None):
        found.append(
            Message(
                "Unless you give {--valve} and {--inverted-relays}, the module is told that it has "
                "a standard valve and no inverted relay. If it has others, all off may leave the "
                "boom open or even open it. Copy both from the Rate Controller app."
            )
        )
    if made_for is None:
        if not (
            settings.boom_is_fixed or settings.expected_boom_m or settings.protocol == "isobus"
        ):
            found.append(
                Message(
                    "The map names no sprayer. Unless the console describes its boom, it is taken "
                    "to be {boom:.4g} in {count} sections: check {--boom}, "
                    "{--sections} and {--look-ahead}.",
                    boom=LENGTH.of(sum(settings.sections_m)),
                    count=len(settings.sections_m),
                )
            )
        return found
    found += boom_width_warnings(taskmap, settings.sections_m)
    if made_for.rate_per_section and settings.protocol in ("hardi", "raven"):
        found.append(
            f"The map has a rate for each section, but {console.name} takes one for the "
            f"boom: it gets the {settings.shared_rate} of the open sections' rates."
        )
    return found


def boom_width_warnings(taskmap: TaskMap, sections_m: tuple[float, ...]) -> list[str]:
    """Warn if this boom's width differs from the one that the map was made for."""
    made_for = taskmap.sprayer
    if made_for is None or math.isclose(made_for.boom_m, sum(sections_m), abs_tol=0.01):
        return []
    return [
        Message(
            "The map was laid out for a boom of {boom:g}, so this boom's sections will not line "
            "up with its blocks.",
            boom=LENGTH.of(made_for.boom_m),
        ).replaced(units=taskmap.units)
    ]


def resumed_notice(logs: Sequence[Path]) -> str:
    """Say why ground that earlier runs sprayed gets nothing."""
    return Message(
        "Ground that is sprayed in the last day's logs ({logs}) gets no second dose. If that was "
        "only water, start again with {--fresh}.",
        logs=listing(log.name for log in logs),
    )


def other_map_warning(logs: list[Path]) -> str:
    """Warn that the last day's logs show this ground sprayed from another map."""
    return Message(
        "{folder} holds the last day's logs of another map on this ground ({logs}). What they "
        "sprayed is not taken as sprayed, so it will get a second dose.",
        folder=logs[0].parent,
        logs=listing(log.name for log in logs),
    )


def exit_warnings(last: Status) -> list[str]:
    """Warn unless the console is known to have taken all off when the run ended."""
    alarms = dict(last.alarms)
    is_lost = Alarm.CONSOLE_UNPLUGGED in alarms or Alarm.CONSOLE_SILENT in alarms
    if Alarm.NOT_AUTOMATIC in alarms:
        why = "The sprayer was in manual"
    elif Alarm.LEFT_ON in alarms:
        why = "The sprayer had yet to connect again"
    elif last.all_off_confirmed is False or (is_lost and last.applied_l):
        why = "The console was out of reach" if is_lost else "The console did not confirm all off"
    else:
        return []
    return [Message("{why}, so it may still be spraying. Shut the boom by hand.", why=why)]
