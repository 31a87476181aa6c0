"""Fit the simulated boom to a real machine's ISOBUS description (`--descriptor`)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from controller.settings import sections_for
from hardware_sim.devices.isobus_files import read_descriptor
from hardware_sim.devices.isobus_wiring import Wiring
from hardware_sim.options import RigOptions
from prescription.base.errors import InputError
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
            "--descriptor describes an ISOBUS machine. Leave out --protocol.", "protocol"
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
        problem = (
            f"{path} makes a boom of {sum(widths_m):.4g} m in {count} sections, the narrowest "
            f"{min(widths_m):.3g} m. weedrx drives at most {MAX_BOOM_M:g} m and {MAX_SECTIONS} "
            f"sections, and none under {MIN_SECTION_M:g} m."
        )
        if is_given or not stated_m:
            raise InputError(f"{problem} Give each width in --sections.", "sections")
        warnings.append(f"{problem} The machine connects, but has no simulated valves.")
        return Imitation(replace(wiring, sections=()), usual, tuple(warnings))
    if not (is_given or (stated_m and wiring.is_complete())):
        warnings.append(
            f"The real machine gives its widths or offsets only when asked, and {path.name} has no "
            f"record of them. The simulated one answers with {count} sections on "
            f"{LENGTH.show(sum(widths_m), options.units, '.4g')}. Give each width in --sections."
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
            f"{path} describes {count} sections, not {len(widths_m)}. Correct --sections, or "
            "leave it out.",
            "sections",
        )
    is_same = all(abs(a - b) < 0.005 for a, b in zip(widths_m, own_m, strict=True))
    if wiring.has_fixed_sizes and wiring.widths_m and not is_same:
        raise InputError(
            f"{path} fixes its boom at {sum(own_m):.4g} m. Leave out --boom and --sections.", "boom"
        )
    return widths_m
