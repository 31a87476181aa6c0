"""What a trial with water shows: the boom's delays from its flow, and the order of its sections."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from prescription.base.messages import listing

_STEADY_FOR_S = 1.5
# The flow has answered once it has made this share of the change asked for, and is steady once it
# stays within that share of the change made.
_ANSWERED, _STEADY = 0.4, 0.06

Reports = list[tuple[float, float]]
"""Times in seconds, each with a flow or with the share of a change that has been made."""


@dataclass
class Findings:
    """What the trial has shown so far.

    Attributes:
        sections_m: The boom that the operator confirmed.
        sprayed: For each section in turn, the place from the left that sprayed, "none" or
            "several".
        look_aheads_s: Those that were measured, by the key of their setting.
        problems: Why the sprayer must not be driven by weedrx yet.
        warnings: What could not be checked or measured.
        all_off_confirmed: Whether the console answered after the last all off, and reported no
            spray. None if nothing was ever sent to it.
    """

    sections_m: tuple[float, ...] = ()
    sprayed: list[str] = field(default_factory=list)
    look_aheads_s: dict[str, float] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    all_off_confirmed: bool | None = None


def settled_change(reports: Reports, before: float, asked: float | None) -> float | None:
    """How far the flow has changed, once it has followed the command and is steady.

    `asked` is the change that should come; None for a boom that opens, whose flow must only rise.
    A flow meter flutters, so the two halves of the last stretch are compared by their means.
    """
    flows = [flow for time_s, flow in reports if time_s >= reports[-1][0] - _STEADY_FOR_S]
    if len(flows) < 2:
        flows = [flow for _, flow in reports[-2:]]
    if len(flows) < 2:
        return None
    earlier, later = (statistics.fmean(half) for half in np.array_split(flows, 2))
    change = later - before
    has_followed = change > before if asked is None else bool(asked) and change / asked > _ANSWERED
    return change if has_followed and abs(later - earlier) < _STEADY * abs(change) else None


def half_change_s(curves: Sequence[Reports]) -> float:
    """When half of a change has been made, from the (seconds, share made) of its repeats.

    Times and shares are each sorted, which gives the rising curve nearest in distribution to noisy
    reports (the monotone rearrangement), and half is read off that.
    """
    times_s, shares = np.sort(np.concatenate([[(0.0, 0.0)], *curves]), axis=0).T
    return float(np.interp(0.5, shares, times_s))


def section_problem(sprayed: Sequence[str]) -> str | None:
    """What is wrong with a boom, given the place that sprayed as each section was opened."""
    places = [str(at + 1) for at in range(len(sprayed))]
    if list(sprayed) == places:
        return None
    if list(sprayed) == places[::-1]:
        return (
            "The boom is mirrored: its sections answer from the right, so each side would spray "
            "the other's ground, keep-out ground included. If you counted while facing the "
            "boom from the front, check again. Otherwise reverse the sections' order on the "
            "console, or their plugs."
        )
    if set(sprayed) == {"none"}:
        return (
            "No section sprayed. Check the pump, the master switch and the console's test speed, "
            "and that the console is in automatic."
        )
    words = {"none": "nothing", "several": "several"}
    wrong = [
        f"section {place} opened {words.get(seen, f'number {seen}')}"
        for place, seen in zip(places, sprayed, strict=True)
        if seen != place
    ]
    return (
        f"Not every section answers in its place: {listing(wrong)}. Check those valves and their "
        "plugs, and check again."
    )
