"""Options of the simulated machine, and of the controller that drives it in a replay."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal

import pydantic

from prescription.base import units
from prescription.base.options import Options, Sections, option


class _BoomOptions(Options):
    title = "Simulated sprayer"

    protocol: Literal["isobus", "hardi", "raven", "aog-rc", "aog-rc-udp"] = option(
        "isobus", "The rate controller.", metavar="NAME"
    )
    sprayer: Literal["pressure", "pwm", "injection"] | None = option(
        None,
        "The kind of boom. Default: the map's, or else pressure if that spans its rates.",
        metavar="KIND",
    )
    boom: float | None = option(
        None,
        "Working width. Default: the map's, or else 24 m.",
        metavar="M",
        measure=units.LENGTH,
        gt=0,
    )
    sections: Sections | None = option(
        None,
        "The number of sections, or each width from the left. Default: the map's.",
        metavar="N|W1,W2,...",
    )
    descriptor: Path | None = option(
        None,
        "Imitate a real ISOBUS machine, from its binary pool or from ISO-XML task data.",
        metavar="FILE",
    )
    device: str | None = option(
        None, "Its id or name, if the task data describes several machines.", metavar="ID"
    )
    use_boom: int | None = option(
        None, "Which of its booms sprays, if it has several.", metavar="N", ge=1
    )
    console_units: Literal["l/ha", "gal/ac"] = option(
        "l/ha", "The unit in which a Raven works.", metavar="UNIT"
    )
    rate_loops: int | None = option(
        None,
        "Flow meters of AOG_RC modules. Default: one a section on a PWM boom, and otherwise one.",
        metavar="N",
        ge=1,
        le=16,
    )
    valve: Literal["standard", "fast-close", "timed-fast-close", "motor"] = option(
        "standard", "What regulates the flow of AOG_RC modules.", metavar="KIND"
    )
    inverted_relays: Literal["none", "all"] = option(
        "none", "Which of their section relays are energised to shut."
    )


class _ReceiverOptions(Options):
    title = "Simulated receiver"

    receiver: Literal["exact", "rtk", "rtk-float", "sbas", "autonomous"] = option(
        "rtk", "How far its positions drift.", metavar="GRADE"
    )
    fix_rate: float = option(10.0, "Fixes a second.", metavar="HZ", ge=0.2, le=20)
    latency: float = option(
        0.1, "Seconds from a position until it starts to be sent.", metavar="S", ge=0, le=5
    )
    gps_baud: int = option(38400, "Speed of its line.", metavar="N", ge=1200, le=921_600)
    dual_antenna: bool = option(False, "Send the heading (HDT) too.")
    roll: float = option(
        0.0,
        "How far the machine leans to the right. It rocks about that.",
        metavar="DEG",
        ge=-30,
        le=30,
    )


class MountingOptions(Options):
    """Where the antenna is from the boom, measured with the machine straight."""

    title = "Antenna and hitch"

    antenna_ahead: float = option(
        0.0,
        "From the boom forward to the antenna.",
        metavar="M",
        measure=units.LENGTH,
        ge=-30,
        le=30,
    )
    axle_ahead: float | None = option(
        None,
        "From the boom forward to the axle that does not steer; with a trailed sprayer, the "
        "tractor's. Default: under the antenna.",
        metavar="M",
        measure=units.LENGTH,
        ge=-30,
        le=30,
    )
    hitch_ahead: float | None = option(
        None,
        "From the boom forward to the hitch pin, if the sprayer is trailed.",
        metavar="M",
        measure=units.LENGTH,
        ge=1,
        le=30,
    )
    trailer_axle_ahead: float = option(
        0.0,
        "From the boom forward to a trailed sprayer's own axle.",
        metavar="M",
        measure=units.LENGTH,
        ge=-10,
        le=10,
    )
    antenna_height: float = option(
        0.0,
        "Above the ground, to allow for roll. Leave it out if the receiver does that itself.",
        metavar="M",
        measure=units.LENGTH,
        ge=0,
        le=10,
    )

    def mounting_settings(self) -> dict[str, Any]:
        """These options under the names of the controller's settings."""
        return {f"{name}_m": getattr(self, name) for name in MountingOptions.model_fields}


