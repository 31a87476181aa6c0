"""Driving an ISOBUS sprayer: rates, section states and ground speed out; actual values in."""

from __future__ import annotations

import math
import struct
from itertools import repeat

from controller.consoles.base import Command, Console, KnownSprayer, Lines, MachineTotals
from controller.consoles.isobus import commands, fitting
from controller.consoles.isobus.commands import (
    BURST_FRAMES,
    UNITS_PER_L_HA,
    GroundSpeed,
    Setpoints,
    process_data,
)
from controller.consoles.isobus.connection import REQUEST_VALUE, VALUE, Connection, ProcessData
from controller.consoles.isobus.descriptor import ACTUAL_STATE, Pool, PoolError, Variable
from controller.consoles.isobus.feedback import ScaleWatch, refusal, totals_of
from controller.consoles.isobus.implement import Implement, NotASprayerError
from controller.consoles.isobus.left_on import LeftOn, may_spray_on
from controller.consoles.isobus.server import ADDRESS, PROCESS_DATA, TIMEOUT_S, Client, Server
from controller.consoles.isobus.transport import EVERYONE, Frame
from controller.settings import Settings
from controller.supervisor import Alarm
from prescription.base.messages import Message, counted
from prescription.base.units import LENGTH

# A sprayer that reports its rate twice a second is asked for it after one report is missed, and
# is lost after three.
_PROBE_AFTER_S, _PROMPT_TIMEOUT_S = 0.8, 1.6
_REFUSAL_SHOWN_S = 5.0
_ACKNOWLEDGE = 0xD
_HEARD_AT = ADDRESS, EVERYONE
_PROCESS_VALUE = struct.Struct("<HHi")
_MOST_BOOMS, _MOST_SECTIONS = 8, 254


