"""Open the console's port in the way that its protocol needs."""

from __future__ import annotations

from controller.consoles import PROTOCOLS
from controller.network import ModuleLink, is_udp
from controller.ports import Link, SerialLink, open_bus
from controller.settings import Settings
from prescription.base.errors import InputError


def open_console(name: str, settings: Settings) -> Link:
    """Open a serial port, a CAN bus, or the network of AOG_RC modules."""
    console = PROTOCOLS[settings.protocol]
    baud = settings.console_baud or console.baud
    if settings.protocol == "isobus":
        return open_bus(name, baud)
    return ModuleLink(name) if is_udp(name) else SerialLink(name, baud, console.stop_bits)


def check_wiring(protocol: str, console: str, *, shared: bool) -> None:
    """Refuse a port that cannot carry the protocol. `shared` says that the receiver is on it."""
    if shared and protocol != "isobus":
        raise InputError(
            "The receiver and the console are both given as {port}. Each needs its own port.",
            "console",
            port=console,
        )
    if is_udp(console) and protocol != "aog-rc-udp":
        raise InputError(
            "Only {--protocol aog-rc-udp} is spoken over UDP. Correct it, or {--console}.",
            "protocol",
        )
    if protocol == "aog-rc-udp" and not is_udp(console):
        raise InputError(
            "Today's AOG_RC modules are on a network. Give their subnet, as in "
            "{--console udp://192.168.1.255}, or {--protocol aog-rc} for a serial module.",
            "console",
        )
