"""`weedrx rig`."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from hardware_sim.options import RigOptions
from prescription.base.errors import InputError, WeedrxError
from prescription.base.options import flag_of
from prescription.taskmap import MapOptions
from weedrx.flags import Force, MapPath, shown_in, with_options
from weedrx.printing import command_line, note, print_json, say, warn


@with_options("given", RigOptions)
@with_options("about_map", MapOptions)
def command(
    given: dict[str, Any],
    about_map: dict[str, Any],
    path: MapPath,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Folder for the page and score.")
    ] = None,
    sockets: Annotated[
        bool, typer.Option("--sockets", help="Use loopback sockets, as on Windows.")
    ] = False,
    wait: Annotated[
        bool,
        typer.Option(
            help="Stay parked until something talks to the rate controller, for at most --duration."
        ),
    ] = True,
    yard: Annotated[
        bool,
        typer.Option("--yard", help="Stand still at a test speed, to practise `weedrx check`."),
    ] = False,
    force: Force = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object that names the ports, at once.")
    ] = False,
) -> None:
    """Offer a simulated receiver and sprayer on two ports, in real time.

    It prints the `weedrx spray` command that connects to it; any other software may connect
    instead. When its route ends, or on Ctrl-C, it prints its score.

    Example: weedrx rig north --protocol hardi --out north-rig
    """
    from hardware_sim.folder import RUN_FILES, write_run
    from hardware_sim.rig import Rig
    from prescription.base.output import check_folder, staged_folder
    from prescription.taskmap import read_map
    from weedrx.views.score import note_score, print_score

    options = RigOptions.parse(given)
    if yard and out:
        raise InputError("A rig in the yard has no score to write. Leave out {--out}.", "out")
    if out:
        check_folder(out, force=force, names=RUN_FILES)
    reading = read_map(path, MapOptions.parse(about_map))
    options = shown_in(options, reading.taskmap.units)
    warn(reading.warnings)
    with Rig(reading.taskmap, options, sockets=sockets) as rig, _stop_on_signals() as stop:
        map_flags = [word for key, value in about_map.items() for word in (flag_of(key), value)]
        spray = ["spray", str(path), *map_flags, *rig.spray_flags()]
        spray += ["--log", time.strftime("rig-log-%Y%m%d-%H%M%S")]
        if yard:
            spray = ["check", *rig.check_flags()]
        line = command_line(spray)
        if as_json:
            ports = {"gps": rig.gps_port, "console": rig.console_port, "protocol": options.protocol}
            route_s = rig.scenario.route.duration_s
            print_json(ports | {"command": line, "arguments": spray, "route_s": route_s})
        else:
            note([f"Simulating: {rig.scenario.describe()}.", "In another terminal, run:"])
            say(line)
        sys.stdout.flush()
        if yard:
            rig.stand(stop, lambda news: note([news]))
            return
        note(["Parked until something talks to the console (--no-wait drives at once)."] * wait)
        run = rig.run(stop, wait=wait, tell=lambda news: note([news]))
    if not run.simulated_s:
        if not stop.is_set():
            raise WeedrxError(
                f"Nothing talked to the console within the --duration of {options.duration:g} s. "
                "Run the spray command sooner, or give --no-wait."
            )
        note(["Nothing talked to the console, so there is no score."])
        return
    (note_score if as_json else print_score)(run)
    if out:
        with staged_folder(out, force=force) as stage:
            write_run(run, stage)


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    stop = threading.Event()
    numbers = signal.SIGINT, signal.SIGTERM
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
