"""The task controller on the bus: its address, and the implements that connect to it."""

from __future__ import annotations

import math
import struct
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from controller.consoles.isobus import transport
from controller.consoles.isobus.descriptor import Implement, PoolError, describe, parse_pool
from controller.consoles.isobus.transport import EVERYONE, Frame

ADDRESS = 0xF7
# Identity 1, manufacturer 0 (none is assigned), function 130 (task controller), agriculture.
NAME = 1 | 130 << 40 | 2 << 60
PROCESS_DATA = 0xCB00
STATUS_EVERY_S, TIMEOUT_S = 2.0, 6.0

_REQUEST, _ADDRESS_CLAIM, _LANGUAGE, _NO_ADDRESS = 0xEA00, 0xEE00, 0xFE0F, 0xFE
_CLAIM_WAIT_S = 0.25
_VERSION = 3
_OPTIONS = 0x15  # Documentation, position-based rates and section control.
_STATUS, _HEARTBEAT = 0xFE, 0xFF


@dataclass
class _Client:
    pool: bytearray = field(default_factory=bytearray)
    activated: bool = False
    is_sprayer: bool = False
    heartbeats_without_pool: int = 0


class Server:
    """Claims an address, answers the connection sequence, and receives pools.

    Args:
        sections: How many sections and rate channels to offer.
        on_pool: Called with a client's address and its sprayer, or why it has none; with None
            when it withdraws its pool.

    Attributes:
        outbox: Frames waiting to be sent.
        outranked: Whether another device has taken the address.
        rival: The address of another task controller on the bus.
    """

    def __init__(
        self, sections: int, on_pool: Callable[[int, Implement | PoolError | None], None]
    ) -> None:
        self.outbox: list[Frame] = []
        self.outranked = False
        self.rival: int | None = None
        self.status_due_s = math.nan
        self._is_keeping_silent = False
        self._sections, self._on_pool = sections, on_pool
        self._transport = transport.Transport(ADDRESS, self.outbox)
        self._clients: dict[int, _Client] = defaultdict(_Client)

    def restart(self) -> None:
        """Claim the address afresh, as after the adapter was unplugged."""
        self.status_due_s, self.outranked = math.nan, False

    def tick(self, now_s: float) -> None:
        """Queue what is due."""
        if math.isnan(self.status_due_s):
            self._claim()
            self.status_due_s = now_s + _CLAIM_WAIT_S
        elif now_s >= self.status_due_s:
            self.status_due_s, self._is_keeping_silent = now_s + STATUS_EVERY_S, False
            self._send(3, PROCESS_DATA, EVERYONE, bytes.fromhex("FE FF FF FF 01 00 00 FF"))
        self._transport.expire(now_s)

    def receive(self, frame: Frame, now_s: float) -> None:
        """Take any frame from the bus."""
        pgn, data = frame.pgn, frame.data
        if pgn == _REQUEST:
            self._requested(int.from_bytes(data[:3], "little"))
        elif len(data) < 8:
            return
        elif pgn == _ADDRESS_CLAIM and frame.source == ADDRESS:
            if (name := int.from_bytes(data, "little")) != NAME:
                self.outranked |= name < NAME
                self._claim()
        elif pgn == PROCESS_DATA and frame.destination == ADDRESS:
            self._process(frame.source, data, now_s)
        elif pgn == PROCESS_DATA and data[0] == _STATUS and frame.source != ADDRESS:
            self.rival = frame.source
        elif pgn in transport.PGNS and frame.destination == ADDRESS:
            # A long pool takes several heartbeats to upload.
            self._clients[frame.source].heartbeats_without_pool = 0
            message = self._transport.receive(frame, now_s)
            if message and message[0] == PROCESS_DATA:
                self._process(frame.source, message[1].ljust(2, b"\xff"), now_s)

    def _requested(self, pgn: int) -> None:
        if pgn == _ADDRESS_CLAIM:
            self._claim()
        elif pgn == _LANGUAGE:  # English, decimal point, metric.
            self._send(6, _LANGUAGE, EVERYONE, b"en\x40\x00\x00\x00")

    def _claim(self) -> None:
        source = _NO_ADDRESS if self.outranked else ADDRESS
        self.outbox.append(Frame.of(6, _ADDRESS_CLAIM, EVERYONE, source, struct.pack("<Q", NAME)))

    def _process(self, source: int, data: bytes, now_s: float) -> None:
        client = self._clients[source]
        if data[0] == 0x00:
            offer = [0x10, _VERSION, 0xFF, _OPTIONS, 0, 1, self._sections, self._sections]
            self._answer(source, bytes(offer))
            self._answer(source, b"\x00")
        elif data[0] & 0x0F == 1:
            client.heartbeats_without_pool = 0
            self._descriptor(source, client, data)
            if self._has_sprayer() and self._is_keeping_silent:
                self.status_due_s = now_s
        elif data[0] == _HEARTBEAT and not client.activated:
            client.heartbeats_without_pool += 1
            if client.heartbeats_without_pool == 3 and not self._has_sprayer():
                # It is still connected to an earlier run. Only silence makes it start again.
                self.status_due_s, self._is_keeping_silent = now_s + TIMEOUT_S + 0.5, True
                client.heartbeats_without_pool = -6

    def _has_sprayer(self) -> bool:
        """Whether a sprayer is connected. Without the status, it would ignore all off."""
        return any(client.activated and client.is_sprayer for client in self._clients.values())

    def _descriptor(self, source: int, client: _Client, data: bytes) -> None:
        command = data[0]
        if command in (0x01, 0xA1) or (command == 0x41 and client.activated):
            client.pool.clear()
            client.activated = False
            self._on_pool(source, None)
        if command in (0x01, 0x21):  # No pool is ever stored, so every connection uploads one.
            self._answer(source, bytes([command + 0x10]))
        elif command == 0x41:
            size = len(client.pool) + int.from_bytes(data[1:5], "little")
            self._answer(source, bytes([0x51, size > transport.MAX_MESSAGE_BYTES]))
        elif command == 0x61:
            too_much = len(client.pool) + len(data) > transport.MAX_MESSAGE_BYTES
            client.pool += b"" if too_much else data[1:]
            self._answer(source, struct.pack("<BBI", 0x71, too_much, len(data) - 1))
        elif command == 0x81:
            errors = self._activate(source, client, wanted=data[1] != 0)
            self._answer(source, bytes([0x91, errors, 0xFF, 0xFF, 0xFF, 0xFF, 0]))
        elif command == 0xA1:
            self._answer(source, b"\xb1\x00")

    def _activate(self, source: int, client: _Client, *, wanted: bool) -> int:
        """Returns the error bits of the answer."""
        client.activated, client.is_sprayer = wanted, False
        if not wanted:
            self._on_pool(source, None)
            return 0
        pool = None
        try:
            pool = parse_pool(bytes(client.pool))
            self._on_pool(source, describe(pool))
            client.is_sprayer = True
        except PoolError as error:
            self._on_pool(source, error)
        return int(pool is None)

    def _answer(self, destination: int, data: bytes) -> None:
        self._send(5, PROCESS_DATA, destination, data)

    def _send(self, priority: int, pgn: int, destination: int, data: bytes) -> None:
        if not self.outranked:
            self.outbox.append(Frame.of(priority, pgn, destination, ADDRESS, data))
