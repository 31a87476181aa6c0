"""Fit the controller's settings to what a sprayer has said of itself, and say what was done."""

from __future__ import annotations

from controller.consoles.isobus.connection import Description
from controller.consoles.isobus.implement import Implement
from controller.settings import Settings
from prescription.base.messages import Message
from prescription.base.units import LENGTH

# Judgement: a receiver's latency, and the time that its sentences and our commands spend on wires.
_FIX_TO_COMMAND_S = 0.15
_SAME_PLACE_M = 0.3
_DELAY_WORDS = {
    "look_ahead_s": "change its rate",
    "on_look_ahead_s": "open",
    "off_look_ahead_s": "shut",
}


def stated_settings(description: Description, given: Settings) -> dict[str, float]:
    """The settings that a sprayer's own figures replace."""
    stated = {
        name: round(delay_s + _FIX_TO_COMMAND_S, 3)
        for name, delay_s in description.delays_s.items()
    }
    if description.behind_antenna_m is not None:
        stated["antenna_ahead_m"] = description.behind_antenna_m
    stated = {name: value for name, value in stated.items() if name in given.assumed}
    antenna_m = _own_antenna_right_m(description, given) or given.antenna_right_m
    if (right_m := antenna_m - description.layout.right_m) != given.antenna_right_m:
        stated["antenna_right_m"] = right_m
    return stated


def _own_antenna_right_m(description: Description, given: Settings) -> float:
    """How far the machine's own antenna is off centre, unless the user has placed one."""
    is_used = description.behind_antenna_m is not None and "antenna_ahead_m" in given.assumed
    return description.antenna_right_m if is_used and not given.antenna_right_m else 0.0


def _aside(right_m: float) -> str:
    if not right_m:
        return "on the centre line"
    side = "right" if right_m > 0 else "left"
    return Message("{offset:.3g} {side} of centre", offset=LENGTH.of(abs(right_m)), side=side)


def remarks(implement: Implement, description: Description, given: Settings) -> list[str]:
    """What the operator should know of a sprayer that is about to be driven."""
    layout, found = description.layout, []
    if implement.other_products:
        found.append(f"Left alone: {', '.join(implement.other_products)}.")
    numbers = [section.number for section in layout.sections]
    if not layout.is_placed and implement.count > 1:
        found.append(
            "It gives no offsets for its sections, so the first is taken to be the leftmost. "
            "Check left and right with water."
        )
    elif numbers != sorted(numbers):
        found.append(
            "Its sections are not numbered from the left, so they are ordered by their offsets. "
            "Check left and right with water."
        )
    stated_m = description.stated_right_m
    if stated_m is not None and abs(stated_m - layout.right_m) > _SAME_PLACE_M:
        found.append(
            Message(
                "It says that its boom is {stated}, but its sections' offsets put it {used}; using "
                "those. Measure it, and correct the boom's set-up on the sprayer.",
                stated=_aside(stated_m),
                used=_aside(layout.right_m),
            )
        )
    elif layout.right_m:
        found.append(Message("Its boom is {place}; using that.", place=_aside(layout.right_m)))
    if antenna_m := _own_antenna_right_m(description, given):
        found.append(Message("Its own antenna is {place}; using that.", place=_aside(antenna_m)))
    for is_used, ending in ((True, "using that"), (False, "the look-ahead given overrules that")):
        if delays := [
            f"{delay_s:g} s to {_DELAY_WORDS[name]}"
            for name, delay_s in description.delays_s.items()
            if (name in given.assumed) == is_used
        ]:
            found.append(f"It takes {' and '.join(delays)}; {ending}.")
    return found + _antenna_remarks(description, given)


def _antenna_remarks(description: Description, given: Settings) -> list[str]:
    antenna_m, hitch_m = description.behind_antenna_m, description.behind_hitch_m
    but = Message(", but {--antenna-ahead} is {given:.3g}", given=LENGTH.of(given.antenna_ahead_m))
    if antenna_m is not None and abs(antenna_m - given.antenna_ahead_m) > _SAME_PLACE_M:
        behind_m, mark = antenna_m, "own antenna"
        ending = "; using that." if "antenna_ahead_m" in given.assumed else but + "."
    elif antenna_m is None and hitch_m and hitch_m > given.antenna_ahead_m + _SAME_PLACE_M:
        behind_m, mark = hitch_m, "hitch"
        ending = but + (
            ". If the antenna is on the tractor, measure from the boom to it, or the sections will "
            "switch too early."
        )
    else:
        return []
    template = "Its boom is {behind:.3g} behind its {mark}{ending}"
    return [Message(template, behind=LENGTH.of(behind_m), mark=mark, ending=ending)]
