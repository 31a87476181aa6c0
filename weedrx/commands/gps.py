"""`weedrx gps`: find ports, and judge a receiver."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prescription.base.errors import InputError
from weedrx.flags import Json
from weedrx.printing import note, print_json, print_table, say, warn

if TYPE_CHECKING:
    from controller.receiver_check import ReceiverReport


def command(
    source: Annotated[
        str | None,
        typer.Argument(
            metavar="[PORT|FILE]",
            help="A serial port, gpsd://HOST, tcp://HOST:PORT, udp://:PORT, "
            "can:INTERFACE:CHANNEL, slcan:PORT or an NMEA log. "
            "Leave it out to list this computer's ports.",
        ),
    ] = None,
    baud: Annotated[
        int | None,
        typer.Option(
            "--gps-baud",
            metavar="N",
            min=300,
            max=4_000_000,
            help="Its baud rate. Default: try the usual ones.",
        ),
    ] = None,
    address: Annotated[
        int | None,
        typer.Option(
            "--gps-address",
            metavar="N",
            min=0,
            max=253,
            help="Its address, on a CAN bus with several.",
        ),
    ] = None,
    duration: Annotated[
        float, typer.Option(metavar="S", min=0.1, max=86_400, help="How long to listen to a port.")
    ] = 5.0,
    as_json: Json = False,
) -> None:
    """Is this receiver usable? Listens to a port, finding its baud rate, or reads an NMEA log.

    Example: weedrx gps /dev/ttyUSB0
    """
    from controller.receiver_check import check_file, check_port, list_ports

    if source is None:
        _print_ports(list_ports(), as_json)
        return
    if _is_port(source):
        note([f"Listening to {source} ..."])
        report = check_port(source, seconds=duration, baud=baud, address=address)
    elif Path(source).exists():
        report = check_file(Path(source))
    else:
        raise InputError(f"There is no port or file {source}. `weedrx gps` lists the ports.")
    warn(report.warnings)
    if as_json:
        ends = {"first": report.first, "last": report.last}
        keys = ("rate_hz", "qualities", "has_heading", "sentences", "damaged", "baud", "problems")
        print_json(
            {
                "usable": not report.problems,
                "fixes": report.fixes,
                **{end: fix and [fix.lon_deg, fix.lat_deg] for end, fix in ends.items()},
                **{key: getattr(report, key) for key in (*keys, "has_roll", "warnings")},
            }
        )
    else:
        _print_report(report)


def _is_port(source: str) -> bool:
    named_like_one = re.match(r"(?i)\w{2,}://|(sl)?can:|(\\\\\.\\)?COM\d+$", source)
    return bool(named_like_one) or Path(source).is_char_device()


def _print_ports(ports: list[tuple[str, str]], as_json: bool) -> None:
    if as_json:
        print_json({"ports": [{"port": port, "description": text} for port, text in ports]})
    elif ports:
        print_table(["Port", "Description"], ports, left=2)
        say("Try one with: weedrx gps PORT")
    else:
        say("No serial port was found. Plug in the receiver or its USB adapter.")


def _print_report(report: ReceiverReport) -> None:
    rate = f" at {report.rate_hz:g} Hz" if report.rate_hz else ""
    say(f"Fixes:    {report.fixes}{rate}")
    if report.qualities:
        say(f"Kinds:    {', '.join(f'{n} {kind}' for kind, n in report.qualities.items())}")
    if fix := report.last:
        counts = {"satellites": fix.satellites, "HDOP": fix.hdop}
        more = "".join(f"; {name} {value:g}" for name, value in counts.items() if value is not None)
        say(f"Last:     longitude {fix.lon_deg:.7f}, latitude {fix.lat_deg:.7f}{more}")
        say(f"Heading:  {'from two antennas' if report.has_heading else 'from the track'}")
        say(f"Roll:     {'given' if report.has_roll else 'not given'}")
    if report.baud:
        say(f"Baud:     {report.baud} (give spray --gps-baud {report.baud})")
    if report.problems:
        say(f"Not usable. {' '.join(report.problems)}", "bold red")
    else:
        say("Usable, but see the warnings." if report.warnings else "Usable.", "bold green")
