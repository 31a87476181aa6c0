"""`weedrx spray`: drive a rate console from a map."""

from __future__ import annotations

import gc
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.base.messages import as_warnings
from prescription.base.units import AREA, LENGTH, VOLUME
from weedrx.flags import Json, MapPath, shown_in, with_options
from weedrx.printing import note, print_json, say, unless_closed, warn
from weedrx.spray_options import SprayOptions
from weedrx.web.cab_options import cab_screen


@with_options("flags", SprayOptions)
def command(
    map_path: MapPath,
    flags: dict[str, Any],
    settings_file: Annotated[
        Path | None,
        typer.Option("--settings", metavar="FILE.toml", help="Any of the flags below. Flags win."),
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Spray again what the last day's logs show as sprayed.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Drive a sprayer's rate controller from a map, by GPS position.

    It runs until q, Ctrl-C or a signal, and commands all off before it ends. It exits with 1 if the
    rate controller did not confirm that, or the log was not saved. It is untested on a physical
    sprayer: try it with water first, and keep the master switch in reach.

    Example: weedrx spray map --gps COM3 --console COM4 --protocol hardi --antenna-ahead 4 --log log
    """
    from controller import Controller, Service
    from controller.computer import sole_driver_of
    from controller.ports import adapter_port
    from controller.warnings import exit_warnings, startup_warnings
    from prescription.taskmap import read_map
    from weedrx.views.cab import cab_view

    options = SprayOptions.parse(flags, file=settings_file)
    with sole_driver_of(adapter_port(options.console)):
        pass  # A second copy is told what it is before it finds the cab screen's port taken.
    reading = read_map(map_path, options)
    if shown_in(options, reading.taskmap.units).units != options.units:
        note(["Screens are in the map's US units. Bare numbers are metric without --units."])
    options = shown_in(options, reading.taskmap.units)
    taskmap, units = reading.taskmap, options.units
    settings = options.settings(taskmap)
    core = Controller(taskmap, settings)
    warnings = [*as_warnings([*reading.warnings, *startup_warnings(taskmap, settings)], units)]
    warn(warnings)
    boom = LENGTH.show(sum(settings.sections_m), units)
    sections, look_ahead_s = len(settings.sections_m), settings.look_ahead_s
    antenna = LENGTH.show(settings.antenna_ahead_m, units)
    is_asked_for = settings.protocol == "isobus" and not settings.boom_is_fixed
    size = "the sprayer's own boom" if is_asked_for else f"{boom} in {sections} sections"
    note(
        [
            f"{taskmap.name}: {size}, {antenna} behind the antenna "
            f"(--antenna-ahead), looking {look_ahead_s:g} s ahead."
        ]
    )
    service = Service(
        core,
        gps=options.gps,
        console=options.console,
        log_folder=options.log,
        gps_baud=options.gps_baud,
        fresh=fresh,
        gps_address=options.gps_address,
    )
    # Neither drawing the screen nor sweeping the map for garbage may hold up a command.
    sys.setswitchinterval(0.001)
    gc.freeze()
    with cab_screen(service, options, units) as address:
        note([f"The cab screen is at {address}"] if address else [])
        with cab_view(service, units):
            service.run()
    status = service.status
    parting = exit_warnings(status)
    is_off = not parting
    parting += [service.log_failure] if service.log_failure else []
    with unless_closed(sys.stdout):
        if as_json:
            print_json(
                {
                    "applied_l": status.applied_l,
                    "applied_ha": status.applied_ha,
                    "log": str(service.log_path),
                    "all_off_confirmed": is_off,
                    "simulated": status.simulated,
                    "log_saved": not service.log_failure,
                    "warnings": [*warnings, *service.warnings, *parting],
                }
            )
        else:
            volume = VOLUME.show(status.applied_l, units)
            area = AREA.show(status.applied_ha, units, ",.2f")
            off = " The console has confirmed all off." if is_off else ""
            log = "" if service.log_failure else f" Log: {service.log_path}"
            practice = " in simulation" * status.simulated
            say(f"Applied {volume} on {area}{practice}.{off}{log}")
    with unless_closed(sys.stderr):
        warn(parting)
    if parting:
        raise typer.Exit(1)
