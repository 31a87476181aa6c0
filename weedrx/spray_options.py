"""The settings of `weedrx spray`, as flags and as keys of its settings file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import pydantic

from hardware_sim.options import ControlOptions, MountingOptions
from prescription.base.errors import InputError
from prescription.base.messages import flag
from prescription.base.options import Options, Sections, option
from prescription.base.units import LENGTH, SPEED, VOLUME, VOLUME_RATE, UnitSystem
from prescription.taskmap.options import MapOptions
from weedrx.web.cab_options import CabOptions

if TYPE_CHECKING:
    from controller import Settings
    from prescription.taskmap import TaskMap


class WiringOptions(Options):
    """What is plugged in where."""

    title: ClassVar[str] = "Wiring"

    gps: str = option(
        ...,
        "The receiver: a port such as /dev/ttyUSB0 or COM3, gpsd://HOST, tcp://HOST:PORT, "
        "udp://:PORT, can:INTERFACE:CHANNEL, slcan:PORT, or the same as an ISOBUS rate "
        "controller.",
        metavar="PORT",
    )
    gps_baud: int = option(
        38400, "Its baud rate; `weedrx gps PORT` finds it.", metavar="N", ge=300, le=4_000_000
    )
    gps_address: int | None = option(
        None, "Its address, on a CAN bus that has several receivers.", metavar="N", ge=0, le=253
    )
    console: str = option(
        ...,
        "The rate controller's port. For ISOBUS, that of an slcan adapter, or any python-can bus "
        "as can:INTERFACE:CHANNEL. For aog-rc-udp, the modules' subnet as udp://192.168.1.255.",
        metavar="PORT",
    )
    protocol: Literal["hardi", "raven", "isobus", "aog-rc", "aog-rc-udp"] = option(
        ..., "The rate controller's protocol."
    )
    console_baud: int | None = option(
        None, "Its baud rate, if not the protocol's usual one.", metavar="N", ge=300, le=4_000_000
    )
    console_units: Literal["l/ha", "gal/ac"] | None = option(
        None, "The unit that a Raven is set to. Required for Raven.", metavar="UNIT"
    )
    meter_pulses: float | None = option(
        None, "Pulses per litre of an AOG_RC flow meter. Default: 600.", metavar="N", gt=0
    )
    rate_loops: int = option(
        1, "AOG_RC flow loops, which share the sections evenly.", metavar="N", ge=1
    )
    log: Path = option(..., "Folder for the as-applied log.", metavar="DIR")


class ModuleOptions(Options):
    """What an AOG_RC module drives, as it is set up in the Rate Controller app."""

    title: ClassVar[str] = "AOG_RC valve and relays"

    valve: Literal["standard", "fast-close", "timed-fast-close", "motor"] | None = option(
        None, "What regulates the flow. Needed for AOG_RC.", metavar="KIND"
    )
    inverted_relays: str | None = option(
        None,
        "Relays that are energised to shut; a second module's count from 17. Needed for AOG_RC.",
        metavar="none|all|N,N,...",
    )
    power_relays: str | None = option(None, "Relays that are always on.", metavar="N,N,...")
    master_relays: str | None = option(
        None, "Relays that open with any section.", metavar="N,N,..."
    )
    two_wire_relay: int | None = option(
        None, "The master relay whose valve alone has two wires.", metavar="N", ge=1
    )

    @pydantic.field_validator("inverted_relays", "power_relays", "master_relays", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        """A settings file may give a number, or a list of them."""
        if isinstance(value, list | tuple):
            return ",".join(map(str, value)) or "none"
        return value if value is None else str(value)

    def module_settings(self) -> dict[str, Any]:
        """These options under the names of the controller's settings."""
        is_all = (self.inverted_relays or "").strip().lower() == "all"
        return {
            "valve": self.valve,
            "inverted_relays": "all" if is_all else self._relays("inverted_relays"),
            "power_relays": self._relays("power_relays"),
            "master_relays": self._relays("master_relays"),
            "two_wire_relay": self.two_wire_relay,
        }

    def _relays(self, key: str) -> tuple[int, ...] | None:
        if (text := getattr(self, key)) is None:
            return None
        words = text.lower().replace(",", " ").split()
        if words == ["none"]:
            return ()
        if not words or not all(word.isdecimal() and len(word) < 4 for word in words):
            raise InputError(
                "{flag}: {text!r} is not a list of relays. Write their numbers, such as 1,2,5, "
                "or none.",
                key,
                flag=flag(key),
                text=text,
            )
        return tuple(map(int, words))


