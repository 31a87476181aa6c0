"""Check whether a GNSS receiver, or its log, is good enough for spraying."""

from __future__ import annotations

import codecs
import statistics
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from serial.tools.list_ports import comports

from controller.network import has_baud, is_bus, open_receiver
from controller.ports import Link, open_or_explain
from controller.position.can_bus import CanPositionDecoder
from controller.position.nmea import QUALITY_NAMES, Fix, Heading, NmeaDecoder, NoFix, Roll
from controller.position.receiver import COARSEST_M, LATE_S, TOO_COARSE, FixClock
from prescription.base.errors import InputError, WeedrxError
from prescription.base.messages import Message

# The likeliest first.
BAUDS = (38400, 115200, 9600, 19200, 4800, 57600, 230400, 460800)
MAX_FILE_BYTES = 2_000_000_000

# Long enough for a whole sentence from a receiver that speaks every two seconds.
_TRY_BAUD_S = 2.3
_GIBBERISH_BYTES = 3000
_FULL_LINE = 0.8
_GPSD_RESOLUTION_M = 0.1
_GPSD_TRANSLATES = Message(
    "gpsd seems to translate a binary protocol. It may then round positions, and call both RTK and "
    "dead reckoning differential. Set the receiver to NMEA, and start gpsd with -b."
)


@dataclass(frozen=True)
class ReceiverReport:
    """What a receiver sent.

    Attributes:
        fixes: Measured positions (GGA qualities 1 to 5), each time stamp counted once.
        rate_hz: Their usual number a second.
        qualities: How many were of each kind, with the kinds that do not count.
        has_heading: Whether it measures heading with two antennas.
        has_roll: Whether it gives the machine's roll.
        baud: At which a port was read.
        problems: Why it is not usable.
        warnings: What would make it better.
    """

    fixes: int
    first: Fix | None
    last: Fix | None
    rate_hz: float | None
    qualities: dict[str, int]
    has_heading: bool
    has_roll: bool
    sentences: int
    damaged: int
    baud: int | None
    problems: tuple[str, ...]
    warnings: tuple[str, ...]


def list_ports() -> list[tuple[str, str]]:
    """The name and description of each serial port. None is opened, for that resets some boards."""
    return sorted((port.device, port.description) for port in comports())