class _DriveOptions(Options):
    title = "Route and faults"

    speed: float | None = option(
        None,
        "Working speed. Default: the map's, or else 12 km/h.",
        metavar="KM_H",
        measure=units.SPEED,
        ge=1,
        le=50,
    )
    headlands: int | None = option(
        None,
        "Laps round the boundary and each large obstacle. Default: enough to turn on.",
        metavar="N",
        ge=0,
        le=5,
    )
    nmea: Path | None = option(
        None, "Drive as this recorded log did, and send its sentences.", metavar="LOG"
    )
    duration: float | None = option(None, "Stop after this many seconds.", metavar="S", ge=1)
    fault: tuple[str, ...] = option(
        (),
        "Make something go wrong, from START for DURATION seconds; may be repeated. gps-silent, "
        "gps-unplugged, gps-frozen, gps-no-fix, gps-poor-fix, gps-backlog, gps-jump, gps-noise, "
        "console-silent, console-blocked, console-cut, console-unplugged, console-restart, "
        "console-noise, no-flow, blocked-section, no-speed, reverse, swerve, stall, sleep, or "
        "random.",
        metavar="NAME[@START][+DURATION]",
    )
    seed: int = option(0, "The seed of the GPS errors and random faults.", metavar="N", ge=0)
    units: Literal["metric", "us"] = option(
        "metric", "The units of bare numbers in flags, and of the page.", metavar="SYSTEM"
    )

    @pydantic.field_validator("fault", mode="before")
    @classmethod
    def _each_fault(cls, value: Any) -> Any:
        """One text, or each of several, may list faults with commas."""
        texts = value if isinstance(value, list | tuple) else [value]
        return [part for text in texts for part in str(text).split(",") if part.strip()]


class RigOptions(_BoomOptions, _ReceiverOptions, MountingOptions, _DriveOptions):
    """A simulated sprayer and receiver, their route, and what goes wrong on it."""


class ControlOptions(Options):
    """The rules of spraying. `weedrx spray` has the same, so that a replay can try them first."""

    title = "Control"

    look_ahead: float | None = option(
        None,
        "The whole delay from a fix to a changed flow. Default: typical of the map's sprayer.",
        metavar="S",
    )
    on_look_ahead: float | None = option(
        None, "The same for a section to open, if that differs.", metavar="S"
    )
    off_look_ahead: float | None = option(
        None, "The same for a section to shut, if that differs.", metavar="S"
    )
    min_fix: Literal["any", "differential", "rtk-float", "rtk"] = option(
        "any", "The poorest kind of fix on which to spray."
    )
    max_hdop: float = option(6.0, "The poorest satellite geometry.", metavar="N", gt=0)
    position_error: float | None = option(
        None,
        "How far out a fix may be, and so the room left round keep-out ground. Default: none with "
        "RTK, 0.3 m with RTK float, 1 m with other corrections, and 2.5 m without.",
        metavar="M",
        measure=units.LENGTH,
        ge=0,
        le=30,
    )
    edge_tolerance: float = option(
        0.0,
        "How much nearer the outer boundary than other keep-out ground a section may spray.",
        metavar="M",
        measure=units.LENGTH,
        ge=0,
        le=1,
    )
    overlap_control: bool = option(True, "Shut sections over ground that is already sprayed.")
    turn_compensation: bool = option(
        False, "Scale each section's rate by its speed in a turn, if the machine does not."
    )
    speed_compensation: bool = option(
        True, "Let rates lead a change of speed or a step in the map, for the machine's lag."
    )
    shared_rate: Literal["mean", "min", "max"] = option(
        "mean", "How open sections that share one rate reduce theirs to it."
    )

    def control_settings(self) -> dict[str, Any]:
        """These options under the names of the controller's settings."""
        return {
            "look_ahead_s": self.look_ahead,
            "on_look_ahead_s": self.on_look_ahead,
            "off_look_ahead_s": self.off_look_ahead,
            "min_fix": self.min_fix,
            "max_hdop": self.max_hdop,
            "position_error_m": self.position_error,
            "speed_compensation": self.speed_compensation,
            "edge_tolerance_m": self.edge_tolerance,
            "overlap_control": self.overlap_control,
            "turn_compensation": self.turn_compensation,
            "shared_rate": self.shared_rate,
        }


class ReplayOptions(RigOptions, ControlOptions):
    """A simulated machine, and the controller that drives it."""