class BoomOptions(Options):
    """The boom, its antenna and its tank."""

    title: ClassVar[str] = "Machine"

    boom: float | None = option(
        None,
        "Working width. Default: the rate controller's own, or else the map's.",
        metavar="M",
        measure=LENGTH,
        gt=0,
    )
    sections: Sections | None = option(
        None,
        "The number of sections, or each width from the left. Only widths overrule the rate "
        "controller's own.",
        metavar="N|W1,W2,...",
    )
    use_boom: int | None = option(
        None, "Which boom to drive, on an ISOBUS sprayer that has several.", metavar="N", ge=1
    )
    antenna_right: float = option(
        0.0, "From the centre line right to the antenna.", metavar="M", measure=LENGTH, ge=-9, le=9
    )
    heading_offset: float = option(
        0.0, "Added to the heading of two antennas.", metavar="DEG", ge=-360, le=360
    )
    roll_offset: float = option(
        0.0,
        "Added to the receiver's roll, so that level ground gives 0.",
        metavar="DEG",
        ge=-45,
        le=45,
    )
    invert_roll: bool = option(False, "The receiver's roll is positive with the left side down.")
    tank: float | None = option(
        None, "What the tank holds now, to count down from.", metavar="L", measure=VOLUME, gt=0
    )
    units: UnitSystem = option(
        "metric", "Units of bare numbers and screens. If it is left out, screens follow the map."
    )


class SprayOptions(
    WiringOptions,
    ModuleOptions,
    BoomOptions,
    MountingOptions,
    ControlOptions,
    CabOptions,
    MapOptions,
):
    """All that `weedrx spray` can be told."""

    def settings(self, taskmap: TaskMap | None) -> Settings:
        """The controller's settings for a map, or without one for a trial with water."""
        from controller import Settings

        return Settings.for_map(
            taskmap,
            self.protocol,
            boom_m=self.boom,
            sections=self.sections,
            use_boom=self.use_boom,
            units=self.units,
            roll_offset_deg=self.roll_offset,
            invert_roll=self.invert_roll,
            antenna_right_m=self.antenna_right,
            heading_offset_deg=self.heading_offset,
            console_units=self.console_units,
            console_baud=self.console_baud,
            meter_pulses_per_l=self.meter_pulses,
            rate_loops=self.rate_loops,
            tank_l=self.tank,
            **self.module_settings(),
            **self.mounting_settings(),
            **self.control_settings(),
        )


OF_THE_DAY = ("tank", *MapOptions.model_fields)
"""The settings that change from job to job, and so are no part of a sprayer's file."""

NOT_OF_THE_MACHINE = (*OF_THE_DAY, *ControlOptions.model_fields, *CabOptions.model_fields)
"""The settings for which `weedrx check` has no flag."""


class TrialOptions(Options):
    """What `weedrx check` sprays its water at. The nozzles must suit both."""

    title: ClassVar[str] = "Trial with water"

    carrier: float | None = option(
        None, "The usual water volume.", metavar="L_HA", measure=VOLUME_RATE, ge=5, le=900
    )
    speed: float | None = option(
        None, "The usual working speed.", metavar="KM_H", measure=SPEED, ge=1, le=50
    )
    units: UnitSystem = option("metric", "Units of bare numbers.")
