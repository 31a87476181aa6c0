"""The task controller on the bus: its address, and the implements that connect to it."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass, field
from typing import Protocol

from controller.consoles.isobus import transport
from controller.consoles.isobus.descriptor import Pool, PoolError, parse_pool
from controller.consoles.isobus.transport import EVERYONE, Frame

ADDRESS = 0xF7
# Identity 1, manufacturer 0 (none is assigned), function 130 (task controller), agriculture.
NAME = 1 | 130 << 40 | 2 << 60
PROCESS_DATA = 0xCB00
STATUS_EVERY_S, TIMEOUT_S = 2.0, 6.0

_ACKNOWLEDGEMENT, _REQUEST, _ADDRESS_CLAIM = 0xE800, 0xEA00, 0xEE00
_WORKING_SET_MASTER, _LANGUAGE = 0xFE0D, 0xFE0F
_NO_ADDRESS = 0xFE
_CLAIM_WAIT_S = 0.25
# A client drops the commands that it has yet to obey when it is told to disconnect.
_OBEY_WAIT_S = 0.4
_VERSION = 3
_OPTIONS = 0x15  # Documentation, position-based rates and section control.
_VALUE, _STATUS, _HEARTBEAT = 0x03, 0xFE, 0xFF
# English with a decimal point, then the units of distance, area, volume, mass and the rest.
_LANGUAGES = {"metric": b"en\x40\x00\x00\x00", "us": b"en\x40\x00\x5a\x56"}


@dataclass(eq=False)
class Client:
    """A device on the bus. It stays the same client for as long as it keeps its NAME.

    Attributes:
        address: None while it has none.
        name: Its NAME, once it has been heard to claim its address.
        activated: Whether its pool is in use.
        is_left_over: Whether it was found connected to an earlier run, and has yet to start again.
        is_connecting: Whether it has begun the connection sequence, or has been told to.
    """

    address: int | None
    name: int | None = None
    activated: bool = False
    is_left_over: bool = False
    is_connecting: bool = False
    idle_heartbeats: int = 0
    was_refused: bool = False
    pool: bytearray = field(default_factory=bytearray)


class Listener(Protocol):
    """What the server tells of its clients."""

    def client_claimed(self, client: Client) -> None:
        """A client has claimed an address, which may be the one that it had."""

    def pool_activated(self, client: Client, pool: Pool | PoolError, now_s: float) -> None:
        """A client has activated a pool, which may be unreadable."""

    def pool_withdrawn(self, client: Client) -> None:
        """A client has withdrawn its pool, or has started again."""

    def is_connected(self) -> bool:
        """Whether a sprayer is connected. Without the status message, it would ignore all off."""


class Server:
    """Claims an address, answers the connection sequence, and receives pools.

    Args:
        booms: How many booms to offer.
        sections: How many sections and rate channels to offer.
        units: What implements are asked to show: "metric" or "us".

    Attributes:
        outbox: Frames waiting to be sent.
        clients: By address.
        outranked: Whether another device has taken the address.
        rival: The address of another task controller on the bus.
        asks_who_is_there: Whether to ask every device for its NAME on joining the bus.
    """

    def __init__(self, listener: Listener, booms: int, sections: int, units: str) -> None:
        self.outbox: list[Frame] = []
        self.clients: dict[int, Client] = {}
        self.outranked = self.asks_who_is_there = False
        self.rival: int | None = None
        self._listener, self._language = listener, _LANGUAGES[units]
        self._offer = bytes([0x10, _VERSION, 0xFF, _OPTIONS, 0, booms, sections, sections])
        self._transport = transport.Transport(ADDRESS, self.outbox)
        self._displaced: list[Client] = []
        self._refusals_s: dict[Client, float] = {}
        self._status_due_s = math.nan
        self._has_joined = self._is_keeping_silent = self._terminal_gives_language = False

    @property
    def next_due_s(self) -> float:
        """When `tick` next has something to send."""
        if self._refusals_s:
            return min(self._status_due_s, *self._refusals_s.values())
        return self._status_due_s

    def restart(self) -> None:
        """Claim the address afresh, as after the adapter was unplugged."""
        self._status_due_s, self.outranked, self._has_joined = math.nan, False, False

    def allow_time_to_obey(self, client: Client, now_s: float) -> None:
        """Put off disconnecting a client that has just been sent a command."""
        if client in self._refusals_s:
            self._refusals_s[client] = now_s + _OBEY_WAIT_S

    def tick(self, now_s: float) -> None:
        """Queue what is due."""
        if now_s < self._status_due_s and not (self._refusals_s or self._transport.sessions):
            return
        if math.isnan(self._status_due_s):
            self._claim()
            self._status_due_s = now_s + _CLAIM_WAIT_S
        elif now_s >= self._status_due_s:
            self._status_due_s, self._is_keeping_silent = now_s + STATUS_EVERY_S, False
            self._send(3, PROCESS_DATA, EVERYONE, bytes.fromhex("FE FF FF FF 01 00 00 FF"))
            if self.asks_who_is_there and not self._has_joined:
                self._ask_name(EVERYONE)
                self._claim()  # A client forgets all who do not answer, the asker included.
            self._has_joined = True
        for client in [c for c, due_s in self._refusals_s.items() if now_s >= due_s]:
            del self._refusals_s[client]
            if client.address is not None:
                self._refuse(client.address, PROCESS_DATA)
        self._transport.expire(now_s)

    def receive(self, frame: Frame, now_s: float) -> None:
        """Take any frame from the bus."""
        pgn, source, data = frame.pgn, frame.source, frame.data
        if pgn == _REQUEST:
            if len(data) >= 3 and frame.destination in (ADDRESS, EVERYONE):
                self._requested(frame, int.from_bytes(data[:3], "little"))
        elif len(data) < 8:
            return
        elif pgn == _ADDRESS_CLAIM:
            self._claimed(source, int.from_bytes(data, "little"))
        elif source == ADDRESS:
            return
        elif pgn == PROCESS_DATA and frame.destination == ADDRESS:
            self._process(source, data, now_s)
        elif pgn == PROCESS_DATA and data[0] == _STATUS:
            self.rival = source
        elif pgn == _LANGUAGE:
            self._terminal_gives_language = True
        elif pgn == _WORKING_SET_MASTER:
            self._connecting(self._client_at(source))
        elif pgn in transport.PGNS and frame.destination == ADDRESS:
            self._connecting(self._client_at(source))  # A long pool takes several heartbeats.
            message = self._transport.receive(frame, now_s)
            if message and message[0] == PROCESS_DATA:
                self._process(source, message[1].ljust(2, b"\xff"), now_s)

    def _client_at(self, address: int) -> Client:
        return self.clients.get(address) or self.clients.setdefault(address, Client(address))

    def _requested(self, frame: Frame, pgn: int) -> None:
        is_to_me = frame.destination == ADDRESS
        if pgn == _ADDRESS_CLAIM:
            self._claim()
        elif pgn == _LANGUAGE:
            if is_to_me or not self._terminal_gives_language:
                self._send(6, _LANGUAGE, EVERYONE, self._language)
        elif is_to_me and pgn != PROCESS_DATA:  # A refusal of process data would disconnect it.
            self._refuse(frame.source, pgn)

    def _claim(self) -> None:
        source = _NO_ADDRESS if self.outranked else ADDRESS
        self.outbox.append(Frame.of(6, _ADDRESS_CLAIM, EVERYONE, source, struct.pack("<Q", NAME)))

    def _claimed(self, address: int, name: int) -> None:
        if name == NAME:
            return
        if address == ADDRESS:
            self.outranked |= name < NAME
            self._claim()
            return
        known = next(
            (c for c in (*self.clients.values(), *self._displaced) if c.name == name), None
        )
        if known:
            self._displace(known)
        if address < _NO_ADDRESS:
            holder = self.clients.get(address)
            if holder and holder.name is None and (holder.activated or not known):
                known = holder
            elif holder:
                self._displace(holder)
            client = self.clients[address] = known or Client(address)
            client.address, client.name = address, name
            self._listener.client_claimed(client)
        self._displaced = [c for c in self._displaced if c.address is None and c.activated][-8:]

    def _displace(self, client: Client) -> None:
        if client.address is not None:
            del self.clients[client.address]
            client.address = None
            self._displaced.append(client)

    def _connecting(self, client: Client) -> None:
        client.is_connecting, client.idle_heartbeats = True, 0
        self._refusals_s.pop(client, None)

    def _process(self, source: int, data: bytes, now_s: float) -> None:
        client = self._client_at(source)
        if data[0] == 0x00:
            self._connecting(client)
            self._answer(source, self._offer)
            self._answer(source, b"\x00")
            if client.name is None:  # It claimed its address before this program started.
                self._ask_name(source)
        elif data[0] & 0x0F == 1:
            self._connecting(client)
            self._descriptor(source, client, data, now_s)
            if self._is_keeping_silent and self._listener.is_connected():
                self._status_due_s = now_s
        elif client.activated:
            client.idle_heartbeats += data[0] == _HEARTBEAT
            if client.is_connecting:
                client.is_connecting = data[0] & 0x0F != _VALUE and client.idle_heartbeats < 3
        elif self._has_joined:
            client.idle_heartbeats += data[0] == _HEARTBEAT
            is_reporting = data[0] & 0x0F == _VALUE and not client.is_connecting
            if is_reporting or client.idle_heartbeats >= 2 + client.is_connecting:
                self._make_start_again(source, client, now_s)

    def _make_start_again(self, address: int, client: Client, now_s: float) -> None:
        """Disconnect a client that takes itself to be connected, so that it sends its pool."""
        client.is_left_over |= not client.is_connecting
        client.is_connecting, client.idle_heartbeats = True, 0
        if client.name is None:
            self._ask_name(address)
        if client.was_refused and not self._listener.is_connected():
            # It took no notice of the refusal, but every client gives up on a silent controller.
            self._status_due_s, self._is_keeping_silent = now_s + TIMEOUT_S + 0.5, True
            client.idle_heartbeats = -6
        else:
            self._refusals_s[client], client.was_refused = now_s + _OBEY_WAIT_S, True

    def _descriptor(self, source: int, client: Client, data: bytes, now_s: float) -> None:
        command = data[0]
        if command in (0x01, 0xA1) or (command == 0x41 and client.activated):
            client.pool.clear()
            self._withdraw(client)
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
            self._activate(source, client, now_s, wanted=data[1] != 0)
        elif command == 0xA1:
            self._answer(source, b"\xb1\x00")

    def _withdraw(self, client: Client) -> None:
        if client.activated:
            client.activated = False
            self._listener.pool_withdrawn(client)

    def _activate(self, source: int, client: Client, now_s: float, *, wanted: bool) -> None:
        self._withdraw(client)
        pool: Pool | PoolError | None = None
        try:
            pool = parse_pool(bytes(client.pool)) if wanted else None
        except PoolError as error:
            pool = error
        self._answer(source, bytes([0x91, isinstance(pool, PoolError), 0xFF, 0xFF, 0xFF, 0xFF, 0]))
        if pool is not None:
            client.activated = True
            client.is_left_over = client.is_connecting = client.was_refused = False
            self._listener.pool_activated(client, pool, now_s)

    def _ask_name(self, address: int) -> None:
        if not self.outranked:
            request = Frame.of(6, _REQUEST, address, ADDRESS, b"")
            self.outbox.append(Frame(request.identifier, _ADDRESS_CLAIM.to_bytes(3, "little")))

    def _refuse(self, address: int, pgn: int) -> None:
        refusal = bytes([1, 0xFF, 0xFF, 0xFF, address]) + pgn.to_bytes(3, "little")
        self._send(6, _ACKNOWLEDGEMENT, address, refusal)

    def _answer(self, destination: int, data: bytes) -> None:
        self._send(5, PROCESS_DATA, destination, data)

    def _send(self, priority: int, pgn: int, destination: int, data: bytes) -> None:
        if not self.outranked:
            self.outbox.append(Frame.of(priority, pgn, destination, ADDRESS, data))
