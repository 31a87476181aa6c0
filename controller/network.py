"""Links over a network: NMEA by TCP, UDP or gpsd, and the datagrams of AOG_RC modules."""

from __future__ import annotations

import ipaddress
import json
import math
import re
import socket
import time
from urllib.parse import parse_qs, urlsplit

from controller.consoles.aog_rc import datagrams
from controller.ports import (
    CAN_PREFIX,
    MOST_AT_ONCE,
    READ_WAIT_S,
    SLCAN_PREFIX,
    Link,
    SerialLink,
    open_bus,
)

GPSD_PORT = 2947
MODULE_PORT, HOST_PORT = 28888, 29999

_CONNECT_WAIT_S = 2.0
_SENDER_LOST_S = 3.0
_LONGEST_DATAGRAM = 65_535
_POSITION = re.compile(rb"\$(?:..GGA|..RMC|PANDA|PAOGI),")


class TcpLink:
    """A connection to a server, at `tcp://HOST:PORT`."""

    def __init__(self, url: str, default_port: int | None = None) -> None:
        host, port = _address(url, default_port)
        self._socket = socket.create_connection((host or "localhost", port), _CONNECT_WAIT_S)
        self._socket.settimeout(READ_WAIT_S)

    def read(self) -> bytes:
        """Return the bytes that have arrived."""
        try:
            data = self._socket.recv(MOST_AT_ONCE)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the other end has closed the connection")
        return data

    def write(self, data: bytes) -> None:
        """Send bytes."""
        self._socket.sendall(data)

    def close(self) -> None:
        """Hang up."""
        self._socket.close()


class GpsdLink(TcpLink):
    """The sentences of the receiver that gpsd serves, at `gpsd://HOST:PORT/DEVICE`."""

    def __init__(self, url: str) -> None:
        super().__init__(url, GPSD_PORT)
        self._tail = b""
        watch: dict[str, object] = {"enable": True, "nmea": True}
        if device := urlsplit(url).path.rstrip("/"):
            watch["device"] = device
        self.write(b"?WATCH=%s\n" % json.dumps(watch, separators=(",", ":")).encode())

    def read(self) -> bytes:
        """Return the sentences that have arrived, without gpsd's own reports."""
        *lines, tail = (self._tail + super().read()).split(b"\n")
        self._tail = tail[-MOST_AT_ONCE:]
        return b"".join(line + b"\n" for line in lines if line.startswith(b"$"))


class UdpLink:
    """NMEA that is sent to this computer, at `udp://ADDRESS:PORT`; with no address, to any of its.

    Positions are taken from one sender at a time, so that another machine's do not mix in.
    """

    def __init__(self, url: str) -> None:
        self._socket = _listening(*_address(url))
        self._sender, self._heard_s = "", -math.inf

    def read(self) -> bytes:
        """Return the next datagram."""
        data, sender = _receive(self._socket)
        if _POSITION.search(data):
            if sender != self._sender and time.monotonic() < self._heard_s + _SENDER_LOST_S:
                return b""
            self._sender, self._heard_s = sender, time.monotonic()
        return data

    def write(self, data: bytes) -> None:
        """Nothing is ever sent to a receiver."""

    def close(self) -> None:
        """Stop listening."""
        self._socket.close()


class ModuleLink:
    """AOG_RC modules at `udp://ADDRESS[:PORT][?listen=PORT]`: one's address, or their broadcast."""

    def __init__(self, url: str) -> None:
        host, port = _address(url, MODULE_PORT)
        if not host:
            raise ValueError("it names no address")
        self._modules = socket.gethostbyname(host), port
        self._subnet = self._modules[0].rpartition(".")[0]
        listen = int(parse_qs(urlsplit(url).query).get("listen", [str(HOST_PORT)])[0])
        # Modules answer by broadcast, which a socket that is bound to one address does not get.
        is_local = ipaddress.ip_address(self._modules[0]).is_loopback
        self._socket = _listening("127.0.0.1" if is_local else "", listen)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, not is_local)

    def read(self) -> bytes:
        """Return the next datagram from the modules' subnet."""
        data, sender = _receive(self._socket)
        return data if sender.rpartition(".")[0] == self._subnet else b""

    def write(self, data: bytes) -> None:
        """Send each frame alone, since a module reads only the first of a datagram."""
        for datagram in datagrams(data):
            self._socket.sendto(datagram, self._modules)

    def close(self) -> None:
        """Stop listening."""
        self._socket.close()


_SOURCES = {"tcp": TcpLink, "gpsd": GpsdLink, "udp": UdpLink}


def is_bus(name: str) -> bool:
    """Whether a position source is named as a CAN bus."""
    return name.startswith((CAN_PREFIX, SLCAN_PREFIX))


def has_baud(name: str) -> bool:
    """Whether a position source is a serial line, whose speed must be right."""
    return not is_bus(name) and _scheme(name) not in (*_SOURCES, "socket")


def open_receiver(name: str, baud: int) -> Link:
    """Open a position source: a serial port, a network address or a CAN bus."""
    if is_bus(name):
        return open_bus(name)
    source = _SOURCES.get(_scheme(name))
    return source(name) if source else SerialLink(name, baud)


def is_udp(name: str) -> bool:
    """Whether a port is named as a UDP address."""
    return _scheme(name) == "udp"


def _scheme(name: str) -> str:
    scheme, found, _ = name.partition("://")
    return scheme.lower() if found else ""


def _address(url: str, default_port: int | None = None) -> tuple[str, int]:
    parts = urlsplit(url)
    if not (port := parts.port or default_port):
        raise ValueError("it names no port")
    return parts.hostname or "", port


def _listening(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        listener.bind((host, port))
    except Exception:
        listener.close()
        raise
    listener.settimeout(READ_WAIT_S)
    return listener


def _receive(listener: socket.socket) -> tuple[bytes, str]:
    try:
        data, sender = listener.recvfrom(_LONGEST_DATAGRAM)
    except (TimeoutError, ConnectionResetError):  # Windows so reports that nothing listened.
        return b"", ""
    return data, sender[0]