def check_file(path: Path) -> ReceiverReport:
    """Check a recorded NMEA log."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError("{path} is over the limit of 2 GB for a receiver's log.", path=path)
        report = check_stream((chunk, None) for chunk in _chunks(path))
    except OSError as error:
        raise InputError(
            "Cannot read {path}: {strerror}.", path=path, strerror=error.strerror
        ) from error
    if not report.sentences:
        raise InputError(
            "{path} holds no NMEA sentence with a right checksum. If it was recorded from a "
            "receiver, the baud rate was probably wrong, or NMEA output is turned off.",
            path=path,
        )
    return report


def check_port(
    name: str, *, seconds: float, baud: int | None = None, address: int | None = None
) -> ReceiverReport:
    """Check a live receiver: on a serial line at `baud`, or else at the first rate that gives NMEA.

    On a CAN bus, `address` chooses among several receivers.
    """
    if is_bus(name):
        return _check_bus(name, seconds, address)
    bauds = (baud,) if baud else BAUDS
    for rate in bauds:
        link = open_or_explain(partial(open_receiver, name, rate), name, "port")
        try:
            decoder = NmeaDecoder()
            chunks = _listen(link, name, decoder, seconds)
            report = check_stream(chunks, rate if has_baud(name) else None)
        finally:
            link.close()
        is_rounded = report.last and report.last.resolution_m > _GPSD_RESOLUTION_M
        if is_rounded and name.lower().startswith("gpsd://"):
            return replace(report, warnings=(*report.warnings, _GPSD_TRANSLATES))
        if report.sentences:
            return report
        if not has_baud(name):
            raise WeedrxError(
                "No NMEA came from {name}. Check that the receiver is on and sends NMEA there. "
                "gpsd needs an address that begins gpsd://, and a firewall may stop UDP.",
                name=name,
            )
        if not decoder.bytes_seen:
            raise WeedrxError(
                "Nothing came from {name}. Check the receiver's power and cable (it may need a "
                "null modem), and that NMEA output is turned on.",
                name=name,
            )
    hint = (
        Message("Leave out {--gps-baud} to try the usual rates")
        if baud
        else "Check the receiver's baud rate"
    )
    raise WeedrxError(
        "{name} sends bytes, but not NMEA at {bauds} baud. "
        "{hint}, and check that NMEA output is turned on.",
        name=name,
        bauds=", ".join(map(str, sorted(bauds))),
        hint=hint,
    )


def _check_bus(name: str, seconds: float, address: int | None) -> ReceiverReport:
    link = open_or_explain(partial(open_receiver, name, 0), name, "port")
    decoder = CanPositionDecoder(time.time() - time.monotonic(), address)
    try:
        report = check_stream(_listen(link, name, None, max(seconds, _TRY_BAUD_S)), None, decoder)
    finally:
        link.close()
    if problem := decoder.problem(time.monotonic()):
        return replace(report, problems=(problem,))
    if not report.qualities:
        raise WeedrxError(
            "{name} carries no position. Turn on the receiver's NMEA 2000 or J1939 output."
            if decoder.bytes_seen
            else "No CAN frame came from {name}. Check the wiring, and that the tractor is on.",
            name=name,
        )
    return report


def check_stream(
    chunks: Iterable[tuple[bytes, float | None]],
    baud: int | None = None,
    bus: CanPositionDecoder | None = None,
) -> ReceiverReport:
    """Check chunks of NMEA, or of frames for `bus`, each with its time of arrival if known."""
    nmea, clock = NmeaDecoder(), FixClock()
    decoder = bus or nmea
    qualities: Counter[int] = Counter()
    steps_s: deque[float] = deque(maxlen=1001)
    first = last = None
    has_heading = has_roll = False
    for chunk, arrived_s in chunks:
        for message in bus.feed(chunk, arrived_s or 0.0) if bus else nmea.feed(chunk):
            before_s = clock.stamp_s
            if isinstance(message, Fix) and clock.accept(message.time_s, arrived_s or 0.0):
                first, last = first or message, message
                qualities[message.quality] += 1
                if clock.stamp_s > before_s:
                    steps_s.append(clock.stamp_s - before_s)
            elif isinstance(message, NoFix):
                qualities[message.quality] += 1
            has_heading |= isinstance(message, Heading)
            has_roll |= isinstance(message, Roll | Fix) and message.roll_deg is not None
    fixes = sum(qualities[quality] for quality in range(1, 6))
    rate_hz = round(1 / statistics.median_low(steps_s), 1 if bus else 2) if steps_s else None
    warnings = _warnings(qualities, fixes, rate_hz, decoder.damaged, decoder.sentences)
    problems = list(_problems(qualities, fixes, rate_hz))
    if last and last.resolution_m > COARSEST_M:
        problems.append(TOO_COARSE)
    if baud and rate_hz:
        load = decoder.bytes_seen / qualities.total() * rate_hz * 10 / baud
        if load > _FULL_LINE or clock.slip_s > LATE_S:
            warnings.append(
                Message(
                    "Fixes are or will be late: they need {load:.0%} of a line at {baud} baud. "
                    "Raise the baud rate, or turn off sentences other than GGA, RMC and HDT.",
                    load=load,
                    baud=baud,
                )
            )
    return ReceiverReport(
        fixes,
        first,
        last,
        rate_hz,
        {QUALITY_NAMES.get(key, f"quality {key}"): n for key, n in qualities.most_common()},
        has_heading,
        has_roll,
        decoder.sentences,
        decoder.damaged,
        baud,
        tuple(problems),
        tuple(warnings),
    )


def _problems(qualities: Counter[int], fixes: int, rate_hz: float | None) -> Iterator[str]:
    if not qualities:
        yield "It sends no positions. Turn on its GGA sentence."
    elif not fixes:
        yield "It has no measured fix. Give it open sky, and turn off any demonstration mode."
    elif fixes < qualities.total() / 2:
        yield "It had no measured fix for most of the time. Give it open sky, and try again."
    elif rate_hz is None:
        yield "It gave only one fix, or its time stamp does not advance."
    elif rate_hz < 0.45:
        yield f"At {rate_hz:g} fixes a second it is too slow. Set it to 5 or 10."


def _warnings(
    qualities: Counter[int], fixes: int, rate_hz: float | None, damaged: int, sentences: int
) -> list[str]:
    warnings: list[str] = []
    if fixes and (missing := 1 - fixes / qualities.total()) > 0.02:
        warnings.append(
            Message(
                "It had no measured fix {missing:.0%} of the time; the boom would be off.",
                missing=missing,
            )
        )
    if qualities[4] < fixes / 2:
        error = "about 2.5 m" if qualities[1] + qualities[3] > fixes / 2 else "up to about 2 m"
        warnings.append(
            Message(
                "Without a fixed RTK solution, positions may be out by {error}. Build the map "
                "with a {--buffer} at least that wide.",
                error=error,
            )
        )
    if rate_hz is not None and 0.45 <= rate_hz < 4:
        warnings.append(
            Message(
                "At {rate_hz:g} Hz, turns and a lost fix are noticed late. Set it to 5 or 10 Hz.",
                rate_hz=rate_hz,
            )
        )
    if damaged > max(0.01 * sentences, 1):
        warnings.append(
            Message("{damaged} sentences were damaged. Check the cable.", damaged=damaged)
        )
    return warnings


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        # PowerShell and Notepad save a capture as UTF-16.
        is_wide = file.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        while chunk := file.read(1 << 16):
            yield chunk.replace(b"\0", b"") if is_wide else chunk


def _listen(
    link: Link, name: str, decoder: NmeaDecoder | None, seconds: float
) -> Iterator[tuple[bytes, float]]:
    """Yield what arrives within `seconds`, stopping early if `decoder` finds no NMEA."""
    start_s, has_begun = time.monotonic(), decoder is None
    while time.monotonic() - start_s < (seconds if has_begun else _TRY_BAUD_S):
        try:
            data = link.read()
        except Exception as error:
            if decoder and has_begun:
                return
            raise WeedrxError(
                "{name} failed while it was being read: {error}.", name=name, error=error
            ) from error
        yield data, time.monotonic()
        if decoder and not has_begun:
            decoder.feed(data)
            has_begun = decoder.sentences > 0
            if not has_begun and decoder.noise_bytes > _GIBBERISH_BYTES:
                return