class TaskController(Console):
    """Drives the first implement that describes a sprayer. Its bytes are slcan frame lines."""

    name = "an ISOBUS implement"
    baud = 115200
    timeout_s = TIMEOUT_S
    start_up_s = 15.0  # An implement listens for 6 s, and then uploads its pool.
    wire_delay_s = 0.04
    rate_step_l_ha = 1 / UNITS_PER_L_HA
    max_rate_l_ha = 9999.0

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        # An implement may leave out of its pool what the task controller does not offer.
        is_known = settings.boom_is_fixed and not settings.use_boom
        sections = max(len(settings.sections_m), 16) if is_known else _MOST_SECTIONS
        booms = _MOST_BOOMS if settings.use_boom else 1
        self._server = Server(self, booms, min(sections, _MOST_SECTIONS), settings.units)
        self._lines = Lines()
        # The client and its controls outlast a connection, so that all off can still be sent.
        self._client: Client | None = None
        self._known: KnownSprayer | None = None
        self._connection: Connection | None = None
        self._driven: Implement | None = None
        self._title = "The sprayer"
        self._absence: str | None = None
        self._refused: tuple[float, str] = -math.inf, ""
        self._scales = ScaleWatch()
        self._totals: MachineTotals | None = None
        self._told: list[str] = []
        self._own_states: set[int] = set()
        self._setpoints, self._speed = Setpoints(), GroundSpeed()
        self._left_on: dict[Client, LeftOn] = {}
        self._spoke_s = self._rate_heard_s = self._probed_s = -math.inf
        self._is_prompt = False

    def remember(self, sprayer: KnownSprayer) -> None:
        """Look for the sprayer of an earlier run, and send it all off as soon as it is found."""
        self._known, self._server.asks_who_is_there = sprayer, True

    def resume(self) -> None:
        """Ask again for automatic mode."""
        if self._connection:
            self._connection.ask_for_automatic()

    def ask_for_report(self) -> None:
        """Ask for the sections' states and the rates."""
        if self._connection and self._driven:
            self._connection.request_states()
            self._connection.queue += [(REQUEST_VALUE, at, -1) for at in self._driven.actual_rates]

    def receive(self, data: bytes, now_s: float) -> None:
        """Take slcan lines from the bus."""
        # Rates come in runs, and all but the first of a run say nothing new of their sender.
        run = None
        for frame in map(Frame.from_line, self._lines.feed(data)):
            if frame is None:
                continue
            if frame.identifier == run and len(frame.data) == 8:
                head, ddi, value = _PROCESS_VALUE.unpack(frame.data)
                if head & 0x0F == VALUE and self._read_rate((head >> 4, ddi), value):
                    continue
            run = None
            self._server.receive(frame, now_s)
            if len(frame.data) < 8 or frame.source == ADDRESS:
                continue
            if frame.pgn == PROCESS_DATA and frame.destination in _HEARD_AT:
                run = frame.identifier if self._hear(frame, now_s) else None
            elif frame.pgn == commands.GROUND_SPEED:
                self._speed.hear(frame, now_s)
        if self._connection:
            self._follow(self._connection, now_s)

    def ready(self, now_s: float) -> bool:
        """Whether a sprayer has described its boom, is in automatic, and is still there."""
        if not (self._driven and self._connection) or self._server.outranked:
            return False
        return Console.ready(self, now_s) and not self._connection.in_manual

    def alarms(self, now_s: float) -> dict[Alarm, str]:
        """Return the alarms about the implement."""
        if now_s >= self._refused[0] and not self._scales.scales and self.ready(now_s):
            return {}
        if self._server.outranked and self.plugged:
            return {
                Alarm.CONSOLE_UNFIT: "Another task controller holds this one's address. Shut the "
                "boom by hand, turn off the display's task controller, and start weedrx again."
            }
        alarms = super().alarms(now_s)
        if Alarm.CONSOLE_SILENT in alarms:
            del alarms[Alarm.CONSOLE_SILENT]
            alarms |= self._why_not_ready(now_s)
        if not self._connection and any(map(may_spray_on, self._server.clients.values())):
            alarms[Alarm.LEFT_ON] = (
                "An implement is still connected to an earlier run, and may be spraying. Shut the "
                "boom by hand. It is being made to connect again."
            )
        if not alarms and now_s < self._refused[0]:
            alarms[Alarm.COMMAND_REFUSED] = self._refused[1]
        if self._scales.scales:
            scale = next(iter(self._scales.scales.values()))
            share = f"1/{1 / scale:.0f} of" if scale < 1 else f"{scale:g} times"
            alarms[Alarm.NO_FEEDBACK] = (
                f"{self._title} reports {share} the rate that it is told, so it seems to use "
                "another unit. The record keeps the rates sent. Check the flow on its own screen."
            )
        return alarms

    def unplug(self) -> None:
        """Note that the adapter has gone."""
        super().unplug()
        self._spoke_s = -math.inf
        self._server.restart()

    def all_off_frames(self) -> list[bytes]:
        """All sections off, then every rate 0. An implement that was never seen has neither."""
        lines = [frame.line for frame in self._frames(self._all_off_messages())]
        return [
            b"".join(lines[at : at + BURST_FRAMES]) for at in range(0, len(lines), BURST_FRAMES)
        ]

    def transmit(self, command: Command, now_s: float) -> bytes:
        """Return pending answers and the status at once, then the frames for the command."""
        server, connection = self._server, self._connection
        if self.plugged:
            server.tick(now_s)
        if connection:
            self._follow(connection, now_s)
            if not self._was_ready and self.ready(now_s):
                connection.request_states()
        data = Console.transmit(self, command, now_s)
        if server.outbox:
            answers = b"".join([frame.line for frame in server.outbox])
            server.outbox.clear()
            # They take their time on the line too, or later commands would queue and grow old.
            self._line_free_s = max(self._line_free_s, now_s) + self.gap_s(answers)
            data = answers + data
        if (due_s := server.next_due_s) < self.next_due_s:
            self.next_due_s = due_s
        return data

    def client_claimed(self, client: Client) -> None:
        """Follow the sprayer to a new address, or find the one that an earlier run drove."""
        if self._client is None and self._known and client.name == self._known.iso_name:
            self._client = client
        if client is self._client and not self._was_ready:
            self.repeat_all_off()
        elif may_spray_on(client):
            self._stop_left_on(client, None)

    def pool_activated(self, client: Client, pool: Pool | PoolError, now_s: float) -> None:
        """Take up a new sprayer, unless another is being driven."""
        self._left_on.pop(client, None)
        title = f"{pool.name!r}" if isinstance(pool, Pool) and pool.name else "The implement"
        try:
            if isinstance(pool, PoolError):
                raise pool
            connection = Connection(pool, self.settings.use_boom)
        except NotASprayerError as error:
            if self._client is None and self._server.rival is None:
                self._absence = f"{title} has connected, but it is not a sprayer: {error}."
            self.notices.append(f"{title} is not a sprayer, and is left alone.")
            return
        except PoolError as error:
            message = self._refusal(title, error)
            if self._connection or (self._client and client is not self._client):
                self.notices.append(message)
            else:
                self._mismatch = message
            return
        if self._connection and not self._mismatch and now_s < self._spoke_s + TIMEOUT_S:
            self.notices.append(f"{title} is left alone, since {self._title} is being driven.")
            return
        self._drop()
        self._client, self._connection, self._title, self._known = client, connection, title, None
        self._spoke_s, self._absence = now_s, None
        connection.start(now_s)
        self._follow(connection, now_s)

    def pool_withdrawn(self, client: Client) -> None:
        """Send all off while the sprayer may still obey it, and stop driving."""
        if client is self._client and self._connection:
            self._drop()
            self._absence = (
                f"{self._title} has withdrawn its description or started again. Shut the boom by "
                "hand if it is still spraying."
            )

    def is_connected(self) -> bool:
        """Whether a sprayer is connected."""
        return self._connection is not None

    def _drop(self) -> None:
        if self._connection:
            self._server.outbox += self._frames(self._all_off_messages())
        self._connection = self._driven = self._mismatch = self._totals = None
        self.lost_at_s, self._is_prompt, self._was_ready = -math.inf, False, False
        self._scales, self._setpoints, self._told = ScaleWatch(), Setpoints(), []
        self._all_off.clear()
        self._forget_reports()

    def _why_not_ready(self, now_s: float) -> dict[Alarm, str]:
        connection = self._connection
        if connection is None:
            waiting = "No sprayer has connected. One may take 15 s after either end starts."
            if self._server.rival is not None:
                waiting = (
                    "No sprayer has connected, and another task controller is on the bus. "
                    "Turn off the display's."
                )
            return {Alarm.CONSOLE_SILENT: self._absence or waiting}
        if self._driven is None:
            return {Alarm.CONSOLE_SILENT: f"{self._title} has yet to give its widths and offsets."}
        if now_s >= self.lost_at_s:
            return {Alarm.CONSOLE_SILENT: f"{self._title} does not answer. Shut the boom by hand."}
        return {
            Alarm.NOT_AUTOMATIC: f"{self._title} has its {' and '.join(connection.manual)} control "
            "in manual, and ignores weedrx. Shut the boom by hand. Then switch it to automatic, or "
            "pause and resume to ask it again."
        }

    def _follow(self, connection: Connection, now_s: float) -> None:
        """Act on what the connection has learnt, and pass on what it must send at once."""
        has_changed = connection.tick(now_s)
        if connection.implement and (has_changed or self._known is None):
            self._note_controls(connection, connection.implement)
        if has_changed:
            self._fit(connection, now_s)
        if connection.urgent:
            self._server.outbox += self._frames(connection.urgent)
            connection.urgent.clear()
        is_quiet = now_s - self._spoke_s > _PROBE_AFTER_S < now_s - self._probed_s
        if is_quiet and self._is_prompt and self._driven:
            self._probed_s, variable = now_s, next(iter(self._driven.actual_rates))
            connection.queue.appendleft((REQUEST_VALUE, variable, -1))

    def _refusal(self, title: str, reason: object) -> str:
        return self._in_units(title + Message(" cannot be driven: {reason}.", reason=reason))

    def _note_controls(self, connection: Connection, implement: Implement) -> None:
        name = (self._client and self._client.name) or connection.pool.iso_name
        known = KnownSprayer(connection.pool.name, name, commands.controls_of(implement))
        if known != self._known:
            self._known = known
            self.records.append(known)
            self.repeat_all_off()

    def _fit(self, connection: Connection, now_s: float) -> None:
        """Drive the boom that has been described, or say why not."""
        description, implement, before = connection.description, connection.implement, self._driven
        self._driven = self._setpoints.command = None
        if isinstance(description, PoolError) or not (description and implement):
            self._mismatch = self._refusal(self._title, description)
            return
        layout = description.layout
        if layout.problem and not self.settings.boom_is_fixed:
            remedy = Message(
                ". Check the boom's set-up on the sprayer, or give each of its {count} widths in "
                "{--sections}",
                count=implement.count,
            )
            self._mismatch = self._refusal(self._title, layout.problem + remedy)
            return
        stated = fitting.stated_settings(description, self.settings)
        self._check_described_boom(implement.count, layout.widths_m, self._title, **stated)
        if self._mismatch:
            return
        self._driven, self.channels = implement, implement.channels
        self._own_states = set()
        self._heard(self._spoke_s)
        if before is not None:
            connection.request_states()
            if before != implement:
                self.repeat_all_off()
        rates = "one rate" if len(self.channels) == 1 else f"{len(self.channels)} rates"
        connected = Message(
            "Connected to {title}: {boom:.4g} in {sections}, {rates}.",
            title=self._title,
            boom=LENGTH.of(sum(self.sections_m)),
            sections=counted(implement.count, "section"),
            rates=rates,
        )
        remarks = [connected, *fitting.remarks(implement, description, self.settings)]
        self.notices += [self._in_units(remark) for remark in remarks if remark not in self._told]
        self._told = remarks

    def _hear(self, frame: Frame, now_s: float) -> bool:
        """Take process data. Returns whether it is an actual rate of the boom being driven."""
        if not (client := self._server.clients.get(frame.source)):
            return False
        head, ddi, value = _PROCESS_VALUE.unpack(frame.data)
        command, variable, connection = head & 0x0F, (head >> 4, ddi), self._connection
        if client is not self._client or connection is None:
            if may_spray_on(client):
                self._stop_left_on(client, (variable, value, now_s) if command == VALUE else None)
            return False
        if now_s >= (self.lost_at_s if self._driven else self._spoke_s + TIMEOUT_S):
            if client.is_connecting:
                return False  # It has started again, and is about to send its pool.
            self._is_prompt = False
            connection.start(now_s)
        self._spoke_s = now_s
        if self._driven:
            self._heard(now_s)
        if is_rate := command == VALUE and self._read_rate(variable, value):
            self._is_prompt |= 0.05 < now_s - self._rate_heard_s < _PROBE_AFTER_S
            self._rate_heard_s = now_s
        elif command == VALUE:
            self._read_value(connection, variable, value, now_s)
        elif command == _ACKNOWLEDGE and variable in self._setpoints.wanted:
            words = refusal(variable, frame.data[4], frame.data[5] & 0x0F)
            if words:
                self._refused = now_s + _REFUSAL_SHOWN_S, f"{self._title} {words}."
        if self._is_prompt and now_s + _PROMPT_TIMEOUT_S < self.lost_at_s:
            self.lost_at_s = now_s + _PROMPT_TIMEOUT_S
        return is_rate

    def _stop_left_on(self, client: Client, report: tuple[Variable, int, float] | None) -> None:
        left_on, messages = self._left_on.setdefault(client, LeftOn()), []
        if report:
            variable, value, now_s = report
            if messages := left_on.stop_sections(variable, value):
                self._server.allow_time_to_obey(client, now_s)
            messages += left_on.stop_rate(variable, value) + left_on.ask_for_more(variable, value)
        if client is not self._client and not self._connection:
            messages += left_on.questions(client.name)
        if client.address is not None and not self._server.outranked:
            self._server.outbox += [process_data(client.address, *item) for item in messages]

    def _read_value(
        self, connection: Connection, variable: Variable, value: int, now_s: float
    ) -> None:
        connection.read(variable, value, now_s)
        if self._driven and variable in self._driven.states:
            self._read_states(self._driven, variable, value)
        if variable in connection.totals and (totals := totals_of(connection)) != self._totals:
            self._totals = totals
            self.records.append(totals)

    def _read_rate(self, variable: Variable, value: int) -> bool:
        """Take an actual rate of the boom being driven, or return False."""
        if not ((driven := self._driven) and (sections := driven.actual_rates.get(variable))):
            return False
        target_l_ha = 0.0
        if told := self._setpoints.command:
            for section in sections:
                if told.open[section] and told.rates_l_ha[section] > target_l_ha:
                    target_l_ha = told.rates_l_ha[section]
        is_credible = self._scales.is_credible(variable, value, round(target_l_ha * UNITS_PER_L_HA))
        for section in sections:
            self.reported_l_ha[section] = value / UNITS_PER_L_HA if is_credible else None
        self.flow_reports += driven.count - 1 in sections
        return True

    def _read_states(self, driven: Implement, variable: Variable, value: int) -> None:
        for bit, section in enumerate(driven.states[variable]):
            if variable[1] == ACTUAL_STATE:
                self._own_states.add(section)
            elif section in self._own_states:
                continue
            self.reported_open = self.reported_open or [False] * driven.count
            self.reported_open[section] = value >> 2 * bit & 3 == 1

    def _all_off_messages(self) -> list[ProcessData]:
        values = commands.all_off_values(self._known) if self._known else {}
        return [(VALUE, variable, value) for variable, value in values.items()]

    def _frames(self, messages: list[ProcessData]) -> list[Frame]:
        address = self._client.address if self._client else None
        if address is None or self._server.outranked:
            return []
        return [process_data(address, *message) for message in messages]

    def _sent_all_off(self, now_s: float) -> None:
        self._setpoints.sent = {variable: value for _, variable, value in self._all_off_messages()}

    def _routine(self, command: Command, now_s: float) -> bytes:
        if self._server.outranked or not (connection := self._connection):
            self.next_due_s = math.inf
            return b""
        messages: list[ProcessData] = []
        is_behind = False
        if implement := connection.implement:
            messages, is_behind = self._setpoints.due(implement, command, now_s)
        while connection.queue and len(messages) < BURST_FRAMES:
            messages.append(connection.queue.popleft())
        lines = b""
        if messages and self._client and (address := self._client.address) is not None:
            lines = b"".join(map(commands.process_data_line, repeat(address), messages))
        speed = self._speed
        if command.speed_m_s is not None and now_s >= speed.earliest_s:
            lines += speed.line(command.speed_m_s, now_s)
        self.next_due_s = now_s if connection.queue or is_behind else speed.latest_s
        return lines
