"""Fit the simulated boom to a real machine's ISOBUS description (`--descriptor`)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from controller.settings import sections_for
from hardware_sim.devices.isobus_files import read_descriptor
from hardware_sim.devices.isobus_wiring import Wiring
from hardware_sim.options import RigOptions
from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.base.units import LENGTH
from prescription.taskmap import Sprayer
from prescription.taskmap.sprayer import MAX_BOOM_M, MAX_SECTIONS, MIN_SECTION_M


@dataclass(frozen=True, eq=False)
class Imitation:
    """A described machine, the boom that stands in for it, and what had to be assumed."""

    wiring: Wiring
    sprayer: Sprayer
    warnings: tuple[str, ...]


def imitate(path: Path, options: RigOptions, usual: Sprayer) -> Imitation:
    """The machine in a file. What the file does not say comes from `options`, or from `usual`."""
    if options.protocol != "isobus":
        raise InputError(
            "{--descriptor} describes an ISOBUS machine. Leave out {--protocol}.", "protocol"
        )
    warnings: list[str] = []
    wiring = Wiring.of(read_descriptor(path, options.device, warnings.append), options.use_boom)
    if not (count := len(wiring.sections)):
        return Imitation(wiring, usual, tuple(warnings))
    stated_m, is_given = wiring.widths_m, bool(options.boom or options.sections)
    widths_m = stated_m or (usual.boom_m / count,) * count
    if is_given and count <= MAX_SECTIONS:
        widths_m = _given_widths_m(path, options, wiring, widths_m)
    if count > MAX_SECTIONS or min(widths_m) < MIN_SECTION_M or sum(widths_m) > MAX_BOOM_M:
        problem = Message(
            "{path} makes a boom of {boom:.4g} in {count} sections, the narrowest {narrowest:.3g}. "
            "weedrx drives at most {widest:.3g} and {most} sections, and none under {least:.2g}.",
            path=path,
            boom=LENGTH.of(sum(widths_m)),
            count=count,
            narrowest=LENGTH.of(min(widths_m)),
            widest=LENGTH.of(MAX_BOOM_M),
            most=MAX_SECTIONS,
            least=LENGTH.of(MIN_SECTION_M),
        ).replaced(units=options.units)
        if is_given or not stated_m:
            raise InputError(
                "{problem} Give each width in {--sections}.", "sections", problem=problem
            )
        warnings.append(problem + " The machine connects, but has no simulated valves.")
        return Imitation(replace(wiring, sections=()), usual, tuple(warnings))
    if not (is_given or (stated_m and wiring.is_complete())):
        warnings.append(
            Message(
                "The real machine gives its widths or offsets only when asked, and {name} has no "
                "record of them. The simulated one answers with {count} sections on "
                "{boom:.4g}. Give each width in {--sections}.",
                name=path.name,
                count=count,
                boom=LENGTH.of(sum(widths_m)),
            ).replaced(units=options.units)
        )
    if widths_m != stated_m or not wiring.is_complete():
        wiring = wiring.with_widths(widths_m)
    if len(wiring.meters()) > 1 and not (usual.rate_per_section or options.sprayer):
        usual = Sprayer.of("pwm", speed_m_s=usual.speed_m_s)
    return Imitation(wiring, replace(usual, sections_m=widths_m), tuple(warnings))


def _given_widths_m(
    path: Path, options: RigOptions, wiring: Wiring, own_m: tuple[float, ...]
) -> tuple[float, ...]:
    count = len(own_m)
    if options.sections in (None, count) and options.boom is None:
        return own_m
    if wiring.widths_m and min(own_m) >= MIN_SECTION_M and sum(own_m) <= MAX_BOOM_M:
        own = Sprayer.of(sections=own_m)
        widths_m = sections_for(own, options.boom, options.sections or count)
    else:
        widths_m = Sprayer.of(boom_m=options.boom, sections=options.sections or count).sections_m
    if len(widths_m) != count:
        raise InputError(
            "{path} describes {count} sections, not {given}. Correct {--sections}, or "
            "leave it out.",
            "sections",
            path=path,
            count=count,
            given=len(widths_m),
        )
    is_same = all(abs(a - b) < 0.005 for a, b in zip(widths_m, own_m, strict=True))
    if wiring.has_fixed_sizes and wiring.widths_m and not is_same:
        raise InputError(
            "{path} fixes its boom at {boom:.4g}. Leave out {--boom} and {--sections}.",
            "boom",
            path=path,
            boom=LENGTH.of(sum(own_m)),
        )
    return widths_m
