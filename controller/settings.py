"""The controller's settings: console, boom, antenna, delays and fix limits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal, get_args

from prescription.base.errors import InputError
from prescription.base.units import UnitSystem
from prescription.taskmap import Sprayer, TaskMap

ProtocolName = Literal["hardi", "raven", "isobus", "aog-rc", "aog-rc-udp"]
Valve = Literal["standard", "fast-close", "timed-fast-close", "motor"]
ConsoleUnits = Literal["l/ha", "gal/ac"]
FixGrade = Literal["any", "differential", "rtk-float", "rtk"]
SharedRate = Literal["mean", "min", "max"]

MAX_LOOK_AHEAD_S = 90.0
MAX_EDGE_TOLERANCE_M = 1.0

# For each GGA quality, the circle that holds 95% of fixes (from secondary sources; RTK float is
# judgement). RTK's 2.5 cm is less than the edge of a nozzle's fan is known to.
_POSITION_ERRORS_M = {1: 2.5, 2: 1.0, 3: 2.5, 4: 0.0, 5: 0.3}
# Judgement: how far a driver can turn the machine between starting to steer and a valve shutting.
_UNFORESEEN_TURN_RAD, _UNFORESEEN_TURN_RAD_S = 0.1, 0.22
# Judgement: how hard the boom can be pulled off its expected path while no fix comes.
_STRAY_M_S2 = 2.0
_SHORTEST_DRAWBAR_M = 1.0

_CHOICES = {
    "protocol": get_args(ProtocolName),
    "min_fix": get_args(FixGrade),
    "shared_rate": get_args(SharedRate),
    "units": get_args(UnitSystem),
}

# Rate, valve opening, valve closing. Judgement, not measurement: 0.1 s of receiver latency plus
# the delays of a typical machine of each kind.
_LOOK_AHEADS_S = {
    "pwm": (0.35, 0.35, 0.25),
    "pressure": (1.0, 1.1, 0.7),
    "injection": (15.0, 1.1, 0.7),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that the controller must know besides the map. Start from `for_map`.

    A look-ahead is the whole delay from the arrival of a fix until the flow has half changed.

    Attributes:
        protocol: What the console speaks.
        sections_m: Width of each section, from the driver's left.
        boom_is_fixed: If false, a console that describes its own boom overrules `sections_m`.
        expected_boom_m: A console that describes another width is not driven.
        expected_sections: Nor is one that describes another number of sections.
        use_boom: Which boom to drive, from 1, on an ISOBUS sprayer that has several.
        assumed: The settings that nobody has given. An ISOBUS sprayer's own figures replace them.
        look_ahead_s: For a change of rate.
        on_look_ahead_s: For a section's valve to open.
        off_look_ahead_s: For a section's valve to close.
        antenna_ahead_m: From the boom forward to the antenna.
        axle_ahead_m: From the boom forward to the axle that does not steer; None if that is under
            the antenna.
        hitch_ahead_m: From the boom forward to a trailed sprayer's hitch pin; None if the boom is
            carried. These distances are measured with the machine straight.
        trailer_axle_ahead_m: From the boom forward to a trailed sprayer's own axle.
        antenna_height_m: Above the ground. It is used only if the receiver gives roll.
        invert_roll: Whether the receiver's roll is positive with the left side down.
        roll_offset_deg: Added to the roll, so that it is 0 on level ground.
        antenna_right_m: From the machine's centre line right to the antenna.
        heading_offset_deg: Added to the heading of a receiver with two antennas.
        min_fix: The poorest kind of fix on which to spray.
        max_hdop: The poorest satellite geometry on which to spray.
        position_error_m: How far out a fix may be; None goes by the kind of fix.
        edge_tolerance_m: How far a section may overhang the outer boundary. Holes and no-spray
            ground have no tolerance.
        overlap_control: Whether sections shut over ground that is already sprayed.
        turn_compensation: Whether to scale a section's rate by its own speed in a turn, for a
            machine that does not do so itself. A flow for AOG_RC always allows for it.
        speed_compensation: Whether rates lead a change of speed or a step in the map, to make up
            for the machine's lag.
        shared_rate: How sections that share one rate reduce theirs to it.
        console_units: What a Raven console is set to. Its wire carries no unit.
        console_baud: If not the protocol's usual one.
        meter_pulses_per_l: Calibration of an AOG_RC flow meter.
        rate_loops: AOG_RC flow loops, among which the sections are shared evenly.
        valve: What regulates the flow of an AOG_RC module. Required by UDP.
        inverted_relays: Its relays that are energised to shut, from 1; those of a second module
            count from 17. "all" stands for every section's. Required by UDP.
        power_relays: Its relays that are always on.
        master_relays: Its relays that open with any section.
        two_wire_relay: The one of those that drives a two-wire valve among three-wire ones.
        units: Those that an ISOBUS implement is asked to show.
        tank_l: What the tank holds at the start.
    """

    protocol: ProtocolName
    sections_m: tuple[float, ...]
    boom_is_fixed: bool = True
    expected_boom_m: float | None = None
    expected_sections: int | None = None
    use_boom: int | None = None
    assumed: tuple[str, ...] = ()
    look_ahead_s: float = 1.0
    on_look_ahead_s: float = 1.0
    off_look_ahead_s: float = 1.0
    antenna_ahead_m: float = 0.0
    axle_ahead_m: float | None = None
    hitch_ahead_m: float | None = None
    trailer_axle_ahead_m: float = 0.0
    antenna_height_m: float = 0.0
    invert_roll: bool = False
    roll_offset_deg: float = 0.0
    antenna_right_m: float = 0.0
    heading_offset_deg: float = 0.0
    min_fix: FixGrade = "any"
    max_hdop: float = 6.0
    position_error_m: float | None = None
    edge_tolerance_m: float = 0.0
    overlap_control: bool = True
    turn_compensation: bool = False
    speed_compensation: bool = True
    shared_rate: SharedRate = "mean"
    console_units: ConsoleUnits | None = None
    console_baud: int | None = None
    meter_pulses_per_l: float = 600.0
    rate_loops: int = 1
    valve: Valve | None = None
    inverted_relays: tuple[int, ...] | Literal["all"] | None = None
    power_relays: tuple[int, ...] = ()
    master_relays: tuple[int, ...] = ()
    two_wire_relay: int | None = None
    units: UnitSystem = "metric"
    tank_l: float | None = None

    def __post_init__(self) -> None:
        Sprayer.of(sections=self.sections_m)
        for name in ("look_ahead", "on_look_ahead", "off_look_ahead"):
            if not 0 <= (seconds := getattr(self, f"{name}_s")) <= MAX_LOOK_AHEAD_S:
                raise InputError(
                    "A look-ahead is 0 to {limit:g} s, not {seconds:g}.",
                    name,
                    limit=MAX_LOOK_AHEAD_S,
                    seconds=seconds,
                )
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(
                    "{name} is one of {choices}, not {value!r}.",
                    name,
                    name=name,
                    choices=", ".join(choices),
                    value=value,
                )
        for name in ("antenna_ahead_m", "antenna_right_m", "heading_offset_deg", "roll_offset_deg"):
            if not math.isfinite(value := getattr(self, name)):
                raise InputError(
                    "{name} must be a finite number, not {value}.", name=name, value=value
                )
        if self.axle_ahead_m is not None and not self.axle_ahead_m <= self.antenna_ahead_m:
            raise InputError(
                "{--axle-ahead} is more than {--antenna-ahead}. One antenna cannot follow turns "
                "from behind the axle: move it forward, or use two and leave {--axle-ahead} out.",
                "axle_ahead",
            )
        self._check_mounting()
        for name in ("max_hdop", "console_baud", "tank_l", "use_boom"):
            if (value := getattr(self, name)) is not None and not value > 0:
                raise InputError("{name} must be more than 0, not {value}.", name=name, value=value)
        if not 0 <= self.edge_tolerance_m <= MAX_EDGE_TOLERANCE_M:
            raise InputError(
                "edge_tolerance_m is 0 to {limit:g}, not {edge_tolerance_m}.",
                limit=MAX_EDGE_TOLERANCE_M,
                edge_tolerance_m=self.edge_tolerance_m,
            )

    def _check_mounting(self) -> None:
        for name in ("antenna_height_m", "position_error_m"):
            if not 0 <= (value := getattr(self, name) or 0.0) < math.inf:
                raise InputError("{name} must be 0 or more, not {value}.", name=name, value=value)
        if self.hitch_ahead_m is None:
            if self.trailer_axle_ahead_m:
                raise InputError(
                    "{--trailer-axle-ahead} is for a trailed sprayer. Give {--hitch-ahead} too.",
                    "hitch_ahead",
                )
        elif not self.hitch_ahead_m <= self.antenna_ahead_m:
            raise InputError(
                "{--hitch-ahead} is more than {--antenna-ahead}, which is measured from the boom "
                "too. If the antenna is on the sprayer itself, leave out {--hitch-ahead}.",
                "hitch_ahead",
            )
        elif not _SHORTEST_DRAWBAR_M <= self.hitch_ahead_m - self.trailer_axle_ahead_m < math.inf:
            raise InputError(
                "The hitch must be at least {least_m:g} m ahead of the trailer's "
                "axle. Check {--hitch-ahead} and {--trailer-axle-ahead}.",
                "trailer_axle_ahead",
                least_m=_SHORTEST_DRAWBAR_M,
            )

    @property
    def swing_arm_m(self) -> float:
        """How far the boom moves sideways for each radian that the machine turns."""
        arm_m = self.antenna_ahead_m if self.axle_ahead_m is None else self.axle_ahead_m
        if self.hitch_ahead_m is None:
            return abs(arm_m)
        # The hitch swings about the tractor's axle, and the boom about the trailer's.
        return abs(arm_m - self.hitch_ahead_m) + abs(self.trailer_axle_ahead_m)

    @property
    def swing_m(self) -> float:
        """How far steering that has not yet begun can swing the boom before a valve can shut."""
        turn_rad = max(_UNFORESEEN_TURN_RAD, _UNFORESEEN_TURN_RAD_S * min(self.off_look_ahead_s, 2))
        return turn_rad * self.swing_arm_m

    def stray_m(self, unseen_s: float) -> float:
        """How far the boom can leave its expected path when fixes are slow or overdue."""
        return _STRAY_M_S2 / 2 * max(unseen_s, 1.0) ** 2

    def position_error_of(self, quality: int) -> float:
        """How far out a fix of a GGA quality may be."""
        given_m = self.position_error_m
        return _POSITION_ERRORS_M[quality] if given_m is None else given_m

    @classmethod
    def for_map(
        cls,
        taskmap: TaskMap | None,
        protocol: ProtocolName,
        *,
        sprayer: Sprayer | None = None,
        boom_m: float | None = None,
        sections: int | tuple[float, ...] | None = None,
        **given: Any,
    ) -> Settings:
        """Settings for the machine that a map was made for, or for `sprayer`, under those given.

        None counts as not given. `sections` is their number, or each width; only widths overrule
        the console's own description, which must otherwise agree with it and with `boom_m`. The
        valves follow a given `look_ahead_s`, except on an injection boom, whose rate lags far
        behind them.
        """
        machine = sprayer or (taskmap.sprayer if taskmap else None) or Sprayer.of()
        given = {name: value for name, value in given.items() if value is not None}
        rate_s, on_s, off_s = _LOOK_AHEADS_S[machine.kind]
        if "look_ahead_s" in given:
            rate_s = given["look_ahead_s"]
            injects = machine.kind == "injection"
            on_s, off_s = (min(on_s, rate_s), min(off_s, rate_s)) if injects else (rate_s, rate_s)
        defaults: dict[str, Any] = {
            "sections_m": sections_for(machine, boom_m, sections),
            "boom_is_fixed": "sections_m" in given or isinstance(sections, tuple),
            "expected_boom_m": boom_m,
            "expected_sections": sections if isinstance(sections, int) else None,
            "assumed": _assumed(machine, given),
            "look_ahead_s": rate_s,
            "on_look_ahead_s": on_s,
            "off_look_ahead_s": off_s,
        }
        return cls(protocol=protocol, **(defaults | given))


def _assumed(machine: Sprayer, given: dict[str, Any]) -> tuple[str, ...]:
    names = []
    if "look_ahead_s" not in given:
        names += [name for name in ("on_look_ahead_s", "off_look_ahead_s") if name not in given]
        # The delay that an injection system states may leave out its plumbing.
        names += ["look_ahead_s"] * (machine.kind != "injection")
    if not given.get("antenna_ahead_m") and not {"axle_ahead_m", "hitch_ahead_m"} & {*given}:
        names.append("antenna_ahead_m")
    return tuple(names)


def sections_for(
    machine: Sprayer, boom_m: float | None, sections: int | tuple[float, ...] | None
) -> tuple[float, ...]:
    """Return the section widths for --boom and --sections, keeping the machine's if they agree."""
    if not isinstance(sections, tuple):
        boom_m = machine.boom_m if boom_m is None else boom_m
        same_width = math.isclose(boom_m, machine.boom_m, abs_tol=0.01)
        if same_width and sections in (None, len(machine.sections_m)):
            return machine.sections_m
    return Sprayer.of(boom_m=boom_m, sections=sections).sections_m
